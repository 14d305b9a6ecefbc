"""Counting the zeros of a by the argument principle, and finding them all at once."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.measures.spectrum.scattering import ScatteringProblem
from sgpipe.support.errors import InputError

_TOP = np.pi / 2 - 1e-8  # just under the line of radiation, on which data at a threshold have a zero
_LARGEST_CHANGE = 0.4  # that ln a may have between two samples
_MOST_ZEROS = 400


class Contour(NamedTuple):
    """Samples of a along the upper half of a rectangle in z, anticlockwise from the real axis.

    The lower half is its mirror image, since a is real on the real axis.
    """

    z: Array
    a: Array

    @classmethod
    def around(cls, problem: ScatteringProblem) -> "Contour":
        """Sample a round all possible zeros, halving each step until ln a changes little across it."""
        side, top = 1j * np.linspace(0, _TOP, 8, endpoint=False), problem.radiation_samples
        z = np.concatenate([top[0] + side, top + 1j * _TOP, top[-1] + side[::-1]])
        a, most = problem.a(z), 20 * len(z) + 100 * _MOST_ZEROS
        for _ in range(50):
            if not (np.isfinite(a).all() and a.all() and len(z) < most):
                break
            rough = 1 + np.flatnonzero(np.abs(np.log(a[1:] / a[:-1])) > _LARGEST_CHANGE)
            if not len(rough):
                return cls(z, a)
            middles = (z[rough - 1] + z[rough]) / 2
            z, a = np.insert(z, rough, middles), np.insert(a, rough, problem.a(middles))
        raise InputError("the phase of a(p) cannot be followed, so the solitons cannot be counted", code="no-count")

    @property
    def changes(self) -> Array:
        """The change of ln a from each sample to the next."""
        return np.log(self.a[1:] / self.a[:-1])

    @property
    def zeros_inside(self) -> int:
        """The number of zeros in the whole rectangle: a's phase gains π for each along this half of it."""
        return round(self.changes.sum().imag / np.pi)

    def radiation_line(self) -> tuple[Array, Array]:
        """Return z along the top side, from left to right, and a there."""
        on_top = self.z.imag == _TOP
        return self.z[on_top][::-1], self.a[on_top][::-1]


def _log_slope(problem: ScatteringProblem, z: Array) -> Array:
    """Return the logarithmic derivative a′/a."""
    a, slope = problem.with_slope(z)
    return slope / np.where(a == 0, 1e-100, a)


def find_zeros(problem: ScatteringProblem, contour: Contour) -> tuple[Array, bool]:
    """Return all zeros inside the contour, and whether they settled. The search starts on a circle round their mean."""
    count, changes = contour.zeros_inside, contour.changes
    if not 0 <= count <= _MOST_ZEROS:
        raise InputError(f"it holds {count} eigenvalues, and at most {_MOST_ZEROS} can be found", code="too-many")
    slopes = changes / np.diff(contour.z)

    def pull(z: Array) -> Array:
        """Return Σ 1/(z − zero), which is a′/a less a Cauchy integral along the contour.

        This is the logarithmic derivative of the polynomial with the same zeros, so it leads to them from anywhere.
        """
        mirrored = (z[:, None], z.conj()[:, None])
        upper, lower = (np.log((contour.z[1:] - w) / (contour.z[:-1] - w)) @ slopes for w in mirrored)
        total = (lower.conj() - upper) / (2j * np.pi)
        inside = (np.abs(z.real) < contour.z[0].real) & (np.abs(z.imag) < _TOP)
        total[inside] += _log_slope(problem, z[inside])
        return total

    mean = ((contour.z[1:] + contour.z[:-1]) / 2 @ changes).imag / (np.pi * max(count, 1))
    return _aberth(mean + _circle(count), pull, 1e-7)


def polish(problem: ScatteringProblem, z: Array) -> tuple[ScatteringProblem, Array, bool]:
    """Refine the zeros on ever finer cells, until their energy stops changing.

    Return the last problem, the zeros, and whether they settled.
    """
    for _ in range(3):
        problem, before = problem.finer, z
        z, settled = _aberth(z + 1e-7 * _circle(len(z)), partial(_log_slope, problem), 1e-10)
        # The error that is left is 255 times smaller than the change.
        if not settled or abs(np.cosh(z).sum() - np.cosh(before).sum()) < 2e-4:
            break
    return problem, z, settled


def _circle(count: int) -> Array:
    """Return points on the unit circle that are not symmetric about the real axis.

    An iteration from symmetric points would stay so, and would need to know how many zeros are real.
    """
    return np.exp(2j * np.pi * (np.arange(count) + 0.3) / max(count, 1))


def _aberth(z: Array, pull: Callable[[Array], Array], tolerance: float) -> tuple[Array, bool]:
    """Find all zeros at once by the Aberth–Ehrlich iteration, and say whether they settled.

    Each guess takes a Newton step with the logarithmic derivative `pull`, and is repelled by the other guesses.
    """
    z, moving = z.copy(), np.arange(len(z))
    for _ in range(100 + 2 * len(z)):
        gaps = z[moving, None] - z
        with np.errstate(all="ignore"):
            step = 1 / (pull(z[moving]) - np.where(gaps == 0, 0, 1 / gaps).sum(axis=1))
        if not np.isfinite(step).all():
            return z, False
        z[moving] -= step / np.maximum(1, np.abs(step))
        if not len(moving := moving[np.abs(step) > tolerance]):
            return z, True
    # Rounding stirs a double zero by its square root.
    return z, bool(np.abs(step).max() < 1e-6)
