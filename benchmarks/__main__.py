"""Print the table in docs/performance.md. Name modules, or benchmarks in them, to run only those."""

import importlib
import pkgutil
import sys
from pathlib import Path

from .timing import print_row

print("| Work | µs | Peer | µs | Speed ratio | Target |\n|---|---|---|---|---|---|")
for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
    if module.name != "__main__":
        for benchmark in getattr(importlib.import_module(f"benchmarks.{module.name}"), "BENCHMARKS", ()):
            if len(sys.argv) == 1 or {module.name, benchmark.__name__} & set(sys.argv[1:]):
                for row in benchmark():
                    print_row(*row.cells())
