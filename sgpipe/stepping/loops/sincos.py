"""Sine and cosine without branches or calls, on several vector registers at once.

A polynomial is one long chain of dependent operations. A vectoriser would run one register at a
time and wait on each link, so the vectors are written out here, wide enough to fill the pipeline.
"""

from typing import Any

import mpmath
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sgpipe.stepping.layout import SINCOS_WIDTH

# π in three parts. The first two have 24 bits, so their products with the number of half turns
# are exact for |x| up to 1.6e9.
_PI_PARTS = (3.1415927410125732, -8.742277657347586e-08, -3.4302489988857658e-15)
# Adding this rounds to a whole number, and leaves its parity in the lowest bit.
_ROUNDER = 1.5 * 2.0**52
_VECTOR = ir.VectorType(ir.DoubleType(), SINCOS_WIDTH)
_BITS = ir.VectorType(ir.IntType(64), SINCOS_WIDTH)


def _fit(function: Any) -> list[float]:
    """A Chebyshev fit in r² on |r| ≤ π/2, highest power first. Its error is below 2e-17."""
    with mpmath.workdps(50):
        return [float(c) for c in mpmath.chebyfit(lambda s: function(mpmath.sqrt(s)), [0, 2.4675], 8)]


_SINE = _fit(lambda r: (mpmath.sin(r) - r) / r**3)
_COSINE = _fit(lambda r: (mpmath.cos(r) - 1) / r**2)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def vector(value: Any) -> Any:
        return ir.Constant(_VECTOR, [value] * SINCOS_WIDTH) if isinstance(value, float) else value

    def multiply_add(a: Any, b: Any, c: Any) -> Any:
        return builder.fadd(builder.fmul(a, vector(b), flags=["contract"]), vector(c), flags=["contract"])

    def polynomial(coefficients: list[float]) -> Any:
        total = vector(coefficients[0])
        for coefficient in coefficients[1:]:
            total = multiply_add(total, square, coefficient)
        return total

    def store(value: Any, pointer: Any) -> None:
        signed = builder.xor(builder.bitcast(value, _BITS), sign)
        builder.store(signed, builder.bitcast(pointer, _BITS.as_pointer()), align=8)

    angles, sines, cosines = arguments
    r = builder.load(builder.bitcast(angles, _VECTOR.as_pointer()), align=8)
    shifted = multiply_add(r, float(1 / mpmath.pi), _ROUNDER)
    half_turns = builder.fsub(shifted, vector(_ROUNDER))
    sign = builder.shl(builder.bitcast(shifted, _BITS), ir.Constant(_BITS, [63] * SINCOS_WIDTH))
    for part in _PI_PARTS:
        r = multiply_add(half_turns, -part, r)
    square = builder.fmul(r, r)
    if signature.args[1] != types.none:
        store(multiply_add(builder.fmul(r, square), polynomial(_SINE), r), sines)
    if signature.args[2] != types.none:
        store(multiply_add(square, polynomial(_COSINE), 1.0), cosines)
    return context.get_dummy_value()


@intrinsic
def sincos(typing: Any, angles: Any, sines: Any, cosines: Any) -> Any:
    """Of SINCOS_WIDTH angles. Either result may be None, or may overwrite the angles."""
    return types.void(angles, sines, cosines), _generate
