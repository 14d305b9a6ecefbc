"""The integrable lattice of Izergin and Korepin."""

from typing import Any

from numpy import arctan2, cos, cosh, exp, log1p, pi, sin, sinh, sqrt

from sgpipe.continuum.ring import Array
from sgpipe.continuum.solitons import Solitons
from sgpipe.schemes.definition.backlund import light_cone_rates
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.calculus import dt
from sgpipe.schemes.definition.expression import Equation, Expr
from sgpipe.schemes.definition.families import Sampled


class IzerginKorepin(Sampled):
    """The classical lattice sine-Gordon model, with its local Hamiltonian.

    It does not split into kinetic and potential parts, and ω returns to 0 at the sawtooth.
    """

    name = "izergin-korepin"
    order = 2
    max_spacing = 8**0.5
    source = "A. G. Izergin and V. E. Korepin, Lett. Math. Phys. 5 (1981) 199"
    lax_twist = ((1j, 0), (0, -1j))
    lax_scale = 1j

    def _couplings(self) -> tuple[Any, Any, Any]:
        s = self.dx**2 / 16
        q = sqrt(1 - 4 * s**2)
        return s, q, 2 * s / (1 + q)

    def _links(self, u: Expr, v: Expr) -> tuple[Expr, Expr, Expr]:
        """F = tan A + tan B and G = tan A − tan B, over their common denominator W.

        This form needs neither tangents nor the arctangent in A and B.
        """
        s, q, _ = self._couplings()
        rho = sqrt(1 + 2 * s * cos(u))
        theta, delta = self.dx / 4 * (v + v[1]), (u[1] - u) / 2
        cos_w = cos(u) * cos(delta) - sin(u) * sin(delta)
        w = rho * rho[1] * cos(theta) + cos(delta) + 2 * s * cos_w
        inverse = 2 / w
        return rho * rho[1] * sin(theta) * inverse, q * sin(delta) * inverse, w

    def equations(self, u: Expr, v: Expr) -> list[Equation]:
        (s, q, _), (f, g, _) = self._couplings(), self._links(u, v)
        rate = (f + f[-1]) / self.dx  # v is not u_t
        force = Scheme.force(self, u, rate, u_x=(u[1] - u[-1]) / (2 * self.dx))
        return [
            dt(u) == rate,
            dt(v) == (2 * q / self.dx**2 * (g - g[-1]) - sin(u)) / (1 + 2 * s * cos(u)) + force,
        ]

    def domain(self, u: Expr, v: Expr) -> dict[str, Expr]:
        b = self._couplings()[2]
        chi = u / 2 - arctan2(b * sin(u), 1 + b * cos(u))
        theta, step = self.dx / 4 * (v + v[1]), chi[1] - chi
        return {"|A| < π/2": pi**2 - (theta + step) ** 2, "|B| < π/2": pi**2 - (theta - step) ** 2}

    def _log_secants(self, u: Expr, v: Expr) -> tuple[Expr, Expr]:
        f, g, _ = self._links(u, v)
        return log1p(((f + g) / 2) ** 2) / 2, log1p(((f - g) / 2) ** 2) / 2

    def energy(self, u: Expr, v: Expr) -> Expr:
        s, (a, b) = self._couplings()[0], self._log_secants(u, v)
        return 8 / self.dx**2 * (a + b - log1p(-4 * s / (1 + 2 * s) * sin(u / 2) ** 2))

    def momentum(self, u: Expr, v: Expr) -> Expr:
        a, b = self._log_secants(u, v)
        return 8 / self.dx**2 * (b - a)

    def lax_pairs(self, u: Expr, v: Expr, lam: Expr) -> list[tuple[Any, Any]]:
        dx, (s, q, _) = self.dx, self._couplings()
        rho, theta = sqrt(1 + 2 * s * cos(u)), dx / 4 * v
        up, down = cos(u / 2) + 1j * sin(u / 2), cos(u / 2) - 1j * sin(u / 2)
        space = [
            [rho * (cos(theta) - 1j * sin(theta)), -dx / 4 * (lam * up - 1 / lam * down)],
            [dx / 4 * (lam * down - 1 / lam * up), rho * (cos(theta) + 1j * sin(theta))],
        ]

        def corner(i: complex) -> Expr:
            x, y = (
                rho[-1] * exp(i * (half - theta[-1])) + rho * exp(i * (half[-1] + theta)) for half in (u / 2, -u / 2)
            )
            return ((lam + 2 * s / lam) * x + (1 / lam + 2 * s * lam) * y) / 4

        d = s * (lam**2 - lam**-2) * rho[-1] * rho * sin(theta[-1] + theta) - q**2 * sin((u - u[-1]) / 2)
        scale = (1 + s * (lam**2 + lam**-2)) * self._links(u, v)[2][-1]
        time = [[1j * d / dx / scale, -corner(1j) / scale], [corner(-1j) / scale, -1j * d / dx / scale]]
        return [(space, time)]

    def dispersion(self, k: Array) -> list[Any]:
        s, half = self._couplings()[0], k * self.dx / 2
        omega = cos(half) * sqrt((1 + 4 / self.dx**2 * (1 - 2 * s) * sin(half) ** 2) / (1 + 2 * s))
        return [-omega, omega]

    def soliton(self, solitons: Solitons, x: Array, t: float) -> list[Array]:
        h = self.dx / 2
        k, omega = light_cone_rates(solitons.p, self._couplings()[2], self.dx)
        wave = solitons.with_rates(k, cosh(k * h) * sinh(omega * h) / h)
        u = (wave.u(x + h, t) + wave.u(x - h, t)) / 2
        return [u, (wave.u(x, t, omega * h) - wave.u(x, t, -omega * h)) / self.dx]
