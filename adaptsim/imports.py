"""Users' own classes and functions, named by an import path."""

import importlib
from functools import reduce
from typing import Any


def imported(name: str, path: str) -> Any:
    """The object that "module:name" stands for."""
    module, _, attribute = path.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *attribute.split("."))):
        raise ValueError(f"{name} must be an import path such as 'my_module:MyClass', got {path!r}")
    try:
        return reduce(getattr, attribute.split("."), importlib.import_module(module))
    except Exception as error:  # importing runs the user's code
        raise ValueError(f"{name} {path!r} cannot be imported: {type(error).__name__}: {error}") from error
