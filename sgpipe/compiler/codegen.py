"""Writing a list of lattice expressions in LLVM's language. Going through numba would take five times as long.

A kernel works through the ring tile by tile. Each costly operation gets a short loop of its own
and a row on the stack, so it runs once a site however many neighbours use it, and a call to libm
keeps only its own loop from vectorising. Quantities that are the same on every site are computed
beforehand and passed in, so one kernel serves every spacing and parameter.

Every kernel has these arguments, and returns 0. Strides count doubles.

    inputs          points to site 0 of the first row that it reads; `reach` sites before and after must be filled
    input_stride    from one row of the input to the next
    outputs         points to site 0 of the row for the first expression
    output_stride   from one row of the output to the next
    sites           how many to compute, at least one
    constants       points to the values of `KernelSource.constants`, in that order
"""

from collections.abc import Iterator
from contextlib import contextmanager

from sgpipe.compiler import sincos
from sgpipe.compiler.layout import SINCOS_WIDTH, TILE, TILE_ROW
from sgpipe.compiler.native import ENTRY
from sgpipe.support.expression import Expr, Node, Source
from sgpipe.support.graph import Graph

_HEADER = (
    f"define i64 @{ENTRY}(ptr noalias %inputs, i64 %input_stride, ptr noalias %outputs, i64 %output_stride, "
    # Without the last attribute, a loop that copies a row becomes a call, around which all registers are saved.
    'i64 %sites, ptr noalias %constants) nounwind "no-builtin-memcpy" {'
)
# Fused multiply-add is the only liberty taken, so NaN and infinity still propagate.
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv", "negative": "fneg"}
# Marks a load or store as independent from site to site, which spares the vectoriser its checks for overlap.
_INDEPENDENT = "!llvm.access.group !0"


def _costly(graph: Graph) -> list[Node]:
    """List the operations that get a loop and a row of their own: functions, and most quotients.

    A quotient that only the last loop reads, at one site, stays there, since other work then hides its latency.
    """
    found, feeds_costly = [], set[Node]()
    for node in reversed(graph.nodes):
        if node.op == "divide":
            low, high = graph.span[node]
            is_costly = not node.args[1][0].uniform and (low < high or node in feeds_costly)
        else:
            is_costly = not node.uniform and node.op not in ("source", "select", *_ARITHMETIC)
        if is_costly:
            found.append(node)
        if is_costly or node in feeds_costly:
            feeds_costly.update(argument for argument, _ in node.args)
    return found[::-1]


class KernelSource:
    """The `text` of one kernel in LLVM's language, and the `constants` that it expects to be given."""

    def __init__(self, graph: Graph, rows: list[Source]) -> None:
        self._graph = graph
        self._slots: dict[tuple[object, int], int] = {}  # for each use of a constant, its index in `constants`
        self.constants: list[Expr] = []
        self._stored = {node: f"%row{i}" for i, node in enumerate(_costly(graph))}  # rows on the stack
        self._first_site: dict[Node, int] = {}  # of the rows that are filled so far
        self._lines: list[str] = []
        self._preamble = ["!0 = distinct !{}", '!1 = !{!"llvm.loop.parallel_accesses", !0}']
        with self._counting("%sites", TILE) as start:
            left = self._emit(f"sub i64 %sites, {start}")
            self._count = self._emit(f"call i64 @llvm.smin.i64(i64 {left}, i64 {TILE})")
            self._inputs = {row: self._row("input", i, start) for i, row in enumerate(rows)}
            results = [(self._row("output", i, start), output) for i, output in enumerate(graph.outputs)]
            self._costly_loops()
            self._loop(results, self._count)
        self.text = "\n".join(
            [
                *dict.fromkeys(self._preamble),
                "declare i64 @llvm.smin.i64(i64, i64)",
                _HEADER,
                *(f"{row} = alloca [{TILE_ROW} x double], align 64" for row in self._stored.values()),
                *(
                    f"%at{i} = getelementptr double, ptr %constants, i64 {i}\n%c{i} = load double, ptr %at{i}"
                    for i in range(len(self.constants))
                ),
                *self._lines,
                "ret i64 0\n}\n",
            ]
        )

    def _emit(self, instruction: str) -> str:
        """Write an instruction, and return the name of its result."""
        name = f"%t{len(self._lines)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def _at(self, pointer: str, index: str | int) -> str:
        return self._emit(f"getelementptr inbounds double, ptr {pointer}, i64 {index}")

    def _row(self, kind: str, index: int, start: str) -> str:
        """Return a pointer to the first site of the tile, in a row of the "input" or the "output"."""
        return self._at(self._at(f"%{kind}s", self._emit(f"mul i64 %{kind}_stride, {index}")), start)

    @contextmanager
    def _counting(self, end: str, step: int) -> Iterator[str]:
        """Write a loop from 0 to `end`, of at least one round, and yield the name of its counter."""
        n, lines = len(self._lines), self._lines
        lines += [f"br label %enter{n}", f"enter{n}:", f"br label %body{n}", f"body{n}:"]
        index = self._emit(f"phi i64 [0, %enter{n}], [%next{n}, %step{n}]")
        yield index
        lines += [f"br label %step{n}", f"step{n}:", f"%next{n} = add nsw i64 {index}, {step}"]
        goes_on = self._emit(f"icmp slt i64 %next{n}, {end}")
        lines += [f"br i1 {goes_on}, label %body{n}, label %end{n}, !llvm.loop !{n + 2}", f"end{n}:"]
        is_parallel = ", !1" if step == 1 else ""  # a loop over single sites
        self._preamble.append(f"!{n + 2} = distinct !{{!{n + 2}{is_parallel}}}")

    def _costly_loops(self) -> None:
        """Fill the rows on the stack. The sine and the cosine of one angle share a loop."""
        groups: dict[object, list[Node]] = {}
        for node in self._stored:
            groups.setdefault(node.args if node.op in ("sin", "cos") else node, []).append(node)
        for nodes in groups.values():
            low = min(self._graph.span[node][0] for node in nodes)
            high = max(self._graph.span[node][1] for node in nodes)
            first, row = Expr(nodes[0], low), self._stored[nodes[0]]
            count = self._emit(f"add nsw i64 {self._count}, {high - low}")
            if first.node.op in ("sin", "cos"):
                self._loop([(row, first.args[0])], count)
                # Whatever lay past the last site would choose its polynomial, and so its last bit.
                self._lines.append(f"store {sincos.VECTOR} zeroinitializer, ptr {self._at(row, count)}, align 8")
                results = tuple(node.op for node in nodes)
                self._preamble.append(sincos.definition(results))
                with self._counting(count, SINCOS_WIDTH) as i:
                    pointers = ", ".join(f"ptr {self._at(self._stored[node], i)}" for node in (nodes[0], *nodes))
                    self._lines.append(f"call void @{'.'.join(results)}({pointers})")
            else:
                self._loop([(row, first)], count)
            self._first_site.update(dict.fromkeys(nodes, low))

    def _loop(self, targets: list[tuple[str, Expr]], count: str) -> None:
        """Write a loop over `count` sites that stores each expression in its row."""
        self._known: dict[tuple[Node, int], str] = {}
        with self._counting(count, 1) as self._site:
            for row, value in [(row, self._value(e, (row, 0))) for row, e in targets]:
                self._lines.append(f"store double {value}, ptr {self._at(row, self._site)}, {_INDEPENDENT}")

    def _load(self, row: str, offset: int) -> str:
        return self._emit(f"load double, ptr {self._at(self._at(row, self._site), offset)}, {_INDEPENDENT}")

    def _value(self, e: Expr, use: tuple[object, int]) -> str:
        """Return the name of an expression's value at the loop's site. `use` is its reader and argument number."""
        node = e.node
        if node.uniform:
            # A slot for each use, so that the source does not change when two values coincide.
            if use not in self._slots:
                self._slots[use] = len(self.constants)
                self.constants.append(e)
            return f"%c{self._slots[use]}"
        if (node, e.offset) not in self._known:
            self._known[node, e.offset] = self._operation(e)
        return self._known[node, e.offset]

    def _operation(self, e: Expr) -> str:
        node, args, op = e.node, e.args, e.node.op
        if op == "source":
            return self._load(self._inputs[node.value], e.offset)
        if node in self._first_site:
            return self._load(self._stored[node], e.offset - self._first_site[node])
        if op == "divide" and args[1].node.uniform:
            op, args = "multiply", [args[0], 1 / args[1]]
        values = [self._value(arg, (node, position)) for position, arg in enumerate(args)]
        if op in _ARITHMETIC:
            return self._emit(f"{_ARITHMETIC[op]} contract double {', '.join(values)}")
        if op == "select":
            is_positive = self._emit(f"fcmp ogt double {values[0]}, 0.0")
            return self._emit(f"select i1 {is_positive}, double {values[1]}, double {values[2]}")
        function = "llvm.sqrt.f64" if op == "sqrt" else op.replace("arc", "a")  # else libm's
        self._preamble.append(f"declare double @{function}({', '.join(['double'] * len(values))}) memory(none)")
        return self._emit(f"call double @{function}({', '.join(f'double {value}' for value in values)})")
