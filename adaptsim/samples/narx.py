"""The polynomial NARX model of one output: y(k) = Σ θᵢ·termᵢ, where a term is a product of past signals.

Compiled code takes the terms as `Narx.table`, and the past as `u` (rows, inputs) and `y` (rows,), in which row `k`
is the present. Any buffer with `lag` rows before `k` will do.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from adaptsim.checks import Array
from adaptsim.jit import jitable, kernel
from adaptsim.samples.arx import MAX_ENTRIES, Arx

Term = tuple[tuple[int, int], ...]  # factors (signal, lag). The signal is an input's index, or −1 for the output.

_NO_FACTOR = -2


@dataclass(frozen=True)
class Narx:
    """The terms of the model. The one without factors is the constant.

    >>> Narx.complete(Arx(1, (1,), (2,)), degree=2).names()
    ['1', 'y(k-1)', 'u(k-2)', 'y(k-1)^2', 'y(k-1) u(k-2)', 'u(k-2)^2']
    """

    terms: tuple[Term, ...]

    @classmethod
    def complete(cls, orders: Arx, degree: int) -> Self:
        """Every product of at most `degree` of the signals in an ARX regressor."""
        products = (itertools.combinations_with_replacement(orders.terms, count) for count in range(degree + 1))
        return cls(tuple(itertools.chain.from_iterable(products)))

    @property
    def size(self) -> int:
        return len(self.terms)

    @property
    def lag(self) -> int:
        """How many past samples the terms reach back."""
        return max((lag for term in self.terms for _, lag in term), default=0)

    @cached_property
    def table(self) -> Array:
        """(terms, degree, 2): the signal and lag of each factor."""
        degree = max(1, *map(len, self.terms))
        return np.array([[*term, *[(_NO_FACTOR, 0)] * (degree - len(term))] for term in self.terms], dtype=np.int64)

    def regressors(self, u: Array, y: Array, start: int) -> Array:
        """φ(k) for each k from `start` on, given inputs `(steps, inputs)` and the output `(steps,)`."""
        steps = max(len(y) - start, 0)
        if steps * self.size > MAX_ENTRIES:
            raise ValueError(
                f"{steps:,} samples of {self.size:,} terms pass the limit of {MAX_ENTRIES:,} regressor entries: "
                "lower the orders or the degree, or use part of the record"
            )
        phi = np.ones((self.size, steps))
        for row, term in zip(phi, self.terms, strict=True):
            for j, lag in term:
                row *= (y if j < 0 else u[:, j])[start - lag : start - lag + steps]
        return phi.T

    def names(self, inputs: Sequence[str] = (), output: str = "y") -> list[str]:
        """Each term as it is written. Inputs without names are u, or u1, u2 and so on."""
        count = 1 + max((j for term in self.terms for j, _ in term), default=0)
        signals = [*(inputs or (["u"] if count <= 1 else [f"u{j + 1}" for j in range(count)])), output]
        return [
            " ".join(
                f"{signals[j]}(k{f'-{lag}' if lag else ''}){f'^{power}' if power > 1 else ''}"
                for (j, lag), power in Counter(term).items()
            )
            or "1"
            for term in self.terms
        ]


@jitable
def term_value(table: Array, term: int, u: Array, y: Array, k: int, without: int) -> float:
    """One term at row `k`, with the factor `without` left out; −1 leaves out none."""
    value = 1.0
    for factor in range(table.shape[1]):
        signal, lag = table[term, factor, 0], table[term, factor, 1]
        if factor != without and signal != _NO_FACTOR:
            value *= y[k - lag] if signal < 0 else u[k - lag, signal]
    return value


@jitable
def narx_output(table: Array, theta: Array, low: float, high: float, u: Array, y: Array, k: int) -> float:
    """y(k), kept between `low` and `high`."""
    total = 0.0
    for term in range(len(theta)):
        total += theta[term] * term_value(table, term, u, y, k, -1)
    return low if total < low else high if total > high else total


@kernel
def free_run(
    table: Array, theta: Array, low: float, high: float, u: Array, y: Array, start: int, slopes: Array
) -> None:
    """Overwrite `y` from row `start` on. `slopes` is zeros (rows, terms), which become ∂y/∂θ, or has no rows."""
    for k in range(start, len(y)):
        y[k] = narx_output(table, theta, low, high, u, y, k)
        if len(slopes) and low < y[k] < high:
            for term in range(len(theta)):
                slopes[k, term] += term_value(table, term, u, y, k, -1)
                for factor in range(table.shape[1]):
                    if table[term, factor, 0] == -1:
                        weight = theta[term] * term_value(table, term, u, y, k, factor)
                        now, before = slopes[k], slopes[k - table[term, factor, 1]]
                        for i in range(len(theta)):
                            now[i] += weight * before[i]
