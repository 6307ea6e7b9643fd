"""Print the table in docs/performance.md. Name benchmarks to run only those."""

import sys

from . import filters, studies

ALL = (
    filters.records,
    filters.single_samples,
    filters.gymnasium_loop,
    filters.held_samples,
    studies.camera,
    studies.hard_problem,
    studies.many_seeds,
    studies.start_up,
)

print("| Work | µs | Peer | µs | Speed ratio | Target |\n|---|---|---|---|---|---|")
for benchmark in ALL:
    if benchmark.__name__ in sys.argv[1:] or len(sys.argv) == 1:
        for row in benchmark():
            print(f"| {' | '.join(row.cells())} |", flush=True)
