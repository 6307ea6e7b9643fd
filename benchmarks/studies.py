"""Whole scenarios through the runner, against the loops that a user would write."""

import subprocess
import sys
from collections.abc import Iterator

import gymnasium as gym
import numpy as np
import padasip
from skimage import data

import adaptsim
from adaptsim.checks import Array
from adaptsim.samples.fourier import gaussian_psf

from .timing import Row, agree, race, rows

GAMMA, BETA = 10.0, 0.1


def _losses(environment: dict[str, object], steps: int) -> Array:
    estimators = {"hot": {"gamma": GAMMA, "beta": BETA}}
    scenario = adaptsim.Scenario(environment=environment, estimators=estimators, steps=steps, record=["loss"])
    return adaptsim.run_scenario(scenario, jobs=1)["loss"].values.reshape(-1)


def camera() -> Iterator[Row]:
    image, steps, few = data.camera() / 255, 2000, 100
    kernel = np.roll(np.pad(gaussian_psf(7.0, 11), (0, 512 - 11)), -5, axis=(0, 1))

    def theirs() -> list[float]:
        phi = np.fft.fft2(kernel)
        y = phi * np.fft.fft2(image)
        theta, vartheta, adjoint, step, losses = y, y, phi.conj(), GAMMA / (1 + np.abs(phi).max() ** 2), []
        for _ in range(few):
            error = phi * theta - y
            losses.append(np.vdot(error, error).real / 2 / image.size)
            theta = theta - step * BETA * adjoint * error
            theta = theta - BETA * (theta - vartheta)
            vartheta = vartheta - step * adjoint * (phi * theta - y)
        return losses

    def ours() -> Array:
        return _losses({"id": "adaptsim/Camera-v0", "image": image}, steps)

    agree("the numpy camera", ours()[:few], theirs())
    yield from rows(
        "Camera scenario, 512×512, HOT", race({"adaptsim": (ours, steps), "numpy": (theirs, few)}, 7), {"numpy": 10}
    )


def hard_problem() -> Iterator[Row]:
    n, steps, few = 401, 20_000, 2000
    truth = 1 - np.arange(1, n + 1) / (n + 1)
    step = GAMMA / (1 + np.cos(np.pi / (2 * n + 2)) ** 2)

    def theirs() -> list[float]:
        # θ is padded with a zero at each end, so that φᵀθ is a difference of neighbours.
        theta, vartheta, y, losses = np.zeros(n + 2), np.zeros(n), np.diff(np.r_[0, truth, 0]) / 2, []
        for _ in range(few):
            error = (theta[1:] - theta[:-1]) / 2 - y
            losses.append(error @ error / 2)
            bar = theta[1:-1] - step * BETA / 2 * (error[:-1] - error[1:])
            theta[1:-1] = bar - BETA * (bar - vartheta)
            error = (theta[1:] - theta[:-1]) / 2 - y
            vartheta -= step / 2 * (error[:-1] - error[1:])
        return losses

    def ours() -> Array:
        return _losses({"id": "adaptsim/NesterovHard-v0"}, steps)

    agree("the numpy hard problem", ours()[:few], theirs())
    yield from rows(
        "Hard-problem scenario, 20,000 steps, HOT",
        race({"adaptsim": (ours, steps), "numpy": (theirs, few)}),
        {"numpy": 10},
    )


def many_seeds() -> Iterator[Row]:
    seeds, steps = 1000, 10_000
    scenario = adaptsim.Scenario(
        environment={"id": "adaptsim/Plant-v0", "noise": 0.01},
        estimators=["normalized-gradient"],
        steps=steps,
        seeds=seeds,
        record=["loss"],
    )
    env = gym.make("adaptsim/Plant-v0", noise=0.01)
    observations = [env.reset(seed=0)[0], *(env.step(np.zeros(4))[0] for _ in range(steps - 1))]
    phi, y = (np.array([observation[key] for observation in observations]) for key in ("phi", "y"))

    def theirs() -> Array:
        return padasip.filters.FilterNLMS(4, mu=1.0, eps=1.0, w="zeros").run(y, phi)[1] ** 2 / 2

    agree("padasip on the plant", adaptsim.run_scenario(scenario.replace(seeds=1))["loss"].values.reshape(-1), theirs())
    jobs = {
        "adaptsim": (lambda: adaptsim.run_scenario(scenario, jobs=2), seeds * steps),
        "padasip": (theirs, steps),
        "itself on one core": (lambda: adaptsim.run_scenario(scenario, jobs=1), seeds * steps),
    }
    yield from rows(
        "Plant-v0, 1000 seeds × 10,000 steps, two cores",
        race(dict(jobs), 7),
        {"padasip": 50},
    )


def start_up() -> Iterator[Row]:
    def python(*arguments: str) -> None:
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    jobs = {
        "adaptsim": (lambda: python("-m", "adaptsim", "--help"), 1),
        "`import gymnasium`": (lambda: python("-c", "import gymnasium"), 1),
    }
    yield from rows("`adaptsim --help`", race(dict(jobs)), {"`import gymnasium`": 0.5})


BENCHMARKS = camera, hard_problem, many_seeds, start_up
