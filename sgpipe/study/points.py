"""The sweep of one case: each combination of its swept values and rows, read as a validated point."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

from sgpipe.continuum.cases import KINDS, Case
from sgpipe.continuum.setting import Setting
from sgpipe.integrators.settings import Time
from sgpipe.runs.request import (
    SHARED_KEYS,
    SPACING,
    CaseReading,
    has_choice_of_order,
    keys_with_spacing,
    merged,
    read_case_and_setting,
    read_extent,
    read_spacing,
)
from sgpipe.runs.spec import count_sites
from sgpipe.study.error_times import check_snapshots, fewest_snapshots, read_error_times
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
from sgpipe.support import limits
from sgpipe.support.errors import InputError, located
from sgpipe.support.scope import Scope
from sgpipe.support.validation import known_keys, whole_number

ROW = "row"  # in place of a swept key, it stands for all that the rows set
_OUTSIDE_THE_CASE = ("time", "spacing", "scheme")


class GridList(NamedTuple):
    """The grids that a case asks for, as they were typed."""

    key: str  # "spacings" or "sites"
    values: list[Any]


class Grid(NamedTuple):
    """One grid of a point, with the point's keys as they read there. They differ only where they use `spacing`."""

    sites: int
    spacing: float  # as it was asked for
    case: Case
    setting: Setting
    times: list[Variant[Time]]


@dataclass(frozen=True)
class SweepPoint:
    """One case in one setting, with the grids on which it is to be solved."""

    grids: list[Grid]  # from coarse to fine
    follows_spacing: bool  # whether the problem itself changes with the spacing, and not just the step
    error_times: tuple[float, ...]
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

    def __init__(
        self, keys: Mapping[str, Any], grids: GridList, rows: list[SweepRow], error_times: Sequence[Any] = ()
    ) -> None:
        """Find what is swept in `keys`, which are those of the case laid over the study's."""
        self._keys, self.grids, self._rows, self.error_times = keys, grids, rows, error_times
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
        spacings = 1 if "spacing" in self.set_by_rows else len(self.grids.values)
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
        # A value that this row leaves out is the case's own.
        given = {path: _value_at(keys, path) for path in self._row_paths if path[0] not in _OUTSIDE_THE_CASE} | own
        asked = GridList("spacings", [outside["spacing"]]) if "spacing" in outside else self.grids
        error_times: tuple[float, ...] = ()
        if self.error_times:
            error_times, keys = self._with_error_times(keys)
        with_spacing = keys_with_spacing(keys)
        grids, (case, setting, scope) = self._read_grids(keys, asked, bool(with_spacing))
        with scope.opened():
            columns = columns_of(given, case.dump() | setting.dump()) if values else {}
        if with_spacing:
            columns |= _formulas_of_spacing({path: given[path] for path in given if path[0] in with_spacing}, scope)
        return SweepPoint(
            grids=grids,
            follows_spacing=bool(with_spacing - {"time"}),
            error_times=error_times,
            scheme_parameters=outside.get("scheme", {}),
            columns={name: value for name, value in columns.items() if name != "frame" and value != "null"},
            place=place,
            keys=keys,
            given=given,
            row_keys=self._row_keys,
        )

    def _with_error_times(self, keys: dict[str, Any]) -> tuple[tuple[float, ...], dict[str, Any]]:
        """Return the error times of a point, and its keys with snapshots that hold them."""
        extent, scope = read_extent(keys)
        with scope.opened():
            times = read_error_times(self.error_times, extent.t_end)
        if "snapshots" not in keys:
            return times, keys | {"snapshots": fewest_snapshots(times, extent.t_end)}
        check_snapshots(times, extent)
        return times, keys

    def _read_grids(self, keys: dict[str, Any], asked: GridList, uses_spacing: bool) -> tuple[list[Grid], CaseReading]:
        """Return the grids of a point, and its keys as they read on the finest."""
        shared = None if uses_spacing else read_case_and_setting(keys)
        extent, scope = (shared.setting, shared.scope) if shared else read_extent(keys)
        with scope.opened():
            spacings = _spacings_by_sites(asked, extent.length)
        grids = []
        for sites, spacing in spacings.items():
            reading = shared or read_case_and_setting(keys, extent.length / sites)
            with reading.scope.opened():
                times = self._read_times(keys["time"], reading.scope, uses_spacing)
            grids.append(Grid(sites, spacing, reading.case, reading.setting, times))
        return grids, reading

    def _read_times(self, mapping: dict[str, Any], scope: Scope, uses_spacing: bool) -> list[Variant[Time]]:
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
            if uses_spacing:
                columns |= _formulas_of_spacing({**values, **by_row}, scope)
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


def _formulas_of_spacing(values: SweptValues, scope: Scope) -> dict[str, str]:
    """Return the swept values that use `spacing`. Tables show the formula, which the runs of a series share."""
    texts = {column_name(path): value for path, value in values.items() if isinstance(value, str)}
    return {column: text for column, text in texts.items() if scope.depends_on(SPACING, text)}


def _spacings_by_sites(asked: GridList, length: float) -> dict[int, float]:
    """Map each number of sites to the spacing that asks for it, from coarse to fine."""
    seen: dict[int, float] = {}
    for index, given in enumerate(asked.values):
        with located(asked.key, index):
            if asked.key == "sites":
                sites = _read_sites(given)
                spacing, repeat = length / sites, f"{sites} is listed twice"
            else:
                spacing = read_spacing(given)
                sites = count_sites(length, spacing)
                repeat = f"{seen.get(sites, 0):g} and {spacing:g} both give N = {sites} on a length of {length:g}"
            if sites in seen:
                raise InputError(f"{repeat}; remove one")
        seen[sites] = spacing
    return dict(sorted(seen.items()))


def _read_sites(given: Any) -> int:
    if (sites := whole_number(given)) < limits.MIN_SITES:
        raise InputError(f"found {sites}, but at least {limits.MIN_SITES} sites are needed")
    limits.enforce(sites, limits.SITES, "sites", "take fewer")
    return sites
