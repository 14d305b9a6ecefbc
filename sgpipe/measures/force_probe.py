"""What a run's force would do: to fields and at times of our choosing, and to a rigid kink.

A kink that keeps its shape moves like a relativistic particle of mass 8. `Landscape` holds the potential and the
damping that this particle feels, and so tells where the kink can get to.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.runs.spec import RunSpec

# Fractions of a span of time at which to probe a force. They follow the golden ratio, so that no period fits them.
FRACTIONS = np.arange(24) * (np.sqrt(5) - 1) / 2 % 1
_MOST_SITES = 2000  # at which the force is probed


def force_on(spec: RunSpec, x: Array, t: Any, u: Any, u_t: Any = 0.0, u_x: Any = 0.0) -> Array:
    """Evaluate the study's force, without its noise and without absorbing layers. It is 0 where it is not defined."""
    values = {"x": x, "t": np.asarray(t, float), "L": spec.problem.length}
    values |= {"u": np.asarray(u, float), "u_t": np.asarray(u_t, float), "u_x": np.asarray(u_x, float)}
    with np.errstate(all="ignore"):
        bias, damping, extra = (
            spec.problem.force.evaluate(key, spec.case.parameters, values) for key in ("bias", "damping", "extra")
        )
        total = bias - damping * u_t + extra + np.zeros(np.broadcast(x, t, u).shape)
    return np.where(np.isfinite(total), total, 0.0)


def force_history(spec: RunSpec, times: Array) -> Array:
    """Return the force on a few fixed fields of no special value, and the ends' data, with a row for each time."""
    x = spec.x[:: 1 + spec.sites // _MOST_SITES]
    fields = ((0.7, 0.4, -0.3), (2.3, -0.9, 1.1))
    ends = [end(times[:, None]) for end in spec.problem.segment.ends] if spec.problem.segment else []
    return np.hstack([*(force_on(spec, x, times[:, None], *field) for field in fields), *ends])


def force_variation(spec: RunSpec) -> float:
    """Return how much the force changes with time during the run, which is 0 if it does not depend on t."""
    if not (spec.problem.force.acts or spec.problem.ends_move):
        return 0.0
    return float(np.ptp(force_history(spec, spec.problem.t_end * FRACTIONS), axis=0).max())


MASS = 8.0  # of a kink
_KINK_REACH = 8.0  # how far its profile is followed to each side
_POTENTIAL_STEP = 0.25  # between the places at which the potential is known
_INTEGRAL_STEP = 0.05  # step of the integral over the kink
_PROBE_VELOCITY = 0.1  # the velocity at which the drag is probed
_SPENT = 1e-8  # a kinetic energy that counts as none


def kinetic_energy(velocity: float) -> float:
    """Return the relativistic energy of a kink with this velocity, less its mass."""
    return float(MASS * ((1 - min(velocity**2, 0.999)) ** -0.5 - 1))


def _rapidity(energy: float) -> float:
    """Return artanh of the speed of a kink with this kinetic energy."""
    return float(np.arccosh(1 + energy / MASS))


@dataclass(frozen=True)
class Landscape:
    """The potential and the damping that a kink feels, as functions of its position."""

    spec: RunSpec
    x: Array  # from the left of the domain to its right
    heights: Array
    dampings: Array

    @classmethod
    def of(cls, spec: RunSpec, t: float, charge: float, centre: float = np.pi) -> Self:
        """Compute the landscape under the force at the time t, for a kink or antikink with u = `centre` in its middle.

        The push on a kink is −∫ F u_x dx over its profile. The potential is the integral of that push at rest, and the
        damping follows from how the push changes when the kink moves slowly.
        """
        domain, dx = spec.problem.domain, spec.spacing
        # The force is read at the sites, as the lattice reads it.
        x = domain.left + dx * np.append(np.arange(0, spec.sites, max(1, int(_POTENTIAL_STEP / dx))), spec.sites)
        at_rest, moving = np.zeros((2, len(x)))
        step = dx * max(1, int(_INTEGRAL_STEP / dx))
        reach = int(_KINK_REACH / step)
        offsets = step * np.arange(-reach, reach + 1) if spec.problem.force.acts else np.empty(0)
        for offset in offsets:
            u, u_x = centre + charge * 2 * np.arctan(np.sinh(offset)), charge * 2 / np.cosh(offset)
            if domain.is_ring:
                sites = domain.left + (x + offset - domain.left) % domain.length
            else:
                sites = np.clip(x + offset, domain.left, domain.right)
            at_rest -= step * u_x * force_on(spec, sites, t, u, 0.0, u_x)
            moving -= step * u_x * force_on(spec, sites, t, u, -_PROBE_VELOCITY * u_x, u_x)
        heights = -np.cumsum([0, *(np.diff(x) * (at_rest[1:] + at_rest[:-1]) / 2)])
        dampings = (at_rest - moving) / (MASS * _PROBE_VELOCITY)
        if spec.problem.mirror:
            dampings += spec.problem.mirror.absorption(x)
        return cls(spec, x, heights, dampings)

    @property
    def rise_per_lap(self) -> float:
        """How much the potential rises once round the ring, as it does under a bias."""
        return float(self.heights[-1]) if self.spec.problem.domain.is_ring else 0.0

    def path(self, start: float, goal: float) -> tuple[Array, Array, Array]:
        """Return places from `start` to `goal`, which may lie in any lap, with the potential and the damping there."""
        places = np.linspace(start, goal, 2 + int(abs(goal - start) / _POTENTIAL_STEP))
        laps = (places - self.x[0]) // self.spec.problem.length if self.spec.problem.domain.is_ring else 0
        within = places - laps * self.spec.problem.length
        heights = np.interp(within, self.x, self.heights) + laps * self.rise_per_lap
        return places, heights, np.interp(within, self.x, self.dampings)

    def stopping_place(
        self, start: float, goal: float, energy: float, luck: float = 1.0, is_damped: bool = True
    ) -> float | None:
        """Return where a kink with this kinetic energy stops on its way to `goal`, or None if it arrives.

        A real kink is not rigid. So `luck` multiplies its energy and what it gains downhill, and divides the damping.
        """
        places, heights, dampings = self.path(start, goal)
        step, energy = abs(places[1] - places[0]), luck * energy
        for place, rise, damping in zip(places[:-1], np.diff(heights), dampings[:-1], strict=True):
            if is_damped:  # damping takes the rapidity down by its integral over the way
                energy = MASS * (np.cosh(np.clip(_rapidity(energy) - damping * step / luck, 0, 20)) - 1)
            energy -= rise if rise > 0 else luck * rise
            if energy < _SPENT:
                return float(place)
        return None

    def well(self, position: float, velocity: float) -> tuple[float, float]:
        """Return how far apart the ends or slopes are that enclose an undamped kink, and its top speed between them."""
        domain = self.spec.problem.domain
        goals = (position - domain.length, position + domain.length) if domain.is_ring else (domain.left, domain.right)
        width, energy = 0.0, 0.0
        for goal in goals:
            places, heights, _ = self.path(position, goal)
            energies = kinetic_energy(velocity) + heights[0] - heights
            walls = np.flatnonzero(energies < 0)
            if domain.is_ring and not len(walls):
                return np.inf, abs(velocity)
            last = walls[0] if len(walls) else len(places) - 1
            width, energy = width + abs(places[last] - position), max(energy, energies[: last + 1].max())
        return width, float(np.tanh(_rapidity(energy)))
