"""The discrete high-order tuners of "Accelerated Learning with Robustness to Adversarial Regressors"
(arXiv:2005.01529). Both descend f(θ) = ½‖φᵀθ − y‖²/N + ½μ‖θ − θ₀‖².
"""

from collections.abc import Sequence
from typing import Any, ClassVar, Unpack

from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.estimators.compiled import GradientEstimator, Options
from adaptsim.estimators.primitives import AnySample, Residual, gradient_at, residual_at
from adaptsim.estimators.region import Region, project, spread
from adaptsim.jit import as_written, jitable
from adaptsim.samples import Basis, as_parameters
from adaptsim.stability.limits import check_gains, exact_gain, paper_gain


@jitable
def shrink(value: Any, threshold: float) -> Any:
    """The proximal step of threshold·|value|."""
    return value * (1 - threshold / max(abs(value), threshold))


@jitable
def _hot(
    sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region, has_mu: bool, has_l1: bool
) -> None:
    theta, vartheta, theta0 = vectors[0], vectors[1], vectors[2]
    gamma, beta, mu, l1 = scalars[0], scalars[1], scalars[2], scalars[3]
    scale = 1 / sample.normalizer
    for i in range(len(theta)):
        gradient = scale * gradient_at(sample, residual, i) + (mu * (theta[i] - theta0[i]) if has_mu else 0)
        theta_bar = theta[i] - gamma * beta * gradient
        theta_bar = shrink(theta_bar, gamma * beta * l1) if has_l1 else theta_bar
        theta[i] = theta_bar - beta * (theta_bar - vartheta[i])
    residual = residual_at(sample, theta)
    for i in range(len(theta)):
        gradient = scale * gradient_at(sample, residual, i) + (mu * (theta[i] - theta0[i]) if has_mu else 0)
        vartheta[i] = shrink(vartheta[i] - gamma * gradient, gamma * l1) if has_l1 else vartheta[i] - gamma * gradient
    project(theta, region)
    project(vartheta, region)


# The rule is compiled apart for each set of terms, so that those which are absent cost nothing.
@jitable
def hot(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    _hot(sample, residual, vectors, scalars, region, False, False)


@jitable
def hot_mu(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    _hot(sample, residual, vectors, scalars, region, True, False)


@jitable
def hot_l1(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    _hot(sample, residual, vectors, scalars, region, True, True)


@as_written
def hot_vector(sample: AnySample, error: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    """`hot` in one pass: for a vector, the error at θ⁺ follows from those at θ and ϑ."""
    theta, vartheta = vectors[0], vectors[1]
    step, beta = scalars[0] / sample.normalizer, scalars[1]
    first = (1 - beta) * beta * step * error
    second = step * (1 - beta) * (1 - beta * step * sample.norm) * error + step * beta * sample.lead_error
    for i in range(len(theta)):
        direction, lead = sample.phi[i].conjugate(), vartheta[i]
        theta[i] = theta[i] + beta * (lead - theta[i]) - first * direction
        vartheta[i] = lead - second * direction
    project(theta, region)
    project(vartheta, region)


@jitable
def hot_diagonal(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    """`hot` in one pass: for a diagonal, each coordinate has its own error."""
    theta, vartheta = vectors[0], vectors[1]
    step, beta = scalars[0] / sample.normalizer, scalars[1]
    for i in range(len(theta)):
        phi, y, lead = sample.phi[i], sample.y[i], vartheta[i]
        direction = step * phi.conjugate()
        theta_bar = theta[i] - beta * direction * (phi * theta[i] - y)
        theta[i] = theta_bar - beta * (theta_bar - lead)
        vartheta[i] = lead - direction * (phi * theta[i] - y)
    project(theta, region)
    project(vartheta, region)


@jitable
def heavy_ball_hot(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    theta, vartheta, theta0 = vectors[0], vectors[1], vectors[2]
    gamma, beta, mu = scalars[0], scalars[1], scalars[2]
    scale = 1 / sample.normalizer
    for i in range(len(theta)):
        theta[i] -= beta * (theta[i] - vartheta[i])
    residual = residual_at(sample, theta)
    for i in range(len(theta)):
        vartheta[i] -= gamma * (scale * gradient_at(sample, residual, i) + mu * (theta[i] - theta0[i]))
    project(theta, region)
    project(vartheta, region)


class Tuner(GradientEstimator):
    """What the discrete and continuous tuners share: a second estimate ϑ, which θ follows."""

    gamma: float
    beta: float

    def __init__(self, *, vartheta0: ArrayLike | None = None, epsilon: float = 1.0, **options: Unpack[Options]) -> None:
        self.vartheta0 = None if vartheta0 is None else as_parameters("vartheta0", vartheta0)
        self.epsilon = checks.number("epsilon", epsilon, above=0)
        super().__init__(**options)

    @property
    def vartheta(self) -> Array:
        """The leading estimate ϑ."""
        return self.vartheta0.copy() if self._basis is None and self.vartheta0 is not None else self._point(1)

    @property
    def lyapunov_weights(self) -> tuple[float, float, float]:
        return 0.0, 1 / self.gamma, 1 / self.gamma

    def _initial_vartheta(self, theta0: Array, basis: Basis) -> Array:
        return theta0 if self.vartheta0 is None else spread("vartheta0", self.vartheta0, basis)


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
            gamma = 0.9 * exact_gain(self.beta, self.mu, self.tuner)
        self.gamma = checks.number("gamma", gamma, above=0)
        super().__init__(**options)

    def _initial_state(self, theta0: Array, basis: Basis) -> tuple[Sequence[ArrayLike], Sequence[float]]:
        return (theta0, self._initial_vartheta(theta0, basis), theta0), (self.gamma, self.beta, self.mu, self.l1)


class HOT(DiscreteTuner):
    """The high-order tuner, the paper's Algorithm 1.

        θ̄ = θ − γβ∇f(θ),    θ⁺ = θ̄ − β(θ̄ − ϑ),    ϑ⁺ = ϑ − γ∇f(θ⁺)

    `gamma` is a number, "paper" (the theorem's bound) or "certified" (0.9 of the exact limit). `mu` pulls θ toward
    θ₀. `l1` adds l1·‖θ‖₁ to f, through a proximal step after each gradient step.

    >>> HOT(gamma=0.1, beta=0.5).act({"phi": [1.0], "y": 2.0})
    array([0.025])
    """

    tuner = "hot"

    def __init__(
        self, *, gamma: float | str = "certified", beta: float = 0.1, mu: float = 0.0, l1: float = 0.0, **options: Any
    ) -> None:
        self.l1 = checks.number("l1", l1, at_least=0)
        super().__init__(gamma=gamma, beta=beta, mu=mu, **options)

    def _rule_for(self, kind: str) -> Any:
        if self.l1 or self.mu:
            return hot_l1 if self.l1 else hot_mu
        return {"vector": hot_vector, "diagonal": hot_diagonal}.get(kind, hot)


class HeavyBallHOT(DiscreteTuner):
    """The tuner with one gradient a step, the paper's Algorithm 2. Its gains are as for `HOT`, with β below 2.

    θ⁺ = θ − β(θ − ϑ),    ϑ⁺ = ϑ − γ∇f(θ⁺)
    """

    tuner = "heavy-ball-hot"
    _rule = heavy_ball_hot
