"""The estimators' records."""

from rerandom.inference.estimators import ESTIMATORS, OVER_PERIODS
from rerandom.options.analysis import ANALYZE
from rerandom.options.option import only


def test_the_option_offers_every_estimator_and_no_other():
    (option,) = only(ANALYZE, "estimator")
    assert list(option.choices) == list(ESTIMATORS | OVER_PERIODS)
