"""Signals of time, and the reading of them step by step."""

from .random import PRBS, Bursts, ColoredNoise, WhiteNoise
from .readers import Reader, channels, times
from .waveforms import Chirp, Constant, Multisine, Ramp, Schedule, Signal, Sinusoid, Square, Step, as_signal

__all__ = [
    "PRBS",
    "Bursts",
    "Chirp",
    "ColoredNoise",
    "Constant",
    "Multisine",
    "Ramp",
    "Reader",
    "Schedule",
    "Signal",
    "Sinusoid",
    "Square",
    "Step",
    "WhiteNoise",
    "as_signal",
    "channels",
    "times",
]
