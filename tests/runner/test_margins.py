import gymnasium as gym
import numpy as np
import pytest

import adaptsim
from adaptsim.runner import margin


class Fragile(gym.Env):
    """Diverges once its load, which grows with the seed, passes 3."""

    def __init__(self, delay=0.0, effectiveness=1.0, lag=0, params=None):
        params = {"m": 1.0, "gains": [1.0, 1.0], **(params or {})}
        self.load = (delay + len(range(lag)) / 4 + params["m"] * params["gains"][1]) / effectiveness

    def reset(self, *, seed=None, options=None):
        self.k, self.total = 0, self.load + seed / 2
        return self.step(0)[0], {}

    def step(self, action):
        self.k += 1
        if self.load > 50 and self.k > 2:
            raise RuntimeError("crushed")
        info = {"status": "diverged"} if self.total > 3 and self.k > 2 else {}
        return {"phi": np.ones(1), "y": np.array(0.0)}, 0.0, False, False, info


def scenario(estimators=("frozen",), seeds=1, **arguments):
    return adaptsim.Scenario(environment={"id": Fragile, **arguments}, estimators=estimators, seeds=seeds, steps=3)


@pytest.mark.parametrize(
    ("given", "argument", "interval", "expected"),
    [
        ({}, "delay", (0, 7), 2),
        ({}, "delay", (0, 1), None),
        ({}, "effectiveness", (0.1, 1), 1 / 3),
        ({}, "params.m", (0, 10), 3),
        ({"params": {"m": 2, "gains": [1, 1]}}, "params.gains[1]", (-4, 10), 1.5),
        ({"seeds": 3}, "delay", (0, 7), 1),
        ({"effectiveness": [1, 0.5], "delay": {"uniform": [0, 9]}}, "delay", (0, 7), 0.5),
    ],
)
def test_the_boundary_is_found(given, argument, interval, expected):
    assert margin(scenario(**given), argument, interval) == {"frozen": expected and pytest.approx(expected, rel=1e-3)}


def test_a_whole_number_argument_gives_the_first_that_diverges():
    assert margin(scenario(), "lag", (0, 100)) == {"frozen": 9}


def test_each_label_has_its_own_margin():
    estimators = {"frozen": {}, "heavy": {"kind": "frozen", "environment": {"params": {"m": 2.5}, "delay": 9}}}
    assert margin(scenario(estimators), "delay", (0, 7)) == pytest.approx({"frozen": 2, "heavy": 0.5}, rel=1e-3)


def test_it_says_when_both_ends_diverge():
    with pytest.warns(UserWarning, match="diverges at both ends"):
        assert margin(scenario(), "delay", (4, 7)) == {"frozen": 4}


@pytest.mark.parametrize(
    ("argument", "interval", "message"),
    [
        ("dealy", (0, 1), "Did you mean 'delay'"),
        ("delay", (1, 0), "the high end must be"),
        ("delay", (60, 100), "at delay = 60: a run of frozen failed: RuntimeError: crushed"),
        ("delay.x", (0, 1), "delay.x cannot be set"),
    ],
)
def test_what_cannot_be_answered_is_refused(argument, interval, message):
    with pytest.raises(ValueError, match=message):
        margin(scenario(), argument, interval)


def test_a_fixed_loops_gain_margin_is_found():
    # Under a gain g, y(k+1) = 0.5 y(k) + u(k) has its pole at 0.5 − g.
    controller = {"kind": "fixed", "system": {"num": [1.0], "den": [1.0]}}
    loop = {"id": "adaptsim/Loop-v0", "plant": {"num": [1], "den": [1, -0.5], "dt": 1}, "controller": controller}
    study = adaptsim.Scenario(environment=loop, estimators=["frozen"], steps=5000)
    assert margin(study, "controller.system.num.0", (0.1, 4)) == {"frozen": pytest.approx(1.5, rel=0.003)}
