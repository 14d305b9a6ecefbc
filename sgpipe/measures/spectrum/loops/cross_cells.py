"""The continuum's linear problem, by a Magnus step of fourth order in each cell."""

from math import factorial
from typing import Any

from sgpipe.compiler.loops.primitives import at, helper, stack_row
from sgpipe.measures.spectrum.loops.lanes import LANES, get, load, put, store

# The Taylor series in r² of cosh r and of sinh(r)/r, which reach rounding for |r| up to 1.5.
_COSH = tuple(1 / factorial(2 * n) for n in range(9, -1, -1))
_SINH = tuple(1 / factorial(2 * n + 1) for n in range(9, -1, -1))


@helper
def _series(terms: Any, square: complex) -> complex:
    """Evaluate a polynomial in `square` by Horner's rule. The highest term comes first."""
    real, imaginary = 0.0, 0.0
    for n in range(len(terms)):
        real, imaginary = (
            real * square.real + terms[n] - imaginary * square.imag,
            real * square.imag + imaginary * square.real,
        )
    return complex(real, imaginary)


@helper
def _mix(a: float, x: complex, b: float, y: complex) -> complex:
    """Return a·x + b·y, without making complex numbers of a and b."""
    return complex(a * x.real + b * y.real, a * x.imag + b * y.imag)


def cross_cells(cells: Any, count: int, points: Any, size: int, phi: Any, keeps_path: int) -> int:
    """Carry φ across `count` cells, for `size` values of p.

    A cell multiplies φ by scale · exp M, with M = [[A, B + G], [B − G, −A]]. Since M² is r² = A² + B² − G² times the
    identity, exp M = cosh r + M sinh(r)/r.

    cells   six doubles c0 … c5 for each cell: A = c0 k + c1 Ω, B = c2 Ω + c3 k and G = c4 + c5 kΩ
    points  five complex numbers for each p: the two components of φ at the start, k, Ω and the scale
    phi     receives the last φ for each p; or if `keeps_path`, φ after every cell, by cell and then by p
    """
    row = stack_row()
    for first in range(0, size, LANES):
        width = min(LANES, size - first)
        load(row, points, first, width)
        for n in range(count):
            cell = at(cells, 6 * n)
            c0, c1, c2, c3, c4, c5 = cell[0], cell[1], cell[2], cell[3], cell[4], cell[5]
            for lane in range(width):
                up, down, k, omega = get(row, 0, lane), get(row, 1, lane), get(row, 2, lane), get(row, 3, lane)
                a, b, g = _mix(c0, k, c1, omega), _mix(c2, omega, c3, k), _mix(c4, 1 + 0j, c5, k * omega)
                square, scale = a * a + (b + g) * (b - g), get(row, 4, lane)
                even, odd = scale * _series(_COSH, square), scale * _series(_SINH, square)
                put(row, 0, lane, even * up + odd * (a * up + (b + g) * down))
                put(row, 1, lane, even * down + odd * ((b - g) * up - a * down))
            if keeps_path:
                store(row, phi, n * size + first, width)
        if not keeps_path:
            store(row, phi, first, width)
    return 0
