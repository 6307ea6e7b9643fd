"""One reader for tables in every format that people save them in. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.files.delimited import MAX_COLUMNS, parse_table
from adaptsim.files.text import existing_file, read_text, refuse_large

MAX_BYTES = 1_000_000_000


def read_table(
    path: str | Path, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """The columns in a text table, or in an xlsx, MATLAB, npy or npz file, indexed by line or row number.

    A column without a name is called by its number from 1. A scalar in a MATLAB or npz file becomes a column with
    one value. `encoding` and `decimal` settle what a text file leaves open, and `sheet` picks a worksheet; the
    default is the first that holds a table.
    """
    path = existing_file(path, MAX_BYTES)
    if decimal is not None:
        checks.choice("decimal", decimal, ".,")
    with path.open("rb") as file:
        start = file.read(10)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or password-protected Office file: save it as xlsx or CSV")
    is_matlab = start.startswith((b"MATLAB 5.0", b"MATLAB 7.3")) or (b"\0" in start and path.suffix.lower() == ".mat")
    text = None if is_matlab or start.startswith((b"PK\x03\x04", b"\x93NUMPY")) else read_text(path, encoding)
    try:
        if text is not None:
            return parse_table(text, decimal)
        if start.startswith(b"\x93NUMPY"):
            return _from_arrays({"": np.load(path, mmap_mode="r", allow_pickle=False)})
        return _from_arrays(_matlab(path, start)) if is_matlab else _archive(path, decimal, sheet)
    except (PermissionError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        cause = error if type(error) is ValueError else f"the file is damaged ({type(error).__name__}: {error})"
        raise ValueError(f"{path}: {cause}") from None


def _archive(path: Path, decimal: str | None, sheet: str | None) -> pd.DataFrame:
    with zipfile.ZipFile(path) as archive:
        refuse_large(Path("its content"), sum(member.file_size for member in archive.infolist()), MAX_BYTES)
        names = archive.namelist()
    if all(name.endswith(".npy") for name in names):
        with np.load(path, allow_pickle=False) as arrays:
            return _from_arrays(dict(arrays))
    if not any(name.startswith("xl/") for name in names):
        raise ValueError("this archive is neither xlsx nor npz: unpack it, or save the table as one of those")
    return _workbook(path, decimal, sheet)


def _workbook(path: Path, decimal: str | None, sheet: str | None) -> pd.DataFrame:
    from openpyxl import load_workbook

    def text(cell: Any) -> str:
        if isinstance(cell, float):
            return f"{cell:.17e}".replace(".", decimal or ".")  # a form that no decimal mark makes ambiguous
        return "" if cell is None else " ".join(str(cell).replace('"', "'").split())

    errors = []
    with path.open("rb") as file:
        book = load_workbook(file, read_only=True, data_only=True)
        for page in book.worksheets if sheet is None else [book[checks.choice("sheet", sheet, book.sheetnames)]]:
            page.reset_dimensions()
            try:
                return parse_table("\n".join("\t".join(map(text, row)) for row in page.values), decimal)
            except ValueError as error:
                errors.append(f"sheet {page.title!r}: {error}")
                if "no table" not in str(error):
                    break
    raise ValueError(errors[-1])


def _matlab(path: Path, start: bytes) -> dict[str, Any]:
    if start.startswith(b"MATLAB 7.3"):
        import h5py

        with h5py.File(path) as file:
            found = {name: item for name, item in file.items() if isinstance(item, h5py.Dataset)}
            refuse_large(Path("its content"), sum(8 * item.size for item in found.values()), MAX_BYTES)
            return {name: item[()].T for name, item in found.items() if item.attrs.get("MATLAB_class") != b"char"}
    from scipy.io import loadmat, whosmat

    refuse_large(Path("its content"), sum(8 * math.prod(shape) for _, shape, _ in whosmat(path)), MAX_BYTES)
    return {name: value for name, value in loadmat(path, simplify_cells=True).items() if not name.startswith("__")}


def _numeric(arrays: Mapping[str, Any]) -> Iterator[tuple[str, Array]]:
    """The real vectors and matrices, with time running down, among variables and the fields of structures."""
    for name, value in arrays.items():
        if isinstance(value, Mapping):
            yield from _numeric(value)
        elif isinstance(value, np.ndarray) and value.dtype.names:
            yield from _numeric({field: value[field] for field in value.dtype.names})
        elif isinstance(value, np.ndarray | int | float):
            value = np.atleast_2d(np.squeeze(value))
            if value.dtype.kind in "biuf" and value.ndim == 2 and value.size:
                yield name, value.T if value.shape[1] > value.shape[0] else value


def _from_arrays(arrays: Mapping[str, Any]) -> pd.DataFrame:
    found = list(_numeric(arrays))
    if not 0 < sum(matrix.shape[1] for _, matrix in found) <= MAX_COLUMNS:
        raise ValueError(f"it must hold real vectors or a matrix, with 1 to {MAX_COLUMNS:,} columns in all")
    is_lone = sum(matrix.size > 1 for _, matrix in found) == 1
    columns = []
    for name, matrix in sorted(found, key=lambda item: item[1].size == 1):
        for j, values in enumerate(matrix.T, 1):
            label = name if name and matrix.shape[1] == 1 else str(j) if is_lone else f"{name}{j}"
            columns.append(pd.Series(np.array(values, dtype=float), pd.RangeIndex(1, len(values) + 1), name=label))
    return pd.concat(columns, axis=1)
