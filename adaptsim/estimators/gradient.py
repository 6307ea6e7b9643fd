"""Gradient methods on the loss L(θ) = ½‖φᵀθ − y‖²."""

import math
from typing import Any, NamedTuple, Unpack

import numpy as np

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.estimators.guarantee import ERROR, Guarantee, proved, refuted
from adaptsim.estimators.measuring import Weights
from adaptsim.estimators.options import (
    UNBOUNDED_LEAK,
    GradientEstimator,
    NormalizedEstimator,
    NormalizedOptions,
    Options,
)
from adaptsim.estimators.primitives import AnySample, Point, Residual, Setting, gradient_at, leaked, residual_at
from adaptsim.estimators.region import project
from adaptsim.jit import jitable, quotient
from adaptsim.samples import Block
from adaptsim.stability.attacks import Attack


@jitable
def descend(sample: AnySample, residual: Residual, setting: Setting, x: Array, step: float, gain: float) -> None:
    """x ← x − step·∇L − gain·leak·x, within the region."""
    for i in range(len(x)):
        x[i] -= leaked(step * gradient_at(sample, residual, i), setting.leak, gain * x[i])
    project(setting.region, x)


class FixedStep(GradientEstimator):
    """The methods that do not normalise. A large enough regressor breaks any step."""

    step: float
    _is_separable = True

    def _bare_guarantee(self) -> Guarantee:
        # With step·‖φ‖² = 8, the error's recursion has a root beyond −3 for every momentum below 1.
        return refuted(None, Attack(math.sqrt(8 / self.step), math.log(3)))


class DescentRule(NamedTuple):
    step: float

    def advance(self, state: Point, sample: AnySample, residual: Residual, setting: Setting) -> None:
        descend(sample, residual, setting, state.theta, self.step, self.step)


class GradientDescent(FixedStep):
    """θ⁺ = θ − step·∇L(θ), the LMS filter. It diverges once step·‖φ‖² stays above 2."""

    name = "gradient-descent"

    def __init__(self, *, step: float = 0.01, **options: Unpack[Options]) -> None:
        self.step = checks.number("step", step, above=0)
        super().__init__(**options)

    def _rule(self, state: Point, block: Block) -> DescentRule:
        return DescentRule(self.step)


class NormalizedStep(NormalizedEstimator):
    """The methods that multiply the error by 1 − γλ along orthogonal directions, with each λ in [0, 1)."""

    def __init__(self, *, gamma: float = 1.0, **options: Unpack[NormalizedOptions]) -> None:
        self.gamma = checks.number("gamma", gamma, above=0)
        super().__init__(**options)

    @property
    def lyapunov_weights(self) -> Weights:
        return 1 / self.gamma, 0.0, 0.0

    def _bare_guarantee(self) -> Guarantee:
        if self._leak.e_mod:
            return UNBOUNDED_LEAK
        gamma, limit = self.gamma, 2 / (1 + self._leak.sigma)
        if gamma <= limit:
            return proved(limit, {ERROR: 1 / gamma}, is_pulled=self._leak.sigma > 0)
        slack = min(1e-4, (1 - limit / gamma) / 10)  # 1 − ‖φ‖²/N
        size = math.sqrt(self._fixed_epsilon * (1 - slack) / slack)
        return refuted(limit, Attack(size, math.log(gamma * (1 - slack + self._leak.sigma) - 1)))


class NormalizedRule(NamedTuple):
    gamma: float

    def advance(self, state: Point, sample: AnySample, residual: Residual, setting: Setting) -> None:
        descend(sample, residual, setting, state.theta, quotient(self.gamma, setting.normalizer), self.gamma)


class NormalizedGradient(NormalizedStep):
    """θ⁺ = θ − γ∇L(θ)/N, the NLMS filter. It is stable for all regressors when γ is at most 2.

    >>> NormalizedGradient().act({"phi": [1.0], "y": 2.0})
    array([1.])
    """

    name = "normalized-gradient"
    _is_separable = True

    def _rule(self, state: Point, block: Block) -> NormalizedRule:
        return NormalizedRule(self.gamma)


class NesterovState(NamedTuple):
    theta: Array
    nu: Array
    iota: Array


class NesterovRule(NamedTuple):
    step: float
    momentum: float
    is_varying: bool

    def advance(self, state: NesterovState, sample: AnySample, residual: Residual, setting: Setting) -> None:
        theta, nu, iota, momentum = state.theta, state.nu, state.iota[0], self.momentum
        if self.is_varying:
            state.iota[0] = (1 + math.sqrt(1 + 4 * iota**2)) / 2
            momentum = (iota - 1) / state.iota[0]
        descend(sample, residual_at(sample, nu), setting, nu, self.step, self.step)
        for i in range(len(theta)):
            theta[i], nu[i] = nu[i], nu[i] + momentum * (nu[i] - theta[i])


class Nesterov(FixedStep):
    """Nesterov's accelerated gradient, with the look-ahead point ν.

        θ⁺ = ν − step·∇L(ν),    ν⁺ = θ⁺ + momentum·(θ⁺ − θ)

    With `momentum=None` it is (ι − 1)/ι⁺, where ι starts at 1 and ι⁺ = (1 + √(1 + 4ι²))/2.
    """

    name = "nesterov"

    def __init__(self, *, step: float = 0.01, momentum: float | None = None, **options: Unpack[Options]) -> None:
        self.step = checks.number("step", step, above=0)
        self.momentum = None if momentum is None else checks.number("momentum", momentum, at_least=0, below=1)
        super().__init__(**options)

    def _initial_state(self, theta0: Array, block: Block) -> NesterovState:
        return NesterovState(theta0, theta0, np.ones(1))

    def _rule(self, state: Any, block: Block) -> NesterovRule:
        return NesterovRule(self.step, self.momentum or 0.0, self.momentum is None)


class HeavyBallState(NamedTuple):
    theta: Array
    previous: Array


class HeavyBallRule(NamedTuple):
    step: float
    momentum: float

    def advance(self, state: HeavyBallState, sample: AnySample, residual: Residual, setting: Setting) -> None:
        theta, previous = state
        for i in range(len(theta)):
            gradient = leaked(gradient_at(sample, residual, i), setting.leak, theta[i])
            change = self.momentum * (theta[i] - previous[i]) - self.step * gradient
            previous[i], theta[i] = theta[i], theta[i] + change
        project(setting.region, theta)


class HeavyBall(FixedStep):
    """Polyak's heavy ball: θ⁺ = θ + momentum·(θ − θ⁻) − step·∇L(θ)."""

    name = "heavy-ball"

    def __init__(self, *, step: float = 0.01, momentum: float = 0.9, **options: Unpack[Options]) -> None:
        self.step = checks.number("step", step, above=0)
        self.momentum = checks.number("momentum", momentum, at_least=0, below=1)
        super().__init__(**options)

    def _initial_state(self, theta0: Array, block: Block) -> HeavyBallState:
        return HeavyBallState(theta0, theta0)

    def _rule(self, state: Any, block: Block) -> HeavyBallRule:
        return HeavyBallRule(self.step, self.momentum)
