"""An integrable lattice's own linear problem, from the Lax pair that its scheme declares."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from sgpipe.continuum import solitons
from sgpipe.continuum.ring import Array
from sgpipe.measures.spectrum.content import SolitonContent, solitons_of
from sgpipe.measures.spectrum.scattering import ScatteringProblem, propagate, require_affordable
from sgpipe.measures.spectrum.snapshot import LineSamples, Snapshot, read_snapshot
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.lattice import Lattice
from sgpipe.support.errors import InputError, Notice
from sgpipe.support.graph import Graph

_POWERS = np.array([-1, 0, 1])  # of p in the Lax matrix
_PROBES = np.array([1, 1j, -1, 0.7 + 0.4j])  # three values of p fix L's factors, and the last checks them
_SIDE = 12.0  # the largest |Re z|
_STAGGERED = Notice("staggered", "it is narrower than any kink of this lattice, so its kind means nothing", True)


def has_spectrum(scheme: type[Scheme]) -> bool:
    """Tell whether a scheme declares all that its own spectrum needs: a Lax pair, its scale and its solitons."""
    declared = isinstance(getattr(scheme, "lax_scale", None), int | float | complex)
    return declared and scheme.frame == "lab" and hasattr(scheme, "lax_pairs") and hasattr(scheme, "soliton")


def stored_states(run: Any) -> Array:
    """Return the lattice's first and last state in a run, by end, field and site."""
    if "state" not in run:
        reason = "the lattice's state is missing from this run's file, which an earlier version wrote"
        raise InputError(f"{reason}; delete the file to have it solved again", code="no-state")
    return run.state.values


def lattice_content(run: Any, lattice: Lattice, end: int) -> SolitonContent:
    """Find the lattice's own solitons in a stored run's first state (`end` = 0) or its last (−1)."""
    state = stored_states(run)[end]
    snapshot, t = read_snapshot(run.isel(t=end)), float(run.t[end])
    if snapshot.winding is None:
        raise InputError("the lattice's own eigenvalues are found on a ring only", code="no-ring")
    (line, energy), lax = snapshot.line(), lax_of(lattice)
    problem_on = partial(_between_cuts, lax, snapshot, state)
    lag = t - lattice.time_of_state(t)
    found = []
    for soliton in solitons_of(snapshot, line, problem_on):
        is_staggered = not soliton.z.imag and lax.eigenvalues(np.array([soliton.z]))[1, 0].real < 0
        marks = (*soliton.marks, _STAGGERED) if is_staggered else soliton.marks
        found.append(replace(soliton, position=soliton.position + soliton.velocity * lag, marks=marks))
    return SolitonContent(found, energy, snapshot.marks)


@lru_cache(maxsize=64)
def lax_of(lattice: Lattice) -> "VacuumLaxPair":
    return VacuumLaxPair(lattice)


class VacuumLaxPair:
    """A scheme's Lax matrices L (in space) and V (in time), as functions of p, in the basis of the vacuum.

    The first vector of that basis is the vacuum's solution that grows with x, and the second the one that decays.
    """

    def __init__(self, lattice: Lattice) -> None:
        self.lattice, self._scale = lattice, lattice.scheme.lax_scale
        self._power = 1  # λ = lax_scale · p^power; a first guess, which is checked below
        self._space, self._time = (Graph(e for row in m for e in row) for m in lattice.traced.lax_pairs[0])
        self.reach = self._space.reach
        values, vectors = np.linalg.eig(self._at_vacuum(self._space, 1))
        self._basis = vectors[:, np.argsort(-np.abs(values))]
        # Whether λ goes with p or with 1/p shows in Ω, which rises with p.
        self._power = 1 if self._omega(np.array([0.1]))[0].real > 0 else -1
        twist = lattice.scheme.lax_twist
        self.twist = self._in_basis(np.eye(2) if twist is None else np.array(twist))
        vacuum = self.factors(np.repeat(lattice.vacuum[:, None], 2 * self.reach + 1, axis=1))[0]
        self._eigenvalues = vacuum[[0, 1], [0, 1]]
        growing, decaying = self.eigenvalues(np.array([0.5j * np.pi]))
        _require(np.abs(vacuum[[0, 1], [1, 0]]).max() < 1e-10 and abs(growing - decaying)[0] < 1e-10)
        self._calibrate()

    def _calibrate(self) -> None:
        """Set `phase`, `offset` and `gives_energy` from the lattice's kink at rest at x = 0.

        The basis leaves the norming constant b a free factor, and L may sit on a site or on a link. `phase` and
        `offset` correct for both, so that this kink is found to be a kink, at x = 0.
        """
        lattice = self.lattice
        x = lattice.dx * np.arange(-round(20 / lattice.dx), round(20 / lattice.dx))
        kink = lattice.soliton(solitons.Solitons.placed([solitons.kink(0, 0, 1)], lattice.frame), x, 0.0)
        self.phase, self.offset = 0.0, 0.0
        (log_b,), (phase,) = LatticeScattering(self, kink, x[0], 1).norming(np.zeros(1, complex))
        k = self.rates(np.zeros(1))[0][0].real
        self.phase, self.offset = np.pi - phase, -log_b / k
        # A lattice has many invariants, and the one that it calls its energy need not be 8k.
        density = Graph([lattice.traced.invariants.get("energy", 0)])
        energy = np.sum(density.evaluate({row: kink[row.field] for row in density.sources}, lattice.symbols))
        self.gives_energy = bool(abs(energy * lattice.dx - 8 * k) < 1e-6)

    def _in_basis(self, matrices: Array) -> Array:
        return np.linalg.inv(self._basis) @ matrices @ self._basis

    def _evaluate(self, graph: Graph, rows: Any, p: complex) -> Array:
        lam = self._scale * p**self._power
        entries = np.broadcast_arrays(*graph.evaluate(rows, {**self.lattice.symbols, "lam": complex(lam)}))
        return np.stack(entries, axis=-1).reshape(*entries[0].shape, 2, 2)

    def _at_vacuum(self, graph: Graph, p: complex) -> Array:
        rows = {row: np.float64(0) if row.rate else self.lattice.vacuum[row.field] for row in graph.sources}
        return self._evaluate(graph, rows, p)

    def factors(self, state: Array) -> Array:
        """Return the factors of 1/p, 1 and p in L, by site, row, column and power.

        They are fitted to L at three values of p, and checked at a fourth. The state has `reach` more sites on each
        side.
        """
        rows = {row: state[row.field] for row in self._space.sources}
        probed = np.stack([self._in_basis(self._evaluate(self._space, rows, p)) for p in _PROBES], axis=-1)
        powers = _PROBES ** _POWERS[:, None]
        factors = probed[..., :3] @ np.linalg.inv(powers[:, :3])
        _require(np.abs(factors @ powers[:, 3] - probed[..., 3]).max() < 1e-10)
        return factors

    def eigenvalues(self, z: Array) -> Array:
        """Return the growing and the decaying eigenvalue of L at the vacuum, for each z."""
        return self._eigenvalues @ np.exp(_POWERS[:, None] * z)

    def rates(self, z: Array) -> tuple[Array, Array]:
        """Return k and Ω in the phase kx + Ωt of the lattice's soliton of each z."""
        growing, decaying = self.eigenvalues(z + 0j)
        return np.log(growing / decaying) / self.lattice.dx, self._omega(z)

    def _omega(self, z: Array) -> Array:
        time = self._in_basis(np.reshape([self._at_vacuum(self._time, p) for p in np.exp(z)], (-1, 2, 2)))
        return self.lattice.relative_rate(time[:, 0, 0], time[:, 1, 1])


def _require(holds: bool) -> None:
    """Refuse a Lax matrix that is not of the form which this method needs."""
    if not holds:
        form = "be linear in p and 1/p, with the same eigenvectors at the vacuum for all p and one eigenvalue at p = i"
        raise InputError(f"with λ = lax_scale · p, the scheme's Lax matrix must {form}", code="other-lax-form")


class LatticeScattering(ScatteringProblem):
    """A lattice's linear problem, in which the Lax matrix of each site takes φ to the next."""

    def __init__(self, lax: VacuumLaxPair, state: Array, left: float, winding: int) -> None:
        """Pose it for a `state` that starts at x = `left`, at the vacuum u = 0."""
        self._lax, self.winding, dx = lax, winding, lax.lattice.dx
        self._sites = lax.factors(state)
        count = len(self._sites)
        require_affordable(count, 2 * count)
        self.x = left + lax.offset + dx * (lax.reach + np.arange(count + 1))
        phases = np.pi * (1 - (np.arange(2 * count) + 0.5) / count)
        waves = np.arcsinh(2 / dx * np.tan(phases / 2))
        beyond = np.linspace(max(_SIDE, waves[0] + 1), waves[0], 8, endpoint=False)
        self.radiation_samples = np.concatenate([beyond, waves, -beyond[::-1]])
        self._closing = np.linalg.matrix_power(lax.twist, winding)

    def rates(self, z: Array) -> tuple[Array, Array]:
        return self._lax.rates(z)

    def _powers(self, z: Array) -> list[Array]:
        """Return 1/p, 1 and p, each divided by the vacuum's growth across one site."""
        return list(np.exp(_POWERS[:, None] * z) / self._lax.eigenvalues(z)[0])

    def a(self, z: Array) -> Array:
        return propagate("cross_sites", self._sites, (1, 0), self._powers(z)) @ self._closing[0]

    def paths(self, z: Array) -> tuple[Array, Array]:
        # det L is that of the vacuum, so the adjugate steps back.
        adjugates = self._sites[::-1, ::-1, ::-1].swapaxes(1, 2) * np.array([[1, -1], [-1, 1]])[..., None]
        phi = propagate("cross_sites", self._sites, (1, 0), self._powers(z), keeps_path=True)
        chi = propagate("cross_sites", adjugates, np.linalg.inv(self._closing)[:, 1], self._powers(z), keeps_path=True)
        return phi * np.exp(1j * self._lax.phase), chi[::-1]


def _between_cuts(lax: VacuumLaxPair, snapshot: Snapshot, state: Array, line: LineSamples) -> LatticeScattering:
    """Return the lattice's problem on those sites of a ring's state that lie on the line."""
    dx, left = snapshot.spacing, snapshot.domain.left
    first, last = (int(np.floor((line.x[end] - left) / dx + 0.501)) for end in (0, -1))
    laps, index = np.divmod(np.arange(first - lax.reach, last + lax.reach), state.shape[1])
    turns = [round(line.u[end] / (2 * np.pi)) for end in (0, -1)]
    piece = state[:, index]
    piece[: lax.lattice.scheme.winding_fields] += 2 * np.pi * (laps * (snapshot.winding or 0) - turns[0])
    return LatticeScattering(lax, piece, left + dx * (first - lax.reach), turns[1] - turns[0])
