"""The options of a comparison of methods, and of a simulation of power."""

from rerandom.options.analysis import ANALYZE
from rerandom.options.design import AT_ONCE, DESIGN, IN_ORDER
from rerandom.options.kinds import COLUMN, FILE, LABEL, NAMES, NUMBER, NUMBERS, PEOPLE, WHOLE
from rerandom.options.option import Option, group, only, without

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
    Option("icc", NUMBER, "the ICC", "With `r2`: the intracluster correlation of what the covariates leave."),
    Option("risk", NUMBER, "the risk without treatment",
           "For a yes-or-no outcome: its chance without treatment. `r2` is then 0 unless it is given."),
    Option("cluster_size", PEOPLE, "the cluster size",
           "The number of people to be measured in each cluster, or the column that holds it."),
)
POWER = group(
    "The power",
    Option("effect", NUMBERS, "the effect",
           "The effects to try, in the outcome's units or as differences in risk. Default: a whole curve."),
    Option("sd", NUMBER, "the standard deviation",
           "With `r2`: the outcome's standard deviation. Default: 1."),
    Option("alpha", NUMBER, "the significance level", "The significance level.", 0.05),
    Option("target", NUMBER, "the power to aim for",
           "The power that the minimum detectable effect has.", 0.8),
    Option("arm", LABEL, "the arm", "The arm to compare with the reference arm. Default: the second."),
    *only(ANALYZE, "alternative", "estimator"),
    Option("simulations", WHOLE, "the number of simulations", "How many trials to simulate.", 1000),
)
