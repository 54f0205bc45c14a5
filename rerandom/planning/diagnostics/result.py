"""The public face of a design's diagnostics."""

import numpy as np
import pandas as pd

from rerandom.planning.diagnostics.checks import DiagnosticsResult
from rerandom.planning.diagnostics.wording import diagnostics_facts
from rerandom.runtime.display import Summarized, Summary


class Diagnostics(Summarized):
    """How random a design is. Get one from `Design.diagnostics`.

    Pairs are of the units that are assigned (clusters, in a cluster trial). Those that the strata force
    together or apart are not counted.
    """

    def __init__(self, diagnostics: DiagnosticsResult) -> None:
        self._diagnostics = diagnostics

    @property
    def marginal_error(self) -> float:
        """The largest gap between a unit's stated chance of an arm and its chance under the list."""
        return self._diagnostics.marginal_error

    @property
    def entropy(self) -> float:
        """In bits. That of n equally likely allocations is log₂ n."""
        return self._diagnostics.entropy

    @property
    def eigenvalue_ratio(self) -> float:
        """The assignments' largest eigenvalue over that of complete randomization listed at the same size.

        It says how much more the worst unmeasured covariate could differ between arms. A very short list
        is poor under any method, so this alone does not show that the size is enough.
        """
        return self._diagnostics.eigenvalue_ratio

    @property
    def smallest_p_value(self) -> float:
        """The smallest two-sided p-value that a randomization test of all the arms can give."""
        return self._diagnostics.plan.smallest_p_value

    @property
    def suggested_list_size(self) -> int | None:
        """A size that was built with the same seed and passed. None if none is needed, or none was found."""
        return self._diagnostics.suggested_size

    suggested_size = suggested_list_size  # its former name

    @property
    def notices(self) -> tuple[str, ...]:
        """Why the design is too constrained, and the remedy. Empty if it is not."""
        return self._diagnostics.notices

    def to_frame(self) -> pd.DataFrame:
        """One row with every measure.

        If ``units_checked`` is below the number of units, ``pairs_outside``, ``least_together`` and
        ``most_together`` are for a sample of them, as is ``pairs_never_together`` with over two arms.
        ``pairs_outside`` counts pairs together outside 25–75%, and is NaN but for equal halves.
        If units were assigned one by one, ``predictability`` is how often an informed guess is right.

        Returns:
            A DataFrame of one row.

        Example, after ``rerandom demo``:
            >>> design = rerandom.load("demo/trial").design
            >>> design.diagnostics().to_frame()["pairs_always_together"].tolist()
            [0]
        """
        pairs = self._diagnostics.pairs
        record = {
            "size": len(self._diagnostics.plan.allocations),
            "marginal_error": self.marginal_error,
            "entropy": self.entropy,
            "eigenvalue_ratio": self.eigenvalue_ratio,
            "smallest_p_value": self.smallest_p_value,
            "pairs_always_together": pairs.always,
            "pairs_never_together": pairs.never,
            "pairs_outside": np.nan if pairs.outside is None else pairs.outside,
            "least_together": pairs.least,
            "most_together": pairs.most,
            "units_checked": pairs.visited,
        }
        if (rate := self._diagnostics.plan.settings.predictability) is not None:
            record["predictability"] = rate
        return pd.DataFrame([record])

    def pairs(self) -> pd.DataFrame:
        """The counted pairs, worst first and 1,000 at most: ``first``, ``second`` and ``together``.

        Returns:
            A DataFrame, which is empty if no pair fails a check.

        Example, after ``rerandom demo``:
            >>> design = rerandom.load("demo/trial").design
            >>> len(design.diagnostics().pairs())
            0
        """
        trial, pairs = self._diagnostics.plan.trial, self._diagnostics.pairs
        first, second = trial.unit_labels[pairs.worst].T
        return pd.DataFrame({"first": first, "second": second, "together": pairs.worst_chances})

    def _summary(self) -> Summary:
        facts = list(diagnostics_facts(self._diagnostics))
        if not self.notices:
            facts.append(("Verdict", "random enough: no check failed"))
        return Summary("Diagnostics", tuple(facts), notices=self.notices)
