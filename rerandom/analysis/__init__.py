"""From a table of outcomes to an `Analysis`: reading and wording here, statistics in `inference`."""

from rerandom.analysis.computing.external import estimate
from rerandom.analysis.result import Analysis

__all__ = ["Analysis", "estimate"]
