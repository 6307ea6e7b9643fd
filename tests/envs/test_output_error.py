import copy
import pickle

import control
import numpy as np
import pytest
from scipy import optimize, signal
from support import close, loop, make, record, run

import adaptsim
from adaptsim.envs.output_error import _is_stable
from adaptsim.systems import PRESETS

SLOW = {"num": [0.1, 0.05], "den": [1, -1.6, 0.63], "dt": 1}
RESONANT = {"num": [0.1, 0.05], "den": [1, -1.9, 0.97], "dt": 1}
SQUARE = {"A": [[-1, 2, 0], [-2, -1, 0], [0, 0, -0.5]], "B": [[1, 0], [1, 1], [1, 2]], "C": [[1, 0, 0], [0, 0, 1]]}


def final_errors(system, noise, seeds, **arguments):
    """θ − θ* after RLS, for each regressor and seed."""
    environment = {"id": "Plant", "system": system, "output_noise": noise, "regressor": ["arx", "oe"], **arguments}
    result = run(environment, {"rls": {}}, steps=5000, seeds=seeds, record=["theta"])
    errors = (result["theta"] - result["theta_star"]).isel(k=-1).squeeze("estimator")
    return [errors.sel(regressor=name).transpose("seed", ...).values for name in ("arx", "oe")]


@pytest.mark.parametrize("system", [SLOW, RESONANT, SQUARE, *PRESETS])
def test_rls_is_unbiased_under_output_noise(system):
    noise = 0.1 * record(make("Plant", system=system), 500)["output"].std()
    biased, unbiased = final_errors(system, noise, 20)
    assert np.all(np.abs(unbiased.mean(axis=0)) < 4 * unbiased.std(axis=0) / np.sqrt(20))
    assert np.linalg.norm(unbiased, axis=1).max() < 0.2 * np.linalg.norm(biased, axis=1).min()


def test_a_quiet_start_leaves_no_bias():
    excitation = {"kind": "product", "of": [{"kind": "white"}, {"kind": "step", "at": 2000}]}
    errors = final_errors(SLOW, 0.1, 20, excitation=excitation)[1]
    assert np.all(np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / np.sqrt(20))


def test_rls_ends_where_a_batch_fit_of_the_output_error_does():
    env, agent = make("Plant", system=SLOW, output_noise=0.1, regressor="oe"), adaptsim.RLS()
    infos = [info for *_, info in loop(env, agent, 5000)]
    u, y = (np.ravel([info[name] for info in infos])[:-1] for name in ("input", "output"))

    def errors(theta):
        return (signal.lfilter(np.r_[0, theta[2:]], np.r_[1, theta[:2]], u) - y)[100:]

    fit = optimize.least_squares(errors, env.unwrapped.theta_star)
    standard_errors = 0.1 * np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
    assert np.all(np.abs(agent.theta - fit.x) < standard_errors)


def test_without_noise_the_estimate_is_exact():
    env, agent = make("Plant", system=SQUARE, delay=[0, 3], regressor="oe"), adaptsim.RLS(p0=1e12)
    list(loop(env, agent, 300))
    close(agent.theta, env.unwrapped.theta_star, 1e-7)


def test_forgetting_follows_a_plant_that_changes():
    arguments = {"switch_to": RESONANT, "switch_at": 1500, "output_noise": 0.1, "regressor": "oe"}
    env, agent = make("Plant", system=SLOW, **arguments), adaptsim.RLS(forgetting=0.995)
    list(loop(env, agent, 5000))
    close(agent.theta, [-1.9, 0.97, 0.1, 0.05], 0.01)


def test_an_unstable_estimate_does_not_blow_up_the_samples():
    env = make("Plant", system=SLOW, regressor="oe")
    env.reset(seed=0)
    assert max(np.abs(env.step(np.array([-3.0, 1, 1, 1]))[0]["phi"]).max() for _ in range(1000)) < 100


def test_stability_is_judged_as_the_roots_say(rng):
    for order in range(7):
        for theta in rng.normal(0, 0.6, (100, order)):
            radius = np.abs(np.roots(np.r_[1, theta])).max(initial=0)
            assert _is_stable(np.r_[9, theta], 1, order, 0.9, np.zeros(order)) == (0.9 * radius < 1)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("Plant", {"system": SQUARE, "output_noise": 0.1}), ("Plant", {"system": SLOW, "noise": 0.1}), ("Recording", {})],
)
def test_the_compiled_loop_steps_and_copies_all_agree(name, arguments):
    env, agent = make(name, regressor="oe", **arguments), adaptsim.NormalizedGradient()
    list(loop(env, agent, 2000))
    result = run(
        {"id": name, "regressor": "oe", **arguments}, {"normalized-gradient": {}}, steps=2000, record=["theta"]
    )
    close(result["final_theta"].values.ravel(), agent.theta, 1e-8)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env]
    ends = [[twin.step(agent.theta)[0]["y"] for _ in range(300)] for twin in twins]
    assert np.array_equal(ends[0], ends[2])
    assert np.array_equal(ends[1], ends[2])


@pytest.mark.parametrize("pole", [0, 1])
def test_a_plant_that_cannot_be_simulated_is_refused(pole):
    with pytest.raises(ValueError, match="needs a stable system"):
        make("Plant", system=control.tf(1, [1, -pole]), regressor="oe")


def test_the_shipped_scenario_shows_the_bias():
    errors = adaptsim.run_scenario("identification/output-error", jobs=1)["parameter_error"].isel(k=-1)
    assert errors.sel(estimator="output-error").max() < 0.02 < 0.5 < errors.sel(estimator="arx").min()
