import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import close, run

from adaptsim import HOT, GradientDescent, HeavyBall, HeavyBallHOT, Nesterov, NormalizedGradient, theory

seeds, shares = st.integers(0, 10**6), st.floats(0.01, 1)


def regressors(rng, count=40):
    return rng.standard_normal((count, 4)) * 10 ** rng.uniform(-8, 8, (count, 1))


@pytest.mark.parametrize(
    ("build", "tuner", "top", "factor"), [(HOT, "hot", 0.99, 1), (HeavyBallHOT, "heavy-ball-hot", 1.99, 7 / 4)]
)
@given(seeds, shares, shares, st.just(0.0) | st.floats(1e-6, 0.99))
def test_each_step_meets_the_stability_theorem(build, tuner, top, factor, seed, beta_share, gamma_share, mu):
    rng, beta = np.random.default_rng(seed), top * beta_share
    truth, theta0, vartheta0 = rng.standard_normal((3, 4))
    gamma, distance = gamma_share * theory.paper_gain(beta, mu, tuner), np.linalg.norm(theta0 - truth)
    estimator = build(gamma=gamma, beta=beta, mu=mu, theta0=theta0, vartheta0=vartheta0)
    rate, offset = theory.lyapunov_constants(gamma, beta, distance, tuner)
    first = before = theory.lyapunov(theta0, vartheta0, truth, gamma)
    for k, phi in enumerate(regressors(rng), 1):
        estimator.update(phi, phi @ truth)
        after, loss = estimator.lyapunov(truth), (phi @ (estimator.theta - truth)) ** 2 / 2 / (1 + phi @ phi)
        assert after - before <= -(1 if mu else factor) * loss - mu * rate * before + mu * offset + 1e-12 * before
        assert after <= theory.lyapunov_bound(k, first, gamma, beta, mu, distance, tuner) * (1 + 1e-9)
        before = after


@given(seeds, st.floats(0.01, 1.99))
def test_each_normalized_gradient_step_meets_its_theorem(seed, gamma):
    rng, estimator = np.random.default_rng(seed), NormalizedGradient(gamma=gamma, theta0=np.zeros(4))
    truth = rng.standard_normal(4)
    for phi in regressors(rng, 10):
        before = estimator.lyapunov(truth)
        error = estimator.update(phi, phi @ truth)
        assert estimator.lyapunov(truth) - before <= -(2 - gamma) * error**2 / (1 + phi @ phi) + 1e-12 / gamma


def quadratic(rng, steps, n=5):
    """A constant regressor with curvatures over four decades, its outputs, its truth and its normaliser."""
    phi, truth = np.linalg.qr(rng.standard_normal((n, n)))[0] * np.geomspace(2, 0.02, n), rng.standard_normal(n)
    return np.tile(phi, (steps, 1, 1)), np.tile(phi.T @ truth, (steps, 1)), truth, 5.0


@given(seeds, st.floats(0.05, 0.95), shares)
def test_tuners_equal_nesterov_and_the_heavy_ball_on_a_constant_regressor(seed, beta, step):
    phi, y, _, normalizer = quadratic(np.random.default_rng(seed), 30)
    gamma, same = step / beta, {"step": step / normalizer, "momentum": 1 - beta}
    start = gamma * phi[0] @ y[0] / normalizer  # θ₀ − γ∇f(θ₀)
    thetas = np.vstack([np.zeros(5), Nesterov(**same).run(phi, y, history=True).theta])
    tuner = HOT(gamma=gamma, beta=beta, vartheta0=start).run(phi, y, history=True).theta
    close(tuner, thetas[1:] + (1 - beta) * np.diff(thetas, axis=0))
    tuner = HeavyBallHOT(gamma=gamma, beta=beta, vartheta0=start).run(phi, y, history=True).theta
    close(tuner, HeavyBall(**same).run(phi, y, history=True).theta)


@given(seeds, st.floats(-5, -1), st.booleans())
def test_the_lemmas_iteration_counts_are_enough(seed, log_accuracy, is_normalized):
    phi, y, truth, normalizer = quadratic(np.random.default_rng(seed), 1)
    gains = theory.gains_for_accuracy(10**log_accuracy, np.linalg.norm(truth), 1 if is_normalized else normalizer)
    tuner = HOT(gamma=gains.gamma, beta=gains.beta, mu=gains.mu, vartheta0=gains.gamma * phi[0] @ y[0] / normalizer)
    tuner.run(*(np.repeat(part, gains.iterations, axis=0) for part in (phi, y)))
    loss = np.square(tuner.predict(phi[0]) - y[0]).sum() / 2
    assert loss / (normalizer if is_normalized else 1) <= 10**log_accuracy


@pytest.mark.parametrize("convexity", [0, 0.02**2])
@pytest.mark.parametrize("method", ["gradient-descent", "nesterov"])
def test_rate_bounds_hold_and_their_iteration_counts_invert_them(method, convexity, rng):
    phi, y, truth, _ = quadratic(rng, 1500)
    problem = 4.0, np.linalg.norm(truth), convexity
    estimator = (
        Nesterov(step=0.25, momentum=99 / 101 if convexity else None)
        if method == "nesterov"
        else GradientDescent(step=0.25)
    )
    assert np.all(
        np.square(estimator.run(phi, y).error).sum(axis=1) / 2 <= theory.upper_bound(method, range(1500), *problem)
    )
    count = theory.iterations(method, 1e-4, *problem)
    before, after = theory.upper_bound(method, [count - 1, count], *problem)
    assert after <= 1e-4 < before


def test_no_method_beats_the_lower_bound_where_it_binds():
    result = run("NesterovHard", {"nesterov": {"step": 1.0}, "guarded-hot": {}}, steps=201)
    assert result["loss"].sel(k=200).min() >= theory.lower_bound(200, 1.0, np.sqrt(133.5))


def test_heavy_ball_reaches_polyaks_rate(rng):
    (phi, y, truth, _), (step, momentum, rate) = quadratic(rng, 1000), theory.heavy_ball_gains(4, 0.02**2)
    errors = np.linalg.norm(HeavyBall(step=step, momentum=momentum).run(phi, y, history=True).theta - truth, axis=1)
    assert (errors[999] / errors[899]) ** 0.01 == pytest.approx(rate, abs=2e-3)


def test_the_flow_chart_gives_the_accelerated_gains():
    gains = theory.gains_for_accuracy(1e-3, np.sqrt(133.5), normalizer=2, smoothness=2)
    assert (gains.mu, gains.beta, gains.gamma) == pytest.approx((3.7453e-6, 0.002733, 182.94), rel=1e-4)


@pytest.mark.parametrize(
    ("beta", "paper", "exact"),
    [
        (0.01, 0.001244, 0.010152),
        (0.1, 0.011868, 0.11773),
        (0.3, 0.031697, 0.57459),
        (0.5, 0.046154, 2.8379),
        (0.9, 0.058894, 1.2457),
    ],
)
def test_gain_limits_match_the_reference_values(beta, paper, exact):
    assert HOT(beta=beta, gamma="paper").gamma == pytest.approx(paper, rel=1e-3)
    assert HOT(beta=beta).gamma == pytest.approx(0.9 * exact, rel=1e-4)
