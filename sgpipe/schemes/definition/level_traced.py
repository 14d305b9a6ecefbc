"""Tracing a scheme that has a `step`, and arranging its equations so that they give the next time level."""

from typing import Any

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.schemes.definition.base import has_own_step
from sgpipe.schemes.definition.calculus import dependencies, dt, levels_in, partial
from sgpipe.schemes.definition.traced import Matrix, Traced, local, matrix_of
from sgpipe.support import limits
from sgpipe.support.blame import mistake_in
from sgpipe.support.expression import Equation, Expr, Source, is_integer, later, lift, source, substitute, symbol
from sgpipe.support.graph import Graph

Unknown = tuple[Source, int]  # a row of the next level, and an offset
# Central differences of the orders 2, 4 and 6: the weights of the levels 1, 2 and 3.
_RATES = ((1 / 2,), (2 / 3, -1 / 12), (3 / 4, -3 / 20, 1 / 60))


def time_order_of(scheme: Any) -> float:
    """Return the order of a `step` in time. It defaults to `order`, or to 2 where that is unknown or infinite."""
    return getattr(scheme, "time_order", scheme.order if scheme.order not in (None, np.inf) else 2)


def _next(field: int) -> Source:
    return Source(field, level=1)


def _replaced(e: Expr, values: dict[Source, Expr]) -> Expr:
    return substitute(e, lambda leaf: values.get(leaf.node.value, leaf) if leaf.node.op == "source" else leaf)


class LevelEquations:
    """The equations of a time step, arranged for solving.

    `outputs` are what a kernel computes in a step, by the cheapest `method` that applies:

    explicit   the next level itself
    pointwise  Newton's correction to a guess at it
    banded     the residuals, and then the Jacobian's `entries`, for a solver that spans the ring
    fourier    the residuals alone, since the Jacobian is dense
    """

    def __init__(self, equations: list[Equation]) -> None:
        self._equations = equations
        self.residuals = [left - right for left, right in equations]
        self.depth = 2 if -1 in levels_in(*self.residuals) else 1  # the levels that a step starts from
        self._slopes = [_slopes(residual) for residual in self.residuals]
        self.entries = [(index, *unknown) for index, slopes in enumerate(self._slopes) for unknown in slopes]
        jacobian = [slope for slopes in self._slopes for slope in slopes.values()]
        self.is_linear = 1 not in levels_in(*jacobian)
        self.has_fixed_jacobian = all(n.op != "source" and n.value != "t" for n in Graph(jacobian).nodes)
        self.method, self.outputs = "banded", [*self.residuals, *jacobian]
        if any(row.fourier_order for _, row, _ in self.entries):
            self.method, self.outputs = "fourier", self.residuals
        elif order := self._one_by_one():
            explicit = all(
                (_next(field), 0) not in dependencies(self._slopes[index][_next(field), 0]) for index, field in order
            )
            found = self._solved(order) if explicit else self._corrections(order)
            outputs = [found[_next(field)] for field in range(len(equations))]
            if Graph(outputs).reach <= limits.STENCIL_REACH:
                self.method, self.outputs = "explicit" if explicit else "pointwise", outputs

    def _one_by_one(self) -> list[tuple[int, int]]:
        """Order the equations so that each brings just one new unknown, at site n, and pair each with that field.

        The list is empty if there is no such order.
        """
        order: dict[int, int] = {}
        for _ in self._slopes:
            for index, slopes in enumerate(self._slopes):
                new = [(row.field, offset) for row, offset in slopes if row.field not in order.values()]
                if index not in order and len(new) == 1 and new[0][1] == 0:
                    order[index] = new[0][0]
        return list(order.items()) if len(order) == len(self._slopes) else []

    def _solved(self, order: list[tuple[int, int]]) -> dict[Source, Expr]:
        """Return the next level itself, from equations that are each linear in their new unknown."""
        found: dict[Source, Expr] = {}
        for index, field in order:
            (left, right), unknown, present = self._equations[index], _next(field), source(Source(field))
            if left.node is source(unknown).node and (unknown, 0) not in dependencies(right):
                found[unknown] = _replaced(right, found)
            else:  # as a change of the present level, which rounds far less than the level itself would
                change = self.residuals[index] / self._slopes[index][unknown, 0]
                found[unknown] = present - _replaced(change, found | {unknown: present})
        return found

    def _corrections(self, order: list[tuple[int, int]]) -> dict[Source, Expr]:
        """Return Newton's correction to each field of the next level, by forward substitution."""
        found: dict[Source, Expr] = {}
        for index, field in order:
            slopes = self._slopes[index]
            known = sum(slope * found[row][offset] for (row, offset), slope in slopes.items() if row in found)
            found[_next(field)] = (self.residuals[index] - known) / slopes[_next(field), 0]
        return found


def _slopes(residual: Expr) -> dict[Unknown, Expr]:
    """Return the derivatives of a residual by the unknowns, without those that vanish."""
    slopes = {(row, offset): partial(residual, row, offset) for row, offset in dependencies(residual) if row.level == 1}
    return {unknown: slope for unknown, slope in slopes.items() if not is_integer(slope, 0)}


class LevelTraced(Traced):
    """The expressions of a scheme with a `step`.

    `right` has the next level where the present one gives it outright (`is_map`), and else the residuals.
    """

    step: LevelEquations

    @property
    def residuals(self) -> list[Expr]:
        return self.step.residuals

    @property
    def definition(self) -> list[Expr]:
        return self.step.residuals

    @property
    def kernel_outputs(self) -> list[Expr]:
        return self.step.outputs

    @property
    def kernel_rows(self) -> list[Source]:
        """All levels of the step, oldest first, and then what else the step or the force's power reads."""
        levels, fields = range(1 - self.step.depth, 2), range(len(self.fields))
        rows = [Source(field, level=level) for level in levels for field in fields]
        return rows + Graph([*self.step.outputs, self.power]).sources

    def zero_curvature(self, space: Matrix, time: Matrix) -> Array:
        """Return the matrix that vanishes if these two are a Lax pair: L.next V − V[1] L."""
        stepped = {Source(field): output for field, output in enumerate(self.right.outputs)}
        next_lax = matrix_of(space, lambda e: _replaced(e, stepped))
        return next_lax @ matrix_of(time) - matrix_of(time, lambda e: e[1]) @ matrix_of(space)

    def _dynamics(self) -> None:
        self._symbolic.dt = symbol("dx" if has_own_step(self.scheme) else "dt")
        self.step = LevelEquations(self._equations())
        self.is_map = self.step.method == "explicit" and self.step.depth == 1
        self.left = [dt(field) for field in self.fields]
        self.right = Graph(self.step.outputs if self.is_map else self.step.residuals)
        self._take_force()
        if has_own_step(self.scheme) and hasattr(self.scheme, "backward") and not self.force:
            self.backward = Graph(self._call("backward", list, "one expression for each field"))

    def _take_force(self) -> None:
        """Find the force's power. An F counts at each level to which the equations move it, as in (F + F.next)/2."""
        used, powers = Graph(self.step.residuals).span, []
        for force, rate in self.force.calls if self.force else ():
            moves = {later(force, steps).node: steps for steps in (-1, 1, 0)}
            powers += [later(force * rate, steps) for node, steps in moves.items() if node in used]
        self.takes_force, self.power = bool(powers), sum(powers, lift(0)) / max(len(powers), 1)
        if not levels_in(self.power) <= {1 - self.step.depth, 0, 1}:
            raise mistake_in(self.scheme, "step", "a force may read only the levels that the equations read")

    def _equations(self) -> list[Equation]:
        if has_own_step(self.scheme) and hasattr(self.scheme, "forward"):
            outputs = self._call("forward", list, "one expression for each field")
            return [field.next == output for field, output in zip(self.fields, outputs, strict=True)]
        equations = self._listed("step", "... == ...")
        for index, (left, right) in enumerate(equations):
            try:
                levels = levels_in(local(left - right))
            except (ValueError, RecursionError) as error:
                problem = f"each equation must be a real expression in nearby fields and levels, but {error}"
                raise self._mistake_in_equation("step", index, problem) from None
            if not levels <= {-1, 0, 1}:
                problem = "a step spans three levels at most: `.previous`, the present and `.next`"
                raise self._mistake_in_equation("step", index, problem)
            if 1 not in levels:
                problem = "each equation must hold the `.next` of a field, which the step solves for"
                raise self._mistake_in_equation("step", index, problem)
        return equations

    def _u_t(self) -> Expr:
        if hasattr(self.scheme, "u_t"):
            return self._call("u_t", local, "one real expression in the fields and their levels")
        u, weights = self.fields[0], _RATES[min(int(np.ceil(time_order_of(self.scheme) / 2)), len(_RATES)) - 1]
        return sum((w * (later(u, k) - later(u, -k)) for k, w in enumerate(weights, 1)), lift(0)) / symbol("dt")

    def _check_levels(self) -> None:
        if levels_in(*self.domain.values()) - {0}:
            raise mistake_in(self.scheme, "domain", "domain may read only the present level")
        # At t = 0 only the levels from the present on obey the scheme. A conserved sum is the same a step later.
        self.invariants = {
            name: e.next if {-1} <= levels_in(e) <= {-1, 0} else e for name, e in self.invariants.items()
        }
        for name, e in {"u_t": self.u_t, **self.invariants}.items():
            if max(map(abs, levels_in(e)), default=0) > limits.LEVEL_REACH:
                problem = f"{name} may read at most {limits.LEVEL_REACH} levels on each side"
                raise mistake_in(self.scheme, name, problem)
        entries = [entry for pair in self.lax_pairs for matrix in pair for row in matrix for entry in row]
        if entries and (not self.is_map or levels_in(*entries) - {0}):
            problem = "a Lax pair needs an explicit step between two levels, and may read only the present one"
            raise mistake_in(self.scheme, "lax_pairs", problem)
