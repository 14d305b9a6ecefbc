"""The types that all readers share: what the user asks for, and the table that a reader returns."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.support.errors import InputError, Notice


class ColumnChoice(NamedTuple):
    """The keys `columns` and `at` of a case."""

    columns: tuple[tuple[str, str | int | None], ...] = ()
    at: float | None = None


class DataColumn(NamedTuple):
    """The values of x, u or u_t in a file."""

    values: Array
    source: str  # how the user would find it in the file
    unit: str = ""  # any text that may state one


class StoredRun(NamedTuple):
    """What a run file of sgpipe knows beyond its field, at the time that was read."""

    winding: int
    parameters: dict[str, Any]  # as `RunSpec.resolved` had them
    energy: float | None  # the lattice's own, if it has one
    state: Array | None  # by field and site; only if it belongs to exactly the u and u_t that were read


@dataclass(frozen=True)
class DataTable:
    """The field at one time, in the file's order and units."""

    columns: dict[str, DataColumn]  # x, u and perhaps u_t
    rows: Array  # where in the file each value stands
    row_word: str = "row"
    time: float | None = None
    notices: list[Notice] = field(default_factory=list)
    frame: str | None = None
    run: StoredRun | None = None

    def only(self, keep: Array) -> "DataTable":
        """Return the table with just the rows that `keep` selects."""
        columns = {name: column._replace(values=column.values[keep]) for name, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[keep])

    def at_time(self, times: Array, at: float | None) -> "DataTable":
        """Return the rows of one time, given the time of each row. That is the latest, unless `at` names another."""
        time = choose_time(times, at)
        return replace(self.only(times == time), time=time)


class Reader(NamedTuple):
    """A format of data files: how to recognize it, and how to read it."""

    signatures: tuple[bytes, ...]  # how its files start
    read: Callable[[Path, ColumnChoice], DataTable]  # raises InputError, to which the caller adds the path


def field_digest(x: Array, u: Array, u_t: Array) -> str:
    """Return a hash of the exact numbers of a field."""
    return hashlib.sha256((np.array([x, u, u_t], float) + 0.0).tobytes()).hexdigest()  # adding zero turns −0 into 0


def choose_time(times: Array, at: float | None) -> float:
    """Return the one of a file's times that `at` names, or the latest if `at` is None."""
    distinct = np.unique(times)
    if not (len(distinct) and np.isfinite(distinct).all()):
        raise InputError("its times must be finite numbers" if len(distinct) else "it holds no snapshot")
    if at is None:
        return float(distinct[-1])
    nearest = np.sort(distinct[np.argsort(np.abs(distinct - at))[:2]])
    time = float(nearest[np.abs(nearest - at).argmin()])
    # A time may be typed or stored with few digits, but it must leave no doubt.
    if abs(time - at) > min(1e-5 * abs(at) + 1e-12, np.ptp(nearest) / 10 or np.inf):
        raise InputError(
            f"it has no time {at:g}; its times run from {distinct[0]:g} to {distinct[-1]:g}, "
            f"and the nearest is {time:.8g}",
            ("at",),
        )
    return time


def require_no_time_chosen(choice: ColumnChoice) -> None:
    """Refuse the key `at`, for a file that states no times."""
    if choice.at is not None:
        raise InputError("it states no times to choose from; remove this key, or give the file a t", ("at",))
