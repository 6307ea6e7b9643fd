"""An identified NARX model as a plant, with its own terms as the regressor."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from adaptsim.checks import Array
from adaptsim.samples.narx import Narx, free_run


def with_coefficients(model: Any, thetas: Sequence[Array]) -> Any:
    """The python-control system of a NARX model that has these coefficients, a vector for each output."""
    equations = [replace(equation, theta=theta) for equation, theta in zip(model.equations, thetas, strict=True)]
    return replace(model, equations=equations).to_control()


class NarxOutput:
    """One output of the model, which starts at the model's offsets. `truths` is θ*, as one row."""

    def __init__(self, model: Any, output: int, delays: Sequence[int]) -> None:
        self._model, self._name, equation = model, model.outputs[output], model.equations[output]
        self._terms = Narx(
            tuple(tuple((j, lag + (delays[j] if j >= 0 else 0)) for j, lag in term) for term in equation.terms.terms)
        )
        self.names, self.truths = self._terms.names(model.inputs, self._name), np.array([equation.theta])
        self._limits, self._has_warned = equation.limits, False
        # Equation noise is one more input, with a coefficient of 1.
        self._table = Narx((*self._terms.terms, ((len(delays), 0),))).table

    def start(self) -> None:
        lag = self._terms.lag
        self._past = np.zeros((lag, len(self._model.inputs) + 1)), np.zeros(lag), np.zeros(lag)

    def advance(
        self, u: Array, theta: Array, equation_noise: Array | None, output_noise: Array | None
    ) -> tuple[Array, Array, Array]:
        """φ, y and the measured output for the next inputs."""
        lag, steps = self._terms.lag, len(u)
        u = np.vstack([self._past[0], np.c_[u, np.zeros(steps) if equation_noise is None else equation_noise]])
        clean = np.r_[self._past[1], np.zeros(steps)]
        free_run(
            self._table, np.r_[theta[0], 1.0], *self._limits, np.ascontiguousarray(u), clean, lag, np.zeros((0, 0))
        )
        if not self._has_warned and np.isin(clean[lag:], self._limits).any():
            self._has_warned = True
            warnings.warn(
                f"the NARX model's output {self._name!r} runs into its limits, {self._limits[0]:.3g} and "
                f"{self._limits[1]:.3g} from its offset, where the samples do not obey theta_star: keep excitation "
                "and noise within what the model was fitted to",
                stacklevel=2,
            )
        measured = clean if output_noise is None else np.r_[self._past[2], clean[lag:] + output_noise]
        self._past = u[steps:], clean[steps:], measured[steps:]
        return self._terms.regressors(u, measured, lag), measured[lag:], measured[lag:]

    @staticmethod
    def to_control(outputs: Sequence["NarxOutput"], thetas: Sequence[Array]) -> Any:
        return with_coefficients(outputs[0]._model, thetas)
