"""ARX models as candidates among the other families, by batch least squares."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from adaptsim.identification import solver
from adaptsim.identification.equation import Equation
from adaptsim.identification.polynomial import Regression
from adaptsim.identification.task import Family, Task, TooFewRows
from adaptsim.samples.arx import Arx

_ORDERS = 1, 2, 3, 4, 5, 6, 8, 10


def refit(equation: Regression, task: Task) -> Regression:
    task.progress.tick()
    orders, y = equation.orders, task.y[:, 0]
    phi = orders.regressors(task.u, y, orders.lag)
    if (rows := int(np.sum(~np.isnan(phi.sum(axis=1) + y[orders.lag :])))) <= 2 * orders.size:
        raise TooFewRows(rows, orders.size)
    return equation.with_vector(solver.solve(np.c_[phi, np.full(len(phi), task.has_constant)], y[orders.lag :]))


def _ladder(task: Task, extra: int) -> Iterator[Regression]:
    for n in _ORDERS:
        orders = Arx(n, (n + extra,) * len(task.delays), task.delays)
        yield refit(Regression(orders=orders, theta=np.zeros(orders.size)), task)


def _ladders(task: Task) -> list[Iterable[Equation]]:
    if task.structure.nk is not None or max(task.delays) <= 1:
        return [_ladder(task, 0)]
    return [_ladder(task, 0), _ladder(replace(task, delays=tuple(max(nk - 1, min(nk, 1)) for nk in task.delays)), 1)]


ARX = Family(_ladders, refit, ("na", "nb", "nk", "nc"), patience=len(_ORDERS))
