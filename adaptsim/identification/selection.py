"""Choosing between models by their free run on parts of the record that they were not fitted to."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adaptsim.checks import Array
from adaptsim.identification.equation import WARMUP, Equation, runs
from adaptsim.identification.task import Family, Task, TooFewRows

FOLDS = 5
_NEGLIGIBLE, _CLEAR = 0.01, 0.1  # shares of the best error: a smaller excess always ties, and a larger one never
_EXACT = 1e-7
_LOST = 1e3  # stands for the error of a run that diverged


@dataclass(frozen=True)
class Candidate:
    """`errors` has the root mean square error in each held-out part, over all outputs; none if it had no rival."""

    equations: list[Equation]
    errors: Array
    is_safe: bool = True

    @property
    def size(self) -> int:
        return sum(equation.size for equation in self.equations)

    @property
    def error(self) -> float:
        return float(self.errors.mean()) if len(self.errors) else np.nan


def simplest(candidates: Sequence[Candidate]) -> Candidate:
    """The one with the fewest parameters of those that tie with the best."""
    candidates = [each for each in candidates if each.is_safe] or candidates
    best = min(candidates, key=lambda each: each.error)

    def ties(candidate: Candidate) -> bool:
        excess = candidate.errors - best.errors
        doubt = excess.std(ddof=1) / np.sqrt(len(excess)) if len(excess) > 1 else 0.0
        return bool(excess.mean() <= np.clip(doubt, _NEGLIGIBLE * best.error, _CLEAR * best.error) + _EXACT)

    return min(filter(ties, candidates), key=lambda each: (each.size, round(each.error, 7)))


class Folds:
    """The held-out parts. The samples before each set the state, and it is then simulated from its inputs alone."""

    def __init__(self, task: Task) -> None:
        self._task, span = task, min(WARMUP, task.rows // 10)
        self._warmup = max(task.delays) + span
        self._scored = np.zeros(len(task.y), bool)
        for first, end in runs(~np.isnan(task.u.sum(axis=1))):
            self._scored[first + max(task.delays) + (span if first == 0 else min(span, (end - first) // 4)) : end] = (
                True
            )
        self._scored &= ~np.isnan(task.y).all(axis=1)
        if self._scored.sum() < 2 * FOLDS:
            raise ValueError("the record has too few complete rows to compare models on: give the model and its orders")
        self._parts = [slice(part[0], part[-1] + 1) for part in np.array_split(np.flatnonzero(self._scored), FOLDS)]
        self._spread = np.nanstd(task.y, axis=0).clip(min=1e-6)

    def _error(self, equation: Equation, part: slice) -> float:
        rows = slice(max(part.start - self._warmup, 0), part.stop)
        y, scored = self._task.y[rows], self._scored[rows] & (np.arange(rows.start, rows.stop) >= part.start)
        with np.errstate(all="ignore"):
            errors = ((equation.simulate(self._task.u[rows], y, part.start - rows.start) - y) / self._spread)[scored]
            counts = np.sum(~np.isnan(errors), axis=0)
            error = np.sqrt(np.nansum(errors**2, axis=0) / counts)[~np.isnan(y[scored]).all(axis=0)].mean()
        return float(error) if error < _LOST else _LOST

    def judged(self, family: Family, equation: Equation) -> Candidate:
        errors = [self._error(family.refit(equation, self._task.without(part)), part) for part in self._parts]
        return Candidate([equation], np.array(errors), family.is_safe(equation, self._task))


def compare(family: Family, task: Task, *, has_rivals: bool) -> list[Candidate]:
    """The family's candidates, with the chosen one first. A lone one is judged only if it `has_rivals` elsewhere."""
    ladders, found = [iter(ladder) for ladder in family.ladders(task)], []
    if not has_rivals and len(ladders) == 1:
        first = list(itertools.islice(ladders[0], 1))
        first += itertools.islice(_while_they_fit(ladders[0]), 1)
        if len(first) == 1:
            return [Candidate(first, np.zeros(0))]
        ladders = [itertools.chain(first, ladders[0])]
    folds, problem = Folds(task), None
    for ladder in ladders:
        least, stale = np.inf, 0
        try:
            for equation in ladder:
                found.append(candidate := folds.judged(family, equation))
                stale = 0 if candidate.error < (1 - _NEGLIGIBLE) * least else stale + 1
                least = min(least, candidate.error)
                if stale >= family.patience or least < _EXACT:
                    break
        except TooFewRows as error:
            problem = error
    if not found:
        raise problem or TooFewRows(task.rows, 1)
    chosen = simplest(found)
    return [chosen, *sorted((each for each in found if each is not chosen), key=lambda each: each.error)]


def _while_they_fit(ladder: Iterator[Equation]) -> Iterator[Equation]:
    try:
        yield from ladder
    except TooFewRows:
        return


def together(parts: Sequence[Candidate]) -> Candidate:
    """The candidates of several outputs as one."""
    equations = [equation for part in parts for equation in part.equations]
    errors = np.mean([part.errors for part in parts], axis=0)
    return replace(parts[0], equations=equations, errors=errors, is_safe=all(part.is_safe for part in parts))
