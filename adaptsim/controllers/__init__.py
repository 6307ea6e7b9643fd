"""Control laws that turn an estimate into an input, and measurements into samples. They know no environment."""

from adaptsim.controllers.base import Controller
from adaptsim.controllers.features import Polynomial, RadialBasis
from adaptsim.controllers.fixed import Fixed
from adaptsim.controllers.l1 import L1
from adaptsim.controllers.linearizing import FeedbackLinearization
from adaptsim.controllers.manipulator import Manipulator
from adaptsim.controllers.model_reference import ModelReference
from adaptsim.controllers.output_feedback import OutputFeedback
from adaptsim.controllers.pole_placement import PolePlacement

CONTROLLERS: dict[str, type[Controller]] = {
    "model-reference": ModelReference,
    "output-feedback": OutputFeedback,
    "pole-placement": PolePlacement,
    "feedback-linearization": FeedbackLinearization,
    "manipulator": Manipulator,
    "l1": L1,
    "fixed": Fixed,
}

__all__ = [
    "L1",
    "Controller",
    "FeedbackLinearization",
    "Fixed",
    "Manipulator",
    "ModelReference",
    "OutputFeedback",
    "PolePlacement",
    "Polynomial",
    "RadialBasis",
]
