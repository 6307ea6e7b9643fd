"""One step of a tuner along an eigenvector of φφᵀ/N.

For the eigenvalue λ in [0, 1), the step depends on s = γ(λ + μ) alone, and acts on (u, w) = (ϑ − θ*, θ − ϑ).
"""

from typing import Any

import numpy as np

from adaptsim.checks import Array

TUNERS = ("hot", "heavy-ball-hot")


def discrete_step(tuner: str, beta: float, s: Any, u: Any, w: Any) -> tuple[Any, Any]:
    """The next (u, w). `s` may be a number, an array or a polynomial."""
    error = u + w
    if tuner == "hot":
        error = error - beta * s * error
    error = error - beta * (error - u)
    u = u - s * error
    return u, error - u


def step_matrices(tuner: str, beta: float, s: Array, dt: float = 1.0) -> Array:
    """The step's matrix for each of `s`. The continuous tuner holds its sample for `dt`."""
    if tuner in TUNERS:
        columns = [discrete_step(tuner, beta, s, u, w) for u, w in ((1.0, 0.0), (0.0, 1.0))]
        return np.array(columns).transpose(2, 1, 0)
    from scipy.linalg import expm

    return expm(dt * np.array([[-s, -s], [s, s - beta]]).transpose(2, 0, 1))
