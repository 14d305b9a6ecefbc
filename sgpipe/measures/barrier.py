"""The Peierls–Nabarro barrier: what it costs a static kink to move from a link to a site."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from sgpipe.continuum import solitons
from sgpipe.continuum.ring import Array, ramp, slope, wavenumbers
from sgpipe.measures.definition import Measured, Options, Table, measure
from sgpipe.runs.spec import RunSpec
from sgpipe.schemes.definition.calculus import dependencies, partial
from sgpipe.schemes.definition.lattice import Lattice, fourier_multiplier
from sgpipe.support.charts import Axis, Chart
from sgpipe.support.errors import InputError, Notice
from sgpipe.support.expression import Expr, Source
from sgpipe.support.graph import Graph

_ROUNDING = 1e-12  # a lower barrier is lost in the rounding of the kink's energy
_FINEST = 0.05  # the least spacing at which a barrier is sought, since the matrices are dense


class _Statics:
    """A lattice's equations for a field at rest, on a short ring that holds one kink.

    Every rate is zero and every time level is the same. `_entries` lists each value that an equation reads, as
    (equation, row, offset in sites), and `_slopes` holds the equation's derivative by that value.
    """

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self.sites = 2 * min(max(32, math.ceil(16 / lattice.dx)), 128)
        self._residuals = lattice.residuals
        self._entries = [(index, *read) for index, e in enumerate(self._residuals) for read in dependencies(e)]
        self._slopes = [partial(self._residuals[index], row, offset) for index, row, offset in self._entries]

    def _symbol(self, row: Source, offset: int) -> Array:
        """Return the Fourier multiplier that turns a field into this row, shifted by `offset` sites."""
        dx, moved = self._lattice.dx, row._replace(fourier_shift=row.fourier_shift + offset)
        return fourier_multiplier(moved, wavenumbers(self.sites * dx, self.sites), dx)

    def _evaluate(self, expressions: list[Expr], state: Array) -> Array:
        """Evaluate expressions at every site, for a state that is at rest and winds once."""
        graph, dx, rows = Graph(expressions), self._lattice.dx, {}
        padded = np.arange(-graph.reach, self.sites + graph.reach)
        for row in graph.sources:
            winding = int(row.field < self._lattice.scheme.winding_fields)
            values, rise = state[row.field] - ramp(winding, self.sites), 2 * np.pi * winding / self.sites
            if row.fourier_order:
                mean_slope = rise / dx if row.fourier_order == 1 else 0.0
                values = np.fft.irfft(np.fft.rfft(values) * self._symbol(row, 0))[padded % self.sites] + mean_slope
            else:
                values = values[padded % self.sites] + rise * padded
            rows[row] = np.zeros_like(values) if row.rate else values
        return np.array([np.broadcast_to(v, self.sites) for v in graph.evaluate(rows, self._lattice.symbols)])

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

    def kink(self, centre: float) -> Array:
        """Find the static kink at `centre` by Newton's method, starting from the continuum's kink.

        The kink may be free to slide, which makes the Jacobian singular. So Σu is held fixed, and each step is solved
        by least squares.
        """
        lattice = self._lattice
        data = solitons.Solitons.placed([solitons.kink(0, centre, 1)], lattice.frame)
        state = lattice.start(data, lattice.dx * (np.arange(self.sites) - self.sites // 2))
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
        return math.fsum(self._evaluate([self._lattice.traced.invariants["energy"]], state)[0]) * self._lattice.dx

    def frequency(self, state: Array) -> float:
        """Return the frequency of the small oscillation that most resembles a displacement of the kink.

        The linearized equations are a polynomial eigenvalue problem, which is solved in its companion form.
        """
        from scipy.linalg import eig

        *lower, highest = self._jacobians(state)
        size = len(lower) * state.size
        left, right = np.eye(size, k=state.size), np.eye(size)
        left[-state.size :], right[-state.size :, -state.size :] = -np.hstack(lower), highest
        values, vectors = eig(left, right)
        finite = np.isfinite(values)
        shapes = vectors[: self.sites, finite]
        likeness = np.abs(slope(state[0], 1, 1) @ shapes) / (np.linalg.norm(shapes, axis=0) + 1e-8)
        value = values[finite][np.argmax(likeness)]
        return self._lattice.frequency_of(value)


def _pinning(lattice: Lattice) -> dict[str, float]:
    """Return the barrier and the pinned kink's frequency. Raise InputError if the lattice has none to find."""
    if lattice.scheme.frame != "lab":
        raise InputError(f"no kink stands still in the frame {lattice.scheme.frame}", code="other-frame")
    if "energy" not in lattice.traced.invariants:
        raise InputError("the scheme declares no `energy`", code="no-energy")
    if lattice.dx < _FINEST * (1 - 1e-3):
        reason = f"a barrier falls like exp(−π²/Δ), and is not sought below the spacing {_FINEST}"
        raise InputError(reason, code="too-fine")
    statics = _Statics(lattice)
    stable, unstable = sorted((statics.kink(centre) for centre in (0, lattice.dx / 2)), key=statics.energy)
    height = statics.energy(unstable) - statics.energy(stable)
    if height < _ROUNDING:
        return {"barrier": 0.0, "mode_frequency": 0.0}
    return {"barrier": height, "mode_frequency": statics.frequency(stable)}


def _check(specs: list[RunSpec], options: Options) -> None:
    if not any(spec.scheme.frame == "lab" and hasattr(spec.scheme, "energy") for spec in specs):
        raise InputError("it needs a scheme of the frame lab that declares its `energy`, and this study runs none")


def _pinned(rows: Any) -> Any:
    """Keep the rows of the lattices that have a barrier."""
    return rows[rows["barrier"] > 0]


@measure(
    takes=("lattice",),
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
    considers=("ends",),  # they leave a kink that is far from them alone
)
def barrier(lattice: Lattice) -> Measured:
    """The Peierls–Nabarro barrier and the pinned kink's frequency, for each scheme and spacing."""
    try:
        return Measured(tables={"barrier": [_pinning(lattice)]})
    except InputError as refusal:
        return Measured(tables={"barrier": [{"barrier": None}]}, notes=[Notice(refusal.code, str(refusal))])
