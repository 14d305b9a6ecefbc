"""Inverting a short block stencil on the ring in O(N), for any N.

With z the shift to the right neighbour, the stencil is a matrix P(z) of polynomials, and its inverse
is adj P / det P. The adjugate is another short stencil. Each root of the determinant gives a
first-order recurrence, run in the direction in which it decays.
"""

from dataclasses import dataclass

import numpy as np

from sgpipe.continuum.ring import Array

_CHAINS = 4  # recurrences that the compiled loop runs side by side


@dataclass(frozen=True)
class Factors:
    """The inverse of a stencil: a short stencil, and the roots of the recurrences to run before it."""

    adjugate: Array  # by row, column and offset
    first_offset: int
    forward: Array  # x_n = b_n + root · x_{n−1}
    backward: Array  # x_n = b_n + root · x_{n+1}


def _minor(matrix: Array, row: int, column: int) -> Array:
    others = np.arange(len(matrix))
    return _determinant(matrix[others != row][:, others != column]) * (-1) ** (row + column)


def _determinant(matrix: Array) -> Array:
    if len(matrix) <= 1:
        return matrix[0, 0] if len(matrix) else np.ones(1, complex)
    return np.sum([np.convolve(entry, _minor(matrix, 0, j)) for j, entry in enumerate(matrix[0])], axis=0)


def factor(stencil: Array) -> Factors:
    """Factor a stencil that is indexed by row, column and offset, with offset 0 in the middle."""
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
    return Factors(adjugate / scale, int(-(fields - 1) * reach - power), inside, 1 / outside)


def work_rows(chains: int) -> int:
    """Return the number of real rows that this many complex recurrences need, in whole groups."""
    return 2 * _CHAINS * -(-chains // _CHAINS)


def recurrence_table(chains: list[Factors], sites: int, first_row: int, stride: int) -> Array:
    """Return the table of passes that `run_recurrences` reads."""
    lines = []
    for first in range(0, len(chains), _CHAINS):
        group = chains[first : first + _CHAINS]
        for direction, all_roots in ((1, [f.forward for f in group]), (-1, [f.backward for f in group])):
            for index in range(max(map(len, all_roots))):
                roots = np.zeros(_CHAINS, complex)
                roots[: len(group)] = [own[index] if index < len(own) else 0 for own in all_roots]
                decay = max(-np.log(np.abs(roots).max()), 1e-300)
                depth = min(sites, np.ceil(37 / decay))  # e^−37 is below rounding
                closure = 1 / (1 - roots**sites)  # the sum over all further laps
                start = first_row + 2 * first * stride
                lines.append([start, direction, depth, *roots.view(float), *closure.view(float)])
    return np.array(lines, float)
