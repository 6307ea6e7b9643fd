"""Fitting NARX models: terms are selected by their one-step error, and coefficients refined by simulation."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from adaptsim.checks import Array
from adaptsim.identification import sense, solver
from adaptsim.identification.equation import Equation, held, runs
from adaptsim.identification.nonlinear import Nonlinear
from adaptsim.identification.task import Family, Task, TooFewRows
from adaptsim.samples.arx import Arx
from adaptsim.samples.narx import Narx

MAX_CANDIDATES = 2000
_SEARCHED = 700  # candidates, where the lags and the degree are left to the search
_LAGS, _DEGREES, _SIZES = (1, 2, 3, 5), (2, 3), (4, 6, 9, 13, 18, 25)
_STRESS = 1.2


def refit(equation: Nonlinear, task: Task) -> Nonlinear:
    equation = replace(equation, **_limits(task)) if task.is_final else equation
    if equation.is_refined:
        return _refined(equation, task)
    lag, y = equation.lag, task.y[:, 0]
    phi = equation.terms.regressors(task.u, y, lag)
    phi[_at_limit(equation, y[lag:])] = np.nan
    equation = replace(equation, theta=solver.solve(phi, y[lag:]))
    if not task.is_final:
        return equation
    errors = y[lag:] - phi @ equation.theta
    return _with_errors(equation, errors, np.where(np.isnan(errors), 0.0, phi.T))


def _with_errors(equation: Nonlinear, errors: Array, slopes: Array) -> Nonlinear:
    covariance = solver.covariance(errors[:, None], slopes)
    return replace(equation, covariance=covariance, standard_errors=np.sqrt(np.abs(np.diag(covariance))))


def _refined(equation: Nonlinear, task: Task) -> Nonlinear:
    u, y, lag, memory, stretches = task.u, task.y[:, 0], equation.lag, equation.memory, []
    measured = np.convolve(~np.isnan(y), np.r_[0, np.ones(memory)])[: len(y)] == memory  # rows with a full history
    for first, end in runs(~np.isnan(u.sum(axis=1))):
        starts = first + lag + np.flatnonzero(measured[first + lag : end] & ~np.isnan(y[first + lag : end]))
        if len(starts):
            stretches.append(slice(starts[0] - lag, end))
    target = np.concatenate([[], *(y[rows][lag:] for rows in stretches)])
    known = ~np.isnan(target)
    if known.sum() <= equation.size:
        raise TooFewRows(int(known.sum()), equation.size)

    def size(theta: Array) -> float:
        task.progress.tick()
        trial = replace(equation, theta=theta)
        return float(np.linalg.norm((target - np.concatenate([trial.run(u[s], y[s], lag) for s in stretches]))[known]))

    def linearized(theta: Array) -> Array:
        trial, slopes = replace(equation, theta=theta), [np.zeros((s.stop - s.start, len(theta))) for s in stretches]
        outputs = [trial.run(u[s], y[s], lag, own) for s, own in zip(stretches, slopes, strict=True)]
        rows = np.column_stack([target - np.concatenate(outputs), np.vstack([own[lag:] for own in slopes])])
        rows[~known] = 0.0
        return rows.T

    equation = replace(equation, theta=solver.minimize(equation.theta, size, linearized, task.effort))
    if not task.is_final:
        return equation
    rows = np.nan_to_num(linearized(equation.theta), posinf=0.0, neginf=0.0).clip(-1e100, 1e100)
    return _with_errors(equation, np.where(known, rows[0], np.nan), rows[1:])


def _limits(task: Task) -> dict[str, Any]:
    """An extreme at which the output rests while the input moves is a saturation. Other limits lie a range further."""
    y, limits, saturates = task.y[:, 0], [], []
    low, high = float(np.nanmin(y)), float(np.nanmax(y))
    for extreme, outwards in (low, -1), (high, 1):
        is_real = sense.saturates(task.u, y, extreme)
        limits.append(extreme if is_real else extreme + outwards * ((high - low) or 1.0))
        saturates.append(is_real)
    return {"limits": tuple(limits), "saturates": tuple(saturates)}


def _at_limit(equation: Nonlinear, y: Array) -> Array:
    """Saturated outputs say only that the sum of the terms lay beyond the limit."""
    low, high = equation.limits
    return (y <= low + 1e-6 * (high - low)) | (y >= high - 1e-6 * (high - low))


class _Selection:
    """Forward selection by orthogonal least squares, on the triangular factor of all candidate terms."""

    def __init__(self, task: Task, candidates: Narx) -> None:
        self._whole = Nonlinear(theta=np.zeros(candidates.size), terms=candidates, **_limits(task))
        y = task.y[candidates.lag :, 0]
        rows = np.column_stack([candidates.regressors(task.u, task.y[:, 0], candidates.lag), y])
        complete = ~np.isnan(rows.sum(axis=1)) & ~_at_limit(self._whole, y)
        self.rows, self._factor = int(complete.sum()), solver.triangle(rows if complete.all() else rows[complete])

    def _projected(self, chosen: list[int]) -> tuple[Array, Array]:
        """The candidates and the output, less what the chosen terms explain; and the chosen terms' coefficients."""
        basis, upper = np.linalg.qr(self._factor[:, chosen])
        weights = basis.T @ self._factor
        return self._factor - basis @ weights, np.linalg.solve(upper, weights[:, -1])

    def _misfit(self, chosen: list[int]) -> float:
        return float(solver.triangle(self._factor[:, [*chosen, -1]])[-1, -1] ** 2) / self.rows

    def _best_addition(self, chosen: list[int]) -> int | None:
        rest = self._projected(chosen)[0] if chosen else self._factor
        sizes = np.sum(rest[:, :-1] ** 2, axis=0)
        is_new = sizes > 1e-16 * np.sum(self._factor[:, :-1] ** 2, axis=0) + 1e-300
        gains = np.where(is_new, (rest[:, -1] @ rest[:, :-1]) ** 2 / sizes.clip(min=1e-300), -1.0)
        # Of terms that are the same on this record, such as u and u³ for a binary input, the first is the simplest.
        return int(np.argmax(gains >= gains.max() * (1 - 1e-9))) if is_new.any() else None

    def _least_needed(self, chosen: list[int]) -> int:
        factor = solver.triangle(self._factor[:, [*chosen, -1]])
        inverse = np.linalg.inv(factor[:-1, :-1])
        return chosen[int(np.argmin((inverse @ factor[:-1, -1]) ** 2 / np.sum(inverse**2, axis=1)))]

    def best(self, most: int) -> dict[int, list[int]]:
        """The best set found of each size. After each addition, terms that have become needless are dropped."""
        chosen: list[int] = []
        found: dict[int, tuple[float, list[int]]] = {}
        while len(chosen) < most and (term := self._best_addition(chosen)) is not None:
            chosen = [*chosen, term]
            if (misfit := self._misfit(chosen)) < found.get(len(chosen), (np.inf,))[0]:
                found[len(chosen)] = misfit, chosen
            while len(chosen) > 1:
                needless = self._least_needed(chosen)
                fewer = [other for other in chosen if other != needless]
                if not (smaller := self._misfit(fewer)) < found[len(fewer)][0] * (1 - 1e-9) - solver.EXACT**2:
                    break
                found[len(fewer)], chosen = (smaller, fewer), fewer
            if found[len(chosen)][0] < solver.EXACT**2:
                break
        return {size: sorted(terms) for size, (_, terms) in found.items()}

    def score(self, chosen: list[int]) -> float:
        return solver.criterion(self._misfit(chosen), len(chosen), self.rows)

    def equation(self, chosen: list[int]) -> Nonlinear:
        terms = Narx(tuple(self._whole.terms.terms[i] for i in chosen))
        return replace(self._whole, terms=terms, theta=self._projected(chosen)[1])


def withstands(equation: Nonlinear, task: Task) -> bool:
    """Whether the simulation stays off the guard under a larger input than the record's, forwards and backwards."""
    u = held(task.u)
    u = u.mean(axis=0) + _STRESS * (u - u.mean(axis=0))
    start = np.full(len(u), task.y[~np.isnan(task.y)][0])
    return not any(equation.guarded(equation.run(each, start, equation.lag)).any() for each in (u, u[::-1]))


def _ladder(task: Task, candidates: Narx, seen: set[Narx]) -> Iterator[Nonlinear]:
    selection, wanted = _Selection(task, candidates), task.structure.terms
    if selection.rows <= (wanted or 2):
        raise TooFewRows(selection.rows, wanted or 2)
    found = selection.best(wanted or max(min(_SIZES[-1], selection.rows // 10), 2))
    most = max(found) if wanted else min(found, key=lambda size: selection.score(found[size]))
    for size in [*(size for size in _SIZES if size < most and not wanted), most]:
        equation = selection.equation(found[size])
        is_linear = max(map(len, equation.terms.terms)) < 2 and not any(equation.saturates)
        if equation.terms not in seen and not (is_linear and task.has_rivals and seen):
            seen.add(equation.terms)
            yield equation
            yield refit(replace(equation, is_refined=True), task)


def _ladders(task: Task) -> list[Iterable[Equation]]:
    given, shapes = task.structure, {}
    # The delays come from a linear fit, which is blind to an input that acts only through products.
    shortest = tuple(min(nk, 1) for nk in task.delays)
    for lag, delays in [*((lag, task.delays) for lag in _LAGS), (3, shortest)]:
        first = given.nk or tuple(max(nk - lag + 1, min(nk, 1)) for nk in delays)
        counts = given.nb or tuple(lag + max(nk - low, 0) for nk, low in zip(delays, first, strict=True))
        orders = Arx.checked(lag if given.na is None else given.na, counts, first, len(first))
        for degree in _DEGREES if given.degree is None else [given.degree]:
            shapes[orders, degree] = math.comb(orders.size + degree, degree)
    if (fewest := min(shapes.values())) > MAX_CANDIDATES:
        raise ValueError(
            f"these orders give {fewest:,} candidate terms, more than {MAX_CANDIDATES:,}: lower na, nb or degree"
        )
    seen: set[Narx] = set()
    return [
        _ladder(task, Narx.complete(*shape), seen) for shape, count in shapes.items() if count <= max(_SEARCHED, fewest)
    ]


NARX = Family(_ladders, refit, ("na", "nb", "nk", "degree", "terms"), is_safe=withstands, patience=4)
