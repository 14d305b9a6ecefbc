"""A fully discrete scheme at one spacing and step: its first levels, its linear waves and their stability."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from sgpipe.continuum.forcing import Forcing, LinearForce
from sgpipe.continuum.ring import Array, Data
from sgpipe.schemes.definition.base import Scheme, has_own_step
from sgpipe.schemes.definition.lattice import Circulant, Lattice
from sgpipe.schemes.definition.level_traced import LevelTraced
from sgpipe.schemes.definition.traced import call, partials
from sgpipe.support.blame import mistake_in

DEFAULT_COURANT = 0.5
HOPELESS_COURANT = 0.01  # a limit below this only says how slowly a scheme that is never stable grows
_GROWTH = 1e-7  # in one step; a double root on the unit circle is found only this well


class LevelLattice(Lattice):
    """A scheme with a `step`, at one spacing and one length of that step."""

    traced_class = LevelTraced
    traced: LevelTraced
    dt: float
    has_doubler = False

    def __init__(
        self,
        scheme: type[Scheme],
        dx: float,
        parameters: Mapping[str, float] | None = None,
        dt: float | None = None,
        force: LinearForce | None = None,
    ) -> None:
        super().__init__(scheme, dx, parameters, force=force)
        self.dt = dx if has_own_step(scheme) else dt or DEFAULT_COURANT * dx
        self.scheme.dt = self.symbols["dt"] = self.dt

    @cached_property
    def needs_odd_sites(self) -> bool:
        return not self.is_solvable(np.array([np.pi / self.dx]))[0]

    def with_step(self, dt: float) -> "LevelLattice":
        if dt == self.dt:
            return self
        return LevelLattice(type(self.scheme), self.dx, self.traced.parameters, dt, self.force)

    def start(self, data: Data, x: Array, forcing: Forcing | None = None) -> Array:
        return self.first_levels(data, x, forcing)[0]

    def first_levels(self, data: Data, x: Array, forcing: Forcing | None = None) -> Array:
        """Return the levels that `start` gives. For a lone u in the laboratory frame it may leave out the second."""
        depth, derives_second = self.traced.step.depth, self.fields == 1 and self.frame.name == "lab"
        if not hasattr(self.scheme, "start"):
            if depth == 2 and not derives_second:
                problem = "outside the frame lab, three levels need a `start` that gives u at t = 0 and at t = dt"
                raise mistake_in(type(self.scheme), "step", problem)
            return np.array([[data.u(x)]], float)
        expected = "one real array over x for each field"
        if depth == 2:
            expected += ", at t = 0 and then at t = dt"
        counts = {1, depth} if derives_second else {depth * self.fields}  # of the arrays that it may return

        def convert(found: Any) -> Array:
            parts = [found] if isinstance(found, np.ndarray) and found.ndim == 1 else found
            rows = [row for part in parts for row in (part if isinstance(part, list | tuple) else [part])]
            if len(rows) not in counts or any(row is None or np.iscomplexobj(row) for row in rows):
                raise ValueError(f"the fields are {self.scheme.fields}")
            return np.array([np.broadcast_to(row, len(x)) for row in rows], float).reshape(-1, self.fields, len(x))

        return call(self._scheme_at_start(x, forcing), "start", convert, expected, data, x)

    @cached_property
    def jacobian(self) -> Circulant:
        """The derivative of the residuals at the vacuum, with respect to all levels."""
        return self._at_vacuum(*partials(self.traced.step.residuals))

    def symbol_of_level(self, level: int, k: Array) -> Array:
        """Return the matrix by which the linearised residuals multiply each wave exp(ikx) in one time level."""
        whole = self.jacobian
        values = [value * (row.level == level) for (_, row, _), value in zip(whole.entries, whole.values, strict=True)]
        return Circulant(whole.entries, values, self.fields, self.dx).symbol(k)

    def is_solvable(self, k: Array) -> Array:
        """Tell whether the equations fix each of these waves in the next level."""
        scale = np.abs(self.symbol_of_level(1, np.linspace(0, np.pi / self.dx, 8))).max(axis=(0, 2))
        return np.linalg.svd(self.symbol_of_level(1, k) / (scale[:, None] + 1e-300), compute_uv=False)[:, -1] > 1e-14

    def _growth(self, k: Array) -> Array:
        """Return the factors by which one step multiplies the waves exp(ikx) about the vacuum."""
        earlier = [self.symbol_of_level(-level, k) for level in range(self.traced.step.depth)]
        companion = np.tile(np.eye(size := len(earlier) * self.fields, k=-self.fields, dtype=complex), (len(k), 1, 1))
        companion[:, : self.fields] = -np.linalg.solve(self.symbol_of_level(1, k), np.concatenate(earlier, axis=2))
        return np.linalg.eigvals(companion).reshape(len(k), size)

    def frequencies(self, k: Array) -> Array:
        growth = self._growth(k)
        growth = np.take_along_axis(growth, np.abs(growth).argsort(axis=-1), axis=-1)
        # A field that merely follows the others adds a root at 0, which is no wave.
        return np.sort(1j * np.log(growth[:, np.abs(growth).max(axis=0) > _GROWTH]) / self.dt, axis=-1)

    def is_stable(self, k: Array, which: Callable[[Array], Any] = np.all) -> bool:
        """Say whether all of these waves stay bounded, or with `np.any` whether one does."""
        return bool(self.is_solvable(k).all() and which(np.abs(self._growth(k)).max(axis=-1) < 1 + _GROWTH))

    def stability_limit(self, k: Array, which: Callable[[Array], Any] = np.all) -> float:
        """Return infinity if this step is stable. Else return the longest shorter one that is, or 0 if none is."""
        if self.is_stable(k, which):
            return math.inf
        low, high = self.dt / 2, self.dt
        while not self.with_step(low).is_stable(k, which):
            low, high = low / 2, low
            if low < 1e-6 * self.dx:
                return 0.0
        while high - low > 1e-6 * low:
            middle = (low + high) / 2
            low, high = (middle, high) if self.with_step(middle).is_stable(k, which) else (low, middle)
        return low

    def relative_rate(self, eigenvalue: Any, other: Any) -> Any:
        # Here an eigenvalue is the factor by which one step multiplies a mode.
        return np.log(eigenvalue / other + 0j) / self.dt

    def frequency_of(self, eigenvalue: complex) -> float:
        return float(abs(np.angle(eigenvalue) / self.dt))

    def time_of_state(self, t: float) -> float:
        return self.dt * round(t / self.dt)  # the nearest level
