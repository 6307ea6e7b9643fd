import control
import numpy as np
import pytest
from support import close, loop, make

import adaptsim
from adaptsim.controllers import PolePlacement
from adaptsim.envs import Sinusoid, Step

PLANT = control.ss([[0, 1, 0], [2, -1, 1], [0, 1, 0.5]], [[0, 0], [1, 0.3], [0, -2]], np.eye(3), 0)
GAINS = control.place(PLANT.A, PLANT.B, [-2, -3, -4])
MODEL = control.ss(PLANT.A - PLANT.B @ GAINS, PLANT.B @ [[2, 0], [0, -1]], np.eye(3), 0)
CASES = {
    "default": ("ModelReference", {}, control.ss(-2, 2, 1, 0)),
    "two inputs": ("ModelReference", {"system": PLANT, "model": MODEL}, MODEL),
    "features": (
        "ModelReference",
        {"features": np.sin, "weights": [3.0], "effectiveness": 0.5},
        control.ss(-2, 2, 1, 0),
    ),
    "wing rock": ("WingRock", {"effectiveness": 0.5}, control.tf(4, [1, 2.8, 4])),
}


def ideal_run(env, steps):
    env.reset(seed=0)
    return [env.step(env.unwrapped.theta_star) for _ in range(steps)]


@pytest.mark.parametrize("case", CASES)
def test_ideal_gains_follow_the_model_to_first_order_and_explain_samples_to_second(case):
    name, arguments, model = CASES[case]
    errors, misfits = [], []
    for dt in (0.02, 0.01):
        t = np.arange(round(4 / dt) + 1) * dt
        steps = ideal_run(make(name, dt=dt, reference=Sinusoid(2), **arguments), len(t) - 1)
        expected = control.forced_response(
            model, t, np.tile(np.sin(2 * t), (model.ninputs, 1)), squeeze=False
        ).outputs.T[1:]
        errors.append(np.abs([step[4]["output"] for step in steps] - expected).max())
        misfits.append(np.sqrt(-np.median([step[1] for step in steps])))
    assert errors[1] < 0.03
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.1)
    assert misfits[0] / misfits[1] == pytest.approx(4, rel=0.1)


def test_rls_finds_the_gains_of_an_unstable_plant_with_two_inputs():
    env, agent = make("ModelReference", system=PLANT, model=MODEL, dt=0.01), adaptsim.RLS()
    assert len(list(loop(env, agent, 1500))) == 1500
    close(agent.theta.reshape(2, 5), np.hstack([[[2, 0], [0, -1]], -GAINS]), 0.01)


def test_samples_use_the_input_after_the_limits():
    env, agent = make("ModelReference", limits=(-1, 2), noise=1e-4), adaptsim.RLS()
    inputs = [info["input"][0] for *_, info in loop(env, agent, 1000)]
    assert (min(inputs), max(inputs)) == (-1, 2)
    close(agent.theta, [4, -2], 0.01)


def test_a_fault_moves_theta_star():
    env = make("ModelReference", effectiveness=Step(1, 1, 0.5))
    truths = [env.unwrapped.theta_star for _ in loop(env, adaptsim.Frozen(), 51)]
    close(truths[49:], [[4, -2], [8, -4]])


def test_a_plant_that_cannot_match_is_refused():
    with pytest.raises(ValueError, match="A \\+ B·K_x = A_m"):
        make("ModelReference", system=PLANT, model=control.ss(-np.eye(3), MODEL.B, np.eye(3), 0))
    with pytest.raises(ValueError, match="state-space"):
        make("ModelReference", system=control.tf(1, [1, 1]))


def test_a_plant_that_blows_up_ends_the_episode():
    *_, (_, reward, info) = loop(make("ModelReference", theta0=[1, 50]), adaptsim.Frozen(), 500)
    assert (reward, info["status"]) == (-np.inf, "diverged")


def test_regulator_reaches_its_poles_and_again_after_the_switch():
    systems, poles = [control.tf([-2, 2], [1, 3, 2]), control.tf([-3, 3], [1, 2, 3])], [0.3, 0.5 - 0.2j, 0.5 + 0.2j]
    env = make("SelfTuning", system=systems[0], switch_to=systems[1], switch_at=100, dt=0.2, poles=poles, limits=10)
    agent = adaptsim.RLS(forgetting=0.9)
    for k, _ in enumerate(loop(env, agent, 1000)):
        if k in (498, 999):
            R, S, _ = env.unwrapped.controller.design(agent.theta)
            closed = control.feedback(systems[k > 500].sample(0.2), control.tf(S, R, 0.2))
            close(np.sort_complex(closed.poles()), poles, 1e-3)
            close(np.sort_complex(env.unwrapped.closed_loop_poles()), poles, 1e-3)


def test_ideal_regulator_gives_the_wanted_output_with_a_delay():
    infos = [step[4] for step in ideal_run(make("SelfTuning", delay=2, reference=3.0), 100)]
    close([info["output"] for info in infos], [info["reference"] for info in infos])
    close(infos[-1]["output"], 3.0)


@pytest.mark.parametrize(
    "estimate", [[-1.1, 0.3, 1, -0.5 + 1e-9], [-1.1, 0.3, 1e-12, 0], [-1.1, 0.3, 1, -1], [0, 0, 0, 0]]
)
def test_regulator_keeps_its_last_design_for_a_singular_estimate(estimate):
    law, good = PolePlacement(2, 2), [-1.1, 0.3, 1, 0.4]
    law.reset(1.0)
    assert law.design(estimate) is None
    assert law.control(good, 2.0) == law.control(estimate, 2.0)
