"""The base classes of the built-in estimators: they hold a rule's state and hand it to the compiled loops."""

import functools
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.estimators import loops
from adaptsim.estimators.base import Agent, Estimator, Record, Trace, check_shape, is_structured
from adaptsim.estimators.measuring import Measured, Weights
from adaptsim.estimators.region import box_rows, spread
from adaptsim.estimators.tiles import is_worth_tiling, tiled
from adaptsim.jit import aligned
from adaptsim.samples import Basis, Block, Regressor, Sample, as_parameters

_FLOAT = np.dtype(float)


@Estimator.register
class CompiledEstimator(Agent):
    """An estimator whose update is a compiled rule (see `loops`) over `_vectors` and `_scalars`."""

    _rule: ClassVar[Any]
    # Whether, on a diagonal regressor, each coordinate's course is independent of the others'.
    _is_separable: ClassVar[bool] = False
    epsilon = 1.0

    def __new__(cls, *_: Any, **arguments: Any) -> Self:
        # Python's own message would name a base class, and suggest nothing.
        if cls.__module__.startswith("adaptsim."):
            try:
                checks.keywords(cls.__name__, cls, arguments)
            except ValueError as error:
                raise TypeError(str(error)) from None
        return super().__new__(cls)

    @abstractmethod
    def _initial_state(self, theta0: Array, basis: Basis) -> tuple[Sequence[ArrayLike], Sequence[float]]:
        """The rule's vectors, θ first, and its scalars. A number stands for a vector filled with it."""

    def _rule_for(self, kind: str) -> Any:
        return type(self)._rule

    @property
    def is_constrained(self) -> bool:
        """Whether a projection or a dead zone is on."""
        return False

    def _admit(self, basis: Basis, outputs: int) -> None:
        """Refuse a problem that this estimator cannot take."""

    def _constraints(self, basis: Basis, dtype: np.dtype[Any]) -> tuple[float, float, list[Array]]:
        """The dead zone, and the radius and rows of the region."""
        return 0.0, 0.0, []

    @property
    def lyapunov_weights(self) -> Weights | None:
        """The weights of ‖θ − θ*‖², ‖ϑ − θ*‖² and ‖θ − ϑ‖² in this method's Lyapunov function, if it has one."""
        return None

    def lyapunov(self, theta_star: ArrayLike) -> float:
        """The Lyapunov function V at the current state, for the truth `theta_star`."""
        weights, theta = self.lyapunov_weights, self.theta
        if weights is None:
            raise TypeError(f"{type(self).__name__} has no Lyapunov function")
        vartheta, truth = getattr(self, "vartheta", theta), np.asarray(theta_star)
        gaps = theta - truth, vartheta - truth, theta - vartheta
        return float(sum(weight * np.vdot(gap, gap).real for weight, gap in zip(weights, gaps, strict=True)))

    @property
    def theta(self) -> Array:
        return self._point(0)

    def update(self, phi: ArrayLike | Regressor, y: ArrayLike) -> Any:
        # The usual sample goes straight to compiled code, which checks its layout, length and finiteness.
        if self._quick is not None and type(phi) is np.ndarray and isinstance(y, float):
            try:
                error = self._quick(phi, y, self._vectors, self._scalars)
            except TypeError:
                pass
            else:
                if error == error:
                    return error
        return self._absorb(Sample(phi, y))

    def act(self, obs: Mapping[str, Any]) -> Array:
        if self._quick is not None and type(obs) is dict and "phi" in obs:
            y = obs.get("y")
            if type(y) is np.ndarray and y.dtype is _FLOAT and y.ndim == 0:
                self.update(obs["phi"], float(y))
                return self.theta
        return super().act(obs)

    def run(self, Phi: Record, Y: ArrayLike, *, history: bool = False) -> Trace:
        if is_structured(Phi):
            return super().run(Phi, Y, history=history)
        block = _dense_block(Phi, Y)
        before = {**vars(self), "_vectors": self._vectors.copy(), "_scalars": self._scalars.copy()}
        done, errors, thetas, _ = self._loop(block, history=history)
        if done < block.steps:
            self.__dict__ = before
            checks.array("Phi", Phi)
            checks.array("Y", Y)
            raise ValueError(f"sample {done} of Phi and Y is too large to square: rescale the record")
        return Trace(errors[:, 0] if block.kind == "vector" else errors, thetas if history else None)

    def consume(
        self, block: Block, *, ceiling: float, history: bool = False, lyapunov: bool = False, oracle: bool = False
    ) -> Measured:
        """Learn from an environment's block, measuring as the runner does. Stops once ‖θ − θ*‖ passes `ceiling`."""
        weights = self.lyapunov_weights if lyapunov else None
        done, _, thetas, measures = self._loop(block, history=history, ceiling=ceiling, weights=weights, oracle=oracle)
        loss, error, values = measures[:, :done]
        return Measured(loss, error, values if weights else None, thetas[:done])

    def _restart(self, start: Array | None, shape: tuple[int, ...]) -> None:
        if start is not None:
            self._admit(Basis(start.shape), 1)
        self._start, self._shape = start, shape if start is None else start.shape
        self._basis: Basis | None = None
        self._vectors, self._scalars = np.empty((0, 0)), np.empty(0)
        self._quick: Any = None

    def _point(self, row: int) -> Array:
        if self._basis is not None:
            return self._basis.decode(self._vectors[row])
        return np.zeros(self._shape) if self._start is None else self._start.copy()

    def _prepare(self, basis: Basis, outputs: int, dtype: np.dtype[Any]) -> None:
        """Make the state fit a sample. Whatever can fail comes before the first change."""
        if self._basis is not None or self._start is not None:
            check_shape(basis.shape, self._shape)
        self._admit(basis, outputs)
        if self._basis is None:
            start = basis.encode(np.zeros(basis.shape) if self._start is None else self._start)
            vectors, scalars = self._initial_state(start, basis)
            dtype = np.result_type(dtype, *map(np.asarray, vectors))
            dead_zone, radius, region = self._constraints(basis, dtype)
            self._vectors = aligned(
                (len(vectors) + len(region), len(start)), np.result_type(start, *map(np.asarray, (*vectors, *region)))
            )
            for row, values in zip(self._vectors, (*vectors, *region), strict=True):
                row[:] = values
            self._scalars = np.array([self.epsilon, dead_zone, radius, len(region), *scalars], dtype=float)
            self._basis, self._shape = basis, basis.shape
        elif basis != self._basis:
            raise ValueError("phi mixes convolutions with other regressors: reset the estimator between them")
        if dtype.kind == "c" and self._vectors.dtype.kind != "c":
            self._constraints(basis, dtype)
            self._vectors, self._quick = self._vectors.astype(complex), None

    def _absorb(self, sample: Sample) -> Any:
        block = sample.block()
        if not np.vdot(block.phi, block.phi).real + np.vdot(block.y, block.y).real < np.inf:
            raise ValueError("phi and y are too large to square: rescale the signals")
        if block.kind == "vector":
            self._prepare(block.basis, 1, np.result_type(block.phi, block.y))
            if self._vectors.dtype == _FLOAT:
                self._quick = loops.vector_step(self._rule_for("vector"))
                return self._quick(block.phi[0], float(sample.y), self._vectors, self._scalars)
        return sample.regressor.decode_output(self._loop(block)[1][0])

    def _loop(
        self,
        block: Block,
        *,
        history: bool = False,
        ceiling: float | None = None,
        weights: Weights | None = None,
        oracle: bool = False,
    ) -> tuple[int, Array, Array, Array]:
        n, m, steps = block.basis.size, block.y.shape[1], block.steps
        self._prepare(block.basis, m, np.result_type(block.phi, block.y))
        dtype, feedback = self._vectors.dtype, block.feedback
        if feedback and dtype.kind == "c":
            raise ValueError("this environment takes a real estimate, but theta is complex: give a real theta0")
        recorded = (
            np.empty((steps if ceiling is None else 0, m), dtype),
            np.empty((steps if history else 0, n), dtype),
            np.empty((0 if ceiling is None else 3, steps)),
        )
        measuring, plain = ceiling is not None, not (history or self.is_constrained or feedback or oracle)
        loop = loops.block_loop(self._rule_for(block.kind), block.kind, dtype.name, measuring, plain)
        if measuring and plain and self._is_separable and is_worth_tiling(block):
            loop = functools.partial(tiled, loop)
        done = loop(
            block.phi.astype(dtype, copy=False),
            block.y.astype(dtype, copy=False),
            block.norms,
            steps,
            self._vectors,
            self._scalars,
            aligned((0 if block.kind == "diagonal" else n + m,), dtype),
            *recorded,
            np.zeros((1, n), dtype) if block.truth is None else block.truth.astype(dtype, copy=False),
            weights or (0.0, 0.0, 0.0),
            ceiling or 0.0,
            (feedback.function, feedback.context) if feedback else (0, 0),
            oracle,
        )
        return done, *recorded

    def _pack(self) -> Array:
        self._prepare(Basis(self._shape), 1, _FLOAT)
        return np.concatenate([self._vectors.reshape(-1), self._scalars])

    def _unpack(self, state: Array) -> None:
        self._vectors.flat[:], self._scalars[:] = state[: self._vectors.size], state[self._vectors.size :]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_quick": None}

    def __setattr__(self, name: str, value: Any) -> None:
        # The rule reads its own copy of the gains, so a later change would silently do nothing.
        if name[0] != "_" and name in vars(self) and name in checks.parameters(type(self)):
            raise AttributeError(f"{name} is fixed: make a new {type(self).__name__} with theta0=this.theta")
        super().__setattr__(name, value)


class Options(TypedDict, total=False):
    theta0: ArrayLike | None
    bounds: Sequence[ArrayLike] | None
    radius: float | None
    center: ArrayLike | None
    dead_zone: float


class GradientEstimator(CompiledEstimator):
    """Adds the options of the gradient family and the tuners.

    `bounds=(lower, upper)` keeps θ in a box, and `radius` within a ball about `center` (default 0). A sample whose
    error is smaller than `dead_zone` changes nothing.
    """

    def __init__(
        self,
        *,
        theta0: ArrayLike | None = None,
        bounds: Sequence[ArrayLike] | None = None,
        radius: float | None = None,
        center: ArrayLike | None = None,
        dead_zone: float = 0.0,
    ) -> None:
        if bounds is not None and radius is not None:
            raise ValueError(f"bounds={bounds!r} and radius={radius!r} are both given: choose a box or a ball")
        if center is not None and radius is None:
            raise ValueError(f"center={center!r} describes a ball: give its radius too")
        self.bounds = None if bounds is None else checks.interval("bounds", bounds)
        self.radius = None if radius is None else checks.number("radius", radius, above=0)
        self.center = None if center is None else as_parameters("center", center)
        self.dead_zone = checks.number("dead_zone", dead_zone, at_least=0)
        super().__init__(theta0=theta0)

    @property
    def is_constrained(self) -> bool:
        return self.bounds is not None or self.radius is not None or self.dead_zone > 0

    def _constraints(self, basis: Basis, dtype: np.dtype[Any]) -> tuple[float, float, list[Array]]:
        if self.radius is not None:
            return (self.dead_zone, self.radius, [spread("center", 0.0 if self.center is None else self.center, basis)])
        return self.dead_zone, 0.0, [] if self.bounds is None else box_rows(self.bounds, basis, dtype)


def _dense_block(Phi: Any, Y: ArrayLike) -> Block:
    # The loop itself checks vectors for finiteness, which saves a pass over the record.
    phi, y = checks.array("Phi", Phi, finite=False), checks.array("Y", Y, finite=False)
    if phi.ndim == 1:
        phi = phi[:, None]
    if phi.ndim == 3:
        phi, y = checks.array("Phi", phi), checks.array("Y", y)
    width = phi.shape[2] if phi.ndim == 3 else 1
    if phi.ndim not in (2, 3) or 0 in phi.shape[1:] or y.shape[:1] != phi.shape[:1] or y.size != len(phi) * width:
        raise ValueError(
            f"Phi has shape {phi.shape} and Y has shape {y.shape}, but time is the first axis: "
            "pass Phi (steps, n) with Y (steps,), or Phi (steps, n, m) with Y (steps, m)"
        )
    return Block.dense(phi, y)
