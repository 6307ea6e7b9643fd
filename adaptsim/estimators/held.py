"""The exact advance of the continuous estimators over one held sample.

With B = conj(φ)φᵀ/N, the advance is a few functions of B applied to the state. For a vector regressor B has one
eigenvalue besides 0, which gives a closed form. For the other kinds the functions are expanded in Chebyshev
polynomials over [0, 1], where the eigenvalues lie; that needs only products with φ, so structure is kept.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from adaptsim.checks import Array
from adaptsim.estimators.primitives import AnySample, copy, fill, gradient_at, response_to
from adaptsim.jit import jitable

_MAX_TERMS = 2**17


@jitable
def mean_decay(z: float) -> float:
    """The mean of e^(−zt) over t in [0, 1]."""
    return -math.expm1(-z) / z if z > 0 else 1.0


@jitable
def impulse_response(beta: float, s: float, dt: float) -> tuple[float, float, float]:
    """The solution of S″ + βS′ + βsS = 0 from S = 0, S′ = 1: its integral, value and slope at `dt`."""
    discriminant = beta * (beta - 4 * s)
    if discriminant >= 0:
        gap = math.sqrt(discriminant)
        fast = (beta + gap) / 2
        slow = beta * s / fast
        value = math.exp(-slow * dt) * dt * mean_decay(gap * dt)
        return (dt * mean_decay(slow * dt) - value) / fast, value, math.exp(-fast * dt) - slow * value
    omega, envelope = math.sqrt(-discriminant) / 2, math.exp(-beta * dt / 2)
    value = envelope * math.sin(omega * dt) / omega
    slope = envelope * math.cos(omega * dt) - beta * value / 2
    return (1 - slope - beta * value) / (beta * s), value, slope


@jitable
def add_function(target: Array, series: Array, sample: AnySample, x: Array, work: Array) -> None:
    """Add f(B)·x to `target`, where `series` is f's Chebyshev series. `work` is two spare vectors."""
    current, previous = work[0], work[1]
    copy(current, x)
    fill(previous, 0.0)
    scale = 2 / sample.normalizer
    for term in range(len(series)):
        response, factor = response_to(sample, current), 2.0 if term else 1.0
        for i in range(len(target)):
            target[i] += series[term] * current[i]
            following = factor * (scale * gradient_at(sample, response, i) - current[i]) - previous[i]
            previous[i], current[i] = current[i], following


def chebyshev_series(functions: Callable[[float], Sequence[float]]) -> Array:
    """One row of coefficients for each function of λ in [0, 1], accurate to rounding."""
    from scipy.fft import dct

    terms = 32
    while terms <= _MAX_TERMS:
        nodes = np.cos(np.pi * (np.arange(terms) + 0.5) / (2 * terms)) ** 2
        series = dct(np.array([functions(node) for node in nodes]).T) / terms
        series[:, 0] /= 2
        # Nodes can straddle a narrow peak at 0, so the value there sets the scale and checks the sum.
        origin = np.array(functions(0.0))
        scale = np.maximum(np.abs(series).sum(axis=1), np.abs(origin)).clip(min=1.0)
        needed = np.flatnonzero((np.abs(series) > 1e-15 * scale[:, None]).any(axis=0)).max(initial=0) + 1
        if needed <= terms * 3 // 4 and np.all(np.abs(series @ (-1.0) ** np.arange(terms) - origin) < 1e-9 * scale):
            return series[:, :needed]
        terms *= 2
    raise ValueError("gamma·dt is too large for a regressor that is not a vector: keep it below about 1e7")
