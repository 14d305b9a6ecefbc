"""The explicit, symplectic method of order 2 by Störmer and Verlet."""

from typing import Any

import numpy as np

from sgpipe.compiler import native
from sgpipe.compiler.native import Callback
from sgpipe.continuum.ring import Array
from sgpipe.integrators.base import Integrator
from sgpipe.integrators.system import System
from sgpipe.schemes.definition.lattice import Lattice
from sgpipe.support.errors import Mismatch

_STEPS_IN_A_TABLE = 4096  # of constants that depend on the time


def _loop() -> Any:
    return native.loop("sgpipe.integrators.loops.verlet", "iDiiDiDDiiiddiiD")


class Verlet(Integrator):
    """Velocity Verlet. It needs equations that split as u′ = v, v′ = F(u)."""

    name = "verlet"
    orders = (2,)
    stable_phase = 2.0
    takes_force = True
    takes_damping = False

    @classmethod
    def require(cls, lattice: Lattice) -> None:
        if not lattice.traced.is_separable:
            raise Mismatch("verlet needs equations that split as u′ = v, v′ = F(u); use gauss", code="integrator")

    @classmethod
    def prepare(cls, system: System) -> None:
        _loop()
        if system.forcing:
            _ = system.kernels.power

    def __init__(self, system: System, state: Array, step: float, order: int, tolerance: float | None) -> None:
        self.system, self.step, self._kernel = system, step, system.kernels.right
        self._power = system.kernels.power if system.forcing else None
        self._reach = max(self._kernel.reach, (self._power or self._kernel).reach)
        self._rows = system.padded_rows(self._kernel.rows, self._reach, state)
        self._slopes = np.empty_like(self._rows[:2])
        self.state = self._rows[:2, self._reach :][:, : system.sites]
        self._callback = Callback(None if system.traced.is_local else self._fourier_derivatives)

    def _fourier_derivatives(self, _: int) -> None:
        self._rows[2:] = self.system.padded_rows(self._kernel.rows[2:], self._reach, self.state)

    def advance(self, steps: int) -> None:
        system, kernel, power = self.system, self._kernel, self._power or self._kernel
        while steps:
            leg = min(steps, _STEPS_IN_A_TABLE) if kernel.reads_time else steps
            times = (self.steps_taken + np.arange(leg + 1)) * self.step if kernel.reads_time else None
            constants, power_constants = system.constants(kernel, t=times), system.constants(power, t=times)
            work = np.zeros(1)
            self.steps_taken += _loop()(
                native.address(kernel.function),
                constants.ctypes.data,
                system.constants_row(kernel),
                native.address(power.function) if self._power else 0,
                power_constants.ctypes.data,
                system.constants_row(power),
                self.state.ctypes.data,
                self._slopes.ctypes.data,
                self._rows.shape[1],
                system.sites,
                self._reach,
                system.jumps[0],
                self.step,
                leg,
                self._callback.address,
                work.ctypes.data,
            )
            self._callback.check()
            self.work, steps = self.work + float(work[0]) * system.lattice.dx, steps - leg
