"""A plant that turns into another during the run."""

from typing import Any

import numpy as np

from adaptsim import checks
from adaptsim.checks import Array


def ramp(t: Array, start: float, end: float) -> Array:
    """0 until `start`, rising to 1 at `end`."""
    if end > start:
        return np.clip((t - start) / (end - start), 0.0, 1.0)
    # k·dt can round to just below a time that it should equal.
    return (t >= start - 1e-12 * abs(start)).astype(float)


class Switching:
    """`system`, which from the time `at` on becomes `to`: at once, or in a straight line `over` some time."""

    def __init__(self, system: Any, dt: float | bool | None, to: Any, at: float | None, over: float) -> None:
        from adaptsim.systems import as_linear  # it loads scipy, which signals do not need

        if (to is None) != (at is None) or (over and to is None):
            raise ValueError("switch_to and switch_at go together: give the new system and the time of the change")
        self.systems = [as_linear("system", system, dt)]
        self.dt = self.systems[0].sample_time(dt)
        if to is not None:
            first, second = self.systems[0], as_linear("switch_to", to, self.dt)
            if second.D.shape != first.D.shape or second.is_discrete != first.is_discrete:
                raise ValueError("switch_to must match system in its inputs and outputs, and in being discrete or not")
            second.sample_time(self.dt)
            self.systems.append(second)
            self._start = checks.number("switch_at", at)
            self._end = self._start + checks.number("switch_over", over, at_least=0)
        for name, linear in zip(("system", "switch_to"), self.systems, strict=False):
            linear.warn_if_blurred(name, self.dt)

    def blend(self, truths: Array, start: int, steps: int) -> Array:
        """θ* at each step from `start`, given a row for each system. A single row holds throughout."""
        if len(self.systems) == 1:
            return truths
        share = ramp(np.arange(start, start + steps) * self.dt, self._start, self._end)[:, None]
        return (1 - share) * truths[0] + share * truths[1]
