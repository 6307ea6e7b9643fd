"""Difference-equation models from measured records."""

from adaptsim.identification.fitting import identify
from adaptsim.identification.model import Model, load_model

__all__ = ["Model", "identify", "load_model"]
