"""The product of the Lax matrices around the ring."""

from typing import Any


def monodromy(entries: Any, stride: int, sites: int, product: Any) -> int:
    """Multiply L_{N−1} ⋯ L_0. The product is scaled to stay in range, and the return value is that power of 2.

    `entries` points to eight rows of `sites` values, `stride` apart: the real and the imaginary part of each entry of
    L, row by row. `product` points to eight doubles, which receive the scaled product in the same order.
    """
    a, b, c, d = 1 + 0j, 0j, 0j, 1 + 0j
    exponent = 0
    for n in range(sites):
        p, q = (complex(entries[n], entries[stride + n]), complex(entries[2 * stride + n], entries[3 * stride + n]))
        r = complex(entries[4 * stride + n], entries[5 * stride + n])
        s = complex(entries[6 * stride + n], entries[7 * stride + n])
        a, b, c, d = p * a + q * c, p * b + q * d, r * a + s * c, r * b + s * d
        size = abs(a.real) + abs(a.imag) + abs(b.real) + abs(b.imag)
        size += abs(c.real) + abs(c.imag) + abs(d.real) + abs(d.imag)
        if not 2.0**-100 < size < 2.0**100:
            scale = 2.0**-100 if size > 1 else 2.0**100
            exponent += 100 if size > 1 else -100
            a, b, c, d = a * scale, b * scale, c * scale, d * scale
    product[0], product[1], product[2], product[3] = a.real, a.imag, b.real, b.imag
    product[4], product[5], product[6], product[7] = c.real, c.imag, d.real, d.imag
    return exponent
