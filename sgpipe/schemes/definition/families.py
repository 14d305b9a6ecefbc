"""What several built-in lattices have in common."""

from typing import Any

from numpy import sin

from sgpipe.continuum.ring import Array, Data
from sgpipe.continuum.solitons import Solitons
from sgpipe.schemes.definition.backlund import phase_step
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.expression import Expr


class Sampled(Scheme):
    """A lattice whose fields u and v start as u and u_t at the sites."""

    def start(self, data: Data, x: Array) -> list[Array]:
        return [data.u(x), data.u_t(x)]


class Characteristic(Scheme):
    """A lattice of one field, on which t = const is a characteristic.

    Its members are flows of one hierarchy, so they share their invariants and their soliton shapes.
    """

    fields = ("u",)
    order = 2

    def start(self, data: Data, x: Array) -> list[Array]:
        return [data.u(x)]

    def _light_cone_energies(self, u: Expr) -> tuple[Any, Any]:
        return 4 * sin((u[1] + u) / 4) ** 2, 16 / self.dx**2 * sin((u[1] - u) / 4) ** 2

    def energy(self, u: Expr) -> Expr:
        plus, minus = self._light_cone_energies(u)
        return (plus + minus) / 2

    def momentum(self, u: Expr) -> Expr:
        plus, minus = self._light_cone_energies(u)
        return (plus - minus) / 2

    def soliton(self, solitons: Solitons, x: Array, t: float) -> list[Array]:
        return [solitons.with_rates(phase_step(self.dx * solitons.p / 2, self.dx) / self.dx).u(x, t)]
