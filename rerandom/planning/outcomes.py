"""The outcome that a comparison or a power calculation assumes: a pilot's, or one simulated from an R²."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rerandom.errors import InputError, arg, listing, whole_number
from rerandom.model.capacity import check_limit
from rerandom.model.encoding import encode, independent_columns, standardize
from rerandom.model.far_out import far_out
from rerandom.model.trial import Covariate, Grouping, Priorities, Trial
from rerandom.planning.checks import checked_number, checked_risk, checked_share, refuse_idle
from rerandom.planning.simulated import Simulated, TimeToEvent, YesOrNo, between_clusters
from rerandom.tables import Reading, Source, Table, match_rows, read_table

_MOST_PEOPLE = 1_000_000


@dataclass(frozen=True)
class Assumptions:
    """The arguments of `compare` and `power` that describe the outcome."""

    outcome: str | None
    pilot: Source | None
    reading: Reading
    r2: float | None
    icc: float | None
    risk: float | None
    cluster_size: int | str | None
    sd: float | None = None
    icc_explained: float | None = None
    timed: bool = False  # the outcome is a time to an event
    person_autocorrelation: float | None = None

    def given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]


@dataclass(frozen=True, eq=False)
class Pilot:
    """Each row's outcome without treatment, taken as fixed."""

    people: Trial
    name: str
    values: np.ndarray  # 0 where there is none
    observed: np.ndarray
    notices: tuple[str, ...]

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.broadcast_to(self.values, (count, len(self.values)))

    def __str__(self) -> str:
        spread = self.values[self.observed].std(ddof=1)
        return f"the pilot's {self.name}, with a standard deviation of {spread:.3g}"


@dataclass(frozen=True, eq=False)
class YesOrNoPilot(Pilot):
    """An effect turns a random share of the noes into yeses, or the reverse, to give the treated risk."""

    @property
    def risk(self) -> float:
        return float(self.values[self.observed].mean())

    def scores(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Uniform, and below the risk in just the rows that had the event."""
        uniform = rng.random((count, len(self.values)))
        return np.where(self.values == 1, uniform * self.risk, 1 - uniform * (1 - self.risk))

    def thresholds(self, risks: np.ndarray) -> np.ndarray:
        return risks

    def __str__(self) -> str:
        return f"the pilot's {self.name}, a yes or no with a risk of {self.risk:.3g}"


Outcome = Pilot | Simulated | YesOrNo | TimeToEvent


def measured(outcome: Outcome) -> str:
    """Whose outcomes the figures count on."""
    people, count = outcome.people, int(outcome.observed.sum())
    if people.n_units == people.n_rows:
        return f"{count:,} outcomes, one for each row of the table"
    sizes = np.bincount(people.unit_of_row)
    span = f"{sizes.min():,} to {sizes.max():,}" if np.ptp(sizes) else f"{sizes.min():,}"
    return f"{count:,} people in {people.n_units:,} clusters of {span}"


def assumed_outcome(trial: Trial, assumed: Assumptions, own_table: Source | None) -> Outcome | None:
    """None if nothing is assumed. `own_table` is the one that the trial was read from, if it is at hand."""
    if trial.split_clusters is not None:
        raise InputError(
            "Power and comparisons of methods are not offered for factors at two levels. Plan each factor "
            f"as a trial of its own: with {arg('cluster')} for whole clusters, and with them as "
            f"{arg('strata')} for a factor within them."
        )
    if assumed.pilot is None and assumed.reading:
        raise InputError(
            f"{arg(next(iter(assumed.reading)))} is for reading the pilot's file, but there is no pilot. "
            "Leave it out."
        )
    piloted, simulated = (
        assumed.given("outcome", "pilot"),
        assumed.given("r2", "icc", "sd", "risk", "icc_explained"),
    )
    if not (piloted or simulated or assumed.timed or assumed.given("cluster_size", "person_autocorrelation")):
        return None
    if piloted and (assumed.timed or trial.schedule):
        raise InputError(
            f"A pilot cannot stand for {'a time to an event' if assumed.timed else 'several periods'}. Leave "
            f"it out, and describe the outcome, as with {arg('risk' if assumed.timed else 'sd')} and "
            f"{arg('r2')}."
        )
    if piloted and simulated:
        raise InputError(
            f"A pilot outcome has its own {simulated[0]}. Give the pilot or {arg(simulated[0])}, not both."
        )
    sizes = _sizes(trial, assumed.cluster_size, own_table)
    if not piloted:
        return _simulated(trial, sizes, assumed)
    if assumed.outcome is not None and not isinstance(assumed.outcome, str):
        raise InputError(
            f"{arg('outcome')} must be the name of a column. Give a Series or a table as {arg('pilot')}."
        )
    if assumed.pilot is None:
        found = _own_rows(
            trial, own_table, f"Say where {assumed.outcome!r} is, by giving its table as {arg('pilot')}."
        )
    else:
        table = read_table(assumed.pilot, **assumed.reading)
        found = table, match_rows(trial, table)
    pilot = _pilot(trial, *found, assumed.outcome)
    if sizes is None:
        return pilot
    if trial.n_rows > trial.n_units:
        raise InputError(
            f"The pilot has a row for each person, which sets the sizes. Leave out {arg('cluster_size')}."
        )
    # A cluster's mean, given to all its people, has the same estimate and CR2 error as their own outcomes.
    row = np.repeat(np.argsort(trial.unit_of_row), sizes)
    people = _with_people(trial, sizes)
    return replace(pilot, people=people, values=pilot.values[row], observed=pilot.observed[row])


def _own_rows(trial: Trial, own_table: Source | None, remedy: str) -> tuple[Table, np.ndarray]:
    if own_table is None:
        raise InputError(f"A saved design does not keep the rest of its table. {remedy}")
    known = {name: value for name, value in trial.reading.items() if name in Reading.__annotations__}
    table = read_table(own_table, **known)
    ids = pd.Index(table.ids(trial.reading.get("id")), dtype=object)
    return table, ids.get_indexer(pd.Index(trial.ids, dtype=object))


def _sizes(trial: Trial, cluster_size: int | str | None, own_table: Source | None) -> np.ndarray | None:
    cluster_size = trial.priorities.cluster_size if cluster_size is None else cluster_size
    if not isinstance(cluster_size, str):
        return None if cluster_size is None else _cluster_sizes(trial, cluster_size)
    for covariate in trial.covariates:
        if covariate.name.casefold() == cluster_size.casefold():
            return _cluster_sizes(trial, covariate)
    remedy = (
        f"{cluster_size!r} is not among its covariates, so give a number, as in {arg('cluster_size', 40)}."
    )
    table, rows = _own_rows(trial, own_table, remedy)
    name = table.resolve(cluster_size)
    return _cluster_sizes(trial, Covariate(name, "numeric", np.append(table.numbers(name), np.nan)[rows]))


def _cluster_sizes(trial: Trial, cluster_size: int | Covariate) -> np.ndarray:
    """Each unit's number of people, from one number for all or from a column of the table."""
    if not isinstance(cluster_size, Covariate):
        size = whole_number(cluster_size, "cluster_size", 1)
        return np.full(trial.n_units, min(size, _MOST_PEOPLE))
    values, sizes = cluster_size.values, np.empty(trial.n_units)
    sizes[trial.unit_of_row] = values
    numeric = cluster_size.kind == "numeric"
    for wrong, rule in (
        (~((values >= 1) & (values == np.round(values)) & numeric), "a whole number of 1 or more"),
        (sizes[trial.unit_of_row] != values, "the same in all of a cluster's rows"),
    ):
        if wrong.any():
            raise InputError(
                f"The cluster size {cluster_size.name!r} must be {rule}, and is not for "
                f"{trial.ids[wrong][0]!r}. Correct the table, or give one for all, as in "
                f"{arg('cluster_size', 40)}."
            )
    return np.minimum(sizes, _MOST_PEOPLE).astype(np.int64)


def _with_people(trial: Trial, sizes: np.ndarray) -> Trial:
    """The same units, with a row for each person, who carries the cluster's mean of each covariate."""
    remedy = "Give smaller sizes: count only the people whose outcome will be measured."
    check_limit(int(sizes.sum()), _MOST_PEOPLE, "People in all the clusters", remedy)
    unit, encoded = np.repeat(np.arange(trial.n_units), sizes), encode(trial.covariates, trial.n_rows)
    means = np.zeros((trial.n_units, len(encoded.names)))
    np.add.at(means, trial.unit_of_row, encoded.matrix)
    means /= np.bincount(trial.unit_of_row)[:, None]
    row = np.unique(trial.unit_of_row, return_index=True)[1][unit]  # any one of the person's cluster
    clusters = trial.clusters or Grouping((trial.id_name,), tuple(trial.ids), trial.unit_of_row)
    return replace(
        trial,
        ids=trial.ids[row],
        table_order=np.arange(len(unit)),
        covariates=tuple(
            Covariate(name, "numeric", values[unit])
            for name, values in zip(encoded.names, means.T, strict=True)
        ),
        strata=trial.strata and replace(trial.strata, codes=trial.strata.codes[row]),
        clusters=replace(clusters, codes=unit),
        probability=trial.probability and replace(trial.probability, values=trial.probability.values[row]),
        priorities=Priorities(),
    )


def _pilot(trial: Trial, table: Table, rows: np.ndarray, outcome: str | None) -> Pilot:
    if outcome is None:
        others = [name for name in table.columns if name.casefold() != trial.id_name.casefold()]
        if len(others) != 1:
            raise InputError(
                f"Name the pilot outcome with {arg('outcome')}. The columns are {listing(others, 20)}."
            )
        outcome = others[0]
    name = table.resolve(outcome)
    values = np.append(table.numbers(name), np.nan)[rows]
    observed = ~np.isnan(values)
    if (np.abs(values) > 1e100).any():
        raise InputError(f"The pilot outcome {name!r} must be finite, and below 1e100. Correct it.")
    if len(np.unique(values[observed])) < 2:
        raise InputError(f"The pilot outcome {name!r} does not vary. Choose another, or give {arg('r2')}.")
    if len(np.unique(trial.unit_of_row[observed])) < 2 * len(trial.arms):
        raise InputError(f"The pilot outcome {name!r} has too few values to fill the arms. Give {arg('r2')}.")
    for covariate in trial.covariates:
        if np.array_equal(covariate.values[observed], values[observed]):
            raise InputError(
                f"The pilot outcome {name!r} is the covariate {covariate.name!r}, so the design would "
                f"predict it perfectly. Name the covariates without it, or give the {arg('r2')} that you "
                "expect."
            )
    notices = list(table.notices)
    if not observed.all():
        notices.append(
            f"The pilot has no {name!r} for {(~observed).sum():,} of {trial.n_rows:,} rows. The "
            "figures assume that the trial will lack those outcomes too."
        )
    kind = YesOrNoPilot if np.isin(values[observed], (0, 1)).all() else Pilot
    return kind(trial, name, np.nan_to_num(values), observed, tuple(notices))


def _without_far_out(covariate: Covariate) -> Covariate:
    if covariate.kind == "categorical" or (far := far_out(covariate.values)) is None:
        return covariate
    return replace(covariate, values=np.where(far.rows, far.median, covariate.values))


def _simulated(trial: Trial, sizes: np.ndarray | None, assumed: Assumptions) -> Outcome:
    if not (assumed.given("r2", "risk", "icc_explained") or assumed.timed or trial.schedule):
        raise InputError(
            f"Give {arg('r2')} too: the share of the outcome's variance that the covariates explain, or 0."
        )
    r2 = checked_share(assumed.r2, "r2")
    sd = checked_number(1 if assumed.sd is None else assumed.sd, "sd", 1e-100, 1e100, "above 0")
    people, icc = trial if sizes is None else _with_people(trial, sizes), assumed.icc
    if people.clusters is None and icc is not None:
        raise InputError(
            f"{arg('icc')} is for a trial of clusters. If each row of the table is a cluster, say how many "
            f"people it will have, as in {arg('cluster_size', 40)}. Otherwise leave it out."
        )
    if people.clusters is not None:
        if icc is None:
            raise InputError(
                f"A trial of clusters needs {arg('icc')}, the intracluster correlation: even 0.05 can "
                "multiply the variance. Give 0 if you mean that there is none."
            )
        icc = checked_share(icc, "icc")
    else:
        refuse_idle(f"is for a trial of clusters, with {arg('icc')}", icc_explained=assumed.icc_explained)
    # An outcome that followed an age of 999 would owe nearly all its variance to that one unit.
    plausible = replace(trial, covariates=tuple(map(_without_far_out, trial.covariates)))
    moved = [
        old.name for old, new in zip(trial.covariates, plausible.covariates, strict=True) if old is not new
    ]
    predictors = plausible if sizes is None else _with_people(plausible, sizes)
    columns = standardize(encode(predictors.covariates, people.n_rows).matrix)
    basis = _orthonormal(columns)
    if r2 and not basis.shape[1]:
        raise InputError(f"No covariate varies, so none can explain the outcome. Give {arg('r2', 0)}.")
    if assumed.icc_explained is not None and icc is not None:
        basis, r2, icc = _by_level(
            people, basis, r2, icc, checked_share(assumed.icc_explained, "icc_explained")
        )

    notices = []
    if r2 and moved:
        notices.append(
            f"The simulated outcome does not follow the far-out values in {listing(moved)}: it treats each "
            "as its column's median. Otherwise a few values would decide what balance gains."
        )
    if sizes is None and trial.rows_are_clusters:
        notices.append(
            "Each row seems to be a cluster, but these figures are for one outcome in each, "
            f"{trial.n_rows:,} in all. If you will measure people in the clusters, give their number as "
            f"{arg('cluster_size')}, and their intracluster correlation as {arg('icc')}."
        )
    as_one_share = people.n_rows > people.n_units and assumed.icc_explained is None
    if r2 and as_one_share and between_clusters(people, basis) > 0.999:
        notices.append(
            f"The covariates describe whole clusters, so with an R² of {r2:g} the outcome's intracluster "
            f"correlation before adjustment is {r2 + (1 - r2) * (icc or 0):.2g}. If that is too high, give "
            f"the correlation that you know as {arg('icc')}, and in place of {arg('r2')} the share of it "
            f"that they explain as {arg('icc_explained')}."
        )
    simulated = Simulated(people, basis, r2, icc, sd, tuple(notices))
    if assumed.timed:
        refuse_idle(f"cannot go with {arg('hazard_ratio')}", sd=assumed.sd)
        return TimeToEvent(simulated, checked_risk(assumed.risk, timed=True))
    if assumed.risk is None:
        return simulated
    if assumed.sd is not None:
        raise InputError(f"A yes-or-no outcome's risk sets its standard deviation. Leave out {arg('sd')}.")
    return YesOrNo(simulated, checked_risk(assumed.risk, timed=False))


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    return np.linalg.qr(columns[:, independent_columns(columns)])[0] if columns.shape[1] else columns


def _by_level(
    people: Trial, basis: np.ndarray, r2: float, icc: float, icc_explained: float
) -> tuple[np.ndarray, float, float]:
    """From what is explained within and between clusters: a basis, the whole R², and the ICC that is left."""
    means = (people.unit_totals(basis) / np.bincount(people.unit_of_row)[:, None])[people.unit_of_row]
    parts = []
    for name, level, columns, share in (
        ("icc_explained", "between", means, icc * icc_explained),
        ("r2", "within", basis - means, (1 - icc) * r2),
    ):
        if share:
            part = _orthonormal(columns[:, np.linalg.norm(columns, axis=0) > 1e-6])
            if not part.shape[1]:
                raise InputError(
                    f"No covariate varies {level} clusters, so none can explain the outcome there. Give "
                    f"{arg(name, 0)}."
                )
            parts.append(part * np.sqrt(share / part.shape[1]))
    if not parts:
        return basis, 0.0, icc
    explained, joined = icc * icc_explained + (1 - icc) * r2, np.hstack(parts)
    left = icc * (1 - icc_explained) / (1 - explained)
    return joined * np.sqrt(joined.shape[1] / explained), explained, left
