"""Model-reference adaptive control."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.controllers.base import Features, StateFeedback, vector
from adaptsim.samples.block import block_diagonal
from adaptsim.systems import as_state_space


class ModelReference(StateFeedback):
    """u = K_r·r + K_x·x + K_f·f(x), to make an unknown plant follow dx/dt = A_m·x + B_m·r.

    θ lists (K_r, K_x, K_f), one input's row after another. The ideal gains give u = K_r·ρ + K_x·x + K_f·f(x) for
    any input, where ρ = B_m⁺(dx/dt − A_m·x) is the reference that would have moved the model as the plant moved.
    That equation, filtered, is the sample: y is u, and φ is (ρ, x, f).

    Arguments:
        model: the stable reference model, in the plant's state coordinates.
        dt: the period.
        gain: a first guess of K_r. Its sign must be right.
        features: f, a function of the state.
        bandwidth: that of the filter, by default five times the model's fastest pole.
        floor: the least share of `gain` that is used for K_r. At K_r = 0 the loop would fall silent and stay so.
    """

    def __init__(
        self,
        model: Any,
        dt: float,
        gain: ArrayLike = 1.0,
        features: Features | None = None,
        *,
        bandwidth: float | None = None,
        floor: float = 0.05,
    ) -> None:
        model = as_state_space("model", model)
        poles, (states, self._inputs) = np.linalg.eigvals(model.A), model.B.shape
        if poles.real.max() >= 0 or np.linalg.matrix_rank(model.B) < self._inputs:
            raise ValueError(f"model must be stable, with independent columns in B; its poles are {poles}")
        super().__init__(states, dt, features, 5 * np.abs(poles).max() if bandwidth is None else bandwidth)
        self._A, self._inverse_B = model.A, np.linalg.pinv(model.B)
        guess, identity = checks.array("gain", gain, real=True), np.eye(self._inputs)
        self._gain = guess * identity if guess.size == 1 else guess.copy()
        if self._gain.shape != identity.shape or np.linalg.matrix_rank(self._gain) < self._inputs:
            raise ValueError(f"gain must be a nonzero number or an invertible {identity.shape} matrix, got {guess}")
        self._inverse_gain, self._floor = np.linalg.inv(self._gain), checks.number("floor", floor, at_least=0)
        self.theta0 = np.hstack([self._gain, np.zeros((self._inputs, states + len(self._f)))]).reshape(-1)

    def control(self, theta: ArrayLike, reference: ArrayLike) -> Array:
        m = self._inputs
        gains, r = vector("theta", theta, len(self.theta0)).reshape(m, -1), vector("reference", reference, m)
        u = gains @ np.concatenate([r, self._x, self._f])
        share = self._inverse_gain @ gains[:, :m]
        least = share[0, 0] if m == 1 or not np.isfinite(share).all() else np.linalg.eigvalsh(share + share.T)[0] / 2
        return u + (self._floor - least) * (self._gain @ r) if least < self._floor else u

    def sample(self, applied: ArrayLike, measurement: ArrayLike) -> tuple[Array, Array]:
        rate, x, f, u = self._filter(vector("applied", applied, self._inputs), measurement)
        phi = np.concatenate([self._inverse_B @ (rate - self._A @ x), x, f])
        if self._inputs == 1:
            return phi, np.array(u[0])
        return block_diagonal([phi[None]] * self._inputs)[0], u.copy()
