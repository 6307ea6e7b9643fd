"""Projection of an estimate onto a box or a ball."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptsim.checks import Array
from adaptsim.estimators.primitives import squared_distance
from adaptsim.jit import jitable
from adaptsim.samples import Basis, as_parameters

# In compiled code a region is (radius, rows): a ball about rows[0], a box between rows[0] and rows[1], or no rows.
Region = tuple[float, Array]


@jitable
def project(x: Array, region: Region) -> bool:
    """Move `x` to the nearest point of the region, and say whether it had to move."""
    radius, rows = region
    moved = False
    if len(rows) == 1:
        distance = math.sqrt(squared_distance(x, rows[0]))
        moved = distance > radius
        if moved:
            for i in range(len(x)):
                x[i] = rows[0, i] + (x[i] - rows[0, i]) * (radius / distance)
    elif len(rows) == 2:
        for i in range(len(x)):
            if x[i].real < rows[0, i].real:
                x[i], moved = rows[0, i], True
            elif x[i].real > rows[1, i].real:
                x[i], moved = rows[1, i], True
    return moved


def box_rows(bounds: tuple[Array, Array], basis: Basis, dtype: np.dtype[Any]) -> list[Array]:
    if type(basis) is not Basis or dtype.kind == "c":
        raise ValueError(
            "bounds cannot hold complex parameters, or an image that is estimated in the Fourier domain: "
            "use radius instead"
        )
    return [spread("bounds", side, basis) for side in bounds]


def spread(name: str, value: ArrayLike, basis: Basis) -> Array:
    """One number, or a value for each parameter, in the coordinates of `basis`."""
    values = np.asarray(value)
    if values.shape[1:] == (1,):
        values = as_parameters(name, values)
    if values.size > 1 and values.shape != basis.shape:
        raise ValueError(f"{name} has shape {values.shape}, but theta has shape {basis.shape}: make them match")
    return basis.encode(np.broadcast_to(values, basis.shape))
