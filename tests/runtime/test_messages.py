"""No message in the source speaks Python on the command line, in the page or in a report."""

import ast
import re
from pathlib import Path

import pytest
import typer.main

import rerandom
from rerandom.cli import app
from rerandom.cli.command import flags_of
from rerandom.runtime.flags import IN_WORDS, in_words, with_flags
from rerandom.tables.options import option
from rerandom.web.wording import for_the_page

PACKAGE = Path(rerandom.__file__).parent
FLAGS = set().union(*map(flags_of, typer.main.get_command(app).commands.values()))
PYTHON = re.compile(
    r"\w=|`\w+`|\b(?:True|False|None)\b|[{\[]['(\[]|\w\(\w*\)|\b[a-z]+_[a-z_]+\b|\b[A-Z]\w+\.[a-z]+|--\w"
)
# Front ends, text that is no message, and functions that only Python calls.
OTHER_FILES = ("cli/", "web/", "report/", "runtime/", "workflow/example", "record/enrolment/database")
OTHER_FILES += ("options/", "plots.py", "planning/sizes", "sampling/_inputs", "sampling/_blocks")
IN_NO_REPORT = ("record/", "sampling/", "planning/power/", "model/factors", "enrolment/review")
OTHER_MESSAGES = (
    # about an argument of a wrong Python type, or about a DataFrame
    "must map",
    "must be True",
    "must list groups",
    "a list of them",
    "DataFrame",
    "reset_index",
    "skiprows",
    "as `treatment`",
    # the names of other things
    "the table `cache`",
    "pip install",
    "ritest reps",
    "baseline_arm_1",
    "(?:",
)


def text_of(node):
    """A string as it might be filled in."""
    if isinstance(node, ast.Constant):
        return node.value
    text = ""
    for part in node.values:
        if isinstance(part, ast.Constant):
            text += part.value
        elif isinstance(call := part.value, ast.Call) and getattr(call.func, "id", "") == "option":
            text += option(call.args[0].value, "x")
        else:
            text += "'x'" if part.conversion == ord("r") else "size" if text.endswith("`") else "7"
    return text


def messages_in(node, raised=False):
    """Each string of several words, and whether it stands in a raise statement."""
    if isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str)):
        if re.search(r"[A-Za-z] [a-z`]", text := text_of(node)):
            yield text, raised
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):  # a docstring
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.Name | ast.expr_context):  # most nodes, and they hold no text
                yield from messages_in(child, raised or isinstance(node, ast.Raise))


@pytest.fixture(scope="module")
def messages():
    return [
        (name, text, raised)
        for path in PACKAGE.rglob("*.py")
        if not (name := path.relative_to(PACKAGE).as_posix()).startswith(OTHER_FILES)
        for text, raised in messages_in(ast.parse(path.read_text("utf-8")))
        if PYTHON.search(text) and not any(words in text for words in OTHER_MESSAGES)
    ]


def left_in_python(texts, flags):
    return [text for text in texts if PYTHON.search(with_flags(text, flags, lambda _: "it"))]


def test_every_argument_that_a_message_names_is_a_flag(messages):
    assert len(messages) > 100
    assert left_in_python([text for _, text, _ in messages], FLAGS) == []


def test_every_argument_that_a_report_can_name_has_plain_words(messages):
    """A report holds notices and, in a comparison, the errors of the methods that were left out."""
    shown = [
        text
        for name, text, raised in messages
        if (not raised or name.startswith(("methods/", "engines/"))) and not name.startswith(IN_NO_REPORT)
    ]
    assert left_in_python(shown, IN_WORDS) == []
    assert IN_WORDS.keys() <= FLAGS


@pytest.mark.parametrize("text", ["Use Enrolment.start.", "Give `sizes`.", "As in {'a': 1}.", "Give --size."])
def test_python_is_noticed(text):
    assert left_in_python([text], FLAGS)


@pytest.mark.parametrize(
    ("written", "report", "page"),
    [
        (
            f"Give {option('missing', {'bmi': [-88, -99]})}.",
            "Give “bmi = -88, bmi = -99” as a code for missing values.",
            "Give “bmi=-88” and “bmi=-99” under “Entries that mean missing”.",
        ),
        (
            "Give scale='mean'. In Python, use plots.forest. Or lower `r2`.",
            "Give “mean” as the measure of the effect. Or lower the assumed R².",
            "Give “Mean of ordered categories' codes” under “Measure of the effect”. "
            "Or lower the assumed R².",
        ),
    ],
)
def test_reports_and_the_page_have_their_own_words(written, report, page):
    assert (in_words(written), for_the_page(written)) == (report, page)
