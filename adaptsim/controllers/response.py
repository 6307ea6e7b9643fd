"""The output that a law is meant to give. It depends on the reference alone, so a loop works it out ahead."""

import numpy as np

from adaptsim.algebra import advance, assign, inner
from adaptsim.checks import Array
from adaptsim.jit import kernel
from adaptsim.systems import Linear


class Response:
    """The reference itself."""

    def follow(self, references: Array, truth: Array | None) -> Array:
        """The wanted output at the end of each of the next periods, given a row of r, and of θ* if known, for each."""
        return references


@kernel
def _respond(transition: Array, reading: Array, vector: Array, spare: Array, references: Array, wanted: Array) -> None:
    for k in range(len(references)):
        assign(vector[len(transition) :], references[k])
        advance(transition, vector, spare)
        for i in range(len(reading)):
            wanted[k, i] = inner(reading[i], vector)


class ModelResponse(Response):
    """That of a sampled `model`, from the state `start`."""

    def __init__(self, model: Linear, start: Array) -> None:
        self._matrices = [np.ascontiguousarray(np.hstack(pair)) for pair in ((model.A, model.B), (model.C, model.D))]
        self._vector = np.zeros(self._matrices[0].shape[1])
        self._vector[: len(start)] = start

    def follow(self, references: Array, truth: Array | None) -> Array:
        wanted = np.empty((len(references), len(self._matrices[1])))
        _respond(*self._matrices, self._vector, np.empty(len(self._vector)), references, wanted)
        return wanted


def resting_state(model: Linear, output: Array) -> Array:
    """The state in which a sampled `model` rests at `output`, or comes nearest to that."""
    if not (output.any() and len(model.A)):
        return np.zeros(len(model.A))
    balance = np.block([[model.A - np.eye(len(model.A)), model.B], [model.C, model.D]])
    return np.linalg.lstsq(balance, np.r_[np.zeros(len(model.A)), output])[0][: len(model.A)]
