"""The features f(x) in which a law expresses what it does not know of the plant."""

import itertools
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.imports import imported
from adaptsim.native import Context, Matrix, Vector, entry, opened, vector_at
from adaptsim.plants import presets
from adaptsim.routines import Routine, UserFunction, tabulate

MAX_FEATURES = 10_000

Features = Callable[[Array], ArrayLike] | str | Mapping[str, Any]


class Evaluated(Protocol):
    """Features of a state of known size."""

    @property
    def size(self) -> int: ...

    @property
    def is_compiled(self) -> bool: ...

    def routine(self) -> Routine: ...


class _Fixed(NamedTuple):
    size: int
    ready: Routine
    is_compiled: bool = True

    def routine(self) -> Routine:
        return self.ready


NO_FEATURES = _Fixed(0, Routine(None, None))


class Basis(ABC):
    """Features that come with adaptsim. Like a user's, they are a function of the state."""

    @abstractmethod
    def _for(self, states: int) -> _Fixed: ...

    def _names(self, states: int) -> list[str] | None:
        return None

    def __call__(self, x: ArrayLike) -> Array:
        state = checks.array("x", x, real=True, finite=False).reshape(1, -1)
        return values_at(self._for(state.size), state)[0]


class _Bumps(NamedTuple):
    centers: Matrix
    sharpness: Vector  # 1/(2·width²), for each state
    bias: int


def _bumps(data: int, t: float, x: int, u: int, params: int, out: int) -> int:
    centers, sharpness, bias = opened(_Bumps, data)
    state, f = vector_at(x, len(sharpness)), vector_at(out, bias + len(centers))
    f[0] = 1.0
    for j in range(len(centers)):
        distance = 0.0
        for i in range(len(state)):
            distance += sharpness[i] * (state[i] - centers[j, i]) ** 2
        f[bias + j] = math.exp(-distance)
    return 0


class RadialBasis(Basis):
    """1 if there is a `bias`, and then a Gaussian exp(−½‖(x − c)/width‖²) about each centre c.

    Arguments:
        low, high, count: a grid of centres, with `count` of them from `low` to `high` along each state. `low` and
            `high` have a number for each state, and `count` may.
        centers: or the centres themselves, one in each row.
        width: a number, or one for each state. The default is the grid's spacing, or the mean distance between
            neighbouring centres.

    >>> RadialBasis(low=[0], high=[1], count=2)([0.0]).round(3)
    array([1.   , 1.   , 0.607])
    """

    def __init__(
        self,
        *,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        count: int | list[int] = 5,
        centers: ArrayLike | None = None,
        width: ArrayLike | None = None,
        bias: bool = True,
    ) -> None:
        if (centers is None) == (low is None and high is None) or (low is None) != (high is None):
            raise ValueError("radial basis functions need either low and high, for a grid, or centers")
        self.centers, spacing = _listed(centers) if centers is not None else _grid(low, high, count)
        widths = spacing if width is None else checks.array("width", width, real=True)
        if widths.shape not in ((), self.centers.shape[1:]) or not np.all(widths > 0):
            raise ValueError(f"width must be a positive number, or one for each state, got {widths}")
        self.width, self.bias = widths * np.ones(self.centers.shape[1]), checks.flag("bias", bias)

    def _for(self, states: int) -> _Fixed:
        if self.centers.shape[1] != states:
            raise ValueError(f"the features' centres have {self.centers.shape[1]} entries, but the state has {states}")
        data = Context(_Bumps(self.centers, 0.5 / self.width**2, self.bias))
        return _Fixed(self.bias + len(self.centers), Routine(entry(_bumps), data))


def _grid(low: Any, high: Any, count: Any) -> tuple[Array, Array]:
    low, high = np.broadcast_arrays(*map(np.atleast_1d, checks.interval("(low, high)", (low, high))))
    counts = np.array(count if isinstance(count, list | tuple | np.ndarray) else [count] * len(low))
    if counts.shape != low.shape or counts.dtype.kind != "i" or counts.min() < 2 or not np.isfinite(high - low).all():
        raise ValueError(f"count must be at least 2, for each of the {len(low)} finite ranges, got {count}")
    _refuse_many(math.prod(counts.tolist()))
    return np.array(list(itertools.product(*map(np.linspace, low, high, counts)))), (high - low) / (counts - 1)


def _listed(centers: ArrayLike) -> tuple[Array, Array]:
    from scipy.spatial import KDTree

    points = checks.array("centers", centers, real=True).copy()
    points = points.reshape(-1, 1) if points.ndim < 2 else points
    if points.ndim != 2 or not points.size:
        raise ValueError(f"centers must have a row for each centre, got shape {points.shape}")
    _refuse_many(len(points))
    return points, np.array(KDTree(points).query(points, 2)[0][:, 1].mean() if len(points) > 1 else 1.0)


def _refuse_many(count: int) -> None:
    if count > MAX_FEATURES:
        raise ValueError(f"that makes {count:,} features, and the limit is {MAX_FEATURES:,}: take fewer")


class _Powers(NamedTuple):
    exponents: Matrix


def _powers(data: int, t: float, x: int, u: int, params: int, out: int) -> int:
    exponents = opened(_Powers, data).exponents
    state, f = vector_at(x, exponents.shape[1]), vector_at(out, len(exponents))
    for j in range(len(f)):
        f[j] = 1.0
        for i in range(len(state)):
            for _ in range(int(exponents[j, i])):
                f[j] *= state[i]
    return 0


class Polynomial(Basis):
    """Every product of from `lowest` to `degree` of the states, the constant being that of none.

    >>> Polynomial(2)([2.0, 3.0])
    array([1., 2., 3., 4., 6., 9.])
    """

    def __init__(self, degree: int = 3, lowest: int = 0) -> None:
        self.degree = checks.integer("degree", degree, at_most=100)
        self.lowest = checks.integer("lowest", lowest, at_most=self.degree)

    def _products(self, states: int) -> list[Counter[int]]:
        degrees = range(self.lowest, self.degree + 1)
        _refuse_many(sum(math.comb(states + degree - 1, degree) for degree in degrees))
        return [Counter(own) for d in degrees for own in itertools.combinations_with_replacement(range(states), d)]

    def _for(self, states: int) -> _Fixed:
        exponents = np.array([[product[i] for i in range(states)] for product in self._products(states)], float)
        return _Fixed(len(exponents), Routine(entry(_powers), Context(_Powers(exponents))))

    def _names(self, states: int) -> list[str]:
        names = numbered("x", states)
        return [
            " ".join(names[i] + f"^{power}" * (power > 1) for i, power in product.items()) or "1"
            for product in self._products(states)
        ]


def _roll(data: int, t: float, x: int, u: int, params: int, out: int) -> int:
    terms = presets.roll_terms(vector_at(x, 2))
    for j in range(6):
        vector_at(out, 6)[j] = terms[j]
    return 0


class RollTerms(Basis):
    """The terms of wing rock."""

    def _for(self, states: int) -> _Fixed:
        if states != 2:
            raise ValueError(
                f"the wing-rock features are of a roll angle and its rate, but the state has {states} entries"
            )
        return _Fixed(6, Routine(entry(_roll), None))

    def _names(self, states: int) -> list[str]:
        return ["1", "x", "ẋ", "|x|ẋ", "|ẋ|ẋ", "x³"]


BASES: dict[str, type[Basis]] = {"rbf": RadialBasis, "polynomial": Polynomial, "wing-rock": RollTerms}


def as_features(features: Features | None, states: int) -> tuple[Evaluated, list[str]]:
    """From a function or its import path, or a basis, its name or its table. Also gives the features' names."""
    given: Any = features
    if given is None:
        return NO_FEATURES, []
    if isinstance(given, str):
        given = imported("features", given) if ":" in given or "." in given else {"kind": given}
    if isinstance(given, Mapping):
        arguments = dict(given)
        kind = checks.choice("features kind", arguments.pop("kind", None), BASES)
        given = checks.construct(f"features: {kind}", BASES[kind], arguments)
    if not callable(given):
        raise TypeError(f"features must be a function of the state, got {features!r}")
    if isinstance(given, Basis):
        fixed = given._for(states)
        return fixed, given._names(states) or numbered("f", fixed.size)
    own = UserFunction("the features", given, np.zeros(states))
    return own, numbered("f", own.size)


def values_at(features: Evaluated, x: Array) -> Array:
    """The features at each row of `x`."""
    if not features.size:
        return np.empty((len(x), 0))
    return tabulate(features.routine(), features.size, np.zeros(len(x)), x, x, np.empty((1, 0)))[0]


def numbered(name: str, count: int) -> list[str]:
    return [f"{name}{i + 1}" if count > 1 else name for i in range(count)]
