"""The derivatives of expressions, which are expressions again.

At a jump or a corner (of sign, heaviside, abs, min or max) a derivative is that of the smooth pieces. It holds no
delta function, so a caller that needs smoothness must look for the operations in `JUMPS` and `CORNERS`.
"""

from collections.abc import Callable

from sgpipe.support.expression import SLOPES, Expr, apply, fold, is_integer, lift, select, symbol

JUMPS = frozenset(("sign", "heaviside"))
CORNERS = frozenset(("absolute", "minimum", "maximum"))
_SLOPES = SLOPES | {
    "tan": lambda x: 1 + apply("tan", x) ** 2,
    "log10": lambda x: 1 / (x * apply("log", 10.0)),
    "absolute": lambda x: apply("sign", x),
}


def derivative(e: Expr, *variables: str) -> Expr:
    """Differentiate by each of these symbols in turn, so that `derivative(u, "t", "t")` is u_tt."""
    for variable in variables:
        e = partial_derivative(e, symbol(variable))
    return e


def partial_derivative(e: Expr, variable: Expr) -> Expr:
    """Differentiate by one leaf, which is a symbol, or a source at one neighbour."""
    return chain_rule(e, lambda leaf: lift(int(leaf.node is variable.node and leaf.offset == variable.offset)))


def chain_rule(e: Expr, change_of: Callable[[Expr], Expr]) -> Expr:
    """Return the rate at which `e` changes if each of its leaves changes at the rate that `change_of` gives."""

    def change(part: Expr, changes: list[Expr]) -> Expr:
        if not changes:
            return change_of(part)
        if all(is_integer(each, 0) for each in changes):
            return lift(0)
        return _change_of_operation(part, changes)

    return fold(e, change)


def _change_of_operation(e: Expr, changes: list[Expr]) -> Expr:
    op, arguments = e.node.op, e.args
    a, b, da, db = arguments[0], arguments[-1], changes[0], changes[-1]
    if op in _SLOPES:
        return _SLOPES[op](a) * da
    match op:
        case "add" | "subtract" | "negative" | "real" | "imag":
            return apply(op, *changes)
        case "multiply":
            return da * b + a * db
        case "divide":
            return (da - e * db) / b
        case "power":
            return _slope_of_power(a, b) * da + e * apply("log", a) * db
        case "arctan2":
            return (b * da - a * db) / (a * a + b * b)
        case "select":
            return select(a, *changes[1:])
        case "minimum":
            return select(a - b, db, da)
        case "maximum":
            return select(a - b, da, db)
        case "sign" | "heaviside":
            return lift(0)
    raise TypeError(f"{op} cannot be differentiated")


def _slope_of_power(base: Expr, exponent: Expr) -> Expr:
    """Return n xⁿ⁻¹. For n = 0 it is 0 at x = 0 too, which the higher derivatives of a polynomial rely on."""
    if exponent.node.op != "number":
        return select(apply("absolute", exponent), exponent * apply("power", base, exponent - 1), 0)
    n = exponent.node.value
    return n * apply("power", base, n - 1) if n else lift(0)
