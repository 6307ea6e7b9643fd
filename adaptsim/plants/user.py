"""A user's python-control `nlsys` as a plant."""

import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.plants.base import explain, points
from adaptsim.plants.nonlinear import NonlinearPlant
from adaptsim.routines import Parameters, Routine, UserFunction, tabulate
from adaptsim.routines.translation import reads_first_argument, texts_in


class UserPlant(NonlinearPlant):
    def __init__(self, system: Any, values: Mapping[str, Any], x0: Array | None) -> None:
        self.name, self.dt = f"plant {system.name!r}", system.dt or 0
        states = system.nstates if system.nstates is not None or x0 is None else x0.size
        if not (states and system.ninputs):
            raise ValueError(f"{self.name} must state its sizes, as in control.nlsys(f, states=2, inputs=1)")
        self.states, self.inputs = states, system.ninputs
        for key in values:
            checks.choice("params key", key, dict.fromkeys(_parameter_names(system)))
        arrays = {key for key, value in system.params.items() if isinstance(value, np.ndarray)}
        given = {key: np.array(value, float) if key in arrays else value for key, value in values.items()}
        self.params = Parameters({**system.params, **given})
        x = x0 if x0 is not None and x0.size == states else np.zeros(states)
        # Joined systems pass their parameters on through these two methods.
        update, output = (
            (system.dynamics, system.output) if hasattr(system, "syslist") else (system.updfcn, system.outfcn)
        )
        sizes: dict[str, Any] = {"inputs": self.inputs, "params": self.params}
        self._update = UserFunction("the plant's update function", update, x, states, **sizes)
        self._output = output and UserFunction("the plant's output function", output, x, system.noutputs, **sizes)
        self.outputs = self._output.size if self._output else states
        self.is_steady = not reads_first_argument(update)
        if self._output:
            inputs = np.outer([0, 1], np.ones(self.inputs))
            resting, driven = (self._output.value(0.0, x, u, self.params.vector) for u in inputs)
            self.is_direct = not np.array_equal(resting, driven, equal_nan=True)
        self.C = self._linear_reading(list(values)) if self._output else np.eye(states)

    def _linear_reading(self, changing: list[str]) -> Array | None:
        t, x, u = points(3 * self.states + 12, self.states, self.inputs)
        params = np.array([self.params.vector] * 2)
        params[1, [self.params.places[name] for name in changing if name in self.params.places]] *= 1.1
        try:
            found, is_exact = explain(x, tabulate(self._output.routine(), self.outputs, t, x, u, params))
        except ValueError:  # it is not defined everywhere
            return None
        return found[0] if is_exact and np.allclose(found[0], found[1], 1e-9, 0) else None

    def update(self) -> Routine:
        return self._update.routine()

    def output(self) -> Routine | None:
        return self._output.routine() if self._output else None

    @property
    def is_compiled(self) -> bool:
        return self._update.is_compiled and (not self._output or self._output.is_compiled)


def _parameter_names(system: Any) -> Iterator[str]:
    """Those that it lists, and the text in its functions, since `params.get("m", 1)` needs no listing."""
    yield from map(str, system.params)
    for part in getattr(system, "syslist", ()):
        yield from _parameter_names(part)
    for function in () if hasattr(system, "syslist") else (system.updfcn, system.outfcn):
        if isinstance(function, types.FunctionType):
            yield from (text for text in texts_in(function.__code__) if text != function.__doc__)
