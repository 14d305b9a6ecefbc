"""The five-point lattice."""

from typing import Any

from numpy import sin, sqrt

from sgpipe.continuum.ring import Array
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.calculus import dt
from sgpipe.schemes.definition.expression import Equation, Expr
from sgpipe.schemes.definition.families import Sampled


class FiniteDifference4(Sampled):
    """The five-point lattice. It is of fourth order on smooth data only, and is not integrable."""

    name = "finite-difference-4"
    order = 4
    source = "Five-point Laplacian"

    def equations(self, u: Expr, v: Expr) -> list[Equation]:
        near, far = (u[1] - u) - (u - u[-1]), (u[2] - u) - (u - u[-2])
        force = Scheme.force(self, u, v, u_x=(8 * (u[1] - u[-1]) - (u[2] - u[-2])) / (12 * self.dx))
        return [dt(u) == v, dt(v) == (16 * near - far) / (12 * self.dx**2) - sin(u) + force]

    def energy(self, u: Expr, v: Expr) -> Expr:
        gradient = (16 * (u[1] - u) ** 2 - (u[2] - u) ** 2) / (24 * self.dx**2)
        return v**2 / 2 + gradient + 2 * sin(u / 2) ** 2

    def dispersion(self, k: Array) -> list[Any]:
        omega = sqrt(1 + (16 * sin(k * self.dx / 2) ** 2 - sin(k * self.dx) ** 2) / (3 * self.dx**2))
        return [-omega, omega]
