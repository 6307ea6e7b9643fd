"""Running an estimator over the regressors of one output."""

import copy
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.estimators import ESTIMATORS, RLS, Agent, Kalman
from adaptsim.files.records import complete_rows
from adaptsim.identification.equation import Equation
from adaptsim.imports import imported
from adaptsim.samples.arx import Arx

# On signals of unit size, so wide a prior leaves one pass equal to batch least squares.
_WIDE_PRIOR = 1e12
_HISTORY_POINTS = 300
_MAX_ROUNDS = 50


@dataclass(frozen=True)
class Estimate:
    """`history` has the number of samples seen, then θ, in each row. `complete` marks the rows that were used."""

    equation: Equation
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


def estimate(u: Array, y: Array, orders: Arx, nc: int, estimator: Agent, passes: int, units: Array) -> Estimate:
    """Fit scaled signals. `units` turns θ into the record's own units, in which the result is.

    With `nc` above 0 this is extended least squares: the last round's residuals stand in for the noise among the
    regressors, until the parameters settle.
    """
    phi, target = orders.regressors(u, y, orders.lag), y[orders.lag :]
    complete = complete_rows(phi, target, orders)
    if not complete.all():
        phi, target = phi[complete], target[complete]
    units = np.r_[units, np.ones(nc)]
    if estimator.theta0 is not None and estimator.theta0.shape != units.shape:
        raise ValueError(
            f"the estimator's theta0 has shape {estimator.theta0.shape}, but the model has {len(units)} parameters"
        )
    start = np.zeros(len(units)) if estimator.theta0 is None else estimator.theta0 / units
    agent, history = _learn(estimator, start[: orders.size], phi, target, passes)
    equation, is_settled = Equation(orders, agent.theta), not nc
    guide, least = np.r_[agent.theta, np.zeros(nc)], np.inf
    for _ in range(_MAX_ROUNDS if nc else 0):
        noise = np.r_[np.zeros(nc), np.nan_to_num(Equation(orders, guide).residuals(u, y))]
        extended = np.hstack([phi, Arx(nc, (), ()).regressors(u, -noise, nc + orders.lag)[complete]])
        learned = _learn(estimator, start, extended, target, passes)
        latest = Equation(orders, _invertible(learned[0].theta, nc))
        misfit, is_settled = (np.nansum(latest.residuals(u, y) ** 2), bool(np.abs(latest.theta - guide).max() < 1e-6))
        if misfit < least or is_settled:
            (agent, history), equation, least = learned, latest, misfit
        if is_settled:
            break
        guide = _invertible((guide + latest.theta) / 2, nc)  # full steps can overshoot for ever
    variance = np.nansum(equation.residuals(u, y) ** 2) / max(len(target) - len(units), 1)
    errors = _standard_errors(agent, variance * passes)
    history[:, 1:] *= units
    equation = Equation(orders, equation.theta * units, None if errors is None else errors * units)
    return Estimate(equation, history, complete, is_settled)


def _learn(estimator: Agent, start: Array, phi: Array, y: Array, passes: int) -> tuple[Agent, Array]:
    agent, rows = copy.deepcopy(estimator), []
    agent.reset(start)
    ends = np.unique(np.linspace(0, len(y), max(_HISTORY_POINTS // passes, 1) + 1).astype(int))
    for done in range(passes):
        for first, end in itertools.pairwise(ends):
            with np.errstate(over="ignore", invalid="ignore"):
                agent.run(phi[first:end], y[first:end])
            rows.append([done * len(y) + end, *agent.theta])
            if not np.abs(agent.theta).max() < 1e12:
                raise ValueError(
                    f"{estimator!r} diverged by sample {rows[-1][0]:,}: lower its gains, or use the default, rls"
                )
    return agent, np.array(rows)


def _invertible(theta: Array, nc: int) -> Array:
    """θ with C's roots mirrored into the unit circle, which keeps the noise's spectrum and the predictor stable."""
    roots = np.roots(np.r_[1.0, theta[-nc:]])
    return np.r_[theta[:-nc], np.poly(roots / np.maximum(np.abs(roots), 1) ** 2).real[1:]]


def _standard_errors(agent: Agent, variance: float) -> Array | None:
    if isinstance(agent, RLS):
        # Under forgetting, P overstates the covariance by 1 + λ.
        return np.sqrt(np.diag(agent.covariance) * variance / (1 + agent.forgetting * (agent.forgetting < 1)))
    if isinstance(agent, Kalman):
        return np.sqrt(np.abs(np.diag(agent.covariance)) * variance / agent.noise_variance)
    return None
