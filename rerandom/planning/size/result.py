"""The public `sample_size`, and its result."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from rerandom.drawing.axes import HEIGHT
from rerandom.drawing.sizes import draw_sizes
from rerandom.errors import announce, messages
from rerandom.model.arms import Arms
from rerandom.options.option import documents
from rerandom.options.planning import SAMPLE_SIZE
from rerandom.planning.size import wording
from rerandom.planning.size.formulas import Formula
from rerandom.planning.size.inputs import Inputs, checked_inputs
from rerandom.report.page import Facts, Figure, Notices, PageTable, Section, Text, render
from rerandom.runtime.display import Summarized, Summary
from rerandom.runtime.flags import in_words
from rerandom.runtime.words import typeset

if TYPE_CHECKING:
    import pandas as pd

    from rerandom.drawing.axes import Axes

_LABELS = {
    "effect": "Effect",
    "hazard_ratio": "Hazard ratio",
    "sd": "SD",
    "risk": "Risk",
    "icc": "ICC",
    "cluster_size": "Cluster size",
    "cluster_autocorrelation": "Cluster autocorrelation",
    "person_autocorrelation": "Person autocorrelation",
    "r2": "R²",
    "icc_explained": "Share of the ICC explained",
    "take_up": "Take-up",
    "attrition": "Attrition",
    "target": "Power",
}


@documents(SAMPLE_SIZE)
def sample_size(
    *,
    effect: float | None = None,
    sd: float | None = None,
    risk: float | None = None,
    hazard_ratio: float | None = None,
    target: float = 0.8,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    null: float | None = None,
    arms: Arms | None = None,
    r2: float | None = None,
    attrition: float | None = None,
    take_up: float | None = None,
    cluster_size: float | None = None,
    icc: float | None = None,
    cluster_size_cv: float | None = None,
    icc_explained: float | None = None,
    baseline_period: bool = False,
    steps: int | Sequence[int] | None = None,
    schedule: Mapping[str, Sequence[object]] | None = None,
    cluster_autocorrelation: float | None = None,
    person_autocorrelation: float | None = None,
    by_duration: bool = False,
    looks: float | Sequence[float] | None = None,
    spending: str = "obrien-fleming",
) -> "SampleSize":
    """How many people a trial needs, by the textbook's formulas. It takes no table.

    Where those would leave the trial's own test well short of the `target`, the size is raised.

    Returns:
        A `SampleSize`, which prints the answer, how it moves with the assumptions, and a grant's paragraph.

    Example:
        >>> import rerandom
        >>> rerandom.sample_size(effect=5, sd=10, target=0.9).by_arm
        {'control': 86, 'treatment': 86}
    """
    formula = Formula.chosen(checked_inputs(locals()))
    notices = messages(wording.notices(formula, icc_explained is not None))
    result = SampleSize(formula, notices)
    announce(notices)
    return result


class SampleSize(Summarized):
    """The size that a trial needs, with each arm rounded up. Get one from `sample_size`."""

    def __init__(self, formula: Formula, notices: tuple[str, ...]) -> None:
        self._formula, self._inputs, self._notices = formula, formula.inputs, notices

    @property
    def total(self) -> int:
        """The people to enrol, in all the arms and periods, before any are lost."""
        return sum(self._formula.people_by_arm)

    @property
    def by_arm(self) -> dict[str, int]:
        """The people in each arm, or in each sequence."""
        return dict(zip(self._inputs.arms, self._formula.people_by_arm, strict=True))

    @property
    def clusters(self) -> int | None:
        """The clusters in all the arms, or None if people are randomized."""
        return int(self._formula.units_by_arm.sum()) if self._inputs.cluster_size else None

    @property
    def events(self) -> int | None:
        """The events to wait for in all the arms, or None unless the outcome is a time to an event."""
        return math.ceil(self._formula.events) if self._inputs.kind == "time" else None

    @property
    def power(self) -> float:
        """The formula's power at this size. Rounding up puts it a little above the target."""
        return self._formula.power(self._formula.units_in_ratio)

    @property
    def paragraph(self) -> str:
        """The calculation in words, for a grant or a protocol. Add where each assumption comes from."""
        return wording.paragraph(self._formula)

    @property
    def notices(self) -> tuple[str, ...]:
        """What to know before relying on these figures."""
        return self._notices

    def to_frame(self) -> "pd.DataFrame":
        """How the answer moves as one ``assumption`` at a time takes another ``value``.

        Returns:
            A DataFrame with the ``total`` and the ``clusters`` that are then needed, and the ``power`` that
            the planned size then has.

        Example:
            >>> import rerandom
            >>> rerandom.sample_size(effect=5, sd=10).to_frame()["total"].tolist()[:2]
            [200, 90]
        """
        import pandas as pd

        frame = pd.DataFrame(self._rows, columns=["assumption", "value", "total", "clusters", "power"])
        return frame if self._inputs.cluster_size else frame.drop(columns="clusters")

    def report(self, path: str | PathLike[str]) -> None:
        """Write one HTML page, with the paragraph, table and plot. It replaces only an earlier report.

        Example:
            >>> import rerandom
            >>> rerandom.sample_size(risk=0.3, effect=-0.1).report("sample-size.html")
        """
        from rerandom.record.reports import write_report

        write_report(path, lambda: page_of(self))

    @cached_property
    def _rows(self) -> list[tuple[str, float, int, int, float]]:
        rows, planned = [], self._formula.units_in_ratio
        for name, value in _variations(self._inputs):
            if varied := _varied(self._inputs, name, value):
                other = Formula.chosen(varied)
                power = Formula(varied, self._formula.corrected).power(planned)  # as the plan's own is found
                rows.append((name, value, sum(other.people_by_arm), int(other.units_by_arm.sum()), power))
        return rows

    def _summary(self) -> Summary:
        planned = f"{self.total:,}" if self.clusters is None else f"{self.clusters:,} clusters"
        table = [("If instead", "Participants", "Clusters", f"Power with {planned}")]
        for name, value, total, clusters, power in self._rows:
            table.append(
                (f"{_LABELS[name]} {typeset(f'{value:g}')}", f"{total:,}", f"{clusters:,}", f"{power:.1%}")
            )
        shown = tuple(row if self.clusters else row[:2] + row[3:] for row in table)
        (_, needed), *facts = wording.facts(self._formula)
        facts.append(("For the grant", self.paragraph))
        return Summary("Sample size", tuple(facts), shown, self._notices, (f"The trial needs {needed}.",))

    def _draw(self, ax: "Axes") -> None:
        given = self._inputs
        name = "icc" if given.icc else "sd" if given.kind == "mean" else "risk"
        effects, curves = [_nearer(given, each) for each in np.linspace(0.6, 1.5, 19)], {}
        for value in sorted({getattr(given, name), *(v for key, v in _variations(given) if key == name)}):
            varied = [_varied(replace(given, effect=effect), name, value) for effect in effects]
            if any(varied):
                curves[f"{_LABELS[name]} {value:g}"] = [
                    Formula.chosen(each).people if each else math.nan for each in varied
                ]
        label = {"mean": "Difference in means", "risk": "Difference in risk", "time": "Hazard ratio"}
        own = f"{_LABELS[name]} {getattr(given, name):g}"
        draw_sizes(ax, effects, curves, own, (given.effect, self.total), label[given.kind], given.target)


def page_of(size: SampleSize) -> str:
    summary = size._summary()
    caption = "The curves are not rounded up. All else is as planned."
    sections: list[Section] = [
        ("The answer", [Text(summary.findings[0]), Facts(summary.facts[:-1])]),
        ("Notices", [Notices([in_words(each) for each in size.notices])] if size.notices else []),
        ("For the grant", [Text(size.paragraph), Text("Add where each assumption comes from.", "aside")]),
        (
            "How the answer moves",
            [PageTable(summary.table), Figure(size._draw, HEIGHT, "Sample size by effect", caption)],
        ),
    ]
    return render("Sample size", "", sections)


def _nearer(given: Inputs, share: float) -> float:
    """The effect that is this share as far from the null."""
    if given.kind == "time":
        return given.null * (given.effect / given.null) ** share
    return given.null + share * (given.effect - given.null)


def _variations(given: Inputs) -> Iterator[tuple[str, float]]:
    """What is worth doubting, at values that a reviewer might ask about."""
    name = "sd" if given.kind == "mean" else "risk"
    spread = getattr(given, name)
    step = 0.2 * (min(spread, 1 - spread) if given.kind == "risk" else spread)
    values = {
        "hazard_ratio" if given.kind == "time" else "effect": [_nearer(given, 0.8), _nearer(given, 1.2)],
        name: [spread - step, spread + step],
        "icc": [given.icc / 2, min(2 * given.icc, (1 + given.icc) / 2)] if given.icc else [0.01],
        "cluster_size": [math.ceil((given.cluster_size or 0) / 2), 2 * (given.cluster_size or 0)],
        "cluster_autocorrelation": [0.8 * given.periods.cluster_autocorrelation],
        "person_autocorrelation": [0.8 * (given.periods.person_autocorrelation or 0)],
        "r2": [given.r2 / 2],
        "icc_explained": [given.icc_explained / 2],
        "take_up": [0.9 * given.take_up] if given.take_up < 1 else [],
        "attrition": [given.attrition + min(0.1, (1 - given.attrition) / 2)],
        "target": [0.8 if given.target >= 0.9 else 0.9],
    }
    if not given.cluster_size:
        del values["icc"], values["icc_explained"]
    if not given.cluster_size or given.schedule.n_periods == 1:
        del values["cluster_autocorrelation"]
    for name, tried in values.items():
        yield from ((name, float(f"{value:.3g}")) for value in tried if value)


def _varied(given: Inputs, name: str, value: float) -> Inputs | None:
    """None where no such trial can be."""
    if name in given.periods._fields:
        return replace(given, periods=given.periods._replace(**{name: value}))  # type: ignore[arg-type]
    other = replace(given, **{"effect" if name == "hazard_ratio" else name: value})  # type: ignore[arg-type]
    risks = (
        [other.risk, other.risk + other.effect, other.risk + other.null]
        if other.kind == "risk"
        else [other.risk]
    )
    possible = min(risks) >= -1e-9 and max(risks) <= 1 + 1e-9 and other.attrition < 1
    same_side = possible and (other.diluted - other.null) / (given.diluted - given.null) > 0.01
    return other if same_side else None
