"""A two-link arm in a vertical plane. Its torque is linear in five lumped parameters, which the law also uses."""

import math
from typing import Any, NamedTuple

from adaptsim.checks import Array
from adaptsim.jit import jitable

Pair = tuple[float, float]
Five = tuple[float, float, float, float, float]


@jitable
def lumped(arm: Any) -> Five:
    """Three inertias, and the two links' gravity torques when they are level."""
    tip, moment = arm.mass2 + arm.payload, (arm.mass2 / 2 + arm.payload) * arm.length2
    outer = (arm.mass2 / 3 + arm.payload) * arm.length2**2
    inner = (arm.mass1 / 3 + tip) * arm.length1**2
    return (
        inner + outer,
        outer,
        arm.length1 * moment,
        arm.gravity * (arm.mass1 / 2 + tip) * arm.length1,
        arm.gravity * moment,
    )


@jitable
def regressor(x: Array, velocity: Pair, acceleration: Pair) -> tuple[Five, Five]:
    """Y, a row for each joint, such that Y·lumped = M(q)·acceleration + C(q, q̇)·velocity + g(q), at x = (q, q̇)."""
    (v1, v2), (a1, a2) = velocity, acceleration
    cosine, sine, outer = math.cos(x[1]), math.sin(x[1]), math.cos(x[0] + x[1])
    return (
        (a1, a2, cosine * (2 * a1 + a2) - sine * (x[3] * v1 + (x[2] + x[3]) * v2), math.cos(x[0]), outer),
        (0.0, a1 + a2, cosine * a1 + sine * x[2] * v1, 0.0, outer),
    )


class Arm(NamedTuple):
    """Two uniform rods with a payload at the tip, under a torque at each joint.

    The state is the shoulder's angle from level, the elbow's from straight, and their rates.
    """

    mass1: float = 2.0
    mass2: float = 1.0
    length1: float = 0.5
    length2: float = 0.4
    payload: float = 0.0
    gravity: float = 9.81

    def rates(self, x: Array, u: Array) -> tuple[float, ...]:
        a, (first, second) = lumped(self), regressor(x, (x[2], x[3]), (0.0, 0.0))
        shoulder, elbow = u[0], u[1]
        for i in range(5):
            shoulder, elbow = shoulder - first[i] * a[i], elbow - second[i] * a[i]
        coupling = a[2] * math.cos(x[1])
        m11, m12, m22 = a[0] + 2 * coupling, a[1] + coupling, a[1]
        determinant = m11 * m22 - m12**2
        return x[2], x[3], (m22 * shoulder - m12 * elbow) / determinant, (m11 * elbow - m12 * shoulder) / determinant
