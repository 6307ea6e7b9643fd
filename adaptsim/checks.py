"""Argument checks. Each error names the argument, its value and the fix."""

import difflib
import functools
import inspect
import math
import numbers
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
T = TypeVar("T")
# An argument that may hold a value for each parameter. A scenario file gives it as `{ each = [...] }`.
Each = Annotated[ArrayLike, "each"]


def number(
    name: str,
    value: Any,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    below: float = math.inf,
    at_most: float = math.inf,
) -> float:
    """`value` as a finite float within the given limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {reprlib.repr(value)}")
    result = float(value)
    if not (above < result < below and at_least <= result <= at_most):
        limits = {"above": above, "at least": at_least, "below": below, "at most": at_most}
        wanted = " and".join(f" {word} {limit:g}" for word, limit in limits.items() if math.isfinite(limit))
        raise ValueError(f"{name} must be a finite number{wanted}, got {value}")
    return result


def integer(name: str, value: Any, *, at_least: int = 0, at_most: float = math.inf) -> int:
    """`value` as a whole number within the given limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, got {reprlib.repr(value)}")
    if not at_least <= int(value) <= at_most:
        wanted = f"at least {at_least}" if at_most == math.inf else f"from {at_least} to {at_most:,}"
        raise ValueError(f"{name} must be {wanted}, got {value}")
    return int(value)


def per_input(name: str, value: Any, inputs: int, *, at_most: int) -> tuple[int, ...]:
    """A whole number for each input, from a list of them or from one that serves all."""
    values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value] * inputs
    if len(values) != inputs:
        raise ValueError(f"{name} is {value}, but there are {inputs} inputs: give one number, or one for each")
    return tuple(integer(name, item, at_most=at_most) for item in values)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be true or false, got {reprlib.repr(value)}")
    return bool(value)


def array(name: str, value: Any, *, real: bool = False, finite: bool = True) -> Array:
    """`value` as a contiguous float64 or complex128 array, which may share its memory."""
    try:
        result = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must have rows of equal length, got {reprlib.repr(value)}") from None
    if result.dtype.kind not in ("biuf" if real else "biufc"):
        raise TypeError(f"{name} must hold {'real ' if real else ''}numbers, got {reprlib.repr(value)}")
    result = np.asarray(result, dtype=complex if result.dtype.kind == "c" else float, order="C")
    if type(value).__module__.startswith("numpy.ma"):  # what lies under a mask is no data
        result = np.where(np.ma.getmaskarray(value), np.nan, result)
    if finite and not np.isfinite(result).all():
        where = np.argwhere(~np.isfinite(result))[0].tolist()
        raise ValueError(
            f"{name}{where or ''} is {result[tuple(where)]}, but must be finite: drop or replace that value"
        )
    return result


def positive(name: str, value: Any) -> float | Array:
    """`value` as a number above 0, or as a private array of them."""
    if not isinstance(value, list | tuple | np.ndarray):
        return number(name, value, above=0)
    values = array(name, value, real=True).copy()
    if not values.size or values.min() <= 0:
        raise ValueError(f"{name} must be a number above 0, or one for each parameter, got {reprlib.repr(value)}")
    return values if values.ndim else float(values)


def interval(name: str, value: Any) -> tuple[Array, Array]:
    """`value` as (lower, upper), each a number or an array. Infinite entries leave that side open."""
    try:
        lower, upper = value
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (lower, upper), got {value!r}") from None
    lower, upper = (array(name, side, real=True, finite=False).copy() for side in (lower, upper))
    if (lower.ndim and upper.ndim and lower.shape != upper.shape) or not np.all(lower <= upper):
        raise ValueError(f"{name} must have lower <= upper, entry by entry, got {value!r}")
    return lower, upper


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """`value` if it is one of `options`; otherwise an error that suggests the nearest."""
    options = list(options)
    if isinstance(value, str) and value in options:
        return value
    nearest = difflib.get_close_matches(str(value).lower() if str(value).isupper() else str(value), options, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"unknown {name} {value!r}.{hint} Choose from: {', '.join(options) or 'nothing'}")


def parameters(factory: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The keywords of a function or class, with those that a class hands to its bases through `**`."""
    functions = [factory]
    if inspect.isclass(factory):
        functions = [vars(base)["__init__"] for base in factory.__mro__[:-1] if "__init__" in vars(base)]
    found: dict[str, inspect.Parameter] = {}
    for function in functions:
        own = (_remembered_parameters if inspect.isfunction(function) else _own_parameters)(function)
        for parameter in own[inspect.isclass(factory) :]:  # a constructor's first is the instance, whatever its name
            if parameter.name != "self" and parameter.kind is not parameter.VAR_POSITIONAL:
                found.setdefault("**" if parameter.kind is parameter.VAR_KEYWORD else parameter.name, parameter)
        if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in own):
            found.pop("**", None)
            break
    return found


def _own_parameters(function: Callable[..., Any]) -> tuple[inspect.Parameter, ...]:
    return tuple(inspect.signature(function).parameters.values())


_remembered_parameters = functools.lru_cache(maxsize=256)(_own_parameters)


def keywords(what: str, factory: Callable[..., Any], arguments: Mapping[str, Any]) -> None:
    """Refuse arguments that `factory` does not know, and missing ones that it needs."""
    known = parameters(factory)
    if known.pop("**", None) is None:
        for key in arguments:
            choice(f"{what} argument", key, known)
    for key, parameter in known.items():
        if parameter.default is parameter.empty and key not in arguments:
            raise TypeError(f"{what} needs a value for {key!r}")


def construct(what: str, factory: Callable[..., T], arguments: Mapping[str, Any]) -> T:
    """Call `factory` with keywords that came from a file or a flag."""
    if not isinstance(arguments, Mapping):
        raise TypeError(f"{what} must be a table of arguments, got {reprlib.repr(arguments)}")
    keywords(what, factory, arguments)
    return factory(**arguments)
