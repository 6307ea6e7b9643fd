"""The continuous-time estimators of "Accelerated Learning with Robustness to Adversarial Regressors"
(arXiv:2005.01529).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array, Each
from adaptsim.estimators.base import Trace, io_system
from adaptsim.estimators.guarantee import ERROR, LAG, LEAD, Guarantee, proved, refuted
from adaptsim.estimators.held import DiagonalHold, Hold, VectorHold
from adaptsim.estimators.measuring import Weights
from adaptsim.estimators.options import UNBOUNDED_LEAK, NormalizedEstimator, NormalizedOptions
from adaptsim.estimators.region import spread
from adaptsim.estimators.trees import carry
from adaptsim.estimators.tuners import Tuner
from adaptsim.samples import Basis, Block, Sample

_SOLVERS = ("RK45", "RK23", "DOP853", "Radau", "BDF", "LSODA")
_MAX_WORK = 2**24  # entries in a dense copy of a structured regressor


class ContinuousEstimator(NormalizedEstimator):
    """An ODE in θ, or in θ and ϑ. As an agent it advances by `dt` on each sample, held constant."""

    is_continuous = True
    normalize = "gradient"
    beta: float

    def _set_gains(self, gamma: float | Array, dt: float, normalize: str, choices: tuple[str, ...]) -> None:
        self.gamma, self._most_gamma = gamma, float(np.max(gamma))
        self._shares = gamma / self._most_gamma if isinstance(gamma, np.ndarray) else None
        self.dt = checks.number("dt", dt, above=0)
        self._normalizing = checks.choice("normalize", normalize, choices)
        self._show(normalize=self._normalizing)

    @property
    def is_passive(self) -> bool:
        is_bare = not (self._most_leak or self.dead_zone or self._is_averaged or self._is_skewed)
        return is_bare and self._normalizing == ("filter" if isinstance(self, Tuner) else "none")

    @property
    def _is_skewed(self) -> bool:
        """Whether the nearest point of its region can be further from θ* in the metric of V."""
        return self._shares is not None and self.radius is not None

    def _weights(self, *terms: str) -> dict[str, float]:
        if self._shares is None:
            return dict.fromkeys(terms, 1 / self._most_gamma)
        return dict.fromkeys((f"‖({term[1:-2]})/√γ‖²" for term in terms), 1.0)

    def _guarantee(self) -> Guarantee:
        if self._is_skewed:
            return Guarantee("unknown", "With a gamma for each parameter, a ball's projection can raise V: use bounds.")
        return super()._guarantee()

    def _rule(self, state: Any, block: Block) -> Hold:
        roots = None
        if self._shares is not None:
            if self._shares.shape != block.basis.shape or type(block.basis) is not Basis:
                raise ValueError(
                    f"gamma has shape {self._shares.shape}, and theta has shape {block.basis.shape}: give one number, "
                    "or one for each parameter. An image that is estimated in the Fourier domain takes one number"
                )
            roots = np.sqrt(spread("gamma", self._shares, block.basis))
        has_own_leaks = roots is not None and self._most_leak > 0
        hold = {"vector": Hold if has_own_leaks else VectorHold, "diagonal": DiagonalHold}.get(block.kind, Hold)
        beta, normalize = getattr(self, "beta", 0.0), self._normalizing
        return hold(self._most_gamma, roots, beta, self.dt, normalize == "gradient", normalize == "filter")

    def _work_shape(self, state: Any, block: Block) -> tuple[int, int]:
        if type(self._rule(state, block)) is not Hold:
            return 0, 0
        n, m = block.basis.size, block.y.shape[1]
        columns = m + (n if self._shares is not None and self._most_leak else 0)
        return max(2, columns if columns * n <= max(_MAX_WORK, block.entries) else 0), n + 2

    def _operations(self, block: Block) -> int:
        return block.entries * (1 if block.kind == "vector" else 100)

    def integrate(
        self,
        phi: Callable[[float], Any],
        y: Callable[[float], Any],
        t: ArrayLike,
        *,
        method: str = "DOP853",
        rtol: float = 1e-10,
        atol: float = 1e-12,
        max_step: float | None = None,
    ) -> Trace:
        """Solve the ODE from the current state, at `t[0]`, for `phi` and `y` given as functions of time.

        `method` and the tolerances are those of `scipy.integrate.solve_ivp`; "Radau", "BDF" and "LSODA" suit large
        gains. `max_step` defaults to the widest spacing in `t`, so that no pulse which `t` resolves is skipped.
        """
        from scipy.integrate import solve_ivp

        times = checks.array("t", t, real=True)
        if times.ndim != 1 or len(times) < 2 or np.any(np.diff(times) <= 0):
            raise ValueError(f"t must hold two or more increasing times, got {times}")
        if not (callable(phi) and callable(y)):
            raise TypeError("phi and y must be functions of time; for arrays of samples, call run")
        self._refuse_options("integrate")
        samples = [Sample(phi(time), y(time)) for time in times]
        before = dict(vars(self))
        try:
            for sample in samples[0], samples[-1]:
                self._prepare(sample.block())
            solution = solve_ivp(
                lambda time, state: self._derivative(state, Sample(phi(time), y(time))),
                (times[0], times[-1]),
                np.concatenate(self._parts.state),
                method=checks.choice("method", method, _SOLVERS),
                t_eval=times,
                rtol=checks.number("rtol", rtol, above=0),
                atol=checks.number("atol", atol, at_least=0),
                max_step=np.diff(times).max() if max_step is None else checks.number("max_step", max_step, above=0),
            )
            if not solution.success:
                raise ValueError(f"method {method!r} failed: {solution.message} Try 'Radau', or wider tolerances")
        except BaseException:
            self.__dict__ = before
            raise
        states = solution.y.T.reshape(len(times), len(self._parts.state), -1).copy()
        carry(tuple(states[-1]), self._parts.state)
        thetas = np.array([self._basis.decode(state[0]) for state in states])
        return Trace(np.array([sample.error(theta) for sample, theta in zip(samples, thetas, strict=True)]), thetas)

    def to_control(self, n: int | None = None, *, dt: float | bool = 0, name: str | None = None) -> Any:
        """The ODE as a python-control system. With `dt` other than 0, the estimator on held samples instead."""
        if dt is not True and dt not in (0, self.dt):
            raise ValueError(f"dt={dt} conflicts with the estimator's dt={self.dt}: pass that, or 0 for the ODE")
        if dt:
            return super().to_control(n, dt=self.dt, name=name)
        self._refuse_options("to_control with dt=0")
        twin = self._real_twin(n)
        twin._prepare(Sample(twin.theta, 0.0).block())
        origin = np.concatenate(twin._parts.state)
        return io_system(
            twin.theta, lambda state, phi, y: twin._derivative(origin + state, Sample(phi, y)), len(origin), 0, name
        )

    def _derivative(self, state: Array, sample: Sample) -> Array:
        (theta, *lead), basis = np.ascontiguousarray(state).reshape(len(self._parts.state), -1), self._basis
        error, normalizer = sample.error(basis.decode(theta)), self.epsilon + sample.norm
        gradient = basis.encode(sample.regressor.adjoint(error)) / (
            normalizer if self._normalizing == "gradient" else 1
        )
        if gradient.dtype.kind == "c" and theta.dtype.kind != "c":
            raise TypeError("phi or y turns complex after t[0]: give a complex theta0")
        pull = np.ravel(self.gamma) * (gradient + (self._leak.sigma + self._leak.e_mod * np.linalg.norm(error)) * theta)
        if not lead:
            return -pull
        return np.r_[-self.beta * (normalizer if self._normalizing == "filter" else 1) * (theta - lead[0]), -pull]

    def _refuse_options(self, what: str) -> None:
        if self.is_constrained or self._is_averaged or self._memory_settings or self.epsilon == "auto":
            raise ValueError(
                f"{what} solves the plain ODE: bounds, radius, dead_zone, average, memory and epsilon='auto' act on "
                "held samples only"
            )


class GradientFlow(ContinuousEstimator):
    """The gradient flow, dθ/dt = −γ∇L(θ)/N, or without N if `normalize` is "none". It is stable for every γ.

    `gamma` is a number, or one for each parameter.
    """

    name = "gradient-flow"

    def __init__(
        self,
        *,
        gamma: float | Each = 1.0,
        dt: float = 1.0,
        normalize: str = "gradient",
        **options: Unpack[NormalizedOptions],
    ) -> None:
        self._set_gains(checks.positive("gamma", gamma), dt, normalize, ("gradient", "none"))
        super().__init__(**options)

    @property
    def lyapunov_weights(self) -> Weights:
        return 1 / self._most_gamma, 0.0, 0.0

    def _bare_guarantee(self) -> Guarantee:
        return proved(math.inf, self._weights(ERROR), is_pulled=self._most_leak > 0)


class ContinuousHOT(ContinuousEstimator, Tuner):
    """The continuous high-order tuner. `normalize` says where N stands:

        "gradient":  dϑ/dt = −γ∇L(θ)/N,  dθ/dt = −β(θ − ϑ)
        "filter":    dϑ/dt = −γ∇L(θ),    dθ/dt = −βN(θ − ϑ)
        "none":      dϑ/dt = −γ∇L(θ),    dθ/dt = −β(θ − ϑ)

    The paper proves it stable for γ ≤ β/2, and a gain that is left out follows from the other by that ratio.
    Its V in fact never rises up to γ = β, unless N is left out. `gamma` is a number, or one for each parameter.
    """

    name = "continuous-hot"

    def __init__(
        self,
        *,
        gamma: float | Each | None = None,
        beta: float | None = None,
        dt: float = 1.0,
        normalize: str = "gradient",
        **options: Any,
    ) -> None:
        gains = None if gamma is None else checks.positive("gamma", gamma)
        if beta is None:
            beta = 2.0 if gains is None else 2 * float(np.max(gains))
        self.beta = checks.number("beta", beta, above=0)
        self._set_gains(self.beta / 2 if gains is None else gains, dt, normalize, ("gradient", "filter", "none"))
        super().__init__(**options)

    @property
    def lyapunov_weights(self) -> Weights:
        return 0.0, 1 / self._most_gamma, 1 / self._most_gamma

    def _bare_guarantee(self) -> Guarantee:
        # V falls while the greatest curvature, leakage included, is at most the rate at which θ follows ϑ.
        gamma, beta, sigma = self._most_gamma, self.beta, self._leak.sigma
        if self._leak.e_mod or (sigma and self._normalizing == "filter" and self.epsilon == "auto"):
            return (
                UNBOUNDED_LEAK
                if self._leak.e_mod
                else Guarantee("unknown", "An automatic ε can fall below the leakage.")
            )
        if self._normalizing == "none":
            # Whatever γ is, a long enough regressor does what a far larger γ does to the normalised tuner.
            attack = self._attack(100 * beta, dt=self.dt)
            size = math.sqrt(100 * beta / gamma * attack.size**2 / (self._fixed_epsilon + attack.size**2))
            is_shown = attack.is_visible and self._shares is None
            return refuted(None, replace(attack, size=size)) if is_shown else Guarantee()
        limit = beta / (1 + sigma) if self._normalizing == "gradient" else beta / max(1.0, sigma / self._fixed_epsilon)
        if gamma < limit or (gamma == limit and not sigma):
            return proved(limit, self._weights(LEAD, LAG), is_pulled=sigma > 0)
        if self._normalizing == "filter" or self._shares is not None:
            return Guarantee("unknown", "Its gamma is above the certified limit, and no attack covers it.", limit)
        return refuted(limit, self._attack(gamma, dt=self.dt))
