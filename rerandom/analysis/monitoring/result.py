"""The public face of a look."""

from os import PathLike

from rerandom.analysis.monitoring.looks import Interim
from rerandom.analysis.monitoring.pages import closed_page, look_summary, open_page
from rerandom.errors import InputError, arg
from rerandom.record.reports import write_report
from rerandom.runtime.display import Summarized, Summary


class Look(Summarized):
    """An interim analysis, for the monitoring committee alone. Get one from `Enrolment.interim`.

    Printed, it has the arms as codes, as the closed report does.
    """

    def __init__(self, interim: Interim) -> None:
        self._interim, self._look = interim, interim.looks[-1]

    @property
    def stop(self) -> bool:
        """Whether a boundary has been crossed, at this look or before. It is advice, and closes nothing."""
        return any(each.crossed for each in self._interim.looks)

    @property
    def statistic(self) -> float:
        """The primary analysis's studentized statistic. Above 0, the arm is higher than the reference."""
        return self._look.statistic

    @property
    def boundary(self) -> float:
        """How far from 0 the statistic must be, on its side, to cross. Infinite if nothing could."""
        return self._look.side.boundary

    @property
    def alpha_spent(self) -> float:
        """What the spending function allows this look and the earlier ones, on all sides together."""
        return self._look.alpha_spent

    @property
    def fraction(self) -> float:
        """The outcomes or events seen, over those planned."""
        return self._look.fraction

    @property
    def conditional_power(self) -> float:
        """The chance of crossing at the end, if the effect is as estimated. NaN at the final look."""
        return self._look.conditional_power

    @property
    def codes(self) -> dict[str, str]:
        """The arm that each code in the closed report stands for. They are the same at every look."""
        return dict(sorted(zip(self._look.codes, self._interim.draw.plan.trial.arms, strict=True)))

    @property
    def notices(self) -> tuple[str, ...]:
        """What the library decided or found that you should know."""
        return self._interim.notices

    def report(self, path: str | PathLike[str], *, closed: bool = False) -> None:
        """Write the open report, which pools the arms; or if `closed`, the results by coded arm.

        Example:
            >>> import pandas as pd, pathlib, rerandom
            >>> plan = "sample_size = 80\\nanalyses.primary.outcome = 'y'\\nmonitoring.looks = [0.5]"
            >>> _ = pathlib.Path("plan.toml").write_text(plan)
            >>> enrolment = rerandom.Enrolment.start("ward", id="id", protocol="plan.toml", list_size=1000)
            >>> arms = enrolment.assign(pd.DataFrame({"id": range(40)}))
            >>> enrolment.interim(arms[["id"]].assign(y=range(40))).report("closed.html", closed=True)
        """
        if not isinstance(closed, bool):
            raise InputError(f"{arg('closed')} must be True or False, not {closed!r}.")
        write_report(path, lambda: (closed_page if closed else open_page)(self._interim))

    def _summary(self) -> Summary:
        return look_summary(self._interim)
