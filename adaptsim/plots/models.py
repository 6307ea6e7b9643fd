"""The figures of an identified model. `output` is an output's index, from 0."""

import itertools
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.plots.style import COLORS, axes, label

if TYPE_CHECKING:
    from adaptsim.identification import Model


def _curves(model: "Model", output: int) -> dict[str, Array]:
    return model.curves[checks.integer("output", output, at_most=len(model.outputs) - 1)]


def simulation(model: "Model", output: int = 0, ax: Axes | None = None) -> Axes:
    """Measured against simulated, on the validation data if there was any."""
    curves, ax, part = _curves(model, output), axes(ax), list(model.fits)[-1]
    x, measured, fit = (curves["steps"] * (model.dt or 1), curves["measured"], model.fits[part]["simulation"][output])
    ax.plot(x, measured, color="#444444", linewidth=1.0, label=f"measured, {part} data")
    ax.plot(
        x,
        curves["simulated"].clip(-1e300, 1e300),
        color=COLORS[0],
        linewidth=1.2,
        label=f"simulated, fit {fit:.1f}%" if fit > -1e4 else "simulated",
    )
    low, high = np.nanmin(measured), np.nanmax(measured)
    if not fit > 0 and high > low:  # an unstable model would flatten the measurement
        ax.set_ylim(low - (high - low) / 2, high + (high - low) / 2)
    return label(ax, "time" if model.dt else "sample k", model.outputs[output])


def history(model: "Model", output: int = 0, ax: Axes | None = None) -> Axes:
    """The coefficients as the estimator learned them. The view leaves out the first, wild estimates."""
    (samples, *columns), ax = _curves(model, output)["history"].T, axes(ax)
    for name, values, color in zip(model.equations[output].names, columns, itertools.cycle(COLORS), strict=False):
        ax.plot(samples, values, color=color, linewidth=1.2, label=name)
    settled = np.array(columns)[:, len(samples) // 10 :]
    margin = 0.15 * np.ptp(settled) or 1.0
    ax.set_ylim(settled.min() - margin, settled.max() + margin)
    return label(ax, "samples seen", "coefficient", legend=len(columns) <= len(COLORS))


def residuals(model: "Model", output: int = 0, ax: Axes | None = None) -> Axes:
    """The residuals' correlation with their own past and with past inputs. An adequate model stays in the band."""
    curves, ax = _curves(model, output), axes(ax)
    lags, width = (np.arange(curves["correlations"].shape[1]), 2.576 / np.sqrt(max(float(curves["residual_count"]), 1)))
    ax.fill_between(lags, -width, width, color="#dddddd", label="99% band for white residuals")
    for i, (name, values) in enumerate(zip(["themselves", *model.inputs], curves["correlations"], strict=True)):
        shown = slice(1 if i == 0 else 0, None)
        ax.plot(
            lags[shown],
            values[shown],
            "o-",
            color=COLORS[i % len(COLORS)],
            markersize=3,
            linewidth=1.0,
            label=f"with {name}",
        )
    return label(ax, "lag (samples)", "correlation of the residuals")


def bode(model: "Model", output: int = 0, ax: Axes | None = None, *, phase: bool = False) -> Axes:
    """The gain, or the phase, from each input, up to the Nyquist frequency."""
    equation, ax = model.equations[checks.integer("output", output, at_most=len(model.outputs) - 1)], axes(ax)
    slowest = np.abs(1 - equation.poles).min(initial=1.0)
    omega = np.geomspace(np.clip(slowest / 30, 1e-6, 0.01), np.pi, 1000)[:-1]
    a, numerators = equation.orders.polynomials(equation.theta)
    for name, b, color in zip(model.inputs, numerators, itertools.cycle(COLORS), strict=False):
        with np.errstate(divide="ignore", invalid="ignore"):
            response = np.polyval(b[::-1], np.exp(-1j * omega)) / np.polyval(a[::-1], np.exp(-1j * omega))
            values = np.degrees(np.unwrap(np.angle(response))) if phase else 20 * np.log10(np.abs(response))
        ax.semilogx(
            omega / (model.dt or 1), values, color=color, linewidth=1.4, label=f"{name} to {model.outputs[output]}"
        )
    return label(
        ax,
        f"frequency (rad per {'unit of time' if model.dt else 'sample'})",
        "phase (degrees)" if phase else "gain (dB)",
    )
