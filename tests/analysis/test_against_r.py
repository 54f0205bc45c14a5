"""`estimate` against R on simulated trials. The tests need no R: r/cases.R says how to add a case."""

import json
from pathlib import Path

import pytest

from rerandom import estimate

FOLDER = Path(__file__).parent / "r"
CASES = {
    f"{path.stem}: {name}": case
    for path in sorted(FOLDER.glob("*.json"))
    for name, case in json.loads(path.read_text("utf-8"))["cases"].items()
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_values_are_those_of_r(case):
    analysis = estimate(FOLDER / case["table"], **case["options"])
    results = analysis.to_frame()
    if "rows" in case:
        results = results.iloc[[row - 1 for row in case["rows"]]]  # R counts from 1
    for found, expected in [(results, case["results"]), (analysis.by_arm(), case.get("by_arm", {}))]:
        assert {column: found[column].tolist() for column in expected} == {
            column: pytest.approx(values, rel=case.get("tolerance", 1e-6))
            for column, values in expected.items()
        }


def test_every_script_has_written_its_cases():
    scripts = {path.stem for path in FOLDER.glob("*.R")} - {"cases", "simulate"}
    assert scripts == {name.partition(":")[0] for name in CASES} != set()
