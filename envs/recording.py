"""A measured record, replayed."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.files.records import EXAMPLE, Columns, as_record, complete_rows
from adaptsim.samples import Block
from adaptsim.samples.arx import Arx, transfer_function
from adaptsim.samples.block import block_diagonal

from .base import Info, Observation, as_estimate
from .stream import SampleStream


class RecordingEnv(SampleStream):
    """The ARX samples of a record. Its last sample sets `truncated`, and further steps replay it from the start.

    Arguments:
        data: a file, a DataFrame or a pair (u, y). The default is a simulated record that ships with adaptsim.
        na, nb, nk: the orders and the delay. `nb` and `nk` may list a value for each input.
        inputs, outputs: columns, by name or by number from 1.
        scale: whether to divide each signal by its standard deviation, as gradient methods need. Means are
            always removed.

    Observation: `phi` (n,) and `y` (); with p outputs, `phi` (n, p) and `y` (p,). `theta_star` is None.
    """

    def __init__(
        self,
        data: str | Path | tuple[ArrayLike, ArrayLike] | Any = None,
        na: int = 2,
        nb: int | Sequence[int] = 2,
        nk: int | Sequence[int] = 1,
        *,
        inputs: Columns = None,
        outputs: Columns = None,
        scale: bool = True,
    ) -> None:
        record = as_record(EXAMPLE if data is None else data, inputs, outputs)
        self._orders = orders = Arx.checked(na, nb, nk, len(record.inputs))
        self._sample_time, self.dt = record.dt or True, record.dt or 1.0
        signals = record.standardized(scale=checks.flag("scale", scale))
        self._units = [signals.units(orders, i) for i in range(len(record.outputs))]
        phi = block_diagonal([orders.regressors(signals.u, y, orders.lag) for y in signals.y.T])
        keep = complete_rows(phi, signals.y[orders.lag :], orders)
        self._phi, self._y = phi[keep], signals.y[orders.lag :][keep]
        self.length = len(self._y)
        for caution in record.cautions(keep):
            warnings.warn(caution, stacklevel=2)
        prefixes = [f"{name}: " for name in record.outputs] if len(record.outputs) > 1 else [""]
        self.parameter_names = [prefix + name for prefix in prefixes for name in orders.names()]
        self._declare_spaces()

    def to_control(self, theta: ArrayLike) -> Any:
        """The transfer function, in the record's units, that an estimate stands for."""
        thetas = as_estimate(theta, self._shape).reshape(len(self._units), -1) * self._units
        return transfer_function([(self._orders, part) for part in thetas], self._sample_time)

    def _start(self, rng: np.random.Generator) -> Array:
        self._k = 0
        return np.zeros(self._phi.shape[1])

    def draw(self, most: int) -> Block:
        rows = slice(self._k, min(self._k + most, self.length))
        self._k = rows.stop % self.length
        return Block.dense(self._phi[rows], self._y[rows])

    def _observe(self, block: Block, row: int) -> tuple[Observation, Info]:
        is_last = self._k == 0 and row == block.steps - 1
        return super()._observe(block, row)[0], {"truncated": True} if is_last else {}
