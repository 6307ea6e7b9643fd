"""The discrete high-order tuners of "Accelerated Learning with Robustness to Adversarial Regressors"
(arXiv:2005.01529). Both descend f(θ) = ½‖φᵀθ − y‖²/N + ½μ‖θ − θ₀‖².
"""

from typing import Any, ClassVar, NamedTuple, Unpack

from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.estimators.guarantee import LAG, LEAD, Guarantee, proved, refuted
from adaptsim.estimators.measuring import Weights
from adaptsim.estimators.options import UNBOUNDED_LEAK, NormalizedEstimator, NormalizedOptions
from adaptsim.estimators.primitives import AnySample, Residual, Setting, gradient_at, leaked, residual_at
from adaptsim.estimators.region import project, spread
from adaptsim.jit import as_written, jitable
from adaptsim.samples import Block, as_parameters
from adaptsim.stability.attacks import Attack, strongest_attack
from adaptsim.stability.limits import best_weight, check_gains, exact_gain, paper_gain

_PLAIN_GROWTH = 0.01  # an attack this strong ends the search


class Pair(NamedTuple):
    theta: Array
    vartheta: Array


@jitable
def _slope(rule: Any, theta: Array, sample: AnySample, residual: Residual, setting: Setting, i: int) -> Any:
    """Entry i of ∇f(θ), with any leakage."""
    gradient = 1 / setting.normalizer * gradient_at(sample, residual, i)
    return leaked(leaked(gradient, rule.mu, theta[i] - rule.theta0[i]), setting.leak, theta[i])


@jitable
def _shrunk(value: Any, step: float, l1: Any) -> Any:
    """The proximal step of l1·|value|."""
    if l1 is None:
        return value
    return value * (1 - step * l1 / max(abs(value), step * l1))


class HotRule(NamedTuple):
    """`mu` and `l1` are None when they are 0, so that they cost nothing."""

    gamma: float
    beta: float
    mu: Any
    theta0: Array
    l1: Any

    def advance(self, state: Pair, sample: AnySample, residual: Residual, setting: Setting) -> None:
        (theta, vartheta), gamma, beta = state, self.gamma, self.beta
        for i in range(len(theta)):
            theta_bar = theta[i] - gamma * beta * _slope(self, theta, sample, residual, setting, i)
            theta_bar = _shrunk(theta_bar, gamma * beta, self.l1)
            theta[i] = theta_bar - beta * (theta_bar - vartheta[i])
        residual = residual_at(sample, theta)
        for i in range(len(theta)):
            vartheta[i] = _shrunk(
                vartheta[i] - gamma * _slope(self, theta, sample, residual, setting, i), gamma, self.l1
            )
        project(setting.region, theta)
        project(setting.region, vartheta)


@as_written
def _vector_factors(gamma: float, beta: float, sample: AnySample, error: Any, normalizer: float) -> tuple[Any, Any]:
    step = gamma / normalizer
    first = (1 - beta) * beta * step * error
    return first, step * (1 - beta) * (1 - beta * step * sample.norm) * error + step * beta * sample.lead_error


class VectorHotRule(NamedTuple):
    """`HotRule` in one pass: for a vector, the error at θ⁺ follows from those at θ and ϑ."""

    gamma: float
    beta: float

    def advance(self, state: Pair, sample: AnySample, error: Residual, setting: Setting) -> None:
        theta, vartheta = state
        first, second = _vector_factors(self.gamma, self.beta, sample, error, setting.normalizer)
        for i in range(len(theta)):
            direction, lead = sample.phi[i].conjugate(), vartheta[i]
            theta[i] = theta[i] + self.beta * (lead - theta[i]) - first * direction
            vartheta[i] = lead - second * direction
        project(setting.region, theta)
        project(setting.region, vartheta)


class DiagonalHotRule(VectorHotRule):
    """`HotRule` in one pass: for a diagonal, each coordinate has its own error."""

    def advance(self, state: Pair, sample: AnySample, residual: Residual, setting: Setting) -> None:
        (theta, vartheta), step, beta = state, self.gamma / setting.normalizer, self.beta
        for i in range(len(theta)):
            phi, y, lead = sample.phi[i], sample.y[i], vartheta[i]
            direction = step * phi.conjugate()
            theta_bar = theta[i] - beta * direction * (phi * theta[i] - y)
            theta[i] = theta_bar - beta * (theta_bar - lead)
            vartheta[i] = lead - direction * (phi * theta[i] - y)
        project(setting.region, theta)
        project(setting.region, vartheta)


class HeavyBallHotRule(HotRule):
    def advance(self, state: Pair, sample: AnySample, residual: Residual, setting: Setting) -> None:
        theta, vartheta = state
        for i in range(len(theta)):
            theta[i] -= self.beta * (theta[i] - vartheta[i])
        residual = residual_at(sample, theta)
        for i in range(len(theta)):
            vartheta[i] -= self.gamma * _slope(self, theta, sample, residual, setting, i)
        project(setting.region, theta)
        project(setting.region, vartheta)


class Tuner(NormalizedEstimator):
    """What the discrete and continuous tuners share: a second estimate ϑ, which θ follows."""

    gamma: Any
    beta: float

    def __init__(self, *, vartheta0: ArrayLike | None = None, **options: Unpack[NormalizedOptions]) -> None:
        self.vartheta0 = None if vartheta0 is None else as_parameters("vartheta0", vartheta0)
        super().__init__(**options)

    @property
    def vartheta(self) -> Array:
        """The leading estimate ϑ."""
        return self.vartheta0.copy() if self._parts is None and self.vartheta0 is not None else self._point("vartheta")

    def _initial_state(self, theta0: Array, block: Block) -> Pair:
        start = theta0 if self.vartheta0 is None else spread("vartheta0", self.vartheta0, block.basis)
        return Pair(theta0, start.astype(theta0.dtype, copy=False))

    def _attack(self, gamma: float, **more: float) -> Attack:
        limits: dict[str, Any] = {"can_turn": self.theta.size != 1, "enough": _PLAIN_GROWTH}
        return strongest_attack(self.name, self.beta, gamma, epsilon=self._fixed_epsilon, **limits, **more)


class DiscreteTuner(Tuner):
    """`gamma` is a number, "paper" for the theorem's bound, or "certified" for 0.9 of the exact limit."""

    tuner: ClassVar[str]
    l1 = 0.0
    _is_separable = True

    def __init__(self, *, gamma: float | str = "certified", beta: float = 0.1, mu: float = 0.0, **options: Any) -> None:
        self.beta, self.mu = check_gains(self.tuner, beta, mu)
        if gamma == "paper":
            gamma = paper_gain(self.beta, self.mu, self.tuner)
        elif isinstance(gamma, str):
            checks.choice("gamma", gamma, ("certified", "paper"))
            gamma = 0.9 * self._limit(1.0, checks.number("sigma", options.get("sigma", 0.0), at_least=0))
        self.gamma = checks.number("gamma", gamma, above=0)
        super().__init__(**options)

    @property
    def lyapunov_weights(self) -> Weights:
        return 0.0, 1 / self.gamma, 1 / self.gamma

    def _limit(self, weight: float, sigma: float) -> float:
        """Leakage acts as μ does, toward another point."""
        return exact_gain(self.beta, 0.0, self.tuner, weight) / (1 + self.mu + sigma)

    def _bare_guarantee(self) -> Guarantee:
        if self.l1 or self._leak.e_mod:
            return (
                Guarantee("unknown", "Neither the proof nor the attacks cover the l1 term.")
                if self.l1
                else UNBOUNDED_LEAK
            )
        limits = {weight: self._limit(weight, self._leak.sigma) for weight in (1.0, best_weight(self.tuner, self.beta))}
        gamma, most = self.gamma, max(limits.values())
        for weight, limit in limits.items():
            if gamma <= limit:
                return proved(most, {LEAD: 1 / gamma, LAG: weight / gamma}, is_pulled=self.mu + self._leak.sigma > 0)
        return refuted(most, self._attack(gamma, mu=self.mu))


class HOT(DiscreteTuner):
    """The high-order tuner, the paper's Algorithm 1.

        θ̄ = θ − γβ∇f(θ),    θ⁺ = θ̄ − β(θ̄ − ϑ),    ϑ⁺ = ϑ − γ∇f(θ⁺)

    `gamma` is a number, "paper" (the theorem's bound) or "certified" (0.9 of the exact limit). `mu` pulls θ toward
    θ₀. `l1` adds l1·‖θ‖₁ to f, through a proximal step after each gradient step.

    >>> HOT(gamma=0.1, beta=0.5).act({"phi": [1.0], "y": 2.0})
    array([0.025])
    """

    name = tuner = "hot"

    def __init__(
        self, *, gamma: float | str = "certified", beta: float = 0.1, mu: float = 0.0, l1: float = 0.0, **options: Any
    ) -> None:
        self.l1 = checks.number("l1", l1, at_least=0)
        super().__init__(gamma=gamma, beta=beta, mu=mu, **options)

    def _rule(self, state: Pair, block: Block) -> Any:
        fused = {"vector": VectorHotRule, "diagonal": DiagonalHotRule}.get(block.kind)
        if fused and not (self.l1 or self.mu or self._most_leak):
            return fused(self.gamma, self.beta)
        return HotRule(self.gamma, self.beta, self.mu or None, state.theta, self.l1 or None)


class HeavyBallHOT(DiscreteTuner):
    """The tuner with one gradient a step, the paper's Algorithm 2. Its gains are as for `HOT`, with β below 2.

    θ⁺ = θ − β(θ − ϑ),    ϑ⁺ = ϑ − γ∇f(θ⁺)
    """

    name = tuner = "heavy-ball-hot"

    def _rule(self, state: Pair, block: Block) -> HeavyBallHotRule:
        return HeavyBallHotRule(self.gamma, self.beta, self.mu or None, state.theta, None)
