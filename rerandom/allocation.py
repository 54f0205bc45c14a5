"""The public face of one allocation."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Unpack

import pandas as pd

from rerandom.description.summaries import draw_summary
from rerandom.description.tables import allocation_frame, table_one
from rerandom.errors import announce
from rerandom.inference.options import Keywords, shows_options, split_keywords
from rerandom.model.plan import Draw
from rerandom.options.analysis import ANALYZE
from rerandom.options.exports import EXPORT
from rerandom.options.option import documents, without
from rerandom.options.protocol import PLANNED
from rerandom.planning.diagnostics.checks import diagnose
from rerandom.planning.diagnostics.result import design_page
from rerandom.record import design_file
from rerandom.record.atomic import output_path
from rerandom.record.disclosure import disclosed
from rerandom.record.export_columns import as_numbers
from rerandom.record.reports import write_report
from rerandom.runtime.display import Summarized, Summary
from rerandom.tables import Source, read_table

if TYPE_CHECKING:
    from rerandom.analysis import Analysis
    from rerandom.design import Design


class Allocation(Summarized):
    """Who gets which arm. Get one from `Design.draw`."""

    def __init__(self, design: "Design", draw: Draw) -> None:
        self._design = design
        self._draw = draw

    @property
    def design(self) -> "Design":
        """The design whose list holds this allocation."""
        return self._design

    @property
    def index(self) -> int:
        """Its position in the design, from 0."""
        return self._draw.position

    @property
    def seed(self) -> str | None:
        """The seed that drew it, as text. None for `design[i]`, which is not drawn."""
        return self._draw.seed

    def to_frame(self, *, covariates: bool = False, numeric_ids: bool = False) -> pd.DataFrame:
        """The id column, then ``arm``, in the table's row order. Merge it with other data on the id.

        The ids are text. If your own table has them as numbers, give ``numeric_ids=True``: pandas matches no
        number to a text.

        With ``covariates=True`` the strata, clusters, probabilities and covariates follow, and ``arm`` is
        categorical with the reference first, ready for statsmodels. Missing values stay missing.

        Returns:
            A DataFrame with a row for each individual.

        Example, after ``rerandom demo``:
            >>> allocation = rerandom.load("demo/trial")
            >>> list(allocation.to_frame().columns)
            ['patient', 'arm']
        """
        frame, notices = allocation_frame(self._draw, covariates)
        if numeric_ids:
            frame.isetitem(0, as_numbers(frame.iloc[:, 0].to_numpy()))
        announce(notices)
        return frame

    def balance(self) -> pd.DataFrame:
        """Table 1, with a row for each numeric covariate, each category level and each kind of gap.

        The columns are each arm's mean or proportion, ``sd_<arm>``, and ``std_difference``: the second arm
        less the first over the pooled standard deviation, or with more arms the pair furthest apart. Means
        are of observed values, dates are in days since 1970, and units count by their inverse probability.

        ``attrs["joint_test"]`` has Hansen and Bowers's ``statistic`` and ``df``, its ``p_value`` against a
        plain lottery, which balance puts near 1, and its ``design_p_value`` within the design's own list.

        Returns:
            The balance table, as a DataFrame.

        Example, after ``rerandom demo``:
            >>> allocation = rerandom.load("demo/trial")
            >>> bool(abs(allocation.balance().loc["age", "std_difference"]) < 0.1)
            True
        """
        from rerandom.description.joint_test import joint_test

        table, found = table_one(self._draw), joint_test(self._draw)
        table.attrs["joint_test"] = found and found._asdict()
        return table

    @documents(PLANNED + ANALYZE)
    @shows_options
    def analyze(
        self,
        outcomes: Source,
        *,
        planned: str | None = None,
        id: str | None = None,
        cluster: str | None = None,
        **keywords: Unpack[Keywords],
    ) -> "Analysis":
        """Compare the arms by a randomization test over the design's own allocations.

        The p-value and interval are exact for an effect that is the same for everyone, and asymptotic for an
        average effect. With missing outcomes they are exact only if the arm has no effect on whose outcome is
        missing; with several arms, only if the other arms have no effect. Choose the options before you see
        the outcomes: trying several and reporting the best voids all of this.

        With no outcome named, this runs the protocol's primary analysis. Failing that, if the table has only
        one column beside the ids, that is the outcome. A covariate that the design does not hold is read from
        the table, and must have been measured before the draw. With `cluster`, the design's covariates
        enter as each cluster's means.

        `statistic` may also be a function of two arrays: the outcomes under the null, and whether each is
        treated. A function gives only the p-value, and is not told of any weights.

        Args:
            outcomes: A path or a DataFrame, joined on the id in any order. An absent id counts as missing.
            **reading: Options for a file that is ambiguous, such as ``sheet`` or ``decimal``.

        Returns:
            An `Analysis`. Print it, or take its `to_frame`.

        Example, after ``rerandom demo``:
            >>> analysis = rerandom.load("demo/trial").analyze("demo/outcomes.csv", outcome="score")
            >>> analysis.to_frame().loc[0, "contrast"]
            'treatment - control'
        """
        from rerandom.analysis import Analysis
        from rerandom.analysis.computing.comparisons import compute_result
        from rerandom.analysis.monitoring.final import with_later_looks, with_looks
        from rerandom.analysis.planned import planned_keywords, with_planning
        from rerandom.analysis.reading.drawn import read_for_draw

        draw = with_later_looks(self._draw)
        run = planned_keywords(draw, planned, {"id": id, "cluster": cluster, **keywords})
        options, reading = split_keywords({key: run[key] for key in run if key not in ("id", "cluster")})
        table = read_table(outcomes, **reading)
        draw = disclosed(draw, "an analysis")
        result = compute_result(*read_for_draw(draw, table, options, run.get("id"), run.get("cluster")), draw)
        analysis = Analysis(with_looks(with_planning(result, draw, planned, run), draw, run), run)
        announce(analysis.notices)
        return analysis

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write one file that `load` opens, with the design and all else that the analysis needs.

        Example, after ``rerandom demo``:
            >>> allocation = rerandom.load("demo/trial")
            >>> allocation.save("allocation.rerandom")
        """
        design_file.save(
            path, disclosed(self._draw, f"a saved allocation, {output_path(path).name}"), overwrite=overwrite
        )

    @documents(without(EXPORT, "sample"))
    def export(
        self,
        path: str | PathLike[str],
        *,
        format: str | None = None,
        key: str | PathLike[str] | None = None,
        columns: Sequence[str] | None = None,
        event: str | None = None,
        include: str | Sequence[str] | None = None,
        per_cluster: bool = False,
        only: str | Sequence[str] | None = None,
        sort: str | None = None,
        numeric_ids: bool = False,
        overwrite: bool = False,
    ) -> None:
        """Write the ids and arms, in the table's row order, for another program; or Table 1 for a paper.

        Args:
            path: A ``.csv``, ``.xlsx`` or ``.dta`` file. A ``.tex``, ``.docx`` or ``.md`` file gets Table 1.

        Example, after ``rerandom demo``:
            >>> allocation = rerandom.load("demo/trial")
            >>> allocation.export("blinded.xlsx", key="key.csv")
        """
        from rerandom.description.exports import export_draw

        notices = export_draw(
            disclosed(self._draw, f"an export, {output_path(path).name}"),
            path,
            format=format,
            key=key,
            columns=columns,
            event=event,
            include=include,
            per_cluster=per_cluster,
            only=only,
            sort=sort,
            numeric_ids=numeric_ids,
            overwrite=overwrite,
        )
        announce(notices)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one HTML page for a committee. It replaces only an earlier report.

        It holds the seeds, and shows who switches when in a stepped wedge. It lists nobody else's arm, but
        keep it from anyone who must stay blind.

        Example, after ``rerandom demo``:
            >>> allocation = rerandom.load("demo/trial")
            >>> allocation.report("allocation.html")
        """
        draw = disclosed(self._draw, f"a report, {output_path(path).name}")
        write_report(path, lambda: design_page(diagnose(draw.plan), draw))

    def _summary(self) -> Summary:
        return draw_summary(self._draw)
