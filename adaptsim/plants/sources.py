"""A plant from whatever a user gives for one."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.imports import imported
from adaptsim.plants.base import Plant
from adaptsim.plants.difference import DifferencePlant
from adaptsim.plants.linear import LinearPlant
from adaptsim.plants.presets import PLANTS, PresetPlant
from adaptsim.plants.user import UserPlant
from adaptsim.systems import PRESETS, as_linear, as_model


def as_plant(
    name: str, source: Any, values: Mapping[str, Any], dt: float | None, *, varies: bool, x0: Array | None
) -> Plant:
    """From a python-control system, a preset's name, a table, an import path, or an identified model or its file.

    `values` are those of its parameters at the start, and `varies` says whether any of them changes later.
    """
    source = _resolved(name, source)
    if isinstance(source, str) and source in PLANTS:
        preset = PresetPlant(source, values)
        return preset if varies else preset.held()
    control = sys.modules.get("control")
    if control and isinstance(source, control.NonlinearIOSystem) and not isinstance(source, control.StateSpace):
        return UserPlant(source, values, x0)
    if values:
        raise ValueError(
            f"params is {dict(values)}, but this {name} has no parameters: use a control.nlsys, or one of "
            f"{', '.join(PLANTS)}. A table's own numbers can be swept or drawn where they stand"
        )
    if as_model(source):
        return _identified(name, source, dt)
    source = PRESETS[source] if isinstance(source, str) else source
    return LinearPlant(
        as_linear(name, source), is_physical="A" in source if isinstance(source, Mapping) else hasattr(source, "A")
    )


def _resolved(name: str, source: Any) -> Any:
    """Follow a path to a file or to an object, which may be a function that builds the plant."""
    if isinstance(source, str) and (source in PLANTS or source in PRESETS):
        return source
    source = as_model(source) or source
    if isinstance(source, str):
        source = imported(name, source) if ":" in source else checks.choice(name, source, [*PLANTS, *PRESETS])
    if callable(source) and not hasattr(source, "dt"):
        if any(part.default is part.empty for key, part in checks.parameters(source).items() if key != "**"):
            raise TypeError(
                f"{name} is a function that needs arguments: wrap an update function as "
                "control.nlsys(f, states=…, inputs=…), or give a function of none that builds the plant"
            )
        return source()
    return source


def _identified(name: str, model: Any, dt: float | None) -> Plant:
    """Between deviations from the model's operating point."""
    if model.family == "narx":
        equations = [(equation.terms, equation.theta[None], equation.limits) for equation in model.equations]
        return DifferencePlant(equations, len(model.inputs), model.dt or True)
    delays = np.unique(model.delay) if model.family == "process" else np.zeros(1)
    if len(delays) > 1:  # which the actuator's one delay cannot stand for
        return LinearPlant(as_linear(name, model, dt or model.dt or 1.0), is_physical=False)
    plant = LinearPlant(model.linear(), is_physical=False, delay=float(delays[0]))
    plant.usual_dt = model.dt or 1.0
    return plant
