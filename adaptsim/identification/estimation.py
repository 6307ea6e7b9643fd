"""Running an estimator over the regressors of one output."""

import copy
import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.estimators import ESTIMATORS, RLS, Agent
from adaptsim.files.records import complete_rows
from adaptsim.identification.polynomial import Regression
from adaptsim.imports import imported
from adaptsim.samples.arx import Arx

# On signals of unit size, so wide a prior leaves one pass equal to batch least squares.
_WIDE_PRIOR = 1e12
_HISTORY_POINTS = 300
_MAX_ROUNDS = 50
_MAX_KEPT = 200  # parameters whose whole covariance a model keeps


@dataclass(frozen=True)
class Estimate:
    """`history` has the number of samples seen, then θ, in each row. `complete` marks the rows that were used."""

    equation: Regression
    history: Array
    complete: Array
    is_settled: bool


def as_estimator(estimator: str | Agent, arguments: dict[str, Any] | None = None) -> Agent:
    """From an estimator, or from its name or import path and its arguments."""
    if isinstance(estimator, str):
        factory = (
            imported("estimator", estimator)
            if ":" in estimator
            else ESTIMATORS[checks.choice("estimator", estimator, ESTIMATORS)]
        )
        estimator = checks.construct(
            estimator, factory, {**({"p0": _WIDE_PRIOR} if factory is RLS else {}), **(arguments or {})}
        )
    if not isinstance(estimator, Agent):
        raise TypeError(f"estimator must be a name such as 'rls', or an estimator such as HOT(), got {estimator!r}")
    return estimator


def estimate(
    u: Array, y: Array, orders: Arx, nc: int, estimator: Agent, passes: int, units: Array, has_constant: bool
) -> Estimate:
    """Fit scaled signals. `units` turns θ into the record's own units, in which `theta0` and the history are.

    With `nc` above 0 this is extended least squares: the last round's residuals stand in for the noise among the
    regressors, until the parameters settle.
    """
    phi, target = orders.regressors(u, y, orders.lag), y[orders.lag :]
    complete = complete_rows(phi, target, orders)
    if not complete.all():
        phi, target = phi[complete], target[complete]
    units, outputs = np.r_[units, np.ones(nc)], y[:, None]
    if estimator.theta0 is not None and estimator.theta0.shape != units.shape:
        raise ValueError(
            f"the estimator's theta0 has shape {estimator.theta0.shape}, but the model has {len(units)} parameters"
        )
    start = np.zeros(len(units)) if estimator.theta0 is None else estimator.theta0 / units

    def learn(phi: Array) -> tuple[Regression, Array]:
        # Centring every column equals fitting a constant, and leaves the estimator the parameters that it expects.
        centre, level = (np.ones(len(phi)) @ phi / len(phi), target.mean()) if has_constant else (0 * phi[0], 0.0)
        theta, spread, history = _learn(estimator, start[: phi.shape[1]], phi, target, passes, centre, level)
        theta = _invertible(theta, nc) if len(theta) > orders.size else theta
        return Regression(
            orders=orders, theta=theta, constant=np.array([level - centre @ theta]), covariance=spread
        ), history

    (equation, history), is_settled, least = learn(phi), not nc, np.inf
    guide = replace(equation, theta=np.r_[equation.theta, np.zeros(nc)])
    for _ in range(_MAX_ROUNDS if nc else 0):
        noise = np.r_[np.zeros(nc), np.nan_to_num(guide.residuals(u, outputs)[:, 0])]
        latest, course = learn(np.hstack([phi, Arx(nc, (), ()).regressors(u, -noise, nc + orders.lag)[complete]]))
        misfit = np.nansum(latest.residuals(u, outputs) ** 2)
        is_settled = bool(np.abs(latest.theta - guide.theta).max() < 1e-6)
        if misfit < least or is_settled:
            equation, history, least = latest, course, misfit
        if is_settled:
            break
        # Full steps can overshoot for ever.
        halfway = guide.with_vector((guide.vector + latest.vector) / 2)
        guide = replace(halfway, theta=_invertible(halfway.theta, nc))
    if equation.covariance is not None:
        variance = np.nansum(equation.residuals(u, outputs) ** 2) / max(len(target) - len(units) - has_constant, 1)
        spread = equation.covariance * variance
        equation = replace(
            equation,
            standard_errors=np.sqrt(np.abs(np.diag(spread))),
            covariance=spread if len(spread) <= _MAX_KEPT else None,
        )
    history[:, 1:] *= units
    return Estimate(equation, history, complete, is_settled)


def _learn(
    estimator: Agent, start: Array, phi: Array, y: Array, passes: int, centre: Array, level: float
) -> tuple[Array, Array | None, Array]:
    """θ, its covariance for noise of unit variance, and its history."""
    agent, rows, spread = copy.deepcopy(estimator), [], None
    agent.reset(start)
    ends = np.unique(np.linspace(0, len(y), max(_HISTORY_POINTS // passes, 1) + 1).astype(int))
    for done in range(passes):
        for first, end in itertools.pairwise(ends):
            with np.errstate(over="ignore", invalid="ignore"):
                agent.run(phi[first:end] - centre, y[first:end] - level)
            rows.append([done * len(y) + end, *agent.theta])
            if not np.abs(agent.theta).max() < 1e12:
                raise ValueError(
                    f"{estimator!r} diverged by sample {rows[-1][0]:,}: lower its gains, or use the default, rls"
                )
        if not done:  # further passes bring no further evidence
            spread = agent.uncertainty
    return agent.theta, spread, np.array(rows)


def _invertible(theta: Array, nc: int) -> Array:
    """θ with C's roots mirrored into the unit circle, which keeps the noise's spectrum and the predictor stable."""
    roots = np.roots(np.r_[1.0, theta[-nc:]])
    return np.r_[theta[:-nc], np.poly(roots / np.maximum(np.abs(roots), 1) ** 2).real[1:]]
