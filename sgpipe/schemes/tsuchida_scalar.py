from typing import Any

from numpy import cos, sin, sqrt, tan

from sgpipe.continuum.ring import Array, Data
from sgpipe.continuum.solitons import Solitons
from sgpipe.schemes.definition.backlund import phase_step, require_soliton
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.calculus import dt
from sgpipe.schemes.definition.expression import Equation, Expr
from sgpipe.schemes.definition.matrices import diagonal, identity, log_trace_density, reflection, skew
from sgpipe.schemes.definition.sources import TSUCHIDA


class TsuchidaScalar(Scheme):
    """Tsuchida's scalar lattice, integrated as the first-order system (6.2a), (6.2c) and (6.4).

    Data that are too steep for the spacing make the number under its root negative.
    """

    name = "tsuchida-scalar"
    fields = ("u", "q")
    order = 2
    max_spacing = 8**0.5
    source = f"{TSUCHIDA}, eq. (6.10)"

    def _links(self, u: Expr, q: Expr) -> tuple[Expr, Expr, Expr]:
        """The means of u and q on a link, and the paper's 1 + ΔY."""
        w, mean = (u[1] + u) / 2, (q[1] + q) / 2
        return w, mean, sqrt(1 - self.dx**2 * mean**2 + self.dx**2 / 8 * cos(w))

    def equations(self, u: Expr, q: Expr) -> list[Equation]:
        w, mean, z = self._links(u, q)
        delta = (u[1] - u) / 2
        return [
            dt(w) == -2 / self.dx * z * sin(delta) - 2 * mean * (1 + cos(delta)),
            # sin u[1] + sin u = 2 sin w cos δ saves a third angle.
            dt(mean) == z * (q[1] - q) / self.dx + sin(w) * (1 + cos(delta)) / 8,
        ]

    def start(self, data: Data, x: Array) -> list[Array]:
        return [data.u(x), -(data.u_t(x) + data.u_x(x)) / 4]

    def u_t(self, u: Expr, q: Expr) -> Expr:
        on_link = self.equations(u, q)[0].right
        return (on_link + on_link[-1]) / 2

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
