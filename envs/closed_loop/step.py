"""One period of a closed loop: the law, the actuator, the plant, the sensor, and the law's sample."""

import math
from typing import NamedTuple

from adaptsim.algebra import eigenvalue_range, inner
from adaptsim.checks import Array
from adaptsim.controllers.base import Parts
from adaptsim.jit import jitable
from adaptsim.native import DIVERGED, Address, Matrix, Vector, call, opened
from adaptsim.plants.base import Motion

from ..reactive import Rows

# A measured state that no output shows has blown up once it is this many times the envelope.
_HIDDEN = 1e6


class Actuator(NamedTuple):
    lower: Vector
    upper: Vector
    reach: Vector  # the most that it moves in one period
    position: Vector
    past: Matrix  # a ring of its positions, two longer than the delay's whole periods
    old: Vector
    new: Vector


class Clock(NamedTuple):
    """One number each."""

    steps: Vector
    slot: Vector  # of the ring
    bound: Vector  # of the envelope
    status: Vector


class Rig(NamedTuple):
    """What lasts for an episode."""

    law: Parts
    plant: Motion
    actuator: Actuator
    clock: Clock
    dt: float
    widening: float  # the envelope is at least this many times the reference and the wanted output
    measures_state: int
    command: Vector
    measurement: Vector
    gram: Matrix


class Course(NamedTuple):
    """What the estimate cannot change, with a row for each step, or one for all."""

    reference: Matrix
    wanted: Matrix
    effectiveness: Matrix
    disturbance: Matrix
    params: Matrix
    offsets: Matrix  # of the measurement: its noise and disturbance
    weights: Matrix  # of the law's energy; no rows where the loop has no Lyapunov function


class Stretch(NamedTuple):
    rig: Address
    course: Course
    rows: Rows
    output: Matrix
    input: Matrix
    at_limit: Vector
    storage: Vector


@jitable
def _row(table: Array, k: int) -> int:
    return min(k, len(table) - 1)


@jitable
def _actuate(rig: Rig, stretch: Stretch, k: int) -> None:
    """Limit `rig.command`, and give the plant its old and new input."""
    lower, upper, reach, position, past, old, new = rig.actuator
    course = stretch.course
    effectiveness, disturbance = (
        course.effectiveness[_row(course.effectiveness, k)],
        course.disturbance[_row(course.disturbance, k)],
    )
    slot, is_limited = int(rig.clock.slot[0]), False
    oldest = slot + 1 if slot + 1 < len(past) else 0
    due = oldest + 1 if oldest + 1 < len(past) else 0
    for j in range(len(position)):
        asked = rig.command[j]
        u = rig.command[j] = lower[j] if asked < lower[j] else upper[j] if asked > upper[j] else asked
        least, most = position[j] - reach[j], position[j] + reach[j]
        u = stretch.input[k, j] = position[j] = past[slot, j] = least if u < least else most if u > most else u
        is_limited |= u != asked
        gain = effectiveness[min(j, len(effectiveness) - 1)]
        old[j], new[j] = gain * past[oldest, j] + disturbance[j], gain * past[due, j] + disturbance[j]
    rig.clock.slot[0], stretch.at_limit[k] = oldest, is_limited


@jitable
def _measure(rig: Rig, course: Course, k: int, output: Array) -> int:
    wanted, reference, bound = course.wanted[k], course.reference[k], rig.clock.bound
    for j in range(len(reference)):
        bound[0] = max(bound[0], rig.widening * abs(reference[j]))
    for i in range(len(output)):
        bound[0] = max(bound[0], rig.widening * abs(wanted[i]))
        if not abs(output[i]) <= bound[0]:
            return DIVERGED
    source, offsets = rig.plant.x if rig.measures_state else output, course.offsets[_row(course.offsets, k)]
    for i in range(len(rig.measurement)):
        rig.measurement[i] = source[i] + offsets[i]
        if not abs(source[i]) <= _HIDDEN * max(bound[0], 1e3):
            return DIVERGED
    return 0


@jitable
def _norm(phi: Array, gram: Array) -> float:
    """‖φ‖₂²."""
    for a in range(len(gram)):
        for b in range(a + 1):
            total = 0.0
            for i in range(len(phi)):
                total += phi[i, a] * phi[i, b]
            if not abs(total) < math.inf:
                return math.inf
            gram[a, b] = gram[b, a] = total
    return eigenvalue_range(gram)[1]


@jitable
def _period(rig: Rig, stretch: Stretch, k: int, theta: int) -> int:
    law, plant, course, rows = rig.law, rig.plant, stretch.course, stretch.rows
    status = call(law.control, law.context, theta, course.reference[k], rig.command)
    if status:
        return status
    _actuate(rig, stretch, k)
    t, (old, new) = rig.clock.steps[0] * rig.dt, rig.actuator[-2:]
    rig.clock.steps[0] += 1
    params = course.params[_row(course.params, k)]
    status = call(plant.advance, plant.context, t, old, new, params, stretch.output[k])
    if status:
        return status
    status = _measure(rig, course, k, stretch.output[k])
    if status:
        return status
    status = call(law.sample, law.context, rig.command, rig.measurement, rows.phi[k + 1], rows.y[k + 1])
    if status:
        return status
    if len(rig.gram) > 1:
        rows.norms[k + 1] = _norm(rows.phi[k + 1], rig.gram)
    if len(course.weights):
        stretch.storage[k] = inner(law.energy, course.weights[_row(course.weights, k)])
    return 0


def step(context: int, k: int, theta: int) -> int:
    stretch = opened(Stretch, context)
    rig = opened(Rig, stretch.rig)
    status = _period(rig, stretch, k, theta)
    rig.clock.status[0] = status
    return status
