"""Orfanidis's integrable lattice in light-cone coordinates."""

from typing import Any

from numpy import exp, sin, tan

from sgpipe.continuum.ring import Array
from sgpipe.schemes.definition.calculus import dt
from sgpipe.schemes.definition.expression import Equation, Expr
from sgpipe.schemes.definition.families import Characteristic


class Orfanidis(Characteristic):
    """Orfanidis's semi-discrete equation for u_xt = sin u.

    Only u is free, and on a ring it must obey Σ sin((u[1] + u)/2) = 0. The longest wave is the fastest.
    """

    name = "orfanidis"
    frame = "characteristic"
    source = "S. J. Orfanidis, Phys. Rev. D 18 (1978) 3822 and 3828"

    def equations(self, u: Expr) -> list[Equation]:
        return [dt(u[1] - u) / self.dx == sin((u[1] + u) / 2)]

    def lax_pairs(self, u: Expr, lam: Expr) -> list[tuple[Any, Any]]:
        delta, corner = (u[1] - u) / 2, -0.5j * self.dx * lam
        space = [[exp(1j * delta), corner], [corner, exp(-1j * delta)]]
        return [(space, [[0, 0.5j / lam * exp(1j * u)], [0.5j / lam * exp(-1j * u), 0]])]

    def dispersion(self, k: Array) -> list[Any]:
        return [self.dx / 2 / tan(k * self.dx / 2)]
