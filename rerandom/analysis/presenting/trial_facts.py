"""Facts for an analysis's summary that only some trials have: clusters, rounds, factors and the like."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from rerandom.analysis.computing.comparisons import EVERYONE, AnalysisResult
from rerandom.analysis.presenting.number_formats import p_text
from rerandom.description.prose import joined
from rerandom.inference.interaction import MOST_RANDOMIZED

Facts = Iterator[tuple[str, str]]


def under(label: str, texts: Iterable[str]) -> Facts:
    """Several lines under one label."""
    return (("" if number else label, text) for number, text in enumerate(texts))


def about_attrition(result: AnalysisResult) -> Facts:
    if all(each.present[each.expected].all() for each in result.request.outcomes):
        return
    lines = []
    for each in result.attrition:
        if each.shares.any():
            shares = zip(each.shares, result.request.arms, strict=True)
            lost = joined([f"{share:.1%} in {arm}" for share, arm in shares if not np.isnan(share)])
            test = f"{p_text(each.joint_p_value, 'p')} for a difference between the arms"
            lines.append(f"{each.outcome.title} is missing for {lost}; {test}")
    yield from under("Attrition", lines)


def about_population(result: AnalysisResult) -> Facts:
    request, weighting = result.request, result.request.weighting
    indexes = {each.name: each.components for each in request.outcomes if each.components}
    yield from under("Index", (index_text(name, signs) for name, signs in indexes.items()))
    if request.roster.rounds is not None:
        rounds = request.roster.rounds
        yield (
            "Rounds",
            f"{len(rounds.labels)} by {rounds.columns[0]}, which count equally in their average. That "
            "average counts a person once for each round, and the standard error allows for that",
        )
    if request.roster.clustered:
        yield from under("Clusters", _clusters(result))
    over = "clusters, which count equally" if weighting.equal_clusters else "individuals"
    if weighting.survey_column:
        within = ", with people in each" if weighting.equal_clusters else ","
        yield "Average", f"over {over}{within} weighted by {weighting.survey_column}"
    elif request.roster.clustered:
        meaning = "" if weighting.equal_clusters else ", so that a larger cluster counts for more"
        yield "Average", f"over {over}{meaning}"


def index_text(name: str, signs: Mapping[str, int]) -> str:
    parts = joined([f"{column} (reversed)" if sign < 0 else column for column, sign in signs.items()])
    return f"{name} is the mean of the standard scores of {parts}, standardized over all arms together"


def _clusters(result: AnalysisResult) -> Iterator[str]:
    rows = {row.outcome.title: row for row in result.rows if row.subgroup == EVERYONE}
    for title, row in rows.items():
        if row.outcome.averages_rounds:
            continue
        people = (len(each.values) for each in result.by_arm(row.outcome).values())
        counts = zip(result.units_by_arm(row.outcome), people, result.request.arms, strict=True)
        text = joined([f"{clusters:,} with {size:,} people in {arm}" for clusters, size, arm in counts])
        icc = "" if np.isnan(row.icc) else f"; intracluster correlation (ICC) {row.icc:z.3f}"
        yield f"{title}: {text}{icc}" if len(rows) > 1 else text + icc


def about_contrasts(result: AnalysisResult) -> Facts:
    request, lines = result.request, []
    if any(each.factorial for each in request.contrasts):
        text = (
            "a main effect is averaged equally over the other factors' levels, and an interaction (×) is how"
            " much one factor changes another's effect"
        )
        exact = "; the test of one factor is exact only if the other factors have no effect either"
        yield "Factors", text if result.draw is None else text + exact
    for each in request.contrasts:
        if each.name and not each.factorial:
            terms = (
                f"{weight:.3g} × {arm}"
                for weight, arm in zip(each.weights, request.arms, strict=True)
                if weight
            )
            lines.append(f"{each.name} is {' + '.join(terms).replace(' + -', ' - ')}")
    yield from under("Contrasts", lines)


def about_interaction(result: AnalysisResult) -> Facts:
    found = [row.interaction for row in result.rows if row.interaction is not None]
    if not found:
        return
    text = "its p-value tests whether the effect is the same in all the subgroups of one column"
    randomized = [each.randomization_p_value is not None for each in found]
    if any(randomized):
        text += (
            "; it is exact only for the narrower hypothesis stated beside “Exact”, and is valid in large "
            "samples for the hypothesis that the average effects are equal"
        )
    if result.draw is not None and not all(randomized):
        text += (
            f"; it is a large-sample test for more than {MOST_RANDOMIZED} subgroups, and for any measure but"
            " a difference in means or risks"
        )
    yield "Interaction", text
