"""Samples from any gymnasium environment or python-control system."""

import copy
import math
import pickle
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.samples import Sample, as_parameters

from .base import Info, Observation, Transition, as_estimate, dense_loss, diverged, space_of, unbounded
from .protocol import Described, Traits
from .signals import Reader, Signal, channels

_PATIENCE = 100_000  # transitions in a row that `features` may decline


class SampleWrapper(gymnasium.Wrapper[Observation, Array, Any, Any], gymnasium.utils.RecordConstructorArgs, Described):
    """Drives `env` with a policy, and makes a sample of each transition. The action is the estimate.

    When the inner episode ends it is reset, and the samples go on; none is formed across a reset.

    Arguments:
        env: a gymnasium environment, or a python-control system, whose state is then the observation.
        features: `features(observation, action, next_observation)` returns (φ, y), or None to skip a transition.
        policy: `policy(observation)` returns the inner action. It may instead be a signal, or a list of them.
            The default is a random action.
        theta_star: the truth, if known, for the runner's metrics.
        dt: the sample time, which a continuous python-control system needs.
        x0: that system's initial state.

    Observation: `phi` and `y`, as `features` returns them.
    """

    def __init__(
        self,
        env: Any,
        features: Callable[[Any, Any, Any], tuple[ArrayLike, ArrayLike] | None],
        policy: Any = None,
        *,
        theta_star: ArrayLike | None = None,
        dt: float | None = None,
        x0: ArrayLike | None = None,
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(
            self, features=features, policy=policy, theta_star=theta_star, dt=dt, x0=x0
        )
        if not callable(features):
            raise TypeError(f"features must be a function of (observation, action, next_observation), got {features!r}")
        if not isinstance(env, gymnasium.Env):
            env = _SystemEnv(env, dt, x0)
        elif x0 is not None:
            raise ValueError("x0 is for a python-control system: a gymnasium environment sets its own state")
        gymnasium.Wrapper.__init__(self, env)
        self.dt = checks.number("dt", getattr(env.unwrapped, "dt", 1.0) if dt is None else dt, above=0)
        self.theta_star = None if theta_star is None else as_parameters("theta_star", theta_star, real=True)
        self._features, self._policy = features, policy
        self._signals = None
        if policy is not None and (isinstance(policy, Signal) or not callable(policy)):
            self._signals = channels("policy", policy, math.prod(env.action_space.shape or ()))
        observation, info = self.reset()
        self._shape = info["theta0"].shape
        self.action_space, self.observation_space = unbounded(self._shape), space_of(observation)

    def traits(self) -> Traits:
        return Traits(self.dt)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observation, Info]:
        self._observation, _ = self.env.reset(seed=seed, options=options)
        rng = self.np_random.spawn(1)[0]
        self.env.action_space.seed(int(rng.integers(2**32)))
        self._reader = None if self._signals is None else Reader(self._signals, rng, self.dt)
        self._options = options
        observation = self._sample()
        return observation, {"theta0": np.zeros(len(observation["phi"]))}

    def step(self, action: Array) -> Transition:
        theta, observation = as_estimate(action, self._shape), self._sample()
        loss = dense_loss(observation, theta)
        return (observation, -loss, False, False, {}) if loss < math.inf else diverged(observation, {})

    def _act(self) -> Any:
        space = self.env.action_space
        if self._reader is not None:
            return self._reader.take(1).reshape(space.shape or ()).astype(space.dtype)[()]
        return space.sample() if self._policy is None else self._policy(self._observation)

    def _sample(self) -> Observation:
        for _ in range(_PATIENCE):
            # An environment may hand out the same array again, changed.
            before, action = copy.deepcopy(self._observation), self._act()
            after, _, terminated, truncated, _ = self.env.step(action)
            pair = self._features(before, action, after)
            if pair is not None:
                phi, y = (checks.array("features' result", part, real=True, finite=False).copy() for part in pair)
            self._observation = self.env.reset(options=self._options)[0] if terminated or truncated else after
            if pair is not None:
                shaped = Sample(np.zeros_like(phi), np.zeros_like(y))
                return {"phi": phi.reshape(shaped.regressor.values.shape), "y": y.reshape(shaped.y.shape)}
        raise ValueError(f"features returned None for {_PATIENCE:,} transitions in a row: it must accept some")


class _SystemEnv(gymnasium.Env[Array, Array]):
    """A python-control system under held inputs. An episode ends if the state blows up."""

    def __init__(self, system: Any, dt: float | None, x0: ArrayLike | None) -> None:
        if not hasattr(system, "dynamics") or not system.nstates:
            raise TypeError(
                f"env must be a gymnasium environment or a python-control system with states, got {system!r}"
            )
        own = None if system.dt is True else system.dt
        if not system.dt and dt is None:
            raise ValueError("dt is missing: a continuous system needs a sample time")
        if own and dt is not None and not math.isclose(own, dt):
            raise ValueError(f"dt={dt} conflicts with the system's sample time {own}: leave dt out")
        self._system, self.dt = system, own or dt or 1.0
        self._x0 = np.zeros(system.nstates) if x0 is None else as_parameters("x0", x0, real=True)
        if self._x0.shape != (system.nstates,):
            raise ValueError(f"x0 must have the system's {system.nstates} states, got shape {self._x0.shape}")
        self.observation_space, self.action_space = unbounded(self._x0.shape), unbounded((system.ninputs,))

    def __getstate__(self) -> bytes:
        import cloudpickle  # python-control's systems hold lambdas, which pickle refuses

        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, Info]:
        super().reset(seed=seed)
        self._t, self._x = 0.0, self._x0.copy()
        return self._x, {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, Info]:
        from scipy.integrate import solve_ivp

        u, span = np.atleast_1d(action), (self._t, self._t + self.dt)
        if self._system.dt:
            self._x = np.array(self._system.dynamics(self._t, self._x, u), dtype=float)
        else:
            self._x = solve_ivp(self._system.dynamics, span, self._x, args=(u,), rtol=1e-9, atol=1e-12).y[:, -1]
        self._t = span[1]
        return self._x, 0.0, not np.abs(self._x).max() < 1e12, False, {}
