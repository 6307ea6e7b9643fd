"""The indirect self-tuning regulator."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.algebra import assign, inner, push, solve
from adaptsim.checks import Array
from adaptsim.controllers.base import CompiledController, Conditions, Ideal, Sizes, vector
from adaptsim.controllers.response import Response
from adaptsim.jit import jitable, kernel
from adaptsim.native import Context, Matrix, Vector, call, entry, opened, vector_at
from adaptsim.plants.arx import arx_form
from adaptsim.plants.base import Plant
from adaptsim.plants.presets import linear_preset
from adaptsim.samples.arx import Arx
from adaptsim.systems import as_linear

Design = tuple[Array, Array, float]


class _Design(NamedTuple):
    characteristic: Vector
    equations: Matrix
    nb: int
    nk: int
    cancels: int
    max_gain: float
    R: Vector
    S: Vector
    T: Vector  # one number


class _Law(NamedTuple):
    design: _Design
    # Past inputs and outputs, newest first.
    u: Vector
    y: Vector
    unknown: Vector  # one number: for how many more samples that past is a guess


@jitable
def _place(design: _Design, theta: Array) -> bool:
    """Solve A·R + B·S = A_m. The design changes only if that gives coefficients within `max_gain`."""
    wanted, system, nb, nk, cancels, max_gain, R, S, T = design
    size, na = len(wanted), len(S)
    a, b, free = theta[:na], theta[na : na + (1 if cancels else nb)], size - na
    for row in range(size):
        for column in range(free):
            lag = row - column
            system[row, column] = 1.0 if lag == 0 else a[lag - 1] if 0 < lag <= na else 0.0
        for column in range(na):
            lag = row - column - nk
            system[row, free + column] = b[lag] if 0 <= lag < len(b) else 0.0
        system[row, size] = wanted[row]
    solve(system)
    gain = _total(wanted) / _total(b)
    for row in range(size):
        if not (abs(system[row, size]) <= max_gain and abs(gain) <= max_gain):
            return False
    T[0] = gain
    assign(S, system[free:, size])
    for i in range(len(R)):  # times B/b₁, if its zeros are cancelled
        R[i] = system[i, size] if i < free else 0.0
        for lag in range(max(1, i - free + 1), min(i + 1, nb) if cancels else 0):
            R[i] += theta[na + lag] / b[0] * system[i - lag, size]
    return True


@jitable
def _total(values: Array) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


def _design(context: int, theta: int) -> int:
    design = opened(_Design, context)
    return int(_place(design, vector_at(theta, len(design.S) + design.nb)))


def _control(context: int, theta: int, r: int, u: int) -> int:
    design, inputs, outputs, unknown = opened(_Law, context)
    na = len(design.S)
    estimate = vector_at(theta, na + design.nb)
    if _place(design, estimate) and unknown[0] == len(inputs):
        # The plant is taken to rest at its first output, under the input that the estimate needs for that.
        level = outputs[0] * (1 + _total(estimate[:na])) / _total(estimate[na:])
        for i in range(len(inputs) if math.isfinite(level) else 0):
            inputs[i] = level
    vector_at(u, 1)[0] = design.T[0] * vector_at(r, 1)[0] - inner(design.S, outputs) - inner(design.R[1:], inputs)
    return 0


def _sample(context: int, u: int, measurement: int, phi: int, y: int) -> int:
    design, inputs, outputs, unknown = opened(_Law, context)
    na, output = len(design.S), vector_at(measurement, 1)[0]
    regressor = vector_at(phi, na + design.nb)
    push(inputs, vector_at(u, 1)[0])
    unknown[0] = max(unknown[0] - 1, 0.0)
    for i in range(len(regressor)):
        regressor[i] = 0.0 if unknown[0] else -outputs[i] if i < na else inputs[design.nk - 1 + i - na]
    vector_at(y, 1)[0] = 0.0 if unknown[0] else output
    push(outputs, output)
    return 0


@kernel
def _respond(wanted: Array, b: Array, nk: int, references: Array, past: Array, outputs: Array) -> None:
    """A_m·y = A_m(1)/B(1)·B·r, with a row of `b` for each step, or one. `past` holds those of r and y."""
    for k in range(len(references)):
        own = b[min(k, len(b) - 1)]
        push(past[0], references[k, 0])
        outputs[k, 0] = _total(wanted) / _total(own) * inner(own, past[0, nk - 1 :]) - inner(wanted[1:], past[1])
        push(past[1], outputs[k, 0])


class _IdealResponse(Response):
    """That of the design for θ*. It has the zeros of `b` where θ* is unknown, and none if they are cancelled."""

    def __init__(self, characteristic: Array, orders: Arx, b: Array | None, start: float) -> None:
        self._characteristic, self._orders, self._b = characteristic, orders, b
        self._past = np.full((2, max(orders.lag, len(characteristic))), start)

    def follow(self, references: Array, truth: Array | None) -> Array:
        b = np.ones((1, 1)) if self._b is None else self._b[None] if truth is None else truth[:, self._orders.na :]
        outputs = np.empty_like(references)
        _respond(self._characteristic, np.array(b, order="C"), self._orders.nk[0], references, self._past, outputs)
        return outputs


class PolePlacement(CompiledController):
    """R·u = T·r − S·y for the ARX plant A·y = B·u, where A·R + B·S has the requested poles. θ is (a, b).

    By default no zero is cancelled, so the plant may be non-minimum-phase. T makes the static gain 1. An estimate with
    a near-common factor or a near-zero gain would need coefficients above `max_gain`: the last good design then stays.
    Before the first good one, u is r.

    A plant whose first output is 0 is taken to have been at rest. Otherwise its past is unknown, so samples are zero
    until they hold measured values alone.

    Arguments:
        na, nb, nk: the plant's orders, with a delay `nk` of at least 1.
        poles: at most na + nb + nk − 2 of them, inside the unit circle; the rest go to 0. Complex ones may be
            text, as in "0.5+0.2j". The default spreads them from 0.6 to 0.2.
        cancel_zeros: make R a multiple of B, so that the response has no zeros, and only na + nk − 1 poles. The input
            then has the plant's zeros for poles, so a `model` or a loop's plant with one that is not stable is refused.
        model: in place of the orders, a linear system or an identified model. It gives the orders, and θ₀.
        dt: the period, which a continuous `model` needs.
    """

    _kernels = _control, _sample

    def __init__(
        self,
        na: int | None = None,
        nb: int | None = None,
        nk: int = 1,
        poles: Sequence[complex | str] | None = None,
        *,
        max_gain: float = 1e3,
        cancel_zeros: bool = False,
        model: Any = None,
        dt: float | None = None,
    ) -> None:
        if (model is None) == (na is None and nb is None) or (model is not None and nk != 1):
            raise ValueError("give either the plant's orders na, nb and nk, or a model that has them")
        self._dt = 0.0 if dt is None else checks.number("dt", dt, above=0)
        if model is None:
            nb, nk = checks.integer("nb", nb, at_least=1), checks.integer("nk", nk, at_least=1)
            self._orders = orders = Arx.checked(checks.integer("na", na), nb, nk, 1)
            self.theta0 = np.zeros(orders.size)
        else:
            self._orders, self.theta0 = orders, _ = _coefficients(model, self._dt or None)
        self._max_gain = checks.number("max_gain", max_gain, above=0)
        self._cancels = checks.flag("cancel_zeros", cancel_zeros)
        count = orders.na + (1 if cancel_zeros else orders.nb[0]) + orders.nk[0] - 2
        self.poles = _check_poles(np.linspace(0.6, 0.2, count) if poles is None else poles, count)
        self.characteristic = np.array(np.atleast_1d(np.poly(self.poles)).real)
        self._sizes, self.parameter_names = Sizes(orders.size, 1, 1, 1, 1), orders.names()
        if model is not None:
            self._refuse_unfit("model", self.theta0)
        self.reset(0.0)

    def _first_design(self) -> _Design:
        na, (nb,), (nk,), size = self._orders.na, self._orders.nb, self._orders.nk, len(self.characteristic)
        settings = nb, nk, self._cancels, self._max_gain
        R = np.r_[1.0, np.zeros(nb + nk - 2)]
        return _Design(self.characteristic, np.zeros((size, size + 1)), *settings, R, np.zeros(na), np.ones(1))

    def _state(self, measurement: Array) -> _Law:
        lag, is_running = self._orders.lag, bool(measurement[0]) and not self._starts_at_rest
        outputs = np.full(lag, measurement[0] * is_running)
        outputs[0] = measurement[0]
        return _Law(self._first_design(), np.zeros(lag), outputs, np.array([lag * is_running], float))

    def design(self, theta: ArrayLike) -> Design | None:
        """R, S and T for the plant `theta`, or None if it needs coefficients above `max_gain`."""
        design = self._first_design()
        is_good = call(entry(_design), Context(design), vector("theta", theta, len(self.theta0)))
        return (design.R, design.S, float(design.T[0])) if is_good else None

    def closed_loop_poles(self, theta: ArrayLike) -> Array:
        """The poles of the present design around the plant `theta`."""
        a, (b,) = self._orders.polynomials(vector("theta", theta, len(self.theta0)))
        design, series = self._context.fields.design, np.polynomial.polynomial
        return np.roots(series.polyadd(np.convolve(a, design.R), np.convolve(b, design.S if len(design.S) else [0.0])))

    def _refuse_unfit(self, name: str, theta: Array) -> None:
        self._refuse_unstable_zeros(name, theta[self._orders.na :])
        if self.design(theta) is None:
            raise ValueError(
                f"placing these poles on the {name} needs gains above max_gain={self._max_gain:g}: raise it, or take "
                "slower poles or a longer dt. A plant with no static gain cannot follow a constant reference at all"
            )

    def _refuse_unstable_zeros(self, name: str, b: Array) -> None:
        zeros = np.roots(b) if self._cancels else np.empty(0)
        if np.abs(zeros).max(initial=0) >= 1 - 1e-9:
            raise ValueError(
                f"the {name} has a zero at {zeros[np.abs(zeros).argmax()]:.4g}, which is not stable, so cancelling it "
                "would make the input grow without end: leave cancel_zeros out"
            )

    def _response(self, start: Array) -> Response:
        b = self.theta0[self._orders.na :]
        guess = None if self._cancels else b if b.sum() else np.eye(len(b))[0]
        return _IdealResponse(self.characteristic, self._orders, guess, start[0])

    def _ideal(self, plant: Plant, conditions: Conditions) -> Ideal | None:
        own, steps = self._orders, conditions.delay / conditions.dt
        for delay in [round(steps), 0] if abs(steps - round(steps)) < 1e-9 else [0]:
            if (found := plant.arx(conditions.params, conditions.dt, delay)) is None:
                return None
            orders, rows = found
            first, spare = orders.nk[0] - own.nk[0], own.nb[0] + own.nk[0] - orders.nb[0] - orders.nk[0]
            # Spare room in both A and B would let them share any factor.
            if min(first, spare, own.na - orders.na) >= 0 and min(spare, own.na - orders.na) == 0 and orders.nb[0]:
                theta = np.zeros((max(len(rows), len(conditions.effectiveness)), own.size))
                theta[:, : orders.na] = rows[:, : orders.na]
                theta[:, own.na + first : own.size - spare] = rows[:, orders.na :] * conditions.effectiveness
                return Ideal(theta, True)
        return None

    def _vet(self, plant: Plant, conditions: Conditions) -> None:
        if ideal := self._ideal(plant, conditions._replace(effectiveness=np.ones((1, 1)))):
            for theta in ideal.theta:
                self._refuse_unfit("plant", theta)
        elif self._cancels and (found := plant.arx(conditions.params, conditions.dt, 0)):
            self._refuse_unstable_zeros("plant", found[1][0, found[0].na :])


def _coefficients(model: Any, dt: float | None) -> tuple[Arx, Array]:
    system = as_linear("model", linear_preset(model), dt)
    if system.D.shape != (1, 1):
        raise ValueError("model must have one input and one output")
    if dt is None and not system.is_discrete:
        raise ValueError("dt is missing: a continuous model needs a period")
    orders, (theta,) = arx_form([system], 0, system.sample_time(dt), [0])
    if not orders.nb[0]:
        raise ValueError("model's input never reaches its output")
    # The output is measured before the input changes, so a direct term acts one period late.
    return Arx(orders.na, orders.nb, (max(orders.nk[0], 1),)), theta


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
