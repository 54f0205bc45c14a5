"""The public face of one allocation."""

from os import PathLike
from typing import TYPE_CHECKING

import pandas as pd

from rerandom.errors import announce
from rerandom.model.plan import Draw
from rerandom.record import design_file
from rerandom.report.summaries import draw_summary
from rerandom.report.tables import allocation_frame, table_one
from rerandom.runtime.display import Summarized, Summary

if TYPE_CHECKING:
    from rerandom.design import Design


class Allocation(Summarized):
    """Who gets which arm. Get one from `Design.draw`."""

    def __init__(self, design: "Design", draw: Draw) -> None:
        self._design = design
        self._draw = draw

    @property
    def design(self) -> "Design":
        return self._design

    @property
    def index(self) -> int:
        """Its position in the design, from 0."""
        return self._draw.position

    @property
    def seed(self) -> str | None:
        """The seed that drew it, as text. None for `design[i]`, which is not drawn."""
        return self._draw.seed

    def to_frame(self, *, covariates: bool = False) -> pd.DataFrame:
        """The id column, then ``arm``, in the table's row order. Merge it with other data on the id.

        With ``covariates=True`` the strata, clusters, probabilities and covariates follow, and ``arm`` is
        categorical with the reference first, ready for statsmodels. Missing values stay missing.
        """
        frame, notices = allocation_frame(self._draw, covariates)
        announce(notices)
        return frame

    def balance(self) -> pd.DataFrame:
        """Table 1, with a row for each numeric covariate, each category level and each kind of gap.

        The columns are each arm's mean or proportion, ``sd_<arm>``, and ``std_difference``: the second arm
        less the first over the pooled standard deviation, or with more arms the pair furthest apart. Means
        are of observed values, dates are in days since 1970, and units count by their inverse probability.
        """
        return table_one(self._draw)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write one file that `load` opens, with the design and all else that the analysis needs."""
        design_file.save(path, self._draw, overwrite=overwrite)

    def _summary(self) -> Summary:
        return draw_summary(self._draw)
