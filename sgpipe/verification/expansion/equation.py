"""The differential equation that a lattice's u obeys, as a series in the spacing."""

from collections.abc import Sequence
from itertools import permutations

import sympy

from sgpipe.continuum.frames import Frame
from sgpipe.schemes.definition.calculus import dependencies, partial
from sgpipe.support.expression import Expr, lift
from sgpipe.verification.expansion.evaluation import Evaluator
from sgpipe.verification.expansion.series import Algebra, Derivative, Series, T, X, cannot_expand


class Rule:
    """An equation that is solved for its `leading` derivative, which equals `value`."""

    def __init__(self, leading: Derivative, value: Series) -> None:
        self.leading, self.value = leading, value
        self._known: dict[tuple[Derivative, int], Series] = {}

    def reduced(self, series: Series) -> Series:
        """Use the equation to remove the leading derivative, and all derivatives of that, from a series."""
        return series.substituted(self._value_of).without_rounding()

    def _value_of(self, derivative: Derivative, end: int) -> Series | None:
        x, t = derivative
        if x < self.leading[0] or t < self.leading[1]:
            return None
        if derivative == self.leading:
            return self.value.ending_at(min(end, self.value.end))
        if (derivative, end) not in self._known:
            along = X if x > self.leading[0] else T
            lower = self._value_of((x - along[0], t - along[1]), end)
            assert lower is not None
            self._known[derivative, end] = lower.differentiated(along).substituted(self._value_of)
        return self._known[derivative, end]


def continuum_rule(algebra: Algebra, frame: Frame) -> Rule:
    """Return the sine-Gordon equation in a frame, solved for u_tt, or for u_xt where it has no u_tt."""
    (a, b), (c, d) = frame.lab_x, frame.lab_t
    weights = {(0, 2): a * a - c * c, (1, 1): 2 * (c * d - a * b), (2, 0): b * b - d * d}
    leading = (0, 2) if frame.free_velocity else (1, 1)
    left = sum(weight * algebra.variable(derivative) for derivative, weight in weights.items())
    left += (a * d - b * c) ** 2 * (-algebra.sin if frame.vacuum else algebra.sin)
    return Rule(leading, algebra.series(algebra.variable(leading) - left.quo_ground(weights[leading])))


def _response(evaluator: Evaluator, residual: Expr, field: int, count: int) -> Series:
    """Return the first term of a residual's derivative by a uniform change of one field, where all fields are 0."""
    reads = [(row, offset) for row, offset in dependencies(residual) if not (row.rate or row.fourier_order)]
    slope = sum((partial(residual, row, offset) for row, offset in reads if row.field == field), lift(0))
    series = evaluator.on_fields(slope, [evaluator.algebra.series(0)] * count)
    return evaluator.algebra.series(series[series.lowest], series.lowest) if series else series


def _other_fields(evaluator: Evaluator, residuals: Sequence[Expr], guesses: list[Series]) -> list[Series] | None:
    """Solve these residuals, one for each field after u, by a simplified Newton's method. None if that fails."""
    fields, terms = list(guesses), evaluator.algebra.terms
    responses = [_response(evaluator, e, field, len(fields)) for field, e in enumerate(residuals, 1)]
    if not all(responses):
        return None
    settled = -terms  # each round must get one more power right
    while True:
        changes = []
        for field, (residual, response) in enumerate(zip(residuals, responses, strict=True), 1):
            changes.append(evaluator.on_fields(residual, fields) / response)
            fields[field] = (fields[field] - changes[-1]).ending_at(terms)
        changes = [change.ending_at(min(change.end, terms)) for change in changes]
        if not any(changes):
            end = min((change.end for change in changes), default=terms)
            return [fields[0], *(field.ending_at(end) for field in fields[1:])]
        before, settled = settled, min(change.lowest for change in changes if change)
        if settled <= before:
            return None


def eliminated(evaluator: Evaluator, residuals: list[Expr], winding_fields: int) -> tuple[Series, list[Series]]:
    """Express all fields in u. Return the one residual that is left, and the fields."""
    u, zero = evaluator.algebra.series(evaluator.algebra.u), evaluator.algebra.series(0)
    guesses = [u] + [u if field < winding_fields else zero for field in range(1, len(residuals))]
    for *used, left in permutations(residuals):
        if fields := _other_fields(evaluator, used, guesses):
            return evaluator.on_fields(left, fields), fields
    raise cannot_expand("its equations do not give the other fields, power by power, in terms of u and its derivatives")


def lattice_rule(residual: Series, continuum: Rule, frame: Frame) -> Rule:
    """Solve a lattice's one residual for the leading derivative, power by power."""
    algebra = residual.algebra
    variable, first = algebra.variable(continuum.leading), residual[residual.lowest]
    if weight := first.coeff(variable):
        residual = (residual / algebra.series(weight, residual.lowest)).without_rounding()
    if not weight or continuum.reduced(residual.ending_at(1)):
        limit = sympy.nsimplify(algebra.written(residual[residual.lowest]), tolerance=1e-12, rational=True)
        raise cannot_expand(f"it tends to {limit} = 0, and not to {frame.equation}")
    rule = Rule(continuum.leading, continuum.value.ending_at(residual.end))
    for _ in range(residual.end):
        if not (left_over := rule.reduced(residual)):
            break
        rule = Rule(rule.leading, rule.value - left_over)
    return rule
