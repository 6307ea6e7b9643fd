"""Model-reference adaptive control of a state-space plant."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.controllers import ModelReference
from adaptsim.controllers.base import Features, evaluate
from adaptsim.imports import imported
from adaptsim.systems import Linear, System, as_state_space

from .closed_loop import StateLoop
from .signals import Square


class ModelReferenceEnv(StateLoop):
    """`controllers.ModelReference` around dx/dt = Ax + B(u + Wᵀf(x)). θ* comes from the matching conditions.

    Arguments, besides those of every closed loop:
        system: the plant, by default dx/dt = −x + 0.5u. Its C picks the outputs to report.
        model: the reference model in the plant's coordinates, by default dx/dt = −2x + 2r.
        dt: the period.
        features, weights: the matched uncertainty f, a function of the state or its import path, and W.
        x0: the initial state of both.
        bandwidth: that of the controller's filter.

    The default reference is a square wave, and θ₀ is a quarter of the ideal K_r, with no feedback.
    """

    def __init__(
        self,
        system: System = None,
        model: System = None,
        dt: float = 0.02,
        *,
        features: Features | str | None = None,
        weights: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        bandwidth: float | None = None,
        **loop: Any,
    ) -> None:
        super().__init__(**loop)
        plant = as_state_space("system", {"A": -1.0, "B": 0.5} if system is None else system)
        model = as_state_space("model", {"A": -2.0, "B": 2.0} if model is None else model)
        self.dt, (n, m) = checks.number("dt", dt, above=0), plant.B.shape
        features = imported("features", features) if isinstance(features, str) else features
        count = len(evaluate(features, np.zeros(n)))
        W = np.zeros((0, m)) if weights is None else checks.array("weights", weights, real=True)
        if W.size != count * m or W.shape[1:] not in ((), (m,)):
            raise ValueError(f"weights must have shape ({count}, {m}), for the features and inputs, got {W.shape}")
        gains = np.hstack([_matching_gains(plant, model), -W.reshape(count, m).T])
        self._gains, default = gains.reshape(-1), np.where(np.arange(gains.shape[1]) < m, gains / 4, 0.0)
        theta0 = self._starting_estimate(default.reshape(-1), self._gains)
        guess = theta0.reshape(m, -1)[:, :m]
        guess = guess if np.linalg.matrix_rank(guess) == m else default[:, :m]
        controller = ModelReference(model, self.dt, guess, features, bandwidth=bandwidth)
        signals = [
            f"{name}{i + 1}" if size > 1 else name
            for name, size in zip("rxf", (m, n, count), strict=True)
            for i in range(size)
        ]
        self.parameter_names = [
            (f"u{j + 1}: " if m > 1 else "") + f"gain on {name}" for j in range(m) for name in signals
        ]
        self._build(plant, model, features, W.reshape(count, m), x0)
        self._close(controller, theta0, m, [Square(period=4.0 + 1.5 * j) for j in range(m)])

    def _ideal(self, effectiveness: float) -> Array:
        return self._gains / effectiveness


def _matching_gains(plant: Linear, model: Linear) -> Array:
    """[K_r, K_x], with B·K_r = B_m and A + B·K_x = A_m."""
    if model.B.shape != plant.B.shape:
        raise ValueError(
            f"model has (states, inputs) = {model.B.shape}, but system has {plant.B.shape}: "
            "give a reference model in the plant's own coordinates"
        )
    wanted, m = np.hstack([model.B, model.A - plant.A]), plant.B.shape[1]
    gains, _, rank, _ = np.linalg.lstsq(plant.B, wanted)
    if rank < m:
        raise ValueError("system's inputs are not independent, so no one set of gains matches the model")
    misfit = np.abs(plant.B @ gains - wanted) > 1e-8 * np.abs(wanted).max()
    if misfit.any():
        condition = "B·K_r = B_m" if misfit[:, :m].any() else "A + B·K_x = A_m"
        raise ValueError(
            f"system cannot match model: no gains give {condition}, since the input cannot act in every direction. "
            "Build the model as (A + B·K_x, B·K_r), for example with control.place"
        )
    return gains
