"""Runs a command line through the real entry point, in this process, so that nothing is imported twice."""

import contextlib
import io
import shlex
from typing import NamedTuple
from unittest import mock

from rerandom.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str


def run(line):
    out, err = io.StringIO(), io.StringIO()
    arguments = mock.patch("sys.argv", ["rerandom", *shlex.split(line, comments=True)])
    with arguments, contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main()
        except SystemExit as ending:
            return Result(ending.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")
