"""The textbook variance of an effect over periods (Hussey and Hughes 2007; Hooper et al. 2016).

A *cell* is a unit in one period. A parallel trial is the case of one period.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rerandom.errors import InputError, arg
from rerandom.model.trial import LEFT_OUT, Schedule
from rerandom.planning.checks import checked_share, refuse_idle


class PeriodAssumptions(NamedTuple):
    """How a unit's periods are correlated, and which effect is wanted."""

    cluster_autocorrelation: float = 1.0
    person_autocorrelation: float | None = None  # None if each period has different people
    by_duration: bool = False

    @classmethod
    def checked(
        cls, schedule: Schedule | None, clustered: bool, cluster: object, person: object, by_duration: bool
    ) -> "PeriodAssumptions":
        if schedule is None:
            why = f"is for a trial with periods, such as {arg('steps')} or {arg('schedule')} gives"
            refuse_idle(
                why, cluster_autocorrelation=cluster, person_autocorrelation=person, by_duration=by_duration
            )
            return cls()
        if not schedule.is_stepped:
            refuse_idle("is for sequences that switch once, to one treatment", by_duration=by_duration)
        if not clustered:
            refuse_idle(f"is for clusters, with {arg('cluster_size')}", cluster_autocorrelation=cluster)
            if person is None:
                raise InputError(
                    f"Give {arg('cluster_size')} and {arg('icc')} if clusters follow the sequences. If "
                    f"people do, give {arg('person_autocorrelation')}: the correlation of their periods."
                )
        return cls(
            checked_share(cluster, "cluster_autocorrelation", 1, whole=True),
            None if person is None else checked_share(person, "person_autocorrelation"),
            bool(by_duration),
        )

    def covariance(self, n_periods: int, levels: Sequence[float], explained: Sequence[float]) -> np.ndarray:
        """Of a unit's cell means, from the variances that its cluster and its people add to them.

        Baseline covariates explain a share of each, but only of what lasts from one period to the next.
        """
        person = explained[1] if self.person_autocorrelation is None else self.person_autocorrelation
        lasting = np.array([self.cluster_autocorrelation, person])
        return np.asarray((lasting - explained).clip(0) @ levels + (1 - lasting) @ levels * np.eye(n_periods))

    def terms(self, schedule: Schedule, treatment: int) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's term in the model, as sequences × periods, and the weights of all terms but 0."""
        table = np.array(schedule.table)
        if not self.by_duration:
            return table, np.eye(len(schedule.treatments))[treatment, 1:]
        since = np.where(table == 1, (table == 1).cumsum(axis=1), table)
        return since, np.full(since.max(), 1 / since.max())


def effect_variance(terms: np.ndarray, contrast: np.ndarray, counts: np.ndarray, cells: np.ndarray) -> float:
    """By generalized least squares, with `counts` units in the sequences and `cells` as their covariance."""
    n_periods, information = terms.shape[1], np.zeros((1, 1))
    for row, count in zip(terms, counts, strict=True):
        seen = row != LEFT_OUT
        x = np.hstack([np.eye(n_periods), row[:, None] == np.arange(1, len(contrast) + 1)])[seen]
        information = information + count * x.T @ np.linalg.solve(cells[np.ix_(seen, seen)], x)
    wanted = np.append(np.zeros(n_periods), contrast)
    solution = np.linalg.lstsq(information, wanted, rcond=1e-13)[0]
    if not np.allclose(information @ solution, wanted, atol=1e-5):
        raise InputError(
            f"Under this {arg('schedule')}, the effect cannot be told from those of the periods. Each "
            "treatment must share a period with another."
        )
    return float(wanted @ solution)
