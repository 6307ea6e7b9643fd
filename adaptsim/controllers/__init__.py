"""Control laws that turn an estimate into an input, and measurements into samples. They know no environment."""

from adaptsim.controllers.base import Controller
from adaptsim.controllers.linearizing import FeedbackLinearization
from adaptsim.controllers.model_reference import ModelReference
from adaptsim.controllers.pole_placement import PolePlacement

__all__ = ["Controller", "FeedbackLinearization", "ModelReference", "PolePlacement"]
