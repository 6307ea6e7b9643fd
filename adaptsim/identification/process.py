"""Process models in continuous time: up to two lags or an integrator, and a gain and a dead time for each input."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg

from adaptsim.checks import Array
from adaptsim.identification.equation import signed_sum
from adaptsim.identification.filtering import Filtered
from adaptsim.systems import Linear

# In samples. Beyond these, a lag cannot be told from none, or from an integrator.
_SHORTEST, _LONGEST = 0.02, 1e8


@dataclass(frozen=True, eq=False, kw_only=True)
class Process(Filtered):
    """θ is each gain, then the `order` time constants, then each dead time. Inputs are held between samples.

    `from_rest` says that the record was taken to start in equilibrium.
    """

    order: int
    integrator: bool
    dt: float = 1.0
    from_rest: bool = False

    @property
    def family(self) -> str:
        return "process"

    @property
    def gains(self) -> Array:
        return self.theta[: (len(self.theta) - self.order) // 2]

    @property
    def time_constants(self) -> Array:
        return self.theta[len(self.gains) : len(self.gains) + self.order]

    @property
    def delays(self) -> Array:
        return self.theta[-len(self.gains) :]

    @property
    def structure(self) -> str:
        return f"na={self.order}" + ", an integrator" * self.integrator + ", from rest" * self.from_rest

    def labels(self, inputs: list[str], outputs: list[str]) -> list[str]:
        sources = [f" from {name}" for name in inputs] if len(inputs) > 1 else [""]
        lags = [f"time constant {i + 1}" for i in range(self.order)]
        return [*(f"gain{source}" for source in sources), *lags, *(f"dead time{source}" for source in sources)]

    def text(self, inputs: list[str], outputs: list[str], values: list[str]) -> str:
        m = len(inputs)
        terms = [(self.gains[j], f"{values[j]} exp(-{values[j - m]} s) {name}(s)") for j, name in enumerate(inputs)]
        terms += [(value, f"{abs(value):.6g}/s") for value in self.constant if value]
        factors = ["s"] * self.integrator + [f"({value} s + 1)" for value in values[m:-m]]
        top = signed_sum(terms) if len(terms) == 1 else f"[{signed_sum(terms)}]"
        return f"{outputs[0]}(s) = {top} / " + (factors[0] if len(factors) == 1 else f"[{' '.join(factors)}]")

    @property
    def states(self) -> int:
        return self.order + self.integrator

    @property
    def is_allowed(self) -> bool:
        times = self.theta[len(self.gains) :] / self.dt
        return bool(np.all(times[: self.order] >= _SHORTEST) and np.all((times >= 0) & (times < _LONGEST)))

    @property
    def lags(self) -> list[tuple[int, int]]:
        return [(j, math.floor(delay / self.dt) + later) for j, delay in enumerate(self.delays) for later in (0, 1)]

    def _chain(self, time_constants: Array) -> Array:
        """[[A, B], [0, 0]] of the lags and the integrator in series, with unit gain."""
        chain = np.zeros((self.states + 1, self.states + 1))
        for i, constant in enumerate(time_constants):
            chain[i, i - 1], chain[i, i] = 1 / constant, -1 / constant
        if self.integrator:
            chain[self.order, self.order - 1] = 1.0
        return chain

    def matrix(self, vector: Array) -> Array:
        m, n = len(self.gains), self.states
        # In each period a sample of the input acts for the last part, and the one before it until then.
        parts = [lag * self.dt - delay for (_, lag), delay in zip(self.lags[1::2], vector[-m - 1 : -1], strict=True)]
        chain = self._chain(vector[m : m + self.order])
        whole, *late = linalg.expm(np.multiply.outer([self.dt, *parts], chain))[:, :n]
        system = np.zeros((n + 1, n + 2 * m + 2))
        system[:n, :n], system[:n, -2], system[n, n - 1] = whole[:, :n], whole[:, n] * vector[-1], 1.0
        for j, step in enumerate(late):
            system[:n, n + 2 * j], system[:n, n + 2 * j + 1] = vector[j] * step[:, n], vector[j] * (whole - step)[:, n]
        return system

    def slopes(self, indices: Array) -> Array:
        vector, m = self.vector, len(self.gains)
        steps = np.full(len(vector), 1e-6 * self.dt)
        steps[m : m + self.order] = 1e-6 * self.time_constants
        return np.array([(self.matrix(vector + move) - self.system) / move.sum() for move in np.diag(steps)[indices]])

    @property
    def poles(self) -> Array:
        return np.r_[[0.0] * self.integrator, -1 / self.time_constants]

    @property
    def radius(self) -> float:
        return float(np.exp(self.poles.max() * self.dt))

    @property
    def static_gains(self) -> Array:
        return (np.copysign(np.inf, self.gains) if self.integrator else self.gains)[None]

    def linear(self, dt: float | bool) -> Linear:
        chain, n = self._chain(self.time_constants)[:-1], self.states
        return Linear(
            chain[:, :n], np.outer(chain[:, n], self.gains), np.eye(n)[-1:], np.zeros((1, len(self.gains))), 0
        )

    def response(self, omega: Array) -> Array:
        s = 1j * omega[:, None] / self.dt
        lags = np.prod(1 + s * self.time_constants, axis=1, keepdims=True) * s**self.integrator
        return (self.gains * np.exp(-s * self.delays) / lags)[:, None]

    def balance(self) -> Array:
        return np.r_[self.gains, self.integrator - 1, self.constant][None]

    def about(self, u: Array, y: Array) -> Self:
        return replace(self, constant=self.balance() @ np.r_[u, y, 1.0])

    def in_units(self, u_scale: Array, y_scale: Array, dt: float) -> Self:
        output = y_scale / dt**self.integrator
        return self._scaled(np.r_[output / u_scale, [dt] * (self.order + len(u_scale))], output, dt=self.dt * dt)

    def stored(self) -> dict[str, Any]:
        return {"order": self.order, "integrator": self.integrator, "dt": self.dt, "from_rest": self.from_rest}
