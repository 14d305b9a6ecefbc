"""Sine and cosine without calls, on several vector registers at once, in LLVM's language.

A polynomial is one long chain of dependent operations. A vectoriser would run one register at a
time and wait on each link, so the vectors are written out here, wide enough to fill the pipeline.
"""

import math
import struct
from functools import cache, reduce

from sgpipe.compiler.layout import SINCOS_WIDTH

VECTOR, _BITS = f"<{SINCOS_WIDTH} x double>", f"<{SINCOS_WIDTH} x i64>"
# π in three parts. The first two have 24 bits, so their products with the number of half turns
# are exact for |x| up to this.
LARGEST_ANGLE = 1.6e9
_PI_PARTS = (3.1415927410125732, -8.742277657347586e-08, -3.4302489988857658e-15)
# Adding this rounds to a whole number, and leaves its parity in the lowest bit.
_ROUNDER = 1.5 * 2.0**52
# Differences of neighbours are mostly below this. Such angles need no reduction, and half the terms.
_SMALL = 0.15

# Chebyshev fits in r² of (sin r − r)/r³ and (cos r − 1)/r², highest power first, on |r| ≤ 1.5709 and on |r| ≤ _SMALL.
# Either pair gives sine and cosine to better than 2e-17.
# fmt: off
_HALF_TURN_FITS = [
    [2.7314343517184076e-15, -7.643969461442937e-13, 1.605897728629806e-10, -2.505210761659258e-08,
     2.755731921916006e-06, -0.00019841269841254963, 0.008333333333333316, -0.16666666666666666],
    [4.6276562541964267e-14, -1.1464688303192278e-11, 2.087663081785244e-09, -2.7557317766555906e-07,
     2.4801587292440206e-05, -0.0013888888888860687, 0.04166666666666634, -0.5],
]
_SMALL_FITS = [
    [2.7546048010649384e-06, -0.00019841268256352626, 0.008333333333262014, -0.16666666666666663],
    [2.478918941394792e-05, -0.0013888887145562243, 0.041666666665882195, -0.49999999999999944],
]
# fmt: on


def _vector(value: float | str) -> str:
    return value if isinstance(value, str) else f"splat (double 0x{struct.pack('>d', value).hex()})"


@cache
def definition(results: tuple[str, ...]) -> str:
    """Write the function @sin, @cos or @sin.cos.

    Its arguments point to SINCOS_WIDTH angles and to as many values of each result, which may overwrite the angles.
    """
    lines: list[str] = []

    def value(instruction: str) -> str:
        lines.append(f"%v{len(lines)} = {instruction}")
        return f"%v{len(lines) - 1}"

    def multiply_add(a: float | str, b: float | str, c: float | str) -> str:
        product = value(f"fmul contract {VECTOR} {_vector(a)}, {_vector(b)}")
        return value(f"fadd contract {VECTOR} {product}, {_vector(c)}")

    def finish(r: str, fits: list[list[float]], sign: str) -> None:
        square = value(f"fmul {VECTOR} {r}, {r}")
        for result in results:
            first, *rest = fits[result == "cos"]
            total = reduce(lambda total, c: multiply_add(total, square, c), rest, _vector(first))
            factor, start = (square, _vector(1.0)) if result == "cos" else (value(f"fmul {VECTOR} {r}, {square}"), r)
            bits = value(f"bitcast {VECTOR} {multiply_add(factor, total, start)} to {_BITS}")
            signed = value(f"xor {_BITS} {bits}, {sign}")
            lines.append(f"store {_BITS} {signed}, ptr %{result}, align 8")
        lines.append("ret void")

    angle = value(f"load {VECTOR}, ptr %angles, align 8")
    square = value(f"fmul {VECTOR} {angle}, {angle}")
    lanes = value(f"fcmp olt {VECTOR} {square}, {_vector(_SMALL**2)}")  # false for NaN
    mask = value(f"bitcast <{SINCOS_WIDTH} x i1> {lanes} to i{SINCOS_WIDTH}")
    all_small = value(f"icmp eq i{SINCOS_WIDTH} {mask}, -1")
    lines += [f"br i1 {all_small}, label %small, label %large", "small:"]
    finish(angle, _SMALL_FITS, "zeroinitializer")
    lines.append("large:")
    shifted = multiply_add(angle, 1 / math.pi, _ROUNDER)
    half_turns = value(f"fsub {VECTOR} {shifted}, {_vector(_ROUNDER)}")
    parity = value(f"bitcast {VECTOR} {shifted} to {_BITS}")
    sign = value(f"shl {_BITS} {parity}, splat (i64 63)")
    finish(reduce(lambda r, part: multiply_add(half_turns, -part, r), _PI_PARTS, angle), _HALF_TURN_FITS, sign)
    pointers = ", ".join(f"ptr %{name}" for name in ("angles", *results))
    return "\n".join([f"define internal void @{'.'.join(results)}({pointers}) alwaysinline {{", *lines, "}"])
