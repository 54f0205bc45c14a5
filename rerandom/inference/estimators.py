"""All that differs between the estimators. No other code asks which one it has."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Estimator:
    name: str
    description: str
    adjusts: bool = False  # for covariates
    own_slopes: bool = False  # for each arm, on centred covariates (Lin 2013)
    stratified: bool = True  # it compares the arms within strata
    totals: bool = False  # it divides weighted totals by the trial's size, and fits no regression
    fallback: "Estimator | None" = None  # for a trial with no room for its slopes
    logistic_description: str = ""  # of the same adjustment, for an odds ratio
    model_variance: bool = False  # with `dropout`, the mixed model's own variance, and not the sandwich
    variance_ratio: float | None = 0.0  # over periods, between clusters to within them; None to estimate it
    needs_varying_treatment: bool = False  # it compares the arms only within clusters or people


DIFFERENCE_IN_MEANS = Estimator("difference-in-means", "unadjusted comparison of means")
ANCOVA = Estimator(
    "ancova",
    "regression with common slopes (ANCOVA)",
    adjusts=True,
    fallback=DIFFERENCE_IN_MEANS,
    logistic_description="logistic standardization with common slopes",
    model_variance=True,
)
LIN = Estimator(
    "lin",
    "Lin's regression (each arm has its own slopes)",
    adjusts=True,
    own_slopes=True,
    fallback=ANCOVA,
    logistic_description="logistic standardization (each arm has its own slopes)",
)
HAJEK = Estimator("hajek", "Hájek's weighted means", stratified=False)
HORVITZ_THOMPSON = Estimator("horvitz-thompson", "Horvitz–Thompson totals", stratified=False, totals=True)
ESTIMATORS = {each.name: each for each in (LIN, ANCOVA, DIFFERENCE_IN_MEANS, HAJEK, HORVITZ_THOMPSON)}

# Where a treatment changes over periods, each name stands for one of these.
_WITHIN_PERIODS = Estimator("ancova", "least-squares regression", adjusts=True)
OVER_PERIODS = {
    LIN.name: Estimator(
        "exchangeable",
        "regression, weighted by an exchangeable working covariance,",
        adjusts=True,
        variance_ratio=None,
    ),
    "fixed-effects": Estimator(
        "fixed-effects",
        "fixed-effects regression",
        adjusts=True,
        variance_ratio=math.inf,
        needs_varying_treatment=True,
    ),
    ANCOVA.name: _WITHIN_PERIODS,
    DIFFERENCE_IN_MEANS.name: replace(_WITHIN_PERIODS, name=DIFFERENCE_IN_MEANS.name, adjusts=False),
}


def estimator_named(name: str) -> Estimator:
    """Before it is known whether the treatment changes over periods."""
    return (OVER_PERIODS | ESTIMATORS)[name]
