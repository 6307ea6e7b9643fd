"""Gradient methods on the loss L(θ) = ½‖φᵀθ − y‖²."""

import math
from collections.abc import Sequence
from typing import Unpack

from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.estimators.compiled import GradientEstimator, Options
from adaptsim.estimators.primitives import AnySample, Residual, gradient_at, residual_at
from adaptsim.estimators.region import Region, project
from adaptsim.jit import jitable, quotient
from adaptsim.samples import Basis


@jitable
def descend(sample: AnySample, residual: Residual, theta: Array, step: float) -> None:
    for i in range(len(theta)):
        theta[i] -= step * gradient_at(sample, residual, i)


@jitable
def gradient_descent(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    descend(sample, residual, vectors[0], scalars[0])
    project(vectors[0], region)


class GradientDescent(GradientEstimator):
    """θ⁺ = θ − step·∇L(θ), the LMS filter. It diverges once step·‖φ‖² stays above 2."""

    _rule = gradient_descent
    _is_separable = True

    def __init__(self, *, step: float = 0.01, **options: Unpack[Options]) -> None:
        self.step = checks.number("step", step, above=0)
        super().__init__(**options)

    def _initial_state(self, theta0: Array, basis: Basis) -> tuple[Sequence[ArrayLike], Sequence[float]]:
        return (theta0,), (self.step,)


@jitable
def normalized_gradient(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    descend(sample, residual, vectors[0], quotient(scalars[0], sample.normalizer))
    project(vectors[0], region)


class NormalizedGradient(GradientEstimator):
    """θ⁺ = θ − γ∇L(θ)/N, the NLMS filter. It is stable for all regressors when γ is at most 2.

    >>> NormalizedGradient().act({"phi": [1.0], "y": 2.0})
    array([1.])
    """

    _rule = normalized_gradient
    _is_separable = True

    def __init__(self, *, gamma: float = 1.0, epsilon: float = 1.0, **options: Unpack[Options]) -> None:
        self.gamma = checks.number("gamma", gamma, above=0)
        self.epsilon = checks.number("epsilon", epsilon, above=0)
        super().__init__(**options)

    @property
    def lyapunov_weights(self) -> tuple[float, float, float]:
        return 1 / self.gamma, 0.0, 0.0

    def _initial_state(self, theta0: Array, basis: Basis) -> tuple[Sequence[ArrayLike], Sequence[float]]:
        return (theta0,), (self.gamma,)


@jitable
def nesterov(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    theta, nu = vectors[0], vectors[1]
    step, momentum, iota = scalars[0], scalars[1], scalars[2]
    if iota > 0:
        scalars[2] = (1 + math.sqrt(1 + 4 * iota**2)) / 2
        momentum = (iota - 1) / scalars[2]
    descend(sample, residual_at(sample, nu), nu, step)
    project(nu, region)
    for i in range(len(theta)):
        theta[i], nu[i] = nu[i], nu[i] + momentum * (nu[i] - theta[i])


class Nesterov(GradientEstimator):
    """Nesterov's accelerated gradient, with the look-ahead point ν.

        θ⁺ = ν − step·∇L(ν),    ν⁺ = θ⁺ + momentum·(θ⁺ − θ)

    With `momentum=None` it is (ι − 1)/ι⁺, where ι starts at 1 and ι⁺ = (1 + √(1 + 4ι²))/2.
    """

    _rule = nesterov
    _is_separable = True

    def __init__(self, *, step: float = 0.01, momentum: float | None = None, **options: Unpack[Options]) -> None:
        self.step = checks.number("step", step, above=0)
        self.momentum = None if momentum is None else checks.number("momentum", momentum, at_least=0, below=1)
        super().__init__(**options)

    def _initial_state(self, theta0: Array, basis: Basis) -> tuple[Sequence[ArrayLike], Sequence[float]]:
        return (theta0, theta0), (self.step, self.momentum or 0.0, 1.0 if self.momentum is None else 0.0)


@jitable
def heavy_ball(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    theta, previous = vectors[0], vectors[1]
    step, momentum = scalars[0], scalars[1]
    for i in range(len(theta)):
        change = momentum * (theta[i] - previous[i]) - step * gradient_at(sample, residual, i)
        previous[i], theta[i] = theta[i], theta[i] + change
    project(theta, region)


class HeavyBall(GradientEstimator):
    """Polyak's heavy ball: θ⁺ = θ + momentum·(θ − θ⁻) − step·∇L(θ)."""

    _rule = heavy_ball
    _is_separable = True

    def __init__(self, *, step: float = 0.01, momentum: float = 0.9, **options: Unpack[Options]) -> None:
        self.step = checks.number("step", step, above=0)
        self.momentum = checks.number("momentum", momentum, at_least=0, below=1)
        super().__init__(**options)

    def _initial_state(self, theta0: Array, basis: Basis) -> tuple[Sequence[ArrayLike], Sequence[float]]:
        return (theta0, theta0), (self.step, self.momentum)
