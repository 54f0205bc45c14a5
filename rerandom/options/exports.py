"""The options of an export of the allocation, or of the design."""

from rerandom.options.kinds import FILE, NAMES, SWITCH, TEXT, WHOLE
from rerandom.options.option import Option, group

# fmt: off
EXPORT = group(
    "What to write",
    Option("format", TEXT, "the format",
           "csv, excel, stata or redcap; or table1, for Table 1 in a workbook. The design is written for "
           "ri2 or ritest. Default: by the suffix."),
    Option("key", FILE, "a file for the blinding key",
           "Blind the arms, and keep the codes' key in this file. Store it apart."),
    Option("columns", NAMES, "the headings", "Other headings for the id and the arm. It chooses no columns."),
    Option("include", NAMES, "the columns to add",
           "Add the column cluster or stratum; or baseline, for every column that the design used."),
    Option("sort", TEXT, "the column to sort by", "Sort the list by this column of the design."),
    Option("per_cluster", SWITCH, "a row for each cluster", "Write one row for each cluster.", False),
    Option("only", NAMES, "the units to release", "Release the arms of these clusters or ids alone."),
    Option("event", TEXT, "the REDCap event", "For redcap: a longitudinal project's unique event name."),
    Option("numeric_ids", SWITCH, "numeric ids", "For stata and ritest: write the ids as numbers.", False),
    Option("sample", WHOLE, "the number to write",
           "For ri2 and ritest: write only this many allocations, drawn at random."),
    Option("overwrite", SWITCH, "leave to overwrite", "Replace the file if it exists.", False),
)
