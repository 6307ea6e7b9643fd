"""Gradient methods that scale each coordinate by its own history."""

import math
from collections.abc import Sequence
from typing import Unpack

from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.estimators.compiled import GradientEstimator, Options
from adaptsim.estimators.primitives import AnySample, Residual, gradient_at, square
from adaptsim.estimators.region import Region, project
from adaptsim.jit import jitable
from adaptsim.samples import Basis


@jitable
def adam(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    theta, mean, power = vectors[0], vectors[1], vectors[2]
    step, beta1, beta2, floor = scalars[0], scalars[1], scalars[2], scalars[3]
    # The total weight in each average so far, 1 − βᵏ, which removes the bias of starting from zero.
    weight1 = scalars[4] = beta1 * scalars[4] + (1 - beta1)
    weight2 = scalars[5] = beta2 * scalars[5] + (1 - beta2)
    for i in range(len(theta)):
        gradient = gradient_at(sample, residual, i)
        mean[i] = beta1 * mean[i] + (1 - beta1) * gradient
        power[i] = beta2 * power[i] + (1 - beta2) * square(gradient)
        theta[i] -= mean[i] * (step / weight1 / (math.sqrt(power[i].real / weight2) + floor))
    project(theta, region)


class Adam(GradientEstimator):
    """Kingma and Ba's Adam: θ⁺ = θ − step·m/(√v + floor).

    m and v are bias-corrected averages of ∇L and |∇L|², which decay by `beta1` and `beta2`.
    """

    _rule = adam
    _is_separable = True

    def __init__(
        self,
        *,
        step: float = 0.001,
        beta1: float = 0.9,
        beta2: float = 0.999,
        floor: float = 1e-8,
        **options: Unpack[Options],
    ) -> None:
        self.step = checks.number("step", step, above=0)
        self.beta1 = checks.number("beta1", beta1, at_least=0, below=1)
        self.beta2 = checks.number("beta2", beta2, at_least=0, below=1)
        self.floor = checks.number("floor", floor, above=0)
        super().__init__(**options)

    def _initial_state(self, theta0: Array, basis: Basis) -> tuple[Sequence[ArrayLike], Sequence[float]]:
        return (theta0, 0.0, 0.0), (self.step, self.beta1, self.beta2, self.floor, 0.0, 0.0)


@jitable
def adagrad(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    theta, total = vectors[0], vectors[1]
    step, floor = scalars[0], scalars[1]
    for i in range(len(theta)):
        gradient = gradient_at(sample, residual, i)
        total[i] += square(gradient)
        theta[i] -= gradient * (step / (math.sqrt(total[i].real) + floor))
    project(theta, region)


class AdaGrad(GradientEstimator):
    """Duchi, Hazan and Singer's AdaGrad: θ⁺ = θ − step·∇L/(√(Σ|∇L|²) + floor), coordinate by coordinate."""

    _rule = adagrad
    _is_separable = True

    def __init__(self, *, step: float = 0.1, floor: float = 1e-8, **options: Unpack[Options]) -> None:
        self.step = checks.number("step", step, above=0)
        self.floor = checks.number("floor", floor, above=0)
        super().__init__(**options)

    def _initial_state(self, theta0: Array, basis: Basis) -> tuple[Sequence[ArrayLike], Sequence[float]]:
        return (theta0, 0.0), (self.step, self.floor)
