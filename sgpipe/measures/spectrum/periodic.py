"""The Floquet spectrum of a snapshot on a ring, which needs no vacuum.

The discriminant D(p) is half the trace of the matrix that carries the continuum's linear problem once round the ring.
The equation conserves it for every p. The periodic points are the p at which D = 1, and the antiperiodic ones D = −1.
"""

import math
from dataclasses import dataclass

import numpy as np

from sgpipe.continuum.ring import Array, ramp, resample, slope
from sgpipe.measures.spectrum.scattering import magnus_cells, propagate
from sgpipe.support.errors import InputError

# Values of Im p on the imaginary axis, where D is real and within [−1, 1]. They are even in the wave number Im k.
PROBES = np.exp(np.arcsinh((2 * np.arange(64) - 63) / 16))
REACH = 3.0  # the largest |k| of a listed point, where k = (p + 1/p)/2
ACCURACY = 1e-9  # of D, roughly
_WIDEST_CELL = 0.01  # which gives that accuracy
_MOST_CELLS = 2**22
_MOST_WAVES = 400  # on each side of 0; the eigenvalues then take some ten seconds
_GROWTH = 1.25  # of the number of waves, from one try to the next
_STILL = 1e-5  # in ln p. Rounding alone splits a double point by up to 1e-6.


@dataclass(frozen=True)
class RingField:
    """The smooth fields u and u_t through the samples of a snapshot."""

    u: Array
    u_t: Array
    length: float
    winding: int

    @classmethod
    def through(cls, u: Array, u_t: Array, length: float, winding: int) -> "RingField":
        """Leave out the sawtooth (−1)ⁿ of an even ring, since the samples do not tell its slope."""
        if len(u) % 2 == 0:
            sawtooth = np.resize([1.0, -1.0], len(u))
            u = u - sawtooth * np.mean(sawtooth * (u - ramp(winding, len(u))))
            u_t = u_t - sawtooth * np.mean(sawtooth * u_t)
        return cls(u, u_t, length, winding)

    def discriminant(self, heights: Array = PROBES) -> Array:
        """Return D at p = i · heights."""
        steepest = max(np.abs(self.u_t).max(), np.abs(slope(self.u, self.length, self.winding)).max())
        cells = max(4 * len(self.u), self.length / _WIDEST_CELL * max(1, steepest / 4))
        if not cells <= _MOST_CELLS:
            raise InputError("the ring is too long, or the field too steep, to analyse", code="too-large")
        steps = magnus_cells(self.u, self.u_t, self.winding, self.length, 2 ** math.ceil(math.log2(cells)))
        p = 1j * heights
        # On this axis the matrix is unitary with determinant 1, so its first column gives its trace.
        column = propagate("cross_cells", steps, (1, 0), [(p + 1 / p) / 2, (p - 1 / p) / 2, np.ones(len(p))])
        # The problem is written in u/2, so each winding leaves a quarter turn to be undone.
        angle = np.pi * self.winding / 2
        return column.real @ np.round([np.cos(angle), -np.sin(angle)])

    def points(self, sign: int, reach: float = REACH) -> Array:
        """Return the p with D = `sign` and |k| up to `reach`, in rising order of |p|. A double point is there twice.

        Of p and −p, which are the same point, it is the one with Re p > 0, or else with Im p > 0.
        """
        enough_if_smooth = self.length / (2 * np.pi) * (reach / 2 + 12) + abs(self.winding) + 4
        waves, coarser = math.ceil(enough_if_smooth / _GROWTH), None
        if waves * _GROWTH > _MOST_WAVES:
            raise InputError("the ring is too long for its points to be found", code="too-large")
        while waves <= _MOST_WAVES:
            squares = self._squared_points(sign, waves)
            if coarser is not None and _agree(squares, coarser, reach):
                p = np.sqrt(_within(squares, reach))
                p = np.where(p.real < 1e-9 * np.abs(p), 1j * np.abs(p), p)
                return p[np.lexsort((p.imag, np.abs(p).round(6)))]
            waves, coarser = math.ceil(waves * _GROWTH), squares
        raise InputError("the field is too rough for its points to be found", code="no-convergence")

    def _squared_points(self, sign: int, waves: int) -> Array:
        """Return approximations to p², as the eigenvalues of the linear problem in a basis of Fourier waves.

        In the form χ_x = [[−iw, (p + e^{−iu}/p)/4], [(p + e^{iu}/p)/4, iw]] χ, with w = (u_t + u_x)/4, the problem is
        periodic for every winding. The waves of χ have whole numbers for D = 1, and half-odd ones for D = −1.
        """
        from scipy.linalg import eigvals

        numbers = np.arange(-waves, waves + 1) if sign > 0 else np.arange(-waves, waves) + 0.5
        count = max(8 * waves, 4 * len(self.u))
        u, u_t = resample(self.u, self.winding, count), resample(self.u_t, 0, count)
        differences = np.subtract.outer(numbers, numbers).astype(int)
        w, e = (
            np.fft.fft(factor)[differences] / count
            for factor in ((u_t + slope(u, self.length, self.winding)) / 4, np.exp(1j * u))
        )
        derivative, inverse = np.diag(2 * np.pi / self.length * numbers), e.conj().T
        plus, minus = 4j * (derivative + w), 4j * (derivative - w)
        return eigvals(np.block([[minus @ plus - e, -minus @ inverse], [plus, -inverse]]), overwrite_a=True)


def _within(squares: Array, reach: float) -> Array:
    """Select the p² whose |k| is at most `reach`. Rounding does not part a double point that lies on that limit."""
    return squares[np.abs(squares + 1) ** 2 <= (2 * reach + 1e-8) ** 2 * np.abs(squares)]


def _agree(squares: Array, others: Array, reach: float) -> bool:
    """Tell whether each of two lists of p² has all the points within `reach` of the other."""
    for own, other in ((squares, others), (others, squares)):
        gaps = np.abs(other / _within(own, reach)[:, None] - 1).min(axis=1) / 2
        if (gaps > _STILL).any():
            return False
    return True
