"""Which figures a result or a model gets, and how each is laid out."""

import io
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from matplotlib.figure import Figure

from adaptsim import plots
from adaptsim.files.text import file_name
from adaptsim.runner import Result

Figures = Iterator[tuple[str, str, Figure]]  # a file's stem, a caption and the figure

_MAX_PANELS = 12
_CAPTIONS = {
    "loss": "The loss on each sample, before the estimator learns from it.",
    "parameter_error": "The distance from the estimate to the truth.",
    "psnr": "The quality of the restored image.",
    "lyapunov": "The Lyapunov function of the estimators that have one.",
}


def new_figure(heights: Sequence[float] = (3.8,)) -> tuple[Figure, Any]:
    """A column of axes with the given heights in inches, which share their x."""
    figure = Figure(figsize=(8.5, sum(heights)), layout="constrained")
    return figure, figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]


def stacked(panels: Sequence[Any], keep_legends: bool = False) -> None:
    """One x label, and unless they differ one legend, serve a column of axes."""
    for upper, lower in itertools.pairwise(panels):
        upper.set_xlabel("")
        if not keep_legends and lower.get_legend():
            lower.get_legend().remove()


def result_figures(result: Result) -> Figures:
    data, extras = result.data, result.scenario["figures"]
    if "final_theta_star" in data and "row" in data.theta0.dims:
        count = data.sizes["estimator"] + 2
        columns = min(count, 6)
        figure = Figure(
            figsize=(
                2.1 * columns,
                (0.6 + 2.0 * min(data.sizes["row"] / data.sizes["column"], 2)) * math.ceil(count / columns),
            ),
            layout="constrained",
        )
        plots.restoration(
            result, [figure.add_subplot(math.ceil(count / columns), columns, i + 1) for i in range(count)]
        )
        yield "restoration", "The original, the first frame, and each estimator's last estimate.", figure
    for channel in range(min(data.sizes.get("output_channel", 0), 4)):
        figure, panels = new_figure((2.8, 1.8, 1.8))
        for name, ax in zip(("output", "error", "input"), panels, strict=True):
            plots.signal(
                result, name, min(channel, data.sizes["input_channel"] - 1) if name == "input" else channel, ax
            )
        stacked(panels)
        yield (
            f"tracking{f'-{channel + 1}' if channel else ''}",
            "The output against its reference, their difference, and the input.",
            figure,
        )
    for name, caption in _CAPTIONS.items():
        if (
            name in data
            and not (name == "parameter_error" and "psnr" in data)
            and (name != "lyapunov" or name in extras)
        ):
            has_schedule = "schedules" in data and "output" not in data
            figure, panels = new_figure((3.6, 1.2) if has_schedule else (3.8,))
            plots.curve(result, name, panels[0])
            if (
                name == "loss"
                and "bounds" in extras
                and data.initial_error.notnull().any()
                and data.smoothness.max() > 0
            ):
                plots.bounds(result, panels[0])
            if has_schedule:
                plots.schedule(result, panels[1])
            stacked(panels, keep_legends=True)
            yield name.replace("_", "-"), caption, figure
    if "theta" in data and "parameter" in data.dims:
        figure, panels = new_figure(
            [1.6] * min(data.sizes["parameter"], _MAX_PANELS)
            if data.sizes["parameter"] > 2
            else [2.4] * data.sizes["parameter"]
        )
        for index, ax in enumerate(panels):
            plots.parameter(result, index, ax)
        stacked(panels)
        yield ("parameters", f"The estimates of {len(panels)} of the {data.sizes['parameter']} parameters.", figure)
    for number, (estimator, swept) in enumerate(result.sweeps.items(), 1):
        if swept:
            figure, (ax,) = new_figure((3.8,) if len(swept) == 1 else (5.2,))
            plots.sweep(result, estimator, ax=ax)
            yield f"sweep-{number}-{file_name(estimator)}", f"The sweep of {estimator}.", figure
    for name, draw, caption in (
        ("iterations", plots.iterations, "The steps that the theory needs, for a constant regressor."),
        ("gain-plane", plots.gain_plane, "The tuner's gains: proved, certified and refuted."),
    ):
        if name in extras:
            figure, (ax,) = new_figure()
            draw(ax)
            yield name, caption, figure


def render(figure: Figure, form: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # no installed font has it, and a box shows that
        figure.savefig(buffer, format=form, dpi=130)
    return buffer.getvalue()
