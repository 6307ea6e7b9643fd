"""A continuous plant between two samples: Dormand and Prince's Runge-Kutta pair, with error control.

Each state's error is held to a share of the largest size that the state has had, so units do not matter. A state
that is zero but for rounding can never meet that, so once a period is hard, the largest state sets a floor. Where the
rates jump back and forth, as under dry friction, no step is short enough for that. After `_PATIENCE` attempts in one
period, a short step is therefore taken if its error is no more than a jump explains, and the error is noted.
"""

import math
from typing import NamedTuple

import numpy as np

from adaptsim.checks import Array
from adaptsim.jit import jitable
from adaptsim.native import DIVERGED, Matrix, Vector, call
from adaptsim.routines import Routine

STIFF = 3  # a status, beside those of `native`
TOLERANCE = 1e-9
MAX_STEPS = 200_000
_HARD, _PATIENCE = 256, 4096  # attempts in one period
_FLOOR = 1e-7  # of the largest state
# Of a step's error estimate, a jump in the rates explains up to 0.16·h·|rate|, and an unstable step has over 0.27.
_JUMP = 0.2

_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_WEIGHTS = np.array(
    (
        (0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
        (1 / 5, 0.0, 0.0, 0.0, 0.0, 0.0),
        (3 / 40, 9 / 40, 0.0, 0.0, 0.0, 0.0),
        (44 / 45, -56 / 15, 32 / 9, 0.0, 0.0, 0.0),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0.0, 0.0),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0.0),
        (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    )
)
_ERROR_WEIGHTS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


class Flow(NamedTuple):
    rates: Routine
    x: Vector
    trial: Vector
    stages: Matrix
    peak: Vector
    errors: Vector  # of the latest attempt
    strain: Vector  # the largest error that was let pass
    step: Vector  # one number: the next to try
    floor: Vector  # one number: 0 until a period has been hard


def flow(rates: Routine, x0: Array, dt: float) -> Flow:
    n, numbers = len(x0), (np.array([dt]), np.zeros(1))
    return Flow(rates, x0.copy(), np.zeros(n), np.zeros((7, n)), np.abs(x0), np.zeros(n), np.zeros(n), *numbers)


@jitable
def _attempt(flow: Flow, t: float, h: float, u: int, params: int) -> int:
    """Fill `trial`, and the stages after the first."""
    (f, data), x, z, k = flow.rates, flow.x, flow.trial, flow.stages
    for stage in range(1, 7):
        for i in range(len(x)):
            slope = 0.0
            for j in range(stage):
                slope += _WEIGHTS[stage, j] * k[j, i]
            z[i] = x[i] + h * slope
        status = call(f, data, t + _NODES[stage] * h, z, u, params, k[stage])
        if status:
            return status
    return 0


@jitable
def _excess(flow: Flow, h: float, is_rough: bool) -> float:
    """The attempt's error as a share of what is allowed; infinite if it is not a number."""
    k, largest, excess = flow.stages, 0.0, 0.0
    for i in range(len(flow.x)):
        largest = max(largest, flow.peak[i], abs(flow.trial[i]))
    for i in range(len(flow.x)):
        slope = 0.0
        for j in range(7):
            slope += _ERROR_WEIGHTS[j] * k[j, i]
        error = flow.errors[i] = h * abs(slope)
        if not error + abs(flow.trial[i]) < math.inf:
            return math.inf
        allowed = TOLERANCE * max(flow.peak[i], abs(flow.trial[i]), flow.floor[0] * largest, 1e-290)
        if is_rough:
            allowed = max(allowed, _JUMP * h * max(abs(k[0, i]), abs(k[1, i])))
        excess = max(excess, error / allowed)
    return excess


@jitable
def integrate(flow: Flow, t: float, span: float, u: int, params: int) -> int:
    """Move `flow.x` from `t` over `span`, under the held input `u`."""
    x, k, left, is_rough = flow.x, flow.stages, span, False
    status = call(flow.rates.function, flow.rates.data, t, x, u, params, k[0])
    for attempt in range(MAX_STEPS):
        if status:
            return status
        h = min(flow.step[0], left)
        status = _attempt(flow, t + (span - left), h, u, params)
        excess = math.inf if status else _excess(flow, h, is_rough)
        if excess <= 1:
            for i in range(len(x)):
                x[i], k[0, i], flow.peak[i] = flow.trial[i], k[6, i], max(flow.peak[i], abs(flow.trial[i]))
                if is_rough:
                    flow.strain[i] = max(flow.strain[i], flow.errors[i])
            if h == flow.step[0] and (excess < 0.02 or is_rough):
                flow.step[0] = min(2 * h, span / _PATIENCE) if is_rough else 2 * h
            if h == left:
                return 0
            left -= h
        elif not status:
            flow.step[0] = h * max(0.2, 0.9 * excess**-0.2)
        is_stuck = flow.step[0] < 1e-13 * span
        if is_stuck and is_rough:  # the state runs away faster than time can be resolved, or its rate is not a number
            return DIVERGED
        if not flow.floor[0] and (is_stuck or attempt == _HARD):
            flow.floor[0], flow.step[0] = _FLOOR, span / _HARD
        elif not is_rough and (is_stuck or attempt == _PATIENCE):
            is_rough, flow.step[0] = True, span / _PATIENCE
    return STIFF
