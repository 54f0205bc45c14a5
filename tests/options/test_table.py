"""The table of options agrees with the signatures, the registries and the reference, and checks a mapping."""

import inspect
import re
import tomllib

import pytest

import rerandom
from docs.refresh import PAGES, refreshed
from rerandom import Allocation, Design, Enrolment, Experiment, InputError
from rerandom.inference.estimands.registry import ESTIMANDS
from rerandom.inference.estimators import ESTIMATORS, OVER_PERIODS
from rerandom.methods import registry
from rerandom.options import (
    ALL,
    BY_NAME,
    analysis,
    design,
    enrolment,
    exports,
    planning,
    protocol,
    reading,
    sampling,
    trial,
)
from rerandom.options.option import checked, without
from rerandom.tables import Reading

OWN_SEARCH = ["cost", "target_cost", "tolerance", "patience", "designs", "offspring", "route", "finish"]
SIGNATURES = [
    (Experiment, trial.TRIAL, []),
    (Experiment.design, design.SEED + design.DESIGN, []),
    (Experiment.compare, design.SEED + planning.METHODS + planning.ASSUMED, []),
    (Design.power, design.SEED + planning.POWER + planning.ASSUMED, []),
    (rerandom.sample_size, planning.SAMPLE_SIZE, []),
    (Enrolment.start, enrolment.START, []),
    (Allocation.analyze, protocol.PLANNED + analysis.ANALYZE, []),
    (Allocation.export, without(exports.EXPORT, "sample"), []),
    (rerandom.estimate, analysis.ANALYZE + analysis.EXTERNAL, ["treatment"]),
    (rerandom.sampling.balanced_design, design.SEED + sampling.SEARCH, OWN_SEARCH),
]


@pytest.mark.parametrize(("function", "options", "others"), SIGNATURES)
def test_a_signature_has_the_tables_options_and_defaults(function, options, others):
    parameters = inspect.signature(function).parameters.values()
    found = {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}
    expected = {each.name: each.default for each in options}
    expected |= {each.formerly: None for each in options if each.formerly}
    if function is Experiment:
        expected["arms"] = ("control", "treatment")
    assert found == expected | {name: found[name] for name in others}
    assert [name for name in found if inspect.getdoc(function).count(f"\n    {name}: ") != 1] == []


def test_the_choices_are_those_of_the_registries():
    assert list(design.AT_ONCE) == [each.name for each in registry.METHODS]
    assert list(design.IN_ORDER) == [each.name for each in registry.IN_ORDER]
    assert BY_NAME["estimator"].choices.keys() == ESTIMATORS.keys() | OVER_PERIODS.keys()
    assert BY_NAME["scale"].choices.keys() == {scale for each in ESTIMANDS for scale in each.scales}
    assert {each.name for each in reading.READING} == Reading.__annotations__.keys()


def test_a_meaning_names_only_options():
    assert {name for each in ALL for name in re.findall("`(.*?)`", each.meaning)} <= BY_NAME.keys()


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_the_reference_is_current(path):
    page = path.read_text("utf-8")
    assert page == refreshed(page), "Run python -m docs.refresh"


def test_a_file_of_settings_becomes_keyword_arguments():
    given = tomllib.loads(
        """
        strata = "site"
        arms = { placebo = 1, drug = "2/3" }
        weights = { age = 4, bmi = 0.5 }
        interactions = [["age", "sex"]]
        squares = true
        effort = 2
        method = "cube"
        """
    )
    options = trial.TRIAL + design.DESIGN
    assert checked(given | {"size": 200}, options, "plan.toml") == given | {"list_size": 200}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stratas = 'site'", "There is no option 'stratas' in plan.toml. Did you mean 'strata'?"),
        ("strata = ['site', 3]", "'strata' takes a name or a list of names, not ['site', 3]."),
        ("list_size = true", "'list_size' takes a whole number, not True."),
        ("list_size = 2.5", "'list_size' takes a whole number, not 2.5."),
        ("weights = { age = 'high' }", "'weights' takes names with numbers"),
        ("method = 'cubes'", "'method' cannot be 'cubes'. Did you mean 'cube'?"),
        ("size = 20\nlist_size = 30", "size is the former name of list_size"),
    ],
)
def test_a_wrong_setting_is_named(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        checked(tomllib.loads(text), trial.TRIAL + design.DESIGN, "plan.toml")
