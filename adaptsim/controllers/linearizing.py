"""Adaptive feedback linearisation of a second-order plant."""

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.controllers.base import Features, StateFeedback, vector

_LEAST_EFFECTIVENESS = 0.1


class FeedbackLinearization(StateFeedback):
    """For ẍ = u + θᵀf(x, ẋ): cancel the estimated term, and impose ẍ = ω²(r − x) − 2ζω·ẋ.

    The sample is the plant's equation, filtered: y is ẍ − u, and φ is f.

    Arguments:
        features: f, a function of the state (x, ẋ).
        dt: the period.
        omega, damping: ω and ζ.
        bandwidth: that of the filter, by default 5ω.
        learn_effectiveness: add u as a last feature, whose weight is the change in the input's effect.
    """

    def __init__(
        self,
        features: Features,
        dt: float,
        omega: float = 2.0,
        damping: float = 0.7,
        *,
        bandwidth: float | None = None,
        learn_effectiveness: bool = False,
    ) -> None:
        omega, damping = checks.number("omega", omega, above=0), checks.number("damping", damping, above=0)
        super().__init__(2, dt, features, 5 * omega if bandwidth is None else bandwidth)
        self.model = {"A": np.array([[0, 1], [-(omega**2), -2 * damping * omega]]), "B": np.array([0, omega**2])}
        self._learns_effectiveness = checks.flag("learn_effectiveness", learn_effectiveness)
        self.theta0 = np.zeros(len(self._f) + self._learns_effectiveness)

    def control(self, theta: ArrayLike, reference: ArrayLike) -> Array:
        weights = vector("theta", theta, len(self.theta0))
        wanted = self.model["A"][1] @ self._x + self.model["B"][1] * vector("reference", reference, 1)
        effectiveness = max(1 + weights[-1], _LEAST_EFFECTIVENESS) if self._learns_effectiveness else 1.0
        return (wanted - weights[: len(self._f)] @ self._f) / effectiveness

    def sample(self, applied: ArrayLike, measurement: ArrayLike) -> tuple[Array, Array]:
        rate, _, f, u = self._filter(vector("applied", applied, 1), measurement)
        return np.concatenate([f, u]) if self._learns_effectiveness else f.copy(), np.array(rate[1] - u[0])
