"""What the laws that feed back a continuous plant's whole state share."""

from abc import abstractmethod

import numpy as np

from adaptsim.checks import Array
from adaptsim.controllers.base import CompiledController, Conditions, Ideal, Wiring
from adaptsim.controllers.features import NO_FEATURES, Evaluated, values_at
from adaptsim.controllers.matching import Matching
from adaptsim.controllers.response import ModelResponse, Response
from adaptsim.plants.base import Affine, Plant
from adaptsim.systems import Linear


class StateFeedback(CompiledController):
    """Its wanted output is that of a model in the same coordinates, started from the plant's state."""

    measures_state = True
    _features: Evaluated = NO_FEATURES

    @abstractmethod
    def _wanted(self, plant: Plant, C: Array | None) -> Linear:
        """That model. `C` gives the plant's outputs from what the law measures, where that is linear."""

    @abstractmethod
    def _fit(self, plant: Plant, conditions: Conditions) -> Ideal | None:
        """θ*, for a continuous plant whose state the law measures."""

    def _connect(self, plant: Plant, dt: float) -> Wiring:
        self._wiring = wiring = super()._connect(plant, dt)
        C = plant.C if wiring.measures_state else np.eye(self._sizes.measurements)
        self._sampled = self._wanted(plant, C).sampled(dt)
        return wiring

    def _response(self, start: Array) -> Response:
        return ModelResponse(self._sampled, start)

    def _ideal(self, plant: Plant, conditions: Conditions) -> Ideal | None:
        return self._fit(plant, conditions) if self._wiring.measures_state and not plant.dt else None

    @property
    def _is_compiled(self) -> bool:
        return super()._is_compiled and self._features.is_compiled


class MatchingLaw(StateFeedback):
    """A law on a `Matching`, which it builds again if a plant moves that into other coordinates."""

    _matching: Matching

    @abstractmethod
    def _build(self) -> None: ...

    def _wanted(self, plant: Plant, C: Array | None) -> Linear:
        if self._matching.meet(plant, C, self._wiring.measures_state):
            self._build()
        return self._matching.model

    def _affine(self, plant: Plant, conditions: Conditions) -> Affine:
        return plant.affine(lambda x: values_at(self._features, x), self._features.size, conditions.params)


def read_by(A: Array, B: Array, C: Array | None, dt: float) -> Linear:
    """The model (A, B), with a plant's outputs."""
    if C is None:
        raise ValueError("the plant's outputs must be linear in its state, so that they have a wanted value")
    return Linear(A, B, C, np.zeros((len(C), B.shape[1])), dt)
