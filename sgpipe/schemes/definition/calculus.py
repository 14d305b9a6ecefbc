"""Calculus on the lattice: derivatives by the time and by the fields, and real and imaginary parts."""

from typing import Any

import numpy as np

from sgpipe.support.derivatives import chain_rule, partial_derivative
from sgpipe.support.expression import Expr, Source, apply, fold, lift, source, symbol


def _is_field(leaf: Expr) -> bool:
    return leaf.node.op == "source" and leaf.node.value.profile < 0


def dt(quantity: Any) -> Expr:
    """Return the time derivative of a field, or of an expression in the fields."""

    def rate(leaf: Expr) -> Expr:
        if not _is_field(leaf):
            return lift(0)
        if leaf.node.value.rate:
            raise TypeError("equations are of first order in time; add a field such as v = dt(u)")
        return source(leaf.node.value._replace(rate=True))[leaf.offset]

    return chain_rule(lift(quantity), rate)


def partial(e: Expr, row: Source, offset: int) -> Expr:
    """Return the derivative of `e` with respect to one source at one neighbour."""
    return partial_derivative(e, source(row)[offset])


def dependencies(e: Expr) -> list[tuple[Source, int]]:
    """List each source that `e` reads, with its offset, but for the fixed profiles of a force."""
    parts: list[Expr] = []
    fold(e, lambda part, _: parts.append(part))
    return [(part.node.value, part.offset) for part in parts if _is_field(part)]


def levels_in(*expressions: Expr) -> set[int]:
    """Return the time levels that these expressions read: 0 is the present one, and 1 the next."""
    return {row.level for e in expressions for row, _ in dependencies(e)}


def time_of(e: Expr) -> Expr:
    """Return how long after the present level a weighted mean of levels stands: dt/2 for (u + u.next)/2."""
    weights = [(row.level, partial(e, row, offset)) for row, offset in dependencies(e) if row.level]
    if not all(weight.node.uniform for _, weight in weights):
        raise TypeError("say at what time the force acts, as in self.force(..., later=self.dt / 2)")
    return sum((level * weight for level, weight in weights), lift(0)) * symbol("dt")


def real_and_imaginary(e: Expr) -> tuple[Expr, Expr]:
    """Split a complex expression into two real ones, since kernels work in real arithmetic."""

    def rule(e: Expr, parts: list[tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
        op = e.node.op
        if not e.node.is_complex:
            return e, lift(0)
        if e.node.uniform:
            return apply("real", e), apply("imag", e)
        (a, b), (c, d) = parts[0], parts[-1]
        if op in ("add", "subtract", "negative"):
            return apply(op, *(part[0] for part in parts)), apply(op, *(part[1] for part in parts))
        if op == "multiply":
            return a * c - b * d, a * d + b * c
        if op == "divide":
            size = c * c + d * d
            return (a * c + b * d) / size, (b * c - a * d) / size
        if op == "exp":
            return np.exp(a) * np.cos(b), np.exp(a) * np.sin(b)
        raise TypeError(f"{op} of a complex quantity that varies along the lattice is not supported")

    return fold(e, rule)
