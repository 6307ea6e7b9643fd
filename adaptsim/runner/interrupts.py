"""Ctrl-C and worker processes: the parent hears it once, at a safe point, and the workers never do."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from multiprocessing import resource_tracker


def ignore_interrupts() -> None:
    """A worker's first call. It leaves Ctrl-C to its parent, and so prints no traceback of its own."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextlib.contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until this block ends, since a pool that is cut off while it starts a process can hang.

    A process started in the block inherits its signal mask, which covers it until it calls `ignore_interrupts`.
    """
    caught: list[int] = []
    with contextlib.ExitStack() as undo:
        undo.callback(lambda: signal.raise_signal(signal.SIGINT) if caught else None)
        if threading.current_thread() is threading.main_thread():
            handler = signal.signal(signal.SIGINT, lambda number, frame: caught.append(number))
            undo.callback(signal.signal, signal.SIGINT, handler)
        if hasattr(signal, "pthread_sigmask"):
            resource_tracker.ensure_running()  # or the first worker would start it, which lifts the mask
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
