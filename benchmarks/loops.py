"""Closed loops, against the scripts that a user would write, and against a loop written for one purpose."""

import itertools
import time
from collections.abc import Iterator
from typing import Any

import control
import gymnasium as gym
import numba
import numpy as np
from scipy.integrate import solve_ivp

import adaptsim
from adaptsim.checks import Array

from .timing import Row, agree, race, rows

W = np.array([0.8, 0.2314, 0.6918, -0.6245, 0.0095, 0.0214])
DT, OMEGA, DAMPING, BANDWIDTH = 0.01, 2.0, 0.7, 10.0
TUNER = adaptsim.HOT()
GAMMA, BETA = TUNER.gamma, TUNER.beta
LAW = {"kind": "feedback-linearization", "features": "wing-rock"}
REFERENCE = {"kind": "square", "period": 10}


def _run(environment: dict[str, Any], steps: int, seeds: int = 1, jobs: int | None = 1) -> Any:
    scenario = adaptsim.Scenario(environment=environment, estimators=["hot"], steps=steps, seeds=seeds, record=[])
    return adaptsim.run_scenario(scenario, jobs=jobs)


def _whole_loop(t: float, z: Array, u: Any = None, params: Any = None, weights: Array = W) -> Array:
    """The same law and tuner in continuous time: the plant, the filtered sample, θ and ϑ."""
    x, rate, phi, y, theta, vartheta = z[0], z[1], z[2:8], z[8], z[9:15], z[15:]
    f = np.array([1, x, rate, abs(x) * rate, abs(rate) * rate, x**3])
    u = OMEGA**2 * ((1 if t % 10 < 5 else -1) - x) - 2 * DAMPING * OMEGA * rate - theta @ f
    gradient = phi * ((phi @ theta - y) / (1 + phi @ phi))
    filters = BANDWIDTH * (f - phi), [BANDWIDTH * (weights @ f - y)]
    learning = -BETA / DT * (theta - vartheta + GAMMA * gradient), -GAMMA / DT * gradient
    return np.concatenate([[rate, u + weights @ f], *filters, *learning])


def _solved(horizon: float, weights: Array = W) -> Array:
    return solve_ivp(_whole_loop, (0, horizon), np.zeros(21), args=(None, None, weights), rtol=1e-6, atol=1e-9).y[
        9:15, -1
    ]


@numba.njit(fastmath=True)
def _moment(x: float, rate: float) -> float:
    return 0.8 + 0.2314 * x + 0.6918 * rate - 0.6245 * abs(x) * rate + 0.0095 * abs(rate) * rate + 0.0214 * x**3


@numba.njit(fastmath=True)
def _single_purpose(steps: int) -> Array:
    """Constant gains, one classical Runge-Kutta step a period, and no checks or metrics."""
    theta, vartheta, phi, f, new = np.zeros(6), np.zeros(6), np.zeros(6), np.zeros(6), np.zeros(6)
    x = rate = y = 0.0
    share, f[0], new[0] = -np.expm1(-BANDWIDTH * DT), 1.0, 1.0
    for k in range(steps):
        norm, error, lead, u = 0.0, -y, -y, OMEGA**2 * ((1 if k % 1000 < 500 else -1) - x) - 2 * DAMPING * OMEGA * rate
        for i in range(6):
            norm, error, lead = norm + phi[i] ** 2, error + phi[i] * theta[i], lead + phi[i] * vartheta[i]
        step = GAMMA / (1 + norm)
        second = step * ((1 - BETA) * (1 - BETA * step * norm) * error + BETA * lead)
        for i in range(6):
            theta[i] += BETA * (vartheta[i] - theta[i]) - (1 - BETA) * BETA * step * error * phi[i]
            vartheta[i] -= second * phi[i]
            u -= theta[i] * f[i]
        a1 = u + _moment(x, rate)
        a2 = u + _moment(x + DT / 2 * rate, rate + DT / 2 * a1)
        a3 = u + _moment(x + DT / 2 * (rate + DT / 2 * a1), rate + DT / 2 * a2)
        a4 = u + _moment(x + DT * (rate + DT / 2 * a2), rate + DT * a3)
        acceleration = (a1 + 2 * a2 + 2 * a3 + a4) / 6
        x, rate = x + DT * (rate + DT * (a1 + a2 + a3) / 6), rate + DT * acceleration
        new[1], new[2], new[3], new[4], new[5] = x, rate, abs(x) * rate, abs(rate) * rate, x**3
        y += share * (acceleration - u - y)
        for i in range(6):
            phi[i] += share * ((f[i] + new[i]) / 2 - phi[i])
            f[i] = new[i]
    return theta


def _users_wing(t: float, x: Array, u: Array, params: Any) -> list[float]:
    moment = params["bias"] + 0.2314 * x[0] + 0.6918 * x[1] - 0.6245 * abs(x[0]) * x[1]
    return [x[1], u[0] + moment + 0.0095 * abs(x[1]) * x[1] + 0.0214 * x[0] ** 3]


def wing_rock() -> Iterator[Row]:
    steps, few = 500_000, 10_000
    preset = {"id": "adaptsim/Loop-v0", "plant": "wing-rock", "controller": LAW, "reference": REFERENCE}
    own = preset | {"plant": control.nlsys(_users_wing, states=2, inputs=1, params={"bias": 0.8})}
    whole = control.nlsys(_whole_loop, states=21, inputs=0)

    def by_control() -> Array:
        options = {"solve_ivp_kwargs": {"rtol": 1e-6, "atol": 1e-9}}
        return control.input_output_response(whole, [0, few * DT], **options).states[9:15, -1]

    theta = _run(preset, few)["final_theta"].values.reshape(-1)
    agree("the user's plant", theta, _run(own, few)["final_theta"].values.reshape(-1))
    agree("the single-purpose loop", theta, _single_purpose(few), 1e-4)
    for name, theirs in (("solve_ivp", _solved(few * DT)), ("python-control", by_control())):
        agree(name, theta, theirs, 0.05)  # a sampled loop is first-order accurate
    seconds = race(
        {
            "adaptsim": (lambda: _run(preset, steps), steps),
            "own": (lambda: _run(own, steps), steps),
            "`solve_ivp`": (lambda: _solved(few * DT), few),
            "`input_output_response`": (by_control, few),
            "a single-purpose loop": (lambda: _single_purpose(steps), steps),
        },
        7,
    )
    users, solvers = seconds.pop("own"), ("`solve_ivp`", "`input_output_response`")
    yield from rows("Wing rock, HOT", seconds, {**dict.fromkeys(solvers, 100), "a single-purpose loop": 0.25})
    yield from (Row("The same, as a user's `nlsys`", name, users, seconds[name], 50) for name in solvers)


def drawn_plants() -> Iterator[Row]:
    seeds, steps, rng = 1000, 10_000, np.random.default_rng(0)
    params = {"bias": {"uniform": [0.4, 1.2]}, "rate": {"uniform": [0.3, 1.0]}}
    loop = {"id": "adaptsim/Loop-v0", "plant": "wing-rock", "params": params, "controller": LAW, "reference": REFERENCE}
    drawn = [W + np.array([rng.uniform(-0.4, 0.4), 0, rng.uniform(-0.39, 0.31), 0, 0, 0]) for _ in range(5)]
    jobs = {
        "adaptsim": (lambda: _run(loop, steps, seeds, None), seeds * steps),
        "a `solve_ivp` loop": (lambda: [_solved(steps * DT, weights) for weights in drawn], len(drawn) * steps),
    }
    yield from rows("1000 drawn plants × 10,000 steps, two cores", race(dict(jobs), 3), {"a `solve_ivp` loop": 30})


def presets() -> Iterator[Row]:
    """The peer is the same environment stepped in Python, as it is under a wrapper."""
    for name in ("ModelReference", "SelfTuning", "Adversary"):
        table, steps, few = {"id": f"adaptsim/{name}-v0"}, 500_000, 2000
        wrapped = {"id": gym.Wrapper(gym.make(table["id"]))}
        jobs = {
            "adaptsim": (lambda table=table, steps=steps: _run(table, steps), steps),
            "itself under a wrapper": (lambda wrapped=wrapped, few=few: _run(wrapped, few), few),
        }
        yield from rows(f"{name}-v0, HOT", race(dict(jobs), 7), {})


def gymnasium_step() -> Iterator[Row]:
    steps, env, cart = 5000, gym.make("adaptsim/WingRock-v0"), gym.make("CartPole-v1")

    def ours() -> None:
        agent, (obs, _) = adaptsim.HOT(), env.reset(seed=0)
        for _ in range(steps):
            obs = env.step(agent.act(obs))[0]

    def theirs() -> None:
        cart.reset(seed=0)
        for action in itertools.islice(itertools.cycle((0, 1)), steps):
            if any(cart.step(action)[2:4]):
                cart.reset()

    seconds = race({"adaptsim": (ours, steps), "a CartPole-v1 step": (theirs, steps)})
    yield from rows("`env.step` and `act`, WingRock-v0", seconds, {"a CartPole-v1 step": 1 / 3})


def compiling() -> Iterator[Row]:
    def build(bias: float) -> float:
        plant = control.nlsys(lambda t, x, u, p: [x[1], u[0] + bias + np.sin(x[0])], states=2, inputs=1)
        start = time.perf_counter()
        gym.make("adaptsim/Loop-v0", plant=plant, controller=LAW).reset()
        return time.perf_counter() - start

    gym.make("adaptsim/WingRock-v0").reset()
    yield Row("Compiling a user's plant, worst of three", "two seconds", max(map(build, (0.1, 0.2, 0.3))), 2.0, 1)


BENCHMARKS = wing_rock, drawn_plants, presets, gymnasium_step, compiling
