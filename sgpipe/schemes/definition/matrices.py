"""The 2×2 matrices that the Lax pairs are made of, as numpy arrays of expressions."""

from typing import Any

import numpy as np
from numpy import cos, sin

from sgpipe.continuum.ring import Array


def matrix(a: Any, b: Any, c: Any, d: Any) -> Array:
    """Return [[a, b], [c, d]]."""
    result = np.empty((2, 2), object)
    result[0, 0], result[0, 1], result[1, 0], result[1, 1] = a, b, c, d
    return result


def identity(size: Any = 1) -> Array:
    return matrix(size, 0, 0, size)


def diagonal(size: Any) -> Array:
    """Return diag(−size, size)."""
    return matrix(-size, 0, 0, size)


def skew(size: Any) -> Array:
    return matrix(0, size, -size, 0)


def reflection(size: Any, angle: Any) -> Array:
    return matrix(size * cos(angle), size * sin(angle), size * sin(angle), -size * cos(angle))


def rotation(angle: Any) -> Array:
    return matrix(cos(angle), -sin(angle), sin(angle), cos(angle))


def adjugate(m: Array) -> Array:
    return matrix(m[1, 1], -m[0, 1], -m[1, 0], m[0, 0])


def log_trace_density(rank_one: Array, vacuum_trace: Any) -> Any:
    """Return a local density of ln|tr T / tr T_vacuum|, for a λ at which det L = 0.

    With L_n = a_n b_nᵀ the trace is the product of the b_{n+1}·a_n. Around the ring their squares
    multiply to those of ‖L_{n+1} L_n‖/‖L_n‖, a form that needs no choice of a and b.
    """
    pair = matrix(*(entry[1] for entry in rank_one.flat)) @ rank_one
    return np.log((pair * pair).sum() / (rank_one * rank_one).sum() / vacuum_trace**2) / 2
