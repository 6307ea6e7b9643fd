"""Plants that are difference equations. Their state is their own past, newest first."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptsim.checks import Array
from adaptsim.native import Context, Matrix, Vector, entry, opened, vector_at
from adaptsim.plants.base import Motion
from adaptsim.plants.nonlinear import NonlinearPlant
from adaptsim.routines import Parameters, Routine
from adaptsim.samples.arx import Arx
from adaptsim.samples.narx import Narx


class _Equations(NamedTuple):
    """Each term adds its coefficient times a product of entries of the state to one output."""

    outputs: Vector
    factors: Matrix  # places in the state; −1 for none
    first: Vector
    second: Vector
    is_forced: Vector
    limits: Matrix  # (outputs, 2)
    inputs: int
    depth: int
    clipped: Vector  # one number, which is 1 once a limit has acted


def _update(data: int, t: float, x: int, u: int, params: int, out: int) -> int:
    own = opened(_Equations, data)
    p, share, gain = len(own.limits), vector_at(params, 2)[0], vector_at(params, 2)[1]
    width = p + own.inputs
    size = width * own.depth
    past, state = vector_at(x, size), vector_at(out, size)
    for i in range(size):
        state[i] = 0.0 if i < p else vector_at(u, own.inputs)[i - p] if i < width else past[i - width]
    for term in range(len(own.outputs)):
        value = ((1 - share) * own.first[term] + share * own.second[term]) * (gain if own.is_forced[term] else 1.0)
        for place in own.factors[term]:
            value *= state[int(place)] if place >= 0 else 1.0
        state[int(own.outputs[term])] += value
    for i in range(p):
        low, high = own.limits[i, 0], own.limits[i, 1]
        if state[i] < low or state[i] > high:
            state[i], own.clipped[0] = min(max(state[i], low), high), 1.0
    return 0


class DifferencePlant(NonlinearPlant):
    """An equation (terms, coefficients, limits) for each output. Row j of the state is y(k − j) and u(k − j − 1).

    The coefficients are two rows. The parameter `switch` moves them from the first to the second, and `effectiveness`
    multiplies those of the terms with an input. An input without a lag acts one period late, as a direct term does.
    """

    name, is_physical = "the plant", False
    params = Parameters({"switch": 0.0, "effectiveness": 1.0})

    def __init__(self, equations: Sequence[tuple[Narx, Array, Any]], inputs: int, dt: float | bool) -> None:
        self.dt, self.inputs, self.outputs = dt, inputs, len(equations)
        width, depth = self.outputs + inputs, 1 + max(terms.lag for terms, _, _ in equations)
        self.states, self.C = width * depth, np.eye(self.outputs, width * depth)
        terms = [(i, term) for i, (narx, _, _) in enumerate(equations) for term in narx.terms]
        factors = np.full((len(terms), max(len(term) for _, term in terms)), -1.0)
        for row, (i, term) in zip(factors, terms, strict=True):
            row[: len(term)] = [
                lag * width + i if j < 0 else max(lag - 1, 0) * width + self.outputs + j for j, lag in term
            ]
        first, second = (np.concatenate([rows[row] for _, rows, _ in equations]) for row in (0, -1))
        self._equations = _Equations(
            np.array([i for i, _ in terms], float),
            factors,
            first,
            second,
            np.array([any(j >= 0 for j, _ in term) for _, term in terms], float),
            np.array([limits for _, _, limits in equations], float),
            inputs,
            depth,
            np.zeros(1),
        )
        self.is_direct = any(lag == 0 for _, term in terms for _, lag in term)

    def update(self) -> Routine:
        return Routine(entry(_update), Context(self._equations._replace(clipped=np.zeros(1))))

    def review(self, motion: Motion, status: int) -> None:
        if not self._has_warned and motion.context.fields.update.data.fields.clipped[0]:
            self._has_warned = True
            warnings.warn(
                "the NARX model's output runs into its limits and is held there, which can hide a loop that diverges: "
                "keep the signals within what the model was fitted to",
                stacklevel=2,
            )


class ArxPlant(DifferencePlant):
    """One input and one output, with a row of `truths` for each of the systems that it moves between."""

    def __init__(self, orders: Arx, truths: Array, dt: float) -> None:
        signs = np.where(np.arange(orders.size) < orders.na, -1.0, 1.0)
        super().__init__([(Narx(tuple((term,) for term in orders.terms)), truths * signs, (-np.inf, np.inf))], 1, dt)
        self._orders, self._truths = orders, truths

    def arx(self, params: Array, dt: float, delay: int) -> tuple[Arx, Array] | None:
        orders, (share, gain) = self._orders, params.T[:, :, None]
        rows = (1 - share) * self._truths[0] + share * self._truths[-1]
        rows[:, orders.na :] *= gain
        return Arx(orders.na, orders.nb, (orders.nk[0] + delay,)), rows
