"""The Peierls–Nabarro barrier: what it costs a static kink to move from a link to a site."""

import math
from collections import defaultdict
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from sgpipe.continuum import solitons
from sgpipe.continuum.problem import Problem
from sgpipe.continuum.ring import Array, ramp, slope, wavenumbers
from sgpipe.measures.definition import Measured, Options, Table, measure
from sgpipe.measures.field_force import PUSH, FieldForce
from sgpipe.runs.spec import RunSpec
from sgpipe.schemes.definition.calculus import dependencies, partial
from sgpipe.schemes.definition.lattice import Lattice, fourier_multiplier
from sgpipe.support.charts import Axis, Chart
from sgpipe.support.derivatives import derivative
from sgpipe.support.errors import InputError, Notice
from sgpipe.support.expression import Expr, Source
from sgpipe.support.graph import Graph
from sgpipe.support.validation import Whole

_ROUNDING = 1e-12  # a lower barrier is lost in the rounding of the kink's energy
_FINEST = 0.05  # the least spacing at which a barrier is sought, since the matrices are dense
_ZERO_MODE = 1e-5  # rounding gives a kink that is free to slide a frequency below this
_TAIL = 0.01  # the most that a kink's slope at the ring's seam may be of that in its middle
_GROWTH = 1e-3  # a mode that grows at a lower rate counts as stable
_INFINITE = 1e6  # a constraint has an infinite eigenvalue, which rounding leaves above this
_MODE_COLUMNS = ("mode", "frequency", "band_edge", "ring_length")
_MOST_MODES = 50  # the smallest ring has 63
_CENTRES = (np.arange(7) + 0.37) / 6  # in sites: one period, past the places that symmetry singles out
_NO_POTENTIAL = Notice(
    "no-potential",
    "the kink is pinned, but this lattice has no energy under the force, so the barrier has no height",
    needs_attention=True,
)
_ModeCount = Annotated[
    Annotated[Whole, Field(ge=1, le=_MOST_MODES)] | None,
    Field(description="Writes so many of the kink's lowest small oscillations to `kink_modes.csv`."),
]


class _Statics:
    """A lattice's equations for a field at rest, on a short ring that holds one kink.

    Every rate is zero and every time level is the same. `_entries` lists each value that an equation reads, as
    (equation, row, offset in sites), and `_slopes` holds the equation's derivative by that value.
    """

    def __init__(self, lattice: Lattice, mass: float = 1.0) -> None:
        """A kink's tails fall as exp(−mass · |x|)."""
        self.lattice = lattice
        self.sites = 2 * min(max(32, math.ceil(16 / lattice.dx / min(mass, 1))), 128)
        self._residuals = lattice.residuals
        self._entries = [(index, *read) for index, e in enumerate(self._residuals) for read in dependencies(e)]
        self._has_rates = any(row.rate for _, row, _ in self._entries)
        self._slopes = [partial(self._residuals[index], row, offset) for index, row, offset in self._entries]

    def _symbol(self, row: Source, offset: int) -> Array:
        """Return the Fourier multiplier that turns a field into this row, shifted by `offset` sites."""
        dx, moved = self.lattice.dx, row._replace(fourier_shift=row.fourier_shift + offset)
        return fourier_multiplier(moved, wavenumbers(self.sites * dx, self.sites), dx)

    def _evaluate(self, expressions: list[Expr], state: Array) -> Array:
        """Evaluate expressions at every site, for a state that is at rest and winds once."""
        graph, dx, rows = Graph(expressions), self.lattice.dx, {}
        padded = np.arange(-graph.reach, self.sites + graph.reach)
        for row in graph.sources:
            winding = int(row.field < self.lattice.scheme.winding_fields)
            values, rise = state[row.field] - ramp(winding, self.sites), 2 * np.pi * winding / self.sites
            if row.fourier_order:
                mean_slope = rise / dx if row.fourier_order == 1 else 0.0
                values = np.fft.irfft(np.fft.rfft(values) * self._symbol(row, 0))[padded % self.sites] + mean_slope
            else:
                values = values[padded % self.sites] + rise * padded
            rows[row] = np.zeros_like(values) if row.rate else values
        return np.array([np.broadcast_to(v, self.sites) for v in graph.evaluate(rows, self.lattice.symbols)])

    def _jacobians(self, state: Array, with_rates: bool = True) -> list[Array]:
        """Return the dense Jacobians of the equations: by the state and then by its rate, or by each time level."""
        from scipy.linalg import circulant

        blocks: dict[int, Array] = defaultdict(lambda: np.zeros((*state.shape, *state.shape)))
        for (index, row, offset), values in zip(self._entries, self._evaluate(self._slopes, state), strict=True):
            if row.rate and not with_rates:
                continue
            operator = circulant(np.fft.irfft(self._symbol(row, offset)))
            blocks[row.level + row.rate][index, :, row.field] += values[:, None] * operator
        return [blocks[key].reshape(state.size, -1) for key in range(min(blocks), max(blocks) + 1)]

    def _continuum_kink(self, centre: float) -> Array:
        lattice = self.lattice
        data = solitons.Solitons.placed([solitons.kink(0, centre, 1)], lattice.frame)
        return lattice.start(data, lattice.dx * (np.arange(self.sites) - self.sites // 2))

    def kink(self, centre: float) -> Array:
        """Find the static kink at `centre` by Newton's method, starting from the continuum's kink.

        The kink may be free to slide, which makes the Jacobian singular. So Σu is held fixed, and each step is solved
        by least squares.
        """
        state = self._continuum_kink(centre)
        holds_sum = np.arange(state.size) < self.sites
        for _ in range(40):
            residual = self._evaluate(self._residuals, state).ravel()
            # At rest, a change of the state moves all time levels alike, and no rate.
            jacobian = np.vstack([np.sum(self._jacobians(state, with_rates=False), axis=0), holds_sum])
            if not (np.isfinite(residual).all() and np.isfinite(jacobian).all()):
                break
            move = np.linalg.lstsq(jacobian, np.append(-residual, 0), rcond=1e-12)[0].reshape(state.shape)
            state = state + move / max(1, 2 * np.abs(move).max())
            if np.abs(move).max() < 1e-9:
                if np.abs(residual).max() < 1e-8 * np.abs(jacobian).max():
                    return state
                break
        raise InputError(f"no static kink was found on a {'link' if centre else 'site'}", code="no-static-kink")

    def energy(self, state: Array) -> float:
        return math.fsum(self._evaluate([self.lattice.traced.invariants["energy"]], state)[0]) * self.lattice.dx

    def pinning(self) -> "_Pinning":
        """Compare the kinks on a site and on a link."""
        stable, unstable = sorted((self.kink(centre) for centre in (0, self.lattice.dx / 2)), key=self.energy)
        height = self.energy(unstable) - self.energy(stable)
        return _Pinning(stable, 0.0 if height < _ROUNDING else height)

    def _oscillations(self, state: Array) -> tuple[Array, Array]:
        """Return the eigenvalues in time of the equations linearized about a state, and the shape of u in each.

        They are a polynomial eigenvalue problem, which is solved in its companion form.
        """
        from scipy.linalg import eig

        *lower, highest = self._jacobians(state)
        size = len(lower) * state.size
        left, right = np.eye(size, k=state.size), np.eye(size)
        left[-state.size :], right[-state.size :, -state.size :] = -np.hstack(lower), highest
        values, vectors = eig(left, right)
        finite = np.abs(values) < _INFINITE
        if not self._has_rates:  # they are factors, and 0 is a field that only follows
            finite &= np.abs(values) > 1 / _INFINITE
        return values[finite], vectors[: self.sites, finite]

    def frequency(self, state: Array) -> float:
        """Return the frequency of the small oscillation that most resembles a displacement of the kink."""
        values, shapes = self._oscillations(state)
        likeness = np.abs(slope(state[0], 1, 1) @ shapes) / (np.linalg.norm(shapes, axis=0) + 1e-8)
        return self.lattice.frequency_of(values[np.argmax(likeness)])

    def frequencies(self, state: Array) -> Array:
        """Return the frequencies of all small oscillations, in rising order. Each has a pair of eigenvalues."""
        return np.sort([self.lattice.frequency_of(value) for value in self._oscillations(state)[0]])[::2]


class _Pinning(NamedTuple):
    """A kink in its stable place, and the barrier that holds it there."""

    kink: Array
    height: float | None  # None if it is pinned, but has no energy by which to say how firmly


def _split_kink() -> InputError:
    reason = "under this force the kink does not move as one, as when its parts are pinned each by itself"
    return InputError(reason, code="no-static-kink")


class _ForcedStatics(_Statics):
    """The same under a force F(u). That may break the kink's symmetry, so the places where it rests must be sought."""

    def __init__(self, lattice: Lattice, force: FieldForce) -> None:
        super().__init__(force.on(lattice), force.mass)
        force.require_kink()
        self._force, self._angles = force, force.felt_angles(lattice)
        self._by_push = [derivative(residual, PUSH) for residual in self._residuals]
        self._reshaping = (self.lattice.vacuum - lattice.vacuum)[:, None]  # of the unforced kink, as last found

    def _held_kink(self, centre: float) -> tuple[Array, float]:
        """Return the static kink at `centre`, and the push that it takes to hold it there."""
        template, symbols = self._continuum_kink(centre), self.lattice.symbols
        holds_place = np.zeros(template.size + 1)
        holds_place[: self.sites] = np.sin(template[0] / 2)
        state, symbols[PUSH] = template + self._reshaping, 0.0
        for _ in range(60):
            residual, by_push = (self._evaluate(e, state).ravel() for e in (self._residuals, self._by_push))
            by_state = np.sum(self._jacobians(state, with_rates=False), axis=0)
            jacobian = np.vstack([np.column_stack([by_state, by_push]), holds_place])
            if not (np.isfinite(residual).all() and np.isfinite(jacobian).all()):
                break
            drift = holds_place[: self.sites] @ (state[0] - template[0] - self.lattice.vacuum[0])
            move = np.linalg.lstsq(jacobian, -np.append(residual, drift), rcond=1e-12)[0]
            move /= max(1, 2 * np.abs(move).max())
            state, symbols[PUSH] = state + move[:-1].reshape(state.shape), symbols[PUSH] + move[-1]
            if np.abs(move).max() < 1e-9:
                if np.abs(residual).max() > 1e-8 * np.abs(jacobian).max():
                    break
                push, symbols[PUSH], self._reshaping = symbols[PUSH], 0.0, state - template
                return state, push
        raise InputError("no static kink was found under this force", code="no-static-kink")

    def _resting_kinks(self) -> list[Array]:
        """Return the kinks that need no push, within one spacing. There is just one if it can rest anywhere."""
        from scipy.optimize import brentq

        centres = self.lattice.dx * _CENTRES
        states, pushes = zip(*map(self._held_kink, centres), strict=True)
        rises = np.abs(np.diff(states[0][0]))
        if rises[0] > _TAIL * rises.max():
            length = self.sites * self.lattice.dx
            raise InputError(f"under this force the kink is too wide for a ring of {length:.3g}", code="too-wide")
        if np.abs(pushes).max() * self.lattice.dx < _ROUNDING:
            return [states[0]]
        roots = [
            brentq(lambda centre: self._held_kink(centre)[1], centres[i], centres[i + 1], xtol=1e-10, disp=False)
            for i in np.flatnonzero(np.diff(np.sign(pushes)))
        ]
        if len(roots) < 2:
            raise InputError("on this lattice the force drives a kink along, so none is at rest", code="no-static-kink")
        states, pushes = zip(*map(self._held_kink, roots), strict=True)
        if np.abs(pushes).max() > 1e-7:  # the push jumped past 0
            raise _split_kink()
        return list(states)

    def energy(self, state: Array) -> float:
        """Add the force's potential, at the points where the scheme lets it act."""
        potentials = self._force.potential(self._evaluate(self._angles, state)).mean(axis=0)
        return super().energy(state) + math.fsum(potentials) * self.lattice.dx

    def _is_stationary(self, state: Array) -> bool:
        """Tell whether the energy is stationary at a static kink, as it is if the lattice derives from it."""
        nudge = 1e-5 * np.random.default_rng(0).uniform(-1, 1, state.shape)
        return abs(self.energy(state + nudge) - self.energy(state - nudge)) < 1e-13

    def _growing_modes(self, state: Array) -> int:
        rates = self.lattice.relative_rate(self._oscillations(state)[0], 0 if self._has_rates else 1)
        return int((rates.real > _GROWTH).sum())

    def pinning(self) -> _Pinning:
        kinks = self._resting_kinks()
        if len(kinks) == 1:
            return _Pinning(kinks[0], 0.0)
        if all(map(self._is_stationary, kinks)):
            height = float(np.ptp([self.energy(kink) for kink in kinks]))
            found = _Pinning(min(kinks, key=self.energy), 0.0 if height < _ROUNDING else height)
        else:
            found = _Pinning(max(kinks, key=self.frequency), None)  # an unstable kink does not rock
        # The top of a barrier is unstable in one way only, and its foot in none.
        if self._growing_modes(found.kink) or max(map(self._growing_modes, kinks)) > 1:
            raise _split_kink()
        return found


def _require_statics(lattice: Lattice) -> None:
    """Raise InputError if the lattice has no barrier to find."""
    if lattice.scheme.frame != "lab":
        raise InputError(f"no kink stands still in the frame {lattice.scheme.frame}", code="other-frame")
    if "energy" not in lattice.traced.invariants:
        raise InputError("the scheme declares no `energy`", code="no-energy")
    if lattice.dx < _FINEST * (1 - 1e-3):
        reason = f"a barrier falls like exp(−π²/Δ), and is not sought below the spacing {_FINEST}"
        raise InputError(reason, code="too-fine")


def _kink_modes(statics: _Statics, pinning: _Pinning, count: int) -> list[tuple[Any, ...]]:
    """Return the rows of the lowest modes, with the columns `_MODE_COLUMNS`."""
    lattice, frequencies = statics.lattice, statics.frequencies(pinning.kink)[:count]
    if pinning.height == 0:
        frequencies[frequencies < _ZERO_MODE] = 0
    phases = np.linspace(1e-7, np.pi - 1e-7, 257)  # M may be singular at both ends
    edge = round(float(np.abs(lattice.frequencies(phases / lattice.dx).real).min()), 5)
    return [(mode, frequency, edge, statics.sites * lattice.dx) for mode, frequency in enumerate(frequencies)]


def _check(specs: list[RunSpec], options: Options) -> None:
    if not any(spec.scheme.frame == "lab" and hasattr(spec.scheme, "energy") for spec in specs):
        raise InputError("it needs a scheme of the frame lab that declares its `energy`, and this study runs none")


def _pinned(rows: Any) -> Any:
    """Keep the rows of the lattices that pin a kink."""
    return rows[(rows["barrier"] > 0) | (rows["mode_frequency"] > 0)]


@measure(
    takes=("lattice", "problem"),
    tables={
        "barrier": Table(
            ("barrier", "mode_frequency"),
            caption="The Peierls–Nabarro barrier, and the frequency of the kink that it pins. 0 is below 1e-12.",
            formats={"barrier": ".6g", "mode_frequency": ".6g"},
        )
    },
    charts=(
        Chart(
            "barrier",
            "The Peierls–Nabarro barrier, and the frequency of the pinned kink. Lattices without one are left out.",
            "barrier",
            y=(Axis("barrier", "barrier", log=True), Axis("mode_frequency", "frequency ω", log=True)),
            x=Axis("spacing", "spacing Δ"),
            prepare=_pinned,
        ),
    ),
    check=_check,
    considers=("force", "ends", "driven ends"),  # ends leave a kink that is far from them alone
)
def barrier(lattice: Lattice, problem: Problem | None = None, modes: _ModeCount = None) -> Measured:
    """The Peierls–Nabarro barrier and the pinned kink's frequencies, for each scheme and spacing."""
    row: dict[str, float | None] = {"barrier": None}
    mode_rows, notes = [], []
    try:
        force = FieldForce.of(problem)
        _require_statics(lattice)
        statics = _ForcedStatics(lattice, force) if force else _Statics(lattice)
        pinning = statics.pinning()
        frequency = 0.0 if pinning.height == 0 else statics.frequency(pinning.kink)
        row = {"barrier": pinning.height, "mode_frequency": frequency}
        mode_rows = _kink_modes(statics, pinning, modes) if modes else []
        if pinning.height is None:
            notes.append(_NO_POTENTIAL)
    except InputError as refusal:
        is_forced = problem is not None and problem.force.acts
        notes.append(Notice(refusal.code, str(refusal), is_forced and refusal.code != "too-fine"))
    tables: dict[str, Any] = {"barrier": [row]}
    if modes:  # this table is not declared above, since then every study would have it
        tables["kink_modes"] = {name: [cells[i] for cells in mode_rows] for i, name in enumerate(_MODE_COLUMNS)}
    return Measured(tables=tables, notes=notes)
