"""The joint test of baseline balance: Hansen and Bowers's (2008) omnibus statistic."""

from typing import NamedTuple

import numpy as np
import scipy.special

from rerandom.engines.balance.criterion import balanced_terms
from rerandom.inference.effect import Distribution
from rerandom.inference.regression.covariates import components, sums
from rerandom.methods.registry import method_of
from rerandom.model.plan import Draw


class JointTest(NamedTuple):
    statistic: float
    df: int
    p_value: float  # had the arms been drawn by a plain lottery within the strata, in large samples
    design_p_value: float  # among the design's own allocations


def joint_test(draw: Draw) -> JointTest | None:
    """None unless covariates vary within the strata, and are fewer than the units can tell apart."""
    trial, listed = draw.plan.trial, draw.plan.allocations
    if not trial.covariates or trial.split_clusters is not None:
        return None
    strata, chances = trial.unit_strata, trial.unit_probabilities
    columns, sizes = components(balanced_terms(trial).matrix, strata).columns, np.bincount(strata)
    if not 0 < columns.shape[1] < len(strata) - len(sizes):
        return None
    spread, shares = 1 - (chances**2).sum(axis=1), chances.mean(axis=0)
    columns -= (sums(strata, spread[:, None] * columns) / sums(strata, spread[:, None]).clip(1e-12))[strata]
    weights = spread / (1 - shares @ shares) * (sizes / (sizes - 1).clip(1))[strata]
    precision = np.linalg.pinv(columns.T @ (weights[:, None] * columns), hermitian=True)
    statistics = np.zeros(len(listed))
    for span, arms in listed.blocks():
        for arm, share in enumerate(shares):
            excess = ((arms == arm) - chances[:, arm]) @ columns
            statistics[span] += (excess @ precision * excess).sum(axis=1) / share
    found, df = (
        Distribution.of(statistics, listed.probabilities, draw.position),
        columns.shape[1] * (len(shares) - 1),
    )
    return JointTest(found.observed, df, float(scipy.special.chdtrc(df, found.observed)), found.p_value)


def joint_test_text(draw: Draw) -> str:
    if (found := joint_test(draw)) is None:
        return "There is no joint test, which needs one level of assignment, and not too many covariates."
    p, own = (f"p = {each:.3f}" if each >= 0.001 else "p < 0.001" for each in found[2:])
    within = "" if draw.plan.trial.strata is None else " within the strata"
    text = (
        f"Joint test of all covariates (Hansen and Bowers): χ² = {found.statistic:.2f} on {found.df} degrees "
        f"of freedom, and {p} against a plain lottery{within}."
    )
    if method_of(draw.plan).balances:
        text += " The design balanced these covariates, so a large p-value is expected."
    return (
        f"{text} Among the design's own allocations, {own}, which ranks this one in its list and can be "
        "small however well they are all balanced."
    )
