"""How a law's measurements become samples.

A *prediction* sample is the plant's equation. Over one period it holds for the means of its terms: the mean of dx/dt
is a difference of measurements, and the trapezoid rule gives the others to second order in `dt`. A low-pass filter on
all the terms keeps the equation true, and takes out the noise that the difference adds.

A *tracking* sample has the regressor φ and error signal s of a Lyapunov design, as y = φᵀθ − s for the θ that was
applied. Every estimator's gradient is then φ·s. A *composite* sample has the columns of both.
"""

import math
from typing import NamedTuple

import numpy as np

from adaptsim import checks
from adaptsim.algebra import assign, inner
from adaptsim.checks import Array
from adaptsim.controllers.features import Evaluated, values_at
from adaptsim.jit import jitable
from adaptsim.native import Matrix, Vector, call, vector_at
from adaptsim.routines import Routine

ERRORS = ("prediction", "tracking", "composite")


class Sampler(NamedTuple):
    """A law writes (φ, s) into the rows of `tracking`, and (φ, y) into those of `prediction`. Either may have none."""

    tracking: Matrix
    prediction: Matrix
    filtered: Matrix
    share: float  # of each new value, in the filter
    scale: float  # of the prediction's columns
    theta: Vector  # the one that was applied


class Sampling:
    """A law's choice of `error`. A `weight` multiplies the prediction's part of a composite gradient."""

    def __init__(self, error: str, weight: float | None, dt: float, bandwidth: float | None) -> None:
        checks.choice("error", error, ERRORS)
        if weight is not None and error != "composite":
            raise ValueError(f"weight={weight} belongs to error='composite': give that too, or leave it out")
        self.tracks, self.predicts = error != "prediction", error != "tracking"
        self.count = self.tracks + self.predicts
        self._scale = 1.0 if weight is None else math.sqrt(checks.number("weight", weight, above=0))
        self._share = 1.0 if bandwidth is None else -math.expm1(-checks.number("bandwidth", bandwidth, above=0) * dt)

    def refuse_unused(self, bandwidth: float | None, Q: object = None, model_feedback: float = 0.0) -> None:
        if not self.tracks and (Q is not None or model_feedback):
            raise ValueError(
                "Q and model_feedback belong to error='tracking' or 'composite': give one, or leave them out"
            )
        if not self.predicts and bandwidth is not None:
            raise ValueError("bandwidth is that of a prediction's filter: leave it out for error='tracking'")

    def sampler(self, parameters: int, rows: int) -> Sampler:
        tracking, prediction = (np.zeros((rows * wanted, parameters + 1)) for wanted in (self.tracks, self.predicts))
        return Sampler(tracking, prediction, prediction.copy(), self._share, self._scale, np.zeros(parameters))


@jitable
def remember(sampler: Sampler, theta: Array) -> None:
    if len(sampler.tracking):
        assign(sampler.theta, theta)


@jitable
def emit(sampler: Sampler, phi: int, y: int) -> int:
    tracking, prediction, filtered, share, scale, theta = sampler
    n, first, columns = len(theta), len(tracking), len(tracking) + len(prediction)
    regressor, target = vector_at(phi, n * columns), vector_at(y, columns)
    for j in range(first):
        for i in range(n):
            regressor[i * columns + j] = tracking[j, i]
        target[j] = inner(theta, tracking[j]) - tracking[j, n]
    for j in range(len(prediction)):
        for i in range(n):
            filtered[j, i] += share * (prediction[j, i] - filtered[j, i])
            regressor[i * columns + first + j] = scale * filtered[j, i]
        filtered[j, n] += share * (prediction[j, n] - filtered[j, n])
        target[first + j] = scale * filtered[j, n]
    return 0


class Sensed(NamedTuple):
    """The state and then its features: `now`, and their `mean` over the last period. `rate` is the mean dx/dt."""

    features: Routine
    now: Vector
    mean: Vector
    rate: Vector
    dt: float


def sensed(features: Evaluated, x: Array, dt: float, integrals: int = 0) -> Sensed:
    """At the start. The state is `x` and then the `integrals`, which the features do not see."""
    now = np.concatenate([x, np.zeros(integrals), values_at(features, x[None])[0]])
    return Sensed(features.routine(), now, now.copy(), np.zeros(len(x) + integrals), dt)


@jitable
def sense(sensed: Sensed, x: Array) -> int:
    (function, data), now, mean, rate, dt = sensed
    n = len(rate)
    status = call(function, data, 0.0, x, x, x, mean[n:]) if len(now) > n else 0
    if status:
        return status
    for i in range(n):
        rate[i], mean[i], now[i] = (x[i] - now[i]) / dt, (x[i] + now[i]) / 2, x[i]
    for i in range(n, len(now)):
        mean[i], now[i] = (mean[i] + now[i]) / 2, mean[i]
    return 0
