"""The models that a summary prints for R give its figures there."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rerandom import Experiment, estimate
from rerandom.analysis.presenting.r_model import r_models

pytestmark = pytest.mark.filterwarnings("ignore")

PEOPLE = pd.read_csv(Path(__file__).parent / "r" / "people.csv")
PEOPLE["body mass"] = np.exp(3 * np.sin(np.arange(len(PEOPLE))))
PEOPLE["w"], PEOPLE["cnsr"] = 1 + np.arange(len(PEOPLE)) % 4, 1 - PEOPLE["died"]
PEOPLE["gaps"] = PEOPLE["y"].where(np.arange(len(PEOPLE)) % 5 > 0)
PLAIN, BASELINE = {"outcome": "y", "treatment": "z"}, {"covariates": ["age", "body mass", "sex"]}
ANCOVA, SITE = BASELINE | {"estimator": "ancova"}, {"strata": "site"}
TIMED, VILLAGES = {"outcome": "weeks", "event": "died"}, {"treatment": "offered", "cluster": "village"}
ELSEWHERE = [
    {},
    SITE,
    BASELINE,
    BASELINE | SITE,
    ANCOVA,
    ANCOVA | SITE | {"outcome": "gaps"},
    ANCOVA | {"strata": ["site", "diet"]},
    {"estimator": "hajek"},
    BASELINE | {"weights": "w"},
    BASELINE | SITE | {"outcome": "improved"},
    BASELINE | VILLAGES,
    ANCOVA | VILLAGES,
    BASELINE | {"outcome": "response", "treatment": "dose"},
    ANCOVA | {"outcome": "response", "treatment": "dose"},
    TIMED,
    {"outcome": "weeks", "censored": "cnsr"},
    TIMED | {"weights": "w"},
    TIMED | BASELINE | SITE,
    TIMED | SITE | {"scale": "stratified-hazard-ratio"},
    {"outcome": "improved", "scale": "odds-ratio"},
    {"outcome": "falls", "exposure": "years", "scale": "ratio"},
    {"received": "took"},
]


def analyses():
    for options in ELSEWHERE:
        yield estimate(PEOPLE, **PLAIN | options), PEOPLE.dropna(subset=(PLAIN | options)["outcome"])
    table = PEOPLE.assign(id=range(len(PEOPLE)), pair=np.arange(len(PEOPLE)) // 2)
    for design in (SITE, SITE | {"arms": {"control": 1, "drug": 2}}, {"strata": "pair"}):
        experiment = Experiment(table, id="id", covariates=["age", "sex"], **design)
        allocation = experiment.design(method="complete", list_size=60, seed=1).draw(1)
        arms = allocation.to_frame().set_index("id")["arm"].rename(index=int)
        for estimator in ("lin", "ancova", "difference-in-means"):
            yield allocation.analyze(table, outcome="y", estimator=estimator), table.join(arms, on="id")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_they_give_our_figures(tmp_path):
    script, expected = ["library(survival); library(estimatr)"], []
    if subprocess.run(["Rscript", "-e", script[0]], capture_output=True, check=False).returncode:
        pytest.skip("needs R's survival and estimatr")
    for number, (analysis, table) in enumerate(analyses()):
        *models, data = r_models(analysis._result)
        arm, first = re.search(r"and (\w+) is a factor whose first level is (.+)", data).groups()
        table.to_csv(path := tmp_path / f"{number}.csv")
        script.append(f'd = read.csv("{path.as_posix()}", check.names = FALSE)[-1]')
        script.append(f'd${arm} = relevel(factor(d${arm}), "{first}")')
        for model in models:
            call, gives = re.search(r"([\w:]+\(.*) gives (.*)", model).groups()
            frame = analysis.to_frame()
            row = frame.iloc[-1 if "iv_robust" in call else 0]
            term = 1 if "coxph" in call else f'"{arm}{analysis._rows[0].arm}"'
            figures = {"exp(coef(m))" if "ratio" in row.measure else "coef(m)": row.estimate}
            figures |= {"m$std.error": row.std_error} if "standard error" in gives else {}
            figures = {f"{name}[{2 if 'iv_' in call else term}]": value for name, value in figures.items()}
            for name, value in ({"m$chisq": row.log_rank_chi2} if "log-rank" in gives else figures).items():
                script.append(f'm = {call}; cat(format({name}, digits = 12), "\\n")')
                expected.append((call, name, pytest.approx(value, rel=1e-6)))
    (tmp_path / "models.R").write_text("\n".join(script), "utf-8")
    ran = subprocess.run(["Rscript", tmp_path / "models.R"], capture_output=True, text=True, check=False)
    assert not ran.returncode, ran.stderr
    found = [(*each[:2], float(text)) for each, text in zip(expected, ran.stdout.split(), strict=True)]
    assert found == expected


def test_the_summary_shows_the_centred_strata():
    text = " ".join(str(estimate(PEOPLE, **PLAIN, **SITE, covariates="age", estimator="ancova")).split())
    assert "lm_robust(y ~ z * scale(model.matrix(~ factor(site))[, -1], scale = FALSE) + age, d)" in text


@pytest.mark.parametrize(
    "options", [{"covariates": "gaps"}, {"statistic": "rank"}, {"estimator": "horvitz-thompson"}]
)
def test_none_is_shown_where_r_would_differ(options):
    assert "In R" not in str(estimate(PEOPLE, **PLAIN, **options))


def test_the_summary_says_how_r_needs_the_columns_coded():
    table = PEOPLE.assign(answer=2 - PEOPLE["improved"], dead=np.where(PEOPLE["died"], "Yes", "No"))
    told = estimate(table, treatment="z", outcome="answer", event_value=1, received="took")
    assert "answer is 1 for yes and 0 for no, took is 1 for the treated" in list(r_models(told._result))[-1]
    timed = estimate(table, treatment="z", outcome="weeks", event="dead")
    assert "dead is 1 for an event" in list(r_models(timed._result))[-1]
