"""Highly balanced, properly random trial designs, with inference that is exact for the design.

The names in `__all__`, `rerandom.sampling` and `rerandom.plots` are public. All else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from rerandom.errors import InputError, RerandomWarning
from rerandom.runtime.version import __version__ as __version__

if TYPE_CHECKING:
    from rerandom import plots, sampling
    from rerandom.allocation import Allocation
    from rerandom.analysis import Analysis, estimate
    from rerandom.analysis.monitoring.result import Look
    from rerandom.design import Design, load
    from rerandom.enrolment.enrolment import Enrolment
    from rerandom.experiment import Experiment
    from rerandom.planning.comparison.result import Comparison
    from rerandom.planning.diagnostics.result import Diagnostics
    from rerandom.planning.power.result import Power
    from rerandom.planning.size.result import SampleSize, sample_size

__all__ = [
    "Allocation",
    "Analysis",
    "Comparison",
    "Design",
    "Diagnostics",
    "Enrolment",
    "Experiment",
    "InputError",
    "Look",
    "Power",
    "RerandomWarning",
    "SampleSize",
    "estimate",
    "load",
    "plots",
    "sample_size",
    "sampling",
]

# Imported on first use, so that `rerandom --help` does not wait for numba and pandas.
_HOMES = {
    "Allocation": "allocation",
    "Analysis": "analysis",
    "Comparison": "planning.comparison.result",
    "Design": "design",
    "Diagnostics": "planning.diagnostics.result",
    "Enrolment": "enrolment.enrolment",
    "Experiment": "experiment",
    "Look": "analysis.monitoring.result",
    "Power": "planning.power.result",
    "SampleSize": "planning.size.result",
    "estimate": "analysis",
    "load": "design",
    "sample_size": "planning.size.result",
}


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(import_module(f"rerandom.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"rerandom.{name}")
    raise AttributeError(f"module 'rerandom' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
