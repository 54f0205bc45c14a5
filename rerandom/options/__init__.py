"""The table of options, from which come the flags, the page's fields, the docstrings and the reference.

Nothing slow is imported here, because `--help` must answer at once.
"""

from rerandom.options import analysis, design, enrolment, exports, planning, reading, sampling, trial

ALL = (
    *reading.READING,
    *trial.TRIAL,
    *design.DESIGN,
    *design.SEED,
    *enrolment.START,
    *analysis.ANALYZE,
    *analysis.EXTERNAL,
    *planning.METHODS,
    *planning.ASSUMED,
    *planning.POWER,
    *exports.EXPORT,
    *sampling.SAMPLE,
    *sampling.SEARCH,
)
# Former names too, since saved notices use them. Of several options with one name, this holds the first.
BY_NAME = {name: each for each in reversed(ALL) for name in (each.name, each.formerly) if name}
