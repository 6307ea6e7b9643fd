"""What is kept of one run: thinned curves and running totals, so that memory does not grow with the steps."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptsim import metrics
from adaptsim.checks import Array
from adaptsim.envs.protocol import SIGNALS, Traits
from adaptsim.files.images import to_rgb

FRAMES = 40
_MAX_GRAM = 256  # parameters, above which excitation is not measured
_CEILING = 1e9  # the growth of the parameter error that counts as divergence

Outcome = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """What a scenario asks to record."""

    steps: int
    every: int
    record: tuple[str, ...]
    tolerance: float

    @property
    def length(self) -> int:
        """The number of recorded steps."""
        return -(-(self.steps - 1) // self.every) + 1

    @property
    def recorded(self) -> Array:
        """Every `every`-th step, and the last."""
        return np.minimum(np.arange(self.length) * self.every, self.steps - 1)

    @property
    def frame_steps(self) -> list[int]:
        """The steps after which an image is kept for the animation."""
        return sorted({(self.steps - 1) * i // (FRAMES - 1) for i in range(FRAMES)}) if "frames" in self.record else []


class Recorder:
    """Takes a run's measures, a stretch of steps at a time."""

    def __init__(self, plan: Plan, traits: Traits, theta0: Array, truth: Array | None, norm: float) -> None:
        self.plan, self._theta0, self.has_truth = plan, theta0, truth is not None
        self.traits = traits
        self._is_image = theta0.ndim > 1 and self.has_truth
        size = _length(theta0 if truth is None else truth)
        initial = math.nan if truth is None else _length(theta0 - truth)
        self.ceiling = _CEILING * max(1.0, size, _length(theta0)) if self.has_truth else 1e100
        self._tally = metrics.Tally(plan.steps, initial, initial or size or 1.0, plan.tolerance)
        self._outcome: Outcome = {"initial_error": initial, "smoothness": norm}
        self._frame_steps = plan.frame_steps if self._is_image else []
        self._frames: list[Array] = []
        self._gram: Any = None
        self._squares = {"tracking_error": 0.0, "control_effort": 0.0}
        self._is_closed_loop = False

    @property
    def k(self) -> int:
        """How many steps have been added."""
        return self._tally.count

    def room(self, most: int) -> int:
        """How many steps the next stretch may have. It ends where a frame is due."""
        end = (
            self._frame_steps[len(self._frames)] + 1 if len(self._frames) < len(self._frame_steps) else self.plan.steps
        )
        return min(most, end - self.k)

    def late(self) -> slice:
        """The rows of the next stretch that are in the run's last quarter."""
        return slice(max(self._tally.tail - self.k, 0), None)

    def kept(self, count: int) -> tuple[slice, Any]:
        """Where the recorded ones of the next `count` steps go, and which of them they are."""
        k, every = self.k, self.plan.every
        if every == 1:
            return slice(k, k + count), slice(count)
        first = -(-k // every)
        end = self.plan.length if k + count == self.plan.steps else -(-(k + count) // every)
        return slice(first, end), np.minimum(np.arange(first, end) * every, self.plan.steps - 1) - k

    def keep(self, name: str, place: slice, values: Array) -> None:
        if len(values):
            if name not in self._outcome:
                self._outcome[name] = np.full((self.plan.length, *values.shape[1:]), np.nan)
            self._outcome[name][place] = values

    def add_regressors(self, phi: Array) -> None:
        """The next stretch's dense regressors."""
        late = phi[self.late()]
        if len(late) and phi.shape[1] <= _MAX_GRAM:
            self._gram = metrics.gram(late) + (0.0 if self._gram is None else self._gram)

    def add_signals(self, signals: Mapping[str, Array]) -> None:
        """The next stretch of a closed loop."""
        self._is_closed_loop = True
        output, reference, input = (signals[name].reshape(len(signals[name]), -1) for name in SIGNALS)
        self._squares["tracking_error"] += float(np.square((output - reference)[self.late()]).sum())
        self._squares["control_effort"] += float(np.square(input).sum())
        if "signals" in self.plan.record:
            place, rows = self.kept(len(output))
            for name, values in (("output", output), ("reference", reference), ("input", input)):
                self.keep(name, place, values[rows])

    def add(
        self, loss: Array, error: Array, lyapunov: Array | None, noise_loss: float, theta: Callable[[], Array]
    ) -> None:
        """The measures of the next stretch, which this call completes. `theta` gives the estimate at its end."""
        if not len(loss):
            return
        place, rows = self.kept(len(loss))
        curves = {"loss": loss, "parameter_error": error, "lyapunov": lyapunov} if self.has_truth else {"loss": loss}
        for name, values in curves.items():
            if values is not None and name in self.plan.record:
                self.keep(name, place, values[rows])
        if self._is_image and "psnr" in self.plan.record:
            self.keep("psnr", place, self._psnr(error[rows]))
        self._tally.add(loss, error, noise_loss)
        self._last = float(loss[-1]), float(error[-1])
        if self.k - 1 in self._frame_steps:
            self._frames.append(to_rgb(theta()))

    def finish(self, theta: Array, truth: Array | None) -> Outcome:
        """A run that ends short of its steps has diverged there."""
        outcome, steps = self._outcome, self.plan.steps
        outcome["theta0"] = self._theta0
        if truth is not None:
            outcome["final_theta_star"] = truth
        if self._frames:
            outcome["frames"] = np.array(self._frames)
        if self.k < steps:
            return {**outcome, "status": "diverged", "diverged_at": float(self.k)}
        outcome.update(vars(self._tally.finish()), status="ok", final_theta=theta, final_loss=self._last[0])
        late = steps - self._tally.tail
        if self.has_truth:
            outcome["final_parameter_error"] = self._last[1]
        else:
            outcome.update(
                dict.fromkeys(("time_to_tolerance", "steady_state_error", "mean_error", "overshoot"), math.nan)
            )
        if self._is_image:
            outcome["final_psnr"] = float(self._psnr(np.array(self._last[1])))
        if self._gram is not None and np.isfinite(self._gram).all():
            outcome["excitation_level"], outcome["excitation_peak"] = metrics.excitation_range(self._gram / late)
        if self._is_closed_loop:
            outcome["tracking_error"] = math.sqrt(self._squares["tracking_error"] / late)
            outcome["control_effort"] = math.sqrt(self._squares["control_effort"] / steps)
        return outcome

    def _psnr(self, error: Array) -> Array:
        """For a data range of 1, unclipped."""
        return 10 * math.log10(self._theta0.size) - 20 * np.log10(np.maximum(error, 1e-150))


def _length(vector: Array) -> float:
    return math.sqrt(np.square(np.abs(vector)).sum())
