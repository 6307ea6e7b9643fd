"""A model's equations as one system: in plain matrices, or for python-control."""

from typing import Any

import numpy as np
from scipy import linalg

from adaptsim.checks import Array
from adaptsim.identification.equation import Equation
from adaptsim.identification.filtering import Filtered
from adaptsim.identification.nonlinear import Nonlinear
from adaptsim.identification.polynomial import Polynomial
from adaptsim.identification.process import Process
from adaptsim.samples.arx import transfer_function
from adaptsim.systems import Linear


def side_by_side(equations: list[Filtered], dt: float | bool) -> Linear:
    parts = [equation.linear(dt) for equation in equations]
    A, C = (linalg.block_diag(*(getattr(part, name) for part in parts)) for name in "AC")
    B, D = (np.vstack([getattr(part, name) for part in parts]) for name in "BD")
    return Linear(A, B, C, D, parts[0].dt)


def to_control(equations: list[Any], inputs: list[str], outputs: list[str], dt: float | bool, pade: int) -> Any:
    import control

    # python-control keeps dots for its own use, and needs distinct names.
    names: dict[str, Any] = {
        side: [name.replace(".", "_") for name in own] if len(set(own)) == len(own) else len(own)
        for side, own in (("inputs", inputs), ("outputs", outputs))
    }
    first: Equation = equations[0]
    if isinstance(first, Polynomial):
        return transfer_function([(each.orders, each.theta) for each in equations], dt, **names)
    if isinstance(first, Process):
        entries = [_with_pade(each, pade) for each in equations]
        return control.tf(*([[entry[side] for entry in row] for row in entries] for side in (0, 1)), 0, **names)
    if isinstance(first, Nonlinear):
        return _nonlinear(equations, len(inputs), dt, names)
    system = side_by_side(equations, dt)
    return control.ss(system.A, system.B, system.C, system.D, dt, **names)


def _with_pade(equation: Process, order: int) -> list[tuple[Array, Array]]:
    """The numerator and the denominator from each input."""
    import control

    lags = np.poly(equation.poles) * equation.time_constants.prod()
    delays = [control.pade(delay, order) if order else ([1.0], [1.0]) for delay in equation.delays]
    return [
        (gain * np.array(top), np.polymul(lags, bottom))
        for gain, (top, bottom) in zip(equation.gains, delays, strict=True)
    ]


def _nonlinear(equations: list[Nonlinear], inputs: int, dt: float | bool, names: dict[str, Any]) -> Any:
    """The state is the last samples, oldest first, each with its inputs and then its outputs."""
    import control

    lag, signals = max(1, *(equation.lag for equation in equations)), inputs + len(equations)

    def extended(x: Array, u: Array) -> Array:
        rows = np.vstack([np.reshape(x, (lag, signals)), np.r_[u, np.zeros(len(equations))]])
        for i, equation in enumerate(equations, inputs):
            rows[-1, i] = equation.run(rows[:, :inputs], rows[:, i], lag)[0]
        return rows

    return control.nlsys(
        lambda t, x, u, params: extended(x, u)[1:].ravel(),
        lambda t, x, u, params: extended(x, u)[-1, inputs:],
        states=lag * signals,
        dt=dt,
        **names,
    )
