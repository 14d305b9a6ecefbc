"""Inverting a short block stencil on the ring in O(N), for any N.

With z the shift to the right neighbour, the stencil is a matrix P(z) of polynomials, and its inverse
is adj P / det P. The adjugate is another short stencil. Each root of the determinant gives a
first-order recurrence, run in the direction in which it decays.

The recurrences cost the most. Where the second of two equations holds the second field at one site only, as with
v′ = F(u), that field is eliminated first, and they run on one row in place of two.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sgpipe.compiler.layout import LANES
from sgpipe.continuum.ring import Array
from sgpipe.integrators.loops.plans import SHIFTS


@dataclass(frozen=True)
class Factors:
    """The inverse of a stencil: a short stencil, and the roots of the recurrences to run before it."""

    adjugate: Array  # by row, column and offset
    first_offset: int
    forward: Array  # x_n = b_n + root · x_{n−1}
    backward: Array  # x_n = b_n + root · x_{n+1}
    # By offset, the multiples of the second row to add to the first, which is then the only one with recurrences.
    elimination: Array | None = None


def _minor(matrix: Array, row: int, column: int) -> Array:
    others = np.arange(len(matrix))
    return _determinant(matrix[others != row][:, others != column]) * (-1) ** (row + column)


def _determinant(matrix: Array) -> Array:
    if len(matrix) <= 1:
        return matrix[0, 0] if len(matrix) else np.ones(1, complex)
    return np.sum([np.convolve(entry, _minor(matrix, 0, j)) for j, entry in enumerate(matrix[0])], axis=0)


def factor(stencil: Array) -> Factors:
    """Factor a stencil that is indexed by row, column and offset, with offset 0 in the middle."""
    return _factored(stencil.astype(complex).tobytes(), stencil.shape)


@lru_cache(maxsize=64)  # the runs of a sweep mostly share their lattice and their step
def _factored(values: bytes, shape: tuple[int, ...]) -> Factors:
    stencil = np.frombuffer(values, complex).reshape(shape)
    fields, reach = len(stencil), stencil.shape[2] // 2
    adjugate = np.array([[_minor(stencil, j, i) for j in range(fields)] for i in range(fields)])
    determinant = np.sum([np.convolve(stencil[0, j], adjugate[j, 0]) for j in range(fields)], axis=0)
    present = np.flatnonzero(np.abs(determinant) > 1e-15 * np.abs(determinant).max())
    if not len(present):
        raise np.linalg.LinAlgError("singular stencil")
    roots = np.roots(determinant[present[0] : present[-1] + 1][::-1])
    inside, outside = roots[np.abs(roots) < 1], roots[np.abs(roots) >= 1]
    # det = scale · z^power · Π(1 − inside/z) · Π(1 − z/outside)
    scale = determinant[present[-1]] * np.prod(-outside)
    power = present[0] - fields * reach + len(inside)
    adjugate, elimination, pivot = adjugate / scale, None, stencil[-1, -1, reach]
    # A small pivot would magnify rounding.
    if fields == 2 and power == 0 and np.count_nonzero(stencil[1, 1]) == 1 and abs(pivot) > 0.5:
        elimination = -stencil[0, 1] / pivot
        adjugate[:, 1] = 0
        adjugate[1, 1, reach] = 1 / pivot
    return Factors(adjugate, int(-(fields - 1) * reach - power), inside, 1 / outside, elimination)


def recurrence_table(factors: list[Factors], rows: Array, sites: int) -> Array:
    """Return the table that `run_recurrences` reads. Each of the factors acts on the complex rows at its offsets."""
    passes = [
        (row, direction, root)
        for found, own_rows in zip(factors, rows, strict=True)
        for direction, roots in ((1, found.forward), (-1, found.backward))
        for root in roots
        for row in (own_rows if found.elimination is None else own_rows[:1])
    ]
    row, direction, root = np.array(passes, complex).reshape(-1, 3).T[..., None]
    decay = np.maximum(-np.log(np.abs(root)), 1e-300)
    depth = np.minimum(sites, np.ceil(37 / decay))  # e^−37 is below rounding
    distances = np.arange(1, LANES + 1)
    seam = root ** np.where(direction.real > 0, distances, distances[::-1]) / (1 - root**sites)
    return np.hstack([row.real, direction.real, depth, (root ** np.array(SHIFTS)).view(float), seam.real, seam.imag])
