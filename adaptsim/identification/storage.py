"""The model file. Version 2 adds the families besides ARX, and what a model knows of its own making."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from adaptsim import checks
from adaptsim.display import json_text
from adaptsim.files.output import check_version, write_atomically
from adaptsim.files.text import existing_file, read_text
from adaptsim.identification.equation import Equation
from adaptsim.identification.nonlinear import Nonlinear
from adaptsim.identification.polynomial import BoxJenkins, Polynomial, Regression
from adaptsim.identification.process import Process
from adaptsim.identification.state_space import StateSpace
from adaptsim.samples.arx import MAX_DELAY, MAX_ORDER, Arx
from adaptsim.samples.narx import Narx

FORMAT_VERSION = 2
MODEL_FILE = "model.json"
_FORMAT = "adaptsim model"
_MAX_BYTES = 200_000_000
_PLAIN = "inputs", "outputs", "dt", "estimator", "samples", "candidates", "warnings", "command"
_SINCE_2 = "readings", "comparison", "residual_tests"


def encode(model: dict[str, Any]) -> bytes:
    """From the fields of a model."""
    equations = [
        {"family": each.family, **each.stored(), **{own.name: getattr(each, own.name) for own in fields(Equation)}}
        for each in model["equations"]
    ]
    stored = {"format": _FORMAT, "format_version": FORMAT_VERSION, **model, "equations": equations}
    return json_text(stored, indent=None).encode()


def write(path: Path, content: bytes) -> None:
    """Of existing files, only a saved model is replaced."""
    if path.exists() and path.stat().st_size:
        try:
            _stored(path)
        except ValueError:
            raise ValueError(
                f"{path} exists and is not a saved model, so it is left as it is: choose another name"
            ) from None
    write_atomically(path, content)


def read(path: Path) -> dict[str, Any]:
    """The fields of the model in a file, or in the folder that `adaptsim identify` wrote."""
    path = path / MODEL_FILE if path.is_dir() else path
    stored = _stored(path)
    check_version(str(path), stored.get("format_version"), FORMAT_VERSION)
    try:
        m, p = len(stored["inputs"]), len(stored["outputs"])
        equations = [_equation(each, m) for each in stored["equations"]]
        offsets = {name: checks.array(name, stored[name], real=True) for name in ("input_offsets", "output_offsets")}
        if sum(each.width for each in equations) != p or [each.shape for each in offsets.values()] != [(m,), (p,)]:
            raise ValueError("its equations and offsets do not match its signals")
        if len({each.family for each in equations}) != 1:
            raise ValueError("its equations are not of one family")
        return {
            **{key: stored[key] for key in _PLAIN + _SINCE_2 * (stored["format_version"] > 1)},
            **offsets,
            "equations": equations,
            "fits": {
                part: {kind: _floats(each).tolist() for kind, each in fits.items()}
                for part, fits in stored["fits"].items()
            },
            "curves": [{name: _floats(values) for name, values in curves.items()} for curves in stored["curves"]],
        }
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"{path} is a damaged model: {type(error).__name__}: {error}") from None


def _floats(value: Any) -> Any:
    return None if value is None else np.array(value, dtype=float)  # null within an array becomes NaN


def _equation(stored: dict[str, Any], inputs: int) -> Equation:
    """Sizes and lags are checked, since compiled code trusts them."""
    theta, family = _floats(stored["theta"]), stored.get("family", "arx")
    common = {"theta": theta, "constant": _floats(stored.get("constant", [0.0]))}
    common |= {name: _floats(stored.get(name)) for name in ("standard_errors", "covariance")}

    def whole(name: str, at_most: int = MAX_ORDER) -> int:
        return checks.integer(name, stored[name], at_most=at_most)

    equation: Equation
    if checks.choice("family", family, ("arx", "oe", "bj", "process", "state-space", "narx")) == "process":
        dt, integrator = checks.number("dt", stored["dt"], above=0), checks.flag("integrator", stored["integrator"])
        equation = Process(
            **common, order=whole("order", 2), integrator=integrator, dt=dt, from_rest=stored["from_rest"]
        )
        is_sound = len(theta) == 2 * inputs + equation.order and equation.states > 0 and equation.is_allowed
    elif family == "state-space":
        equation = StateSpace(
            **common, order=whole("order"), nk=checks.per_input("nk", stored["nk"], inputs, at_most=MAX_DELAY)
        )
        is_sound = equation.width > 0 and len(theta) == len(equation.constant) * (len(equation.constant) + inputs)
    elif family == "narx":
        terms = tuple(tuple(_factor(j, lag, inputs) for j, lag in term) for term in stored["terms"])
        (low, high), (below, above) = map(float, stored["limits"]), map(bool, stored["saturates"])
        equation = Nonlinear(
            **common, terms=Narx(terms), limits=(low, high), saturates=(below, above), is_refined=stored["is_refined"]
        )
        is_sound = len(theta) == len(terms) > 0
    else:
        common["orders"] = orders = Arx.checked(stored["na"], stored["nb"], stored["nk"], inputs)
        nd = whole("nd") if family == "bj" else 0
        equation = (
            BoxJenkins(**common, nd=nd) if family == "bj" else {"arx": Regression, "oe": Polynomial}[family](**common)
        )
        is_sound = len(theta) == orders.size if family == "oe" else len(theta) >= orders.size + nd
    if not is_sound or theta.ndim != 1 or (family != "state-space" and equation.constant.shape != (1,)):
        raise ValueError("its coefficients do not match its orders")
    return equation


def _factor(signal: int, lag: int, inputs: int) -> tuple[int, int]:
    signal = checks.integer("a term's signal", signal, at_least=-1, at_most=inputs - 1)
    return signal, checks.integer("a term's lag", lag, at_least=int(signal < 0), at_most=MAX_DELAY + MAX_ORDER)


def _stored(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(read_text(existing_file(path, _MAX_BYTES)))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not a saved model: {error}") from None
    if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
        raise ValueError(f"{path} is not a saved model: give a file that Model.save or adaptsim identify wrote")
    return stored
