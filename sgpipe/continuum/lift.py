"""The lift p of a segment: a known field that has the values and slopes which the ends ask for.

What is stepped is U = u − p, whose ends are plainly fixed or free, under a force that makes up for p. The lift is a sum
of exp(left − x) and exp(x − right). It decays, so an end does not disturb sites that no signal has reached.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.support.derivatives import derivative
from sgpipe.support.expression import Expr, Node, lift, symbol
from sgpipe.support.graph import Graph, with_values

if TYPE_CHECKING:
    from sgpipe.continuum.domain import Domain

# The last two are the first two, times the distance from their end.
_BASIS = ("falling", "rising", "left_hump", "right_hump")
_D_BY_DX = np.array([[-1.0, 0, 1, 0], [0, 1, 0, -1], [0, 0, -1, 0], [0, 0, 0, 1]])  # on the weights of the basis


def _basis(from_left: Any, from_right: Any) -> Array:
    falling, rising = np.exp(-from_left), np.exp(-from_right)
    return np.array([falling, rising, from_left * falling, from_right * rising])


def rate(e: Expr, order: int = 1) -> Expr:
    """Return a derivative by t, in which each operation on numbers alone is worked out."""
    return rate(_rate(e.node), order - 1) if order else e


@lru_cache(maxsize=256)
def _rate(node: Node) -> Expr:
    return with_values(derivative(Expr(node), "t"), {})


class Lift:
    """The field p that meets the data of a segment's ends. It is a sum of functions of t, each times a profile."""

    def __init__(self, domain: "Domain", data: Sequence[Expr], spacing: float = 0.0) -> None:
        """`data` are expressions in t, for the left and the right end: p where u is held, and else p_x.

        Two more may follow, for p_xx − p or its slope likewise. They make U smoother, as a high order needs.

        With a `spacing`, derivatives in x are three-point differences. The three-point lattice is then the textbook's
        scheme, in which the end site takes the value, or a ghost site gives the slope.
        """
        assert domain.ends
        self._domain, self.data, size = domain, data, len(data)
        self._exact_slope = self._slope = _D_BY_DX[:size, :size]
        self._curvature = self._slope @ self._slope
        if spacing:
            self._slope = self._slope * np.sinh(spacing) / spacing
            self._curvature = self._curvature * (2 * np.sinh(spacing / 2) / spacing) ** 2
        at_ends = _basis(np.array([0, domain.length]), np.array([domain.length, 0]))[:size].T
        rows = [row if end.is_fixed else row @ self._slope for row, end in zip(at_ends, domain.ends, strict=True)]
        conditions = np.array([*rows, *(row @ (self._curvature - np.eye(size)) for row in rows)][:size])

        # Each term is an amount, and the weights of the basis in its profile. All that is steady makes one term.
        moves = [datum.node.op != "number" for datum in data]
        steady = [0.0 if moving else datum.node.value for datum, moving in zip(data, moves, strict=True)]
        terms = [(datum, unit) for datum, unit, moving in zip(data, np.eye(size), moves, strict=True) if moving]
        if any(steady) or not terms:
            terms.append((lift(1), np.array(steady, float)))
        self._amounts = [amount for amount, _ in terms]
        self._weights = np.array([np.linalg.solve(conditions, unit) for _, unit in terms])
        self.moves = any(moves)

    # As expressions, in t and in the symbols that `places` gives.

    def _expression(self, time_order: int, in_space: Array | None = None) -> Expr:
        total = lift(0)
        for amount, weights in zip(self._amounts, self._weights, strict=True):
            parts = zip(weights if in_space is None else in_space @ weights, _BASIS, strict=False)
            total += rate(amount, time_order) * sum((float(weight) * symbol(name) for weight, name in parts), lift(0))
        return total

    @cached_property
    def fields(self) -> dict[str, Expr]:
        """What the lift adds to u, u_t and u_x."""
        return {"u": self._expression(0), "u_t": self._expression(1), "u_x": self._expression(0, self._slope)}

    @cached_property
    def push(self) -> Expr:
        """The force p_xx − p_tt, which the lift puts on U."""
        return self._expression(0, self._curvature) - self._expression(2)

    def places(self, x: Array) -> dict[str, Array]:
        """Return the symbols of the expressions at these points of the segment."""
        return dict(zip(_BASIS, _basis(x - self._domain.left, self._domain.right - x), strict=True))

    # As numbers.

    def profiles(self, x: Array, as_slopes: bool = False) -> Array:
        """Return the profile of each term at these points of the segment, or its exact slope."""
        weights = self._weights @ self._exact_slope.T if as_slopes else self._weights
        basis = list(self.places(x).values())[: len(self.data)]
        return sum((np.multiply.outer(column, row) for column, row in zip(weights.T, basis, strict=True)), np.zeros(()))

    @cached_property
    def _amounts_and_rates(self) -> Graph:
        return Graph([*self._amounts, *map(rate, self._amounts)])

    def at(self, profiles: Array, t: Array | float = 0.0) -> Array:
        """Sum these profiles to p and p_t. Their axes are those of t, and then those of x."""
        amounts = np.array(np.broadcast_arrays(t, *self._amounts_and_rates.evaluate({}, {"t": t}))[1:])
        by_term = amounts.reshape(2, len(profiles), *np.shape(t)).swapaxes(0, 1)
        return sum((np.multiply.outer(*term) for term in zip(by_term, profiles, strict=True)), np.zeros(()))
