"""The options that settle what a file leaves ambiguous."""

from rerandom.options.kinds import CHOICE, CONDITIONS, ENTRIES, LABEL, TEXT, WHOLE
from rerandom.options.option import Option, group

_MARKS = {"": "detect it", ".": "point, as in 1.5", ",": "comma, as in 1,5"}
_ORDERS = {"": "detect it", "dmy": "day first", "mdy": "month first", "ymd": "year first"}

# fmt: off
READING = group(
    "Reading the file",
    Option("missing", ENTRIES, "a code for missing values",
           "Your own codes for a missing value, such as -99.", label="Entries that mean missing"),
    Option("sheet", LABEL, "the sheet", "A workbook's sheet, by its name or its position from 1."),
    Option("header_row", WHOLE, "the row of the column names", "The row with the column names, from 1."),
    Option("decimal", TEXT, "the decimal mark",
           "The mark before the decimals: point or comma.", None, _MARKS),
    Option("date_order", CHOICE, "the order of dates", "The order of day, month and year.", None, _ORDERS),
    Option("delimiter", TEXT, "the mark between columns", "For a text file: one character, tab or space."),
    Option("encoding", TEXT, "the text's encoding", "If accents look wrong: its encoding, such as cp1250."),
    Option("redcap_event", TEXT, "the REDCap event", "The one event to read from a longitudinal export."),
    Option("where", CONDITIONS, "the rows to read",
           "Read only the rows with these entries, as in PARAMCD=SBP, or without them, as in "
           "visit!=Unscheduled. Of several entries for one column, any will do."),
)
