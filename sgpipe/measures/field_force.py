"""A force that depends on u alone. It changes the potential, and so leaves a lattice its linear waves and its kinks."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from sgpipe.continuum.forcing import ForceShape
from sgpipe.continuum.problem import Problem
from sgpipe.continuum.ring import Array
from sgpipe.schemes.definition.forms import lattice_of, trace
from sgpipe.schemes.definition.lattice import Circulant, Lattice
from sgpipe.schemes.definition.traced import partials
from sgpipe.support.derivatives import CORNERS, JUMPS, derivative
from sgpipe.support.errors import InputError
from sgpipe.support.expression import Expr, symbol
from sgpipe.support.graph import Graph, with_values

PUSH = "push"  # the symbol for the strength of a force that holds a kink in place, and leaves the vacuum alone
_ANGLES = np.linspace(0, 2 * np.pi, 2049)
_LEAST_MASS = 1e-3
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)


def _declined(reason: str) -> InputError:
    return InputError(f"it holds only under a smooth force that depends on u alone, and {reason}", code="under-force")


class FieldForce:
    """The force F(u) of a problem in the laboratory frame."""

    def __init__(self, expression: Expr, is_mirrored: bool) -> None:
        self._expression, self._is_mirrored = expression, is_mirrored

    @classmethod
    def of(cls, problem: Problem | None) -> Self | None:
        """Return the problem's force, or None if it has none. Raise InputError if it is of another kind."""
        if problem is None or not problem.force.acts:
            return None

        def term(key: str, length: float = problem.length) -> Expr:
            return problem.force.expression(key, problem.case.parameters, length)

        if problem.force.temperature:
            raise _declined("this one has noise")
        if term("damping").node.value != 0:
            raise _declined("this one has damping")
        total = with_values(term("bias") + term("extra"), {})
        graph = Graph([total])
        # A table of lattices has no column for the length, so a force may not change with it.
        if any(term(key).node is not term(key, problem.length + 1).node for key in ("bias", "extra")):
            raise _declined("this one depends on L")
        if others := sorted(graph.symbols - {"u"}):
            raise _declined(f"this one depends on {' and '.join(others)}")
        if any(node.op in JUMPS | CORNERS for node in graph.nodes):
            raise _declined("this one has a jump or a corner")
        return cls(total, problem.mirror is not None)

    def __call__(self, u: Any) -> Array:
        return Graph([self._expression]).evaluate({}, {"u": u})[0] + np.zeros(np.shape(u))

    def potential(self, u: Array) -> Array:
        """Return what the force adds to the potential: −∫ F du, from the vacuum."""
        half = (u - self.vacuum) / 2
        return -half * (self(self.vacuum + np.multiply.outer(half, 1 + _NODES)) @ _WEIGHTS)

    @cached_property
    def vacuum(self) -> float:
        """The u at which a flat field comes to rest if it slides down from 0."""
        from scipy.optimize import brentq

        def pull(u: Any) -> Any:
            return self(u) - np.sin(u)

        if abs(pull(0.0)) < 1e-14:
            return 0.0
        path = np.sign(pull(0.0)) * _ANGLES
        turns = np.flatnonzero(pull(path) * pull(0.0) <= 0)
        if not len(turns) or not np.isfinite(pull(path[: turns[0]])).all():
            raise InputError("the force leaves no vacuum within 2π of u = 0", code="no-vacuum")
        return float(brentq(pull, path[turns[0] - 1], path[turns[0]], xtol=1e-15))

    @cached_property
    def mass(self) -> float:
        """The frequency of the continuum's longest wave about the vacuum."""
        slope = Graph([derivative(self._expression, "u")]).evaluate({}, {"u": self.vacuum})[0]
        if not _LEAST_MASS**2 < (square := np.cos(self.vacuum) - slope) < np.inf:
            raise InputError(f"under this force, u = {self.vacuum:.4g} is no stable vacuum", code="no-vacuum")
        return float(np.sqrt(square))

    def require_kink(self) -> None:
        """Raise InputError unless a kink can stand still between the vacuum and the same one 2π higher."""
        u = self.vacuum + _ANGLES
        heights = np.cos(self.vacuum) - np.cos(u) + self.potential(u)
        if not np.abs(self(u + 2 * np.pi) - self(u)).max() < 1e-9:
            reason = "the force is not 2π-periodic in u"
        elif abs(heights[-1]) > 1e-12:
            reason = "the force has a mean over u, as a bias has, which drives a kink along"
        elif heights[1:-1].min() <= 0:
            reason = "the force makes another vacuum, at least as deep, inside the kink"
        else:
            return
        raise InputError(f"{reason}, so no kink of 2π is at rest", code="no-static-kink")

    def felt_angles(self, lattice: Lattice) -> list[Expr]:
        """Return the expressions that the scheme puts into a force as u, such as the mean on a link."""
        probe = ForceShape((symbol(PUSH) * symbol("u")).node, self._is_mirrored)  # u alone would pass for the field
        traced = trace(type(lattice.scheme), lattice.traced.parameters, probe)
        return [with_values(force, {PUSH: 1}) for force, _ in traced.force.calls] if traced.force else []

    def on(self, lattice: Lattice) -> Lattice:
        """Return the lattice under this force, with the vacuum that it then has."""
        scheme, parameters = type(lattice.scheme), lattice.traced.parameters
        held = self._expression + symbol(PUSH) * (1 - np.cos(symbol("u") - self.vacuum))
        forced = lattice_of(scheme, lattice.dx, parameters, lattice.dt)
        forced.traced = trace(scheme, parameters, ForceShape(held.node, self._is_mirrored))
        forced.symbols[PUSH] = 0.0
        forced.vacuum = self._flat_rest(forced, lattice.vacuum)
        return forced

    def _flat_rest(self, forced: Lattice, unforced: Array) -> Array:
        """Find the lattice's own vacuum by Newton's method. It may differ a little from the continuum's."""
        state = unforced + self.vacuum * (np.arange(forced.fields) < forced.scheme.winding_fields)
        entries, slopes = partials(forced.residuals)

        def at_rest(graph: Graph) -> list[float]:
            rows = {row: np.float64(0) if row.rate or row.fourier_order else state[row.field] for row in graph.sources}
            return graph.evaluate(rows, forced.symbols)

        for _ in range(30):
            values = [value * (not row.rate) for (_, row, _), value in zip(entries, at_rest(slopes), strict=True)]
            jacobian = Circulant(entries, values, forced.fields, forced.dx).symbol(np.zeros(1))[0].real
            residual = np.array(at_rest(Graph(forced.residuals)))
            if not (np.isfinite(jacobian).all() and np.isfinite(residual).all()):
                break
            move = np.linalg.lstsq(jacobian, -residual)[0]
            state = state + move
            if np.abs(move).max() < 1e-9:
                if np.abs(residual).max() < 1e-7 and abs(state[0] - self.vacuum) < 1:
                    return state
                break
        raise InputError("under this force the lattice has no vacuum near the continuum's", code="no-vacuum")
