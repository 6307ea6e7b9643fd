"""What a result shows, in a few sentences."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from adaptsim.checks import Array
from adaptsim.display import figure, number
from adaptsim.runner.presentation import contenders, metric_name, metric_text, when

if TYPE_CHECKING:
    from adaptsim.runner.result import Result

_LEVEL = 0.05  # of the sign test
_FEWEST_SEEDS = 6  # with which it can reach that level
_MAX_NAMED = 8
_SCALES = {
    **dict.fromkeys(("mean_error", "steady_state_error"), ("initial_error", 1e-12)),
    **dict.fromkeys(("tracking_error", "rms_tracking_error", "peak_tracking_error"), ("reference_size", 1e-12)),
    "steady_state_loss": ("peak_loss", 1e-24),
}


def finding(result: "Result", summary: pd.DataFrame) -> str:
    rows = contenders(result, summary).to_dict("records")
    parts = [_winner(result, *rows[:2]) if rows else "", _passed_over(result, rows), _losses(result, summary)]
    return " ".join(filter(None, parts))


def _passed_over(result: "Result", rows: list[Any]) -> str:
    """Why a row with a lower value than one of the first two is not among them."""
    lower = [row for row in rows[2:] if any(row["score"] < first["score"] for first in rows[:2])]
    if not lower:
        return ""
    row = min(lower, key=lambda row: row["score"])
    value = metric_text(result, result.objective, row["score"])
    return f"{_named(result, row)} reaches {value} where it holds, but ranks lower for the runs that it lost."


def _winner(result: "Result", best: Any, second: Any = None) -> str:
    metric, name = metric_name(result, result.objective), _named(result, best)
    if math.isnan(best["score"]):
        return f"No estimator{' that always held' * bool(second and second['lost'])} has a value for {metric}."
    value = metric_text(result, result.objective, best["score"])
    if second is None:
        is_survivor = sum(kind != "oracle" for kind in result.data.kind.values) > 1
        return (
            f"{name} alone came through; its {metric} is {value}."
            if is_survivor
            else f"For {name}, {metric} is {value}."
        )
    rival, other = _named(result, second), metric_text(result, result.objective, second["score"])
    by_status = best["lost"] < second["lost"] and not best["score"] < second["score"]
    if by_status:
        opening = f"{name} did best, with the fewest runs lost; its {metric} is {value}, against {other} for {rival}."
    elif math.isnan(second["score"]):
        opening = f"{name} did best on {metric}, at {value}; {rival} has no value for it."
    elif math.isclose(best["score"], second["score"], rel_tol=1e-3):
        return f"{name} and {rival} tie on {metric}, at {value}."
    elif 0 <= second["score"] < _rounding(result):
        return f"{name} and {rival} tie on {metric}: for both it is down to rounding, at {other} or less."
    else:
        ratio = second["score"] / best["score"] if best["score"] > 0 else math.inf
        gap = f"{figure(100 * (ratio - 1), 2)}% more" if ratio < 2 else f"{figure(ratio, 2)} times as much"
        opening = f"{name} did best on {metric}, at {value}; next is {rival}, at {other}"
        opening += f", which is {gap}." if math.isfinite(ratio) else "."
    if result.data.sizes["seed"] == 1:
        return f"In one run each, {opening}"
    ours, theirs = _scores(result, best, by_status), _scores(result, second, by_status)
    return f"{opening} {_by_seeds(best['estimator'], ours, theirs)}"


def _rounding(result: "Result") -> float:
    """The size below which an error or a loss is rounding, going by what it started from or had to follow."""
    scale, share = _SCALES.get(result.objective, ("", 0.0))
    return share * float(result.data[scale].max()) if scale in result.data else 0.0


def _named(result: "Result", row: Any) -> str:
    setting = ", ".join(f"{name} = {number(row[name], 4)}" for name in result.sweeps[row["estimator"]])
    return f"{row['estimator']} ({setting})" if setting else row["estimator"]


def _scores(result: "Result", row: Any, by_status: bool) -> Array:
    """For each seed, the objective or only whether the run was lost. One without a value counts as worst."""
    data = result.data[["status", result.objective]].sel(estimator=row["estimator"])
    for name in data.status.dims[:-1]:
        is_own = name in result.sweeps[row["estimator"]]
        data = data.sel({name: row[name]}) if is_own else data.isel({name: 0})
    return (data.status.values != "ok") * 1.0 if by_status else np.nan_to_num(data[result.objective].values, nan=np.inf)


def _by_seeds(name: str, ours: Array, theirs: Array) -> str:
    """A sign test on the pairs of runs that share a seed."""
    from scipy.special import bdtr

    seeds, wins, losses = len(ours), int((ours < theirs).sum()), int((ours > theirs).sum())
    if len(set(ours.tolist())) == len(set(theirs.tolist())) == 1:
        return "Every seed gives the same."
    score = f"{name} is ahead on {wins:,} of {seeds:,} seeds" + f" and behind on {losses:,}" * (
        0 < losses < seeds - wins
    )
    if seeds < _FEWEST_SEEDS:
        return f"{score}, too few to tell the two apart."
    chance = min(2 * bdtr(min(wins, losses), wins + losses, 0.5), 1.0) if wins + losses else 1.0
    test = f"sign test, p {'< 0.001' if chance < 0.001 else f'= {chance:.2g}'}"
    if chance < _LEVEL and wins < losses:
        return f"{score}, so on most seeds it is the worse of the two ({test})."
    return f"{score}, so the seeds {'do' if chance < _LEVEL else 'cannot'} tell the two apart ({test})."


def _losses(result: "Result", summary: pd.DataFrame) -> str:
    seeds, parts = result.data.sizes["seed"], list[tuple[str, str]]()
    for label, rows in summary.groupby("estimator", sort=False):
        count, total = round(rows.diverged.sum() * seeds), len(rows) * seeds
        if count == total == 1:
            parts.append((str(label), when(result, rows.diverged_at.iloc[0])))
        elif count:
            share = "in every run" if count == total else f"in {count:,} of {total:,} runs"
            parts.append((str(label), _onset(rows, result.sweeps[str(label)]) or share))
    alike: dict[str, list[str]] = {}
    for label, how in parts[:_MAX_NAMED]:
        alike.setdefault(how, []).append(label)
    named = "; ".join(f"{', '.join(labels)}{' each' * (len(labels) > 1)} {how}" for how, labels in alike.items())
    more = f"; and {len(parts) - _MAX_NAMED} more" * (len(parts) > _MAX_NAMED)
    failed = summary.estimator[summary.status.str.contains("failed")].unique()
    text = f"Diverged: {named}{more}." if parts else "No run diverged."
    return text + f" Runs of {', '.join(failed)} failed with an error." * bool(len(failed))


def _onset(rows: pd.DataFrame, swept: Sequence[str]) -> str:
    """Where divergence starts, if one number was swept and every run diverges from some value on, and none before."""
    if len(swept) != 1 or not all(isinstance(value, Real) and not isinstance(value, bool) for value in rows[swept[0]]):
        return ""
    held, lost = rows[swept[0]][rows.diverged == 0], rows[swept[0]][rows.diverged == 1]
    is_clean = len(held) and len(held) + len(lost) == len(rows) and held.max() < lost.min()
    return f"from {swept[0]} = {number(lost.min(), 4)}" if is_clean else ""
