"""What every control law offers: to the user who calls it, and to the loop that runs it."""

import functools
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.controllers.response import Response
from adaptsim.native import Address, Context, Entry, Vector, call, checked, entry, vector_at
from adaptsim.plants.base import Plant
from adaptsim.samples import Sample


class Wiring(NamedTuple):
    """How a law meets a plant: whether it measures the state or the outputs, and how many references it takes."""

    measures_state: bool
    references: int


class Conditions(NamedTuple):
    """What θ* depends on, with a row for each step, or one for all; and the loop's `dt` and whole `delay`."""

    params: Array
    effectiveness: Array
    disturbance: Array
    dt: float
    delay: float


class Ideal(NamedTuple):
    """θ* in rows, which means nothing unless it `is_exact`.

    The law's `energy` times a row of `weights` is the loop's own part of its Lyapunov function, where it has one.
    """

    theta: Array
    is_exact: bool
    weights: Array | None = None


class Sizes(NamedTuple):
    parameters: int
    references: int
    inputs: int
    measurements: int
    columns: int


class Parts(NamedTuple):
    """A law as a kernel calls it: `control(context, theta, r, u)` and `sample(context, u, measurement, phi, y)`."""

    control: Address
    sample: Address
    context: Address
    energy: Vector


class Controller(ABC):
    """Call `reset` once. Then, in each period, apply `control` to the plant and give the outcome to `sample`.

    Subclass this for a law of your own: set `theta0`, and write those three methods. In a loop it measures the plant's
    outputs, or its state if `measures_state` is true, and takes `references` commands, by default one for each input.
    """

    theta0: Array
    measures_state = False
    references: int | None = None
    parameter_names: Sequence[str] | None = None
    # Whether θ changes the input at all, and whether the law needs θ* itself rather than any θ that tracks.
    adapts = True
    needs_excitation = True
    _learns_disturbance = False
    _tracking_columns = 0
    _starts_at_rest = False  # a loop says so where it is true, since noise hides it

    @abstractmethod
    def reset(self, measurement: ArrayLike) -> None:
        """Start from the plant's first measurement."""

    @abstractmethod
    def control(self, theta: ArrayLike, reference: ArrayLike) -> Array:
        """The input to hold over the next period, for the estimate `theta`."""

    @abstractmethod
    def sample(self, applied: ArrayLike, measurement: ArrayLike) -> tuple[Array, Array]:
        """(φ, y), from the input that was applied, after any limits, and the measurement at the period's end."""

    # What follows is for the loop, and is no part of the public interface.

    def _connect(self, plant: Plant, dt: float) -> Wiring:
        """Refuse a plant that this law cannot drive."""
        return Wiring(self.measures_state, self.references or plant.inputs)

    def _response(self, start: Array) -> Response:
        """The wanted output, given the first measurement without its noise. Here it is the reference itself."""
        return Response()

    def _ideal(self, plant: Plant, conditions: Conditions) -> Ideal | None:
        return None

    def _vet(self, plant: Plant, conditions: Conditions) -> None:  # noqa: B027
        """Refuse a plant on which even the ideal design would fail."""

    def _doubt(self, theta_star: Array) -> None:  # noqa: B027
        """Warn of a setting that keeps the law from the ideal gains, which are in rows."""

    def _columns(self, sizes: Sizes, start: Array) -> int:
        """The number of entries in y, which a trial period shows."""
        self.reset(start.copy())
        u = self.control(np.array(self.theta0, float), np.zeros(sizes.references))
        phi, y = self.sample(vector(f"{type(self).__name__}.control's result", u, sizes.inputs), start.copy())
        return Sample(np.zeros(np.shape(phi)), np.zeros(np.shape(y))).y.size

    def _parts(self, sizes: Sizes) -> Parts:
        return Parts(_control_entry(self, sizes), _sample_entry(self, sizes), None, np.empty(0))

    @property
    def _is_compiled(self) -> bool:
        return False


def _control_entry(law: Controller, sizes: Sizes) -> Entry:
    def control(context: int, theta: int, r: int, u: int) -> int:
        result = law.control(vector_at(theta, sizes.parameters).copy(), vector_at(r, sizes.references).copy())
        vector_at(u, sizes.inputs)[:] = vector(f"{type(law).__name__}.control's result", result, sizes.inputs)
        return 0

    return Entry(control).made_by(_control_entry, law, sizes)


def _sample_entry(law: Controller, sizes: Sizes) -> Entry:
    def sample(context: int, u: int, measurement: int, phi: int, y: int) -> int:
        pair = law.sample(vector_at(u, sizes.inputs).copy(), vector_at(measurement, sizes.measurements).copy())
        for name, value, target, size in zip(
            ("phi", "y"), pair, (phi, y), (sizes.parameters * sizes.columns, sizes.columns), strict=True
        ):
            vector_at(target, size)[:] = vector(f"{type(law).__name__}.sample's {name}", value, size)
        return 0

    return Entry(sample).made_by(_sample_entry, law, sizes)


class CompiledController(Controller):
    """A law whose two steps are kernels over a named state, which `control`, `sample` and the loop all call."""

    _kernels: ClassVar[tuple[Callable[..., int], Callable[..., int]]]
    _sizes: Sizes
    _dt: float  # 0 for a law that serves any period

    @abstractmethod
    def _state(self, measurement: Array) -> Any:
        """The named tuple that the kernels open, at the start."""

    def _energy(self, state: Any) -> Array:
        return np.empty(0)

    def reset(self, measurement: ArrayLike) -> None:
        self._context = Context(self._state(vector("measurement", measurement, self._sizes.measurements)))

    def control(self, theta: ArrayLike, reference: ArrayLike) -> Array:
        sizes, u = self._sizes, np.empty(self._sizes.inputs)
        arguments = vector("theta", theta, sizes.parameters), vector("reference", reference, sizes.references)
        checked(call(entry(self._kernels[0]), self._context, *arguments, u))
        return u

    def sample(self, applied: ArrayLike, measurement: ArrayLike) -> tuple[Array, Array]:
        sizes, shape = self._sizes, () if self._sizes.columns == 1 else (self._sizes.columns,)
        arguments = vector("applied", applied, sizes.inputs), vector("measurement", measurement, sizes.measurements)
        phi, y = np.empty((sizes.parameters, *shape)), np.empty(shape)
        checked(call(entry(self._kernels[1]), self._context, *arguments, phi, y))
        return phi, y

    def _connect(self, plant: Plant, dt: float) -> Wiring:
        name, sizes = type(self).__name__, self._sizes
        if self._dt and not math.isclose(self._dt, dt):
            raise ValueError(f"the controller was built for dt={self._dt:g}, but the loop has dt={dt:g}: use one dt")
        if plant.inputs != sizes.inputs:
            raise ValueError(f"this {name} drives {sizes.inputs} input(s), but the plant has {plant.inputs}")
        measures_state = self.measures_state and plant.is_physical and plant.states == sizes.measurements
        if not measures_state and plant.outputs != sizes.measurements:
            if not self.measures_state:
                raise ValueError(
                    f"this {name} measures {sizes.measurements} output(s), but the plant has {plant.outputs}"
                )
            has = f"{plant.states} state(s)" if plant.is_physical else "no states of its own"
            raise ValueError(
                f"this {name} feeds back {sizes.measurements} state(s), but the plant has {has} and {plant.outputs} "
                "output(s): give a state-space plant whose states or outputs are those of the controller's model, or "
                "use output-feedback or pole-placement"
            )
        return Wiring(measures_state, sizes.references)

    def _columns(self, sizes: Sizes, start: Array) -> int:
        return super()._columns(sizes, start) if _is_changed(type(self)) else self._sizes.columns

    def _parts(self, sizes: Sizes) -> Parts:
        if _is_changed(type(self)):
            return super()._parts(sizes)
        return Parts(
            entry(self._kernels[0]), entry(self._kernels[1]), self._context, self._energy(self._context.fields)
        )

    @property
    def _is_compiled(self) -> bool:
        return not _is_changed(type(self))


@functools.cache
def _is_changed(kind: type) -> bool:
    """Whether a user's subclass has a `control` or `sample` of its own."""
    return any(getattr(kind, name) is not getattr(CompiledController, name) for name in ("control", "sample"))


def vector(name: str, value: ArrayLike, size: int) -> Array:
    """A private, flat copy of `value`. It may be non-finite, as it is when a loop blows up."""
    result = checks.array(name, value, real=True, finite=False).flatten()
    if len(result) != size:
        raise ValueError(f"{name} must hold {size} number{'s' * (size != 1)}, got {len(result)}")
    return result


def doubt_gain(shares: Array, floor: float) -> None:
    """`shares` are the ideal gains on the reference over their first guess, as matrices."""
    least = np.linalg.eigvalsh(shares + shares.transpose(0, 2, 1)).min() / 2
    if least <= 0 or least < floor:
        cause = (
            "has the wrong sign" if least <= 0 else f"is over {1 / floor:g} times too large, so its floor holds θ off"
        )
        warnings.warn(
            f"the controller's `gain`, its guess of the gain on the reference, {cause}: the loop cannot follow its "
            "model. Set it near the model's input gain over the plant's",
            stacklevel=2,
        )


def dense(*blocks: Array) -> Array:
    """Matrices side by side, in the layout that kernels need."""
    return np.ascontiguousarray(np.hstack(blocks), float)
