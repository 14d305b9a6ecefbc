"""The two ends of a problem on a segment: their mirror and their lift, and whether the field fits them."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from sgpipe.continuum.domain import EXACT, Domain, End, Mirror
from sgpipe.continuum.end_data import EndCondition, EndData, first_jump, is_smooth
from sgpipe.continuum.force import Force, count_operations
from sgpipe.continuum.formula_solution import FormulaSolution
from sgpipe.continuum.lift import Lift, rate
from sgpipe.continuum.ring import Data
from sgpipe.continuum.ring_solution import TAIL_TOLERANCE
from sgpipe.support import limits
from sgpipe.support.errors import InputError, Mismatch, Notice, located
from sgpipe.support.expression import Expr, apply, number
from sgpipe.support.formula import Formula
from sgpipe.support.graph import Graph, with_values


class Segment:
    """The ends of one problem, which has this force, these initial data and perhaps a formula for its solution."""

    def __init__(
        self,
        domain: Domain,
        force: Force,
        parameters: Mapping[str, float],
        solution: FormulaSolution | None,
        data: Data,
        t_end: float,
    ) -> None:
        assert domain.ends
        self._domain, self._force, self._parameters = domain, force, parameters
        self._solution, self._data, self._t_end = solution, data, t_end
        places = zip(("left", "right"), (domain.left, domain.right), domain.ends, strict=True)
        with located("ends"):
            self.ends = [EndData(side, x, end, self._given(x, end), t_end) for side, x, end in places]
        self.mirror = Mirror(domain, domain.ends, (self.ends[0].turns, self.ends[1].turns))

    def _given(self, x: float, end: End) -> Expr:
        """Return the value or the slope of an end as an expression in t."""
        if end.is_plainly_fixed:
            return number(2 * np.pi * round(self._data.u(np.array([x]))[0] / (2 * np.pi)))
        if not isinstance(end.data, str):
            return number(end.slope if end.data is None else end.data)
        if end.data == EXACT:
            if not self._solution:
                raise InputError("a value or a slope can be `exact` only in a case of `kind: exact`")
            return with_values(self._solution.fields["u" if end.is_fixed else "u_x"], {"x": x})
        formula = Formula(end.data, ["t", "L", *self._parameters])
        if "e" in formula.names:
            raise InputError("e is a parameter of the case, and has its own meaning here; rename it")
        given = with_values(formula.expression, {**self._parameters, "L": self._domain.length})
        limits.enforce(count_operations(given), limits.FORCE_OPERATIONS, "operations", "simplify the formula")
        return given

    # The lift.

    def lift(self, spacing: float = 0.0) -> Lift | None:
        """Return the lift for a scheme of second order at this spacing, or None if the ends need none."""
        return Lift(self._domain, self._lifted, spacing) if self._domain.has_end_data else self._domain.lift

    def smoother_lift(self) -> Lift:
        """Return the lift for a scheme of higher order. It would only add to the error of one of second order."""
        return Lift(self._domain, [*self._lifted, *self._smoothing])

    @cached_property
    def _lifted(self) -> list[Expr]:
        """The value or the slope of the lift at each end."""
        return [with_values(one.expression - 2 * np.pi * one.turns, {}) for one in self.ends]

    def _curvature(self, one: EndData) -> Expr:
        """Return the u_xx that the equation asks for at an end that is held, as an expression in t and perhaps u_x."""
        u, force = one.expression, self._force.total(self._parameters, self._domain.length)
        return with_values(rate(u, 2) + apply("sin", u) - with_values(force, {"x": one.x, "u": u, "u_t": rate(u)}), {})

    @cached_property
    def _smoothing(self) -> list[Expr]:
        """The lift's p_xx − p at each end, with which U_xx vanishes where u is held. Empty if that cannot be had."""
        found = [
            with_values(self._curvature(one) - lifted, {}) if one.end.is_fixed else number(0.0)
            for one, lifted in zip(self.ends, self._lifted, strict=True)
        ]
        can_be_had = "u_x" not in Graph(found).symbols and all(is_smooth(e, 2) for e in found)
        return found if can_be_had and self._domain.has_fixed_end else []

    # What limits the order.

    @property
    def has_rough_value(self) -> bool:
        return any(one.end.is_fixed and one.roughness for one in self.ends)

    @property
    def highest_order(self) -> tuple[int, Notice] | None:
        """The highest order that the values at the ends allow, and why. `Forcing.roughness` knows that of a slope."""
        if not self._domain.has_end_data:
            return None
        if self._smoothing:
            return 4, Notice("value-at-end", "an end has a value")
        text = "an end has a value, and the force there reads u_x, or one of the two is not smooth in t"
        return 2, Notice("value-at-end", text)

    @property
    def warnings(self) -> list[Notice]:
        """What the user should know of the data of the ends. Each is said of one end only."""
        left, right = self.ends
        return [notice for notice in (left.roughness or right.roughness, left.turning or right.turning) if notice]

    # Whether the field fits the ends.

    def conditions(self, of_values_only: bool = False) -> list[EndCondition]:
        """Return what the ends ask of the initial data, beside what those have there."""
        ends = [one for one in self.ends if not of_values_only or (one.end.is_fixed and one.end.data is not None)]
        return [condition for one in ends for condition in one.conditions(self._data)]

    def second_conditions(self) -> list[EndCondition]:
        """Return what the ends with data ask of the second derivatives of the initial data."""
        ends = [one for one in self.ends if one.end.data is not None]
        return [one.second_condition(self._data, self._domain.length, self._curvature(one)) for one in ends]

    @cached_property
    def misfits_of_solution(self) -> list[float]:
        """How far the formula of the solution is from what each end is given, at worst."""
        assert self._solution
        t = self._solution.times(self._t_end)
        return [float(np.abs(getattr(self._solution, one.quantity)(one.x, t) - one(t)).max()) for one in self.ends]

    def check_data_of_ends(self) -> None:
        for one in self.ends:
            if one.end.data is not None:
                one.check()

    def check_solution(self) -> None:
        """Refuse ends with which the formula of the solution, if there is one, is no solution."""
        if not self._solution:
            return
        if self._domain.has_layer:
            raise InputError("an absorbing layer would damp the solution; use {value: exact}", ("ends",))
        for one, misfit in zip(self.ends, self.misfits_of_solution, strict=True):
            if misfit > TAIL_TOLERANCE:
                text = f"the solution's {one.quantity} is up to {misfit:.3g} from what the {one.side} end asks for"
                raise InputError(f"{text}; use {{value: exact}} or {{slope: exact}}", ("ends",), "not-a-solution")

    def check_fixed_ends(self, conditions: Iterable[EndCondition]) -> None:
        """Refuse initial data that are at no multiple of 2π at an end which is `fixed`."""
        fixed = [one.side for one in self.ends if one.end.is_plainly_fixed]
        for one in conditions:
            if one.side in fixed and one.quantity == "u" and one.misfit > TAIL_TOLERANCE:
                raise InputError(
                    f"a fixed end holds u at a multiple of 2π, but the data have u = {one.found:.4g} at the "
                    f"{one.side} end; change the data, keep the solitons further from it, or free that end",
                    ("ends",),
                    "data-contradict-end",
                )

    def check_lift(self, lift: Lift) -> None:
        """Raise Mismatch if the terms that make a lift smoother have a corner, although their formula shows none."""
        for e in lift.data[2:]:
            if (t := first_jump(rate(e).node, self._t_end)) is not None:
                text = f"above order 2, the value and the force at an end must be smoother than they are at t = {t:.4g}"
                raise Mismatch(text, code="end-data-not-smooth")
