"""The estimator that does not learn."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from adaptsim.checks import Array
from adaptsim.estimators.base import Estimator
from adaptsim.estimators.compiled import CompiledEstimator
from adaptsim.estimators.measuring import Measured
from adaptsim.estimators.primitives import AnySample, Residual
from adaptsim.estimators.region import Region
from adaptsim.jit import jitable
from adaptsim.samples import Basis, Block, Sample


@jitable
def stay(sample: AnySample, residual: Residual, vectors: Array, scalars: Array, region: Region) -> None:
    pass


class _Still(CompiledEstimator):
    _rule = stay

    def _initial_state(self, theta0: Array, basis: Basis) -> tuple[Sequence[ArrayLike], Sequence[float]]:
        return (theta0,), ()


class Frozen(Estimator):
    """Never moves from θ₀: the reference that shows what adaptation is worth."""

    def advance(self, theta: Array, sample: Sample) -> Array:
        return theta

    def consume(
        self, block: Block, *, ceiling: float, history: bool = False, lyapunov: bool = False, oracle: bool = False
    ) -> Measured:
        """As for the other built-in estimators. An `oracle` moves to each sample's θ* once its loss is taken."""
        still = _Still(theta0=self._theta)
        measured = still.consume(block, ceiling=ceiling, history=history, oracle=oracle)
        if oracle or self._theta is None:
            self._theta = still.theta
        return measured
