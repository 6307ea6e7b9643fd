"""A result's curves over time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from adaptsim import checks, theory
from adaptsim.checks import Array
from adaptsim.plots.style import COLORS, LABELS, Line, axes, label, lines
from adaptsim.runner import Result

_POINTS = 2500
_TRUTH: dict[str, Any] = {"color": "black", "linestyle": (0, (4, 3)), "linewidth": 1.0, "zorder": 3}


def curve(result: Result, name: str = "loss", ax: Axes | None = None, **select: Any) -> Axes:
    """The "loss", "parameter_error", "lyapunov" or "psnr" of each estimator. A cross marks divergence."""
    name, ax = _recorded(result, checks.choice("curve", name, LABELS)), axes(ax)
    _draw(result, ax, [(line, line.data[name].values) for line in lines(result, select)], name)
    return label(ax, _clock(result)[1], LABELS[name])


def parameter(result: Result, index: int = 0, ax: Axes | None = None, **select: Any) -> Axes:
    """One entry of each estimator's θ, beside its truth."""
    data = result.data[_recorded(result, "theta")]
    if "parameter" not in data.dims:
        raise ValueError("theta is an image here: use plots.restoration")
    index, ax = checks.integer("index", index, at_most=data.sizes["parameter"] - 1), axes(ax)
    _against(result, ax, "theta", "theta_star", index, select)
    name = str(data.parameter.values[index]) if "parameter" in data.coords else f"θ[{index}]"
    return label(ax, _clock(result)[1], name)


def signal(result: Result, name: str = "output", channel: int = 0, ax: Axes | None = None, **select: Any) -> Axes:
    """A closed loop's "output", beside its reference; its "input"; or its "error", the output less the reference."""
    side = "input" if checks.choice("signal", name, ("output", "input", "error")) == "input" else "output"
    count, ax = result.data[_recorded(result, side)].shape[-1], axes(ax)
    channel = checks.integer("channel", channel, at_most=count - 1)
    if name == "error":
        _draw(
            result,
            ax,
            [(line, (line.data.output - line.data.reference).values[..., channel]) for line in lines(result, select)],
        )
    else:
        _against(result, ax, side, "reference" if side == "output" else "", channel, select)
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


def _against(result: Result, ax: Axes, name: str, truth: str, index: int, select: dict[str, Any]) -> None:
    shown = list(lines(result, select))
    curves = [(line, line.data[name].values[..., index]) for line in shown]
    if truth in result.data:
        longest = max(
            (line.data[truth].values[..., index] for line in shown), key=lambda values: np.isfinite(values).sum()
        )
        curves.append((Line(truth.replace("theta_star", "truth"), shown[0].data.isel(seed=[]), _TRUTH), longest))
    _draw(result, ax, curves)


def _draw(result: Result, ax: Axes, curves: list[tuple[Line, Array]], name: str = "") -> None:
    """Plot curves of shape (seeds, steps). The view leaves out only the blow-up of a run that diverged."""
    is_log = name in LABELS and name != "psnr"
    x, seen, crosses = _clock(result)[0], [], []
    for line, values in curves:
        steps, (low, middle, high) = _band(x, values, is_log)
        if np.isnan(middle).all() and not line.data.diverged_at.notnull().any():
            continue
        ends = line.data.diverged_at.dropna("seed").values
        count = (
            f" ({len(ends)} of {len(values)} diverged)"
            if 0 < len(ends) < len(values)
            else " (diverged)" * bool(len(ends))
        )
        ax.plot(steps, middle, label=line.label + count, **line.style)
        if len(values) > 1:
            ax.fill_between(steps, low, high, color=line.style["color"], alpha=0.15, linewidth=0)
        if 2 * len(ends) < len(values):
            seen.append(middle if len(ends) else np.r_[low, high])
        elif name:  # all that is better than its start
            seen.append(middle[middle >= middle[0] if name == "psnr" else middle <= middle[0]])
        if len(ends):
            crosses.append(
                (np.interp(np.median(ends), result.data.k, x), middle[np.isfinite(middle)][-1:], line.style["color"])
            )
    finite = np.concatenate([np.empty(0), *seen])
    finite = finite[np.isfinite(finite) & ((finite > 0) | (not is_log))]
    if is_log and len(finite):
        top = 3 * finite.max()
        ax.set(yscale="log", ylim=(max(finite.min() / 3, top * 1e-36), top))
    elif len(finite):
        margin = 0.08 * np.ptp(finite) or 1.0
        ax.set_ylim(finite.min() - margin, finite.max() + margin)
    for at, last, color in crosses:
        edge = 0 if len(last) and last[0] < ax.get_ylim()[0] else 1
        ax.plot(
            at,
            edge,
            "X",
            color=color,
            markeredgecolor="white",
            markersize=9,
            clip_on=False,
            transform=ax.get_xaxis_transform(),
            zorder=4,
        )
    if len(x) > 1:
        ax.set_xlim(x[0], x[-1])


def _band(x: Array, values: Array, is_log: bool) -> tuple[Array, Array]:
    """The 10th, 50th and 90th percentiles over seeds, at few enough points to draw. A diverged run counts as worst."""
    stride = -(-len(x) // _POINTS)
    if is_log and stride > 1:  # means, since a single sample's loss is erratic
        starts = np.arange(0, len(x), stride)
        values = np.add.reduceat(values, starts, axis=1) / np.diff(starts, append=len(x))
    else:
        values = values[:, ::stride]
    ordered = np.sort(values, axis=0)
    ranks = np.array([0.1, 0.5, 0.9]) * (len(values) - 1)
    band = (ordered[np.floor(ranks).astype(int)] + ordered[np.ceil(ranks).astype(int)]) / 2
    return x[::stride], band.clip(-1e100, 1e100)
