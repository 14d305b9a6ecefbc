"""Fields on the ring [-L/2, L/2): their type, their sites, and how to differentiate and interpolate them.

A field may wind: u(x + L) = u(x) + 2π · winding. The seam is the point at which the two ends of the interval meet.
"""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Data(Protocol):
    """A field at t = 0, as functions of x. This is what a scheme's `start` receives."""

    @property
    def winding(self) -> int: ...

    def u(self, x: Array) -> Array: ...

    def u_t(self, x: Array) -> Array: ...

    def u_x(self, x: Array) -> Array: ...


def sites(length: float, count: int) -> Array:
    """Return `count` equally spaced points of the ring, from −length/2 on."""
    return (np.arange(count) - count / 2) * (length / count)


def ramp(winding: int, count: int) -> Array:
    """Return the linear function whose removal makes a winding field periodic."""
    return np.arange(count) * (2 * np.pi * winding / count)


def wavenumbers(length: float, count: int) -> Array:
    """Return the wave number of each coefficient that `numpy.fft.rfft` gives for `count` sites."""
    return np.arange(count // 2 + 1) * (2 * np.pi / length)


def slope(u: Array, length: float, winding: int) -> Array:
    """Return u_x, by Fourier series. The inverse transform drops the Nyquist mode, whose derivative is imaginary."""
    count = u.shape[-1]
    spectrum = np.fft.rfft(u - ramp(winding, count) if winding else u) * (1j * wavenumbers(length, count))
    return np.fft.irfft(spectrum, count) + 2 * np.pi * winding / length


def resample(u: Array, winding: int, count: int) -> Array:
    """Return the trigonometric interpolant of `u` on `count` sites. The two grids need not be nested."""
    given = len(u)
    if given == count:
        return u
    spectrum = np.fft.fft(u - ramp(winding, given)) / given
    modes = (np.arange(given) + given // 2) % given - given // 2
    folded = np.zeros(count, complex)
    np.add.at(folded, modes % count, spectrum)
    return np.fft.ifft(folded).real * count + ramp(winding, count)


def lagrange_weights(nodes: NDArray[Any], points: Any) -> NDArray[Any]:
    """Return the weights that take values at the `nodes` to their polynomial at the `points`, along a new last axis."""
    points = np.asarray(points)[..., None]
    others = [np.delete(nodes, j) for j in range(len(nodes))]
    columns = [((points - rest) / (node - rest)).prod(-1) for node, rest in zip(nodes, others, strict=True)]
    return np.stack(columns, axis=-1)


def uneven_shares(count: int) -> Array:
    """Return `count` + 1 rising points from 0 to 1. They follow the golden ratio, so that no period hides in them."""
    return np.append(np.sort(np.arange(count) * 0.6180339887 % 1), 1)
