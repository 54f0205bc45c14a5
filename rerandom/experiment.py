"""The public entry point: a table of baseline data, and the structure of the trial."""

from collections.abc import Mapping, Sequence
from typing import Unpack

from rerandom.description.summaries import trial_summary
from rerandom.design import Design
from rerandom.engines.balance.criterion import criterion_of
from rerandom.errors import InputError, announce
from rerandom.methods.plans import make_plan
from rerandom.methods.tiers import PerTier, Tiers
from rerandom.model.arms import Arms, with_arms
from rerandom.model.factors import Factors, with_factors
from rerandom.model.priorities import Interactions, Squares, with_priorities
from rerandom.planning.comparison.measures import compare_methods
from rerandom.planning.comparison.result import Comparison
from rerandom.planning.outcomes import Assumptions, assumed_outcome
from rerandom.runtime.display import Summarized, Summary
from rerandom.runtime.seeds import Seed, seed_text
from rerandom.runtime.tasks import single_threaded_blas
from rerandom.tables import Reading, Source, read_trial
from rerandom.tables.options import name_list

_TWO_ARMS = ("control", "treatment")


class Experiment(Summarized):
    """Who is to be assigned, to what, and on which covariates the arms should match.

    For units that arrive over time, see `Enrolment`. Name the covariates if the table
    holds anything measured after baseline, since by default every usable column is balanced.

    Args:
        table: A path or a DataFrame, with a row for each individual. It is never changed.
        id: The column of ids. Default: a DataFrame's index, or a file's row numbers from 1.
        covariates: The columns to balance. Default: every other usable column.
        strata: A column, or several. Each stratum gets the floor or ceiling of its share of each arm.
        cluster: A column. Whole clusters are assigned, and their sizes are balanced too.
        cluster_size: If each row is a cluster, the column with its number of people. The design then matches
            the arms' numbers of people, and their people's means. The column is one of the covariates.
        arms: Names, or names with shares such as ``{"control": 1, "drug": 2}``. The first is the reference.
        factors: In place of `arms`, the treatments of a factorial trial, such as ``["diet", "exercise"]``, or
            each with its levels, as in ``{"dose": ["low", "high"], ...}``. Every combination is an arm.
        probability: For two arms, a column with each unit's chance of the second.
        weights: How much each covariate matters, such as ``{"age": 4}``. Others have 1; 0 is not balanced.
        limits: The largest difference allowed between any two arms' means, in the covariate's own units.
            For a categorical covariate it is a proportion, and applies to every level.
        squares: True, or the numeric covariates whose spreads should match as well as their means.
        interactions: True, or pairs of covariates whose products should be balanced.
        categorical: Columns whose numbers are codes for categories.
        **reading: Options for a file that is ambiguous, such as ``sheet`` or ``decimal``.

    Example, after ``rerandom demo``:
        >>> experiment = rerandom.Experiment("demo/patients.csv", id="patient", covariates=["age", "sex"])
        >>> experiment.covariates
        ('age', 'sex')
    """

    def __init__(
        self,
        table: Source,
        *,
        id: str | None = None,
        covariates: str | Sequence[str] | None = None,
        strata: str | Sequence[str] | None = None,
        cluster: str | None = None,
        cluster_size: str | None = None,
        arms: Arms = _TWO_ARMS,
        factors: Factors | None = None,
        probability: str | None = None,
        weights: Mapping[str, float] | None = None,
        limits: Mapping[str, float] | None = None,
        squares: Squares = False,
        interactions: Interactions = False,
        categorical: str | Sequence[str] | None = None,
        **reading: Unpack[Reading],
    ) -> None:
        if cluster_size is not None and not isinstance(cluster_size, str):
            raise InputError(
                f"cluster_size must name a column here, not {cluster_size!r}. One size for all the clusters "
                "does not change the design: give it to power or compare."
            )
        if cluster_size is not None and covariates is not None:
            covariates = [*name_list(covariates), cluster_size]
        trial = read_trial(
            table,
            id=id,
            covariates=covariates,
            strata=strata,
            cluster=cluster,
            probability=probability,
            categorical=categorical,
            **reading,
        )
        if factors is not None and arms is not _TWO_ARMS:
            raise InputError(
                "A factorial trial's arms are the combinations of its factors. Leave out `arms`."
            )
        trial = with_arms(trial, arms) if factors is None else with_factors(trial, factors)
        self._trial = with_priorities(trial, weights, limits, squares, interactions, cluster_size)
        self._table = table  # a pilot outcome may be among its other columns
        with single_threaded_blas():
            self._criterion = criterion_of(self._trial)
        announce(self.notices)

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the columns that are balanced."""
        return tuple(covariate.name for covariate in self._trial.covariates)

    @property
    def notices(self) -> tuple[str, ...]:
        """What was decided for you. Each was also a `RerandomWarning`."""
        return (*self._trial.notices, *self._criterion.notices)

    def design(
        self,
        *,
        seed: Seed = None,
        size: int | None = None,
        bounded: bool | None = None,
        method: str = "genetic",
        effort: float | None = None,
        acceptance: PerTier | None = None,
        threshold: PerTier | None = None,
        tiers: Tiers | None = None,
        robustness: float | None = None,
        max_chance: float | None = None,
        block_size: int | None = None,
    ) -> Design:
        """Build the list of allocations from which one will be drawn.

        Args:
            seed: An integer or text. The same table and seed give the same design. Default: a fresh one.
            size: How many allocations to list, so that none has a chance above 1/size. It is not the sample
                size. A shorter list is better balanced but less random.
                Default: 10,000, or fewer in a very small or very large trial.
            bounded: Whether the genetic search must keep to the bounds that `Design.diagnostics` checks.
                Default: it must, unless `size` is given. Without them, it lists the best-balanced.
            method: ``"genetic"``, or a rival: ``"rerandomization"``, ``"cube"``, ``"gram-schmidt"``,
                ``"matched-pairs"`` or ``"complete"``. A rival is drawn `size` times, and repeats are merged.
                ``"sequential"``, ``"minimization"`` and ``"permuted-blocks"`` take the rows one by one.
            effort: For the genetic search, a multiple of the usual number of generations.
            acceptance: For rerandomization, the share of allocations to accept (default 0.001), or one for
                each tier. In a small trial that can leave too few for a test.
            threshold: In place of `acceptance`, the largest Mahalanobis distance, or one for each tier.
            tiers: For rerandomization, groups of covariates, the most important first. Those that are not
                named make up a last tier.
            robustness: For the Gram–Schmidt walk, from near 0 (most balanced) to 1 (ignores the
                covariates). Default: 0.5.
            max_chance: For ``"sequential"`` and ``"minimization"``, as in `Enrolment.start`.
            block_size: For ``"permuted-blocks"``, as in `Enrolment.start`.

        Returns:
            A `Design`. Nobody is assigned until you call its `draw`.

        Example, after ``rerandom demo``:
            >>> experiment = rerandom.Experiment("demo/patients.csv", id="patient", covariates=["age", "sex"])
            >>> len(experiment.design(seed=1, size=200))
            200
        """
        options = _options(effort, acceptance, threshold, tiers, robustness, max_chance, block_size)
        options["bounded"] = bounded
        plan = make_plan(self._trial, self._criterion, method, size, seed_text(seed), options)
        announce(plan.notices[len(self.notices) :])
        return Design(plan, self._table)

    def compare(
        self,
        *,
        seed: Seed = None,
        methods: str | Sequence[str] | None = None,
        size: int | None = None,
        outcome: str | None = None,
        pilot: Source | None = None,
        r2: float | None = None,
        icc: float | None = None,
        risk: float | None = None,
        cluster_size: int | str | None = None,
        effort: float | None = None,
        acceptance: PerTier | None = None,
        threshold: PerTier | None = None,
        tiers: Tiers | None = None,
        robustness: float | None = None,
        max_chance: float | None = None,
        block_size: int | None = None,
        **reading: Unpack[Reading],
    ) -> Comparison:
        """Build this trial's design by each method, and measure them all alike.

        `seed`, `size`, and the options from `effort` on are those of `design`; each goes to its own method.

        Args:
            methods: Default: the six that assign all at once. One that cannot serve the trial is left out,
                with a notice. Those that take the rows in order of arrival must be named.
            outcome: A column with a pilot outcome, to compare precision on. It must not be a covariate.
            pilot: The table or Series that holds it, joined on the id. Default: the experiment's own table.
            r2: In place of a pilot, the share of the outcome's variance that the covariates explain. The
                outcome is then linear in them, which hides what matching gains on a curved one.
            icc: With `r2` and clusters, the intracluster correlation of what the covariates leave.
            risk: For a yes-or-no outcome, its chance without treatment. `r2` is then 0 unless it is given.
            cluster_size: The number of people to be measured in each cluster, or the column that holds it.
            **reading: Options for a pilot's file that is ambiguous.

        Returns:
            A `Comparison`, which prints as a table with a column for each method.

        Example, after ``rerandom demo``:
            >>> experiment = rerandom.Experiment("demo/patients.csv", id="patient", covariates=["age", "sex"])
            >>> comparison = experiment.compare(methods=["genetic", "complete"], size=100, seed=1)
            >>> list(comparison.to_frame().index)
            ['genetic', 'complete']
        """
        assumptions = Assumptions(outcome, pilot, reading, r2, icc, risk, cluster_size)
        assumed = assumed_outcome(self._trial, assumptions, self._table)
        options = _options(effort, acceptance, threshold, tiers, robustness, max_chance, block_size)
        comparison = compare_methods(
            self._trial, self._criterion, methods, size, seed_text(seed), options, assumed
        )
        announce(comparison.notices)
        return Comparison(comparison)

    def _summary(self) -> Summary:
        return trial_summary(self._trial, self.notices)


def _options(*values: object) -> dict[str, object]:
    return dict(
        zip(
            ("effort", "acceptance", "threshold", "tiers", "robustness", "max_chance", "block_size"),
            values,
            strict=True,
        )
    )
