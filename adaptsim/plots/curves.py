"""A result's curves over time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from adaptsim import checks, theory
from adaptsim.checks import Array
from adaptsim.plots.style import COLORS, LABELS, Line, axes, label, lines
from adaptsim.runner import Result

_POINTS, _ERRATIC_POINTS, _MARKS = 2500, 100, 6
# The truth or the reference is a pale ribbon under the curves that should follow it.
_RIBBONS = ("#D4D4D4", "#F3E3A6", "#CDE7F5", "#F6D5DF")
_GUIDE: dict[str, Any] = {"color": "#555555", "linewidth": 0.9, "linestyle": (0, (3, 2)), "zorder": 2.5}
# How far a logarithmic axis reaches below its top. Further down there is only rounding.
_DEPTHS = {"loss": 1e-18, "lyapunov": 1e-18, "parameter_error": 1e-10}
_START = 0.02  # the share of a run in which an estimate's first wild guesses may leave the view
_SOLID = 150  # strokes from top to bottom, with which a curve fills its axes

Window = tuple[float, float] | None


def curve(result: Result, name: str = "loss", ax: Axes | None = None, **select: Any) -> Axes:
    """The "loss", "parameter_error", "lyapunov" or "psnr" of each estimator. A cross marks divergence."""
    name, ax = _recorded(result, checks.choice("curve", name, LABELS)), axes(ax)
    shown = list(lines(result, select))
    _draw(result, ax, [(line, line.data[name].values) for line in shown], name)
    if name == "parameter_error" and (starts := [line.data for line in shown if line.data.initial_error.count()]):
        # As in the metric: a share of the first error or, where θ₀ is the truth, of its size.
        errors, theta0 = np.concatenate([start.initial_error.values for start in starts]), starts[0].theta0.values[0]
        scale = np.nanmedian(errors) or np.sqrt(np.nansum(np.abs(theta0) ** 2)) or 1.0
        level, (low, high) = result.scenario["tolerance"] * scale, ax.get_ylim()
        ax.axhline(level, **_GUIDE)
        ax.set_ylim(min(low, level / 2), high)
        _tag(ax, "tolerance", (1, level), ax.get_yaxis_transform(), (-2, 2), ha="right", va="bottom")
    return label(ax, _clock(result)[1], LABELS[name])


def parameter(
    result: Result, index: int = 0, ax: Axes | None = None, *, imaginary: bool = False, **select: Any
) -> Axes:
    """One entry of each estimator's θ, beside its truth. Of a complex one, the real or the `imaginary` part."""
    data = result.data[_recorded(result, "theta")]
    if "parameter" not in data.dims:
        raise ValueError("theta is an image here: use plots.restoration")
    index, ax = checks.integer("index", index, at_most=data.sizes["parameter"] - 1), axes(ax)
    part: Any = np.imag if imaginary else np.real
    curves = _against(result, "theta", "theta_star", index, select)
    _draw(result, ax, [(line, part(values)) for line, values in curves], "theta")
    name = str(data.parameter.values[index]) if "parameter" in data.coords else f"θ[{index}]"
    return label(ax, _clock(result)[1], f"{'Im' if imaginary else 'Re'} {name}" if data.dtype.kind == "c" else name)


def signal(
    result: Result,
    name: str = "output",
    channel: int = 0,
    ax: Axes | None = None,
    *,
    between: Window = None,
    **select: Any,
) -> Axes:
    """A closed loop's "output", beside its reference; its "input"; or its "error", the output less the reference.

    `between` is the span of time to show.
    """
    side = "input" if checks.choice("signal", name, ("output", "input", "error")) == "input" else "output"
    count, ax = result.data[_recorded(result, side)].shape[-1], axes(ax)
    channel = checks.integer("channel", channel, at_most=count - 1)
    if name == "error":
        curves = [
            (line, (line.data.output - line.data.reference).values[..., channel]) for line in lines(result, select)
        ]
    else:
        curves = _against(result, side, "reference" if side == "output" else "", channel, select)
    _draw(result, ax, curves, window=between)
    return label(
        ax, _clock(result)[1], name.replace("error", "tracking error") + (f" {channel + 1}" if count > 1 else "")
    )


def schedule(result: Result, ax: Axes | None = None) -> Axes:
    """The environment's arguments that change with time."""
    schedules, ax = result.data[_recorded(result, "schedules")], axes(ax)
    (x, x_name), names = _clock(result), schedules.schedule.values.tolist()
    for name, values, color in zip(names, schedules.values, ["#444444", *COLORS], strict=False):
        ax.plot(x, values, color=color, linewidth=1.1, label=name)
    return label(ax, x_name, names[0] if len(names) == 1 else "schedule", legend=len(names) > 1)


def bounds(result: Result, ax: Axes | None = None) -> Axes:
    """The rate bounds on the loss for a constant regressor, from its smoothness and the initial error."""
    smoothness, distance = (float(result.data[name].max()) for name in ("smoothness", "initial_error"))
    ax, k = axes(ax), result.data.k.values
    limits = ax.get_ylim() if ax.has_data() else None
    curves = {
        "upper bound, gradient descent": (theory.upper_bound("gradient-descent", k, smoothness, distance), "-."),
        "upper bound, Nesterov": (theory.upper_bound("nesterov", k, smoothness, distance), "--"),
        "lower envelope over functions": (theory.lower_bound(k, smoothness, distance), ":"),
    }
    for name, (values, dashes) in curves.items():
        ax.semilogy(_clock(result)[0], values, color="black", linestyle=dashes, linewidth=0.9, label=name)
    if limits:
        ax.set_ylim(limits[0], 10 * limits[1])
    return label(ax, _clock(result)[1], LABELS["loss"])


def _recorded(result: Result, name: str) -> str:
    if name not in result.data:
        raise ValueError(f"{name} is not in this result: its environment lacks it, or its scenario's `record` does")
    return name


def _clock(result: Result) -> tuple[Array, str]:
    data = result.data
    return (
        (data.time.values, "time")
        if "time" in data.coords and (data.time != data.k).any()
        else (data.k.values, "sample k")
    )


def _against(result: Result, name: str, truth: str, index: int, select: dict[str, Any]) -> list[tuple[Line, Array]]:
    """The curves of `name`, and of what they should follow: once, unless it differs between the estimators."""
    shown, truths = list(lines(result, select)), list[tuple[Line, Array]]()
    own = [(line, line.data[truth].values[..., index]) for line in shown] if truth in result.data else []
    for line, values in sorted(own, key=lambda pair: -np.isfinite(pair[1]).sum()):
        if np.isfinite(values).any() and not any(_looks_like(values, old) for _, old in truths):
            truths.append((line, values))
    curves = [(line, line.data[name].values[..., index]) for line in shown]
    for (line, values), color in zip(truths, _RIBBONS, strict=False):
        title = truth.replace("theta_star", "truth") + f" of {line.data.estimator.item()}" * (len(truths) > 1)
        curves.append((Line(title, line.data.isel(seed=[]), {"color": color, "linewidth": 4.5, "zorder": 1.5}), values))
    return curves


def _looks_like(values: Array, old: Array) -> bool:
    """Whether the ribbon of `old` would cover that of `values`."""
    known = old[np.isfinite(old)]
    width = 0.01 * np.abs(known - known.mean()).max()
    return not (np.abs(values - old) > width + 1e-9 * np.abs(old)).any()


def _draw(result: Result, ax: Axes, curves: list[tuple[Line, Array]], name: str = "", window: Window = None) -> None:
    """Plot curves of shape (seeds, steps). The view leaves out only a blow-up, and an estimate's wild start."""
    clock, seen, starts, crosses, bands = _clock(result)[0], [np.empty(0)], [np.empty(0)], [], []
    inside = slice(None) if window is None else slice(*np.searchsorted(clock, window) + np.array([0, 1]))
    x, is_log = clock[inside], name in _DEPTHS
    for line, values in curves:
        steps, (low, middle, high) = _band(x, values[:, inside], is_log, name == "loss")
        ends = line.data.diverged_at.dropna("seed").values
        if np.isnan(middle).all() and not len(ends):
            continue
        count = f" ({len(ends)} of {len(values)} diverged)" if len(ends) < len(values) else " (diverged)"
        bands.append((line, line.label + count * bool(len(ends)), steps, np.array([low, middle, high]), len(values)))
        if 2 * len(ends) < len(values):
            shown = middle[None] if len(ends) else np.array([low, high])
            is_start = (steps < x[0] + _START * (x[-1] - x[0])) & (is_log or name == "theta")
            starts.append(shown[:, is_start].ravel())
            seen.append(shown[:, ~is_start].ravel())
            if name == "theta":  # the way from θ₀ is no wild guess
                seen.append(middle[:1])
        elif name in LABELS:  # all that is better than its start
            seen.append(middle[middle >= middle[0] if name == "psnr" else middle <= middle[0]])
        if len(ends) and x[0] <= (at := np.interp(np.median(ends), result.data.k, clock)) <= x[-1]:
            crosses.append((at, middle[np.isfinite(middle)][-1:], line.style["color"]))
    floor = _set_view(ax, np.concatenate(seen), np.concatenate(starts), name)
    is_crowded = not is_log and any(_is_solid(band[1], ax) for *_, band, _ in bands)
    for place, (line, title, steps, band, seeds) in enumerate(bands):
        low, middle, high = np.maximum(band, floor)
        marks: dict[str, Any] = (
            {"marker": line.marker, "markersize": 5, "markerfacecolor": "white"} if len(bands) > 1 else {}
        )
        places = (np.arange(_MARKS) + (place + 0.5) / len(bands)) * len(steps) / _MARKS
        course = _outline(steps, middle) if is_crowded else (steps, middle)
        ax.plot(*course, label=title, markevery=places.astype(int).tolist(), **marks, **line.style)
        if seeds > 1 and line.marker:
            ax.fill_between(steps, low, high, color=line.style["color"], alpha=0.15, linewidth=0, zorder=1.7)
    if is_crowded:
        _tag(ax, "fast swings in outline", (1, 0), ax.transAxes, (-2, 2), ha="right", va="bottom")
    if floor >= ax.get_ylim()[0] and any((band[1] < floor).any() for *_, band, _ in bands):
        _tag(ax, "or less", (0, floor), ax.get_yaxis_transform(), (3, 0), va="center")
    cross: dict[str, Any] = {
        "markeredgecolor": "white",
        "markersize": 9,
        "clip_on": False,
        "transform": ax.get_xaxis_transform(),
    }
    for place, (at, last, color) in enumerate(crosses):
        inward = 0.07 * sum(abs(at - other) < 0.015 * (x[-1] - x[0]) for other, *_ in crosses[:place]) % 0.5
        is_below = len(last) and last[0] < ax.get_ylim()[0]
        ax.plot(at, inward if is_below else 1 - inward, "X", color=color, zorder=4, **cross)
    for time in result.fault_times if "time" in result.data else ():
        if x[0] < time <= x[-1]:
            ax.axvline(time, **_GUIDE)
            _tag(ax, "fault", (time, 1), ax.get_xaxis_transform(), (3, -2), va="top")
    if len(x) > 1:
        ax.set_xlim(x[0], x[-1])


def _is_solid(values: Array, ax: Axes) -> bool:
    """Whether a curve swings so often and so far that it would paint over the others."""
    known = values[np.isfinite(values)].clip(*ax.get_ylim())
    strokes = np.abs(np.diff(known)).sum() / np.ptp(ax.get_ylim())
    return bool(strokes > _SOLID * max(len(known) / len(values), 0.2))


def _outline(x: Array, values: Array) -> tuple[Array, Array]:
    """The upper and the lower edge of a fast oscillation, as one line with a gap. A slow curve stays as it is."""
    known = np.isfinite(values)
    if np.count_nonzero(np.diff(np.diff(values[known]) > 0)) < _SOLID * known.mean():
        return x, values
    near = pd.Series(values).rolling(3 * len(x) // _SOLID + 1, min_periods=1, center=True)
    upper, lower = (np.where(known, edge, np.nan) for edge in (near.max(), near.min()))
    return np.r_[x, np.nan, x], np.r_[upper, np.nan, lower]


def _set_view(ax: Axes, values: Array, start: Array, name: str) -> float:
    """Show `values`, and as much of `start` as does not flatten them.

    Returns the floor of a logarithmic axis, on which whatever is lower is drawn.
    """
    values, start = values[np.isfinite(values)], start[np.isfinite(start)]
    if len(values) and name in _DEPTHS:
        start = np.maximum(start, values.min() / 3)
    elif len(values) and len(start) and np.ptp(np.r_[values, start]) > 4 * np.ptp(values) > 0:
        start = np.empty(0)
        _tag(ax, "start off scale", (0, 1), ax.transAxes, (12, -2), va="top")
    values = np.r_[values, start]
    if name in _DEPTHS and (values > 0).any():
        floor = 10.0 ** np.floor(np.log10(values.max() * _DEPTHS[name]))
        ax.set(yscale="log", ylim=(max(values.min(), floor) / 3, 3 * values.max()))
        return floor
    if len(values):
        margin = 0.08 * np.ptp(values) or 1.0
        ax.set_ylim(values.min() - margin, values.max() + margin)
    return -np.inf


def _tag(ax: Axes, text: str, at: tuple[float, float], frame: Any, offset: tuple[int, int], **align: Any) -> None:
    box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
    ax.annotate(text, at, offset, xycoords=frame, textcoords="offset points", color="#444444", bbox=box, **align)


def _band(x: Array, values: Array, is_log: bool, is_loss: bool) -> tuple[Array, Array]:
    """The 10th, 50th and 90th percentiles over seeds, at few enough points to draw. A diverged run counts as worst."""
    turns = np.count_nonzero(np.diff(np.diff(values[0]) > 0)) if is_loss else 0
    stride = -(-len(x) // (_ERRATIC_POINTS if turns > _ERRATIC_POINTS else _POINTS))
    starts = np.arange(0, len(x), stride)
    if is_log and stride > 1:  # means, since a single sample's loss is erratic
        x, values = x[starts], np.add.reduceat(values, starts, axis=1) / np.diff(starts, append=len(x))
    elif stride > 1:  # the extremes of each stretch, since every so many samples would show a slower wave than there is
        course = values[np.isfinite(values).sum(axis=1).argmax()]
        stretches = np.nan_to_num(np.pad(course, (0, -len(x) % stride), "edge")).reshape(-1, stride)
        chosen = np.unique(np.minimum(starts + np.array([stretches.argmin(1), stretches.argmax(1)]), len(x) - 1))
        x, values = x[chosen], values[:, chosen]
    ordered = np.sort(values, axis=0)
    # A signal has no worst side, so its percentiles are of the runs that are left, for as long as most are.
    left = np.full(len(x), len(values)) if is_log else np.isfinite(ordered).sum(axis=0)
    ranks = np.outer([0.1, 0.5, 0.9], np.where(2 * left > len(values), left, len(values)) - 1)
    low, high = (np.take_along_axis(ordered, side(ranks).astype(int), axis=0) for side in (np.floor, np.ceil))
    return x, ((low + high) / 2).clip(-1e100, 1e100)
