"""An identified model, and its file."""

import html
import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptsim.checks import Array
from adaptsim.display import Table, json_text
from adaptsim.files.output import check_version, write_atomically
from adaptsim.files.records import Columns, Record, as_record, as_signals
from adaptsim.files.text import existing_file, printable, read_text
from adaptsim.identification.description import describe
from adaptsim.identification.equation import Equation, fit
from adaptsim.samples.arx import Arx, transfer_function
from adaptsim.systems import Linear, as_linear

FORMAT_VERSION = 1
MODEL_FILE = "model.json"
_FORMAT = "adaptsim model"
_MAX_BYTES = 200_000_000

Fits = dict[str, list[float]]  # "one_step" and "simulation", for each output


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """One difference equation for each output, in deviations from the offsets.

    With several inputs, `b`, `nb`, `nk` and `static_gain` have an entry for each. With several outputs, every
    property is a list with an entry for each. Fits are in percent: 100·(1 − ‖error‖/‖y − mean y‖).
    """

    inputs: list[str]
    outputs: list[str]
    dt: float | None
    input_offsets: Array
    output_offsets: Array
    equations: list[Equation]
    estimator: str
    samples: int = 0
    fits: dict[str, Fits] = field(default_factory=dict)
    candidates: list[list[dict[str, Any]]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    curves: list[dict[str, Array]] = field(default_factory=list)
    command: str = ""

    def _each(self, values: list[Any], *, per_input: bool = False) -> Any:
        if per_input:
            values = [value[0] if len(self.inputs) == 1 else list(value) for value in values]
        return values[0] if len(self.outputs) == 1 else values

    @property
    def a(self) -> Any:
        """a₁, a₂, …, without the leading 1."""
        return self._each([e.orders.split(e.theta.copy())[0] for e in self.equations])

    @property
    def b(self) -> Any:
        """b₁, b₂, …, without the delay's zeros."""
        return self._each([e.orders.split(e.theta.copy())[1] for e in self.equations], per_input=True)

    @property
    def c(self) -> Any:
        return self._each([e.c.copy() for e in self.equations])

    @property
    def na(self) -> Any:
        return self._each([e.orders.na for e in self.equations])

    @property
    def nb(self) -> Any:
        return self._each([e.orders.nb for e in self.equations], per_input=True)

    @property
    def nk(self) -> Any:
        return self._each([e.orders.nk for e in self.equations], per_input=True)

    @property
    def standard_errors(self) -> Any:
        """Of a, each b and c, in that order; None if the estimator keeps no covariance."""
        return self._each([e.standard_errors for e in self.equations])

    @property
    def poles(self) -> Any:
        return self._each([e.poles for e in self.equations])

    @property
    def static_gain(self) -> Any:
        return self._each([e.static_gains.tolist() for e in self.equations], per_input=True)

    @property
    def fit_one_step(self) -> Any:
        """On the data that the model was fitted to, predicting from measured outputs."""
        return self._each(self.fits["estimation"]["one_step"])

    @property
    def fit_simulation(self) -> Any:
        """On the data that the model was fitted to, from the inputs alone."""
        return self._each(self.fits["estimation"]["simulation"])

    @property
    def validation(self) -> dict[str, Any] | None:
        """`fit_one_step` and `fit_simulation` on the data that `identify` was told to validate on."""
        return self._named(self.fits["validation"]) if "validation" in self.fits else None

    def _named(self, fits: Fits) -> dict[str, Any]:
        return {f"fit_{kind}": self._each(values) for kind, values in fits.items()}

    def validate(self, data: Any, inputs: Columns = None, outputs: Columns = None) -> dict[str, Any]:
        """`fit_one_step` and `fit_simulation` on another record."""
        return self._named(self.measure(as_record(data, inputs, outputs)))

    def measure(self, record: Record) -> Fits:
        if self.dt and record.dt and not math.isclose(self.dt, record.dt, rel_tol=0.05):
            raise ValueError(
                f"the record has sample time {record.dt:g}, but the model has {self.dt:g}: resample the record"
            )
        u, y = record.u, record.y
        if len(y) < 2 + max(e.orders.lag for e in self.equations):
            raise ValueError(f"{len(y)} samples are too few to validate these orders on: give more")
        responses = {"one_step": self.predict(u, y), "simulation": self.simulate(u, y)}
        return {kind: list(map(fit, y.T, (response.reshape(y.shape) - y).T)) for kind, response in responses.items()}

    def predict(self, u: ArrayLike, y: ArrayLike) -> Array:
        """Each output, predicted one step ahead from the measured past. NaN where that past is incomplete."""
        inputs, outputs = _deviations("u", u, self.input_offsets), _deviations("y", y, self.output_offsets)
        if len(inputs) != len(outputs):
            raise ValueError(f"u has {len(inputs)} samples and y has {len(outputs)}: they must match")
        return self._restored(
            [column - e.residuals(inputs, column) for e, column in zip(self.equations, outputs.T, strict=True)]
        )

    def simulate(self, u: ArrayLike, y: ArrayLike | None = None) -> Array:
        """The response to `u`. It starts from the first measured outputs `y`, or else at rest at the offsets."""
        inputs, lag = _deviations("u", u, self.input_offsets), max(e.orders.lag for e in self.equations)
        outputs = None if y is None else _deviations("y", y, self.output_offsets)
        if outputs is not None and not min(lag, len(inputs)) <= len(outputs) <= len(inputs):
            raise ValueError(f"y has {len(outputs)} samples: give from the first {lag} up to as many as u has")
        with np.errstate(over="ignore", invalid="ignore"):
            return self._restored(
                [e.simulate(inputs, None if outputs is None else outputs[:, i]) for i, e in enumerate(self.equations)]
            )

    def _restored(self, columns: list[Array]) -> Array:
        values = np.column_stack(columns) + self.output_offsets
        return values[:, 0] if len(self.outputs) == 1 else values

    @property
    def family(self) -> str:
        return "arx"

    def linear(self) -> Linear:
        """The deterministic part, from the inputs' deviations to the outputs'. Its `dt` is True if unknown."""
        return as_linear("the model", self.to_control())

    def to_control(self) -> Any:
        """The transfer function from the inputs' deviations to the outputs'. Its `dt` is True if unknown."""
        names = {"inputs": self.inputs, "outputs": self.outputs}
        # python-control keeps dots for its own use, and needs distinct names.
        names = {
            side: [name.replace(".", "_") for name in own] for side, own in names.items() if len(set(own)) == len(own)
        }
        return transfer_function([(e.orders, e.theta) for e in self.equations], self.dt or True, **names)

    def tables(self) -> list[Table]:
        """The model as people read it."""
        return [table for i in range(len(self.outputs)) for table in describe(self, i)]

    def __repr__(self) -> str:
        return "\n\n".join([*map(str, self.tables()), *(printable(f"Warning: {text}") for text in self.warnings)])

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{html.escape(table.title)}</strong></p>{table.html()}" for table in self.tables()]
        return "".join([*parts, *(f"<p>Warning: {html.escape(text)}</p>" for text in self.warnings)])

    def files(self) -> dict[str, bytes]:
        """The model as JSON, by its usual name."""
        equations = [{**vars(e.orders), "theta": e.theta, "standard_errors": e.standard_errors} for e in self.equations]
        stored = {"format": _FORMAT, "format_version": FORMAT_VERSION, **vars(self), "equations": equations}
        return {MODEL_FILE: json_text(stored, indent=None).encode()}

    def save(self, path: str | Path) -> None:
        """Write the model as JSON. Of existing files, only a saved model is replaced."""
        path = Path(path).expanduser()
        if path.exists() and path.stat().st_size:
            try:
                _stored(path)
            except ValueError:
                raise ValueError(
                    f"{path} exists and is not a saved model, so it is left as it is: choose another name"
                ) from None
        write_atomically(path, self.files()[MODEL_FILE])


def _deviations(name: str, value: ArrayLike, offsets: Array) -> Array:
    values = np.asarray(value)
    if values.ndim > 2 or values.size != len(np.atleast_1d(values)) * len(offsets):
        raise ValueError(
            f"{name} has shape {values.shape}, but must have a row for each sample and {len(offsets)} column(s)"
        )
    return as_signals(name, values.reshape(-1))[0].reshape(-1, len(offsets)) - offsets


def _stored(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(read_text(existing_file(path, _MAX_BYTES)))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not a saved model: {error}") from None
    if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
        raise ValueError(f"{path} is not a saved model: give a file that Model.save or adaptsim identify wrote")
    return stored


def load_model(path: str | Path) -> Model:
    """A saved model, from its file or from the folder that `adaptsim identify` wrote."""
    path = Path(path).expanduser()
    path = path / MODEL_FILE if path.is_dir() else path
    stored = _stored(path)
    check_version(str(path), stored.get("format_version"), FORMAT_VERSION)

    def floats(value: Any) -> Any:
        return np.array(value, dtype=float)  # null becomes NaN

    try:
        equations = [
            Equation(
                Arx.checked(e["na"], e["nb"], e["nk"], len(stored["inputs"])),
                floats(e["theta"]),
                e["standard_errors"] and floats(e["standard_errors"]),
            )
            for e in stored["equations"]
        ]
        if len(equations) != len(stored["outputs"]) or any(len(e.theta) < e.orders.size for e in equations):
            raise ValueError("its coefficients do not match its orders")
        return Model(
            **{
                key: stored[key]
                for key in ("inputs", "outputs", "dt", "estimator", "samples", "candidates", "warnings", "command")
            },
            input_offsets=floats(stored["input_offsets"]),
            output_offsets=floats(stored["output_offsets"]),
            equations=equations,
            fits={
                part: {kind: floats(each).tolist() for kind, each in fits.items()}
                for part, fits in stored["fits"].items()
            },
            curves=[{name: floats(values) for name, values in curves.items()} for curves in stored["curves"]],
        )
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"{path} is a damaged model: {type(error).__name__}: {error}") from None
