import numpy as np
import pytest
from support import run

from adaptsim import metrics


def test_convergence_of_a_geometric_decay():
    error = 2 * 0.5 ** np.arange(20)
    result = metrics.convergence(error, error**2, tolerance=0.01, noise_loss=1.0)
    assert (result.time_to_tolerance, result.overshoot, result.peak_loss) == (7, 0, 4)
    assert result.steady_state_error == pytest.approx(error[15:].mean())
    assert result.regret == pytest.approx(4 / 0.75 - 1)


def test_an_error_that_leaves_the_tolerance_has_not_settled():
    result = metrics.convergence([1, 0, 0, 0.5], np.zeros(4))
    assert np.isnan(result.time_to_tolerance)
    assert result.overshoot == 0.5


def test_excitation_is_the_least_eigenvalue_of_each_window():
    t = np.arange(200) * np.pi / 10
    phi = np.column_stack([2 * np.cos(t), np.sin(t) * (t < t[100])])
    assert metrics.excitation(phi, window=100) == pytest.approx([0.5, 0])


def test_one_sinusoid_finds_the_loss_and_two_find_the_parameters():
    excitation = {"kind": "multisine", "omegas": {"sweep": [[0.6], [0.6, 1.7]]}}
    one, two = run({"id": "Regression", "excitation": excitation}, ["hot"], steps=8000).to_dataframe().itertuples()
    assert max(one.loss, two.loss) < 1e-20
    assert one.parameter_error > 1 > 1e-8 > two.parameter_error
    assert one.excitation_level == 0 < 0.1 < two.excitation_level
    assert "excitation" in one.note
    assert not two.note
