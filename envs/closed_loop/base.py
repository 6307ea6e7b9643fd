"""A plant and a controller, joined through an actuator and a sensor."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array, Each
from adaptsim.controllers import Controller
from adaptsim.controllers.base import Conditions, Sizes, vector
from adaptsim.native import Context, checked
from adaptsim.plants.base import Plant

from ..base import Info, Transition
from ..protocol import ENVELOPE, Traits
from ..reactive import ReactiveEnv, Rows
from ..signals import Schedule, Signal, channels
from .course import Drivers, Feed, Truth, usual_size
from .step import Actuator, Clock, Course, Rig, Stretch, step

Start = str | ArrayLike | None
MAX_DELAY = 10_000_000  # periods


class ClosedLoop(ReactiveEnv):
    """A step applies the controller for one period, with the action as its estimate. The first sample is zero.

    The controller's input goes through the `limits`, the `rate_limit` and the `delay`, is multiplied by the
    `effectiveness`, and gains the `disturbance`. Signals are held over each period.

    Arguments:
        reference: the command signal, or a list with one for each that the controller takes.
        theta0: the starting estimate, or "ideal" for θ* as it is before any fault.
        limits: the actuator's, as one size or as (lower, upper). Samples use the input after these limits.
        rate_limit, delay: the actuator's, in units of time. The controller is not told of them.
        effectiveness: a factor on the input's effect, which a schedule turns into a fault; or one for each input.
        disturbance, output_disturbance: signals added to the plant's inputs, and to what the controller measures.
        noise: the standard deviation of white noise on each measurement.
        envelope: the largest output of a loop that has not diverged. The default is 1000 times the size of the
            reference and the start.
        reward: minus the "loss" on the next sample, or minus ½‖output − reference‖² for "tracking".

    Observation: `phi` and `y`, from the controller.
    Info: at the period's end, the plant's true `output` and the wanted one, `reference`; the actuator's `input`, and
    whether that is `at_limit`; and the `storage`, if the loop has a Lyapunov function. A plant that leaves its
    envelope ends the episode, with `status` "diverged".
    """

    _kernel = step

    def __init__(
        self,
        *,
        reference: Schedule | Sequence[Schedule] | None = None,
        theta0: Start = None,
        limits: float | Sequence[ArrayLike] | None = None,
        noise: float = 0.0,
        effectiveness: Schedule | Each = 1.0,
        rate_limit: float | Each | None = None,
        delay: float = 0.0,
        disturbance: Schedule | Sequence[Schedule] = 0.0,
        output_disturbance: Schedule | Sequence[Schedule] = 0.0,
        envelope: float | None = None,
        reward: str = "loss",
    ) -> None:
        self._reference, self._theta0, self._effectiveness = reference, theta0, effectiveness
        self._disturbances = disturbance, output_disturbance
        if limits is not None and not isinstance(limits, list | tuple | np.ndarray):
            size = checks.number("limits", limits, above=0)
            limits = -size, size
        self._limits = checks.interval("limits", (-np.inf, np.inf) if limits is None else limits)
        self._rates = checks.array("rate_limit", np.inf if rate_limit is None else rate_limit, real=True, finite=False)
        self._noise, self._delay = checks.number("noise", noise, at_least=0), checks.number("delay", delay, at_least=0)
        is_given = envelope is not None
        self._envelope = (
            checks.number("envelope", 1e100 if envelope == math.inf else envelope, above=0) if is_given else None
        )
        self._rewards_tracking = checks.choice("reward", reward, ("loss", "tracking")) == "tracking"

    def _close(
        self,
        plant: Plant,
        controller: Controller,
        *,
        reference: Any,
        x0: ArrayLike | None = None,
        params: Mapping[str, Signal] | None = None,
        theta0: Array | None = None,
    ) -> None:
        """End `__init__` with this. `reference` and `theta0` are the default ones, and `params` the scheduled ones."""
        self._plant, self.controller, m = plant, controller, plant.inputs
        self._x0 = np.zeros(plant.states) if x0 is None else vector("x0", checks.array("x0", x0), plant.states)
        controller._starts_at_rest = not self._x0.any()
        self._measures_state, references = controller._connect(plant, self.dt)
        measurements = plant.states if self._measures_state else plant.outputs
        self._check_actuator(plant)
        is_each = isinstance(self._effectiveness, list | tuple | np.ndarray)
        self._drivers = drivers = Drivers(
            channels("reference", reference(references) if self._reference is None else self._reference, references),
            channels("effectiveness", self._effectiveness, m if is_each else 1),
            channels("disturbance", self._disturbances[0], m),
            params or {},
            channels("output_disturbance", self._disturbances[1], measurements),
        )
        self._signals, self.parameter_names = drivers.named(), controller.parameter_names
        reference_size = usual_size(drivers.reference, self.dt)
        plant.look_near(self._x0, reference_size)

        first = self._open(np.random.default_rng(0))
        self._bound = self._envelope or ENVELOPE * self._usual_output(reference_size)
        controller._vet(plant, first)
        size = np.size(controller.theta0)
        self._sizes = sizes = Sizes(size, references, m, measurements, 0)
        self._sizes = sizes._replace(columns=controller._columns(sizes, self._true_start))
        if (wanted := self._first_wanted()).size != plant.outputs:
            raise ValueError(
                f"the controller wants {wanted.size} output(s), but the plant has {plant.outputs}: they must match"
            )
        self._truth = Truth(controller, plant, drivers, first)
        if (theta_star := self._truth.rows(first)[0]) is not None:
            controller._doubt(theta_star)
        self._estimate = self._starting_estimate(controller.theta0 if theta0 is None else theta0, first)
        self._declare_spaces()

    def _usual_output(self, reference: float) -> float:
        """The size of the reference and the start. About a reference of zero, what pushes the plant sets the size."""
        plant, drivers = self._plant, self._drivers
        push, offset = usual_size(drivers.disturbance, self.dt), usual_size(drivers.output_disturbance, self.dt)
        reading = 1.0 if plant.C is None else np.abs(plant.C).max(initial=0)
        start = max(np.abs(self._output).max(), reading * np.abs(self._x0).max(initial=0))
        has_scale = reference or (start and plant.linear and not push)
        return max(reference, start, offset, self._noise, 0.0 if has_scale else max(push, 1.0))

    def _check_actuator(self, plant: Plant) -> None:
        m = plant.inputs
        if any(side.shape not in ((), (m,)) for side in self._limits):
            raise ValueError(f"limits must give one lower and one upper value, or one for each of {m} inputs")
        if self._rates.shape not in ((), (m,)) or not np.all(self._rates > 0):
            raise ValueError(f"rate_limit must be a positive number, or one for each of {m} inputs, got {self._rates}")
        periods = (self._delay + plant.delay) / self.dt
        if periods > MAX_DELAY:
            raise ValueError(f"the delay is {periods:.3g} periods, and the limit is {MAX_DELAY:,}: lengthen dt")
        self._whole = math.floor(periods + 1e-9)
        self._fraction = periods - self._whole if periods - self._whole > 1e-9 else 0.0
        if plant.is_direct:
            warnings.warn(
                "the plant's input acts on its output at once, but a loop measures before it acts: that direct term "
                "is one period late here",
                stacklevel=2,
            )

    def _starting_estimate(self, default: Array, first: Conditions) -> Array:
        if not isinstance(self._theta0, str):
            given = default if self._theta0 is None else self._theta0
            return vector("theta0", checks.array("theta0", given), self._sizes.parameters)
        checks.choice("theta0", self._theta0, ["ideal"])
        ideal = self.controller._ideal(self._plant, self._healthy(first))
        if not (ideal and ideal.is_exact):
            raise ValueError("theta0 is 'ideal', but no θ makes this controller fit this plant exactly: give numbers")
        return ideal.theta[0].copy()

    def _healthy(self, first: Conditions) -> Conditions:
        return first._replace(effectiveness=np.ones((1, 1)), disturbance=0 * first.disturbance)

    def traits(self) -> Traits:
        traits, law = super().traits(), self.controller
        return replace(
            traits,
            is_closed_loop=True,
            fault_times=self._drivers.fault_times(),
            adapts=law.adapts,
            tracking_columns=law._tracking_columns,
            needs_excitation=law.needs_excitation,
            calls_python=traits.calls_python or not (law._is_compiled and self._plant.is_compiled),
        )

    def _open(self, rng: np.random.Generator) -> Conditions:
        """Start the signals and the plant."""
        self._feed = Feed(self._drivers, self._plant, rng, self.dt, self._delay, self._noise)
        first = self._conditions(0)
        self._motion, self._output = self._plant.start(self._x0, first.params[0], self.dt, self._fraction)
        self._true_start = self._x0 if self._measures_state else self._output
        return first

    def _conditions(self, steps: int) -> Conditions:
        return self._feed.conditions(steps)

    def _first_wanted(self) -> Array:
        return self.controller._response(self._true_start).follow(np.zeros((1, self._sizes.references)), None)

    def _start(self, rng: np.random.Generator) -> tuple[Array, Rows]:
        first, law, (n, _, m, measurements, columns) = self._open(rng), self.controller, self._sizes
        law.reset(self._true_start + self._feed.offsets(1)[0])
        self._response = law._response(self._true_start)
        lower, upper, reach = (np.full(m, value, float) for value in (*self._limits, self._rates * self.dt))
        actuator = Actuator(
            lower, upper, reach, np.clip(0.0, lower, upper), np.zeros((self._whole + 2, m)), *map(np.zeros, (m, m))
        )
        clock = Clock(np.zeros(1), np.zeros(1), np.array([self._bound], float), np.zeros(1))
        settings = self.dt, 0.0 if self._envelope else ENVELOPE, self._measures_state
        work = np.zeros(m), np.zeros(measurements), np.zeros((columns, columns))
        self._rig = Context(Rig(law._parts(self._sizes), self._motion, actuator, clock, *settings, *work))
        truth = self._truth.rows(first)[0]
        rows = Rows(
            np.zeros((1, n, columns)), np.zeros((1, columns)), np.zeros(1), np.empty((0, n)) if truth is None else truth
        )
        return self._estimate, rows

    def _first_info(self) -> Info:
        return {"output": self._output.copy(), "reference": self._output.copy(), "input": np.zeros(self._sizes.inputs)}

    def _stretch(self, rows: Rows) -> Stretch:
        steps, sizes = len(rows.y) - 1, self._sizes
        reference, conditions = self._feed.reference(steps), self._conditions(steps)
        (params, effectiveness, disturbance), (truth, weights) = conditions[:3], self._truth.rows(conditions)
        if truth is not None:
            rows.truth[1:] = truth
        wanted = self._response.follow(reference, truth)
        course = Course(reference, wanted, effectiveness, disturbance, params, self._feed.offsets(steps), weights)
        recorded = np.empty(wanted.shape), np.empty((steps, sizes.inputs)), np.empty(steps), np.empty(steps)
        return Stretch(self._rig, course, rows, *recorded)

    def _signals_of(self, stretch: Stretch, rows: int | slice) -> Mapping[str, Any]:
        signals = {
            "output": stretch.output[rows],
            "reference": stretch.course.wanted[rows],
            "input": stretch.input[rows],
            "at_limit": stretch.at_limit[rows] > 0,
        }
        return signals | {"storage": stretch.storage[rows]} if self._truth.has_storage else signals

    def _review(self) -> None:
        self._plant.review(self._motion, checked(int(self._rig.fields.clock.status[0])))

    def step(self, action: Array) -> Transition:
        observation, reward, terminated, truncated, info = super().step(action)
        if self._rewards_tracking and not terminated:
            error = info["output"] - info["reference"]
            reward = -0.5 * float(error @ error)
        return observation, reward, terminated, truncated, info
