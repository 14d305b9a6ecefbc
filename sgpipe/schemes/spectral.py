"""The Fourier spectral method."""

from typing import Any

from numpy import inf, sin, sqrt

from sgpipe.continuum.ring import Array
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.calculus import dt
from sgpipe.schemes.definition.expression import Equation, Expr
from sgpipe.schemes.definition.families import Sampled


class Spectral(Sampled):
    """Fourier collocation, with no dealiasing. It converges exponentially on analytic data only."""

    name = "spectral"
    order = inf
    source = "Fourier collocation"

    def equations(self, u: Expr, v: Expr) -> list[Equation]:
        force = Scheme.force(self, u, v, u_x=u.fourier_derivative(1))
        return [dt(u) == v, dt(v) == u.fourier_derivative(2) - sin(u) + force]

    def energy(self, u: Expr, v: Expr) -> Expr:
        # Between the sites the Nyquist mode has a slope, so this is the exact invariant for even N too.
        return v**2 / 2 + u.fourier_derivative(1, shift=0.5) ** 2 / 2 + 2 * sin(u / 2) ** 2

    def dispersion(self, k: Array) -> list[Any]:
        omega = sqrt(1 + k**2)
        return [-omega, omega]
