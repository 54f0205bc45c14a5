"""An ordinary analysis of a monitored trial: it allows for the looks, or says that it is an unplanned one."""

from collections.abc import Iterator
from dataclasses import replace

from rerandom.analysis.computing.rows import EVERYONE, AnalysisResult, Row
from rerandom.analysis.monitoring import plan as monitored
from rerandom.analysis.monitoring.looks import look_at
from rerandom.analysis.planned import Keywords, differences_of
from rerandom.analysis.presenting.number_formats import p_text
from rerandom.analysis.reading.due import is_open
from rerandom.errors import in_python, messages
from rerandom.inference.stopping import stagewise_interval
from rerandom.model.look import LOOK, LookRecord, looks_in, up_to_crossing
from rerandom.model.plan import Draw
from rerandom.model.protocol import AMEND, CLOSE, PRIMARY
from rerandom.record.trial_log import open_log
from rerandom.runtime.words import counted

TOO_LARGE = "An estimate from a trial that stopped early for its effect tends to be too large."


def with_later_looks(draw: Draw) -> Draw:
    """A look may have been taken since the allocation was opened."""
    if draw.protocol.monitoring is None or draw.folder is None or not draw.folder.exists():
        return draw
    with open_log(draw.folder) as log:
        now = log.logged(LOOK, AMEND, CLOSE)
    known = [each[1:] for each in draw.log]  # a trial that is continued numbers its entries afresh
    return replace(draw, log=(*draw.log, *(each for each in now if each[1:] not in known)))


def with_looks(result: AnalysisResult, draw: Draw, run: Keywords) -> AnalysisResult:
    looks = up_to_crossing(looks_in(draw.log))
    if not looks and draw.protocol.monitoring is None:
        return result
    rows, notices, said = list(result.rows), list[str](), list[str]()
    for place, row in enumerate(rows):
        name = row.outcome.name
        plan = monitored.monitored_analysis(draw, name)
        differences = set(differences_of(plan, run, draw, name, True))
        differences -= {"confidence", *monitored.ADDING_ROWS}
        if plan.get("null", row.outcome.hypothesis.no_effect) == row.outcome.hypothesis.null:
            differences.discard("null")  # the default, spelt out
        if row.subgroup != EVERYONE or row.outcome.estimand.supplementary:
            continue
        if "outcome" not in differences and is_open(draw) and not any(each.crossed for each in looks):
            notices.append(
                f"This is an unplanned look at the primary outcome, {name!r}, of a monitored trial that is "
                "still open. It is not in the record, and to act on it would raise the error rate. Take a "
                "look with rerandom interim, and mark the last as final."
                f"{in_python('use Enrolment.interim.')}"
            )
        if looks and not differences and row.effect.distribution and not row.outcome.round:
            data = monitored.data_hash(result.request, draw, row.outcome)
            rows[place] = _allowing_for(row, looks, data, 1 - plan.get("confidence", 0.95))
            said += [*_account(name, looks, data), *monitored.about_amendments(draw)]
    if looks and (not said or len(rows) > 1):
        others = "No other row allows" if said else "This analysis does not allow"
        first = monitored.first_looked_under(draw).analyses[PRIMARY].get("outcome", "the primary outcome")
        notices.append(f"{others} for the {counted(len(looks_in(draw.log)), 'look')} taken at {first!r}.")
    every = dict.fromkeys(messages([*notices, *result.notices]))
    return replace(result, rows=tuple(rows), notices=tuple(every), monitoring=tuple(said))


def _allowing_for(row: Row, looks: list[LookRecord], data: str, planned_alpha: float) -> Row:
    effect, hypothesis, last = row.effect, row.outcome.hypothesis, looks[-1]
    assert effect.distribution is not None
    stands = last.crossed and not last.final  # nothing that comes later can undo it
    earlier = looks if stands or not (last.final or last.data == data) else looks[:-1]
    look, p_values = look_at(row, earlier, hypothesis.alpha)
    if stands:
        low, high = stagewise_interval(looks, hypothesis, planned_alpha / len(last.sides))
        interval = min(low, effect.estimate), max(high, effect.estimate)
    else:
        interval = stagewise_interval([*earlier, look], hypothesis, hypothesis.tail)
    found = replace(effect.distribution, p_values=p_values)
    return replace(row, effect=replace(effect, distribution=found, interval=interval))


def _account(name: str, looks: list[LookRecord], data: str) -> Iterator[str]:
    last, taken = looks[-1], counted(sum(not each.final for each in looks), "interim look")
    yield (
        f"The p-value and interval for {name} allow for {taken}, by stage-wise ordering. That interval is "
        "valid only in large samples. The estimate, and results that are labelled large-sample, do not allow "
        "for the looks."
    )
    if last.crossed and not last.final:
        later = "" if last.data == data else ", so the p-value and interval rest on the data of that look"
        yield f"The boundary was crossed at look {len(looks)}{later}. {TOO_LARGE}"
    elif last.final and last.data != data:
        yield (
            f"These data differ from those of the final look, which gave {p_text(last.p_value, 'p')}. Report "
            "both results, and why they differ."
        )
    elif not last.final and last.data == data:
        yield (
            f"These are the data of look {len(looks)}, taken here as the last. The error rate holds only if "
            "the trial was not ended because that look was promising."
        )
