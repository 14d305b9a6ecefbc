"""A snapshot of the field, read from a Dataset and laid out on a line.

Scattering theory needs the vacuum on both sides. So a segment is taken as it is, and a ring is cut open where it holds
the least energy.
"""

import json
import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgpipe.continuum.domain import Domain
from sgpipe.continuum.frames import FRAMES
from sgpipe.continuum.ring import Array, resample, slope
from sgpipe.support import limits
from sgpipe.support.errors import InputError, Notice

_MOST_ENERGY_AT_CUT = 0.5  # a higher energy density is too far from the vacuum
_SHORTEST_PIECE = 6.0  # that may be cut off a line


def energy_density(u: Array, u_t: Array, length: float, winding: int) -> Array:
    """Return the laboratory's energy density of a field on a ring."""
    return FRAMES["lab"].energy_density(u, u_t, slope(u, length, winding))


@dataclass(frozen=True)
class LineSamples:
    """The field on a stretch of x, from one cut to the next, both included."""

    x: Array
    u: Array
    u_t: Array
    local_energy: Array  # the energy density, averaged over about a kink's width

    @property
    def length(self) -> float:
        return float(self.x[-1] - self.x[0])

    @property
    def energy_at_cuts(self) -> float:
        return float(max(self.local_energy[0], self.local_energy[-1]))

    def halves(self) -> "tuple[LineSamples, LineSamples] | None":
        """Cut the line in two at the deepest dip of the energy between two peaks, or return None if there is none."""
        local_energy = self.local_energy
        # At each point, the lower of the highest peak to its left and the highest to its right.
        peaks = np.minimum(np.maximum.accumulate(local_energy), np.maximum.accumulate(local_energy[::-1])[::-1])
        has_room = np.minimum(self.x - self.x[0], self.x[-1] - self.x) > _SHORTEST_PIECE
        depth = np.where(has_room & (local_energy < _MOST_ENERGY_AT_CUT), peaks / (local_energy + 1e-6), 0.0)
        if depth.max() < 10:
            return None
        cut = _middle_of_longest(depth > 0.99 * depth.max())
        return self._part(slice(cut + 1)), self._part(slice(cut, None))

    def _part(self, points: slice) -> "LineSamples":
        return LineSamples(self.x[points], self.u[points], self.u_t[points], self.local_energy[points])


@dataclass(frozen=True)
class Snapshot:
    """The fields u and u_t at the sites of a domain, in the laboratory frame."""

    domain: Domain
    u: Array
    u_t: Array
    winding: int | None  # None on a segment
    marks: tuple[Notice, ...] = ()

    @property
    def spacing(self) -> float:
        links = len(self.u) - 1 if self.winding is None else len(self.u)
        return self.domain.length / links

    def _as_ring(self) -> tuple[Array, Array, int]:
        """Return u, u_t and the winding on a ring. A segment is closed by its mirror image."""
        if self.winding is not None:
            return self.u, self.u_t, self.winding
        return np.concatenate([self.u, self.u[-2:0:-1]]), np.concatenate([self.u_t, self.u_t[-2:0:-1]]), 0

    def unresolved_share(self) -> float:
        """Return the share of the power of u_x and u_t that lies in the top quarter of the grid's wave numbers."""
        rates = np.array([np.diff(self.u, append=self.u[0] + 2 * np.pi * (self.winding or 0)) / self.spacing, self.u_t])
        if self.winding is None:  # a segment's ends would count as a jump
            rates *= np.hanning(len(self.u))
        power = (np.abs(np.fft.rfft(rates)) ** 2).sum(axis=0)
        return float(power[3 * len(power) // 4 :].sum() / max(power.sum(), 1e-12 * len(self.u) ** 2))

    def line(self) -> tuple[LineSamples, float]:
        """Return the field on a line, at finer samples, and its energy. Refuse it unless it is quiet at both cuts."""
        u, u_t, winding = self._as_ring()
        # Enough points to resolve the taper, and the sine of a steep field.
        refinement = math.ceil(max(4 * self.spacing, min(np.abs(np.diff(u)).max(), 8)))
        length, count = len(u) * self.spacing, len(u) * refinement
        u, u_t, step = resample(u, winding, count), resample(u_t, 0, count), length / count
        density = energy_density(u, u_t, length, winding)
        # Average the density with the weight exp(−distance²/4), by multiplying their transforms.
        weight = np.exp(-((2 * np.pi * np.fft.rfftfreq(count, step)) ** 2))
        local_energy = np.fft.irfft(np.fft.rfft(density) * weight, count).clip(0)
        points = np.arange(count // 2 + 1) if self.winding is None else _quietest(local_energy) + np.arange(count + 1)
        turns, index = np.divmod(points, count)
        u = u[index] + 2 * np.pi * winding * turns
        line = LineSamples(self.domain.left + step * points, u, u_t[index], local_energy[index])
        if line.energy_at_cuts > _MOST_ENERGY_AT_CUT:
            place = "at an end of the segment" if self.winding is None else "even at the quietest place on the ring"
            found = f"the energy density is {line.energy_at_cuts:.2g} {place}"
            advice = "" if self.winding is None else "; the measure `floquet` gives a ring's spectrum without one"
            raise InputError(f"{found}, and solitons need a near vacuum on both sides{advice}", code="no-vacuum")
        return line, float(density.mean()) * self.domain.length


def _quietest(local_energy: Array) -> int:
    """Return the index of the least energy. Where much of a ring is at rest, take the middle of the longest part."""
    first = int(np.argmax(local_energy))
    silent = np.roll(local_energy, -first) <= local_energy.min() + 1e-14 * local_energy.max()
    return (first + _middle_of_longest(silent)) % len(local_energy)


def _middle_of_longest(holds: Array) -> int:
    """Return the index of the middle of the longest run of True."""
    starts, ends = np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2).T
    longest = np.argmax(ends - starts)
    return int(starts[longest] + ends[longest] - 1) // 2


_FORCED = Notice("forced", "this would emerge if the force were switched off, even from a vacuum that a bias shifts")


def read_snapshot(dataset: Any) -> Snapshot:
    """Read a Dataset of one time, and infer whether it lies on a ring or on a segment."""
    x, u, u_t = (_values(dataset, name) for name in ("x", "u", "u_t"))
    if (frame := dataset.attrs.get("frame", "lab")) != "lab":
        raise InputError(f"solitons are read in the frame lab, and this snapshot's is {frame}", code="other-frame")
    if x[0] > x[-1]:
        x, u, u_t = x[::-1], u[::-1], u_t[::-1]
    span = float(x[-1] - x[0])
    step = span / (len(x) - 1)
    if not np.abs(x - np.linspace(x[0], x[-1], len(x))).max() < 0.01 * step:
        raise InputError("x must be equally spaced; interpolate first, as with `snapshot.interp(x=...)`")
    marks = (_FORCED,) if _is_forced(dataset) else ()
    winding = round((u[-1] - u[0]) / (2 * np.pi))
    jump, near = u[0] + 2 * np.pi * winding - u[-1], np.concatenate([np.diff(u[-8:]), np.diff(u[:8])])
    # A run says how long it is, which tells a ring from a segment. Other data are a ring if they close.
    length = dataset.attrs.get("length")
    is_segment, is_ring = (isinstance(length, float) and abs(length - way) < step / 4 for way in (span, span + step))
    if is_segment or (not is_ring and abs(jump) > 3 * np.abs(near).max()):
        return Snapshot(Domain(span, float(x[0])), u, u_t, None, marks)
    if not is_ring and near[6] * near[7] > 0 and abs(jump) < 1e-3 * abs(near[7]):  # the last point repeats the first
        u, u_t = u[:-1], u_t[:-1]
    return Snapshot(Domain(step * len(u), float(x[0])), u, u_t, winding, marks)


def _values(dataset: Any, name: str) -> Array:
    """Return one variable of a snapshot as finite floats over x."""
    if name not in getattr(dataset, "variables", ()):
        raise InputError(f"a snapshot is an xarray Dataset with x, u(x) and u_t(x), but this has no {name}")
    variable, x = dataset.variables[name], dataset.variables["x"]
    if x.ndim != 1 or x.dims[0] not in variable.dims or variable.size != x.size:
        raise InputError(f"{name} must depend on x alone, not on {variable.dims}; take one time, as in run.isel(t=-1)")
    values = variable.values.ravel()
    if len(values) < limits.MIN_SITES or values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise InputError(f"{name} must hold at least {limits.MIN_SITES} real numbers, all of them finite")
    return values.astype(float)


def _is_forced(dataset: Any) -> bool:
    with suppress(KeyError, TypeError, ValueError):  # only a run has these attributes in this form
        keys = json.loads(dataset.attrs["parameters"])
        return bool(keys["case"].get("manufacture") or keys["force"])
    return False
