"""Estimators that keep a covariance. They take the columns of a sample one after another, which is exact."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.estimators.compiled import CompiledEstimator
from adaptsim.estimators.primitives import AnySample, Residual, copy_column, dot, error_at, outputs, square
from adaptsim.estimators.region import Region
from adaptsim.jit import jitable, quotient
from adaptsim.samples import Basis

MAX_PARAMETERS = 4096
MAX_OPERATIONS = 10**9
_WOUND_UP = 1e4  # times p0: the most that forgetting may inflate a variance to


def refuse_large(estimator: Any, basis: Basis, operations: int) -> None:
    n = math.prod(basis.shape)
    if n > MAX_PARAMETERS or operations > MAX_OPERATIONS:
        raise ValueError(
            f"{type(estimator).__name__} cannot work on {n:,} parameters with these samples: it takes at most "
            f"{MAX_PARAMETERS:,} parameters and {MAX_OPERATIONS:.0e} operations a sample, and this needs "
            f"{operations:.0e}. Use GuardedHOT, HOT or NormalizedGradient, whose cost grows only as n"
        )


@jitable
def rls(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    # Bierman's update of P = U·diag(d)·Uᴴ, where U is unit upper triangular. Row j of `columns` is U's column j.
    theta, gain, phi, d, columns = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4:]
    n, ceiling = len(theta), scalars[1]
    for output in range(outputs(sample)):
        copy_column(sample, output, phi)
        error = error_at(sample, residual, 0) if output == 0 else dot(phi, theta) - sample.y[output]
        variance = scalars[0] if output == 0 else 1.0
        growth = inverse = quotient(1.0, variance)
        for j in range(n):
            # Taking in some of the zeros below the diagonal leaves whole cache lines, and so only vector instructions.
            column = columns[j, : min((j | 7) + 1, n)]
            f = dot(column, phi)
            spread, pull, before = d[j].real * f.conjugate(), f * inverse, variance
            variance += d[j].real * square(f)
            inverse = quotient(1.0, variance)
            d[j] = min(d[j].real * growth * (before * inverse), ceiling)
            for i in range(len(column)):
                column[i], gain[i] = column[i] - pull * gain[i], gain[i] + spread * column[i]
        for i in range(n):
            theta[i], gain[i] = theta[i] - gain[i] * (error * inverse), 0


class CovarianceEstimator(CompiledEstimator):
    p0: float

    def _admit(self, basis: Basis, outputs: int) -> None:
        refuse_large(self, basis, basis.size**2 * outputs)


class RLS(CovarianceEstimator):
    """Recursive least squares: θ minimises Σ λ^(k−j)‖φⱼᵀθ − yⱼ‖² + λᵏ‖θ − θ₀‖²/p0, with λ = `forgetting`.

    The covariance is kept in factors, so it stays positive whatever the scale of the signals. Without excitation,
    forgetting would inflate it without end, so each factor's variance stops at 10⁴·p0. The excited directions go
    on forgetting.

    >>> RLS().run([[1.0, 0.0], [1.0, 1.0]], [2.0, 5.0], history=True).theta[-1].round(4)
    array([2., 3.])
    """

    _rule = rls

    def __init__(self, *, forgetting: float = 1.0, p0: float = 1e8, theta0: ArrayLike | None = None) -> None:
        self.forgetting = checks.number("forgetting", forgetting, above=0, at_most=1)
        self.p0 = checks.number("p0", p0, above=0)
        super().__init__(theta0=theta0)

    @property
    def covariance(self) -> Array:
        """P. Without forgetting, P times the noise variance is the covariance of θ."""
        if self._basis is None:
            return self.p0 * np.eye(self.theta.size)
        factor = self._vectors[4:].T
        return factor * self._vectors[3] @ factor.conj().T

    def _initial_state(self, theta0: Array, basis: Basis) -> tuple[Sequence[ArrayLike], Sequence[float]]:
        return (theta0, 0.0, 0.0, self.p0, *np.eye(len(theta0))), (self.forgetting, _WOUND_UP * self.p0)


@jitable
def kalman(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    theta, gain, phi, covariance = vectors[0], vectors[1], vectors[2], vectors[3:]
    process_variance, noise_variance = scalars[0], scalars[1]
    n = len(theta)
    for j in range(outputs(sample)):
        copy_column(sample, j, phi)
        for i in range(n):
            total = theta.dtype.type(0)
            for k in range(n):
                total += covariance[i, k] * phi[k].conjugate()
            gain[i] = total
        scale = 1 / math.sqrt(noise_variance + abs(dot(phi, gain)))
        error = (dot(phi, theta) - sample.y[j]) * scale
        for i in range(n):
            gain[i] *= scale
        for i in range(n):
            row, entry = covariance[i], gain[i]
            theta[i] -= entry * error
            for k in range(n):
                row[k] -= entry * gain[k].conjugate()
    for i in range(n):
        covariance[i, i] += process_variance


class Kalman(CovarianceEstimator):
    """The Kalman filter for parameters that take a random walk.

    After each sample every parameter is taken to move by white noise of `process_variance`. Each output carries
    white noise of `noise_variance`, and θ₀ has variance `p0`.
    """

    _rule = kalman

    def __init__(
        self,
        *,
        process_variance: float = 1e-6,
        noise_variance: float = 1.0,
        p0: float = 1e4,
        theta0: ArrayLike | None = None,
    ) -> None:
        self.process_variance = checks.number("process_variance", process_variance, at_least=0)
        self.noise_variance = checks.number("noise_variance", noise_variance, above=0)
        self.p0 = checks.number("p0", p0, above=0)
        super().__init__(theta0=theta0)

    @property
    def covariance(self) -> Array:
        """The covariance of θ, as predicted for the next sample."""
        return self.p0 * np.eye(self.theta.size) if self._basis is None else self._vectors[3:].copy()

    def _initial_state(self, theta0: Array, basis: Basis) -> tuple[Sequence[ArrayLike], Sequence[float]]:
        return (theta0, 0.0, 0.0, *self.p0 * np.eye(len(theta0))), (self.process_variance, self.noise_variance)
