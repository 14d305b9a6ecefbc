"""The scattering problem of a snapshot, as a function of z = ln p, where p is the spectral parameter.

A solution φ of a linear equation in x starts on the far left as the one that grows with x, and crosses the field. The
scattering coefficient a is the part of it that still grows on the far right. So where a = 0, φ decays on both sides:
that is an eigenvalue, and belongs to a soliton. Radiation lies on the line Im z = π/2.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from sgpipe.continuum.ring import Array, ramp, slope, wavenumbers
from sgpipe.measures.spectrum.snapshot import LineSamples, energy_density
from sgpipe.support.errors import InputError

_DIFFERENCE = 1e-6  # the step in z of a numerical derivative
_MOST_WORK = 2e10  # cells times points: a few minutes


class ScatteringProblem(ABC):
    """The linear problem of the continuum or of a lattice, on a stretch of x that has the vacuum at both ends."""

    x: Array  # the edges of its cells
    winding: int
    radiation_samples: Array  # the values of Re z, in falling order, at which to sample the line of radiation

    @abstractmethod
    def a(self, z: Array) -> Array:
        """Return the scattering coefficient at each z. It is real for real z."""

    @abstractmethod
    def rates(self, z: Array) -> tuple[Array, Array]:
        """Return k and Ω in the phase kx + Ωt of the soliton of each z."""

    @abstractmethod
    def paths(self, z: Array) -> tuple[Array, Array]:
        """Return the solutions φ and χ that decay to the left and to the right, by edge, z and component.

        Each is divided by the growth that it would have in the vacuum, so that it does not overflow.
        """

    @property
    def finer(self) -> "ScatteringProblem":
        """The same problem on finer cells, on which to polish the zeros. A lattice has none but its own."""
        return self

    def check_energy(self, z: Array, line: Array, on_line: Array) -> None:  # noqa: B027
        """Raise InputError unless the zeros z and the values of a `on_line` of radiation account for the energy."""

    def with_slope(self, z: Array) -> tuple[Array, Array]:
        """Return a and da/dz, the latter by central differences."""
        below, here, above = self.a(np.concatenate([z - _DIFFERENCE, z, z + _DIFFERENCE])).reshape(3, len(z))
        return here, (above - below) / (2 * _DIFFERENCE)

    def norming(self, z: Array) -> tuple[Array, Array]:
        """Return ln|b| and the phase of b·a′ at zeros of a, where φ = bχ defines the norming constant b.

        That phase is π for a kink and 0 for an antikink.
        """
        phi, chi = self.paths(z)
        # Each solution is lost to rounding once it has passed the soliton.
        core = np.argmax(np.linalg.norm(phi, axis=-1) * np.linalg.norm(chi, axis=-1), axis=0)
        phi, chi = (path[core, np.arange(len(z))] for path in (phi, chi))
        ratio = (phi * chi.conj()).sum(axis=-1) / (np.abs(chi) ** 2).sum(axis=-1)
        return np.log(np.abs(ratio)) + self.rates(z)[0].real * self.x[core], np.angle(ratio * self.with_slope(z)[1])


def require_affordable(cells: float, points: float) -> None:
    """Refuse a problem whose cells times its values of z would take more than a few minutes."""
    if not cells * points <= _MOST_WORK:
        raise InputError("the snapshot is too long or too rough to analyse; take a part of it", code="too-large")


def propagate(loop: str, cells: Array, start: Any, powers: list[Array], keeps_path: bool = False) -> Array:
    """Carry the vector `start` across all cells for many z at once, by the compiled loop of this name.

    `powers` are the three arrays over z that the loop needs. Return the last φ by z and component, or if `keeps_path`,
    φ at every edge by edge, z and component.
    """
    from sgpipe.compiler import native

    size = len(powers[0])
    points, cells = np.empty((size, 5), complex), np.ascontiguousarray(cells)
    points[:, :2], points[:, 2:] = start, np.transpose(powers)
    phi = np.empty((1 + (len(cells) if keeps_path else 1), size, 2), complex)
    phi[0] = start
    native.loop(f"{__package__}.loops.{loop}", "DiDiDi")(
        cells.ctypes.data, len(cells), points.ctypes.data, size, phi[1:].ctypes.data, keeps_path
    )
    return phi if keeps_path else phi[1]


_GAUSS_POINTS = (0.5 - 3**0.5 / 6, 0.5 + 3**0.5 / 6)


class ContinuumScattering(ScatteringProblem):
    """The continuum's linear problem φ_x = [[α, β + g], [β − g, −α]] φ, solved by Magnus steps of fourth order.

    Here α = −(k/2) cos(u/2), β = (Ω/2) sin(u/2) and g = −u_t/4, with k = cosh z and Ω = sinh z.
    """

    def __init__(self, line: LineSamples, refinement: int = 1) -> None:
        self._line, self._refinement = line, refinement
        length, (u, u_t, self.winding) = line.length, _tapered(line)
        self._energy = float(energy_density(u, u_t, length, self.winding).mean()) * length
        rates = np.array([slope(u, length, self.winding), u_t])
        power = (np.abs(np.fft.rfft(rates)) ** 2).sum(axis=0)
        # The number of Fourier modes that hold all but 1e-9 of the power.
        band = np.count_nonzero(np.cumsum(power[::-1]) > 1e-9 * max(power.sum(), 1e-6 * len(u) ** 2))
        # No zero has a larger |k|, and no radiation a larger wave number.
        reach = 3 + np.abs(rates).sum(axis=0).max() / 2 + 2 * np.pi * band / length
        cells, points = length * reach / 2, 2 * reach * max(length, 40) / 3
        require_affordable(cells, points)
        self.radiation_samples = np.arcsinh(np.linspace(reach, -reach, math.ceil(points) + 1))
        self.x = np.linspace(line.x[0], line.x[-1], refinement * math.ceil(cells) + 1)
        self._cells = magnus_cells(u, u_t, self.winding, length, len(self.x) - 1)
        # The vacuum on the right is turned by the winding, and so are its two solutions.
        angle = np.pi * self.winding / 2
        self._growing, self._decaying = np.round([[np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]])

    @cached_property
    def finer(self) -> "ContinuumScattering":
        return ContinuumScattering(self._line, 4 * self._refinement)

    @staticmethod
    def rates(z: Array) -> tuple[Array, Array]:
        return np.cosh(z), np.sinh(z)

    def _powers(self, z: Array) -> list[Array]:
        """Return k, Ω and the factor that undoes the vacuum's growth across one cell."""
        k, omega = self.rates(z)
        return [k, omega, np.exp(-k * (self.x[1] - self.x[0]) / 2)]

    def a(self, z: Array) -> Array:
        return propagate("cross_cells", self._cells, (0, 1), self._powers(z)) @ self._growing

    def paths(self, z: Array) -> tuple[Array, Array]:
        phi = propagate("cross_cells", self._cells, (0, 1), self._powers(z), keeps_path=True)
        chi = propagate("cross_cells", -self._cells[::-1], self._decaying, self._powers(z), keeps_path=True)
        return phi, chi[::-1]

    def check_energy(self, z: Array, line: Array, on_line: Array) -> None:
        """Check the trace formula: the energy is 8 Σ cosh z over the zeros, less (8/π) ∫ ln|a| over the waves."""
        from scipy.interpolate import CubicSpline

        kappa = np.sinh(line.real)
        radiated = -8 / np.pi * float(CubicSpline(kappa, np.log(np.abs(on_line))).integrate(kappa[0], kappa[-1]))
        left_over = self._energy - 8 * float(np.cosh(z).real.sum())
        if not abs(radiated - left_over) <= 0.02 * max(1, radiated):
            found = f"the radiation holds the energy {radiated:.4g}, but the solitons found leave {left_over:.4g}"
            raise InputError(f"{found}, so their list is not complete", code="energy-mismatch")


def _tapered(line: LineSamples) -> tuple[Array, Array, int]:
    """Return u, u_t and the winding of the line, made into a ring so that Fourier series apply.

    The field is brought smoothly to the vacuum at both cuts, and shifted so that u = 0 at the left one.
    """
    x, u, u_t = line.x, line.u.copy(), line.u_t.copy()
    turns = [round(u[end] / (2 * np.pi)) for end in (0, -1)]
    for end, turn in zip((0, -1), turns, strict=True):
        nearness = np.exp(-(((x - x[end]) / 2) ** 4))
        u -= (u - 2 * np.pi * turn) * nearness
        u_t -= u_t * nearness
    return u[:-1] - 2 * np.pi * turns[0], u_t[:-1], turns[1] - turns[0]


def magnus_cells(u: Array, u_t: Array, winding: int, length: float, count: int) -> Array:
    """Return the six factors of each cell's Magnus step, as `cross_cells` takes them.

    They are the means of the matrix at the cell's two Gauss points, and the commutator of its values there.
    """
    given, h = len(u), length / count
    spectra = np.fft.rfft([u - ramp(winding, given), u_t]) * (count / given)
    if given % 2 == 0 and count > given:
        spectra[:, -1] /= 2  # it stands for two waves, which the finer grid tells apart
    at_points = []
    for point in _GAUSS_POINTS:
        periodic, rate = np.fft.irfft(spectra * np.exp(1j * wavenumbers(length, given) * point * h), count)
        half = periodic / 2 + np.pi * winding * (np.arange(count) + point) / count
        at_points.append((-np.cos(half) / 2, np.sin(half) / 2, -rate / 4))
    (a1, b1, g1), (a2, b2, g2) = at_points
    w = 3**0.5 * h**2 / 6
    means = [h * (a1 + a2) / 2, h * (b1 + b2) / 2, h * (g1 + g2) / 2]
    commutators = [w * (b1 * g2 - b2 * g1), w * (a2 * g1 - a1 * g2), w * (a2 * b1 - a1 * b2)]
    return np.stack([means, commutators], axis=1).reshape(6, count).T.copy()
