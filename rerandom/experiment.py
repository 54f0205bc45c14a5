"""The public entry point: a table of baseline data, and the structure of the trial."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Unpack

from rerandom.description.summaries import trial_summary
from rerandom.design import Design
from rerandom.engines.balance.criterion import criterion_of
from rerandom.errors import InputError, announce, arg, in_python
from rerandom.methods.plans import make_plan
from rerandom.methods.tiers import PerTier, Tiers
from rerandom.model.arms import Arms, with_arms
from rerandom.model.factors import Factors, with_factors, with_two_levels
from rerandom.model.priorities import Interactions, Squares, with_priorities
from rerandom.model.protocol import NO_PROTOCOL
from rerandom.model.schedule import Sequences, Steps, with_schedule
from rerandom.options.design import DESIGN, SEED
from rerandom.options.option import documents, either, without
from rerandom.options.planning import ASSUMED, METHODS
from rerandom.options.reading import READING
from rerandom.options.trial import TRIAL
from rerandom.planning.looks import monitoring_notices
from rerandom.runtime.display import Summarized, Summary
from rerandom.runtime.seeds import Seed, seed_text
from rerandom.runtime.tasks import single_threaded_blas
from rerandom.tables import Reading, Source, read_trial
from rerandom.tables.declared import check_baseline, declared_categorical, is_within_range
from rerandom.tables.options import name_list
from rerandom.tables.protocol_file import follows_protocol, read_protocol, takes_protocol

if TYPE_CHECKING:
    from rerandom.planning.comparison.result import Comparison

_TWO_ARMS = ("control", "treatment")


@documents(TRIAL)
class Experiment(Summarized):
    """Who is to be assigned, to what, and on which covariates the arms should match.

    For units that arrive over time, see `Enrolment`. Name the covariates if the table
    holds anything measured after baseline, since by default every usable column is balanced.

    Args:
        table: A path or a DataFrame, with a row for each individual. It is never changed.
        **reading: Options for a file that is ambiguous, such as ``sheet`` or ``decimal``.

    Example, after ``rerandom demo``:
        >>> experiment = rerandom.Experiment("demo/patients.csv", id="patient", covariates=["age", "sex"])
        >>> experiment.covariates
        ('age', 'sex')
    """

    @takes_protocol(TRIAL + READING, later=DESIGN)
    def __init__(
        self,
        table: Source,
        *,
        protocol: str | PathLike[str] | None = None,
        id: str | None = None,
        covariates: str | Sequence[str] | None = None,
        strata: str | Sequence[str] | None = None,
        cluster: str | None = None,
        cluster_size: str | None = None,
        arms: Arms = _TWO_ARMS,
        factors: Factors | None = None,
        within: str | Sequence[str] | None = None,
        steps: Steps | None = None,
        schedule: Sequences | None = None,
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
                f"{arg('cluster_size')} must name a column here, not {cluster_size!r}. One size for all the "
                "clusters does not change the design: give it to power or compare."
            )
        if cluster_size is not None and covariates is not None:
            covariates = [*name_list(covariates), cluster_size]
        planned = NO_PROTOCOL if protocol is None else read_protocol(protocol)
        shortfall = [] if protocol is None else check_baseline(table, planned, id, reading)
        trial = read_trial(
            table,
            id=id,
            covariates=covariates,
            strata=strata,
            cluster=cluster,
            probability=probability,
            categorical=declared_categorical(planned, categorical, covariates),
            **reading,
        )
        notices = (each for each in trial.notices if not is_within_range(planned, each))
        trial = replace(trial, protocol=planned, notices=(*notices, *shortfall))
        given = arms is not _TWO_ARMS
        if steps is not None or schedule is not None:
            if factors is not None or within:
                unfit = arg("factors" if factors is not None else "within")
                raise InputError(f"{unfit} cannot go with sequences over periods. Leave it out.")
            trial = with_schedule(trial, steps, schedule, arms if given else None)
        elif within:
            if limits or cluster_size:
                unfit = arg("limits" if limits else "cluster_size")
                raise InputError(f"{unfit} cannot go with {arg('within')}. Leave it out.")
            trial = with_two_levels(trial, name_list(within), factors, given)
        elif factors is not None:
            trial = with_factors(trial, factors, arms_given=given)
        else:
            trial = with_arms(trial, arms)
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

    @documents(SEED + DESIGN)
    @follows_protocol(DESIGN, lambda experiment: experiment._trial.protocol)
    def design(
        self,
        *,
        seed: Seed = None,
        list_size: int | None = None,
        bounded: bool | None = None,
        method: str = "genetic",
        effort: float | None = None,
        acceptance: PerTier | None = None,
        threshold: PerTier | None = None,
        tiers: Tiers | None = None,
        robustness: float | None = None,
        max_chance: float | None = None,
        block_size: int | Sequence[int] | None = None,
        size: int | None = None,
    ) -> Design:
        """Build the list of allocations from which one will be drawn.

        Returns:
            A `Design`. Nobody is assigned until you call its `draw`.

        Example, after ``rerandom demo``:
            >>> experiment = rerandom.Experiment("demo/patients.csv", id="patient", covariates=["age", "sex"])
            >>> len(experiment.design(seed=1, list_size=200))
            200
        """
        if self._trial.protocol.has_kits:
            raise InputError(
                'The protocol has blinding = "kits", and only an enrolment gives out kits. Begin it with '
                f"rerandom start, and enrol everyone as one wave.{in_python('use Enrolment.start.')}"
            )
        list_size = either("list_size", list_size, "size", size)
        options = _method_options(locals())
        plan = make_plan(self._trial, self._criterion, method, list_size, seed_text(seed), options)
        announce(plan.notices[len(self.notices) :])
        announce(monitoring_notices(plan.trial.protocol, len(plan.allocations), len(plan.trial.arms)))
        return Design(plan, self._table)

    @documents(SEED + METHODS + ASSUMED)
    def compare(
        self,
        *,
        seed: Seed = None,
        methods: str | Sequence[str] | None = None,
        list_size: int | None = None,
        outcome: str | None = None,
        pilot: Source | None = None,
        r2: float | None = None,
        icc: float | None = None,
        icc_explained: float | None = None,
        risk: float | None = None,
        cluster_size: int | str | None = None,
        effort: float | None = None,
        acceptance: PerTier | None = None,
        threshold: PerTier | None = None,
        tiers: Tiers | None = None,
        robustness: float | None = None,
        max_chance: float | None = None,
        block_size: int | Sequence[int] | None = None,
        size: int | None = None,
        **reading: Unpack[Reading],
    ) -> "Comparison":
        """Build this trial's design by each method, and measure them all alike.

        Each method is given its own options. One that cannot serve the trial is left out, with a notice.

        Args:
            **reading: Options for a pilot's file that is ambiguous.

        Returns:
            A `Comparison`, which prints as a table with a column for each method.

        Example, after ``rerandom demo``:
            >>> experiment = rerandom.Experiment("demo/patients.csv", id="patient", covariates=["age", "sex"])
            >>> comparison = experiment.compare(methods=["genetic", "complete"], list_size=100, seed=1)
            >>> list(comparison.to_frame().index)
            ['genetic', 'complete']
        """
        from rerandom.planning.comparison.measures import compare_methods
        from rerandom.planning.comparison.result import Comparison
        from rerandom.planning.outcomes import Assumptions, assumed_outcome

        assumptions = Assumptions(
            outcome, pilot, reading, r2, icc, risk, cluster_size, icc_explained=icc_explained
        )
        assumed = assumed_outcome(self._trial, assumptions, self._table)
        list_size = either("list_size", list_size, "size", size)
        options = _method_options(locals())
        comparison = compare_methods(
            self._trial, self._criterion, methods, list_size, seed_text(seed), options, assumed
        )
        announce(comparison.notices)
        return Comparison(comparison)

    def _summary(self) -> Summary:
        return trial_summary(self._trial, self.notices)


def _method_options(arguments: Mapping[str, object]) -> dict[str, object]:
    return {each.name: arguments.get(each.name) for each in without(DESIGN, "list_size", "method")}
