"""State-space models, whose outputs share their states."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg

from adaptsim.checks import Array
from adaptsim.identification.filtering import Filtered, refuse_long
from adaptsim.systems import Linear


@dataclass(frozen=True, eq=False, kw_only=True)
class StateSpace(Filtered):
    """θ is [[A, B, K], [C, D, 0]] row by row. Input j first shows in the output `nk[j]` samples later."""

    order: int
    nk: tuple[int, ...]

    @property
    def family(self) -> str:
        return "state-space"

    @property
    def width(self) -> int:
        return len(self.constant) - self.order

    @property
    def states(self) -> int:
        return self.order

    @property
    def table(self) -> Array:
        return self.theta.reshape(len(self.constant), -1)

    @property
    def matrices(self) -> dict[str, Array]:
        n, m, table = self.order, len(self.nk), self.table
        return {
            "A": table[:n, :n],
            "B": table[:n, n : n + m],
            "C": table[n:, :n],
            "D": table[n:, n : n + m],
            "K": table[:n, n + m :],
        }

    @property
    def has_gain(self) -> bool:
        return bool(self.matrices["K"].any())

    @property
    def size(self) -> int:
        return self.order * (len(self.nk) + self.width * (1 + self.has_gain)) + self.width * self.nk.count(0)

    @property
    def structure(self) -> str:
        return f"na={self.order} nk={','.join(map(str, self.nk))}" + ", with K" * self.has_gain

    def labels(self, inputs: list[str], outputs: list[str]) -> list[str]:
        states = [f"x{i + 1}" for i in range(self.order)]
        columns = [*states, *inputs, *(f"e{i + 1}" for i in range(self.width))]
        return [f"{row} from {column}" for row in (*states, *outputs) for column in columns]

    def text(self, inputs: list[str], outputs: list[str], values: list[str]) -> str:
        u = ", ".join(f"{inputs[j]}(k{f'-{lag}' if lag else ''})" for j, lag in self.lags)
        return (
            f"x(k+1) = A x(k) + B u(k){' + K e(k)' * self.has_gain};  y(k) = C x(k) + D u(k) + e(k);  "
            f"u(k) = [{u}];  y = [{', '.join(outputs)}]"
        )

    @property
    def lags(self) -> list[tuple[int, int]]:
        return [(j, max(nk - 1, 0)) for j, nk in enumerate(self.nk)]

    def matrix(self, vector: Array) -> Array:
        rows, at = len(self.constant), self.order + len(self.nk)
        table = vector[:-rows].reshape(rows, -1)
        return np.concatenate([table[:, :at], vector[-rows:, None], table[:, at:]], axis=1)

    def slopes(self, indices: Array) -> Array:
        return np.asarray(self.matrix(np.arange(len(self.vector))) == indices[:, None, None], float)

    @property
    def poles(self) -> Array:
        return np.linalg.eigvals(self.matrices["A"])

    @property
    def static_gains(self) -> Array:
        return self.response(np.zeros(1))[0].real

    def linear(self, dt: float | bool) -> Linear:
        own, delays = self.matrices, [lag for _, lag in self.lags]
        refuse_long(sum(delays))
        # Each input passes through a shift register first.
        shifts = [(np.eye(d, k=-1), np.eye(d, 1), np.eye(1, d, d - 1), np.eye(1) * (d == 0)) for d in delays]
        A, B, C, D = (linalg.block_diag(*parts) for parts in zip(*shifts, strict=True))
        whole = np.block([[own["A"], own["B"] @ C], [np.zeros((len(A), self.order)), A]])
        return Linear(whole, np.vstack([own["B"] @ D, B]), np.hstack([own["C"], own["D"] @ C]), own["D"] @ D, dt)

    def response(self, omega: Array) -> Array:
        own, z = self.matrices, np.exp(1j * omega)[:, None, None]
        try:
            states = np.linalg.solve(z * np.eye(self.order) - own["A"], own["B"][None])
        except np.linalg.LinAlgError:  # a pole at one of the frequencies
            return np.full((len(omega), self.width, len(self.nk)), np.inf)
        return (own["C"] @ states + own["D"]) / z ** np.array([lag for _, lag in self.lags])

    def _steady(self) -> tuple[Array, Array]:
        """P and Q, for which P·x + Q·(u, y, 1) = 0 in equilibrium."""
        n, table = self.order, self.table
        outputs = -np.eye(len(table))[:, n:]
        return table[:, :n] - np.eye(len(table), n), np.column_stack(
            [table[:, n : -self.width], outputs, self.constant]
        )

    def balance(self) -> Array:
        states, others = self._steady()
        return np.linalg.svd(states)[0][:, self.order :].T @ others

    def about(self, u: Array, y: Array) -> Self:
        states, others = self._steady()
        rest = others @ np.r_[u, y, 1.0]
        return replace(self, constant=rest - states @ np.linalg.lstsq(states, rest)[0])

    def in_units(self, u_scale: Array, y_scale: Array, dt: float) -> Self:
        rows = np.r_[np.ones(self.order), y_scale]
        return self._scaled(np.outer(rows, 1 / np.r_[np.ones(self.order), u_scale, y_scale]).ravel(), rows)

    def stored(self) -> dict[str, Any]:
        return {"order": self.order, "nk": self.nk}
