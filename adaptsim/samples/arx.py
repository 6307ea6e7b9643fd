"""The ARX model of one output: y(k) + a₁y(k−1) + … = b₁u(k−nk) + …, with θ = (a, then b for each input)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from adaptsim import checks
from adaptsim.checks import Array

MAX_ORDER = 1000
MAX_DELAY = 100_000
MAX_ENTRIES = 500_000_000  # in the regressors of a whole record: 4 GB

Orders = int | Sequence[int]


@dataclass(frozen=True)
class Arx:
    """The orders of the model, with one of `nb` and `nk` for each input."""

    na: int
    nb: tuple[int, ...]
    nk: tuple[int, ...]

    @classmethod
    def checked(cls, na: int, nb: Orders, nk: Orders, inputs: int) -> Self:
        """From users' orders, where one number serves every input."""
        orders = cls(
            checks.integer("na", na, at_most=MAX_ORDER),
            checks.per_input("nb", nb, inputs, at_most=MAX_ORDER),
            checks.per_input("nk", nk, inputs, at_most=MAX_DELAY),
        )
        if not orders.size:
            raise ValueError("na and nb are all 0, which leaves nothing to estimate: raise one of them")
        return orders

    @property
    def size(self) -> int:
        return self.na + sum(self.nb)

    @property
    def lag(self) -> int:
        """How many past samples a regressor reaches back."""
        return max([self.na, *(nk + nb - 1 for nb, nk in zip(self.nb, self.nk, strict=True) if nb)])

    @property
    def terms(self) -> list[tuple[int, int]]:
        """The signal and lag of each parameter. The signal is an input's index, or −1 for the output."""
        terms = [(-1, lag) for lag in range(1, self.na + 1)]
        for j, (nb, nk) in enumerate(zip(self.nb, self.nk, strict=True)):
            terms += [(j, lag) for lag in range(nk, nk + nb)]
        return terms

    def regressors(self, u: Array, y: Array, start: int) -> Array:
        """φ(k) for each k from `start` on, given inputs `(steps, inputs)` and the output `(steps,)`."""
        steps = max(len(y) - start, 0)
        if steps * self.size > MAX_ENTRIES:
            raise ValueError(
                f"{steps:,} samples of {self.size:,} parameters pass the limit of {MAX_ENTRIES:,} regressor "
                "entries: lower the orders, or use part of the record"
            )
        phi, negated = np.empty((steps, self.size)), -y
        for column, (j, lag) in enumerate(self.terms):
            phi[:, column] = (negated if j < 0 else u[:, j])[start - lag : start - lag + steps]
        return phi

    def split(self, theta: Array) -> tuple[Array, list[Array]]:
        """a, and b for each input."""
        a, *b = np.split(theta[: self.size], np.cumsum([self.na, *self.nb])[:-1])
        return a, b

    def polynomials(self, theta: Array) -> tuple[Array, list[Array]]:
        """A and each B, in rising powers of the delay."""
        a, b = self.split(theta)
        delayed = [np.r_[np.zeros(nk), part] if len(part) else np.zeros(1) for part, nk in zip(b, self.nk, strict=True)]
        return np.r_[1.0, a], delayed

    def names(self) -> list[str]:
        """a1, a2, b1, …; with several inputs, b1_u1 and so on."""
        names = [f"a{i}" for i in range(1, self.na + 1)]
        for j, nb in enumerate(self.nb, 1):
            names += [f"b{i}" + (f"_u{j}" if len(self.nb) > 1 else "") for i in range(1, nb + 1)]
        return names


def transfer_function(models: Sequence[tuple[Arx, Array]], dt: float | bool, **names: Any) -> Any:
    """The python-control system with one (orders, θ) for each output."""
    import control

    numerators, denominators = [], []
    for orders, theta in models:
        a, b = orders.polynomials(theta)
        lengths = [max(len(a), len(part)) for part in b]
        numerators.append([np.pad(part, (0, length - len(part))) for part, length in zip(b, lengths, strict=True)])
        denominators.append([np.pad(a, (0, length - len(a))) for length in lengths])
    return control.tf(numerators, denominators, dt, **names)
