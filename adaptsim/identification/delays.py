"""Finding a delay from correlations, at a cost that does not depend on its length."""

import numpy as np
from scipy import fft
from scipy.signal import lfilter

from adaptsim.checks import Array
from adaptsim.identification import solver
from adaptsim.identification.equation import held

_POINTS = 20_000


def likely_delays(u: Array, y: Array, reach: int) -> list[int]:
    """Where, up to `reach`, the output follows one input best. These are suggestions for a fit to judge."""
    found = _suggestions(u[:_POINTS], y[:_POINTS], min(reach, _POINTS // 4))
    if (factor := -(-len(y) // _POINTS)) > 1:
        # Averages of blocks show roughly where a very long delay lies, and the samples then show it exactly.
        coarse = [x[: len(x) // factor * factor].reshape(-1, factor).mean(axis=1) for x in (u, y)]
        for block in _suggestions(coarse[0], coarse[1], reach // factor):
            if (shift := (block - 8) * factor) > 0:
                found += [shift + rest for rest in _suggestions(u[:_POINTS], y[shift : shift + _POINTS], 10 * factor)]
    return [min(delay, reach) for delay in dict.fromkeys(found)]


def _suggestions(u: Array, y: Array, reach: int) -> list[int]:
    u = u[: len(y)]
    if np.isnan(u).all() or np.isnan(y).all():
        return []
    u, y = u - np.nanmean(u), y - np.nanmean(y)
    news = [np.nan_to_num(solver.whitened(solver.whitening(x), x)) for x in (y, u)]
    return [int(np.abs(_products(news[0], news[1], reach)).argmax()), first_order_fit(u, y, reach)[0]]


def first_order_fit(u: Array, y: Array, reach: int) -> tuple[int, float]:
    """The delay and the time constant, in samples, of the first-order lag from rest that fits best."""
    known = ~np.isnan(y + u)
    if not known.any():
        return 0, 1.0
    u = held(u[:, None])[:, 0]
    constants = np.geomspace(0.3, 2 * len(y), 12)
    responses = np.array([lfilter([1.0], [1.0, -np.exp(-1 / constant)], u - u[0]) for constant in constants])
    products = _products(np.where(known, y - y[known].mean(), 0.0), responses, reach)
    sums, squares = _products(known.astype(float), np.array([responses, responses**2]), reach)
    spread = squares - sums**2 / known.sum()
    explained = products**2 / np.maximum(spread, 1e-9 * spread.max(axis=1, keepdims=True) + 1e-300)
    best, delay = np.unravel_index(explained.argmax(), explained.shape)
    return int(delay), float(constants[best])


def _products(later: Array, earlier: Array, reach: int) -> Array:
    """Σ later(k)·earlier(k − d) for each d up to `reach`."""
    size = fft.next_fast_len(len(later) + reach + 1, real=True)
    return np.asarray(fft.irfft(fft.rfft(later, size) * fft.rfft(earlier, size).conj(), size)[..., : reach + 1])
