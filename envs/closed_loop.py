"""Environments in which the estimate sets a controller."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.controllers import Controller
from adaptsim.controllers.base import Features, evaluate, vector
from adaptsim.systems import Linear

from .base import Info, Observation, SampleEnv
from .signals import Reader, Schedule, as_signal, channels

Start = str | ArrayLike | None
_BLOWN_UP = 1e9


class ClosedLoop(SampleEnv):
    """A step applies the controller for one period, with the action as its estimate. The first sample is zero.

    Arguments:
        reference: the command signal, or a list with one for each input.
        theta0: the starting estimate, or "ideal" for θ* as it is before any fault.
        limits: the actuator's, as one size or as (lower, upper). Samples use the input after the limits.
        noise: the standard deviation of white noise on each measurement.
        effectiveness: a factor on the input's effect, which a schedule turns into a fault.

    Observation: `phi` and `y`, from the controller.
    Info: at the period's end, the plant's true `output` and the wanted one, `reference`; and the applied `input`.
    A plant that blows up ends the episode, with `status` "diverged".
    """

    theta_star: Array

    def __init__(
        self,
        *,
        reference: Schedule | Sequence[Schedule] | None = None,
        theta0: Start = None,
        limits: float | Sequence[ArrayLike] | None = None,
        noise: float = 0.0,
        effectiveness: Schedule = 1.0,
    ) -> None:
        self._reference, self._theta0 = reference, theta0
        if limits is not None and not isinstance(limits, list | tuple | np.ndarray):
            size = checks.number("limits", limits, above=0)
            limits = -size, size
        self._limits = None if limits is None else checks.interval("limits", limits)
        self._noise = checks.number("noise", noise, at_least=0)
        self._effectiveness = as_signal("effectiveness", effectiveness)

    def _starting_estimate(self, default: Array, ideal: Array) -> Array:
        if isinstance(self._theta0, str):
            checks.choice("theta0", self._theta0, ["ideal"])
            return ideal
        return default if self._theta0 is None else vector("theta0", checks.array("theta0", self._theta0), len(ideal))

    def _close(self, controller: Controller, theta0: Array, inputs: int, reference: Any) -> None:
        """End `__init__` with this. `reference` is the default one."""
        if self._limits is not None and any(side.shape not in ((), (inputs,)) for side in self._limits):
            raise ValueError(f"limits must give one lower and one upper value, or one for each of {inputs} inputs")
        self.controller, self._start, self._inputs = controller, theta0, inputs
        references = channels("reference", reference if self._reference is None else self._reference, inputs)
        self._signals = {**references, "effectiveness": self._effectiveness}
        self._declare_spaces()

    @abstractmethod
    def _rest(self) -> Array:
        """Put the plant and the reference model at their start, and return what can be measured."""

    @abstractmethod
    def _advance(self, u: Array, r: Array, effectiveness: float) -> Array:
        """Move both on by a period, and return what can be measured."""

    @abstractmethod
    def _outputs(self) -> tuple[Array, Array]:
        """The plant's output and the wanted one."""

    @abstractmethod
    def _ideal(self, effectiveness: float) -> Array:
        """θ*."""

    def _begin(self, rng: np.random.Generator) -> Array:
        self._settings, self._noise_rng = Reader(self._signals, rng, self.dt), rng.spawn(1)[0]
        self._k, self._is_blown_up = -1, False
        return self._start

    def _measured(self, true: Array) -> Array:
        return true + self._noise_rng.normal(0, self._noise, true.shape) if self._noise else true

    def _next(self, theta: Array) -> tuple[Observation, Info]:
        setting = (self._settings.peek if self._k < 0 else self._settings.take)(1)[0]
        effectiveness = checks.number("effectiveness", float(setting[-1]), above=0)
        u, shape = np.zeros(self._inputs), () if self._inputs == 1 else (self._inputs,)
        phi, y = np.zeros((len(theta), *shape)), np.zeros(shape)
        if self._k < 0:
            self.controller.reset(self._measured(self._rest()))
        elif not self._is_blown_up:
            with np.errstate(over="ignore", invalid="ignore"):
                u = self.controller.control(theta, setting[:-1])
                if self._limits is not None:
                    u = np.minimum(np.maximum(u, self._limits[0]), self._limits[1])
                true = self._advance(u, setting[:-1], effectiveness)
                self._is_blown_up = not np.abs(true).max() < _BLOWN_UP
                if not self._is_blown_up:
                    phi, y = self.controller.sample(u, self._measured(true))
        self.theta_star = self._ideal(effectiveness)
        self._k += 1
        if self._is_blown_up:
            return {"phi": phi, "y": y}, {"status": "diverged"}
        output, reference = self._outputs()
        return {"phi": phi, "y": y}, {"output": output, "reference": reference, "input": u}


class StateLoop(ClosedLoop):
    """The plant dx/dt = Ax + B(effectiveness·u + Wᵀf(x)), with its whole state measured, beside a reference model."""

    def _build(
        self, plant: Linear, model: Linear, features: Features | None, weights: Array, x0: ArrayLike | None
    ) -> None:
        self._plant, self._features, self._weights = plant, features, weights
        self._sampled_plant, self._model = plant.sampled(self.dt), model.sampled(self.dt)
        self._x0 = np.zeros(len(plant.A)) if x0 is None else vector("x0", checks.array("x0", x0), len(plant.A))
        fastest = max(np.abs(np.linalg.eigvals(system.A)).max() for system in (plant, model))
        self._substeps = math.ceil(5 * self.dt * fastest)

    def _rest(self) -> Array:
        self._x = self._x_model = self._x0
        return self._x

    def _advance(self, u: Array, r: Array, effectiveness: float) -> Array:
        self._x_model = self._model.A @ self._x_model + self._model.B @ r
        if self._features is None:
            self._x = self._sampled_plant.A @ self._x + self._sampled_plant.B @ (effectiveness * u)
            return self._x

        def rates(x: Array) -> Array:
            return self._plant.A @ x + self._plant.B @ (effectiveness * u + evaluate(self._features, x) @ self._weights)

        h = self.dt / self._substeps
        for _ in range(self._substeps):  # the classical Runge-Kutta method
            k1 = rates(self._x)
            k2 = rates(self._x + h / 2 * k1)
            k3 = rates(self._x + h / 2 * k2)
            self._x = self._x + h / 6 * (k1 + 2 * (k2 + k3) + rates(self._x + h * k3))
        return self._x

    def _outputs(self) -> tuple[Array, Array]:
        return self._plant.C @ self._x, self._plant.C @ self._x_model
