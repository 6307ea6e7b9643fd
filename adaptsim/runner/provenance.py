"""What a study's numbers depend on: its values, the user's code as it is in memory, and the files that it reads."""

import contextlib
import copyreg
import dis
import functools
import hashlib
import importlib.util
import io
import os
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from adaptsim.imports import imported, is_import_path

_READ: ContextVar[dict[str, str] | None] = ContextVar("read", default=None)
_LIBRARY = Path(sysconfig.get_path("stdlib"))


class Reach:
    """All that can be reached from `root`, through objects' state and through the globals of the user's own code.

    `digest` is the same in two processes if all of that is the same. `modules` are the user's, `imports` what import
    paths stand for, and `specs` the registered environments that are named. `obstacle` says why the digest proves
    nothing, if it does not.
    """

    def __init__(self, root: Any) -> None:
        self.modules: dict[str, types.ModuleType] = {}
        self.imports: dict[str, Any] = {}
        self.specs: dict[str, Any] = {}
        self.has_import_paths, self.obstacle = False, ""
        self._hash, self._seen = hashlib.sha256(), dict[int, tuple[int, Any]]()
        self._walk(root)
        self.digest = self._hash.hexdigest()

    @property
    def files(self) -> list[str]:
        return sorted(filter(None, (vars(module).get("__file__") for module in self.modules.values())))

    def _walk(self, value: Any) -> None:
        if value is None or type(value) in (bool, int, float, complex, bytes, str):
            self._hash.update(f"{value!r},".encode())
            if isinstance(value, str):
                self._follow(value)
            return
        if not isinstance(value, tuple | frozenset | types.CodeType):  # which of these are shared is up to Python
            if id(value) in self._seen:
                self._walk(self._seen[id(value)][0])
                return
            self._seen[id(value)] = len(self._seen), value
        self._hash.update(f"{type(value).__name__}(".encode())
        try:
            for part in self._parts(value):
                self._walk(part)
        except Exception:  # taking a user's object apart may raise anything
            self.obstacle = self.obstacle or f"the state of a {type(value).__name__} cannot be read"
        self._hash.update(b")")

    def _follow(self, text: str) -> None:
        if text in gymnasium.registry and text not in self.specs:
            self.specs[text] = gymnasium.registry[text]
            self._walk(self.specs[text])
        elif is_import_path(text) and text not in self.imports:
            self.has_import_paths = True
            if text.partition(":")[0] in sys.modules:
                with contextlib.suppress(ValueError):
                    self.imports[text] = imported("", text)
                    self._walk(self.imports[text])

    def _parts(self, value: Any) -> Iterable[Any]:
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if type(value) in (list, tuple):
            return value
        if type(value) in (dict, types.MappingProxyType):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, types.CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable
        if isinstance(value, types.ModuleType):
            return _members(value) if self._is_own(value.__name__) else _release(value.__name__)
        if isinstance(value, type | types.FunctionType):
            is_local = "<locals>" in value.__qualname__ and not isinstance(value, type)
            if not self._is_own(value.__module__):
                return value.__qualname__, *_release(value.__module__), *(_closure(value) if is_local else ())
            if isinstance(value, type):
                return value.__bases__, *_members(value)
            return value.__code__, vars(value), *_closure(value), *self._globals(value, value.__code__)
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, types.MethodType):
            return value.__self__, value.__func__
        if not _is_users(type(value).__module__) and hasattr(value, "__wrapped__"):
            return (value.__wrapped__,)  # of a static or class method, a cached function, or one of numba's
        if isinstance(value, io.IOBase) or type(value).__module__ == "_thread":  # logs and locks
            return ()
        reducer = copyreg.dispatch_table.get(type(value))
        reduced: Any = reducer(value) if reducer else value.__reduce_ex__(4)
        return [reduced] if isinstance(reduced, str) else [list(p) if isinstance(p, Iterator) else p for p in reduced]

    def _globals(self, function: types.FunctionType, code: types.CodeType) -> Iterator[Any]:
        for step in dis.get_instructions(code):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                yield function.__globals__.get(step.argval)
            elif step.opname == "IMPORT_NAME" and _is_users(step.argval):
                yield sys.modules.get(step.argval)
        for inner in code.co_consts:
            if isinstance(inner, types.CodeType):
                yield from self._globals(function, inner)

    def _is_own(self, name: str) -> bool:
        if _is_users(name) and name in sys.modules:
            self.modules[name] = sys.modules[name]
        return _is_users(name)


def _members(owner: Any) -> list[tuple[str, Any]]:
    """Without the bookkeeping that Python adds, some of it only when the class is first used."""
    return [
        (name, value)
        for name, value in vars(owner).items()
        if name != "_abc_impl"
        and (isinstance(value, types.FunctionType | classmethod | staticmethod) or name[:2] != "__")
    ]


def _closure(function: Any) -> Iterator[Any]:
    yield from (
        function.__defaults__,
        function.__kwdefaults__,
        *(cell.cell_contents for cell in function.__closure__ or ()),
    )


def _is_users(name: str) -> bool:
    """Whether a module is neither Python's, nor adaptsim's, nor installed, and so has no version to go by."""
    if name == "__main__" or name not in sys.modules:
        return True
    file = getattr(sys.modules[name], "__dict__", {}).get("__file__") or ""
    return file.endswith(".py") and not _is_installed(file) and name.partition(".")[0] != "adaptsim"


def _is_installed(file: str) -> bool:
    path = Path(file)
    return path.is_relative_to(_LIBRARY) or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def _release(name: str) -> tuple[Any, ...]:
    """An installed module's name, and the time of its file, which any upgrade changes."""
    file = Path(vars(sys.modules[name]).get("__file__") or "")
    return name, file.stat().st_mtime if file.is_file() and name.partition(".")[0] != "adaptsim" else 0


def file_digest(path: str | Path) -> str:
    """Of a file, or of those in a folder. It is empty if there is none."""
    token, path = _READ.set(None), Path(path)
    try:
        if path.is_dir():
            files = sorted(file for file in path.iterdir() if file.is_file() and file.name[0] != ".")
            return hashlib.sha256(repr([(file.name, file_digest(file)) for file in files]).encode()).hexdigest()
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""
    finally:
        _READ.reset(token)


def named_files(tree: Any, folder: Path) -> Iterator[Path]:
    """The files and folders that the paths and the texts in a table may stand for."""
    if isinstance(tree, Mapping | list | tuple):
        for item in tree.values() if isinstance(tree, Mapping) else tree:
            yield from named_files(item, folder)
    elif isinstance(tree, Path) or (isinstance(tree, str) and tree):
        for start in {folder, Path.cwd()}:
            with contextlib.suppress(OSError, RuntimeError):  # a text need not be fit for a path
                path = start / Path(tree).expanduser()
                yield from [path] if path.is_file() or (isinstance(tree, Path) and path.exists()) else []


@contextlib.contextmanager
def files_read(is_watched: bool) -> Iterator[dict[str, str]]:
    """Gathers the digests of the user's files that this thread opens to read, as they are when it does."""
    files: dict[str, str] = {}
    if is_watched:
        _listen()
    token = _READ.set(files if is_watched else None)
    try:
        yield files
    finally:
        _READ.reset(token)


@functools.cache
def _listen() -> None:
    """Python has no way to take a hook off, so it is put on only when a study of the user's own code is kept."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or (files := _READ.get()) is None or isinstance(arguments[0], int):
            return
        path, is_written = str(Path(os.fsdecode(arguments[0])).absolute()), arguments[2] & (os.O_WRONLY | os.O_CREAT)
        with contextlib.suppress(ValueError):
            path = importlib.util.source_from_cache(path) if path.endswith(".pyc") else path
        is_system = path.startswith(("/proc/", "/sys/", "/dev/")) or path.endswith((".nbi", ".nbc"))
        if not (is_written or is_system or path in files or _is_installed(path) or Path(path).is_dir()):
            files[path] = file_digest(path)

    sys.addaudithook(hook)
