"""The Gauss–Legendre tableau, in the real basis that diagonalises it."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from sgpipe.continuum.ring import Array
from sgpipe.support.interpolation import lagrange_weights


@dataclass(frozen=True)
class Tableau:
    """Modes are the real and imaginary parts of the stage increments in the eigenbasis of A.

    Conjugate eigenvalues give conjugate modes, so only one of each pair is kept.
    """

    nodes: Array
    weights: Array
    eigenvalues: Array
    to_stages: Array  # stages × modes
    integral: Array  # modes × stages: the slopes at the stages, integrated by A
    to_end: Array  # modes: the change over the step
    predictor: Array  # modes × modes: this step's collocation polynomial, continued over the next


def _real_rows(matrix: Array) -> Array:
    return np.stack([matrix.real, matrix.imag], axis=1).reshape(2 * len(matrix), -1)


@cache
def gauss_tableau(stages: int) -> Tableau:
    points, weights = leggauss(stages)
    c, b = (points + 1) / 2, weights / 2
    a = c[:, None] * np.einsum("q,iqj->ij", b, lagrange_weights(c, np.outer(c, c)))
    eigenvalues, vectors = np.linalg.eig(a)
    kept = eigenvalues.imag >= 0
    to_stages = _real_rows((vectors * np.where(eigenvalues.imag > 0, 2, 1)).T[kept].conj()).T
    to_modes = _real_rows(np.linalg.inv(vectors)[kept])
    to_modes[~to_stages.any(axis=0)] = 0  # a real eigenvalue has no imaginary mode
    end, *later = lagrange_weights(np.append(0, c), np.append(1, 1 + c))[:, 1:]
    predictor = to_modes @ (np.array(later) - end) @ to_stages
    return Tableau(c, b, eigenvalues[kept] + 0j, to_stages, to_modes @ a, end @ to_stages, predictor)
