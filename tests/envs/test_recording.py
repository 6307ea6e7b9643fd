import control
import numpy as np
import pandas as pd
import pytest
from scipy import signal
from support import close, loop, make

import adaptsim


def test_recording_replays_the_record_that_identify_fits(rng):
    u = rng.standard_normal(50)
    y = 100 * np.convolve(u, [0, 1, 0.5])[:50] + rng.standard_normal(50)
    env, agent = make("Recording", data=(u, y), na=1, nb=2, nk=1), adaptsim.RLS(p0=1e8)
    obs, truncations = env.reset()[0], []
    for _ in range(48):
        obs, _, _, truncated, _ = env.step(agent.act(obs))
        truncations.append(truncated)
    assert np.flatnonzero(truncations).tolist() == [46]
    assert env.unwrapped.theta_star is None
    model = adaptsim.identify((u, y), 1, 2, 1, offsets="mean")
    close(env.unwrapped.to_control(agent.theta)(1j), model.to_control()(1j), 1e-6)


@pytest.mark.parametrize("regressor", ["arx", "oe"])
def test_each_replay_ends_with_truncated(regressor, rng):
    env = make("Recording", data=tuple(rng.standard_normal((2, 102))), regressor=regressor)
    env.reset()
    assert np.flatnonzero([env.step(np.zeros(4))[3] for _ in range(700)]).tolist() == list(range(98, 700, 100))


def test_an_uneven_record_is_resampled_as_identify_does(tmp_path, rng):
    time = np.cumsum(rng.uniform(0.01, 0.09, 2000))
    u = np.sin(time) + np.sin(2.7 * time)
    pd.DataFrame({"time": time, "u": u, "y": np.sin(time - 1) + 0.3 * np.sin(2.7 * time - 2)}).to_csv(
        tmp_path / "log.csv", index=False, sep=";", decimal=","
    )
    env, agent = make("Recording", data=tmp_path / "log.csv", resample=0.25, decimal=","), adaptsim.RLS(p0=1e10)
    list(loop(env, agent, env.unwrapped.length))
    found = env.unwrapped.to_control(agent.theta)
    assert found.dt == 0.25
    close(found(np.exp(0.25j * np.array([1, 2.7]))), [np.exp(-1j), 0.3 * np.exp(-2j)], 0.02)


@pytest.mark.filterwarnings("ignore:.*missing value")
@pytest.mark.parametrize("gaps", [[], [700, 701, 2500]])
def test_the_output_error_regressor_is_unbiased_on_a_noisy_record(gaps, rng):
    u = rng.standard_normal(5000)
    y = signal.lfilter([0, 0, 100, 50], [1, -1.6, 0.63], u) + 100 * rng.standard_normal(5000) + 300
    y[gaps], poles = np.nan, {}
    for regressor in ("arx", "oe"):
        env, agent = make("Recording", data=(u, y), nk=2, regressor=regressor), adaptsim.RLS()
        list(loop(env, agent, env.unwrapped.length))
        poles[regressor] = np.sort(env.unwrapped.to_control(agent.theta).poles().real)[-2:]
    close(poles["oe"], [0.7, 0.9], 0.015)
    assert poles["arx"][0] < 0.3


@pytest.mark.parametrize("scale", [True, False])
def test_a_narx_models_terms_are_learned_online(scale, narx, tmp_path):
    model, u, y = narx
    model.save(tmp_path / "model.json")
    table = pd.DataFrame({"other": -u, "y": y, "u": u})
    env, agent = make("Recording", data=table, model=tmp_path, scale=scale), adaptsim.RLS(p0=1e12)
    list(loop(env, agent, env.unwrapped.length))
    assert env.unwrapped.parameter_names == list(model.coefficients)
    response = control.input_output_response(
        env.unwrapped.to_control(agent.theta), np.arange(100), u[:100] - model.input_offsets
    )
    close(response.outputs + model.output_offsets, model.simulate(u[:100]), 1e-6)


def test_arguments_that_a_model_would_override_are_refused(narx):
    model, u, y = narx
    for arguments, message in (
        ({"model": model, "na": 3}, "leave out"),
        ({"model": model, "regressor": "oe"}, "leave out"),
        ({"model": adaptsim.identify((u, y), 1, 1, 1)}, "family 'arx'"),
        ({"regressor": "oe", "nb": 0}, "nb cannot be 0"),
    ):
        with pytest.raises(ValueError, match=message):
            make("Recording", data=(u, y), **arguments)


def test_a_step_test_from_rest_is_exact_about_its_first_values():
    u = (np.arange(200) > 20) * 1.0
    data = u + 5, signal.lfilter([0, 0.01], [1, -0.99], u) + 20
    env, agent = make("Recording", data=data, na=1, nb=1, offsets="first"), adaptsim.RLS()
    list(loop(env, agent, env.unwrapped.length))
    close(env.unwrapped.to_control(agent.theta).dcgain(), 1, 1e-6)
