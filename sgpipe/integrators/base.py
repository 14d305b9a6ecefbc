"""What an integrator declares and does. A file of this folder that subclasses `Integrator` adds one."""

import math
from collections.abc import Mapping
from functools import cache
from typing import ClassVar

import numpy as np

from sgpipe.continuum.forcing import Forcing
from sgpipe.continuum.ring import Array
from sgpipe.integrators.system import Observation, Sample, System
from sgpipe.schemes.definition.lattice import Lattice
from sgpipe.schemes.definition.traced import Traced
from sgpipe.support.errors import Notice
from sgpipe.support.plugins import modules_of

__all__ = ["Integrator", "Observation", "Stepper", "integrators"]

# The cost of a step at one site, fitted to the built-in schemes on a workstation and good to about a factor of 3.
IMPLICIT_SECONDS, _SECONDS_PER_OPERATION = 8e-8, 2.5e-9
PYTHON_SECONDS = 4e-4  # for a step whose stages go through Python, on a ring of any size


class Stepper:
    """Something that takes equal steps in time from a state. The march works with nothing else."""

    system: System
    step: float
    state: Array  # by field and site
    steps_taken = 0
    iterations = 0
    work = 0.0  # that a force has done on the whole ring
    reach = 0  # the last steps before a stop, which `sample` takes itself
    levels = 1  # the time levels that one step passes through

    @property
    def time(self) -> float:
        return self.steps_taken * self.step

    def advance(self, steps: int) -> None:
        """Take this many steps. If that fails, raise Breakdown; `steps_taken` then says how far it came."""
        raise NotImplementedError

    def advance_in_bath(self, kept: Array, shoves: Array) -> None:
        """Take a step for each pair of rows that `Bath.halves` gave: one acts on v before it, and one after it."""
        for kept_in_step, shoves_in_step in zip(np.broadcast_to(kept, shoves.shape), shoves, strict=True):
            self._relax(kept_in_step[0], shoves_in_step[0])
            self.advance(1)
            self._relax(kept_in_step[1], shoves_in_step[1])

    def _relax(self, kept: Array, shoves: Array) -> None:
        v = self.state[1]
        change = kept * v + shoves - v
        self.work += self.system.lattice.dx * float(((v + change / 2) * change).sum())
        v += change

    def settle(self) -> None:
        """Meet the constraints of a singular M. The steps see only M y, so this changes none of them."""
        if self.steps_taken and self.system.has_constraints:
            self.state[:] = self.system.project(self.state, self.time)

    def sample(self, position: float) -> Sample:
        """Return all that is needed to observe a time that is given in steps, and that never decreases."""
        self.settle()
        return Sample(self.time, self.state.copy(), self.work)

    def observe(self, position: float) -> Observation:
        """Take a sample, and return what it shows."""
        return next(self.system.observe([self.sample(position)]))

    def states(self) -> list[Array]:
        """Return every time level that the next step reads, as views that may be changed in place."""
        return [self.state]

    def notices(self) -> list[Notice]:
        """Return what the user should know of the steps so far."""
        return []

    def save(self) -> dict[str, Array]:
        """Return all that a new stepper of the same run needs to go on, bit for bit."""
        counts = np.array([self.steps_taken, self.iterations])
        return {"state": self.state.copy(), "counts": counts, "work": np.array(self.work)}

    def restore(self, saved: Mapping[str, Array]) -> None:
        """Go on from what `save` returned."""
        self.state[:] = saved["state"]
        self.steps_taken, self.iterations = map(int, saved["counts"])
        self.work = float(saved.get("work", 0.0))


class Integrator(Stepper):
    """A method of stepping the equations M y′ = f(y, t) of any scheme, such as Gauss collocation."""

    name: ClassVar[str]  # for `time.integrator`
    orders: ClassVar[tuple[int, ...]]  # the default first
    stable_phase: ClassVar[float] = math.inf  # the largest ω · step at which a linear wave does not grow
    takes_force: ClassVar[bool] = False  # it gives the equations their time, and adds up `work`

    def __init__(self, system: System, state: Array, step: float, order: int, tolerance: float | None) -> None:
        """Start from a copy of `state`. An implicit method stops iterating at `tolerance`, or else at rounding."""
        self.system, self.step, self.state = system, step, state.copy()

    @classmethod
    def longest_steps(cls, frequencies: Array) -> Array:
        """Give the step beyond which each wave exp(−iωt) grows. A method that takes damping may know better."""
        return cls.stable_phase / np.maximum(np.abs(frequencies.real), 1e-300)

    @classmethod
    def require(cls, lattice: Lattice) -> None:
        """Raise Mismatch unless the method applies to this scheme."""

    @classmethod
    def require_force(cls, traced: Traced, forcing: Forcing) -> None:
        """Raise Mismatch unless the method, which `takes_force`, applies to this one. `traced` holds it."""

    @classmethod
    def seconds_per_site_step(cls, traced: Traced, order: int, is_forced: bool) -> float:
        """Return the likely cost of one step at one site."""
        seconds = IMPLICIT_SECONDS + _SECONDS_PER_OPERATION * len(traced.right.nodes)
        return seconds * (1 if traced.is_local else 7)

    @classmethod
    def seconds_per_step(cls, traced: Traced, order: int) -> float:
        """Return the part of a step's cost that does not grow with the sites. Fourier transforms are numpy's."""
        return 0.0 if traced.is_local else PYTHON_SECONDS

    @classmethod
    def prepare(cls, system: System) -> None:
        """Compile and import beforehand, so that no clock counts it."""


@cache
def integrators() -> dict[str, type[Integrator]]:
    """Return the integrators that the files of this folder define, by name."""
    found = (value for module in modules_of("sgpipe.integrators") for value in vars(module).values())
    return {c.name: c for c in found if isinstance(c, type) and issubclass(c, Integrator) and "name" in vars(c)}
