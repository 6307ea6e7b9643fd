"""Fitting process models, to records as poor as one step."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from adaptsim.checks import Array
from adaptsim.identification import solver
from adaptsim.identification.delays import first_order_fit
from adaptsim.identification.equation import Equation
from adaptsim.identification.prediction_error import PredictionError
from adaptsim.identification.process import Process
from adaptsim.identification.task import Family, Task, few_steps

_STARTS = 2
_FREE_CHARGE = 4.0  # on the squared error of a step test that is not taken to start at rest
_MOVING = 0.2  # of the output's spread


def _free(equation: Process, task: Task, *, lags: bool = True, delays: bool = True) -> Array:
    m = len(equation.gains)
    wanted = [True] * m + [lags] * equation.order + [delays and task.structure.nk is None] * m + [task.has_constant]
    return np.flatnonzero(wanted)


def _problem(equation: Process, task: Task, free: Array | None = None) -> PredictionError[Process]:
    resting = equation.order if equation.from_rest else None
    return PredictionError(equation, task, _free(equation, task) if free is None else free, resting)


def refit(start: Process, task: Task) -> Process:
    equation = _problem(start, task).minimum()
    if equation.lag != start.lag and not equation.from_rest:  # the rows that can be used depend on the dead time
        equation = _problem(equation, task).minimum()
    # The error has a corner at each whole number of samples, where the descent stops short in the other parameters.
    nearest = equation.delays.round()
    if task.is_final or np.abs(equation.delays - nearest).min() < 0.02:
        delays = np.where(np.abs(equation.delays - nearest) < 1e-8, nearest, equation.delays)
        equation = replace(equation, theta=np.r_[equation.theta[: -len(delays)], delays])
        equation = _problem(equation, task, _free(equation, task, delays=False)).minimum()
    equation = replace(equation, theta=np.r_[equation.gains, np.sort(equation.time_constants)[::-1], equation.delays])
    return _with_errors(equation, task) if task.is_final else equation


def _with_errors(equation: Process, task: Task) -> Process:
    """Of two equal time constants only the sum has a slope, so their errors are those of their common value."""
    constants, first, free = equation.time_constants, len(equation.gains), _free(equation, task)
    if equation.order < 2 or constants[1] < 0.98 * constants[0]:
        return _problem(equation, task).with_errors(equation)
    shares = np.eye(len(equation.theta))
    shares[first : first + 2, first] = 0.5
    alone = _problem(equation, task, free[free != first + 1]).with_errors(equation)
    covariance = shares @ np.asarray(alone.covariance) @ shares.T
    return replace(equation, covariance=covariance, standard_errors=np.sqrt(np.abs(np.diag(covariance))))


def _best(starts: list[Process], task: Task) -> Process:
    """From rest, unless BIC prefers a free initial state.

    In a step test that state can stand in for the first step, so that any drift or curvature decides the gain. There
    it must halve the error, and before a lone step the output must be seen to move.
    """
    steps = few_steps(task.u)
    if min(map(len, steps), default=0) == 1 and not _moves(task.y[: min(rows[0] for rows in steps), 0]):
        starts = [start for start in starts if start.from_rest]
    found = [refit(start, task) for start in starts]
    # All are judged on the rows that every dead time leaves, unless it is too long to be true.
    later = task.without(slice(min(max(each.lag for each in found), len(task.y) // 3)))

    def score(equation: Process) -> float:
        problem = _problem(equation, later)
        charge = _FREE_CHARGE if steps and not equation.from_rest else 1.0
        return solver.criterion(charge * problem.mean_square(equation), problem.spent, problem.rows)

    return min(found, key=score)


def _moves(y: Array) -> bool:
    y = y[~np.isnan(y)]
    return len(y) > 1 and bool(abs(y[: len(y) // 2].mean() - y[len(y) // 2 :].mean()) > _MOVING)


def _ladder(task: Task, integrator: bool) -> Iterator[Process]:
    given, (rows, m) = task.structure, task.u.shape
    guesses = [np.maximum(np.array(task.delays) - (0.5 if given.nk is None else 1.0), 0.0)]
    if given.nk is None:
        rough = [first_order_fit(column, task.y[:, 0], rows // 4)[0] for column in task.u.T]
        guesses += [np.maximum(np.array(rough) - 0.5, 0.0), np.full(m, 0.5)]
    for order in ((0, 1) if integrator else (1, 2)) if given.na is None else [given.na]:
        slowest = np.geomspace(0.5, rows, 5)
        lags = [[]] if not order else [[slow * share for share in (1, 0.3)[:order]] for slow in slowest]
        grid = [np.r_[np.ones(m), *pair] for pair in itertools.product(lags, np.unique(guesses, axis=0))]
        starts = []
        for from_rest in True, False:
            forms = (Process(theta=theta, order=order, integrator=integrator, from_rest=from_rest) for theta in grid)
            ranked = sorted((_with_gains(form, task) for form in forms), key=lambda pair: pair[0])
            starts += [start for _, start in ranked[:_STARTS]]
        best = _best(starts, task)
        if given.nk is None:  # a second lag takes the place of some of the dead time
            guesses = [guesses[0], best.delays, best.delays / 2]
        yield best


def _with_gains(equation: Process, task: Task) -> tuple[float, Process]:
    """The mean squared error with the best gains, in which the output is linear, and the equation that has them."""
    free = _free(equation, task, lags=False, delays=False)
    problem, vector = _problem(equation, task, free), equation.vector
    rows = problem.linearized(equation)
    vector[free] += (change := solver.solve(rows[1:].T, rows[0]))
    return float(np.sum((rows[0] - change @ rows[1:]) ** 2)) / problem.rows, equation.with_vector(vector)


def _ladders(task: Task) -> list[Iterable[Equation]]:
    given = task.structure
    allowed = [
        integrator
        for integrator in ((False, True) if given.integrator is None else [given.integrator])
        if given.na is None or 1 <= given.na + integrator <= 2
    ]
    if not allowed:
        raise ValueError(
            f"na={given.na} does not suit a process model: it has 1 or 2 time constants, or an integrator and 0 or 1"
        )
    return [_ladder(task, integrator) for integrator in allowed]


PROCESS = Family(_ladders, refit, ("na", "nk", "integrator"))
