"""Draws in a process of its own, for the tests of races and kills: FOLDER_ROOT MODE [NUMBER]."""

import os
import sys
from pathlib import Path

from rerandom import InputError
from rerandom.record import design_file, folder
from tests.record.plans import plan_of


def race(root, number):
    """For each line of input, try at once to claim that name."""
    plans = {"assign": plan_of(seed=number), "draw": plan_of(), "save": plan_of(seed=number)}
    print("ready", flush=True)
    for line in sys.stdin:
        action, name = line.split()
        draw = plans[action].draw(str(number))
        try:
            if action == "save":
                design_file.save(root / name, draw)
            else:
                folder.write_draw(root / name, draw, {"report.html": lambda: f"report {number}"})
            print("won", flush=True)
        except InputError:
            print("refused", flush=True)


def die_at_each_step(root):
    """Leave one folder for each point at which a draw can be killed, with no cleaning up."""
    draw = plan_of().draw("first")
    for step in range(1000):
        if (child := os.fork()) == 0:
            interrupt(step, lambda: os._exit(9), setattr)
            folder.write_draw(root / str(step), draw, {"report.html": lambda: "report"})
            os._exit(0)
        if os.waitpid(child, 0)[1] == 0:
            return


def interrupt(step, fail, patch):
    """Call `fail` in place of the file system call with this number."""
    calls = iter(range(10**6))

    def counted(original):
        return lambda *arguments, **options: (
            fail() if next(calls) == step else original(*arguments, **options)
        )

    for name in ("open", "fsync", "replace", "unlink", "mkdir"):
        patch(os, name, counted(getattr(os, name)))


if __name__ == "__main__":
    race(Path(sys.argv[1]), int(sys.argv[3])) if sys.argv[2] == "race" else die_at_each_step(
        Path(sys.argv[1])
    )
