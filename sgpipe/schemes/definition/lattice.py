"""A scheme at one spacing: its states, its linearisation and its linear waves."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sgpipe.continuum.forcing import ForceShape, Forcing, LinearForce
from sgpipe.continuum.frames import FRAMES
from sgpipe.continuum.ring import Array, Data
from sgpipe.continuum.solitons import Solitons
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.traced import Entry, Traced, call
from sgpipe.support.blame import mistake_in
from sgpipe.support.expression import Expr, Source, symbol
from sgpipe.support.graph import Graph

ODD_SITES = (
    "the scheme's equations do not fix the sawtooth (−1)ⁿ, which fits an even number of sites; an odd number works, "
    "on a ring: choose the spacing so that length / spacing is odd"
)
_LINEAR_FORCE = -(symbol("stiffness") * symbol("u") + symbol("damping") * symbol("u_t"))


def fourier_multiplier(row: Source, k: Array, dx: float) -> Array:
    """Return the factor by which a row's Fourier derivative and shift multiply the wave exp(ikx)."""
    return (1j * k) ** row.fourier_order * np.exp(1j * k * dx * row.fourier_shift)


@dataclass(frozen=True)
class Circulant:
    """A linear operator that is the same at every site: M, or a constant Jacobian."""

    entries: list[Entry]
    values: list[float]
    fields: int
    dx: float

    @property
    def reach(self) -> int:
        return max((abs(offset) for _, _, offset in self.entries), default=0)

    def stencil(self, reach: int) -> Array:
        """Return the coefficients by equation, field and offset + reach. The operator must be local."""
        result = np.zeros((self.fields, self.fields, 2 * reach + 1))
        for (equation, row, offset), value in zip(self.entries, self.values, strict=True):
            result[equation, row.field, reach + offset] += value
        return result

    def symbol(self, k: Array) -> Array:
        """Return the matrix by which the operator multiplies each wave exp(ikx)."""
        result = np.zeros((len(k), self.fields, self.fields), complex)
        for (equation, row, offset), value in zip(self.entries, self.values, strict=True):
            moved = row._replace(fourier_shift=row.fourier_shift + offset)
            result[:, equation, row.field] += value * fourier_multiplier(moved, k, self.dx)
        return result


@dataclass(frozen=True)
class _Vacuum:
    """Data that are flat and at rest."""

    level: float
    winding: int = 0

    def u(self, x: Array) -> Array:
        return np.full(len(x), self.level)

    def u_t(self, x: Array) -> Array:
        return np.zeros(len(x))

    u_x = u_t


class EvenData:
    """Data on a ring of length 2π that are their own mirror image."""

    winding = 0

    def u(self, x: Array) -> Array:
        return 0.3 + 0.2 * np.cos(x)

    def u_t(self, x: Array) -> Array:
        return 0.1 - 0.3 * np.cos(x)

    def u_x(self, x: Array) -> Array:
        return -0.2 * np.sin(x)


@dataclass(frozen=True)
class _ForceAtStart:
    """What `Scheme.force` calls inside a scheme's `start`, where the fields are arrays."""

    forcing: Forcing
    x: Array
    dx: float

    @property
    def is_mirrored(self) -> bool:
        return self.forcing.shape.is_mirrored

    def __call__(self, u: Any, u_t: Any, u_x: Any, offset: float, later: float, conjugate: Any) -> Array:
        return self.forcing(self.x + offset * self.dx, later, u, u_t, u_x)


class Lattice:
    """A scheme with `equations` at one spacing. `forms.lattice_of` makes the right kind of lattice for any scheme.

    Its equations are the unforced ones, or those under a linear force that is the same on all sites.
    """

    traced_class = Traced
    has_equations = True  # as expressions, which can be compiled, linearised and expanded
    dt: float | None = None  # the step, where that is part of the scheme

    def __init__(
        self,
        scheme: type[Scheme],
        dx: float,
        parameters: Mapping[str, float] | None = None,
        dt: float | None = None,
        force: LinearForce | None = None,
    ) -> None:
        """`dt` is the length of a scheme's `step`, and means nothing to one with `equations`."""
        self.traced = self.traced_class.of(scheme, parameters, ForceShape(_LINEAR_FORCE.node, False) if force else None)
        self.force = force
        self.scheme = scheme(dx, self.traced.parameters)
        self.frame = FRAMES[scheme.frame]
        self.dx = dx
        self.symbols = {"dx": dx} | (force._asdict() if force else {})  # the values for the traced expressions
        self.fields = len(scheme.fields)

    def under(self, force: LinearForce) -> "Lattice":
        """Return the same lattice under a linear force."""
        return type(self)(type(self.scheme), self.dx, self.traced.parameters, self.dt, force)

    def start(self, data: Data, x: Array, forcing: Forcing | None = None) -> Array:
        """Return the state at t = 0, by field and site."""
        return self.state_from(self._scheme_at_start(x, forcing), "start", len(x), data, x)

    def first_levels(self, data: Data, x: Array, forcing: Forcing | None = None) -> Array:
        """Return all that the scheme's `start` gives, by time level, field and site."""
        return self.start(data, x, forcing)[None]

    def try_out(self) -> None:
        """Run the scheme's methods once, so that a mistake in a plugin is found before any job."""
        _ = self.jacobian

    def sample_of_methods(self, data: Data, x: Array, forcing: Forcing | None) -> Array:
        """Return what the methods that work on arrays give for these data. A plugin's fingerprint holds that."""
        return self.first_levels(data, x, forcing)

    def _scheme_at_start(self, x: Array, forcing: Forcing | None) -> Scheme:
        scheme = copy(self.scheme)  # the lattice is shared between runs
        scheme._applied_force = _ForceAtStart(forcing, x, self.dx) if forcing else None
        return scheme

    def soliton(self, solitons: Solitons, x: Array, t: float) -> Array:
        """Return the state of the scheme's exact lattice solitons at the time t."""
        return self.state_from(self.scheme, "soliton", len(x), solitons, x, t)

    def state_from(self, scheme: Scheme, method: str, count: int, *arguments: Any) -> Array:
        """Call a method that returns an array over the sites for each field."""

        def convert(found: Any) -> Array:
            rows = [found] if isinstance(found, np.ndarray) and found.ndim == 1 else list(found)
            if len(rows) != self.fields or any(row is None or np.iscomplexobj(row) for row in rows):
                raise ValueError(f"the fields are {self.scheme.fields}")
            return np.array([np.broadcast_to(row, count) for row in rows], float)

        return call(scheme, method, convert, "one real array over x for each field", *arguments)

    @property
    def residuals(self) -> list[Expr]:
        """The expressions that vanish on a solution, one for each field."""
        return self.traced.residuals

    @cached_property
    def vacuum(self) -> Array:
        """The value of each field in the vacuum."""
        state = self.start(_Vacuum(self.frame.vacuum), np.arange(8) * self.dx)[:, 0]
        if not np.isfinite(state).all():
            raise mistake_in(type(self.scheme), "start", f"for the vacuum it gives {state}, which is not finite")
        return state

    @cached_property
    def places(self) -> list[float] | None:
        """Where each field stands, in sites to the right of x_n, as a mirror sees it. None if one has no such place."""
        lattice, index = type(self)(type(self.scheme), np.pi / 16, self.traced.parameters), np.arange(32)
        found = []
        for row in lattice.start(EvenData(), index * lattice.dx):
            shifts = [shift for shift in (0, 1, -1) if np.abs(row - row[(-shift - index) % 32]).max() < 1e-10]
            if not shifts:
                return None
            found.append(shifts[0] / 2)
        return found

    @cached_property
    def has_doubler(self) -> bool:
        """Whether u stands still in the shortest wave, so that no damping reaches that wave."""
        if not self.traced.is_explicit:
            return False
        return bool(np.abs(self.jacobian.symbol(np.array([np.pi / self.dx]))[0, 0]).max() < 1e-12)

    @cached_property
    def needs_odd_sites(self) -> bool:
        """Whether the equations leave the sawtooth (−1)ⁿ open, so that they cannot be solved on an even ring."""
        if self.traced.is_explicit:
            return False
        # Where M vanishes on a sawtooth, the constraint that follows must depend on it, at least in some state.
        sawtooth = np.array([np.pi / self.dx])
        sizes = np.abs(self.mass.stencil(self.mass.reach)).max(axis=(1, 2))
        left, values, right = np.linalg.svd(self.mass.symbol(sawtooth)[0].real / sizes[:, None])
        null = values < 1e-12
        if not null.any():
            return False
        entries, graph = self.traced.jacobian
        for state in (self.vacuum, self.vacuum + np.linspace(0.3, 0.1, self.fields)):
            slopes = self._on_flat_state(graph, state)
            jacobian = Circulant(entries, slopes, self.fields, self.dx).symbol(sawtooth)[0].real
            change = (left[:, null].T / sizes) @ jacobian @ right[null].T
            if not np.isfinite(change).all():
                return False
            if np.linalg.matrix_rank(change, 1e-13 * np.abs(slopes).max()) == null.sum():
                return False
        return True

    @cached_property
    def mass(self) -> Circulant:
        """The operator M of M y′ = f(y)."""
        return self._at_vacuum(*self.traced.mass)

    @cached_property
    def jacobian(self) -> Circulant:
        """The derivative of f at the vacuum."""
        return self._at_vacuum(*self.traced.jacobian)

    def _on_flat_state(self, graph: Graph, state: Array) -> list[float]:
        rows = {row: np.float64(0) if row.fourier_order else state[row.field] for row in graph.sources}
        return graph.evaluate(rows, self.symbols)

    def _at_vacuum(self, entries: list[Entry], graph: Graph) -> Circulant:
        values = self._on_flat_state(graph, self.vacuum)
        if not np.isfinite(values).all():
            problem = f"the equations are singular at the vacuum for the spacing {self.dx:g}"
            raise mistake_in(type(self.scheme), "equations" if hasattr(self.scheme, "equations") else "step", problem)
        return Circulant(entries, values, self.fields, self.dx)

    def frequencies(self, k: Array) -> Array:
        """Return the complex ω of the waves exp(i(kx − ωt)) about the vacuum, in rising order for each k."""
        growth = np.linalg.eigvals(np.linalg.solve(self.mass.symbol(k), self.jacobian.symbol(k)))
        return np.sort(1j * growth, axis=-1)

    def relative_rate(self, eigenvalue: Any, other: Any) -> Any:
        """Return the rate s at which one linear mode outgrows another, as exp(st), from their eigenvalues in time."""
        return eigenvalue - other

    def frequency_of(self, eigenvalue: complex) -> float:
        """Return the frequency of a linear mode with this eigenvalue in time."""
        return float(abs(eigenvalue.imag))

    def time_of_state(self, t: float) -> float:
        """Return the time of the state that a run stores with its snapshot at t."""
        return t
