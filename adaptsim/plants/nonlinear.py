"""A plant given by its update function: the rates of a continuous one, or the next state of a discrete one."""

import warnings
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from adaptsim.algebra import assign, inner
from adaptsim.checks import Array
from adaptsim.jit import jitable
from adaptsim.native import Context, Matrix, Vector, call, entry, opened, vector_at
from adaptsim.plants.base import Motion, Plant
from adaptsim.plants.integration import MAX_STEPS, STIFF, Flow, flow, integrate
from adaptsim.routines import Routine, tabulate

_REPORTED = 1e-6  # the least error, as a share of a state's size, that is warned about


class _Reading(NamedTuple):
    """y = Cx if `C` has rows, and else the routine's value."""

    C: Matrix
    routine: Routine


class _Continuous(NamedTuple):
    flow: Flow
    reading: _Reading
    dt: float
    fraction: float


class _Discrete(NamedTuple):
    update: Routine
    reading: _Reading
    dt: float
    fraction: float
    x: Vector
    following: Vector
    u: Vector


@jitable
def _read(reading: _Reading, t: float, x: Array, u: int, params: int, y: int) -> int:
    if not len(reading.C):
        return call(reading.routine.function, reading.routine.data, t, x, u, params, y)
    for i in range(len(reading.C)):
        vector_at(y, len(reading.C))[i] = inner(reading.C[i], x)
    return 0


def _flow_on(context: int, t: float, old: int, new: int, params: int, y: int) -> int:
    own = opened(_Continuous, context)
    early = own.fraction * own.dt
    for part in range(0 if early else 1, 2):
        start, span, u = (t + early, own.dt - early, new) if part else (t, early, old)
        status = integrate(own.flow, start, span, u, params)
        if status:
            return status
    return _read(own.reading, t + own.dt, own.flow.x, new, params, y)


def _step_on(context: int, t: float, old: int, new: int, params: int, y: int) -> int:
    own = opened(_Discrete, context)
    m = len(own.u)
    for j in range(m):  # there is no time between samples, so the plant gets the period's mean input
        own.u[j] = vector_at(new, m)[j] + own.fraction * (vector_at(old, m)[j] - vector_at(new, m)[j])
    status = call(own.update.function, own.update.data, t, own.x, own.u, params, own.following)
    if status:
        return status
    assign(own.x, own.following)
    return _read(own.reading, t + own.dt, own.x, new, params, y)


class NonlinearPlant(Plant):
    """A subclass gives the `update` routine, and either `C` or the `output` routine."""

    name: str
    _has_warned = False

    @abstractmethod
    def update(self) -> Routine: ...

    def output(self) -> Routine | None:
        return None

    def start(self, x0: Array, params: Array, dt: float, fraction: float) -> tuple[Motion, Array]:
        if routine := self.output():
            reading = _Reading(np.zeros((0, self.states)), routine)
            y = tabulate(routine, self.outputs, np.zeros(1), x0[None], np.zeros((1, self.inputs)), params[None])[0, 0]
        else:
            reading = _Reading(np.ascontiguousarray(self.C), Routine(None, None))
            y = reading.C @ x0
        if self.dt:
            own = _Discrete(self.update(), reading, dt, fraction, x0.copy(), x0.copy(), np.zeros(self.inputs))
            return Motion(entry(_step_on), Context(own), own.x), y
        moving = flow(self.update(), x0, dt)
        return Motion(entry(_flow_on), Context(_Continuous(moving, reading, dt, fraction)), moving.x), y

    def rates(self, t: Array, x: Array, u: Array, params: Array) -> Array:
        return tabulate(self.update(), self.states, t, x, u, params)

    def review(self, motion: Motion, status: int) -> None:
        if status == STIFF:
            raise ValueError(
                f"{self.name} needs over {MAX_STEPS:,} integration steps in one period: shorten dt, or leave its "
                "fastest dynamics out"
            )
        if not (self.dt or status or self._has_warned):
            moving = motion.context.fields.flow
            if moving.strain.any() and (share := (moving.strain / moving.peak.clip(min=1e-300)).max()) > _REPORTED:
                self._has_warned = True
                warnings.warn(
                    f"{self.name} jumps, as dry friction does, or is far faster than dt, so a step of its integration "
                    f"may err by {share:.0e} of a state's size: smooth the jump, or shorten dt",
                    stacklevel=2,
                )
