"""Identities that hold site by site, tested at random data in 40-digit arithmetic."""

from fractions import Fraction
from typing import Any

import mpmath
import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.integrators.levels import compiled_step
from sgpipe.integrators.system import System
from sgpipe.schemes.definition.calculus import dt
from sgpipe.schemes.definition.expression import ARITHMETIC, SLOPES
from sgpipe.schemes.definition.graph import Graph
from sgpipe.schemes.definition.lattice import Lattice
from sgpipe.schemes.definition.level_traced import LevelTraced
from sgpipe.schemes.definition.matrices import matrix
from sgpipe.schemes.definition.traced import Matrix

DIGITS = 40


def _number(value: Any) -> Any:
    """A literal such as 1/3 or 0.1 means that fraction, not the double nearest to it."""
    if isinstance(value, complex):
        return mpmath.mpc(_number(value.real), _number(value.imag))
    if isinstance(value, float) and float(fraction := Fraction(value).limit_denominator(10**6)) == value:
        return mpmath.mpf(fraction.numerator) / fraction.denominator
    return mpmath.mpmathify(value)


_MPMATH = {
    **{name: np.frompyfunc(getattr(mpmath, name.replace("arc", "a")), 1, 1) for name in SLOPES},
    **{name: np.frompyfunc(function, 1 if name == "negative" else 2, 1) for name, function in ARITHMETIC.items()},
    "arctan2": np.frompyfunc(mpmath.atan2, 2, 1),
    "select": np.frompyfunc(lambda condition, a, b: a if condition > 0 else b, 3, 1),
    "number": _number,
}
_precise = np.frompyfunc(mpmath.mpf, 1, 1)


def random_state(lattice: Lattice, sites: int, rng: np.random.Generator) -> Array:
    """Rough data, but gentle enough to keep every root real."""
    return rng.uniform(-1, 1, (lattice.fields, sites)) + rng.uniform(-3, 3) * np.eye(lattice.fields, 1)


class Chain:
    """A stretch of open lattice with random fields. Its ends are free, so a singular M is no obstacle."""

    def __init__(self, lattice: Lattice, rng: np.random.Generator, reach: int) -> None:
        self._lattice, self._rng = lattice, rng
        self._margin = max(lattice.traced.right.reach, lattice.mass.reach)
        self.state = _precise(random_state(lattice, 2 * (reach + self._margin) + 1, rng))
        self._symbols = {**lattice.symbols, "lam": complex(*rng.uniform(0.5, 2, 2))}

    def evaluate(self, expressions: Any, state: Array, rates: Array | None = None) -> Array:
        """At each site with enough neighbours; the middle one is the middle of the chain."""
        graph = Graph(expressions)
        rows = {row: (rates if row.rate and rates is not None else state)[row.field] for row in graph.sources}
        values = graph.evaluate(rows, self._symbols, _MPMATH)
        count = state.shape[1] - 2 * graph.reach
        return np.array([np.broadcast_to(np.array(value, object), count) for value in values])

    def matrices(self, entries: Matrix, state: Array, rates: Array | None = None) -> tuple[Array, Array]:
        """At the middle site and at its right neighbour."""
        values = self.evaluate([entry for row in entries for entry in row], state, rates)
        middle = values.shape[1] // 2
        return matrix(*values[:, middle]), matrix(*values[:, middle + 1])

    def rates(self) -> Array:
        """A random solution y′ of M y′ = f(y) at the inner sites."""
        traced, (fields, sites) = self._lattice.traced, self.state.shape
        inner = sites - 2 * self._margin
        trim = self._margin - traced.right.reach
        right = self.evaluate(traced.right.outputs, self.state[:, trim : sites - trim])
        entries, coefficients = traced.mass
        mass = mpmath.zeros(fields * inner, fields * sites)
        for (equation, row, offset), value in zip(
            entries, coefficients.evaluate({}, self._symbols, _MPMATH), strict=True
        ):
            for n in range(inner):
                mass[equation * inner + n, row.field * sites + n + self._margin + offset] = value
        guess = mpmath.matrix(self._rng.uniform(-1, 1, fields * sites).tolist())
        solution = guess + mass.T * mpmath.lu_solve(mass * mass.T, mpmath.matrix(right.ravel().tolist()) - mass * guess)
        return np.array(solution.tolist(), object).reshape(fields, sites)


def _largest(values: Array) -> float:
    return float(np.max([float(abs(value)) for value in np.ravel(values)]))


@mpmath.workdps(DIGITS)
def lax_residuals(lattice: Lattice, pair: tuple[Matrix, Matrix], rng: np.random.Generator) -> tuple[float, float]:
    """Of the zero-curvature equation, and of det L being the same at two sites."""
    space, time = pair
    chain = Chain(lattice, rng, 1 + Graph(entry for part in pair for row in part for entry in row).reach)
    here, beside = chain.matrices(space, chain.state)
    if lattice.traced.is_map:
        later = chain.matrices(space, chain.evaluate(lattice.traced.right.outputs, chain.state))[0]
        left, right = chain.matrices(time, chain.state)
        curvature = later @ left - right @ here
    else:
        rates = chain.rates()
        change = chain.matrices([[dt(entry) for entry in row] for row in space], chain.state, rates)[0]
        left, right = chain.matrices(time, chain.state, rates)
        curvature = change - right @ here + here @ left
    determinants = [m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0] for m in (here, beside)]
    # A matrix L that ignores the fields or λ would satisfy both equations and prove nothing.
    reads = Graph(entry for row in space for entry in row)
    if not reads.sources or not any(node.value == "lam" for node in reads.nodes):
        return np.inf, np.inf
    return _largest(curvature) / _largest(here), _largest(np.diff(determinants)) / _largest(here) ** 2


@mpmath.workdps(DIGITS)
def kernel_residual(lattice: Lattice, rng: np.random.Generator) -> float:
    """The relative distance between the compiled equations and their definition."""
    traced, system = lattice.traced, System(lattice, 37, winding=1)
    if isinstance(traced, LevelTraced):
        graph, kernel = Graph(traced.step.outputs), compiled_step(traced).kernel
    else:
        graph, kernel = traced.right, system.kernels.right
    state = random_state(lattice, system.sites, rng)
    levels = {level: state + 0.1 * level * rng.uniform(-1, 1, state.shape) for level in (-1, 0, 1)}
    inputs = np.concatenate([system.padded_rows([row], graph.reach, levels[row.level]) for row in kernel.rows])
    values = graph.evaluate(dict(zip(kernel.rows, _precise(inputs), strict=True)), lattice.symbols, _MPMATH)
    exact = np.array([np.broadcast_to(np.array(value, object), system.sites) for value in values])
    return _largest(exact - _precise(kernel(inputs, system.constants(kernel)))) / _largest(exact)
