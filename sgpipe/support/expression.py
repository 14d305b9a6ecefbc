"""The one kind of expression that formulas, forces and schemes are made of.

An expression is a graph of operations. Its leaves are numbers, named symbols, and sources, which are rows of numbers
on a grid. formula.py parses text to such a graph, and a scheme builds one when its methods run on `Expr` in place of
arrays. graph.py evaluates it, and derivatives.py differentiates it.

The hash of a plugin's graph is part of the names of its runs. So what an operator or a numpy function builds here
must not change, not even to something equal.
"""

import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Integral, Number
from typing import Any, NamedTuple, NoReturn, TypeVar
from weakref import WeakValueDictionary

import numpy as np

T = TypeVar("T")

# The elementary functions of one argument, by numpy's names, each with its derivative.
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
# Functions that a formula keeps as they are, and that compiled code gets in terms of the elementary ones.
REWRITTEN: dict[str, Callable[..., Any]] = {
    "tan": lambda x: np.sin(x) / np.cos(x),
    "absolute": lambda x: select(x, x, -x),
    "sign": lambda x: select(x, 1, select(-x, -1, 0)),
    "heaviside": lambda x, at_zero: (1 + np.sign(x)) / 2,
    "log10": lambda x: np.log(x) / np.log(10),
    "minimum": lambda a, b: select(a - b, b, a),
    "maximum": lambda a, b: select(a - b, a, b),
    "power": lambda x, n: x ** (n.node.value if n.node.op == "number" else n),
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
    rate: bool = False  # the field's derivative in time
    fourier_order: int = 0  # of a derivative in space
    fourier_shift: float = 0.0  # in sites to the right, at which that derivative or a profile is taken
    level: int = 0  # time steps after the present, in a fully discrete scheme
    profile: int = -1  # from 0 up, not a field at all, but one of the force's fixed functions of x


@dataclass(frozen=True, eq=False)
class Node:
    """One operation or leaf of a graph. Equal nodes are one object, so `is` compares whole expressions."""

    op: str  # numpy's name of a function, or "select"; for a leaf "number", "symbol" or "source"
    args: tuple[tuple["Node", int], ...]  # each argument, with its offset in sites
    value: Any  # of a leaf: the number, the symbol's name, or the Source
    uniform: bool  # the same on every site
    is_complex: bool

    def __reduce__(self) -> tuple[Any, ...]:
        return _node, (self.op, self.args, self.value, self.uniform, self.is_complex)  # a copy is this one object too


# Weak, since a sweep makes new nodes for each of its values.
_nodes: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()


def _node(op: str, args: tuple[tuple[Node, int], ...], value: Any, uniform: bool, is_complex: bool) -> Node:
    """Return the one node with these contents. 1 and 1.0 are different numbers here, and so are 0.0 and −0.0."""
    sign = math.copysign(1, value) if isinstance(value, float) else None
    key = (op, args, value, type(value), sign)
    return _nodes.get(key) or _nodes.setdefault(key, Node(op, args, value, uniform, is_complex))


class Expr:
    """An expression, on which arithmetic and numpy's functions work. It stands at site n, and `e[k]` at site n + k.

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
        """The same quantity one time step earlier."""
        return later(self, -1)

    def fourier_derivative(self, order: int, shift: float = 0.0) -> "Expr":
        """Return a derivative of the field's trigonometric interpolant, `shift` sites to the right."""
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
        return Equation(self, lift(other))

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
        if name in ("tan", "absolute", "sign"):
            return REWRITTEN[name](x)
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
    """What `left == right` gives for expressions."""

    left: Expr
    right: Expr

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


def source(row: Source) -> Expr:
    """Return the leaf that reads this row at site n."""
    return Expr(_node("source", (), row, uniform=False, is_complex=False))


def symbol(name: str, is_complex: bool = False) -> Expr:
    """Return the leaf for a named value that has no neighbours, such as dx or a variable of a formula."""
    return Expr(_node("symbol", (), name, uniform=True, is_complex=is_complex))


def number(value: Any) -> Expr:
    """Return the leaf for exactly this Python number."""
    return Expr(_node("number", (), value, uniform=True, is_complex=isinstance(value, complex)))


def lift(value: Any) -> Expr:
    """Turn a number of any type into an expression, and leave an expression as it is."""
    if isinstance(value, np.ndarray) and not value.ndim:  # as numpy's own functions wrap a single value
        value = value.item()
    if isinstance(value, Expr):
        return value
    if not isinstance(value, Number):
        raise TypeError(f"expected a number or an expression in the fields, but found {type(value).__name__}")
    plain = value.item() if isinstance(value, np.generic) else value
    return number(plain + 0.0 if isinstance(plain, float) else plain)  # to a scheme, −0.0 and 0.0 are one number


def select(condition: Any, positive: Any, otherwise: Any) -> Expr:
    """Choose one of two values by whether `condition` is positive. The other may be anything, even NaN."""
    return apply("select", condition, positive, otherwise)


def _sinc(x: Expr) -> Expr:
    """Return sin(πx)/(πx). Near 0 it is a series, good to 34 digits, so that its derivatives hold there too."""
    angle = np.pi * x
    square = angle * angle
    is_far = square - 2.0**-34
    series = 1 - square / 6 * (1 - square / 20)
    return select(is_far, apply("sin", angle) / select(is_far, angle, 1), series)


# The two walks below keep stacks of their own, since a long sum is deeper than Python's recursion may go.


def nodes_in_order(expressions: Iterable[Expr]) -> list[Node]:
    """List each node of these expressions once, after its arguments, from left to right."""
    done: dict[Node, None] = {}
    stack = [(e.node, False) for e in expressions][::-1]
    while stack:
        node, has_arguments_done = stack.pop()
        if has_arguments_done:
            done[node] = None
        elif node not in done:
            stack.append((node, True))
            stack += [(argument, False) for argument, _ in reversed(node.args)]
    return list(done)


def fold(e: Expr, rule: Callable[[Expr, list[T]], T]) -> T:
    """Compute a result for `e` from the leaves up.

    `rule` gets each part, once for each offset at which it is read, with the results for that part's arguments.
    """
    done: dict[tuple[Node, int], T] = {}
    stack: list[tuple[Expr, list[Expr] | None]] = [(e, None)]
    while stack:
        part, arguments = stack.pop()
        if arguments is not None:
            done[part.node, part.offset] = rule(part, [done[each.node, each.offset] for each in arguments])
        elif (part.node, part.offset) not in done:
            arguments = part.args
            stack.append((part, arguments))
            stack += [(each, None) for each in reversed(arguments)]
    return done[e.node, e.offset]


def substitute(e: Expr, replacement: Callable[[Expr], Expr], rebuild: Callable[..., Expr] | None = None) -> Expr:
    """Replace each leaf of `e`, as it stands at site n. `rebuild` (by default `apply`) makes the operations anew."""
    done: dict[Node, Expr] = {}
    for node in nodes_in_order([e]):
        if node.args:
            done[node] = (rebuild or apply)(node.op, *(done[argument][offset] for argument, offset in node.args))
        else:
            done[node] = replacement(Expr(node))
    return done[e.node][e.offset]


def later(e: Expr, steps: int) -> Expr:
    """Return `e` so many time steps later. The symbol t is the time of the present level, and dt is the step."""

    def moved(leaf: Expr) -> Expr:
        if leaf.node is symbol("t").node:
            return leaf + steps * symbol("dt")
        row = leaf.node.value
        is_field = leaf.node.op == "source" and row.profile < 0
        return source(row._replace(level=row.level + steps)) if is_field else leaf

    return substitute(e, moved)


def is_integer(e: Expr, value: int) -> bool:
    """Tell whether `e` is this int. A float never counts, so that one kernel serves every value of a parameter."""
    return e.node.op == "number" and type(e.node.value) is int and e.node.value == value


def apply(op: str, *arguments: Any) -> Expr:
    """Return the expression for one operation on these numbers or expressions."""
    args = [lift(argument) for argument in arguments]
    if op == "select" and is_integer(args[1], 0) and is_integer(args[2], 0):
        return args[1]
    if (simple := _simplified(op, args[0], args[-1])) is not None:
        return simple
    varying = [arg for arg in args if not arg.node.uniform]
    base = varying[0].offset if varying else 0
    edges = tuple((arg.node, 0 if arg.node.uniform else arg.offset - base) for arg in args)
    return Expr(_node(op, edges, None, not varying, any(arg.node.is_complex for arg in args)), base)


def apply_elementary(op: str, *arguments: Expr) -> Expr:
    """Do as `apply` does, but use only the operations that can be compiled."""
    return REWRITTEN[op](*arguments) if op in REWRITTEN else apply(op, *arguments)


def _simplified(op: str, a: Expr, b: Expr) -> Expr | None:
    """Return the result if an integer 0 or 1 as the first or last argument makes the operation trivial."""
    if op in ("multiply", "divide", "negative", "arcsin") and is_integer(a, 0):
        return a
    if (op == "multiply" and (is_integer(b, 0) or is_integer(a, 1))) or (op == "add" and is_integer(a, 0)):
        return b
    if (op in ("add", "subtract") and is_integer(b, 0)) or (op in ("multiply", "divide") and is_integer(b, 1)):
        return a
    return -b if op == "subtract" and is_integer(a, 0) else None
