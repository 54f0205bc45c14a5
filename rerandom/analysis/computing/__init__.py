"""From those rows and columns to every effect and test that was asked for."""
