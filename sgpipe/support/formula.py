"""Formulas as people type or paste them, parsed against a list of names and never executed.

What has two readings is refused, with both.
"""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from sgpipe.support import limits
from sgpipe.support.errors import InputError, unknown
from sgpipe.support.formula_tokens import BRACKETS, Token, looks_like_latex, plain_text, tokens

Values = Mapping[str, Any]
Term = Callable[[Values], Any]

CONSTANTS = {"pi": np.pi, "e": np.e}
_INVERTIBLE = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
Library = Callable[[str], Callable[..., Any]]  # from numpy's name of a function to its implementation
# Each function is one of numpy's, or is made of them.
FUNCTIONS: dict[str, str | Callable[..., Any]] = {
    **{name: name for name in (*_INVERTIBLE, "exp", "log", "log10", "sqrt", "abs", "sign", "arctan2")},
    **{prefix + name: f"arc{name}" for name in _INVERTIBLE for prefix in ("arc", "a")},
    "ln": "log",
    "sech": lambda library, x: 1 / library("cosh")(x),
    "heaviside": lambda library, x, at_zero=0.5: np.heaviside(x, at_zero),
    "atan2": "arctan2",
    "min": "minimum",
    "max": "maximum",
}
# What other languages write. A parameter may take any of these names.
_ALL_FUNCTIONS: dict[str, str | Callable[..., Any]] = FUNCTIONS | {
    **dict.fromkeys(("power", "pow"), "power"),
    **dict.fromkeys(("absolute", "fabs"), "abs"),
    "minimum": "minimum",
    "maximum": "maximum",
    "square": lambda library, x: x * x,
    "sgn": "sign",
    "heavisidetheta": FUNCTIONS["heaviside"],
    "csch": lambda library, x: 1 / library("sinh")(x),
    "coth": lambda library, x: 1 / library("tanh")(x),
    "sec": lambda library, x: 1 / library("cos")(x),
    "csc": lambda library, x: 1 / library("sin")(x),
    "cot": lambda library, x: 1 / library("tan")(x),
    "zeros_like": lambda library, x: 0.0,
    "ones_like": lambda library, x: 1.0,
}
_TWO_ARGUMENTS = {"arctan2", "atan2", "min", "max", "minimum", "maximum", "power", "pow"}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_RAISING = ("^", ".^")


def _numpy(name: str) -> Callable[..., Any]:
    return getattr(np, name)


def can_name_a_variable(name: str) -> bool:
    is_word = name.isidentifier() or re.fullmatch(r"[^\W\d]\w*", name)
    return bool(is_word) and len(name) <= 32 and name not in ("pi", "π", *FUNCTIONS)


class Formula:
    """A parsed formula in the given variables. Calling it evaluates it with the functions of `library`."""

    def __init__(self, text: str, variables: Collection[str] = (), library: Library = _numpy) -> None:
        limits.enforce(len(text), limits.FORMULA_CHARACTERS, "characters in a formula", "use `kind: file`")
        self.text = text
        parser = _Parser(text, variables, library)
        self._term = parser.whole()
        self.names = parser.names  # the variables that it uses

    def __call__(self, values: Values) -> Any:
        with np.errstate(all="ignore"):
            return self._term(values)


class _BarePower(NamedTuple):
    """The tokens of a power whose exponent has no brackets."""

    base: int
    exponent: int
    end: int


class _Parser:
    def __init__(self, text: str, variables: Collection[str], library: Library) -> None:
        self._library = library
        self.names: set[str] = set()
        self._typed, self._text = text, plain_text(text)
        self._variables = {unicodedata.normalize("NFC", name): name for name in variables}
        self._tokens, self._at = tokens(self._text), 0
        self._bare_power = _BarePower(0, 0, 0)

    def whole(self) -> Term:
        if looks_like_latex(self._typed):
            raise self._error(
                r"LaTeX is not read; write \frac{a}{b} as (a)/(b), \sqrt{a} as sqrt(a), \cdot as *, and functions "
                "with no backslash, as in 4*arctan(exp(x))"
            )
        if re.search("[=@]|^lambda .*:", self._text):
            raise self._error("give only the expression, with no `u =`, `@(x)` or comparison; a step is heaviside(x)")
        term = self._sum(0)
        self._expect("")
        return term

    def _peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._at + ahead, len(self._tokens) - 1)]

    def _take(self) -> Token:
        self._at += 1
        return self._peek(-1)

    def _since(self, first: int, last: int | None = None) -> str:
        """The text from one token up to another, by default up to the present one."""
        return self._text[self._tokens[first].start : self._peek((last or self._at) - self._at - 1).end]

    def _error(self, problem: str) -> InputError:
        shown = self._typed if len(self._typed) <= 70 else self._typed[:67] + "..."
        return InputError(f"in {shown!r}: {problem}")

    def _two_readings(self, first: int, one: str, other: str) -> InputError:
        return self._error(f"{self._since(first)} could mean {one} or {other}; write the one that you mean")

    def _expect(self, wanted: str) -> None:
        found = self._take()
        if found.word == wanted:
            return
        if found.word == ",":
            raise self._error("unexpected ','; write decimals with a point, and lists in [ ]")
        if found.number is not None:
            raise self._error(
                f"an operator is missing before {found.word!r}; write a product with *, and a list with commas"
            )
        raise self._error(f"unexpected {found.word!r}" if found.word else f"{wanted!r} is missing at the end")

    def _sum(self, depth: int) -> Term:
        first, rest = self._product(depth), []
        while self._peek().word in ("+", "-"):
            rest.append((_OPERATORS[self._take().word], self._product(depth)))
        return _chain(first, rest)

    def _product(self, depth: int) -> Term:
        start = factor = self._at
        first, rest, operator = self._power(depth), [], "*"
        while self._peek().word in ("*", "/") or self._starts_a_factor():
            if self._starts_a_factor():
                self._require_a_plain_product(start, factor if operator == "/" else None, depth)
                operator = "*"
            else:
                operator = self._take().word
            factor = self._at
            rest.append((_OPERATORS[operator], self._power(depth)))
        return _chain(first, rest)

    def _starts_a_factor(self) -> bool:
        """With no operator before it. A number never does, so that a list without its commas stays an error."""
        return self._peek().is_name or self._peek().word in BRACKETS

    def _require_a_plain_product(self, start: int, divisor: int | None, depth: int) -> None:
        at, power = self._at, self._bare_power
        last, first, second, third = (self._peek(ahead) for ahead in (-1, 0, 1, 2))
        is_glued = last.end == first.start

        def factor() -> str:
            self._power(depth + 1)
            return self._since(at)

        if last.number is not None and first.word in ("e", "E", "d", "D"):
            if second.word in ("+", "-") and third.number is not None:
                self._at += 3
                number, rest = f"{last.word}e{second.word}{third.word}", f"{second.word} {third.word}"
                raise self._two_readings(at - 1, number, f"{last.word}*{first.word} {rest}")
            if is_glued and first.word not in self._variables and second.word not in _RAISING:
                raise self._error(f"the exponent of {last.word}{first.word} is missing; write a product with *")
        if last.number is not None and second.number is not None and third.word in BRACKETS.values():
            raise self._error(f"an operator is missing between {last.word} and ({second.word})")
        if divisor is not None:
            above, below, after = self._since(start, divisor - 1), self._since(divisor), factor()
            raise self._two_readings(start, f"({above}/{below})*{after}", f"{above}/({below}*{after})")
        if power.end == at and (is_glued or self._tokens[power.base].word in ("e", "E")):
            base, exponent, after = self._since(power.base, power.exponent - 1), self._since(power.exponent), factor()
            raise self._two_readings(power.base, f"({base}^{exponent})*{after}", f"{base}^({exponent}*{after})")
        if is_glued and first.word in BRACKETS and last.is_name and last.word != "pi":
            after = factor()
            raise self._two_readings(at - 1, f"{last.word}*{after}", f"a function {last.word}, which does not exist")

    def _power(self, depth: int) -> Term:
        limits.enforce(depth, limits.NESTING, "levels of nesting in a formula", "simplify it")
        if self._peek().word in ("+", "-"):
            sign = -1.0 if self._take().word == "-" else 1.0
            operand = self._power(depth + 1)
            return lambda values: sign * operand(values)
        start, base = self._at, self._atom(depth)
        if self._peek().word not in _RAISING:
            return base
        is_matlab, raised = self._take().word == ".^", self._at
        exponent, inner = self._power(depth + 1), self._bare_power
        if is_matlab and inner.base == raised and inner.end == self._at:  # MATLAB raises from the left
            a, b, c = (
                self._since(start, raised - 1),
                self._since(raised, inner.exponent - 1),
                self._since(inner.exponent),
            )
            raise self._two_readings(start, f"({a}^{b})^{c}", f"{a}^({b}^{c})")
        if self._tokens[raised].word not in BRACKETS:
            self._bare_power = _BarePower(start, raised, self._at)
        return lambda values: self._library("power")(base(values), exponent(values))

    def _atom(self, depth: int) -> Term:
        token = self._take()
        word, name = token.word, token.word.rpartition(".")[2].lower()
        if word in BRACKETS:
            inner = self._sum(depth + 1)
            self._expect(BRACKETS[word])
            return inner
        if (number := token.number) is not None:
            return lambda values: number
        if variable := self._variables.get(word):
            self.names.add(variable)
            return lambda values: values[variable]
        if name in CONSTANTS:
            return lambda values: CONSTANTS[name]
        if name in ("min", "max") and "." in word:
            raise self._error(f"{word} reduces an array; for the {name}imum at each point write {name}(a, b)")
        if name in _ALL_FUNCTIONS:
            return self._function(name, depth)
        if not token.is_name:
            raise self._error(f"unexpected {word!r}" if word else "a value is missing at the end")
        known = [*self._variables, *CONSTANTS]
        is_misspelt = word.lower() in (name.lower().replace("_", "") for name in known)  # ut is u_t, not u*t
        for head in () if is_misspelt else known:
            if word.startswith(head) and word.removeprefix(head) in (*known, *FUNCTIONS):
                raise self._error(f"unknown name {word!r}; for a product write {head}*{word.removeprefix(head)}")
        if self._peek().word in BRACKETS:
            raise self._error(unknown("function", word, FUNCTIONS))
        raise self._error(unknown("name", word, known))

    def _function(self, name: str, depth: int) -> Term:
        """With a power, as in sech²(x), or without."""
        start, power = self._at - 1, 1.0
        if self._peek().word == "^" and not self._peek(1).is_name:
            self._take()
            closing = BRACKETS.get(self._peek().word)
            self._at += bool(closing)
            sign = self._take().word if self._peek().word == "-" else ""
            if (number := self._take().number) is None:
                raise self._error(f"write a power of a function as {name}(...)^(...)")
            if closing:
                self._expect(closing)
            if sign:
                raise self._two_readings(start, f"the inverse, arc{name}(...),", f"the power {name}(...)^-{number:g}")
            power = number
        arguments = self._arguments(name, depth) if self._peek().word in BRACKETS else [self._operand(name, depth)]

        known = _ALL_FUNCTIONS[name]
        function = self._library(known) if isinstance(known, str) else partial(known, self._library)

        def call(values: Values) -> Any:
            return function(*(argument(values) for argument in arguments))

        return call if power == 1 else lambda values: self._library("power")(call(values), power)

    def _arguments(self, name: str, depth: int) -> list[Term]:
        start, closing = self._at - 1, BRACKETS[self._take().word]
        arguments, comma = [self._sum(depth + 1)], self._at
        if self._peek().word == "," and (name in (*_TWO_ARGUMENTS, "arctan", "atan", "heaviside")):
            self._take()
            arguments.append(self._sum(depth + 1))
        elif self._peek().word == ",":
            raise self._error(f"{name} takes one argument; write decimals with a point")
        self._expect(closing)
        if len(arguments) == 2 and name in ("arctan", "atan"):
            a, b = self._since(start + 2, comma), self._since(comma + 1, self._at - 1)
            raise self._two_readings(start, f"arctan2({b}, {a}), as in Mathematica,", f"arctan2({a}, {b})")
        if len(arguments) == 1 and name in _TWO_ARGUMENTS:
            raise self._error(f"{name} takes two arguments")
        return arguments

    def _operand(self, name: str, depth: int) -> Term:
        """An argument without brackets, as in `arctan exp(x)`, provided that it is plain where it ends."""
        start, first = self._at, self._peek()
        if name in _TWO_ARGUMENTS or not (first.is_name or first.number is not None):
            raise self._error(f"{name} is a function; write {name}(...)")
        limits.enforce(depth, limits.NESTING, "levels of nesting in a formula", "simplify it")
        operand = self._power(depth + 1) if first.word in ("e", "E") else self._atom(depth + 1)
        following = self._peek().word
        is_next_function = following.lower() in FUNCTIONS and following not in self._variables
        if following in ("*", "/", *_RAISING) or (self._starts_a_factor() and not is_next_function):
            operator, inner = "*" if self._starts_a_factor() else following, self._since(start)
            self._at += not self._starts_a_factor()
            after = self._at
            self._power(depth + 1)
            rest = operator + self._since(after)
            raise self._two_readings(start - 1, f"{name}({inner}{rest})", f"{name}({inner}){rest}")
        return operand


def _chain(first: Term, rest: list[tuple[Any, Term]]) -> Term:
    """In a loop, so that a long sum needs no deep recursion."""
    if not rest:
        return first
    return lambda values: reduce(lambda total, step: step[0](total, step[1](values)), rest, first(values))
