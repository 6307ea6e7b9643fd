"""What every control law offers, and the filter that the continuous-time ones share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array

Features = Callable[[Array], ArrayLike]


class Controller(ABC):
    """Call `reset` once. Then, in each period, apply `control` to the plant and give the outcome to `sample`."""

    theta0: Array

    @abstractmethod
    def reset(self, measurement: ArrayLike) -> None:
        """Start from the plant's first measurement."""

    @abstractmethod
    def control(self, theta: ArrayLike, reference: ArrayLike) -> Array:
        """The input to hold over the next period, for the estimate `theta`."""

    @abstractmethod
    def sample(self, applied: ArrayLike, measurement: ArrayLike) -> tuple[Array, Array]:
        """(φ, y), from the input that was applied, after any limits, and the measurement at the period's end."""


class StateFeedback(Controller):
    """A law for a continuous plant whose whole state is measured.

    Over one period the plant's equation holds for the means of its terms: the mean of dx/dt is a difference of
    measurements, and the trapezoid rule gives the others to second order in `dt`. A low-pass filter on all the
    terms keeps the equation true and takes out the noise that the difference adds.
    """

    def __init__(self, states: int, dt: float, features: Features | None, bandwidth: float) -> None:
        self._states, self._dt = states, checks.number("dt", dt, above=0)
        self._share = -math.expm1(-checks.number("bandwidth", bandwidth, above=0) * self._dt)
        if features is not None and not callable(features):
            raise TypeError(f"features must be a function of the state, got {features!r}")
        self._features = features
        self.reset(np.zeros(states))

    def reset(self, measurement: ArrayLike) -> None:
        self._x = vector("measurement", measurement, self._states)
        self._f = evaluate(self._features, self._x)
        self._filtered: Array | None = None

    def _filter(self, applied: Array, measurement: ArrayLike) -> tuple[Array, Array, Array, Array]:
        """The filtered dx/dt, x, features and input."""
        x = vector("measurement", measurement, self._states)
        f, n = evaluate(self._features, x), self._states
        means = np.concatenate([(x - self._x) / self._dt, (x + self._x) / 2, (f + self._f) / 2, applied])
        before = 0.0 if self._filtered is None else self._filtered
        self._x, self._f = x, f
        self._filtered = after = before + self._share * (means - before)
        return after[:n], after[n : 2 * n], after[2 * n : -len(applied)], after[-len(applied) :]


def evaluate(features: Features | None, x: Array) -> Array:
    return np.empty(0) if features is None else np.array(features(x), dtype=float).reshape(-1)


def vector(name: str, value: ArrayLike, size: int) -> Array:
    """A private, flat copy of `value`. It may be non-finite, as it is when a loop blows up."""
    result = checks.array(name, value, real=True, finite=False).flatten()
    if len(result) != size:
        raise ValueError(f"{name} must hold {size} number{'s' * (size != 1)}, got {len(result)}")
    return result
