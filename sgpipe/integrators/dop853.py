"""The explicit Runge–Kutta method of order 8 by Dormand and Prince."""

import math
from functools import cache

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.integrators.base import PYTHON_SECONDS, Integrator
from sgpipe.integrators.system import Breakdown, System
from sgpipe.schemes.definition.lattice import Lattice
from sgpipe.schemes.definition.traced import Traced
from sgpipe.support.errors import Mismatch

# One step multiplies the solution of y′ = λy by this polynomial in λ · step.
_GROWTH = (*(1 / math.factorial(n) for n in range(9)), 2.6916922e-6, 2.3413451e-7, 1.4947365e-8, 3.6133246e-10)


@cache
def _stable_region() -> tuple[Array, Array]:
    """Give angles from the imaginary axis to the negative real one, and the largest stable |λ · step| at each."""
    angles, sizes = np.linspace(0, np.pi / 2, 46), np.arange(5, 8, 0.005)
    growth = np.abs(np.polyval(_GROWTH[::-1], 1j * np.exp(1j * angles)[:, None] * sizes))
    return angles, sizes[(growth > 1).argmax(axis=1)]


class Dop853(Integrator):
    """SciPy's explicit Runge–Kutta method, at a fixed step. It needs explicit equations (M = I)."""

    name = "dop853"
    orders = (8,)
    stable_phase = 5.96
    takes_force = True

    @classmethod
    def seconds_per_step(cls, traced: Traced, order: int) -> float:
        return PYTHON_SECONDS

    @classmethod
    def longest_steps(cls, frequencies: Array) -> Array:
        angles = np.arctan2(np.maximum(-frequencies.imag, 0), np.abs(frequencies.real))
        sizes = np.where(angles < 1e-6, cls.stable_phase, np.interp(angles, *_stable_region()))
        return sizes / np.maximum(np.abs(frequencies), 1e-300)

    @classmethod
    def require(cls, lattice: Lattice) -> None:
        if not lattice.traced.is_explicit:
            raise Mismatch("dop853 needs explicit equations (M = I); use gauss", code="integrator")

    @classmethod
    def prepare(cls, system: System) -> None:
        import scipy.integrate  # noqa: F401

        _ = system.kernels.right
        if system.forcing:
            _ = system.kernels.power

    def __init__(self, system: System, state: Array, step: float, order: int, tolerance: float | None) -> None:
        from scipy.integrate import DOP853

        super().__init__(system, state, step, order, tolerance)
        # With tolerances this wide SciPy rejects no step, and `max_step` keeps it from growing one.
        self._solver = DOP853(self._slopes, 0.0, self._unknowns(), np.inf, first_step=step, max_step=step, atol=1e100)

    def _unknowns(self) -> Array:
        """Return the state as one vector. The work of a force is integrated along as its last entry."""
        return np.append(self.state, [self.work] if self.system.forcing else [])

    def _slopes(self, since: float, unknowns: Array) -> Array:
        system, state, t = self.system, unknowns[: self.state.size].reshape(self.state.shape), self.time + since
        if not system.forcing:
            return system.right(state).ravel()
        power = system.evaluate(system.kernels.power, state, t=t).sum() * system.lattice.dx
        return np.append(system.right(state, t), power)

    def advance(self, steps: int) -> None:
        solver = self._solver
        # A step starts from the last one's slope, unless a restart, noise or a mirror has changed the state.
        if self.system.forcing or not np.array_equal(solver.y, self._unknowns()):
            solver.y = self._unknowns()
            solver.f = solver.fun(0.0, solver.y)
        for _ in range(steps):
            solver.t = 0.0  # a large t would round the step
            with np.errstate(all="ignore"):
                solver.step()
            if solver.t != self.step:
                raise Breakdown("the solution overflowed", "overflow")
            self.state[:] = solver.y[: self.state.size].reshape(self.state.shape)
            self.work = float(solver.y[self.state.size :].sum())
            self.steps_taken += 1
