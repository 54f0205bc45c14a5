"""The options of a balanced survey sample."""

from rerandom.options.design import LIST_SIZE
from rerandom.options.kinds import COLUMN, COLUMNS, LABEL, NUMBER, WHOLE
from rerandom.options.option import Option, group

# fmt: off
SAMPLE = group(
    "The sample",
    Option("id", COLUMN, "the id column", "The column of ids. Default: the row numbers."),
    Option("covariates", COLUMNS, "the covariates", "The columns to balance. Default: all the others."),
    Option("pi", COLUMN, "the probabilities",
           "The inclusion probabilities, which add up to the sample size."),
    Option("n", WHOLE, "the sample size", "The sample size, in place of `pi`."),
    Option("proportional_to", COLUMN, "the sizes", "With `n`: make the chances proportional to this column."),
)
SEARCH = group(
    "The search",
    Option("algorithm", LABEL, "the algorithm",
           "guided; 1 or 2, the algorithms of Hasler, Eustache and Tillé; or exact, for up to about 25 "
           "units.", "guided"),
    LIST_SIZE._replace(
        meaning="List at least this many samples, none with a probability above one over that number. "
        "Without it there may be very few: at π = 1/2, one sample and its complement."
    ),
    Option("effort", NUMBER, "the search's effort", "The guided search's work, as a multiple of the usual."),
    Option("time_limit", NUMBER, "the time limit",
           "Stop after this many seconds, not counting compilation. The same seed may then give another "
           "design."),
    Option("iterations", WHOLE, "the number of iterations", "Stop after this many iterations."),
)
