"""A study's work, packed for other processes with the user's code as it is in this one."""

import contextlib
import functools
import importlib
import pickle
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import gymnasium
import psutil

from adaptsim.imports import PINNED, look_in
from adaptsim.runner.provenance import Reach
from adaptsim.runner.tasks import Batch, Bench, Task, Work, one_blas_thread, run_task


class Parcel(NamedTuple):
    folder: Path
    modules: tuple[str, ...]
    content: bytes

    def run(self, task: Task) -> Batch:
        work, imports = _opened(self)
        token, bench = PINNED.set(imports), Bench()
        try:
            with one_blas_thread():
                return run_task(work, task, bench)
        finally:
            bench.clear()
            PINNED.reset(token)


def packed(work: Work, folder: Path) -> Parcel:
    """The user's modules go by value. Those that cannot go by name, if their files are still the ones that loaded."""
    reach = Reach(work)
    modules = {name: module for name, module in reach.modules.items() if name != "__main__"}
    contents = work, reach.imports, reach.specs
    try:
        with contextlib.ExitStack() as undo:
            for name in modules.keys() - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(modules[name])
                undo.callback(cloudpickle.unregister_pickle_by_value, modules[name])
            return Parcel(folder, tuple(modules), cloudpickle.dumps(contents))
    except Exception:  # pickling a user's object may raise anything
        if any(Path(file).stat().st_mtime > psutil.Process().create_time() for file in reach.files):
            raise
        return Parcel(folder, tuple(modules), cloudpickle.dumps(contents))


@functools.lru_cache(maxsize=1)
def _opened(parcel: Parcel) -> tuple[Work, dict[str, Any]]:
    look_in(parcel.folder)
    for name in parcel.modules:  # for what importing does besides, such as to register an environment
        with contextlib.suppress(Exception):
            importlib.import_module(name)
    work, imports, specs = pickle.loads(parcel.content)
    gymnasium.registry.update(specs)
    return work, imports
