"""Tsuchida's integrable lattice for u_tt + u_xt = sin u."""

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


class TsuchidaTtXt(Scheme):
    """Tsuchida's lattice for u_tt + u_xt = sin u, integrated as the first-order system (4.5).

    The vacuum is u = π; around u = 0 long waves grow. Data that are too steep for the spacing make
    the number under its root negative.
    """

    name = "tsuchida-tt-xt"
    frame = "tt-xt"
    fields = ("u", "h")
    order = 2
    max_spacing = 2**0.5
    source = f"{TSUCHIDA}, eq. (4.7)"

    def _velocity_and_root(self, u: Expr, h: Expr) -> tuple[Expr, Expr]:
        p = -(h[1] + h)
        return p, sqrt(1 - self.dx**2 / 4 * p**2 - self.dx**2 / 2 * cos(u))

    def equations(self, u: Expr, h: Expr) -> list[Equation]:
        p, root = self._velocity_and_root(u, h)
        return [dt(u) == p, dt(h[1] + h) == -sin(u) - 2 / self.dx * root * (h[1] - h)]

    def start(self, data: Data, x: Array) -> list[Array]:
        return [data.u(x), -data.u_t(x - self.dx / 2) / 2]

    def _light_cone_energies(self, u: Expr, h: Expr) -> list[Expr]:
        dx = self.dx
        mu = sqrt((1 + sqrt(1 - dx**4 / 4)) / 2) / dx
        singular = [self.lax_pairs(u, h, lam)[0][0] for lam in (mu, 1 / (4 * mu))]
        return [-8 / dx**2 * log_trace_density(space, 2 * sqrt(1 + dx**2 / 2)) for space in singular]

    def energy(self, u: Expr, h: Expr) -> Expr:
        plus, minus = self._light_cone_energies(u, h)
        return (plus + minus) / 2

    def momentum(self, u: Expr, h: Expr) -> Expr:
        plus, minus = self._light_cone_energies(u, h)
        return (plus - minus) / 2

    def lax_pairs(self, u: Expr, h: Expr, lam: Expr) -> list[tuple[Array, Array]]:
        dx, (p, root) = self.dx, self._velocity_and_root(u, h)
        space = identity(root) - diagonal(dx * lam) + skew(dx * p / 2) - reflection(dx / (4 * lam), u)
        return [(space, diagonal(lam) + skew(h))]

    def dispersion(self, k: Array) -> list[Any]:
        mean = sqrt(1 + self.dx**2 / 2) / self.dx * tan(k * self.dx / 2)
        return [mean - sqrt(mean**2 + 1), mean + sqrt(mean**2 + 1)]

    def soliton(self, solitons: Solitons, x: Array, t: float) -> list[Array]:
        dx, p = self.dx, solitons.p
        require_soliton(dx < sqrt(2) * p[p.imag == 0].real, dx)  # beyond this the root changes sign
        wave = solitons.with_rates(phase_step(dx * solitons.k / (2 * sqrt(1 + dx**2 / 2)), dx) / dx)
        return [(wave.u(x - dx / 2, t) + wave.u(x + dx / 2, t)) / 2, -wave.u_t(x - dx / 2, t) / 2]
