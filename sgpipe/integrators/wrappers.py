"""Steppers that add something to another stepper: thermal noise, a segment's symmetry, and interpolation in time."""

import math
from collections import deque
from collections.abc import Mapping
from functools import cached_property
from time import thread_time
from typing import cast

import numpy as np

from sgpipe.continuum.forcing import Forcing
from sgpipe.continuum.ring import Array, lagrange_weights
from sgpipe.integrators.base import Observation, Stepper
from sgpipe.schemes.definition.level_traced import LevelTraced
from sgpipe.support.errors import Notice

_SYMMETRISE_EVERY = 4.0  # of time; the fastest instability of the equation grows by e⁴ in it
_TOLERATED_GAP = 0.02  # of spacing^order, which is about the lattice's own error
_INTERPOLATED_STATES = 10  # half of them on each side
_MIRROR_BROKEN = Notice(
    "mirror-broken",
    "the segment and its mirror image drifted apart, so the conditions at its ends hold only roughly: "
    "the step is too long, the solution too rough for the spacing, or the scheme not symmetric under x → −x",
    needs_attention=True,
)


class Wrapper(Stepper):
    """A stepper that leaves everything to the one inside it. A subclass overrides what it adds."""

    def __init__(self, inner: Stepper) -> None:
        self.inner, self.system, self.step = inner, inner.system, inner.step

    @property
    def state(self) -> Array:  # type: ignore[override]
        return self.inner.state

    @property
    def steps_taken(self) -> int:  # type: ignore[override]
        return self.inner.steps_taken

    @property
    def iterations(self) -> int:  # type: ignore[override]
        return self.inner.iterations

    @property
    def work(self) -> float:  # type: ignore[override]
        return self.inner.work

    def advance(self, steps: int) -> None:
        self.inner.advance(steps)

    def settle(self) -> None:
        self.inner.settle()

    def observe(self, position: float, fields: bool) -> Observation:
        return self.inner.observe(position, fields)

    def states(self) -> list[Array]:
        return self.inner.states()

    def notices(self) -> list[Notice]:
        return self.inner.notices()

    def save(self) -> dict[str, Array]:
        return self.inner.save()

    def restore(self, saved: Mapping[str, Array]) -> None:
        self.inner.restore(saved)


class Thermal(Wrapper):
    """Adds half a step of damping and noise on each side of an integrator's steps for u′ = v, v′ = F(u).

    Those halves are solved exactly, and each part keeps exp(−E/T), so splitting adds no error in equilibrium.
    """

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            t, (first, second) = self.time, self._normals()
            self._relax(t + self.step / 4, first)
            self.inner.advance(1)
            self._relax(t + 3 * self.step / 4, second)

    @cached_property
    def _forcing(self) -> Forcing:
        assert self.system.forcing
        return self.system.forcing

    @cached_property
    def _places(self) -> dict[str, Array]:
        return self._forcing.places(self.system.x)

    @cached_property
    def _generator(self) -> tuple[np.random.Generator, dict]:
        bits = np.random.Philox(key=self._forcing.force.seed)
        return np.random.Generator(bits), dict(bits.state)

    def _normals(self) -> Array:
        """Draw the two rows of normal numbers for the next step.

        They depend on the seed and the number of the step alone, so snapshots and restarts change nothing.
        """
        generator, state = self._generator
        state["state"]["counter"][-1] = self.steps_taken
        generator.bit_generator.state = state
        if not self.system.mirror:
            return generator.standard_normal((2, self.system.sites))
        index, factor = self._images
        return generator.standard_normal((2, index.max() + 1))[:, index] * factor

    @cached_property
    def _images(self) -> tuple[Array, Array]:
        """Each site's place on the segment, and its factor: √2 on a free end, whose cell is half as wide."""
        places = self._places
        index = np.round((places["x"] - self.system.x[0]) / self.system.lattice.dx).astype(int)
        return index, places["sign"] * np.where(places["slope_sign"], 1, 2**0.5)

    def _factors(self, t: float) -> tuple[Array, Array]:
        """Return the share of v that half a step of damping keeps, and the size of the noise that it adds."""
        rate = np.maximum(self._forcing.damping(self._places, t), 0) * self.step
        return np.exp(-rate / 2), np.sqrt(-np.expm1(-rate) * self._forcing.force.temperature / self.system.lattice.dx)

    @cached_property
    def _steady_factors(self) -> tuple[Array, Array] | None:
        return None if self._forcing.damping_changes else self._factors(0.0)

    def _relax(self, t: float, normals: Array) -> None:
        (kept, size), v = self._steady_factors or self._factors(t), self.state[1]
        change = kept * v + size * normals - v
        self.inner.work += self.system.lattice.dx * float(((v + change / 2) * change).sum())
        v += change


class Symmetric(Wrapper):
    """Keeps a segment and its mirror images alike. Rounding parts them, and an instability would widen the gap.

    It acts after fixed counts of steps, so snapshots and restarts change nothing.
    """

    _has_parted = False

    def advance(self, steps: int) -> None:
        every = math.ceil(_SYMMETRISE_EVERY / self.step)
        while steps:
            leg = min(steps, every - self.steps_taken % every)
            self.inner.advance(leg)
            steps -= leg
            if self.steps_taken % every == 0:
                self._symmetrise()

    def _symmetrise(self) -> None:
        self.settle()
        lattice = self.system.lattice
        for state in self.states():
            even = self.system.symmetric_part(state)
            gap = np.abs(even[0] - state[0]).max()
            self._has_parted |= bool(gap > _TOLERATED_GAP * lattice.dx ** min(lattice.scheme.order or 2, 4))
            state[:] = even

    def notices(self) -> list[Notice]:
        return [*self.inner.notices(), _MIRROR_BROKEN] if self._has_parted else self.inner.notices()


class Interpolated(Wrapper):
    """Observes a scheme whose step cannot be chosen at times between its levels, by a polynomial through ten of them.

    The invariants that it reports are those of the nearest level.
    """

    reach = _INTERPOLATED_STATES // 2

    def __init__(self, inner: Stepper) -> None:
        super().__init__(inner)
        self.levels = getattr(self.system.lattice.scheme, "levels", 1)
        self._backward = cast(LevelTraced, self.system.traced).backward
        # The states that lead up to the present one, each with the work done so far.
        self._before = deque[tuple[Array, float]](maxlen=_INTERPOLATED_STATES - 1)

    def advance(self, steps: int) -> None:
        if steps == 1:
            self._before.append((self.state.copy(), self.work))
        elif steps:
            self._before.clear()
        self.inner.advance(steps)

    def _nodes(self, position: float) -> range:
        """Return the numbers of the levels that the polynomial for this time goes through."""
        if abs(position - round(position)) < 1e-13 * max(1, position):
            return range(round(position), round(position) + 1)
        first = int(position) + 1 - _INTERPOLATED_STATES // 2
        first = first if self._backward else max(first, 0)
        return range(first, first + _INTERPOLATED_STATES)

    def observe(self, position: float, fields: bool) -> Observation:
        system, nodes, started = self.system, self._nodes(position), thread_time()
        while self.steps_taken < nodes[-1]:
            self.advance(1)
        seconds = thread_time() - started
        held = dict(enumerate([*self._before, (self.state, self.work)], self.steps_taken - len(self._before)))
        for index in range(-1, nodes[0] - 1, -1):  # the lattice is reversible, so it has states before t = 0
            assert self._backward
            held[index] = np.array(system.interpret(self._backward, held[index + 1][0])), 0.0
        nearest = round(position)
        seen = system.observe(held[nearest][0], nearest * self.step, held[nearest][1])
        if len(nodes) == 1:
            return seen._replace(error=0.0, seconds=seconds)
        around = [system.observe(held[index][0], index * self.step, 0.0) for index in nodes]
        u, u_t, distances = (
            np.array([s.u for s in around]),
            np.array([s.u_t for s in around]),
            np.array(nodes) - position,
        )
        weights = lagrange_weights(distances, 0.0)
        # The error is the change on leaving out the two farthest.
        near = np.abs(distances).argsort()[:-2]
        error = 2 * float(np.abs(weights @ u - lagrange_weights(distances[near], 0.0) @ u[near]).max())
        return seen._replace(u=weights @ u, u_t=weights @ u_t, error=error, seconds=seconds)

    def save(self) -> dict[str, Array]:
        states, works = zip(*self._before, strict=True) if self._before else ((), ())
        return super().save() | {"before": np.array(states), "works": np.array(works)}

    def restore(self, saved: Mapping[str, Array]) -> None:
        super().restore(saved)
        self._before.clear()
        self._before.extend(zip(saved["before"], map(float, saved["works"]), strict=True))
