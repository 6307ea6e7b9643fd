"""A model in words and tables."""

from typing import TYPE_CHECKING, Any

from adaptsim.display import Table, number

if TYPE_CHECKING:
    from adaptsim.identification.model import Model

_PARTS = {"estimation": "the data it was fitted to", "validation": "validation data"}


def describe(model: "Model", output: int) -> list[Table]:
    """The coefficients, the fits and, if orders were chosen, the choice, for one output."""
    equation, name = model.equations[output], model.outputs[output]
    errors: Any = [None] * len(equation.theta) if equation.standard_errors is None else equation.standard_errors
    offsets = zip([*model.inputs, name], [*model.input_offsets, model.output_offsets[output]], strict=True)
    poles = ", ".join(number(pole if pole.imag else pole.real, 4) for pole in equation.poles)
    gains = ", ".join(
        f"{number(gain, 4)} from {source}" for gain, source in zip(equation.static_gains, model.inputs, strict=True)
    )
    tables = [
        Table(
            equation.text(model.inputs, name),
            ["coefficient", "value", "standard error"],
            [
                [term, number(value, 7), number(error, 2)]
                for term, value, error in zip(equation.names, equation.theta, errors, strict=True)
            ],
            [
                f"Signals are deviations from {', '.join(f'{signal} = {offset:.6g}' for signal, offset in offsets)}.",
                f"Poles: {poles or 'none'}. Static gain: {gains}.",
                f"{model.samples:,} samples, sample time {number(model.dt or 'unknown', 6)}, by {model.estimator}.",
            ],
        ),
        Table(
            "",
            [f"fit of {name} on", "one step ahead", "simulation"],
            [[_PARTS[part], *(_percent(each[output]) for each in fits.values())] for part, fits in model.fits.items()],
        ),
    ]
    if candidates := model.candidates[output]:
        rows = [
            [str(c["na"]), *(" ".join(map(str, c[key])) for key in ("nb", "nk")), _percent(c["fit"])]
            for c in candidates
        ]
        remark = "Chosen: the first, for its fit with each fifth held out in turn, less a charge for each parameter."
        tables.append(Table("", ["na", "nb", "nk", "held-out fit, one step ahead"], rows, [remark]))
    return tables


def _percent(value: float) -> str:
    return f"{value:.2f}%" if value > -1e4 else "none"
