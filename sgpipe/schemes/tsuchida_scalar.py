"""Tsuchida's integrable lattice of one field, in the laboratory frame."""

from collections.abc import Callable
from typing import Any

from numpy import arange, cos, exp, fft, pi, roll, sin, sqrt, tan

from sgpipe.continuum.ring import Array, Data
from sgpipe.continuum.solitons import Solitons
from sgpipe.schemes.definition.backlund import phase_step, require_soliton
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.calculus import dt, real_and_imaginary
from sgpipe.schemes.definition.expression import Equation, Expr
from sgpipe.schemes.definition.families import Averaged
from sgpipe.schemes.definition.matrices import diagonal, identity, log_trace_density, reflection, skew
from sgpipe.schemes.definition.sources import TSUCHIDA


class TsuchidaScalar(Averaged):
    """Tsuchida's scalar lattice, integrated as the first-order system (6.2a), (6.2c) and (6.4).

    Data that are too steep for the spacing make the number under its root negative.
    """

    name = "tsuchida-scalar"
    fields = ("u", "q")
    max_spacing = 8**0.5
    source = f"{TSUCHIDA}, eq. (6.10)"

    def _links(self, u: Expr, q: Expr) -> tuple[Expr, Expr, Expr]:
        """The means of u and q on a link, and the paper's 1 + ΔY."""
        w, mean = (u[1] + u) / 2, (q[1] + q) / 2
        return w, mean, sqrt(1 - self.dx**2 * mean**2 + self.dx**2 / 8 * cos(w))

    def equations(self, u: Expr, q: Expr) -> list[Equation]:
        w, mean, z = self._links(u, q)
        delta = (u[1] - u) / 2
        rate = -2 / self.dx * z * sin(delta) - 2 * mean * (1 + cos(delta))
        # On a segment the force must keep the mirror symmetry, which costs a factor 1 + O(dx²).
        is_mirrored = self._applied_force and self._applied_force.is_mirrored
        factor = z / sqrt(1 + self.dx**2 / 8 * cos(w)) if is_mirrored else 1
        conjugate = factor * self._conjugate(w, mean, z)
        force = Scheme.force(self, w, rate, u_x=2 * delta / self.dx, offset=0.5, conjugate=conjugate)
        return [
            dt(w) == rate,
            # sin u[1] + sin u = 2 sin w cos δ saves a third angle.
            dt(mean) == z * (q[1] - q) / self.dx + sin(w) * (1 + cos(delta)) / 8 - factor * force / 4,
        ]

    def _conjugate(self, w: Expr, mean: Expr, z: Expr) -> Expr:
        """−∂E/∂Q on a link, over 4 dx. It is u_t to second order.

        It is a sum of tangents of half the angles of complex products, and so needs no arctangent.
        """
        b = self.dx**2 / 8 / (1 + sqrt(1 - self.dx**4 / 64))
        turn, size = z + 1j * self.dx * mean, 1 + self.dx**2 / 8 * cos(w)
        tangents: Any = 0
        for real, imag in ((b + cos(w), sin(w)), (1 + b * cos(w), b * sin(w))):
            x, y = real_and_imaginary((turn * (real + 1j * imag))[1] * (turn * (real - 1j * imag)))
            tangents += y / (x + (1 + b**2) * size * size[1])
        return -(tangents + tangents[-1]) / (self.dx * z)

    def start(self, data: Data, x: Array) -> list[Array]:
        return [data.u(x), -(data.u_t(x) + data.u_x(x)) / 4]

    def mirror_image(self, reflect: Callable[..., Array], u: Array, q: Array) -> list[Array]:
        """q holds u_x, so its image mixes with u. The winding of a mirrored ring is even, and drops out."""
        dx, w, delta, mean = self.dx, (roll(u, -1) + u) / 2, (roll(u, -1) - u) / 2, (roll(q, -1) + q) / 2
        z = sqrt(1 - dx**2 * mean**2 + dx**2 / 8 * cos(w))
        change = fft.rfft(reflect(mean * cos(delta) + z * sin(delta) / dx, 0.5) - mean)[:-1]
        # Undo the average over the link, but for the sawtooth, which it does not see.
        change /= (1 + exp(1j * pi * arange(len(change)) / len(change))) / 2
        return [reflect(u, winds=True), q + fft.irfft(change, len(q))]

    def _twin_spacing(self) -> Any:
        """The spacing at which the two-component lattice has the same dynamics."""
        return self.dx * sqrt(2 / (1 + sqrt(1 - self.dx**4 / 64)))

    def _light_cone_energies(self, u: Expr, q: Expr) -> list[Expr]:
        twin, vacuum_trace = self._twin_spacing(), 2 * sqrt(1 + self.dx**2 / 8)
        singular = [self.lax_pairs(u, q, lam)[0][0] for lam in (twin, 16 / twin)]
        return [-16 / self.dx**2 * log_trace_density(space, vacuum_trace) for space in singular]

    def energy(self, u: Expr, q: Expr) -> Expr:
        plus, minus = self._light_cone_energies(u, q)
        return (plus + minus) / 2

    def momentum(self, u: Expr, q: Expr) -> Expr:
        plus, minus = self._light_cone_energies(u, q)
        return (plus - minus) / 2

    def lax_pairs(self, u: Expr, q: Expr, lam: Expr) -> list[tuple[Array, Array]]:
        dx, (w, mean, z) = self.dx, self._links(u, q)
        space = identity(z) + diagonal(dx * lam / 16) + skew(dx * mean) - reflection(dx / lam, w)
        return [(space, diagonal(lam / 16) + skew(q) + reflection(1 / lam, u))]

    def dispersion(self, k: Array) -> list[Any]:
        omega = sqrt(1 + (1 + self.dx**2 / 8) * (2 / self.dx * tan(k * self.dx / 2)) ** 2)
        return [-omega, omega]

    def soliton(self, solitons: Solitons, x: Array, t: float) -> list[Array]:
        dx, p, twin = self.dx, solitons.p, self._twin_spacing()
        require_soliton(dx * p[p.imag == 0].real < sqrt(8), dx)  # beyond this the root changes sign
        wave = solitons.with_rates(phase_step(dx * solitons.k / (2 * sqrt(1 + dx**2 / 8)), dx) / dx)
        half = phase_step(twin / (4 * p), dx)
        u, b = wave.u(x, t), wave.u(x, t, half)
        rates = wave.u_t(x, t) + wave.u_t(x, t, half)
        return [u, -rates / 4 - sin((b - u) / 2) / twin + twin / 16 * sin((u + b) / 2)]
