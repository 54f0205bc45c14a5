"""The public face of an analysis."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import pandas as pd

from rerandom.analysis.computing.rows import AnalysisResult, Row
from rerandom.analysis.presenting import frames
from rerandom.analysis.presenting.dropout import tipping_frame
from rerandom.analysis.presenting.economics import economics_tables
from rerandom.analysis.presenting.flow import write_flow
from rerandom.analysis.presenting.page import analysis_page
from rerandom.analysis.presenting.paper import paper_tables
from rerandom.analysis.presenting.summary import summary
from rerandom.analysis.replication import replication_package
from rerandom.errors import announce, check_choice
from rerandom.model.plan import Draw
from rerandom.record.atomic import output_path
from rerandom.record.disclosure import disclosed
from rerandom.record.reports import write_report
from rerandom.record.table_files import checked_path, export_tables, write_new
from rerandom.runtime.display import Summarized, Summary

_STYLES = {"clinical": paper_tables, "economics": economics_tables}


class Analysis(Summarized):
    """The effects in a trial. Get one from `Allocation.analyze` or `rerandom.estimate`.

    Print it to read what was estimated, and which results are exact and which only asymptotic.
    """

    def __init__(self, result: AnalysisResult, keywords: Mapping[str, Any] | None = None) -> None:
        self._result, self._keywords = result, keywords or {}

    @property
    def _draw(self) -> Draw | None:
        return self._result.draw

    @property
    def _rows(self) -> tuple[Row, ...]:
        """In the order of `to_frame`."""
        return self._result.rows

    @property
    def notices(self) -> tuple[str, ...]:
        """What the library decided or found that you should know, such as missing outcomes."""
        return self._result.notices

    def to_frame(self) -> pd.DataFrame:
        """A row for each outcome, round, subgroup and contrast.

        ``contrast``, ``estimate``, ``std_error``, ``ci_low``, ``ci_high`` and ``p_value`` come first. Where
        there is a design the last three are the randomization test's, so the interval need not be symmetric,
        and may be infinite. Large-sample results are in the ``asymptotic_`` columns. ``exact_for`` states the
        null for which the p-value is exact, and ``note`` explains whatever is missing, infinite or unusual.
        ``adjusted_p_value`` and the false-discovery ``q_value`` allow for every row. Families bring
        ``sharpened_q_value``, subgroups ``interaction_p_value``, and clusters ``icc``, with
        ``icc_ci_low`` and ``icc_ci_high``.

        Returns:
            A DataFrame.

        Example, after ``rerandom demo``:
            >>> analysis = rerandom.load("demo/trial").analyze("demo/outcomes.csv", outcome="score")
            >>> list(analysis.to_frame().columns[:2])
            ['contrast', 'estimate']
        """
        return frames.results_frame(self._result)

    def by_arm(self) -> pd.DataFrame:
        """Each arm's outcomes.

        Returns:
            A row for each outcome and arm. It has how many were ``assigned``, ``observed`` and ``missing``,
            and in a cluster trial the ``clusters`` with an outcome. ``mean`` and ``sd`` are raw, neither
            adjusted nor weighted; for a time to an event, the mean is the share with the event.
            ``adjusted_mean`` is the mean had everyone been in that arm, with its ``adjusted_std_error`` and a
            large-sample interval from ``adjusted_ci_low`` to ``adjusted_ci_high``.

        Example, after ``rerandom demo``:
            >>> analysis = rerandom.load("demo/trial").analyze("demo/outcomes.csv", outcome="score")
            >>> analysis.by_arm()["assigned"].tolist()
            [100, 100]
        """
        return frames.arms_frame(self._result)

    def attrition(self) -> pd.DataFrame:
        """Whether the arms lost different shares of their outcomes, and Lee's bounds on the effect.

        Returns:
            A row for each outcome and pair of arms. It has each one's ``share_missing`` and
            ``reference_share_missing``, their ``difference``, and a ``p_value`` that with a design is exact
            if no arm changes whose outcome is missing. ``lee_low`` and ``lee_high`` bound the unadjusted
            difference in means among those who would have an outcome in either arm, provided that an arm
            moves everyone's chance of being measured the same way. ``lee_ci_low`` and ``lee_ci_high`` are a
            large-sample interval for that difference.

        Example:
            >>> import pandas as pd, rerandom
            >>> table = pd.DataFrame({"arm": [0] * 4 + [1] * 4, "y": [1, 2, None, None, 2, 3, 4, 5]})
            >>> found = rerandom.estimate(table, outcome="y", treatment="arm").attrition()
            >>> found[["lee_low", "lee_high"]].to_numpy().tolist()
            [[1.0, 3.0]]
        """
        return frames.attrition_frame(self._result)

    def tipping_point(self) -> pd.DataFrame:
        """With `dropout`: how far one arm's missing outcomes would have to move to change each conclusion.

        Returns:
            A row for each result, and each of its arms that has missing outcomes. ``shift`` is the least
            that, added to each of the ``arm``'s ``n_missing`` outcomes, would make a ``significant`` result
            not significant, or the reverse. It is NaN if nothing would. ``estimate`` is the effect after it.

        Example:
            >>> import numpy as np, pandas as pd, rerandom
            >>> row = np.arange(80)
            >>> table = pd.DataFrame({"id": row // 2, "week": [4, 8] * 40, "arm": row // 40})
            >>> table["y"] = (table["arm"] + np.sin(row**2)).drop([71, 73, 75, 77])
            >>> options = {"treatment": "arm", "id": "id", "time": "week", "dropout": "mar"}
            >>> found = rerandom.estimate(table, outcome="y", **options).tipping_point()
            >>> found[["round", "arm", "n_missing"]].to_numpy().tolist()[-1]
            ['8', '1', 4]
        """
        return tipping_frame(self._result)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one unblinded HTML page of the results and design. It replaces only an earlier report.

        Example, after ``rerandom demo``:
            >>> analysis = rerandom.load("demo/trial").analyze("demo/outcomes.csv", outcome="score")
            >>> analysis.report("analysis.html")
        """
        write_report(path, self._page)

    def export(self, path: str | PathLike[str], *, style: str = "clinical", overwrite: bool = False) -> None:
        """Write the tables for a paper: Table 1, the effects, each arm's outcomes, and any attrition.

        Args:
            path: Its suffix chooses LaTeX (``.tex``, for the booktabs package), Word (``.docx``), Markdown
                (``.md``) or Excel (``.xlsx``). The figures are rounded; `to_frame` has every digit. A
                ``.zip`` gets a replication package: the data under new ids, the design, and a script.
            style: ``"economics"`` puts the outcomes side by side, with the control mean and standard errors
                in parentheses, after a balance table with a joint test.
            overwrite: Replace the file if it exists.

        Example:
            >>> import pandas as pd, rerandom, tempfile
            >>> table = pd.DataFrame({"arm": [0] * 4 + [1] * 4, "y": [1, 2, 2, 3, 2, 3, 4, 5]})
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     rerandom.estimate(table, outcome="y", treatment="arm").export(f"{folder}/results.tex")
        """
        check_choice("style", style, tuple(_STYLES))
        if (target := checked_path(path, overwrite, package=True)).suffix.lower() != ".zip":
            self._disclose("the tables of an analysis", target)
            announce(export_tables(_STYLES[style](self._result), path, overwrite))
            return
        package, notices = replication_package(self._result, self._keywords)
        self._disclose("a replication package", target)
        write_new(target, package, overwrite)
        announce(notices)

    def flow(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the CONSORT 2025 flow diagram for the first outcome, with ``[?]`` for what you must fill in.

        Args:
            path: A ``.docx`` or ``.svg`` file, which can be edited; or a ``.pdf`` or ``.png``.
            overwrite: Replace the file if it exists.

        Example, after ``rerandom demo``:
            >>> analysis = rerandom.load("demo/trial").analyze("demo/outcomes.csv", outcome="score")
            >>> analysis.flow("flow.docx")
        """
        self._disclose("a flow diagram", path)
        write_flow(self._result, path, overwrite)

    def _disclose(self, what: str, path: str | PathLike[str]) -> None:
        if self._draw is not None:
            disclosed(self._draw, f"{what}, {output_path(path).name}")

    def _page(self) -> str:
        return analysis_page(self._result)

    def _summary(self) -> Summary:
        return summary(self._result)
