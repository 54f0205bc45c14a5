import itertools

import numpy as np
import pytest
from scipy.stats import chi2, chisquare, ks_2samp

from rerandom import Experiment, InputError
from rerandom.engines.balance.quotas import Quotas
from rerandom.engines.draws.complete import draw_masks
from tests.simulated import normal_table


def rerandomized(table, trial=None, **options):
    return Experiment(table, id="id", **trial or {}).design(method="rerandomization", seed=1, **options)


def mahalanobis(x, assignments):
    """From the textbook, averaged over the pairs of arms."""
    precision, distances = np.linalg.inv(np.atleast_2d(np.cov(x.T))), []
    for one, other in itertools.combinations(range(assignments.max() + 1), 2):
        a, b = assignments == one, assignments == other
        n, m = a.sum(axis=1, keepdims=True), b.sum(axis=1, keepdims=True)
        gaps = (a @ x / n - b @ x / m) / np.sqrt(1 / n + 1 / m)
        distances.append(((gaps @ precision) * gaps).sum(axis=1))
    return np.mean(distances, axis=0)


def shuffled(arms, count):
    return np.random.default_rng(5).permuted(np.tile(arms, (count, 1)), axis=1)


@pytest.mark.parametrize(
    ("strata", "ratio"), [([0] * 8, (1, 1)), ([0] * 6, (1, 2, 3)), ([0, 0, 0, 1, 1, 1], (1, 1))]
)
def test_the_tries_are_uniform(strata, ratio):
    rng = np.random.default_rng(1)
    quotas = Quotas.of(np.array(strata), ratio, rng)
    counts = np.unique(draw_masks(quotas, 30_000, rng).codes(), axis=0, return_counts=True)[1]
    assert len(counts) == quotas.count and chisquare(counts).pvalue > 0.001


def test_tries_across_words_have_the_covariance_of_stratified_randomization():
    rng, strata = np.random.default_rng(1), np.repeat([0, 1, 2], [60, 90, 30])
    codes = draw_masks(Quotas.of(strata, (2, 1), rng), 40_000, rng).codes()
    sizes = np.bincount(strata)[strata]
    expected = (np.eye(180) - (strata == strata[:, None]) / sizes) * sizes / (sizes - 1) * 2 / 9
    assert np.abs(np.cov(codes.T) - expected).max() < 5 * (2 / 9) / np.sqrt(40_000)


def test_morgan_and_rubins_variance_factor():
    table = normal_table(400, 5)
    design, x = rerandomized(table, acceptance=0.01), table.filter(like="x").to_numpy()
    a = design._plan.settings.threshold
    factor = chi2.cdf(a, 7) / chi2.cdf(a, 5)
    assert a == pytest.approx(chi2.ppf(0.01, 5), rel=0.05)
    assert design.imbalance == pytest.approx(5 * factor, rel=0.02)
    gaps = (2.0 * design.assignments - 1) @ x / 200
    assert gaps.var(axis=0) / (x.var(axis=0, ddof=1) / 100) == pytest.approx(factor, rel=0.07)


@pytest.mark.parametrize("ratio", [(1, 1), (1, 2), (1, 1, 1), (1, 2, 2)])
def test_it_agrees_with_plain_rejection_where_chi_squared_is_poor(ratio):
    x = np.random.default_rng(2).lognormal(sigma=1.5, size=(30, 4))
    table = normal_table(30, 0, **{f"x{j}": x[:, j] for j in range(4)})
    design = rerandomized(table, {"arms": dict(zip("abc", ratio, strict=False))}, acceptance=0.02, size=6000)
    threshold = design._plan.settings.threshold
    plain = mahalanobis(
        x, shuffled(np.repeat(range(len(ratio)), np.array(ratio) * 30 // sum(ratio)), 100_000)
    )
    ours = mahalanobis(x, design.assignments)
    assert ours.max() <= threshold * (1 + 1e-8)
    assert (plain <= threshold).mean() == pytest.approx(0.02, rel=0.15)
    assert design._plan.settings.acceptance == pytest.approx((plain <= threshold).mean(), rel=0.1)
    assert ks_2samp(ours[:: len(ratio)], plain[plain <= threshold]).pvalue > 0.001


def test_the_rate_is_right_within_strata():
    table = normal_table(90, 3)
    table["site"] = table.x0.rank().astype(int) // 7
    design = rerandomized(table, {"strata": "site"}, acceptance=0.05)
    complete = Experiment(table, id="id", strata="site").design(method="complete", size=40_000, seed=2)
    distances = mahalanobis(table.filter(like="x").to_numpy(), complete.assignments)
    assert (distances <= design._plan.settings.threshold).mean() == pytest.approx(0.05, rel=0.13)


def test_ties_are_all_accepted_and_the_real_rate_is_given():
    design = rerandomized(normal_table(60, 0, sex=np.arange(60) % 2), size=2000)
    exact = 155117520**2 / 118264581564861424  # C(30, 15)² / C(60, 30)
    assert design.imbalance < 1e-20
    assert design._plan.settings.acceptance == pytest.approx(exact, rel=0.05)
    assert any("not 0.001" in notice for notice in design.notices)


def test_a_small_trial_lists_exactly_the_acceptable_allocations():
    table = normal_table(12, 2)
    every = np.array(
        [np.isin(range(12), chosen) for chosen in itertools.combinations(range(12), 6)], dtype=int
    )
    acceptable = every[mahalanobis(table.filter(like="x").to_numpy(), every) <= 0.4]
    design = rerandomized(table, threshold=0.4)
    assert sorted(design.assignments.tolist()) == sorted(acceptable.tolist())
    assert np.ptp(design.probabilities) == 0


def test_each_tier_is_cut_by_its_own_factor():
    table = normal_table(300, 4)
    table["x1"] += table.x0
    design = rerandomized(table, tiers=[["x0"], ["x1"]], acceptance=[0.1, 0.3, 0.5], size=6000)
    tiers, x = design._plan.settings.tiers, table.filter(like="x").to_numpy()
    assert [(each["covariates"], each["rank"]) for each in tiers] == [
        (["x0"], 1),
        (["x1"], 1),
        (["x2", "x3"], 2),
    ]
    nested = [mahalanobis(x[:, :stop], design.assignments) for stop in (1, 2, 4)]
    for tier, own, rate in zip(tiers, np.diff(nested, axis=0, prepend=0), [0.1, 0.3, 0.5], strict=True):
        a, p = tier["threshold"], tier["rank"]
        assert own.max() <= a + 1e-8 and chi2.cdf(a, p) == pytest.approx(rate, rel=0.15)
        assert own.mean() == pytest.approx(p * chi2.cdf(a, p + 2) / chi2.cdf(a, p), rel=0.07)


def test_limits_are_kept():
    table = normal_table(80, 3)
    design = rerandomized(table, {"limits": {"x0": 0.02}}, acceptance=0.1, size=200)
    assert (
        len(design) == 200 and np.abs((2.0 * design.assignments - 1) @ table.x0.to_numpy() / 40).max() <= 0.02
    )


@pytest.mark.parametrize(
    ("n", "options"),
    [(12, {"threshold": 1e-9}), (60, {"threshold": 1e-6, "size": 500_000}), (60, {"acceptance": 1e-12})],
)
def test_a_threshold_out_of_reach_is_refused(n, options):
    with pytest.raises(InputError, match="out of reach"):
        rerandomized(normal_table(n, 5), **options)
