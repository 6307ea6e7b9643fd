"""The roll dynamics of a slender wing at a high angle of attack."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.controllers import FeedbackLinearization
from adaptsim.controllers.base import vector
from adaptsim.systems import as_state_space

from .closed_loop import StateLoop
from .signals import Constant, Square

_TERMS = ["1", "x", "ẋ", "|x|ẋ", "|ẋ|ẋ", "x³"]


def roll_features(state: Array) -> Array:
    x, rate = state
    return np.array([1.0, x, rate, abs(x) * rate, abs(rate) * rate, x * x * x])


class WingRockEnv(StateLoop):
    """`controllers.FeedbackLinearization` around ẍ = u + Wᵀ[1, x, ẋ, |x|ẋ, |ẋ|ẋ, x³]. θ* is W.

    With an `effectiveness` other than 1, θ* has a seventh entry: the effectiveness minus 1.

    Arguments, besides those of every closed loop:
        weights: W.
        dt: the period.
        omega, damping: those of the wanted response.
        x0: the initial roll angle and rate.
        bandwidth: that of the controller's filter.

    The default reference is a square wave, and θ₀ is zero.
    """

    def __init__(
        self,
        weights: ArrayLike = (0.8, 0.2314, 0.6918, -0.6245, 0.0095, 0.0214),
        dt: float = 0.01,
        *,
        omega: float = 2.0,
        damping: float = 0.7,
        x0: ArrayLike | None = None,
        bandwidth: float | None = None,
        **loop: Any,
    ) -> None:
        super().__init__(**loop)
        self.dt, W = (
            checks.number("dt", dt, above=0),
            vector("weights", checks.array("weights", weights), len(_TERMS)),
        )
        self._has_fault = not (isinstance(self._effectiveness, Constant) and np.all(self._effectiveness.value == 1))
        controller = FeedbackLinearization(
            roll_features, self.dt, omega, damping, bandwidth=bandwidth, learn_effectiveness=self._has_fault
        )
        plant = as_state_space("system", {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]})
        self._build(plant, as_state_space("model", controller.model), roll_features, W[:, None], x0)
        self.parameter_names = [f"weight of {term}" for term in _TERMS + ["u"] * self._has_fault]
        self._close(controller, self._starting_estimate(controller.theta0, self._ideal(1.0)), 1, Square(period=10.0))

    def _ideal(self, effectiveness: float) -> Array:
        return np.append(self._weights, [effectiveness - 1] * self._has_fault)
