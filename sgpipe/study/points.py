"""The sweep of one case: each combination of its swept values and rows, read as a validated point."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from sgpipe.continuum.cases import KINDS, Case
from sgpipe.continuum.setting import Setting
from sgpipe.integrators.settings import Time
from sgpipe.runs.request import SHARED_KEYS, has_choice_of_order, merged, read_case_and_setting, read_spacing
from sgpipe.runs.spec import count_sites
from sgpipe.study.rows import SweepRow
from sgpipe.study.sweeps import (
    SweptKey,
    SweptValues,
    Variant,
    column_name,
    columns_of,
    combinations,
    swept_lists,
    with_values,
)
from sgpipe.support.errors import InputError, located
from sgpipe.support.scope import Scope
from sgpipe.support.validation import known_keys

ROW = "row"  # in place of a swept key, it stands for all that the rows set
_OUTSIDE_THE_CASE = ("time", "spacing", "scheme")


@dataclass(frozen=True)
class SweepPoint:
    """One case in one setting, with the grids and the keys of `time` on which it is to be solved."""

    case: Case
    setting: Setting
    times: list[Variant[Time]]
    grids: dict[int, float]  # from N to the spacing that was asked for
    scheme_parameters: dict[str, Any]  # which a row sets
    columns: dict[str, Any]  # its swept values, without those of `time` and of schemes
    place: dict[str, int]  # the number of its value in the list of each swept key, and that of its ROW
    keys: dict[str, Any]  # of the case and its setting as they were typed, with one value each
    given: dict[SweptKey, Any]  # those of them that are swept
    row_keys: list[str]  # the columns that the rows set, in their order

    @property
    def row(self) -> int | None:
        return self.place.get(ROW)

    def place_beside(self, key: str) -> tuple[int, ...]:
        """Return what the point shares with all others that differ from it in this key alone."""
        return tuple(index for name, index in self.place.items() if name != key)


class CaseSweep:
    """The lists, ranges and rows of a case, from which it makes its points one by one."""

    def __init__(self, keys: Mapping[str, Any], spacings: list[Any], rows: list[SweepRow]) -> None:
        """Find what is swept in `keys`, which are those of the case laid over the study's."""
        self._keys, self._spacings, self._rows = keys, spacings, rows
        ordered = dict(sorted(keys.items(), key=lambda item: (item[0] in SHARED_KEYS, item[0] != "length")))
        self._lists = swept_lists(ordered, ("kind", "time", *KINDS[keys["kind"]].unswept_keys))
        with located("time"):
            self._time = known_keys(keys.get("time") or {}, Time.model_fields)
        self._time_lists = swept_lists({"time": self._time})
        self._row_paths = list(dict.fromkeys(path for row in rows for path in row.values))
        self._row_keys = [column_name(path) for path in self._row_paths]
        self.set_by_rows = set(self._row_keys)
        self.listed_keys = {column_name(path): path for path in self._lists}  # without those of `time`
        if both := self.set_by_rows & set(map(column_name, [*self._lists, *self._time_lists])):
            raise InputError(f"{min(both)} is swept by a list and by the rows; remove one", ("rows",))
        self._times: dict[str, list[Variant[Time]]] = {}

    @property
    def size(self) -> int:
        """The number of runs for each scheme, before any is skipped."""
        lists = (*self._lists.values(), *self._time_lists.values())
        spacings = 1 if "spacing" in self.set_by_rows else len(self._spacings)
        return math.prod(map(len, lists)) * max(1, len(self._rows)) * spacings

    def points(self) -> Iterator[SweepPoint]:
        indices = product(*(range(len(values)) for values in self._lists.values()))
        for values, numbers in zip(combinations(self._lists), indices, strict=True):
            place = dict(zip(self.listed_keys, numbers, strict=True))
            for index, row in enumerate(self._rows):
                try:
                    yield self._point({**values, **row.values}, place | {ROW: index})
                except InputError as error:
                    raise InputError(f"{error.message} (with {row.place})", error.key) from None
            if not self._rows:
                yield self._point(values, place)

    def _point(self, values: SweptValues, place: dict[str, int]) -> SweepPoint:
        own = {path: value for path, value in values.items() if path[0] not in _OUTSIDE_THE_CASE}
        outside = with_values({}, {path: value for path, value in values.items() if path not in own})
        keys = with_values({**self._keys, "time": self._time}, own)
        if "time" in outside:
            keys = merged(keys, {"time": outside["time"]})
        case, setting, scope = read_case_and_setting(keys)
        # A value that this row leaves out is the case's own.
        inherited = {path: _value_at(keys, path) for path in self._row_paths if path[0] not in _OUTSIDE_THE_CASE}
        with scope.opened():
            columns = columns_of(inherited | own, case.dump() | setting.dump()) if values else {}
            times = self._read_times(keys["time"], scope)
            grids = _grids([outside["spacing"]] if "spacing" in outside else self._spacings, setting.length)
        columns = {name: value for name, value in columns.items() if name != "frame" and value != "null"}
        of_scheme = outside.get("scheme", {})
        return SweepPoint(case, setting, times, grids, of_scheme, columns, place, keys, inherited | own, self._row_keys)

    def _read_times(self, mapping: dict[str, Any], scope: Scope) -> list[Variant[Time]]:
        """Return each variant of `time`. Points share them, unless they use the point's own values."""
        if known := self._times.get(repr(mapping)):
            return known
        by_row = {path: mapping.get(path[1]) for path in self._row_paths if path[0] == "time"}
        lists = {path: values for path, values in self._time_lists.items() if path[1] in mapping}
        variants, uses = {}, scope.uses
        for values in combinations(lists):
            given = with_values({"time": mapping}, values)["time"]
            with located("time"):
                # In a sweep over integrators, `order` is meant for the one that has a choice.
                if has_choice_of_order(mapping) and not has_choice_of_order(given):
                    given.pop("order", None)
                time = Time.read(given)
            columns = columns_of({**values, **by_row}, {"time": time.model_dump()})
            filled = {key: value for key, value in columns.items() if value != "null"}
            variants[repr(columns)] = Variant(time, filled, given)
        found = list(variants.values())
        if scope.uses == uses:
            self._times[repr(mapping)] = found
        return found


def _value_at(keys: Any, path: tuple[str, ...]) -> Any:
    for key in path:
        keys = keys.get(key) if isinstance(keys, Mapping) else None
    return keys


def _grids(spacings: list[Any], length: float) -> dict[int, float]:
    """Map each number of sites to the spacing that asks for it, from coarse to fine."""
    seen: dict[int, float] = {}
    for index, given in enumerate(spacings):
        with located("spacings", index):
            spacing = read_spacing(given)
            sites = count_sites(length, spacing)
            if sites in seen:
                problem = f"{seen[sites]:g} and {spacing:g} both give N = {sites} on a length of {length:g}"
                raise InputError(f"{problem}; remove one")
        seen[sites] = spacing
    return dict(sorted(seen.items()))
