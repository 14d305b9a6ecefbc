"""Thermal noise, and the damping that goes with it, for equations u′ = v, v′ = F(u)."""

from functools import cached_property

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.integrators.system import System


class Bath:
    """What a heat bath does to v in the first and in the second half of each step: v becomes kept · v + shove.

    That is exact, and keeps exp(−E/T) as a step does, so splitting the two adds no error in equilibrium.
    """

    def __init__(self, system: System, step: float) -> None:
        assert system.forcing
        self._system, self._forcing, self._step = system, system.forcing, step
        self._places = system.forcing.places(system.x)
        self._generator = np.random.Generator(np.random.Philox(key=system.forcing.force.seed))
        # numpy takes a generator's state from lists twice as fast as from arrays.
        fresh = self._generator.bit_generator.state
        words = {name: array.tolist() for name, array in fresh["state"].items()}
        self._fresh = {**fresh, "state": words, "buffer": fresh["buffer"].tolist()}

    def halves(self, first: int, steps: int) -> tuple[Array, Array]:
        """Return `kept` and the shoves of the steps from number `first` on, each by step, half and site.

        Under a steady damping, `kept` is one row that serves them all.
        """
        if self._forcing.damping_changes:
            starts = (first + np.arange(steps)) * self._step
            kept, size = self._factors(starts[:, None, None] + np.array([[1], [3]]) * self._step / 4)
        else:
            kept, size = self._steady_factors
        if self._system.mirror:
            index, factor = self._images
            shoves = self._normals(first, steps, index.max() + 1).take(index, axis=-1)
            shoves *= factor
        else:
            shoves = self._normals(first, steps, self._system.sites)
        shoves *= size
        return kept, shoves

    def _normals(self, first: int, steps: int, count: int) -> Array:
        """Draw two rows of normal numbers for each step.

        They depend on the seed and the number of the step alone, so snapshots and restarts change nothing.
        """
        normals, bits, draw = (
            np.empty((steps, 2, count)),
            self._generator.bit_generator,
            self._generator.standard_normal,
        )
        counter = self._fresh["state"]["counter"]
        for number, rows in enumerate(normals, first):
            counter[-1] = number
            bits.state = self._fresh
            draw(out=rows)
        return normals

    @cached_property
    def _images(self) -> tuple[Array, Array]:
        """Each site's place on the segment, and its factor: √2 on a free end, whose cell is half as wide."""
        places = self._places
        index = np.round((places["x"] - self._system.x[0]) / self._system.lattice.dx).astype(int)
        return index, places["sign"] * np.where(places["slope_sign"], 1, 2**0.5)

    def _factors(self, t: Array | float) -> tuple[Array, Array]:
        """Return the share of v that half a step of damping keeps, and the size of the noise that it adds."""
        rate = np.maximum(self._forcing.damping(self._places, t), 0) * self._step
        variance = -np.expm1(-rate) * self._forcing.force.temperature / self._system.lattice.dx
        return np.exp(-rate / 2), np.sqrt(variance)

    @cached_property
    def _steady_factors(self) -> tuple[Array, Array]:
        return self._factors(0.0)
