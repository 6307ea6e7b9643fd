"""A model's section of the report, and its figures."""

from typing import TYPE_CHECKING

from adaptsim import plots
from adaptsim.report.figures import Figures, new_figure, stacked
from adaptsim.report.section import Section

if TYPE_CHECKING:
    from adaptsim.identification import Model


def model_section(model: "Model") -> Section:
    title = f"Model of {', '.join(model.outputs)} from {', '.join(model.inputs)}"
    read = " ".join(f"{line.rstrip('.')}." for line in model.what_was_read())
    return Section(title, read, model.command, model.tables(), {}, model.warnings, finding=_finding(model))


def _finding(model: "Model") -> str:
    from adaptsim.identification.description import TITLES

    part = list(model.fits)[-1]
    fits = ", ".join(
        f"{name} with a fit of {fit:.1f}%" if fit > -1e4 else f"{name} only until it diverges"
        for name, fit in zip(model.outputs, model.fits[part]["simulation"], strict=True)
    )
    data = (
        "validation data" if part == "validation" else "the data that it was fitted to (none was kept for validation)"
    )
    text = f"From the inputs alone, this {TITLES[model.family]} model simulates {fits} on {data}. 100% is exact."
    if model.comparison:
        text += f" It was chosen from {len(model.comparison)} families by its simulation of held-out parts."
    return text


def model_figures(model: "Model") -> Figures:
    for output, name in enumerate(model.outputs):
        suffix = f"-{output + 1}" if len(model.outputs) > 1 else ""
        has_inputs = "inputs" in model.curves[output]
        figure, panels = new_figure((3.0, 1.5) if has_inputs else (3.4,))
        plots.simulation(model, output, panels[0])
        if has_inputs:
            plots.excitation(model, panels[1])
            stacked(panels, keep_legends=True)
        caption = (
            f"{name}, measured and simulated from the inputs alone. Where they part, the model is wrong or noise acts."
        )
        yield f"simulation{suffix}", caption, figure
    if model.comparison:
        figure, (ax,) = new_figure((2.8,))
        plots.families(model, ax)
        yield (
            "families",
            "The best of each family. Of those that tie, the one with the fewest parameters is chosen.",
            figure,
        )
    for output in range(len(model.outputs)):
        yield from _output_figures(model, output, f"-{output + 1}" if len(model.outputs) > 1 else "")


def _output_figures(model: "Model", output: int, suffix: str) -> Figures:
    name, is_linear = model.outputs[output], model.family != "narx"
    is_uncertain = model.equations[0].covariance is not None
    band = " The band holds 95% of the models that the coefficients' errors allow." * is_uncertain
    edge = "Right of the line" if model.family == "process" else "Outside the circle"
    for stem, draw, is_wanted, caption in (
        ("step", plots.step_response, True, f"How far, and how fast, {name} answers a step.{band}"),
        ("poles", plots.poles, is_linear, f"{edge}, a pole is unstable. One that lies on a zero is not needed."),
        (
            "residuals",
            plots.residuals,
            True,
            f"The one-step errors in {name}. Beyond the band, they hold coloured noise or an effect of an input.",
        ),
        (
            "history",
            plots.history,
            "history" in model.curves[output],
            "The coefficients as they were learned. They should settle.",
        ),
    ):
        if is_wanted:
            figure, (ax,) = new_figure((3.4,))
            draw(model, output, ax)
            yield stem + suffix, caption, figure
        if stem == "poles" and is_linear:
            figure, panels = new_figure((2.3, 2.3))
            for ax, phase in zip(panels, (False, True), strict=True):
                plots.bode(model, output, ax, phase=phase)
            stacked(panels)
            yield f"bode{suffix}", f"The frequency response of {name}.{band}", figure
