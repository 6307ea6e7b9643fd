"""A linear controller that adapts nothing: the baseline that adaptation must beat."""

from typing import Any, NamedTuple

import numpy as np

from adaptsim import checks
from adaptsim.algebra import advance, assign, inner
from adaptsim.checks import Array
from adaptsim.controllers.base import CompiledController, Sizes, dense
from adaptsim.controllers.response import ModelResponse, Response, resting_state
from adaptsim.native import Matrix, Vector, opened, vector_at
from adaptsim.systems import Linear, as_linear


class _Law(NamedTuple):
    transition: Matrix
    reading: Matrix
    vector: Vector  # the state, and then r − y
    spare: Vector
    y: Vector


def _control(context: int, theta: int, r: int, u: int) -> int:
    law = opened(_Law, context)
    for i in range(len(law.y)):
        law.vector[len(law.transition) + i] = vector_at(r, len(law.y))[i] - law.y[i]
    for j in range(len(law.reading)):
        vector_at(u, len(law.reading))[j] = inner(law.reading[j], law.vector)
    return 0


def _sample(context: int, u: int, measurement: int, phi: int, y: int) -> int:
    law = opened(_Law, context)
    advance(law.transition, law.vector, law.spare)
    assign(law.y, vector_at(measurement, len(law.y)))
    vector_at(phi, 1)[0] = vector_at(y, 1)[0] = 0.0
    return 0


class Fixed(CompiledController):
    """u = K·(r − y), for a linear system K. Its θ is one number that does nothing, and its samples are zero.

    Arguments:
        system: K, or a number. A continuous one is sampled under a zero-order hold, as by `control.c2d`.
        dt: the period.
        model: the wanted response to r, if that is not r itself. Give an adaptive law's, to compare the two fairly.
    """

    _kernels = _control, _sample
    adapts = needs_excitation = False

    def __init__(self, system: Any, dt: float, *, model: Any = None) -> None:
        self._dt = checks.number("dt", dt, above=0)
        system = {"num": [system], "den": [1]} if isinstance(system, int | float) else system
        self._system = _sampled("system", system, self._dt)
        inputs, outputs = self._system.D.shape
        self._model = None if model is None else _sampled("model", model, self._dt)
        if self._model and self._model.D.shape != (outputs, outputs):
            raise ValueError(f"model must have {outputs} input(s) and output(s), as many as system has inputs")
        if self._model and np.abs(np.linalg.eigvals(self._model.A)).max(initial=0) >= 1:
            raise ValueError("model must be stable, since it gives the wanted output")
        self._sizes, self.theta0 = Sizes(1, outputs, inputs, outputs, 1), np.zeros(1)
        self.reset(np.zeros(outputs))

    def _state(self, measurement: Array) -> _Law:
        K = self._system
        return _Law(dense(K.A, K.B), dense(K.C, K.D), np.zeros(sum(K.B.shape)), np.zeros(len(K.A)), measurement)

    def _response(self, start: Array) -> Response:
        return ModelResponse(self._model, resting_state(self._model, start)) if self._model else Response()


def _sampled(name: str, system: Any, dt: float) -> Linear:
    linear = as_linear(name, system)
    return linear.sampled(linear.sample_time(dt))
