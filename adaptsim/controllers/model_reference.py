"""Model-reference adaptive control by state feedback."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.algebra import assign, eigenvalue_range, inner
from adaptsim.checks import Array
from adaptsim.controllers.base import Conditions, Ideal, Sizes, dense, doubt_gain
from adaptsim.controllers.features import Features, as_features, numbered
from adaptsim.controllers.follower import Follower, LyapunovDesign, follow, idle_follower
from adaptsim.controllers.matching import Baseline, Matching, scalar_weights
from adaptsim.controllers.sampling import Sampler, Sampling, Sensed, emit, remember, sense, sensed
from adaptsim.controllers.state_feedback import MatchingLaw
from adaptsim.jit import jitable
from adaptsim.native import Matrix, Vector, opened, vector_at
from adaptsim.plants.base import Plant


class _Floor(NamedTuple):
    least: float
    gain: Matrix  # no rows where there is no floor
    inverse_gain: Matrix
    work: Matrix


class _Law(NamedTuple):
    sensed: Sensed
    sampler: Sampler
    follower: Follower
    floor: _Floor
    r: Vector
    x: Vector  # the measurement, and then the integrals
    baseline: Matrix
    integrated: Matrix
    # ρ = from_rate·dx/dt − from_state·x − from_reference·r
    from_rate: Matrix
    from_state: Matrix
    from_reference: Matrix


@jitable
def _shortfall(floor: _Floor, theta: Array) -> float:
    """How much of the first guess must be added to K_r, so that it is no less than the floor in any direction."""
    m = len(floor.gain)
    for i in range(m):
        for j in range(m):
            floor.work[i, j] = 0.0
            for c in range(m):
                row = theta[c * (len(theta) // m) :]
                floor.work[i, j] += (floor.inverse_gain[i, c] * row[j] + floor.inverse_gain[j, c] * row[i]) / 2
    return max(0.0, floor.least - eigenvalue_range(floor.work)[0])


def _control(context: int, theta: int, r: int, u: int) -> int:
    law = opened(_Law, context)
    gains = vector_at(theta, len(law.sampler.theta))
    remember(law.sampler, gains)
    now, m = law.sensed.now, len(law.baseline)
    width, direct = len(gains) // m, law.r[: 0 if len(law.integrated) else m]
    assign(law.r, vector_at(r, len(law.r)))
    shortfall = _shortfall(law.floor, gains) if len(law.floor.gain) else 0.0
    for j in range(m):
        row, first = gains[j * width :], width - len(now)
        total = inner(direct, row) + inner(now, row[first:]) - inner(law.baseline[j], now)
        vector_at(u, m)[j] = total + shortfall * inner(direct, law.floor.gain[j]) if shortfall else total
        if len(law.sampler.tracking):
            assign(law.sampler.tracking[j, j * width :], direct)
            assign(law.sampler.tracking[j, j * width + first :], now)
    return 0


def _sample(context: int, u: int, measurement: int, phi: int, y: int) -> int:
    law = opened(_Law, context)
    seen, prediction, n, m = law.sensed, law.sampler.prediction, law.integrated.shape[1], len(law.baseline)
    assign(law.x, vector_at(measurement, n))
    for i in range(len(law.integrated)):
        law.x[n + i] += seen.dt * (
            (inner(law.integrated[i], law.x) + inner(law.integrated[i], seen.now)) / 2 - law.r[i]
        )
    status = sense(seen, law.x)
    if status:
        return status
    if len(law.sampler.tracking):
        follow(law.follower, law.r, seen, law.sampler.tracking)
    for i in range(len(prediction)):
        width = m + len(seen.mean)
        rho = (
            inner(law.from_rate[i], seen.rate)
            - inner(law.from_state[i], seen.mean)
            - inner(law.from_reference[i], law.r)
        )
        for j in range(m):
            prediction[j, j * width + i] = rho
        assign(prediction[i, i * width + m :], seen.mean)
        prediction[i, m * width] = vector_at(u, m)[i] + inner(law.baseline[i], seen.mean)
    return emit(law.sampler, phi, y)


class ModelReference(MatchingLaw):
    """u = K_r·r + (K_x − K)·x + K_f·f(x), to make an unknown plant follow dx/dt = A_m·x + B_m·r.

    θ lists (K_r, K_x, K_f), one input's row after another, and K is a fixed baseline gain.

    By *prediction* error: the ideal gains give u + Kx = K_r·ρ + K_x·x + K_f·f(x) for any input, where
    ρ = B_m⁺(dx/dt − A_m·x) is the reference that would have moved the model as the plant moved. That equation,
    filtered, is the sample. By *tracking* error: φ is (r, x, f), and the error signal is BᵀP(x − x_m), where
    B = B_m·`gain`⁻¹ and A_mᵀP + PA_m = −Q. A *composite* sample has both.

    With integral action x ends with the integrals of the nominal outputs less r, and r acts through those alone. K_r
    then stands for the inverse of the inputs' effectiveness, which only a prediction needs: a tracking θ lacks it.

    Arguments:
        model: the stable reference model, in the plant's state coordinates. By default, `nominal` under the baseline.
        dt: the period.
        gain: a first guess of K_r, by default 1 or the nominal one. Its sign must be right.
        features: f, a function of the state, or a basis.
        error: "prediction", "tracking" or "composite".
        bandwidth: that of the prediction's filter, by default five times the model's fastest pole.
        floor: by prediction, the least share of `gain` that is used for K_r. At 0 the loop would fall silent for good.
        weight: that of the prediction in a composite gradient, by default 1.
        Q: a number, a diagonal or a matrix. The default is the multiple of I that makes ‖PB‖ = 1.
        model_feedback: ℓ, which adds ℓ(x − x_m) to dx_m/dt. Such a closed-loop reference model calms fast adaptation.
        nominal: the state-space plant that the baseline is designed for.
        baseline: K; or a table of the weights `Q` and `R`, for the linear-quadratic regulator of `nominal`.
        integral: whether to add integral action.
    """

    _kernels = _control, _sample

    def __init__(
        self,
        model: Any = None,
        dt: float | None = None,
        gain: ArrayLike | None = None,
        features: Features | None = None,
        *,
        error: str = "prediction",
        bandwidth: float | None = None,
        floor: float = 0.05,
        weight: float | None = None,
        Q: ArrayLike | None = None,
        model_feedback: float = 0.0,
        nominal: Any = None,
        baseline: Baseline = None,
        integral: bool = False,
    ) -> None:
        self._dt = checks.number("dt", dt, above=0)
        self._matching = design = Matching(model, nominal, baseline, integral, gain)
        self._sampling = sampling = Sampling(
            error, weight, self._dt, 5 * np.abs(design.poles).max() if bandwidth is None else bandwidth
        )
        sampling.refuse_unused(bandwidth, Q, model_feedback)
        self._floor, self._lyapunov = checks.number("floor", floor, at_least=0), (Q, model_feedback)
        self._features, names = as_features(features, design.states)
        m, self._leading = design.inputs, design.inputs * (sampling.predicts or not design.integrals)
        signals = [
            *numbered("ρ" if design.integrals else "r", self._leading),
            *numbered("x", design.states),
            *numbered("integral", design.integrals),
            *names,
        ]
        self.parameter_names = [f"u{j + 1}: " * (m > 1) + f"gain on {name}" for j in range(m) for name in signals]
        self.baseline = design.baseline.copy()
        self.needs_excitation, self._tracking_columns = not sampling.tracks, m * sampling.tracks
        self._sizes = Sizes(m * len(signals), design.references, m, design.states, m * sampling.count)
        self._build()

    def _build(self) -> None:
        design, (Q, feedback), dt = self._matching, self._lyapunov, self._dt
        model, tracks = design.model, self._sampling.tracks
        self._tracker = LyapunovDesign(model.A, model.B, design.B, dt, Q, feedback) if tracks else None
        inverse = np.linalg.pinv(design.target)
        self._rho = dense(inverse), dense(inverse @ model.A), dense((inverse @ model.B)[:, : design.integrals])
        gains = np.zeros((design.inputs, self._sizes.parameters // design.inputs))
        gains[:, : self._leading] = design.gain[:, : self._leading]
        self.theta0 = gains.reshape(-1)
        self.reset(np.zeros(design.states))

    def _state(self, measurement: Array) -> _Law:
        design, m = self._matching, self._sizes.inputs
        x, rows = (
            np.r_[measurement, np.zeros(design.integrals)],
            m * (not self._sampling.tracks and not design.integrals),
        )
        return _Law(
            sensed(self._features, measurement, self._dt, design.integrals),
            self._sampling.sampler(self._sizes.parameters, m),
            self._tracker.follower(x) if self._tracker else idle_follower(),
            _Floor(self._floor, dense(design.gain[:rows]), dense(design.inverse_gain), np.zeros((m, m))),
            np.zeros(design.references),
            x,
            dense(design.baseline),
            dense(design.integrated),
            *self._rho,
        )

    def _energy(self, state: _Law) -> Array:
        return state.follower.energy

    def _doubt(self, theta_star: Array) -> None:
        m, has_floor = self._sizes.inputs, not (self._sampling.tracks or self._matching.integrals)
        if self._leading:
            gains = theta_star.reshape(len(theta_star), m, -1)[:, :, :m]
            doubt_gain(self._matching.inverse_gain @ gains, self._floor * has_floor)

    def _fit(self, plant: Plant, conditions: Conditions) -> Ideal | None:
        design, m = self._matching, self._sizes.inputs
        found = self._affine(plant, conditions)
        A, B = design.augmented(found.A, found.B)
        F = np.pad(found.F, ((0, 0), (0, design.integrals), (0, 0)))
        gains, fits = design.gains(B, design.target[None], design.model.A - A, -F)
        gains = gains / conditions.effectiveness[:, :, None]
        gains[:, :, m : m + A.shape[1]] += design.baseline
        weights = scalar_weights(gains[:, :, :m] @ design.inverse_gain) if self._sampling.tracks else None
        # With integral action r enters the model as it enters the integrators, and nowhere else.
        is_driven_alike = not design.integrals or np.array_equal(
            design.model.B, -np.eye(A.shape[1])[:, design.states :]
        )
        is_exact = found.is_exact and all(fits) and is_driven_alike
        return Ideal(gains[:, :, m - self._leading :].reshape(len(gains), -1), is_exact, weights)
