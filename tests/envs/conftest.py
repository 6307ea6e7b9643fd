import numpy as np
import pytest

import adaptsim


@pytest.fixture(scope="session")
def narx():
    """An identified NARX model, with the input and the output that it was fitted to."""
    u, y = np.random.default_rng(0).uniform(-3, 3, 400), np.zeros(400)
    for k in range(2, 400):
        y[k] = 0.5 * y[k - 1] + 20 * u[k - 1] + 0.05 * y[k - 1] * u[k - 2] + 2 * u[k - 2] ** 2
    return adaptsim.identify((u + 10, y + 500), model="narx"), u + 10, y + 500
