"""The layout of a result: the variables, their dimensions, and the arrays that runs are written into."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from adaptsim.checks import Array
from adaptsim.runner.recorder import Outcome, Plan
from adaptsim.runner.sweeps import Setting

if TYPE_CHECKING:
    import xarray

# Each variable's dimensions after (estimator, swept arguments, seed). "θ" stands for the dimensions of θ.
CURVES = {
    **dict.fromkeys(("loss", "parameter_error", "lyapunov", "psnr"), ("k",)),
    **dict.fromkeys(("theta", "theta_star"), ("k", "θ")),
    **dict.fromkeys(("output", "reference"), ("k", "output_channel")),
    "input": ("k", "input_channel"),
    "frames": ("frame", "row", "column", "rgb"),
}
POINTS = dict.fromkeys(("theta0", "final_theta", "final_theta_star"), ("θ",))
METRICS = (
    "time_to_tolerance",
    "steady_state_error",
    "mean_error",
    "overshoot",
    "steady_state_loss",
    "regret",
    "excitation_level",
    "tracking_error",
    "control_effort",
)
FINALS = ("final_loss", "final_parameter_error", "final_psnr")
NUMBERS = ("diverged_at", *FINALS, *METRICS, "initial_error", "smoothness", "peak_loss", "excitation_peak")
TEXTS = ("status", "failure", "verdict", "settings")
RESERVED = {*CURVES, *POINTS, *NUMBERS, *TEXTS, "estimator", "kind", "seed", "scenario", "note", "runs", "diverged"}
RESERVED |= {
    "k",
    "time",
    "parameter",
    "channel",
    "schedule",
    "schedules",
    *CURVES["frames"],
    "output_channel",
    "input_channel",
}

_IMAGE = ("row", "column", "channel")


class Arrays:
    """Holds the runs' outcomes. An estimator's runs fill every place along a dimension that it does not sweep.

    `trials` are one-step outcomes, which show what the runs will record.
    """

    def __init__(self, settings: list[Setting], seeds: list[int], plan: Plan, trials: list[Outcome]) -> None:
        self._axes: dict[str, dict[Any, int]] = {"estimator": {}}
        for setting in settings:
            for name, value in {"estimator": setting.label, **setting.point}.items():
                axis = self._axes.setdefault(name, {})
                axis.setdefault(value, len(axis))
        self._seeds, self._plan = seeds, plan
        self._grid = (*map(len, self._axes.values()), len(seeds))
        self._shapes: dict[str, tuple[int, ...]] = {}
        for trial in trials:
            for name in trial.keys() & {*CURVES, *POINTS}:
                shape = np.shape(trial[name])
                if name in CURVES:
                    shape = (len(plan.frame_steps) if name == "frames" else plan.length, *shape[1:])
                known = self._shapes.get(name, shape)
                if len(known) != len(shape):
                    raise ValueError("the sweep mixes grey and colour images: run them as separate scenarios")
                self._shapes[name] = tuple(map(max, known, shape))
        self._values: dict[str, Array] = {}

    @property
    def bytes(self) -> int:
        entries = sum(math.prod(shape) / (8 if name == "frames" else 1) for name, shape in self._shapes.items())
        return int(8 * math.prod(self._grid) * (entries + len(NUMBERS) + len(TEXTS)))

    def allocate(self) -> None:
        # Pages are filled as runs arrive, and `dataset` blanks the places that no run reached.
        self._values = {
            name: np.empty((*self._grid, *shape), np.uint8 if name == "frames" else float)
            for name, shape in self._shapes.items()
        }
        self._values.update({name: np.full(self._grid, np.nan) for name in NUMBERS})
        self._values.update({name: np.full(self._grid, "", object) for name in TEXTS})

    def place(self, setting: Setting, seed_index: int, outcome: Outcome) -> None:
        point = {"estimator": setting.label, **setting.point}
        where = (
            *(axis[point[name]] if name in point else slice(None) for name, axis in self._axes.items()),
            seed_index,
        )
        for name, shape in self._shapes.items():
            value = outcome.get(name)
            if value is None or value.shape != shape:
                self._values[name][where] = 0 if name == "frames" else np.nan
            if value is not None:
                self._values[name][(*where, *map(slice, value.shape))] = value
        for name in outcome.keys() & {*NUMBERS, *TEXTS}:
            self._values[name][where] = outcome[name]

    def dataset(self, parameter_names: list[str] | None) -> "xarray.Dataset":
        """Hand the arrays over."""
        import xarray

        unreached = self._values["status"] == ""
        rank = len(self._shapes["theta0"])
        theta = ("parameter",) if rank == 1 else _IMAGE[:rank]
        variables = {}
        for name, values in self._values.items():
            if name in self._shapes:
                values[unreached] = 0 if name == "frames" else np.nan
            own = [part for dim in {**CURVES, **POINTS}.get(name, ()) for part in (theta if dim == "θ" else [dim])]
            variables[name] = (*self._axes, "seed", *own), values
        self._values = {}
        coordinates: dict[str, Any] = {"seed": self._seeds, "k": self._plan.recorded}
        for name, axis in self._axes.items():
            is_text = any(isinstance(value, str) for value in axis)
            coordinates[name] = np.array(list(map(str, axis)), object) if is_text else list(axis)
        if "frames" in variables:
            coordinates["frame"] = self._plan.frame_steps
        if rank == 1 and parameter_names and len(parameter_names) == self._shapes["theta0"][0]:
            coordinates["parameter"] = np.array(parameter_names, object)
        return xarray.Dataset(variables, coordinates)
