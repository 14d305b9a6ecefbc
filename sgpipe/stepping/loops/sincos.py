"""Sine and cosine without branches or calls, so that the loops around them vectorise."""

from math import factorial

import numpy as np

from sgpipe.stepping.loops.primitives import from_bits, inlined, to_bits

# π in three parts. The first two have 24 bits, so their products with the number of half turns
# are exact for |x| up to 1.6e9.
_PI_HIGH = 3.1415927410125732
_PI_MIDDLE = -8.742277657347586e-08
_PI_LOW = -3.4302489988857658e-15
# Adding this rounds to a whole number, and leaves its parity in the lowest bit.
_ROUNDER = 1.5 * 2.0**52
# On |r| ≤ π/2 the first Taylor terms that are left out are below 2e-17.
_SINE = np.array([(-1) ** n / factorial(2 * n + 1) for n in range(10, 0, -1)])
_COSINE = np.array([(-1) ** n / factorial(2 * n) for n in range(10, 0, -1)])


@inlined
def sincos(x: float) -> tuple[float, float]:
    shifted = x * (1 / np.pi) + _ROUNDER
    turns = shifted - _ROUNDER
    r = ((x - turns * _PI_HIGH) - turns * _PI_MIDDLE) - turns * _PI_LOW
    square = r * r
    sine, cosine = _SINE[0], _COSINE[0]
    for n in range(1, 10):
        sine = sine * square + _SINE[n]
        cosine = cosine * square + _COSINE[n]
    sign = to_bits(shifted) << 63
    return from_bits(to_bits(r + r * square * sine) ^ sign), from_bits(to_bits(1 + square * cosine) ^ sign)
