"""Tracing a scheme: its methods run once on symbols, and the expressions that they return are checked and kept."""

import ast
import inspect
import textwrap
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

from sgpipe.continuum.forcing import ForceShape
from sgpipe.continuum.ring import Array
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.calculus import dependencies, dt, partial, real_and_imaginary
from sgpipe.schemes.definition.matrices import matrix
from sgpipe.support import limits
from sgpipe.support.blame import blaming, mistake_in
from sgpipe.support.errors import InputError, Notice
from sgpipe.support.expression import (
    Equation,
    Expr,
    Source,
    apply_elementary,
    is_integer,
    lift,
    source,
    substitute,
    symbol,
)
from sgpipe.support.graph import Graph

Matrix = list[list[Expr]]
Entry = tuple[int, Source, int]  # of a Jacobian: the equation, the source, and the source's offset
_traces: dict[tuple[type[Scheme], str, ForceShape | None], Any] = {}


@lru_cache(maxsize=1024)
def _check_count(function: Callable[..., Any], count: int) -> None:
    """Raise TypeError unless the function takes this many arguments. Each run asks again, and inspecting is slow."""
    inspect.signature(function).bind(*range(count))


def call(scheme: Scheme, method: str, convert: Callable[[Any], Any], expected: str, *arguments: Any) -> Any:
    """Call a scheme's method and convert its result. Any failure is reported as a mistake in the scheme.

    `expected` says in words what the method must return.
    """
    function = getattr(scheme, method)
    try:
        _check_count(getattr(function, "__func__", function), len(arguments) + inspect.ismethod(function))
    except TypeError as error:
        problem = f"{method} is called with self and {len(arguments)} arguments ({error})"
        raise mistake_in(type(scheme), method, f"{problem}; the fields are {scheme.fields}") from None
    with blaming(function.__code__.co_filename):
        result = function(*arguments)
    try:
        return convert(result)
    except (TypeError, ValueError, AttributeError, RecursionError) as error:
        raise mistake_in(type(scheme), method, f"{method} must return {expected} ({error})") from None


def _line_of_equation(method: Callable[..., Any], index: int, count: int) -> int | None:
    """Find the line of one of a method's equations, if the method ends with a `return` that lists them all."""
    try:
        lines, first = inspect.getsourcelines(method)
        function = ast.parse(textwrap.dedent("".join(lines))).body[0]
    except (OSError, SyntaxError):
        return None
    last = function.body[-1] if isinstance(function, ast.FunctionDef) else None
    if not isinstance(last, ast.Return) or last.value is None:
        return None
    equations = last.value.elts if isinstance(last.value, ast.List | ast.Tuple) else [last.value]
    return first + equations[index].lineno - 1 if len(equations) == count else None


def matrix_of(entries: Matrix, change: Callable[[Expr], Expr] = lift) -> Array:
    """Return a nested list as a matrix that can be multiplied, with `change` applied to each entry."""
    return matrix(*(change(entry) for row in entries for entry in row))


def _matrix(rows: Any) -> Matrix:
    (a, b), (c, d) = rows
    return [[lift(a), lift(b)], [lift(c), lift(d)]]


def local(value: Any, rates: bool = False, real: bool = True) -> Expr:
    """Return the value as an expression in nearby sites that can be compiled, or raise ValueError with the reason."""
    e = lift(value)
    graph = Graph([e])
    if graph.reach > limits.STENCIL_REACH:
        raise ValueError(f"it reaches {graph.reach} sites, and the limit is {limits.STENCIL_REACH}")
    if (operations := sum(not node.uniform for node in graph.nodes)) > limits.SCHEME_OPERATIONS:
        raise ValueError(f"it has {operations} operations, and the limit is {limits.SCHEME_OPERATIONS}")
    if real and e.node.is_complex:
        raise ValueError("it is complex")
    if not rates and any(row.rate for row in graph.sources):
        raise ValueError("it holds dt(...)")
    return e


def _density(value: Any) -> Expr:
    if (e := local(value)).node.uniform:
        raise ValueError("it is a constant, whose conservation would prove nothing")
    return e


class SymbolicForce:
    """What `Scheme.force` calls while a scheme is traced. It puts the scheme's own u, u_t and u_x into the force."""

    def __init__(self, shape: ForceShape) -> None:
        self._force, self.is_mirrored = Expr(shape.node), shape.is_mirrored
        self.calls: list[tuple[Expr, Expr]] = []  # each F, and the rate on which it does work
        self.lacks_slope = False  # the force reads u_x, and a call did not give it

    def __call__(self, u: Any, u_t: Any, u_x: Any, offset: float, later: Any, conjugate: Any) -> Expr:
        given = {"u": u, "u_t": u_t, "u_x": u_x, "t": symbol("t") + later}

        def replacement(leaf: Expr) -> Expr:
            value = leaf.node.value
            if leaf.node.op == "source":  # a profile
                return source(value._replace(fourier_shift=float(offset)))
            if value == "u_x" and u_x is None:
                self.lacks_slope = True
                return lift(0)
            return lift(given.get(value, leaf))

        force = substitute(self._force, replacement, apply_elementary)
        self.calls.append((force, lift(u_t if conjugate is None else conjugate)))
        return force

    def power(self) -> Expr:
        """Return the density of the power. It is the mean over the calls, since several share the force."""
        return sum((force * rate for force, rate in self.calls), lift(0)) / max(len(self.calls), 1)


class Split(NamedTuple):
    """The parts of equations u′ = v, v′ = F(u, t) − γ(x) v."""

    acceleration: Expr  # F
    damping: Graph  # γ


class Traced:
    """The expressions of a scheme with `equations`, for given parameters and a given shape of force.

    The equations are `left` = `right`, that is M y′ = f(y). The spacing and the numbers of a force stay symbols.
    """

    is_map = False  # `right` is the next time level, not a rate
    backward: Graph | None = None  # the fields a step earlier, where the scheme gives them

    @classmethod
    def of(
        cls, scheme: type[Scheme], parameters: Mapping[str, float] | None = None, shape: ForceShape | None = None
    ) -> Self:
        """Trace a scheme, or return its earlier trace, so that all runs share the kernels made from it."""
        values = {key: float(value) for key, value in {**scheme.parameters, **(parameters or {})}.items()}
        key = (scheme, repr(values), shape)
        if key not in _traces:
            _traces[key] = cls(scheme, values, shape)
        return _traces[key]

    def __init__(self, scheme: type[Scheme], parameters: Mapping[str, float], shape: ForceShape | None = None) -> None:
        self.scheme = scheme
        self.parameters = dict(parameters)
        self.fields = [source(Source(index)) for index in range(len(scheme.fields))]
        self._symbolic = scheme(symbol("dx"), self.parameters)
        self.force = self._symbolic._applied_force = SymbolicForce(shape) if shape else None
        self._dynamics()
        self.is_local = not any(row.fourier_order for row in self.right.sources)
        self.invariants = {
            name: self._call(name, _density, "one real expression in the fields")
            for name in (("energy",) if shape else ("energy", "momentum"))
            if hasattr(scheme, name)
        }
        self.u_t = self._u_t()
        self.lax_pairs = self._lax_pairs() if hasattr(scheme, "lax_pairs") and not shape else []
        self.force_limits: dict[Notice, Expr] = {}
        if self.takes_force and hasattr(scheme, "force_limits"):
            self.force_limits = self._call(
                "force_limits", lambda found: {Notice(*key): local(e) for key, e in found.items()}, "{Notice: ...}"
            )
        self.domain: dict[str, Expr] = {}
        if hasattr(scheme, "domain"):
            self.domain = self._call(
                "domain", lambda found: {key: local(e) for key, e in found.items()}, "{meaning: expression}"
            )
        self.domain_graph = Graph(self.domain.values())
        self._check_levels()
        # What stands under the square roots, to explain a breakdown.
        self.radicands = Graph(
            Expr(node.args[0][0]) for node in self.right.nodes if node.op == "sqrt" and not node.uniform
        )

    @property
    def residuals(self) -> list[Expr]:
        """The expressions that vanish on a solution, one for each field."""
        return [left - right for left, right in zip(self.left, self.right.outputs, strict=True)]

    @property
    def definition(self) -> list[Expr]:
        """The expressions that fix the motion, as the scheme wrote them. A plugin's fingerprint holds them."""
        return [*self.left, *self.right.outputs]

    @property
    def kernel_outputs(self) -> list[Expr]:
        """What the kernel that moves the fields computes."""
        return self.right.outputs

    @property
    def kernel_rows(self) -> list[Source]:
        """The leading rows of that kernel's input."""
        return [field.node.value for field in self.fields]

    def zero_curvature(self, space: Matrix, time: Matrix) -> Array:
        """Return the matrix that vanishes on solutions if these two are a Lax pair: dL/dt − V[1] L + L V."""
        lax = matrix_of(space)
        return matrix_of(space, dt) - matrix_of(time, lambda e: e[1]) @ lax + lax @ matrix_of(time)

    def _dynamics(self) -> None:
        """Trace the equations, and find whether and how the force enters them."""
        equations = self._equations()
        self.left = [equation.left for equation in equations]
        self.right = Graph(equation.right for equation in equations)
        # Now, since other methods may call the equations again.
        self.power = self.force.power() if self.force else lift(0)
        self.takes_force = any(force.node in self.right.span for force, _ in self.force.calls) if self.force else False

    def _check_levels(self) -> None:
        """Refuse a method that reads a time level which it may not."""
        read = {"equations": self.right.outputs, "u_t": [self.u_t], "domain": list(self.domain.values())}
        read["lax_pairs"] = [entry for pair in self.lax_pairs for part in pair for row in part for entry in row]
        for method, expressions in (read | {name: [e] for name, e in self.invariants.items()}).items():
            if any(row.level for row in Graph(expressions).sources):
                problem = "`.next` and `.previous` belong to a scheme that has `step` in place of `equations`"
                raise mistake_in(self.scheme, method, problem)

    def _call(self, method: str, convert: Callable[[Any], Any], expected: str, *extra: Expr) -> Any:
        return call(self._symbolic, method, convert, expected, *self.fields, *extra)

    def _mistake_in_equation(self, method: str, index: int, problem: str) -> InputError:
        line = _line_of_equation(getattr(self.scheme, method), index, len(self.fields))
        return mistake_in(self.scheme, method, problem, line)

    def _listed(self, method: str, form: str) -> list[Equation]:
        """Call a method that returns one equation for each field. `form` shows what one looks like."""

        def convert(found: Any) -> list[Equation]:
            equations = [found] if isinstance(found, Equation) else list(found)
            if len(equations) != len(self.fields) or not all(isinstance(e, Equation) for e in equations):
                raise ValueError(f"the fields are {self.scheme.fields}")
            return equations

        return self._call(method, convert, f"a list with one `{form}` for each field")

    def _equations(self) -> list[Equation]:
        equations = self._listed("equations", "dt(...) == ...")
        for index, (left, right) in enumerate(equations):
            try:
                local(right)
            except (ValueError, RecursionError) as error:
                problem = f"the right side must be a real expression in nearby fields, but {error}"
                raise self._mistake_in_equation("equations", index, problem) from None
            reads = dependencies(left)
            linear = all(
                row == Source(row.field, rate=True)
                and abs(offset) <= limits.STENCIL_REACH
                and partial(left, row, offset).node.uniform
                for row, offset in reads
            )
            if not reads or not linear or left.node.is_complex:
                problem = "the left side must be a sum of dt(field) terms with constant real coefficients"
                raise self._mistake_in_equation("equations", index, problem)
        return equations

    def _u_t(self) -> Expr:
        if hasattr(self.scheme, "u_t"):
            return self._call("u_t", lambda e: local(e, rates=True), "one real expression in the fields")
        return self.right.outputs[0] if self._gives_rate(0) else dt(self.fields[0])

    def _lax_pairs(self) -> list[tuple[Matrix, Matrix]]:
        def convert(found: Any) -> list[tuple[Matrix, Matrix]]:
            pairs = [(_matrix(space), _matrix(time)) for space, time in found]
            for entry in (entry for space, _ in pairs for row in space for entry in row):
                real_and_imaginary(local(entry, real=False))
            return pairs

        expected = "a list of pairs (L, V) of 2×2 nested lists, with no dt in L"
        return self._call("lax_pairs", convert, expected, symbol("lam", is_complex=True))

    def _gives_rate(self, index: int) -> bool:
        """Tell whether the left side of this equation is just the rate of its own field."""
        return self.left[index].node is dt(self.fields[index]).node and self.left[index].offset == 0

    @cached_property
    def is_explicit(self) -> bool:
        """Whether M is the identity."""
        return all(self._gives_rate(index) for index in range(len(self.fields)))

    @cached_property
    def is_separable(self) -> bool:
        """Whether the equations are u′ = v and v′ = F(u)."""
        return bool(self.split) and all(row.field == 0 for row, _ in dependencies(self.right.outputs[1]))

    @cached_property
    def split(self) -> Split | None:
        """The equations as u′ = v, v′ = F(u, t) − γ(x) v, or None if they have another form.

        It goes by derivatives, so it misses a force that only jumps with v, as sign(v) does.
        """
        if not self.is_explicit or len(self.fields) != 2:
            return None
        (velocity, force), v = self.right.outputs, self.fields[1]
        reads = {(row, offset) for row, offset in dependencies(force) if row.field == 1}
        if velocity.node is not v.node or velocity.offset or reads - {(v.node.value, 0)}:
            return None
        damping = Graph([-partial(force, v.node.value, 0)])
        if dependencies(damping.outputs[0]) or "t" in damping.symbols:
            return None
        return Split(substitute(force, lambda leaf: lift(0) if leaf.node is v.node else leaf), damping)

    @cached_property
    def mass(self) -> tuple[list[Entry], Graph]:
        """The entries of M."""
        return partials(self.left)

    @cached_property
    def jacobian(self) -> tuple[list[Entry], Graph]:
        """The entries of the derivative of f."""
        return partials(self.right.outputs)


def partials(expressions: list[Expr]) -> tuple[list[Entry], Graph]:
    """Return the places of the Jacobian's entries that are not zero, and a graph with an output for each."""
    found = {
        (index, row, offset): partial(e, row, offset)
        for index, e in enumerate(expressions)
        for row, offset in dependencies(e)
    }
    found = {entry: e for entry, e in found.items() if not is_integer(e, 0)}
    return list(found), Graph(found.values())
