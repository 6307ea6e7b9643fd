"""Reading signals step by step."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adaptsim.checks import Array

from .waveforms import Signal, as_signal


def times(start: int, steps: int, dt: float) -> Array:
    """k·dt. Where dt is 1 the times are whole numbers, so that a user's function can index with them."""
    k = np.arange(start, start + steps)
    return k if dt == 1 else k * dt


def channels(name: str, value: Any, count: int) -> dict[str, Signal]:
    """A signal for each of `count` channels, from a list of them or from one that serves all."""
    if not isinstance(value, list | tuple | np.ndarray):
        return {f"{name}[{i}]" if count > 1 else name: as_signal(name, value) for i in range(count)}
    if len(value) != count:
        raise ValueError(f"{name} lists {len(value)} signals, but {count} are needed: give one, or one for each")
    return {f"{name}[{i}]": as_signal(f"{name}[{i}]", part) for i, part in enumerate(value)}


class Reader:
    """Named scalar signals, read side by side from step `start` on."""

    def __init__(self, signals: Mapping[str, Signal], rng: np.random.Generator, dt: float, start: int = 0) -> None:
        self._sources = {name: signal.source(rng, dt) for name, signal in signals.items()}
        self._dt, self._drawn = dt, start
        self._ahead = 256 if all(signal.can_look_ahead for signal in signals.values()) else 1
        self._waiting = np.empty((0, len(signals)))

    def peek(self, steps: int) -> Array:
        """The next `steps` rows, with a column for each signal."""
        if len(self._waiting) < steps:
            t = times(self._drawn, max(steps - len(self._waiting), self._ahead), self._dt)
            rows = np.empty((len(self._waiting) + len(t), len(self._sources)))
            rows[: len(self._waiting)] = self._waiting
            for column, (name, source) in enumerate(self._sources.items()):
                values = source(t)
                if values.size != len(t):
                    raise ValueError(f"{name} must be one number at each time, but has shape {values.shape[1:]}")
                rows[len(self._waiting) :, column] = values.reshape(-1)
            self._waiting, self._drawn = rows, self._drawn + len(t)
        return self._waiting[:steps]

    def take(self, steps: int) -> Array:
        rows = self.peek(steps)
        self._waiting = self._waiting[steps:]
        return rows

    def steady(self, steps: int) -> int:
        """For how many of the next `steps` no signal changes."""
        rows = self.peek(steps)
        if steps > 1 and (rows[1] != rows[0]).any():
            return 1
        return int(np.argmax(np.append((rows != rows[0]).any(axis=1), True)))
