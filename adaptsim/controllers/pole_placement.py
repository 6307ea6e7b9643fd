"""The indirect self-tuning regulator."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.controllers.base import Controller, vector
from adaptsim.samples.arx import Arx

Design = tuple[Array, Array, float]


class PolePlacement(Controller):
    """R·u = T·r − S·y for the ARX plant A·y = B·u, where A·R + B·S has the requested poles. θ is (a, b).

    No zero is cancelled, so the plant may be non-minimum-phase. T makes the static gain 1. An estimate with a
    near-common factor or a near-zero gain would need coefficients above `max_gain`: the last good design then
    stays. Before the first good one, u is r.

    Arguments:
        na, nb, nk: the plant's orders, with a delay `nk` of at least 1.
        poles: at most na + nb + nk − 2 of them, inside the unit circle; the rest go to 0. Complex ones may be
            text, as in "0.5+0.2j". The default spreads them from 0.6 to 0.2.
    """

    def __init__(
        self, na: int, nb: int, nk: int = 1, poles: Sequence[complex | str] | None = None, *, max_gain: float = 1e3
    ) -> None:
        self._orders = Arx.checked(na, checks.integer("nb", nb, at_least=1), checks.integer("nk", nk, at_least=1), 1)
        self._max_gain = checks.number("max_gain", max_gain, above=0)
        count = na + nb + nk - 2
        self.poles = _check_poles(np.linspace(0.6, 0.2, count) if poles is None else poles, count)
        self.characteristic = np.atleast_1d(np.poly(self.poles)).real
        self.theta0 = np.zeros(self._orders.size)
        self.reset(0.0)

    def reset(self, measurement: ArrayLike) -> None:
        # Past inputs and outputs, newest first.
        self._u, self._y = np.zeros(self._orders.lag), np.zeros(self._orders.lag)
        self._y[:1] = vector("measurement", measurement, 1)
        self._design: Design = np.ones(1), np.zeros(0), 1.0

    def design(self, theta: ArrayLike) -> Design | None:
        """R, S and T for the plant `theta`, or None if it needs coefficients above `max_gain`."""
        a, (b,) = self._orders.polynomials(vector("theta", theta, len(self.theta0)))
        size, free = len(self.characteristic), len(b) - 2
        sylvester = np.zeros((size, size))
        for column in range(size):
            factor, shift = (a, column) if column <= free else (b, column - free - 1)
            sylvester[shift : shift + len(factor), column] = factor
        with np.errstate(all="ignore"):
            try:
                solution = np.linalg.solve(sylvester, self.characteristic)
            except np.linalg.LinAlgError:
                return None
            gain = self.characteristic.sum() / b.sum()
        is_good = np.abs(solution).max() <= self._max_gain and abs(gain) <= self._max_gain
        return (solution[: free + 1], solution[free + 1 :], float(gain)) if is_good else None

    def closed_loop_poles(self, theta: ArrayLike) -> Array:
        """The poles of the present design around the plant `theta`."""
        a, (b,) = self._orders.polynomials(vector("theta", theta, len(self.theta0)))
        R, S, _ = self._design
        series = np.polynomial.polynomial
        return np.roots(series.polyadd(np.convolve(a, R), np.convolve(b, S if len(S) else [0.0])))

    def control(self, theta: ArrayLike, reference: ArrayLike) -> Array:
        self._design = R, S, T = self.design(theta) or self._design
        return T * vector("reference", reference, 1) - S @ self._y[: len(S)] - R[1:] @ self._u[: len(R) - 1]

    def sample(self, applied: ArrayLike, measurement: ArrayLike) -> tuple[Array, Array]:
        u, y = vector("applied", applied, 1), vector("measurement", measurement, 1)
        self._u = np.concatenate([u, self._u[:-1]])
        first = self._orders.nk[0] - 1
        phi = np.concatenate([-self._y[: self._orders.na], self._u[first : first + self._orders.nb[0]]])
        self._y = np.concatenate([y, self._y[:-1]])
        return phi, np.array(y[0])


def _check_poles(poles: Sequence[complex | str] | Array, count: int) -> Array:
    try:
        values = np.array([complex(pole.replace(" ", "") if isinstance(pole, str) else pole) for pole in poles])
    except (TypeError, ValueError):
        raise TypeError(f"poles must be a list of numbers, or of text such as '0.5+0.2j', got {poles!r}") from None
    if len(values) > count or not np.all(np.abs(values) < 1) or np.abs(np.imag(np.poly(values))).max() > 1e-12:
        raise ValueError(
            f"poles must be at most {count} points inside the unit circle, real or in conjugate pairs, got {poles}"
        )
    return np.pad(values, (0, count - len(values)))
