"""The options that start a trial which enrols over time."""

from rerandom.options.design import DESIGN, IN_ORDER, LIST_SIZE
from rerandom.options.kinds import CHOICE, COLUMN, FILE, NAMES, SEED, TEXT
from rerandom.options.option import Option, group, only
from rerandom.options.protocol import PROTOCOL
from rerandom.options.trial import TRIAL

# fmt: off
OPERATOR = group(
    "Options",
    Option("operator", TEXT, "the operator", "Who does this, for the log. Default: your login name."),
)
START = (
    *PROTOCOL,
    *group(
        "The trial",
        Option("id", COLUMN, "the id column",
               "The name of the column of ids, or of several that make one id, as in site,patient."),
        Option("covariates", NAMES, "the covariates", "The names of the columns to balance."),
        Option("categorical", NAMES, "a categorical covariate",
               "The covariates that hold categories. Any other is what its first value shows it to be."),
        Option("strata", NAMES, "the strata",
               "Keep the arms' sizes close within each value of these columns."),
        *only(TRIAL, "cluster", "arms", "factors", "weights"),
    ),
    *group(
        "The method",
        Option("method", CHOICE, "the method",
               "Sequential balances best. Choose another only if the protocol names it.", "sequential",
               IN_ORDER),
        *only(DESIGN, "max_chance", "block_size"),
        LIST_SIZE._replace(meaning="How many allocations to list, of which one is real. Default: 10,000."),
    ),
    *group(
        "The record",
        Option("seed", SEED, "the secret",
               "The secret that decides every arm. Default, and best: a random one."),
        Option("key", FILE, "a file for the blinding key",
               "Blind the trial: show codes for the arms, and keep their key in this file. Store it apart."),
        *OPERATOR,
    ),
)
