"""First-order complex recurrences around the ring, four at a time to hide their latency."""

from typing import Any

from sgpipe.compiler.loops.primitives import at, helper
from sgpipe.integrators.loops.plans import RECURRENCE

# Keeps a decaying tail out of the subnormal numbers, on which many processors are very slow.
_BIAS = 1e-100

Pair = tuple[float, float]


@helper
def _link(row: Any, stride: int, n: int, root: Pair, x: Pair) -> Pair:
    real = (row[n] + _BIAS - root[1] * x[1]) + root[0] * x[0]
    return real, (row[n + stride] + _BIAS + root[1] * x[0]) + root[0] * x[1]


@helper
def _link_and_store(row: Any, stride: int, n: int, root: Pair, x: Pair) -> Pair:
    x = _link(row, stride, n, root, x)
    row[n], row[n + stride] = x
    return x


@helper
def _times(factor: Any, x: Pair) -> Pair:
    return factor[0] * x[0] - factor[1] * x[1], factor[0] * x[1] + factor[1] * x[0]


@helper
def run_recurrences(memory: Any, stride: int, sites: int, table: Any, count: int) -> None:
    """Solve x_n = b_n + root · x_{n∓1} in place, in `count` passes over four complex rows each.

    A complex row is two real rows, `stride` apart. Each line of `table` describes one pass:

        0       the offset in `memory` of its first row
        1       its direction, +1 or −1
        2       its depth: the number of sites over which the roots decay below rounding
        3–10    the four roots, as real and imaginary parts
        11–18   for each root 1 / (1 − root^N), which sums the further laps of the ring
    """
    for index in range(count):
        entry = at(table, index * RECURRENCE)
        direction, depth = int(entry[1]), int(entry[2])
        first = at(memory, int(entry[0]) + (0 if direction > 0 else sites - 1))
        rows = first, at(first, 2 * stride), at(first, 4 * stride), at(first, 6 * stride)
        roots = (entry[3], entry[4]), (entry[5], entry[6]), (entry[7], entry[8]), (entry[9], entry[10])
        a = b = c = d = (0.0, 0.0)
        # The value that enters across the seam, from as many sites as can still be felt there.
        for i in range(sites - depth, sites):
            a = _link(rows[0], stride, i * direction, roots[0], a)
            b = _link(rows[1], stride, i * direction, roots[1], b)
            c = _link(rows[2], stride, i * direction, roots[2], c)
            d = _link(rows[3], stride, i * direction, roots[3], d)
        a, b = _times(at(entry, 11), a), _times(at(entry, 13), b)
        c, d = _times(at(entry, 15), c), _times(at(entry, 17), d)
        for i in range(sites):
            a = _link_and_store(rows[0], stride, i * direction, roots[0], a)
            b = _link_and_store(rows[1], stride, i * direction, roots[1], b)
            c = _link_and_store(rows[2], stride, i * direction, roots[2], c)
            d = _link_and_store(rows[3], stride, i * direction, roots[3], d)
