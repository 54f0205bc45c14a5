"""From a file of any format, or a DataFrame, to a sheet of cells."""
