"""Where tasks run: in this thread, on threads, in processes, or on a Dask cluster."""

import contextlib
import functools
import itertools
import logging
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent import futures
from dataclasses import replace
from typing import Any

import loky

from adaptsim.runner.interrupts import ignore_interrupts, interrupts_deferred
from adaptsim.runner.recorder import Outcome
from adaptsim.runner.tasks import Task, failure, run_task

Finished = Generator[tuple[Task, list[Outcome]], None, None]

_MANY_RUNS = 500
_WORTH_PROCESSES = 40_000  # steps in Python, below which starting processes costs more than it saves


def execute(tasks: list[Task], jobs: int | None, scheduler: str | None) -> Finished:
    """Each task with its outcomes, as they finish."""
    workers = min(jobs or loky.cpu_count(), len(tasks))
    python_steps = sum(task.plan.steps * len(task.seeds) for task in tasks if not task.is_compiled)
    if scheduler is not None:
        return _on_cluster(tasks, scheduler)
    if workers > 1 and not python_steps:
        return _on_threads(tasks, workers)
    if workers > 1 and (jobs or python_steps >= _WORTH_PROCESSES):
        return _in_processes(tasks, workers)
    return ((task, run_task(task)) for task in tasks)


def _as_finished(submit: Callable[[Task], Any], tasks: list[Task], window: int) -> Iterator[tuple[Task, Any]]:
    """Each task with its finished future. At most `window` are under way, which bounds the memory in transit."""
    waiting, running = iter(tasks), dict[Any, Task]()
    while True:
        running.update({submit(task): task for task in itertools.islice(waiting, window - len(running))})
        if not running:
            return
        for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
            yield running.pop(future), future


def _on_threads(tasks: list[Task], workers: int) -> Finished:
    # The compiled loops release the interpreter's lock, but many short runs spend much of their time holding it.
    stop, pool = threading.Event(), futures.ThreadPoolExecutor(workers)
    helpers = None
    try:
        if sum(len(task.seeds) for task in tasks) >= _MANY_RUNS:
            with interrupts_deferred():
                helpers = _Helpers(workers - 1, tasks[0])
        run = helpers.run if helpers else run_task
        for task, future in _as_finished(lambda task: pool.submit(run, task, stop), tasks, 2 * workers):
            yield task, future.result()
    except BaseException:
        stop.set()
        if helpers:
            helpers.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


class _Helpers:
    """Processes that take tasks off this one. It does not wait for them to start, and they stay a while for reuse."""

    def __init__(self, count: int, example: Task) -> None:
        self._pool = loky.get_reusable_executor(count, timeout=20, initializer=ignore_interrupts)
        trial = replace(example, seeds=example.seeds[:1], plan=replace(example.plan, steps=1))
        self._ready, self._here = self._pool.submit(run_task, trial), threading.Lock()

    def kill(self) -> None:
        self._pool.shutdown(kill_workers=True)

    def run(self, task: Task, stop: threading.Event) -> list[Outcome]:
        while not self._here.acquire(timeout=0 if self._ready.done() else 0.02):
            if self._ready.done() and not self._ready.exception():
                with contextlib.suppress(RuntimeError):  # a helper died, so the task runs here instead
                    return self._pool.submit(run_task, task).result()
            if self._ready.done():
                self._here.acquire()
                break
        try:
            return run_task(task, stop)
        finally:
            self._here.release()


def _in_processes(tasks: list[Task], workers: int) -> Finished:
    left = {task.number: task for task in tasks}
    while left:
        with interrupts_deferred():
            pool = loky.ProcessPoolExecutor(workers, timeout=10, initializer=ignore_interrupts)
        started = list[Task]()

        def submit(task: Task, pool: Any = pool, started: list[Task] = started) -> Any:
            with interrupts_deferred():
                future = pool.submit(run_task, task)
            started.append(task)
            return future

        try:
            for task, future in _as_finished(submit, list(left.values()), workers):
                outcomes = future.result()
                yield left.pop(task.number), outcomes
        except futures.BrokenExecutor as error:
            # A run killed its process. Trying the suspects one at a time shows which.
            suspects = [left.pop(task.number) for task in started if task.number in left]
            if workers > 1:
                yield from _in_processes(suspects, 1)
            else:
                cause = RuntimeError(f"its process died: {str(error).splitlines()[0]}")
                yield from ((task, [failure(cause)] * len(task.seeds)) for task in suspects)
        finally:
            pool.shutdown(kill_workers=True)


def _on_cluster(tasks: list[Task], address: str) -> Finished:
    try:
        import distributed
    except ImportError:
        raise ValueError("scheduler needs Dask: pip install 'dask[distributed]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address!r}: {error}") from None
    with client, contextlib.ExitStack() as stack:
        pool = client.get_executor(pure=False)
        stack.callback(pool.shutdown, wait=False)
        window = max(4 * sum(client.nthreads().values()), 16)
        for task, future in _as_finished(functools.partial(pool.submit, run_task), tasks, window):
            try:
                outcomes = future.result()
            except (Exception, futures.CancelledError) as error:  # the cluster's, such as a task that killed workers
                outcomes = [failure(error)] * len(task.seeds)
            yield task, outcomes
