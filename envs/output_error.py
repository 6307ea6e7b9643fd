"""The output-error regressor: ARX samples in which the estimate's own outputs stand for the measured ones.

For A·y = B·u and any signal x, the regressor φ = (−x(k−1), …, u(k−nk), …) obeys A·(y − x) = φᵀθ* − x. Here x is the
estimate's output after it has learned from the sample, so noise on y stays out of φ. Learning from (φ, y) as they are
converges only if 1/A − ½ is positive real, which slow or resonant plants are not. So φ and x go through a filter 1/L:

    ψ = φ/L,    target = y + x/L − x,    target − ψᵀθ* = (1 − A/L)·(y − x) + (A/L)·noise.

L is the estimate's own A, which meets the condition near θ*, and makes ψ the gradient of the output error.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptsim.checks import Array
from adaptsim.jit import jitable
from adaptsim.native import Matrix, Stack, Vector, opened, vector_at
from adaptsim.samples import Block
from adaptsim.samples.arx import Arx

from .base import Info, Observation
from .reactive import ReactiveEnv, Rows
from .stream import SampleStream

# The first estimates are poor, so the rule starts as ARX. After k samples, L has A's roots times k/(k + _FILTER_DELAY),
# and x has a share _MEASURED_SAMPLES/(k + _MEASURED_SAMPLES) of the measured output.
_FILTER_DELAY = 50.0
_MEASURED_SAMPLES = 10.0


class _Memory(NamedTuple):
    """Each output has its own stretch of the parameters, which begins with its `na`."""

    starts: Vector
    na: Vector
    samples: Vector  # how many there have been in which an input acted
    measured: Vector  # the latest y
    phi: Vector
    filter: Vector  # L's coefficients, in the places of A's
    past_psi: Matrix  # a row for each lag
    past_output: Matrix  # x/L
    work: Vector


class _Stretch(NamedTuple):
    """`phi` and `y` are the ARX samples to come. `follows` is 0 for one that comes after a gap."""

    rows: Rows
    memory: _Memory
    phi: Stack
    y: Matrix
    follows: Vector


@jitable
def _is_stable(theta: Array, first: int, order: int, radius: float, work: Array) -> bool:
    """Whether A's roots, times `radius`, lie inside the unit circle: Schur and Cohn's test."""
    power = 1.0
    for i in range(order):
        power *= radius
        work[i] = theta[first + i] * power
    for last in range(order - 1, -1, -1):
        reflection = work[last]
        if not abs(reflection) < 1:
            return False
        for i in range((last + 1) // 2):
            low, high = work[i], work[last - 1 - i]
            work[i] = (low - reflection * high) / (1 - reflection * reflection)
            work[last - 1 - i] = (high - reflection * low) / (1 - reflection * reflection)
    return True


@jitable
def _remember(own: _Memory, rows: Rows, k: int, j: int, theta: Array) -> None:
    """Take in output j of the estimate that has learned from row k, and its A as the filter if that is stable."""
    first, end, na = int(own.starts[j]), int(own.starts[j + 1]), int(own.na[j])
    x, is_driven = 0.0, False
    for i in range(first, end):
        x += own.phi[i] * theta[i]
        is_driven |= i >= first + na and own.phi[i] != 0
    own.samples[j] += is_driven
    if not own.samples[j]:
        x = 0.0  # until an input acts, all that is measured is noise
    elif _is_stable(theta, first, na, 1.0, own.work):
        x += (own.measured[j] - x) * _MEASURED_SAMPLES / (own.samples[j] + _MEASURED_SAMPLES)
    else:
        x = own.measured[j]  # its own outputs would blow up
    for lag in range(na - 1, -1, -1):
        own.phi[first + lag] = own.phi[first + lag - 1] if lag else -x
        own.past_output[lag, j] = own.past_output[lag - 1, j] if lag else x + rows.y[k, j] - own.measured[j]
        for i in range(first, end):
            own.past_psi[lag, i] = own.past_psi[lag - 1, i] if lag else rows.phi[k, i, j]
    radius, power = own.samples[j] / (own.samples[j] + _FILTER_DELAY), 1.0
    if _is_stable(theta, first, na, radius, own.work):
        for i in range(first, first + na):
            power *= radius
            own.filter[i] = theta[i] * power


@jitable
def _emit(stretch: _Stretch, k: int, j: int) -> float:
    """Fill column j of row k + 1, and return its squared length.

    Each entry of ψ has a filter of its own. Shifting one filtered signal along would not be exact while L changes.
    """
    own, rows, follows = stretch.memory, stretch.rows, stretch.follows[k]
    first, end, na = int(own.starts[j]), int(own.starts[j + 1]), int(own.na[j])
    for i in range(first + na if follows else first, end):
        own.phi[i] = stretch.phi[k, i, j]
    target = own.measured[j] = stretch.y[k, j]
    for i in range(len(own.phi)):
        rows.phi[k + 1, i, j] = own.phi[i] if first <= i < end else 0.0
    for lag in range(na):
        own.past_output[lag, j] *= follows
        target -= own.filter[first + lag] * own.past_output[lag, j]
        for i in range(first, end):
            own.past_psi[lag, i] *= follows
            rows.phi[k + 1, i, j] -= own.filter[first + lag] * own.past_psi[lag, i]
    rows.y[k + 1, j], size = target, 0.0
    for i in range(first, end):
        size += rows.phi[k + 1, i, j] ** 2
    return size


def _step(context: int, k: int, theta: int) -> int:
    stretch, norm = opened(_Stretch, context), 0.0
    for j in range(stretch.y.shape[1]):
        _remember(stretch.memory, stretch.rows, k, j, vector_at(theta, len(stretch.memory.phi)))
        norm = max(norm, _emit(stretch, k, j))  # the columns share no parameter
    stretch.rows.norms[k + 1] = norm
    return 0


class ArxStream(SampleStream):
    """Samples of a difference equation for each output, which may be turned into those of the output error."""

    _output_error: "_OutputError | None" = None

    @abstractmethod
    def _measure(self, steps: int) -> Block:
        """The next samples, with the measured outputs in φ."""

    @abstractmethod
    def _info(self, row: int) -> Info:
        """That of a row of the latest samples."""

    def _follows(self, steps: int) -> Array:
        """For each of the latest samples, 1 if it comes right after the one before it, and else 0."""
        return np.ones(steps)

    def _use_output_error(self, orders: Sequence[Arx]) -> None:
        self._output_error = _OutputError(self, orders)

    def draw(self, most: int) -> Block:
        return self._output_error.draw(most) if self._output_error else self._measure(most)

    def _begin(self, rng: np.random.Generator) -> Array:
        return self._output_error._begin(rng) if self._output_error else super()._begin(rng)

    def _next(self, theta: Array) -> tuple[Observation, Info]:
        if not self._output_error:
            return super()._next(theta)
        sample = self._output_error._next(theta)
        self.theta_star = self._output_error.theta_star
        return sample

    def _observe(self, block: Block, row: int) -> tuple[Observation, Info]:
        return super()._observe(block, row)[0], self._info(row)


class _OutputError(ReactiveEnv):
    _kernel = _step

    def __init__(self, source: ArxStream, orders: Sequence[Arx]) -> None:
        self._source, self._orders, self._signals = source, orders, dict(source._signals)

    def _start(self, rng: np.random.Generator) -> tuple[Array, Rows]:
        theta0, block = self._source._start(rng), self._source._measure(1)
        n, outputs, lags = len(theta0), len(self._orders), max(orders.na for orders in self._orders)
        phi = block.phi.reshape(1, n, outputs)
        self._memory = _Memory(
            starts=np.cumsum([0.0, *(orders.size for orders in self._orders)]),
            na=np.array([orders.na for orders in self._orders], float),
            samples=np.zeros(outputs),
            measured=block.y[0].copy(),
            phi=phi[0].sum(axis=1),
            filter=np.zeros(n),
            past_psi=np.zeros((lags, n)),
            past_output=np.zeros((lags, outputs)),
            work=np.zeros(lags),
        )
        truth = np.zeros((0, n)) if block.truth is None else block.truth
        return theta0, Rows(phi, block.y, np.square(phi).sum(axis=1).max(axis=1), truth)

    def _stretch(self, rows: Rows) -> _Stretch:
        steps = len(rows.y) - 1
        block = self._source._measure(steps)
        if block.truth is not None:
            rows.truth[1:] = block.truth
        return _Stretch(
            rows, self._memory, block.phi.reshape(rows.phi[1:].shape), block.y, self._source._follows(steps)
        )

    def _first_info(self) -> Info:
        return self._source._info(0)

    def _signals_of(self, stretch: Any, rows: int | slice) -> Mapping[str, Any]:
        return self._source._info(rows) if isinstance(rows, int) else {}  # the runner keeps no open loop's signals
