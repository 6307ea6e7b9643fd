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


def _time(model: "Model") -> str:
    return "time (s)" if model.dt else "sample k"


def _index(model: "Model", output: int) -> int:
    return checks.integer("output", output, at_most=len(model.outputs) - 1)


def _curves(model: "Model", output: int) -> dict[str, Array]:
    return model.curves[_index(model, output)]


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
    return label(ax, _time(model), model.outputs[output])


def excitation(model: "Model", ax: Axes | None = None) -> Axes:
    """The inputs that go with `simulation`."""
    curves, ax = _curves(model, 0), axes(ax)
    if "inputs" not in curves:
        raise ValueError("this model's file holds no inputs: identify the record again")
    for name, values, color in zip(model.inputs, curves["inputs"].T, itertools.cycle(COLORS[1:]), strict=False):
        ax.plot(
            curves["steps"] * (model.dt or 1), values, color=color, linewidth=1.0, drawstyle="steps-post", label=name
        )
    several = len(model.inputs) > 1
    return label(ax, _time(model), "inputs" if several else model.inputs[0], legend=several)


def families(model: "Model", ax: Axes | None = None) -> Axes:
    """How well each family simulated the held-out parts, for a model that `model="auto"` chose."""
    if not model.comparison:
        raise ValueError("this model was not compared with other families: identify it with model='auto'")
    ax, rows = axes(ax), np.arange(len(model.comparison))
    means, parts = (np.array([entry[key] for entry in model.comparison], float) for key in ("fit", "parts"))
    left = max(parts.min(), min(parts[0].min(), 0.0) - 25)  # a family that diverged would flatten the others
    ax.plot(parts.ravel().clip(min=left), rows.repeat(parts.shape[1]), "|", color="#777777", ms=11, label="each fifth")
    ax.plot(means[1:].clip(min=left), rows[1:], "o", color="#444444", label="mean")
    ax.plot(means[:1].clip(min=left), rows[:1], "D", color=COLORS[0], markersize=8, label="chosen")
    ax.set_yticks(rows, [entry["model"] for entry in model.comparison])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    return label(ax, "simulation fit on held-out parts (%)", "")


def history(model: "Model", output: int = 0, ax: Axes | None = None) -> Axes:
    """The coefficients as the estimator learned them. The view leaves out the first, wild estimates."""
    if "history" not in _curves(model, output):
        raise ValueError(f"only an ARX model is learned sample by sample, and this one's family is {model.family!r}")
    (samples, *columns), ax = _curves(model, output)["history"].T, axes(ax)
    names = model.equations[output].labels(model.inputs, model.outputs)
    for name, values, color in zip(names, columns, itertools.cycle(COLORS), strict=False):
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


def _band(ax: Axes, x: Array, draws: Array, color: str) -> None:
    if len(draws):
        low, high = np.percentile(np.nan_to_num(draws).clip(-1e150, 1e150), [2.5, 97.5], axis=0)
        ax.fill_between(x, low, high, color=color, alpha=0.22, linewidth=0)


def bode(model: "Model", output: int = 0, ax: Axes | None = None, *, phase: bool = False) -> Axes:
    """The gain, or the phase, from each input, up to the Nyquist frequency, with a 95% band."""
    from adaptsim.identification import responses

    omega, found = responses.frequency(model.equations, _index(model, output))
    ax, x = axes(ax), omega / (model.dt or 1)
    for name, each, color in zip(model.inputs, np.moveaxis(found, 2, 0), itertools.cycle(COLORS), strict=False):
        with np.errstate(divide="ignore", invalid="ignore"):
            # A draw's phase is taken from the model's own, so that both turn the same number of times.
            angles = np.degrees(np.unwrap(np.angle(each[0])) + np.angle(each / each[0]))
            values = angles if phase else 20 * np.log10(np.abs(each))
        ax.semilogx(x, values[0], color=color, linewidth=1.4, label=f"{name} to {model.outputs[output]}")
        _band(ax, x, values[1:], color)
    unit = "rad/s" if model.dt else "rad/sample"
    return label(ax, f"frequency ({unit})", "phase (degrees)" if phase else "gain (dB)")


def step_response(model: "Model", output: int = 0, ax: Axes | None = None) -> Axes:
    """The answer to a step in each input, with a 95% band. For NARX the step is the input's standard deviation."""
    from adaptsim.identification import responses

    sizes = np.nanstd(model.curves[0]["inputs"], axis=0) if model.family == "narx" else np.ones(len(model.inputs))
    steps, found = responses.step(model.equations, _index(model, output), sizes, model.samples)
    ax, x = axes(ax), steps * (model.dt or 1)
    for name, size, each, color in zip(
        model.inputs, sizes, np.moveaxis(found, 2, 0), itertools.cycle(COLORS), strict=False
    ):
        ax.plot(x, each[0].clip(-1e150, 1e150), color=color, linewidth=1.4, label=f"{name} up by {size:.3g}")
        _band(ax, x, each[1:], color)
    low, high = np.nanmin(found[0].clip(-1e150, 1e150)), np.nanmax(found[0].clip(-1e150, 1e150))
    if np.ptp(ax.get_ylim()) > 3 * (high - low) > 0:  # unstable draws would flatten the response
        ax.set_ylim(2 * low - high, 2 * high - low)
    return label(ax, _time(model), f"change in {model.outputs[output]}")


def poles(model: "Model", output: int = 0, ax: Axes | None = None) -> Axes:
    """Poles and zeros, in the z-plane or for a process model the s-plane, and poles that the data also allow."""
    from adaptsim.identification import responses

    (own, *drawn), zeros = responses.roots(model.equations, _index(model, output))
    ax, is_continuous = axes(ax), model.family == "process"
    if drawn:
        cloud = np.concatenate(drawn)
        ax.plot(cloud.real, cloud.imag, ".", color=COLORS[0], markersize=4, alpha=0.2, label="likely poles")
    ax.plot(own.real, own.imag, "x", color="#222222", markersize=9, markeredgewidth=1.6, label="poles")
    reach = max(np.abs(own).max(initial=0.0), 0.0 if is_continuous else 1.0) or 1.0
    for name, each, color in zip(model.inputs, zeros, itertools.cycle(COLORS[1:]), strict=False):
        if len(each):
            far = int(np.sum(np.abs(each) > 3 * reach))
            text = ("zeros" if len(zeros) == 1 else f"zeros from {name}") + f" ({far} out of view)" * bool(far)
            each = each[np.abs(each) <= 3 * reach]
            ax.plot(each.real, each.imag, "o", color=color, fillstyle="none", markersize=8, label=text)
    if is_continuous:
        ax.axvline(0.0, color="#888888", linewidth=0.8)
        ax.set(xlim=(-1.5 * reach, 0.3 * reach), ylim=(-0.5 * reach, 0.5 * reach))
    else:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        ax.plot(circle.real, circle.imag, color="#888888", linewidth=0.8)
        ax.set_aspect("equal", adjustable="datalim")
    return label(ax, "real part" + " (1/s)" * bool(is_continuous and model.dt), "imaginary part")
