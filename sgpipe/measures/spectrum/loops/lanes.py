"""The working memory of both loops, which handle many values of p side by side so that the compiler vectorises them.

A lane is one value of p. `row` points to doubles on the stack, which hold five complex numbers for each lane. Each of
these five vectors is stored as LANES real parts and then LANES imaginary parts:

    vectors 0 and 1    the two components of φ
    vectors 2 to 4     three numbers that depend on p alone, and whose meaning each loop gives

`points` and `phi` point to numpy's complex arrays, in which real and imaginary parts alternate. `points` has the same
five numbers for each value of p, with φ at its start. `phi` receives the two components of φ for each.
"""

from typing import Any

from sgpipe.compiler.loops.primitives import helper

LANES = 24  # ten times this many doubles must fit in a stack row


@helper
def get(row: Any, vector: int, lane: int) -> complex:
    return complex(row[2 * vector * LANES + lane], row[(2 * vector + 1) * LANES + lane])


@helper
def put(row: Any, vector: int, lane: int, value: complex) -> None:
    row[2 * vector * LANES + lane], row[(2 * vector + 1) * LANES + lane] = value.real, value.imag


@helper
def load(row: Any, points: Any, first: int, width: int) -> None:
    """Copy `width` points, from the one of index `first` on, into the lanes."""
    for lane in range(width):
        for vector in range(5):
            place = 2 * (5 * (first + lane) + vector)
            put(row, vector, lane, complex(points[place], points[place + 1]))


@helper
def store(row: Any, phi: Any, first: int, width: int) -> None:
    """Copy φ from the first `width` lanes to `phi`, from the pair of index `first` on."""
    for lane in range(width):
        for vector in range(2):
            place, value = 2 * (2 * (first + lane) + vector), get(row, vector, lane)
            phi[place], phi[place + 1] = value.real, value.imag
