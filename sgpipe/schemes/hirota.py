"""Hirota's integrable lattice in space and time."""

from typing import Any

from numpy import arccos, arcsin, arctan2, cos, sin, sqrt

from sgpipe.continuum.ring import Array, Data
from sgpipe.continuum.solitons import Solitons
from sgpipe.schemes.definition.backlund import light_cone_rates
from sgpipe.schemes.definition.base import FullyDiscrete, Scheme
from sgpipe.schemes.definition.expression import Equation, Expr
from sgpipe.schemes.definition.matrices import adjugate, diagonal, identity, reflection, rotation


class Hirota(FullyDiscrete):
    """Hirota's fully discrete lattice, on diamonds of width and height dx.

    u is an even time level, on the sites; w is the next level, dx/2 later and dx/2 to the right.
    The time step cannot be chosen.
    """

    name = "hirota"
    fields = ("u", "w")
    winding_fields = 2
    levels = 2
    order = 2
    max_spacing = 4
    lax_scale = 1
    source = "R. Hirota, J. Phys. Soc. Jpn. 43 (1977) 2079"

    def _kick(self, mean: Any) -> Any:
        b = self.dx**2 / 16
        return 4 * arctan2(b * sin(mean), 1 + b * cos(mean))

    def _across(self, tip: Expr, west: Expr, east: Expr) -> Expr:
        """The opposite tip of a diamond; the equation is symmetric in time."""
        return west + east - tip - self._kick((west + east) / 2)

    def _push(self, north: Expr, south: Expr, west: Expr, east: Expr, offset: float, later: Any) -> Expr:
        """What a force at a diamond's centre adds to either tip."""
        b, rise, run = self.dx**2 / 16, north - south, east - west
        conjugate = 4 / self.dx * sin(rise / 4) * cos(run / 4)
        mean = (north + south + west + east) / 4
        force = Scheme.force(self, mean, rise / self.dx, run / self.dx, offset, later=later, conjugate=conjugate)
        return 4 * arcsin(b * force / sqrt(1 + b**2 + 2 * b * cos((west + east) / 2)))

    def step(self, u: Expr, w: Expr) -> list[Equation]:
        even, odd = (u, w[-1], w), (w, u.next, u.next[1])
        return [
            u.next == self._across(*even) + self._push(u.next, *even, offset=0, later=self.dx / 2),
            w.next == self._across(*odd) + self._push(w.next, *odd, offset=0.5, later=self.dx),
        ]

    def backward(self, u: Expr, w: Expr) -> list[Expr]:
        earlier = self._across(w, u, u[1])
        return [self._across(u, earlier[-1], earlier), earlier]

    def start(self, data: Data, x: Array) -> list[Array]:
        # Without the kick a moving kink converges at first order only.
        west, east, rate = data.u(x), data.u(x + self.dx), (data.u_t(x) + data.u_t(x + self.dx)) / 2
        mean = (west + east) / 2
        force = Scheme.force(self, mean, rate, (east - west) / self.dx, offset=0.5)
        return [west, mean + self.dx / 2 * rate - self._kick(mean) / 2 + self.dx**2 / 8 * force]

    def u_t(self, u: Expr, w: Expr) -> Expr:
        south = self._across(w, u, u[1])
        centre = (w - south - self._push(w, south, u, u[1], offset=0.5, later=0)) / self.dx
        return (centre + centre[-1]) / 2

    def _edges(self, u: Expr, w: Expr) -> list[tuple[Expr, Expr]]:
        """The kinetic and potential densities of the western and eastern edges above a site."""
        return [(16 / self.dx**2 * sin((y - u) / 4) ** 2, sin((y + u) / 4) ** 2) for y in (w[-1], w)]

    def energy(self, u: Expr, w: Expr) -> Expr:
        (kinetic_west, potential_west), (kinetic_east, potential_east) = self._edges(u, w)
        return kinetic_west + kinetic_east + potential_west + potential_east

    def momentum(self, u: Expr, w: Expr) -> Expr:
        (kinetic_west, potential_west), (kinetic_east, potential_east) = self._edges(u, w)
        return kinetic_west - kinetic_east - potential_west + potential_east

    def lax_pairs(self, u: Expr, w: Expr, lam: Expr) -> list[tuple[Array, Array]]:
        """Products of the Bäcklund matrices along the two kinds of edge of a diamond."""

        def north_east(below: Expr, above: Expr) -> Array:
            return identity() + reflection(self.dx / (4 * lam), (above + below) / 2)

        def north_west(below: Expr, above: Expr) -> Array:
            return diagonal(self.dx * lam / 4) + rotation((above - below) / 2)

        up = north_east(u, w)
        return [(adjugate(north_west(u[1], w)) @ up, north_west(w, self._across(u, w[-1], w)) @ up)]

    def dispersion(self, k: Array) -> list[Any]:
        b, h = self.dx**2 / 16, self.dx / 2
        omega = arccos(cos(k * h) * (1 - b) / (1 + b)) / h
        return [-omega, omega]

    def soliton(self, solitons: Solitons, x: Array, t: float) -> list[Array]:
        wave = solitons.with_rates(*light_cone_rates(solitons.p, self.dx**2 / 16, self.dx))
        return [wave.u(x, t), wave.u(x + self.dx / 2, t + self.dx / 2)]
