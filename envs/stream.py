"""Environments whose samples do not depend on the action, so that they can be made many at a time."""

from abc import abstractmethod

import numpy as np

from adaptsim.checks import Array
from adaptsim.samples import Block

from .base import BlockEnv, Info, Observation


class SampleStream(BlockEnv):
    """`step` hands out the rows of blocks."""

    _look_ahead = 512

    @abstractmethod
    def _start(self, rng: np.random.Generator) -> Array:
        """Start an episode, and return θ₀."""

    def _begin(self, rng: np.random.Generator) -> Array:
        self._row = self._rows = 0
        return self._start(rng)

    def _next(self, theta: Array) -> tuple[Observation, Info]:
        if self._row == self._rows:
            self._block = self.draw(self._look_ahead if self._can_look_ahead else 1)
            self._row, self._rows = 0, self._block.steps
        self._row += 1
        return self._observe(self._block, self._row - 1)

    def _observe(self, block: Block, row: int) -> tuple[Observation, Info]:
        """One row of a dense block."""
        if block.truth is not None and row < len(block.truth):
            self.theta_star = block.truth[row].copy()
        y = np.array(block.y[row, 0]) if block.kind == "vector" else block.y[row].copy()
        return {"phi": block.phi[row].copy(), "y": y}, {}
