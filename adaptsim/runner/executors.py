"""Where tasks run: in this thread, on threads, in processes, or on a Dask cluster."""

import contextlib
import functools
import itertools
import logging
import threading
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent import futures
from pathlib import Path
from typing import Any

import loky

from adaptsim.runner.interrupts import ignore_interrupts, interrupts_deferred
from adaptsim.runner.parcels import Parcel, packed
from adaptsim.runner.tasks import Batch, Bench, Task, Work, failure, run_task

Finished = Generator[tuple[Task, Batch], None, None]

# Below these, starting processes costs more than it saves: steps in Python, and compiled runs, each of which spends a
# while holding the interpreter's lock.
_WORTH_PROCESSES, _MANY_RUNS = 40_000, 20_000


def execute(
    work: Work, tasks: list[Task], bench: Bench, folder: Path, jobs: int | None, address: str | None
) -> Finished:
    """Each task with its outcomes, as they finish. No thread or process outlives the last."""
    if address is not None:
        yield from _on_cluster(packed(work, folder), tasks, address)
        return
    cores, is_crowd = jobs or loky.cpu_count(), sum(len(task.runs) for task in tasks) >= _MANY_RUNS
    compiled, locked = ([t for t in tasks if (t.is_compiled and not is_crowd) is wanted] for wanted in (True, False))
    if min(cores, len(compiled)) > 1:
        yield from _on_threads(work, compiled, bench, cores)
    else:
        yield from ((task, run_task(work, task, bench)) for task in compiled)
    parcel, steps = None, work.plan.steps * sum(len(task.runs) for task in locked)
    if locked and min(cores, len(tasks)) > 1 and (jobs or is_crowd or (len(locked) > 1 and steps >= _WORTH_PROCESSES)):
        try:
            parcel = packed(work, folder)
        except Exception as error:  # pickling a user's object may raise anything
            warnings.warn(f"the runs stay on one core, since they cannot be sent to others: {error}", stacklevel=2)
    if parcel:
        yield from _in_processes(parcel, locked, min(cores, len(locked)))
    else:
        yield from ((task, run_task(work, task, bench)) for task in locked)


def _failed(task: Task, error: BaseException) -> Batch:
    return Batch([failure(error)] * len(task.runs), {})


def _as_finished(submit: Callable[[Task], Any], tasks: list[Task], window: int) -> Iterator[tuple[Task, Any]]:
    """Each task with its finished future. At most `window` are under way, which bounds the memory in transit."""
    waiting, running = iter(tasks), dict[Any, Task]()
    while True:
        running.update({submit(task): task for task in itertools.islice(waiting, window - len(running))})
        if not running:
            return
        for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
            yield running.pop(future), future


def _on_threads(work: Work, tasks: list[Task], bench: Bench, workers: int) -> Finished:
    stop, pool = threading.Event(), futures.ThreadPoolExecutor(workers)
    try:
        for task, future in _as_finished(lambda t: pool.submit(run_task, work, t, bench, stop), tasks, 2 * workers):
            yield task, future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _in_processes(parcel: Parcel, tasks: list[Task], workers: int) -> Finished:
    left = dict.fromkeys(tasks)
    while left:
        with interrupts_deferred():
            pool = loky.ProcessPoolExecutor(workers, timeout=10, initializer=ignore_interrupts)
        started = list[Task]()

        def submit(task: Task, pool: Any = pool, started: list[Task] = started) -> Any:
            with interrupts_deferred():
                future = pool.submit(parcel.run, task)
            started.append(task)
            return future

        try:
            for task, future in _as_finished(submit, list(left), workers):
                batch = future.result()
                del left[task]
                yield task, batch
        except futures.BrokenExecutor as error:
            # A run killed its process. Trying the suspects one at a time shows which.
            suspects = [task for task in started if left.pop(task, False) is None]
            if workers > 1:
                yield from _in_processes(parcel, suspects, 1)
            else:
                cause = RuntimeError(f"its process died: {str(error).splitlines()[0]}")
                yield from ((task, _failed(task, cause)) for task in suspects)
        finally:
            pool.shutdown(kill_workers=True)


def _on_cluster(parcel: Parcel, tasks: list[Task], address: str) -> Finished:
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
        for task, future in _as_finished(functools.partial(pool.submit, parcel.run), tasks, window):
            try:
                batch = future.result()
            except (Exception, futures.CancelledError) as error:  # the cluster's, such as a task that killed workers
                batch = _failed(task, error)
            yield task, batch
