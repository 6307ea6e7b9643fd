import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from support import close, make, record, run

import adaptsim
from adaptsim.envs import PRBS
from adaptsim.systems import as_linear, as_state_space


@pytest.fixture(scope="module")
def process():
    """A process model with two inputs and two outputs, whose gains, lags and dead times are then set."""
    u = np.random.default_rng(0).standard_normal((200, 2)).repeat(2, axis=0)
    y = signal.lfilter([0, 0, 1], [1, -0.8], u @ [[1, 2], [3, -1]], axis=0)
    model = adaptsim.identify((u, y), 1, model="process", dt=0.5)
    rows = [2.0, -1.0, 3.0, 1.3, 0.0], [0.5, 4.0, 1.5, 40.1, 2.0]
    return replace(
        model, equations=[replace(e, theta=np.array(row)) for e, row in zip(model.equations, rows, strict=True)]
    )


@pytest.mark.filterwarnings("ignore::UserWarning:adaptsim.identification")
@pytest.mark.parametrize("family", ["arx", "oe", "state-space"])
def test_a_linear_model_or_its_file_is_the_plant_that_it_simulates(family, tmp_path, rng):
    u = rng.standard_normal(300)
    y = signal.lfilter([0, 0, 0, 1, 0.5], [1, -1.2, 0.5], u) + 0.01 * rng.standard_normal(300)
    model = adaptsim.identify((u + 3, y + 20), model=family, dt=0.25)
    model.save(tmp_path / "model.json")
    for source in (model, tmp_path, str(tmp_path), str(tmp_path / "model.json")):
        env = make("Plant", system=source)
        seen = record(env, 100)
        close(seen["y"], model.simulate(seen["input"] + model.input_offsets) - model.output_offsets, 1e-8)
        close((seen["phi"] * seen["truth"]).sum(axis=1), seen["y"], 1e-8)
        assert env.unwrapped.dt == 0.25


@pytest.mark.parametrize("dt", [None, 0.4, 3.0])
def test_a_process_model_keeps_each_dead_time_at_any_sample_time(process, dt):
    seen = record(make("Plant", system=process, dt=dt, excitation=[1.0, 10.0]), 200)
    elapsed = np.maximum((dt or 0.5) * np.arange(200)[:, None, None] - [[1.3, 0], [40.1, 2]], 0)
    close(seen["output"], ([[2, -1], [0.5, 4]] * -np.expm1(-elapsed / [[3], [1.5]])) @ [1, 10])
    close(np.einsum("kij,ki->kj", seen["phi"], seen["truth"]), seen["y"])


def test_a_dead_time_is_never_dropped(process):
    with pytest.raises(ValueError, match="continuous"):
        as_state_space("model", process)
    with pytest.raises(ValueError, match="continuous"):
        make("Plant", system=process, regressor="filter")
    with pytest.raises(ValueError, match="dead time"):
        make("Plant", system=process, dt=1e-6)


def test_a_narx_model_is_a_plant_with_its_own_terms(narx):
    model, *_ = narx
    env = make("Plant", system=model, excitation=PRBS(amplitude=2), delay=2)
    seen = record(pickle.loads(pickle.dumps(env)), 700)
    expected = model.simulate(np.r_[0, 0, seen["input"][:-2, 0]] + model.input_offsets) - model.output_offsets
    close(seen["y"], expected)
    close(seen["phi"] @ model.equations[0].theta, seen["y"])
    assert env.unwrapped.to_control(env.unwrapped.theta_star).nstates == model.to_control().nstates


def test_rls_finds_a_narx_plant_under_equation_noise(narx, tmp_path):
    narx[0].save(tmp_path / "model.json")
    environment = {"id": "Plant", "system": str(tmp_path), "noise": 0.1}
    seen = record(make("Plant", system=tmp_path, noise=0.1), 2000)
    assert np.std(seen["y"] - seen["phi"] @ seen["truth"][0]) == pytest.approx(0.1, rel=0.05)
    assert run(environment, {"rls": {}}, steps=3000)["parameter_error"].isel(k=-1) < 0.02


def test_a_narx_plant_says_what_it_cannot_do(narx):
    with pytest.warns(UserWarning, match="runs into its limits"):
        make("Plant", system=narx[0], excitation=1000.0)
    with pytest.raises(ValueError, match="own terms"):
        make("Plant", system=narx[0], regressor="oe")
    with pytest.raises(ValueError, match="must be linear"):
        as_linear("switch_to", narx[0])
