"""An analysis as DataFrames: the effects, each arm's outcomes, and attrition."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rerandom.analysis.computing.rows import AnalysisResult, Row
from rerandom.analysis.presenting import wording
from rerandom.analysis.reading.request import Outcome
from rerandom.errors import messages
from rerandom.inference.contrasts import joint_contrast
from rerandom.inference.means import AdjustedMean, adjusted_mean

Record = dict[str, object]


def results_frame(result: AnalysisResult) -> pd.DataFrame:
    figures = zip(result.rows, result.adjusted_p_values.tolist(), result.q_values.tolist(), strict=True)
    frame = pd.DataFrame([_record(result, *each) for each in figures])
    if families := result.request.families:
        frame["family"] = [families.get(row.outcome.name, "") for row in result.rows]
        frame["sharpened_q_value"] = result.sharpened_q_values
    return frame.assign(planned=[each.status for each in result.planning]) if result.planning else frame


def _named(outcome: Outcome) -> Record:
    return {"outcome": outcome.name} | ({"round": outcome.round} if outcome.round else {})


def _record(result: AnalysisResult, row: Row, adjusted_p_value: float, q_value: float) -> Record:
    effect, request = row.effect, result.request
    record: Record = {
        "contrast": row.contrast,
        "estimate": effect.estimate,
        "std_error": effect.std_error,
        "ci_low": effect.interval[0],
        "ci_high": effect.interval[1],
        "p_value": effect.p_value,
        **_named(row.outcome),
        "subgroup": row.subgroup,
        "measure": row.outcome.estimand.name,
        "estimator": row.estimator.name,
        "n": row.n,
        "n_missing": row.n_missing,
        "adjusted_p_value": adjusted_p_value,
        "df": effect.df,
        "asymptotic_ci_low": effect.large_sample_interval[0],
        "asymptotic_ci_high": effect.large_sample_interval[1],
        "asymptotic_p_value": effect.large_sample_p_value,
        "q_value": q_value,
        **effect.extra_columns,
    }
    if effect.joint_p_value is not None:
        record["joint_p_value"] = effect.joint_p_value
    if request.roster.clustered:
        record["n_clusters"] = row.n_units
        record["icc"], record["icc_ci_low"], record["icc_ci_high"] = row.icc
    if request.subgroups:
        found = row.interaction
        record |= {
            "interaction_p_value": found.p_value if found else np.nan,
            "asymptotic_interaction_p_value": found.large_sample_p_value if found else np.nan,
            "interaction_estimate": found.estimate if found else np.nan,
            "interaction_std_error": found.std_error if found else np.nan,
        }
    if any(each.li_ding_rubin for each in result.rows):
        estimate, (low, high) = row.li_ding_rubin or (np.nan, (np.nan, np.nan))
        record |= {"ldr_estimate": estimate, "ldr_ci_low": low, "ldr_ci_high": high}
    return record | {"exact_for": wording.exact_for(row, result), "note": " ".join(messages(row.notes))}


def arms_frame(result: AnalysisResult) -> pd.DataFrame:
    """An outcome that has two estimands gets one row for each arm, with the figures of both."""
    merged: dict[tuple[str, object], Record] = {}
    for outcome in result.request.outcomes:
        for record in arm_records(result, outcome):
            known = merged.setdefault((outcome.title, record["arm"]), record)
            known |= {name: value for name, value in record.items() if name not in known}
    return pd.DataFrame(list(merged.values()))


def arm_records(result: AnalysisResult, outcome: Outcome) -> Iterator[Record]:
    request, estimand = result.request, outcome.estimand
    sizes = np.bincount(request.row_arms[outcome.expected], minlength=len(request.arms))
    clusters, adjusted = result.units_by_arm(outcome), _adjusted_means(result, outcome)
    for place, (arm, seen) in enumerate(result.by_arm(outcome).items()):
        count, mean = len(seen.values), adjusted[place]
        counts = {"assigned": sizes[place], "observed": count, "missing": sizes[place] - count}
        if outcome.n_not_due:
            waiting = (request.row_arms[outcome.awaited] == place).sum()
            counts |= {"assigned": sizes[place] + waiting, "not_due": waiting}
        yield {
            **_named(outcome),
            "arm": arm,
            **counts,
            "mean": np.nan,
            "sd": seen.values.std(ddof=1) if count > 1 and outcome.has_means else np.nan,
            **({"clusters": clusters[place]} if request.roster.clustered else {}),
            **(estimand.by_arm(seen) if count else {}),
            **{f"adjusted_{name}": value for name, value in mean._asdict().items()},
        }


def _adjusted_means(result: AnalysisResult, outcome: Outcome) -> list[AdjustedMean]:
    request = result.request
    if model := result.models.get(outcome.name):
        return [model.mean(outcome, arm) for arm in range(len(request.arms))]
    if not outcome.has_means or request.periods is not None:
        return [AdjustedMean()] * len(request.arms)
    arms = request.row_arms[outcome.present]
    every = joint_contrast(request.study, request.position, outcome.observations, int(arms.min()))
    sample = request.sample(outcome, outcome.expected, every)
    return [adjusted_mean(sample, arm) for arm in range(len(request.arms))]


def attrition_frame(result: AnalysisResult) -> pd.DataFrame:
    records = []
    for each in result.attrition:
        for row in each.rows:
            record = _named(each.outcome) | {
                "contrast": row.contrast.label(),
                "share_missing": each.shares[row.contrast.weights.argmax()],
                "reference_share_missing": each.shares[row.contrast.weights.argmin()],
                "difference": row.difference,
                "p_value": row.p_value,
                **({"joint_p_value": each.joint_p_value} if len(each.shares) > 2 else {}),
            }
            records.append(record | {f"lee_{name}": value for name, value in row.bounds._asdict().items()})
    return pd.DataFrame(records)
