"""A scheme on plain arrays, whose `advance` takes a step with numpy. sgpipe calls it, and has no expressions of it."""

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from sgpipe.continuum.forcing import ForceShape, Forcing, LinearForce
from sgpipe.continuum.ring import Array, Data, slope
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.lattice import EvenData, Lattice
from sgpipe.schemes.definition.level_lattice import DEFAULT_COURANT
from sgpipe.schemes.definition.traced import Traced, call
from sgpipe.support.blame import mistake_in
from sgpipe.support.errors import Mismatch
from sgpipe.support.expression import Source, lift, source, symbol
from sgpipe.support.graph import Graph

NO_EXPRESSIONS = "the scheme's `advance` works on arrays, so sgpipe does not know its equations"
_TRIAL_SITES = 32


class ArrayTraced(Traced):
    """Stands in for the expressions of a scheme that has none. Whatever needs its equations gets a Mismatch."""

    is_explicit = True  # no matrix M constrains its state

    def __init__(self, scheme: type[Scheme], parameters: Mapping[str, float], shape: ForceShape | None = None) -> None:
        self.scheme, self.parameters = scheme, dict(parameters)
        self.fields = [source(Source(index)) for index in range(len(scheme.fields))]
        names = ("energy",) if shape else ("energy", "momentum")
        self.invariants = {name: symbol(name) for name in names if hasattr(scheme, name)}
        self.u_t, self.power = symbol("u_t"), lift(0)
        self.left, self.right, self.radicands = [], Graph([]), Graph([])
        self.force, self.lax_pairs, self.force_limits, self.domain = None, [], {}, {}

    @property
    def residuals(self) -> NoReturn:
        raise Mismatch(NO_EXPRESSIONS, code="no-equations")

    mass = jacobian = takes_force = residuals


class BoundScheme:
    """A scheme on one ring, with one step and one force. Each has an instance of its own, for what `start` sets up."""

    def __init__(self, lattice: "ArrayLattice", x: Array, winding: int, step: float, forcing: Forcing | None) -> None:
        self._lattice, self._forcing, self._sites = lattice, forcing, len(x)
        self._places: dict[float, dict[str, Array]] = {}  # by the offset at which the force is taken
        self.scheme = scheme = copy(lattice.scheme)
        scheme.x, scheme.winding, scheme.dt, scheme.t = x.view(), winding, step, 0.0
        scheme.x.flags.writeable = False
        scheme._applied_force = self._force if forcing else None

    def _force(self, u: Any, u_t: Any, u_x: Any, offset: float, later: float, conjugate: Any) -> Array:
        assert self._forcing
        if offset not in self._places:
            self._places[offset] = self._forcing.places(self.scheme.x + offset * self.scheme.dx)
        return self._forcing.at(self._places[offset], self.scheme.t + later, u, u_t, u_x)

    def start(self, data: Data) -> Array:
        return self._lattice.state_from(self.scheme, "start", self._sites, data, self.scheme.x.copy())

    def advance(self, state: Array, t: float) -> Array:
        """Return the state one step after this one, which is that at the time t."""
        self.scheme.t = t
        with np.errstate(all="ignore"):
            return self._lattice.state_from(self.scheme, "advance", self._sites, *state.copy())

    def _row(self, method: str, state: Array, t: float) -> Array:
        def convert(found: Any) -> Array:
            if np.iscomplexobj(found) or np.shape(found) != (self._sites,):
                raise ValueError(f"it gives {np.asarray(found).dtype} of the shape {np.shape(found)}")
            return np.array(found, float)

        self.scheme.t = t
        expected = "one real array over x" + ("" if method == "u_t" else ": a density, whose sum times dx is the total")
        with np.errstate(all="ignore"):
            return call(self.scheme, method, convert, expected, *state.copy())

    def u_t(self, state: Array, t: float) -> Array:
        return self._row("u_t", state, t) if hasattr(self.scheme, "u_t") else state[1]

    def _u_x(self, state: Array) -> Array:
        return slope(state[0], self._sites * self.scheme.dx, self.scheme.winding)

    def observables(self, state: Array, t: float, invariants: Any) -> Array:
        """Return u_t, the densities of these invariants and that of the continuum's energy."""
        u_t = self.u_t(state, t)
        continuum = self._lattice.frame.energy_density(state[0], u_t, self._u_x(state))
        return np.array([u_t, *(self._row(name, state, t) for name in invariants), continuum])

    def power(self, state: Array, t: float) -> float:
        """Return the power of the force on the whole ring."""
        if not self._forcing:
            return 0.0
        self.scheme.t, u_t = t, self.u_t(state, t)
        u_x = self._u_x(state) if self._forcing.reads_slope else None
        return float((self._force(state[0], u_t, u_x, 0, 0, None) * u_t).sum() * self.scheme.dx)


class _OddData:
    """Data on a ring of length 2π whose mirror image is their negative."""

    winding = 0

    def u(self, x: Array) -> Array:
        return 0.3 * np.sin(x)

    def u_t(self, x: Array) -> Array:
        return -0.2 * np.sin(x)

    def u_x(self, x: Array) -> Array:
        return 0.3 * np.cos(x)


class ArrayLattice(Lattice):
    """A scheme with an `advance`, at one spacing and one length of its step."""

    traced_class = ArrayTraced
    dt: float
    has_equations = has_doubler = needs_odd_sites = False

    def __init__(
        self,
        scheme: type[Scheme],
        dx: float,
        parameters: Mapping[str, float] | None = None,
        dt: float | None = None,
        force: LinearForce | None = None,
    ) -> None:
        super().__init__(scheme, dx, parameters, force=force)
        self.dt = dt or DEFAULT_COURANT * dx

    def start(self, data: Data, x: Array, forcing: Forcing | None = None) -> Array:
        return BoundScheme(self, x, data.winding, self.dt, forcing).start(data)

    def sample_of_methods(self, data: Data, x: Array, forcing: Forcing | None) -> Array:
        bound = BoundScheme(self, x, data.winding, self.dt, forcing)
        state = bound.advance(bound.start(data), 0.0)
        return np.concatenate([state, bound.observables(state, self.dt, self.traced.invariants)])

    def _on_trial(self, data: Data) -> tuple[BoundScheme, Array]:
        """Return the scheme on a small ring of length 2π, and its start from these data."""
        lattice = ArrayLattice(type(self.scheme), 2 * np.pi / _TRIAL_SITES, self.traced.parameters)
        bound = BoundScheme(lattice, np.arange(_TRIAL_SITES) * lattice.dx, 0, lattice.dx / 8, None)
        return bound, bound.start(data)

    def try_out(self) -> None:
        bound, state = self._on_trial(EvenData())
        step = bound.scheme.dt
        for count in range(3):
            before, state = state, bound.advance(state, count * step)
        bound.observables(state, 3 * step, self.traced.invariants)
        # A run that goes on from a checkpoint has the fields, and a new instance.
        again = self._on_trial(EvenData())[0].advance(before, 2 * step)
        if not np.allclose(again, state, rtol=0, atol=1e-9, equal_nan=True):
            problem = "advance must give the same for the same fields; make what it remembers of earlier steps a field"
            raise mistake_in(type(self.scheme), "advance", problem)

    @cached_property
    def slopes_given_to_force(self) -> list[bool]:
        """For each call of `self.force` in one step, whether it gives u_x."""
        bound, state = self._on_trial(EvenData())
        calls: list[bool] = []

        def record(u: Any, u_t: Any, u_x: Any, *_: Any) -> Array:
            calls.append(u_x is not None)
            return np.zeros(_TRIAL_SITES)

        bound.scheme._applied_force = record
        bound.advance(state, 0.0)
        return calls

    @cached_property
    def fields_are_odd(self) -> bool:
        """Whether each field changes its sign with u, as the image in an end that is held assumes."""
        index, state = np.arange(_TRIAL_SITES), self._on_trial(_OddData())[1]
        rows = zip(state, self.places or (), strict=True)
        return all(np.abs(row + row[(-round(2 * place) - index) % _TRIAL_SITES]).max() < 1e-10 for row, place in rows)
