"""What is measured at each step of a run: the loss, the parameter error, V, and whether the run has diverged.

The compiled loops inline these definitions. Runs that step in Python reach them through `sample_loss` and `measure`.
"""

import functools
import math
from typing import Any, NamedTuple

import numba
import numpy as np

from adaptsim.checks import Array
from adaptsim.estimators.primitives import square, squared_distance
from adaptsim.jit import given, jitable, typed_kernel
from adaptsim.samples import Sample

# The factors on ‖θ − θ*‖², ‖ϑ − θ*‖² and ‖θ − ϑ‖² in a Lyapunov function V.
Weights = tuple[float, float, float]
NO_WEIGHTS = 0.0, 0.0, 0.0


class Measured(NamedTuple):
    """What `consume` saw. It has fewer steps than the block if the estimate diverged."""

    loss: Array
    parameter_error: Array
    lyapunov: Array | None
    theta: Array


@jitable
def is_usable(norm: float, size: float) -> bool:
    """Whether a sample with this ‖φ‖₂² and |y|² can be learned from."""
    return norm + size < math.inf


@jitable
def loss_of(energy: float) -> float:
    """The loss, given ‖e‖²."""
    return energy / 2


@jitable
def distances(theta: Array, vartheta: Array, truth: Array, weights: Weights) -> tuple[float, float]:
    """‖θ − θ*‖ and V."""
    if weights[1] == 0:
        error = squared_distance(theta, truth)
        return math.sqrt(error), weights[0] * error
    error = lead = lag = 0.0
    for i in range(len(theta)):
        error += square(theta[i] - truth[i])
        lead += square(vartheta[i] - truth[i])
        lag += square(theta[i] - vartheta[i])
    return math.sqrt(error), weights[0] * error + weights[1] * lead + weights[2] * lag


@jitable
def is_bounded(loss: Any, error: Any, ceiling: float) -> Any:
    """False once a run has diverged."""
    return (error <= ceiling) & (loss < math.inf)


def sample_loss(sample: Sample, theta: Array) -> float:
    """The loss of `theta` on a sample. If it is not finite, the run has diverged and the sample must not be used."""
    error = sample.error(theta)
    usable = is_usable(sample.norm, float(np.vdot(sample.y, sample.y).real))
    return float(loss_of(np.vdot(error, error).real)) if usable else math.inf


def measure(
    agent: Any, theta: Array, loss: float, truth: Array | None, ceiling: float
) -> tuple[float, float | None] | None:
    """The parameter error and V after a step that had `loss` and gave `theta`, or None if the run has diverged.

    Without a `truth`, the error is ‖θ‖. V is None then, and for an `agent` that has none.
    """
    weights = None if truth is None else getattr(agent, "lyapunov_weights", None)
    vartheta = agent.vartheta if weights and weights[1] else theta
    points = np.array([theta, vartheta, np.zeros_like(theta) if truth is None else truth]).reshape(3, -1)
    points = points.astype(complex if points.dtype.kind == "c" else float, copy=False)
    error, value = _distances(points.dtype.name)(points, weights or NO_WEIGHTS)
    return (error, value if weights else None) if is_bounded(loss, error, ceiling) else None


@functools.cache
def _distances(dtype: str) -> Any:
    def of_rows(points: Array, weights: Weights) -> tuple[float, float]:
        return distances(points[0], points[1], points[2], weights)

    return typed_kernel(of_rows, dtype, (given(getattr(numba, dtype), 2), numba.types.UniTuple(numba.float64, 3)))
