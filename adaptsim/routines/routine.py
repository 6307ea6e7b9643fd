"""What a routine is, and its values at many points."""

from typing import NamedTuple

import numpy as np

from adaptsim.checks import Array
from adaptsim.native import Address, Context, Matrix, Stack, Vector, call, checked, entry, opened


class Routine(NamedTuple):
    """`call(function, data, t, x, u, params, out)` fills `out`, and returns 0 or FAILED. `data` is its own."""

    function: Address
    data: Address


class _Table(NamedTuple):
    routine: Routine
    t: Vector
    x: Matrix
    u: Matrix
    params: Matrix
    values: Stack


def _fill(context: int) -> int:
    (function, data), t, x, u, params, values = opened(_Table, context)
    for row in range(len(params)):
        for point in range(len(t)):
            status = call(function, data, t[point], x[point], u[point], params[row], values[row, point])
            if status:
                return status
    return 0


def tabulate(routine: Routine, size: int, t: Array, x: Array, u: Array, params: Array) -> Array:
    """Its `size` values at each point (t, x, u), for each row of `params`: (rows, points, size)."""
    values = np.empty((len(params), len(t), size))
    t, x, u, params = (np.ascontiguousarray(part, float) for part in (t, x, u, params))
    table = Context(_Table(routine, t, x, u, params, values))
    checked(entry(_fill).function(table.address))
    return values
