"""Gauss–Legendre collocation for M y′ = f(y). It is symmetric and A-stable, and never inverts M.

The stage increments solve M Z_i = h Σ_j A_ij f(y + Z_j). Simplified Newton, with a Jacobian J that
is the same on every site, splits in the eigenbasis of A into systems (M − hμJ) W = residual.
Everything but f is then a linear combination of rows or a recurrence. This file writes those into
tables, so that one compiled loop serves every scheme and order.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from sgpipe.compiler import native
from sgpipe.compiler.layout import LANES, MOST_TERMS, NEGLIGIBLE, TILE_ROW
from sgpipe.compiler.native import Callback
from sgpipe.continuum.ring import Array, lagrange_weights
from sgpipe.integrators import circulant
from sgpipe.integrators.base import Integrator
from sgpipe.integrators.loops.plans import COMBINATION, SOLVE, GaussPlan
from sgpipe.integrators.system import EPSILON, Breakdown, System
from sgpipe.schemes.definition.lattice import Circulant

_PAD = 96  # on each side of a row: the widest halo, and what a register may reach past the end
_STEPS_IN_A_TABLE = 512  # of constants that depend on the time


@dataclass(frozen=True)
class Tableau:
    """The coefficients of a Gauss–Legendre method, in the real basis that diagonalises its matrix A.

    The modes are the real and imaginary parts of the stage increments in that basis. Conjugate eigenvalues give
    conjugate modes, so only one of each pair is kept.
    """

    nodes: Array
    weights: Array
    eigenvalues: Array
    to_stages: Array  # stages × modes
    integral: Array  # modes × stages: the slopes at the stages, integrated by A
    to_end: Array  # modes: the change over the step
    predictor: Array  # modes × modes: this step's collocation polynomial, continued over the next


def _real_rows(matrix: Array) -> Array:
    return np.stack([matrix.real, matrix.imag], axis=1).reshape(2 * len(matrix), -1)


@cache
def gauss_tableau(stages: int) -> Tableau:
    points, weights = leggauss(stages)
    c, b = (points + 1) / 2, weights / 2
    a = c[:, None] * np.einsum("q,iqj->ij", b, lagrange_weights(c, np.outer(c, c)))
    eigenvalues, vectors = np.linalg.eig(a)
    kept = eigenvalues.imag >= 0
    to_stages = _real_rows((vectors * np.where(eigenvalues.imag > 0, 2, 1)).T[kept].conj()).T
    to_modes = _real_rows(np.linalg.inv(vectors)[kept])
    to_modes[~to_stages.any(axis=0)] = 0  # a real eigenvalue has no imaginary mode
    end, *later = lagrange_weights(np.append(0, c), np.append(1, 1 + c))[:, 1:]
    predictor = to_modes @ (np.array(later) - end) @ to_stages
    return Tableau(c, b, eigenvalues[kept] + 0j, to_stages, to_modes @ a, end @ to_stages, predictor)


def _aligned_zeros(size: int) -> Array:
    raw = np.zeros(size + 8)
    return raw[-raw.ctypes.data % 64 // 8 :][:size]


class _Combinations:
    """The table of linear combinations of rows that the compiled loop runs."""

    def __init__(self) -> None:
        self._lines: list[tuple[list[int], list[tuple[int, float, float]]]] = []

    def __len__(self) -> int:
        return len(self._lines)

    def add(self, targets: Array, sources: Array, weights: Array) -> int:
        """Add target[i, f] = Σ_j weights[i, f, j] · source[j], and return the index of the first line.

        Each even i shares its lines with the next, or with itself if it is the last.
        """
        first, addresses = len(self), sources.ravel().tolist()
        weights = weights.reshape(*targets.shape, -1)
        for i in range(0, len(targets), 2):
            both = [i, min(i + 1, len(targets) - 1)]
            for pair, one, other in zip(targets[both].T.tolist(), *weights[both].tolist(), strict=True):
                terms = [term for term in zip(addresses, one, other, strict=True) if term[1] or term[2]]
                while len(terms) > MOST_TERMS:  # the next line goes on from the sums so far
                    self._lines.append((pair, terms[:MOST_TERMS]))
                    terms = [(pair[0], 1.0, 0.0), (pair[1], 0.0, 1.0), *terms[MOST_TERMS:]]
                self._lines.append((pair, terms or [(addresses[0], 0.0, 0.0)]))
        return first

    def arrays(self) -> tuple[Array, Array]:
        """Return the table and its weights, laid out as loops/gauss.py describes."""
        table, weights = np.zeros((len(self) + 1, COMBINATION), np.int64), np.zeros((len(self), 2, MOST_TERMS))
        for index, (targets, terms) in enumerate(self._lines):
            sources, one, other = zip(*terms, strict=True)
            table[index, : 3 + len(terms)] = len(terms), *targets, *sources
            weights[index, :, : len(terms)] = one, other
        return table, weights.swapaxes(1, 2).copy()


def _on_real_parts(stencil: Array) -> Array:
    """Return the weights with which a complex stencil acts on rows of real parts and rows of imaginary parts."""
    return np.array([[stencil.real, -stencil.imag], [stencil.imag, stencil.real]]).swapaxes(1, 2)


def _cancellation(jacobian: Circulant) -> float:
    """Return how much rounding is magnified where M vanishes on constants, so that J alone fixes the mean of u."""
    smallest = np.linalg.svd(jacobian.symbol(np.zeros(1))[0], compute_uv=False).min()
    return float(np.abs(jacobian.values).sum() / smallest) if smallest else 0.0


def _loop() -> Any:
    return native.loop("sgpipe.integrators.loops.gauss", "IDIDDDDDDiddD")


class Gauss(Integrator):
    """Gauss–Legendre collocation. It applies to every scheme with `equations`, and is stable at any step."""

    name = "gauss"
    orders = (8, 2, 4, 6, 10)
    takes_force = True

    @classmethod
    def prepare(cls, system: System) -> None:
        _ = system.kernels.right
        _ = _loop(), system.lattice.mass, system.lattice.jacobian, [gauss_tableau(order // 2) for order in cls.orders]
        if system.forcing:
            _ = system.kernels.power

    def __init__(self, system: System, state: Array, step: float, order: int, tolerance: float | None) -> None:
        self.system, self.step, self._tolerance = system, step, tolerance or 0.0
        self._tableau = gauss_tableau(order // 2)
        self._kernel = system.kernels.right
        self._power = system.kernels.power if system.forcing else None
        self._allocate()
        self.state = self._view(self._state)
        self.state[:] = state
        self._increments_view = self._view(self._increments)
        jacobian = system.frozen_jacobian(state)
        self._write_tables(jacobian)
        self._mean_noise = 10 * _cancellation(jacobian) if system.constrains_mean else 0.0
        self._report = np.zeros(3)

    def save(self) -> dict[str, Array]:
        return super().save() | {"increments": self._increments_view.copy()}  # they predict the next step

    def restore(self, saved: Mapping[str, Array]) -> None:
        super().restore(saved)
        self._increments_view[:] = saved["increments"]

    def _allocate(self) -> None:
        """Lay out the rows. Each attribute set here holds the addresses of site 0 of its rows."""
        fields, inputs = self.system.lattice.fields, len(self._kernel.rows)
        modes = self._tableau.to_stages.shape[1]
        self._stride = -(-(self.system.sites + 2 * _PAD) // 512) * 512 + 72  # rows share no cache sets
        self._scratch = np.arange(2 * inputs).reshape(2, inputs) * TILE_ROW
        self._slopes = (2 * inputs + np.arange(modes * fields).reshape(modes, fields)) * TILE_ROW
        self._first_ring_address = (2 * inputs + modes * fields) * TILE_ROW
        counts = [fields, modes * fields, (1 + modes) * (inputs - fields), modes * fields]
        rows = self._first_ring_address + _PAD + np.arange(sum(counts)) * self._stride
        self._state, increments, derived, work = np.split(rows, np.cumsum(counts[:-1]))
        self._increments = increments.reshape(modes, fields)
        self._derived = derived.reshape(1 + modes, inputs - fields)
        # The real and imaginary rows of one recurrence stand side by side.
        self._work = work.reshape(-1, fields, 2).swapaxes(1, 2).reshape(modes, fields)
        self._memory = _aligned_zeros(self._first_ring_address + sum(counts) * self._stride)

    def _view(self, addresses: Array) -> Array:
        """Return a view of the sites of these consecutive rows."""
        first = addresses.flat[0] - _PAD
        rows = self._memory[first : first + addresses.size * self._stride].reshape(addresses.size, -1)
        return rows[:, _PAD : _PAD + self.system.sites]

    def _write_tables(self, jacobian: Circulant) -> None:
        """Write the combinations (stage values, residuals, eliminations, corrections, end of step) and the plan."""
        system, tableau, mass = self.system, self._tableau, self.system.lattice.mass
        (stages, modes), fields = tableau.to_stages.shape, system.lattice.fields
        halo = max(self._kernel.reach, (self._power or mass).reach, mass.reach)
        margin = -(-halo // LANES) * LANES
        table, same_field = _Combinations(), np.eye(fields)

        inputs = np.hstack([np.vstack([self._state, self._increments]), self._derived])
        mixing = np.hstack([np.ones((stages, 1)), tableau.to_stages])
        weights = np.einsum("sm,ij->simj", mixing, np.eye(len(self._kernel.rows)))
        for index, row in enumerate(self._kernel.rows):
            if row.profile >= 0:  # the same at every stage
                weights[:, index, 1:] = 0
                first = inputs[0, index] - halo
                self._memory[first : first + system.sites + 2 * halo] = np.pad(system.profile(row), halo, "wrap")
        table.add(self._scratch[np.arange(stages) % 2], inputs - margin, weights)

        neighbours = self._increments[..., None] + np.arange(-mass.reach, mass.reach + 1)
        integrals = np.einsum("ms,fg->mfsg", self.step * tableau.integral, same_field)
        masses = np.einsum("mn,fgo->mfngo", np.eye(modes), -mass.stencil(mass.reach))
        weights = np.hstack([integrals.reshape(modes * fields, -1), masses.reshape(modes * fields, -1)])
        residual = table.add(self._work, np.append(self._slopes[:stages], neighbours), weights)

        factors = self._factor(mass, jacobian)
        pairs, elimination = self._work.reshape(-1, 2, fields), len(table)
        for pair, found in zip(pairs, factors, strict=True):
            if found.elimination is not None:
                offsets = found.first_offset + np.arange(len(found.elimination))
                stencil = np.array([[offsets == 0, found.elimination]])
                table.add(pair[:, :1], pair[..., None] + offsets, _on_real_parts(stencil))

        correction, work_halo = len(table), 0
        for pair, targets, found in zip(pairs, self._slopes.reshape(pairs.shape), factors, strict=True):
            offsets = found.first_offset + np.arange(found.adjugate.shape[2])
            table.add(targets, pair[..., None] + offsets, _on_real_parts(found.adjugate))
            work_halo = max(work_halo, int(np.abs(offsets).max()))

        weights = np.einsum("mn,fg->mfng", np.vstack([tableau.predictor, tableau.to_end]), same_field)
        finish = table.add(np.vstack([self._slopes, self._scratch[0, :fields]]), self._increments, weights)
        table.add(self._increments, self._slopes, np.eye(modes * fields))

        self._roots = circulant.recurrence_table(factors, pairs[:, 0], system.sites)
        self._table, self._weights = table.arrays()
        self._callback = Callback(None if system.traced.is_local else self._in_fourier_space)
        plan = GaussPlan(
            sites=system.sites,
            fields=fields,
            inputs=len(self._kernel.rows),
            stages=stages,
            modes=modes,
            stride=self._stride,
            tile_row=TILE_ROW,
            halo=halo,
            margin=margin,
            work_halo=work_halo,
            passes=len(self._roots),
            kernel=native.address(self._kernel.function),
            power=native.address(self._power.function) if self._power else 0,
            fourier=self._callback.address,
            kernel_row=system.constants_row(self._kernel),
            power_row=system.constants_row(self._power) if self._power else 0,
            slopes=self._slopes[0, 0],
            ring=self._first_ring_address,
            state=self._state[0],
            increments=self._increments[0, 0],
            work=self._work[0, 0],
            residual=residual,
            elimination=elimination,
            correction=correction,
            finish=finish,
            end=len(table),
        )
        self._plan, self._halo = np.array(plan, np.int64), halo
        self._quadrature = self.step * system.lattice.dx * tableau.weights
        arrays = (self._plan, self._memory, self._table, self._weights, self._roots, system.jumps, self._quadrature)
        self._pointers = [array.ctypes.data for array in arrays]
        assert work_halo + LANES <= _PAD

    def _factor(self, mass: Circulant, jacobian: Circulant) -> list[circulant.Factors]:
        """Factor M − hμJ for each eigenvalue μ. A non-local scheme inverts it in Fourier space instead."""
        scaled = self.step * self._tableau.eigenvalues
        try:
            if self.system.traced.is_local:
                reach = max(mass.reach, jacobian.reach)
                left, right = mass.stencil(reach), jacobian.stencil(reach)
                return [circulant.factor(left - mu * right) for mu in scaled]
            sites, half = (self.system.sites, [operator.symbol(self.system.k) for operator in (mass, jacobian)])
            if sites % 2 == 0:
                half[1][-1] = half[1][-1].real  # as the real transform treats the Nyquist mode
            left, right = (np.concatenate([part, part[1 : (sites + 1) // 2][::-1].conj()]) for part in half)
            self._inverse = np.array([np.linalg.inv(left - mu * right).transpose(1, 2, 0) for mu in scaled])
        except np.linalg.LinAlgError:
            raise Breakdown("the equations do not determine the rates of change", "singular") from None
        return [circulant.Factors(np.eye(mass.fields)[..., None], 0, np.empty(0), np.empty(0))] * len(scaled)

    def _in_fourier_space(self, request: int) -> None:
        """Do a part of an iteration that is not local, at the request of the compiled loop."""
        system, fields = self.system, self.system.lattice.fields
        if request == SOLVE:
            parts = self._view(self._work).reshape(-1, fields, 2, system.sites)
            spectrum = np.fft.fft(parts[:, :, 0] + 1j * parts[:, :, 1])
            solved = np.fft.ifft((self._inverse * spectrum[:, None]).sum(axis=2))
            parts[:, :, 0], parts[:, :, 1] = solved.real, solved.imag
            return
        derived = self._view(self._derived).reshape(*self._derived.shape, system.sites)
        for index, row in enumerate(self._kernel.rows[fields:]):
            if not row.fourier_order:
                continue
            derived[0, index] = system.fourier_derivative(row, self.state[row.field], system.windings[row.field])
            derived[1:, index] = system.fourier_derivative(row, self._increments_view[row.field :: fields], 0)
        for first in self._derived.flat if self._halo else ():
            last = first + system.sites
            self._memory[first - self._halo : first] = self._memory[last - self._halo : last]
            self._memory[last : last + self._halo] = self._memory[first : first + self._halo]

    def _stopping_levels(self) -> tuple[float, float]:
        """Return the update that is small enough, and the one below which a stalled iteration has met rounding."""
        dx = self.system.lattice.dx
        # A force can move a field that is 0.
        last_bit = EPSILON * max(float(np.abs(self.state).max()), 1.0 if self._power else 0.0)
        # Differences of neighbours magnify the rounding of the state by 1/dx.
        rounding = last_bit * max(1, 1 / dx) + NEGLIGIBLE
        noise = max(1e3 * rounding * max(1, self.step / dx), last_bit * self._mean_noise)
        return max(self._tolerance, rounding), noise

    def advance(self, steps: int) -> None:
        predicted = True
        while steps:
            leg, times = steps, None
            if self._kernel.reads_time:
                leg = min(steps, _STEPS_IN_A_TABLE)
                times = (self.steps_taken + np.arange(leg)[:, None] + self._tableau.nodes).ravel() * self.step
            right, power = (self.system.constants(k, t=times) for k in (self._kernel, self._power or self._kernel))
            self._report[:] = 0, 0, self.work
            pointers = (*self._pointers, right.ctypes.data, power.ctypes.data)
            done = _loop()(*pointers, leg, *self._stopping_levels(), self._report.ctypes.data)
            self._callback.check()
            self.steps_taken, self.iterations = self.steps_taken + done, self.iterations + int(self._report[0])
            self.work, steps = float(self._report[2]), steps - done
            if not (done or predicted):
                raise self._breakdown()
            predicted = done == leg
            if not predicted:  # on rough data the prediction can be worse than none
                self._increments_view[:] = 0

    def _breakdown(self) -> Breakdown:
        radicand, is_nan = self.system.smallest_radicand(self.state), np.isnan(self._report[1])
        if is_nan and radicand < np.inf:
            return Breakdown(
                f"a number under a square root turned negative (it was {radicand:.2g} a step before): "
                "the solution is too steep for this spacing, or the step is too long",
                "too-steep",
            )
        if is_nan and self._power:
            return Breakdown("the force or the equations gave no finite number", "not-finite")
        return Breakdown(f"the implicit equations did not converge at the step {self.step:.3g}", "no-convergence")
