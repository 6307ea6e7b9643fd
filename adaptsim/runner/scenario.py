"""The scenario: its fields, its file format, and the ones that ship."""

import re
import reprlib
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import pydantic
from pydantic import Field

from adaptsim import checks
from adaptsim.files.output import check_version
from adaptsim.files.text import existing_file, printable, read_text

FORMAT_VERSION = 1
MAX_RUNS = 1_000_000
RECORDABLE = ("loss", "parameter_error", "lyapunov", "psnr", "signals", "theta", "frames")
OBJECTIVES = (
    *("mean_error", "steady_state_error", "time_to_tolerance", "regret", "steady_state_loss", "tracking_error"),
    *(
        "rms_tracking_error",
        "peak_tracking_error",
        "recovery_time",
        "control_effort",
        "input_variation",
        "share_at_limit",
    ),
)
FIGURES = ("bounds", "iterations", "gain-plane", "lyapunov")
_MAX_BYTES = 10_000_000

Count = Annotated[int, Field(ge=1, le=10**12)]


class Scenario(pydantic.BaseModel):
    """An environment and labelled estimators to compare on it. The fields are those of a scenario file.

    `environment` is an id, or a table of `id` and arguments. Each of `estimators` is a table of `kind`, by default
    the label, and arguments. In Python a class or an instance may stand for an `id` or a `kind`.

    >>> Scenario(environment="adaptsim/Regression-v0", estimators={"hot": {"beta": [0.1, 0.3]}}, seeds=3).seeds
    [0, 1, 2]
    """

    model_config = pydantic.ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    format_version: int = FORMAT_VERSION
    name: str = "scenario"
    description: str = ""
    environment: dict[str, Any]
    estimators: dict[str, dict[str, Any]]
    steps: Count | None = None
    seeds: list[Annotated[int, Field(ge=0, lt=2**63)]] = [0]
    record: list[str] = ["loss", "parameter_error", "lyapunov", "psnr", "signals"]
    every: Count = 1
    tolerance: Annotated[float, Field(gt=0)] = 0.01
    recovery_band: Annotated[float, Field(gt=0)] = 0.05
    objective: str | None = None
    figures: list[str] = []
    _folder: Path | None = None

    def __init__(self, /, **fields: Any) -> None:
        check_version("the scenario", fields.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
        for key in fields:
            checks.choice("scenario key", key, type(self).model_fields)
        try:
            super().__init__(**_spelled_out(fields))
        except pydantic.ValidationError as error:
            problem = error.errors()[0]
            where = ".".join(map(str, problem["loc"]))
            if problem["type"] == "missing":
                raise ValueError(f"the scenario lacks {where!r}: add it") from None
            raise ValueError(f"{where} is {reprlib.repr(problem['input'])}: {problem['msg'].lower()}") from None
        self._check()

    def _check(self) -> None:
        for item in self.record:
            checks.choice("record item", item, RECORDABLE)
        for figure in self.figures:
            checks.choice("figure", figure, FIGURES)
        if self.objective is not None:
            checks.choice("objective", self.objective, OBJECTIVES)
        if "id" not in self.environment:
            raise ValueError('environment lacks its id, such as id = "adaptsim/Regression-v0"')
        if not self.estimators:
            raise ValueError("estimators is empty: add one, such as [estimators.hot]")
        if not self.seeds or len(set(self.seeds)) < len(self.seeds):
            raise ValueError(f"seeds must be a count, or a list without repeats, got {reprlib.repr(self.seeds)}")
        for text in (self.name, *self.estimators):
            if not text.strip() or len(text) > 200 or printable(text) != text or "\n" in text:
                raise ValueError(f"{reprlib.repr(text)} cannot be a name or label: use one line of 1 to 200 characters")

    @property
    def folder(self) -> Path:
        """Where relative paths and import paths start: the file's folder, or else the working one."""
        return self._folder or Path.cwd()

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with other values for some fields."""
        copy = Scenario(**{**dict(self), **changes})
        copy._folder = self._folder
        return copy


def _spelled_out(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields with their short forms expanded."""
    fields = {key: list(value) if isinstance(value, tuple | range) else value for key, value in fields.items()}
    if "environment" in fields and not isinstance(fields["environment"], Mapping):
        fields["environment"] = {"id": fields["environment"]}
    if isinstance(estimators := fields.get("estimators"), list) and all(isinstance(name, str) for name in estimators):
        estimators = {name: {} for name in estimators}
    if isinstance(estimators, Mapping):
        fields["estimators"] = {
            label: {"kind": label, **table} if isinstance(table, Mapping) else {"kind": table}
            for label, table in estimators.items()
        }
    if "seeds" in fields and not isinstance(fields["seeds"], list):
        fields["seeds"] = list(range(checks.integer("seeds", fields["seeds"], at_least=1, at_most=MAX_RUNS)))
    for key in ("steps", "every"):
        if isinstance(fields.get(key), float) and fields[key].is_integer():  # as in steps = 1e6
            fields[key] = int(fields[key])
    return fields


def shipped_scenarios() -> dict[str, Path]:
    """The files that come with adaptsim, by "group/name"."""
    root = Path(str(resources.files("adaptsim.scenarios")))
    return {f"{path.parent.name}/{path.stem}": path for path in sorted(root.glob("*/*.toml"))}


def load_scenario(source: str | Path) -> Scenario:
    """A shipped scenario by its name, or a TOML file."""
    shipped, name = shipped_scenarios(), Path(source).stem
    if source in shipped:
        name, source = str(source), shipped[str(source)]
    elif isinstance(source, str) and not Path(source).expanduser().is_file() and not Path(source).suffix:
        checks.choice("scenario", source, shipped)
    path = existing_file(source, _MAX_BYTES)
    text = read_text(path)
    try:
        scenario = Scenario(**{"name": name, **tomllib.loads(text)})
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        hint = ". That line has a no-break space: type a plain one" * bool(re.search("[\xa0\u202f]", line))
        raise ValueError(f"{path} is not valid TOML: {error}{hint}") from None
    except RecursionError:
        raise ValueError(f"{path} is nested too deeply to be a scenario") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None
    scenario._folder = path.resolve().parent
    return scenario


def as_scenario(scenario: Scenario | str | Path) -> Scenario:
    if not isinstance(scenario, Scenario | str | Path):
        raise TypeError(f"scenario must be a Scenario, a file's path or a shipped scenario's name, got {scenario!r}")
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
