import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import loop, make

import adaptsim
from adaptsim import HOT, HeavyBallHOT, certify

tuners, betas = st.sampled_from([HOT, HeavyBallHOT]), st.floats(0.01, 0.95)


def growth(estimator):
    """The largest parameter error in a replay of the counterexample, against the first."""
    phi = certify(estimator).counterexample
    truth = np.arange(1.0, phi.shape[1] + 1)
    errors = np.linalg.norm(estimator.run(phi, phi @ truth, history=True).theta - truth, axis=1)
    return np.nanmax(errors) / np.linalg.norm(truth)


@pytest.mark.parametrize(
    ("build", "beta", "limit"),
    [
        (HOT, 0.01, 0.010152),
        (HOT, 0.1, 0.11773),
        (HOT, 0.3, 0.57459),
        (HOT, 0.5, 2.897),
        (HOT, 0.9, 2.035),
        (HeavyBallHOT, 0.1, 0.10497),
    ],
)
def test_the_reference_limits_are_matched_or_bettered(build, beta, limit):
    assert 0.999 * limit <= certify(build(beta=beta)).gamma_max <= 1.02 * limit


def test_the_unknown_band_is_narrow():
    for beta in np.arange(0.01, 0.905, 0.01):
        limit = certify(HOT(beta=beta)).gamma_max
        verdicts = [certify(HOT(beta=beta, gamma=limit * factor)).verdict for factor in (1, 1.0001, 1.05)]
        assert verdicts[0] == "stable" != verdicts[1]
        assert verdicts[2] == "unstable", beta


@given(tuners, betas, st.floats(0.2, 1), st.sampled_from(["aim", "hide", "jump", "rotate", "switch"]))
def test_no_adversary_raises_a_certified_lyapunov_function(build, beta, share, strategy):
    estimator = build(beta=beta, gamma=share * certify(build(beta=beta)).gamma_max)
    lead, lag = certify(estimator).weights.values()
    env, values = make("Adversary", strategy=strategy, period=14), []
    for _ in loop(env, estimator, 60):
        gaps = estimator.vartheta - env.unwrapped.theta_star, estimator.theta - estimator.vartheta
        values.append(lead * gaps[0] @ gaps[0] + lag * gaps[1] @ gaps[1])
    assert np.diff(values).max() <= 1e-12 * values[0]


@settings(max_examples=15)
@given(tuners, betas, st.just(0.0) | st.floats(1e-4, 0.5))
def test_the_attack_on_larger_gains_fails_at_the_certified_limit(build, beta, mu):
    limit = certify(build(beta=beta, mu=mu)).gamma_max
    phi = certify(build(beta=beta, gamma=1.3 * limit * (1 + mu))).counterexample[:100_000]
    thetas = build(beta=beta, mu=mu, gamma=limit).run(phi, phi @ [1.0, 2.0], history=True).theta
    assert np.abs(thetas).max() < 20


@settings(max_examples=30)
@given(tuners, betas, st.floats(0.05, 3), st.sampled_from([0.0, 1e-4]), st.sampled_from([None, 1, 5]))
def test_every_counterexample_diverges(build, beta, log_excess, mu, n):
    gamma = certify(build(beta=beta)).gamma_max * 10**log_excess
    estimator = build(beta=beta, gamma=gamma, mu=mu, theta0=None if n is None else np.zeros(n))
    if certify(estimator).verdict != "unknown":
        with np.errstate(over="ignore"):
            assert growth(estimator) > 1e4


@pytest.mark.parametrize(
    "estimator",
    [
        HOT(gamma=183.62, beta=0.002723, mu=3.7174e-6),
        HOT(gamma=10, beta=0.1, mu=1e-20),
        HOT(gamma=3.4, beta=0.4),
        adaptsim.ContinuousHOT(gamma=3, beta=1, dt=0.1),
        adaptsim.ContinuousHOT(gamma=0.01, beta=1, dt=0.1, normalize="none"),
        adaptsim.NormalizedGradient(gamma=2.01),
        adaptsim.AffineProjection(gamma=2.5),
        adaptsim.GradientDescent(step=1e-9),
        adaptsim.Nesterov(step=0.1),
        adaptsim.HeavyBall(step=0.1, momentum=0.99),
    ],
    ids=repr,
)
def test_known_unstable_gains_are_refuted(estimator):
    assert certify(estimator).verdict == "unstable"
    assert growth(estimator) > 1e6


def test_what_is_not_proved_is_unknown():
    class Changed(HOT):
        pass

    doubtful = [Changed(), HOT(l1=0.1), HOT(gamma=10, radius=1), adaptsim.Adam(), adaptsim.RLS(forgetting=0.9)]
    assert {certify(estimator).verdict for estimator in doubtful} == {"unknown"}
    assert all(certify(estimator).counterexample is None for estimator in doubtful)


def test_a_certificate_states_its_assumption():
    certificate = certify(adaptsim.ContinuousHOT(gamma=1, beta=1))
    assert (certificate.verdict, certificate.gamma_max) == ("stable", 1)
    assert "noise-free" in str(certificate)
    assert "noise-free" in certificate._repr_html_()
