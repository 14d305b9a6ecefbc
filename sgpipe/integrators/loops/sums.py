"""Sums along a row."""

from typing import Any

from sgpipe.compiler.loops.primitives import helper


@helper
def total(row: Any, count: int) -> float:
    """Sum a row in four parts, since one chain of additions would wait on each link."""
    a = b = c = d = 0.0
    for i in range(0, count - 3, 4):
        a, b, c, d = a + row[i], b + row[i + 1], c + row[i + 2], d + row[i + 3]
    for i in range(count - count % 4, count):
        a += row[i]
    return (a + b) + (c + d)
