"""Finished tasks on disk, so that an interrupted study can go on."""

import contextlib
import functools
import hashlib
import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from adaptsim.files.output import write_atomically
from adaptsim.runner.provenance import file_digest
from adaptsim.runner.tasks import Batch, Task

_GROUNDS = "grounds.json"


class Checkpoints:
    """One file for each task, in a folder named after the `grounds`: the digests, by name, of all that they depend on.

    `doubts` are the reasons for which kept tasks have been passed over.
    """

    def __init__(self, root: Path, grounds: dict[str, str]) -> None:
        self._grounds = json.dumps(grounds).encode()
        self._folder = root / ".adaptsim-progress" / hashlib.sha256(self._grounds).hexdigest()[:24]
        self._digest = functools.cache(file_digest)
        self.doubts: set[str] = set()
        others = [] if self._folder.exists() else list(self._folder.parent.glob("*/"))
        if others:
            try:
                old = json.loads((max(others, key=lambda other: other.stat().st_mtime) / _GROUNDS).read_bytes())
                self.doubts = {name for name in grounds if old.get(name) != grounds[name]} or {"the scenario changed"}
            except (OSError, ValueError, AttributeError):
                self.doubts = {"another version of adaptsim kept them"}

    def _path(self, task: Task) -> Path:
        return self._folder / f"{task.entry}-{task.runs.start}-{task.runs.stop}.npz"

    def load(self, task: Task) -> Batch | None:
        try:
            with self._path(task).open("rb") as file, np.load(file, allow_pickle=False) as kept:
                content = io.BytesIO(kept["arrays"].tobytes())

                def revived(item: dict[str, Any]) -> Any:
                    return np.load(content, allow_pickle=False) if item == {"array": None} else item

                batch = Batch(*json.loads(kept["index"].tobytes(), object_hook=revived))
        except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
            return None
        changed = {f"{path} changed" for path, digest in batch.files.items() if self._digest(path) != digest}
        self.doubts |= changed
        return None if changed else batch

    def store(self, task: Task, batch: Batch) -> None:
        """Keep a task, unless one of its runs failed and deserves another try."""
        if any(outcome["status"] == "failed" for outcome in batch.outcomes):
            return
        content, archive = io.BytesIO(), io.BytesIO()

        def set_aside(value: Any) -> Any:
            if isinstance(value, np.generic):
                return value.item()
            np.save(content, value, allow_pickle=False)
            return {"array": None}

        index = json.dumps(batch, default=set_aside).encode()
        np.savez(archive, index=np.frombuffer(index, np.uint8), arrays=np.frombuffer(content.getbuffer(), np.uint8))
        if not (self._folder / _GROUNDS).exists():
            self._folder.mkdir(parents=True, exist_ok=True)
            write_atomically(self._folder / _GROUNDS, self._grounds)
        write_atomically(self._path(task), archive.getvalue())

    def clear(self) -> None:
        """Remove these and any older ones, which belong to a scenario that has since changed."""
        root = self._folder.parent
        for path in [*root.glob("*/*.npz"), *root.glob(f"*/{_GROUNDS}"), *root.glob("*/.*.part")]:
            path.unlink()
        for folder in [*root.glob("*"), root]:
            with contextlib.suppress(OSError):
                folder.rmdir()
