"""What every estimator offers, and the base class for one written in plain Python."""

import copy
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.samples import Regressor, Sample, as_parameters, as_regressor

Record = ArrayLike | Regressor | Sequence[Regressor]


@dataclass(frozen=True)
class Trace:
    """What a run saw: the error before each update and, if asked for, the estimate after it."""

    error: Array
    theta: Array | None = None

    @property
    def diverged_at(self) -> int | None:
        """The first sample whose error was not finite, if any."""
        finite = np.isfinite(self.error).all(axis=tuple(range(1, self.error.ndim)))
        return None if finite.all() else int(np.argmin(finite))


class Agent(ABC):
    """The members that all estimators share, whether compiled or not."""

    def __init__(self, *, theta0: ArrayLike | None = None) -> None:
        self.theta0 = None if theta0 is None else as_parameters("theta0", theta0)
        self._restart(self.theta0, (0,))

    @property
    @abstractmethod
    def theta(self) -> Array:
        """The current estimate, as a fresh array. Empty until `theta0` or a sample gives its size."""

    @abstractmethod
    def _restart(self, start: Array | None, shape: tuple[int, ...]) -> None:
        """Forget everything. Without a `start`, θ is zeros of `shape` until a sample sets its size."""

    @abstractmethod
    def _absorb(self, sample: Sample) -> Any:
        """Update on a checked sample, and return the error before the update."""

    @abstractmethod
    def _pack(self) -> Array:
        """The state as one flat array."""

    @abstractmethod
    def _unpack(self, state: Array) -> None: ...

    @property
    def is_passive(self) -> bool:
        """Whether dV/dt ≤ −2(θ − θ*)ᵀ∇L. If so, V plus a tracking-error loop's eᵀPe is that loop's V."""
        return False

    def reset(self, theta0: ArrayLike | None = None) -> None:
        """Start again from `theta0`, or else from the constructor's `theta0`, or else from zeros."""
        self._restart(self.theta0 if theta0 is None else as_parameters("theta0", theta0), self.theta.shape)

    def update(self, phi: ArrayLike | Regressor, y: ArrayLike) -> Any:
        """Learn from one sample. Returns the error φᵀθ − y before the update."""
        return self._absorb(Sample(phi, y))

    def act(self, obs: Mapping[str, Any]) -> Array:
        """Learn from an environment's observation. Returns the new estimate, which is the action."""
        sample = Sample.from_observation(obs)
        self.update(sample.phi, sample.y)
        return self.theta

    def run(self, Phi: Record, Y: ArrayLike, *, history: bool = False) -> Trace:
        """Learn from a record whose first axis is time, going on from the current state.

        `Phi` is an array, a sequence of structured regressors, or one that holds for the whole record.
        """
        outputs = np.atleast_1d(checks.array("Y", Y))
        if isinstance(Phi, Regressor):
            regressors: Any = [Phi] * len(outputs)
        else:
            regressors = Phi if is_structured(Phi) else np.atleast_1d(checks.array("Phi", Phi))
        if len(regressors) != len(outputs):
            raise ValueError(f"Phi has {len(regressors)} samples and Y has {len(outputs)}: time is the first axis")
        samples = [Sample(phi, y) for phi, y in zip(regressors, outputs, strict=True)]
        before = copy.deepcopy(vars(self))
        errors, thetas = [], []
        try:
            for sample in samples:
                errors.append(self.update(sample.phi, sample.y))
                if history:
                    thetas.append(self.theta)
        except (TypeError, ValueError):
            self.__dict__ = before
            raise
        return Trace(np.array(errors), np.array(thetas) if history else None)

    def predict(self, phi: ArrayLike | Regressor) -> Any:
        """ŷ = φᵀθ for one regressor."""
        regressor, theta = as_regressor(phi), self.theta
        if not theta.size:
            theta = np.zeros(regressor.basis.shape)
        check_shape(regressor.basis.shape, theta.shape)
        return regressor.predict(theta)

    def to_control(self, n: int | None = None, *, dt: float | bool = True, name: str | None = None) -> Any:
        """A python-control system with inputs `phi[i]` and `y`, and outputs `theta[i]`.

        Its state is the change from this estimator's present state, so the default initial state of zero
        continues from here. `n` is the number of parameters, if neither `theta0` nor a sample has set it.
        """
        twin = self._real_twin(n)
        origin = twin._pack()

        def advance(t: float, state: Array, inputs: Array, params: Any) -> Array:
            twin._unpack(origin + state)
            twin.update(inputs[:-1], inputs[-1])
            return twin._pack() - origin

        return io_system(advance, twin.theta, len(origin), dt, name)

    def _real_twin(self, n: int | None) -> "Agent":
        twin = copy.deepcopy(self)
        if n is not None and twin.theta.size == 0:
            twin.reset(np.zeros(checks.integer("n", n, at_least=1)))
        theta = twin.theta
        if theta.ndim != 1 or not theta.size or theta.dtype.kind == "c" or n not in (None, theta.size):
            raise ValueError(
                f"to_control needs a real parameter vector of known size, but theta is {reprlib.repr(theta)} "
                f"and n is {n}: give theta0 to the estimator, or n to to_control"
            )
        return twin

    def __repr__(self) -> str:
        given = {name: getattr(self, name, None) for name in checks.parameters(type(self))}
        shown = [
            f"{name}={format(value, '.12g') if isinstance(value, float) else reprlib.repr(value)}"
            for name, value in given.items()
            if value is not None
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


class Estimator(Agent):
    """Subclass this, and write `advance`, for an estimator of your own.

    >>> class SignError(Estimator):
    ...     def advance(self, theta, sample):
    ...         return theta - 0.25 * np.sign(sample.gradient(theta))
    >>> SignError().act({"phi": [1.0, -2.0], "y": 3.0})
    array([ 0.25, -0.25])

    An estimator with more state than θ extends `reset` to clear it.
    """

    @abstractmethod
    def advance(self, theta: Array, sample: Sample) -> ArrayLike:
        """The estimate that follows `theta`, given one sample."""

    @property
    def theta(self) -> Array:
        return np.zeros(self._shape) if self._theta is None else self._theta.copy()

    def _restart(self, start: Array | None, shape: tuple[int, ...]) -> None:
        self._theta, self._shape = start, shape

    def _absorb(self, sample: Sample) -> Any:
        shape = sample.regressor.basis.shape
        theta = np.zeros(shape) if self._theta is None else self.theta
        check_shape(shape, theta.shape)
        error = sample.error(theta)
        advanced = checks.array(f"{type(self).__name__}.advance's result", self.advance(theta, sample), finite=False)
        if advanced.shape != shape:
            raise ValueError(f"{type(self).__name__}.advance returned shape {advanced.shape}; theta has {shape}")
        self._theta = advanced.copy()
        return error

    def _pack(self) -> Array:
        return self.theta

    def _unpack(self, state: Array) -> None:
        self._theta = state


def is_structured(record: Any) -> bool:
    return isinstance(record, Regressor) or (
        isinstance(record, list | tuple) and any(isinstance(item, Regressor) for item in record[:1])
    )


def check_shape(given: tuple[int, ...], held: tuple[int, ...]) -> None:
    if given != held:
        raise ValueError(
            f"phi is for a theta of shape {given}, but the estimate has shape {held}: "
            "pass a matching phi, or reset the estimator with a new theta0"
        )


def io_system(change: Any, theta: Array, states: int, dt: float | bool, name: str | None) -> Any:
    """A python-control system whose first states are the change of θ since `theta`."""
    import control

    n = len(theta)
    return control.nlsys(
        change,
        lambda t, state, inputs, params: theta + state[:n],
        inputs=[*(f"phi[{i}]" for i in range(n)), "y"],
        outputs=[f"theta[{i}]" for i in range(n)],
        states=states,
        dt=dt,
        name=name,
    )
