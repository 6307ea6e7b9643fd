"""Restoring a photograph whose blur is known."""

from adaptsim.deblurring.photographs import deblur

__all__ = ["deblur"]
