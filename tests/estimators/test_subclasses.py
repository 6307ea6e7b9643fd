"""A subclass of a built-in estimator may use, for its own ends, the name of an option that is off."""

import numpy as np
import pytest
from support import close

from adaptsim import HOT, RLS, ContinuousHOT, Kalman

pytestmark = pytest.mark.usefixtures("interpreted")
PHI = np.random.default_rng(0).standard_normal((8, 2))


def fitted(estimator):
    estimator.run(PHI, PHI @ [1.0, 2.0] + np.arange(8))
    return estimator.theta


@pytest.mark.parametrize(
    ("base", "names"),
    [
        (HOT, ["sigma", "e_mod", "average", "memory"]),
        (ContinuousHOT, ["normalize", "sigma"]),
        (RLS, ["bounds", "max_trace", "noise_variance", "process_variance"]),
        (Kalman, ["forgetting", "max_trace"]),
    ],
)
def test_its_own_attributes_are_kept_and_change_nothing(base, names):
    class Own(base):
        def __init__(self, **options):
            for name in names:
                setattr(self, name, 0.25)
            super().__init__(**options)
            for name in names:
                setattr(self, name, 2 * getattr(self, name))

    own = Own()
    close(fitted(own), fitted(base()))
    assert [getattr(own, name) for name in names] == [0.5] * len(names)


def test_an_option_that_is_on_is_fixed():
    class Own(HOT):
        pass

    own = Own(sigma=0.1)
    with pytest.raises(AttributeError, match="sigma is fixed"):
        own.sigma = 0.2
    assert own.sigma == 0.1


def test_it_may_set_a_gain_that_it_does_not_take():
    class Forgetful(RLS):
        def __init__(self):
            super().__init__()
            self.forgetting, self.p0 = 0.5, 2.0

    close(fitted(Forgetful()), fitted(RLS(forgetting=0.5, p0=2)))
