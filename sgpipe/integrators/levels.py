"""Stepping a fully discrete scheme: one compiled loop for explicit and implicit steps, of two or three levels."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np

from sgpipe.compiler import native
from sgpipe.compiler.kernel import Kernel, kernels_of
from sgpipe.compiler.layout import NEGLIGIBLE
from sgpipe.compiler.native import Callback
from sgpipe.continuum.ring import Array, Data
from sgpipe.integrators.base import Stepper
from sgpipe.integrators.loops import plans as slot
from sgpipe.integrators.system import Breakdown, Sample, System
from sgpipe.schemes.definition.calculus import dt, levels_in
from sgpipe.schemes.definition.families import Sampled
from sgpipe.schemes.definition.forms import lattice_of
from sgpipe.schemes.definition.level_lattice import LevelLattice
from sgpipe.schemes.definition.level_traced import LevelTraced, time_order_of
from sgpipe.support.expression import Equation, Expr, Source

_TIMES_AT_ONCE = 4096  # rows in a table of constants that depend on the time
_GHOST_ROUNDS = 4  # one is exact for a linear scheme that is symmetric in time
# Central differences of eighth order: the weights of the neighbours 1 to 4.
_SLOPE = (4 / 5, -1 / 5, 4 / 105, -1 / 280)
_CURVATURE = (8 / 5, -1 / 5, 8 / 315, -1 / 560)
_MOST_SUBSTEPS = 1024


class CompiledStep(NamedTuple):
    """The machine code for the step of one scheme."""

    loop: Any
    kernel: Kernel
    power: Kernel | None  # of a force; it reads the same rows
    banded: int  # the address of the band solver, or 0


@cache
def compiled_step(traced: LevelTraced) -> CompiledStep:
    step = traced.step
    rows = traced.kernel_rows
    power = Kernel([traced.power], rows) if traced.force else None
    banded = native.address(native.loop("sgpipe.integrators.loops.banded", "IDDi")) if step.method == "banded" else 0
    loop = native.loop("sgpipe.integrators.loops.levels", "IDDDDDIDDi")
    return CompiledStep(loop, kernels_of(traced).dynamics, power, banded)


class Levels(Stepper):
    """The stepper of a fully discrete scheme.

    It holds each time level that a step, u_t or an invariant reads, so it may have solved a few steps ahead of `state`.
    """

    @classmethod
    def prepare(cls, system: System) -> None:
        traced = cast(LevelTraced, system.traced)
        _ = compiled_step(traced), system.kernels.observables
        if traced.step.depth == 2 and time_order_of(traced.scheme) > 2:
            _ = _continuum_system(system).kernels.right

    def __init__(self, system: System, state: Array, step: float, data: Data, x: Array) -> None:
        """Start from the data, unless `state` already has all the levels for this step, as `observe` gives them."""
        self.system, self.step, self._traced = system, step, cast(LevelTraced, system.traced)
        self._lattice = cast(LevelLattice, system.lattice).with_step(step)
        self._symbols = system.symbols | self._lattice.symbols
        self._loop, self._kernel, self._power, banded = compiled_step(self._traced)
        self._constants: dict[Kernel, Array] = {}
        depth, fields, invariants = self._traced.step.depth, self._lattice.fields, self._traced.invariants
        read = {0, depth - 1} | levels_in(self._traced.u_t, *invariants.values())
        if -1 in read and not self._lattice.frame.free_velocity:
            read.add(max(read) + 1)  # in place of the data's u_t, for the levels before t = 0
        self._now, self._ahead = -min(read), max(read)
        held = self._now + self._ahead + 1
        # The work is kept for each level, and is reported at the latest one that the energy reads.
        self._powers = np.zeros(held)
        self._work_level = self._now + max(levels_in(*invariants.values()), default=depth - 1)

        halo = max(kernel.reach for kernel in (self._kernel, self._power) if kernel)
        self._other_rows = self._kernel.rows[(depth + 1) * fields :]
        self._memory = np.zeros(((held + 1) * fields + len(self._other_rows), system.sites + 2 * halo))
        self._levels = self._memory[: (held + 1) * fields, halo:][:, : system.sites].reshape(held + 1, fields, -1)
        self._outputs = np.zeros((self._kernel.outputs, self._memory.shape[1]))
        self.state = self._levels[self._now]
        self._write_plan(held, halo, banded)
        self._fill_other_rows(0)
        if self._lattice is system.lattice and len(state) == held * fields:
            self._levels[:-1] = np.roll(state.reshape(held, fields, -1), self._now, axis=0)
        else:
            self._start(data, x)

    def _write_plan(self, held: int, halo: int, banded: int) -> None:
        system, step, fields = self.system, self._traced.step, self._lattice.fields
        entries = [(equation, row.field, offset) for equation, row, offset in step.entries] if banded else []
        width = max(
            (2 * fields * abs(offset) + abs(field - equation) for equation, field, offset in entries), default=0
        )
        self._scratch = np.empty(system.sites * fields * (3 * width + 3) if banded else 0)
        self._callbacks = (
            Callback(self._fill_other_rows if any(row.fourier_order for row in self._other_rows) else None),
            Callback(self._invert if step.method == "fourier" else None),
        )
        if step.method == "fourier":  # simplified Newton, with the Jacobian of the vacuum
            self._inverse = np.linalg.inv(self._lattice.symbol_of_level(1, system.k))
        power = self._power
        plan = {
            slot.SITES: system.sites,
            slot.FIELDS: fields,
            slot.STRIDE: self._memory.shape[1],
            slot.HALO: halo,
            slot.HELD: held,
            slot.DEPTH: step.depth,
            slot.ITERATES: step.method != "explicit",
            slot.IS_LINEAR: step.is_linear and step.method != "fourier",
            slot.HAS_FIXED_JACOBIAN: step.has_fixed_jacobian,
            slot.KERNEL: native.address(self._kernel.function),
            slot.POWER: native.address(power.function) if power else 0,
            slot.BANDED: banded,
            slot.DERIVATIVES: self._callbacks[0].address,
            slot.INVERT: self._callbacks[1].address,
            slot.KERNEL_ADVANCE: system.constants_row(self._kernel),
            slot.POWER_ADVANCE: system.constants_row(power) if power else 0,
            slot.WIDTH: width,
            slot.ENTRIES: len(entries),
        }
        self._plan = np.array([*(plan[index] for index in range(len(plan))), *np.ravel(entries)], np.int64)
        self._reads_time = any(kernel.reads_time for kernel in (self._kernel, power) if kernel)
        self._iterations = np.zeros(1, np.int64)
        arrays = self._plan, self._levels, self._outputs, self._scratch, system.jumps, self._powers, self._iterations
        self._addresses = [array.ctypes.data for array in arrays]

    def _start(self, data: Data, x: Array) -> None:
        """Fill the levels around t = 0: the later ones by stepping, and the earlier ones by extrapolating."""
        lattice, depth = self._lattice, self._traced.step.depth
        first = list(lattice.first_levels(data, x, self.system.forcing))
        u_t = data.u_t(x) if self._now and lattice.frame.free_velocity else None
        if len(first) < depth:
            first.append(self._second_level(first[0], data.u_t(x) if u_t is None else u_t))
        self._lead_up(first, depth - 1, self._ahead - depth + 1)
        self.work = 0.0
        known = self._levels[self._now : -1]
        for back in range(1, self._now + 1):
            self._levels[self._now - back] = _extrapolated(known, -back)
            if u_t is not None:
                self._levels[self._now - back, 0] = _extrapolated(known[:, 0], -back, self.step * u_t)

    def _lead_up(self, levels: list[Array], newest: int, steps: int) -> None:
        """Take steps from these levels, the last of which has the number `newest`. They all belong to t = 0."""
        self._levels[-1 - len(levels) : -1] = np.where(np.abs(levels) < NEGLIGIBLE, 0, levels)
        self._powers[:], self.steps_taken = 0, newest - self._ahead
        self._take(steps)
        self.steps_taken = 0

    def _second_level(self, u: Array, u_t: Array) -> Array:
        """Return u one step after t = 0, for a scheme of three levels that does not say how to start."""
        if (order := time_order_of(self._lattice.scheme)) > 2:
            return u + _first_change(self.system, u[0], u_t, self.step, order)
        # The usual start: the scheme holds at t = 0 too, and the central difference there is the given u_t.
        ghost = u - self.step * u_t
        for _ in range(_GHOST_ROUNDS):
            self._lead_up([ghost, u], 0, 1)
            ghost = (ghost + self._levels[-2]) / 2 - self.step * u_t
        return ghost + 2 * self.step * u_t

    def _padded(self, rows: list[Source], reach: int, now: int) -> Array:
        """Return the rows for a kernel. `now` is the place in memory of the level from which they count."""
        return np.concatenate([self.system.padded_rows([row], reach, self._levels[now + row.level]) for row in rows])

    def _fill_other_rows(self, _: int) -> None:
        if rows := self._other_rows:
            self._memory[-len(rows) :] = self._padded(rows, self._plan[slot.HALO], len(self._levels) - 2)

    def _invert(self, _: int) -> None:
        residuals = self._outputs[:, : self.system.sites]
        residuals[:] = np.fft.irfft(np.einsum("kij,jk->ik", self._inverse, np.fft.rfft(residuals)), self.system.sites)

    def _constants_at(self, kernel: Kernel, t: Any) -> Array:
        if kernel.reads_time:
            return kernel.constants(**self._symbols, t=t)
        if kernel not in self._constants:
            self._constants[kernel] = kernel.constants(**self._symbols)
        return self._constants[kernel]

    def advance(self, steps: int) -> None:
        self._take(steps)

    def _take(self, steps: int) -> None:
        while steps:
            count = min(steps, _TIMES_AT_ONCE) if self._reads_time else steps
            times = (self.steps_taken + self._ahead + np.arange(count)) * self.step if self._reads_time else 0.0
            constants = [self._constants_at(kernel, times) for kernel in (self._kernel, self._power or self._kernel)]
            self._iterations[0] = self.iterations
            taken = self._loop(*self._addresses, *(table.ctypes.data for table in constants), count)
            self.steps_taken, self.iterations, steps = self.steps_taken + taken, int(self._iterations[0]), steps - taken
            if self._power:
                self.work += self._lattice.dx * self.step * self._powers[self._work_level]
                self._powers -= self._powers[self._work_level]
            for callback in self._callbacks:
                callback.check()
            if taken < count:
                self.system.check(self._levels[-2])
                raise Breakdown("Newton's method found no next level; take a shorter step", "no-convergence")

    def sample(self, position: float) -> Sample:
        kernel = self.system.kernels.observables
        outputs = kernel(self._padded(kernel.rows, kernel.reach, self._now), self._constants_at(kernel, self.time))
        state = np.concatenate([*self._levels[self._now : -1], *self._levels[: self._now]])  # the present first
        return Sample(self.time, state, self.work, outputs)

    def states(self) -> list[Array]:
        return list(self._levels[:-1])

    def save(self) -> dict[str, Array]:
        return super().save() | {"levels": self._levels[:-1].copy(), "powers": self._powers.copy()}

    def restore(self, saved: Mapping[str, Array]) -> None:
        super().restore(saved)
        self._levels[:-1], self._powers[:] = saved["levels"], saved["powers"]


class _Continuum(Sampled):
    """The equation itself, by differences of order 8. Unlike a Fourier series, they keep a corner's ripples local."""

    def equations(self, u: Expr, v: Expr) -> list[Equation]:
        u_x = sum(w * (u[k] - u[-k]) for k, w in enumerate(_SLOPE, 1)) / self.dx
        u_xx = sum(w * ((u[k] - u) - (u - u[-k])) for k, w in enumerate(_CURVATURE, 1)) / self.dx**2
        return [dt(u) == v, dt(v) == u_xx - np.sin(u) + self.force(u, v, u_x=u_x)]


def _continuum_system(system: System) -> System:
    return System(
        lattice_of(_Continuum, system.lattice.dx), system.sites, system.winding, system.forcing, system.mirror
    )


def _first_change(system: System, u: Array, u_t: Array, step: float, order: float) -> Array:
    """Return u(step) − u(0) for the equation itself, far more exactly than a scheme of this order steps."""
    right, state = _continuum_system(system).right, np.array([u, u_t])
    count = int(np.ceil(step / system.lattice.dx))
    with np.errstate(all="ignore"):  # too few substeps may be unstable
        change = _runge_kutta(right, state, step, count)
        while count < _MOST_SUBSTEPS:
            count *= 2
            rough, change = change, _runge_kutta(right, state, step, count)
            allowed = 0.01 * min(step, 0.3) ** order * np.abs(change).max() + 1e-14 * np.abs(u).max()
            if np.abs(change - rough).max() <= allowed:
                break
    return change


def _runge_kutta(right: Callable[[Array, float], Array], start: Array, duration: float, count: int) -> Array:
    change, h = np.zeros_like(start), duration / count
    for t in h * np.arange(count):
        state = start + change
        a = right(state, t)
        b = right(state + h / 2 * a, t + h / 2)
        c = right(state + h / 2 * b, t + h / 2)
        change += h / 6 * (a + 2 * (b + c) + right(state + h * c, t + h))
    return change[0]


def _extrapolated(levels: Array, level: int, slope: Array | None = None) -> Array:
    """Extrapolate to a level by the polynomial through the levels 0, 1, …, which has this slope per step at 0."""
    powers = np.arange(1, len(levels) + (slope is not None))
    conditions, values = [node**powers for node in range(1, len(levels))], list(levels[1:] - levels[0])
    if slope is not None:
        conditions, values = [*conditions, powers == 1], [*values, slope]
    weights = np.linalg.solve(np.reshape(conditions, (len(powers),) * 2).T, level**powers)
    return levels[0] + sum(weight * value for weight, value in zip(weights, values, strict=True))
