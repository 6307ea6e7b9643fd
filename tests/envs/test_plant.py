import control
import numpy as np
import pytest
from support import close, loop, make, record

import adaptsim
from adaptsim.systems import PRESETS

s = control.tf("s")
SQUARE = [[1 / (s + 1), 2 / (s**2 + s + 3)], [(s - 1) / (s + 1) / (s + 4), 0.5 / (s + 1)]]
SYSTEMS = {
    "third order": ((s + 2) / (s + 1) / (s**2 + s + 4), 0),
    "feedthrough": ((s + 3) / (s + 1), 0),
    "delayed": (1 / (s**2 + 2 * s + 2), 3),
    "cancelling": ((s + 1) / (s + 1) / (s + 2), 0),
    "discrete with delay": (control.tf([1, 0.5], [1, -0.6, 0, 0, 0], 0.3), 0),
    "moving average": (control.tf([1, 2, 3], [1, 0, 0], 0.3), 1),
    "two by two": (control.combine_tf(SQUARE), [0, 2]),
    "state space": (control.ss([[-1, 2], [-2, -1]], [[1, 0], [1, 1]], [[1, 0], [1, 1]], [[0, 0], [0, 1]]), 0),
}


def sampled_entries(system, delay):
    """python-control's own sampling of each entry, with its delay."""
    for i, j in np.ndindex(system.noutputs, system.ninputs):
        entry = control.tf(system[i, j])
        lag = np.broadcast_to(delay, system.ninputs)[j]
        yield i, j, (entry if entry.dt else entry.sample(0.3)) * control.tf(1, [1, *[0] * lag], 0.3)


@pytest.mark.parametrize("name", SYSTEMS)
def test_output_is_the_forced_response_and_rls_recovers_the_system(name):
    system, delay = SYSTEMS[name]
    env = make("Plant", system=system, dt=0.3, delay=delay)
    seen, expected, estimator = record(env, 700), np.zeros((700, system.noutputs)), adaptsim.RLS(p0=1e12)
    estimator.run(seen["phi"], seen["y"])
    found = env.unwrapped.to_control(estimator.theta)
    for i, j, entry in sampled_entries(system, delay):
        expected[:, i] += control.forced_response(entry, U=seen["input"][:, j]).outputs
        points = np.exp(1j * np.array([0.01, 0.5, 2]))
        close(found[i, j](points), entry(points), 1e-6)
    close(seen["output"], expected, 1e-9)
    close(np.einsum("ki...,ki->k...", seen["phi"], seen["truth"]), seen["y"])
    close(estimator.theta, seen["truth"][0], 1e-6)
    assert found.dt == 0.3


def test_output_stays_accurate_under_fast_sampling():
    system = control.ss(24 / ((s + 1) * (s + 2) * (s + 3) * (s + 4)))
    seen = record(make("Plant", system=system, dt=0.001, excitation="step"), 3000)
    close(seen["y"], control.forced_response(system.sample(0.001), U=seen["input"][:, 0]).outputs, 1e-9)


@pytest.mark.parametrize("name", ["third order", "feedthrough", "delayed", "two by two"])
def test_filter_yields_the_continuous_system(name):
    system, delay = SYSTEMS[name]
    env, estimator = make("Plant", system=system, dt=0.3, delay=delay, regressor="filter"), adaptsim.RLS(p0=1e12)
    seen = record(env, 700)
    estimator.run(seen["phi"], seen["y"])
    close(env.unwrapped.to_control(estimator.theta)([0.1j, 2j]), system([0.1j, 2j]), 1e-6)
    close(seen["output"], record(make("Plant", system=system, dt=0.3, delay=delay), 700)["output"], 1e-9)


@pytest.mark.parametrize("regressor", ["arx", "filter"])
@pytest.mark.parametrize("over", [0, 30])
def test_samples_stay_exact_while_the_plant_changes(regressor, over):
    first, second, common = 1 / (s**2 + s + 2), 3 / (s**2 + 2 * s + 5), {"dt": 0.1, "regressor": regressor}
    seen = record(make("Plant", system=first, switch_to=second, switch_at=30, switch_over=over, **common), 700)
    close((seen["phi"] * seen["truth"]).sum(axis=1), seen["y"])
    ends = [make("Plant", system=system, **common).unwrapped.theta_star for system in (first, second)]
    close(seen["truth"][[299, 450, 600]], [ends[0], np.mean(ends, axis=0) if over else ends[1], ends[1]])


def test_only_output_noise_biases_least_squares():
    def bias(**noise):
        seen = record(make("Plant", system=control.tf(1, [1, -0.8], True), **noise), 20_000)
        return abs(np.linalg.lstsq(seen["phi"], seen["y"])[0][0] + 0.8)

    assert bias(noise=1.0) < 0.01
    variance = 1 / (1 - 0.8**2)
    assert bias(output_noise=1.0) == pytest.approx(0.8 / (variance + 1), rel=0.1)


@pytest.mark.parametrize(
    ("own", "given", "used"), [(0, 0.5, 0.5), (0, None, 1), (True, None, 1), (True, 2, 2), (3, None, 3), (3, True, 3)]
)
def test_sample_times_that_agree(own, given, used):
    assert make("Plant", system=control.tf(1, [1, 0.5], own), dt=given).unwrapped.dt == used


@pytest.mark.parametrize(
    ("own", "given", "message"),
    [(3, 2, "conflicts"), (0, True, "no sample time"), (0, 0, "above 0"), (None, 1, "dt=None")],
)
def test_sample_times_that_do_not(own, given, message):
    with pytest.raises(ValueError, match=message):
        make("Plant", system=control.tf(1, [1, 0.5], own), dt=given)


def test_presets_are_stable_and_one_is_non_minimum_phase():
    plants = {name: make("Plant", system=name, regressor="filter").unwrapped for name in PRESETS}
    systems = {name: plant.to_control(plant.theta_star) for name, plant in plants.items()}
    assert all(system.poles().real.max() < 0 for system in systems.values())
    assert [name for name, system in systems.items() if any(system.zeros().real > 0)] == ["non-minimum-phase"]


def test_an_unstable_plant_ends_its_episode():
    *_, (_, _, info) = loop(make("Plant", system={"num": 1, "den": [1, -30], "dt": 1}), adaptsim.HOT(), 500)
    assert info["status"] == "diverged"
