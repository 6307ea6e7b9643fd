"""What the closed loops share: their arguments, the course of their signals, and their compiled step."""

from .base import ClosedLoop, Start

__all__ = ["ClosedLoop", "Start"]
