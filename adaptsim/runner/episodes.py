"""One run of one estimator: through the compiled loop where that is possible, and else through gymnasium's."""

import threading
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.envs.protocol import ENVELOPE, OPTIONAL_SIGNALS, SIGNALS, Streaming, stream_of, traits_of, truth_of
from adaptsim.estimators import Agent, Frozen
from adaptsim.estimators.measuring import measure, sample_loss
from adaptsim.runner.recorder import Outcome, Plan, Recorder
from adaptsim.samples import Block, Sample

_BLOCK_STEPS = 2**14
_BLOCK_ENTRIES = 2**21
_BLOCK_OPERATIONS = 2**29
_SMALL = 24  # parameters


class Oracle(Frozen):
    """The reference that knows θ*. It has no update: the runner gives the environment its own truth."""


class StoppedError(Exception):
    """The study was interrupted."""


def can_stream(env: Any, agent: Agent) -> bool:
    """Whether whole blocks of samples may go straight to the compiled loop, which skips `step` and `act`."""
    return (agent.is_compiled or type(agent) is Oracle) and stream_of(env) is not None


def run_episode(env: Any, agent: Agent, seed: int, plan: Plan, stop: threading.Event | None = None) -> Outcome:
    with np.errstate(over="ignore", invalid="ignore"):  # divergence is a result
        if can_stream(env, agent):
            return _streamed(env.unwrapped, agent, seed, plan, stop)
        return _Stepper(env, agent, seed, plan).run()


def _start(agent: Agent, theta0: Array, truth: Array | None) -> None:
    """An estimator's own θ₀ takes the place of the environment's."""
    if isinstance(agent, Oracle):
        if truth is None:
            raise ValueError("the oracle needs an environment whose theta_star is known")
        theta0 = truth
    if agent.theta0 is not None and agent.theta0.shape != theta0.shape:
        raise ValueError(f"theta0 has shape {agent.theta0.shape}, but the environment's theta has shape {theta0.shape}")
    agent.reset(theta0 if agent.theta0 is None else None)


def _of_loop(agent: Agent, lyapunov: Array | None, signals: Mapping[str, Array]) -> Array | None:
    """A loop's storage adds to the V of a passive estimator. With any other, the sum proves nothing."""
    if lyapunov is None or "storage" not in signals:
        return lyapunov
    return lyapunov + signals["storage"].reshape(-1) if agent.is_passive else None


def _streamed(env: Streaming, agent: Any, seed: int, plan: Plan, stop: threading.Event | None) -> Outcome:
    theta0, history = env.rewind(seed), "theta" in plan.record
    most = max(min(_BLOCK_STEPS, (1 if history else 64) * _BLOCK_ENTRIES // theta0.size), 1)
    # An estimator's cost can be told only from a block. It stays small if θ is, so then the first may be long.
    block = env.draw(1 if plan.frame_steps or theta0.size > _SMALL else min(most, plan.steps))
    # The longest block that fits in memory and takes well under a second, so that Ctrl-C is seen promptly.
    most = max(min(most, _BLOCK_OPERATIONS // agent.cost(block)), 1)
    truth, norm = _truth(block, 0), block.norms[0] if len(block.norms) else np.vdot(block.phi[0], block.phi[0]).real
    _start(agent, theta0, truth)
    recorder = Recorder(plan, env.traits(), agent.theta, truth, float(norm))
    wanted = {"history": history, "lyapunov": "lyapunov" in plan.record}
    wanted |= {"oracle": True} if isinstance(agent, Oracle) else {}
    while True:
        loss, error, lyapunov, thetas = agent.consume(block, ceiling=recorder.ceiling, **wanted)
        done, signals = len(loss), {}
        if block.feedback:
            signals, block = dict(block.feedback.finish(done)), _filled(block)
        if done:
            if "reference" in signals:
                recorder.add_signals(signals)
            if block.kind in ("vector", "matrix"):
                recorder.add_regressors(block.phi[:done])
            if history:
                recorder.keep("theta", _decoded(block, recorder.kept(thetas)))
            if history and block.truth is not None:
                truths = np.broadcast_to(block.truth[:done], thetas.shape)
                recorder.keep("theta_star", _decoded(block, recorder.kept(truths)))
            noise = block.noise
            noise_loss = 0.0 if noise is None else np.vdot(noise, noise).real / 2 * block.steps / len(noise)
            recorder.add(loss, error, _of_loop(agent, lyapunov, signals), noise_loss, lambda: agent.theta)
        if done < block.steps or recorder.k == plan.steps:
            return recorder.finish(agent.theta, _truth(block, done), recorder.k)
        if stop is not None and stop.is_set():
            raise StoppedError
        block = env.draw(recorder.room(most))


def _truth(block: Block, row: int) -> Array | None:
    return None if block.truth is None else block.basis.decode(block.truth[min(row, len(block.truth) - 1)])


def _decoded(block: Block, rows: Array) -> Array:
    return rows if len(block.basis.shape) == 1 else np.array([block.basis.decode(row) for row in rows])


def _filled(block: Block) -> Block:
    """A block with feedback as a plain one, once the loop has been through it."""
    phi, y = block.phi[: block.steps], block.y[: block.steps]
    if block.truth is None:
        return replace(block, phi=phi, y=y)
    truth = block.truth[: block.steps]
    noise = y - np.einsum("kij,ki->kj", phi.reshape(*phi.shape[:2], -1), truth)
    return replace(block, phi=phi, y=y, truth=truth, noise=noise)


class _Stepper:
    """The gymnasium loop, measuring as the compiled one does. An episode that merely ends is started again."""

    def __init__(self, env: Any, agent: Agent, seed: int, plan: Plan) -> None:
        self._env, self._agent = env, agent
        self._observation, info = env.reset(seed=seed)
        first, self._truth = Sample.from_observation(self._observation), truth_of(env)
        shape = first.regressor.basis.shape
        if self._truth is not None and self._truth.size != np.prod(shape):
            raise ValueError(f"the environment's theta_star has shape {self._truth.shape}, but its phi needs {shape}")
        self._shape, self._most = shape, max(2**12 // first.regressor.values.size, 1)
        _start(agent, np.asarray(info.get("theta0", np.zeros(shape))), self._look())
        self._theta = agent.theta
        self._recorder = Recorder(plan, traits_of(env), self._theta, self._truth, first.norm)
        self._envelope = None if self._recorder.traits.is_closed_loop else _Envelope(info.get("output"))

    def _look(self) -> Array | None:
        truth = truth_of(self._env)
        self._truth = None if truth is None else truth.reshape(self._shape)
        return self._truth

    def run(self) -> Outcome:
        recorder, is_alive = self._recorder, True
        while is_alive and recorder.k < recorder.plan.steps:
            series: dict[str, list[Any]] = defaultdict(list)
            for k in range(recorder.k, recorder.k + recorder.room(self._most)):
                measures = self._step(k)
                if not (is_alive := bool(measures)):
                    break
                for name, value in measures.items():
                    series[name].append(value)
            if series:
                self._record({name: np.array(values) for name, values in series.items()})
        exits = self._envelope.exits() if self._envelope else []
        return recorder.finish(self._theta, self._truth, min([recorder.k, *exits]))

    def _step(self, k: int) -> dict[str, Any]:
        """The step's measures, or none if the run has diverged."""
        truth, agent, recorder = self._look(), self._agent, self._recorder
        try:
            sample = Sample.from_observation(self._observation)
        except ValueError:
            if all(np.isfinite(value).all() for value in self._observation.values()):
                raise
            return {}
        if not (loss := sample_loss(sample, self._theta)) < np.inf:
            return {}
        theta: Any = truth if type(agent) is Oracle else self._act(sample)
        self._theta = theta
        if not (measured := measure(agent, theta, loss, truth, recorder.ceiling)):
            return {}
        measures: dict[str, Any] = {"loss": loss, "error": measured[0]}
        measures["noise"] = 0.0 if truth is None else sample.loss(truth)
        if measured[1] is not None:
            measures["lyapunov"] = measured[1]
        if isinstance(sample.phi, np.ndarray):
            measures["phi"] = sample.phi.copy()
        if "theta" in recorder.plan.record:
            measures |= {"theta": theta} if truth is None else {"theta": theta, "theta_star": truth}
        self._observation, _, terminated, truncated, info = self._env.step(theta.copy())
        if info.get("status") == "diverged":
            return {}
        if info and all(name in info for name in SIGNALS):
            for name in SIGNALS:
                measures[name] = checks.array(f"info[{name!r}]", info[name], real=True, finite=False).flatten()
            measures.update({name: np.max(info[name]) for name in OPTIONAL_SIGNALS if name in info})
            if self._envelope and not self._envelope.holds(k, measures["output"], measures["reference"]):
                return {}
        if terminated or (truncated and not recorder.traits.length):
            self._observation, _ = self._env.reset()
        return measures

    def _act(self, sample: Sample) -> Array:
        if type(self._agent).act is not Agent.act:
            return self._agent.act(self._observation)
        self._agent.update(sample.phi, sample.y)  # all that `act` does, without reading the observation again
        return self._agent.theta

    def _record(self, series: dict[str, Array]) -> None:
        recorder = self._recorder
        for name in series.keys() & {"theta", "theta_star"}:
            recorder.keep(name, recorder.kept(series[name]))
        if "phi" in series:
            recorder.add_regressors(series["phi"])
        if "reference" in series:
            recorder.add_signals(series)
        lyapunov = _of_loop(self._agent, series.get("lyapunov"), series)
        recorder.add(series["loss"], series["error"], lyapunov, series["noise"].sum(), lambda: self._theta)


class _Envelope:
    """The limit on the output of a user's closed loop, whose reference is known only as it comes.

    A small output may be within the envelope of a reference that is yet to rise, so it is judged when the run ends.
    """

    def __init__(self, start: Any) -> None:
        self._start = None if start is None else float(np.abs(start).max())
        self._size = self._start or 0.0
        self._highs: list[tuple[int, float]] = []

    def holds(self, k: int, output: Array, reference: Array) -> bool:
        height = np.abs(output).max()
        self._start = height if self._start is None else self._start
        self._size = max(self._size, np.abs(reference).max())
        if height > max(ENVELOPE * max(self._size, self._start), self._highs[-1][1] if self._highs else 0.0):
            self._highs.append((k, height))
        return bool(height <= ENVELOPE * max(self._size, self._start, 1.0) and height < np.inf)

    def exits(self) -> list[int]:
        """The steps at which the output was outside. With no reference, and no start but from rest, the size is 1."""
        size = max(self._size or 1.0, self._start or 0.0)
        return [k for k, height in self._highs if height > ENVELOPE * size]
