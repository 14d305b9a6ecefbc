"""Power series in the spacing Δ, whose coefficients are polynomials in u, sin u, cos u and the derivatives of u."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import sympy
from sympy.polys.rings import PolyElement, ring

from sgpipe.support.errors import InputError

Derivative = tuple[int, int]  # how often u is differentiated by x, and by t
X, T = (1, 0), (0, 1)
_SIN, _COS, _U = range(3)  # the places of these among the variables
_SIMPLE = 10**6  # the largest denominator of a fraction that a float is taken for
_ROUNDING = 1e-13  # what is left of floats that should cancel, such as √2 · √2 − 2


def cannot_expand(reason: str) -> InputError:
    return InputError(reason, code="cannot-expand")


def fraction(value: float) -> Any:
    """Return the simple fraction that a float such as 1/3 stands for, or else the float's exact value."""
    simple = Fraction(value).limit_denominator(_SIMPLE)
    return sympy.Rational(simple if math.isclose(simple, value, rel_tol=1e-15) else Fraction(value))


class Algebra:
    """The polynomials in which a scheme is expanded, and the series that are made of them.

    A Taylor series is cut below Δ^`terms`. With `has_ratio`, a polynomial's numbers are rational functions of r.
    """

    def __init__(self, terms: int, highest_derivative: int, has_ratio: bool) -> None:
        self.terms = terms
        self.derivatives = [(n - t, t) for n in range(highest_derivative + 1) for t in range(n + 1)]
        self._places = {derivative: place for place, derivative in enumerate(self.derivatives, _U)}
        names = [f"u_{'x' * x}{'t' * t}".removesuffix("_") for x, t in self.derivatives]
        numbers = sympy.QQ.frac_field(sympy.Symbol("r")) if has_ratio else sympy.QQ
        self.ring, self.sin, self.cos, self.u, *_ = ring(["s", "c", *names], numbers)

    def variable(self, derivative: Derivative) -> PolyElement:
        if derivative not in self._places:
            raise cannot_expand(f"it leads to derivatives of order {sum(derivative)}, as if it had no continuum limit")
        return self.ring.gens[self._places[derivative]]

    def series(self, coefficient: Any, power: int = 0) -> "Series":
        """Return coefficient · Δ^power."""
        return Series(self, {power: self.ring(coefficient)}, power + self.terms)

    def product(self, a: PolyElement, b: PolyElement) -> PolyElement:
        """Multiply, and replace sin² u by 1 − cos² u, so that equal polynomials look alike."""
        whole = a * b
        squares = {powers: number for powers, number in whole.items() if powers[_SIN] > 1}
        if not squares:
            return whole
        lowered = {(powers[_SIN] - 2, *powers[1:]): number for powers, number in squares.items()}
        return whole - whole.new(squares) + whole.new(lowered) * (1 - self.cos**2)

    def differentiated(self, polynomial: PolyElement, along: Derivative) -> PolyElement:
        """Differentiate by X or by T, with the chain rule."""
        result, slope = self.ring.zero, self.variable(along)
        for place in {place for powers in polynomial for place, power in enumerate(powers) if power}:
            if place < _U:
                inner = slope * (self.cos if place == _SIN else -self.sin)
            else:
                x, t = self.derivatives[place - _U]
                inner = self.variable((x + along[0], t + along[1]))
            result += self.product(polynomial.diff(place), inner)
        return result

    def written(self, polynomial: PolyElement) -> Any:
        """Return a polynomial as an ordinary SymPy expression, with sin(u) and cos(u)."""
        s, c, u = self.ring.symbols[:3]
        return polynomial.as_expr().subs({s: sympy.sin(u), c: sympy.cos(u)})


class Series:
    """A Laurent series in Δ. Its terms from Δ^`end` on are unknown, and each operation keeps track of that."""

    def __init__(self, algebra: Algebra, coefficients: Mapping[int, PolyElement], end: int) -> None:
        self.algebra, self.end = algebra, end
        self.coefficients = {power: part for power, part in sorted(coefficients.items()) if part and power < end}

    @property
    def lowest(self) -> int:
        """The power of the first term, or `end` if all known terms vanish."""
        return next(iter(self.coefficients), self.end)

    def __bool__(self) -> bool:
        return bool(self.coefficients)

    def __getitem__(self, power: int) -> PolyElement:
        if power >= self.end:
            raise cannot_expand("it divides by so high a power of the spacing that no term of its series is left")
        return self.coefficients.get(power, self.algebra.ring.zero)

    def ending_at(self, end: int) -> "Series":
        """Drop the terms from Δ^end on. If that is beyond the known ones, the unknown ones are taken for 0."""
        return Series(self.algebra, self.coefficients, end)

    def _map(self, change: Callable[[PolyElement], PolyElement]) -> "Series":
        return Series(self.algebra, {power: change(part) for power, part in self.coefficients.items()}, self.end)

    def __neg__(self) -> "Series":
        return self._map(lambda part: -part)

    def __add__(self, other: "Series") -> "Series":
        sums = dict(self.coefficients)
        for power, part in other.coefficients.items():
            sums[power] = sums[power] + part if power in sums else part
        return Series(self.algebra, sums, min(self.end, other.end))

    def __sub__(self, other: "Series") -> "Series":
        return self + -other

    def __mul__(self, other: "Series") -> "Series":
        end = min(self.end + other.lowest, other.end + self.lowest)
        sums: dict[int, PolyElement] = {}
        for i, a in self.coefficients.items():
            for j, b in other.coefficients.items():
                if i + j < end:
                    sums[i + j] = self.algebra.product(a, b) + sums.get(i + j, 0)
        return Series(self.algebra, sums, end)

    def times(self, number: Any) -> "Series":
        return self._map(lambda part: part * self.algebra.ring(number))

    def __truediv__(self, other: "Series") -> "Series":
        if not other or not (first := other[other.lowest]).is_ground:
            shown = self.algebra.written(first) if other else 0
            raise cannot_expand(f"it divides by a quantity whose first term, {shown}, is 0 or depends on the field")
        inverse = self.algebra.series(self.algebra.ring.one.quo_ground(first.LC), -other.lowest)
        return self * inverse * (other * inverse).function(lambda k: (-1) ** k)

    def function(self, coefficient: Callable[[int], Any]) -> "Series":
        """Return a function of this series, given its k-th Taylor coefficient about the term in Δ⁰."""
        rest = self - self.algebra.series(self[0])
        total, power = self.algebra.series(coefficient(0)).ending_at(rest.end), rest
        for k in range(1, rest.end):
            total += power * self.algebra.series(coefficient(k))
            power = (power * rest).ending_at(rest.end)
        return total

    def sine(self, quarter_turns: int = 0) -> "Series":
        """Return sin(self + quarter_turns · π/2). The term in Δ⁰ must be a whole multiple of u, plus a number."""
        algebra, angle = self.algebra, self[0]
        multiple = algebra.ring.domain.to_sympy(angle.coeff(algebra.u))
        phase = algebra.written(angle - algebra.u * algebra.ring(multiple))
        if self.lowest < 0 or not (multiple.is_Integer and phase.is_number):
            shown = "infinity" if self.lowest < 0 else algebra.written(angle)
            raise cannot_expand(
                f"it takes the sine or cosine of an angle that tends to {shown}, no whole multiple of u"
            )
        sin, cos = (algebra.ring(fraction(round(f(phase), 15))) for f in (math.sin, math.cos))
        turn = algebra.sin if multiple > 0 else -algebra.sin
        for _ in range(abs(multiple)):
            sin, cos = sin * algebra.cos + algebra.product(cos, turn), cos * algebra.cos - algebra.product(sin, turn)
        slopes = (sin, cos, -sin, -cos)
        return self.function(lambda k: slopes[(k + quarter_turns) % 4].quo_ground(math.factorial(k)))

    def differentiated(self, derivative: Derivative) -> "Series":
        result = self
        for along in [X] * derivative[0] + [T] * derivative[1]:
            result = result._map(lambda part, along=along: self.algebra.differentiated(part, along))  # type: ignore[misc]
        return result

    def shifted(self, distance: "Series", along: Derivative) -> "Series":
        """Return the same quantity a distance further along X or T, by Taylor's series. That must vanish with Δ."""
        total, term = self, self
        for k in range(1, self.end - self.lowest):
            term = (term * distance).ending_at(min(self.end, term.end + distance.lowest))
            term = term.differentiated(along).times(sympy.Rational(1, k))
            total += term
        return total

    def substituted(self, value_of: Callable[[Derivative, int], "Series | None"]) -> "Series":
        """Replace u and its derivatives. `value_of` gives each as a series with this end, or None to leave it."""
        algebra, total = self.algebra, Series(self.algebra, {}, self.end)
        for power, part in self.coefficients.items():
            values: dict[int, Series | None] = {}
            for place in {place for powers in part for place, count in enumerate(powers) if count}:
                value = value_of(algebra.derivatives[max(place - _U, 0)], self.end - power)
                values[place] = value.sine(int(place == _COS)) if value is not None and place < _U else value
            for powers, number in part.items():
                kept = tuple(0 if values.get(place) is not None else count for place, count in enumerate(powers))
                term = Series(algebra, {power: part.new({kept: number})}, self.end)
                for place, value in values.items():
                    for _ in range(powers[place]):
                        term = term if value is None else term * value
                total += term
        return total

    def without_rounding(self) -> "Series":
        """Drop the terms that are only the rounding of a scheme's constants."""

        def is_real(number: Any) -> bool:
            value = self.algebra.ring.domain.to_sympy(number)
            return abs(value.subs("r", sympy.Rational(173, 257)) if value.free_symbols else value) > _ROUNDING

        return self._map(lambda part: part.new({powers: n for powers, n in part.items() if is_real(n)}))
