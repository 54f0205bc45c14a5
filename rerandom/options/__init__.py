"""The table of options, from which come the flags, the page's fields, the docstrings and the reference.

Nothing slow is imported here, because `--help` must answer at once. The entries are laid out by hand, as
rows: the name, kind and words, and then the meaning.

A new notation is a new `Kind`. A new group is listed in `GROUPS`; a command takes it with `@takes`, and a
function describes it with `@documents`. A flag with no keyword behind it stays in its command. The page shows
every option for reading and for the analysis whose kind has a control, and `web/fields.py` picks the rest.
"""

from rerandom.options import (
    analysis,
    design,
    enrolment,
    exports,
    planning,
    protocol,
    reading,
    sampling,
    trial,
)

GROUPS = {  # by their titles in the reference
    "Reading a file": reading.READING,
    "The trial": trial.TRIAL,
    "The design": design.DESIGN + design.SEED,
    "Starting an enrolment": enrolment.START,
    "The analysis": analysis.ANALYZE,
    "A trial randomized elsewhere": analysis.EXTERNAL,
    "The comparison": planning.METHODS,
    "The assumed outcome": planning.ASSUMED,
    "The simulation of power": planning.POWER,
    "The sample size": planning.SAMPLE_SIZE,
    "An export": exports.EXPORT,
    "A survey sample": sampling.SAMPLE + sampling.SEARCH,
    "A planned analysis": protocol.PLANNED,
    "An interim look": protocol.LOOK,
}
ALL = [each for options in GROUPS.values() for each in options]
# Former names too, since saved notices use them. Of several options with one name, this holds the first.
BY_NAME = {name: each for each in reversed(ALL) for name in (each.name, each.formerly) if name}
