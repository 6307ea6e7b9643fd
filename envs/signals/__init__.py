"""Signals of time, and the reading of them step by step."""

from .random import PRBS, Bursts, ColoredNoise, WhiteNoise
from .readers import Reader, channels, times
from .waveforms import (
    KINDS,
    Chirp,
    Constant,
    Function,
    Multisine,
    Product,
    Ramp,
    Schedule,
    Signal,
    Sinusoid,
    Square,
    Step,
    Sum,
    Waveform,
    as_signal,
)

__all__ = [
    "KINDS",
    "PRBS",
    "Bursts",
    "Chirp",
    "ColoredNoise",
    "Constant",
    "Function",
    "Multisine",
    "Product",
    "Ramp",
    "Reader",
    "Schedule",
    "Signal",
    "Sinusoid",
    "Square",
    "Step",
    "Sum",
    "Waveform",
    "WhiteNoise",
    "as_signal",
    "channels",
    "times",
]
