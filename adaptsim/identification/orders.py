"""Choosing the orders that the user left out, on data that the candidates were not fitted to."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from adaptsim.checks import Array
from adaptsim.files.records import complete_rows
from adaptsim.samples.arx import Arx, Orders

MAX_NA, MAX_NB, MAX_NK = 6, 6, 30
_MAX_ROWS = 50_000
_MAX_SIZE = 100
_FOLDS = 5
_SHOWN = 5


def choose_orders(
    u: Array, y: Array, na: int | None, nb: Orders | None, nk: Orders | None
) -> tuple[Arx, list[dict[str, Any]]]:
    """The orders, and the best few candidates with their held-out one-step fits.

    Each fifth of the rows is held out in turn from a least-squares fit to the rest. A candidate's score is
    log(mean held-out squared error) + parameters·log(rows)/rows, so that a parameter must earn its place.
    """
    inputs = u.shape[1]
    best = Arx.checked(1 if na is None else na, 1 if nb is None else nb, 1 if nk is None else nk, inputs)
    if all(order is not None for order in (na, nb, nk)):
        return best, []
    if best.size > _MAX_SIZE:
        raise ValueError(
            f"orders are chosen only for up to {_MAX_SIZE} parameters, not {best.size}: give na, nb and nk"
        )
    reach = max(len(y) // (15 * (inputs + 1)), 1)  # a short record supports only short lags
    nas = range(min(MAX_NA, reach) + 1) if na is None else [best.na]
    nbs = [range(1, min(MAX_NB, reach) + 1) if nb is None else [given] for given in best.nb]
    nks = [range(min(MAX_NK, reach) + 1) if nk is None else [given] for given in best.nk]
    widest = Arx(max(nas), tuple(max(b) + max(k) - min(k) for b, k in zip(nbs, nks, strict=True)), tuple(map(min, nks)))
    judge = _Judge(u[: _MAX_ROWS + widest.lag], y[: _MAX_ROWS + widest.lag], widest)
    for _ in range(1 if inputs == 1 else 3):
        for j in range(inputs):  # each input in turn, with the others held
            candidates = (
                replace(best, na=a, nb=(*best.nb[:j], b, *best.nb[j + 1 :]), nk=(*best.nk[:j], k, *best.nk[j + 1 :]))
                for a, b, k in itertools.product(nas, nbs[j], nks[j])
            )
            best = min((orders for orders in candidates if orders.size), key=judge.score)
    ranked = sorted(judge.errors, key=judge.score)[:_SHOWN]
    return ranked[0], [{"na": o.na, "nb": list(o.nb), "nk": list(o.nk), "fit": judge.fit(o)} for o in ranked]


def _triangle(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows, mode="r"))


class _Judge:
    """Triangular factors stand in for the rows, so a candidate's cost does not depend on the record's length."""

    def __init__(self, u: Array, y: Array, widest: Arx) -> None:
        phi, y = widest.regressors(u, y, widest.lag), y[widest.lag :]
        try:
            rows = np.column_stack([phi, y])[complete_rows(phi, y, widest)]
        except ValueError:
            raise ValueError("the record has too few complete rows to choose orders from: give na, nb and nk") from None
        parts = [_triangle(part) for part in np.array_split(rows, min(_FOLDS, len(rows)))]
        self._folds = [(_triangle(np.vstack(parts[:i] + parts[i + 1 :])), part) for i, part in enumerate(parts)]
        self._rows, self._variance = len(rows), max(float(rows[:, -1].var()), 1e-20)
        self._columns = {term: column for column, term in enumerate(widest.terms)}
        self.errors: dict[Arx, float] = {}

    def score(self, orders: Arx) -> float:
        if orders not in self.errors:
            columns = [self._columns[term] for term in orders.terms]
            misfits = [
                held[:, columns] @ np.linalg.lstsq(rest[:, columns], rest[:, -1])[0] - held[:, -1]
                for rest, held in self._folds
            ]
            self.errors[orders] = float(np.square(np.concatenate(misfits)).sum()) / self._rows
        # The floor keeps rounding from choosing between exact models.
        return math.log(max(self.errors[orders], 1e-18)) + orders.size * math.log(self._rows + 1) / self._rows

    def fit(self, orders: Arx) -> float:
        return 100 * (1 - math.sqrt(self.errors[orders] / self._variance))
