"""Trial steps before a study: they find its mistakes, what it will record, and what it will cost."""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from adaptsim.envs.protocol import Traits
from adaptsim.runner.arguments import Keys, replaced
from adaptsim.runner.arrays import LOOP_METRICS, Arrays
from adaptsim.runner.draws import draws_in, whole_numbers
from adaptsim.runner.episodes import can_stream, run_episode
from adaptsim.runner.factories import KINDS
from adaptsim.runner.recorder import Outcome, Plan
from adaptsim.runner.scenario import Scenario
from adaptsim.runner.sweeps import Entry
from adaptsim.runner.tasks import Bench, Task

_DEFAULT_STEPS = 1000
# A larger grid tries each swept value once, rather than each setting, and only for so many seconds.
_SMALL_GRID, _PATIENCE = 1000, 2.0
# The samples in a task: enough to outweigh its overhead, and few enough to lose little when one is interrupted.
_COMPILED_WORK, _PYTHON_WORK = 2_000_000, 20_000


class Trials:
    """`kinds` and `first_steps` have an item for each entry, and `arrays` has room for all that was seen."""

    def __init__(self, scenario: Scenario, entries: list[Entry], bench: Bench) -> None:
        self._entries, self._seeds, self._bench = entries, scenario.seeds, bench
        self._traits: list[Traits] = []
        self._set_environment(entries[0], 0, self._seeds[0], scenario)
        steps = scenario.steps or bench.traits.length or _DEFAULT_STEPS
        self.plan = Plan(steps, scenario.every, tuple(scenario.record), scenario.tolerance, scenario.recovery_band)
        self.arrays = Arrays(entries, self._seeds, self.plan)
        self.kinds: list[str] = []
        self.first_steps: list[Outcome] = []
        self._sizes: list[int] = []  # of θ, or 0 for an entry that steps in Python
        for entry in entries:
            self._try(entry, scenario)
        if not can_stream(bench.env, bench.agent):
            bench.clear()
        if scenario.objective in LOOP_METRICS:  # there must be a variable to rank by, even if it stays empty
            self.arrays.reserve({scenario.objective: math.nan})

    def _try(self, entry: Entry, scenario: Scenario) -> None:
        bench, plan, deadline = self._bench, replace(self.plan, steps=1), math.inf
        for setting in range(entry.size) if entry.size <= _SMALL_GRID else _along_axes(entry):
            for seed in self._seeds[:2]:  # the second only shows what varies with the draws
                self._set_environment(entry, setting, seed, scenario)
                with blamed_on(f"estimators.{entry.label}"):
                    bench.agent = None
                    bench.set_estimator(entry, setting)
                    _refuse_false_memory(bench.agent, bench.traits)
                    outcome = run_episode(bench.env, bench.agent, seed, plan)
                self.arrays.reserve({**outcome, "draws": bench.draws})
                if not bench.drawn or setting:
                    break
            if not setting:
                is_compiled = can_stream(bench.env, bench.agent) and not bench.traits.calls_python
                names = (name for name, kind in KINDS.items() if kind is type(bench.agent) and bench.traits.adapts)
                self.kinds.append(next(names, ""))
                self.first_steps.append(outcome)
                self._sizes.append(outcome["theta0"].size * is_compiled)
                deadline = time.monotonic() + _PATIENCE / len(self._entries) if entry.size > _SMALL_GRID else math.inf
            if time.monotonic() > deadline:
                break

    def _set_environment(self, entry: Entry, setting: int, seed: int, scenario: Scenario) -> None:
        side, before = entry.environment, self._bench.env
        is_own = "environment" in scenario.estimators[entry.label]
        with blamed_on(f"estimators.{entry.label}.environment") if is_own else contextlib.nullcontext():
            table = side.at(setting // entry.estimator.size)
            draws = draws_in(table, side.factory)

            def build(whole: set[Keys]) -> None:
                values = {draw.keys: draw.value(seed, draw.keys in whole | entry.whole) for draw in draws}
                side.factory.environment(replaced(table, values)).close()

            candidates = {draw.keys for draw in draws if draw.may_be_whole}
            entry.whole.update(keys for keys in candidates if side.factory.is_whole(keys))
            if seed == self._seeds[0] and not setting % entry.estimator.size:
                entry.whole.update(whole_numbers(build, candidates - entry.whole))
            self._bench.set_environment(entry, setting, seed)
        if self._bench.env is not before:
            self._traits.append(self._bench.traits)

    def shared(self, trait: str) -> Any:
        """A trait that all the environments have alike, or else None."""
        values = [getattr(traits, trait) for traits in self._traits if traits.adapts or trait != "parameter_names"]
        return values[0] if len(set(map(repr, values))) == 1 else None

    def tasks(self) -> Iterator[Task]:
        """One that steps in Python keeps to one setting, so that a run that kills its process takes few with it."""
        for number, (entry, size) in enumerate(zip(self._entries, self._sizes, strict=True)):
            runs = entry.size * len(self._seeds)
            work, most, span = (_COMPILED_WORK // size, 200, runs) if size else (_PYTHON_WORK, 50, len(self._seeds))
            batch = min(max(work // self.plan.steps, 1), most)
            for start in range(0, runs, span):
                for first in range(start, start + span, batch):
                    yield Task(number, range(first, min(first + batch, start + span)), bool(size))

    def seconds(self) -> float:
        """The time that all runs take on one core, from short ones. It is 0 if they are surely quick."""
        pairs, steps = list(zip(self._entries, self._sizes, strict=True)), self.plan.steps
        rough = sum(
            entry.size * (5e-4 + steps * (1e-7 + 2e-9 * size if size else 5e-5)) for entry, size in pairs
        ) * len(self._seeds)
        return sum(self._timed(entry, size) for entry, size in pairs) if rough > 10 else 0.0

    def _timed(self, entry: Entry, size: int) -> float:
        seeds, short = self._seeds, min(self.plan.steps, min(max(_COMPILED_WORK // size, 100), 20_000) if size else 200)
        deadline, costs = time.monotonic() + 1 / len(self._entries), list[float]()

        def seconds(setting: int, seed: int, steps: int, judge: bool = False) -> float:
            start = time.perf_counter()
            self._bench.run(entry, setting, seed, replace(self.plan, steps=steps), judge=judge)
            return time.perf_counter() - start

        while len(costs) < min(4 * entry.size, 100) and (not costs or time.monotonic() < deadline):
            setting = int(len(costs) * 0.618034 % 1 * entry.size)
            first = seconds(setting, seeds[0], 1, judge=True)
            further, longer = seconds(setting, seeds[-1], 1), seconds(setting, seeds[0], short)
            stepping = max(longer - further, 0) * self.plan.steps / short
            costs.append(first + further * (len(seeds) - 1) + stepping * len(seeds))
        return entry.size * sum(costs) / len(costs)


def _refuse_false_memory(agent: Any, traits: Traits) -> None:
    if agent.memory_skip is not None and agent.memory_skip < traits.tracking_columns:
        raise ValueError(
            "its memory would keep tracking errors, which are no samples of θ*: use the controller's "
            f"error='prediction', or error='composite' with skip={traits.tracking_columns} in the memory's table"
        )


def _along_axes(entry: Entry) -> list[int]:
    """The settings that differ from the first in one swept argument, with the far ends of the axes before the rest."""
    lines, stride = [], entry.size
    for labels in entry.axes.values():
        stride //= len(labels)
        lines.append(range(0, len(labels) * stride, stride))
    return list(dict.fromkeys([0, *(line[-1] for line in lines), entry.size - 1, *(i for line in lines for i in line)]))


@contextlib.contextmanager
def blamed_on(part: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # users' estimators and environments may raise anything
        kind = "" if isinstance(error, TypeError | ValueError) else f"{type(error).__name__}: "
        raise ValueError(f"{part}: {kind}{error}") from error.__cause__ or error
