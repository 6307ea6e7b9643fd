"""How far an argument can go before a run diverges."""

import functools
import math
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adaptsim import checks
from adaptsim.imports import look_in
from adaptsim.runner.arguments import Keys, dotted
from adaptsim.runner.factories import Factory, environment_factory
from adaptsim.runner.scenario import Scenario, as_scenario
from adaptsim.runner.study import Study
from adaptsim.runner.sweeps import parts_of
from adaptsim.runner.trials import blamed_on

_SCAN = 8  # the parts into which the range is cut before one is bisected, since divergence may come and go


@dataclass(frozen=True)
class Bracket:
    """The closest values found at which no run diverges, and at which one does. Either may be None."""

    holds: float | None
    diverges: float | None


def margin(
    scenario: Scenario | str | Path,
    argument: str,
    interval: tuple[float, float],
    *,
    tolerance: float = 1e-3,
    jobs: int | None = None,
) -> dict[str, float | None]:
    """For each label, the least value of `argument` in `interval` at which a run diverges, or None.

    `argument` is the environment's, such as "delay" or "params.m", or else the estimators'. Every seed and swept
    setting counts. If only the low end diverges, as for "effectiveness", the value is the greatest that does. If both
    ends do, it is the low end, with a warning. It is found to within the share `tolerance` of itself.
    """
    found = brackets(as_scenario(scenario), argument, interval, tolerance=tolerance, jobs=jobs)
    return {label: bracket.diverges for label, bracket in found.items()}


def brackets(
    scenario: Scenario, argument: str, interval: tuple[float, float], *, tolerance: float, jobs: int | None
) -> dict[str, Bracket]:
    if not isinstance(interval, list | tuple | np.ndarray) or len(interval) != 2:
        raise ValueError(f"interval must be a pair (low, high), got {interval!r}")
    low = checks.number("the low end", interval[0])
    high = checks.number("the high end", interval[1], above=low)
    tolerance = checks.number("tolerance", tolerance, at_least=1e-12, below=1)
    look_in(scenario.folder)
    found = {}
    for label, (factory, keys, varied) in _variations(scenario, argument).items():
        diverges = functools.cache(functools.partial(_diverges, varied, argument, jobs))
        first, last = math.ceil(low), math.floor(high)
        if first <= last and (factory.is_whole(keys) or _takes_no_fraction(varied, last)):
            found[label] = _search(diverges, first, last, 0.0)
        else:
            found[label] = _search(diverges, low, high, tolerance)
        if found[label].holds is None:
            warnings.warn(
                f"{label} diverges at both ends, {argument} = {low:g} and {high:g}, so this is no margin: give a range "
                "with one end at which it holds",
                stacklevel=3,
            )
    return found


def _diverges(varied: Callable[[float], Scenario], argument: str, jobs: int | None, value: float) -> bool:
    scenario = varied(value)
    with blamed_on(f"at {argument} = {value:g}"):
        result = Study(scenario).run(jobs=jobs)
        if result.failures:
            raise ValueError(f"a run of {', '.join(scenario.estimators)} failed: {result.failures[0]}")
    return bool((result["status"].values == "diverged").any())


def _takes_no_fraction(varied: Callable[[float], Scenario], whole: int) -> bool:
    def is_accepted(value: float) -> bool:
        try:
            Study(varied(value))
        except ValueError:
            return False
        return True

    return not is_accepted(float(whole)) and is_accepted(whole)


def _search(diverges: Callable[[float], bool], low: float, high: float, tolerance: float) -> Bracket:
    """From the end that holds towards the other. A `tolerance` of 0 keeps to whole numbers."""
    if diverges(low) and diverges(high):
        return Bracket(None, low)
    good, far = (high, low) if diverges(low) else (low, high)
    for bad in [value if tolerance else round(value) for value in np.linspace(good, far, _SCAN + 1).tolist()]:
        if diverges(bad):
            break
        good = bad
    else:
        return Bracket(good, None)
    while abs(bad - good) > (tolerance * max(abs(bad), 1e-6 * (high - low)) if tolerance else 1):
        middle = (good + bad) / 2 if tolerance else (good + bad) // 2
        good, bad = (good, middle) if diverges(middle) else (middle, bad)
    return Bracket(good, bad)


def _variations(scenario: Scenario, argument: str) -> dict[str, tuple[Factory, Keys, Callable[[float], Scenario]]]:
    """For each label that has the argument: whose it is, its keys, and the scenario of that label alone at a value."""
    if not isinstance(argument, str) or not (words := re.findall(r"[^.\[\]]+", argument)):
        raise ValueError(f"argument must be a name such as 'delay' or 'params.m', got {argument!r}")
    side = words.pop(0) if words[0] in ("environment", "estimator") and len(words) > 1 else None
    keys: Keys = tuple(int(word) if word.isdecimal() else word for word in words)
    environment = environment_factory(scenario.environment["id"])
    parts = {label: parts_of(table) for label, table in scenario.estimators.items()}
    outer = {*checks.parameters(environment.build), *scenario.environment} - {"id"}
    inner = {label: {*checks.parameters(kind.build), *own} - {"**"} for label, (kind, own, _) in parts.items()}
    known = {"environment": outer, "estimator": set().union(*inner.values())}
    side = side or next(
        (name for name, own in known.items() if words[0] in own), "environment" if "**" in outer else ""
    )
    if words[0] not in known.get(side, ()) and "**" not in known.get(side, ()):
        checks.choice("argument", words[0], sorted(known.get(side, outer | known["estimator"]) - {"**"}))

    def varied(label: str, value: float) -> Scenario:
        table, arguments = scenario.estimators[label], {**scenario.environment, **parts[label][2]}
        table = {"kind": table["kind"], **parts[label][1]}
        if side == "environment":
            arguments = _with_value(_with_default(arguments, keys, environment), keys, value, keys)
        else:
            table = _with_value(_with_default(table, keys, parts[label][0]), keys, value, keys)
        return scenario.replace(environment=arguments, estimators={label: table}, record=[])

    return {
        label: (environment if side == "environment" else kind, keys, functools.partial(varied, label))
        for label, (kind, *_) in parts.items()
        if side == "environment" or words[0] in inner[label]
    }


def _with_default(table: dict[str, Any], keys: Keys, factory: Factory) -> dict[str, Any]:
    """A part of an argument that is left out is a part of its default."""
    parameter = checks.parameters(factory.build).get(str(keys[0]))
    return (
        {str(keys[0]): parameter.default, **table} if parameter and parameter.default is not parameter.empty else table
    )


def _with_value(tree: Any, keys: Keys, value: float, path: Keys) -> Any:
    if not keys:
        return value
    key, tree = keys[0], {} if tree is None else {"kind": tree} if isinstance(tree, str) else tree
    if isinstance(tree, Mapping) and set(tree) == {"sweep"}:
        return {"sweep": [_with_value(item, keys, value, path) for item in tree["sweep"]]}
    if isinstance(tree, Mapping) and set(tree) == {"each"}:
        return {"each": _with_value(tree["each"], keys, value, path)}
    if isinstance(tree, Mapping) and isinstance(key, str):
        return {**tree, key: _with_value(tree.get(key), keys[1:], value, path)}
    if isinstance(tree, list | tuple | np.ndarray) and isinstance(key, int) and key < len(tree):
        return [_with_value(item, keys[1:], value, path) if i == key else item for i, item in enumerate(tree)]
    owner = dotted(path[: -len(keys)])
    raise ValueError(f"{dotted(path)} cannot be set: write {owner} in the scenario as a table or a list that has {key}")
