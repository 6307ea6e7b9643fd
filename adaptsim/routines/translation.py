"""Handing a user's function to numba without a change to it."""

import dis
import re
import types
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic, overload, overload_method

from adaptsim.checks import Array
from adaptsim.native import Entry, call, vector_at

# An index past the end must raise, not read another array.
_OPTIONS = {"boundscheck": True, "error_model": "numpy", "no_cpython_wrapper": True}
_LIBRARIES = ("numpy", "scipy", "numba", "math", "cmath", "control")


class Signature(NamedTuple):
    """The sizes of x, u and the result, and the record that `params` is; None for a function of x alone."""

    states: int
    inputs: int
    size: int
    params: Any


def translate(function: Callable[..., Any], signature: Signature) -> Entry:
    """A routine whose `data` is the Python one. That takes over where this one fails, and so says why."""
    if numba.config.DISABLE_JIT:
        raise RuntimeError("NUMBA_DISABLE_JIT is set")
    states, inputs, size, dtype = signature
    inner, record_at = _jitted(function, {}), _record_reader(np.dtype([]) if dtype is None else dtype)
    takes_params = dtype is not None

    def routine(data: int, t: float, x: int, u: int, params: int, out: int) -> int:
        is_stored, state = False, _read_only(vector_at(x, states))
        try:  # noqa: SIM105  (numba has no `suppress`)
            is_stored = _stored(value(t, state, _read_only(vector_at(u, inputs)), params), vector_at(out, size))
        except Exception:
            pass
        return 0 if is_stored else call(data, 0, t, x, u, params, out)

    value = numba.njit(inline="always")(
        (lambda t, x, u, params: inner(t, x, u, record_at(params)))
        if takes_params
        else lambda t, x, u, params: inner(x)
    )
    with warnings.catch_warnings(action="ignore"):
        return Entry(numba.njit(no_cpython_wrapper=True)(routine))


def refusal(error: Exception) -> str:
    """The line of numba's long message that names the cause."""
    lines = [line.strip() for line in re.sub(r"\x1b\[\d*m", "", str(error)).splitlines()]
    useful = [line for line in lines if line and not line.startswith("Failed in ")]
    return " ".join(useful[: 2 if useful and useful[0].endswith(":") else 1])[:200] or type(error).__name__


def _is_users(value: Any) -> bool:
    return isinstance(value, types.FunctionType) and (value.__module__ or "").partition(".")[0] not in _LIBRARIES


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _names_in(code: types.CodeType) -> tuple[str, ...]:
    """The globals and attributes that `code` reads."""
    return tuple(name for part in _codes(code) for name in part.co_names)


def texts_in(code: types.CodeType) -> list[str]:
    return [constant for part in _codes(code) for constant in part.co_consts if isinstance(constant, str)]


def reads_first_argument(function: Any) -> bool:
    """True unless it is a plain function that never does."""
    code = getattr(function, "py_func", function)
    if not isinstance(code, types.FunctionType) or not code.__code__.co_argcount:
        return True
    name, reads = code.__code__.co_varnames[0], dis.get_instructions(code)
    return any(name == read.argval or (isinstance(read.argval, tuple) and name in read.argval) for read in reads)


def _jitted(function: Any, done: dict[int, Any]) -> Any:
    """`function` for numba, with the user's own functions that it calls."""
    if not _is_users(function):
        return function
    if id(function) not in done:
        scope, cells = dict(function.__globals__), tuple(types.CellType() for _ in function.__closure__ or ())
        twin = types.FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)
        done[id(function)] = numba.njit(**_OPTIONS)(twin)
        scope.update({name: _jitted(scope[name], done) for name in _names_in(function.__code__) if name in scope})
        for cell, own in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = _jitted(own.cell_contents, done)
    return done[id(function)]


def fingerprint(value: Any, names: tuple[str, ...] = (), seen: tuple[int, ...] = ()) -> Any:
    """Equal for two functions only if they compile alike: numba freezes the globals and closures that they read."""
    if id(value) in seen:
        return None
    seen = (*seen, id(value))
    if _is_users(value):
        names = _names_in(value.__code__)
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        read = (*map(value.__globals__.get, names), *cells, value.__defaults__)
        return value.__code__, fingerprint(read, names, seen)
    if isinstance(value, types.ModuleType) and value.__name__.partition(".")[0] not in _LIBRARIES:
        return fingerprint(tuple(map(vars(value).get, names)), names, seen)
    if isinstance(value, tuple):
        return type(value), *(fingerprint(item, names, seen) for item in value)
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype, value.shape, value.tobytes()
    is_frozen = value is None or isinstance(value, int | float | complex | str | types.ModuleType | type | np.ufunc)
    # numba refuses any other object, whatever it holds.
    is_callable = isinstance(value, types.FunctionType | types.BuiltinFunctionType) or hasattr(value, "py_func")
    return (type(value), value) if is_frozen or is_callable else type(value)


def _record_reader(dtype: Any) -> Any:
    record = numba.from_dtype(dtype if dtype.names else np.dtype([(" ", float)]))

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # A copy, since a function may write to its params.
        kind = context.get_value_type(record)
        own = cgutils.alloca_once(builder, kind.pointee)
        own.align = 8
        if dtype.names:
            builder.store(builder.load(builder.inttoptr(arguments[0], kind)), own)
        return own

    return intrinsic(lambda context, address: (record(address), code))


@overload_method(numba.types.Record, "get", prefer_literal=True)
def _get(record, name, default=None):  # type: ignore[no-untyped-def]  # numba compares the two signatures
    """`params.get("m", 1.0)`, as python-control's manual writes it."""
    if not isinstance(name, numba.types.StringLiteral):
        return None
    key = name.literal_value
    if key in record.fields:
        return lambda record, name, default=None: record[key]
    if isinstance(default, numba.types.Integer):  # so that a negative power of it is not rounded to 0
        return lambda record, name, default=None: float(default)
    return lambda record, name, default=None: default


@intrinsic
def _read_only(context: Any, array: Any) -> Any:
    return array.copy(readonly=True)(array), lambda context, builder, signature, arguments: arguments[0]


def _stored(result: Any, out: Array) -> bool:
    """Copy a number, or a list, tuple or array of them, into `out`, if the sizes agree."""
    raise NotImplementedError


@overload(_stored, strict=False)
def _stored_code(result: Any, out: Any) -> Any:
    def from_number(result: Any, out: Array) -> bool:
        out[0] = result
        return len(out) == 1

    def from_array(result: Any, out: Array) -> bool:
        if result.size == len(out):
            for i, value in enumerate(result.flat):
                out[i] = value
        return result.size == len(out)

    def from_list(result: Any, out: Array) -> bool:
        if len(result) == len(out):
            for i in range(len(out)):
                out[i] = result[i]
        return len(result) == len(out)

    def from_mixed_tuple(result: Any, out: Array) -> bool:
        out[0] = result[0]
        return len(result) == len(out) and _stored(result[1:], out[1:])

    kinds = numba.types
    ways = {kinds.Number: from_number, kinds.Array: from_array, kinds.Tuple: from_mixed_tuple}
    return next((way for kind, way in ways.items() if isinstance(result, kind)), from_list)
