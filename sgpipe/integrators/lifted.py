"""A system on a segment whose ends have values or slopes. It steps U = u − p, and shows u."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sgpipe.continuum.lift import Lift
from sgpipe.continuum.ring import Array
from sgpipe.integrators.system import Observation, Sample, System


class LiftedSystem(System):
    """Adds the lift p to what is observed.

    The energy and the work both gain the three-point lattice's energy of u, less that of U. So their difference is
    conserved as before, and the work includes that of the ends.
    """

    @property
    def _lift(self) -> Lift:
        assert self.forcing and self.forcing.lift
        return self.forcing.lift

    @cached_property
    def _lift_profiles(self) -> Array:
        assert self.mirror
        return self._lift.profiles(self.mirror.domain.sites(self.sites // self.mirror.copies))

    def observe(self, samples: Sequence[Sample]) -> Iterator[Observation]:
        lifts = self._lift.at(self._lift_profiles, np.array([sample.t for sample in samples])).swapaxes(0, 1)
        plain = super().observe([sample._replace(fields=None) for sample in samples])
        dx = self.lattice.dx
        for sample, (p, p_t), seen in zip(samples, lifts, plain, strict=True):
            u, u_t = seen.u + p, seen.u_t + p_t
            gradient = (np.diff(p) * np.diff(u - p / 2)).sum() / dx
            gain = float(gradient + np.trapezoid(np.cos(seen.u) - np.cos(u) + p_t * (u_t - p_t / 2), dx=dx))
            sums = {name: value + gain for name, value in seen.sums.items()}
            shown = sample.fields or (u, u_t)
            yield Observation(shown[0], shown[1], sums, seen.notices)
