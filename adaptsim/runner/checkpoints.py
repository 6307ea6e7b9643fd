"""Finished tasks on disk, so that an interrupted study can go on."""

import contextlib
import hashlib
import io
import sys
import sysconfig
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from adaptsim.files.output import write_atomically
from adaptsim.runner.recorder import Outcome
from adaptsim.runner.tasks import Task, flatten, unflatten


class Checkpoints:
    """One file for each task, in a folder named after everything that its numbers depend on."""

    def __init__(self, root: Path, tasks: list[Task], versions: dict[str, str]) -> None:
        self._folder = root / ".adaptsim-progress" / _fingerprint(tasks, versions)

    def _path(self, task: Task) -> Path:
        return self._folder / f"{task.number}.npz"

    def load(self, task: Task) -> list[Outcome] | None:
        try:
            with self._path(task).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                return unflatten(dict(arrays))
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def store(self, task: Task, outcomes: list[Outcome]) -> None:
        """Keep a task, unless one of its runs failed and deserves another try."""
        if all(outcome["status"] != "failed" for outcome in outcomes):
            buffer = io.BytesIO()
            np.savez(buffer, allow_pickle=False, **flatten(outcomes))
            self._folder.mkdir(parents=True, exist_ok=True)
            write_atomically(self._path(task), buffer.getvalue())

    def clear(self) -> None:
        """Remove these and any older ones, which belong to a scenario that has since changed."""
        root = self._folder.parent
        for path in [*root.glob("*/*.npz"), *root.glob("*/.*.part")]:
            path.unlink()
        for folder in [*root.glob("*"), root]:
            with contextlib.suppress(OSError):
                folder.rmdir()


def _fingerprint(tasks: list[Task], versions: dict[str, str]) -> str:
    import cloudpickle

    digest = hashlib.sha256(repr(versions).encode())
    files = set(_own_modules())
    for task in tasks:
        digest.update(repr((task.seeds, task.plan, task.setting.label)).encode())
        for leaf in _leaves([task.setting.environment, task.setting.estimator] if task.first == 0 else []):
            is_simple = isinstance(leaf, str | int | float | Path)
            digest.update(f"{leaf!r},".encode() if is_simple else cloudpickle.dumps(leaf))
            if isinstance(leaf, Path):
                files.add(leaf)
    for path in sorted(files):
        with contextlib.suppress(OSError), path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:24]


def _leaves(tree: Any) -> Iterator[Any]:
    if not isinstance(tree, dict | list | tuple):
        yield tree
        return
    yield len(tree)
    for item in tree.items() if isinstance(tree, dict) else tree:
        yield from _leaves(item)


def _own_modules() -> Iterator[Path]:
    """The loaded code that is not part of Python or of an installed package, and so has no version to go by."""
    installed = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
    for module in list(sys.modules.values()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if isinstance(file, str) and not file.startswith(installed) and "-packages" not in file:
            yield Path(file)
