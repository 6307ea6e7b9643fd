"""Linear algebra on a few numbers at a time, for kernels, which may not allocate."""

import math

from adaptsim.checks import Array
from adaptsim.jit import jitable


@jitable
def assign(target: Array, source: Array) -> None:
    """Copy `source` to the start of `target`."""
    for i in range(len(source)):
        target[i] = source[i]


@jitable
def inner(a: Array, b: Array | tuple[float, ...]) -> float:
    """aᵀb, over the length of `a`."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@jitable
def push(past: Array, value: float) -> None:
    """Put `value` first in a history that has the newest first."""
    for i in range(len(past)):
        past[i], value = value, past[i]


@jitable
def advance(transition: Array, vector: Array, spare: Array) -> None:
    """x⁺ = [A B]·(x, u), for a `vector` that holds x and then u."""
    for i in range(len(transition)):
        spare[i] = inner(transition[i], vector)
    for i in range(len(transition)):
        vector[i] = spare[i]


@jitable
def solve(system: Array) -> None:
    """Gaussian elimination of [A | b], with pivoting. The solution replaces b, and is not finite if A is singular."""
    n = len(system)
    for a in range(n):
        pivot = a
        for b in range(a + 1, n):
            if abs(system[b, a]) > abs(system[pivot, a]):
                pivot = b
        for c in range(a, n + 1):
            system[a, c], system[pivot, c] = system[pivot, c], system[a, c]
        for b in range(a + 1, n):
            if system[b, a] != 0:
                factor = system[b, a] / system[a, a]
                for c in range(a + 1, n + 1):
                    system[b, c] -= factor * system[a, c]
    for a in range(n - 1, -1, -1):
        for b in range(a + 1, n):
            system[a, n] -= system[a, b] * system[b, n]
        system[a, n] /= system[a, a]


@jitable
def eigenvalue_range(matrix: Array) -> tuple[float, float]:
    """The least and largest eigenvalue of a symmetric matrix, which Jacobi's rotations make diagonal."""
    n, is_diagonal = len(matrix), False
    while not is_diagonal:
        is_diagonal = True
        for p in range(n):
            for q in range(p):
                if abs(matrix[p, q]) > 1e-16 * (abs(matrix[p, p]) + abs(matrix[q, q])):
                    _rotate(matrix, p, q)
                    is_diagonal = False
    least = largest = matrix[0, 0]
    for p in range(1, n):
        least, largest = min(least, matrix[p, p]), max(largest, matrix[p, p])
    return least, largest


@jitable
def _rotate(matrix: Array, p: int, q: int) -> None:
    ratio = (matrix[q, q] - matrix[p, p]) / (2 * matrix[p, q])
    tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1 + ratio * ratio))
    cosine = 1 / math.sqrt(1 + tangent * tangent)
    matrix[p, p] -= tangent * matrix[p, q]
    matrix[q, q] += tangent * matrix[p, q]
    matrix[p, q] = matrix[q, p] = 0.0
    for r in range(len(matrix)):
        if r != p and r != q:
            a, b = matrix[r, p], matrix[r, q]
            matrix[r, p] = matrix[p, r] = cosine * (a - tangent * b)
            matrix[r, q] = matrix[q, r] = cosine * (b + tangent * a)
