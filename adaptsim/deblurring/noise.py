"""How much noise a blurred image has."""

import math

import numpy as np
from scipy import fft

from adaptsim.checks import Array

LEAST_NOISE = 3e-4  # as a share of the image's range: no kernel is known better than that
_PATCH = 12


def noise_level(y: Array, psf: Array) -> float:
    """The noise's standard deviation, from the frequencies at which the blur leaves the least of a typical scene."""
    window = np.outer(*(np.hanning(side + 2)[1:-1] for side in y.shape))
    power = np.abs(fft.rfft2((y - y.mean()) * window)) ** 2 / np.square(window).sum()
    frequency = np.hypot(fft.fftfreq(y.shape[0])[:, None], fft.rfftfreq(y.shape[1]))
    scene = np.abs(fft.rfft2(psf / psf.sum(), y.shape)) / np.maximum(frequency, 1e-9)
    quiet = scene <= max(np.quantile(scene, 0.03), 0.01)
    # Compression and demosaicing thin out the noise at high frequencies, so the lowest of the quiet ones count.
    quiet &= frequency <= np.quantile(frequency[quiet], 0.25)
    return math.sqrt(np.median(power[quiet]) / math.log(2))


def block_noise(y: Array) -> float:
    """The error of a JPEG's compression, from the steps between its blocks of 8×8. It is 0 if none stand out.

    Compression erases the high frequencies at which `noise_level` would measure it.
    """
    if min(y.shape) < 64:
        return 0.0
    excess = scatter = 0.0
    for plane in (y, y.T):
        steps = np.square(np.abs(np.diff(plane, axis=0)).clip(max=0.05 * np.ptp(y))).mean(axis=1)
        *others, largest = np.sort(steps[: len(steps) // 8 * 8].reshape(-1, 8).mean(axis=0))
        excess, scatter = excess + (largest - np.mean(others)) / 2, scatter + float(np.std(others)) / 2
    return 0.8 * math.sqrt(excess) if excess > 4 * scatter else 0.0


def plain_noise(y: Array, psf: Array) -> float:
    """An upper bound on the noise, from the plainest patches. It is infinite unless the blur is slight.

    A slight blur removes no frequency, so `noise_level` takes the scene's finest detail for noise. Under a heavy one,
    a patch that is plainer than the rest, such as a clipped one, would let far too much noise through.
    """
    rows, columns = ((side - 2) // _PATCH for side in y.shape)
    if min(rows, columns) < 3 or np.abs(fft.rfft2(psf, np.maximum(psf.shape, 64))).min() < 0.15:
        return math.inf
    detail = np.diff(np.diff(y, 2, axis=0), 2, axis=1)[: rows * _PATCH, : columns * _PATCH] / 6
    power = np.square(detail).reshape(rows, _PATCH, columns, _PATCH).mean(axis=(1, 3))
    # Under white noise alone, a tenth of the patches come below 0.85 of its level.
    return math.sqrt(np.quantile(power[power > 0], 0.1)) / 0.85 if power.any() else math.inf
