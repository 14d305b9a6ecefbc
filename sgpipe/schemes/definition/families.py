"""What several built-in lattices have in common."""

from typing import Any

from numpy import sin

from sgpipe.continuum.ring import Array, Data
from sgpipe.continuum.solitons import Solitons
from sgpipe.schemes.definition.backlund import phase_step
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.expression import Expr
from sgpipe.support.errors import Notice

_TOO_STEEP = Notice(
    "kink-too-narrow",
    "u differs by more than 2 between neighbouring sites. A driven kink that narrow slows down on this lattice as "
    "the drive grows, and then turns into nonsense; use a finer spacing",
    needs_attention=True,
)
_TOO_FAST = Notice(
    "whirls-too-fast",
    "|u_t| passed 3/spacing. This lattice cannot go beyond about 4/spacing, and gives nonsense when it is driven "
    "harder; use a finer spacing",
    needs_attention=True,
)


class Sampled(Scheme):
    """A lattice whose fields u and v start as u and u_t at the sites."""

    def start(self, data: Data, x: Array) -> list[Array]:
        return [data.u(x), data.u_t(x)]


class Averaged(Scheme):
    """Tsuchida's laboratory lattices, whose first equation gives the rate of the mean of u on a link.

    They are one dynamics in two sets of variables, and so they fail alike under a strong force.
    """

    order = 2
    lax_scale = 4

    def u_t(self, u: Expr, other: Expr) -> Expr:
        # Averaging again damps the sawtooth, which inverting the average would amplify.
        on_link = self.equations(u, other)[0].right
        return (on_link + on_link[-1]) / 2

    def force_limits(self, u: Expr, other: Expr) -> dict[Notice, Expr]:
        rate = self.equations(u, other)[0].right
        return {_TOO_STEEP: 2**2 - (u[1] - u) ** 2, _TOO_FAST: 3**2 - (self.dx * rate) ** 2}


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
