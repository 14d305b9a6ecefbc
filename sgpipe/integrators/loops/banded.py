"""Solving a short stencil on the ring whose coefficients vary from site to site, in O(N).

In the order 0, N − 1, 1, N − 2, … neighbours on the ring stay close, so the matrix is an ordinary band,
which Gaussian elimination can take with pivoting.
"""

from typing import Any

from sgpipe.compiler.layout import NEGLIGIBLE
from sgpipe.compiler.loops.primitives import at, helper
from sgpipe.integrators.loops.plans import ENTRIES, FIELDS, SITES, STRIDE, WIDTH


@helper
def _folded(n: int, sites: int) -> int:
    """Return the place of site n in the order 0, N − 1, 1, N − 2, …"""
    n += sites if n < 0 else -sites if n >= sites else 0
    return 2 * n if 2 * n < sites else 2 * (sites - n) - 1


@helper
def _flushed(value: float) -> float:
    """Drop a tiny value: what couples the two halves decays along the band, and must not turn subnormal."""
    return 0.0 if abs(value) < NEGLIGIBLE else value


def banded(plan: Any, rows: Any, scratch: Any, factors: bool) -> int:
    """Solve the linear equations of one Newton iteration in place.

    plan     The plan of the fully discrete loop.
    rows     The right sides, which become the solution, and then the entries of the Jacobian.
    scratch  The unknowns in folded order, the pivots and the band. It keeps the factors from call to call.
    factors  Whether the matrix must be factored anew.
    """
    sites, fields, stride, width = plan[SITES], plan[FIELDS], plan[STRIDE], plan[WIDTH]
    size, pitch = sites * fields, 3 * width
    # Row i holds the columns i − width to i + 2 width; entry (i, j) is band[i · pitch + j].
    x, pivots, band = scratch, at(scratch, size), at(scratch, 2 * size + width)
    if factors:
        for i in range(-width, size * (pitch + 1) - width):
            band[i] = 0.0
        for entry in range(plan[ENTRIES]):
            where, values = at(plan, ENTRIES + 1 + 3 * entry), at(rows, (fields + entry) * stride)
            for n in range(sites):
                i, j = _folded(n, sites) * fields + where[0], _folded(n + where[2], sites) * fields + where[1]
                band[i * pitch + j] += values[n]
        for k in range(size):
            below, beyond, best = min(size, k + width + 1), min(size, k + 2 * width + 1), k
            for i in range(k + 1, below):
                best = i if abs(band[i * pitch + k]) > abs(band[best * pitch + k]) else best
            pivots[k], top = best, at(band, k * pitch)
            if best != k:
                for j in range(k, beyond):
                    top[j], band[best * pitch + j] = band[best * pitch + j], top[j]
            top[k] = 1 / top[k]
            for i in range(k + 1, below):
                row = at(band, i * pitch)
                row[k] = factor = _flushed(row[k] * top[k])
                if factor != 0:
                    for j in range(k + 1, beyond):
                        row[j] -= factor * top[j]
    for field in range(fields):
        for n in range(sites):
            x[_folded(n, sites) * fields + field] = rows[field * stride + n]
    for k in range(size):
        best = int(pivots[k])
        value = _flushed(x[best])
        x[best] = x[k]
        x[k] = value
        for i in range(k + 1, min(size, k + width + 1)):
            x[i] -= band[i * pitch + k] * value
    for k in range(size - 1, -1, -1):
        top, value = at(band, k * pitch), x[k]
        for j in range(min(size - 1, k + 2 * width), k, -1):
            value -= top[j] * x[j]
        x[k] = _flushed(value * top[k])
    for field in range(fields):
        for n in range(sites):
            rows[field * stride + n] = x[_folded(n, sites) * fields + field]
    return 0
