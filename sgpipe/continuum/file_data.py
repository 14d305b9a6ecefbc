"""Initial data from a user's file: its samples, sorted and in radians, and the spline through them."""

import hashlib
import re
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from sgpipe.continuum.domain import Domain
from sgpipe.continuum.formula_data import winding_of
from sgpipe.continuum.frames import Frame
from sgpipe.continuum.inspection import seam_notices
from sgpipe.continuum.readers import reader_for
from sgpipe.continuum.readers.base import ColumnChoice, DataTable, field_digest
from sgpipe.continuum.readers.names import COLUMNS
from sgpipe.continuum.ring import Array, lagrange_weights
from sgpipe.continuum.ring_solution import TAIL_TOLERANCE
from sgpipe.support import limits
from sgpipe.support.errors import InputError, Notice, located
from sgpipe.support.files import require_file

_DEGREES = re.compile(r"(?<![a-z])(arc_?)?deg(rees?|s)?(?![a-z])|[°º]", re.IGNORECASE)
_RADIANS = re.compile(r"(?<![a-z])rad(ians?)?(?![a-z])", re.IGNORECASE)
_OTHER_ANGLE = re.compile(
    r"(^|[(\[/]|of |in )\s*[×*]?\s*(2 ?\*?)?(pi|π|turns?|cycles?|rev(olutions?)?|[mµμ]rad)( rad)?\s*($|[)\]/])",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Samples:
    """The points of a data file, sorted by x and without repeats. `rows` says where in the file each one stands."""

    path: Path
    x: Array
    u: Array
    u_t: Array
    rows: Array
    source: DataTable  # as the reader gave it

    @cached_property
    def digest(self) -> str:
        """A hash of the numbers alone, so that saving a file in another format solves nothing again."""
        field = field_digest(self.x, self.u, self.u_t)
        state = self.source.run.state if self.source.run else None
        return field if state is None else hashlib.sha256(field.encode() + state.tobytes()).hexdigest()

    def place(self, index: int | np.integer) -> str:
        """Say where in the file a point stands, as in "row 12"."""
        return f"{self.source.row_word} {self.rows[index]}"


def read_samples(path: Path, choice: ColumnChoice) -> Samples:
    """Read a data file of any format. It is read again only if it has changed."""
    with located("path"):
        require_file(path)
    status = path.stat()
    return _read(path, choice, (status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size))


@lru_cache(maxsize=16)
def _read(path: Path, choice: ColumnChoice, version: tuple[int, ...]) -> Samples:
    """Do the work of `read_samples`. `version` only serves as a key of the cache."""
    try:
        return _sorted(path, _in_radians(reader_for(path).read(path, choice)))
    except InputError as error:
        names_the_file = error.code == "not-text"
        message = error.message if names_the_file else f"{path}: {error.message}"
        raise InputError(message, error.key or ("path",)) from None


def _in_radians(table: DataTable) -> DataTable:
    """Convert the columns whose unit is degrees, and refuse other units of angle."""
    columns = dict(table.columns)
    converted: list[str] = []
    for name in ("u", "u_t"):
        if name not in columns:
            continue
        values, source, unit = columns[name]
        if _OTHER_ANGLE.search(unit):
            raise InputError(f"{source} has the unit of {unit!r}; give it in radians or degrees")
        if _DEGREES.search(unit) or (converted and not _RADIANS.search(unit)):  # a rate of degrees is in degrees
            columns[name] = columns[name]._replace(values=np.deg2rad(values))
            converted.append(name if _DEGREES.search(unit) else f"{name} (which names no angle)")
    if not converted:
        return table
    notice = Notice("degrees-converted", f"converted from degrees to radians: {' and '.join(converted)}")
    return replace(table, columns=columns, notices=[*table.notices, notice])


def _sorted(path: Path, source: DataTable) -> Samples:
    """Sort the points by x and drop exact repeats. Refuse values that are not finite, and two values at one x."""
    word, rows = source.row_word, source.rows
    at_rest = np.zeros(len(rows))
    table = np.array([source.columns[name].values if name in source.columns else at_rest for name in COLUMNS])
    not_finite = np.argwhere(~(np.abs(table) < 1e100))
    if len(not_finite):
        which, index = not_finite[0]
        found = f"{COLUMNS[which]} is {table[which, index]}"
        raise InputError(f"{word} {rows[index]}: {found}, but it must be finite and below 1e100")
    order = np.argsort(table[0], kind="stable")
    table, rows = table[:, order], rows[order]
    repeated = table[0, 1:] == table[0, :-1]
    conflicts = np.flatnonzero(repeated & (table[1:, 1:] != table[1:, :-1]).any(axis=0))
    if len(conflicts):
        index = conflicts[0]
        raise InputError(
            f"{word} {rows[index]} and {word} {rows[index + 1]} give different values at x = {table[0, index]:g}, "
            f"read from {source.columns['x'].source}; keep one of them, or name the columns, and a time among them t"
        )
    keep = np.concatenate([[True], ~repeated])[: len(rows)]
    x, u, u_t = table[:, keep] + 0.0  # adding zero turns −0 into 0
    return Samples(path, x, u, u_t, rows[keep], source)


_DEGREE = 5  # so that u_x too is more accurate than a fourth-order scheme
_NEAR_REPEAT = 1e-3  # a gap below this fraction of the one beside it counts as none
_OVERLAP = 40  # samples copied across the seam; a spline's end conditions die out within them


class SampledData:
    """Initial data as a quintic spline through samples on any grid. On a ring they repeat, with their winding."""

    def __init__(self, samples: Samples, frame: Frame, domain: Domain) -> None:
        self._frame, self._domain = frame, domain
        self._samples = samples = _without_near_repeats(samples)
        self._middle, self._jump = domain.middle, 0.0
        self.has_velocity = bool(samples.u_t.any())
        self.seam_notices: list[Notice] = []
        try:
            if len(samples.x) < limits.MIN_SITES:
                raise InputError(f"it has {len(samples.x)} points, and at least {limits.MIN_SITES} are needed")
            used = self._take_a_run_on_this_ring() or self._take_any()
            if len(samples.x[used]) < limits.MIN_SITES:
                raise InputError(f"only {len(samples.x[used])} points lie on the {domain}")
        except InputError as error:
            raise InputError(f"{samples.path}: {error}", ("path",)) from None
        self._x = samples.x[used]
        # The spline goes through u less its mean rise, which is periodic, and through u_t.
        self._rise = 2 * np.pi * self.winding / domain.length if domain.is_ring else 0.0
        self._periodic = np.column_stack([samples.u[used] - self._rise * self._x, samples.u_t[used]])

    def u(self, x: Array) -> Array:
        return self._spline(self._wrap(x))[:, 0] + self._rise * x

    def u_t(self, x: Array) -> Array:
        return self._spline(self._wrap(x))[:, 1]

    def u_x(self, x: Array) -> Array:
        return self._spline(self._wrap(x), 1)[:, 0] + self._rise

    def seam_defect(self, domain: Domain, t_end: float) -> float:
        return self._jump

    @cached_property
    def energy(self) -> float:
        x = np.linspace(self._domain.left, self._domain.right, min(4 * len(self._x), 1_000_000) + 1)
        return float(np.trapezoid(self._frame.energy_density(self.u(x), self.u_t(x), self.u_x(x)), x))

    def _wrap(self, x: Array) -> Array:
        """Move points of a ring by whole laps into the lap that the samples cover."""
        if not self._domain.is_ring:
            return x
        length = self._domain.length
        return x - length * np.floor((x - self._middle) / length + 0.5)

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import make_interp_spline

        overlap = _OVERLAP if self._domain.is_ring else 0
        laps, index = np.divmod(np.arange(-overlap, len(self._x) + overlap), len(self._x))
        return make_interp_spline(self._x[index] + laps * self._domain.length, self._periodic[index], k=_DEGREE)

    def _take_a_run_on_this_ring(self) -> slice | None:
        """Set the winding from a stored run on a ring of this length, and return the samples to use.

        The run's winding holds even with a kink on the seam. Return None for other data, or if u has been edited since.
        """
        x, u, run, length = self._samples.x, self._samples.u, self._samples.source.run, self._domain.length
        if not (run and self._domain.is_ring and np.allclose(np.diff(x), length / len(x), rtol=1e-9, atol=0)):
            return None
        step = abs(u[0] + 2 * np.pi * run.winding - u[-1])
        if step > min(TAIL_TOLERANCE + 20 * np.abs(np.diff(u)[[0, 1, -2, -1]]).max(), 1.95 * np.pi):
            return None
        self.winding = run.winding
        if abs(x[0] - self._domain.left) > length / len(x):  # the same ring, cut open elsewhere
            self._middle = x[0] + length / 2
        return slice(None)

    def _take_any(self) -> slice:
        """Check the samples, find their winding and their defects at the seam, and return those to use."""
        x, u, domain = self._samples.x, self._samples.u, self._domain
        self._check_coverage()
        if not self._samples.source.run:
            self._check_not_wrapped()
        rise, doubt = self._across(x, u)
        if not domain.is_ring:
            self.winding = winding_of(rise, np.inf)
            return slice(None)
        try:
            self.winding = winding_of(rise, TAIL_TOLERANCE + min(doubt, 1.0))
        except InputError as error:
            ends = (self._samples.place(np.abs(x - end).argmin()) for end in (domain.left, domain.right))
            raise InputError(f"{' and '.join(ends)}: {error}") from None
        self._jump = max(abs(rise - 2 * np.pi * self.winding) - doubt, 0.0)
        lap = self._one_lap()
        if lap.stop > lap.start:
            self.seam_notices = self._inspect_seam(lap)
        return lap

    def _one_lap(self) -> slice:
        """Return the samples that go once round the ring."""
        x, domain = self._samples.x, self._domain
        # A point one lap after the first repeats it. A rounded x may miss the end of the ring and still mean it.
        slack = 0.01 * float(np.diff(x)[[0, -1]].min())
        first = int(np.searchsorted(x, domain.left - slack))
        start = x[min(first, len(x) - 1)]
        last = np.searchsorted(x, start + domain.length - slack)
        if start > domain.left + slack:
            last = min(last, np.searchsorted(x, domain.right + slack))
        return slice(first, last)

    def _inspect_seam(self, lap: slice) -> list[Notice]:
        """Return a notice if u_t or u_x jumps at the seam by more than the sampling could explain."""
        x, u, u_t = self._samples.x, self._samples.u, self._samples.u_t
        changes = (self._across(x, u_t), self._across((x[1:] + x[:-1]) / 2, np.diff(u) / np.diff(x)))
        jump, corner = (change if abs(change) > doubt + TAIL_TOLERANCE else 0.0 for change, doubt in changes)
        return seam_notices(jump, corner, u[lap], u_t[lap], self._frame, self._domain)

    def _check_coverage(self) -> None:
        """Refuse samples that stop short of an end of the domain, or leave a wide gap inside it."""
        x, place, left, right = self._samples.x, self._samples.place, self._domain.left, self._domain.right
        gaps = np.diff(x)
        allowed = 1.5 * max(gaps[:20].max(), gaps[-20:].max())
        if max(x[0] - left, 0) + max(right - x[-1], 0) > allowed:
            is_long_enough = x[-1] - x[0] + allowed >= self._domain.length
            remedy = f"set `x_min: {x[0]:g}`" if is_long_enough else "change `length` and `x_min`, or extend the data"
            raise InputError(
                f"x runs from {x[0]:g} ({place(0)}) to {x[-1]:g} ({place(-1)}), which does not cover the "
                f"{self._domain}; {remedy}"
            )
        beside = np.maximum(np.roll(gaps, 1), np.roll(gaps, -1))
        holes = np.flatnonzero((gaps > np.maximum(10 * beside, 1)) & (x[1:] > left) & (x[:-1] < right))
        if len(holes):
            index, shape = holes[0], "ring" if self._domain.is_ring else "segment"
            raise InputError(
                f"the data do not cover the {shape} between x = {x[index]:g} ({place(index)}) "
                f"and x = {x[index + 1]:g}; fill that gap"
            )

    def _check_not_wrapped(self) -> None:
        """Refuse an angle that seems to have been stored modulo 2π."""
        jumps = np.diff(self._samples.u)
        wraps = np.flatnonzero(np.abs(jumps) > 1.6 * np.pi)
        if len(wraps) and np.ptp(self._samples.u) < 2 * np.pi + TAIL_TOLERANCE:
            index = wraps[0]
            raise InputError(
                f"u jumps by {jumps[index]:.3g} at {self._samples.place(index + 1)}, as if it were stored "
                "modulo 2π; store the continuous angle (numpy.unwrap gives it)"
            )

    def _across(self, x: Array, values: Array) -> tuple[float, float]:
        """Return the change from the left end to the right, and how much of it the sampling could explain.

        The value at each end is extrapolated by polynomials of three degrees, whose spread gives the doubt.
        """
        at_ends, doubt = [], 0.0
        for end in (self._domain.left, self._domain.right):
            nearest = np.argsort(np.abs(x - end))[: _DEGREE + 1]
            estimates = [lagrange_weights(x[nearest[:n]], end) @ values[nearest[:n]] for n in (2, 3, len(nearest))]
            at_ends.append(estimates[-1])
            doubt += 4 * float(np.ptp(estimates))
        return at_ends[1] - at_ends[0], doubt


def _without_near_repeats(samples: Samples) -> Samples:
    """Drop points that all but repeat the one before, where a rounded digit would be a huge slope."""
    gaps = np.diff(samples.x)
    if len(gaps) < limits.MIN_SITES:
        return samples
    around = np.pad(gaps, 1, mode="reflect")
    keep = np.append(True, gaps > _NEAR_REPEAT * np.maximum(around[:-2], around[2:]))
    return replace(samples, x=samples.x[keep], u=samples.u[keep], u_t=samples.u_t[keep], rows=samples.rows[keep])
