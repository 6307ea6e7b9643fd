"""Numerics on (A, B, C) that hold in any state coordinates, however stiff or badly scaled.

Nothing here is judged against the norm of a matrix, which depends on the states' units. A quantity counts as zero
only if rounding the given entries, each by its own last digits, could account for it.
"""

import decimal
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse import csgraph

from adaptsim.checks import Array

Matrices = tuple[Array, Array, Array]

_ROUNDING = 2e-14  # of an entry that has been through a change of coordinates
MAX_REDUCED = 60  # states; the search for modes that cancel costs the fourth power of their number


class Response(NamedTuple):
    """C(sI − A)⁻¹B, indexed by point, output and input. Entries of A, B and C that each change by a share δ of
    themselves move it by at most δ·`sensitivity`. `states` is (sI − A)⁻¹B.
    """

    values: Array
    sensitivity: Array
    states: Array

    @property
    def clarity(self) -> Array:
        """1 where the values have all the digits of the matrices, and less where terms cancel."""
        return _ratio(np.abs(self.values), self.sensitivity)

    def admits(self, values: Array, share: float) -> bool:
        """Whether `values` are these, to within a `share` of each and the rounding of the matrices."""
        return bool(np.all(np.abs(values - self.values) <= share * np.abs(self.values) + _ROUNDING * self.sensitivity))


def _ratio(a: Array, b: Array) -> Array:
    return np.divide(a, b, out=np.zeros_like(b), where=b > 0)


def response(A: Array, B: Array, C: Array, points: Array) -> Response:
    shifted = points[:, None, None] * np.eye(len(A)) - A
    inverse = np.linalg.inv(shifted)
    states, seen = inverse @ B, np.abs(C @ inverse)
    states += inverse @ (B - shifted @ states)  # one refinement makes the small entries right too
    return Response(C @ states, (seen @ np.abs(A) + np.abs(C)) @ np.abs(states) + seen @ np.abs(B), states)


def probes(A: Array, is_discrete: bool) -> Array:
    """Points just outside the stable region: one beside each pole, and more across all the poles' time scales."""
    poles = linalg.eigvals(A)
    speeds = np.abs(np.log(poles[poles != 0]) if is_discrete else poles)
    speeds = speeds[speeds > 1e-13] if is_discrete else speeds[speeds > 0]
    ends = np.r_[speeds, 1.0 if is_discrete else np.abs(A).max(initial=0.0) or 1.0]
    omega = np.r_[1.003 * speeds, np.geomspace(ends.min() / 7, ends.max() * 3, 16 + len(A))]
    if is_discrete:
        return np.exp((0.01 + 1j) * np.r_[omega[omega < 3], np.linspace(0.1, 3.1, len(A))])
    return (0.01 + 1j) * omega


def minimal(A: Array, B: Array, C: Array, is_discrete: bool) -> Matrices:
    """The same response from the fewest states, in balanced units. In doubt, a state is kept."""
    n = len(A)
    links = np.block([[A != 0, B.any(axis=1, keepdims=True)], [C.any(axis=0), False]])
    groups = csgraph.connected_components(links, connection="strong")[1]
    keep = np.flatnonzero(groups[:n] == groups[n])  # the states on some path from an input to an output
    A, B, C = _balanced(A[np.ix_(keep, keep)], B[keep], C[:, keep], np.ones(B.shape[1]))
    if not 1 < len(A) <= MAX_REDUCED:
        return A, B, C
    points = probes(A, is_discrete)
    whole = response(A, B, C, points)
    is_felt = whole.clarity.max(axis=(0, 1)) > _ROUNDING
    if not is_felt.any():
        return A[:0, :0], B[:0], C[:, :0]
    # Each input in units that give it a gain of about 1, so that the states' units do not follow the inputs'.
    gains = np.median(np.abs(whole.values).max(axis=1) / np.abs(points - is_discrete)[:, None], axis=0)
    A, B, C = _reached(*_balanced(A, B * is_felt, C, _ratio(is_felt, gains)), points, whole)
    dual = Response(*(part.swapaxes(1, 2) for part in whole))
    A, C, B = (part.T for part in _reached(A.T, C.T, B.T, points, dual))
    return A, B, C


def _balanced(A: Array, B: Array, C: Array, weights: Array) -> Matrices:
    """In units of the states, powers of 2, in which as much flows into each as out of it."""
    flows = np.block([[A, (np.abs(B) @ weights)[:, None]], [np.abs(C).sum(axis=0), 0.0]])
    scale = _units(flows)
    scale = scale[:-1] / scale[-1]
    return A * scale / scale[:, None], B / scale[:, None], C * scale


def _units(flows: Array) -> Array:
    return linalg.lapack.dgebal(flows - np.diag(np.diag(flows)), scale=1)[3]


def _reached(A: Array, B: Array, C: Array, points: Array, whole: Response) -> Matrices:
    """Without the states that only follow others, if that leaves the response as it is in `whole`.

    They are eliminated rather than rotated away, since a rotation would mix fast states into slow ones.
    """
    states = np.hstack(list(response(A, B, C, points).states))
    # Beside a repeated pole the states are mostly rounding, so each point counts by how well it is known.
    weights = whole.clarity.max(axis=1).ravel()
    states = states * _ratio(weights, np.abs(states).max(axis=0, initial=0.0))
    triangle, order = linalg.qr(np.hstack([states.real, states.imag]).T, mode="r", pivoting=True)
    news = np.abs(np.diag(triangle))
    for rank in np.flatnonzero(news < 1e-6 * news[:1]):
        keep, drop = order[:rank], order[rank:]
        follow = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:]).T
        for shares in (np.where(np.abs(follow) > 1e-11, follow, 0.0), follow):
            fewer = A[np.ix_(keep, keep)] + A[np.ix_(keep, drop)] @ shares, B[keep], C[:, keep] + C[:, drop] @ shares
            if whole.admits(response(*fewer, points).values, 1e-11):
                return fewer
        if not news[rank]:
            break
    return A, B, C


def exponential(M: Array) -> Array:
    """exp(M). Squaring exp(M) − I, and not exp(M) itself, keeps slow modes exact beside fast ones."""
    scale = _units(M)
    M = M * scale / scale[:, None]
    halvings = max(math.frexp(np.abs(M).sum(axis=0).max())[1] + 2, 0)
    term = change = M = np.ldexp(M, -halvings)
    # An entry that is reached through k states starts with the k-th term.
    for k in range(2, 14 + min(len(M), 20)):
        term = term @ M / k
        change = change + term
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(halvings):
            change = 2 * change + change @ change
        return np.eye(len(M)) + change * scale[:, None] / scale


def fastest_pole(A: Array) -> float:
    """Its size. Rounding scatters a pole of multiplicity n by its n-th root, but leaves the mean in place."""
    scale = _units(A) if len(A) else np.ones(0)
    A = A * scale / scale[:, None]
    step = np.ldexp(A, -math.frexp(np.abs(A).sum(axis=0).max(initial=0.0))[1])
    power = bound = np.eye(len(A))
    for _ in A:
        power, bound = power @ step, bound @ np.abs(step)
        if abs(np.trace(power)) > _ROUNDING * np.trace(bound):
            poles = linalg.eigvals(A)
            fastest = poles[np.abs(poles).argmax()]
            return float(abs(poles[np.abs(poles - fastest) <= 2e-3 * abs(fastest)].mean()))
    return 0.0  # only integrators


def blur(A: Array, B: Array, C: Array, points: Array) -> float:
    """The share of its peak by which the last digits of the matrices can move the least certain output."""
    whole = response(*_balanced(A, B, C, np.ones(B.shape[1])), points)
    doubts, peaks = whole.sensitivity.max(axis=(0, 2)), np.abs(whole.values).max(axis=(0, 2))
    return float(np.finfo(float).eps * _ratio(doubts, peaks).max())


def continuous_polynomials(A: Array, B: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """det(sI − A), and a numerator for each input, by Faddeev and LeVerrier's recursion.

    Its terms cancel by a power of the ratio between the poles, so it runs in as many digits as that takes.
    """
    with decimal.localcontext(decimal.Context(prec=40 * (len(A) + 1))):
        A, B, c, d = (np.asarray(np.frompyfunc(decimal.Decimal, 1, 1)(part)) for part in (A, B, c, d))
        rounding, identity = decimal.Decimal(_ROUNDING), np.eye(len(A), dtype=int).astype(object)
        denominator, numerators, adjugate = [1], [d], identity
        for k in range(1, len(A) + 1):
            product = A @ adjugate
            a = -np.trace(product) / k
            b = c @ adjugate @ B + a * d
            denominator.append(a if abs(a) > rounding * np.abs(A * adjugate.T).sum() else 0)
            numerators.append(np.where(np.abs(b) > rounding * (np.abs(c) @ np.abs(adjugate) @ np.abs(B)), b, 0))
            adjugate = product + a * identity
    return np.array(denominator, float), np.array(numerators, float).T


def discrete_polynomials(A: Array, B: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """det(zI − A), and a numerator for each input, from the first samples of the impulse response."""
    denominator, markov = np.atleast_1d(np.poly(linalg.eigvals(A))).real, [d]
    for _ in A:
        markov.append(np.where(np.abs(c @ B) > _ROUNDING * (np.abs(c) @ np.abs(B)), c @ B, 0.0))
        c = c @ A
    return denominator, np.array([np.convolve(denominator, h)[: len(denominator)] for h in np.transpose(markov)])
