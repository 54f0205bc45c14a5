"""The options of an analysis. The page shows the first group, and folds the others away."""

from rerandom.options.kinds import (
    CHOICE,
    COLUMN,
    COLUMNS,
    CONTRASTS,
    FAMILIES,
    INDEXES,
    LABEL,
    NAMES,
    NUMBER,
    PER_OUTCOME,
    ROUNDS,
    TICK,
    VALUES,
)
from rerandom.options.option import Option, group, only
from rerandom.options.trial import TRIAL

_SCALES = {
    "difference": "the usual one for the outcome",
    "ratio": "ratio of risks, rates or means",
    "odds-ratio": "odds ratio",
    "probability": "chance of a higher outcome",
    "mean": "mean of ordered categories' codes",
    "rmst": "restricted mean survival time",
    "stratified-hazard-ratio": "hazard ratio within strata",
}
_ESTIMATORS = {
    "lin": "Lin's regression",
    "ancova": "regression with common slopes",
    "difference-in-means": "no adjustment",
    "hajek": "Hájek's weighted means",
    "horvitz-thompson": "Horvitz–Thompson totals",
    "fixed-effects": "over periods, a fixed effect for each cluster",
}
_DROPOUT = {
    "": "analyse those who stayed",
    "mar": "missing at random, by MMRM",
    "jump-to-reference": "jump to reference",
    "copy-reference": "copy reference",
    "copy-increments": "copy increments in reference",
}
_AVERAGES = {"individuals": "individuals", "clusters": "clusters"}
_SIDES = {"two-sided": "two-sided", "greater": "above the null", "less": "below the null"}

# fmt: off
_OUTCOMES = group(
    "The outcomes",
    Option("outcome", COLUMNS, "the outcomes",
           "The columns to analyse, of numbers, yes or no, or ordered categories."),
    Option("event", PER_OUTCOME, "the column that marks events",
           "If the outcome is a time: the column with 1 if it ended in the event, and 0 if it was censored."),
    Option("event_value", VALUES, "the values that are events",
           "The entries of `event` that are events; the others count as censored. Without that column, the "
           "entries of the outcome that mean yes."),
    Option("scale", CHOICE, "the measure of the effect",
           "The usual measure of the effect is a difference, or for a time the hazard ratio.", "difference",
           _SCALES),
    Option("index", INDEXES, "an index",
           "A further outcome that is the mean of several columns' z-scores. A minus sign reverses a "
           "column."),
)
_ROWS = group(
    "Ids, clusters and rounds",
    Option("id", COLUMN, "the id column", "The column of ids, if its name is not the trial's."),
    Option("cluster", COLUMN, "the cluster column",
           "Match the rows to the trial by this column of clusters, as for people who were recruited after "
           "the draw. Who they are must not depend on the arm."),
    Option("average", CHOICE, "what to average over",
           "In a cluster trial, who counts equally.", "individuals", _AVERAGES),
    Option("time", COLUMN, "the column of rounds",
           "If each person has a row for each round of measurement, the column that names the round. Each "
           "round gets an effect, and so does their average. Where the treatment changes over time, it "
           "names the period."),
    Option("baseline", ROUNDS, "the baseline round",
           "With `time`, the round before treatment, or a column that flags its rows, such as ABLFL. Each "
           "outcome's last value there becomes a covariate. If there is no such round, say none."),
    Option("dropout", CHOICE, "the assumption about drop-out",
           "With `time` and a numeric outcome: use the visits that people did attend, and assume this of the "
           "outcomes that are missing.", choices=_DROPOUT),
    Option("by_duration", TICK, "effects by duration",
           "In a stepped wedge, estimate the effect in each period since the switch, and their average.",
           False),
    Option("weights", COLUMN, "the survey weights", "The column with how many people each row stands for."),
)
_FOLLOW_UP = group(
    "Censoring, counts and compliance",
    Option("censored", PER_OUTCOME, "the column that marks censoring",
           "In place of `event`: the column with 0 for an event and 1 or more if censored, as CDISC's CNSR."),
    Option("start", PER_OUTCOME, "the column of starting dates",
           "If the outcome is a date: the column of the dates from which the days up to it are counted."),
    Option("horizon", NUMBER, "the horizon", "The time up to which the restricted mean counts."),
    Option("exposure", PER_OUTCOME, "a time at risk",
           "If the outcome is a count: the column with the time at risk. Rates are then compared."),
    Option("received", COLUMN, "the treatment received",
           "The column with 1 for those who took the treatment. This adds the effect on compliers."),
)
_TEST = group(
    "Subgroups, adjustment and the test",
    Option("subgroups", COLUMNS, "the subgroups",
           "Also estimate the effect within each value of these baseline columns, and test for interaction."),
    Option("moderators", COLUMNS, "the moderators",
           "Also estimate the slope of the effect in each of these baseline numbers."),
    Option("families", FAMILIES, "the families of outcomes",
           "Groups of the outcomes, within each of which the tests get sharpened q-values."),
    Option("reference", LABEL, "the reference arm",
           "The arm to compare the others with. Default: the first."),
    Option("contrasts", CONTRASTS, "the comparisons",
           "What to compare. Default: each arm with the reference, or a factorial trial's main effects and "
           "interactions.", choices={"": "the usual ones", "all-pairs": "every pair of arms"}),
    Option("covariates", NAMES, "the covariates", "Baseline columns to adjust for. Default: the design's."),
    Option("estimator", CHOICE, "the estimator",
           "How to adjust for covariates. In a small trial, a regression gives way to a simpler one.", "lin",
           _ESTIMATORS),
    Option("statistic", CHOICE, "the test statistic",
           "Use ranks if there are outliers.", "t", {"t": "the t statistic", "rank": "ranks"}),
    Option("alternative", CHOICE, "the sides of the test",
           "A one-sided test has a one-sided interval.", "two-sided", _SIDES),
    Option("null", NUMBER, "the effect to test against",
           "The effect to test against, such as a non-inferiority margin. Default: no effect."),
    Option("confidence", NUMBER, "the confidence level", "The level of the intervals.", 0.95),
)
ANALYZE = _OUTCOMES + _ROWS + _FOLLOW_UP + _TEST

# `estimate` has no design, so it is told these as well.
EXTERNAL = group(
    "A trial randomized elsewhere",
    Option("treatment", COLUMNS, "the column of arms", "The column of arms as randomized, or each factor's."),
    Option("id", COLUMN, "the id column", "With `time`, the column that says whose row it is."),
    Option("strata", COLUMNS, "the strata", "The blocks, sites or pairs within which units were randomized."),
    Option("cluster", COLUMNS, "the cluster column",
           "The column whose groups were assigned as a whole, to an arm or to a sequence of treatments."),
    Option("probability", COLUMN, "the column of chances",
           "With two arms, each row's chance of the arm that is not the reference."),
    *only(TRIAL, "categorical"),
)
