"""`certify` stays truthful under each option."""

import numpy as np
import pytest

import adaptsim
from adaptsim import HOT, certify


@pytest.mark.parametrize(
    "estimator",
    [
        HOT(gamma=10, average=True),
        HOT(gamma=10, epsilon="auto"),
        HOT(gamma=0.1, sigma=0.5),
        HOT(e_mod=0.1),
        adaptsim.GradientDescent(memory="drem"),
        adaptsim.NormalizedGradient(gamma=1.9, sigma=0.2),
        adaptsim.NormalizedGradient(e_mod=0.01),
        adaptsim.GuardedHOT(sigma=0.01),
        adaptsim.GradientFlow(gamma=[1, 100], radius=1),
        adaptsim.ContinuousHOT(gamma=[1, 3], beta=2),
        adaptsim.ContinuousHOT(gamma=1, beta=2, normalize="filter", sigma=1, epsilon=0.1),
        adaptsim.RLS(max_trace=1),
    ],
    ids=repr,
)
def test_an_option_that_voids_the_proof_or_the_attack_leaves_it_unknown(estimator):
    assert certify(estimator).verdict == "unknown"


@pytest.mark.parametrize(
    "estimator",
    [
        HOT(beta=0.5, sigma=0.3),
        HOT(beta=0.5, epsilon="auto", average=True),
        adaptsim.NormalizedGradient(gamma=1.6, sigma=0.25),
        adaptsim.AffineProjection(gamma=2, memory="extension"),
        adaptsim.GradientFlow(gamma=[1, 1e4], normalize="none"),
        adaptsim.GradientFlow(gamma=50, e_mod=1),
        adaptsim.ContinuousHOT(gamma=[0.1, 2], beta=2, dt=0.1, normalize="filter"),
        adaptsim.ContinuousHOT(gamma=1, beta=2, sigma=0.9),
    ],
    ids=repr,
)
def test_a_stable_verdict_holds_under_the_options(estimator, rng, interpreted):
    certificate, truth, values = certify(estimator), np.array([1.0, 2.0]), []
    assert certificate.verdict == "stable"
    turning = certify(HOT(beta=0.5, gamma=3.2)).counterexample[:150]
    for phi in np.r_[turning, rng.standard_normal((150, 2)) * 10 ** rng.uniform(-3, 3, (150, 1))]:
        estimator.update(phi, phi @ truth)
        values.append(estimator.lyapunov(truth))
    assert max(values) < 10 * type(estimator)(gamma=estimator.gamma, theta0=[0, 0]).lyapunov(truth)
    assert "bounded" in certificate.reason or np.diff(values).max() <= 1e-9 * values[0]
