"""Evaluating a scheme's traced expressions on series in the spacing, in place of numbers."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import sympy

from sgpipe.support.errors import InputError
from sgpipe.support.expression import ARITHMETIC, Expr, Source, fold
from sgpipe.verification.expansion.series import Algebra, Series, T, X, cannot_expand, fraction

_GUARD = 1e-9  # a `select` with a threshold below this guards against 0/0, as that in sinc does


def _limit(name: str, argument: Series) -> Any:
    """Return the number to which a function's argument tends with the spacing."""
    limit = argument.algebra.written(argument[0]) if argument.lowest >= 0 else sympy.oo
    if not limit.is_Rational:
        raise cannot_expand(f"it takes {name} of a quantity that tends to {limit}, and not to a number")
    return limit


@cache
def _taylor_coefficient(name: str, centre: Any, k: int) -> Any:
    z = sympy.Symbol("z")
    function = sympy.log(1 + z) if name == "log1p" else getattr(sympy, name.replace("arc", "a"))(z)
    value = function.diff(z, k).subs(z, centre) / math.factorial(k)
    if not value.is_real:
        raise cannot_expand(f"it takes {name} of a quantity that tends to {centre}, where that has no Taylor series")
    return value if value.is_Rational else fraction(float(value))


def _elementary(name: str, argument: Series) -> Series:
    if name in ("sin", "cos"):
        return argument.sine(int(name == "cos"))
    centre = _limit(name, argument)
    return argument.function(lambda k: _taylor_coefficient(name, centre, k))


def _arctan2(y: Series, x: Series) -> Series:
    """Turn the point (x, y) back by the angle to which it tends, and expand the arctangent of what is left."""
    size = x.algebra.series(1, min(x.lowest, y.lowest))
    x0, y0 = _limit("arctan2", x / size), _limit("arctan2", y / size)
    rest = (y.times(x0) - x.times(y0)) / (x.times(x0) + y.times(y0))
    return x.algebra.series(fraction(math.atan2(y0, x0))) + _elementary("arctan", rest)


def _select(condition: Series, positive: Series | InputError, otherwise: Series | InputError) -> Series | InputError:
    """Take the branch that holds for a small spacing."""
    first = condition.algebra.written(condition[condition.lowest]) if condition else sympy.S.Zero
    if not first.is_number:
        raise cannot_expand(f"it depends on the sign of {first}, as abs and sign do, and so is not smooth")
    if isinstance(otherwise, Series) and condition.lowest == 0 and -_GUARD < first < 0:
        # Below its threshold sinc is a polynomial, which is right only up to the cube of the squared angle.
        square = condition - condition.algebra.series(first)
        return otherwise.ending_at(min(otherwise.end, 3 * square.lowest))
    return positive if first > 0 else otherwise


def _operation(op: str, arguments: list[Any]) -> Series | InputError:
    """Apply one operation. A refusal is a value, since it does no harm in a branch that is not selected."""
    for argument in arguments[:1] if op == "select" else arguments:
        if isinstance(argument, InputError):
            return argument
    try:
        if op in ARITHMETIC:
            return ARITHMETIC[op](*arguments)
        if op == "select":
            return _select(*arguments)
        return _arctan2(*arguments) if op == "arctan2" else _elementary(op, *arguments)
    except InputError as refusal:
        return refusal


class Evaluator:
    """Gives the series of a traced expression. The time step is rΔ if the algebra has that ratio, and else Δ."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra, self.dx = algebra, algebra.series(1, 1)
        self.dt = algebra.series(sympy.Symbol("r"), 1) if algebra.ring.domain.is_FractionField else self.dx

    def on_rows(self, e: Expr, row_at: Callable[[Source, int], Series]) -> Series:
        """Evaluate an expression, where `row_at` gives each row that it reads, so many sites to the right."""

        def rule(part: Expr, arguments: list[Series | InputError]) -> Series | InputError:
            op, value = part.node.op, part.node.value
            if part.node.is_complex:
                return cannot_expand("it computes with complex numbers")
            if op == "number":
                return (
                    self.algebra.series(fraction(value)) if math.isfinite(value) else cannot_expand(f"it has {value}")
                )
            if op == "symbol":
                return {"dx": self.dx, "dt": self.dt}[value]
            return row_at(value, part.offset) if op == "source" else _operation(op, arguments)

        result = fold(e, rule)
        if isinstance(result, InputError):
            raise result
        return result.without_rounding()

    def on_fields(self, e: Expr, fields: Sequence[Series]) -> Series:
        """Evaluate an expression on smooth fields. A neighbour or another time level is a Taylor series."""

        def row_at(row: Source, offset: int) -> Series:
            value = fields[row.field].differentiated((row.fourier_order, int(row.rate)))
            value = value.shifted(self.dx.times(offset + fraction(row.fourier_shift)), X)
            return value.shifted(self.dt.times(row.level), T)

        return self.on_rows(e, row_at)
