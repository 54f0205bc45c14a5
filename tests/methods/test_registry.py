"""A method is one record: everything else serves it without knowing its name."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rerandom
from rerandom.engines.sequential.growth import RULES
from rerandom.methods import listing, registry
from rerandom.methods.method import Method
from rerandom.options import design


def _alternate(request):
    """Rank the units on the first covariate, and toss a coin within each neighbouring pair."""
    ranks = np.argsort(np.argsort(request.trial.covariates[0].values))
    coins = request.rng.integers(0, 2, (listing.draws_wanted(request), len(ranks) // 2), dtype=np.uint8)
    codes = np.take(coins, ranks // 2, axis=1) ^ (ranks % 2).astype(np.uint8)
    return listing.built_from(request, listing.stored_form(codes, 2, 2), {})


TOY = Method(
    "neighbours",
    _alternate,
    "Neighbours are parted by a coin.",
    lambda _, terms: f"Each {terms.unit} was set against its neighbour on {terms.covariates}.",
    analysis_strata=lambda plan: np.argsort(np.argsort(plan.trial.covariates[0].values)) // 2,
)


def test_a_new_method_is_saved_analysed_compared_and_reported(monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "METHODS", [*registry.METHODS, TOY])
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": range(30), "x": np.arange(30.0), "y": rng.normal(size=30)})
    experiment = rerandom.Experiment(table, id="id", covariates="x")
    experiment.design(seed=1, size=200, method="neighbours").draw(2).save(tmp_path / "toy.rerandom")

    allocation = rerandom.load(tmp_path / "toy.rerandom")
    analysis = allocation.analyze(table, outcome="y", estimator="difference-in-means")
    signs = np.where(allocation.to_frame().arm == "treatment", 1, -1)
    differences = (signs * table.y.to_numpy()).reshape(15, 2).sum(axis=1)
    row = analysis.to_frame().iloc[0]
    assert row.estimate == pytest.approx(differences.mean())
    assert row.std_error == pytest.approx(differences.std(ddof=1) / np.sqrt(15))  # the paired t-test's

    analysis.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert TOY.in_brief in page
    assert "Each participant was set against its neighbour on x." in page
    compared = experiment.compare(seed=1, size=200, methods=["neighbours", "complete"]).to_frame()
    assert compared.imbalance["neighbours"] < compared.imbalance["complete"]


def test_nothing_compares_a_value_with_a_methods_name():
    names, package = {method.name for method in registry.METHODS}, Path(rerandom.__file__).parent
    found = [
        f"{path.relative_to(package)}:{node.lineno}"
        for path in package.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Compare)
        and any(isinstance(part, ast.Constant) and part.value in names for part in ast.walk(node))
    ]
    assert found == []


def test_nothing_asks_whether_a_method_is_the_default():
    paths = Path(rerandom.__file__).parent.rglob("*.py")
    assert [path for path in paths if re.search(r"\bis (not )?DEFAULT\b", path.read_text("utf-8"))] == []


def test_the_table_of_options_offers_what_the_methods_take():
    offered = {each.name: each for each in design.DESIGN}
    methods = registry.METHODS + registry.IN_ORDER
    assert list(offered["method"].choices) == [each.name for each in methods]
    assert offered["method"].default == registry.DEFAULT.name
    assert offered.keys() - {"method", "list_size"} == {name for each in methods for name in each.options}
    assert {each.name: each.options for each in registry.IN_ORDER} == {
        name: rule.options for name, rule in RULES.items()
    }
