"""Explicit, symplectic methods that alternate between kicks of v and drifts of u: Blanes and Moan's, and Verlet's.

A kick adds F(u, t) to v while the time stands still. A drift moves u along v, and takes the time and any damping with
it. Blanes and Moan's orders rest on a kick that does not depend on v, so the damping must be in the drift, where it is
solved exactly. For the same reason, the work of a force is integrated along the drifts.
"""

import math
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from sgpipe.compiler import native
from sgpipe.compiler.layout import LANES
from sgpipe.compiler.native import Callback
from sgpipe.continuum.forcing import Forcing
from sgpipe.continuum.ring import Array
from sgpipe.integrators.base import Integrator
from sgpipe.integrators.loops.plans import SplittingPlan
from sgpipe.integrators.system import System
from sgpipe.schemes.definition.lattice import Lattice
from sgpipe.schemes.definition.traced import Traced
from sgpipe.support.errors import Mismatch

# For each order, the first kicks and the first drifts. The rest follow, since each set is symmetric and sums to 1.
# Orders 4 and 6 are SRKN₆ᵇ and SRKN₁₁ᵇ of S. Blanes and P. C. Moan, J. Comput. Appl. Math. 142 (2002) 313.
_WEIGHTS: dict[int, tuple[list[float], list[float]]] = {
    2: ([], []),
    4: ([0.0829844064174052, 0.396309801498368, -0.0390563049223486], [0.245298957184271, 0.604872665711080]),
    6: (
        [0.0414649985182624, 0.198128671918067, -0.0400061921041533, 0.0752539843015807, -0.0115113874206879],
        [0.123229775946271, 0.290553797799558, -0.127049212625417, -0.246331761062075, 0.357208872795928],
    ),
}
_STAGES = {2: 1, 4: 6, 6: 11}
_STRONGEST_DAMPING = 8.0  # times the step. A backward drift amplifies v, and from about 10 on that makes waves grow.
_SUBSTEPS_IN_A_TABLE = 16384  # of constants that depend on the time
_STAGE_SECONDS, _SECONDS_PER_OPERATION, _FOURIER_SECONDS = 4e-10, 3e-11, 1.7e-8  # at one site
_CALLBACK_SECONDS = 2.5e-5  # for a stage that goes through Python, on a ring of any size


class Substep(NamedTuple):
    """One line in the table of a step. Its parts are taken in this order, and are given as shares of the step."""

    work: float  # the weight of the power in the work
    kick: float
    drift: float


def _symmetric(first: list[float], count: int) -> list[float]:
    """Complete the first weights to `count` symmetric ones that sum to 1."""
    middle = count - 2 * len(first)
    return [*first, *[(1 - 2 * sum(first)) / middle] * middle, *first[::-1]]


def substeps(order: int, is_forced: bool) -> list[Substep]:
    """Return the table of one step."""
    kicks, drifts = _symmetric(_WEIGHTS[order][0], _STAGES[order] + 1), _symmetric(_WEIGHTS[order][1], _STAGES[order])
    if not is_forced:
        return [Substep(0, kick, drift) for kick, drift in zip(kicks, [*drifts, 0], strict=True)]
    if order == 2:  # the trapezoidal rule
        return [Substep(0.5, 0.5, 1), Substep(0, 0.5, 0), Substep(0.5, 0, 0)]
    # Each drift is cut at the nodes of Gauss's rule of the same order.
    nodes, weights = leggauss(order // 2)
    first, *pieces = np.diff([-1, *nodes, 1]) / 2
    table = []
    for kick, drift in zip(kicks, drifts, strict=False):
        table.append(Substep(0, kick, first * drift))
        table += [Substep(weight / 2 * drift, 0, piece * drift) for weight, piece in zip(weights, pieces, strict=True)]
    return [*table, Substep(0, kicks[-1], 0)]


class _Table(NamedTuple):
    """The table of a step of length 1, as arrays."""

    lines: Array  # the columns of `Substep`, and the place of the drift in `drifts`
    times: Array  # at which the lines begin
    drifts: Array  # their different lengths


@cache
def _table(order: int, is_forced: bool) -> _Table:
    lines = np.array(substeps(order, is_forced))
    drifts, places = np.unique(lines[:, 2], return_inverse=True)
    times = np.cumsum(lines[:, 2]) - lines[:, 2]
    times[lines[:, 2] == 0] = 1  # exactly, since the closing kick shares its acceleration with the next step
    return _Table(np.column_stack([lines, places]), times, drifts)


@cache
def _loop() -> Any:
    return native.loop("sgpipe.integrators.loops.splitting", "IDDDiDDii")


def _whole_lanes(count: int) -> int:
    return -(-count // LANES) * LANES


class Splitting(Integrator):
    """Blanes and Moan's explicit, symplectic splitting. It needs equations that split as u′ = v, v′ = F(u)."""

    name = "splitting"
    orders: ClassVar[tuple[int, ...]] = (6, 4)
    stable_phase = 3.14  # waves first grow at 3.1415 for order 6, and at 3.1635 for order 4
    takes_force = True

    @classmethod
    def longest_steps(cls, frequencies: Array) -> Array:
        # The two frequencies of a wave solve ω² + iγω − ω₀² = 0, with the damping γ and the undamped frequency ω₀.
        undamped = np.sqrt(np.maximum(-frequencies.prod(axis=-1, keepdims=True).real, 0))
        damping = -frequencies.sum(axis=-1, keepdims=True).imag
        return 1 / np.maximum(np.maximum(undamped / cls.stable_phase, damping / _STRONGEST_DAMPING), 1e-300)

    @classmethod
    def seconds_per_site_step(cls, traced: Traced, order: int, is_forced: bool) -> float:
        stage = _STAGE_SECONDS + _SECONDS_PER_OPERATION * len(traced.right.nodes)
        return _STAGES[order] * (stage * (3 if is_forced else 1) + (0 if traced.is_local else _FOURIER_SECONDS))

    @classmethod
    def seconds_per_step(cls, traced: Traced, order: int) -> float:
        return 0.0 if traced.is_local else _STAGES[order] * _CALLBACK_SECONDS

    @classmethod
    def require(cls, lattice: Lattice) -> None:
        if not lattice.traced.is_separable:
            text = f"{cls.name} needs equations that split as u′ = v, v′ = F(u); use gauss"
            raise Mismatch(text, code="integrator")

    @classmethod
    def require_force(cls, traced: Traced, forcing: Forcing) -> None:
        if forcing.extra_reads_velocity or not traced.split:
            text = f"{cls.name} takes no force in u_t but a `damping` that does not depend on t; use gauss"
            raise Mismatch(text, code="integrator")

    @classmethod
    def prepare(cls, system: System) -> None:
        _ = _loop(), system.kernels.acceleration
        if system.forcing:
            _ = system.kernels.power

    def __init__(self, system: System, state: Array, step: float, order: int, tolerance: float | None) -> None:
        self.system, self.step = system, step
        self._table = table = _table(order, system.forcing is not None)
        self._kernel = kernel = system.kernels.acceleration
        self._power = power = system.kernels.power if system.forcing else kernel
        self._reads_time = kernel.reads_time or power.reads_time
        self._halo = halo = max(kernel.reach, power.reach)
        self._callback = Callback(None if system.traced.is_local else self._renew_fourier_derivatives)
        is_damped = system.forcing and system.forcing.reads_velocity
        decays = self._decays(state) if is_damped else np.empty((0, system.sites))

        # Site 0 of each row begins a line of the processor's cache, and there is room to work in whole registers.
        sites, span, margin = system.sites, _whole_lanes(system.sites), _whole_lanes(halo)
        head, stride, inputs = _whole_lanes(3 + table.lines.size), span + 2 * margin, len(kernel.rows)
        size = head + (inputs + 2 + len(decays)) * stride
        memory = np.zeros(size + LANES)
        self._memory = memory = memory[-memory.ctypes.data // memory.itemsize % LANES :][:size]
        memory[1:3] = system.lattice.dx, system.jumps[0]
        memory[3 : 3 + table.lines.size] = (table.lines * (step, step, step, 1)).ravel()
        rows = memory[head:].reshape(-1, stride)
        self._inputs = rows[:inputs, margin - halo : margin + sites + halo]
        self._inputs[:] = system.padded_rows(kernel.rows, halo, state)
        self.state = rows[:2, margin : margin + sites]
        rows[inputs + 2 :, margin : margin + sites] = decays

        power_is_local = not any(row.fourier_order for row in power.reads)
        plan = SplittingPlan(
            sites=sites,
            span=span,
            stride=stride,
            halo=halo,
            substeps=len(table.lines),
            kernel=native.address(kernel.function),
            power=native.address(power.function) if system.forcing else 0,
            fourier=self._callback.address,
            power_fourier=0 if power_is_local else self._callback.address,
            kernel_row=system.constants_row(kernel),
            power_row=system.constants_row(power),
            table=3,
            state=head + margin,
            outputs=head + margin + inputs * stride,
            decays=head + margin + (inputs + 2) * stride if is_damped else 0,
        )
        self._plan = np.array(plan, np.int64)
        self._steady_constants = system.constants(kernel), system.constants(power)
        self._addresses = [array.ctypes.data for array in (self._plan, memory, *self._steady_constants)]

    def _decays(self, state: Array) -> Array:
        """Return two rows for each length of drift: the share of v that it keeps, and how far v = 1 moves u."""
        assert self.system.traced.split
        damping = self.system.interpret(self.system.traced.split.damping, state)[0] + np.zeros(self.system.sites)
        lengths = self._table.drifts[:, None] * self.step
        exponents = -lengths * damping
        shortening = np.divide(np.expm1(exponents), exponents, out=np.ones_like(exponents), where=exponents != 0)
        return np.stack([np.exp(exponents), lengths * shortening], axis=1).reshape(-1, self.system.sites)

    def _renew_fourier_derivatives(self, _: int) -> None:
        self._inputs[2:] = self.system.padded_rows(self._kernel.rows[2:], self._halo, self.state)

    def advance(self, steps: int) -> None:
        self._take(steps, (None, None, 0))

    def advance_in_bath(self, kept: Array, shoves: Array) -> None:
        self._take(len(shoves), (kept.ctypes.data, shoves.ctypes.data, self.system.sites if kept.ndim > 1 else 0))

    def _take(self, steps: int, bath: tuple[int | None, int | None, int]) -> None:
        """Run the loop, with the arguments that it has for a heat bath."""
        addresses, done = self._addresses, 0
        most = math.ceil(_SUBSTEPS_IN_A_TABLE / len(self._table.times)) if self._reads_time else steps
        while leg := min(steps - done, most):
            if self._reads_time:
                times = (self.steps_taken + np.arange(leg)[:, None] + self._table.times).ravel() * self.step
                tables = [self.system.constants(kernel, t=times) for kernel in (self._kernel, self._power)]
                addresses = [*addresses[:2], *(table.ctypes.data for table in tables)]
            self._memory[0] = self.work
            self.steps_taken += _loop()(*addresses, leg, *bath, done)
            self._callback.check()
            self.work, done = self._memory.item(0), done + leg


class Verlet(Splitting):
    """Velocity Verlet, the splitting of one stage. It needs the same equations, and takes no damping."""

    name = "verlet"
    orders = (2,)
    stable_phase = 2.0

    @classmethod
    def require_force(cls, traced: Traced, forcing: Forcing) -> None:
        if forcing.reads_velocity or not traced.split:
            raise Mismatch("verlet takes no damping, nor any force in u_t; use gauss", code="integrator")
