"""Polynomial NARX models of one output."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from adaptsim.checks import Array
from adaptsim.identification.equation import Equation, from_measured, signed_sum
from adaptsim.samples.narx import Narx, free_run


@dataclass(frozen=True, eq=False, kw_only=True)
class Nonlinear(Equation):
    """y(k) = Σ θᵢ·termᵢ, kept within `limits`.

    A limit at which the record rested is a saturation of the plant, and `saturates` says which of the two are. The
    others lie well outside the record, and only keep a simulation from diverging. `is_refined` says whether θ
    minimises the error of simulation, or that of one-step prediction.
    """

    terms: Narx
    limits: tuple[float, float]
    saturates: tuple[bool, bool] = (False, False)
    is_refined: bool = False

    @property
    def family(self) -> str:
        return "narx"

    @property
    def lag(self) -> int:
        return self.terms.lag

    @property
    def structure(self) -> str:
        degree = max(map(len, self.terms.terms))
        return f"{self.terms.size} terms, degree {degree}, lag {self.lag}" + ", refined" * self.is_refined

    @property
    def lags(self) -> list[tuple[int, int]]:
        return sorted({(j, lag) for term in self.terms.terms for j, lag in term if j >= 0})

    @property
    def memory(self) -> int:
        """How many past outputs the terms use."""
        return max((lag for term in self.terms.terms for j, lag in term if j < 0), default=0)

    @property
    def radius(self) -> float:
        weights = dict(zip(self.terms.terms, self.theta, strict=True))
        a = [1.0, *(-weights.get(((-1, lag),), 0.0) for lag in range(1, self.memory + 1))]
        return float(np.abs(np.roots(a)).max(initial=0.0))

    def labels(self, inputs: list[str], outputs: list[str]) -> list[str]:
        return self.terms.names(inputs, outputs[0])

    def text(self, inputs: list[str], outputs: list[str], values: list[str]) -> str:
        terms = zip(self.theta, values, self.labels(inputs, outputs), self.terms.terms, strict=True)
        written = [(value, f"{text} {name}" if factors else text) for value, text, name, factors in terms]
        return f"{outputs[0]}(k) = {signed_sum(written)} + e(k)"

    def run(self, u: Array, y: Array, start: int, slopes: Array | None = None) -> Array:
        """The outputs from row `start` on, after those of `y` before it."""
        output, slopes = np.array(y), np.zeros((0, 0)) if slopes is None else slopes
        free_run(self.terms.table, np.array(self.theta), *self.limits, np.array(u, order="C"), output, start, slopes)
        return output[start:]

    def predict(self, u: Array, y: Array, warmup: int | None = None) -> Array:
        result = np.full(y.shape, np.nan)
        result[self.lag :, 0] = (self.terms.regressors(u, y[:, 0], self.lag) @ self.theta).clip(*self.limits)
        return result

    def simulate(self, u: Array, y: Array | None, warmup: int | None = None) -> Array:
        if y is None:
            return self.run(np.pad(u, ((self.lag, 0), (0, 0))), np.zeros(self.lag + len(u)), self.lag)[:, None]
        return from_measured(self.run, u, y, self.lags, self.memory, warmup)

    def guarded(self, output: Array) -> Array:
        """Where a simulated output is held by a limit that is no saturation."""
        guards = [limit for limit, is_real in zip(self.limits, self.saturates, strict=True) if not is_real]
        return np.isin(output, guards)

    def in_units(self, u_scale: Array, y_scale: Array, dt: float) -> Self:
        scales = np.r_[u_scale, y_scale]
        with np.errstate(all="ignore"):
            units = np.array([y_scale[0] / scales[[j for j, _ in term]].prod() for term in self.terms.terms])
        if not np.all(np.isfinite(units) & (units > 0)):
            raise ValueError("the signals are too large or too small for their products: give them in other units")
        return self._scaled(units, y_scale, limits=tuple(float(limit * y_scale[0]) for limit in self.limits))

    def stored(self) -> dict[str, Any]:
        return {
            "terms": self.terms.terms,
            "limits": self.limits,
            "saturates": self.saturates,
            "is_refined": self.is_refined,
        }
