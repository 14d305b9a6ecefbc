"""Kernels: expressions as machine code, which is compared with their evaluation by numpy before it is kept."""

from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import Any

import numpy as np

from sgpipe.compiler import native
from sgpipe.compiler.codegen import KernelSource
from sgpipe.compiler.layout import TILE
from sgpipe.compiler.sincos import LARGEST_ANGLE
from sgpipe.continuum.frames import FRAMES
from sgpipe.continuum.ring import Array
from sgpipe.schemes.definition.calculus import dt, real_and_imaginary
from sgpipe.schemes.definition.traced import Traced
from sgpipe.support.blame import mistake_in
from sgpipe.support.errors import InputError
from sgpipe.support.expression import Source, source
from sgpipe.support.graph import NUMPY, Graph

_NOISE = 1e-13


class Kernel:
    """Machine code that computes some expressions at every site. codegen.py gives the arguments of its `function`.

    Its input has one row for each source in `rows`: first the `fields`, given as their number or as the rows
    themselves, and then whatever else the expressions read.
    """

    def __init__(self, expressions: Iterable[Any], fields: int | Iterable[Source]) -> None:
        self._graph = graph = Graph(expressions)
        leading = map(Source, range(fields)) if isinstance(fields, int) else fields
        self.rows = list(dict.fromkeys([*leading, *graph.sources]))
        self.reads = graph.sources
        self.outputs = len(graph.outputs)
        self.reach = graph.reach
        code = KernelSource(graph, self.rows)
        self._constants = Graph(code.constants)
        self.reads_time = "t" in graph.symbols
        self.function = native.kernel(code.text, self._check)

    def constants(self, **symbols: Any) -> Array:
        """Return the numbers that the code reads beside the rows. For an array of times `t`, each gets a row."""
        values = self._constants.evaluate({}, symbols)
        if not np.ndim(symbols.get("t", 0)):
            return np.array(values, float)
        table = np.empty((len(symbols["t"]), len(values)))
        for column, value in zip(table.T, values, strict=True):
            column[:] = value
        return table

    def __call__(self, inputs: Array, constants: Array) -> Array:
        """Return a row for each expression. `inputs` has the `rows`, with `reach` more sites on each side."""
        return self._apply(self.function, inputs, constants)

    def _apply(self, function: Any, inputs: Array, constants: Array) -> Array:
        outputs = np.empty((self.outputs, sites := inputs.shape[1] - 2 * self.reach))
        first = inputs.ctypes.data + self.reach * inputs.itemsize
        function(first, inputs.shape[1], outputs.ctypes.data, sites, sites, constants.ctypes.data)
        return outputs

    def _check(self, function: Any) -> None:
        """Compare new code with numpy on random data, both gentle and rough, since the sine has a fit for each."""
        graph, sites, rng = self._graph, TILE + 45, np.random.default_rng(0)

        def noisy(name: str) -> Callable[..., Any]:
            def operation(*args: Any) -> Any:
                value = NUMPY[name](*args)
                if name in ("sin", "cos"):
                    value = np.where(np.abs(args[0]) < LARGEST_ANGLE, value, np.nan)
                return value * (1 + _NOISE * rng.normal(size=np.shape(value)))

            return operation

        symbols = {
            node.value: complex(0.8, 0.3) if node.is_complex else rng.uniform(0.2, 0.4)
            for node in graph.nodes
            if node.op == "symbol"
        }
        constants = self.constants(**symbols)
        for size in (0.03, 1.0, 7.0):
            inputs = rng.uniform(-size, size, (len(self.rows), sites + 2 * self.reach))
            outputs, rows = self._apply(function, inputs, constants), dict(zip(self.rows, inputs, strict=True))
            # How far noise in every operation moves a result tells how far rounding may.
            shaken = graph.evaluate(rows, symbols, {name: noisy(name) for name in NUMPY})
            for found, plain, moved in zip(outputs, graph.evaluate(rows, symbols), shaken, strict=True):
                with np.errstate(all="ignore"):
                    spread = np.abs(moved - plain) + _NOISE + np.zeros(sites)
                    defined = np.isfinite(spread)
                    error, spread = np.abs(found - plain)[defined], spread[defined]
                if defined.any() and not np.all(error < 100 * (spread + np.quantile(spread, 0.9))):
                    raise InputError(
                        f"a compiled kernel is off by {error.max():.2g} from its own expressions, so nothing is run; "
                        "unset any NUMBA_* variable, or install the versions in sgpipe's constraints.txt",
                        code="miscompiled",
                    )


class Kernels:
    """The kernels of one traced scheme. Each is compiled when it is first asked for."""

    def __init__(self, traced: Traced) -> None:
        self._traced = traced
        self._fields = len(traced.fields)
        self._rows_of_right = list(dict.fromkeys([*map(Source, range(self._fields)), *traced.right.sources]))

    def compile(self) -> None:
        """Fill the cache with the kernels that observe a run. Its method prepares those that step it."""
        _ = self.observables
        if self._traced.lax_pairs:
            _ = self.lax, native.loop("sgpipe.compiler.loops.monodromy", "DiiD")

    @cached_property
    def dynamics(self) -> Kernel:
        """The kernel that moves the fields: the right side of `equations`, or what solves a `step`."""
        return Kernel(self._traced.kernel_outputs, self._traced.kernel_rows)

    @cached_property
    def right(self) -> Kernel:
        """The right side f of M y′ = f(y)."""
        return Kernel(self._traced.right.outputs, self._fields)

    @cached_property
    def acceleration(self) -> Kernel:
        """The F of equations that split as u′ = v, v′ = F(u, t) − γ(x) v. It reads the rows of `right`."""
        assert self._traced.split
        return Kernel([self._traced.split.acceleration], self._rows_of_right)

    @cached_property
    def observables(self) -> Kernel:
        """The kernel for u_t, the densities of the invariants and of the continuum's energy, and a force's limits."""
        traced, u_x = self._traced, source(Source(0, fourier_order=1))
        density: Callable[..., Any] = FRAMES[traced.scheme.frame].energy_density
        densities = [*traced.invariants.values(), density(traced.fields[0], traced.u_t, u_x)]
        return Kernel([traced.u_t, *densities, *traced.force_limits.values()], self._fields)

    @cached_property
    def power(self) -> Kernel:
        """The density of a force's power. It reads the rows of `right`."""
        kernel = Kernel([self._traced.power], self._rows_of_right)
        if kernel.rows != self._rows_of_right:
            raise mistake_in(self._traced.scheme, "equations", "`conjugate` may read only what the equations read")
        return kernel

    @cached_property
    def lax(self) -> Kernel:
        """The real and the imaginary part of each entry of the first Lax matrix L, row by row."""
        space = self._traced.lax_pairs[0][0]
        return Kernel([part for row in space for e in row for part in real_and_imaginary(e)], self._fields)

    @cached_property
    def right_change(self) -> Kernel:
        """The Jacobian of the right side, applied to the rates."""
        return Kernel([dt(e) for e in self._traced.right.outputs], self._fields)


@cache
def kernels_of(traced: Traced) -> Kernels:
    """Return the kernels of a traced scheme, which all its runs share."""
    return Kernels(traced)
