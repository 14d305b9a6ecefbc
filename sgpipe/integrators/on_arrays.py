"""Stepping a scheme on plain arrays, by calling its `advance`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

import numpy as np

from sgpipe.continuum.ring import Array, Data
from sgpipe.integrators.base import Stepper
from sgpipe.integrators.system import Breakdown, Sample, System
from sgpipe.schemes.definition.array_lattice import ArrayLattice, BoundScheme
from sgpipe.support.errors import InputError


@contextmanager
def _failing_the_run() -> Iterator[None]:
    """Let an exception in the scheme end the run as a breakdown does, which keeps the snapshots so far."""
    try:
        yield
    except InputError as mistake:
        raise Breakdown(str(mistake), "scheme-raised") from mistake


class ArrayStepper(Stepper):
    """The stepper of a scheme with an `advance`. It adds up the work of a force by the trapezoidal rule."""

    def __init__(self, system: System, state: Array, step: float, data: Data, x: Array) -> None:
        """Start from `state`, unless that was made for another step, on which its fields may depend."""
        lattice = cast(ArrayLattice, system.lattice)
        self.system, self.step = system, step
        self._scheme = BoundScheme(lattice, x, system.winding, step, system.forcing)
        with _failing_the_run():
            own = self._scheme.start(data)
        self.state = state.copy() if step == lattice.dt else own

    def advance(self, steps: int) -> None:
        with _failing_the_run():
            power = self._scheme.power(self.state, self.time)
            for _ in range(steps):
                self.state[:] = self._scheme.advance(self.state, self.time)
                self.steps_taken += 1
                if not np.abs(self.state).max() < 1e9:  # before the scheme is asked to iterate on such numbers
                    raise Breakdown("the solution overflowed, or is no number; take a shorter step", "overflow")
                before, power = power, self._scheme.power(self.state, self.time)
                self.work += self.step * (before + power) / 2

    def sample(self, position: float) -> Sample:
        with _failing_the_run():
            observables = self._scheme.observables(self.state, self.time, self.system.traced.invariants)
        return Sample(self.time, self.state.copy(), self.work, observables)
