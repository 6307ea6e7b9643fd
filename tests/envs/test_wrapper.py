import control
import gymnasium as gym
import pytest
from support import close, loop

import adaptsim
from adaptsim.envs import Multisine, SampleWrapper


def pendulum(before, torque, after):
    return None if abs(after[2]) >= 8 else ([before[1], torque[0]], (after[2] - before[2]) / 0.05)


def test_pendulum_is_recovered_and_no_sample_spans_a_reset():
    env, agent = SampleWrapper(gym.make("Pendulum-v1", max_episode_steps=7), pendulum), adaptsim.RLS()
    for obs, *_ in loop(env, agent, 300):
        assert obs["y"] == pytest.approx(obs["phi"] @ [15, 3], abs=1e-3)
    close(agent.theta, [15, 3], 1e-4)


def test_the_seed_fixes_the_random_policy():
    env = SampleWrapper(gym.make("Pendulum-v1"), pendulum)
    first, again, other = ([float(obs["y"]) for obs, *_ in loop(env, adaptsim.HOT(), 5, seed)] for seed in (1, 1, 2))
    assert first == again != other


def test_a_nonlinear_control_system_is_a_source_of_samples():
    def features(x, u, after):
        return [((x[0] + after[0]) / 2) ** 3, u[0]], (after[0] - x[0]) / 0.01

    system = control.nlsys(lambda t, x, u, params: -2 * x**3 + 0.5 * u, states=1, inputs=1)
    env, agent = SampleWrapper(system, features, Multisine([1, 3], 2), dt=0.01, x0=[1.0]), adaptsim.RLS()
    assert len(list(loop(env, agent, 300))) == 300
    close(agent.theta, [-2, 0.5], 1e-3)
    with pytest.raises(ValueError, match="dt is missing"):
        SampleWrapper(system, features)
