"""The `power` command."""

from functools import partial
from typing import Annotated, Any

import typer

from rerandom.cli.common import SeedOption, print_data, show
from rerandom.cli.compare import (
    CsvOption,
    IccOption,
    OutcomeOption,
    PilotOption,
    R2Option,
    RiskOption,
    planned_cluster_size,
)
from rerandom.cli.experiment import DEFAULT_METHOD, Many, builder, design_options, numbers, open_experiment
from rerandom.cli.shared_options import option, with_options_of
from rerandom.errors import InputError
from rerandom.runtime.flags import flag_of


@with_options_of(design_options, "options")
@with_options_of(open_experiment, "experiment")
def power(
    experiment: partial,
    options: partial,
    seed: SeedOption = None,
    simulations: Annotated[int, typer.Option(metavar="N", help="How many trials to simulate.")] = 1000,
    csv: CsvOption = False,
    effect: Annotated[
        Many,
        option(
            "--effect",
            "A,B",
            "The effects to find the power for, in the outcome's units. Default: a whole curve.",
        ),
    ] = None,
    outcome: OutcomeOption = None,
    pilot: PilotOption = None,
    r2: R2Option = None,
    icc: IccOption = None,
    risk: RiskOption = None,
    sd: Annotated[
        float | None, option("--sd", "X", "With --r2: the outcome's standard deviation. Default: 1.")
    ] = None,
    alpha: Annotated[float, option("--alpha", "LEVEL", "The significance level.", "The test")] = 0.05,
    target: Annotated[
        float, option("--target", "POWER", "The power at which to find the minimum detectable effect.")
    ] = 0.8,
    arm: Annotated[
        str | None, option("--arm", "NAME", "The arm to compare with the reference arm. Default: the second.")
    ] = None,
    alternative: Annotated[str, option("--alternative", "SIDE", "two-sided, greater or less.")] = "two-sided",
    estimator: Annotated[
        str, option("--estimator", "NAME", "The estimator that you will use, as in rerandom analyze.")
    ] = "lin",
) -> None:
    """Find the power and the minimum detectable effect.

    TABLE may also be a trial's folder or a design file.

    Example:
        rerandom power patients.csv --id patient --r2 0.5 --sd 10 --effect 2,3
        rerandom power clinics.csv --id clinic --cluster-size 40 --icc 0.05 --risk 0.2
    """
    from rerandom.tables import Reading
    from rerandom.workflow import planning

    source = experiment.keywords["table"]
    asked: dict[str, Any] = {"outcome": outcome, "pilot": pilot, "r2": r2, "icc": icc, "sd": sd, "risk": risk}
    asked |= {"effect": numbers(effect, "--effect"), "alpha": alpha, "target": target, "arm": arm}
    asked |= {"alternative": alternative, "estimator": estimator, "simulations": simulations}
    saved = source.is_dir() or source.suffix == ".rerandom"
    asked["cluster_size"] = planned_cluster_size(experiment, designing=not saved)
    if saved:
        for name, value in (experiment.keywords | options.keywords).items():
            if name == "table" or value is None or (name, value) == ("method", DEFAULT_METHOD):
                continue
            if name not in Reading.__annotations__:  # the only file left to read is the pilot's
                raise InputError(
                    f"{source} holds a finished design, so {flag_of(name)} cannot apply. Leave it out."
                )
            asked[name] = value
        result = planning.power_of_saved(source, seed, **asked)
    else:
        result = planning.power_of_new(source, builder(experiment, options), seed, **asked)
    if csv:
        print_data(result.to_frame().to_csv(index=False, lineterminator="\n"))
    else:
        show(result)
