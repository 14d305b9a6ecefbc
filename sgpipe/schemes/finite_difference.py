"""The three-point lattice."""

from typing import Any

from numpy import sin, sqrt

from sgpipe.continuum.ring import Array
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.calculus import dt
from sgpipe.schemes.definition.expression import Equation, Expr
from sgpipe.schemes.definition.families import Sampled


class FiniteDifference(Sampled):
    """The three-point lattice. It is not integrable: a moving kink radiates and slows down."""

    name = "finite-difference"
    order = 2
    source = "Three-point Laplacian (the Frenkel–Kontorova chain)"

    def equations(self, u: Expr, v: Expr) -> list[Equation]:
        slope = u[1] - u
        force = Scheme.force(self, u, v, u_x=(u[1] - u[-1]) / (2 * self.dx))
        return [dt(u) == v, dt(v) == (slope - slope[-1]) / self.dx**2 - sin(u) + force]

    def energy(self, u: Expr, v: Expr) -> Expr:
        return v**2 / 2 + ((u[1] - u) / self.dx) ** 2 / 2 + 2 * sin(u / 2) ** 2

    def dispersion(self, k: Array) -> list[Any]:
        omega = sqrt(1 + (2 / self.dx * sin(k * self.dx / 2)) ** 2)
        return [-omega, omega]
