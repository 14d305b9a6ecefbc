"""Formulas as people type or paste them, in the spellings of numpy, MATLAB, Mathematica and print.

A formula is parsed to an expression against a list of names, and is never executed as code. A text that has two
readings is refused, and the message gives both.
"""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from sgpipe.support import limits
from sgpipe.support.errors import InputError, unknown
from sgpipe.support.expression import Expr, apply, number, symbol
from sgpipe.support.graph import NUMPY, Functions, Graph

CONSTANTS = {"pi": np.pi, "e": np.e}
_INVERTIBLE = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
# Each function is the name of an operation, or builds its expression from others.
FUNCTIONS: dict[str, str | Callable[..., Expr]] = {
    **{name: name for name in (*_INVERTIBLE, "exp", "log", "log10", "sqrt")},
    "abs": "absolute",
    "sign": "sign",
    "arctan2": "arctan2",
    **{prefix + name: f"arc{name}" for name in _INVERTIBLE for prefix in ("arc", "a")},
    "ln": "log",
    "sech": lambda x: 1.0 / apply("cosh", x),
    "heaviside": lambda x, at_zero=0.5: apply("heaviside", x, at_zero),
    "atan2": "arctan2",
    "min": "minimum",
    "max": "maximum",
}
# What other languages write. A parameter may take any of these names.
_ALL_FUNCTIONS: dict[str, str | Callable[..., Expr]] = FUNCTIONS | {
    **dict.fromkeys(("power", "pow"), "power"),
    **dict.fromkeys(("absolute", "fabs"), "absolute"),
    "minimum": "minimum",
    "maximum": "maximum",
    "square": lambda x: x * x,
    "sgn": "sign",
    "heavisidetheta": FUNCTIONS["heaviside"],
    "csch": lambda x: 1.0 / apply("sinh", x),
    "coth": lambda x: 1.0 / apply("tanh", x),
    "sec": lambda x: 1.0 / apply("cos", x),
    "csc": lambda x: 1.0 / apply("sin", x),
    "cot": lambda x: 1.0 / apply("tan", x),
    "zeros_like": lambda x: number(0.0),
    "ones_like": lambda x: number(1.0),
}
_TWO_ARGUMENTS = {"arctan2", "atan2", "min", "max", "minimum", "maximum", "power", "pow"}
_OPERATORS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}
_RAISING = ("^", ".^")

_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:(?:[eEdD]|\*\^)[+-]?[0-9]+)?")
_LIBRARY = r"(?:np|numpy|math|sp|sympy|jnp|torch)\."
_SIGNS = str.maketrans("−–×·⋅∗÷⁄", "--****//")
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_SAME = {"**": "^", ".*": "*", "./": "/", "π": "pi", "√": "sqrt"}


def can_name_a_variable(name: str) -> bool:
    """Tell whether a formula would read this name as one variable, and not as a function or π."""
    is_word = name.isidentifier() or re.fullmatch(r"[^\W\d]\w*", name)
    return bool(is_word) and len(name) <= 32 and name not in ("pi", "π", *FUNCTIONS)


class Formula:
    """A text, parsed to an `expression` whose symbols are the given variables."""

    def __init__(self, text: str, variables: Collection[str] = ()) -> None:
        limits.enforce(len(text), limits.FORMULA_CHARACTERS, "characters in a formula", "use `kind: file`")
        self.text = text
        parser = _Parser(text, variables)
        self.expression = parser.whole()
        self.names = parser.names  # the variables that the text uses
        self._graph = Graph([self.expression])

    def __call__(self, values: Mapping[str, Any], functions: Functions = NUMPY) -> Any:
        """Evaluate the formula for these numbers or arrays."""
        return self._graph.evaluate({}, values, functions)[0]


class _Token(NamedTuple):
    """One word of a formula, with its place in the text."""

    word: str  # empty at the end of the text
    start: int
    end: int

    @property
    def number(self) -> float | None:
        return float(re.sub(r"[dD]|\*\^", "e", self.word)) if _NUMBER.fullmatch(self.word) else None

    @property
    def is_name(self) -> bool:
        return self.word.replace(".", "_", 1).isidentifier() and self.word[0] != "."


def _plain_text(text: str) -> str:
    """Replace the signs of print, such as −, ² and |x|, by those of a keyboard."""
    text = unicodedata.normalize("NFC", text).translate(_SIGNS).replace("\u200b", "").strip().removesuffix(";")
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+", lambda power: f"^({power[0].translate(_RAISED)})", text)
    # With more bars than two, it would be open which belong together.
    return re.sub(r"\|(.*)\|", r" abs(\1)", text) if text.count("|") == 2 else text


def _tokenize(text: str) -> list[_Token]:
    marks = "".join({letter for letter in text if unicodedata.category(letter)[0] == "M"})  # \w leaves them out
    name = rf"(?:{_LIBRARY})?[^\W\dπ](?:(?!π)[\w{marks}])*"
    found = re.finditer(rf"{_NUMBER.pattern}|{name}|\*\*|\.[*/^]|\S", text)
    return [*(_Token(_SAME.get(one[0], one[0]), *one.span()) for one in found), _Token("", len(text), len(text))]


def _looks_like_latex(text: str) -> bool:
    r"""Recognise LaTeX, also where YAML's double quotes have turned the \f of \frac into a control character."""
    return bool(re.search(r"[\\$\a\b\x1b]|\frac|\tanh?\b|\right", text))


class _BarePower(NamedTuple):
    """The positions among the tokens of the last power whose exponent has no brackets, as in e^2x."""

    base: int
    exponent: int
    end: int


class _Parser:
    """A parser by recursive descent: a sum of products of powers of atoms. `depth` counts the levels of nesting."""

    def __init__(self, text: str, variables: Collection[str]) -> None:
        self.names: set[str] = set()
        self._typed, self._text = text, _plain_text(text)
        self._variables = {unicodedata.normalize("NFC", name): name for name in variables}
        self._tokens, self._at = _tokenize(self._text), 0
        self._bare_power = _BarePower(0, 0, 0)

    def whole(self) -> Expr:
        if _looks_like_latex(self._typed):
            raise self._error(
                r"LaTeX is not read; write \frac{a}{b} as (a)/(b), \sqrt{a} as sqrt(a), \cdot as *, and functions "
                "with no backslash, as in 4*arctan(exp(x))"
            )
        if re.search("[=@]|^lambda .*:", self._text):
            raise self._error("give only the expression, with no `u =`, `@(x)` or comparison; a step is heaviside(x)")
        term = self._sum(0)
        self._expect("")
        return term

    def _peek(self, ahead: int = 0) -> _Token:
        return self._tokens[min(self._at + ahead, len(self._tokens) - 1)]

    def _take(self) -> _Token:
        self._at += 1
        return self._peek(-1)

    def _since(self, first: int, last: int | None = None) -> str:
        """Return the text from one token up to another, by default up to the present one."""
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

    def _sum(self, depth: int) -> Expr:
        total = self._product(depth)
        while self._peek().word in ("+", "-"):
            total = apply(_OPERATORS[self._take().word], total, self._product(depth))
        return total

    def _product(self, depth: int) -> Expr:
        start = factor = self._at
        product, operator = self._power(depth), "*"
        while self._peek().word in ("*", "/") or self._starts_a_factor():
            if self._starts_a_factor():
                self._require_a_plain_product(start, factor if operator == "/" else None, depth)
                operator = "*"
            else:
                operator = self._take().word
            factor = self._at
            product = apply(_OPERATORS[operator], product, self._power(depth))
        return product

    def _starts_a_factor(self) -> bool:
        """Tell whether a factor follows with no operator before it, as in 2x.

        A number never counts as one, so that a list without its commas stays an error.
        """
        return self._peek().is_name or self._peek().word in _BRACKETS

    def _require_a_plain_product(self, start: int, divisor: int | None, depth: int) -> None:
        """Refuse a product without its * where it has another reading, as 1/2x and e^2x have.

        The product begins at the token `start`. `divisor` is where its last factor begins, if that one divides.
        """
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
        if last.number is not None and second.number is not None and third.word in _BRACKETS.values():
            raise self._error(f"an operator is missing between {last.word} and ({second.word})")
        if divisor is not None:
            above, below, after = self._since(start, divisor - 1), self._since(divisor), factor()
            raise self._two_readings(start, f"({above}/{below})*{after}", f"{above}/({below}*{after})")
        if power.end == at and (is_glued or self._tokens[power.base].word in ("e", "E")):
            base, exponent, after = self._since(power.base, power.exponent - 1), self._since(power.exponent), factor()
            raise self._two_readings(power.base, f"({base}^{exponent})*{after}", f"{base}^({exponent}*{after})")
        if is_glued and first.word in _BRACKETS and last.is_name and last.word != "pi":
            after = factor()
            raise self._two_readings(at - 1, f"{last.word}*{after}", f"a function {last.word}, which does not exist")

    def _power(self, depth: int) -> Expr:
        limits.enforce(depth, limits.NESTING, "levels of nesting in a formula", "simplify it")
        if self._peek().word in ("+", "-"):
            sign = -1.0 if self._take().word == "-" else 1.0
            return sign * self._power(depth + 1)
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
        if self._tokens[raised].word not in _BRACKETS:
            self._bare_power = _BarePower(start, raised, self._at)
        return apply("power", base, exponent)

    def _atom(self, depth: int) -> Expr:
        token = self._take()
        word, name = token.word, token.word.rpartition(".")[2].lower()
        if word in _BRACKETS:
            inner = self._sum(depth + 1)
            self._expect(_BRACKETS[word])
            return inner
        if token.number is not None:
            return number(token.number)
        if variable := self._variables.get(word):
            self.names.add(variable)
            return symbol(variable)
        if name in CONSTANTS:
            return number(CONSTANTS[name])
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
        if self._peek().word in _BRACKETS:
            raise self._error(unknown("function", word, FUNCTIONS))
        raise self._error(unknown("name", word, known))

    def _function(self, name: str, depth: int) -> Expr:
        """Parse the call of a function, which may carry a power, as in sech²(x)."""
        start, power = self._at - 1, 1.0
        if self._peek().word == "^" and not self._peek(1).is_name:
            self._take()
            closing = _BRACKETS.get(self._peek().word)
            if closing:
                self._take()
            sign = self._take().word if self._peek().word == "-" else ""
            if (exponent := self._take().number) is None:
                raise self._error(f"write a power of a function as {name}(...)^(...)")
            if closing:
                self._expect(closing)
            if sign:
                raise self._two_readings(start, f"the inverse, arc{name}(...),", f"the power {name}(...)^-{exponent:g}")
            power = exponent
        arguments = self._arguments(name, depth) if self._peek().word in _BRACKETS else [self._operand(name, depth)]

        known = _ALL_FUNCTIONS[name]
        value = apply(known, *arguments) if isinstance(known, str) else known(*arguments)
        return value if power == 1 else apply("power", value, power)

    def _arguments(self, name: str, depth: int) -> list[Expr]:
        start, closing = self._at - 1, _BRACKETS[self._take().word]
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

    def _operand(self, name: str, depth: int) -> Expr:
        """Parse an argument without brackets, as in `arctan exp(x)`, provided that it is plain where it ends."""
        start, first = self._at, self._peek()
        if name in _TWO_ARGUMENTS or not (first.is_name or first.number is not None):
            raise self._error(f"{name} is a function; write {name}(...)")
        limits.enforce(depth, limits.NESTING, "levels of nesting in a formula", "simplify it")
        operand = self._power(depth + 1) if first.word in ("e", "E") else self._atom(depth + 1)
        following = self._peek().word
        is_next_function = following.lower() in FUNCTIONS and following not in self._variables
        if following in ("*", "/", *_RAISING) or (self._starts_a_factor() and not is_next_function):
            inner = self._since(start)
            operator = "*" if self._starts_a_factor() else self._take().word
            after = self._at
            self._power(depth + 1)
            rest = operator + self._since(after)
            raise self._two_readings(start - 1, f"{name}({inner}{rest})", f"{name}({inner}){rest}")
        return operand
