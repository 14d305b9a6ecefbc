"""The result of a march through time: its snapshots, what was measured on the way, and what it needs to go on."""

import json
import os
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.runs.spec import RunSpec
from sgpipe.support.errors import Notice

Arrays = dict[str, Array]
BLOCK_BYTES = 1 << 23  # of snapshots that are held, read or written at once


class Snapshots:
    """A run's snapshots, each an array of u and u_t.

    They flow into the file `spool` block by block, so that a long run needs little memory. Without one, all are held.
    """

    def __init__(self, sites: int, spool: Path | None = None) -> None:
        self.sites, self._spool = sites, spool
        self._row_bytes = 16 * sites
        self.rows_at_once = max(1, BLOCK_BYTES // self._row_bytes)
        self._held: list[Array] = []
        self.spooled = self.checksum = 0  # how many snapshots the file has, and their CRC

    def __len__(self) -> int:
        return self.spooled + len(self._held)

    def __iter__(self) -> Iterator[Array]:
        for first in range(0, len(self), self.rows_at_once):
            yield from self.read(first, first + self.rows_at_once)

    def append(self, u: Array, u_t: Array) -> None:
        self._held.append(np.array([u, u_t]))
        if len(self._held) >= self.rows_at_once:
            self.flush()

    def read(self, first: int, stop: int) -> Array:
        """Return the snapshots from `first` up to `stop`, as an array by snapshot, u or u_t, and site."""
        rows = self._held[max(first - self.spooled, 0) : max(stop - self.spooled, 0)]
        held = np.reshape(rows, (-1, 2, self.sites))
        if not self._spool or first >= self.spooled:
            return held
        count = (min(stop, self.spooled) - first) * 2 * self.sites
        spooled = np.fromfile(self._spool, count=count, offset=first * self._row_bytes).reshape(-1, 2, self.sites)
        return np.concatenate([spooled, held]) if rows else spooled

    def flush(self, durably: bool = False) -> None:
        """Move the snapshots that are held to the spool file, and wait for the disk if `durably`.

        If this fails, nothing is lost: what follows the first `spooled` snapshots of the file does not count.
        """
        if not self._spool or not len(self):
            return
        self._spool.parent.mkdir(parents=True, exist_ok=True)
        self._spool.touch()
        checksum = self.checksum
        with self._spool.open("r+b") as file:
            file.seek(self.spooled * self._row_bytes)
            for row in self._held:
                file.write(row.data)
                checksum = zlib.crc32(row.data, checksum)
            if durably:
                file.flush()
                os.fsync(file.fileno())
        self.spooled, self.checksum, self._held = len(self), checksum, []

    def restore(self, spooled: int, checksum: int) -> None:
        """Take over what an earlier process left in the file. Raises OSError or ValueError if that is damaged."""
        self.spooled = spooled
        for row in self:
            self.checksum = zlib.crc32(row.data, self.checksum)
        if self.checksum != checksum:
            raise ValueError("the snapshots have changed")

    def discard(self) -> None:
        """Drop all snapshots, and free their memory and disk space."""
        if self._spool:
            self._spool.unlink(missing_ok=True)
        self.spooled, self.checksum, self._held = 0, 0, []


class Failure(NamedTuple):
    """When and why a run broke down."""

    t: float
    code: str
    cause: str


@dataclass
class History:
    """All that a march has produced so far. That of a finished march is the run, as it is held in memory.

    Checkpoints and run files hold these attributes by name, so renaming one needs a new `STEPPER_FORMAT`.
    """

    spec: RunSpec
    fields: Snapshots
    # The first and last lattice state, and what the steppers need to go on.
    arrays: Arrays = field(default_factory=dict)
    position: float = -1  # of the last stop, in steps
    is_finished: bool = False
    series: dict[str, list[float]] = field(default_factory=dict)  # the invariants at the snapshots
    sample_times: list[float] = field(default_factory=list)
    samples: dict[str, list[float]] = field(default_factory=dict)  # the invariants at `sample_times`
    errors: list[tuple[float, float]] = field(default_factory=list)  # when the time error rose, and to what
    step: float = 0.0
    steps: int = 0
    iterations: int = 0
    seconds: float = 0.0  # of stepping alone
    shift: float = 0.0  # of u, to meet a constraint
    extended_from: float | None = None  # the t_end of the stored run that it went on from
    notices: list[Notice] = field(default_factory=list)
    failure: Failure | None = None

    @property
    def time_error(self) -> float | None:
        """The largest time error so far. A failed run counts up to its last snapshot, as the error then blows up."""
        end = (len(self.fields) - 1) * self.spec.problem.interval + self.step / 2 if self.failure else np.inf
        return next((error for t, error in reversed(self.errors) if t <= end), None)

    @property
    def last_state(self) -> Array:
        return self.arrays["last"]

    def first_beyond(self, level: float) -> tuple[float, float] | None:
        """Return when the time error was first seen above this level, and what it was then."""
        return next(((t, error) for t, error in self.errors if error > level), None)

    def add_notice(self, notice: Notice) -> None:
        """Add the notice, unless there is one with its code already."""
        if all(notice.code != known.code for known in self.notices):
            self.notices.append(notice)

    def save(self) -> Arrays:
        """Return everything but the snapshots, as arrays that `restore` reads."""
        plain = {name: value for name, value in vars(self).items() if name not in ("spec", "fields", "arrays")}
        return self.arrays | {"history": np.frombuffer(json.dumps(plain).encode(), np.uint8)}

    @classmethod
    def restore(cls, spec: RunSpec, fields: Snapshots, saved: Mapping[str, Array]) -> "History":
        """Rebuild a history from its snapshots and from what `save` gave."""
        arrays = dict(saved)
        history = cls(spec, fields, arrays, **json.loads(arrays.pop("history").tobytes()))
        history.notices = [Notice(*notice) for notice in history.notices]
        history.failure = history.failure and Failure(*history.failure)
        return history


def add_prefix(prefix: str, arrays: Mapping[str, Array]) -> Arrays:
    """Rename each array to "prefix/name", so that several sets of arrays can share one file."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def select_prefix(prefix: str, arrays: Mapping[str, Array]) -> Arrays:
    """Return the arrays that `add_prefix` gave this prefix, under their own names."""
    return {name.removeprefix(f"{prefix}/"): arrays[name] for name in arrays if name.startswith(f"{prefix}/")}
