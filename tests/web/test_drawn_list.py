"""The drawn list in the page."""

import pandas as pd
import pytest

from rerandom import Experiment
from rerandom.record.folder import write_draw
from tests.simulated import normal_table
from tests.web.test_server import send

pytestmark = pytest.mark.usefixtures("short_lists", "blank_plots")


def test_the_list_is_shown_and_sorted_until_it_is_blinded(address):
    table = normal_table(12, 1, cage=[3, 1, 2, 10] * 3)
    allocation = Experiment(table, id="id", cluster="cage").design(method="complete", seed=1).draw(1)
    write_draw("trial", allocation._draw, {})
    page = send(address, "trial?trial=trial").text
    for id, cage, arm in allocation.to_frame().assign(cage=table.cage)[["id", "cage", "arm"]].to_numpy():
        assert f">{id}</th><td>{cage}</td><td>{arm}</td>" in page
    form = {"export": "list.csv", "include": "baseline", "sort": "cage", "blinded": ""}
    assert "--sort" in send(address, "export?trial=trial", form).text
    listed = pd.read_csv("trial/blinded-list.csv")
    assert listed.cage.is_monotonic_increasing and "x0" in listed and "control" not in set(listed.arm)
    assert "<td>control</td>" not in send(address, "trial?trial=trial").text
