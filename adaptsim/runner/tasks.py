"""The unit of work: one setting, on a few seeds."""

import functools
import threading
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from adaptsim.checks import Array
from adaptsim.runner.episodes import StoppedError, run_episode
from adaptsim.runner.factories import can_stream, look_in, make_environment, make_estimator
from adaptsim.runner.recorder import Outcome, Plan
from adaptsim.runner.sweeps import Setting


@dataclass(frozen=True)
class Task:
    """`number` is its place among a study's tasks, and `first` that of its first seed among the seeds."""

    number: int
    setting: Setting
    first: int
    seeds: list[int]
    plan: Plan
    folder: Path
    is_compiled: bool


def run_task(task: Task, stop: threading.Event | None = None) -> list[Outcome]:
    """An outcome for each seed. An error in a run becomes that run's outcome."""
    look_in(task.folder)
    with one_blas_thread():
        return _run_seeds(task, stop)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Idle BLAS threads spin on the cores that other runs need, and their number can change how sums round."""
    return _thread_pools().limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


def _run_seeds(task: Task, stop: threading.Event | None) -> list[Outcome]:
    outcomes, env, agent = [], None, None
    for seed in task.seeds:
        if stop is not None and stop.is_set():
            raise StoppedError
        try:
            # Only adaptsim's own classes are known to forget everything at a reset.
            if env is None or agent is None or not can_stream(env, agent):
                env = make_environment(task.setting.environment)
                agent = make_estimator(task.setting.estimator, env)
            outcomes.append(run_episode(env, agent, seed, task.plan, stop))
        except StoppedError:
            raise
        except Exception as error:  # users' estimators and environments may raise anything
            outcomes.append(failure(error))
        finally:
            if env is not None and not task.is_compiled:
                env.close()
    return outcomes


def failure(error: BaseException) -> Outcome:
    return {"status": "failed", "failure": f"{type(error).__name__}: {error}"}


def flatten(outcomes: list[Outcome]) -> dict[str, Array]:
    """Outcomes as named arrays, for storage."""
    return {f"{i} {name}": np.asarray(value) for i, outcome in enumerate(outcomes) for name, value in outcome.items()}


def unflatten(arrays: dict[str, Array]) -> list[Outcome]:
    outcomes: dict[str, Outcome] = {}
    for key, value in arrays.items():
        i, name = key.split(" ")
        outcomes.setdefault(i, {})[name] = value if value.ndim else value.item()
    return list(outcomes.values())
