"""The economists' options in the page, and in the command that it shows."""

import re
import zipfile
from pathlib import Path

import pytest

from rerandom import Experiment
from rerandom.record.folder import write_draw
from tests.simulated import normal_table
from tests.web.test_server import send, upload

pytestmark = pytest.mark.usefixtures("short_lists", "blank_plots")


def test_the_page_gives_slopes_families_tables_and_a_package(address):
    table = normal_table(30, 3)
    write_draw("trial", Experiment(table, id="id", covariates=["x0"]).design(seed=1).draw(1)._draw, {})
    choice = upload(address, "analysis?trial=trial", "o.csv", table.to_csv(index=False))
    assert all(
        f'name="{name}"' in choice.text for name in ("moderators", "families", "economics", "replication")
    )
    form = {"outcome": ["x1", "x2"], "moderators": "x0", "families": "both=x1,x2"}
    assert ">both=x1,x2</textarea>" in send(address, choice.path, form | {"check": ""}).text
    page = send(address, choice.path, form | {"economics": "", "replication": "", "analyse": ""}).text
    assert all(words in page for words in ("slope of the mean difference in x0", "--style", "both=x1,x2"))
    assert "Treatment effects: both" in Path("trial/analysis/tables.tex").read_text("utf-8")
    assert "replicate.py" in zipfile.ZipFile("trial/analysis/tables.zip").namelist()
    links = re.findall(r'href="([^"]*/file\?[^"]*)"', page)
    assert [send(address, link).status for link in links] == [200] * 6
    Path("trial/analysis/tables.zip").rename("trial/backup.zip")
    assert send(address, "file?name=trial/backup.zip").status == 404
