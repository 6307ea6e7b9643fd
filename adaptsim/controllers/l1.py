"""L1 adaptive control, after Cao and Hovakimyan: fast estimation, kept apart from the input by a filter."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.algebra import assign, inner
from adaptsim.checks import Array
from adaptsim.controllers.base import Conditions, Ideal, Sizes, dense
from adaptsim.controllers.features import Features, as_features, numbered
from adaptsim.controllers.follower import Follower, LyapunovDesign, follow
from adaptsim.controllers.matching import Baseline, Matching
from adaptsim.controllers.sampling import Sampler, Sampling, Sensed, emit, remember, sense, sensed
from adaptsim.controllers.state_feedback import MatchingLaw
from adaptsim.native import Matrix, Vector, opened, vector_at
from adaptsim.plants.base import Plant


class _Law(NamedTuple):
    sensed: Sensed
    sampler: Sampler
    predictor: Follower
    baseline: Matrix
    gain: Matrix
    share: float  # of each new value, in the filter
    v: Vector  # the adaptive part of the input that was last applied
    drive: Vector  # v and the estimated uncertainty, as the predictor gets them


def _control(context: int, theta: int, r: int, u: int) -> int:
    law = opened(_Law, context)
    estimate = vector_at(theta, len(law.sampler.theta))
    remember(law.sampler, estimate)
    now, m = law.sensed.now, len(law.v)
    width = len(estimate) // m
    for j in range(m):
        row = estimate[j * width : (j + 1) * width]
        uncertainty = inner(now, row) + row[len(now)] + inner(row[len(now) + 1 :], law.v)
        excess = law.v[j] + uncertainty - inner(law.gain[j], vector_at(r, m))
        vector_at(u, m)[j] = law.v[j] - law.share * excess - inner(law.baseline[j], now)
    return 0


def _sample(context: int, u: int, measurement: int, phi: int, y: int) -> int:
    law = opened(_Law, context)
    seen, tracking, m = law.sensed, law.sampler.tracking, len(law.v)
    width = len(law.sampler.theta) // m
    for j in range(m):
        law.v[j] = vector_at(u, m)[j] + inner(law.baseline[j], seen.now)
    status = sense(seen, vector_at(measurement, len(seen.rate)))
    if status:
        return status
    for j in range(m):
        row = tracking[j, j * width : (j + 1) * width]
        assign(row, seen.mean)
        row[len(seen.mean)] = 1.0
        assign(row[len(seen.mean) + 1 :], law.v[: width - len(seen.mean) - 1])
        law.drive[j] = law.v[j] + inner(row, law.sampler.theta[j * width :])
    follow(law.predictor, law.drive, seen, tracking)
    for j in range(m):  # the error is that of the predictor, x̂ − x
        tracking[j, m * width] *= -1
    return emit(law.sampler, phi, y)


class L1(MatchingLaw):
    """For dx/dt = A_m·x + B(v + η), where u = v − Kx, and the uncertainty η is θᵀφ with φ = (x, f(x), 1).

        dx̂/dt = A_m·x̂ + B(v + η̂),    dv/dt = −k(v + η̂ − K_r·r)

    The sample has the regressor φ and the error signal BᵀP(x̂ − x). However fast the estimator is, the input holds only
    what the filter k/(s + k) passes. The estimator's `bounds` or `radius` are the law's projection. θ lists one
    input's row after another.

    Arguments:
        model, dt, gain, features, Q, model_feedback, nominal, baseline: as for `ModelReference`. B is B_m·`gain`⁻¹.
        bandwidth: k, by default five times the model's fastest pole. It must be well above the uncertain feedback.
        learn_effectiveness: add v to φ. Its weights are the change in the inputs' effect, and need a bound above −1.
    """

    _kernels = _control, _sample
    needs_excitation = False
    _learns_disturbance = True

    def __init__(
        self,
        model: Any = None,
        dt: float | None = None,
        gain: ArrayLike | None = None,
        features: Features | None = None,
        *,
        bandwidth: float | None = None,
        learn_effectiveness: bool = False,
        Q: ArrayLike | None = None,
        model_feedback: float = 0.0,
        nominal: Any = None,
        baseline: Baseline = None,
    ) -> None:
        self._dt = checks.number("dt", dt, above=0)
        self._matching = design = Matching(model, nominal, baseline, False, gain)
        k = 5 * np.abs(design.poles).max() if bandwidth is None else checks.number("bandwidth", bandwidth, above=0)
        self._share, self._lyapunov = -math.expm1(-k * self._dt), (Q, model_feedback)
        self._features, names = as_features(features, design.states)
        m, self._learns = design.inputs, checks.flag("learn_effectiveness", learn_effectiveness)
        terms = [*numbered("x", design.states), *names, "1", *numbered("u", m * self._learns)]
        self.parameter_names = [f"u{j + 1}: " * (m > 1) + f"weight of {term}" for j in range(m) for term in terms]
        self._sizes, self.theta0 = Sizes(m * len(terms), m, m, design.states, m), np.zeros(m * len(terms))
        self._tracking_columns = m
        self._build()

    def _build(self) -> None:
        design = self._matching
        self._predictor = LyapunovDesign(design.model.A, design.B, design.B, self._dt, *self._lyapunov)
        self.reset(np.zeros(design.states))

    def _state(self, measurement: Array) -> _Law:
        design, m, dt = self._matching, self._sizes.inputs, self._dt
        return _Law(
            sensed(self._features, measurement, dt),
            Sampling("tracking", None, dt, None).sampler(self._sizes.parameters, m),
            self._predictor.follower(measurement),
            dense(design.baseline),
            dense(design.gain),
            self._share,
            np.zeros(m),
            np.zeros(m),
        )

    def _energy(self, state: _Law) -> Array:
        return state.predictor.energy

    def _fit(self, plant: Plant, conditions: Conditions) -> Ideal | None:
        design, m = self._matching, self._sizes.inputs
        found = self._affine(plant, conditions)
        B = found.B * conditions.effectiveness[:, None]
        feedback, push = found.A - B @ design.baseline - design.model.A, found.B @ conditions.disturbance[:, :, None]
        theta, fits = design.gains(design.B[None], feedback, found.F, push, B)
        theta[:, :, -m:] -= np.eye(m)
        is_exact = found.is_exact and all(fits) and (self._learns or np.abs(theta[:, :, -m:]).max() < 1e-9)
        theta = theta if self._learns else theta[:, :, :-m]
        return Ideal(theta.reshape(len(theta), -1), is_exact, np.ones((1, 1)))
