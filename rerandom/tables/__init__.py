"""The door: files and DataFrames become arrays here, once."""

from rerandom.tables.formats.sources import Source, read_table
from rerandom.tables.joining import match_rows
from rerandom.tables.options import Reading
from rerandom.tables.table import Table
from rerandom.tables.trials import read_trial

__all__ = ["Reading", "Source", "Table", "match_rows", "read_table", "read_trial"]
