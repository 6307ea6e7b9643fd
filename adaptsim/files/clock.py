"""A table's time column: which it is, the sample time that it gives, and its gaps."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from adaptsim.checks import Array

MAX_SAMPLES = 20_000_000
_TIME_NAME = re.compile(
    r"(?i)(?:elapsed.?|date.?)?(?:time(?:.?stamp)?|zeit|temps|tiempo|sec(?:ond)?s?|时间|時間)(?![a-z])|t(?:_m?s|\s*[\[(].*)?$"
)
_COUNTER_NAME = re.compile(r"(?i)(?:index|idx|samples?|step|row|no\.?|k|n|#|unnamed: 0)$")
_UNITS = {
    "ns": 1e-9,
    "[uµμ]s": 1e-6,
    "ms|msec|millis\\w*": 1e-3,
    "min\\w*": 60.0,
    "h|hrs?|hours?": 3600.0,
    "days?": 86400.0,
}


@dataclass(frozen=True)
class Clock:
    """`slots` is each row's place on an even grid of spacing `dt`, which is None for a mere count of samples."""

    slots: Array
    dt: float | None
    cautions: list[str]


def time_columns(table: pd.DataFrame, candidates: list[int], signals: int) -> list[int]:
    """Those of the columns `candidates` that tell the time or count the rows, the best first."""
    stamps, named, counters = [], [], []
    for j in candidates:
        column, name = table.iloc[:, j], str(table.columns[j]).strip()
        if column.dtype.kind in "mM":
            stamps.append(j)
        else:
            if _TIME_NAME.match(name) and (
                not re.match(r"(?i)t(?![a-z])", name) or _is_steady(column)
            ):  # T may be a temperature
                named.append(j)
            elif j == candidates[0] and signals > 2 and _is_steady(column):
                counters.append(j)
    return named + stamps + counters


def _is_steady(column: pd.Series) -> bool:
    steps = np.diff(pd.to_numeric(column, errors="coerce").dropna().to_numpy(float))
    usual = np.median(steps) if len(steps) else 0.0
    return bool(usual and np.mean(np.abs(steps / usual - 1) < 0.25) > 0.8)


def read_clock(table: pd.DataFrame, columns: list[int]) -> Clock:
    """The grid of the first of `columns`. The table's index holds line numbers, for messages."""
    name = str(table.columns[columns[0]]).strip()
    seconds = _seconds([table.iloc[:, j] for j in columns], name)
    known = np.flatnonzero(np.isfinite(seconds))
    steps, rows = np.diff(seconds[known]), np.diff(known)
    usual = float(np.median(steps / rows)) if len(steps) else 0.0
    ratios = steps / usual if usual else np.zeros(max(len(steps), 1))
    counts = np.rint(ratios)
    is_plain = counts == rows
    is_odd = counts < rows
    if not is_odd.any() and np.mean(np.abs(ratios - counts) > 0.25) > 0.1:
        is_odd = np.abs(ratios - counts) > 0.25
    if is_odd.any():
        at = int(np.argmax(is_odd))
        raise ValueError(
            f"line {table.index[known[at + 1]]}: time column {name!r} steps by {steps[at]:.6g}, but usually by "
            f"{usual:.6g}. Resample the record evenly, or give the sample time (--dt or dt=) to ignore the column"
        )
    advance = np.ones(len(seconds))
    advance[known[1:]] += counts - rows
    slots, cautions = np.cumsum(advance) - 1, []
    if not is_plain.all():
        after = table.index[known[1:][~is_plain]]
        gaps = f"time column {name!r} has {len(after)} gap(s), the first before line {after[0]}"
        if slots[-1] >= MAX_SAMPLES:
            raise ValueError(f"{gaps}, and spans over {MAX_SAMPLES:,} samples: split the file at its long gaps")
        cautions.append(f"{gaps}; the {int(slots[-1]) + 1 - len(slots):,} absent sample(s) count as missing")
    dt = float(f"{abs(steps[is_plain].sum() / rows[is_plain].sum()):.9g}")
    is_counter = dt == 1 and (_COUNTER_NAME.match(name) or (name.isdigit() and not table.columns[-1].isdigit()))
    slots = slots.astype(int)
    return Clock(slots if usual > 0 else slots[-1] - slots, None if is_counter else dt, cautions)


def _seconds(columns: list[pd.Series], name: str) -> Array:
    if columns[0].dtype.kind not in "mM":
        unit = next((size for words, size in _UNITS.items() if re.search(rf"(?i)[\W_](?:{words})\W*$", name)), 1.0)
        return columns[0].to_numpy(float) * unit
    dates, clocks = ([column for column in columns if column.dtype.kind == kind] for kind in "Mm")
    times = dates[0] + clocks[0] if dates and clocks and dates[0].dropna().duplicated().any() else columns[0]
    seconds = (times - times.dropna().iloc[0]).dt.total_seconds().to_numpy(float, copy=True)
    if not dates:  # a clock starts again at midnight
        known = np.isfinite(seconds)
        seconds[known] += 86400 * np.cumsum(np.diff(seconds[known], prepend=0) < -43200)
    return seconds
