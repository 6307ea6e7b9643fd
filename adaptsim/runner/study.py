"""A scenario, checked and split into tasks, and the running of it."""

import contextlib
import functools
import json
import platform
import secrets
import sys
import warnings
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import loky
import numpy as np
import psutil

import adaptsim
from adaptsim import checks
from adaptsim.display import duration
from adaptsim.files.output import OutputFolder
from adaptsim.files.text import printable
from adaptsim.imports import look_in
from adaptsim.runner.arguments import plain
from adaptsim.runner.arrays import RESERVED
from adaptsim.runner.checkpoints import Checkpoints
from adaptsim.runner.executors import execute
from adaptsim.runner.provenance import Reach, file_digest, files_read, named_files
from adaptsim.runner.result import FILES, FORMAT_VERSION, Result
from adaptsim.runner.scenario import Scenario, as_scenario
from adaptsim.runner.sweeps import expand
from adaptsim.runner.tasks import Batch, Bench, Work, one_blas_thread
from adaptsim.runner.trials import Trials, blamed_on

_COPIES = 2.5  # of a result's arrays, at the peak of saving it


class Study:
    """Building one checks all that can be checked without running, by trial steps.

    One that is `resumable` also notes which files the user's code reads, so that a change in them is seen.
    """

    def __init__(self, scenario: Scenario, *, resumable: bool = False) -> None:
        self.scenario, self._bench = scenario, Bench()
        self._checkpoints: Checkpoints | None = None
        look_in(scenario.folder)
        with blamed_on(scenario.name), one_blas_thread():
            entries = expand(scenario, RESERVED)
            is_watched = resumable and (bool((reach := Reach(entries)).modules) or reach.has_import_paths)
            with files_read(is_watched) as self._files:
                self._trials = trials = Trials(scenario, entries, self._bench)
            self._work, self._arrays = Work(entries, scenario.seeds, trials.plan, is_watched), trials.arrays
            needed, available = (
                _COPIES * self._arrays.bytes + 16 * trials.plan.length,
                psutil.virtual_memory().available,
            )
            if needed > available:
                raise ValueError(
                    f"its results need {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is free. Thin "
                    "the recording with `every`, shorten `record`, or split the seeds or the grid between scenarios"
                )

    @property
    def runs(self) -> int:
        return sum(entry.size for entry in self._work.entries) * len(self.scenario.seeds)

    def forecast(self, jobs: int | None = None) -> tuple[str, float]:
        """What will run, in words, and about how many seconds it will take here. For a short study that is 0."""
        with one_blas_thread():
            seconds = self._trials.seconds() / min(jobs or loky.cpu_count(), loky.cpu_count(), self.runs)
        text = f"Running {printable(self.scenario.name)}: {self.runs:,} run(s) of {self._work.plan.steps:,} steps"
        return text + f", which will take about {duration(seconds)} here" * (seconds >= 2), seconds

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
        self._checkpoints = kept = None if folder is None else Checkpoints(folder, self._grounds())
        work, arrays, waiting = self._work, self._arrays, []
        arrays.allocate()
        for task in self._trials.tasks():
            if kept and (batch := kept.load(task)):
                arrays.place(work.entries[task.entry], task.runs, batch.outcomes)
                progress(len(task.runs), True)
            else:
                waiting.append(task)
        if kept and kept.doubts:
            warnings.warn(f"the runs kept from before are run again: {'; '.join(sorted(kept.doubts))}", stacklevel=3)
        finished = execute(work, waiting, self._bench, self.scenario.folder, jobs, scheduler)
        with one_blas_thread(), contextlib.closing(finished):
            for task, batch in finished:
                if kept:  # a later task may use what an earlier one read
                    self._files = batch.files | self._files
                    kept.store(task, Batch(batch.outcomes, self._files))
                arrays.place(work.entries[task.entry], task.runs, batch.outcomes)
                progress(len(task.runs), False)
        self._bench.clear()
        return self.outline()

    def forget_progress(self) -> None:
        """Call this once the result is saved."""
        if self._checkpoints:
            self._checkpoints.clear()

    def _grounds(self) -> dict[str, str]:
        """Digests of all that the numbers depend on, each under the words for its change."""
        reach, sides = Reach(self._work), [s for e in self._work.entries for s in (e.environment, e.estimator)]
        files = {*map(str, named_files([side.table for side in sides], self.scenario.folder)), *reach.files}
        return {
            "the scenario or the code in memory changed": reach.digest,
            "a package changed": json.dumps([_versions(), _own_sources()]),
            "the first step gives other numbers": Reach(self._trials.first_steps).digest,
            **{f"{file} changed": file_digest(file) for file in sorted(files)},
            **({reach.obstacle: secrets.token_hex()} if reach.obstacle else {}),
        }

    def outline(self) -> Result:
        """The result. Before the study has run its values are blank, and it shows which variables there will be."""
        scenario, plan, trials = self.scenario, self._work.plan, self._trials
        entries, periods, variables = self._work.entries, self._arrays.periods, {}
        coordinates: dict[str, Any] = {"kind": ("estimator", np.array(trials.kinds, object))}
        coordinates["parameter"] = np.array(trials.shared("parameter_names") or (), object)
        if (dt := trials.shared("dt")) and len(periods) <= 1:
            coordinates["time"] = "k", plan.recorded * float(dt)
            if schedules := trials.shared("schedules"):
                variables["schedules"] = (
                    ("schedule", "k"),
                    [np.ravel(f(coordinates["time"][1])) for f in schedules.values()],
                )
                coordinates["schedule"] = np.array(list(schedules), object)
        data = self._arrays.dataset(variables, coordinates)
        defaults = {
            name: parameter.default
            for name, parameter in checks.parameters(entries[0].environment.factory.build).items()
            if parameter.default is not parameter.empty
            and parameter.default is not None
            and name not in scenario.environment
        }
        resolved = {**dict(scenario), "steps": plan.steps, "environment": {**scenario.environment, **defaults}}
        data.attrs = {
            "format_version": FORMAT_VERSION,
            "scenario": json.dumps(plain(resolved)),
            "sweeps": json.dumps({entry.label: list(entry.axes) for entry in entries}),
            "versions": json.dumps(_versions()),
            "draws": json.dumps(list(self._arrays.draws.values())),
            "faults": json.dumps(plain(trials.shared("fault_times") or [])),
        }
        return Result(data)


@functools.cache
def _own_sources() -> str:
    """adaptsim's files, which in a checkout change without a new version."""
    root = Path(adaptsim.__file__).parent
    folders = {root, Path(sys.modules["adaptsim.envs"].__file__ or "").parent}
    return Reach([file_digest(file) for file in sorted({f for folder in folders for f in folder.rglob("*.py")})]).digest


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
    result is saved in that folder, and a run that was interrupted goes on from where it was. A study of
    over a minute says so first, on standard error.
    """
    study = Study(as_scenario(scenario), resumable=out is not None)
    folder = None if out is None else OutputFolder(out)
    if folder:
        folder.claim(FILES)
    jobs = None if jobs is None else checks.integer("jobs", jobs, at_least=1)
    if scheduler is None and (forecast := study.forecast(jobs))[1] >= 60:
        print(forecast[0], file=sys.stderr)
    result = study.run(jobs=jobs, scheduler=scheduler, folder=folder.path if folder else None)
    if folder:
        result.save(folder.path)
    if result.failures:
        warnings.warn(f"some runs failed: {result.failures[0]}", stacklevel=2)
    else:
        study.forget_progress()
    return result
