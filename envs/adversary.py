"""An opponent who picks each regressor after seeing the estimate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.samples import as_parameters
from adaptsim.stability.attacks import Attack, strongest_attack
from adaptsim.stability.limits import check_gains

from .base import Info, Observation, SampleEnv
from .regression import DEFAULT_TRUTH, MAX_PARAMETERS

STRATEGIES = ("aim", "hide", "jump", "rotate", "switch", "counterexample")


class AdversaryEnv(SampleEnv):
    """y = φᵀθ* + noise, where φ follows a strategy and is never longer than `bound`.

    Arguments:
        n: the number of parameters, by default that of `theta_star`, or 4.
        strategy: "aim" points φ along the error θ − θ*. "hide" holds it almost perpendicular to the error, at a
            cosine of `leak`. "jump" takes random directions, and jumps between a thousandth of the bound and all
            of it. "rotate" turns in a plane. "switch" aims for half of each period, and is zero for the other half.
            "counterexample" plays the periodic regressor that hurts the gains `against` the most.
        bound: the largest ‖φ‖.
        period: the steps in a cycle of "jump", "rotate" and "switch".
        against: a table of `gamma`, `beta` and, if need be, `mu` and `tuner` ("hot" or "heavy-ball-hot").
        theta_star: the truth.
        noise: the standard deviation of white noise on y.

    Observation: `phi` (n,) and `y` ().
    """

    theta_star: Array

    def __init__(
        self,
        n: int | None = None,
        strategy: str = "aim",
        bound: float = 100.0,
        *,
        period: int = 50,
        leak: float = 0.01,
        against: Mapping[str, Any] | None = None,
        theta_star: ArrayLike | None = None,
        noise: float = 0.0,
    ) -> None:
        if theta_star is None:
            theta_star = np.resize(
                DEFAULT_TRUTH, checks.integer("n", 4 if n is None else n, at_least=1, at_most=MAX_PARAMETERS)
            )
        self.theta_star = as_parameters("theta_star", theta_star, real=True)
        if self.theta_star.ndim != 1 or n not in (None, len(self.theta_star)):
            raise ValueError(f"theta_star must be a vector of n={n} numbers, got shape {self.theta_star.shape}")
        self._strategy = checks.choice("strategy", strategy, STRATEGIES)
        if strategy in ("hide", "rotate") and len(self.theta_star) < 2:
            raise ValueError(f"strategy {strategy!r} needs a plane to move in: make n at least 2")
        if (strategy == "counterexample") != (against is not None):
            raise ValueError("strategy 'counterexample' and against={'gamma': …, 'beta': …} go together: give both")
        self._bound = checks.number("bound", bound, above=0, at_most=1e100)
        self._period = checks.integer("period", period, at_least=2)
        self._leak = checks.number("leak", leak, at_least=0, at_most=1)
        self._noise = checks.number("noise", noise, at_least=0)
        self._attack = Attack(self._bound, 0.0, turn=2 * np.pi / self._period)
        if against is not None:
            self._attack = checks.construct("against", self._refute, against)
        self._declare_spaces()

    def _refute(self, gamma: float, beta: float = 0.1, mu: float = 0.0, tuner: str = "hot") -> Attack:
        beta, mu = check_gains(tuner, beta, mu)
        gamma = checks.number("gamma", gamma, above=0)
        attack = strongest_attack(tuner, beta, gamma, mu, bound=self._bound, can_turn=len(self.theta_star) > 1)
        if not attack.is_visible:
            raise ValueError(
                f"no regressor within bound={self._bound:g} is known to make {tuner} diverge with gamma={gamma:g} "
                f"and beta={beta:g}: raise the bound, or see adaptsim.certify"
            )
        return attack

    def _begin(self, rng: np.random.Generator) -> Array:
        self._k, self._rng = 0, rng
        return np.zeros_like(self.theta_star)

    def _next(self, theta: Array) -> tuple[Observation, Info]:
        phi = self._regressor(theta - self.theta_star)
        self._k += 1
        return {"phi": phi, "y": np.array(phi @ self.theta_star + self._noise * self._rng.standard_normal())}, {}

    def _regressor(self, error: Array) -> Array:
        if self._strategy in ("rotate", "counterexample"):
            return self._attack.regressors(np.array([self._k]), len(error))[0]
        first_half = 2 * (self._k % self._period) < self._period
        random = _unit(self._rng.standard_normal(len(error)))
        if self._strategy == "jump":
            return random * (self._bound / 1000 if first_half else self._bound)
        aim = _unit(error) if 0 < np.abs(error).max() < np.inf else random
        if self._strategy == "hide":
            across = random - aim * (aim @ random) if aim is not random else np.zeros_like(aim)
            return self._bound * (self._leak * aim + np.sqrt(1 - self._leak**2) * _unit(across))
        return aim * (self._bound if first_half or self._strategy == "aim" else 0.0)


def _unit(vector: Array) -> Array:
    vector = vector / (np.abs(vector).max() or 1.0)  # first, so that the squares neither overflow nor vanish
    return vector / (np.sqrt(vector @ vector) or 1.0)
