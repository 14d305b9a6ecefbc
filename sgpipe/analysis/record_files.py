"""Records on disk, many to a netCDF file. docs/formats.md describes the format.

They serve two ends. Under `keep: measures` they are the results, and each stands under its run's fingerprint. Otherwise
they are a cache of what was made of the run files, whose keys change with anything that may change a record.
"""

import json
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sgpipe.analysis.record import MeasureOutcome, Plain, Record
from sgpipe.runs.run_file import FORMAT_VERSION
from sgpipe.support import files
from sgpipe.support.errors import InputError
from sgpipe.support.netcdf import open_netcdf, write_dataset
from sgpipe.version import __version__


class StoredRecord(NamedTuple):
    """What was made of one run, as plain data. In the cache, any part may be missing."""

    key: str
    run: str = ""  # the name that the run's file has, or would have
    parameters: str = ""  # from `RunSpec.to_json`, with which the run can be solved again
    record: Plain | None = None  # without its outcomes
    outcomes: Mapping[str, Plain] = {}  # by the digest of the measure, which stands for its code and its options
    end: Plain | None = None  # from `RunEnd.to_plain`, for a leg of a continuation

    def covers(self, digests: Iterable[str]) -> bool:
        """Tell whether it has the record, and the outcomes of these measures."""
        return self.record is not None and all(digest in self.outcomes for digest in digests)

    def to_record(self, digests: Mapping[str, str]) -> Record:
        """Return the record with the outcomes of some measures, whose digests are given by their names."""
        assert self.record
        outcomes = {name: MeasureOutcome.from_plain(self.outcomes[digest]) for name, digest in digests.items()}
        return Record.from_plain(self.record, outcomes)

    def without_raised(self) -> "StoredRecord":
        """Leave out the measures that raised, so that they are tried again. The cause may lie outside the study."""
        sound = {digest: one for digest, one in self.outcomes.items() if not MeasureOutcome.from_plain(one).has_raised}
        return self._replace(outcomes=sound)


_TEXTS, _IN_JSON = StoredRecord._fields[:3], StoredRecord._fields[3:]


class RecordWriter:
    """Collects records in a new file of the folder. The names of the files sort by age."""

    def __init__(self, folder: Path, label: str) -> None:
        self.path = folder / f"{time.time_ns()}-{label}.nc"
        self._rows: list[list[str]] = []
        self._written = 0

    def add(self, stored: StoredRecord) -> None:
        in_json = (json.dumps(part, separators=(",", ":")) for part in stored[len(_TEXTS) :])
        self._rows.append([stored.key, stored.run, stored.parameters, *in_json])

    def write(self) -> None:
        """Write the file anew, if anything was added since the last time."""
        if len(self._rows) == self._written:
            return
        import xarray

        columns = np.array(self._rows, object).T
        variables = {name: ("index", column) for name, column in zip(StoredRecord._fields, columns, strict=True)}
        attributes = {"title": "records of runs", "source": f"sgpipe {__version__}", "format_version": FORMAT_VERSION}
        write_dataset(xarray.Dataset(variables, attrs=attributes), self.path)
        self._written = len(self._rows)


class RecordFiles:
    """The records in the files of one folder. A file's keys are read first, and the rest of it only when needed."""

    def __init__(self, folder: Path, is_cache: bool = False) -> None:
        self._is_cache = is_cache
        self._paths = sorted(folder.glob("[!.]*.nc"), reverse=True)
        self._columns: dict[Path, dict[str, Any]] = {}
        self.used: set[Path] = set()  # the files that `find` has taken something from

    def find(self, key: str, digests: Collection[str] = (), since: float = 0.0) -> StoredRecord:
        """Return the newest record under this key, with the newest outcome of each of these measures.

        Files that were written before the time `since` do not count.
        """
        found = StoredRecord(key)
        for path, row in self._places.get(key, ()):
            if (since and path.stat().st_mtime < since) or not (columns := self._read(path)):
                continue
            older = StoredRecord._make(
                [*(columns[name][row] for name in _TEXTS), *(json.loads(columns[name][row]) for name in _IN_JSON)]
            )
            outcomes = {digest: older.outcomes[digest] for digest in digests if digest in older.outcomes}
            outcomes |= found.outcomes
            if (older.record and not found.record) or (older.end and not found.end) or outcomes.keys() - found.outcomes:
                self.used.add(path)
                found = (found if found.record else older)._replace(outcomes=outcomes, end=found.end or older.end)
        return found

    def add_file(self, path: Path) -> None:
        """Take in a file that is newer than all others."""
        self._paths.insert(0, path)
        vars(self).pop("_places", None)

    def remove_unused(self) -> None:
        for path in set(self._paths) - self.used:
            files.remove(path)

    @cached_property
    def _places(self) -> dict[str, list[tuple[Path, int]]]:
        """The file and the row of each record, by its key, with the newest first."""
        places: dict[str, list[tuple[Path, int]]] = {}
        for path in self._paths:
            with self._naming_damage(path), open_netcdf(path) as file:
                for row, key in enumerate(file["key"][:]):
                    places.setdefault(key, []).append((path, row))
        return places

    def _read(self, path: Path) -> dict[str, Any]:
        if path not in self._columns:
            self._columns[path] = {}
            with self._naming_damage(path), open_netcdf(path) as file:
                self._columns[path] = {name: file[name][:] for name in StoredRecord._fields}
        return self._columns[path]

    @contextmanager
    def _naming_damage(self, path: Path) -> Iterator[None]:
        """Refuse a damaged file of results, since a read can fail for a passing reason. A cache does without it."""
        try:
            yield
        except (OSError, RuntimeError, IndexError, ValueError) as error:
            self._columns.pop(path, None)
            if not self._is_cache:
                cause = getattr(error, "strerror", None) or error
                raise InputError(
                    f"{path} is truncated or damaged ({cause}); delete it to solve its runs again"
                ) from None
            self._columns[path] = {}
