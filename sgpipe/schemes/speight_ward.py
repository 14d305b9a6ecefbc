"""The topological lattice of Speight and Ward."""

from typing import Any

from numpy import cos, sin, sqrt

from sgpipe.continuum.ring import Array
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.calculus import dt
from sgpipe.schemes.definition.expression import Equation, Expr
from sgpipe.schemes.definition.families import Sampled


class SpeightWard(Sampled):
    """A lattice whose static kink has no Peierls–Nabarro barrier. A moving kink still slows down."""

    name = "speight-ward"
    order = 2
    source = "J. M. Speight and R. S. Ward, Nonlinearity 7 (1994) 475"

    def equations(self, u: Expr, v: Expr) -> list[Equation]:
        slope, pull = sin((u[1] - u) / 2), sin((u[1] + u) / 2)
        force = Scheme.force(self, u, v, u_x=(u[1] - u[-1]) / (2 * self.dx))
        return [dt(u) == v, dt(v) == 2 / self.dx**2 * (slope - slope[-1]) - (pull + pull[-1]) / 2 + force]

    def energy(self, u: Expr, v: Expr) -> Expr:
        return v**2 / 2 + 8 / self.dx**2 * sin((u[1] - u) / 4) ** 2 + 2 * sin((u[1] + u) / 4) ** 2

    def dispersion(self, k: Array) -> list[Any]:
        omega = sqrt(cos(k * self.dx / 2) ** 2 + (2 / self.dx * sin(k * self.dx / 2)) ** 2)
        return [-omega, omega]
