"""A tuner that accelerates only while it can prove that the step brings θ closer to θ*."""

import math
from collections.abc import Sequence
from typing import Unpack

from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.estimators.compiled import GradientEstimator, Options
from adaptsim.estimators.primitives import AnySample, Residual, energy, gradient_at, residual_at, square
from adaptsim.estimators.region import Region, project
from adaptsim.jit import jitable
from adaptsim.samples import Basis

_MAX_MOMENTUM, _AGE, _PROGRESS, _DOUBT, _RECENT, _EARLIER, _CURVATURE = range(7)
_REQUIRED = 0.25  # the share of ‖e‖²/N by which an accelerated step must lower ‖θ − θ*‖²
_STALLED = 0.9  # the error has stopped falling when its recent mean is this share of its longer mean
_PATIENCE = 9.0
_ROUNDING = 1e-15


@jitable
def _stalled(scalars: Array, misfit: float) -> bool:
    """Whether the error has stopped falling since the last restart, as it does under noise or after a jump."""
    age = scalars[_AGE]
    scalars[_RECENT] += (misfit - scalars[_RECENT]) * 4 / (age + 4)
    scalars[_EARLIER] += (misfit - scalars[_EARLIER]) / (age + 1)
    # A direction of curvature λ needs about 1/√λ accelerated steps to show progress.
    is_due = age >= 4 and age**2 * scalars[_CURVATURE] >= _PATIENCE
    return is_due and scalars[_RECENT] > _STALLED * scalars[_EARLIER]


@jitable
def _propose(sample: AnySample, vectors: Array, scalars: Array, momentum: float) -> float:
    """Make the velocity v a Nesterov step from θ, and return a bound on the change that it makes in ‖θ − θ*‖²."""
    theta, velocity, ahead = vectors[0], vectors[1], vectors[2]
    scale = 1 / sample.normalizer
    size = 0.0
    for i in range(len(theta)):
        ahead[i] = theta[i] + momentum * velocity[i]
        size += square(ahead[i])
    residual = residual_at(sample, ahead)
    misfit = scale * energy(sample, residual)
    overlap = length = steepness = 0.0
    for i in range(len(theta)):
        gradient, carried = scale * gradient_at(sample, residual, i), momentum * velocity[i]
        overlap += (gradient.conjugate() * carried).real
        steepness += square(gradient)
        velocity[i] = carried - gradient
        length += square(velocity[i])
    # ⟨gradient, ahead − θ*⟩ = misfit, so ⟨v, θ − θ*⟩ follows from its last value without knowing θ*.
    inherited = momentum * scalars[_PROGRESS]
    inner = inherited - misfit + overlap
    rounding = math.sqrt(size) * (math.sqrt(misfit) + math.sqrt(length)) + abs(inherited) + misfit + length
    scalars[_DOUBT] = momentum * scalars[_DOUBT] + _ROUNDING * math.sqrt(len(theta)) * rounding
    scalars[_PROGRESS] = inner + length
    scalars[_CURVATURE] = steepness / misfit if misfit > 0 else 0.0
    return 2 * (inner + scalars[_DOUBT]) + length


@jitable
def guarded_hot(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    theta, velocity = vectors[0], vectors[1]
    error = energy(sample, residual)
    if sample.norm > 0 and _stalled(scalars, error / sample.norm):
        scalars[_AGE] = 0
    momentum = min(scalars[_MAX_MOMENTUM], scalars[_AGE] / (scalars[_AGE] + 3))
    while _propose(sample, vectors, scalars, momentum) > -_REQUIRED * error / sample.normalizer and momentum > 0:
        momentum = scalars[_AGE] = 0.0
    for i in range(len(theta)):
        theta[i] += velocity[i]
    scalars[_AGE] = 0 if project(theta, region) else scalars[_AGE] + 1


class GuardedHOT(GradientEstimator):
    """Nesterov's method on the normalised loss, behind a guard. It has no gain to tune.

        v⁺ = m·v − ∇L(θ + m·v)/N,    θ⁺ = θ + v⁺,    m = min(max_momentum, j/(j + 3))

    j counts the steps since a restart. A step is taken only if it provably lowers ‖θ − θ*‖²; otherwise the method
    restarts with a plain normalised gradient step. Without noise the parameter error therefore never rises,
    whatever the regressors. It also restarts when the error stops falling, which keeps the momentum low under
    noise and drops it after θ* jumps.

    >>> GuardedHOT().act({"phi": [1.0], "y": 2.0})
    array([1.])
    """

    _rule = guarded_hot

    def __init__(self, *, max_momentum: float = 1.0, epsilon: float = 1.0, **options: Unpack[Options]) -> None:
        self.max_momentum = checks.number("max_momentum", max_momentum, at_least=0, at_most=1)
        self.epsilon = checks.number("epsilon", epsilon, above=0)
        super().__init__(**options)

    @property
    def lyapunov_weights(self) -> tuple[float, float, float]:
        return 1.0, 0.0, 0.0

    def _initial_state(self, theta0: Array, basis: Basis) -> tuple[Sequence[ArrayLike], Sequence[float]]:
        return (theta0, 0.0, 0.0), (self.max_momentum, *[0.0] * 6)
