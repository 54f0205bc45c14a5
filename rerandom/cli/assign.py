"""The commands that randomize a trial: `design`, `draw`, and `assign`, which does both."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rerandom.cli.common import TrialFolder, agrees, can_ask, say, show, shown_notices
from rerandom.cli.flags import Given, takes
from rerandom.errors import marked
from rerandom.options.design import DESIGN, SEED
from rerandom.options.reading import READING
from rerandom.options.trial import TRIAL

if TYPE_CHECKING:
    from rerandom.workflow.randomizing import Build, Recorded

BaselineTable = Annotated[
    Path, typer.Argument(help="Baseline data: CSV, Excel, Stata, SPSS, SAS or Parquet.")
]
OutOption = Annotated[Path, typer.Option("--out", metavar="FOLDER", help="Where to keep the trial's record.")]
ReplaceOption = Annotated[
    bool, typer.Option("--replace", help="Discard a design in the folder that has not been drawn.")
]
YesOption = Annotated[
    bool,
    typer.Option("--yes", help="Draw without asking, despite a failed check or a doubt about the table."),
]


@takes(trial=TRIAL + READING, options=DESIGN + SEED)
def assign(
    table: BaselineTable,
    out: OutOption = Path("trial"),
    replace: ReplaceOption = False,
    yes: YesOption = False,
    *,
    trial: Given,
    options: Given,
) -> None:
    """Build the design and draw the allocation, in one step.

    Example:
        rerandom assign patients.csv --id patient --covariates age,sex --strata site --out trial
    """
    from rerandom.workflow import randomizing

    seed, confirm = options.pop("seed", None), partial(_go_on, yes=yes)
    show_draw(randomizing.assign(out, builder(table, trial, options), seed, confirm, replace=replace))


@takes(trial=TRIAL + READING, options=DESIGN + SEED)
def design(
    table: BaselineTable,
    out: OutOption = Path("trial"),
    replace: ReplaceOption = False,
    *,
    trial: Given,
    options: Given,
) -> None:
    """Build and check the design alone. Register its checksum, then draw.

    Example:
        rerandom design patients.csv --id patient --covariates age,sex --strata site --out trial
    """
    from rerandom.workflow import randomizing

    seed = options.pop("seed", None)
    for result in randomizing.design(out, builder(table, trial, options), seed, replace=replace):
        show(result)
    say(f"\nThe design is in {out}, and its report in {out / randomizing.DESIGN_REPORT}.")
    say(f"Register its checksum with someone outside the trial, and then draw: rerandom draw {out}")


@takes(options=SEED)
def draw(folder: TrialFolder, yes: YesOption = False, *, options: Given) -> None:
    """Draw the allocation from a folder's design, once.

    Example:
        rerandom draw trial --seed 2026
    """
    from rerandom.workflow import randomizing

    show_draw(randomizing.draw(folder, options.get("seed"), partial(_go_on, yes=yes)))


def builder(table: Path, trial: Given, options: Given) -> "Build":
    from rerandom.experiment import Experiment

    return lambda seed: Experiment(table, **trial).design(seed=seed, **options)


def _go_on(concerns: Sequence[str], yes: bool) -> bool:
    """A person at a terminal decides. A script is warned, and draws."""
    for concern in concerns:
        say(f"WARNING, before the draw: {marked(concern)}", err=True)
    shown_notices.update(concerns)
    return yes or not can_ask() or agrees("A trial is drawn only once. Draw all the same?")


def show_draw(recorded: "Recorded") -> None:
    show(recorded.allocation)
    report = f", and its report in {recorded.report}" if recorded.report else ""
    say(f"\nThe allocation is in {recorded.file}{report}.")
