"""A record: inputs and outputs on an even time grid, with NaN wherever a value is missing."""

import re
import reprlib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib import resources
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.files.cells import interpret
from adaptsim.files.clock import read_clock, time_columns
from adaptsim.files.tables import read_table
from adaptsim.samples.arx import Arx

Columns = str | int | Sequence[str | int] | None

EXAMPLE = Path(str(resources.files("adaptsim.scenarios"))) / "simulated_heater.csv"


@dataclass(frozen=True)
class Scaled:
    """Signals with their offsets removed and their scales divided out."""

    u: Array
    y: Array
    u_offset: Array
    y_offset: Array
    u_scale: Array
    y_scale: Array

    def units(self, orders: Arx, output: int) -> Array:
        """The factors that turn θ for these signals into θ for the record's own."""
        return np.array([1.0 if j < 0 else self.y_scale[output] / self.u_scale[j] for j, _ in orders.terms])


@dataclass(frozen=True)
class Record:
    """`u` is (steps, inputs) and `y` is (steps, outputs). `dt` is None if unknown."""

    u: Array
    y: Array
    inputs: list[str]
    outputs: list[str]
    dt: float | None = None
    remarks: list[str] = field(default_factory=list)
    lines: Array = field(default_factory=lambda: np.zeros(0, int))
    reading: dict[str, Any] = field(default_factory=dict)

    def part(self, rows: slice) -> Self:
        return replace(self, u=self.u[rows], y=self.y[rows], lines=self.lines[rows])

    def standardized(self, *, scale: bool = True, offsets: str = "mean") -> Scaled:
        both = np.hstack([self.u, self.y])
        for name, column in zip([*self.inputs, *self.outputs], both.T, strict=True):
            if np.isnan(column).all():
                raise ValueError(f"{name!r} has no values in the part of the record that is used")
        peak = np.nanmax(np.abs(both), axis=0).clip(min=1e-300)  # divided out first, so that no square overflows
        both /= peak
        levels = {
            "mean": np.nanmean(both, axis=0),
            "first": both[np.isnan(both).argmin(axis=0), range(len(peak))],
            "none": 0 * peak,
        }
        level = levels[checks.choice("offsets", offsets, levels)]
        both -= level
        size = np.sqrt(np.nanmean(both**2, axis=0))
        both[:, size < 1e-14] *= 0  # a constant, but for rounding
        size = np.where(size < 1e-14, 1.0, size) if scale else 1 / peak
        m = len(self.inputs)
        (u, y), offset, scales = (np.split(values, [m], axis=-1) for values in (both / size, level * peak, size * peak))
        return Scaled(u, y, offset[0], offset[1], scales[0], scales[1])

    def cautions(self, complete: Array) -> list[str]:
        """What the user should know, given which regressor rows are complete."""
        if complete.all():
            return list(self.remarks)
        missing = int(np.isnan(self.u).sum() + np.isnan(self.y).sum())
        return [
            *self.remarks,
            f"{missing:,} missing value(s): {np.sum(~complete):,} of {len(complete):,} regressor rows are dropped",
        ]


def complete_rows(phi: Array, y: Array, orders: Arx) -> Array:
    """Which rows touch no missing value. There must be more of them than parameters."""
    complete = ~np.isnan(phi.sum(axis=tuple(range(1, phi.ndim))) + y.sum(axis=tuple(range(1, y.ndim))))
    if complete.sum() <= orders.size:
        raise ValueError(
            f"the record gives {complete.sum()} complete regressor rows, too few for {orders.size} parameters: "
            "lower na, nb or nk, or use a longer record"
        )
    return complete


def as_record(
    data: Any,
    inputs: Columns = None,
    outputs: Columns = None,
    *,
    time: str | int | None = None,
    dt: float | None = None,
    resample: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    names: tuple[Sequence[str], Sequence[str]] | None = None,
) -> Record:
    """From a file, a DataFrame or a pair (u, y). A given `dt` takes the place of any time column."""
    dt = None if dt is None else checks.number("dt", dt, above=0)
    if resample is not None:
        raise ValueError("resample is not available")
    if isinstance(data, list | tuple) and len(data) == 2:
        if (inputs, outputs, time) != (None, None, None):
            raise ValueError("inputs, outputs and time name a table's columns: leave them out for a pair (u, y)")
        u, input_names = as_signals("u", data[0], names and names[0])
        y, output_names = as_signals("y", data[1], names and names[1])
        if len(u) != len(y):
            raise ValueError(f"u has {len(u)} samples and y has {len(y)}: they must match, with time as the first axis")
        return Record(u, y, input_names, output_names, dt, [], np.arange(1, len(u) + 1))
    if isinstance(data, pd.DataFrame):
        return _from_table(_tidied(data), inputs, outputs, time, dt, names)
    if not isinstance(data, str | Path):
        raise TypeError(f"data must be a file's path, a DataFrame or a pair (u, y), got {reprlib.repr(data)}")
    table = read_table(data, encoding=encoding, decimal=decimal, sheet=sheet)
    try:
        return _from_table(table, inputs, outputs, time, dt, names)
    except ValueError as error:
        raise ValueError(f"{data}: {error}") from None


def as_signals(name: str, value: Any, wanted: Sequence[str] | None = None) -> tuple[Array, list[str]]:
    """An array (steps, signals) in which whatever is not finite is NaN, and the signals' names."""
    if wanted and isinstance(value, pd.DataFrame) and set(wanted) <= set(value.columns):
        value = value[list(wanted)]
    values = checks.array(name, value, real=True, finite=False)
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(f"{name} must be (steps,) or (steps, signals), got shape {values.shape}")
    values = values.reshape(-1, 1) if values.ndim == 1 or len(values) == 1 else values
    if values.shape[1] > len(values):
        raise ValueError(f"{name} has shape {values.shape}, but time is the first axis: transpose it")
    count = values.shape[1]
    names = [name] if count == 1 else [f"{name}{j + 1}" for j in range(count)]
    if isinstance(value, pd.DataFrame) or getattr(value, "name", None):
        names = [str(label) for label in pd.DataFrame(value).columns]
    return np.where(np.isfinite(values), values, np.nan), names


def _tidied(frame: pd.DataFrame) -> pd.DataFrame:
    """A user's DataFrame in the form that `read_table` gives."""
    names = [str(j + 1 if name == j else name) for j, name in enumerate(frame.columns)]
    columns = [column for _, column in frame.items()]
    if frame.index.dtype.kind in "mMf" or (frame.index.name and frame.index.dtype.kind == "i"):
        names.append(str(frame.index.name or "time"))
        columns.append(frame.index.to_series())
    lines = frame.index if frame.index.dtype.kind == "i" and frame.index.is_unique else pd.RangeIndex(1, len(frame) + 1)
    columns = [column.set_axis(lines) for column in columns]
    columns = [
        column
        if column.dtype.kind in "mM"
        else column.astype(float)
        if column.dtype.kind in "biuf"
        else interpret(column, None, None)
        for column in columns
    ]
    return pd.concat(columns, axis=1).set_axis(names, axis=1) if columns else frame


def _from_table(
    table: pd.DataFrame,
    inputs: Columns,
    outputs: Columns,
    time: str | int | None,
    dt: float | None,
    wanted: tuple[Sequence[str], Sequence[str]] | None,
) -> Record:
    names = [str(name) for name in table.columns]
    if wanted and inputs is None and outputs is None and {*wanted[0], *wanted[1]} <= set(names):
        inputs, outputs = list(wanted[0]), list(wanted[1])
    ins, outs, clocks = (
        _find(role, given, names) for role, given in (("input", inputs), ("output", outputs), ("time", time))
    )
    chosen = [*ins, *outs, *clocks]
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"column {names[max(chosen, key=chosen.count)]!r} is named twice: give each column one role")
    sizes = [_values(table.iloc[:, j]) for j in range(len(names))]
    free = [j for j, size in enumerate(sizes) if size > 1 and j not in chosen]
    clocks += time_columns(table, free, len(free) + len(chosen))
    ins, outs = _assign([j for j in free if j not in clocks], ins, outs, names)
    values = np.column_stack([_numbers(table.iloc[:, j]) for j in (*ins, *outs)])
    present = np.flatnonzero(~np.isnan(values).all(axis=1))
    if len(present) < 2:
        raise ValueError("the chosen columns hold fewer than two rows of numbers")
    rows, remarks = slice(0, present[-1] + 1), []
    values, lines = values[rows], table.index.to_numpy()[rows]
    first, last, count = int(lines[0]), int(lines[-1]), len(lines)
    if clocks and dt is None:
        _numbers(table.iloc[:, clocks[0]], times=True)
        clock = read_clock(table.iloc[rows], clocks)
        grid = np.full((clock.slots.max() + 1, values.shape[1]), np.nan)
        lines = np.bincount(clock.slots, lines).astype(int)
        grid[clock.slots], values, dt, remarks = values, grid, clock.dt, clock.cautions
    for j, name in enumerate(names):
        if dt is None and sizes[j] == 1 and name.lower() in ("ts", "dt"):
            dt = checks.number(name, float(np.nanmax(_numbers(table.iloc[:, j]))), above=0)
    labels = [f"column {name}" if name.isdigit() else name for name in names]
    if len(ins) == len(outs) == 1 and names[ins[0]].isdigit() and names[outs[0]].isdigit():
        labels[ins[0]], labels[outs[0]] = "u", "y"
    reading: dict[str, Any] = {
        "file": None,
        "format": "table",
        "sheet": None,
        "counts_lines": True,
        "rows": count,
        "first": first,
        "last": last,
        "skipped": [],
        "time_column": names[clocks[0]] if clocks else None,
        "dt": dt,
        "dt_source": "from the table",
        "time_unit": None,
        "unit_assumed": False,
        "resampled": None,
        "inputs": [labels[j] for j in ins],
        "outputs": [labels[j] for j in outs],
        "roles": "given" if inputs else "order",
        "notes": [],
    }
    return Record(
        values[:, : len(ins)], values[:, len(ins) :], reading["inputs"], reading["outputs"], dt, remarks, lines, reading
    )


def _values(column: pd.Series) -> int:
    """How many numbers or times a column holds; 0 for one that is mostly text."""
    if column.dtype != object:
        return int(column.notna().sum())
    count = int(pd.to_numeric(column, errors="coerce").notna().sum())
    return count if 2 * count > column.notna().sum() else 0


def _numbers(column: pd.Series, *, times: bool = False) -> Array:
    if column.dtype.kind in "mM" and not times:
        raise ValueError(f"column {column.name!r} holds times, so it cannot be an input or an output")
    if column.dtype == object:
        line, cell = next((line, cell) for line, cell in column.items() if isinstance(cell, str))
        raise ValueError(
            f"line {line}: column {column.name!r} holds {reprlib.repr(cell)}, which is not a number. "
            "Correct it, or leave the cell empty to mark it as missing"
        )
    values = np.zeros(0) if times else column.to_numpy(float)
    return np.where(np.isfinite(values), values, np.nan)


def _listing(names: list[str]) -> str:
    shown = [name if name == str(j) else f"{j} {name!r}" for j, name in enumerate(names[:40], 1)]
    return "The columns are: " + ", ".join(shown) + ", …" * (len(names) > 40)


def _find(role: str, given: Columns, names: list[str]) -> list[int]:
    """Columns by exact name, by number, by name in any case and spacing, or by name without its unit."""

    def loose(name: str) -> str:
        return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())

    found = []
    for item in [] if given is None else given if isinstance(given, list | tuple) else [given]:
        text = str(item)
        matches = (
            [j for j, name in enumerate(names) if name == item]
            or [j for j in range(len(names)) if str(j + 1) == text]
            or [j for j, name in enumerate(names) if loose(name) == loose(text)]
            or [j for j, name in enumerate(names) if loose(re.sub(r"[\[(].*", "", name)) == loose(text)]
        )
        if len(matches) != 1:
            problem = "names several columns: use its number" if matches else "is not a column"
            raise ValueError(f"{role} {item!r} {problem}. {_listing(names)}")
        found += matches
    return found


def _assign(free: list[int], ins: list[int], outs: list[int], names: list[str]) -> tuple[list[int], list[int]]:
    """Give the roles that the user left open to the columns that remain, where there is only one way."""
    if ins and outs:
        return ins, outs
    if len(free) == 1 and (ins or outs):
        return ins or free, outs or free
    if len(free) == 2 and not (ins or outs):
        first, second = (names[j].lower() for j in free)
        if re.match(r"(y|out(put)?)(?![a-z])", first) or re.match(r"(u|in(put)?)(?![a-z])", second):
            free.reverse()
        return free[:1], free[1:]
    problem = "say which are the inputs and outputs (--input and --output, or inputs= and outputs=)"
    if len(free) + len(ins) + len(outs) < 2:
        problem = "an input and an output are needed, besides any time column"
    raise ValueError(f"{problem}. {_listing(names)}")
