"""What "balanced" means for a trial: the columns whose totals the arms should share."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from rerandom.engines.balance import measure
from rerandom.engines.balance.hard_limits import Limits
from rerandom.errors import listing
from rerandom.model import capacity as size_limits
from rerandom.model.encoding import Encoded, columns_of, encode, independent_columns, standardize
from rerandom.model.far_out import far_out_notices
from rerandom.model.trial import Covariate, Trial

_NO_OWNER = ""  # of a term that no single covariate's weight applies to


@dataclass(frozen=True, eq=False)
class Criterion:
    """Columns are units × dimensions, centred, and scaled so that imbalance is a Mahalanobis distance."""

    basis: np.ndarray  # orthonormal, unless shrunk; this is what is reported
    features: np.ndarray  # the basis with the user's weights; this is what is minimised
    limits: Limits
    chances: np.ndarray | None  # of the second arm, where they differ between units
    shrunk: bool
    notices: tuple[str, ...]

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    def imbalances(self, codes: np.ndarray) -> np.ndarray:
        """(..., units) arm positions → each allocation's Mahalanobis distance."""
        return measure.imbalances(codes, self.basis, self.limits.n_arms, self.chances)

    def blind(self) -> "Criterion":
        """The same trial with nothing to minimise."""
        return replace(self, features=np.empty((len(self.basis), 0)))

    def steered(self, pressure: np.ndarray) -> np.ndarray:
        """The features, followed by each limited column that is under pressure, with that weight."""
        if not pressure.any():
            return self.features
        pressed = standardize(self.limits.sums[:, pressure > 0])
        if self.chances is not None:
            pressed = _weighted_contrasts(pressed, self.chances) / _deviation(self.chances)
        return np.ascontiguousarray(np.hstack([self.features, pressed * np.sqrt(pressure[pressure > 0])]))


def criterion_of(trial: Trial) -> Criterion:
    if trial.schedule is not None and trial.n_units == len(trial.arms):
        notice = (
            "Each sequence has one unit, so no allocation is better balanced than another, and the design is "
            "purely random. To balance covariates, use fewer sequences, or stratify."
        )
        nothing = np.empty((trial.n_units, 0))
        return Criterion(
            nothing, nothing, Limits.of(trial), None, False, (notice,) if trial.covariates else ()
        )
    terms = balanced_terms(trial)
    columns = standardize(terms.matrix)
    terms = replace(terms, matrix=columns)  # lets the unscaled copy go
    varying = np.count_nonzero(columns, axis=0) > 0
    chances = None if trial.probability is None else trial.unit_probabilities[:, 1]
    if chances is not None:
        columns = _weighted_contrasts(np.column_stack([np.ones(len(columns)), columns]), chances)
        terms = Encoded(columns, ("the weights", *terms.names), (_NO_OWNER, *terms.owners))
        varying = np.append(True, varying)

    independent = independent_columns(columns)
    shrunk = len(independent) > trial.n_units / 2
    # With more columns than units, any of them could be called redundant; none may be dropped for that.
    saturated = shrunk and len(independent) >= trial.n_units - 1
    kept = np.flatnonzero(columns.any(axis=0)) if saturated else independent
    notices = [
        *_missing_notices(trial),
        *far_out_notices(trial),
        *_dropped_notices(trial, terms, varying, kept),
    ]
    if shrunk:
        notices.append(
            f"The covariates make {len(independent)} independent columns, which is more than half the "
            f"number of {trial.unit_noun}s ({trial.n_units}). So many cannot all be balanced well, so the "
            "Mahalanobis distance is shrunk, as in ridge regression: it gives most weight to the "
            "combinations of covariates that vary most. With fewer, each covariate would be better balanced."
        )

    basis = _whitened(columns if len(kept) == columns.shape[1] else columns[:, kept], shrunk)
    features = _weighted(terms, trial.priorities.weights, shrunk) if trial.priorities.weights else basis
    if chances is not None:
        basis, features = basis / _deviation(chances), features / _deviation(chances)
    return Criterion(basis, features, Limits.of(trial), chances, shrunk, tuple(notices))


def balanced_terms(trial: Trial) -> Encoded:
    """Units × terms: the covariates, their squares and products, and the clusters' sizes."""
    _check_width(trial)
    encoded = encode([*trial.covariates, *_higher_terms(trial)], trial.n_rows)
    named = {covariate.name for covariate in trial.covariates}
    owners = tuple(owner if owner in named else _NO_OWNER for owner in encoded.owners)
    # Equal totals and equal numbers of people make the arms' means equal.
    if (size := trial.priorities.cluster_size) is not None:
        people, columns = trial.row_weights()[:, None], standardize(encoded.matrix)
        totals = people * (columns - np.average(columns, axis=0, weights=people[:, 0]))
        return Encoded(np.where(np.array(owners) == size, people, totals), encoded.names, owners)
    if trial.clusters is None:
        return replace(encoded, owners=owners)
    totals = trial.unit_totals(np.column_stack([standardize(encoded.matrix), np.ones(trial.n_rows)]))
    totals[np.abs(totals) < 1e-12] = 0  # all that is left of a covariate that varies only within clusters
    return Encoded(totals, (*encoded.names, "cluster size"), (*owners, _NO_OWNER))


def _check_width(trial: Trial) -> None:
    widths = {each.name: max(1, len(each.levels) - 1) for each in trial.covariates}
    width = sum(widths.values()) + sum(bool(np.isnan(each.values).any()) for each in trial.covariates)
    width += len(trial.priorities.squares)
    width += sum(widths[one] * widths[other] for one, other in trial.priorities.interactions)
    remedy = "Use fewer covariates, categories or interactions."
    size_limits.check_limit(width, size_limits.MOST_ENCODED_COLUMNS, "Encoded covariates", remedy)
    cells = width * trial.n_rows
    size_limits.check_limit(cells, size_limits.MOST_ENCODED_CELLS, "Rows × encoded covariates", remedy)


def _higher_terms(trial: Trial) -> Iterator[Covariate]:
    by_name = {covariate.name: covariate for covariate in trial.covariates}

    def centred(name: str) -> list[tuple[str, np.ndarray]]:
        columns = columns_of(by_name[name])
        kept = ((label, values) for label, values in columns if label != f"{name} (missing)")
        return [(label, standardize(values[:, None])[:, 0]) for label, values in kept]

    for name in trial.priorities.squares:
        yield from (Covariate(f"{label}²", "numeric", values**2) for label, values in centred(name))
    for pair in trial.priorities.interactions:
        for (one, first), (other, second) in itertools.product(*map(centred, pair)):
            yield Covariate(f"{one} × {other}", "numeric", first * second)


def _deviation(chances: np.ndarray) -> np.ndarray:
    return np.sqrt(chances * (1 - chances))[:, None]


def _weighted_contrasts(columns: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Columns for a difference of inverse-probability-weighted totals, Σ x (s − π) / (π (1 − π)).

    They are scaled by each assignment's standard deviation, so that orthonormal means uncorrelated, and
    are cleared of the number treated, which is fixed.
    """
    deviation = _deviation(chances)
    scaled = columns / deviation
    cleared = scaled - deviation * (deviation.T @ scaled) / (deviation**2).sum()
    length = np.linalg.norm(cleared, axis=0)
    return cleared / np.where(length > 1e-10 * np.linalg.norm(scaled, axis=0), length, np.inf)


def _whitened(columns: np.ndarray, shrunk: bool) -> np.ndarray:
    """An orthonormal basis of independent columns, or its ridge form with the same total variance."""
    if not shrunk:
        return np.ascontiguousarray(np.linalg.qr(columns)[0])
    directions, lengths = _principal(columns)
    shrinkage = lengths**2 / (lengths**2 + np.mean(lengths**2))
    return np.ascontiguousarray(directions * np.sqrt(shrinkage / shrinkage.mean()))


def _principal(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    directions, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    real = lengths > 1e-7 * lengths.max(initial=0.0)
    return directions[:, real], lengths[real]


def _weighted(terms: Encoded, weights: Mapping[str, float], shrunk: bool) -> np.ndarray:
    """Features for: the least weight × the joint distance + each excess weight × its covariate's own."""
    weight = np.array([weights.get(owner, 1.0) for owner in terms.owners])
    counted = (weight > 0) & terms.matrix.any(axis=0)
    if not counted.any():
        return np.empty((len(terms.matrix), 0))
    least = weight[counted].min()
    joint = terms.matrix[:, counted]
    parts = [_whitened(joint, shrunk) if shrunk else _principal(joint)[0]]
    for owner in dict.fromkeys(terms.owners):
        if (excess := weights.get(owner, 1.0) / least - 1) > 0:
            parts.append(np.sqrt(excess) * _principal(terms.matrix[:, np.array(terms.owners) == owner])[0])
    directions, lengths = _principal(np.hstack(parts))
    return np.ascontiguousarray(directions * lengths / np.sqrt(np.mean(lengths**2)))


def _missing_notices(trial: Trial) -> Iterator[str]:
    gaps = {each.name: int(np.isnan(each.values).sum()) for each in trial.covariates}
    counted = [f"{name!r} ({count:,})" for name, count in gaps.items() if 0 < count < trial.n_rows]
    if counted:
        yield (
            f"Values are missing in {', '.join(counted)}. A missing number is imputed by the column's mean, "
            "a missing category is a level of its own, and missingness is balanced too."
        )


def _dropped_notices(trial: Trial, terms: Encoded, varying: np.ndarray, kept: np.ndarray) -> Iterator[str]:
    live = {owner for owner, varies in zip(terms.owners, varying, strict=True) if varies}
    constant = [each.name for each in trial.covariates if each.name not in live]
    if constant:
        where = "" if trial.clusters is None else " from cluster to cluster"
        yield (
            f"These covariates are constant{where}, so there is nothing in them to balance: "
            f"{listing(constant, 30)}."
        )
    redundant = sorted(set(np.flatnonzero(varying)) - set(kept))
    collinear = [terms.names[place] for place in redundant if terms.owners[place] != _NO_OWNER]
    if collinear:
        yield (
            "These covariates are collinear with earlier ones, so they are balanced along with those and "
            f"are not counted again in the imbalance: {listing(collinear, 30)}."
        )
    if not len(kept):
        yield "No covariate varies, so there is nothing to balance: the allocations are purely random."
