"""Consecutive samples, laid out for the compiled loops."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adaptsim.checks import Array
from adaptsim.samples.regressors import Basis, spectral_norms


@dataclass(frozen=True)
class Block:
    """`steps` samples in the coordinates of `basis`. An array with a single row holds for every step.

    `norms` is ‖φ‖₂² for each row, and empty for vectors, whose norm the loops compute on the way. `truth` is θ*,
    which environments supply for the runner's metrics and no update rule sees.
    """

    kind: str
    phi: Array
    y: Array
    norms: Array
    steps: int
    basis: Basis
    truth: Array | None = None

    @classmethod
    def dense(cls, phi: Array, y: Array, truth: Array | None = None) -> Self:
        """From vectors `(steps, n)` or matrices `(steps, n, m)`, and outputs to match."""
        steps, n = phi.shape[:2]
        phi = np.ascontiguousarray(phi)
        y = np.ascontiguousarray(y).reshape(steps, phi.shape[2] if phi.ndim == 3 else 1)
        if y.shape[1] == 1:
            return cls("vector", phi.reshape(steps, n), y, np.empty(0), steps, Basis((n,)), truth)
        return cls("matrix", phi, y, spectral_norms(phi), steps, Basis((n,)), truth)

    def head(self, steps: int) -> Self:
        """The first `steps` samples."""
        truth = None if self.truth is None else self.truth[:steps]
        return replace(
            self, phi=self.phi[:steps], y=self.y[:steps], norms=self.norms[:steps], steps=steps, truth=truth
        )
