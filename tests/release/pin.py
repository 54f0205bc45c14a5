"""Write a release's fixtures: `python -m tests.release.pin COMMIT`, run against that release's source.

Check the commit out, and copy this folder into it. A new release needs a function in `RELEASES`, which
writes down what it added. Never run it on later code to make a test pass: the fixtures stand for what users
already have.
"""

import contextlib
import json
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import rerandom
from tests.release import enrolments, surface, trials


def write(release, name, content):
    text = json.dumps(content, indent=1, ensure_ascii=False)
    text = re.sub(r"\n {4,}|\n {3}(?=[]}])", " ", text)  # a line for each column or argument
    (release / f"{name}.json").write_text(text + "\n", encoding="utf-8")


def pin_trials():
    for folder in ("tables", "saved", "folders"):
        (trials.RELEASE / folder).mkdir(parents=True)

    for name, frame in trials.simulate().items():
        frame.to_csv(trials.table(name), index=False, lineterminator="\n")
    for name in trials.TRIALS:
        trials.build(name).draw(trials.DRAW_SEED).save(trials.saved_path(name))
    trials.build("plain").save(trials.saved_path("design-alone"))
    with contextlib.chdir(trials.RELEASE / "folders"):
        for name in trials.FOLDERS:
            trials.write_folder(name, name)

    names = [*trials.TRIALS, "design-alone", *trials.FOLDERS]
    write(trials.RELEASE, "saved", {name: trials.describe_saved(name) for name in names})
    samplings = {name: trials.describe_sampling(name) for name in trials.SAMPLINGS}
    write(trials.RELEASE, "built", {"large": trials.build_large().fingerprint, "sampling": samplings})
    write(
        trials.RELEASE,
        "analyses",
        {name: trials.describe_result(trials.analyze(name)) for name in trials.ANALYSES},
    )
    write(
        trials.RELEASE,
        "estimates",
        {name: trials.describe_result(trials.estimate(name)) for name in trials.ESTIMATES},
    )
    write(
        trials.RELEASE,
        "commands",
        {"analyze": trials.columns(trials.analyze_folder(trials.saved_path("drawn")))},
    )
    write(
        trials.RELEASE,
        "planning",
        {name: trials.describe_result(run()) for name, run in trials.PLANNING.items()},
    )


def pin_enrolments():
    pinned = {}
    for name in enrolments.ENROLMENTS:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            enrolments.write(name, "trial")
            allocation = rerandom.load("trial")
            allocation.save("allocation.rerandom")
            shutil.make_archive(str(enrolments.RELEASE / "enrolments" / name), "zip")
            pinned[name] = {
                "record": enrolments.describe_record("trial"),
                "opened": enrolments.describe(allocation),
                "analysis": enrolments.analyze(allocation),
                "checksum": rerandom.load("allocation.rerandom").design.checksum,
                "later": enrolments.later_arms(name, "trial"),
            }
    write(enrolments.RELEASE, "enrolments", pinned)
    write(enrolments.RELEASE, "checksums", {name: trials.checksum(name) for name in trials.pinned("saved")})


RELEASES = {"726e1ac": pin_trials, "4f5c346": pin_enrolments}


def main(commit):
    release, package = Path(__file__).with_name(commit), Path(rerandom.__file__).parent
    if subprocess.run(["git", "diff", "--quiet", commit, "--", "."], cwd=package).returncode:
        sys.exit(f"The package is not as it was in {commit}.")
    if release.exists():
        sys.exit(f"{commit} is already pinned.")
    warnings.simplefilter("ignore", rerandom.RerandomWarning)
    RELEASES[commit]()
    write(release, "surface", {"python": surface.python_surface(), "commands": surface.command_surface()})


if __name__ == "__main__":
    main(*sys.argv[1:])
