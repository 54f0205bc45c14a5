"""Progress and summaries in a real Jupyter kernel."""

import pytest
from jupyter_client.manager import run_kernel

CELL = """
import rerandom.runtime.progress
from rerandom import Experiment
from tests.simulated import normal_table

rerandom.runtime.progress._QUIET_SECONDS = 0
Experiment(normal_table(60, 3), id="id").design(seed=1, size=500)
"""


@pytest.mark.slow
def test_a_notebook_shows_progress_and_then_the_summary(pytestconfig):
    messages = []
    with run_kernel(cwd=str(pytestconfig.rootpath)) as client:
        reply = client.execute_interactive(CELL, output_hook=messages.append, timeout=120)
    assert reply["content"]["status"] == "ok"
    shown = [each["content"]["data"]["text/html"] for each in messages if "data" in each["content"]]
    assert "<progress" in shown[0]
    assert shown[-2] == ""  # the bar is cleared
    assert "500 allocations" in shown[-1]
