"""The continuous-time estimators of "Accelerated Learning with Robustness to Adversarial Regressors"
(arXiv:2005.01529).
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.estimators import loops
from adaptsim.estimators.base import Trace, io_system
from adaptsim.estimators.compiled import GradientEstimator, Options
from adaptsim.estimators.gradient import descend
from adaptsim.estimators.held import add_function, chebyshev_series, impulse_response, mean_decay
from adaptsim.estimators.primitives import AnySample, Residual, fill, gradient_at, outputs, response_to
from adaptsim.estimators.region import Region, project
from adaptsim.estimators.tuners import Tuner
from adaptsim.jit import jitable
from adaptsim.samples import Basis, Sample

_GAINS = 3  # scalars before the Chebyshev series
_SOLVERS = ("RK45", "RK23", "DOP853", "Radau", "BDF", "LSODA")


class ContinuousEstimator(GradientEstimator):
    """An ODE in `_order` parameter vectors. As an agent it advances by `dt` on each sample, held constant."""

    _order: ClassVar[int]
    dt: float

    @abstractmethod
    def _rates(self, points: Array, gradient: Array) -> list[Array]:
        """The time derivative of each vector, given ∇L(θ)/N."""

    @abstractmethod
    def _advance_functions(self, eigenvalue: float) -> Sequence[float]:
        """The functions of B that the rule applies (see `held`)."""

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
        self._refuse_constraints("integrate")
        samples = [Sample(phi(time), y(time)) for time in times]
        blocks = samples[0].block(), samples[-1].block()
        before = dict(vars(self))
        try:
            basis = blocks[0].basis
            self._prepare(basis, 1, np.result_type(*(part for block in blocks for part in (block.phi, block.y))))
            solution = solve_ivp(
                lambda time, state: self._derivative(state, Sample(phi(time), y(time))),
                (times[0], times[-1]),
                self._vectors[: self._order].reshape(-1),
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
        states = solution.y.T.reshape(len(times), self._order, -1).copy()
        self._vectors[: self._order] = states[-1]
        thetas = np.array([basis.decode(state[0]) for state in states])
        return Trace(np.array([sample.error(theta) for sample, theta in zip(samples, thetas, strict=True)]), thetas)

    def to_control(self, n: int | None = None, *, dt: float | bool = 0, name: str | None = None) -> Any:
        """The ODE as a python-control system. With `dt` other than 0, the estimator on held samples instead."""
        if dt is not True and dt not in (0, self.dt):
            raise ValueError(f"dt={dt} conflicts with the estimator's dt={self.dt}: pass that, or 0 for the ODE")
        if dt:
            return super().to_control(n, dt=self.dt, name=name)
        self._refuse_constraints("to_control with dt=0")
        twin: Any = self._real_twin(n)
        origin = twin._pack()[: self._order * twin.theta.size]

        def rates(t: float, state: Array, inputs: Array, params: Any) -> Array:
            return twin._derivative(origin + state, Sample(inputs[:-1], inputs[-1]))

        return io_system(rates, twin.theta, len(origin), 0, name)

    def _derivative(self, state: Array, sample: Sample) -> Array:
        points, basis = np.ascontiguousarray(state).reshape(self._order, -1), sample.regressor.basis
        gradient = basis.encode(sample.gradient(basis.decode(points[0]))) / (self.epsilon + sample.norm)
        if gradient.dtype.kind == "c" and points.dtype.kind != "c":
            raise TypeError("phi or y turns complex after t[0]: give a complex theta0")
        return np.concatenate(self._rates(points, gradient))

    def _refuse_constraints(self, what: str) -> None:
        if self.is_constrained:
            raise ValueError(f"{what} solves the plain ODE: bounds, radius and dead_zone act on held samples only")

    def _prepare(self, basis: Basis, outputs: int, dtype: np.dtype[Any]) -> None:
        lacking = outputs > 1 and len(self._scalars) <= loops.SETTINGS + _GAINS
        series = chebyshev_series(self._advance_functions) if lacking else None
        super()._prepare(basis, outputs, dtype)
        if series is not None:
            self._scalars = np.concatenate([self._scalars, series.reshape(-1)])


@jitable
def gradient_flow(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    theta, gradient = vectors[0], vectors[1]
    step = scalars[0] * scalars[2] / sample.normalizer
    if outputs(sample) == 1:
        descend(sample, residual, theta, step * mean_decay(step * sample.norm))
    else:
        fill(gradient, 0.0)
        descend(sample, residual, gradient, step)
        add_function(theta, scalars[_GAINS:], sample, gradient, vectors[2:4])
    project(theta, region)


class GradientFlow(ContinuousEstimator):
    """The normalised gradient flow, dθ/dt = −γ∇L(θ)/N. It is stable for every γ."""

    _rule = gradient_flow
    _order = 1

    def __init__(
        self, *, gamma: float = 1.0, dt: float = 1.0, epsilon: float = 1.0, **options: Unpack[Options]
    ) -> None:
        self.gamma = checks.number("gamma", gamma, above=0)
        self.dt = checks.number("dt", dt, above=0)
        self.epsilon = checks.number("epsilon", epsilon, above=0)
        super().__init__(**options)

    @property
    def lyapunov_weights(self) -> tuple[float, float, float]:
        return 1 / self.gamma, 0.0, 0.0

    def _rates(self, points: Array, gradient: Array) -> list[Array]:
        return [-self.gamma * gradient]

    def _advance_functions(self, eigenvalue: float) -> Sequence[float]:
        return (mean_decay(self.gamma * self.dt * eigenvalue),)

    def _initial_state(self, theta0: Array, basis: Basis) -> tuple[Sequence[ArrayLike], Sequence[float]]:
        return (theta0, 0.0, 0.0, 0.0), (self.gamma, 0.0, self.dt)


@jitable
def continuous_hot(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    # With the lag w = θ − ϑ, the pull h = γ∇L(θ)/N and the impulse response S of each eigenvalue:
    # θ(dt) = θ − β(S·w + ∫S·h) and w(dt) = S′·w + S·h.
    theta, vartheta, lag, pull = vectors[0], vectors[1], vectors[2], vectors[3]
    gamma, beta, dt = scalars[0], scalars[1], scalars[2]
    scale = gamma / sample.normalizer
    for i in range(len(theta)):
        lag[i], pull[i] = theta[i] - vartheta[i], scale * gradient_at(sample, residual, i)
    if outputs(sample) == 1:
        area, value, slope = impulse_response(beta, scale * sample.norm, dt)
        idle_value = dt * mean_decay(beta * dt)
        idle_slope = 1 - beta * idle_value
        response = response_to(sample, lag)
        inverse = 1 / sample.norm if sample.norm > 1e-300 else 0.0
        for i in range(len(theta)):
            along = inverse * gradient_at(sample, response, i)
            across = lag[i] - along
            theta[i] -= beta * (value * along + idle_value * across + area * pull[i])
            vartheta[i] = theta[i] - (slope * along + idle_slope * across + value * pull[i])
    else:
        series, work = scalars[_GAINS:].reshape(4, -1), vectors[4:6]
        for term in range(4):  # the changes of θ and ϑ that are due to w, then those due to h
            add_function(vectors[term % 2], series[term], sample, vectors[2 + term // 2], work)
    project(theta, region)
    project(vartheta, region)


class ContinuousHOT(ContinuousEstimator, Tuner):
    """The continuous high-order tuner: dϑ/dt = −γ∇L(θ)/N and dθ/dt = −β(θ − ϑ).

    The paper proves it stable for γ ≤ β/2, and a gain that is left out follows from the other by that ratio.
    Its V in fact never rises up to γ = β.
    """

    _rule = continuous_hot
    _order = 2

    def __init__(
        self, *, gamma: float | None = None, beta: float | None = None, dt: float = 1.0, **options: Any
    ) -> None:
        if beta is None:
            beta = 2.0 if gamma is None else 2 * checks.number("gamma", gamma, above=0)
        self.beta = checks.number("beta", beta, above=0)
        self.gamma = self.beta / 2 if gamma is None else checks.number("gamma", gamma, above=0)
        self.dt = checks.number("dt", dt, above=0)
        super().__init__(**options)

    def _rates(self, points: Array, gradient: Array) -> list[Array]:
        return [-self.beta * (points[0] - points[1]), -self.gamma * gradient]

    def _advance_functions(self, eigenvalue: float) -> Sequence[float]:
        area, value, slope = impulse_response(self.beta, self.gamma * eigenvalue, self.dt)
        return -self.beta * value, 1 - self.beta * value - slope, -self.beta * area, -self.beta * area - value

    def _initial_state(self, theta0: Array, basis: Basis) -> tuple[Sequence[ArrayLike], Sequence[float]]:
        return (theta0, self._initial_vartheta(theta0, basis), *[0.0] * 4), (self.gamma, self.beta, self.dt)
