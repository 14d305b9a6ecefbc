"""A modified equation as text or as LaTeX."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import sympy

from sgpipe.verification.expansion.modified_equation import ModifiedEquation, Terms

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SIMPLE = 10**7  # the largest denominator that is shown as one


class _Term(NamedTuple):
    """One named term of a series."""

    letter: str
    suffix: str  # empty for the first term, and else its power
    power: int
    value: Any


def _shown(terms: Terms, letter: str, order: int) -> list[_Term]:
    """Select the terms up to the power after `order`. The first is at `order` or below, even if it is 0."""
    first = min([order, *terms])
    further = [_Term(letter, str(power), power, terms[power]) for power in terms if first < power <= order + 1]
    return [_Term(letter, "", first, terms.get(first, sympy.S.Zero)), *further]


def _groups(found: ModifiedEquation) -> tuple[list[_Term], list[_Term], list[_Term]]:
    """Return the terms of the equation, of the start's u, and of its u_t."""
    order = found.end if found.order is None else found.order
    u = _shown(found.u, "U", order) if min(found.u, default=order + 2) <= order + 1 else []
    return _shown(found.equation, "G", order), u, [] if found.u_t is None else _shown(found.u_t, "S", order)


def _quotient(value: Any) -> tuple[Any, Any]:
    """Return a numerator and a denominator. Numbers that come from irrational constants are shown as decimals."""

    def tidy(number: Any) -> Any:
        simple = number.limit_denominator(_SIMPLE // 100)
        return number if number.q < _SIMPLE else simple if abs(simple - number) < 1e-14 else sympy.Float(number, 12)

    value = sympy.expand(value)
    value = value.xreplace({number: tidy(number) for number in value.atoms(sympy.Rational)})
    if value.has(sympy.Float):
        return value, 1
    numerator, denominator = sympy.fraction(sympy.together(value))
    return sympy.expand(numerator), denominator


def _python(value: Any) -> str:
    numerator, denominator = _quotient(value)
    if denominator == 1:
        return str(numerator)
    above = f"({numerator})" if numerator.is_Add else numerator
    return f"{above}/{denominator}" if denominator.is_Atom else f"{above}/({denominator})"


def _power(power: int) -> str:
    return "Δ" if power == 1 else f"Δ{str(power).translate(_SUPERSCRIPTS)}"


def _remarks(found: ModifiedEquation) -> Iterator[str]:
    if not found.equation:
        yield f"The equation has no term below {_power(found.end)}, which is as far as it was expanded."
    if found.start_refusal:
        yield f"There is no S, since {found.start_refusal}."
    elif found.u_t is None:
        yield "There is no S, since u fixes u_t in this frame."
    lowest = min([*found.u, *(found.u_t or ())], default=found.end)
    if lowest < min(found.equation, default=found.end):
        yield f"The start is less accurate than the equation, and lowers the order to {lowest}."


def as_text(found: ModifiedEquation, title: str) -> str:
    """Write the equation and its start, and then each term in Python's syntax."""
    equation, u, u_t = _groups(found)

    def total(terms: list[_Term]) -> str:
        return " + ".join([*(f"{_power(term.power)} {term.letter}{term.suffix}" for term in terms), "…"])

    left = found.frame.equation.replace("= sin u", "− sin u = 0").removesuffix(" = 0")
    lines = [f"{title}, with the spacing Δ{' and the time step rΔ' if found.has_ratio else ''}:"]
    lines.append(f"  it solves    {left} = {total(equation)}")
    lines += [f"  from         {name} + {total(terms)}" for name, terms in (("u", u), ("u_t", u_t)) if terms]
    values = [f"{term.letter}{term.suffix} = {_python(term.value)}" for term in (*equation, *u, *u_t)]
    return "\n".join([*lines, "", *values, *_remarks(found)])


def _latex(value: Any) -> str:
    numerator, denominator = _quotient(value)
    above = sympy.latex(numerator)
    return above if denominator == 1 else rf"\frac{{1}}{{{sympy.latex(denominator)}}} \left({above}\right)"


def as_latex(found: ModifiedEquation, title: str) -> str:
    """Write the same as an `align*` of amsmath, with the remarks as comments."""
    equation, u, u_t = _groups(found)

    def name(term: _Term) -> str:
        return f"{term.letter}_{{{term.suffix}}}" if term.suffix else term.letter

    def total(terms: list[_Term]) -> str:
        return " + ".join([*(rf"\Delta^{{{term.power}}} {name(term)}" for term in terms), r"\dots"])

    rows = [f"{sympy.latex(found.left)} &= {total(equation)}"]
    rows += [rf"{of}|_{{t=0}} &\to {of} + {total(terms)}" for of, terms in (("u", u), ("u_t", u_t)) if terms]
    rows += [f"{name(term)} &= {_latex(term.value)}" for term in (*equation, *u, *u_t)]
    if found.has_ratio:
        rows.append(r"r &= \delta t / \Delta")
    comments = [f"% {line}" for line in (title, *_remarks(found))]
    return "\n".join([*comments, r"\begin{align*}", " \\\\\n".join(f"  {row}" for row in rows), r"\end{align*}"])
