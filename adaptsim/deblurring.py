"""Restoring a photograph whose blur is known."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from adaptsim import checks
from adaptsim.checks import Array
from adaptsim.estimators import Nesterov
from adaptsim.files.images import as_picture, as_psf
from adaptsim.samples import Convolution, Diagonal, Sample
from adaptsim.samples.fourier import gaussian_psf

Image = str | Path | ArrayLike

_LEAST_NOISE = 3e-4
_ROUNDS = 40
# An unbiased estimate of the risk charges 2 for each share of the noise that is fitted. Twice that costs about
# 0.3 dB under white noise, and avoids losing several to a JPEG, whose noise measures too low.
_CHARGE = 4


def deblur(
    image: Image | Sequence[Image],
    psf: str | Path | ArrayLike | None = None,
    *,
    sigma: float | None = None,
    size: int | None = None,
    noise: float | None = None,
) -> Array:
    """The sharp image behind a blurred one, in the same shape and depth. Alpha is kept as it is.

    Arguments:
        image: a file or an array; or a list of aligned frames of one scene, which are averaged.
        psf: the blur kernel, centred at `size // 2` as in `scipy.ndimage.convolve`.
        sigma, size: in place of `psf`, a Gaussian's width and side. The side defaults to about 6·sigma.
        noise: the standard deviation of a frame's noise, with white at 1. By default it is measured from the
            image. A larger value gives a smoother result.
    """
    kernel = _kernel(psf, sigma, size)
    is_sequence = isinstance(image, list | tuple) and any(
        isinstance(item, str | Path) or np.ndim(item) > 1 for item in image[:1]
    )
    sources: Any = image if is_sequence else [image]
    first = as_picture("image", sources[0])
    mean = first.colors
    for number, source in enumerate(sources[1:], 2):
        frame = as_picture("image", source).colors
        if frame.shape != mean.shape:
            raise ValueError(f"frame {number} has shape {frame.shape}, but the first has {mean.shape}: they must match")
        mean += (frame - mean) / number
    if kernel.shape[0] > mean.shape[0] or kernel.shape[1] > mean.shape[1]:
        raise ValueError(f"psf has shape {kernel.shape}, which is larger than the image's {mean.shape[:2]}")
    level = None if noise is None else checks.number("noise", noise, at_least=0) / math.sqrt(len(sources))
    # A margin as wide as the kernel keeps opposite borders from meeting in the periodic convolution.
    sides = zip(mean.shape, kernel.shape, strict=False)
    blur = Convolution(kernel, tuple(fft.next_fast_len(side + 2 * taps, real=True) for side, taps in sides))
    planes = [_restore(plane, blur, level) for plane in np.moveaxis(np.atleast_3d(mean), 2, 0)]
    return first.with_colors(np.dstack(planes).reshape(mean.shape))


def _kernel(psf: Any, sigma: float | None, size: int | None) -> Array:
    if (psf is None) == (sigma is None) or (psf is not None and size is not None):
        raise ValueError("give either psf, a kernel, or sigma and size for a Gaussian")
    if sigma is None:
        return as_psf(psf)
    return gaussian_psf(sigma, 2 * math.ceil(3 * checks.number("sigma", sigma, above=0)) + 1 if size is None else size)


def _restore(y: Array, blur: Convolution, noise: float | None) -> Array:
    """Accelerated gradient steps on the misfit, stopped before they begin to fit the noise.

    What lies beyond the borders is unknown, so each round fills the margin with the estimate's own prediction, and
    no misfit arises there. The steps are linear in y. Taking the same ones on a sample of the blur's spectrum shows
    the share of the noise that they have fitted, and with it the risk of the prediction.
    """
    margins = [
        ((wide - side) // 2, (wide - side + 1) // 2) for wide, side in zip(blur.output_shape, y.shape, strict=True)
    ]
    inside = tuple(slice(before, before + side) for (before, _), side in zip(margins, y.shape, strict=True))
    variance = max(_noise_level(y, blur.psf) if noise is None else noise, _LEAST_NOISE * np.ptp(y)) ** 2
    gains = np.quantile(blur.values[:: max(blur.values.size // 100_000, 1) | 1], np.linspace(0, 1, 2000))
    theta, fitted = (
        blur.adjoint(np.pad(y, margins, mode="edge")) / blur.psf.sum() ** 2,
        gains**2 / blur.psf.sum() ** 2,
    )
    best, least = theta, math.inf
    for done in range(_ROUNDS):
        frame = blur.predict(theta)
        risk = np.mean((frame[inside] - y) ** 2) + _CHARGE * variance * fitted.mean()
        if risk >= least:
            break
        best, least, frame[inside] = theta, risk, y
        theta = _descend(blur, frame, theta, 2 + done, blur.norm)
        fitted = _descend(Diagonal(gains), gains, fitted, 2 + done, blur.norm)
    return best[inside]


def _descend(phi: Convolution | Diagonal, y: Array, theta: Array, steps: int, smoothness: float) -> Array:
    estimator = Nesterov(step=1 / smoothness, theta0=theta)
    estimator.consume(replace(Sample(phi, y).block(), steps=steps), ceiling=math.inf)
    return estimator.theta


def _noise_level(y: Array, psf: Array) -> float:
    """The noise's standard deviation, from the frequencies at which the blur leaves the least of a typical scene."""
    window = np.outer(*(np.hanning(side + 2)[1:-1] for side in y.shape))
    power = np.abs(fft.rfft2((y - y.mean()) * window)) ** 2 / np.square(window).sum()
    frequency = np.hypot(fft.fftfreq(y.shape[0])[:, None], fft.rfftfreq(y.shape[1]))
    scene = np.abs(fft.rfft2(psf / psf.sum(), y.shape)) / np.maximum(frequency, 1e-9)
    quiet = scene <= max(np.quantile(scene, 0.03), 0.01)
    # Compression and demosaicing thin out the noise at high frequencies, so the lowest of the quiet ones count.
    quiet &= frequency <= np.quantile(frequency[quiet], 0.25)
    return math.sqrt(np.median(power[quiet]) / math.log(2))
