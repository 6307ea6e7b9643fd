"""The affine projection algorithm."""

import math
from collections.abc import Sequence
from typing import Unpack

from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.estimators.compiled import GradientEstimator, Options
from adaptsim.estimators.least_squares import refuse_large
from adaptsim.estimators.primitives import AnySample, Residual, copy_column, dot, outputs
from adaptsim.estimators.region import Region, project
from adaptsim.jit import jitable
from adaptsim.samples import Basis


@jitable
def _solve(system: Array, floor: float) -> None:
    """Gauss-Jordan elimination of [G | e] for a positive definite G; the solution replaces e."""
    order = len(system)
    for a in range(order):
        scale = 1 / max(system[a, a].real, floor)
        for c in range(a, order + 1):
            system[a, c] *= scale
        for b in range(order):
            factor = system[b, a]
            if b != a:
                for c in range(a, order + 1):
                    system[b, c] -= factor * system[a, c]


@jitable
def affine_projection(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    gamma, epsilon, order = scalars[0], scalars[1], int(scalars[2])
    theta, window = vectors[0], vectors[1 : 1 + order]
    rest = vectors[1 + order :].reshape(-1)
    targets, system = rest[:order], rest[order : order * (order + 2)].reshape(order, order + 1)
    for j in range(outputs(sample)):
        slot = int(scalars[3])
        scalars[3] = (slot + 1) % order
        copy_column(sample, j, window[slot])
        targets[slot] = sample.y[j]
        size = 0.0
        for a in range(order):
            system[a, order] = dot(window[a], theta) - targets[a]
            for b in range(order):
                system[a, b] = 0
                for i in range(len(theta)):
                    system[a, b] += window[a, i] * window[b, i].conjugate()
            size += system[a, a].real
        # Beside large regressors ε would be lost to rounding, and dependent ones would make G singular.
        floor = max(epsilon, 1e-13 * size)
        for a in range(order):
            system[a, a] += floor
        _solve(system, floor)
        for a in range(order):
            for i in range(len(theta)):
                theta[i] -= gamma * window[a, i].conjugate() * system[a, order]
    project(theta, region)


class AffineProjection(GradientEstimator):
    """The normalised gradient on the last `order` regressors X at once, which helps when they are correlated.

        θ⁺ = θ − γ·conj(X)(Xᵀconj(X) + εI)⁻¹(Xᵀθ − y)

    Each column of a matrix sample counts as one regressor.
    """

    _rule = affine_projection

    def __init__(self, *, order: int = 4, gamma: float = 1.0, epsilon: float = 1.0, **options: Unpack[Options]) -> None:
        self.order = checks.integer("order", order, at_least=1, at_most=256)
        self.gamma = checks.number("gamma", gamma, above=0)
        self.epsilon = checks.number("epsilon", epsilon, above=0)
        super().__init__(**options)

    @property
    def lyapunov_weights(self) -> tuple[float, float, float]:
        return 1 / self.gamma, 0.0, 0.0

    def _admit(self, basis: Basis, outputs: int) -> None:
        refuse_large(self, basis, self.order**2 * basis.size * outputs)

    def _initial_state(self, theta0: Array, basis: Basis) -> tuple[Sequence[ArrayLike], Sequence[float]]:
        rows = self.order + math.ceil(self.order * (self.order + 2) / len(theta0))
        return (theta0, *[0.0] * rows), (self.gamma, self.epsilon, self.order, 0.0)
