"""The initial data that a scheme's `start` in fact gives to its modified equation."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.level_traced import time_order_of
from sgpipe.support.expression import Expr, Source, lift, source, symbol
from sgpipe.verification.expansion.equation import Rule
from sgpipe.verification.expansion.evaluation import Evaluator
from sgpipe.verification.expansion.series import Derivative, Series, T, X, cannot_expand


class StartError(NamedTuple):
    """What a start adds to the data."""

    u: Series
    u_t: Series | None  # None in a frame where u fixes it


class _SymbolicData:
    """Data on which `start` is traced. Each value that it asks for becomes a row of its own, as does x."""

    winding = 0

    def __init__(self) -> None:
        self.x = source(Source(0, profile=0))
        self.asked: list[tuple[Derivative, Expr]] = []  # which derivative of u, and where

    def _value(self, derivative: Derivative, place: Any) -> Expr:
        self.asked.append((derivative, lift(place)))
        return source(Source(0, profile=len(self.asked)))

    def u(self, x: Any) -> Expr:
        return self._value((0, 0), x)

    def u_t(self, x: Any) -> Expr:
        return self._value(T, x)

    def u_x(self, x: Any) -> Expr:
        return self._value(X, x)


def _started(evaluator: Evaluator, scheme: type[Scheme], parameters: Mapping[str, float]) -> list[Series]:
    """Return the rows that `start` gives, level by level, in terms of the data."""
    algebra, data, symbolic = evaluator.algebra, _SymbolicData(), scheme(symbol("dx"), parameters)
    if not hasattr(scheme, "start"):
        return [algebra.series(algebra.u)]
    if "dt" not in parameters and not hasattr(scheme, "dt"):  # with `equations`, a plugin may have that name
        symbolic.dt = symbol("dt")
    try:
        rows = _flattened(symbolic.start(data, data.x))
    except Exception as error:  # it is the user's code, and was written for arrays
        raise cannot_expand(f"`start` needs whole arrays or actual numbers ({error})") from None

    def value_at(row: Source, offset: int) -> Series:
        if offset or not row.profile:
            raise cannot_expand("`start` treats the sites differently")
        derivative, place = data.asked[row.profile - 1]
        # With u standing in for x, the distance from the site must come out free of it.
        distance = evaluator.on_rows(place - data.x, lambda r, k: value_at(r, k) if r.profile else u)
        if distance.lowest < 1 or not all(part.is_ground for part in distance.coefficients.values()):
            raise cannot_expand("`start` reads the data elsewhere than at a fixed number of spacings from the site")
        return algebra.series(algebra.variable(derivative)).shifted(distance, X)

    u = algebra.series(algebra.u)
    return [evaluator.on_rows(row, value_at) for row in rows]


def _flattened(found: Any) -> list[Expr]:
    if isinstance(found, list | tuple | np.ndarray):
        return [row for part in found for row in _flattened(part)]
    return [lift(found)]


def _rate_for(quantity: Series, wanted: Series, u: Series) -> Series:
    """Find the u_t for which a quantity, a series in u and u_t, has the wanted value on this u."""
    algebra, rate = u.algebra, u.algebra.series(u.algebra.variable(T))
    weights = {power: part.coeff(algebra.variable(T)) for power, part in quantity.coefficients.items()}
    response = next((algebra.series(weight, power) for power, weight in weights.items() if weight), None)
    is_plain = not u - algebra.series(algebra.u)

    def value_of(derivative: Derivative, end: int) -> Series | None:
        x, t = derivative
        if is_plain and not t:
            return None
        base = rate if t else u
        return base.ending_at(min(end, base.end)).differentiated((x, 0))

    settled = -1
    while response:
        change = ((wanted - quantity.substituted(value_of)) / response).without_rounding()
        rate += change
        if change.lowest >= rate.end:
            return rate
        before, settled = settled, change.lowest
        if settled <= before:
            break
    raise cannot_expand("what `start` gives does not fix u_t")


def start_error(
    evaluator: Evaluator,
    scheme: type[Scheme],
    parameters: Mapping[str, float],
    levels: list[Series],
    rules: tuple[Rule, Rule],
) -> StartError:
    """Compare what `start` gives with the `levels`: the rows of a whole state, in terms of the lattice's u.

    `rules` are the equations of the lattice and of the continuum. Raise InputError if the method does not apply.
    """
    algebra, (lattice, continuum) = evaluator.algebra, rules
    u, u_t = algebra.series(algebra.u), algebra.series(algebra.variable(T))
    if len(levels) != continuum.leading[1]:
        raise cannot_expand("its state holds more than the equation's data, so a start may excite other modes too")
    given = _started(evaluator, scheme, parameters)
    if len(levels) == 1:
        return StartError(given[0] - u, None)
    if len(given) == 2:
        quantity, wanted = levels[1], given[1]
    elif time_order_of(scheme) > 2:  # the stepper then takes the second level from the continuum
        quantity = levels[1]
        wanted = _on_start(continuum.reduced(quantity), given[0])
    else:  # and otherwise from a central difference
        quantity, wanted = (levels[1] - u.shifted(-evaluator.dt, T)) / evaluator.dt.times(2), u_t
    return StartError(given[0] - u, _rate_for(lattice.reduced(quantity), wanted, given[0]) - u_t)


def _on_start(series: Series, u: Series) -> Series:
    """Put the start's u in place of the data's."""
    return series.substituted(lambda d, end: None if d[1] else u.ending_at(min(end, u.end)).differentiated(d))
