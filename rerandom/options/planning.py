"""The options of a comparison of methods, of a simulation of power, and of a sample size."""

from rerandom.options.analysis import ANALYZE
from rerandom.options.design import AT_ONCE, DESIGN, IN_ORDER
from rerandom.options.kinds import COLUMN, FILE, LABEL, NAMES, NUMBER, NUMBERS, PEOPLE, TICK, WHOLE
from rerandom.options.option import Option, group, only, without
from rerandom.options.protocol import MONITORING
from rerandom.options.trial import TRIAL

# fmt: off
METHODS = group(
    "The design",
    Option(
        "methods",
        NAMES,
        "the methods",
        f"The methods to compare. Default: {', '.join(AT_ONCE)}. You can also "
        f"name those that take the rows in order of arrival: {', '.join(IN_ORDER)}.",
    ),
) + without(DESIGN, "method", "bounded")
ASSUMED = group(
    "The assumed outcome",
    Option("outcome", COLUMN, "the outcome",
           "The column with a pilot outcome, such as last year's. It must not be a covariate."),
    Option("pilot", FILE, "the pilot",
           "The table with the ids and the pilot outcome. Default: the baseline table."),
    Option("r2", NUMBER, "the assumed R²",
           "In place of a pilot: the share of the outcome's variance that the covariates explain. The "
           "outcome is then linear in them, which hides what matching gains on a curved one."),
    Option("icc", NUMBER, "the ICC",
           "The intracluster correlation: that of the outcome itself if `icc_explained` is given, and "
           "otherwise of what the covariates leave."),
    Option("icc_explained", NUMBER, "the share of the ICC explained",
           "The share of the variance between clusters that the covariates explain. `r2` is then their "
           "share of the variance within clusters."),
    Option("risk", NUMBER, "the risk without treatment",
           "For a yes or no, or a time to an event: the chance of the event without treatment. `r2` is then "
           "0 unless it is given."),
    Option("cluster_size", PEOPLE, "the cluster size",
           "The number of people to be measured in each cluster, or the column that holds it."),
)
_PERIODS = (
    Option("cluster_autocorrelation", NUMBER, "the cluster autocorrelation",
           "The correlation between a cluster's true means in any two periods. Default: 1."),
    Option("person_autocorrelation", NUMBER, "the person autocorrelation",
           "If the same people are measured in every period: the correlation between one person's outcomes, "
           "apart from their cluster's part. Default: each period has different people."),
    Option("by_duration", TICK, "effects by duration",
           "In a stepped wedge, estimate the average of the effects by time since the switch.", False),
)
POWER = group(
    "The power",
    Option("effect", NUMBERS, "the effect",
           "The effects to try, in the outcome's units or as differences in risk. Default: a whole curve."),
    Option("hazard_ratio", NUMBERS, "the hazard ratio",
           "For a time to an event, in place of `effect`: the hazard ratios to try."),
    Option("sd", NUMBER, "the standard deviation",
           "With `r2`: the outcome's standard deviation. Default: 1."),
    Option("alpha", NUMBER, "the significance level", "The significance level.", 0.05),
    Option("target", NUMBER, "the power to aim for",
           "The power that the minimum detectable effect has.", 0.8),
    Option("arm", LABEL, "the arm", "The arm to compare with the reference arm. Default: the second."),
    *only(ANALYZE, "alternative", "estimator"),
    *_PERIODS,
    Option("simulations", WHOLE, "the number of simulations", "How many trials to simulate.", 1000),
)
SAMPLE_SIZE = group(
    "The effect and the outcome",
    Option("effect", NUMBER, "the effect",
           "The difference to detect, in the outcome's units or as a difference in risk, such as -0.1."),
    Option("sd", NUMBER, "the standard deviation", "For a measurement: its standard deviation. Default: 1."),
    Option("risk", NUMBER, "the risk without treatment",
           "For a yes or no, or a time to an event: the chance of the event during follow-up, such as 0.3."),
    Option("hazard_ratio", NUMBER, "the hazard ratio",
           "For a time to an event, in place of `effect`: the hazard ratio to detect."),
    Option("target", NUMBER, "the power to aim for", "The chance of detecting the effect.", 0.8),
) + group(
    "Arms, covariates and losses",
    Option("arms", only(TRIAL, "arms")[0].kind, "the arms", "The arms' names, the reference first."),
    Option("r2", NUMBER, "the assumed R²",
           "The share of the outcome's variance that baseline covariates explain; with clusters, of that "
           "within them. Default: 0."),
    Option("attrition", NUMBER, "the attrition", "The share of people who will have no outcome. Default: 0."),
    Option("take_up", NUMBER, "the take-up",
           "The share who take the treatment if assigned to it, less the share who take it if not. "
           "Default: 1."),
) + group(
    "The test, non-inferiority and interim looks",
    *only(POWER, "alpha"),
    only(ANALYZE, "alternative")[0]._replace(meaning="A one-sided test spends all of `alpha` on its side."),
    Option("null", NUMBER, "the effect to test against",
           "A non-inferiority margin, as a difference or a hazard ratio. The true effect is then none, "
           "unless it is given."),
    Option("looks", NUMBERS, "the looks", "The fractions of the information to look at, as in 0.5,0.75."),
    *only(MONITORING, "spending"),
) + group(
    "Clusters",
    Option("cluster_size", NUMBER, "the cluster size",
           "If clusters are randomized: the mean number of people measured in one, in each period."),
    Option("icc", NUMBER, "the ICC", "The outcome's intracluster correlation, before any adjustment."),
    Option("cluster_size_cv", NUMBER, "the variation in cluster size",
           "The standard deviation of the clusters' sizes, over their mean. Default: 0."),
    Option("icc_explained", NUMBER, "the share of the ICC explained",
           "The share of the variance between clusters that covariates explain. Default: `r2`."),
) + group(
    "A baseline period, a stepped wedge or a crossover",
    Option("baseline_period", TICK, "a baseline period",
           "The outcome is also measured in a period before any treatment.", False),
    *only(TRIAL, "steps", "schedule"),
    *_PERIODS,
)
