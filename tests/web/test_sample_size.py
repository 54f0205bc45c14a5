"""The page finds the sample size that Python does."""

import pytest

from rerandom import sample_size
from tests.web.test_server import send


def test_notations_and_ticks_are_read_and_a_mistake_keeps_the_form(address):
    asked = "sample-size?effect=0.3&cluster_size=20&icc=0.05&arms=a:1,b:2&baseline_period=on&sd="
    plan = sample_size(effect=0.3, cluster_size=20, icc=0.05, arms={"a": 1, "b": 2}, baseline_period=True)
    assert plan.paragraph in send(address, asked).text
    assert "attachment" in send(address, f"{asked}&download").headers["Content-Disposition"]
    refused = send(address, f"{asked}&attrition=15")
    assert (
        refused.status == 400 and "“Attrition” must be" in refused.text and 'value="a:1,b:2"' in refused.text
    )


@pytest.mark.slow
def test_from_the_first_screen_to_the_paragraph(user):
    user.press("Find a sample size")
    user.fill("Hazard ratio", 0.7)
    user.fill("Risk without treatment", 0.4)
    user.unfold("The test")
    user.fill("Looks", "0.5")
    user.press("Find the sample size")
    assert sample_size(hazard_ratio=0.7, risk=0.4, looks=0.5).paragraph in user.text()
    assert "Planned: 708" in user.browser.page_source
    assert "--hazard-ratio 0.7" in user.text(".command")
