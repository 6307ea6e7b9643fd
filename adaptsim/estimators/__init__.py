"""The estimators. Listing one here gives it its place in `adaptsim`, in `ESTIMATORS` and in `certify`."""

from adaptsim.estimators.base import Agent as Agent
from adaptsim.estimators.base import Trace as Trace
from adaptsim.estimators.plain import Estimator as Estimator

# isort: off
from adaptsim.estimators.tuners import HOT as HOT
from adaptsim.estimators.tuners import HeavyBallHOT as HeavyBallHOT
from adaptsim.estimators.guarded import GuardedHOT as GuardedHOT
from adaptsim.estimators.gradient import GradientDescent as GradientDescent
from adaptsim.estimators.gradient import NormalizedGradient as NormalizedGradient
from adaptsim.estimators.gradient import Nesterov as Nesterov
from adaptsim.estimators.gradient import HeavyBall as HeavyBall
from adaptsim.estimators.least_squares import RLS as RLS
from adaptsim.estimators.least_squares import Kalman as Kalman
from adaptsim.estimators.affine import AffineProjection as AffineProjection
from adaptsim.estimators.adaptive import Adam as Adam
from adaptsim.estimators.adaptive import AdaGrad as AdaGrad
from adaptsim.estimators.continuous import ContinuousHOT as ContinuousHOT
from adaptsim.estimators.continuous import GradientFlow as GradientFlow
from adaptsim.estimators.frozen import Frozen as Frozen

# The estimators by their names in scenario files and flags.
ESTIMATORS: dict[str, type[Agent]] = {
    listed.name: listed for listed in list(vars().values()) if isinstance(listed, type) and hasattr(listed, "name")
}
