"""Timing things side by side, and checking that they agree."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Job = tuple[Callable[[], Any], int]  # a function, and the samples that one call handles


@dataclass(frozen=True)
class Row:
    """Seconds a sample for adaptsim and for a peer. The ratio should be at least `target`, if there is one."""

    work: str
    peer: str
    ours: float
    theirs: float
    target: float | None = None

    def cells(self) -> list[str]:
        ratio = self.theirs / self.ours
        goal = "" if self.target is None else f"{self.target:.3g}×" + ("" if ratio >= self.target else ", missed")
        return [self.work, _short(self.ours * 1e6), self.peer, _short(self.theirs * 1e6), f"{_short(ratio)}×", goal]


def _short(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def race(jobs: dict[str, Job], rounds: int = 21) -> dict[str, float]:
    """The least seconds a sample for each job. They take turns, so that a busy spell touches all alike."""
    best = dict.fromkeys(jobs, np.inf)
    for warm in range(rounds + 1):
        for name, (function, samples) in jobs.items():
            start = time.perf_counter()
            function()
            if warm:
                best[name] = min(best[name], (time.perf_counter() - start) / samples)
    return best


def rows(work: str, seconds: dict[str, float], targets: dict[str, float]) -> list[Row]:
    return [
        Row(work, peer, seconds["adaptsim"], theirs, targets.get(peer))
        for peer, theirs in seconds.items()
        if peer != "adaptsim"
    ]


def agree(what: str, ours: Any, theirs: Any, tolerance: float = 1e-8) -> None:
    gap = np.abs(np.subtract(ours, theirs)).max() / np.abs(ours).max()
    if not gap <= tolerance:
        raise SystemExit(f"{what} gives another answer: the relative gap is {gap:.1e}")


def print_row(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)
