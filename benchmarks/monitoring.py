"""The size of a monitored trial, the coverage of its interval, and the time that a look takes.

    python -m benchmarks.monitoring size 200      # allocations; each is run through every look
    python -m benchmarks.monitoring coverage 200
    python -m benchmarks.monitoring speed

The trials are simulated. Their lists grow between the looks, as a real enrolment's does.
"""

import shutil
import sys
import tempfile
import time
import warnings
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from rerandom import Allocation, Design, Enrolment
from rerandom.analysis.monitoring import looks
from rerandom.model.protocol import Logged

CASES = {
    "drift": "",
    "2:1": "arms = { control = 1, treatment = 2 }",
    "minimization": 'method = "minimization"',
    "rare events, 2:1": "arms = { control = 1, treatment = 2 }",
    "staggered survival": "",
}


class Remembered:
    """A log in memory, so that each allocation can be the real one in turn."""

    def __init__(self, protocol):
        self.protocol, self.entries = protocol, ()

    def logged(self, *actions):
        return self.entries

    def append(self, events, operator):
        self.entries += tuple(Logged(0, "", operator, each.action, None, each.details) for each in events)


def started(folder, case, n, list_size, confidence=0.95):
    """It spends as Pocock does, so that even a short list can cross at every look."""
    event, events = (', event = "e"', f"events = {n // 2}") if case == "staggered survival" else ("", "")
    (folder / "plan.toml").write_text(
        f'id = "id"\ncovariates = ["x", "sex"]\nsample_size = {n}\nlist_size = {list_size}\n{CASES[case]}\n'
        f'analyses.primary = {{ outcome = "y", confidence = {confidence}{event} }}\n'
        f'[monitoring]\nlooks = [0.4, 0.7]\nspending = "pocock"\n{events}'
    )
    rng = np.random.default_rng(1)
    people = pd.DataFrame({"id": range(n), "x": rng.integers(0, 4, n), "sex": rng.choice(["f", "m"], n)})
    return Enrolment.start(folder / "trial", protocol=folder / "plan.toml", seed="s" * 20), people


def outcomes(case, people, rng, shift, progress):
    """As they stand once this share of the trial's time has passed. Later arrivals fare differently."""
    n, table = len(people), people[["id"]]
    arrival = np.arange(n) / n
    y = (0.5 * people["x"] + 2 * arrival + rng.exponential(size=n)).to_numpy() + shift
    if case == "staggered survival":
        lives, followed = rng.exponential(size=n) * np.exp(shift) * y.clip(0.5) / 4, 1.2 * progress - arrival
        return table.assign(y=np.minimum(lives, followed), e=1 * (lives < followed))[arrival < progress]
    return table.assign(y=1 * (y > 4) if case.startswith("rare") else y)[
        arrival < progress - 0.1 * (progress < 1)
    ]


def every_allocation(case, list_size, n=150, effect=0.0, **plan):
    """For each allocation: the look at which it stopped, whether it crossed, and its final result."""
    with tempfile.TemporaryDirectory() as folder:
        (enrolment, people), draws = started(Path(folder), case, n, list_size, **plan), {}
        for progress in (0.5, 0.8, 1.0):
            for person in people[len(enrolment) : round(progress * n)].to_dict("records"):
                enrolment.assign(person, confirm=True)
            draws[progress] = replace(enrolment.allocation._draw, folder=None)
    found, whole = [], draws[1.0]
    for position in range(len(whole.plan.allocations)):
        log = Remembered(whole.protocol)
        treated = replace(whole, position=position).row_arms[whole.plan.trial.table_order]
        for progress, draw in draws.items():
            rng = np.random.default_rng(position if effect else 0)
            table, draw = (
                outcomes(case, people, rng, effect * treated, progress),
                replace(draw, position=position),
            )
            with mock.patch.object(looks, "open_log", lambda root, writes, log=log: nullcontext(log)):
                options = {"adverse_events": None, "reading": {}, "run": 1, "operator": ""}
                look = looks.take_look(draw, Path(), table, final=progress == 1, **options).looks[-1]
            if look.crossed:
                break
        result = Allocation(Design(draw.plan), replace(draw, log=log.entries)).analyze(table).to_frame()
        found.append(
            {"look": len(log.entries), "crossed": look.crossed, "spent": look.alpha_spent, **result.iloc[0]}
        )
    return pd.DataFrame(found)


def speed(folder):
    enrolment, people = started(folder, "drift", 1000, 10_000)
    enrolment.assign(people[:500], confirm=True)
    table, times = outcomes("drift", people, np.random.default_rng(0), 0, 1)[:500], []
    for turn in range(6):
        copy = Enrolment(shutil.copytree(folder / "trial", folder / f"copy{turn}"))
        start = time.perf_counter()
        copy.allocation.analyze(table)
        middle = time.perf_counter()
        copy.interim(table)
        times.append((middle - start, time.perf_counter() - middle))
    ordinary, look = np.median(times[1:], axis=0)
    print(f"500 people: an analysis {ordinary:.2f} s, a look {look:.2f} s, ratio {look / ordinary:.2f}")


def main(task, list_size=200):
    warnings.simplefilter("ignore")
    if task == "speed":
        with tempfile.TemporaryDirectory() as folder:
            speed(Path(folder))
    for case in CASES if task == "size" else ():
        found = every_allocation(case, int(list_size))
        by_look = [int(found["crossed"][found["look"] <= look].sum()) for look in (1, 2, 3)]
        rejected = (found["p_value"] <= 0.05).sum()
        allowed = (len(found) * found.groupby("look")["spent"].first()).round(1).tolist()
        print(f"{case}: {by_look} of {len(found)} crossed by each look, of {allowed} allowed", end="; ")
        print(f"p ≤ 0.05 in {rejected}", flush=True)
    for case in ("drift", "2:1") if task == "coverage" else ():
        found = every_allocation(case, int(list_size), effect=0.5)
        covered, early = (found["ci_low"] <= 0.5) & (found["ci_high"] >= 0.5), found["look"] < 3
        print(
            f"{case}: coverage {covered.mean():.3f}; {early.mean():.0%} stopped early, with a mean estimate "
            f"of {found['estimate'][early].mean():.2f}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
