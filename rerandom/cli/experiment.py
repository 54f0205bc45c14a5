"""The options that describe an experiment and its design, declared once for all commands that take them."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rerandom.cli.common import names
from rerandom.cli.reading import GivenReading, reads_a_table
from rerandom.cli.shared_options import option, with_options_of
from rerandom.errors import InputError

if TYPE_CHECKING:
    from rerandom.experiment import Experiment
    from rerandom.workflow.randomizing import Build

Many = list[str] | None
Options = Callable[[], dict[str, Any]]
SizeOption = Annotated[
    int | None,
    option(
        "--size",
        "N",
        "How many allocations to list (not the sample size). Default: up to 10,000.",
        "The design",
    ),
]
EffortOption = Annotated[
    float | None, option("--effort", "X", "How long to search, as a multiple of the usual work.")
]
DEFAULT_METHOD = "genetic"
IN_ORDER_NAMES = ("sequential", "minimization", "permuted-blocks")
AT_ONCE_NAMES = (DEFAULT_METHOD, "rerandomization", "cube", "gram-schmidt", "matched-pairs", "complete")
_METHOD_HELP = (
    f"One of {', '.join(AT_ONCE_NAMES)}; or, taking the rows in order of arrival, "
    f"{', '.join(IN_ORDER_NAMES)}."
)
ArmsOption = Annotated[
    Many,
    option(
        "--arms",
        "A,B",
        "The arms' names, with the reference first. For unequal arms, add shares: control:1,drug:2 (or "
        "1/3, 50%).",
    ),
]
FactorsOption = Annotated[
    Many,
    option(
        "--factors",
        "A,B",
        "A factorial trial's treatments, each given or not. To name levels, write dose=none/low/high.",
    ),
]
MaxChanceOption = Annotated[
    float | None,
    option(
        "--max-chance",
        "X",
        "For sequential and minimization: the largest chance of the arm that improves the balance. "
        "Default: 0.9.",
    ),
]
BlockSizeOption = Annotated[
    int | None,
    option(
        "--block-size",
        "N",
        "For permuted-blocks: the units in a block. Default: twice the sum of the arms' ratio.",
    ),
]


@reads_a_table
def open_experiment(
    reading: GivenReading,
    table: Annotated[Path, typer.Argument(help="Baseline data: CSV, Excel, Stata, SPSS, SAS or Parquet.")],
    id: Annotated[
        str | None, option("--id", "COLUMN", "The column of ids. Default: the row numbers.", "The trial")
    ] = None,
    covariates: Annotated[
        Many, option("--covariates", "A,B", "The columns to balance. Default: every other usable column.")
    ] = None,
    strata: Annotated[Many, option("--strata", "A,B", "Stratify the randomization by these columns.")] = None,
    cluster: Annotated[
        str | None,
        option("--cluster", "COLUMN", "Assign the clusters that this column names, each as a whole."),
    ] = None,
    cluster_size: Annotated[
        str | None,
        option(
            "--cluster-size",
            "COLUMN",
            "If each row is a cluster, the column with its number of people. power and compare also "
            "take one number for all.",
        ),
    ] = None,
    arms: ArmsOption = None,
    factors: FactorsOption = None,
    probability: Annotated[
        str | None, option("--probability", "COLUMN", "The column with each unit's chance of the second arm.")
    ] = None,
    categorical: Annotated[
        Many, option("--categorical", "A,B", "Columns whose numbers are codes for categories.")
    ] = None,
    weights: Annotated[
        Many,
        option(
            "--weights",
            "A:4",
            "How much a covariate matters, as in age:4. The others have a weight of 1.",
            "What to balance most",
        ),
    ] = None,
    limits: Annotated[
        Many,
        option(
            "--limits",
            "A:0.5",
            "The largest difference allowed between two arms' means, in the covariate's units.",
        ),
    ] = None,
    squares: Annotated[
        Many,
        option(
            "--squares",
            "A,B",
            "Balance these covariates' spreads as well as their means. Name them, or write all.",
        ),
    ] = None,
    interactions: Annotated[
        Many,
        option(
            "--interactions",
            "A:B",
            "Also balance the products of these pairs of covariates. Name them, or write all.",
        ),
    ] = None,
) -> "Experiment":
    from rerandom.experiment import Experiment

    given: dict[str, Any] = {"arms": named} if (named := arms_of(arms)) else {}
    return Experiment(
        table,
        id=id,
        covariates=names(covariates),
        strata=names(strata),
        cluster=cluster,
        cluster_size=cluster_size,
        factors=factors_of(factors),
        probability=probability,
        categorical=names(categorical),
        weights=amounts_of(weights, "--weights"),
        limits=amounts_of(limits, "--limits"),
        squares=squares == ["all"] or names(squares) or False,
        interactions=interactions == ["all"]
        or [_pair(each, "--interactions") for each in names(interactions) or []],
        **given,
        **reading(),
    )


def rival_options(
    acceptance: Annotated[
        Many,
        option(
            "--acceptance",
            "RATE",
            "For rerandomization: the share of allocations to accept, or one share for each tier. Default: "
            "0.001.",
            "Other methods",
        ),
    ] = None,
    threshold: Annotated[
        Many,
        option(
            "--threshold",
            "M",
            "For rerandomization: the largest Mahalanobis distance to accept, or one for each tier.",
        ),
    ] = None,
    tier: Annotated[
        Many,
        option(
            "--tier",
            "A,B",
            "For rerandomization: a group of covariates with a threshold of its own. Repeat it for each "
            "group, the most important first.",
        ),
    ] = None,
    robustness: Annotated[
        float | None,
        option(
            "--robustness",
            "X",
            "For gram-schmidt: from near 0 (most balanced) to 1 (ignores the covariates). Default: 0.5.",
        ),
    ] = None,
    max_chance: MaxChanceOption = None,
    block_size: BlockSizeOption = None,
) -> dict[str, Any]:
    return {
        "acceptance": numbers(acceptance, "--acceptance"),
        "threshold": numbers(threshold, "--threshold"),
        "tiers": [names([each]) for each in tier] if tier else None,
        "robustness": robustness,
        "max_chance": max_chance,
        "block_size": block_size,
    }


@with_options_of(rival_options, "rivals")
def design_options(
    rivals: Options,
    size: SizeOption = None,
    bounded: Annotated[
        bool | None,
        typer.Option(
            "--bounded/--unbounded",
            help="Whether the design must pass the checks of its randomness. Default: it must, unless "
            "--size is given.",
        ),
    ] = None,
    method: Annotated[str, option("--method", "NAME", _METHOD_HELP)] = DEFAULT_METHOD,
    effort: EffortOption = None,
) -> dict[str, Any]:
    return {"size": size, "bounded": bounded, "method": method, "effort": effort, **rivals()}


def builder(experiment: Callable[[], "Experiment"], options: Options) -> "Build":
    return lambda seed: experiment().design(seed=seed, **options())


def numbers(entries: Many, flag: str) -> list[float] | None:
    try:
        return [float(entry) for entry in names(entries) or []] or None
    except ValueError:
        raise InputError(
            f"{flag} takes numbers, with commas between, not {','.join(entries or [])!r}."
        ) from None


def _pair(entry: str, flag: str) -> tuple[str, str]:
    cut = max(entry.rfind(":"), entry.rfind("="))
    if cut < 0:
        raise InputError(f"Each entry of {flag} needs two parts with a colon between, but one is {entry!r}.")
    return entry[:cut].strip(), entry[cut + 1 :].strip()


def _by_name(entries: list[str] | None, flag: str) -> dict[str, str]:
    found = {}
    for name, value in (_pair(entry, flag) for entry in names(entries) or []):
        if name in found:
            raise InputError(f"{flag} names {name!r} twice. Keep one.")
        found[name] = value
    return found


def arms_of(entries: Many) -> Any:
    listed = names(entries)
    with_shares = any(mark in name for name in listed or [] for mark in ":=")
    return _by_name(entries, "--arms") if with_shares else listed or None


def factors_of(entries: Many) -> dict[str, list[str]] | None:
    spelt = [entry if "=" in entry or ":" in entry else f"{entry}=no/yes" for entry in names(entries) or []]
    return {name: levels.split("/") for name, levels in _by_name(spelt, "--factors").items()} or None


def amounts_of(entries: list[str] | None, flag: str) -> dict[str, float]:
    amounts = {}
    for name, amount in _by_name(entries, flag).items():
        try:
            amounts[name] = float(amount)
        except ValueError:
            raise InputError(f"{flag} gives {name!r} the value {amount!r}. Give a number.") from None
    return amounts
