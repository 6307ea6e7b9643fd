"""A linear plant under a fixed controller, against python-control."""

import control
import numpy as np
import pytest
from loops import simulate
from support import close, make

import adaptsim
from adaptsim.envs import Sinusoid, Square, Step

PLANT, PI = control.tf([2, 3], [1, 2, 5, 1]), control.tf([1.5, 0.4], [1, 0])


def test_a_loop_with_disturbances_equals_sampled_feedback(rng):
    dt, t = 0.05, np.arange(401) * 0.05
    plant = control.ss(rng.standard_normal((3, 3)) - 2 * np.eye(3), rng.standard_normal((3, 2)), np.eye(3)[:2], 0)
    law = control.ss(-np.eye(2), np.eye(2), 0.3 * np.eye(2), 0.2 * np.eye(2))
    r, d, n = [Square(4), Sinusoid(1)], [Step(5, 0, 2), Sinusoid(3)], [Sinusoid(9, 0.1, 1), Step(7, 0, 0.3)]
    signals = {"reference": r, "disturbance": d, "output_disturbance": n}
    data = simulate(
        20, dt, plant=plant, controller={"kind": "fixed", "system": law}, effectiveness={"each": [0.5, 2]}, **signals
    )
    P, K = plant.sample(dt), np.diag([0.5, 2]) * law.sample(dt)
    r, d, n = (np.array([signal(t) for signal in group]) for group in (r, d, n))
    expected = control.forced_response(control.feedback(P * K, np.eye(2)), t, r - n).outputs
    expected += control.forced_response(control.feedback(P, K), t, d).outputs
    close(data.output, expected.T[1:], 1e-9)


@pytest.mark.parametrize("plant", [PLANT, PLANT.sample(0.1)], ids=["continuous", "discrete"])
def test_a_delay_of_whole_periods_is_a_power_of_z(plant):
    data = simulate(10, 0.1, plant=plant, controller={"kind": "fixed", "system": PI}, reference=1, delay=0.3)
    closed = control.feedback(PLANT.sample(0.1) * PI.sample(0.1) * control.tf(1, [1, 0, 0, 0], 0.1))
    close(data.output[:, 0], control.step_response(closed, np.arange(101) * 0.1).outputs[1:], 1e-9)


def test_a_fraction_of_a_period_of_delay_is_exact():
    data = simulate(5, 0.1, plant=PLANT, controller={"kind": "fixed", "system": PI}, reference=1, delay=0.23)
    held = np.r_[np.zeros(23), np.repeat(data.input.values[:, 0], 10)][:501]
    close(data.output[:, 0], control.forced_response(PLANT.sample(0.01), U=held).outputs[10::10], 1e-9)


def test_the_delay_margin_is_the_phase_margin_over_the_crossover():
    _, phase, _, crossover = control.margin(PLANT * PI)
    loop = {"id": "adaptsim/Loop-v0", "plant": PLANT, "controller": {"kind": "fixed", "system": PI}, "dt": 0.005}
    scenario = adaptsim.Scenario(environment=loop | {"reference": 1}, estimators=["frozen"], steps=600_000, record=[])
    assert adaptsim.margin(scenario, "delay", (0, 2))["frozen"] == pytest.approx(
        np.radians(phase) / crossover, rel=0.03
    )


def test_a_direct_term_is_not_delayed_without_a_word():
    with pytest.warns(UserWarning, match="direct term"):
        make("Loop", plant={"num": [1, 2], "den": [1, 1]}, controller={"kind": "fixed", "system": 0.1})


def test_rohrs_preset_is_the_published_plant_and_is_integrated_once_it_drifts():
    loop = {"controller": {"kind": "fixed", "system": 2}, "reference": Square(2)}
    exact = simulate(5, 0.01, plant={"num": [458], "den": [1, 31, 259, 229]}, **loop).output
    close(simulate(5, 0.01, plant="rohrs", **loop).output, exact, 1e-12)
    drifting = simulate(5, 0.01, plant="rohrs", params={"gain": Step(4, 2, 3)}, **loop).output
    close(drifting[:400], exact[:400], 1e-8)
    assert np.abs(drifting - exact).max() > 0.05
