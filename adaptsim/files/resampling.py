"""Signals with times of their own, taken onto one even grid."""

from dataclasses import dataclass

import numpy as np

from adaptsim.checks import Array
from adaptsim.files.grid import MAX_SAMPLES


@dataclass(frozen=True)
class Resampled:
    times: Array
    values: Array
    method: str
    cautions: list[str]


def resample_signals(signals: list[tuple[Array, Array]], dt: float) -> Resampled:
    """From each signal's rising times and its values, over the time that all of them cover.

    Straight lines join the samples. If the grid is much coarser than every signal, each is averaged over the grid's
    steps, since noise and fast motion would otherwise fold into slow motion. That filter is the same for all signals,
    so it leaves a linear relation between them as it is.
    """
    signals = [_distinct(times, values) for times, values in signals]
    start, end = max(times[0] for times, _ in signals), min(times[-1] for times, _ in signals)
    steps = [float(np.median(np.diff(times))) for times, _ in signals]
    is_averaged = dt > 1.9 * max(steps)
    if not (end - start) / dt < MAX_SAMPLES:
        raise ValueError(f"resample={dt:g} gives over {MAX_SAMPLES:,} samples in {end - start:g} s: use a longer step")
    grid = start + dt * np.arange(max(0, int((end - start) / dt + 1e-6) + 1))
    reach = dt / 2 if is_averaged else 0.0
    grid = grid[(grid - reach >= start) & (grid + reach <= end + 1e-6 * dt)]
    if len(grid) < 3:
        raise ValueError(
            f"resample={dt:g} leaves {len(grid)} samples of a record that lasts {max(end - start, 0):g} s: "
            "give a shorter step, in seconds"
        )
    columns, gaps = [], []
    for times, values in signals:
        column = _averages(times, values, grid, reach) if is_averaged else np.interp(grid, times, values)
        lengths = np.diff(times)
        for k in np.flatnonzero(lengths > max(5 * np.quantile(lengths, 0.9), 3 * dt)):
            gaps.append(times[k] - start)
            edges = times[k] - reach + 1e-6 * dt, times[k + 1] + reach - 1e-6 * dt
            column[slice(*np.searchsorted(grid, edges))] = np.nan
        columns.append(column)
    cautions = []
    if gaps:
        cautions.append(
            f"{len(set(gaps)):,} long gap(s) are not filled in by resampling; the first is "
            f"{min(gaps):.6g} s after the start"
        )
    sparsest = max((times[-1] - times[0]) / (len(times) - 1) for times, _ in signals)
    if dt < sparsest / 4:
        cautions.append(
            f"resample={dt:g} is far below the record's mean step of {sparsest:.3g} s, so most samples are made up, "
            "and fits and standard errors look better than they are"
        )
    method = "averaging over each step" if is_averaged else "linear interpolation"
    return Resampled(grid, np.column_stack(columns), method, cautions)


def _distinct(times: Array, values: Array) -> tuple[Array, Array]:
    """Without missing values, and with the mean of those that share a time."""
    known = np.isfinite(times) & np.isfinite(values)
    times, which = np.unique(times[known], return_inverse=True)
    if len(times) < 2:
        raise ValueError("a signal has values at fewer than two times, so it cannot be resampled")
    return times, np.bincount(which, values[known]) / np.bincount(which)


def _averages(times: Array, values: Array, grid: Array, reach: float) -> Array:
    level = values.mean()  # taken out, so that the running integral keeps its digits
    values = values - level
    integral = np.r_[0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2)]

    def up_to(ends: Array) -> Array:
        k = np.clip(np.searchsorted(times, ends, "right") - 1, 0, len(times) - 2)
        return integral[k] + (ends - times[k]) * (values[k] + np.interp(ends, times, values)) / 2

    return level + (up_to(grid + reach) - up_to(grid - reach)) / (2 * reach)
