"""`rerandom demo`: the whole job on a simulated trial."""

from pathlib import Path
from typing import Annotated

import typer

from rerandom.cli.assign import show_draw
from rerandom.cli.common import say, show
from rerandom.cli.reports import hand_over
from rerandom.errors import InputError


def demo(
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FOLDER", help="A new folder. Default: demo.")
    ] = None,
    clusters: Annotated[
        bool, typer.Option("--clusters", help="Assign villages, and survey their households afterwards.")
    ] = False,
) -> None:
    """Assign and analyse a simulated trial. Its files stay, to try the other commands on.

    Example:
        rerandom demo --out practice
        rerandom demo --clusters --out field
    """
    import numpy as np

    from rerandom.experiment import Experiment
    from rerandom.record.reports import free_names
    from rerandom.runtime.compiled import compiling_aside
    from rerandom.workflow import analysing, example, randomizing

    folder = out or free_names(Path("demo"))[0]
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is in use. Give --out a new or empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    case, seed = example.VILLAGE_TRIAL if clusters else example.PATIENT_TRIAL, example.SEED
    baseline_file, outcomes_file = (folder / f"{name}.csv" for name in (case.units, case.measured))
    trial, rng = folder / "trial", np.random.default_rng(seed)
    baseline = case.baseline(rng)
    baseline.to_csv(baseline_file, index=False)
    (protocol := folder / "protocol.toml").write_text(example.protocol_text(case, baseline), "utf-8")

    _narrate(
        f"{len(baseline)} simulated {case.units} are in {baseline_file}. Assigning them:",
        f"rerandom assign {baseline_file} --id {case.id} --strata {case.strata} --seed {seed} --out {trial}",
    )
    experiment = Experiment(baseline_file, id=case.id, strata=case.strata)
    with compiling_aside(example.REHEARSAL):
        recorded = randomizing.assign(trial, lambda seed: experiment.design(seed=seed), str(seed))
    show_draw(recorded)

    treated = (recorded.allocation.to_frame()["arm"] == "treatment").to_numpy()
    case.outcomes(baseline, treated, rng).to_csv(outcomes_file, index=False)
    cluster = case.id if clusters else None
    flag = f" --cluster {cluster}" if clusters else ""
    _narrate(
        f"\nSimulated outcomes, with a true effect of {case.effect:g} on {case.outcome}, "
        f"are in {outcomes_file}:",
        f"rerandom analyze {trial} {outcomes_file} --outcome {case.outcome}{flag}",
    )
    analysis = recorded.allocation.analyze(outcomes_file, outcome=case.outcome, cluster=cluster)
    show(analysis)
    hand_over(analysis, None, lambda: analysing.add_analysis_report(trial, analysis))
    say(f"To fix all this beforehand, write a protocol file like {protocol}.")


def _narrate(sentence: str, command: str) -> None:
    say(sentence)
    say(f"$ {command}\n", bold=True)
