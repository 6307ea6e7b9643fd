"""How adaptsim compiles: numba's options, and a disk cache that is safe to share between processes."""

import functools
import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import lower_builtin, overload, register_jitable, type_callable

from adaptsim.checks import Array

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning: they signal divergence.
# Kernels never allocate, so they run without numba's reference counting, which would double a small step's cost.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "_nrt": False}
_PARTS = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}


def jitable(function: F) -> F:
    """Let kernels call `function`. It stays an ordinary function for Python."""
    return register_jitable(**_PARTS)(function)


def as_written(function: F) -> F:
    """`jitable`, with the arithmetic kept in its order: for a step whose cost is the wait for one result."""
    return register_jitable(**{**_PARTS, "fastmath": {"contract"}})(function)


@as_written
def quotient(a: float, b: float) -> float:
    """a/b, kept where it is written. The compiler would put it off until the error is known, and then wait for it."""
    return a / b


def prefetch(x: Array, i: int) -> None:
    """In a kernel, ask for the memory of x[i] ahead of its use. Nothing is read, so `i` may lie past the end."""


@type_callable(prefetch)
def _prefetch_type(context: Any) -> Any:
    return lambda x, i: numba.void


@lower_builtin(prefetch, numba.types.Array, numba.intp)
def _prefetch_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
    options = [cgutils.int32_t(value) for value in (0, 3, 1)]  # to be read, into every cache, as data
    kind = ir.FunctionType(ir.VoidType(), [value.type for value in (address, *options)])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *options])
    return context.get_dummy_value()


def by_kind(function: F) -> F:
    """Make `function` call the same-named method of its first argument, a named tuple, in kernels and in Python."""

    @functools.wraps(function)
    def call(instance: Any, *arguments: Any) -> Any:
        return getattr(instance, function.__name__)(*arguments)

    @functools.wraps(function)
    def method(instance: Any, *_: Any) -> Any:
        return getattr(instance.instance_class, function.__name__)

    overload(call, strict=False, jit_options=_PARTS)(method)
    return cast(F, call)


def kernel(function: Callable[..., Any], variant: str = "") -> Any:
    """Compile `function` on first call. Give each set of argument types its own `variant`.

    numba notices edits to the kernel's own file only, and its cache index is not safe against two processes that
    add different entries. Naming each variant after the sources gives it an index to itself, never stale.
    """
    function.__qualname__ = f"{function.__name__}_{variant}_{_sources(Path(function.__code__.co_filename).parent)}"
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write a cache
        return numba.njit(nogil=True, **_OPTIONS)(function)


def typed_kernel(function: Callable[..., Any], variant: str, signature: tuple[Any, ...]) -> Any:
    """A `kernel` that takes these argument types only, and raises TypeError for others."""
    compiled = kernel(function, variant)
    if not numba.config.DISABLE_JIT:
        compiled.compile(signature)
        compiled.disable_compile()
    return compiled


def given(dtype: Any, dimensions: int) -> Any:
    """The type of a caller's array. Read-only, so that writable and read-only arrays share one compilation."""
    return numba.types.Array(dtype, dimensions, "C", readonly=True)


def aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """An empty array that starts on a cache line. Vector stores that straddle two lines take twice as long."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


@functools.cache
def _sources(folder: Path) -> str:
    """A kernel may inline code from its own folder, from this file and from `native`."""
    files = [Path(__file__), Path(__file__).with_name("native.py"), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]
