"""The energy-conserving scheme of Strauss and Vázquez."""

from typing import Any

from numpy import arcsin, pi, sin, sinc, sqrt

from sgpipe.continuum.ring import Array
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.expression import Equation, Expr


class StraussVazquez(Scheme):
    """Leapfrog with sin u replaced by a divided difference of the potential, which conserves an energy exactly."""

    name = "strauss-vazquez"
    fields = ("u",)
    order = 2
    source = "W. Strauss and L. Vázquez, J. Comput. Phys. 28 (1978) 271"

    def step(self, u: Any) -> list[Equation]:
        mean, half = (u.next + u.previous) / 2, (u.next - u.previous) / 2
        u_tt = ((u.next - u) - (u - u.previous)) / self.dt**2
        u_xx = ((u[1] - u) - (u - u[-1])) / self.dx**2
        force = Scheme.force(self, u, half / self.dt, u_x=(u[1] - u[-1]) / (2 * self.dx))
        return [u_tt == u_xx - sin(mean) * sinc(half / pi) + force]

    def energy(self, u: Expr) -> Expr:
        slope = (u[1] - u) / self.dx
        return ((u.next - u) / self.dt) ** 2 / 2 + slope * slope.next / 2 + sin(u / 2) ** 2 + sin(u.next / 2) ** 2

    def dispersion(self, k: Array) -> list[Any]:
        square = (1 + (2 / self.dx * sin(k * self.dx / 2)) ** 2) / (1 + self.dt**2 / 2)
        omega = 2 / self.dt * arcsin(self.dt / 2 * sqrt(square))
        return [-omega, omega]
