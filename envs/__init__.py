"""Signals, and the wrapper that makes any environment a source of samples.

The environments themselves come from `gymnasium.make("adaptsim/…")`.
"""

from .signals import (
    PRBS,
    Bursts,
    Chirp,
    ColoredNoise,
    Constant,
    Multisine,
    Ramp,
    Signal,
    Sinusoid,
    Square,
    Step,
    WhiteNoise,
)
from .wrapper import SampleWrapper

__all__ = [
    "PRBS",
    "Bursts",
    "Chirp",
    "ColoredNoise",
    "Constant",
    "Multisine",
    "Ramp",
    "SampleWrapper",
    "Signal",
    "Sinusoid",
    "Square",
    "Step",
    "WhiteNoise",
]
