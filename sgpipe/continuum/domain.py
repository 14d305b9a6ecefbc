"""The stretch of x on which a problem is posed: a ring, or a segment with a condition at each end.

A segment is solved by the method of images: it and its mirror images form a ring, on which symmetry makes the
conditions at the ends hold. The field on that ring is U = u − p. The lift p (lift.py) has the values and slopes that
the ends ask for, so U is even about an end that is not fixed, and odd about one that is.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgpipe.continuum.lift import Lift
from sgpipe.continuum.ring import Array, Data, resample, sites
from sgpipe.support.expression import number

EXACT = "exact"  # as the value or slope of an end, it stands for that of the case's solution


class End(NamedTuple):
    """The condition at one end of a segment."""

    is_fixed: bool = False  # u is held there: at its `data`, or else at a multiple of 2π
    slope: float = 0.0  # u_x there, unless it is fixed or has data
    layer: float = 0.0  # the width of the absorbing layer before it
    data: float | str | None = None  # u if it is fixed, and else u_x: a number, a formula in t, or EXACT

    @property
    def is_plainly_fixed(self) -> bool:
        return self.is_fixed and self.data is None


@dataclass(frozen=True)
class Domain:
    """An interval of x, which is closed to a ring or has a condition at each end."""

    length: float
    x_min: float | None = None  # by default −length/2
    ends: tuple[End, End] | None = None  # left and right; None on a ring

    @property
    def is_ring(self) -> bool:
        return self.ends is None

    @property
    def has_fixed_end(self) -> bool:
        return any(end.is_fixed for end in self.ends or ())

    @property
    def has_layer(self) -> bool:
        return any(end.layer for end in self.ends or ())

    @property
    def has_end_data(self) -> bool:
        """Whether an end has a value, or a slope that is no plain number."""
        return any(end.data is not None for end in self.ends or ())

    @cached_property
    def lift(self) -> Lift | None:
        """The lift of constant slopes, if there are any. With data at an end, the problem makes the lift."""
        slopes = [end.slope for end in self.ends or ()]
        return Lift(self, [number(slope) for slope in slopes]) if any(slopes) else None

    @property
    def middle(self) -> float:
        return 0.0 if self.x_min is None else self.x_min + self.length / 2

    @property
    def left(self) -> float:
        return -self.length / 2 if self.x_min is None else self.x_min

    @property
    def right(self) -> float:
        return self.left + self.length

    def __str__(self) -> str:
        if self.is_ring:
            return f"ring [{self.left:g}, {self.right:g})"
        return f"segment [{self.left:g}, {self.right:g}]"

    def sites(self, count: int) -> Array:
        """Return the points at which a run with `count` = length / spacing is stored. A segment has one more."""
        if self.is_ring:
            return sites(self.length, count) + self.middle
        return np.concatenate([[self.left], sites(self.length, count)[1:] + self.middle, [self.right]])

    def resample(self, u: Array, winding: int, count: int) -> Array:
        """Interpolate a stored snapshot to `sites(count)`, by Fourier series where the ends allow that."""
        if self.is_ring:
            return resample(u, winding, count)
        if self.has_end_data:
            from scipy.interpolate import make_interp_spline

            return make_interp_spline(self.sites(len(u) - 1), u, k=7)(self.sites(count))
        return Mirror.of(self, u[[0, -1]]).resample(u, count)

    def mean(self, values: Array) -> Array:
        """Average over the sites, which are the last axis. Each end of a segment counts half."""
        return values.mean(axis=-1) if self.is_ring else np.trapezoid(values) / (values.shape[-1] - 1)


_ON_END = 1e-13  # a point this near to an end, in lengths of the segment, is on it


class Fold(NamedTuple):
    """How points of the ring map to the segment: U there is `sign · U(x) + offset`.

    For a point on an end, each factor is the mean of its values on the two sides.
    """

    x: Array  # on the segment
    sign: Array
    offset: Array
    slope_sign: Array  # that of U_x


@dataclass(frozen=True)
class Mirror:
    """The ring that a segment forms with its mirror images."""

    domain: Domain
    ends: tuple[End, End]
    turns: tuple[int, int]  # u / 2π at each end that is fixed

    @classmethod
    def of(cls, domain: Domain, u_at_ends: Array) -> "Mirror":
        """Make the mirror of a segment. A fixed end is held at the multiple of 2π that is nearest to u there."""
        assert domain.ends
        ends = zip(u_at_ends, domain.ends, strict=True)
        left, right = (round(u / (2 * np.pi)) if end.is_fixed else 0 for u, end in ends)
        return cls(domain, domain.ends, (left, right))

    @property
    def copies(self) -> int:
        """How many copies of the segment close the ring. It takes four if just one end flips the sign of U."""
        return 2 if self.ends[0].is_fixed == self.ends[1].is_fixed else 4

    @property
    def winding(self) -> int:
        """How many times 2π U gains round the whole ring."""
        return int(self._images[1][-1])

    def sites(self, count: int) -> Array:
        """Return the sites of the whole ring. The first `count` + 1 are the segment's."""
        return self.domain.left + np.arange(self.copies * count) * (self.domain.length / count)

    @cached_property
    def _images(self) -> tuple[Array, Array]:
        """The sign and the offset / 2π of each copy, and of the one that starts the next lap."""
        signs, turns = [1], [0]
        for side in (1, 0, 1, 0)[: self.copies]:  # going right, the copies meet in the right and the left end in turn
            turns.append(turns[-1] + 2 * self.turns[side] * signs[-1])
            signs.append(-signs[-1] if self.ends[side].is_fixed else signs[-1])
        return np.array(signs), np.array(turns)

    def fold(self, x: Array) -> Fold:
        """Map points of the ring, in any lap, to the points of the segment whose images they are."""
        left, length, (signs, turns) = self.domain.left, self.domain.length, self._images
        position = (x - left) / length
        # Look just left and just right of each point, which gives two copies only on an end.
        laps, copy = np.divmod(np.floor([position - _ON_END, position + _ON_END]).astype(int), self.copies)
        sides = [signs[copy], 2 * np.pi * (turns[copy] + self.winding * laps), signs[copy] * (1 - 2 * (copy % 2))]
        return Fold(left + length * np.abs(position - 2 * np.round(position / 2)), *np.mean(sides, axis=1))

    def reflect(self, side: int, row: Array, place: float = 0.0, winds: bool = False) -> Array:
        """Return the mirror image of a field on the ring, in the left end (`side` 0) or the right (1).

        The field's values stand `place` sites to the right of each site. If it `winds`, it is an angle like u.
        """
        laps, index = np.divmod(2 * side * len(row) // self.copies - round(2 * place) - np.arange(len(row)), len(row))
        winding, turns = (self.winding, self.turns[side]) if winds else (0, 0)
        image = row[index] + 2 * np.pi * winding * laps
        return 4 * np.pi * turns - image if self.ends[side].is_fixed else image

    def segment_of(self, whole: Array) -> Array:
        """Return the segment's part of a field on the whole ring."""
        return whole[: len(whole) // self.copies + 1]

    def resample(self, u: Array, count: int) -> Array:
        """Interpolate u on the segment to `count` + 1 sites, by the Fourier series of U on the whole ring."""
        given, x = len(u) - 1, self.domain.sites(count)
        fold = self.fold(self.sites(given))
        index = np.round((fold.x - self.domain.left) / self.domain.length * given).astype(int)
        whole = fold.sign * (u[index] - _at_start(self.domain.lift, fold.x)[0]) + fold.offset
        return resample(whole, self.winding, self.copies * count)[: count + 1] + _at_start(self.domain.lift, x)[0]

    def absorption(self, x: Array) -> Array:
        """Return the damping of the absorbing layers. A short wave comes back from one with 1e-3 of its amplitude."""
        total = np.zeros(np.shape(x))
        for end, distance in zip(self.ends, (x - self.domain.left, self.domain.right - x), strict=True):
            if end.layer:
                total += 20 / end.layer * np.maximum(1 - distance / end.layer, 0) ** 2
        return total


def _at_start(lift: Lift | None, x: Array, as_slopes: bool = False) -> Array:
    """Return p and p_t at t = 0, or their slopes. Without a lift they are 0."""
    return lift.at(lift.profiles(x, as_slopes)) if lift else np.zeros(2)


@dataclass(frozen=True)
class MirroredData:
    """The initial data U on the whole ring, made from data u on the segment."""

    data: Data
    mirror: Mirror
    lift: Lift | None

    @property
    def winding(self) -> int:
        return self.mirror.winding

    def u(self, x: Array) -> Array:
        fold = self.mirror.fold(x)
        return fold.sign * (self.data.u(fold.x) - _at_start(self.lift, fold.x)[0]) + fold.offset

    def u_t(self, x: Array) -> Array:
        fold = self.mirror.fold(x)
        return fold.sign * (self.data.u_t(fold.x) - _at_start(self.lift, fold.x)[1])

    def u_x(self, x: Array) -> Array:
        fold = self.mirror.fold(x)
        return fold.slope_sign * (self.data.u_x(fold.x) - _at_start(self.lift, fold.x, as_slopes=True)[0])
