"""The layout of a result: the variables, their dimensions, and the arrays that runs are written into."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from adaptsim.checks import Array
from adaptsim.runner.recorder import Outcome, Plan
from adaptsim.runner.sweeps import Entry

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
# Only the result of a closed loop has these.
LOOP_METRICS = ("rms_tracking_error", "peak_tracking_error", "recovery_time", "input_variation", "share_at_limit")
LOOP_NUMBERS = (*LOOP_METRICS, "reference_size")
FINALS = ("final_loss", "final_parameter_error", "final_psnr")
NUMBERS = ("diverged_at", *FINALS, *METRICS, "initial_error", "smoothness", "peak_loss", "excitation_peak")
TEXTS = ("status", "failure", "verdict", "settings")
RESERVED = {*CURVES, *POINTS, *NUMBERS, *TEXTS, "estimator", "kind", "seed", "scenario", "note", "runs", "diverged"}
RESERVED |= {"k", "time", "parameter", "channel", "schedule", "schedules", "output_channel", "input_channel"}
RESERVED |= {*CURVES["frames"], *LOOP_NUMBERS}

_IMAGE = ("row", "column", "channel")


class Arrays:
    """Holds the runs' outcomes. An estimator's runs fill every place along a dimension that it does not sweep.

    `draws` maps each drawn argument to its variable, and `periods` has the runs' values of dt.
    """

    def __init__(self, entries: list[Entry], seeds: list[int], plan: Plan) -> None:
        self._axes: dict[str, dict[Any, int]] = {"estimator": {}}
        for entry in entries:
            for name, labels in {"estimator": [entry.label], **entry.axes}.items():
                axis = self._axes.setdefault(name, {})
                for label in labels:
                    axis.setdefault(label, len(axis))
        self._seeds, self._plan = seeds, plan
        self._grid = (*map(len, self._axes.values()), len(seeds))
        # What a place that no run filled holds, for each variable.
        self._blanks = {name: np.array(np.nan) for name in NUMBERS} | {name: np.array("", object) for name in TEXTS}
        self._values: dict[str, Array] = {}
        self.draws: dict[str, str] = {}
        self.periods: set[float] = set()

    @property
    def bytes(self) -> int:
        return math.prod(self._grid) * sum(blank.nbytes for blank in self._blanks.values())

    def reserve(self, outcome: Outcome) -> None:
        """Make room for an outcome like this, such as that of a trial step."""
        for name in outcome.get("draws", ()):
            is_taken = name in RESERVED or name in self._axes
            self._widen(self.draws.setdefault(name, "drawn_" * is_taken + name), (), np.array(np.nan))
        for name, value in outcome.items():
            if name in CURVES or name in POINTS:
                steps = len(self._plan.frame_steps) if name == "frames" else self._plan.length
                shape = (steps, *value.shape[1:]) if name in CURVES else value.shape
                self._widen(name, shape, np.array(0 if name == "frames" else np.nan, value.dtype))
            elif name in LOOP_NUMBERS:
                self._widen(name, (), np.array(np.nan))

    def _widen(self, name: str, shape: tuple[int, ...], fill: Array) -> None:
        known = self._blanks.get(name, np.broadcast_to(fill, shape))
        if known.ndim != len(shape):
            raise ValueError("the sweep mixes grey and colour images: run them as separate scenarios")
        blank = np.broadcast_to(fill.astype(np.result_type(known, fill)), tuple(map(max, known.shape, shape)))
        if name not in self._blanks or (blank.shape, blank.dtype) != (known.shape, known.dtype):
            self._blanks[name] = blank
            if self._values:
                old, self._values[name] = (
                    self._values.get(name),
                    np.full((*self._grid, *blank.shape), fill, blank.dtype),
                )
                if old is not None:
                    self._values[name][tuple(map(slice, old.shape))] = old

    def allocate(self) -> None:
        # The pages of curves are filled as runs arrive, and `dataset` blanks the places that no run reached.
        self._values = {
            name: np.empty((*self._grid, *blank.shape), blank.dtype) if blank.ndim else np.full(self._grid, blank)
            for name, blank in self._blanks.items()
        }

    def place(self, entry: Entry, runs: range, outcomes: list[Outcome]) -> None:
        last, layout = None, None
        for run, outcome in zip(runs, outcomes, strict=True):
            setting, seed = divmod(run, len(self._seeds))
            if setting != last:
                last, point = setting, {"estimator": entry.label, **entry.point(setting)}
                cell = tuple(axis[point[name]] if name in point else slice(None) for name, axis in self._axes.items())
            own = [(v.shape, v.dtype) if type(v) is np.ndarray else name for name, v in outcome.items()]
            if (own := [*own, *outcome.get("draws", ())]) != layout:
                layout = own
                self.reserve(outcome)
            drawn = {self.draws[name]: value for name, value in outcome.get("draws", {}).items()}
            self._fill(cell, seed, outcome | drawn)
            self.periods.update([outcome["dt"]] if "dt" in outcome else [])

    def _fill(self, cell: tuple[Any, ...], seed: int, outcome: Outcome) -> None:
        where = (*cell, seed)
        for name, blank in self._blanks.items():
            value = outcome.get(name)
            if blank.ndim and (value is None or value.shape != blank.shape):
                self._values[name][where] = blank
                if value is not None:
                    self._values[name][(*where, *map(slice, value.shape))] = value
            elif value is not None:
                self._values[name][cell if name in ("verdict", "settings") else where] = value

    def dataset(self, variables: dict[str, Any], coordinates: dict[str, Any]) -> "xarray.Dataset":
        """Hand the arrays over, with further variables and coordinates. Before `allocate`, all are blank."""
        import xarray

        values, self._values = self._values, {}
        unreached = values["status"] == "" if values else None
        rank = self._blanks["theta0"].ndim
        theta = ("parameter",) if rank == 1 else _IMAGE[:rank]
        variables = dict(variables)
        for name, blank in self._blanks.items():
            if values and blank.ndim:
                values[name][unreached] = blank
            own = [part for dim in CURVES.get(name, POINTS.get(name, ())) for part in (theta if dim == "θ" else [dim])]
            array = values[name] if values else np.broadcast_to(blank, (*self._grid, *blank.shape))
            variables[name] = (*self._axes, "seed", *own), array
        coordinates = {"seed": self._seeds, "k": self._plan.recorded, **coordinates}
        for name, axis in self._axes.items():
            is_text = any(isinstance(value, str) for value in axis)
            coordinates[name] = np.array(list(map(str, axis)), object) if is_text else list(axis)
        if "frames" in variables:
            coordinates["frame"] = self._plan.frame_steps
        if (len(coordinates.get("parameter", ())),) != self._blanks["theta0"].shape:
            coordinates.pop("parameter", None)
        return xarray.Dataset(variables, coordinates)
