"""A scheme at one spacing: its states, its linearisation and its linear waves."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sgpipe.continuum.force_tree import Forcing, LinearForce, Shape
from sgpipe.continuum.frames import FRAMES
from sgpipe.continuum.ring import Array, Data
from sgpipe.continuum.solitons import Solitons
from sgpipe.schemes.definition.base import Scheme, has_step
from sgpipe.schemes.definition.expression import Expr, Source
from sgpipe.schemes.definition.force import ForceAtStart
from sgpipe.schemes.definition.graph import Graph
from sgpipe.schemes.definition.traced import Entry, call, trace
from sgpipe.support.blame import mistake_in

_LINEAR_SHAPE = Shape(("negative", ("add", ("multiply", "stiffness", "u"), ("multiply", "damping", "u_t"))), False)


def fourier_multiplier(row: Source, k: Array, dx: float) -> Array:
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
        """The coefficients by equation, field and offset + reach. The operator must be local."""
        result = np.zeros((self.fields, self.fields, 2 * reach + 1))
        for (equation, row, offset), value in zip(self.entries, self.values, strict=True):
            result[equation, row.field, reach + offset] += value
        return result

    def symbol(self, k: Array) -> Array:
        """One matrix for each wave exp(ikx)."""
        result = np.zeros((len(k), self.fields, self.fields), complex)
        for (equation, row, offset), value in zip(self.entries, self.values, strict=True):
            moved = row._replace(fourier_shift=row.fourier_shift + offset)
            result[:, equation, row.field] += value * fourier_multiplier(moved, k, self.dx)
        return result


@dataclass(frozen=True)
class _Vacuum:
    level: float
    winding: int = 0

    def u(self, x: Array) -> Array:
        return np.full(len(x), self.level)

    def u_t(self, x: Array) -> Array:
        return np.zeros(len(x))

    u_x = u_t


class _Even:
    """Data on a ring of length 2π that are their own mirror image."""

    winding = 0

    def u(self, x: Array) -> Array:
        return 0.3 + 0.2 * np.cos(x)

    def u_t(self, x: Array) -> Array:
        return 0.1 - 0.3 * np.cos(x)

    def u_x(self, x: Array) -> Array:
        return -0.2 * np.sin(x)


class Lattice:
    """All here is of the unforced equations, or of those under a linear force that is the same on all sites."""

    dt: float | None = None  # the step, where that is part of the scheme

    def __new__(cls, scheme: Any = Scheme, *_: Any, **__: Any) -> "Lattice":
        from sgpipe.schemes.definition.level_lattice import LevelLattice  # a subclass

        return super().__new__(LevelLattice if has_step(scheme) else cls)

    def __init__(
        self,
        scheme: type[Scheme],
        dx: float,
        parameters: Mapping[str, float] | None = None,
        dt: float | None = None,
        force: LinearForce | None = None,
    ) -> None:
        """`dt` is the step of a fully discrete scheme."""
        self.traced = trace(scheme, parameters, _LINEAR_SHAPE if force else None)
        self.force = force
        self.scheme = scheme(dx, self.traced.parameters)
        self.frame = FRAMES[scheme.frame]
        self.dx = dx
        self.symbols = {"dx": dx} | (force._asdict() if force else {})
        self.fields = len(scheme.fields)

    def under(self, force: LinearForce) -> "Lattice":
        return Lattice(type(self.scheme), self.dx, self.traced.parameters, self.symbols.get("dt"), force)

    def start(self, data: Data, x: Array, forcing: Forcing | None = None) -> Array:
        scheme = copy(self.scheme)  # the lattice is shared between runs
        scheme._applied_force = ForceAtStart(forcing, x, self.dx) if forcing else None
        return self._state(scheme, "start", len(x), data, x)

    def soliton(self, solitons: Solitons, x: Array, t: float) -> Array:
        return self._state(self.scheme, "soliton", len(x), solitons, x, t)

    def _state(self, scheme: Scheme, method: str, count: int, *arguments: Any) -> Array:
        def shape(found: Any) -> Array:
            rows = [found] if isinstance(found, np.ndarray) and found.ndim == 1 else list(found)
            if len(rows) != self.fields or any(row is None or np.iscomplexobj(row) for row in rows):
                raise ValueError(f"the fields are {self.scheme.fields}")
            return np.array([np.broadcast_to(row, count) for row in rows], float)

        return call(scheme, method, shape, "one real array over x for each field", *arguments)

    @property
    def residuals(self) -> list[Expr]:
        """The expressions that vanish on a solution, one for each field."""
        return [left - right for left, right in zip(self.traced.left, self.traced.right.outputs, strict=True)]

    @cached_property
    def vacuum(self) -> Array:
        state = self.start(_Vacuum(self.frame.vacuum), np.arange(8) * self.dx)[:, 0]
        if not np.isfinite(state).all():
            raise mistake_in(type(self.scheme), "start", f"for the vacuum it gives {state}, which is not finite")
        return state

    @cached_property
    def places(self) -> list[float] | None:
        """Where each field stands, in sites to the right of x_n, as a mirror sees it. None if one has no such place."""
        lattice, index = type(self)(type(self.scheme), np.pi / 16, self.traced.parameters), np.arange(32)
        found = []
        for row in lattice.start(_Even(), index * lattice.dx):
            shifts = [shift for shift in (0, 1, -1) if np.abs(row - row[(-shift - index) % 32]).max() < 1e-10]
            if not shifts:
                return None
            found.append(shifts[0] / 2)
        return found

    @cached_property
    def has_doubler(self) -> bool:
        """u does not move in the shortest wave, so no damping reaches that."""
        if not self.traced.is_explicit:
            return False
        return bool(np.abs(self.jacobian.symbol(np.array([np.pi / self.dx]))[0, 0]).max() < 1e-12)

    @cached_property
    def mass(self) -> Circulant:
        return self._at_vacuum(*self.traced.mass)

    @cached_property
    def jacobian(self) -> Circulant:
        return self._at_vacuum(*self.traced.jacobian)

    def _at_vacuum(self, entries: list[Entry], graph: Graph) -> Circulant:
        rows = {row: np.float64(0) if row.fourier_order else self.vacuum[row.field] for row in graph.sources}
        values = graph.evaluate(rows, self.symbols)
        if not np.isfinite(values).all():
            problem = f"the equations are singular at the vacuum for the spacing {self.dx:g}"
            raise mistake_in(type(self.scheme), "equations" if hasattr(self.scheme, "equations") else "step", problem)
        return Circulant(entries, values, self.fields, self.dx)

    def frequencies(self, k: Array) -> Array:
        """The complex ω of the waves exp(i(kx − ωt)) about the vacuum, in rising order for each k."""
        growth = np.linalg.eigvals(np.linalg.solve(self.mass.symbol(k), self.jacobian.symbol(k)))
        return np.sort(1j * growth, axis=-1)
