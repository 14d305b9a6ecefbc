"""The key `rows` of a case: values that are swept together, not as a product."""

import unicodedata
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from sgpipe.continuum.readers import rows as readers
from sgpipe.study.sweeps import SweptKey, column_name
from sgpipe.support import limits
from sgpipe.support.errors import InputError, located, unknown
from sgpipe.support.scope import words_in
from sgpipe.support.validation import choose, describe


class SweepRow(NamedTuple):
    """The values that one row sets."""

    values: dict[SweptKey, Any]
    place: str  # for a message


def read_rows(given: Any, entry: Mapping[str, Any], keys: Collection[str], prefix: str = "") -> list[SweepRow]:
    """Read the rows from a list of mappings or a file. `entry` is the rest of the case, which may have these `keys`."""
    table = _from_file(Path(given)) if isinstance(given, str) else _from_list(given)
    limits.enforce(len(table), limits.RUNS, "rows", "split the study")
    used = words_in([entry, *(row for row, _ in table[:100])])
    paths: dict[str, SweptKey] = {}
    for row, place in table:
        for name in row:
            if name not in paths:
                paths[name] = _key_of_column(f"{prefix}{name}", entry, keys, used)
        if len({paths[name] for name in row}) < len(row):
            raise InputError(f"{place} sets one value twice, under two of the names {', '.join(row)}")
    return [SweepRow({paths[name]: value for name, value in row.items()}, place) for row, place in table]


def _from_file(path: Path) -> list[tuple[dict[str, Any], str]]:
    return [(row, f"row {number} under the header of {path}") for number, row in enumerate(readers.read_rows(path), 1)]


def _from_list(given: Any) -> list[tuple[dict[str, Any], str]]:
    if not isinstance(given, list | tuple) or not given:
        found = "an empty list" if isinstance(given, list | tuple) else describe(given)
        raise InputError(f"expected a CSV file, or a list such as [{{a: 1, w: 2}}, {{a: 3, w: 1}}], but found {found}")
    table = []
    for index, row in enumerate(given):
        with located(index):
            if not isinstance(row, Mapping):
                raise InputError(f"expected keys with values, but found {describe(row)}")
            table.append((dict(_flattened(row)), f"row {index + 1}"))
    return table


def _flattened(row: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the row's values under dotted names, such as `force.bias`."""
    for key, value in row.items():
        if isinstance(value, list | tuple):
            raise InputError("a row holds one value for each key; put a list beside `rows`", (str(key),))
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _key_of_column(name: str, entry: Mapping[str, Any], keys: Collection[str], used: set[str]) -> SweptKey:
    """Return the key that a column's name means: one of the case's, or else a parameter that some formula uses."""
    first, *inner = unicodedata.normalize("NFC", name.strip()).split(".")
    declared = entry.get("parameters") if isinstance(entry.get("parameters"), Mapping) else {}
    try:
        key = "length" if name == "L" else choose("key", first, keys)
    except InputError:
        key = None
    if key and not inner and first in (declared or {}):
        raise InputError(f"the column {name!r} names both a key and a parameter; write parameters.{name}")
    path = (key, *inner) if key else ("parameters", first, *inner)
    if path[0] == "parameters" and (len(path) != 2 or path[1] not in used):
        for spelt in sorted(word for word in used if len(path) == 2 and word.casefold() == path[1].casefold()):
            raise InputError(
                f"nothing in this case uses the column {name!r}; did you mean {spelt!r}? "
                "The letter case of a parameter counts, so spell it in the rows as the formula does"
            )
        known = [*(key for key in keys if key != "parameters"), *(declared or {})]
        is_declared = len(path) == 2 and path[1] in (declared or {})
        cause = "no formula has that parameter" if is_declared else unknown("name", path[-1], known)
        raise InputError(f"nothing in this case uses the column {name!r}: {cause}")
    return path if path[0] in ("parameters", "scheme") else tuple(column_name(path).split("."))
