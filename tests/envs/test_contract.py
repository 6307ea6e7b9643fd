"""What every environment promises."""

import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import close, loop, make

import adaptsim
from adaptsim import checks
from adaptsim.envs.signals.waveforms import KINDS

NAMES = [name.split("/")[1].removesuffix("-v0") for name in gym.registry if name.startswith("adaptsim/")]


# Samples and estimates have no bounds, and the spaces say so.
@pytest.mark.filterwarnings("ignore:.*Box (action|observation) space (minimum|maximum) value is -?infinity")
@pytest.mark.filterwarnings("ignore:.*symmetric and normalized space")
@pytest.mark.parametrize("name", NAMES)
def test_it_passes_gymnasiums_checks(name):
    check_env(make(name).unwrapped)


@pytest.mark.parametrize("name", NAMES)
def test_it_runs_in_a_vector(name):
    envs = gym.make_vec(f"adaptsim/{name}-v0", num_envs=2)
    obs, info = envs.reset(seed=0)
    obs, rewards, *_ = envs.step(info["theta0"])
    assert len(obs["y"]) == 2
    assert np.all(rewards <= 0)


@pytest.mark.parametrize("build", [adaptsim.HOT, adaptsim.GuardedHOT, adaptsim.ContinuousHOT])
@pytest.mark.parametrize("name", NAMES)
def test_the_reward_is_minus_the_actions_loss_on_the_next_sample(name, build):
    env, agent, steps = make(name), build(), 0
    for obs, reward, _ in loop(env, agent, 10 if name == "Camera" else 200):
        steps += 1
        assert reward == pytest.approx(-adaptsim.Sample.from_observation(obs).loss(agent.theta), rel=1e-6, abs=1e-24)
    assert steps in (10, 200)


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"Recording", "Loop", "ModelReference", "WingRock"}))
def test_theta_star_explains_noise_free_samples(name):
    env = make(name)
    for obs, *_ in loop(env, adaptsim.NormalizedGradient(), 10):
        close(adaptsim.Sample.from_observation(obs).regressor.predict(env.unwrapped.theta_star), obs["y"])


@pytest.mark.parametrize("name", NAMES)
def test_a_wrong_action_is_refused_and_a_diverged_one_ends_the_episode(name):
    env = make(name, disable_env_checker=True)
    theta0 = env.reset(seed=0)[1]["theta0"]
    with pytest.raises(ValueError, match="action must be an estimate of shape"):
        env.step(np.zeros(77))
    obs, _, terminated, _, info = env.step(theta0 * np.nan)
    assert terminated
    assert info["status"] == "diverged"
    assert all(np.isfinite(value).all() for value in obs.values())


def test_an_id_with_the_module_needs_no_import_and_the_import_is_light():
    program = """
import sys, gymnasium
gymnasium.make("adaptsim:adaptsim/Regression-v0").reset(seed=0)
import adaptsim.cli
print(sorted({"control", "matplotlib", "xarray", "skimage", "numba", "pandas"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "[]\n"


def assert_copies_go_on_alike(env, steps):
    """Copies are made mid-episode and stepped first, so that state shared with the original would show."""
    theta = env.reset(seed=3)[1]["theta0"]
    for _ in range(7):
        env.step(theta)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env]
    runs = [[twin.step(theta)[0]["y"] for _ in range(steps)] for twin in copies]
    fresh = [env.reset(seed=3), *(env.step(theta)[0]["y"] for _ in range(7 + steps))][8:]
    for run in runs:
        assert np.array_equal(run, fresh)


@pytest.mark.parametrize("name", NAMES)
def test_it_survives_deepcopy_and_pickle_mid_episode(name):
    noise = {"noise": 0.01} if "noise" in checks.parameters(type(make(name).unwrapped)) else {}
    assert_copies_go_on_alike(make(name, **noise), 3 if name == "Camera" else 600)


@pytest.mark.parametrize("kind", KINDS)
def test_every_signal_survives_deepcopy_and_pickle_mid_episode(kind):
    parts = {"of": ["white", "colored"]} if kind in ("sum", "product") else {}
    assert_copies_go_on_alike(make("Regression", excitation={"kind": kind, **parts}), 1100)


def speed_up(before, action, after):
    return [before[0], action[0]], after[0]


@pytest.mark.parametrize("inner", ["Pendulum-v1", "system"])
def test_a_wrapped_simulator_survives_deepcopy_and_pickle_mid_episode(inner):
    import control

    env = control.ss(0.5, 1, 1, 0, dt=1) if inner == "system" else gym.make(inner)
    assert_copies_go_on_alike(adaptsim.envs.SampleWrapper(env, speed_up, "white"), 300)
