"""Adaptive feedback linearisation of a second-order plant."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.algebra import assign, inner
from adaptsim.checks import Array
from adaptsim.controllers.base import Conditions, Ideal, Sizes
from adaptsim.controllers.features import Features, as_features, values_at
from adaptsim.controllers.follower import Follower, LyapunovDesign, follow, idle_follower
from adaptsim.controllers.sampling import Sampler, Sampling, Sensed, emit, remember, sense, sensed
from adaptsim.controllers.state_feedback import StateFeedback, read_by
from adaptsim.native import Vector, opened, vector_at
from adaptsim.plants.base import Plant, explain
from adaptsim.systems import Linear

_LEAST_EFFECTIVENESS = 0.1


class _Law(NamedTuple):
    sensed: Sensed
    sampler: Sampler
    follower: Follower
    r: Vector
    stiffness: float  # ω²
    friction: float  # 2ζω


def _control(context: int, theta: int, r: int, u: int) -> int:
    law = opened(_Law, context)
    weights = vector_at(theta, len(law.sampler.theta))
    remember(law.sampler, weights)
    now = law.sensed.now
    law.r[0] = vector_at(r, 1)[0]
    total = law.stiffness * (law.r[0] - now[0]) - law.friction * now[1] - inner(now[2:], weights)
    if len(weights) > len(now) - 2:
        total /= max(1 + weights[len(weights) - 1], _LEAST_EFFECTIVENESS)
    vector_at(u, 1)[0] = total
    return 0


def _sample(context: int, u: int, measurement: int, phi: int, y: int) -> int:
    law = opened(_Law, context)
    seen, tracking, prediction, applied = law.sensed, law.sampler.tracking, law.sampler.prediction, vector_at(u, 1)[0]
    count = len(seen.now) - 2
    # The entry after the features is that of u, unless the row's last entry takes its place.
    if len(tracking):
        assign(tracking[0], seen.now[2:])
        tracking[0, count] = applied
    status = sense(seen, vector_at(measurement, 2))
    if status:
        return status
    if len(tracking):
        follow(law.follower, law.r, seen, tracking)
    if len(prediction):
        assign(prediction[0], seen.mean[2:])
        prediction[0, count] = applied
        prediction[0, len(law.sampler.theta)] = seen.rate[1] - applied
    return emit(law.sampler, phi, y)


class FeedbackLinearization(StateFeedback):
    """For ẍ = u + θᵀf(x, ẋ): cancel the estimated term, and impose ẍ = ω²(r − x) − 2ζω·ẋ.

    The *prediction* sample is the plant's equation, filtered: y is ẍ − u, and φ is f. The *tracking* one has the
    regressor f and the error signal bᵀP(x_m − x), where b = (0, 1). A *composite* sample has both.

    Arguments:
        features: f, a function of the state (x, ẋ), or a basis.
        dt: the period.
        omega, damping: ω and ζ.
        bandwidth: that of the prediction's filter, by default 5ω.
        learn_effectiveness: add u as a last feature, whose weight is the change in the input's effect.
        error, weight, Q, model_feedback: as for `ModelReference`.
    """

    _kernels = _control, _sample

    def __init__(
        self,
        features: Features,
        dt: float,
        omega: float = 2.0,
        damping: float = 0.7,
        *,
        bandwidth: float | None = None,
        learn_effectiveness: bool = False,
        error: str = "prediction",
        weight: float | None = None,
        Q: ArrayLike | None = None,
        model_feedback: float = 0.0,
    ) -> None:
        omega, damping = checks.number("omega", omega, above=0), checks.number("damping", damping, above=0)
        self._dt = checks.number("dt", dt, above=0)
        self._sampling = sampling = Sampling(error, weight, self._dt, 5 * omega if bandwidth is None else bandwidth)
        sampling.refuse_unused(bandwidth, Q, model_feedback)
        A, B = np.array([[0, 1], [-(omega**2), -2 * damping * omega]]), np.array([0, omega**2])
        self.model, direction = {"A": A, "B": B}, np.array([[0.0], [-1.0]])
        self._tracker = LyapunovDesign(A, B[:, None], direction, dt, Q, model_feedback) if sampling.tracks else None
        self._features, names = as_features(features, 2)
        self._learns = checks.flag("learn_effectiveness", learn_effectiveness)
        self.parameter_names = [f"weight of {term}" for term in names + ["u"] * self._learns]
        if not self.parameter_names:
            raise ValueError(
                "features is empty, which leaves nothing to learn: give a function of the state, or a basis"
            )
        self.theta0, self.needs_excitation = np.zeros(len(self.parameter_names)), not sampling.tracks
        self._sizes, self._tracking_columns = Sizes(len(self.theta0), 1, 1, 2, sampling.count), int(sampling.tracks)
        self.reset(np.zeros(2))

    def _state(self, measurement: Array) -> _Law:
        return _Law(
            sensed(self._features, measurement, self._dt),
            self._sampling.sampler(len(self.theta0), 1),
            self._tracker.follower(measurement) if self._tracker else idle_follower(),
            np.zeros(1),
            *-self.model["A"][1],
        )

    def _energy(self, state: _Law) -> Array:
        return state.follower.energy

    def _wanted(self, plant: Plant, C: Array | None) -> Linear:
        return read_by(self.model["A"], self.model["B"][:, None], C, 0)

    def _fit(self, plant: Plant, conditions: Conditions) -> Ideal | None:
        x, u, rates = plant.probe(self._features.size + 1, conditions.params)
        found, is_exact = explain(np.hstack([values_at(self._features, x), u]), rates[:, :, 1:])
        change = found[:, :, -1] * conditions.effectiveness - 1
        theta = np.hstack([np.broadcast_to(found[:, 0, :-1], (len(change), self._features.size)), change])
        is_exact &= np.allclose(rates[:, :, 0], x[:, 1], 1e-9, 0) and (self._learns or np.abs(change).max() < 1e-9)
        return Ideal(theta[:, : len(self.theta0)], bool(is_exact), np.ones((1, 1)) if self._tracker else None)
