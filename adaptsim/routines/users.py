"""A user's function as a routine: compiled as it is, or in Python if numba refuses it."""

import reprlib
import types
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from adaptsim.checks import Array
from adaptsim.native import Entry, vector_at
from adaptsim.routines.routine import Routine, tabulate
from adaptsim.routines.translation import Signature, fingerprint, refusal, translate

_KEPT = 256
_TRANSLATED: dict[Any, Entry | None] = {}


class Parameters:
    """A function's `params`. Its numbers, and arrays of them, lie in one `vector`, each name at its place."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values = dict(values)
        arrays = {name: _numeric(value) for name, value in values.items() if isinstance(name, str)}
        arrays = {name: array for name, array in arrays.items() if array is not None}
        self.dtype = np.dtype([(name, float, np.shape(array)) for name, array in arrays.items()])
        self.vector = np.concatenate([np.empty(0), *map(np.ravel, arrays.values())])
        self.places = {name: self.dtype.fields[name][1] // 8 for name in arrays}  # type: ignore[index]

    def mapping(self, vector: Array) -> dict[str, Any]:
        """The values as the user gave them, but for the numbers that `vector` has changed."""
        changed = vector != self.vector
        return self.values | {name: float(vector[at]) for name, at in self.places.items() if changed[at]}


def _numeric(value: Any) -> Any:
    """Not a list or a bool, to which `+` and `is` would mean something else once compiled."""
    array = np.asarray(value) if isinstance(value, int | float | np.number | np.ndarray) else np.empty(0)
    return array if array.dtype.kind in "iuf" and array.size and np.isfinite(array).all() else None


class UserFunction:
    """`function(t, x, u, params)`, or `function(x)` if there is no `params`, which returns `size` numbers.

    `x` is a point at which it can be tried. Without a `size`, its value there sets one.
    """

    def __init__(
        self,
        role: str,
        function: Callable[..., Any],
        x: Array,
        size: int | None = None,
        *,
        inputs: int = 0,
        params: Parameters | None = None,
    ) -> None:
        self.name = f"{role} {getattr(function, '__name__', None) or reprlib.repr(function)}"
        self._function, self._x, self._inputs = function, x, inputs
        self._takes_params, self._params = params is not None, params or Parameters({})
        self._size = size
        self._size = self.size = len(self.value(0.0, x, np.zeros(inputs), self._params.vector))

    @property
    def is_compiled(self) -> bool:
        return isinstance(self.routine().function, _Current)

    def routine(self) -> Routine:
        """The function as it is now. Compiled code keeps the values that its globals have at this moment."""
        python = _python_entry(self)
        signature = Signature(len(self._x), self._inputs, self.size, self._params.dtype if self._takes_params else None)
        key = fingerprint(self._function), signature
        if key not in _TRANSLATED:
            if len(_TRANSLATED) >= _KEPT:
                _TRANSLATED.pop(next(iter(_TRANSLATED)), None)
            _TRANSLATED[key], reason = self._translated(signature, python)
            if reason:
                warnings.warn(f"{self.name} runs in Python, which is slower, because {reason}", stacklevel=2)
        compiled = _TRANSLATED[key]
        return Routine(_Current(self, compiled) if compiled else python, python)

    def _translated(self, signature: Signature, python: Entry) -> tuple[Entry | None, str]:
        if not (isinstance(self._function, types.FunctionType | np.ufunc) or hasattr(self._function, "py_func")):
            return None, "it is a method or an object, and numba compiles only plain functions"
        try:
            compiled = translate(self._function, signature)
        except Exception as error:  # numba has many ways to refuse
            return None, f"numba cannot compile it: {refusal(error)}"
        rng = np.random.default_rng(0)
        x = self._x + np.outer([0, 0.1, 0.1], 1 + np.abs(self._x)) * rng.random((3, len(self._x)))
        points = np.array([0, 37.3, 1e6]), x, 0.1 * rng.random((3, self._inputs)), self._params.vector[None]
        try:
            ours, theirs = (tabulate(Routine(each, python), self.size, *points) for each in (compiled, python))
        except ValueError:  # it is not defined there
            return compiled, ""
        if np.allclose(ours, theirs, 1e-9, 1e-9 * np.abs(np.nan_to_num(theirs)).max(initial=0), equal_nan=True):
            return compiled, ""
        return None, "it gave other values when compiled"

    def value(self, t: float, x: Array, u: Array, params: Array) -> Array:
        arguments = (t, x.copy(), u.copy(), self._params.mapping(params)) if self._takes_params else (x.copy(),)
        try:
            with np.errstate(all="ignore"):
                result = self._function(*arguments)
        except OverflowError:  # Python's floats raise where numpy's give infinity
            return np.full(self._size or 0, np.inf)
        except Exception as error:
            raise ValueError(f"{self.name} raised {type(error).__name__}: {error}{self._where(t, x)}") from error
        values = np.asarray(result, dtype=object if _is_ragged(result) else None).reshape(-1)
        if values.dtype.kind not in "biuf" or self._size not in (None, len(values)):
            wanted = "real numbers" if self._size is None else f"{self._size} real number{'s' * (self._size != 1)}"
            raise ValueError(f"{self.name} must return {wanted}, but gave {reprlib.repr(result)}{self._where(t, x)}")
        return values

    def _where(self, t: float, x: Array) -> str:
        return f", at {f't = {t:.6g} and ' * self._takes_params}x = {np.array2string(x, precision=6, threshold=12)}"


def _is_ragged(result: Any) -> bool:
    return isinstance(result, list | tuple) and len({np.shape(item) for item in result}) > 1


class _Current:
    """The address of a function's machine code. A copy in another process compiles it again."""

    def __init__(self, user: UserFunction, compiled: Entry) -> None:
        self._user, self._compiled, self.address = user, compiled, compiled.address

    def __reduce__(self) -> tuple[Any, ...]:
        return _function_of, (self._user,)


def _function_of(user: UserFunction) -> Any:
    return user.routine().function


def _python_entry(user: UserFunction) -> Entry:
    states, inputs, count = len(user._x), user._inputs, len(user._params.vector)

    def evaluate(data: int, t: float, x: int, u: int, params: int, out: int) -> int:
        arguments = vector_at(x, states), vector_at(u, inputs), vector_at(params, count)
        vector_at(out, user.size)[:] = user.value(t, *arguments)
        return 0

    return Entry(evaluate).made_by(_python_entry, user)
