"""A user's file of initial data, in any format, as sorted samples in radians."""

import hashlib
import re
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from sgpipe.continuum.readers import reader_for
from sgpipe.continuum.readers.base import ColumnChoice, DataTable, field_digest
from sgpipe.continuum.ring import Array
from sgpipe.support.errors import InputError, located
from sgpipe.support.files import require_file
from sgpipe.support.notices import Notice

_DEGREES = re.compile(r"(?<![a-z])(arc_?)?deg(rees?|s)?(?![a-z])|[°º]", re.IGNORECASE)
_RADIANS = re.compile(r"(?<![a-z])rad(ians?)?(?![a-z])", re.IGNORECASE)
_OTHER_ANGLE = re.compile(
    r"(^|[(\[/]|of |in )\s*[×*]?\s*(2 ?\*?)?(pi|π|turns?|cycles?|rev(olutions?)?|[mµμ]rad)( rad)?\s*($|[)\]/])",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Samples:
    path: Path
    x: Array
    u: Array
    u_t: Array
    rows: Array
    source: DataTable  # as the reader gave it

    @cached_property
    def digest(self) -> str:
        """Of the numbers, so that saving a file in another form solves nothing again."""
        field = field_digest(self.x, self.u, self.u_t)
        state = self.source.run.state if self.source.run else None
        return field if state is None else hashlib.sha256(field.encode() + state.tobytes()).hexdigest()

    def place(self, index: int | np.integer) -> str:
        return f"{self.source.row_word} {self.rows[index]}"


def read_samples(path: Path, choice: ColumnChoice) -> Samples:
    with located("path"):
        require_file(path)
    status = path.stat()
    return _read(path, choice, (status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size))


@lru_cache(maxsize=16)
def _read(path: Path, choice: ColumnChoice, version: tuple[int, ...]) -> Samples:
    try:
        return _sorted(path, _in_radians(reader_for(path).read(path, choice)))
    except InputError as error:
        named = error.message.startswith(f"{path} is ")
        raise InputError(error.message if named else f"{path}: {error.message}", error.key or ("path",)) from None


def _in_radians(table: DataTable) -> DataTable:
    columns = dict(table.columns)
    converted: list[str] = []
    for name in (name for name in ("u", "u_t") if name in columns):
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
    word, rows = source.row_word, source.rows
    columns = {"x": None, "u": None, "u_t": np.zeros(len(rows))} | {k: one.values for k, one in source.columns.items()}
    table = np.array(list(columns.values()))
    for which, index in np.argwhere(~(np.abs(table) < 1e100))[:1]:
        found = f"{list(columns)[which]} is {table[which, index]}"
        raise InputError(f"{word} {rows[index]}: {found}, but it must be finite and below 1e100")
    order = np.argsort(table[0], kind="stable")
    table, rows = table[:, order], rows[order]
    repeated = table[0, 1:] == table[0, :-1]
    for index in np.flatnonzero(repeated & (table[1:, 1:] != table[1:, :-1]).any(axis=0))[:1]:
        raise InputError(
            f"{word} {rows[index]} and {word} {rows[index + 1]} give different values at x = {table[0, index]:g}, "
            f"read from {source.columns['x'].source}; keep one of them, or name the columns, and a time among them t"
        )
    keep = np.concatenate([[True], ~repeated])[: len(rows)]
    x, u, u_t = table[:, keep] + 0.0  # without −0
    return Samples(path, x, u, u_t, rows[keep], source)
