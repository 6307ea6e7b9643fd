"""A scenario, checked and split into tasks, and the running of it."""

import contextlib
import functools
import json
import platform
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import adaptsim
from adaptsim import checks
from adaptsim.certificates import certify
from adaptsim.envs.protocol import traits_of
from adaptsim.files.output import OutputFolder
from adaptsim.runner.arrays import RESERVED, Arrays
from adaptsim.runner.checkpoints import Checkpoints
from adaptsim.runner.episodes import run_episode
from adaptsim.runner.executors import execute
from adaptsim.runner.factories import (
    KINDS,
    Oracle,
    can_stream,
    environment_factory,
    look_in,
    make_environment,
    make_estimator,
)
from adaptsim.runner.recorder import Outcome, Plan
from adaptsim.runner.result import FILES, FORMAT_VERSION, Result
from adaptsim.runner.scenario import Scenario, load_scenario
from adaptsim.runner.sweeps import Setting, expand, plain
from adaptsim.runner.tasks import Task, one_blas_thread

_DEFAULT_STEPS = 1000
# The samples in a task: enough to outweigh its overhead, and few enough to lose little when one is interrupted.
_COMPILED_WORK, _PYTHON_WORK = 2_000_000, 20_000
_COPIES = 2.5  # of a result's arrays, at the peak of saving it


class Study:
    """Building one checks all that can be checked without running: every setting takes a trial step."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        look_in(scenario.folder)
        with _blamed_on(scenario.name), one_blas_thread():
            self._prepare()
        self._checkpoints: Checkpoints | None = None

    def _prepare(self) -> None:
        scenario = self.scenario
        self._settings = expand(scenario, RESERVED)
        self._env = env = make_environment(self._settings[0].environment)
        steps = scenario.steps or traits_of(env).length or _DEFAULT_STEPS
        self._plan = Plan(steps, scenario.every, tuple(scenario.record), scenario.tolerance)
        self._tasks: list[Task] = []
        self._facts: dict[int, Outcome] = {}
        self._kinds: dict[str, str] = {}
        trials, table = {}, self._settings[0].environment
        for setting in self._settings:
            if setting.environment is not table:
                env, table = make_environment(setting.environment), setting.environment
            with _blamed_on(f"estimators.{setting.label}"):
                trial = self._try(setting, env)
            trials[tuple((name, np.shape(value)) for name, value in trial.items())] = trial
        self._arrays = Arrays(self._settings, scenario.seeds, self._plan, list(trials.values()))
        needed, available = (_COPIES * self._arrays.bytes + 16 * self._plan.length, psutil.virtual_memory().available)
        if needed > available:
            raise ValueError(
                f"its results need {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is free. Thin the "
                "recording with `every`, shorten `record`, or split the seeds or the grid over several scenarios"
            )

    def _try(self, setting: Setting, env: Any) -> Outcome:
        """Take one step of a setting, and add its tasks."""
        agent, seeds = make_estimator(setting.estimator, env), self.scenario.seeds
        self._kinds[setting.label] = next((name for name, kind in KINDS.items() if kind is type(agent)), "")
        trial = run_episode(env, agent, seeds[0], replace(self._plan, steps=1))
        is_reference = isinstance(agent, Oracle) or self._kinds[setting.label] == "frozen" or not traits_of(env).adapts
        self._facts[id(setting)] = {"verdict": "" if is_reference else certify(agent).verdict, "settings": repr(agent)}
        is_compiled = can_stream(env, agent) and not traits_of(env).calls_python
        size = _COMPILED_WORK // agent.theta.size if is_compiled else _PYTHON_WORK
        batch = min(max(size // self._plan.steps, 1), 50)
        for first in range(0, len(seeds), batch):
            part = seeds[first : first + batch]
            self._tasks.append(
                Task(len(self._tasks), setting, first, part, self._plan, self.scenario.folder, is_compiled)
            )
        return trial

    @property
    def runs(self) -> int:
        return len(self._settings) * len(self.scenario.seeds)

    def run(
        self,
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
        folder: Path | None = None,
        progress: Callable[[int, bool], None] = lambda runs, resumed: None,
    ) -> Result:
        """Finished runs are kept in `folder`, and taken from there. `progress` hears of each batch of runs."""
        jobs = None if jobs is None else checks.integer("jobs", jobs, at_least=1)
        self._checkpoints = kept = None if folder is None else Checkpoints(folder, self._tasks, _versions())
        self._arrays.allocate()
        waiting = []
        for task in self._tasks:
            if kept and (outcomes := kept.load(task)):
                self._place(task, outcomes)
                progress(len(outcomes), True)
            else:
                waiting.append(task)
        with one_blas_thread(), contextlib.closing(execute(waiting, jobs, scheduler)) as finished:
            for task, outcomes in finished:
                if kept:
                    kept.store(task, outcomes)
                self._place(task, outcomes)
                progress(len(outcomes), False)
        return self._result()

    def forget_progress(self) -> None:
        """Call this once the result is saved."""
        if self._checkpoints:
            self._checkpoints.clear()

    def _place(self, task: Task, outcomes: list[Outcome]) -> None:
        for i, outcome in enumerate(outcomes, task.first):
            self._arrays.place(task.setting, i, {**outcome, **self._facts[id(task.setting)]})

    def _result(self) -> Result:
        traits, scenario = traits_of(self._env), self.scenario
        is_swept = self._settings[0].environment is not self._settings[-1].environment
        data = self._arrays.dataset(None if is_swept else list(traits.parameter_names or ()))
        data.coords["kind"] = "estimator", np.array(list(self._kinds.values()), object)
        if not is_swept:
            data.coords["time"] = "k", self._plan.recorded * float(traits.dt)
            if schedules := traits.schedules:
                data["schedules"] = (
                    ("schedule", "k"),
                    [np.ravel(signal(data.time.values)) for signal in schedules.values()],
                )
                data.coords["schedule"] = np.array(list(schedules), object)
        defaults = {
            name: parameter.default
            for name, parameter in checks.parameters(environment_factory(scenario.environment["id"])).items()
            if parameter.default is not parameter.empty
            and parameter.default is not None
            and name not in scenario.environment
        }
        resolved = {**dict(scenario), "steps": self._plan.steps, "environment": {**scenario.environment, **defaults}}
        data.attrs = {
            "format_version": FORMAT_VERSION,
            "scenario": json.dumps(plain(resolved)),
            "sweeps": json.dumps({setting.label: list(setting.point) for setting in self._settings}),
            "versions": json.dumps(_versions()),
        }
        return Result(data)


@contextlib.contextmanager
def _blamed_on(part: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # users' estimators and environments may raise anything
        kind = "" if isinstance(error, TypeError | ValueError) else f"{type(error).__name__}: "
        raise ValueError(f"{part}: {kind}{error}") from error.__cause__ or error


@functools.cache
def _versions() -> dict[str, str]:
    packages = ("numpy", "scipy", "numba", "gymnasium", "control", "xarray")
    return {
        "adaptsim": adaptsim.__version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in packages},
    }


def run_scenario(
    scenario: Scenario | str | Path,
    *,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Run a `Scenario`, a scenario file, or a shipped scenario by its name.

    Runs spread over `jobs` local cores, by default all, or over the Dask cluster at `scheduler`. With `out`, the
    result is saved in that folder, and a run that was interrupted goes on from where it was.
    """
    if not isinstance(scenario, Scenario | str | Path):
        raise TypeError(f"scenario must be a Scenario, a file's path or a shipped scenario's name, got {scenario!r}")
    study = Study(scenario if isinstance(scenario, Scenario) else load_scenario(scenario))
    folder = None if out is None else OutputFolder(out)
    if folder:
        folder.claim(FILES)
    result = study.run(jobs=jobs, scheduler=scheduler, folder=folder.path if folder else None)
    if folder:
        result.save(folder.path)
    if result.failures:
        warnings.warn(f"some runs failed: {result.failures[0]}", stacklevel=2)
    else:
        study.forget_progress()
    return result
