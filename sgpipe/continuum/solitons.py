"""Exact solutions with any number of kinks and breathers, by Hirota's formula U = 4 arg τ.

Each spectral parameter p_j has a phase θ_j that is linear in x and t. τ has a term for every subset of them: the
product of i·exp(θ_j) over its members, and of ((p_j − p_l)/(p_j + p_l))² over its pairs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sgpipe.continuum.domain import Domain
from sgpipe.continuum.frames import Frame
from sgpipe.continuum.ring import Array
from sgpipe.support import limits

_NEGLIGIBLE = 50.0  # a term this many e-folds below the largest is lost in rounding
_GROWTH = 100.0  # e-folds by which a term may change between the middle and the end of a stretch
_POINTS_AT_ONCE = 4096
_FEW_TERMS = 4096  # at all points together; so few are cheaper to take one by one than in stretches


class Soliton(NamedTuple):
    """A kink (one p) or a breather (a conjugate pair), with the phases that it has when alone."""

    p: tuple[complex, ...]  # the spectral parameters
    phase: tuple[complex, ...]
    position: float
    charge: int  # 1 for a kink, −1 for an antikink and 0 for a breather


def kink_parameter(velocity: float) -> float:
    """Return the spectral parameter p of a kink with this velocity."""
    return float(np.sqrt((1 - velocity) / (1 + velocity)))


def kink(velocity: float, position: float, charge: int) -> Soliton:
    return Soliton((kink_parameter(velocity),), (0 if charge > 0 else 1j * np.pi,), position, charge)


def breather(frequency: float, velocity: float, position: float, phase: float) -> Soliton:
    width = np.sqrt(1 - frequency**2)
    p = kink_parameter(velocity) * complex(width, frequency)
    c = complex(np.log(width / frequency), phase - np.pi / 2)
    return Soliton((p, p.conjugate()), (c, c.conjugate()), position, 0)


def _log_pair_factors(p: Array) -> Array:
    """Return the matrix of ln ((p_j − p_l)/(p_j + p_l))², with zeros on its diagonal."""
    ratio = (p[:, None] - p) / (p[:, None] + p)
    np.fill_diagonal(ratio, 1)
    return np.log(ratio**2)


@dataclass(frozen=True)
class Solitons:
    """The solution with phases θ_j = k_j (x − position_j) + omega_j t + phase_j.

    Lattice solitons are the same function with other rates (`with_rates`) and with a `shift`
    added to the phases.
    """

    p: Array
    k: Array
    omega: Array
    phase: Array
    position: Array
    winding: int
    vacuum: float

    @classmethod
    def placed(cls, members: Sequence[Soliton], frame: Frame) -> "Solitons":
        """Join solitons into one solution, with the phases that put each at its position at t = 0.

        A soliton is displaced by every one to its left, so that push is taken out of its phase.
        """
        members = sorted(members, key=lambda member: member.position)
        p = np.array([p for member in members for p in member.p], complex)
        owner = np.repeat(np.arange(len(members)), [len(member.p) for member in members])
        push = (_log_pair_factors(p) * (owner < owner[:, None])).sum(axis=1)
        phase = np.concatenate([member.phase for member in members]) - push
        position = np.array([member.position for member in members])[owner]
        k, omega = frame.rates(p)
        return cls(p, k, omega, phase, position, sum(member.charge for member in members), frame.vacuum)

    @classmethod
    def collision(cls, velocity: float, time: float, frame: Frame, position: float = 0.0) -> "Solitons":
        """Return the kink and antikink U = 4 arctan[sinh(γv(T − time)) / (v cosh γX)], which is even in v."""
        p = kink_parameter(abs(velocity)) ** np.array([1, -1], complex)
        phase = np.array([1j * np.pi, 0]) - np.log(abs(velocity)) - (p - 1 / p) / 2 * time
        k, omega = frame.rates(p)
        return cls(p, k, omega, phase, np.full(2, position), 0, frame.vacuum)

    @property
    def is_single(self) -> bool:
        """Whether this is just one kink or one breather."""
        return len(self.p) == (2 if self.p[0].imag else 1)

    def with_rates(self, k: Array, omega: Array | None = None) -> "Solitons":
        """Return the same solitons with another k, and perhaps another Ω, as a lattice gives them."""
        return replace(self, k=k, omega=self.omega if omega is None else omega)

    def u(self, x: Array, t: float = 0.0, shift: Any = 0.0) -> Array:
        origin = self._phases_at_origin(t, shift)
        angle = np.angle(self._sum(x, origin)[0])
        turns = np.round((self._rough_angle(x, origin) - angle) / (2 * np.pi))
        return self.vacuum + 4 * (angle + 2 * np.pi * turns)

    def u_t(self, x: Array, t: float = 0.0, shift: Any = 0.0) -> Array:
        return self._derivative(self.omega, x, self._phases_at_origin(t, shift))

    def u_x(self, x: Array, t: float = 0.0) -> Array:
        return self._derivative(self.k, x, self._phases_at_origin(t, 0.0))

    def kinks(self) -> list[tuple[float, int]]:
        """Return each place where u passes halfway between two vacua at t = 0, with its direction ±1."""
        x = self._cores(self._phases_at_origin(0.0, 0.0))
        turns = (self.u(x) - self.vacuum) / (2 * np.pi)
        level = np.round(turns)
        # The fraction of each interval that lies beyond the halfway value, by linear interpolation.
        past = (turns[1:] - (level[1:] + level[:-1]) / 2) / np.where(np.diff(level), np.diff(turns), 1)
        return [(x[j + 1] - past[j] * (x[j + 1] - x[j]), int(step)) for j, step in enumerate(np.diff(level)) if step]

    def seam_defect(self, domain: Domain, t_end: float) -> float:
        """Return a bound on u − vacuum and its derivatives where the ring cuts off the tails, up to t_end."""
        if not domain.is_ring:
            return 0.0
        # A single soliton goes round the ring, and takes along the defect that it had at the start.
        times = (0.0,) if self.is_single else (0.0, t_end)
        # Each p adds a tail 4 exp(−|θ|). Tails move steadily, so they are largest at the start or the end.
        centre = np.array([self._phases_at_origin(t, 0.0).real for t in times]) + self.k.real * domain.middle
        half = self.k.real * domain.length / 2
        exponents = np.array([centre - half, -(centre + half + self._pairs.real.sum(axis=1))])
        tails = 4 * np.exp(np.minimum(exponents, 1)) * np.maximum(1, np.maximum(abs(self.k), abs(self.omega)))
        return float(min(tails.sum(axis=-1).max(), 2 * np.pi))

    def _phases_at_origin(self, t: float, shift: Any) -> Array:
        return self.phase - self.k * self.position + self.omega * t + shift

    @cached_property
    def _pairs(self) -> Array:
        return _log_pair_factors(self.p)

    @cached_property
    def _log_weights(self) -> Array:
        """The logarithm of each subset's constant factor in τ, in the order of `_subset_sums`."""
        weights = np.zeros(1, complex)
        for j, row in enumerate(self._pairs):
            weights = np.concatenate([weights, weights + _subset_sums(row[:j]) + 0.5j * np.pi])
        return weights

    def _derivative(self, rates: Array, x: Array, origin: Array) -> Array:
        """Return the derivative 4 Im(τ′/τ) of u in a direction in which the phases change at `rates`."""
        tau, change = self._sum(x, origin, rates)
        return 4 * (change / tau).imag

    def _sum(self, x: Array, origin: Array, rates: Array | None = None) -> Array:
        """Return τ, and its derivative if the phases change at `rates`.

        Against overflow, each stretch of x is scaled by a positive factor, which changes neither arg τ nor τ′/τ.
        """
        x = np.asarray(x, float)
        offset, slope = self._log_weights + _subset_sums(origin), _subset_sums(self.k)
        factors: list[Any] = [1] if rates is None else [1, _subset_sums(rates)]
        if len(slope) * len(x) <= _FEW_TERMS:
            exponents = offset[:, None] + slope[:, None] * x
            terms = np.exp(exponents - exponents.real.max(axis=0))
            return np.array([terms.sum(axis=0), *(factor @ terms for factor in factors[1:])])
        result = np.empty((len(factors), len(x)), complex)
        for points in _stretches(x, 2 * _GROWTH / self.k.real.sum()):
            result[:, points] = _exponential_sum(x[points], offset, slope, factors)
        return result

    def _rough_angle(self, x: Array, origin: Array) -> Any:
        """Return the continuous branch of arg τ that vanishes far to the left, to within less than π."""
        if len(self.p) <= 2:  # each p turns τ by at most π/2
            return self.winding * np.pi / 4
        # The points x may be too far apart to follow the angle, so follow it through each core.
        path = self._cores(origin)
        return np.interp(x, path, np.unwrap(np.angle(self._sum(path, origin)[0])))

    def _cores(self, origin: Array) -> Array:
        """Return points that resolve the core of every soliton, wherever the others have pushed it."""
        # Steps that are powers of two let overlapping cores share their points.
        step = 2 ** np.floor(-np.log2(len(self.p) * np.abs(self.k)))
        reach = 12 + np.abs(self._pairs.real).sum(axis=1)
        first, last = (np.round((side * reach - origin.real) / self.k.real / step) for side in (-1, 1))
        remedy = "a moving breather needs a frequency further from 1"
        limits.enforce((last - first).sum(), limits.DATA_POINTS, "points to trace these solitons", remedy)
        return np.unique(np.concatenate([np.arange(a, b) * h for a, b, h in zip(first, last, step, strict=True)]))


def _subset_sums(values: Array) -> Array:
    """Return the sum of every subset of the values. Bit j of the index says whether value j is in the subset."""
    sums = np.zeros(1 << len(values), complex)
    for j, value in enumerate(values.tolist()):
        np.add(sums[: 1 << j], value, out=sums[1 << j : 2 << j])
    return sums


def _stretches(x: Array, width: float) -> Iterator[Array]:
    """Yield the indices of points that lie within `width` of each other, a limited number at a time."""
    order = np.argsort(x, kind="stable")
    ordered, first = x[order], 0
    while first < len(x):
        last = min(int(np.searchsorted(ordered, ordered[first] + width, "right")), first + _POINTS_AT_ONCE)
        yield order[first:last]
        first = last


def _exponential_sum(x: Array, offset: Array, slope: Array, factors: list[Any]) -> list[Array]:
    """Return Σ factor · exp(offset + slope x) over all subsets, divided by the largest term at the middle of x.

    A subset is a pair of subsets of two halves of the solitons, and its slope is the sum of theirs. So the sum is a
    bilinear form, and needs only the square root of the number of exponentials.
    """
    shape, middle = (-1, 1 << len(slope).bit_length() // 2), (x[0] + x[-1]) / 2
    exponents = (offset + slope * middle).reshape(shape)
    exponents -= exponents.real.max()
    matters = exponents.real > -2 * _GROWTH - _NEGLIGIBLE
    rows, columns = np.ix_(matters.any(axis=1), matters.any(axis=0))
    terms = np.exp(
        exponents[rows, columns], where=matters[rows, columns], out=np.zeros((rows.size, columns.size), complex)
    )
    left, right = (np.exp(np.outer(part, x - middle)) for part in (slope[rows * shape[1]], slope[columns]))
    weights = (np.broadcast_to(factor, slope.shape).reshape(shape)[rows, columns] for factor in factors)
    return [(left * ((terms * weight) @ right)).sum(axis=0) for weight in weights]
