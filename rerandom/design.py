"""The public face of a design."""

import operator
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import numpy as np

from rerandom.allocation import Allocation
from rerandom.description.summaries import plan_summary
from rerandom.errors import InputError, announce, in_python
from rerandom.model.plan import Draw, Plan
from rerandom.options.design import SEED
from rerandom.options.option import documents
from rerandom.options.planning import ASSUMED, POWER
from rerandom.planning.diagnostics.checks import diagnose
from rerandom.planning.diagnostics.result import Diagnostics, design_page
from rerandom.record import design_file
from rerandom.record.disclosure import disclosed
from rerandom.record.reports import write_report
from rerandom.record.saved_file import checksum_of
from rerandom.runtime.display import Summarized, Summary
from rerandom.runtime.seeds import Seed, seed_text
from rerandom.tables import Reading, Source

if TYPE_CHECKING:
    from rerandom.planning.power.result import Power


class Design(Summarized):
    """An explicit list of allocations, each with its probability. Get one from `Experiment.design`."""

    def __init__(self, plan: Plan, table: Source | None = None) -> None:
        self._plan = plan
        self._table = table  # a pilot outcome may be among its other columns
        self._assignments: np.ndarray | None = None

    @property
    def ids(self) -> list[str]:
        """Every individual's id, as text, in the table's row order."""
        trial = self._plan.trial
        return trial.ids[trial.table_order].tolist()

    @property
    def arms(self) -> list[str]:
        """The arms' names. The first is the reference."""
        return list(self._plan.trial.arms)

    @property
    def assignments(self) -> np.ndarray:
        """Allocations × individuals: positions in `arms`, with the columns in the order of `ids`.

        It takes a byte for each entry (int8), so convert it before multiplying it by itself.
        """
        if self._assignments is None:
            trial = self._plan.trial
            units = trial.unit_of_row[trial.table_order]
            assignments = np.empty((len(self), trial.n_rows), dtype=np.int8)
            for span, codes in self._plan.allocations.blocks():
                assignments[span] = np.take(codes, units, axis=1)
            self._assignments = _read_only(assignments)
        return self._assignments

    @property
    def probabilities(self) -> np.ndarray:
        """Each allocation's chance of being drawn, in the order of `assignments`."""
        return _read_only(self._plan.allocations.probabilities)

    @property
    def fingerprint(self) -> str:
        """A SHA-256 of the ids, arms, allocations and probabilities. With a seed, it decides the draw."""
        return self._plan.fingerprint

    @property
    def checksum(self) -> str:
        """A SHA-256 of all that was designed, covariates and strata included. Register it before the draw."""
        return checksum_of(self._plan)

    @property
    def method(self) -> str:
        """The name of the method that built the design."""
        return self._plan.method

    @property
    def seed(self) -> str:
        """The seed that built the design, as text."""
        return self._plan.seed

    @property
    def imbalance(self) -> float:
        """The mean Mahalanobis distance between two arms. Complete randomization's is about p."""
        return self._plan.imbalance

    @property
    def smallest_p_value(self) -> float:
        """The smallest two-sided p-value that a randomization test of all the arms can give."""
        return self._plan.smallest_p_value

    @property
    def notices(self) -> tuple[str, ...]:
        """What was decided for you, in reading the table and in building the design."""
        return self._plan.notices

    def __len__(self) -> int:
        return len(self._plan.allocations)

    def __getitem__(self, position: int) -> Allocation:
        """One allocation, to look at. To assign a trial, use `draw`."""
        if not -len(self) <= operator.index(position) < len(self):
            raise IndexError(f"The design has {len(self):,} allocations, so there is none at {position}.")
        return Allocation(self, Draw(self._plan, operator.index(position) % len(self), None))

    def draw(self, seed: Seed = None) -> Allocation:
        """Draw the allocation. It depends only on the fingerprint and the seed, an integer or text.

        Draw once: trying seeds until one pleases is no longer random. Without a seed, one is taken from
        the operating system and recorded.

        Returns:
            The `Allocation` that was drawn.

        Example, after ``rerandom demo``:
            >>> design = rerandom.load("demo/trial").design
            >>> design.draw(seed=1).index == design.draw(seed="1").index
            True
        """
        if self._plan.enrolment:
            raise InputError(
                "This is an enrolment's list, and its secret has drawn the allocation already. Another draw "
                "would not give the arms that people got."
                f"{in_python('those are in Enrolment(folder).allocation.')}"
            )
        return Allocation(self, self._plan.draw(seed_text(seed)))

    def diagnostics(self) -> Diagnostics:
        """Check that the design is random enough, and warn if it is not.

        To find a size that mends it, the design is then built again at larger sizes, which takes longer.

        Returns:
            A `Diagnostics`, whose `notices` are empty if every check passes.

        Example, after ``rerandom demo``:
            >>> design = rerandom.load("demo/trial").design
            >>> design.diagnostics().notices
            ()
        """
        diagnostics = diagnose(self._plan)
        announce(diagnostics.notices)
        return Diagnostics(diagnostics)

    @documents(POWER + ASSUMED + SEED)
    def power(
        self,
        *,
        effect: float | Sequence[float] | None = None,
        hazard_ratio: float | Sequence[float] | None = None,
        outcome: str | None = None,
        pilot: Source | None = None,
        r2: float | None = None,
        icc: float | None = None,
        icc_explained: float | None = None,
        sd: float | None = None,
        risk: float | None = None,
        cluster_size: int | str | None = None,
        cluster_autocorrelation: float | None = None,
        person_autocorrelation: float | None = None,
        by_duration: bool = False,
        alpha: float = 0.05,
        target: float = 0.8,
        arm: str | None = None,
        alternative: str = "two-sided",
        estimator: str = "lin",
        simulations: int = 1000,
        seed: Seed = None,
        **reading: Unpack[Reading],
    ) -> "Power":
        """Power and the minimum detectable effect, by running the real analysis on simulated trials.

        Give a pilot, `r2` or `risk`. Each simulated trial is a full randomization test, so a trial of
        thousands of units takes minutes unless `simulations` is lowered. The Monte Carlo error is about
        0.4 / √simulations. The seed is for the simulation only.

        Args:
            **reading: Options for a pilot's file that is ambiguous.

        Returns:
            A `Power`, with the power at each effect and the minimum detectable effect.

        Example, after ``rerandom demo``:
            >>> design = rerandom.load("demo/trial").design
            >>> power = design.power(r2=0.5, effect=0.3, simulations=20, seed=1)
            >>> power.detectable_effect < 1
            True
        """
        from rerandom.planning.outcomes import Assumptions, assumed_outcome
        from rerandom.planning.periods import PeriodAssumptions
        from rerandom.planning.power.curve import checked_settings, power_curve
        from rerandom.planning.power.result import Power

        plan = self._plan
        settings = checked_settings(
            plan, effect, alpha, target, arm, alternative, estimator, simulations, hazard_ratio
        )
        assumptions = Assumptions(
            outcome,
            pilot,
            reading,
            r2,
            icc,
            risk,
            cluster_size,
            sd,
            icc_explained,
            hazard_ratio is not None,
            person_autocorrelation,
        )
        assumed = assumed_outcome(plan.trial, assumptions, self._table)
        clustered = assumed is not None and assumed.people.clusters is not None
        periods = PeriodAssumptions.checked(
            plan.trial.schedule, clustered, cluster_autocorrelation, person_autocorrelation, by_duration
        )
        curve = power_curve(plan, assumed, settings, seed_text(seed), periods)
        announce(curve.notices)
        return Power(curve)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write one file that `load` opens. It holds the ids and covariates, so treat it as trial data.

        Example, after ``rerandom demo``:
            >>> design = rerandom.load("demo/trial").design
            >>> design.save("design.rerandom")
        """
        design_file.save(path, self._plan, overwrite=overwrite)

    def export(
        self,
        path: str | PathLike[str],
        *,
        format: str | None = None,
        sample: int | None = None,
        numeric_ids: bool = False,
        overwrite: bool = False,
    ) -> None:
        """Write the allocations as a matrix for R's ri2 (``.csv``) or Stata's ritest (``.dta``).

        Both count every allocation equally, so a design with unequal probabilities needs ``sample``: that
        many allocations, drawn with the design's probabilities. ``numeric_ids`` gives Stata numbers for ids.
        ``format`` is ri2 or ritest, and by default follows the suffix.

        Example, after ``rerandom demo``:
            >>> design = rerandom.load("demo/trial").design
            >>> design.export("matrix.csv", sample=100)
        """
        from rerandom.record.exports import export_design

        notices = export_design(
            self._plan, path, format=format, sample=sample, numeric_ids=numeric_ids, overwrite=overwrite
        )
        announce(notices)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one HTML page for a committee, before the draw. It replaces only an earlier report.

        Example, after ``rerandom demo``:
            >>> design = rerandom.load("demo/trial").design
            >>> design.report("design.html")
        """
        write_report(path, lambda: design_page(diagnose(self._plan)))

    def spirit(self, path: str | PathLike[str]) -> tuple[Path, Path]:
        """Write the protocol's text on sample size, randomization and blinding, for SPIRIT 2025.

        Returns:
            The page at `path`, and a restricted one beside it with what would help to predict an arm.

        Example, after ``rerandom demo``:
            >>> rerandom.load("demo/trial").design.spirit("spirit.html")[1].name
            'spirit-restricted.html'
        """
        from rerandom.planning.spirit import of_design, write_spirit

        return write_spirit(path, of_design(self._plan, self._plan.trial.protocol))

    def _summary(self) -> Summary:
        return plan_summary(self._plan)


def load(path: str | PathLike[str]) -> Design | Allocation:
    """Open a saved design or allocation, or a trial's folder (its allocation, once drawn).

    Returns:
        An `Allocation` if it has been drawn, and otherwise a `Design`.

    Example, after ``rerandom demo``:
        >>> rerandom.load("demo/trial").seed
        '2026'
    """
    saved = design_file.load(path)
    if isinstance(saved, Plan):
        return Design(saved)
    return Allocation(Design(saved.plan), disclosed(saved, "the allocation"))


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
