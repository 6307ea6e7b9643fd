"""Follow a plant whose stiffness drifts, and turn the estimate back into a transfer function.

python -m adaptsim.scenarios.track_a_plant
"""

import control
import gymnasium as gym

import adaptsim
from adaptsim.envs import Multisine

env = gym.make(
    "adaptsim/Plant-v0",
    system=control.tf(1, [1, 0.8, 4]),
    switch_to=control.tf(1, [1, 0.8, 9]),
    switch_at=20,
    switch_over=20,
    dt=0.05,
    regressor="filter",
    excitation=Multisine([1, 2, 4], amplitude=3),
)
agent = adaptsim.RLS(forgetting=0.97)
obs, info = env.reset(seed=0)
agent.reset(info["theta0"])
for k in range(1, 1201):
    obs, reward, terminated, truncated, info = env.step(agent.act(obs))
    if k % 200 == 0:
        print(f"t = {k * 0.05:.0f}: stiffness = {agent.theta[1]:.3f}")
print(env.get_wrapper_attr("to_control")(agent.theta))
