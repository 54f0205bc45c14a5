"""Run the tutorials, and rewrite the output and the plots that they show.

    python -m tutorials.refresh [PAGE ...]

A page's ```python blocks, and the `rerandom ...` lines of its ```sh blocks, run in order, in one namespace
and one empty folder. What a block prints goes in an ```output block below it. A command that is meant to
fail ends with a comment such as `# exits with 1`. What a command sends to a file with `>` is not shown.
A picture linked as images/NAME.png is the NAME.png that
the page saved. The tests run the tutorials and the manual through `run_page`, and rewrite nothing.
"""

import contextlib
import io
import re
import shlex
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import matplotlib.pyplot as plt
from PIL import Image

from rerandom import RerandomWarning, cli

TUTORIALS = sorted(page for page in Path(__file__).parent.glob("*.md") if page.name != "README.md")
BLOCK = re.compile(
    r"(?P<source>^```(?P<language>python|sh)\n(?P<code>.*?)^```\n)(?:\n```output\n.*?^```\n)?",
    re.DOTALL | re.MULTILINE,
)
PICTURE = re.compile(r"\]\(images/([^)]+)\)")


class Result(NamedTuple):
    status: int
    out: str
    err: str


class Session(NamedTuple):
    text: str  # the page, with fresh output
    variables: dict[str, Any]
    commands: list[Result]


def run(line: str) -> Result:
    """Run a command line through the real entry point, in this process, so that nothing is imported twice."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8") for _ in range(2))  # some commands write bytes
    arguments = mock.patch("sys.argv", ["rerandom", *shlex.split(line, comments=True)])
    cli.common.shown_notices.clear()  # as in a new process
    with arguments, contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            cli.main()
        except SystemExit as ending:
            out.seek(0)
            err.seek(0)
            return Result(int(ending.code or 0), out.read(), err.read())
    raise AssertionError("the command did not exit")


def run_page(page: Path, folder: Path) -> Session:
    """Run a page's examples in `folder`. Raise if one fails, or a command does not exit as the page says."""
    variables: dict[str, Any] = {}
    commands: list[Result] = []

    def with_output(block: re.Match[str]) -> str:
        if block["language"] == "python":
            lines_above = block.string.count("\n", 0, block.start("code"))  # for the line in a traceback
            printed = _run_python("\n" * lines_above + block["code"], page, variables)
        else:
            results, printed = _run_commands(block["code"])
            commands.extend(results)
        printed = "\n".join(line.rstrip() for line in printed.splitlines()).strip("\n")
        return block["source"] + (f"\n```output\n{printed}\n```\n" if printed else "")

    page = page.resolve()
    with contextlib.chdir(folder):
        return Session(BLOCK.sub(with_output, page.read_text("utf-8")), variables, commands)


def _run_python(code: str, page: Path, variables: dict[str, Any]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("always", RerandomWarning)
        # Python's own format would show this machine's paths.
        warnings.showwarning = lambda message, category, *_: print(f"{category.__name__}: {message}")
        try:
            exec(compile(code, page, "exec"), variables)
        finally:
            plt.close("all")
    return printed.getvalue()


def _run_commands(code: str) -> tuple[list[Result], str]:
    """Each command's result, and what a terminal would show of them."""
    results, shown = [], ""
    for line in code.replace("\\\n", " ").splitlines():
        if line.startswith("rerandom "):
            command, redirected, _ = line.removeprefix("rerandom ").partition(" > ")
            result = run(command)
            promise = re.search(r"# exits with (\d)$", line)
            if result.status != (int(promise[1]) if promise else 0):
                raise AssertionError(f"{line}\nexited with {result.status}\n{result.err}")
            results.append(result)
            shown += ("" if redirected else result.out) + result.err
    return results, shown


def refresh(page: Path) -> None:
    """Rewrite a page's output blocks and pictures. If an example fails, nothing is written."""
    with tempfile.TemporaryDirectory() as scratch:
        text = run_page(page, Path(scratch)).text
        for name in PICTURE.findall(text):
            with Image.open(Path(scratch, name)) as picture:
                small = picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
            small.save(page.parent / "images" / name, optimize=True)
    page.write_text(text, "utf-8", newline="\n")


def main() -> None:
    plt.switch_backend("Agg")
    for page in [Path(name) for name in sys.argv[1:]] or TUTORIALS:
        refresh(page)
        print(f"Refreshed {page.name}")


if __name__ == "__main__":
    main()
