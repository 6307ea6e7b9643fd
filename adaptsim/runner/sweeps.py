"""From a scenario to its grid of settings, which are made only as they are needed."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from adaptsim import checks
from adaptsim.runner.arguments import Keys, coordinates, dimension, marks, replaced
from adaptsim.runner.draws import draws_in
from adaptsim.runner.factories import Factory, environment_factory, estimator_factory
from adaptsim.runner.scenario import MAX_RUNS, Scenario

# The arguments of adaptsim's environments and controllers that take a preset's name or a model's file.
_MODELS = ("plant", "system", "switch_to", "model", "nominal")


class Side:
    """An environment's or an estimator's table, with its sweeps. `axes` has the labels along each dimension."""

    def __init__(self, factory: Factory, table: Mapping[str, Any]) -> None:
        self.factory, self.table = factory, dict(table)
        self.sweeps: dict[Keys, list[Any]] = {}
        self.axes: dict[str, list[Any]] = {}
        for key, value in table.items():
            is_bare = isinstance(value, list | np.ndarray) and _is_sweep(value, factory.annotation(key))
            for keys, _, values in [((key,), "", value)] if is_bare else marks(value, ["sweep"], (key,)):
                self.sweeps[keys] = values = values.tolist() if isinstance(values, np.ndarray) else values
                if not isinstance(values, list) or not values or len(set(coordinates(keys, values))) < len(values):
                    raise ValueError(
                        f"the sweep of {dimension(keys)} must be a list of different values, got {values!r}"
                    )
        self.size = math.prod(map(len, self.sweeps.values()))

    def name_axes(self, prefix: str, taken: Collection[str], folder: Path) -> None:
        for keys, values in self.sweeps.items():
            self.axes[prefix * (dimension(keys) in taken) + dimension(keys)] = coordinates(
                keys, _unwrapped([_as_written(value, keys, folder) for value in values])
            )

    def places(self, index: int) -> list[int]:
        """The place along each axis of the grid's point `index`."""
        places = []
        for values in reversed(self.sweeps.values()):
            index, place = divmod(index, len(values))
            places.append(place)
        return places[::-1]

    def at(self, index: int) -> dict[str, Any]:
        """The arguments at that point."""
        chosen = {keys: values[i] for (keys, values), i in zip(self.sweeps.items(), self.places(index), strict=True)}
        return {key: _unwrapped(value) for key, value in replaced(self.table, chosen).items()}


@dataclass(frozen=True)
class Entry:
    """A label's settings, numbered with the estimator's sweeps innermost. `whole` names draws of whole numbers."""

    label: str
    environment: Side
    estimator: Side
    whole: set[Keys] = field(default_factory=set)

    @property
    def size(self) -> int:
        return self.environment.size * self.estimator.size

    @property
    def axes(self) -> dict[str, list[Any]]:
        return {**self.environment.axes, **self.estimator.axes}

    def point(self, setting: int) -> dict[str, Any]:
        outer, inner = divmod(setting, self.estimator.size)
        places = self.environment.places(outer) + self.estimator.places(inner)
        return {name: labels[i] for (name, labels), i in zip(self.axes.items(), places, strict=True)}


def expand(scenario: Scenario, reserved: set[str]) -> list[Entry]:
    """A dimension takes its argument's name, with a prefix if `reserved` or an estimator's sweep has it."""
    arguments = dict(scenario.environment)
    factory, entries = environment_factory(arguments.pop("id")), []
    shared = Side(factory, _with_paths(arguments, factory, scenario.folder))
    for label, table in scenario.estimators.items():
        try:
            kind, own, changes = parts_of(table)
            side = Side(factory, _with_paths({**arguments, **changes}, factory, scenario.folder)) if changes else shared
            entries.append(Entry(label, side, Side(kind, own)))
            if drawn := draws_in(own, kind):
                raise ValueError(
                    f"{dimension(drawn[0].keys)} is drawn, which only the environment's numbers are: sweep it"
                )
        except (TypeError, ValueError) as error:
            raise ValueError(f"estimators.{label}: {error}") from None
    count = sum(entry.size for entry in entries) * len(scenario.seeds)
    if count > MAX_RUNS:
        raise ValueError(
            f"the scenario has {count:,} runs, and the limit is {MAX_RUNS:,}: use a coarser grid or fewer seeds"
        )
    taken = reserved | {dimension(keys) for entry in entries for keys in entry.estimator.sweeps}
    for entry in entries:
        entry.environment.name_axes("environment_", taken, scenario.folder)
        entry.estimator.name_axes("estimator_", reserved, scenario.folder)
    return entries


def parts_of(table: Mapping[str, Any]) -> tuple[Factory, dict[str, Any], dict[str, Any]]:
    """From a label's table: the estimator, its arguments, and those of the environment that it overrides."""
    own = dict(table)
    kind = estimator_factory(own.pop("kind"))
    changes = own.pop("environment") if "environment" in own.keys() - checks.parameters(kind.build) else {}
    if not isinstance(changes, Mapping) or "id" in changes:
        raise ValueError(f"environment must be a table of the arguments that differ, without an id, got {changes!r}")
    return kind, own, dict(changes)


def _is_sweep(values: Any, annotation: str) -> bool:
    """A bare list is a sweep, unless its argument is one that is mostly a list. A gain's matrix is one value."""
    if re.search(r"(?i)\beach\b", annotation):
        return not any(isinstance(value, list | tuple | np.ndarray) for value in values)
    return bool(annotation) and not re.search(r"(?i)array|sequence|list|tuple|iterable", annotation)


def _unwrapped(value: Any) -> Any:
    lists = {keys: item for keys, _, item in marks(value, ["each"]) if isinstance(item, list | tuple | np.ndarray)}
    return replaced(value, lists)


def _with_paths(table: Mapping[str, Any], factory: Factory, folder: Path) -> dict[str, Any]:
    """Relative paths start at `folder`."""
    is_ours = any(base.__module__.startswith("adaptsim.") for base in getattr(factory.build, "__mro__", ()))

    def resolved(value: Any, key: str, is_top: bool) -> Any:
        if isinstance(value, dict) and isinstance(value.get("sweep"), list):
            return {**value, "sweep": [resolved(item, key, is_top) for item in value["sweep"]]}
        if type(value) is dict:
            return {name: resolved(item, name, False) for name, item in value.items()}
        if is_ours and key in _MODELS and isinstance(value, list):
            return [resolved(item, key, is_top) for item in value]
        if not isinstance(value, str):
            return value
        if is_ours and key in _MODELS:
            is_there = (folder / value).is_file() or (folder / value / "model.json").is_file()
            is_path = value.lower().endswith(".json") or "/" in value or (is_there and not _is_preset(value))
        else:
            is_path = is_top and "Path" in factory.annotation(key)
        return folder / Path(value).expanduser() if is_path else value

    return {key: resolved(value, key, True) for key, value in table.items()}


def _as_written(value: Any, keys: Keys, folder: Path) -> Any:
    """A swept model's file is labelled without the scenario's folder."""
    is_model = keys[-1] in _MODELS and isinstance(value, Path) and value.is_relative_to(folder)
    return value.relative_to(folder) if is_model else value


def _is_preset(name: str) -> bool:
    from adaptsim.plants.presets import PLANTS
    from adaptsim.systems import PRESETS

    return name in PLANTS or name in PRESETS
