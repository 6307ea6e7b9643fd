"""A model's section of the report, and its figures."""

from typing import TYPE_CHECKING

from adaptsim import plots
from adaptsim.report.figures import Figures, new_figure, stacked
from adaptsim.report.section import Section

if TYPE_CHECKING:
    from adaptsim.identification import Model


def model_section(model: "Model") -> Section:
    title = f"Model of {', '.join(model.outputs)} from {', '.join(model.inputs)}"
    return Section(title, "", model.command, model.tables(), {}, model.warnings)


def model_figures(model: "Model") -> Figures:
    for output, name in enumerate(model.outputs):
        suffix = f"-{output + 1}" if len(model.outputs) > 1 else ""
        for draw, caption in (
            (plots.simulation, f"{name}, measured and simulated from the inputs alone."),
            (plots.history, "The coefficients as they were learned."),
            (
                plots.residuals,
                "Correlations of the one-step residuals. Beyond the band, the model has left something out.",
            ),
        ):
            figure, (ax,) = new_figure((3.4,))
            draw(model, output, ax)
            yield draw.__name__ + suffix, caption, figure
        figure, panels = new_figure((2.3, 2.3))
        for ax, phase in zip(panels, (False, True), strict=True):
            plots.bode(model, output, ax, phase=phase)
        stacked(panels)
        yield f"bode{suffix}", "The frequency response.", figure
