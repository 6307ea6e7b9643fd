"""Regression, the hard problem, the camera, the adversary and recordings."""

import numpy as np
import pytest
from scipy import ndimage
from support import close, loop, make, record, run

import adaptsim
from adaptsim.envs import Sinusoid, Step


def test_regression_has_its_delay_line_jump_and_noise():
    env = make("Regression", theta_star=Step(3, [1, 2], [3, 4]), excitation=Sinusoid(0.5), noise=0.1)
    seen, k = record(env, 3000), np.arange(3000)
    close(seen["phi"], np.sin(0.5 * np.column_stack([k, k - 1])))
    assert seen["truth"][2:4].tolist() == [[1, 2], [3, 4]]
    assert np.std(seen["y"] - (seen["phi"] * seen["truth"]).sum(axis=1)) == pytest.approx(0.1, rel=0.05)


def test_regression_drifts_by_a_random_walk():
    assert np.diff(record(make("Regression", n=3, drift=0.01), 2000)["truth"], axis=0).std() == pytest.approx(
        0.01, rel=0.05
    )


def test_hard_problem_is_the_dense_quadratic():
    n, a, b, c = 7, 3.0, 2.0, 1.5
    env = make("NesterovHard", n=n, a=Step(2, 1.0, a), b=b, c=c)
    seen = record(env, 3)
    rows = np.sqrt(2 * a) / 4 * np.vstack([np.sqrt(b) * np.eye(n)[[0, -1]], np.sqrt(c) * np.diff(np.eye(n), axis=0)])
    sample, theta = (
        adaptsim.Sample.from_observation({key: seen[key][2] for key in ("bands", "norm", "y")}),
        np.arange(n),
    )
    close(sample.gradient(theta), rows.T @ rows @ (theta - seen["truth"][2]))
    close(sample.norm, np.linalg.norm(rows, 2) ** 2)


@pytest.mark.parametrize("shape", [(9, 12), (10, 7, 3)])
def test_camera_frames_are_the_periodic_convolution(shape, rng):
    image, psf = rng.random(shape), rng.random((2, 3))
    frames = record(make("Camera", image=image, psf=psf, gain=Step(1, 1, 5)), 2)["y"]
    blurred = ndimage.convolve(image, psf.reshape(2, 3, *[1] * (len(shape) - 2)), mode="wrap")
    close(frames, [blurred, 5 * blurred])


@pytest.mark.parametrize("is_fresh", [True, False])
def test_camera_noise_is_fresh_or_fixed(is_fresh):
    env = make("Camera", image=np.zeros((40, 40)), noise=0.1, fresh_noise=is_fresh, render_mode="rgb_array")
    frames = record(env, 2)["y"]
    assert frames[0].std() == pytest.approx(0.1, rel=0.1)
    close(env.reset(seed=0)[1]["theta0"], frames[0])
    assert np.allclose(*frames) != is_fresh
    assert env.render().shape == (40, 120, 3)


@pytest.mark.parametrize("strategy", ["aim", "hide", "jump", "rotate", "switch"])
def test_adversary_never_raises_a_certified_v_but_breaks_the_baselines(strategy):
    certified = {"hot": {}, "heavy-ball-hot": {}, "continuous-hot": {}, "guarded-hot": {}, "normalized-gradient": {}}
    baselines = {name: {"step": 0.1} for name in ("gradient-descent", "nesterov", "heavy-ball")}
    result = run({"id": "Adversary", "strategy": strategy}, certified | baselines, steps=200)
    values = result["lyapunov"].values[:5, 0]
    assert np.all(np.diff(values) <= 1e-12 * values[:, :1])
    assert result["status"].values[:, 0].tolist() == ["ok"] * 5 + ["diverged"] * 3


@pytest.mark.parametrize(("strategy", "cosine"), [("aim", 1), ("hide", 0.01)])
def test_adversary_places_the_regressor_by_the_estimate(strategy, cosine):
    env, agent = make("Adversary", strategy=strategy, bound=3), adaptsim.HOT()
    for obs, *_ in loop(env, agent, 5):
        error = agent.theta - env.unwrapped.theta_star
        close([np.linalg.norm(obs["phi"]), obs["phi"] @ error / np.linalg.norm(error)], [3, 3 * cosine])


def test_adversary_has_no_counterexample_for_certified_gains():
    with pytest.raises(ValueError, match="no regressor"):
        make("Adversary", strategy="counterexample", against={"gamma": 0.1, "beta": 0.1})
