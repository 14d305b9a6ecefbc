"""Lattice expressions: what a scheme's methods build when they run on symbolic fields."""

import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Number
from typing import Any, NamedTuple, NoReturn

import numpy as np

# The derivative of each function of one argument. The keys are numpy's names.
SLOPES: dict[str, Callable[[Any], Any]] = {
    "sin": np.cos,
    "cos": lambda x: -np.sin(x),
    "sqrt": lambda x: 1 / (2 * np.sqrt(x)),
    "exp": np.exp,
    "log": lambda x: 1 / x,
    "log1p": lambda x: 1 / (1 + x),
    "sinh": np.cosh,
    "cosh": np.sinh,
    "tanh": lambda x: 1 - np.tanh(x) ** 2,
    "arcsin": lambda x: 1 / np.sqrt(1 - x**2),
    "arccos": lambda x: -1 / np.sqrt(1 - x**2),
    "arcsinh": lambda x: 1 / np.sqrt(x**2 + 1),
    "arccosh": lambda x: 1 / np.sqrt(x**2 - 1),
    "arctan": lambda x: 1 / (1 + x**2),
    "arctanh": lambda x: 1 / (1 - x**2),
}
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
}
# numpy takes an expression for one number, not for an array over the sites. These functions mean the same either way.
_SITE_BY_SITE: set[Any] = {
    *(np.polyval, np.polyadd, np.polysub, np.polynomial.polynomial.polyval2d, np.where, np.copy),
    *(np.stack, np.hstack, np.vstack, np.dstack, np.column_stack, np.block, np.append, np.diagflat),
    *(np.atleast_1d, np.atleast_2d, np.atleast_3d, np.broadcast_to, np.broadcast_arrays),
    *(np.squeeze, np.ravel, np.transpose, np.shape, np.ndim, np.full_like, np.empty_like, np.zeros_like, np.ones_like),
    *(np.copyto, np.repeat, np.tile, np.insert, np.choose, np.select),
}
_PRODUCTS = {np.dot, np.inner, np.outer, np.kron}  # of two fields, they would run over the sites


class Source(NamedTuple):
    """A row of numbers that an expression reads: a field, its rate of change, or a Fourier derivative."""

    field: int
    rate: bool = False
    fourier_order: int = 0
    fourier_shift: float = 0.0
    level: int = 0  # time steps after the present, in a fully discrete scheme
    profile: int = -1  # from 0 up, not a field at all, but one of the force's fixed functions of x


@dataclass(frozen=True, eq=False)
class Node:
    """An operation, with each argument's offset in sites. Equal operations are one object."""

    op: str
    args: tuple[tuple["Node", int], ...]
    value: Any
    uniform: bool  # the same on every site
    is_complex: bool


_nodes: dict[tuple[Any, ...], Node] = {}


class Expr:
    """A quantity at site n. `e[k]` is the same quantity at site n + k.

    The offset is kept outside the node, so sin(u[1] − u) and sin(u − u[-1]) share one node and a
    kernel computes that sine once a site.
    """

    __slots__ = ("node", "offset")

    def __init__(self, node: Node, offset: int = 0) -> None:
        self.node = node
        self.offset = 0 if node.uniform else offset

    @property
    def args(self) -> list["Expr"]:
        return [Expr(node, self.offset + offset) for node, offset in self.node.args]

    def __getitem__(self, shift: int) -> "Expr":
        if not isinstance(shift, Integral):
            raise TypeError(f"a neighbour is a whole number of sites away, as in u[1], not {shift!r}")
        return Expr(self.node, self.offset + int(shift))

    @property
    def next(self) -> "Expr":
        """The same quantity one time step later."""
        return later(self, 1)

    @property
    def previous(self) -> "Expr":
        return later(self, -1)

    def fourier_derivative(self, order: int, shift: float = 0.0) -> "Expr":
        """A derivative of the field's trigonometric interpolant, `shift` sites to the right."""
        row = self.node.value
        if self.node.op != "source" or row != Source(row.field, level=row.level) or order < 1:
            raise TypeError("fourier_derivative takes an order of 1 or more, and applies to a field itself")
        return source(row._replace(fourier_order=order, fourier_shift=shift))[self.offset]

    def __add__(self, other: Any) -> "Expr":
        return apply("add", self, other)

    def __radd__(self, other: Any) -> "Expr":
        return apply("add", other, self)

    def __sub__(self, other: Any) -> "Expr":
        return apply("subtract", self, other)

    def __rsub__(self, other: Any) -> "Expr":
        return apply("subtract", other, self)

    def __mul__(self, other: Any) -> "Expr":
        return apply("multiply", self, other)

    def __rmul__(self, other: Any) -> "Expr":
        return apply("multiply", other, self)

    def __truediv__(self, other: Any) -> "Expr":
        return apply("divide", self, other)

    def __rtruediv__(self, other: Any) -> "Expr":
        return apply("divide", other, self)

    def __neg__(self) -> "Expr":
        return apply("negative", self)

    def __pos__(self) -> "Expr":
        return self

    def __pow__(self, power: Any) -> "Expr":
        if isinstance(power, Expr) or 2 * power != round(2 * power) or abs(power) > 64:
            return apply("exp", power * apply("log", self))
        if power < 0:
            return 1 / self**-power
        if power in (0, 0.5):
            return apply("sqrt", self) if power else lift(1)
        return self * self ** (power - 1)

    def __rpow__(self, base: Any) -> "Expr":
        return lift(base) ** self

    def __abs__(self) -> Any:
        return np.abs(self)

    def __eq__(self, other: Any) -> "Equation":  # type: ignore[override]
        return Equation(self, lift(other), sys._getframe(1).f_lineno)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if method != "__call__" and not (method == "outer" and _count_varying(inputs) < 2):
            raise _not_traced(f"{name}.{method}")
        for option, value in options.items():
            if option == "out" or (option == "where" and value is not True):
                raise TypeError(f"a scheme cannot use {name} with `{option}=`; use the value that it returns")
            if option == "dtype" and np.dtype(value) not in (float, complex, object):
                raise TypeError(f"a scheme computes in double precision, so it cannot use {name} with this `dtype=`")
        x, *rest = map(lift, inputs)
        if name in SLOPES or name in ARITHMETIC or name == "arctan2":
            return apply(name, x, *rest)
        if name == "tan":
            return apply("sin", x) / apply("cos", x)
        if name == "absolute":
            return select(x, x, -x)
        if name == "sign":
            return select(x, 1, select(-x, -1, 0))
        if name in ("square", "power"):
            return x ** (inputs[1] if rest else 2)
        raise _not_traced(name)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.sinc:
            return _sinc(*args, **options)
        if function in (np.zeros_like, np.ones_like) and len(args) == 1 and "shape" not in options:
            return lift(int(function is np.ones_like))
        if function in (np.iscomplexobj, np.isrealobj):
            return self.node.is_complex == (function is np.iscomplexobj)
        given = [*args, *options.values()]
        if function in (np.real, np.imag, np.real_if_close, np.isreal, np.iscomplex):
            is_right = not self.node.is_complex
        elif function in _PRODUCTS:
            is_right = _count_varying(given) < 2
        elif function in _SITE_BY_SITE:
            is_right = True
        else:  # dx and dt are single real numbers indeed
            is_right = not (_count_varying(given) or self.node.is_complex)
        if not is_right or options.get("out") is not None:
            raise _not_traced(function.__name__)
        return function.__wrapped__(*args, **options)

    def __float__(self) -> NoReturn:
        raise TypeError("fields and dx are symbols here; take sin, cos and sqrt from numpy, not from math")

    def __bool__(self, *_: Any) -> NoReturn:
        raise TypeError("fields and dx are symbols here, so a scheme cannot compare them or branch on them")

    __lt__ = __le__ = __gt__ = __ge__ = __bool__

    def __xor__(self, other: Any) -> NoReturn:
        raise TypeError("write a power as **, not ^")

    def __iter__(self) -> NoReturn:
        raise TypeError("a field is one value at site n, not an array; its neighbours are u[1] and u[-1]")


class Equation(NamedTuple):
    left: Expr
    right: Expr
    line: int

    def __bool__(self) -> NoReturn:
        self.left.__bool__()


def _count_varying(values: Any) -> int:
    """Count the expressions that differ from site to site, in nested lists too."""
    if isinstance(values, list | tuple):
        return sum(map(_count_varying, values))
    return int(isinstance(values, Expr) and not values.node.uniform)


def _not_traced(name: str) -> TypeError:
    return TypeError(
        f"a scheme cannot use {name} here; it can use {', '.join(SLOPES)}, tan, sinc, abs, sign and arctan2. "
        "A field is one value at site n, not an array; its neighbours are u[1] and u[-1]"
    )


def _leaf(op: str, value: Any, uniform: bool, is_complex: bool = False) -> Expr:
    return Expr(_nodes.setdefault((op, type(value), value), Node(op, (), value, uniform, is_complex)))


def source(row: Source) -> Expr:
    return _leaf("source", row, uniform=False)


def symbol(name: str, is_complex: bool = False) -> Expr:
    return _leaf("symbol", name, True, is_complex)


def lift(value: Any) -> Expr:
    if isinstance(value, np.ndarray) and not value.ndim:  # as numpy's own functions wrap a single value
        value = value.item()
    if isinstance(value, Expr):
        return value
    if not isinstance(value, Number):
        raise TypeError(f"expected a number or an expression in the fields, but found {type(value).__name__}")
    plain = value.item() if isinstance(value, np.generic) else value
    return _leaf("number", plain, True, isinstance(plain, complex))


def select(condition: Any, positive: Any, otherwise: Any) -> Expr:
    """One of two values, by the sign of `condition`. The other may be anything, even NaN."""
    return apply("select", condition, positive, otherwise)


def _sinc(x: Expr) -> Expr:
    """Near 0 a series, good to 34 digits, takes the place of the quotient, and so do its derivatives."""
    angle = np.pi * x
    square = angle * angle
    is_far = square - 2.0**-34
    series = 1 - square / 6 * (1 - square / 20)
    return select(is_far, apply("sin", angle) / select(is_far, angle, 1), series)


def substitute(e: Expr, replacement: Callable[[Expr], Expr]) -> Expr:
    """`e` with each of its leaves, as it stands at site n, replaced."""
    done: dict[Node, Expr] = {}

    def rebuilt(part: Expr) -> Expr:
        if (node := part.node) not in done:
            here = Expr(node)
            done[node] = apply(node.op, *map(rebuilt, here.args)) if node.args else replacement(here)
        return done[node][part.offset]

    return rebuilt(e)


def later(e: Expr, steps: int) -> Expr:
    """The symbols t and dt are the time of the present level, and the step."""

    def moved(leaf: Expr) -> Expr:
        if leaf.node is symbol("t").node:
            return leaf + steps * symbol("dt")
        row = leaf.node.value
        is_field = leaf.node.op == "source" and row.profile < 0
        return source(row._replace(level=row.level + steps)) if is_field else leaf

    return substitute(e, moved)


def is_integer(e: Expr, value: int) -> bool:
    # Floats are not simplified away, so that one kernel serves every value of a parameter.
    return e.node.op == "number" and type(e.node.value) is int and e.node.value == value


def apply(op: str, *arguments: Any) -> Expr:
    args = [lift(argument) for argument in arguments]
    if op == "select" and is_integer(args[1], 0) and is_integer(args[2], 0):
        return args[1]
    if (simple := _simplified(op, args[0], args[-1])) is not None:
        return simple
    varying = [arg for arg in args if not arg.node.uniform]
    base = varying[0].offset if varying else 0
    edges = tuple((arg.node, 0 if arg.node.uniform else arg.offset - base) for arg in args)
    if (op, edges) not in _nodes:
        _nodes[op, edges] = Node(op, edges, None, not varying, any(arg.node.is_complex for arg in args))
    return Expr(_nodes[op, edges], base)


def _simplified(op: str, a: Expr, b: Expr) -> Expr | None:
    if op in ("multiply", "divide", "negative", "arcsin") and is_integer(a, 0):
        return a
    if (op == "multiply" and (is_integer(b, 0) or is_integer(a, 1))) or (op == "add" and is_integer(a, 0)):
        return b
    if (op in ("add", "subtract") and is_integer(b, 0)) or (op in ("multiply", "divide") and is_integer(b, 1)):
        return a
    return -b if op == "subtract" and is_integer(a, 0) else None
