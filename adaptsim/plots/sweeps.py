"""A metric over a grid of settings."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.display import number
from adaptsim.plots.style import axes, label, lines, plain
from adaptsim.runner import Result
from adaptsim.runner.arrays import FINALS, METRICS

_MAX_TICKS = 12


def sweep(result: Result, estimator: str | None = None, metric: str | None = None, ax: Axes | None = None) -> Axes:
    """An estimator's median `metric` over its sweep: a line for one swept argument, and a heat map for two.

    Further arguments are held at their best. Crosses mark settings where a run diverged, and a star the best one.
    """
    swept = {name: own for name, own in result.sweeps.items() if own}
    if not swept:
        raise ValueError("this result has no sweep: give a list of values for a gain or an argument")
    estimator = checks.choice("estimator with a sweep", estimator or next(iter(swept)), swept)
    metric = checks.choice("metric", metric or result.objective, (*METRICS, *FINALS))
    line, shown = list(lines(result, {}))[list(result.sweeps).index(estimator)], swept[estimator][-2:]
    held = {str(name): line.data[name].item() for name in result.data.status.dims[:-1] if name not in shown}
    data = result.data[[metric, "status"]].sel(held).transpose(*shown, "seed")
    for name in shown:  # another estimator's sweep may have added values
        data = data.isel({name: (data.status != "").any([other for other in data.status.dims if other != name]).values})
        data = data.sortby(name) if data[name].dtype.kind in "if" else data
    diverged, ax = (data.status != "ok").any("seed").values, axes(ax)
    values = np.where(diverged, np.nan, np.median(data[metric].values, axis=-1))
    known, title = values[np.isfinite(values)], metric.replace("_", " ")
    is_log = bool(len(known) and known.min() > 0 and known.max() > 10 * known.min())
    best = (
        [data[name].values.tolist().index(line.data[name].item()) for name in shown]
        if estimator in result.best()
        else None
    )
    if len(shown) == 1:
        ax.plot(values, marker="o", label=estimator, **line.style)
        ax.set(yscale="log" if is_log else "linear", xlim=(-0.5, len(values) - 0.5))
        crosses: Any = np.flatnonzero(diverged), np.ones(diverged.sum())
        marks: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        star = best and (best[0], values[best[0]])
    else:
        ax.set_facecolor("#dddddd")
        image = ax.imshow(values, origin="lower", aspect="auto", cmap="viridis_r", norm=LogNorm() if is_log else None)
        bar = ax.figure.colorbar(image, ax=ax, location="bottom", shrink=0.7)
        bar.ax.tick_params(which="minor", labelbottom=False)
        plain(bar.ax.set_xlabel(f"{title} of {estimator}"))
        _ticks(ax.yaxis, data[shown[0]].values)
        crosses, marks, star = np.nonzero(diverged)[::-1], {}, best and best[::-1]
    _ticks(ax.xaxis, data[shown[-1]].values)
    if diverged.any():
        ax.plot(*crosses, "x", color="black", markersize=min(7, 150 / max(values.shape)), label="diverged", **marks)
    if star:
        ax.plot(*star, "*", color="white", markeredgecolor="black", markersize=15, label="best")
    label(ax, shown[-1], title if len(shown) == 1 else shown[0])
    ax.grid(len(shown) == 1)
    return ax


def _ticks(axis: Any, values: Array) -> None:
    places = range(0, len(values), -(-len(values) // _MAX_TICKS))
    axis.set_ticks(places, [number(values.tolist()[place]) for place in places])
    for text in axis.get_ticklabels():
        plain(text)
        if values.dtype.kind not in "if" and axis.axis_name == "x":
            text.set(rotation=20, horizontalalignment="right")
