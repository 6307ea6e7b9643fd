"""From a scenario's tables to environments and estimators."""

import copy
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import gymnasium
from gymnasium.envs.registration import load_env_creator

from adaptsim import checks
from adaptsim.envs.protocol import stream_of, traits_of
from adaptsim.estimators import ESTIMATORS, Agent, Frozen
from adaptsim.estimators.continuous import ContinuousEstimator
from adaptsim.imports import imported


class Oracle(Frozen):
    """The reference that knows θ*. It has no update: the runner gives the environment its own truth."""


KINDS: dict[str, Callable[..., Agent]] = {**ESTIMATORS, "oracle": Oracle}


def look_in(folder: Path) -> None:
    """Let import paths name modules in `folder`. It comes last, so that it hides no installed package."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _registered(name: Any) -> str | None:
    """The gymnasium id that `name` stands for. "module:Id-v0" imports the module first, as in `gymnasium.make`."""
    if not isinstance(name, str):
        return None
    module, _, rest = name.rpartition(":")
    if module and rest.replace(".", "_").isidentifier():
        return None
    if module:
        imported("environment", f"{module}:__name__")
    ours = [known for known in gymnasium.registry if known.startswith("adaptsim/")]
    return rest if rest in gymnasium.registry else checks.choice("environment", rest, ours)


def environment_factory(name: Any) -> Callable[..., Any]:
    """The class or function behind an environment's `id`."""
    if isinstance(name, gymnasium.Env):
        return lambda: copy.deepcopy(name)
    if registered := _registered(name):
        entry = gymnasium.spec(registered).entry_point
        name = load_env_creator(entry) if isinstance(entry, str) else entry
    return _callable("environment", name)


def estimator_factory(kind: Any) -> Callable[..., Any]:
    """The class or function behind an estimator's `kind`."""
    if isinstance(kind, Agent):
        return lambda: copy.deepcopy(kind)
    if isinstance(kind, str) and ":" not in kind:
        return KINDS[checks.choice("estimator", kind, KINDS)]
    return _callable("estimator", kind)


def _callable(what: str, value: Any) -> Callable[..., Any]:
    factory = imported(what, value) if isinstance(value, str) else value
    if not callable(factory):
        raise TypeError(f"{what} must be a name, an import path, or a class or function that builds one, got {value!r}")
    return factory


def make_environment(table: Mapping[str, Any]) -> gymnasium.Env[Any, Any]:
    arguments = dict(table)
    name = arguments.pop("id")
    factory = environment_factory(name)
    if registered := _registered(name):
        checks.keywords(registered, factory, {**gymnasium.spec(registered).kwargs, **arguments})
        try:
            return gymnasium.make(registered, disable_env_checker=True, **arguments)
        except TypeError as error:
            raise TypeError(str(error).partition(" was raised from the environment creator")[0]) from error
    env = checks.construct("environment", factory, arguments)
    if not isinstance(env, gymnasium.Env):
        raise TypeError(f"environment {name!r} must build a gymnasium environment, but gave {env!r}")
    return env


def make_estimator(table: Mapping[str, Any], env: gymnasium.Env[Any, Any]) -> Agent:
    """A continuous estimator's `dt` defaults to the environment's."""
    arguments = dict(table)
    kind = arguments.pop("kind")
    factory = estimator_factory(kind)
    if isinstance(factory, type) and issubclass(factory, ContinuousEstimator):
        arguments.setdefault("dt", traits_of(env).dt)
    agent = checks.construct(kind if isinstance(kind, str) else "estimator", factory, arguments)
    if not isinstance(agent, Agent):
        raise TypeError(f"estimator {kind!r} must be a subclass of adaptsim.Estimator, but gave {agent!r}")
    return agent


def can_stream(env: gymnasium.Env[Any, Any], agent: Agent) -> bool:
    """Whether whole blocks of samples may go straight to the compiled loop, which skips `step` and `act`."""
    return type(agent) in ESTIMATORS.values() and hasattr(agent, "consume") and stream_of(env) is not None
