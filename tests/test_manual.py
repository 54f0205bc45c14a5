"""Every example in the README and the docs runs, and the reference names all that is public."""

import doctest
import inspect
import re
import shutil
from pathlib import Path

import pytest
import typer.main
from matplotlib import pyplot

import rerandom
from rerandom.cli import app
from rerandom.options import GROUPS
from tutorials.refresh import BLOCK, run, run_page

pytestmark = pytest.mark.usefixtures("short_lists")

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW = {
    "comparing",
    "designs",
    "diagnostics",
    "planning",
    "reports",
    "sampling",
}  # they build many designs


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "demo"
    assert run(f"demo --out '{folder}'").status == 0
    return folder


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] if page.stem in SLOW else [])
        for page in PAGES
        if BLOCK.search(page.read_text("utf-8"))
    ],
)
def test_examples_run(page, demo, tmp_path):
    shutil.copytree(demo, tmp_path / "demo")
    run_page(page, tmp_path)  # raises if an example fails


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted((ROOT / "tutorials").glob("*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]


def public_names():
    for module in (rerandom, rerandom.sampling, rerandom.plots):
        for name in module.__all__:
            yield name
            member = getattr(module, name)
            if inspect.isclass(member) and not issubclass(member, Exception):
                yield from (each for each in dir(member) if not each.startswith("_"))
    for name, command in typer.main.get_command(app).commands.items():
        yield name
        yield from (flag for parameter in command.params for flag in parameter.opts if flag.startswith("--"))


def test_the_reference_names_all_that_is_public():
    reference = "".join((ROOT / "docs" / name).read_text("utf-8") for name in ("reference.md", "python.md"))
    assert {
        name for name in public_names() if not re.search(rf"(?<![\w-]){name}(?![\w-])", reference)
    } == set()


def test_every_public_property_has_a_docstring():
    classes = [getattr(module, name) for module in (rerandom, rerandom.sampling) for name in module.__all__]
    found = [pair for each in classes for pair in inspect.getmembers(each, lambda x: isinstance(x, property))]
    assert found and [name for name, member in found if name[0] != "_" and not member.__doc__] == []


def public_functions():
    for module in (rerandom, rerandom.sampling, rerandom.plots):
        for member in (getattr(module, name) for name in module.__all__):
            if inspect.isfunction(member):
                yield member
            elif inspect.isclass(member) and not issubclass(member, Exception):
                methods = inspect.getmembers(member, callable)
                yield from (method for name, method in methods if not name.startswith("_"))


def test_the_reference_explains_every_argument():
    common, *entries = re.split(r"\n#+ `", (ROOT / "docs/python.md").read_text("utf-8"))
    unexplained, signatures = [], 0
    for entry in entries:
        if not (
            call := re.search(r"(?s)```py\n(.*?)\((.*?)```", entry) or re.match(r"([\w.]+)\(()\)", entry)
        ):
            continue
        signatures += 1
        explained = set(re.findall(r"`\**(\w+)[`=]", common + entry[call.end() :]))
        for title, options in GROUPS.items():
            if f"[{title.lower()}]" in entry:
                explained |= {each.name for each in options}
        arguments = re.findall(r"(?:^|,\s+)\**([A-Za-z]\w*)", call[2])
        unexplained += [f"{call[1]}: {name}" for name in arguments if name not in explained]
    assert signatures == len([*public_functions(), rerandom.Experiment, rerandom.Enrolment])
    assert unexplained == []


@pytest.mark.parametrize(
    "function",
    [*public_functions(), rerandom.Experiment, rerandom.Enrolment],
    ids=lambda each: each.__qualname__,
)
def test_a_docstring_says_what_is_returned_and_its_example_runs(function, demo, tmp_path, monkeypatch):
    text = inspect.getdoc(function)
    assert "Returns:" in text or inspect.signature(function).return_annotation is None
    shutil.copytree(demo, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {"rerandom": rerandom}, function.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert attempted and not failed
