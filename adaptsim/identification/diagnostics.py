"""Checks on a fitted model: its warnings, and the curves that its figures show."""

import numpy as np

from adaptsim import metrics
from adaptsim.checks import Array
from adaptsim.identification.equation import Equation
from adaptsim.samples.arx import Arx

_POINTS = 2000
_LAGS = 25
_UNEXCITED = 1e-7  # of an input's variance


def cautions(equation: Equation, u: Array, y: Array, inputs: list[str], output: str) -> list[str]:
    """`u` and `y` are scaled to unit size."""
    found, orders = [], equation.orders
    if not np.nanmax(y) > np.nanmin(y):
        found.append(f"{output!r} never changes, so the model says nothing about it")
    for column, name, nb in zip(u.T, inputs, orders.nb, strict=True):
        changes = int(np.sum(np.abs(np.diff(column)) > 0))
        if nb and (changes < 5 or _excitation(Arx(0, (orders.na + nb,), (0,)), column[:, None]) < _UNEXCITED):
            cause = f"changes only {changes} time(s)" if changes < 5 else "holds too few frequencies for these orders"
            found.append(f"poor excitation: input {name!r} {cause}, so the coefficients are uncertain")
    if not found and len(inputs) > 1 and _excitation(Arx(0, orders.nb, orders.nk), u) < _UNEXCITED:
        found.append("poor excitation: the inputs move together, so their effects cannot be told apart")
    if (radius := np.abs(equation.poles).max(initial=0.0)) >= 1:
        found.append(
            f"the model of {output!r} is unstable, with a pole of size {radius:.6g}, so its simulation drifts away"
        )
    return found


def _excitation(lags: Arx, u: Array) -> float:
    u = u[: 200_000 + lags.lag]
    phi = lags.regressors(u, u[:, 0], lags.lag)
    phi = phi[~np.isnan(phi).any(axis=1)]
    return float(metrics.excitation(phi)[0]) if phi.size else np.inf


def curves(equation: Equation, u: Array, y: Array, offset: float) -> dict[str, Array]:
    """At most `_POINTS` of the measured and simulated output, and the residuals' correlations."""
    steps = np.arange(0, len(y), -(-len(y) // _POINTS))
    residuals = equation.residuals(u, y)
    return {
        "steps": steps,
        "measured": y[steps] + offset,
        "simulated": equation.simulate(u, y)[steps] + offset,
        # Row 0 is with the residuals themselves, and the others with each input; column j is at lag j.
        "correlations": np.array([_correlation(residuals, other) for other in (residuals, *u.T)]),
        "residual_count": np.array(np.sum(~np.isnan(residuals))),
    }


def _correlation(later: Array, earlier: Array) -> Array:
    later, earlier = (np.nan_to_num(x - np.nansum(x) / max(np.sum(~np.isnan(x)), 1)) for x in (later, earlier))
    later, earlier = (x / (np.abs(x).max() or 1.0) for x in (later, earlier))
    products = [later[lag:] @ earlier[: len(earlier) - lag] for lag in range(min(_LAGS + 1, len(later)))]
    return np.array(products) / (np.linalg.norm(later) * np.linalg.norm(earlier) or 1.0)
