"""The physics of gymnasium's own pendulum, learned while it swings.

python -m adaptsim.scenarios.pendulum
"""

import gymnasium as gym
import numpy as np

import adaptsim
from adaptsim.envs import SampleWrapper


def features(before: np.ndarray, torque: np.ndarray, after: np.ndarray) -> tuple[list[float], float] | None:
    """The acceleration is 15·sin θ + 3·torque, except where the speed was clipped."""
    if abs(after[2]) >= 8:
        return None
    return [before[1], torque[0]], (after[2] - before[2]) / 0.05


env = SampleWrapper(gym.make("Pendulum-v1"), features)
agent = adaptsim.HOT()
obs, info = env.reset(seed=0)
agent.reset(info["theta0"])
for _ in range(2000):
    obs, reward, terminated, truncated, info = env.step(agent.act(obs))
print(f"gravity = {agent.theta[0]:.4f}\ntorque = {agent.theta[1]:.4f}")
