"""How often the 95% interval of the intracluster correlation misses it, in simulated trials of two arms.

python -m benchmarks.icc
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri, owens_t

from benchmarks.common import print_table
from rerandom.inference.icc import intracluster_correlation

Generator, Shape = np.random.Generator, tuple[int, int]


def additive(effects: Callable, rng: Generator, icc: float, shape: Shape, clusters: np.ndarray) -> np.ndarray:
    """The clusters' `effects` have variance 1."""
    shared = effects(rng, size=shape)[:, clusters]
    return np.sqrt(icc) * shared + np.sqrt(1 - icc) * rng.normal(size=shared.shape)


normal = partial(additive, Generator.normal)


def lognormal(rng: Generator, icc: float, shape: Shape, clusters: np.ndarray) -> np.ndarray:
    return np.exp(normal(rng, np.log1p(icc * (np.e - 1)), shape, clusters))


def counts(rng: Generator, icc: float, shape: Shape, clusters: np.ndarray) -> np.ndarray:
    """Poisson, with gamma rates of mean 1."""
    return 1.0 * rng.poisson(rng.gamma(1 / icc - 1, icc / (1 - icc), shape)[:, clusters])


def beta_risks(risk: float, rng: Generator, icc: float, shape: Shape, clusters: np.ndarray) -> np.ndarray:
    risks = rng.beta(risk * (1 / icc - 1), (1 - risk) * (1 / icc - 1), shape)
    return 1.0 * rng.binomial(1, risks[:, clusters])


def probit_risks(risk: float, rng: Generator, icc: float, shape: Shape, clusters: np.ndarray) -> np.ndarray:
    def excess(latent: float) -> float:
        return 1 - 2 * owens_t(ndtri(risk), np.sqrt((1 - latent) / (1 + latent))) / (risk * (1 - risk)) - icc

    return 1.0 * (normal(rng, brentq(excess, 0, 1), shape, clusters) < ndtri(risk))


OUTCOMES = {
    "normal": normal,
    "lognormal": lognormal,
    "counts": counts,
    "risk 50%, beta": partial(beta_risks, 0.5),
    "risk 10%, beta": partial(beta_risks, 0.1),
    "risk 10%, probit": partial(probit_risks, 0.1),
    "risk 2%, probit": partial(probit_risks, 0.02),
    "exponential cluster effects": partial(additive, Generator.exponential),
    "a twentieth of clusters far off": partial(
        additive, lambda rng, size: rng.binomial(1, 0.05, size) / np.sqrt(0.05 * 0.95)
    ),
}
SIZES = {
    "10 of 20": np.full(10, 20),
    "20 of 20": np.full(20, 20),
    "20 of 4 to 60": np.geomspace(4, 60, 20).round().astype(int),
    "60 of 4 to 60": np.geomspace(4, 60, 60).round().astype(int),
}


def misses(outcome: str, sizes: np.ndarray, icc: float, trials: int) -> tuple[float, float]:
    """The percentages of intervals below and above the truth, among the trials whose outcome varies."""
    clusters = np.repeat(np.arange(len(sizes)), sizes)
    values = OUTCOMES[outcome](np.random.default_rng(2), icc, (trials, len(sizes)), clusters)
    found = np.array([intracluster_correlation(each, clusters, clusters % 2, 0.95) for each in values])
    _, low, high = found[~np.isnan(found[:, 0])].T
    return 100 * (high < icc).mean(), 100 * (low > icc).mean()


if __name__ == "__main__":
    print_table(
        ["outcome", "ICC", *SIZES],
        (
            [
                name,
                icc,
                *("{:.1f} / {:.1f}".format(*misses(name, each, icc, 1000)) for each in SIZES.values()),
            ]
            for name in OUTCOMES
            for icc in (0.02, 0.3)
        ),
    )
