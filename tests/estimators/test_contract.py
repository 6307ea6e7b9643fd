"""What every estimator promises."""

import collections
import pickle

import control
import numpy as np
import pytest
from support import close

import adaptsim
from adaptsim import checks
from adaptsim.estimators import ESTIMATORS


class Halfway(adaptsim.Estimator):
    def advance(self, theta, sample):
        return theta - 0.5 * sample.gradient(theta) / (1 + sample.norm)


@pytest.fixture(params=[*(name for name in ESTIMATORS if name != "frozen"), "own"])
def build(request):
    return ESTIMATORS.get(request.param, Halfway)


@pytest.fixture
def data(rng):
    phi = rng.standard_normal((60, 3))
    return phi, phi @ [1.0, -2.0, 0.5]


def test_update_run_and_act_agree(build, data):
    single, whole, agent = build(), build(), build()
    errors = [single.update(phi, y) for phi, y in zip(*data, strict=True)]
    actions = [agent.act({"phi": phi, "y": np.array(y)}) for phi, y in zip(*data, strict=True)]
    first, second = whole.run(data[0][:25], data[1][:25]), whole.run(data[0][25:], data[1][25:], history=True)
    assert first.theta is None
    close(np.r_[first.error, second.error], errors)
    close(second.theta, actions[25:])
    close(single.theta, whole.theta)
    close(single.predict(data[0][0]), data[0][0] @ single.theta)


def test_pickled_estimator_resumes_exactly(build, data):
    estimator = build()
    estimator.update(data[0][0], data[1][0])
    twin = pickle.loads(pickle.dumps(estimator))
    assert np.array_equal(twin.run(*data).error, estimator.run(*data).error)
    assert twin.update(data[0][1], 1.0) == estimator.update(data[0][1], 1.0)


def test_reset_forgets_and_arrays_handed_out_stay(build, data):
    theta0 = np.ones(3)
    estimator = build(theta0=theta0)
    handed, first = estimator.theta, estimator.run(*data).error
    assert handed.tolist() == theta0.tolist() == [1, 1, 1]
    theta0[:] = handed[:] = 7
    estimator.reset()
    assert np.array_equal(estimator.run(*data).error, first)
    estimator.reset([2, 2])
    assert estimator.theta.tolist() == [2, 2]


def test_lists_integers_and_columns_are_accepted(build):
    plain = build(theta0=np.array([1.0, 1.0]))
    plain.update(np.array([1.0, 2.0]), 5.0)
    for phi, y in (([1, 2], 5), (np.array([[1], [2]]), [5]), (np.array([1.0, 0.0, 2.0])[::2], np.float32(5))):
        other = build(theta0=[[1], [1]])
        other.update(phi, y)
        close(other.theta, plain.theta)


BAD = [
    (np.array([1.0, np.nan, 0.0]), 1.0, r"phi\[1\] is nan"),
    (np.ones(3), np.inf, "y is inf"),
    (np.ones(4), 1.0, r"shape \(4,\)"),
    (np.ones(3), [1.0, 2.0], "y has shape"),
    (["a", "b", "c"], 1.0, "phi must hold numbers"),
]


def test_bad_samples_are_named_and_change_nothing(build, data):
    estimator, twin = build(), build()
    for each in (estimator, twin):
        each.update(data[0][0], data[1][0])
    for phi, y, message in BAD:
        with pytest.raises((ValueError, TypeError), match=message):
            estimator.update(phi, y)
    with pytest.raises(ValueError, match=r"Y\[59\] is nan"):
        estimator.run(data[0], np.r_[data[1][:-1], np.nan])
    with pytest.raises(ValueError, match="time is the first axis"):
        estimator.run(data[0].T, data[1])
    assert np.array_equal(estimator.run(*data).error, twin.run(*data).error)


CHANGED = {
    "order": 2,
    "beta": 0.3,
    "bounds": (-0.001, 0.001),
    "theta0": [1, 1, 1],
    "vartheta0": [1, 1, 1],
    "radius": 0.001,
    "average": True,
    "memory": "extension",
    "normalize": "none",
}


def test_no_keyword_is_silently_ignored(build, data, interpreted):
    def history(**arguments):
        return build(**arguments).run(*data, history=True).theta

    for name in set(checks.parameters(build)) - {"center"}:
        assert not np.allclose(history(**{name: CHANGED.get(name, 0.37)}), history(), rtol=1e-9, atol=0), name
    with pytest.raises(TypeError, match="gamme"):
        build(gamme=1)


@pytest.mark.parametrize(
    ("build", "name", "value"),
    [
        (adaptsim.HOT, "beta", 1.0),
        (adaptsim.HOT, "gamma", 0),
        (adaptsim.HOT, "gamma", "papre"),
        (adaptsim.HOT, "mu", -0.1),
        (adaptsim.HOT, "theta0", [np.nan]),
        (adaptsim.HeavyBallHOT, "beta", 2.0),
        (adaptsim.RLS, "forgetting", 1.1),
        (adaptsim.Nesterov, "momentum", 1),
        (adaptsim.GradientDescent, "step", np.inf),
        (adaptsim.GradientFlow, "dt", None),
        (adaptsim.Adam, "bounds", (1, 0)),
    ],
)
def test_gains_out_of_range_are_named(build, name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        build(**{name: value})


def test_divergence_is_a_result():
    trace = adaptsim.GradientDescent(step=10).run(np.full((500, 1), 10.0), np.ones(500))
    assert 90 < trace.diverged_at < 110


def test_a_misspelt_keyword_gets_a_suggestion():
    with pytest.raises(TypeError, match="Did you mean 'gamma'"):
        adaptsim.HOT(gama=1)


def test_a_covariance_that_is_too_large_is_refused_at_once():
    with pytest.raises(ValueError, match="65,536 parameters"):
        adaptsim.RLS().update(np.ones(65_536), 1.0)


def test_a_record_is_predicted_as_run_takes_it(build, data, rng):
    estimator, matrices = build(), rng.standard_normal((5, 3, 2))
    estimator.run(*data)
    close(estimator.predict_record(data[0][:3]), data[0][:3] @ estimator.theta)
    close(estimator.predict_record(matrices), [estimator.predict(phi) for phi in matrices])
    with pytest.raises(ValueError, match="predict_record"):
        estimator.predict(data[0])
    with pytest.warns(UserWarning, match="predict_record"):
        close(estimator.predict(data[0][:3]), estimator.theta @ data[0][:3])
    with pytest.raises(ValueError, match="time is the first axis"):
        estimator.predict_record(data[0].T)


def test_a_square_regressor_is_plain_to_an_estimator_of_several_outputs(data):
    estimator = Halfway()
    estimator.update(data[0][:3], np.ones(3))
    close(estimator.predict(data[0][:3]), estimator.theta @ data[0][:3])


def test_each_listed_estimator_is_public_under_its_own_name():
    for name, listed in ESTIMATORS.items():
        assert vars(listed)["name"] == name
        assert getattr(adaptsim, listed.__name__) is listed
        assert listed.__name__ in adaptsim.__all__
        assert listed.is_compiled
        assert not type("Changed", (listed,), {}).is_compiled


class Smoothed(adaptsim.Estimator):
    """It has state besides θ, not all of it numbers."""

    def reset(self, theta0=None):
        self.count, self.last = 0, collections.deque(maxlen=3)
        super().reset(theta0)

    def advance(self, theta, sample):
        self.count += 1
        self.last.append(sample.gradient(theta) / (1e-9 + sample.norm))
        return theta - np.mean(self.last, axis=0) / self.count


@pytest.mark.parametrize("build", [Smoothed, adaptsim.RLS, lambda: adaptsim.RLS(p0=1e8), adaptsim.Adam])
def test_control_system_holds_all_the_state_at_full_precision(build, rng):
    phi, estimator = 1e5 * rng.standard_normal((60, 2)), build()
    inputs = np.c_[phi, phi @ [1, 2] + 3e4 * rng.standard_normal(60)].T
    estimator.reset(np.zeros(2))
    system = estimator.to_control()
    native = estimator.run(phi, inputs[2], history=True).theta
    for _ in range(2):
        response = control.input_output_response(system, np.arange(60), inputs)
        close(response.outputs.T[1:], native[:-1])
    resumed = control.input_output_response(system, np.arange(30), inputs[:, 30:], response.states[:, 30])
    close(resumed.outputs.T, native[29:-1])


def test_control_system_has_no_gains_among_its_states():
    assert adaptsim.NormalizedGradient(bounds=(-1, 1), dead_zone=0.1).to_control(3).nstates == 3


@pytest.mark.parametrize("build", [adaptsim.HOT, adaptsim.RLS, adaptsim.GuardedHOT, Halfway])
def test_control_system_agrees_inside_an_interconnection(build, rng):
    # A first-order plant feeds the estimator with φ = (x, u) and y = 0.5x + 2u.
    plant = control.ss(0.5, 2, [[1], [0], [0.5]], [[0], [1], [2]], True, inputs="u", outputs=["phi[0]", "phi[1]", "y"])
    joined = control.interconnect([plant, build().to_control(2)], inputs="u", outputs=["theta[0]", "theta[1]"])
    u = rng.standard_normal(30)
    signals = control.forced_response(plant, np.arange(30), u).outputs
    native = build().run(signals[:2].T, signals[2], history=True).theta
    close(control.input_output_response(joined, np.arange(30), u).outputs.T[1:], native[:-1], 1e-6)
