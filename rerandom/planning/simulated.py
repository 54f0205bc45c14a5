"""Simulated outcomes: a measurement, a yes or no, or a time, with a given R² and intracluster correlation."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from rerandom.errors import InputError, arg
from rerandom.model.trial import Trial
from rerandom.planning.checks import ALL_HAVE_THE_EVENT

_CALIBRATION_VALUES = 200_000


@dataclass(frozen=True, eq=False)
class Simulated:
    """A linear function of the covariates, in a fresh random direction each time, plus normal noise."""

    people: Trial  # with a row for each person whose outcome is measured
    basis: np.ndarray  # rows × dimensions, orthogonal and centred, with a mean square length of 1
    r2: float
    icc: float | None  # of the noise
    sd: float = 1.0
    notices: tuple[str, ...] = ()

    @property
    def observed(self) -> np.ndarray:
        return np.ones(len(self.basis), dtype=bool)

    def sample(self, count: int, rng: np.random.Generator, exact_spread: bool = False) -> np.ndarray:
        """Outcomes × rows. `exact_spread` rescales each one's noise, which steadies an average variance."""
        icc = self.icc or 0.0
        noise = _normal(rng, count, len(self.basis), exact_spread) * math.sqrt(1 - icc)
        if icc:
            shared = _normal(rng, count, self.people.n_units, exact_spread)
            noise += math.sqrt(icc) * shared[:, self.people.unit_of_row]
        return self.sd * (math.sqrt(1 - self.r2) * noise + self.explained(count, rng))

    def explained(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if not self.r2:
            return np.zeros((count, 1))
        slopes = rng.normal(size=(count, self.basis.shape[1]))
        slopes *= math.sqrt(self.r2 * (len(self.basis) - 1)) / np.linalg.norm(slopes, axis=1, keepdims=True)
        return slopes @ self.basis.T

    def __str__(self) -> str:
        return f"simulated, linear in the covariates, with SD {self.sd:g}, {self.correlations}"

    @property
    def correlations(self) -> str:
        if self.icc is None:
            return f"R² {self.r2:g}"
        whole = f" ({self.shared:.3g} before adjustment)" if self.r2 else ""
        return f"R² {self.r2:g} and an intracluster correlation of {self.icc:.3g} in what is left{whole}"

    @property
    def explained_between(self) -> float:
        return self.r2 * between_clusters(self.people, self.basis)

    @property
    def shared(self) -> float:
        """The intracluster correlation of the outcome itself."""
        return self.explained_between + (1 - self.r2) * (self.icc or 0.0)


@dataclass(frozen=True, eq=False)
class _Event:
    """An event that comes to those with a low score, which is a simulated measurement.

    `stated` has the R² and the intracluster correlation of what is observed. That holds less than the score
    does, so the latent score is given the larger values that come out as those.
    """

    stated: Simulated
    risk: float

    @property
    def people(self) -> Trial:
        return self.stated.people

    @property
    def observed(self) -> np.ndarray:
        return self.stated.observed

    def _latent_correlation(self, correlation: float) -> float:
        raise NotImplementedError

    @cached_property
    def latent(self) -> Simulated:
        stated = self.stated
        r2, shared, explained = map(
            self._latent_correlation, (stated.r2, stated.shared, stated.explained_between)
        )
        return Simulated(stated.people, stated.basis, r2, min((shared - explained) / (1 - r2), 1.0))

    def scores(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.latent.sample(count, rng)

    def thresholds(self, risks: np.ndarray) -> np.ndarray:
        """The thresholds that give these average risks, however the covariates are distributed."""
        latent, rng = self.latent, np.random.default_rng(0)
        explained = latent.explained(1 + _CALIBRATION_VALUES // len(latent.basis), rng)
        counts, edges = np.histogram([explained, -explained], bins=501)
        middles, noise = (edges[1:] + edges[:-1]) / 2, math.sqrt(1 - latent.r2)

        def excess(threshold: float, risk: float) -> float:
            return float(np.average(scipy.special.ndtr((threshold - middles) / noise), weights=counts)) - risk

        far = edges[-1] + 10
        return np.array(
            [scipy.optimize.brentq(excess, -far, far, (risk,)) for risk in np.clip(risks, 1e-12, 1 - 1e-12)]
        )


@dataclass(frozen=True, eq=False)
class YesOrNo(_Event):
    """The event happens if the score is below a threshold: a probit model."""

    def _latent_correlation(self, correlation: float) -> float:
        return _tetrachoric(correlation, self.risk)

    @property
    def curved(self) -> float:
        """The share of the variance that follows the clusters' covariates, but not in a straight line."""
        between = self.stated.explained_between
        squared_density = math.exp(-(scipy.special.ndtri(self.risk) ** 2)) / (2 * math.pi)
        return between - self._latent_correlation(between) * squared_density / (self.risk * (1 - self.risk))

    @property
    def notices(self) -> tuple[str, ...]:
        stated = self.stated
        left = (1 - stated.r2) * (stated.icc or 0.0)
        if self.people.n_rows == self.people.n_units or self.curved < max(left / 5, 1e-3):
            return stated.notices
        return (
            *stated.notices,
            "Clusters' risks that differ so much cannot be linear in the covariates. Regression therefore "
            f"leaves about {self.curved + left:.2g} of the variance between clusters, where for a "
            f"measurement it would leave {left:.2g}, and the power is lower.",
        )

    def sample(self, count: int, rng: np.random.Generator, exact_spread: bool = True) -> np.ndarray:
        """Outcomes without treatment, each with the expected number of events."""
        latent = self.latent.sample(count, rng, exact_spread)
        n_rows = latent.shape[1]
        events = min(max(1, round(self.risk * n_rows)), n_rows - 1)
        happened = latent < np.partition(latent, events, axis=1)[:, [events]]
        return happened * math.sqrt(self.risk * (1 - self.risk)) / happened.std(axis=1, ddof=1, keepdims=True)

    def __str__(self) -> str:
        return f"simulated, a yes or no with a risk of {self.risk:g} untreated, {self.stated.correlations}"


@dataclass(frozen=True, eq=False)
class TimeToEvent(_Event):
    """The score sets each person's quantile of the time, so hazards are proportional over a whole arm.

    Everyone is followed until `risk` of the untreated have had the event. The stated correlations are those
    of the log-rank scores, to first order.
    """

    @property
    def notices(self) -> tuple[str, ...]:
        return (*self.stated.notices, *([ALL_HAVE_THE_EVENT] if self.risk == 1 else []))

    def _latent_correlation(self, correlation: float) -> float:
        # An event at quantile q scores 1 + log(1 − q), the rest log(1 − risk), and the variance is `risk`.
        quantiles = (np.arange(_CALIBRATION_VALUES) + 0.5) / _CALIBRATION_VALUES * self.risk
        excess = 1 + np.log1p(-quantiles) + min(self.follow_up, 20)
        most = self.risk * float(np.mean(excess * scipy.special.ndtri(quantiles))) ** 2
        if correlation >= most:
            raise InputError(
                f"With a risk of {self.risk:g}, covariates and clusters can explain less than {most:.2f} of "
                f"the variance of log-rank scores. Lower {arg('r2')} or {arg('icc')}."
            )
        return correlation / most

    @cached_property
    def _hazards(self) -> tuple[np.ndarray, np.ndarray]:
        """Some scores, and the logarithm of the cumulative hazard at which each has its event."""
        quantiles = scipy.special.ndtr(np.linspace(-5, 5, 101))
        return self.thresholds(quantiles), np.log(-np.log1p(-quantiles))

    def times(self, scores: np.ndarray) -> np.ndarray:
        """Without treatment, in units of cumulative hazard."""
        return np.exp(np.interp(scores, *self._hazards))

    @property
    def follow_up(self) -> float:
        return -math.log1p(-self.risk) if self.risk < 1 else math.inf

    def sample(self, count: int, rng: np.random.Generator, exact_spread: bool = True) -> np.ndarray:
        """Log-rank scores without treatment, scaled so that a difference in them is a log hazard ratio."""
        latent = self.latent.sample(count, rng, exact_spread)
        ranks = (latent.argsort(axis=1).argsort(axis=1) + 0.5) / latent.shape[1]
        times = -np.log1p(-ranks)
        scores = (times <= max(self.follow_up, times.min())) - np.minimum(times, self.follow_up)
        return scores / scores.std(axis=1, ddof=1, keepdims=True) / math.sqrt(self.risk)

    def __str__(self) -> str:
        event = f"a time to an event with a risk of {self.risk:g} untreated"
        return f"simulated, {event}, {self.stated.correlations}"


def between_clusters(people: Trial, basis: np.ndarray) -> float:
    """The share of the covariates' variance that lies between clusters."""
    squares = people.unit_totals(basis) ** 2 / np.bincount(people.unit_of_row)[:, None]
    return float(squares.sum()) / max(1, basis.shape[1])


def _tetrachoric(correlation: float, risk: float) -> float:
    """The correlation of two normal variables that have this one, once each is cut at the same risk."""

    def excess(latent: float) -> float:
        discordant = 2 * scipy.special.owens_t(
            scipy.special.ndtri(risk), math.sqrt((1 - latent) / (1 + latent))
        )
        return 1 - discordant / (risk * (1 - risk)) - correlation

    return min(scipy.optimize.brentq(excess, -0.5, 1), 1 - 1e-9) if correlation > 1e-9 else 0.0


def _normal(rng: np.random.Generator, count: int, length: int, exact_spread: bool) -> np.ndarray:
    values = rng.normal(size=(count, length))
    return values / values.std(axis=1, ddof=1, keepdims=True) if exact_spread else values
