"""Identities that hold site by site, tested at random data in 40-digit arithmetic."""

from fractions import Fraction
from typing import Any

import mpmath
import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.integrators.system import System
from sgpipe.schemes.definition.lattice import Lattice
from sgpipe.schemes.definition.matrices import matrix
from sgpipe.schemes.definition.traced import Matrix
from sgpipe.support.expression import ARITHMETIC, SLOPES
from sgpipe.support.graph import Graph

DIGITS = 40


def _number(value: Any) -> Any:
    """Convert a number for mpmath. A literal such as 1/3 or 0.1 means that fraction, not the nearest double."""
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
    """Draw a state that is rough, but gentle enough to keep every root real."""
    return rng.uniform(-1, 1, (lattice.fields, sites)) + rng.uniform(-3, 3) * np.eye(lattice.fields, 1)


class Chain:
    """A stretch of open lattice with random fields. Its ends are free, so a singular M is no obstacle."""

    def __init__(self, lattice: Lattice, rng: np.random.Generator, reach: int) -> None:
        self._lattice, self._rng = lattice, rng
        self._margin = max(lattice.traced.right.reach, lattice.mass.reach)
        self.state = _precise(random_state(lattice, 2 * (reach + self._margin) + 1, rng))
        self._symbols = {**lattice.symbols, "lam": complex(*rng.uniform(0.5, 2, 2))}

    def evaluate(self, expressions: Any, state: Array, rates: Array | None = None) -> Array:
        """Evaluate expressions at each site with enough neighbours. The middle one is the middle of the chain."""
        graph = Graph(expressions)
        rows = {row: (rates if row.rate and rates is not None else state)[row.field] for row in graph.sources}
        values = graph.evaluate(rows, self._symbols, _MPMATH)
        count = state.shape[1] - 2 * graph.reach
        return np.array([np.broadcast_to(np.array(value, object), count) for value in values])

    def matrices(self, entries: Matrix, rates: Array | None = None) -> list[Array]:
        """Return a matrix of expressions at the middle site, and then at each site to its right that has room."""
        values = self.evaluate([entry for row in entries for entry in row], self.state, rates)
        return [matrix(*column) for column in values.T[values.shape[1] // 2 :]]

    def rates(self) -> Array:
        """Draw a random solution y′ of M y′ = f(y) at the inner sites."""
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
    """Return the relative residuals of the zero-curvature equation, and of det L being the same at two sites."""
    space, time = pair
    chain = Chain(lattice, rng, 1 + Graph(entry for part in pair for row in part for entry in row).reach)
    here, beside, *_ = chain.matrices(space)
    curvature = lattice.traced.zero_curvature(space, time).tolist()
    reads_rates = any(row.rate for row in Graph(entry for row in curvature for entry in row).sources)
    residual = chain.matrices(curvature, chain.rates() if reads_rates else None)[0]
    determinants = [m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0] for m in (here, beside)]
    # A matrix L that ignores the fields or λ would satisfy both equations and prove nothing.
    reads = Graph(entry for row in space for entry in row)
    if not reads.sources or "lam" not in reads.symbols:
        return np.inf, np.inf
    return _largest(residual) / _largest(here), _largest(np.diff(determinants)) / _largest(here) ** 2


@mpmath.workdps(DIGITS)
def kernel_residual(lattice: Lattice, rng: np.random.Generator) -> float:
    """Return the relative distance between the compiled equations and their definition."""
    system = System(lattice, 37, winding=1)
    graph, kernel = Graph(lattice.traced.kernel_outputs), system.kernels.dynamics
    state = random_state(lattice, system.sites, rng)
    levels = {level: state + 0.1 * level * rng.uniform(-1, 1, state.shape) for level in (-1, 0, 1)}
    inputs = np.concatenate([system.padded_rows([row], graph.reach, levels[row.level]) for row in kernel.rows])
    values = graph.evaluate(dict(zip(kernel.rows, _precise(inputs), strict=True)), lattice.symbols, _MPMATH)
    exact = np.array([np.broadcast_to(np.array(value, object), system.sites) for value in values])
    return _largest(exact - _precise(kernel(inputs, system.constants(kernel)))) / _largest(exact)
