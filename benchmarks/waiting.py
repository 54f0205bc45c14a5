"""How long a user waits, from the command's start to its end, in one checkout or in several side by side.

    python -m benchmarks.waiting [CHECKOUT ...]

Every step is a new process, and the checkouts take turns. Each starts with an empty cache of compiled code.
Times are wall times, and those of the short commands are the median of seven. `power` and the large
analysis are timed inside their process, after a small call of the same kind, on simulated normal data, and
are the median of three.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from benchmarks.common import print_table, timed

SET_UP = """
import time, numpy as np, pandas as pd, rerandom
rng = np.random.default_rng(0)
def design(n, p, **options):
    table = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    return rerandom.Experiment(table).design(seed=1, **options)
def seconds(work, *arguments, **options):
    start = time.perf_counter(); work(*arguments, **options); return time.perf_counter() - start
def analysis(n, size):
    drawn = design(n, 20, size=size, method="complete").draw(1)
    return seconds(drawn.analyze, drawn.to_frame().assign(y=rng.normal(size=n)), outcome="y")
"""
CALLS = {
    "the default design at 500 × 10": "design(100, 10); print(seconds(design, 500, 10))",
    "`power`, 1,000 simulations at 300 × 10": "found = design(300, 10); found.power(r2=0.5, simulations=20)\n"
    "print(seconds(found.power, r2=0.5, seed=1))",
    "the analysis of 500 × 20": "analysis(500, 50); print(analysis(500, 10_000))",
    "the analysis of 10,000 × 20": "analysis(10_000, 50); print(analysis(10_000, 2_000))",
    "the analysis of 100,000 × 20": "analysis(10_000, 50); print(analysis(100_000, 2_000))",
}
COMMANDS = {
    "`assign` on the demo's table, with its report": "assign demo/patients.csv --id patient --strata site "
    "--seed 1 --out trial{turn}",
    "`analyze` on it, with its report": "analyze demo/trial demo/outcomes.csv --outcome score",
    "`--help`": "--help",
}
LIBRARIES = (
    "import gc; gc.disable(); import jinja2, joblib, numba, pandas, typer, matplotlib.figure, "
    "scipy.sparse.linalg, scipy.special; gc.freeze()"
)


def python(checkout: Path, folder: Path, *arguments: str) -> tuple[str, float]:
    """What the process printed, and its seconds."""
    own = {
        "PYTHONPATH": str(checkout),
        "NUMBA_CACHE_DIR": str(folder / "cache"),
        "PYTHONDONTWRITEBYTECODE": "",
    }
    options = {"cwd": folder, "env": os.environ | own, "check": True, "capture_output": True, "text": True}
    return timed(lambda: subprocess.run([sys.executable, *arguments], **options).stdout)


def main() -> None:
    checkouts = [Path(name).resolve() for name in sys.argv[1:] or ["."]]
    seconds: dict[str, dict[Path, list[float]]] = defaultdict(lambda: defaultdict(list))
    with tempfile.TemporaryDirectory() as scratch:
        folders = {checkout: Path(tempfile.mkdtemp(dir=scratch)) for checkout in checkouts}
        for checkout, folder in folders.items():
            python(checkout, folder, "-m", "compileall", "-q", str(checkout / "rerandom"))  # as pip does
            took = python(checkout, folder, "-m", "rerandom", "demo")[1]
            seconds["the first `rerandom demo`, compiling"][checkout].append(took)
        for turn in range(7):
            for name, command in COMMANDS.items():
                for checkout, folder in folders.items():
                    words = command.format(turn=turn).split()
                    seconds[name][checkout].append(python(checkout, folder, "-m", "rerandom", *words)[1])
            for checkout, folder in folders.items():
                took = python(checkout, folder, "-c", LIBRARIES)[1]
                seconds["importing the libraries that a report needs"][checkout].append(took)
        for name, call in [*CALLS.items()] * 3:
            for checkout, folder in folders.items():
                seconds[name][checkout].append(float(python(checkout, folder, "-c", SET_UP + call)[0]))
    rows = ((name, *map(statistics.median, times.values())) for name, times in seconds.items())
    print_table(["seconds", *(checkout.name for checkout in checkouts)], rows)


if __name__ == "__main__":
    main()
