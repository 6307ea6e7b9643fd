"""Many steps on one large diagonal sample, taken a tile of coordinates at a time so that the work stays in cache."""

from typing import Any

import numpy as np

from adaptsim.checks import Array
from adaptsim.estimators.loops import LOSS, PARAMETER_ERROR
from adaptsim.estimators.measuring import is_bounded
from adaptsim.jit import aligned
from adaptsim.samples import Block

_TILE = 496  # six rows of it fit a 32 kB cache
_LEAST_STEPS = 8


def is_worth_tiling(block: Block) -> bool:
    is_held = all(rows is None or len(rows) == 1 for rows in (block.phi, block.y, block.truth))
    return block.kind == "diagonal" and is_held and block.steps >= _LEAST_STEPS and block.basis.size > _TILE


def tiled(
    loop: Any,
    phi: Array,
    y: Array,
    norms: Array,
    steps: int,
    vectors: Array,
    scalars: Array,
    work: Array,
    errors: Array,
    history: Array,
    measures: Array,
    truth: Array,
    weights: tuple[float, float, float],
    ceiling: float,
    *rest: Any,
) -> int:
    """Do what the measuring `loop` does, for a rule under which no coordinate affects another."""
    start, part = scalars.copy(), np.zeros_like(measures)
    measures[:] = 0
    for first in range(0, vectors.shape[1], _TILE):
        tile = np.s_[:, first : first + _TILE]
        rows = aligned((3 + len(vectors), phi[tile].size), vectors.dtype)
        np.concatenate([phi[tile], y[tile], truth[tile], vectors[tile]], out=rows)
        scalars[:] = start
        samples, recorded = (rows[:1], rows[1:2], norms, steps), (errors, history, part)
        steps = loop(*samples, rows[3:], scalars, work, *recorded, rows[2:3], weights, ceiling, *rest)
        vectors[tile] = rows[3:]
        part[PARAMETER_ERROR, :steps] **= 2
        measures[:, :steps] += part[:, :steps]
    measures[PARAMETER_ERROR] **= 0.5
    is_fine = is_bounded(measures[LOSS, :steps], measures[PARAMETER_ERROR, :steps], ceiling)
    return steps if is_fine.all() else int(np.argmin(is_fine))
