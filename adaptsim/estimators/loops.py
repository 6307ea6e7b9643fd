"""The compiled loops that carry every update rule over every regressor kind.

A rule is `rule(sample, residual, vectors, scalars, region)`. It gets the residual at θ = `vectors[0]`, and updates
its state, `vectors` and `scalars`, in place.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numba

from adaptsim import native
from adaptsim.checks import Array
from adaptsim.estimators.measuring import distances, is_bounded, is_usable, loss_of
from adaptsim.estimators.primitives import (
    KINDS,
    Vector,
    copy,
    energy,
    error_at,
    outputs,
    residual_at,
    square,
)
from adaptsim.jit import given, jitable, prefetch, typed_kernel

Rule = Callable[..., None]

# `scalars` starts with these settings. The rule sees what follows them.
EPSILON, DEAD_ZONE, RADIUS, REGION_ROWS, SETTINGS = range(5)
# Rows of the measures that `block_loop` writes.
LOSS, PARAMETER_ERROR, LYAPUNOV = range(3)
# A long record is read faster than memory supplies it, so each cache line of entries is asked for a page ahead.
_LINE, _AHEAD = 8, 512


@jitable
def _region(vectors: Array, scalars: Array) -> tuple[float, Array]:
    return scalars[RADIUS], vectors[len(vectors) - int(scalars[REGION_ROWS]) :]


@jitable
def _open_vector(phi: Array, y: Any, vectors: Array, epsilon: float) -> tuple[Vector, Any]:
    """A vector sample and its error, in one pass. The compiler drops `lead_error` if the rule never reads it."""
    theta, second = vectors[0], vectors[min(1, len(vectors) - 1)]
    norm, error, lead = 0.0, -y, -y
    for i in range(len(theta)):
        norm += square(phi[i])
        error += phi[i] * theta[i]
        lead += phi[i] * second[i]
    return Vector(phi, (y,), norm, epsilon + norm, lead), error


@functools.cache
def block_loop(rule: Rule, kind: str, dtype: str, measuring: bool, plain: bool) -> Any:
    """The loop over a block. It fills `measures` if it is `measuring`, and else `errors`.

    A `plain` loop has no history, region, dead zone, feedback or oracle: even unused, they double a small step's cost.
    It returns the number of samples taken, stopping before one that is not finite, or when measures show that the
    loss is not finite or the parameter error has passed `ceiling`.
    """
    make, is_vector = KINDS[kind], kind == "vector"

    def loop(
        phi: Array,
        y: Array,
        norms: Array,
        steps: int,
        vectors: Array,
        scalars: Array,
        work: Array,
        errors: Array,
        history: Array,
        measures: Array,
        truth: Array,
        weights: tuple[float, float, float],
        ceiling: float,
        feedback: tuple[int, int],
        oracle: bool,
    ) -> int:
        epsilon, dead_zone = scalars[EPSILON], scalars[DEAD_ZONE] ** 2
        own, theta, second = scalars[SETTINGS:], vectors[0], vectors[min(1, len(vectors) - 1)]
        region = (0.0, vectors[:0]) if plain else _region(vectors, scalars)
        for k in range(steps):
            if is_vector:
                for i in range(0, len(theta), _LINE):
                    prefetch(phi[k], i + _AHEAD)
                sample, residual = _open_vector(phi[k], y[k, 0], vectors, epsilon)
            else:
                row = min(k, len(phi) - 1)
                sample = make(phi[row], y[min(k, len(y) - 1)], norms[row], epsilon + norms[row], work)
                residual = residual_at(sample, theta)
            if not is_usable(sample.norm, square(sample.y[0])):
                return k
            size = energy(sample, residual) if measuring or not plain else 0.0
            if not measuring:
                for j in range(outputs(sample)):
                    errors[k, j] = error_at(sample, residual, j)
            if plain or not size < dead_zone:
                rule(sample, residual, vectors, own, region)
            if measuring and not plain and oracle:
                copy(theta, truth[min(k, len(truth) - 1)])
            if not plain and len(history):
                copy(history[k], theta)
            if measuring:
                error, lyapunov = distances(theta, second, truth[min(k, len(truth) - 1)], weights)
                if not is_bounded(loss_of(size), error, ceiling):
                    return k
                measures[LOSS, k] = loss_of(size)
                measures[PARAMETER_ERROR, k] = error
                measures[LYAPUNOV, k] = lyapunov
                if not plain and feedback[0] and native.call(feedback[0], feedback[1], k, theta):
                    return k
        return steps

    variant = f"{rule.__name__}_{kind}_{dtype}_{measuring:d}{plain:d}"
    return typed_kernel(loop, variant, _block_signature(kind, dtype))


@functools.cache
def vector_step(rule: Rule) -> Any:
    """One real vector sample, with as few arguments as possible, since each costs more than the arithmetic.

    It returns NaN, having changed nothing, for a sample that needs a closer look.
    """

    def step(phi: Array, y: float, vectors: Array, scalars: Array) -> float:
        if len(phi) != vectors.shape[1]:
            return math.nan
        sample, error = _open_vector(phi, y, vectors, scalars[EPSILON])
        if not is_usable(sample.norm, y * y):
            return math.nan
        if abs(error) >= scalars[DEAD_ZONE]:
            rule(sample, error, vectors, scalars[SETTINGS:], _region(vectors, scalars))
        return error

    real = numba.float64
    return typed_kernel(step, rule.__name__, (given(real, 1), real, real[:, ::1], real[::1]))


def _block_signature(kind: str, dtype: str) -> tuple[Any, ...]:
    value, real = getattr(numba, dtype), numba.float64
    phi = given(value, 3 if kind in ("matrix", "banded") else 2)
    samples = phi, given(value, 2), given(real, 1), numba.intp
    state = value[:, ::1], real[::1], value[::1]
    recorded = value[:, ::1], value[:, ::1], real[:, ::1]
    measuring = given(value, 2), numba.types.UniTuple(real, 3), real, numba.types.UniTuple(numba.int64, 2)
    return *samples, *state, *recorded, *measuring, numba.boolean
