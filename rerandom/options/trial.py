"""The options that say who is to be assigned, to what, and what to balance."""

from rerandom.options.kinds import (
    AMOUNTS,
    ARMS,
    COLUMN,
    COLUMNS,
    FACTORS,
    PAIRS_OR_ALL,
    SCHEDULE,
    SOME_OR_ALL,
    STEPS,
)
from rerandom.options.option import Option, group
from rerandom.options.protocol import PROTOCOL

# fmt: off
TRIAL = PROTOCOL + group(
    "The trial",
    Option("id", COLUMN, "the id column",
           "The column of ids. Default: a file's row numbers, or a DataFrame's index."),
    Option("covariates", COLUMNS, "the covariates",
           "The columns to balance. Default: all other usable ones."),
    Option("strata", COLUMNS, "the strata",
           "Stratify by these columns. Each stratum gets the floor or ceiling of its share of each arm."),
    Option("cluster", COLUMN, "the cluster column",
           "Assign the clusters that this column names, each as a whole."),
    Option("cluster_size", COLUMN, "the cluster size",
           "If each row is a cluster, the column with its number of people. It becomes a covariate, and the "
           "design then matches the arms' numbers of people, and their people's means."),
    Option("arms", ARMS, "the arms", "The arms' names, the reference first. Default: control and treatment."),
    Option("factors", FACTORS, "the factors",
           "In place of `arms`, a factorial trial's treatments, each given or not. Every combination is an "
           "arm."),
    Option("within", COLUMNS._replace(control="text"), "the factors within clusters",
           "Those of the `factors` that are assigned to the rows inside each `cluster`. The others go to "
           "whole clusters."),
    Option("steps", STEPS, "the steps of a stepped wedge",
           "A stepped wedge with this many steps. All start untreated, and those at step 1 switch in period "
           "2. For uneven steps, list how many switch at each. `arms` may name the two treatments."),
    Option("schedule", SCHEDULE, "the schedule",
           "Any other sequences over periods, such as the crossover AB=A/B,BA=B/A. A dash is a period that "
           "is left out of the analysis. `arms` may give the sequences' shares."),
    Option("probability", COLUMN, "the column of chances",
           "With two arms, each unit's chance of the second."),
    Option("categorical", COLUMNS, "a categorical covariate", "Columns of numbers that code categories."),
) + group(
    "What to balance most",
    Option("weights", AMOUNTS, "the weights",
           "How much a covariate matters: 1 is usual, and 0 is not at all."),
    Option("limits", AMOUNTS, "the limits",
           "The largest difference allowed between any two arms' means, in the covariate's units. For a "
           "categorical covariate it is a proportion, and applies to every level."),
    Option("squares", SOME_OR_ALL, "the squares",
           "Balance the spreads of these numeric covariates as well as their means.", False),
    Option("interactions", PAIRS_OR_ALL, "the interactions",
           "Also balance the products of these pairs of covariates.", False),
)
