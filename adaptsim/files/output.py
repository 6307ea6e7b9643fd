"""Writing files so that a failure leaves the old ones whole, and a user's own are never replaced."""

import hashlib
import json
import os
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path

MANIFEST = ".adaptsim-files.json"
FIGURES = (".png", ".pdf", ".svg", ".gif", ".html")  # the endings of what is drawn from a result, and can be again


def write_atomically(path: Path, content: bytes) -> None:
    """Replace `path` all at once, or not at all."""
    _commit({path: content})


def _commit(files: Mapping[Path, bytes]) -> None:
    """Write every file beside its place, and only then move each into it."""
    drafts = {path: path.with_name(f".{secrets.token_hex(6)}.part") for path in files}
    path = None
    try:
        for path, content in files.items():
            with drafts[path].open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from None
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()


class OutputFolder:
    """A folder in which adaptsim replaces only what it wrote itself, which it knows by a manifest of hashes."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()

    def claim(self, names: Iterable[str]) -> None:
        """Make the folder, and fail now if `names` could not be written later."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            probe = self.path / f".{secrets.token_hex(6)}.part"
            probe.touch()
            probe.unlink()
        except OSError as error:
            reason = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
            raise OSError(error.errno, f"cannot write to the folder {self.path}: {reason}") from None
        known = self._manifest()
        for name in names:
            if os.path.lexists(self.path / name) and not self._is_ours(name, known):
                raise ValueError(
                    f"{self.path / name} was not written by adaptsim, or has been edited, so it is left as it is: "
                    "move it, or choose another output folder"
                )

    def write(self, files: Mapping[str, bytes], *, outdates: tuple[str, ...] = ()) -> None:
        """Write all of `files` or none. adaptsim's other files there whose names end as in `outdates` then go."""
        self.claim(files)
        known = self._manifest()
        stale = [name for name in known if name.endswith(outdates) and name not in files and self._is_ours(name, known)]
        for name, content in files.items():
            # The hash of the file being replaced stays, in case this process dies between two moves.
            before = [_digest(self.path / name)] if (self.path / name).exists() else []
            known[name] = [*before, hashlib.sha256(content).hexdigest()]
        manifest = json.dumps({"format_version": 1, "files": known}, indent=1).encode()
        _commit({self.path / name: content for name, content in {MANIFEST: manifest, **files}.items()})
        for name in stale:
            (self.path / name).unlink()

    def read(self, name: str) -> bytes | None:
        """A file that adaptsim wrote here, if it is still as it was written."""
        return (self.path / name).read_bytes() if self._is_ours(name, self._manifest()) else None

    def _manifest(self) -> dict[str, list[str]]:
        try:
            files = json.loads((self.path / MANIFEST).read_bytes())["files"]
            return {name: list(hashes) for name, hashes in files.items() if Path(name).name == name}
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return {}

    def _is_ours(self, name: str, known: Mapping[str, list[str]]) -> bool:
        return name in known and (self.path / name).is_file() and _digest(self.path / name) in known[name]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_version(what: str, found: object, newest: int) -> None:
    """Refuse a stored format that this release cannot read."""
    if type(found) is not int or found < 1:
        raise ValueError(f"{what} has format_version {found!r}, but it must be a whole number from 1 to {newest}")
    if found > newest:
        raise ValueError(
            f"{what} has format version {found}, and this adaptsim reads up to {newest}: upgrade adaptsim to open it"
        )
