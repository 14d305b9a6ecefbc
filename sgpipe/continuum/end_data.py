"""The value or the slope that one end of a segment is given, as a function of t, and what may be wrong with it."""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from sgpipe.continuum.domain import End
from sgpipe.continuum.lift import rate
from sgpipe.continuum.ring import Array, Data, lagrange_weights, uneven_shares
from sgpipe.continuum.ring_solution import TAIL_TOLERANCE
from sgpipe.support.derivatives import CORNERS, JUMPS
from sgpipe.support.errors import InputError, Notice
from sgpipe.support.expression import Expr, Node
from sgpipe.support.graph import Graph, with_values

_TIMES = uneven_shares(1024)  # of a run
_NOTABLE_JUMP = 1e-6  # of the largest value
_HALVINGS, _MOST_INTERVALS = 24, 4096
_ALWAYS_SMOOTH = {"add", "subtract", "multiply", "negative", "sin", "cos", "tanh", "arctan"}
_MOST_TURNED = 7.0  # a little more than one kink
_INWARD = 0.01 * np.arange(6)  # distances from an end, at which the data are read to differentiate them


class EndCondition(NamedTuple):
    """What an end asks of one quantity at t = 0, beside what the data have there."""

    side: str
    quantity: str
    found: float
    asked: float
    tolerance: float  # the misfit that still counts as none

    @property
    def misfit(self) -> float:
        return abs(self.found - self.asked)

    def notice(self) -> Notice:
        """Say that the data contradict the end."""
        found = round(self.found, 8) + 0.0  # without the noise of a difference
        is_jump = self.quantity == "u" and self.misfit > TAIL_TOLERANCE
        text = (
            f"the data have {self.quantity} = {found:.3g} at the {self.side} end, which asks for {self.asked:g}. "
            f"That is switched on at t = 0 and sends {'a jump' if is_jump else 'a corner'} into the segment, so errors "
            "fall slowly until it is damped"
        )
        return Notice("data-contradict-end", text, needs_attention=is_jump)


def at_times(e: Expr, t: Any) -> Array:
    """Evaluate an expression in t, with a value for each time even if it is constant."""
    return Graph([e]).evaluate({}, {"t": t})[0] + np.zeros(np.shape(t))


def is_smooth(e: Expr, derivatives: int) -> bool:
    """Tell whether an expression in t is written without corners, and has so many derivatives at t = 0.

    The answer does not depend on t_end, so a longer run can go on from a shorter one.
    """
    has_corner = any(node.op in JUMPS | CORNERS for node in Graph([e]).nodes)
    return not has_corner and bool(np.isfinite(at_times(rate(e, derivatives), 0.0)))


def _cannot_jump(node: Node) -> bool:
    if node.op in ("divide", "power"):
        last = node.args[1][0]
        return last.op == "number" and (node.op == "divide" or (last.value >= 0 and last.value % 1 == 0))
    return not node.args or node.op in _ALWAYS_SMOOTH


@lru_cache(maxsize=256)
def first_jump(node: Node, t_end: float) -> float | None:
    """Find a time at which an expression in t jumps or is no number.

    An interval is halved for as long as the derivative does not explain the change across it. This also finds the
    corners of arcsin(sin t), which no operation gives away.
    """
    graph = Graph([Expr(node), rate(Expr(node))])
    if all(map(_cannot_jump, graph.nodes)):
        return None
    edges, allowed = t_end * np.array([_TIMES[:-1], _TIMES[1:]]), None
    for _ in range(_HALVINGS):
        values, slopes = np.broadcast_arrays(*graph.evaluate({}, {"t": edges}), edges)[:2]
        if (bad := ~np.isfinite(values)).any():
            return float(edges[bad].min())
        allowed = allowed or _NOTABLE_JUMP * np.abs(values).max() + 1e-12
        with np.errstate(all="ignore"):
            unexplained = np.abs(values[1] - values[0] - np.nan_to_num(slopes.mean(axis=0)) * (edges[1] - edges[0]))
        worst = np.argsort(-unexplained, kind="stable")[:_MOST_INTERVALS]
        starts, ends = edges[:, worst[unexplained[worst] > allowed]]
        if not len(starts):
            return None
        middles = (starts + ends) / 2
        edges = np.array([np.append(starts, middles), np.append(middles, ends)])
    return round(float(edges.min()), 6)


class EndData:
    """What one end is given up to t_end: u = g(t) if it `is_fixed`, and else u_x = h(t). Either may be constant."""

    def __init__(self, side: str, x: float, end: End, expression: Expr, t_end: float) -> None:
        self.side, self.x, self.end, self.expression, self._t_end = side, x, end, expression, t_end
        self.quantity = "u" if end.is_fixed else "u_x"
        self.moves = expression.node.op != "number"
        self._name = f"the {'value' if end.is_fixed else 'slope'} at the {side} end"
        self._times = t_end * _TIMES

    def __call__(self, t: Any, derivative: int = 0) -> Array:
        return at_times(rate(self.expression, derivative), t)

    @cached_property
    def turns(self) -> int:
        """The multiple of 2π at which U is held."""
        return round(float(self(0.0)) / (2 * np.pi)) if self.end.is_fixed else 0

    def check(self) -> None:
        """Refuse data that the lift cannot follow. At a corner their second derivative would lose a delta function."""
        for derivative, part in enumerate(("", "the rate of ", "the second derivative of ")):
            if (bad := ~np.isfinite(self(self._times, derivative))).any():
                raise InputError(f"{part}{self._name} is no finite number at t = {self._times[bad][0]:g}", ("ends",))
        for derivative, fault in enumerate(("jumps", "has a corner")):
            if (t := first_jump(rate(self.expression, derivative).node, self._t_end)) is not None:
                raise InputError(
                    f"{self._name} {fault} at t = {t:.4g}, but it and its rate of change must be continuous; "
                    "switch it with a smooth ramp, such as tanh(t/5)^3",
                    ("ends",),
                    "end-data-not-smooth",
                )

    @cached_property
    def roughness(self) -> Notice | None:
        """The warning that the second derivative jumps, and with it the force on U, if it does."""
        if not self.moves or (t := first_jump(rate(self.expression, 2).node, self._t_end)) is None:
            return None
        text = (
            f"the second derivative of {self._name} jumps at t = {t:.4g}, so the time error is of first order unless "
            "a step ends there; a smooth ramp, such as tanh(t/5)^3, avoids that"
        )
        return Notice("end-data-rough", text, needs_attention=True)

    @cached_property
    def turning(self) -> Notice | None:
        """The warning that a value goes so far that U becomes steep beside the end, if it does."""
        if not (self.moves and self.end.is_fixed):
            return None
        if not (is_far := np.abs(self(self._times) - 2 * np.pi * self.turns) > _MOST_TURNED).any():
            return None
        text = (
            f"{self._name} has gone more than a full turn by t = {self._times[is_far][0]:.3g}. The error beside that "
            "end grows with the turns on any lattice whose coupling is not linear; compare with finite-difference"
        )
        return Notice("end-keeps-turning", text, needs_attention=True)

    def _condition(self, quantity: str, found: Any, asked: Any) -> EndCondition:
        # Beside a weak drive, a small misfit matters too.
        swing = np.clip(np.ptp(self(self._times)), 1e-3, 1) if self.moves else 1
        return EndCondition(self.side, quantity, float(found), float(asked), TAIL_TOLERANCE * swing)

    def conditions(self, data: Data) -> list[EndCondition]:
        """Return what the end asks of u and u_t at t = 0, or of u_x."""
        at_end = np.array([self.x])
        if not self.end.is_fixed:
            return [self._condition("u_x", data.u_x(at_end)[0], self(0.0))]
        return [
            self._condition("u", data.u(at_end)[0], self(0.0)),
            self._condition("u_t", data.u_t(at_end)[0], self(0.0, 1)),
        ]

    def second_condition(self, data: Data, length: float, curvature: Expr) -> EndCondition:
        """Return what the end asks of u_xx, which is `curvature`, if u is held there, and else of u_xt."""
        offsets = _INWARD * min(1.0, length) * (1 if self.side == "left" else -1)
        weights = lagrange_weights(offsets, 1e-20j).imag / 1e-20  # a complex step differentiates the polynomial
        if not self.end.is_fixed:
            return self._condition("u_xt", weights @ data.u_t(self.x + offsets), self(0.0, 1))
        slopes = data.u_x(self.x + offsets)
        return self._condition("u_xx", weights @ slopes, at_times(with_values(curvature, {"u_x": slopes[0]}), 0.0))
