"""How large a trial may be. Past these, refuse before allocating the memory."""

from rerandom.errors import InputError

MOST_ROWS = 5_000_000
MOST_ARMS = 64
MOST_SEQUENCES = 128  # a byte holds the sum of two positions
MOST_PERIODS = 250
MOST_RATIO_SUM = 10_000  # in lowest terms
MOST_ENCODED_COLUMNS = 2_000
MOST_ENCODED_CELLS = 250_000_000  # rows × encoded columns
MOST_ALLOCATIONS = 1_000_000
MOST_DESIGN_CELLS = 10_000_000_000  # allocations × units
MOST_PROGRAMME_UNITS = 3_000  # with a probability for each unit, the programme is dense in them
MOST_PROGRAMME_SIZE = 20_000
MOST_UNPACKED_BYTES = 4 * 2**30


def check_limit(amount: int, most: int, what: str, remedy: str) -> None:
    if amount > most:
        raise InputError(f"{what}: {amount:,} is past the limit of {most:,}. {remedy}")
