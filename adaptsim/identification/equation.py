"""The difference equation of one output, in deviations from the offsets. NaN marks what is missing."""

from dataclasses import dataclass

import numpy as np

from adaptsim.checks import Array
from adaptsim.samples.arx import Arx


@dataclass(frozen=True)
class Equation:
    """A·y = B·u + C·e. `theta` is a, then each b, then c."""

    orders: Arx
    theta: Array
    standard_errors: Array | None = None

    @property
    def c(self) -> Array:
        return self.theta[self.orders.size :]

    @property
    def names(self) -> list[str]:
        return [*self.orders.names(), *(f"c{i}" for i in range(1, len(self.c) + 1))]

    @property
    def poles(self) -> Array:
        return np.roots(self.orders.polynomials(self.theta)[0])

    @property
    def static_gains(self) -> Array:
        a, b = self.orders.polynomials(self.theta)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.array([part.sum() for part in b]) / a.sum()

    def _forcing(self, u: Array) -> Array:
        """B·u, with the inputs at their offsets before the record starts."""
        total = np.zeros(len(u))
        for column, b, nk in zip(u.T, self.orders.split(self.theta)[1], self.orders.nk, strict=True):
            if len(b) and nk < len(u):
                total[nk:] += np.convolve(column, b)[: len(u) - nk]
        return total

    def residuals(self, u: Array, y: Array) -> Array:
        """y minus its one-step prediction."""
        misfit = np.convolve(y, self.orders.polynomials(self.theta)[0])[: len(y)] - self._forcing(u)
        misfit[: self.orders.lag] = np.nan
        if not len(self.c):
            return misfit
        from scipy.signal import lfilter

        missing = np.isnan(misfit)
        return np.where(missing, np.nan, lfilter([1.0], np.r_[1.0, self.c], np.where(missing, 0.0, misfit)))

    def simulate(self, u: Array, y: Array | None) -> Array:
        """The response to `u`, from rest or from the measured `y`, which also restarts it after a missing input."""
        from scipy.signal import lfilter, lfiltic

        a, na, forcing = self.orders.polynomials(self.theta)[0], self.orders.na, self._forcing(u)
        if y is None:
            return lfilter([1.0], a, forcing)
        y, lag = np.r_[y, np.full(len(u) - len(y), np.nan)], self.orders.lag
        forcing[:lag] = np.nan
        result = np.full(len(u), np.nan)
        result[:lag] = y[:lag]
        known = np.r_[0, np.cumsum(~np.isnan(y))]
        starts = na + np.flatnonzero(known[na:] - known[: len(known) - na] == na)  # steps with a full history
        edges = np.flatnonzero(np.diff(np.r_[False, ~np.isnan(forcing), False]))
        for first, end in edges.reshape(-1, 2).tolist():
            at = np.searchsorted(starts, first)
            if at < len(starts) and (start := starts[at]) < end:
                state = lfiltic([1.0], a, y[start - na : start][::-1])
                result[start:end] = lfilter([1.0], a, forcing[start:end], zi=state)[0] if na else forcing[start:end]
        return result

    def text(self, inputs: list[str], output: str) -> str:
        """The equation, solved for the newest output."""
        signals = [(output if j < 0 else inputs[j], lag, -1 if j < 0 else 1) for j, lag in self.orders.terms]
        signals += [("e", lag, 1) for lag in range(1, len(self.c) + 1)]
        terms = [
            f"{'-' if sign * value < 0 else '+'} {abs(value):.6g} {name}(k{f'-{lag}' if lag else ''})"
            for (name, lag, sign), value in zip(signals, self.theta, strict=True)
        ]
        return f"{output}(k) = {' '.join(terms).removeprefix('+ ')} + e(k)"


def fit(y: Array, error: Array) -> float:
    """100·(1 − ‖error‖/‖y − mean y‖) over the samples that have both. NaN if a simulation overflows."""
    used = ~np.isnan(y + error)
    with np.errstate(all="ignore"):
        spread = y[used] - y[used].sum() / used.sum()
        scale = np.abs(spread).max(initial=0.0)
        value = 100 * (1 - np.linalg.norm(error[used] / scale) / np.linalg.norm(spread / scale))
    return float(value) if np.isfinite(value) and used.any() else np.nan
