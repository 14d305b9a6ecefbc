"""Steppers that add something to another stepper: thermal noise, a segment's symmetry, and interpolation in time."""

import math
from collections import deque
from collections.abc import Mapping
from time import thread_time
from typing import cast

import numpy as np

from sgpipe.continuum.ring import Array, lagrange_weights
from sgpipe.integrators.base import Stepper
from sgpipe.integrators.noise import Bath
from sgpipe.integrators.system import Sample
from sgpipe.schemes.definition.level_traced import LevelTraced
from sgpipe.support.errors import Notice

_NOISY_SITE_STEPS = 16384  # whose noise is drawn at once, and stays in the processor's cache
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

    def sample(self, position: float) -> Sample:
        return self.inner.sample(position)

    def states(self) -> list[Array]:
        return self.inner.states()

    def notices(self) -> list[Notice]:
        return self.inner.notices()

    def save(self) -> dict[str, Array]:
        return self.inner.save()

    def restore(self, saved: Mapping[str, Array]) -> None:
        self.inner.restore(saved)


class Thermal(Wrapper):
    """Adds half a step of damping and noise on each side of an integrator's steps for u′ = v, v′ = F(u)."""

    def __init__(self, inner: Stepper) -> None:
        super().__init__(inner)
        self._bath = Bath(self.system, self.step)

    def advance(self, steps: int) -> None:
        most = math.ceil(_NOISY_SITE_STEPS / self.system.sites)
        for done in range(0, steps, most):
            self.inner.advance_in_bath(*self._bath.halves(self.steps_taken, min(steps - done, most)))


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

    def sample(self, position: float) -> Sample:
        system, nodes, started = self.system, self._nodes(position), thread_time()
        while self.steps_taken < nodes[-1]:
            self.advance(1)
        seconds = thread_time() - started
        held = dict(enumerate([*self._before, (self.state, self.work)], self.steps_taken - len(self._before)))
        for index in range(-1, nodes[0] - 1, -1):  # the lattice is reversible, so it has states before t = 0
            assert self._backward
            held[index] = np.array(system.interpret(self._backward, held[index + 1][0])), 0.0
        nearest = round(position)
        sample = Sample(nearest * self.step, held[nearest][0].copy(), held[nearest][1], seconds=seconds)
        if len(nodes) == 1:
            return sample._replace(error=0.0)
        around = list(system.observe([Sample(index * self.step, held[index][0], 0.0) for index in nodes]))
        u, u_t, distances = (
            np.array([s.u for s in around]),
            np.array([s.u_t for s in around]),
            np.array(nodes) - position,
        )
        weights = lagrange_weights(distances, 0.0)
        # The error is the change on leaving out the two farthest.
        near = np.abs(distances).argsort()[:-2]
        error = 2 * float(np.abs(weights @ u - lagrange_weights(distances[near], 0.0) @ u[near]).max())
        return sample._replace(fields=(weights @ u, weights @ u_t), error=error)

    def save(self) -> dict[str, Array]:
        states, works = zip(*self._before, strict=True) if self._before else ((), ())
        return super().save() | {"before": np.array(states), "works": np.array(works)}

    def restore(self, saved: Mapping[str, Array]) -> None:
        super().restore(saved)
        self._before.clear()
        self._before.extend(zip(saved["before"], map(float, saved["works"]), strict=True))
