"""The keys that only a protocol file has. Its other keys are the options of the other groups."""

from datetime import date

from rerandom.options.kinds import (
    AMOUNTS,
    CHOICE,
    COLUMN,
    FILE,
    NAMES,
    NUMBERS,
    SWITCH,
    TEXT,
    TICK,
    WHOLE,
    Kind,
)
from rerandom.options.option import Option, group

_ANSWER = Kind("", str | int | bool, "an answer, such as 'yes'")
_LEVELS = Kind("", list[str | int], "a list of names")
_BOUND = Kind("", float | date, "a number, or a date such as 2031-12-24 without quotes")
_TABLES = Kind("", dict[str, dict], "a table for each name")

# fmt: off
PROTOCOL = group(
    "The trial",
    Option("protocol", FILE, "the protocol",
           "A TOML file that gives these options, declares the fields and plans the analyses. It is kept in "
           "the record."),
)
PLANNED = group(
    "The protocol",
    Option("planned", TEXT, "the planned analysis",
           "Run the protocol's analysis of this name. Default: primary, unless an outcome is named."),
)
LOOK = group(
    "The look",
    Option("final", TICK, "the final look",
           "This is the last look, and spends all the alpha that is left.", False),
    Option("adverse_events", NAMES, "the adverse events",
           "Columns of yes or no, of counts or of ordered grades, which the closed report counts by arm."),
)
OWN_KEYS = (
    Option("title", TEXT, "the title", "The trial's name."),
    Option("sample_size", WHOLE, "the sample size",
           "The most ids that may be assigned, those who withdraw included."),
    Option("site", COLUMN, "the column of sites",
           "The stratum or covariate that holds the sites. Default: one named site, centre or center."),
    Option("site_targets", AMOUNTS, "the sites' targets", "How many each site hopes to enrol."),
    Option("blinding", CHOICE, "the blinding", "Leave it out for an open trial.", None,
           {"kits": "numbered kits"}),
    Option("fields", _TABLES, "the fields", "What each column may hold."),
    Option("analyses", _TABLES, "the planned analyses", "The options of each planned analysis, by its name."),
    Option("power", Kind("", dict, "a table"), "the assumptions",
           "The options of the sample size's calculation, but for the arms and the looks."),
    Option("monitoring", Kind("", dict, "a table"), "the monitoring", "The interim analyses."),
)
FIELD = (
    Option("levels", _LEVELS, "the levels", "Every category that the column may hold."),
    Option("min", _BOUND, "the least", "The lowest number, or the earliest date, that is accepted."),
    Option("max", _BOUND, "the most", "The highest number, or the latest date, that is accepted."),
    Option("unit", TEXT, "the unit", "The unit of a number, which the desk shows."),
    Option("kind", CHOICE, "the kind", "What it holds, if no other key shows that.", None,
           {name: name for name in ("numeric", "date", "categorical")}),
    Option("required", SWITCH, "required", "Whether it must have a value. Default: it must."),
    Option("must_be", _ANSWER, "the eligible answer", "The answer without which someone is not eligible."),
)
SPENDING_NAMES = {"obrien-fleming": "O'Brien–Fleming", "pocock": "Pocock"}
MONITORING = (
    Option("looks", NUMBERS, "the looks", "The fractions of the information at which to look."),
    Option("spending", CHOICE, "the spending function", "How alpha is spent over the looks.",
           "obrien-fleming", SPENDING_NAMES),
    Option("events", WHOLE, "the planned events",
           "For a time to an event, how many events make the whole of the information."),
    Option("outcomes", WHOLE, "the planned outcomes",
           "How many outcomes make the whole of the information. Default: the sample size."),
    LOOK[1],
)
