"""Bounded periodic regressors that make a tuner diverge."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from adaptsim.checks import Array
from adaptsim.stability.modes import step_matrices

_MAX_STEPS = 5_000_000
_VISIBLE = math.log(1e12)  # the growth that a counterexample shows
_BARELY_VISIBLE = math.log(1e6)


@dataclass(frozen=True)
class Attack:
    """A regressor of length `size` that turns by `turn` radians a step, or is on for `on` steps and off for `off`.

    One that `swings` turns back at every other step.
    `growth` is the logarithm of the factor by which the error grows in a step.
    """

    size: float
    growth: float
    turn: float = 0.0
    swings: bool = False
    on: int = 1
    off: int = 0

    @property
    def is_visible(self) -> bool:
        """Whether the divergence shows within a record of reasonable length."""
        return self.growth * _MAX_STEPS >= _BARELY_VISIBLE

    @property
    def motion(self) -> str:
        if self.turn:
            return f"{'swings back and forth by' if self.swings else 'turns'} {self.turn:.3g} rad a step"
        return f"is on for {self.on} steps and off for {self.off}" if self.off else "is held constant"

    @property
    def steps(self) -> int:
        """The length of a record that shows it."""
        return min(math.ceil(_VISIBLE / self.growth) + 1, _MAX_STEPS)

    def regressors(self, k: Array, n: int) -> Array:
        """φ at the steps `k`. It keeps to a plane that no coordinate axis is perpendicular to."""
        first, second = np.linalg.qr(np.sqrt(np.arange(1.0, max(n, 2) + 1))[:, None] ** [1, 0])[0].T
        if n == 1:
            first, second = np.ones(1), np.zeros(1)
        size = self.size * (k % (self.on + self.off) < self.on)
        angle = self.turn * (k % 2 if self.swings else k)
        return np.column_stack([size * np.cos(angle), size * np.sin(angle)]) @ np.array([first, second])


@lru_cache(maxsize=1024)
def strongest_attack(
    tuner: str,
    beta: float,
    gamma: float,
    mu: float = 0.0,
    *,
    dt: float = 1.0,
    epsilon: float = 1.0,
    bound: float = math.inf,
    can_turn: bool = True,
    enough: float = math.inf,
) -> Attack:
    """The attack with the fastest growth that a search finds, or the first with `enough` of it."""
    top = 0.9999 if bound == math.inf else bound**2 / (epsilon + bound**2)
    eigenvalues = top * np.array([1, 0.9, 0.75, 0.5, 0.25, 0.1])
    sizes = np.minimum(np.sqrt(epsilon * eigenvalues / np.maximum(1 - eigenvalues, 1e-16)), bound)
    idle, *driven = step_matrices(tuner, beta, gamma * (np.r_[0, eigenvalues] + mu), dt)
    searches: list[Callable[..., Attack]] = [partial(_turning, swings=swings) for swings in (False, True) if can_turn]
    best = Attack(0.0, -math.inf)
    for (size, matrix), search in itertools.product(zip(sizes.tolist(), driven, strict=True), [*searches, _switching]):
        attack = search(size, matrix, idle)
        best = attack if attack.growth > best.growth else best
        if best.growth >= enough:
            break
    return best


def _turning(size: float, driven: Array, idle: Array, swings: bool) -> Attack:
    # In a frame that turns with the regressor, the step is a 4×4 matrix that depends on the turn alone.
    turns = np.geomspace(1e-4, np.pi / 2, 120)
    for _ in range(3):
        cos, sin = np.cos(turns)[:, None, None], np.sin(turns)[:, None, None]
        forth, back = (np.block([[cos * driven, s * idle], [-s * driven, cos * idle]]) for s in (sin, -sin))
        growth = _growth(back @ forth) / 2 if swings else _growth(forth)
        best = int(np.argmax(growth))
        turn = float(turns[best])
        turns = np.linspace(turns[max(best - 1, 0)], turns[min(best + 1, len(turns) - 1)], 15)
    return Attack(size, float(growth[best]), turn=turn, swings=swings)


def _switching(size: float, driven: Array, idle: Array) -> Attack:
    lengths = np.unique(np.geomspace(1, 1000, 30).round().astype(int)).tolist()
    periods = [(1, 0), *((on, off) for on in lengths for off in lengths)]
    with np.errstate(over="ignore", invalid="ignore"):
        on_steps = {on: np.linalg.matrix_power(driven, on) for on in lengths}
        off_steps = {off: np.linalg.matrix_power(idle, off) for off in (0, *lengths)}
        products = np.array([off_steps[off] for _, off in periods]) @ np.array([on_steps[on] for on, _ in periods])
    growth = _growth(np.where(np.abs(products) < 1e150, products, 0.0)) / np.sum(periods, axis=1)
    best = int(np.argmax(growth))
    return Attack(size, float(growth[best]), on=periods[best][0], off=periods[best][1])


def _growth(matrices: Array) -> Array:
    return np.log(np.abs(np.linalg.eigvals(matrices)).max(axis=-1) + 1e-300)
