"""Calls between compiled parts by address, so that each part compiles once, whatever it is combined with.

An entry point takes whole numbers and floats, and returns a whole number. Its named state is a `Context`: a named
tuple that it finds again with `opened`. Python functions get addresses too, so that they can stand in for any part.
"""

import ctypes
import functools
import struct
import typing
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any, Generic, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.extending import lower_builtin, type_callable
from numba.np.arrayobj import populate_array

from adaptsim.checks import Array
from adaptsim.jit import kernel

T = TypeVar("T")

# The fields that a context's named tuple may have, besides int, float and other such tuples.
Vector = Annotated[Array, 1]
Matrix = Annotated[Array, 2]
Stack = Annotated[Array, 3]

_WORD = ir.IntType(64)
_CONTEXTS: "weakref.WeakValueDictionary[int, Context[Any]]" = weakref.WeakValueDictionary()


class Context(Generic[T]):
    """A named tuple whose arrays compiled code reads and writes in place, for as long as this object lives."""

    def __init__(self, fields: T) -> None:
        self.fields = fields
        self._words = np.array([*_words(fields, type(fields)), 0], np.int64)
        self.address: int = self._words.ctypes.data
        _CONTEXTS[self.address] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return Context, (self.fields,)


def _words(value: Any, kind: Any) -> Iterator[int]:
    if kind is int:
        yield int(value)
    elif kind is float:
        yield from struct.unpack("q", struct.pack("d", value))
    elif typing.get_origin(kind) is Annotated:
        if value.dtype != float or value.ndim != kind.__metadata__[0] or not value.flags.c_contiguous:
            raise TypeError(f"a context needs contiguous float64 of {kind.__metadata__[0]} dimension(s), got {value!r}")
        yield from (value.ctypes.data, *value.shape)
    else:
        for part, own in zip(value, kind.__annotations__.values(), strict=True):
            yield from _words(part, own)


def _numba_type(kind: Any) -> Any:
    if kind in (int, float):
        return numba.int64 if kind is int else numba.float64
    if typing.get_origin(kind) is Annotated:
        return numba.types.Array(numba.float64, kind.__metadata__[0], "C")
    return numba.types.BaseTuple.from_types(list(map(_numba_type, kind.__annotations__.values())), kind)


def opened(kind: type[T], address: int) -> T:
    """The named tuple of the `Context` at `address`."""
    return _CONTEXTS[address].fields


@type_callable(opened)
def _opened_type(context: Any) -> Any:
    return lambda kind, address: _numba_type(kind.instance_class)


@lower_builtin(opened, numba.types.NamedTupleClass, numba.types.Integer)
def _opened_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    base, offsets = builder.inttoptr(arguments[1], _WORD.as_pointer()), iter(range(2**20))

    def word() -> Any:
        return builder.load(builder.gep(base, [_WORD(next(offsets))]))

    def load(kind: Any) -> Any:
        if isinstance(kind, numba.types.Array):
            return _array(context, builder, kind, word(), [word() for _ in range(kind.ndim)])
        if isinstance(kind, numba.types.BaseTuple):
            return context.make_tuple(builder, kind, list(map(load, kind)))
        return builder.bitcast(word(), context.get_value_type(kind))

    return load(signature.return_type)


def _array(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    array, strides = context.make_array(kind)(context, builder), [_WORD(8)]
    for side in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], side))
    populate_array(array, builder.inttoptr(address, array.data.type), shape, strides, _WORD(8), None)
    return array._getvalue()


def vector_at(address: int, size: int) -> Array:
    """The floats at `address`: what an array that was passed to `call` is on the other side."""
    return np.ctypeslib.as_array((ctypes.c_double * size).from_address(address))


@type_callable(vector_at)
def _vector_type(context: Any) -> Any:
    return lambda address, size: _numba_type(Vector)


@lower_builtin(vector_at, numba.int64, numba.int64)
def _vector_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _array(context, builder, signature.return_type, arguments[0], [arguments[1]])


def call(function: int, *arguments: Any) -> int:
    """Call the entry point at the address `function`. An array goes as the address of its first entry."""
    values = [value.ctypes.data if isinstance(value, np.ndarray) else value for value in arguments]
    kinds = tuple(float if isinstance(value, float) else int for value in values)
    return _prototype(kinds)(function)(*(kind(value) for kind, value in zip(kinds, values, strict=True)))


@type_callable(call)
def _call_type(context: Any) -> Any:
    def typer(function: Any, a: Any = None, b: Any = None, c: Any = None, d: Any = None, e: Any = None) -> Any:
        return numba.int64

    return typer


@lower_builtin(call, numba.types.Integer, numba.types.VarArg(numba.types.Any))
def _call_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    values = []
    for kind, value in zip(signature.args[1:], arguments[1:], strict=False):
        if isinstance(kind, numba.types.Array):
            values.append(builder.ptrtoint(context.make_array(kind)(context, builder, value).data, _WORD))
        elif isinstance(kind, numba.types.Number):
            wide = numba.float64 if isinstance(kind, numba.types.Float) else numba.int64
            values.append(context.cast(builder, value, kind, wide))
    prototype = ir.FunctionType(_WORD, [value.type for value in values])
    return builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), values)


@functools.cache
def _prototype(kinds: tuple[type, ...]) -> Any:
    return ctypes.CFUNCTYPE(ctypes.c_int64, *(ctypes.c_double if kind is float else ctypes.c_int64 for kind in kinds))


class Entry:
    """A function, compiled or in Python, with an `address`. `kinds` are its arguments' types, int or float."""

    def __init__(self, function: Any, kinds: Sequence[type]) -> None:
        self.function = function
        if hasattr(function, "py_func"):
            signature = tuple(map(_numba_type, kinds))
            function.compile(numba.int64(*signature))
            function.disable_compile()
            self.address: int = numba.types.CompileResultWAP(function.overloads[signature]).address
        else:
            self._callback = _prototype(tuple(kinds))(function)
            self.address = ctypes.cast(self._callback, ctypes.c_void_p).value or 0


@functools.cache
def entry(function: Callable[..., int], variant: str = "") -> Entry:
    """`function` as a cached kernel. Its annotations give its arguments' types."""
    kinds = [kind for name, kind in function.__annotations__.items() if name != "return"]
    return Entry(kernel(function, variant), kinds)
