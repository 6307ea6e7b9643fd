"""Slotine and Li's adaptive law, on the two-link arm."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.algebra import advance, assign, inner
from adaptsim.checks import Array
from adaptsim.controllers.base import Conditions, Ideal, Sizes, dense
from adaptsim.controllers.follower import weight_matrix
from adaptsim.controllers.sampling import Sampler, Sampling, Sensed, emit, remember, sense, sensed
from adaptsim.controllers.state_feedback import StateFeedback, read_by
from adaptsim.jit import jitable
from adaptsim.native import Matrix, Vector, opened, vector_at
from adaptsim.plants.arm import Arm, Five, lumped, regressor
from adaptsim.plants.base import Plant, least_squares
from adaptsim.plants.presets import preset_values
from adaptsim.systems import Linear

_LUMPED = ["shoulder inertia", "elbow inertia", "coupling inertia", "shoulder weight", "elbow weight"]


class _Law(NamedTuple):
    sensed: Sensed
    sampler: Sampler
    transition: Matrix  # of the command filter
    wanted: Vector  # q_d, its rate, and r
    spare: Vector
    omega: float
    slope: float
    damping: Matrix
    # The lumped parameters are known + θᵀ·directions.
    known: Vector
    directions: Matrix
    energy: Vector  # sᵀM(q)s is this times the three inertias


@jitable
def _sliding(law: _Law) -> tuple[float, float]:
    """s = d(q − q_d)/dt + λ(q − q_d)."""
    x, wanted = law.sensed.now, law.wanted
    return x[2] - wanted[2] + law.slope * (x[0] - wanted[0]), x[3] - wanted[3] + law.slope * (x[1] - wanted[1])


@jitable
def _split(law: _Law, terms: Five, row: Array) -> float:
    """Write into `row` what multiplies θ in a joint's torque, and return the rest."""
    for i in range(len(law.directions)):
        row[i] = inner(law.directions[i], terms)
    return inner(law.known, terms)


def _control(context: int, theta: int, r: int, u: int) -> int:
    law = opened(_Law, context)
    estimate = vector_at(theta, len(law.sampler.theta))
    remember(law.sampler, estimate)
    x, wanted, s = law.sensed.now, law.wanted, _sliding(law)
    assign(wanted[4:], vector_at(r, 2))
    for j in range(2):
        desired = law.omega * (law.omega * (wanted[4 + j] - wanted[j]) - 2 * wanted[2 + j])
        law.spare[j] = desired - law.slope * (x[2 + j] - wanted[2 + j])
    terms = regressor(x, (x[2] - s[0], x[3] - s[1]), (law.spare[0], law.spare[1]))
    for j in range(2):
        row = law.sampler.tracking[j] if len(law.sampler.tracking) else law.spare
        known = _split(law, terms[j], row)
        vector_at(u, 2)[j] = known + inner(estimate, row) - inner(law.damping[j], s)
    return 0


def _sample(context: int, u: int, measurement: int, phi: int, y: int) -> int:
    law = opened(_Law, context)
    seen, tracking, prediction, n = law.sensed, law.sampler.tracking, law.sampler.prediction, len(law.directions)
    sense(seen, vector_at(measurement, 4))
    advance(law.transition, law.wanted, law.spare)
    if len(tracking):
        tracking[0, n], tracking[1, n] = s1, s2 = _sliding(law)
        law.energy[0], law.energy[1] = s1 * s1, s2 * (2 * s1 + s2)
        law.energy[2] = 2 * math.cos(seen.now[1]) * s1 * (s1 + s2)
    if len(prediction):
        terms = regressor(seen.mean, (seen.mean[2], seen.mean[3]), (seen.rate[2], seen.rate[3]))
        for j in range(2):
            prediction[j, n] = vector_at(u, 2)[j] - _split(law, terms[j], prediction[j])
    return emit(law.sampler, phi, y)


class Manipulator(StateFeedback):
    """τ = M̂(q)·q̈_r + Ĉ(q, q̇)·q̇_r + ĝ(q) − K_D·s, where s = q̇ − q̇_r and q̇_r = q̇_d − λ(q − q_d).

    The wanted path q_d is the reference behind a critically damped filter, which also gives its derivatives. The
    torque is linear in θ. The *tracking* sample has that regressor and the error signal s. The *prediction* sample is
    the arm's equation, filtered, and a *composite* sample has both.

    Arguments:
        dt: the period.
        arm: the parameters that the law assumes, where they differ from those of the plant "two-link-arm".
        learn: "payload", so that θ is its mass; or "all", for three inertias and two gravity torques.
        omega: the natural frequency of the command filter.
        slope, damping: λ, and K_D as a number, a diagonal or a matrix.
        error, weight: as for `ModelReference`.
        bandwidth: that of the prediction's filter, by default 5ω.
    """

    _kernels = _control, _sample

    def __init__(
        self,
        dt: float,
        *,
        arm: Mapping[str, float] | None = None,
        learn: str = "payload",
        omega: float = 5.0,
        slope: float = 5.0,
        damping: ArrayLike = 3.0,
        error: str = "tracking",
        weight: float | None = None,
        bandwidth: float | None = None,
    ) -> None:
        self._dt, self._omega = checks.number("dt", dt, above=0), checks.number("omega", omega, above=0)
        self._slope, self._damping = checks.number("slope", slope, above=0), weight_matrix("damping", damping, 2)
        self._sampling = Sampling(error, weight, self._dt, 5 * self._omega if bandwidth is None else bandwidth)
        self._sampling.refuse_unused(bandwidth)
        assumed: Arm = preset_values("two-link-arm", "arm", arm or {})
        if checks.choice("learn", learn, ("payload", "all")) == "all":
            self._known, self._directions, self.parameter_names = np.zeros(5), np.eye(5), _LUMPED
            self.theta0 = np.array(lumped(assumed))
        else:
            self._known, loaded = (np.array(lumped(assumed._replace(payload=mass))) for mass in (0.0, 1.0))
            self._directions, self.parameter_names = (loaded - self._known)[None], ["payload"]
            self.theta0 = np.array([assumed.payload])
        joint = np.array([[0, 1, 0], [-(omega**2), -2 * omega, omega**2]])
        A, B = np.hsplit(np.kron(joint, np.eye(2)), [4])
        self._command = Linear(A, B, np.eye(4), np.zeros((4, 2)), 0).sampled(self._dt)
        self._sizes, self.needs_excitation = (
            Sizes(len(self.theta0), 2, 2, 4, 2 * self._sampling.count),
            error == "prediction",
        )
        self._tracking_columns = 2 * self._sampling.tracks
        self.reset(np.zeros(4))

    def _state(self, measurement: Array) -> _Law:
        return _Law(
            sensed(self._features, measurement, self._dt),
            self._sampling.sampler(len(self.theta0), 2),
            dense(self._command.A, self._command.B),
            np.r_[measurement, 0, 0],
            np.zeros(5),
            self._omega,
            self._slope,
            dense(self._damping),
            self._known,
            self._directions,
            np.zeros(3),
        )

    def _energy(self, state: _Law) -> Array:
        return state.energy

    def _wanted(self, plant: Plant, C: Array | None) -> Linear:
        return read_by(self._command.A, self._command.B, C, self._dt)

    def _fit(self, plant: Plant, conditions: Conditions) -> Ideal | None:
        x, u, rates = plant.probe(0, conditions.params)
        if not np.isfinite(rates).all():
            return None
        # Y is linear in the acceleration, so three values of it at each point serve every row of parameters.
        rest, *units = (np.array([regressor(at, at[2:], a) for at in x]) for a in ((0, 0), (1, 0), (0, 1)))
        Y = rest + np.einsum("rpa,apji->rpji", rates[:, :, 2:], np.array(units) - rest)
        Y, torques = Y.reshape(len(Y), -1, 5), (u / conditions.effectiveness[:, None]).reshape(-1, u.size, 1)
        found, is_unique = least_squares(Y, torques)
        theta = (found[:, :, 0] - self._known) @ np.linalg.pinv(self._directions)
        misfit = Y @ (self._known + theta @ self._directions)[:, :, None] - torques
        is_exact = is_unique and bool(np.abs(misfit).max() <= 1e-7 * np.abs(torques).max())
        return Ideal(theta, is_exact, found[:, :3, 0] if self._sampling.tracks else None)
