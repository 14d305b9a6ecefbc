"""Tsuchida's integrable lattice of two fields, in the laboratory frame."""

from typing import Any

from numpy import cos, log1p, sin, sqrt, tan

from sgpipe.continuum.ring import Array, Data
from sgpipe.continuum.solitons import Solitons
from sgpipe.schemes.definition.backlund import phase_step
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.calculus import dt
from sgpipe.schemes.definition.expression import Equation, Expr
from sgpipe.schemes.definition.families import Averaged
from sgpipe.schemes.definition.matrices import diagonal, identity, reflection, rotation, skew
from sgpipe.schemes.definition.sources import TSUCHIDA


class TsuchidaTwoComponent(Averaged):
    """Tsuchida's lattice for u_t = v, v_t = u_xx − sin u, with v on the link from n to n + 1.

    Its frequencies are unbounded near the sawtooth, and for even N it is a differential-algebraic
    system, so no explicit integrator applies.
    """

    name = "tsuchida-two-component"
    max_spacing = 4
    source = f"{TSUCHIDA}, eq. (5.14)"

    def equations(self, u: Expr, v: Expr) -> list[Equation]:
        dx = self.dx
        d, theta = (u[1] - u) / 4, dx / 4 * v
        m = (u[1] + u) / 2 - theta
        g = sin(d) * cos(theta)
        # sin(m ± d) by the addition theorem, so that a site needs three angles in place of five.
        even, odd = sin(m) * cos(d), cos(m) * sin(d)
        pull = (even + even[-1]) / 2 - (odd - odd[-1]) / 4
        rate = cos(d) * (4 / dx * sin(theta) - dx / 4 * sin(m))
        force = Scheme.force(
            self, (u[1] + u) / 2, rate, u_x=(u[1] - u) / dx, offset=0.5, conjugate=self._conjugate(u, v)
        )
        return [
            dt(u[1] + u) / 2 == rate,
            dt(v + v[-1]) / 2 == 4 / dx**2 * (g - g[-1]) - pull + (force + force[-1]) / 2,
        ]

    def _conjugate(self, u: Expr, v: Expr) -> Expr:
        """∂E/∂v on a link, over dx. It is u_t to second order."""
        b, half, epsilon = (u[1] + u - self.dx * v) / 2, (u[1] + u) / 4, self.dx**2 / 16
        c, s, mean = (1 + epsilon) * cos(half), (1 - epsilon) * sin(half), (b + b[1]) / 4
        right, left = ((sin(a) * c - cos(a) * s) / (cos(a) * c + sin(a) * s) for a in (mean, mean[-1]))
        return -(right + right[-1] + left + left[1]) / self.dx

    def start(self, data: Data, x: Array) -> list[Array]:
        # v is not u_t: without the sine the lattice converges at first order only.
        link = x + self.dx / 2
        return [data.u(x), data.u_t(link) + self.dx / 4 * sin(data.u(link))]

    def _between(self, u: Expr, v: Expr) -> Expr:
        """The paper's field on its even sites."""
        return (u[1] + u - self.dx * v) / 2

    def _light_cone_energy(self, u: Expr, v: Expr, side: int) -> Expr:
        b, w, epsilon = self._between(u, v), (u[1] + u) / 2, self.dx**2 / 16
        mean = (b + b[side]) / 4
        # The cosines as 1 − 2 sin², so that the density keeps its digits near the vacuum.
        deficit = sin((mean - w / 2) / 2) ** 2 + epsilon * sin((mean + w / 2) / 2) ** 2
        return -16 / self.dx**2 * log1p(-2 / (1 + epsilon) * deficit)

    def energy(self, u: Expr, v: Expr) -> Expr:
        return (self._light_cone_energy(u, v, 1) + self._light_cone_energy(u, v, -1)) / 2

    def momentum(self, u: Expr, v: Expr) -> Expr:
        return (self._light_cone_energy(u, v, 1) - self._light_cone_energy(u, v, -1)) / 2

    def lax_pairs(self, u: Expr, v: Expr, lam: Expr) -> list[tuple[Array, Array]]:
        dx, b = self.dx, self._between(u, v)
        odd = identity() - reflection(dx / lam, (u + b) / 2)
        even = diagonal(lam * dx / 16) + rotation((u[1] - b) / 2)
        f = -dt(u - b[-1]) / 4 - sin((u - b[-1]) / 2) / dx - dx / 16 * sin((u + b[-1]) / 2)
        return [(even @ odd, diagonal(lam / 16) + skew(f) + reflection(1 / lam, u))]

    def dispersion(self, k: Array) -> list[Any]:
        omega = sqrt(1 + ((1 + self.dx**2 / 16) * 2 / self.dx * tan(k * self.dx / 2)) ** 2)
        return [-omega, omega]

    def soliton(self, solitons: Solitons, x: Array, t: float) -> list[Array]:
        dx, p = self.dx, solitons.p
        first, second = phase_step(dx / (4 * p), dx), phase_step(dx * p / 4, dx)
        wave = solitons.with_rates((first + second) / dx)
        u = wave.u(x, t)
        return [u, (u + wave.u(x + dx, t) - 2 * wave.u(x, t, first)) / dx]
