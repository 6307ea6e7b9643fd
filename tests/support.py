"""What several test modules share."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import adaptsim

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
HOSTILE = ["<script>alert(1)</script>", "=1+1", "$x_$", "[red]", "../up", "温度", "_hidden"]


def shared(name):
    """A file of reference values or measured data, which the project may not contain."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path


def make(name, **arguments):
    return gym.make(f"adaptsim/{name}-v0", **arguments)


def loop(env, agent, steps, seed=0):
    """The gymnasium loop. Yields each observation with the reward and info that came with it."""
    obs, info = env.reset(seed=seed)
    agent.reset(info["theta0"])
    for _ in range(steps):
        obs, reward, terminated, _, info = env.step(agent.act(obs))
        yield obs, reward, info
        if terminated:
            return


def record(env, steps, seed=0):
    """Each key of the first observations and infos, and the truth, with time first."""
    obs, info = env.reset(seed=seed)
    theta, rows = info.pop("theta0"), []
    for _ in range(steps):
        rows.append({**obs, **info, "truth": env.unwrapped.theta_star})
        obs, *_, info = env.step(theta)
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def run(environment, estimators, jobs=1, **fields):
    if isinstance(environment, str):
        environment = {"id": environment}
    environment = {**environment, "id": f"adaptsim/{environment['id']}-v0"}
    return adaptsim.run_scenario(adaptsim.Scenario(environment=environment, estimators=estimators, **fields), jobs=jobs)


def close(actual, expected, tolerance=1e-10):
    """Equal to within a share of the largest expected value."""
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.nanmax(np.abs(expected)))
