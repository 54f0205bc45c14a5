"""From the options and a table of outcomes to the rows and columns that are analysed."""
