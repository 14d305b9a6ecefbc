"""The evaluation of expressions: with numpy, or with any other library that has the same functions."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from sgpipe.support.expression import (
    ARITHMETIC,
    REWRITTEN,
    SLOPES,
    Expr,
    Node,
    Source,
    apply,
    lift,
    nodes_in_order,
    number,
    substitute,
)


def _numpy_number(value: Any) -> Any:
    """Return the value as numpy's, so that a division by zero gives infinity and no exception."""
    if isinstance(value, np.ndarray):
        return value.astype(float, copy=False)
    return np.complex128(value) if isinstance(value, complex) else np.float64(value)


# The function for each operation. That for "number" converts the constants and the values of the symbols.
Functions = Mapping[str, Callable[..., Any]]
NUMPY: Functions = {
    **{name: getattr(np, name) for name in (*SLOPES, *REWRITTEN, "arctan2", "real", "imag")},
    **ARITHMETIC,
    "select": lambda condition, a, b: np.asarray(np.where(condition > 0, a, b))[()],
    "number": _numpy_number,
}


class Graph:
    """Some expressions, the `outputs`, with all their `nodes` in an order in which they can be computed."""

    def __init__(self, outputs: Iterable[Any]) -> None:
        self.outputs: list[Expr] = [lift(output) for output in outputs]
        self.nodes = nodes_in_order(self.outputs)
        self.sources: list[Source] = sorted(node.value for node in self.nodes if node.op == "source")
        self.symbols: set[str] = {node.value for node in self.nodes if node.op == "symbol"}

    @cached_property
    def span(self) -> dict[Node, tuple[int, int]]:
        """The lowest and the highest offset at which each node is needed for the outputs at site 0."""
        span: dict[Node, tuple[int, int]] = {}

        def need(node: Node, low: int, high: int) -> None:
            before = span.get(node, (low, high))
            span[node] = (min(low, before[0]), max(high, before[1]))

        for output in self.outputs:
            need(output.node, output.offset, output.offset)
        for node in reversed(self.nodes):
            low, high = span[node]
            for argument, offset in node.args:
                need(argument, low + offset, high + offset)
        return span

    @cached_property
    def reach(self) -> int:
        """The distance in sites to the farthest neighbour that an output reads."""
        return max((abs(end) for node in self.nodes if node.op == "source" for end in self.span[node]), default=0)

    @cached_property
    def _spent_after(self) -> dict[Node, list[Node]]:
        """For each node, the values that nothing reads after it. On a long grid they would not all fit in memory."""
        last_reader = {argument: node for node in self.nodes for argument, _ in node.args}
        for output in self.outputs:
            last_reader.pop(output.node, None)
        spent: dict[Node, list[Node]] = {node: [] for node in self.nodes}
        for argument, reader in last_reader.items():
            spent[reader].append(argument)
        return spent

    def evaluate(
        self, rows: Mapping[Source, Any], symbols: Mapping[str, Any], functions: Functions = NUMPY
    ) -> list[Any]:
        """Return the outputs at every site that has `reach` neighbours on each side in `rows`.

        A row may also be a scalar, for a state that is the same on all sites. The values of the symbols may be
        arrays, which are broadcast against each other.
        """
        values: dict[Node, Any] = {}

        def window(node: Node, low: int, high: int) -> Any:
            value = values[node]
            if node.uniform or not isinstance(value, np.ndarray) or not value.ndim:
                return value
            first, last = (-self.reach, self.reach) if node.op == "source" else self.span[node]
            return value[low - first : len(value) + high - last]

        has_neighbours = any(np.ndim(row) for row in rows.values())
        with np.errstate(all="ignore"):
            for node, spent in self._spent_after.items():
                if node.args and has_neighbours:
                    low, high = self.span[node]
                    values[node] = functions[node.op](*[window(a, low + k, high + k) for a, k in node.args])
                elif node.args:
                    values[node] = functions[node.op](*[values[a] for a, _ in node.args])
                elif node.op == "source":
                    values[node] = rows[node.value]
                else:
                    values[node] = functions["number"](symbols[node.value] if node.op == "symbol" else node.value)
                for argument in spent:
                    del values[argument]
        return [window(output.node, output.offset, output.offset) for output in self.outputs]


def with_values(e: Expr, values: Mapping[str, Expr | float]) -> Expr:
    """Replace these symbols by numbers or expressions, and work out each operation on numbers alone."""

    def replacement(leaf: Expr) -> Expr:
        if leaf.node.op != "symbol" or leaf.node.value not in values:
            return leaf
        value = values[leaf.node.value]
        return value if isinstance(value, Expr) else number(float(value))

    def worked_out(op: str, *arguments: Expr) -> Expr:
        if all(argument.node.op == "number" for argument in arguments):
            return number(NUMPY[op](*(_numpy_number(argument.node.value) for argument in arguments)).item())
        return apply(op, *arguments)

    with np.errstate(all="ignore"):
        return substitute(e, replacement, worked_out)
