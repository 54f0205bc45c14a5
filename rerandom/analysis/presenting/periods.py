"""What an analysis says and shows of a treatment that changes over periods."""

from collections.abc import Iterator
from functools import partial

from rerandom.analysis.reading.request import AnalysisRequest, Outcome
from rerandom.drawing.outcomes import draw_rounds
from rerandom.report.page import Figure


def about_periods(request: AnalysisRequest) -> Iterator[tuple[str, str]]:
    if (periods := request.periods) is None or not periods.of_rows.columns:
        return
    whose = "cluster" if request.roster.clustered else "unit"
    text = f"each of the {len(periods.of_rows.labels)} periods has an effect of its own"
    text += " in each stratum" if periods.strata.any() else ""
    text += ", " if request.study.designed else ", and "
    text += f"the standard error allows for any correlation among a {whose}'s rows"
    yield "Periods", text + (", and the test reassigns whole sequences" if request.study.designed else "")
    if request.options.by_duration:
        text = (
            "duration 1 is the first period under treatment, and the durations count equally in their average"
        )
        yield "Durations", text
    else:
        yield "Assumed", "a treatment has its whole effect at once, and none of it carries over once it ends"


def period_figure(request: AnalysisRequest, outcome: Outcome, title: str) -> Figure:
    assert request.periods is not None
    periods, y = request.periods.of_rows, outcome.observations.values
    means = {
        label: {
            arm: y[outcome.present & (periods.codes == code) & (request.row_arms == place)]
            for place, arm in enumerate(request.arms)
        }
        for code, label in enumerate(periods.labels)
    }
    draw = partial(draw_rounds, label=request.label_of(outcome.name), rounds=means)
    return Figure(draw, 2.6, title, "The mean of the rows under each treatment, in each period.")
