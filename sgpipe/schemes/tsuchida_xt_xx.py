"""Tsuchida's integrable lattice for u_xt − u_xx = sin u."""

from typing import Any

from numpy import sin, tan

from sgpipe.continuum.ring import Array
from sgpipe.schemes.definition.calculus import dt
from sgpipe.schemes.definition.expression import Equation, Expr
from sgpipe.schemes.definition.families import Characteristic
from sgpipe.schemes.definition.matrices import diagonal, identity, reflection, rotation, skew
from sgpipe.schemes.definition.sources import TSUCHIDA


class TsuchidaXtXx(Characteristic):
    """Tsuchida's lattice for u_xt − u_xx = sin u.

    Only u is free, and on a ring it must obey Σ sin((u[1] + u)/2) = 0.
    """

    name = "tsuchida-xt-xx"
    frame = "xt-xx"
    source = f"{TSUCHIDA}, eq. (3.6)"

    def equations(self, u: Expr) -> list[Equation]:
        slope, force = sin((u[1] - u) / 2), sin((u[1] + u) / 2)
        dx = self.dx
        return [dt(u[1] - u[-1]) / (2 * dx) == 2 / dx**2 * (slope - slope[-1]) + (force + force[-1]) / 2]

    def u_t(self, u: Expr) -> Expr:
        return dt(u[1] + 2 * u + u[-1]) / 4  # the mean over both links, which is blind to the sawtooth

    def lax_pairs(self, u: Expr, lam: Expr) -> list[tuple[Array, Array]]:
        """(3.4) with b = −1/4 and d = −1, and (3.7) with a = b = 1 and d = 1/4."""
        dx, delta, w = self.dx, (u[1] - u) / 2, (u[1] + u) / 2
        f = (-dx / 4 * sin(w) - dt(w) / 2 + sin(delta) / dx)[-1]
        g = (dx / 4 * sin(w) - dt(delta) / 2 - sin(delta) / dx)[-1]
        return [
            (identity() + reflection(dx / lam, w), diagonal(-lam / 4) + skew(f) + reflection(1 / lam, u)),
            (diagonal(dx * lam) + rotation(delta), diagonal(lam) + skew(g) - reflection(1 / (4 * lam), u)),
        ]

    def dispersion(self, k: Array) -> list[Any]:
        wavenumber = 2 / self.dx * tan(k * self.dx / 2)
        return [1 / wavenumber - wavenumber]
