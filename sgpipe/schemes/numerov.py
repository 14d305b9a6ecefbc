"""Numerov's compact lattice."""

from typing import Any

from numpy import sin, sqrt

from sgpipe.continuum.ring import Array
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.calculus import dt
from sgpipe.schemes.definition.expression import Equation, Expr
from sgpipe.schemes.definition.families import Sampled


class Numerov(Sampled):
    """The compact lattice of fourth order: three points, with all but the Laplacian averaged as (1, 10, 1)/12."""

    name = "numerov"
    order = 4
    source = "B. Numerov, A method of extrapolation of perturbations (1924)"

    def equations(self, u: Expr, v: Expr) -> list[Equation]:
        def average(f: Expr) -> Expr:
            return (f[1] + 10 * f + f[-1]) / 12

        slope = u[1] - u
        force = Scheme.force(self, u, v, u_x=(8 * (u[1] - u[-1]) - (u[2] - u[-2])) / (12 * self.dx))
        return [dt(u) == v, dt(average(v)) == (slope - slope[-1]) / self.dx**2 - average(sin(u) - force)]

    def energy(self, u: Expr, v: Expr) -> Expr:
        # The gradient term holds the inverse of the average, whose weights fall below rounding within 16 sites.
        slope, decay = (u[1] - u) / self.dx, sqrt(24) - 5
        pairs = sum(decay**j * slope[j // 2 - j] * slope[j // 2] for j in range(1, 16))
        return v**2 / 2 + sqrt(3 / 2) * (slope**2 / 2 + pairs) + 2 * sin(u / 2) ** 2

    def dispersion(self, k: Array) -> list[Any]:
        wave = sin(k * self.dx / 2) ** 2
        omega = sqrt(1 + 4 / self.dx**2 * wave / (1 - wave / 3))
        return [-omega, omega]
