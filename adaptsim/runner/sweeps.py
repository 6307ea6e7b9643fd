"""From a scenario to its grid of settings."""

import itertools
import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adaptsim import checks
from adaptsim.runner.factories import environment_factory, estimator_factory
from adaptsim.runner.scenario import MAX_RUNS, Scenario

Keys = tuple[str | int, ...]


@dataclass(frozen=True)
class Setting:
    """One estimator on one environment, at one point of the grid: `point` maps dimensions to their coordinates."""

    label: str
    environment: dict[str, Any]
    estimator: dict[str, Any]
    point: dict[str, Any]


def expand(scenario: Scenario, reserved: set[str]) -> list[Setting]:
    """Every setting. A dimension takes its argument's name, with a prefix if `reserved` or the other side has it."""
    factory = environment_factory(scenario.environment["id"])
    environment = _with_paths(scenario.environment, factory, scenario.folder)
    outer = _sweeps(environment, factory)
    inner = {}
    for label, table in scenario.estimators.items():
        try:
            inner[label] = _sweeps(table, estimator_factory(table["kind"]))
        except (TypeError, ValueError) as error:
            raise ValueError(f"estimators.{label}: {error}") from None
    count = _size(outer) * sum(map(_size, inner.values())) * len(scenario.seeds)
    if count > MAX_RUNS:
        raise ValueError(
            f"the scenario has {count:,} runs, and the limit is {MAX_RUNS:,}: use a coarser grid or fewer seeds"
        )
    taken = reserved | {_name(keys) for sweeps in inner.values() for keys in sweeps}
    return [
        Setting(label, environment_table, estimator_table, {**environment_point, **estimator_point})
        for environment_table, environment_point in _grid(environment, outer, "environment", taken)
        for label, table in scenario.estimators.items()
        for estimator_table, estimator_point in _grid(table, inner[label], "estimator", reserved)
    ]


def _annotation(factory: Callable[..., Any], key: str) -> str:
    parameter = checks.parameters(factory).get(key)
    if parameter is None:
        return ""
    if parameter.annotation is parameter.empty:
        return "" if parameter.default in (None, parameter.empty) else type(parameter.default).__name__
    return str(parameter.annotation)


def _with_paths(table: Mapping[str, Any], factory: Callable[..., Any], folder: Path) -> dict[str, Any]:
    def resolve(value: Any) -> Any:
        if isinstance(value, dict):
            return {"sweep": list(map(resolve, value["sweep"]))} if isinstance(value.get("sweep"), list) else value
        return folder / Path(value).expanduser() if isinstance(value, str) else value

    return {key: resolve(value) if "Path" in _annotation(factory, key) else value for key, value in table.items()}


def _sweeps(table: Mapping[str, Any], factory: Callable[..., Any]) -> dict[Keys, list[Any]]:
    """A bare list is a sweep, unless its argument may itself be a list. `{sweep = [...]}` is one anywhere."""
    found: dict[Keys, Any] = {}
    for key, value in table.items():
        kind = _annotation(factory, key) if isinstance(value, list | np.ndarray) else ""
        if kind and not re.search(r"(?i)array|sequence|list|tuple|iterable", kind):
            found[key,] = value
        else:
            found.update(_marked(value, (key,)))
    for keys, values in found.items():
        found[keys] = values = values.tolist() if isinstance(values, np.ndarray) else values
        if not isinstance(values, list) or not values or len({coordinate(item) for item in values}) < len(values):
            raise ValueError(f"the sweep of {_name(keys)} must be a list of different values, got {values!r}")
    return found


def _marked(value: Any, keys: Keys) -> Iterator[tuple[Keys, Any]]:
    if isinstance(value, dict) and set(value) == {"sweep"}:
        yield keys, value["sweep"]
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _marked(item, (*keys, key))


def _grid(
    table: dict[str, Any], sweeps: dict[Keys, list[Any]], side: str, taken: set[str]
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    names = [f"{side}_{_name(keys)}" if _name(keys) in taken else _name(keys) for keys in sweeps]
    for values in itertools.product(*sweeps.values()):
        filled = table
        for keys, value in zip(sweeps, values, strict=True):
            filled = _replaced(filled, keys, value)
        yield filled, dict(zip(names, map(coordinate, values), strict=True))


def _replaced(tree: Any, keys: Keys, value: Any) -> Any:
    if not keys:
        return value
    tree = tree.copy()
    tree[keys[0]] = _replaced(tree[keys[0]], keys[1:], value)
    return tree


def _name(keys: Keys) -> str:
    return re.sub(r"\W", "_", "_".join(map(str, keys)))


def _size(sweeps: dict[Keys, list[Any]]) -> int:
    return math.prod(map(len, sweeps.values()))


def coordinate(value: Any) -> int | float | str:
    """A swept value as a label: itself if it is a number or text."""
    value = plain(value)
    return value if type(value) in (int, float, str) else json.dumps(value, ensure_ascii=False)


def plain(value: Any) -> Any:
    """`value` in the types that JSON has. Large arrays and other objects are described rather than stored."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist()) if value.size <= 1000 else f"array of shape {value.shape}"
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if hasattr(value, "__qualname__"):
        return f"{value.__module__}:{value.__qualname__}"
    return str(value) if isinstance(value, Path) else repr(value)
