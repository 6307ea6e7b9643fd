"""A self-tuning regulator around a sampled plant."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.controllers import PolePlacement
from adaptsim.plants.arx import arx_form
from adaptsim.plants.switching import Switching
from adaptsim.systems import System

from .closed_loop import ClosedLoop
from .signals import Square


class SelfTuningEnv(ClosedLoop):
    """`controllers.PolePlacement` around a plant with one input and one output. θ* is the plant's ARX model.

    Arguments, besides those of every closed loop:
        system, dt, delay, switch_to, switch_at, switch_over: as for Plant-v0.
        poles, max_gain: as for the controller.

    The wanted output is that of the ideal design. The default reference is a square wave. The default θ₀ is a
    cautious guess: the plant with poles a fifth nearer the origin, and twice the numerator.
    """

    controller: PolePlacement

    def __init__(
        self,
        system: System = "non-minimum-phase",
        dt: float | bool | None = None,
        poles: Sequence[complex | str] | None = None,
        *,
        delay: int = 0,
        max_gain: float = 1e3,
        switch_to: System = None,
        switch_at: float | None = None,
        switch_over: float = 0.0,
        **loop: Any,
    ) -> None:
        super().__init__(**loop)
        self._plant = Switching(system, dt, switch_to, switch_at, switch_over)
        self.dt, systems = self._plant.dt, self._plant.systems
        if systems[0].D.shape != (1, 1):
            raise ValueError(f"system has (outputs, inputs) = {systems[0].D.shape}: the regulator needs one of each")
        self._orders, self._truths = arx_form(systems, 0, self.dt, [checks.integer("delay", delay, at_most=100)])
        na, (nb,), (nk,) = self._orders.na, self._orders.nb, self._orders.nk
        if not nk:
            raise ValueError(
                "system's input acts on its output at once, or never: give a strictly proper one, or a delay"
            )
        controller = PolePlacement(na, nb, nk, poles, max_gain=max_gain)
        if any(controller.design(truth) is None for truth in self._truths):
            raise ValueError(
                f"placing these poles needs gains above max_gain={max_gain:g}: raise it, or take slower poles or a "
                "longer dt. A plant with no static gain cannot follow a constant reference at all"
            )
        self.parameter_names = self._orders.names()
        guess = self._truths[0] * np.r_[0.8 ** np.arange(1, na + 1), np.full(nb, 2.0)]
        self._close(controller, self._starting_estimate(guess, self._truths[0]), 1, Square(60 * self.dt))

    def closed_loop_poles(self) -> Array:
        """The poles of the present controller around the true plant."""
        return self.controller.closed_loop_poles(self.theta_star)

    def _rest(self) -> Array:
        # Past inputs, outputs, references and wanted outputs, newest first.
        self._past = np.zeros((4, max(self._orders.lag, len(self.controller.poles))))
        return np.zeros(1)

    def _ideal(self, effectiveness: float) -> Array:
        truth = self._plant.blend(self._truths, max(self._k, 0), 1)[0].copy()
        truth[self._orders.na :] *= effectiveness
        return truth

    def _advance(self, u: Array, r: Array, effectiveness: float) -> Array:
        a, (b,) = self._orders.split(self._ideal(effectiveness))
        inputs, outputs, references, wanted = self._past
        lags, poles = (slice(self._orders.nk[0] - 1, self._orders.nk[0] - 1 + len(b)), self.controller.characteristic)
        _push(inputs, u[0])
        _push(references, r[0])
        _push(outputs, b @ inputs[lags] - a @ outputs[: len(a)])
        _push(wanted, poles.sum() / b.sum() * (b @ references[lags]) - poles[1:] @ wanted[: len(poles) - 1])
        return outputs[:1].copy()

    def _outputs(self) -> tuple[Array, Array]:
        return self._past[1, :1].copy(), self._past[3, :1].copy()


def _push(past: Array, value: Any) -> None:
    past[1:], past[0] = past[:-1], value
