"""Derived values: any number of a case may be a formula of its other numbers, its parameters and L."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache, partial
from numbers import Real
from typing import Any

import numpy as np

from sgpipe.support import limits
from sgpipe.support.errors import InputError
from sgpipe.support.formula import CONSTANTS, Formula
from sgpipe.support.graph import NUMPY, Functions

# pydantic's validators read the numbers, deep inside a model. These two tell them which case is being read.
_open: ContextVar["Scope | None"] = ContextVar("scope", default=None)
_derived: ContextVar[set[float] | None] = ContextVar("derived", default=None)
_PLAIN_ARITHMETIC = re.compile(r"([-+*/().\d\s]|sqrt|pi|[eE])*")
_INVERTIBLE = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
# numpy's last bit in these differs between processors. IEEE arithmetic fixes that of the others, such as sqrt.
PROCESSOR_DEPENDENT = (*_INVERTIBLE, *(f"arc{name}" for name in _INVERTIBLE), "arctan2", "exp", "log", "log10", "power")


def _nearest(name: str, *arguments: float) -> Any:
    """Apply numpy's function of this name, but return the double that is nearest to the true value."""
    rough = getattr(np, name)(*arguments)
    if not (np.isfinite([rough, *arguments]).all() and rough and all(arguments)):
        return rough  # such special values are the same everywhere
    if name == "power" and arguments[1] == 2:  # too common to be worth the import below
        return np.multiply(arguments[0], arguments[0])
    import mpmath

    with mpmath.workprec(200):
        return np.float64(float(getattr(mpmath, name.replace("arc", "a"))(*map(mpmath.mpf, map(float, arguments)))))


# A derived value is part of a run's name, so it must be the same on every machine.
_CORRECTLY_ROUNDED: Functions = {**NUMPY, **{name: partial(_nearest, name) for name in PROCESSOR_DEPENDENT}}


@lru_cache(maxsize=1024)  # a sweep asks for the same ones at each of its points
def _parsed(text: str, names: tuple[str, ...]) -> Formula:
    return Formula(text, names)


@lru_cache(maxsize=1024)
def _constant(text: str) -> float | None:
    try:
        return float(_parsed(text, ())({}, _CORRECTLY_ROUNDED))
    except InputError:
        return None


def evaluate(text: str) -> float:
    """Return the value of a constant formula, or, while a scope is open, of a formula in its names."""
    if (value := _constant(text)) is not None and _PLAIN_ARITHMETIC.fullmatch(text) and "**" not in text:
        return value
    if value is None:
        scope = _open.get()
        value = scope.evaluate(text) if scope else float(Formula(text)({}))
    if (found := _derived.get()) is not None:
        found.add(value)
    return value


def words_in(value: Any) -> set[str]:
    """Return whatever may be a name in this formula, or in any text of this nested data."""
    if isinstance(value, Mapping | list | tuple):
        return {word for item in (value.values() if isinstance(value, Mapping) else value) for word in words_in(item)}
    return set(_words(value)) if isinstance(value, str) else set()


@lru_cache(maxsize=1024)  # each point of a sweep has the same texts
def _words(text: str) -> tuple[str, ...]:
    plain = "".join(c if f"_{c}".isidentifier() else " " for c in unicodedata.normalize("NFC", text))
    return tuple(name for word in plain.split() for name in (word, re.sub(r"^\d+([eEdD]\d+)?", "", word)))


def names_in_scope() -> list[str]:
    """List the names that a formula may use just now."""
    scope = _open.get()
    return list(scope.names) if scope else []


@contextmanager
def collecting_derived_values() -> Iterator[set[float]]:
    """Yield the set of the values that formulas give meanwhile, other than by plain arithmetic on numbers."""
    token = _derived.set(found := set[float]())
    try:
        yield found
    finally:
        _derived.reset(token)


class Scope:
    """The numbers of one case as they were typed. Each is worked out when a formula asks for it."""

    def __init__(self, keys: Mapping[str, Any], parameters: Mapping[str, Any], inner: Mapping[str, Any]) -> None:
        """`inner` holds entries such as the `step` of `time`, which yield to a key or a parameter of that name."""
        self._values = {**inner, **keys, **parameters}
        self._ambiguous = {name: "a key of the case" for name in parameters if name in keys}
        self._ambiguous |= {name: "a constant" for name in parameters if name.lower() in CONSTANTS}
        self._known: dict[str, float] = {}
        self._asking: list[str] = []
        self.uses = 0  # so that a reader can tell whether what it read depends on the case

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._values)

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Let every formula that is read meanwhile use these numbers."""
        token = _open.set(self)
        try:
            yield
        finally:
            _open.reset(token)

    def depends_on(self, name: str, value: Any) -> bool:
        """Tell whether a formula in `value` uses this name, directly or through derived values."""
        reached, new = set[str](), words_in(value)
        while new:
            reached |= new
            new = words_in([self._values.get(word) for word in new]) - reached
        return name in reached

    def evaluate(self, text: str) -> float:
        self.uses += 1
        formula = _parsed(text, self.names)
        return float(formula({name: self._value_of(name) for name in sorted(formula.names)}, _CORRECTLY_ROUNDED))

    def _value_of(self, name: str) -> float:
        if name in self._ambiguous:
            raise InputError(f"{name} is both a parameter and {self._ambiguous[name]}; rename the parameter")
        if name in self._asking:
            circle = " → ".join([*self._asking[self._asking.index(name) :], name])
            raise InputError(f"these values are derived from each other in a cycle: {circle}; give one as a number")
        if name not in self._known:
            limits.enforce(len(self._asking), limits.NESTING, "values derived one from another", "shorten the chain")
            value = self._values[name]
            if not isinstance(value, str | Real) or isinstance(value, bool):
                raise InputError(f"{name} is not one number here, so nothing can be derived from it")
            self._asking.append(name)
            try:
                self._known[name] = evaluate(value) if isinstance(value, str) else float(value)
            finally:
                self._asking.pop()
        return self._known[name]
