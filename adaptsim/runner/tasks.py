"""The unit of work: a few runs of one label."""

import functools
import threading
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from adaptsim.certificates import certify
from adaptsim.envs.protocol import traits_of
from adaptsim.estimators import Frozen
from adaptsim.runner.arguments import Keys, dimension, replaced
from adaptsim.runner.draws import draws_in
from adaptsim.runner.episodes import Oracle, StoppedError, can_stream, run_episode
from adaptsim.runner.provenance import files_read
from adaptsim.runner.recorder import Outcome, Plan
from adaptsim.runner.sweeps import Entry


@dataclass(frozen=True)
class Work:
    """All that a study's runs depend on, with every name resolved. `is_watched` asks for the files that they read."""

    entries: list[Entry]
    seeds: list[int]
    plan: Plan
    is_watched: bool = False


class Task(NamedTuple):
    """Runs of one entry, which are numbered with the seeds innermost. A compiled one releases the lock as it runs."""

    entry: int
    runs: range
    is_compiled: bool


class Batch(NamedTuple):
    """An outcome for each run of a task, and the digests of the files that they read."""

    outcomes: list[Outcome]
    files: dict[str, str]


class Bench(threading.local):
    """A thread's latest environment and estimator, which serve again for as long as their arguments hold."""

    env: Any = None
    agent: Any = None
    drawn: dict[Keys, float]
    _place: Any = None
    _gains: Any = None

    @property
    def draws(self) -> dict[str, float]:
        return {dimension(keys): value for keys, value in self.drawn.items()}

    def set_environment(self, entry: Entry, setting: int, seed: int) -> None:
        side, point = entry.environment, setting // entry.estimator.size
        if self._place not in ((side, point, None), (side, point, seed)):
            self._close()
            table = side.at(point)
            self.drawn = {d.keys: d.value(seed, d.keys in entry.whole) for d in draws_in(table, side.factory)}
            self.env = side.factory.environment(replaced(table, self.drawn))
            self.traits, self._place = traits_of(self.env), (side, point, seed if self.drawn else None)

    def set_estimator(self, entry: Entry, setting: int) -> None:
        gains = entry.label, setting, self.traits.dt
        if self.agent is None or self._gains != gains:
            self.agent, side = None, entry.estimator
            self.agent = side.factory.estimator(side.at(setting % side.size), self.traits.dt)
            self._gains = gains

    def clear(self) -> None:
        self.agent = None
        self._close()

    def _close(self) -> None:
        env, self.env, self._place, self.drawn = self.env, None, None, {}
        if env is not None:
            env.close()

    def run(self, entry: Entry, setting: int, seed: int, plan: Plan, stop: Any = None, judge: bool = False) -> Outcome:
        """An error becomes the run's outcome. `judge` adds what holds for all of the setting's seeds."""
        outcome: Outcome = {}
        try:
            try:
                self.set_environment(entry, setting, seed)
            finally:
                outcome["draws"] = self.draws
            self.set_estimator(entry, setting)
            try:
                outcome.update(run_episode(self.env, self.agent, seed, plan, stop), dt=self.traits.dt)
            finally:
                if judge:
                    is_reference = (
                        isinstance(self.agent, Oracle) or type(self.agent) is Frozen or not self.traits.adapts
                    )
                    outcome.update(
                        verdict="" if is_reference else certify(self.agent).verdict, settings=repr(self.agent)
                    )
        except StoppedError:
            raise
        except Exception as error:  # users' estimators and environments may raise anything
            outcome.update(failure(error))
        # Only adaptsim's own classes are known to forget everything at a reset.
        if outcome["status"] == "failed" or not can_stream(self.env, self.agent):
            self.clear()
        return outcome


def run_task(work: Work, task: Task, bench: Bench, stop: threading.Event | None = None) -> Batch:
    entry, outcomes = work.entries[task.entry], []
    with files_read(work.is_watched) as files:
        for run in task.runs:
            if stop is not None and stop.is_set():
                raise StoppedError
            setting, place = divmod(run, len(work.seeds))
            outcomes.append(bench.run(entry, setting, work.seeds[place], work.plan, stop, judge=place == 0))
    return Batch(outcomes, files)


def failure(error: BaseException) -> Outcome:
    return {"status": "failed", "failure": f"{type(error).__name__}: {error}"}


def one_blas_thread() -> AbstractContextManager[Any]:
    """Idle BLAS threads spin on the cores that other runs need, and their number can change how sums round."""
    return _thread_pools().limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()
