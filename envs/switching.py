"""A plant that turns into another during the run."""

from typing import Any

import numpy as np

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.systems import as_linear

from .signals import ramp


class Switching:
    """`system`, which from the time `at` on becomes `to`: at once, or in a straight line `over` some time."""

    def __init__(self, system: Any, dt: float | bool | None, to: Any, at: float | None, over: float) -> None:
        if (to is None) != (at is None) or (over and to is None):
            raise ValueError("switch_to and switch_at go together: give the new system and the time of the change")
        self.systems = [as_linear("system", system)]
        self.dt = self.systems[0].sample_time(dt)
        if to is not None:
            first, second = self.systems[0], as_linear("switch_to", to)
            if second.D.shape != first.D.shape or second.is_discrete != first.is_discrete:
                raise ValueError("switch_to must match system in its inputs and outputs, and in being discrete or not")
            second.sample_time(self.dt)
            self.systems.append(second)
            self._start = checks.number("switch_at", at)
            self._end = self._start + checks.number("switch_over", over, at_least=0)

    def blend(self, truths: Array, start: int, steps: int) -> Array:
        """θ* at each step from `start`, given a row for each system. A single row holds throughout."""
        if len(self.systems) == 1:
            return truths
        share = ramp(np.arange(start, start + steps) * self.dt, self._start, self._end)[:, None]
        return (1 - share) * truths[0] + share * truths[1]
