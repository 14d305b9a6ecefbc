"""A solution that the user gives as a formula in x and t: its derivatives, and what it leaves of the equation."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from sgpipe.continuum.domain import Domain
from sgpipe.continuum.force import Force, count_operations
from sgpipe.continuum.frames import Frame
from sgpipe.continuum.ring import Array, uneven_shares
from sgpipe.continuum.ring_solution import TAIL_TOLERANCE
from sgpipe.support import limits
from sgpipe.support.derivatives import CORNERS, JUMPS, derivative
from sgpipe.support.errors import InputError, located
from sgpipe.support.expression import Expr, apply, lift
from sgpipe.support.formula import Formula
from sgpipe.support.graph import Graph, with_values

_ROUNDING = 1e-9  # of the largest term of the equation: a residual below this counts as none


class FormulaSolution:
    """The field u(x, t) of a formula. It serves as initial data, and as the true solution."""

    def __init__(self, text: str, parameters: Iterable[tuple[str, float]], frame: Frame, domain: Domain) -> None:
        self._parameters, self._frame, self._domain = dict(parameters), frame, domain
        values = self._parameters | {"L": domain.length}
        with located("u"):
            u = with_values(Formula(text, ["x", "t", *values]).expression, values)
            limits.enforce(count_operations(u), limits.FORCE_OPERATIONS, "operations", "simplify the formula")
            if any(node.op in JUMPS | CORNERS for node in Graph([u]).nodes):
                raise InputError("a solution must be smooth, so it cannot hold abs, sign, heaviside, min or max")
        self.fields = {"u": u} | {f"u_{by}": with_values(derivative(u, by), {}) for by in "tx"}
        self._graphs = {name: Graph([field]) for name, field in self.fields.items()}

    def _field(self, name: str, x: Array, t: Array | float) -> Array:
        return self._graphs[name].evaluate({}, {"x": x, "t": t})[0] + np.zeros(np.broadcast(x, t).shape)

    def u(self, x: Array, t: Array | float = 0.0) -> Array:
        return self._field("u", x, t)

    def u_t(self, x: Array, t: Array | float = 0.0) -> Array:
        return self._field("u_t", x, t)

    def u_x(self, x: Array, t: Array | float = 0.0) -> Array:
        return self._field("u_x", x, t)

    @cached_property
    def winding(self) -> int:
        return round(float(np.diff(self.u(np.array([self._domain.left, self._domain.right])))[0]) / (2 * np.pi))

    @staticmethod
    def times(t_end: float) -> Array:
        """Return the times at which the solution is checked."""
        return t_end * uneven_shares(64)

    def seam_defect(self, domain: Domain, t_end: float) -> float:
        """Return the largest jump of u, u_t or u_x where the ring closes, up to t_end."""
        ends, t = np.array([[domain.left], [domain.right]]), self.times(t_end)
        u, u_t, u_x = (np.diff(self._field(name, ends, t), axis=0) for name in self.fields)
        return float(np.abs([u - 2 * np.pi * self.winding, u_t, u_x]).max())

    @cached_property
    def _terms(self) -> list[Expr]:
        """The terms of the laboratory's U_TT − U_XX + sin U, written in the frame's x and t."""
        (a, b), (c, d), u = self._frame.lab_x, self._frame.lab_t, self.fields["u"]
        factors = {"tt": a * a - c * c, "xt": 2 * (c * d - a * b), "xx": b * b - d * d}
        second = [factor / (a * d - b * c) ** 2 * derivative(u, *by) for by, factor in factors.items() if factor]
        return [*second, apply("sin", u - self._frame.vacuum)]

    def residual(self, force: Force) -> Expr:
        """Return what must be added to this force for the formula to solve the equation."""
        given = with_values(force.total(self._parameters, self._domain.length), self.fields)
        residual = with_values(sum(self._terms, lift(0)) - given, {})
        size = len(Graph([residual]).nodes)
        limits.enforce(
            size, limits.SCHEME_OPERATIONS, "operations", "simplify it, so that its residual is shorter", ("u",)
        )
        return residual

    def check(self, force: Force, t_end: float) -> None:
        """Raise InputError unless the formula solves the equation under this force, and closes up on a ring."""
        domain = self._domain
        if force.temperature:
            raise InputError("no formula is a solution under noise; use `kind: formula`", ("force", "temperature"))
        x = domain.left + domain.length * uneven_shares(int(np.clip(4 * domain.length, 64, 1024)))
        x, t = np.broadcast_arrays(x, self.times(t_end)[:, None])
        values = Graph([self.residual(force), *self._terms]).evaluate({}, {"x": x, "t": t})
        residual, *terms = np.abs(np.broadcast_arrays(*values, x)[:-1])
        if (bad := ~np.isfinite(residual)).any():
            problem = f"it or a derivative is no finite number at x = {x[bad][0]:g}, t = {t[bad][0]:g}"
            raise InputError(problem, ("u",))
        if residual.max() > _ROUNDING * np.max(terms) + 1e-14:
            worst = residual.argmax()
            equation = self._frame.equation.replace("= 0", "= F") if force.acts else self._frame.equation
            remedy = ", or set `manufacture: true` to add that to the force" if self._frame.name == "lab" else ""
            raise InputError(
                f"this is no solution of {equation}: its residual reaches {residual.max():.3g}, at "
                f"x = {x.flat[worst]:.4g}, t = {t.flat[worst]:.4g}; correct it{remedy}",
                ("u",),
                "not-a-solution",
            )
        if domain.is_ring and (defect := self.seam_defect(domain, t_end)) > TAIL_TOLERANCE:
            raise InputError(
                f"it does not close up on the {domain}: by t = {t_end:g}, u or a derivative jumps by {defect:.3g} at "
                "the seam; change `length`, or set `ends: {value: exact}`",
                ("u",),
                "not-a-solution",
            )
