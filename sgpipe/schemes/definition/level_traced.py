"""A fully discrete scheme's methods, run once on symbols."""

from typing import Any

import numpy as np

from sgpipe.schemes.definition.base import has_own_step
from sgpipe.schemes.definition.calculus import dt
from sgpipe.schemes.definition.expression import Equation, Expr, later, lift, symbol
from sgpipe.schemes.definition.graph import Graph
from sgpipe.schemes.definition.level_equations import LevelEquations, levels_in
from sgpipe.schemes.definition.traced import Traced, local
from sgpipe.support import limits
from sgpipe.support.blame import mistake_in

# Central differences of the orders 2, 4 and 6: the weights of the levels 1, 2 and 3.
_RATES = ((1 / 2,), (2 / 3, -1 / 12), (3 / 4, -3 / 20, 1 / 60))


def time_order_of(scheme: Any) -> float:
    """By default `order`. Where that is unknown or infinite, that of most schemes."""
    return getattr(scheme, "time_order", scheme.order if scheme.order not in (None, np.inf) else 2)


class LevelTraced(Traced):
    """`right` has the next level where two levels give it outright (`is_map`), and else the residuals."""

    step: LevelEquations

    def _dynamics(self) -> None:
        self._symbolic.dt = symbol("dx" if has_own_step(self.scheme) else "dt")
        self.step = LevelEquations(self._equations())
        self.is_map = self.step.method == "explicit" and self.step.depth == 1
        self.left = [dt(field) for field in self.fields]
        self.right = Graph(self.step.outputs if self.is_map else self.step.residuals)
        self._take_force()
        self.backward = None
        if has_own_step(self.scheme) and hasattr(self.scheme, "backward") and not self.force:
            self.backward = Graph(self._call("backward", list, "one expression for each field"))

    def _take_force(self) -> None:
        """An F counts at each level to which the equations move it, as in (F + F.next)/2."""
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
        for left, right, line in equations:
            try:
                levels = levels_in(local(left - right))
            except (ValueError, RecursionError) as error:
                problem = f"each equation must be a real expression in nearby fields and levels, but {error}"
                raise mistake_in(self.scheme, "step", problem, line) from None
            if not levels <= {-1, 0, 1}:
                problem = "a step spans three levels at most: `.previous`, the present and `.next`"
                raise mistake_in(self.scheme, "step", problem, line)
            if 1 not in levels:
                problem = "each equation must hold the `.next` of a field, which the step solves for"
                raise mistake_in(self.scheme, "step", problem, line)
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
