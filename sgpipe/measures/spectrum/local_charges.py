"""An integrable lattice's local conservation laws, from the Lax matrices that its scheme declares.

At a zero λ₀ of det L, put λ = λ₀ exp ε. Each coefficient of ln|tr T / tr T_vacuum| in ε, where T is the product of L
round the ring, is then a conserved sum of a local density. A series in ε is an array with the powers along axis 0.
"""

from functools import lru_cache
from math import factorial
from typing import NamedTuple

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.schemes.definition.lattice import Lattice
from sgpipe.support.errors import InputError
from sgpipe.support.graph import Graph

HIGHEST_POWER = 4  # of ε
_POWERS = np.arange(-7, 9)  # of λ, that L may hold
_CIRCLE = np.exp(2j * np.pi * np.arange(len(_POWERS)) / len(_POWERS))
_CHECK = 0.8 + 0.45j  # off that circle, to see that L holds nothing else
_NEGLIGIBLE = 1e-14  # beside the largest coefficient, this is rounding
_SAME = 1e-6  # a double zero is found only this well


class SingularPoint(NamedTuple):
    """A Lax matrix L, with a value of λ at which it has rank one."""

    matrix: Graph
    lam: complex


@lru_cache(maxsize=64)
def singular_points(lattice: Lattice) -> list[SingularPoint]:
    """Return the zeros of det L at the vacuum, for each Lax pair of the scheme, in rising order of |λ|.

    Of zeros that differ only by their sign or by conjugation, it keeps one, since they give the same charges.
    """
    found = []
    for space, _ in lattice.traced.lax_pairs:
        matrix = Graph(entry for row in space for entry in row)
        if any(row.rate or row.fourier_order or row.fourier_shift for row in matrix.sources):
            raise _other_form("read only the fields at nearby sites, and no derivative")
        vacuum, kept = lattice.vacuum[:, None], list[complex]()
        (a, b), (c, d) = _coefficients(lattice, matrix, vacuum, 0, 1)[:, 0].transpose(1, 2, 0)
        determinant = np.convolve(a, d) - np.convolve(b, c)
        determinant[np.abs(determinant) < _NEGLIGIBLE * np.abs(determinant).max()] = 0
        for lam in np.roots(np.trim_zeros(determinant)[::-1]):
            is_new = all(min(abs(lam**2 / twin**2 - 1) for twin in (z, z.conjugate())) > _SAME for z in kept)
            # Where the trace vanishes too, as at the zero of a scalar factor, there is no logarithm to expand.
            here, nearby = (_values(lattice, matrix, vacuum, 0, at)[0] for at in (lam, lam * _CHECK))
            if is_new and abs(np.trace(here)) > _SAME * np.abs(nearby).max():
                kept.append(complex(lam))
        found += [SingularPoint(matrix, lam) for lam in kept]
    if not found:
        raise _other_form("have rank one at some λ other than 0")
    return sorted(found, key=lambda point: abs(point.lam))


def local_charges(lattice: Lattice, point: SingularPoint, state: Array, winding: int) -> Array:
    """Return the charges of a state, which is given by field and site, for the powers of ε from 0 up."""
    own, of_vacuum = _densities(lattice, point, state, winding), _densities(lattice, point, lattice.vacuum[:, None], 0)
    return (own - of_vacuum).sum(axis=1)


def _densities(lattice: Lattice, point: SingularPoint, state: Array, winding: int) -> Array:
    """Return the series of ln|f| at each site, where L takes a vector v to f times the next site's v.

    The product of the f is tr T, up to a high power of ε. To expand tr T first, and take its logarithm last, would
    lose all digits on a long ring.
    """
    exponentials = np.array([_POWERS**j / factorial(j) for j in range(HIGHEST_POWER + 1)])
    lax = np.tensordot(exponentials, _coefficients(lattice, point.matrix, state, winding, point.lam), 1)
    if np.abs(np.linalg.det(lax[0])).max() > 1e-9 * np.abs(lax[0]).max() ** 2:
        raise _other_form("have a determinant whose zeros do not depend on the fields")
    if (twist := lattice.scheme.lax_twist) is not None:
        lax[:, -1] = np.linalg.matrix_power(np.array(twist), winding) @ lax[:, -1]
    v = np.zeros(lax.shape[:-1], complex)
    v[0] = 1, 0.3 + 0.7j
    # At ε = 0, L has rank one and wipes out the arbitrary start. Each further pass does so for one more power.
    for _ in range(HIGHEST_POWER + 2):
        y = np.array([np.einsum("jnab,jnb->na", lax[: j + 1], v[j::-1]) for j in range(len(v))])
        f = (y[0].conj() * y).sum(axis=-1) / np.linalg.norm(y[0], axis=-1)
        v = np.roll(_quotient(y, f[..., None]), 1, axis=1)
    # The derivative of ln f is f′/f.
    powers = np.arange(1, len(f))[:, None]
    return np.concatenate([np.log(f[:1]), _quotient(powers * f[1:], f) / powers]).real


def _quotient(numerator: Array, denominator: Array) -> Array:
    """Divide one series by another."""
    result = np.zeros_like(numerator)
    for j in range(len(numerator)):
        result[j] = (numerator[j] - (denominator[j:0:-1] * result[:j]).sum(axis=0)) / denominator[0]
    return result


def _coefficients(lattice: Lattice, matrix: Graph, state: Array, winding: int, unit: complex) -> Array:
    """Return the coefficients of L in the powers of λ/unit, by power, site, row and column."""
    on_circle = np.array([_values(lattice, matrix, state, winding, unit * point) for point in _CIRCLE])
    coefficients = np.fft.fft(on_circle, axis=0)[_POWERS] / len(_CIRCLE)
    sizes = np.abs(coefficients).max(axis=(1, 2, 3))
    coefficients[sizes < _NEGLIGIBLE * sizes.max()] = 0
    misfit = np.tensordot(_CHECK**_POWERS, coefficients, 1) - _values(lattice, matrix, state, winding, unit * _CHECK)
    if not np.abs(misfit).max() < 1e-10 * sizes.max():
        raise _other_form("be a polynomial in λ and 1/λ, of degree 7 at most")
    return coefficients


def _values(lattice: Lattice, matrix: Graph, state: Array, winding: int, lam: complex) -> Array:
    """Return L at each site of a ring, by site, row and column."""
    sites = state.shape[1]
    laps, index = np.divmod(np.arange(-matrix.reach, sites + matrix.reach), sites)
    padded = state[:, index]
    padded[: lattice.scheme.winding_fields] += 2 * np.pi * winding * laps
    rows = {row: padded[row.field] for row in matrix.sources}
    entries = matrix.evaluate(rows, {**lattice.symbols, "lam": complex(lam)})
    return np.stack([np.broadcast_to(entry, sites) for entry in entries], axis=-1).reshape(sites, 2, 2)


def _other_form(demand: str) -> InputError:
    return InputError(f"to give local charges, the scheme's Lax matrix L must {demand}", code="other-lax-form")
