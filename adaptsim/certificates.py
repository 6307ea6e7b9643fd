"""Whether any bounded sequence of regressors can make an estimator diverge."""

import html
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from adaptsim import estimators
from adaptsim.checks import Array
from adaptsim.estimators import Agent
from adaptsim.stability.attacks import Attack, strongest_attack
from adaptsim.stability.limits import best_weight, exact_gain

ASSUMPTION = "Certificates assume noise-free samples and a constant θ*. They say nothing about a closed loop."
_ERROR, _LEAD, _LAG = "‖θ − θ*‖²", "‖ϑ − θ*‖²", "‖θ − ϑ‖²"
_PLAIN_GROWTH = 0.01  # an attack this strong ends the search


@dataclass(frozen=True)
class Certificate:
    """A verdict, with its proof or its refutation.

    `gamma_max` is the largest certified γ at the estimator's other gains, if it has a γ. A "stable" verdict has
    `weights`: the factor on each term of a Lyapunov function. An "unstable" one has a `counterexample`.
    """

    estimator: str
    verdict: Literal["stable", "unstable", "unknown"]
    reason: str
    gamma_max: float | None = None
    weights: dict[str, float] | None = None
    _attack: Attack | None = field(default=None, repr=False)
    _size: int = field(default=2, repr=False)

    @cached_property
    def counterexample(self) -> Array | None:
        """Bounded regressors, time first, on which the error grows at least a millionfold from θ₀ = 0."""
        return None if self._attack is None else self._attack.regressors(np.arange(self._attack.steps), self._size)

    def __str__(self) -> str:
        lines = [f"{self.estimator}: {self.verdict}", self.reason]
        if self.weights:
            lines.append("V = " + " + ".join(f"{weight:.6g}·{term}" for term, weight in self.weights.items()))
        if self.gamma_max is not None:
            lines.append(f"Largest certified gamma: {self.gamma_max:.6g}")
        return "\n".join([*lines, ASSUMPTION])

    def _repr_html_(self) -> str:
        title, *rest = map(html.escape, str(self).split("\n"))
        return f"<p><strong>{title}</strong><br>{'<br>'.join(rest)}</p>"


def certify(estimator: Agent) -> Certificate:
    """Prove `estimator` stable against all regressors, or refute it with bounded ones. Otherwise it is "unknown".

    >>> from adaptsim import HOT
    >>> certify(HOT()).verdict, certify(HOT(gamma=10)).verdict
    ('stable', 'unstable')
    """
    if not isinstance(estimator, Agent):
        raise TypeError(f"estimator must be an estimator such as HOT(gamma=0.1), got {estimator!r}")
    # By exact type: a subclass may have changed the rule.
    found = _JUDGES.get(type(estimator), _unknown)(estimator)
    if getattr(estimator, "is_constrained", False):
        if found.verdict == "stable":
            found = replace(found, reason=f"{found.reason} Any box or ball must hold θ*.")
        elif found.verdict == "unstable":
            found = replace(
                _unknown(estimator, "The known attack ignores its projection or dead zone."), gamma_max=found.gamma_max
            )
    return replace(found, _size=estimator.theta.size or 2)


def _unknown(
    estimator: Any, reason: str = "No proof and no counterexample is known for it.", limit: float | None = None
) -> Certificate:
    return Certificate(repr(estimator), "unknown", reason, limit)


def _stable(estimator: Any, limit: float | None, weights: dict[str, float]) -> Certificate:
    reason = "V stays bounded" if getattr(estimator, "mu", 0) else "V never rises"
    return Certificate(repr(estimator), "stable", f"{reason}, whatever the regressors.", limit, weights)


def _attacked(estimator: Any, limit: float | None, attack: Attack) -> Certificate:
    if not attack.is_visible:
        return _unknown(estimator, "Its gamma is above the certified limit, but no counterexample was found.", limit)
    growth = f"{100 * math.expm1(attack.growth):.3g}% or more"
    reason = f"A regressor of length {attack.size:.3g} that {attack.motion} raises the error by {growth} a step."
    return Certificate(repr(estimator), "unstable", reason, limit, None, attack)


def _tuner(tuner: Any) -> Certificate:
    if tuner.l1:
        return _unknown(tuner, "Neither the proof nor the attacks cover the l1 term.")
    name, gamma, beta, mu = tuner.tuner, tuner.gamma, tuner.beta, tuner.mu
    weights = 1.0, best_weight(name, beta)
    limits = [exact_gain(beta, mu, name, weight) for weight in weights]
    for weight, limit in zip(weights, limits, strict=True):
        if gamma <= limit:
            return _stable(tuner, max(limits), {_LEAD: 1 / gamma, _LAG: weight / gamma})
    return _searched(tuner, name, max(limits), mu=mu)


def _continuous_tuner(tuner: Any) -> Certificate:
    if tuner.gamma <= tuner.beta:
        return _stable(tuner, tuner.beta, {_LEAD: 1 / tuner.gamma, _LAG: 1 / tuner.gamma})
    return _searched(tuner, "continuous-hot", tuner.beta, dt=tuner.dt)


def _searched(tuner: Any, name: str, limit: float, **more: float) -> Certificate:
    can_turn = tuner.theta.size != 1
    attack = strongest_attack(
        name, tuner.beta, tuner.gamma, epsilon=tuner.epsilon, can_turn=can_turn, enough=_PLAIN_GROWTH, **more
    )
    return _attacked(tuner, limit, attack)


def _normalized(estimator: Any) -> Certificate:
    gamma = estimator.gamma
    if gamma <= 2:
        return _stable(estimator, 2.0, {_ERROR: 1 / gamma})
    slack = min(1e-4, (gamma - 2) / (10 * gamma))  # 1 − ‖φ‖²/N
    return _attacked(
        estimator, 2.0, Attack(math.sqrt(estimator.epsilon * (1 - slack) / slack), math.log(gamma * (1 - slack) - 1))
    )


def _unnormalized(estimator: Any) -> Certificate:
    # With step·‖φ‖² = 8, the error's recursion has a root beyond −3 for every momentum below 1.
    return _attacked(estimator, None, Attack(math.sqrt(8 / estimator.step), math.log(3)))


def _least_squares(estimator: Any) -> Certificate:
    if getattr(estimator, "forgetting", 1) < 1 or getattr(estimator, "process_variance", 0) > 0:
        return _unknown(estimator, "Its covariance may grow, so its Lyapunov function does not bound the error.")
    reason = "V never rises and P never grows, so the error never passes its first value."
    return Certificate(repr(estimator), "stable", reason, None, {"(θ − θ*)ᴴP⁻¹(θ − θ*)": 1.0})


_JUDGES: dict[type, Any] = {
    estimators.HOT: _tuner,
    estimators.HeavyBallHOT: _tuner,
    estimators.ContinuousHOT: _continuous_tuner,
    estimators.NormalizedGradient: _normalized,
    estimators.AffineProjection: _normalized,
    estimators.GradientDescent: _unnormalized,
    estimators.Nesterov: _unnormalized,
    estimators.HeavyBall: _unnormalized,
    estimators.RLS: _least_squares,
    estimators.Kalman: _least_squares,
    estimators.GradientFlow: lambda flow: _stable(flow, math.inf, {_ERROR: 1 / flow.gamma}),
    estimators.GuardedHOT: lambda guarded: _stable(guarded, None, {_ERROR: 1.0}),
    estimators.Frozen: lambda frozen: _stable(frozen, None, {_ERROR: 1.0}),
}
