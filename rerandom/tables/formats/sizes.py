"""The limits on a table, checked from a file's size and metadata before its cells are held."""

from rerandom.errors import InputError
from rerandom.model import capacity

MOST_COLUMNS = 50_000
_SPARE_ROWS = 1_000  # for the header, a title and empty lines
_MOST_COMPRESSION = 200  # real workbooks unpack to some 5 to 30 times their size
_ALWAYS_UNPACKED = 2**25


def check_shape(title: str, n_rows: int, n_columns: int) -> None:
    capacity.check_limit(
        n_rows, capacity.MOST_ROWS, f"Rows in {title}", "Randomize it in parts, such as by site."
    )
    remedy = "Save a copy with only the columns that the trial needs."
    capacity.check_limit(n_columns, MOST_COLUMNS, f"Columns in {title}", remedy)
    capacity.check_limit(n_rows * n_columns, capacity.MOST_ENCODED_CELLS, f"Cells in {title}", remedy)


def check_lines(title: str, n_lines: int, n_columns: int) -> None:
    """As `check_shape`, for a count that includes lines which are not data."""
    if n_lines > capacity.MOST_ROWS + _SPARE_ROWS or n_lines * n_columns > capacity.MOST_ENCODED_CELLS:
        check_shape(title, n_lines, n_columns)
    check_shape(title, 0, n_columns)


def check_bytes(title: str, unpacked: int) -> None:
    remedy = "Save a copy with only the rows and columns that the trial needs."
    capacity.check_limit(unpacked, capacity.MOST_UNPACKED_BYTES, f"Unpacked bytes in {title}", remedy)


def check_compression(title: str, packed: int, unpacked: int) -> None:
    check_bytes(title, unpacked)
    if unpacked > max(_ALWAYS_UNPACKED, _MOST_COMPRESSION * packed):
        raise InputError(
            f"{title} unpacks from {packed:,} to {unpacked:,} bytes, past the limit of {_MOST_COMPRESSION} "
            "times its size. If it is a real workbook, save the sheet as CSV."
        )
