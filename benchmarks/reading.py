"""Reading a record, against pandas when it is told the file's layout and checks nothing."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adaptsim.files.records import as_record

from .timing import Row, agree, race, rows

ROWS = 1_000_000


def long_files() -> Iterator[Row]:
    u, y = np.random.default_rng(0).standard_normal((2, ROWS)).round(5)
    forms: dict[str, tuple[Any, dict[str, Any]]] = {
        "seconds": (np.arange(ROWS) / 100, {}),
        "timestamps": (pd.date_range("2024-01-31", periods=ROWS, freq="s"), {"parse_dates": ["time"]}),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for form, (time, options) in forms.items():
            pd.DataFrame({"time": time, "u": u, "y": y}).to_csv(path, index=False)
            ours, theirs = partial(as_record, path), partial(pd.read_csv, path, **options)
            agree("pandas", ours().y[:, 0], theirs()["y"].to_numpy())
            seconds = race({"adaptsim": (ours, ROWS), "pandas": (theirs, ROWS)}, 3)
            yield from rows(f"Reading a CSV row, with {form}", seconds, {})


BENCHMARKS = (long_files,)
