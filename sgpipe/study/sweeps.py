"""Lists and ranges as sweeps."""

import json
from collections.abc import Collection, Iterator, Mapping
from itertools import product
from typing import Any, Generic, NamedTuple, TypeVar

from sgpipe.study.ranges import count_values, is_range, values_of
from sgpipe.support import limits
from sgpipe.support.errors import InputError, located
from sgpipe.support.validation import number

T = TypeVar("T")
Path = tuple[str, ...]
Values = Mapping[Path, Any]


class Variant(NamedTuple, Generic[T]):
    value: T
    columns: dict[str, Any]  # the swept values, under their full paths


def swept_lists(mapping: Mapping[str, Any], unswept: Collection[str] = ()) -> dict[Path, list[Any]]:
    """Find the values of each swept key. They are counted first, since a short file can ask for very many."""
    given, count = dict(_swept_entries(mapping, unswept)), 1
    for path, value in given.items():
        with located(*map(str, path)):
            count *= count_values(value)
            limits.enforce(count, limits.RUNS, "runs or more in this study", "split it")
    found = {}
    for path, value in given.items():
        with located(*map(str, path)):
            found[path] = values_of(value)
    return found


def _swept_entries(mapping: Mapping[str, Any], unswept: Collection[str] = ()) -> Iterator[tuple[Path, Any]]:
    for key, value in mapping.items():
        if key in unswept:
            continue
        # Parameters may well be named `from` and `to`.
        if isinstance(value, list | tuple) or (is_range(value) and key != "parameters"):
            yield (key,), value
        elif isinstance(value, Mapping):
            yield from (((key, *path), inner) for path, inner in _swept_entries(value))


def combinations(lists: Mapping[Path, list[Any]]) -> Iterator[Values]:
    return (dict(zip(lists, values, strict=True)) for values in product(*lists.values()))


def with_values(mapping: Mapping[str, Any], values: Values) -> dict[str, Any]:
    result = dict(mapping)
    for (key, *inner), value in values.items():
        around = result.get(key)
        result[key] = with_values(around if isinstance(around, Mapping) else {}, {(*inner,): value}) if inner else value
    return result


def column_name(path: Path) -> str:
    return ".".join(part if path[0] == "parameters" else str(part).lower() for part in path)


def columns_of(values: Values, dumped: Mapping[str, Any]) -> dict[str, Any]:
    """Each swept value as its model understood it; or else as it was typed, since a dump may leave it out."""
    return {column_name(path): _cell(path, typed, dumped) for path, typed in values.items()}


def _cell(path: Path, typed: Any, dumped: Any) -> Any:
    for key in path:
        dumped = dumped.get(key) if isinstance(dumped, Mapping) else None
    if isinstance(dumped, str | int | float):
        return str(dumped).lower() if isinstance(dumped, bool) else dumped
    if isinstance(typed, Mapping | list | bool | None):
        return json.dumps(typed, ensure_ascii=False).replace('"', "")
    try:
        return number(typed)
    except InputError:
        return typed
