"""Consecutive samples, laid out for the compiled loops."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.samples.regressors import Basis, spectral_norms


@dataclass(frozen=True)
class Feedback:
    """How an environment that reacts to the estimate fills a block while the compiled loop goes through it.

    Such a block is dense and real, and has `steps + 1` rows of which only the first is filled. Once the loop has
    learned from row k and measured it, it makes the `native.call(function, context, k, theta)`. That is the
    environment's step: it fills row k + 1 of `phi`, `y`, `norms` and `truth`, and returns 0. Any other value ends the
    run, and step k then does not count.

    After the loop, `finish(done)` takes the number of steps that counted. It raises what a user's function raised on
    the way. Otherwise it returns what the steps' `info` would have held, by name, with a row for each step.
    """

    function: int
    context: int
    finish: Callable[[int], Mapping[str, Array]]


@dataclass(frozen=True)
class Block:
    """`steps` samples in the coordinates of `basis`. An array with a single row holds for every step.

    `norms` is ‖φ‖₂² for each row, and empty for vectors, whose norm the loops compute on the way. `truth` is θ* and
    `noise` is y − φᵀθ*: environments supply them for the runner's metrics, and no update rule sees them.
    """

    kind: str
    phi: Array
    y: Array
    norms: Array
    steps: int
    basis: Basis
    truth: Array | None = None
    noise: Array | None = None
    feedback: Feedback | None = None

    @property
    def entries(self) -> int:
        """The numbers in one regressor."""
        return math.prod(self.phi.shape[1:])

    @classmethod
    def dense(cls, phi: Array, y: Array, truth: Array | None = None, noise: Array | None = None) -> Self:
        """From vectors `(steps, n)` or matrices `(steps, n, m)`, and outputs to match."""
        steps, n = phi.shape[:2]
        phi = np.ascontiguousarray(phi)
        y = np.ascontiguousarray(y).reshape(steps, phi.shape[2] if phi.ndim == 3 else 1)
        if y.shape[1] == 1:
            return cls("vector", phi.reshape(steps, n), y, np.empty(0), steps, Basis((n,)), truth, noise)
        return cls("matrix", phi, y, spectral_norms(phi), steps, Basis((n,)), truth, noise)

    @classmethod
    def from_record(cls, Phi: Any, Y: Any) -> Self:
        """From a user's arrays. The loops check vectors for finiteness, which saves a pass over the record."""
        phi, y = checks.array("Phi", Phi, finite=False), checks.array("Y", Y, finite=False)
        if phi.ndim == 1:
            phi = phi[:, None]
        if phi.ndim == 3:
            phi, y = checks.array("Phi", phi), checks.array("Y", y)
        width = phi.shape[2] if phi.ndim == 3 else 1
        if phi.ndim not in (2, 3) or 0 in phi.shape[1:] or y.shape[:1] != phi.shape[:1] or y.size != len(phi) * width:
            raise ValueError(
                f"Phi has shape {phi.shape} and Y has shape {y.shape}, but time is the first axis: "
                "pass Phi (steps, n) with Y (steps,), or Phi (steps, n, m) with Y (steps, m)"
            )
        return cls.dense(phi, y)


def block_diagonal(parts: Sequence[Array]) -> Array:
    """The regressors `(steps, n, m)` of m outputs that each have their own parameters and regressors."""
    if len(parts) == 1:
        return parts[0][:, :, None]
    ends = np.cumsum([part.shape[1] for part in parts])
    phi = np.zeros((len(parts[0]), ends[-1], len(parts)))
    for output, (part, end) in enumerate(zip(parts, ends, strict=True)):
        phi[:, end - part.shape[1] : end, output] = part
    return phi
