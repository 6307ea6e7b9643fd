"""A linear plant with a matched uncertainty: dx/dt = Ax + B(u + Wᵀf(x))."""

from typing import Any, NamedTuple

import numpy as np

from adaptsim.algebra import inner
from adaptsim.checks import Array
from adaptsim.native import Context, Matrix, Vector, call, entry, opened, vector_at
from adaptsim.plants.base import Affine, Terms
from adaptsim.plants.nonlinear import NonlinearPlant
from adaptsim.routines import Routine
from adaptsim.systems import Linear


class _Matched(NamedTuple):
    features: Routine
    f: Vector
    A: Matrix
    B: Matrix
    F: Matrix


def _rates(data: int, t: float, x: int, u: int, params: int, out: int) -> int:
    (function, own), f, A, B, F = opened(_Matched, data)
    status = call(function, own, t, x, u, params, f)
    if status:
        return status
    n, m = B.shape
    for i in range(n):
        vector_at(out, n)[i] = inner(A[i], vector_at(x, n)) + inner(B[i], vector_at(u, m)) + inner(F[i], f)
    return 0


class MatchedPlant(NonlinearPlant):
    """Its law must have the same `features`."""

    name = "the plant"

    def __init__(self, system: Linear, features: Any, W: Array) -> None:
        self._features, self.C = features, system.C
        self._matrices = [np.array(matrix, order="C") for matrix in (system.A, system.B, system.B @ W.T)]
        (self.outputs, self.inputs), self.states = system.D.shape, len(system.A)

    def update(self) -> Routine:
        data = _Matched(self._features.routine(), np.zeros(self._features.size), *self._matrices)
        return Routine(entry(_rates), Context(data))

    def affine(self, terms: Terms, count: int, params: Array) -> Affine:
        A, B, F = self._matrices
        return Affine(A[None], B[None], F[None], True)
