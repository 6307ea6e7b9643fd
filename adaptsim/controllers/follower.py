"""The model that runs inside a tracking law, and the error signal of its Lyapunov design."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from adaptsim import checks
from adaptsim.algebra import advance, assign, inner
from adaptsim.checks import Array
from adaptsim.controllers.base import dense
from adaptsim.controllers.sampling import Sensed
from adaptsim.jit import jitable
from adaptsim.native import Matrix, Vector
from adaptsim.systems import Linear


class Follower(NamedTuple):
    transition: Matrix
    vector: Vector  # x_m, the drive, and the mean of x if that is fed back
    error: Vector  # e = x − x_m
    P: Matrix
    signal: Matrix  # BᵀP, with the sign that the law needs
    energy: Vector  # one number: eᵀPe


class LyapunovDesign:
    """dx_m/dt = A·x_m + drive·v + ℓ(x − x_m), where ℓ is `feedback`. The error signal is BᵀPe, for e = x − x_m.

    P solves (A − ℓI)ᵀP + P(A − ℓI) = −Q. Without a `Q` it is the multiple of I that makes ‖PB‖ = 1, so that a
    first-order law has the textbook's signal, e itself.
    """

    def __init__(self, A: Array, drive: Array, B: Array, dt: float, Q: ArrayLike | None, feedback: float) -> None:
        n, feedback = len(A), checks.number("model_feedback", feedback, at_least=0)
        A = A - feedback * np.eye(n)
        P = linalg.solve_continuous_lyapunov(A.T, -weight_matrix("Q", 1.0 if Q is None else Q, n))
        self._P = dense(P / np.linalg.norm(P @ B, 2) if Q is None else P)
        self._signal = dense(B.T @ self._P)
        drive = np.hstack([drive, feedback * np.eye(n)]) if feedback else drive
        sampled = Linear(A, drive, np.eye(n), np.zeros(drive.shape), 0).sampled(dt)
        self._transition = dense(sampled.A, sampled.B)

    def follower(self, x: Array) -> Follower:
        vector = np.concatenate([x, np.zeros(self._transition.shape[1] - len(x))])
        return Follower(self._transition, vector, np.zeros(len(self._P)), self._P, self._signal, np.zeros(1))


def idle_follower() -> Follower:
    """For a law that does not track."""
    return Follower(np.empty((0, 0)), np.empty(0), np.empty(0), np.empty((0, 0)), np.empty((0, 0)), np.empty(0))


@jitable
def follow(follower: Follower, drive: Array, sensed: Sensed, tracking: Array) -> None:
    """Move the model over the period that `sensed` has just seen, and end each row of `tracking` with its signal."""
    transition, vector, error, P, signal, energy = follower
    n = len(error)
    assign(vector[n:], drive)
    assign(vector[n + len(drive) :], sensed.mean[: len(vector) - n - len(drive)])
    advance(transition, vector, error)
    for i in range(n):
        error[i] = sensed.now[i] - vector[i]
    energy[0] = 0.0
    for i in range(n):
        energy[0] += error[i] * inner(error, P[i])
    for j in range(len(signal)):
        tracking[j, tracking.shape[1] - 1] = inner(error, signal[j])


def weight_matrix(name: str, value: ArrayLike, size: int, *, may_be_singular: bool = False) -> Array:
    """A symmetric positive matrix, from itself, its diagonal, or a number."""
    given = checks.array(name, value, real=True)
    if given.shape in ((), (size,), (size, size)):
        matrix = given if given.ndim == 2 else given * np.eye(size)
        values = np.linalg.eigvalsh(matrix)
        if np.allclose(matrix, matrix.T) and values[0] > -1e-12 * values[-1] * may_be_singular:
            return matrix
    raise ValueError(
        f"{name} must be a positive number, {size} of them, or a symmetric positive "
        f"{'semi' * may_be_singular}definite {size}×{size} matrix, got {given.tolist()}"
    )
