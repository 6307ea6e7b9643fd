"""Users' own classes and functions, named by an import path."""

import importlib
import sys
from collections.abc import Mapping
from contextvars import ContextVar
from functools import reduce
from pathlib import Path
from types import MappingProxyType
from typing import Any

# In a worker: what import paths stand for in the process that sent the task, whatever the files hold by now.
PINNED: ContextVar[Mapping[str, Any]] = ContextVar("pinned", default=MappingProxyType({}))


def is_import_path(text: str) -> bool:
    module, _, attribute = text.partition(":")
    return all(part.isidentifier() for part in (*module.split("."), *attribute.split(".")))


def imported(name: str, path: str) -> Any:
    """The object that "module:name" stands for."""
    if path in PINNED.get():
        return PINNED.get()[path]
    if not is_import_path(path):
        raise ValueError(f"{name} must be an import path such as 'my_module:MyClass', got {path!r}")
    module, _, attribute = path.partition(":")
    try:
        return reduce(getattr, attribute.split("."), importlib.import_module(module))
    except Exception as error:  # importing runs the user's code
        raise ValueError(f"{name} {path!r} cannot be imported: {type(error).__name__}: {error}") from error


def look_in(folder: Path) -> None:
    """Let import paths name modules in `folder`. It comes last, so that it hides no installed package."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
