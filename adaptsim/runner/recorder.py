"""What is kept of one run: thinned curves and running totals, so that memory does not grow with the steps."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from adaptsim import metrics
from adaptsim.checks import Array
from adaptsim.envs.protocol import SIGNALS, Traits
from adaptsim.files.images import to_rgb

FRAMES = 40
_MAX_GRAM = 256  # parameters, above which excitation is not measured
_CEILING = 1e9  # the growth of the parameter error that counts as divergence

# A run's variables, by name. The curves of one that diverged are short.
Outcome = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """What a scenario asks to record."""

    steps: int
    every: int
    record: tuple[str, ...]
    tolerance: float
    recovery_band: float

    @property
    def length(self) -> int:
        """The number of recorded steps."""
        return -(-(self.steps - 1) // self.every) + 1

    @property
    def recorded(self) -> Array:
        """Every `every`-th step, and the last."""
        return np.minimum(np.arange(self.length) * self.every, self.steps - 1)

    @cached_property
    def frame_steps(self) -> list[int]:
        """The steps after which an image is kept for the animation."""
        return sorted({(self.steps - 1) * i // (FRAMES - 1) for i in range(FRAMES)}) if "frames" in self.record else []


class Recorder:
    """Takes a run's measures, a stretch of steps at a time."""

    def __init__(self, plan: Plan, traits: Traits, theta0: Array, truth: Array | None, norm: float) -> None:
        self.plan, self.traits, self._has_truth = plan, traits, truth is not None and traits.adapts
        self._size, self._is_image = theta0.size, theta0.ndim > 1 and self._has_truth
        size = _length(theta0 if truth is None else truth)
        initial = math.nan if truth is None or not traits.adapts else _length(theta0 - truth)
        self.ceiling = _CEILING * max(1.0, size, _length(theta0)) if self._has_truth else 1e100
        self._tally = metrics.Tally(plan.steps, initial, initial or size or 1.0, plan.tolerance)
        self._outcome: Outcome = {"theta0": theta0, "initial_error": initial, "smoothness": norm}
        self._curves: dict[str, list[Array]] = defaultdict(list)
        self._frame_steps = plan.frame_steps if self._is_image else []
        self._frames: list[Array] = []
        self._gram: Any = None
        self._tracking: metrics.TrackingTally | None = None
        self._limited: int | None = None

    @property
    def k(self) -> int:
        """How many steps have been added."""
        return self._tally.count

    def room(self, most: int) -> int:
        """How many steps the next stretch may have. It ends where a frame is due."""
        due = self._frame_steps[len(self._frames) :]
        return min(most, (due[0] + 1 if due else self.plan.steps) - self.k)

    def kept(self, values: Array) -> Array:
        """The rows of the next stretch that are recorded."""
        every, rows = self.plan.every, values[-self.k % self.plan.every :: self.plan.every]
        has_last = self.k + len(values) == self.plan.steps and (self.plan.steps - 1) % every
        return np.concatenate([rows, values[-1:]]) if has_last else rows.copy()

    def keep(self, name: str, rows: Array) -> None:
        if len(rows) and (self.traits.adapts or name in SIGNALS):
            self._curves[name].append(rows)

    def add_regressors(self, phi: Array) -> None:
        """The next stretch's dense regressors."""
        late = phi[max(self._tally.tail - self.k, 0) :]
        if len(late) and phi.shape[1] <= _MAX_GRAM and self.traits.adapts:
            self._gram = metrics.gram(late) + (0.0 if self._gram is None else self._gram)

    def add_signals(self, signals: Mapping[str, Array]) -> None:
        """The next stretch of a closed loop."""
        plan, traits = self.plan, self.traits
        columns = [np.ascontiguousarray(signals[name], float).reshape(len(signals[name]), -1) for name in SIGNALS]
        if self._tracking is None:
            self._tracking = metrics.TrackingTally(plan.steps, traits.dt, traits.fault_times, plan.recovery_band)
        self._tracking.add(*columns)
        if "at_limit" in signals:
            self._limited = (self._limited or 0) + int(np.count_nonzero(signals["at_limit"]))
        for name, values in zip(SIGNALS, columns, strict=True) if "signals" in plan.record else ():
            self.keep(name, self.kept(values))

    def add(
        self, loss: Array, error: Array, lyapunov: Array | None, noise_loss: float, theta: Callable[[], Array]
    ) -> None:
        """The measures of the next stretch, which this call completes. `theta` gives the estimate at its end."""
        curves = {"loss": loss, "parameter_error": error, "lyapunov": lyapunov} if self._has_truth else {"loss": loss}
        for name, values in curves.items():
            if values is not None and name in self.plan.record:
                self.keep(name, self.kept(values))
        if self._is_image and "psnr" in self.plan.record:
            self.keep("psnr", self._psnr(self.kept(error)))
        self._tally.add(loss, error, noise_loss)
        self._last = float(loss[-1]), float(error[-1])
        if self.k - 1 in self._frame_steps:
            self._frames.append(to_rgb(theta()))

    def finish(self, theta: Array, truth: Array | None, steps: int) -> Outcome:
        """The outcome of a run of which `steps` count. One that falls short of the plan has diverged there."""
        outcome, is_whole = self._outcome, steps == self.plan.steps
        for name, parts in self._curves.items():
            curve = parts[0] if len(parts) == 1 else np.concatenate(parts)
            outcome[name] = curve if is_whole else curve[: -(-steps // self.plan.every)]
        if self._has_truth:
            outcome["final_theta_star"] = truth
        if self._frames:
            outcome["frames"] = np.array(self._frames)
        if not is_whole:
            return {**outcome, "status": "diverged", "diverged_at": float(steps)}
        outcome["status"] = "ok"
        if self._tracking:
            outcome.update(vars(self._tracking.finish()))
        if self._limited is not None:
            outcome["share_at_limit"] = self._limited / steps
        if self.traits.adapts:
            outcome.update(self._learning(), final_theta=theta)
        return outcome

    def _learning(self) -> Outcome:
        found = {**vars(self._tally.finish()), "final_loss": self._last[0], "final_parameter_error": self._last[1]}
        if not self._has_truth:
            found = {name: found[name] for name in ("steady_state_loss", "peak_loss", "regret", "final_loss")}
        if self._is_image:
            found["final_psnr"] = float(self._psnr(np.array(self._last[1])))
        return found | self._excitation()

    def _excitation(self) -> Outcome:
        """The peak serves only to judge the level by, so it is left out where the level is not to be judged."""
        if self._gram is None or not np.isfinite(self._gram).all():
            return {}
        level, peak = metrics.excitation_range(self._gram / (self.plan.steps - self._tally.tail))
        return {"excitation_level": level, "excitation_peak": peak if self.traits.needs_excitation else math.nan}

    def _psnr(self, error: Array) -> Array:
        """For a data range of 1, unclipped."""
        return 10 * math.log10(self._size) - 20 * np.log10(np.maximum(error, 1e-150))


def _length(vector: Array) -> float:
    return math.sqrt(np.vdot(vector, vector).real)
