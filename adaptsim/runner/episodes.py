"""One run of one estimator: through the compiled loop where that is possible, and else through gymnasium's."""

import math
import threading
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from adaptsim.checks import Array
from adaptsim.envs.protocol import OPTIONAL_SIGNALS, SIGNALS, traits_of, truth_of
from adaptsim.estimators import Agent
from adaptsim.runner.factories import Oracle, can_stream
from adaptsim.runner.recorder import Outcome, Plan, Recorder
from adaptsim.samples import Block, Sample

_BLOCK_STEPS = 2**14
_BLOCK_ENTRIES = 2**21


class StoppedError(Exception):
    """The study was interrupted."""


def run_episode(env: Any, agent: Agent, seed: int, plan: Plan, stop: threading.Event | None = None) -> Outcome:
    with np.errstate(over="ignore", invalid="ignore"):  # divergence is a result
        if can_stream(env, agent):
            return _streamed(env.unwrapped, agent, seed, plan, stop)
        return _stepped(env, agent, seed, plan)


def _start(agent: Agent, theta0: Array) -> None:
    """An estimator's own θ₀ takes the place of the environment's."""
    if agent.theta0 is not None and agent.theta0.shape != theta0.shape:
        raise ValueError(f"theta0 has shape {agent.theta0.shape}, but the environment's theta has shape {theta0.shape}")
    agent.reset(theta0 if agent.theta0 is None else None)


def _streamed(env: Any, agent: Any, seed: int, plan: Plan, stop: threading.Event | None) -> Outcome:
    theta0 = env.rewind(seed)
    _start(agent, theta0)
    history = "theta" in plan.record
    # The longest block that fits in memory and takes well under a second, so that Ctrl-C is seen promptly.
    most = max(min(_BLOCK_STEPS, (1 if history else 64) * _BLOCK_ENTRIES // theta0.size), 1)
    if hasattr(type(agent), "covariance"):
        most = max(min(most, 64 * _BLOCK_ENTRIES // (theta0.size**2 * min(theta0.size, 32))), 1)
    block = env.draw(1 if plan.frame_steps else min(most, plan.steps))
    norm = block.norms[0] if len(block.norms) else block.phi[0] @ block.phi[0]
    recorder = Recorder(plan, env.traits(), agent.theta, _truth(block, 0), float(norm))
    wanted = {"history": history, "lyapunov": "lyapunov" in plan.record}
    while True:
        loss, error, lyapunov, thetas = agent.consume(block, ceiling=recorder.ceiling, **wanted)
        if block.feedback:
            signals = block.feedback.finish(len(loss))
            block = _filled(block)
            lyapunov = _of_loop(agent, lyapunov, signals)
            if len(loss) and all(name in signals for name in SIGNALS):
                recorder.add_signals(signals)
        if block.kind in ("vector", "matrix"):
            recorder.add_regressors(block.phi[: len(loss)])
        if history:
            place, rows = recorder.kept(len(loss))
            recorder.keep("theta", place, _decoded(block, thetas[rows]))
            if block.truth is not None:
                truths = np.broadcast_to(block.truth, (block.steps, thetas.shape[1]))
                recorder.keep("theta_star", place, _decoded(block, truths[rows]))
        noise_loss = 0.0 if block.noise is None else np.square(block.noise).sum() / 2 * block.steps / len(block.noise)
        recorder.add(loss, error, lyapunov, noise_loss, lambda: agent.theta)
        if len(loss) < block.steps or recorder.k == plan.steps:
            return recorder.finish(agent.theta, _truth(block, len(loss)))
        if stop is not None and stop.is_set():
            raise StoppedError
        block = env.draw(recorder.room(most))


def _truth(block: Block, row: int) -> Array | None:
    return None if block.truth is None else block.basis.decode(block.truth[min(row, len(block.truth) - 1)].copy())


def _filled(block: Block) -> Block:
    """A block with feedback as a plain one, once the loop has been through it."""
    phi, y = block.phi[: block.steps], block.y[: block.steps]
    if block.truth is None:
        return replace(block, phi=phi, y=y)
    truth = block.truth[: block.steps]
    noise = y - np.einsum("kij,ki->kj", phi.reshape(*phi.shape[:2], -1), truth)
    return replace(block, phi=phi, y=y, truth=truth, noise=noise)


def _of_loop(agent: Any, lyapunov: Array | None, signals: Mapping[str, Array]) -> Array | None:
    """A loop's storage adds to the V of a passive estimator. With any other, the sum proves nothing."""
    if lyapunov is None or "storage" not in signals:
        return lyapunov
    return lyapunov + signals["storage"].reshape(-1) if getattr(agent, "is_passive", False) else None


def _decoded(block: Block, rows: Array) -> Array:
    return rows if len(block.basis.shape) == 1 else np.array([block.basis.decode(row.copy()) for row in rows])


def _stepped(env: Any, agent: Agent, seed: int, plan: Plan) -> Outcome:
    observation, info = env.reset(seed=seed)
    first, truth = Sample.from_observation(observation), truth_of(env)
    if isinstance(agent, Oracle) and truth is None:
        raise ValueError("the oracle needs an environment whose theta_star is known")
    start = truth if isinstance(agent, Oracle) else info.get("theta0", np.zeros(first.regressor.basis.shape))
    _start(agent, np.asarray(start))
    loop = _Loop(env, agent, observation, Recorder(plan, traits_of(env), agent.theta, truth, first.norm))
    while loop.recorder.k < plan.steps and loop.stretch(
        loop.recorder.room(max(2**18 // first.regressor.values.size // 64, 1))
    ):
        pass
    return loop.recorder.finish(loop.theta, loop.truth)


class _Loop:
    """The gymnasium loop, measuring as the compiled one does. An episode that merely ends is started again."""

    def __init__(self, env: Any, agent: Any, observation: Mapping[str, Any], recorder: Recorder) -> None:
        self._env, self._agent, self._observation, self.recorder = env, agent, observation, recorder
        self.theta, self.truth = agent.theta, truth_of(env)
        self._has_lyapunov = getattr(agent, "lyapunov_weights", None) is not None and recorder.has_truth

    def stretch(self, steps: int) -> bool:
        """Take and record up to `steps` steps. False if the run diverged."""
        series: dict[str, list[Any]] = defaultdict(list)
        for _ in range(steps):
            measures = self._step()
            if measures is None:
                break
            for name, value in measures.items():
                series[name].append(value)
        if series:
            self._record({name: np.array(values) for name, values in series.items()})
        return len(series["loss"]) == steps

    def _step(self) -> dict[str, Any] | None:
        try:
            sample = Sample.from_observation(self._observation)
        except ValueError:
            if all(np.isfinite(value).all() for value in self._observation.values()):
                raise
            return None
        truth = self.truth = truth_of(self._env)
        loss = sample.loss(self.theta)
        if not loss + np.vdot(sample.y, sample.y).real + np.abs(sample.regressor.values).max() ** 2 < 1e290:
            return None
        theta: Any = truth if isinstance(self._agent, Oracle) else self._agent.act(self._observation)
        self.theta = theta
        gap = theta if truth is None else theta - truth
        measures: dict[str, Any] = {
            "loss": loss,
            "error": math.sqrt(np.square(gap).sum()),
            "noise": 0.0 if truth is None else sample.loss(truth),
        }
        if not measures["error"] <= self.recorder.ceiling:
            return None
        if self._has_lyapunov:
            measures["lyapunov"] = self._agent.lyapunov(truth)
        if isinstance(sample.phi, np.ndarray):
            measures["phi"] = sample.phi.copy()
        if "theta" in self.recorder.plan.record:
            measures.update({"theta": theta} if truth is None else {"theta": theta, "theta_star": truth})
        self._observation, _, terminated, truncated, info = self._env.step(theta.copy())
        if info.get("status") == "diverged":
            return None
        if all(name in info for name in SIGNALS):
            measures.update({name: np.array(info[name], dtype=float).reshape(-1) for name in SIGNALS})
            measures.update({name: float(info[name]) for name in OPTIONAL_SIGNALS if name in info})
        if terminated or (truncated and not self.recorder.traits.length):
            self._observation, _ = self._env.reset()
        return measures

    def _record(self, series: dict[str, Array]) -> None:
        recorder = self.recorder
        place, rows = recorder.kept(len(series["loss"]))
        for name in {"theta", "theta_star"} & set(series):
            recorder.keep(name, place, series[name][rows])
        if "phi" in series:
            recorder.add_regressors(series["phi"])
        if "output" in series:
            recorder.add_signals(series)
        lyapunov = _of_loop(self._agent, series.get("lyapunov"), series)
        recorder.add(series["loss"], series["error"], lyapunov, series["noise"].sum(), lambda: self.theta)
