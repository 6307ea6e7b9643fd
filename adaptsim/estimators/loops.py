"""The compiled loops that carry every update rule over every regressor kind.

A rule is `rule(sample, residual, vectors, scalars, region)`. It gets the residual at θ = `vectors[0]`, and updates
its state, `vectors` and `scalars`, in place.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numba

from adaptsim.checks import Array
from adaptsim.estimators.primitives import (
    KINDS,
    Vector,
    copy,
    energy,
    error_at,
    outputs,
    residual_at,
    square,
    squared_distance,
    squared_length,
)
from adaptsim.jit import jitable, kernel

Rule = Callable[..., None]

# `scalars` starts with these settings. The rule sees what follows them.
EPSILON, DEAD_ZONE, RADIUS, REGION_ROWS, SETTINGS = range(5)
# Rows of the measures that `block_loop` writes.
LOSS, PARAMETER_ERROR, LYAPUNOV = range(3)


@jitable
def _region(vectors: Array, scalars: Array) -> tuple[float, Array]:
    return scalars[RADIUS], vectors[len(vectors) - int(scalars[REGION_ROWS]) :]


@jitable
def _measure(vectors: Array, truth: Array, weights: Array) -> tuple[float, float]:
    """‖θ − θ*‖, and V = weights · (‖θ − θ*‖², ‖ϑ − θ*‖², ‖θ − ϑ‖²)."""
    theta = vectors[0]
    if weights[1] == 0:
        error = squared_distance(theta, truth)
        return math.sqrt(error), weights[0] * error
    vartheta = vectors[1]
    error = lead = lag = 0.0
    for i in range(len(theta)):
        error += square(theta[i] - truth[i])
        lead += square(vartheta[i] - truth[i])
        lag += square(theta[i] - vartheta[i])
    return math.sqrt(error), weights[0] * error + weights[1] * lead + weights[2] * lag


@functools.cache
def block_loop(rule: Rule, kind: str, dtype: str) -> Any:
    """The loop over a block. It fills those of `errors`, `history` and `measures` that are not empty.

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
        weights: Array,
        ceiling: float,
    ) -> int:
        epsilon, dead_zone = scalars[EPSILON], scalars[DEAD_ZONE] ** 2
        own, region, theta = scalars[SETTINGS:], _region(vectors, scalars), vectors[0]
        for k in range(steps):
            row = min(k, len(phi) - 1)
            norm = squared_length(phi[row]) if is_vector else norms[row]
            sample = make(phi[row], y[min(k, len(y) - 1)], norm, epsilon + norm, work)
            if not norm + square(sample.y[0]) < math.inf:
                return k
            residual = residual_at(sample, theta)
            size = energy(sample, residual)
            if len(errors):
                for j in range(outputs(sample)):
                    errors[k, j] = error_at(sample, residual, j)
            if not size < dead_zone:
                rule(sample, residual, vectors, own, region)
            if len(history):
                copy(history[k], theta)
            if len(measures):
                error, lyapunov = _measure(vectors, truth[min(k, len(truth) - 1)], weights)
                if not (error <= ceiling and size < math.inf):
                    return k
                measures[LOSS, k], measures[PARAMETER_ERROR, k], measures[LYAPUNOV, k] = (
                    size / 2,
                    error,
                    lyapunov,
                )
        return steps

    return _typed(kernel(loop, f"{rule.__name__}_{kind}_{dtype}"), _block_signature(kind, dtype))


@functools.cache
def vector_step(rule: Rule) -> Any:
    """One real vector sample, with as few arguments as possible, since each costs more than the arithmetic.

    It returns NaN, having changed nothing, for a sample that needs a closer look.
    """

    def step(phi: Array, y: float, vectors: Array, scalars: Array) -> float:
        norm = squared_length(phi)
        if len(phi) != vectors.shape[1] or not norm + y * y < math.inf:
            return math.nan
        sample = Vector(phi, (y,), norm, scalars[EPSILON] + norm, phi)  # type: ignore[arg-type]
        error = residual_at(sample, vectors[0])
        if abs(error) >= scalars[DEAD_ZONE]:
            rule(sample, error, vectors, scalars[SETTINGS:], _region(vectors, scalars))
        return error

    real = numba.float64
    return _typed(kernel(step, rule.__name__), (_given(real, 1), real, real[:, ::1], real[::1]))


def _given(dtype: Any, dimensions: int) -> Any:
    """The type of a caller's array. Read-only, so that writable and read-only arrays share one compilation."""
    return numba.types.Array(dtype, dimensions, "C", readonly=True)


def _block_signature(kind: str, dtype: str) -> tuple[Any, ...]:
    value, real = getattr(numba, dtype), numba.float64
    samples = (
        _given(value, 3 if kind in ("matrix", "banded") else 2),
        _given(value, 2),
        _given(real, 1),
        numba.intp,
    )
    state = value[:, ::1], real[::1], value[::1]
    return *samples, *state, value[:, ::1], value[:, ::1], real[:, ::1], _given(value, 2), real[::1], real


def _typed(function: Any, signature: tuple[Any, ...]) -> Any:
    if not numba.config.DISABLE_JIT:
        function.compile(signature)
        function.disable_compile()
    return function
