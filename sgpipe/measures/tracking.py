"""Following one kink from snapshot to snapshot."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.measures.definition import each_snapshot
from sgpipe.runs.spec import RunSpec
from sgpipe.support.errors import InputError

_CORE = 6.0  # beyond this distance from a kink, the field says little of its velocity


@dataclass(frozen=True)
class Track:
    """A kink at each snapshot. Its numbers are NaN where another crossing of π could be the kink."""

    t: Array
    position: Array  # counting laps
    velocity: Array  # from u_t and u_x of that snapshot alone
    charge: Array  # 1 for a kink and −1 for an antikink, which a free end exchanges

    def __getitem__(self, chosen: Any) -> "Track":
        return Track(self.t[chosen], self.position[chosen], self.velocity[chosen], self.charge[chosen])

    @property
    def mean_velocity(self) -> Array:
        """The mean velocity from each snapshot to the next."""
        return np.diff(self.position) / np.diff(self.t)

    @property
    def top_speed(self) -> float:
        return float(np.abs([*self.velocity, *self.mean_velocity]).max())

    def may_have_been_to(self, end: float, speed: float) -> bool:
        """Tell whether a kink of at most this speed can have been to the end at x = `end`, between any snapshots."""
        # An end acts from afar: a fixed one turns the kink at about ln(2/v), and a free one pulls it in from there.
        way = np.abs(self.position - end) - 1 - np.log(2 / np.clip(self.top_speed, 0.01, 1))
        return bool((way[:-1] + way[1:] <= speed * np.diff(self.t)).any())


def crossings(u: Array, x: Array) -> tuple[Array, Array]:
    """Return the places where u passes π modulo 2π, and the direction ±1 of each."""
    turns = np.floor(u / (2 * np.pi) + 0.5)
    before = np.flatnonzero(np.diff(turns))
    sides = np.array([u[before], u[before + 1]]) - np.pi * (turns[before] + turns[before + 1])
    # A kink is a straight line in this variable, so its position does not wobble as it passes the sites.
    sides = np.where(np.abs(sides).max(axis=0) < np.pi, np.arcsinh(np.tan(sides / 2)), sides)
    return x[before] + (x[1] - x[0]) * sides[0] / (sides[0] - sides[1]), np.sign(sides[1] - sides[0])


def links_near(spec: RunSpec, u: Array, u_t: Array, place: float, reach: float) -> tuple[Array, Array, Array, Array]:
    """Return x − `place`, u, u_t and u_x on the links within `reach` of a place, which may lie in any lap."""
    dx, left = spec.spacing, spec.problem.domain.left
    reach = min(reach, spec.problem.length / 2)
    sites = np.arange(np.floor((place - reach - left) / dx), np.ceil((place + reach - left) / dx) + 1).astype(int)
    if not spec.problem.domain.is_ring:
        sites = sites[(sites >= 0) & (sites < len(u))]
    laps, index = np.divmod(sites, len(u))
    on_sites = np.array([left + dx * sites - place, u[index] + 2 * np.pi * spec.problem.winding * laps, u_t[index]])
    offset, values, rates = (on_sites[:, 1:] + on_sites[:, :-1]) / 2
    return offset, values, rates, np.diff(on_sites[1]) / dx


def _motion(spec: RunSpec, u: Array, u_t: Array, place: float) -> tuple[float, float]:
    """Return the velocity and the charge of the kink at a place."""
    offset, _, rates, slopes = links_near(spec, u, u_t, place, _CORE)
    # This is the shape of a kink's displacement, to which radiation is orthogonal.
    weight = 1 / np.cosh(offset)
    rise, rate = float(weight @ slopes), float(weight @ rates)
    return (-rate / rise if rise else 0.0), float(np.copysign(1, rise))


def follow(run: Any, spec: RunSpec) -> Track:
    """Follow the one kink or antikink that the run starts with, as a crossing of π in each snapshot.

    Where there are several crossings, only those count that have the kink's direction and are within its reach since
    the snapshot before. Unless exactly one is left, the kink is lost in that snapshot.
    """
    length, dx, winding = spec.problem.length, spec.spacing, spec.problem.data.winding
    x = spec.problem.domain.left + dx * np.arange(spec.sites + 1)
    track, velocity, charge = np.full((3, run.sizes["t"]), np.nan)
    # On a ring, `rough` is the kink's place by the integral of u, and `lead` how far it was last seen ahead of that.
    lead, rough, speed, was_alone = 0.0, 0.0, 0.0, True
    fields = zip(each_snapshot(run.variables["u"]), each_snapshot(run.variables["u_t"]), strict=True)
    for index, (snapshot, rates) in enumerate(fields):
        u = np.append(snapshot, snapshot[0] + 2 * np.pi * winding)[: len(x)] - spec.problem.frame.vacuum
        places, directions = crossings(u, x)
        is_alone = len(places) == 1
        if spec.problem.domain.is_ring or not is_alone:  # a free end sends a kink back as an antikink
            places = places[directions == winding]
        if spec.problem.domain.is_ring:  # the integral of u moves with the kink and never jumps, so it counts the laps
            rough = x[-1] - np.trapezoid(u, dx=dx) / (2 * np.pi * winding)
            if index == 0:
                lead = places[0] - rough
            places += length * np.round((rough + lead - places) / length)
        if index and np.isfinite(track[index - 1]) and not (is_alone and was_alone):
            reach = max(1.0, 2 * abs(speed)) * spec.problem.interval + dx
            places = places[np.abs(places - track[index - 1]) <= reach]
        if len(places) == 1:
            track[index], lead = places[0], places[0] - rough
            velocity[index], charge[index] = _motion(spec, snapshot, rates, places[0])
            speed = np.nan_to_num((track[index] - track[index - 1]) / spec.problem.interval)
        elif index == 0:
            break
        was_alone = is_alone
    return Track(run.t.values, track, velocity, charge)


def require_one_kink(specs: list[RunSpec]) -> None:
    """Raise InputError unless one of these runs starts with a winding of ±1."""
    if not any(abs(spec.problem.data.winding) == 1 for spec in specs):
        raise InputError("no case has one kink or antikink to follow")
