"""What an integrator declares and does. A file of this folder that subclasses `Integrator` adds one."""

import math
from collections.abc import Mapping
from functools import cache
from typing import ClassVar

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.integrators.system import Observation, System
from sgpipe.schemes.definition.lattice import Lattice
from sgpipe.support.errors import Notice
from sgpipe.support.plugins import modules_of

__all__ = ["Integrator", "Observation", "Stepper", "integrators"]


class Stepper:
    """Something that takes equal steps in time from a state. The march works with nothing else."""

    system: System
    step: float
    state: Array  # by field and site
    steps_taken = 0
    iterations = 0
    work = 0.0  # that a force has done on the whole ring
    reach = 0  # the last steps before a stop, which `observe` takes itself
    levels = 1  # the time levels that one step passes through

    @property
    def time(self) -> float:
        return self.steps_taken * self.step

    def advance(self, steps: int) -> None:
        """Take this many steps. If that fails, raise Breakdown; `steps_taken` then says how far it came."""
        raise NotImplementedError

    def settle(self) -> None:
        """Meet the constraints of a singular M. The steps see only M y, so this changes none of them."""
        if self.steps_taken:
            self.state[:] = self.system.project(self.state, self.time)

    def observe(self, position: float, fields: bool) -> Observation:
        """Return the fields and invariants at a time that is given in steps, and that never decreases.

        Without `fields`, only the invariants are wanted.
        """
        self.settle()
        return self.system.observe(self.state, self.time, self.work)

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
    takes_damping: ClassVar[bool] = True  # and so any force that depends on u_t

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
    def prepare(cls, system: System) -> None:
        """Compile and import beforehand, so that no clock counts it."""


@cache
def integrators() -> dict[str, type[Integrator]]:
    """Return the integrators that the files of this folder define, by name."""
    found = (value for module in modules_of("sgpipe.integrators") for value in vars(module).values())
    return {c.name: c for c in found if isinstance(c, type) and issubclass(c, Integrator) and "name" in vars(c)}
