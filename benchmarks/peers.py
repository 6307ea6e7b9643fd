"""The same update rules, written for one purpose: in JAX, and as the compiled loops that set the limit."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numba
import numpy as np

from adaptsim.checks import Array

jax.config.update("jax_enable_x64", True)

EPSILON, GAMMA, BETA, FORGETTING, P0 = 1e-9, 0.1, 0.1, 0.999, 100.0
_compiled = numba.njit(fastmath=True, error_model="numpy")


def _scanned(step: Any, start: Callable[[int], Any]) -> Callable[[Array, Array], Array]:
    scan = jax.jit(lambda phi, y: jax.lax.scan(step, start(phi.shape[1]), (phi, y)))
    return lambda phi, y: np.asarray(jax.block_until_ready(scan(phi, y))[0][0])


def _gradient_step(state: Any, sample: Any) -> Any:
    (theta,), (phi, y) = state, sample
    error = phi @ theta - y
    return (theta - GAMMA * error / (EPSILON + phi @ phi) * phi,), error


def _hot_step(state: Any, sample: Any) -> Any:
    (theta, vartheta), (phi, y) = state, sample
    error, step = phi @ theta - y, GAMMA / (EPSILON + phi @ phi)
    theta = (1 - BETA) * (theta - BETA * step * error * phi) + BETA * vartheta
    return (theta, vartheta - step * (phi @ theta - y) * phi), error


def _rls_step(state: Any, sample: Any) -> Any:
    (theta, covariance), (phi, y) = state, sample
    error, spread = phi @ theta - y, covariance @ phi
    scale = 1 / (FORGETTING + phi @ spread)
    return (theta - scale * error * spread, (covariance - scale * jnp.outer(spread, spread)) / FORGETTING), error


JAX = {
    "normalised gradient": _scanned(_gradient_step, lambda n: (jnp.zeros(n),)),
    "HOT": _scanned(_hot_step, lambda n: (jnp.zeros(n), jnp.zeros(n))),
    "RLS": _scanned(_rls_step, lambda n: (jnp.zeros(n), P0 * jnp.eye(n))),
}


@_compiled
def _gradient_loop(phi: Array, y: Array) -> tuple[Array, Array]:
    theta, errors = np.zeros(phi.shape[1]), np.empty(len(y))
    for k in range(len(y)):
        error, norm = -y[k], EPSILON
        for i in range(len(theta)):
            error += phi[k, i] * theta[i]
            norm += phi[k, i] * phi[k, i]
        errors[k], step = error, GAMMA * error / norm
        for i in range(len(theta)):
            theta[i] -= step * phi[k, i]
    return theta, errors


@_compiled
def _hot_loop(phi: Array, y: Array) -> tuple[Array, Array]:
    theta, vartheta, errors = np.zeros(phi.shape[1]), np.zeros(phi.shape[1]), np.empty(len(y))
    for k in range(len(y)):
        error, lead, norm = -y[k], -y[k], 0.0
        for i in range(len(theta)):
            error += phi[k, i] * theta[i]
            lead += phi[k, i] * vartheta[i]
            norm += phi[k, i] * phi[k, i]
        errors[k], step = error, GAMMA / (EPSILON + norm)
        second = (1 - BETA) * (1 - BETA * step * norm) * error + BETA * lead
        for i in range(len(theta)):
            theta[i] = (1 - BETA) * (theta[i] - BETA * step * error * phi[k, i]) + BETA * vartheta[i]
            vartheta[i] -= step * second * phi[k, i]
    return theta, errors


LIMIT = {"normalised gradient": _gradient_loop, "HOT": _hot_loop}
