"""The estimators, and their names in scenario files and flags."""

from adaptsim.estimators.adaptive import AdaGrad, Adam
from adaptsim.estimators.affine import AffineProjection
from adaptsim.estimators.base import Agent, Estimator, Trace
from adaptsim.estimators.continuous import ContinuousHOT, GradientFlow
from adaptsim.estimators.frozen import Frozen
from adaptsim.estimators.gradient import GradientDescent, HeavyBall, Nesterov, NormalizedGradient
from adaptsim.estimators.guarded import GuardedHOT
from adaptsim.estimators.least_squares import RLS, Kalman
from adaptsim.estimators.tuners import HOT, HeavyBallHOT

ESTIMATORS: dict[str, type[Agent]] = {
    "hot": HOT,
    "heavy-ball-hot": HeavyBallHOT,
    "guarded-hot": GuardedHOT,
    "gradient-descent": GradientDescent,
    "normalized-gradient": NormalizedGradient,
    "nesterov": Nesterov,
    "heavy-ball": HeavyBall,
    "rls": RLS,
    "kalman": Kalman,
    "affine-projection": AffineProjection,
    "adam": Adam,
    "adagrad": AdaGrad,
    "continuous-hot": ContinuousHOT,
    "gradient-flow": GradientFlow,
    "frozen": Frozen,
}

__all__ = [
    "ESTIMATORS",
    "HOT",
    "RLS",
    "AdaGrad",
    "Adam",
    "AffineProjection",
    "Agent",
    "ContinuousHOT",
    "Estimator",
    "Frozen",
    "GradientDescent",
    "GradientFlow",
    "GuardedHOT",
    "HeavyBall",
    "HeavyBallHOT",
    "Kalman",
    "Nesterov",
    "NormalizedGradient",
    "Trace",
]
