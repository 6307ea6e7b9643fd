"""A result's summary, as people read it."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from adaptsim.display import Table, figure, number
from adaptsim.runner.summary import CERTIFICATE_NOTES, TIMES, is_closed_loop

if TYPE_CHECKING:
    from adaptsim.runner.result import Result

_NAMES = {
    "loss": "final loss",
    "parameter_error": "final parameter error",
    "psnr": "PSNR (dB)",
    "mean_error": "mean parameter error",
    "steady_state_error": "steady-state error",
    "steady_state_loss": "steady-state loss",
    "tracking_error": "late tracking error",
    "rms_tracking_error": "RMS tracking error",
    "tracking_error_p10": "10th percentile",
    "tracking_error_p90": "90th percentile",
    "tracking_error_max": "worst",
    "share_at_limit": "time at a limit",
}
_OPEN_LOOP = ("psnr", "loss", "parameter_error", "time_to_tolerance")
_CLOSED_LOOP = ("tracking_error", "peak_tracking_error", "recovery_time", "control_effort", "share_at_limit")
_SPREAD = ("tracking_error", "tracking_error_p10", "tracking_error_p90", "tracking_error_max")
_GUARANTEES = {"stable": "yes", "unstable": "no", "unknown": "unproved"}
_PROVED = "stable for any input"
_ON_GAINS = (
    f"“{_PROVED.capitalize()}” is about the gains, not this run: “yes” is proved for noise-free samples and a "
    "constant θ*, and “no” means that some bounded input, which may never come, makes them diverge."
)
_LATE = "The late tracking error is the RMS over the last quarter of the run."
_AIMS = "Each controller's error is from the output that it aims for: its reference model's, or else the reference."
DEFINITIONS = _ON_GAINS, _LATE, _AIMS
_MAX_ROWS = 30


def metric_name(result: "Result", metric: str) -> str:
    if metric == "time_to_tolerance" and result.dt == 1:
        return "steps to tolerance"
    return _NAMES.get(metric, metric.replace("_", " "))


def metric_text(result: "Result", metric: str, value: float) -> str:
    """A value in the unit of time that the figures' axes have."""
    if metric in ("time_to_tolerance", "diverged_at") and math.isfinite(value):
        return f"{value:,.0f}" if result.dt == 1 else figure(value * result.dt)
    if metric == "share_at_limit" and math.isfinite(value):
        return f"{value:.1%}"
    return f"{value:.2f}" if metric == "psnr" and math.isfinite(value) else figure(value)


def when(result: "Result", step: float) -> str:
    return f"at {'step' if result.dt == 1 else 'time'} {metric_text(result, 'diverged_at', step)}"


def ranking(result: "Result", summary: pd.DataFrame) -> pd.DataFrame:
    """The settings from best to worst: by the share of runs that are not ok, and then by the objective."""
    lost = summary.diverged + summary.status.str.contains("failed")
    return summary.assign(lost=lost, score=summary.get(result.objective, math.nan)).sort_values(["lost", "score"])


def contenders(result: "Result", summary: pd.DataFrame) -> pd.DataFrame:
    """Each estimator at its best setting, best first. The oracle, which is told the answer, does not compete."""
    oracles = result.data.estimator.values[result.data.kind.values == "oracle"]
    rows = ranking(result, summary).drop_duplicates("estimator")
    return rows[~rows.estimator.isin(oracles) & (rows.diverged < 1) & (rows.status != "failed")]


def summary_table(result: "Result", summary: pd.DataFrame) -> Table:
    is_loop, objective, shown = is_closed_loop(result.data), result.objective, summary
    swept, remarks = list(map(str, result.data.status.dims[1:-1])), _remarks(result, summary)
    if len(summary) > _MAX_ROWS:
        shown = _selection(result, summary)
        remarks.append(f"Of {len(summary):,} settings, {len(shown)} are shown; summary.csv has every run.")
    others = (*(_SPREAD if result.draws else ()), *_CLOSED_LOOP, "parameter_error") if is_loop else _OPEN_LOOP
    metrics = [name for name in others if name in shown and name != objective and shown[name].notna().any()]
    if "share_at_limit" in metrics and not shown.share_at_limit.max():
        metrics.remove("share_at_limit")
    if result.fault_times and is_loop and "recovery_time" in shown and objective != "recovery_time":
        metrics = [name for name in others if name in metrics or name == "recovery_time"]
    # On a narrow screen the first columns are the ones in view.
    columns = [*[objective] * (objective in shown), "status", *dict.fromkeys(metrics)]
    has_guarantee = not is_loop and bool((shown.verdict != "").any())

    def cell(row: dict[str, Any], name: str) -> str:
        if name == "status":
            return f"diverged {when(result, row['diverged_at'])}" if row[name] == "diverged" else row[name]
        could = math.isfinite(row["mean_error"]) if name == "time_to_tolerance" else bool(result.fault_times)
        is_never = name in TIMES and math.isnan(row[name]) and could and row["status"] not in ("diverged", "failed")
        return "never" if is_never else metric_text(result, name, row[name])

    rows = [
        [
            row["estimator"],
            *(number(row[name], 6) for name in swept),
            *(cell(row, name) for name in columns),
            *[_GUARANTEES.get(row["verdict"], "")] * has_guarantee,
        ]
        for row in shown.to_dict("records")
    ]
    headings = ["estimator", *swept, *(metric_name(result, name) for name in columns), *[_PROVED] * has_guarantee]
    first = contenders(result, summary).dropna(subset="score").index[:1] if len(summary) > 1 else []
    place = shown.index.tolist().index(first[0]) if len(first) else None
    return Table(result.name, headings, rows, remarks + [_ON_GAINS] * has_guarantee, place)


def _selection(result: "Result", summary: pd.DataFrame) -> pd.DataFrame:
    """Each estimator's best settings and, along a sweep of one argument, those on both sides of divergence."""
    chosen: list[Any] = []
    for label, rows in ranking(result, summary).groupby("estimator"):
        order, lost = rows.index.tolist(), rows.lost.sort_index() > 0
        pairs = itertools.pairwise(lost.index) if len(result.sweeps[str(label)]) == 1 else ()
        edges = [index for pair in pairs if lost[pair[0]] != lost[pair[1]] for index in pair]
        chosen += list(dict.fromkeys([order[0], *edges, *order]))[: max(_MAX_ROWS // len(result.sweeps), 1)]
    return summary.loc[sorted(chosen)]


def _remarks(result: "Result", summary: pd.DataFrame) -> list[str]:
    seeds, remarks = result.data.sizes["seed"], []
    if seeds > 1:
        remarks.append(
            f"Medians over {seeds:,} seeds" + ", without the runs that diverged" * bool(summary.diverged.any()) + "."
        )
    if is_closed_loop(result.data):
        remarks.append(_LATE)
        changes = [table.get("environment") or {} for table in result.scenario["estimators"].values()]
        if "controller" in result.data.dims or any("controller" in own for own in changes):
            remarks.append(_AIMS)
    alike: dict[str, list[str]] = {}
    for label, setting in result.best().items():
        values = ", ".join(f"{name} = {number(value, 6)}" for name, value in setting.items())
        alike.setdefault(values, []).append(label)
    for values, own in alike.items():
        remarks.append(f"Best for {', '.join(own)}, by {metric_name(result, result.objective)}: {values}.")
    labels: dict[str, dict[str, None]] = {}
    for label, notes in summary[["estimator", "note"]].drop_duplicates().itertuples(index=False):
        for note in filter(None, notes.split("; ")):
            labels.setdefault(note, {})[label] = None
    notes = [f"{', '.join(own)}: {note}." for note, own in labels.items() if note not in CERTIFICATE_NOTES]
    return remarks + notes[:10] + [f"summary.csv has {len(notes) - 10:,} further notes."] * (len(notes) > 10)
