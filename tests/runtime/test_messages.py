"""A message marks the arguments that it names, and each front end spells those and nothing else."""

import ast
import copy
import pickle
import re
from pathlib import Path

import pytest
import typer.main

import rerandom
from rerandom import Experiment, InputError, RerandomWarning
from rerandom.cli import app
from rerandom.cli.common import flags_of
from rerandom.errors import Message, arg, in_python, marked
from rerandom.options import BY_NAME
from rerandom.record.saved_file import checksum_of, read_file
from rerandom.runtime.flags import as_flag, flag_of, in_words
from rerandom.web.wording import for_the_page
from tests.simulated import normal_table
from tutorials.refresh import run

PACKAGE = Path(rerandom.__file__).parent
NAME = f"(?:{'|'.join([*BY_NAME, 'size'])})"
UNMARKED = re.compile(
    r"\w=|`\w+`|\b(?:True|False|None)\b|[{\[]['(\[]|\w\(\w*\)|\b[a-z]+_[a-z_]+\b|\b[A-Z]\w+\.[a-z]+|--\w"
    rf"|In Python,|(?:^|[.,:] ){NAME} (?:must|names|takes|is for) "
    rf"|\b(?:[Rr]aise|[Ll]ower|[Gg]ive|out) {NAME}[.,]"
)
# Front ends, and text that is no message.
OTHER_FILES = ("cli/", "web/", "report/", "options/", "runtime/display", "runtime/progress", "errors.py")
OTHER_FILES += ("drawing/", "workflow/example", "record/enrolment/database", "record/enrolment/storage")
OTHER_TEXTS = (
    # about an argument of a wrong Python type, or about Python's own objects
    *("must map", "must be True", "must list", "a list of them", "reset_index", "skiprows", "to_frame()"),
    *("cost=lambda", "inclusion_probabilities(", "plots.forest", "pandas.DataFrame", "cube_samples"),
    # the names of other things
    *("the table `cache`", "pip install", "ritest reps", "baseline_arm_1", "its field", "any dose:", "(?:"),
    # keys of the protocol file, which every front end spells alike
    *("'sample_size'", "'must_be'", "'site_targets'", "'adverse_events'"),
    # English, and scripts
    *("None can be", "Run this beside", "import gc"),
)
ONLY_IN_PYTHON = {"ax", "closed", "cost", "folder", "path", "row", "sizes", "start", "treatment", "values"}


def unmarked_in(node):
    """Each string of several words that speaks Python."""
    if isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str)):
        pieces = node.values if isinstance(node, ast.JoinedStr) else [node]
        text = "".join(each.value if isinstance(each, ast.Constant) else "7" for each in pieces)
        if re.search(r"[A-Za-z] [a-z`]", text) and UNMARKED.search(text):
            yield text
    elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "in_python":
        return
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):  # a docstring
        for child in ast.iter_child_nodes(node):
            yield from unmarked_in(child)


@pytest.fixture(scope="module")
def sources():
    return {path.relative_to(PACKAGE).as_posix(): path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}


def test_no_message_names_an_argument_without_marking_it(sources):
    trees = (ast.parse(source) for name, source in sources.items() if not name.startswith(OTHER_FILES))
    texts = [text for tree in trees for text in unmarked_in(tree)]
    assert [text for text in texts if not any(words in text for words in OTHER_TEXTS)] == []


@pytest.mark.parametrize(
    "source",
    [
        "'So use Enrolment.start.'",
        "f'Leave out `{name}`.'",
        "f'Try size={size}.'",
        "'So give --size.'",
        "'effort must be above 0.'",
        "'Too few. Raise acceptance.'",
        "'It is empty. In Python, give a list.'",
    ],
)
def test_an_unmarked_argument_is_noticed(source):
    assert list(unmarked_in(ast.parse(f"raise InputError({source})")))


def test_every_marked_argument_is_a_flag(sources):
    names = {name for source in sources.values() for name in re.findall(r"\barg\(['\"](\w+)", source)}
    flags = set().union(*map(flags_of, typer.main.get_command(app).commands.values()))
    assert len(names) > 50
    assert {name for name in names if flag_of(name) not in flags} <= ONLY_IN_PYTHON


@pytest.mark.parametrize(
    ("written", "python", "command"),
    [
        (arg("list_size"), "`list_size`", "--list-size"),
        (arg("list_size", 10_000), "list_size=10000", "--list-size 10000"),
        (arg("r2", 0), "r2=0", "--r2 0"),
        (arg("overwrite", True), "overwrite=True", "--overwrite"),
        (arg("tiers"), "`tiers`", "--tier"),
        (arg("cluster", ["a", "b"]), "cluster=['a', 'b']", "--cluster a,b"),
        (arg("missing", ""), "missing=''", '--missing ""'),
        (arg("missing", "(no)"), "missing='(no)'", '--missing "(no)"'),
        (arg("missing", {"x": [8, 9]}), "missing={'x': [8, 9]}", "--missing x=8 --missing x=9"),
        (arg("index", {"i": ["a", "b"]}, "i=a,b"), "index={'i': ['a', 'b']}", "--index i=a,b"),
        (f"No.{in_python('use load.')} Sorry.", "No. In Python, use load. Sorry.", "No. Sorry."),
        ("`size` or size=4", "`size` or size=4", "`size` or size=4"),
    ],
)
def test_python_and_the_command_line_have_their_own_spelling(written, python, command):
    assert (Message(written), Message(written).spelt(as_flag)) == (python, command)


def test_reports_and_the_page_have_their_own_words():
    written = f"Give {arg('missing', {'bmi': [-88, -99]})}. Or lower {arg('r2')}."
    missing, r2 = BY_NAME["missing"].words, BY_NAME["r2"].words
    assert in_words(written) == f"Give “bmi=-88, bmi=-99” as {missing}. Or lower {r2}."
    assert re.fullmatch(rf"Give “bmi=-88” and “bmi=-99” under “.+”\. Or lower {r2}\.", for_the_page(written))


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda error: pickle.loads(pickle.dumps(error))])
def test_an_error_is_plain_text_whose_marks_survive_copying_and_quoting(copied):
    error = copied(InputError(f"Raise {arg('effort')}."))
    assert (type(str(error)), f"{error}", repr(error)) == (
        str,
        "Raise `effort`.",
        "InputError('Raise `effort`.')",
    )
    assert Message(f"First: {marked(error)}").spelt(as_flag) == "First: Raise --effort."


def test_a_users_own_text_is_never_respelt(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("size=500.csv").write_text("")
    assert "nothing in size=500.csv" in run("assign size=500.csv").err


def test_a_notice_is_clean_and_keeps_its_marks_when_saved(tmp_path):
    with pytest.warns(RerandomWarning, match=r"With list_size=20, .* Raise `list_size`, or") as caught:
        design = Experiment(normal_table(20, 1), id="id").design(method="complete", list_size=20, seed=1)
    assert design.notices == tuple(str(each.message) for each in caught)
    design.save(tmp_path / "design.rerandom")
    plan, checksum = read_file(tmp_path / "design.rerandom")
    assert (plan.notices, checksum_of(plan)) == (design.notices, checksum)
    assert "Raise --list-size, or" in plan.notices[-1].spelt(as_flag)
