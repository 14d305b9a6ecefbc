"""Planning the two keys that act along a line of a sweep: `find`, which searches it, and `continue`, which chains it.

A line is the runs of a case that differ in one swept key alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from sgpipe.continuum.domain import EXACT
from sgpipe.continuum.run_end import drive_jumps
from sgpipe.integrators.settings import Time
from sgpipe.measures.registry import SelectedMeasure
from sgpipe.schemes import registry
from sgpipe.study.models import Find
from sgpipe.study.points import ROW, CaseSweep, Grid, SweepPoint
from sgpipe.study.search import Condition, Search
from sgpipe.study.shape import Run, axes_of
from sgpipe.study.sweeps import Variant, columns_of, key_called, with_values
from sgpipe.support import limits
from sgpipe.support.errors import InputError, Notice, located, unknown
from sgpipe.support.scope import words_in
from sgpipe.support.source import digest

_DEFAULT_NARROWING = 100  # the scan's smallest step over `within`
_LEAST_WITHIN = 1e-11  # of the largest value of the scan


class PlacedRun(NamedTuple):
    """A run, with the point of the sweep that it was made for."""

    run: Run
    point: SweepPoint
    time: Variant[Time]
    method: tuple[int, int, float]  # its scheme and its `time` by their numbers, and its spacing


def _swept_key(typed: str, sweep: CaseSweep, also: Sequence[str] = ()) -> str:
    """Return the full name of a key that the case sweeps with a list or a range."""
    if typed.partition(".")[0].lower() in ("time", "scheme", "spacing", "spacings", "sites"):
        reason = "changes the grid" if "." not in typed else "belongs to the method"
        raise InputError(f"{typed} {reason}; this needs a key of the problem, such as force.bias")
    try:
        return key_called(typed, [*sweep.listed_keys, *also])
    except InputError as error:
        raise InputError(f"{error.message}. The key must be swept by a list or a range") from None


def _lines(placed: Sequence[PlacedRun], key: str) -> list[list[PlacedRun]]:
    lines: dict[Any, list[PlacedRun]] = {}
    for one in placed:
        lines.setdefault((one.point.place_beside(key), one.method), []).append(one)
    return list(lines.values())


# `find`.


def plan_searches(
    find: Find, sweep: CaseSweep, placed: Sequence[PlacedRun], measures: Mapping[str, SelectedMeasure]
) -> tuple[list[Search], list[Notice]]:
    """Return a search for each line of a case, and what is to be said of them before anything runs."""
    with located("along"):
        along = _swept_key(find.along, sweep)
        values = {one.point.columns.get(along) for one in placed}
        if not all(isinstance(value, float) for value in values):
            raise InputError(f"there are no values between those of {along}; a search needs a real number")
        if len(values) < 2:
            raise InputError(f"the sweep of {along} is the scan, and needs at least two values")
        spacings = {(one.point.place_beside(along), one.run.spec.sites, one.run.spacing) for one in placed}
        if sweep.grids.key == "sites" and len({key[:2] for key in spacings}) < len(spacings):
            raise InputError(f"{along} changes the length, and so under `sites` the spacing; give `spacings` instead")
    scan: list[Any] = sorted(values, key=lambda value: value or 0.0)
    within = find.within or float(f"{min(b - a for a, b in pairwise(scan)) / _DEFAULT_NARROWING:.3g}")
    if within < (least := _LEAST_WITHIN * max(map(abs, scan))):
        raise InputError(
            f"{within:g} is so small that rounding would decide; take {least * 1.1:.2g} or more", ("within",)
        )
    with located("where"):
        notices = _check_condition(Condition.read(find.where), measures, placed)
    lines = [line for line in _lines(placed, along) if len(line) > 1]
    digests = [chosen.digest for chosen in measures.values()]
    return [_search_of(line, along, find.where, within, sweep, digests) for line in lines], notices


def _check_condition(
    condition: Condition, measures: Mapping[str, SelectedMeasure], placed: Sequence[PlacedRun]
) -> list[Notice]:
    """Raise InputError unless one of the case's measures can answer `where`."""
    column = condition.column
    givers = {name: chosen for chosen in measures.values() for name in chosen.measure.columns}
    if chosen := givers.get(column):
        if chosen.measure.is_of_lattice:
            raise InputError(f"{column} is a property of the lattice, and needs no run; sweep it instead")
        if not chosen.plugin or chosen.measure.kinds:
            condition.require_kind(chosen.measure.kinds.get(column, "number"))
        reasons = [chosen.declines(one.run.spec) for one in placed]
        if all(reasons) and reasons[0]:
            raise InputError(f"{chosen.measure.name} cannot give {column} here: {reasons[0].text}")
        return []
    undeclared = [name for name, chosen in measures.items() if chosen.plugin and not chosen.measure.columns]
    if not undeclared:
        problem = unknown("column", column, givers) if givers else f"no measure gives {column!r}"
        raise InputError(f"{problem}. Name the measure that gives it under `analyses`")
    if column in undeclared:
        return []
    text = f"no measure declares the column {column!r}, so `find` counts on {' or '.join(undeclared)} to give it"
    return [Notice("where-undeclared", f"{placed[0].run.case}: {text}")]


def _search_of(
    line: Sequence[PlacedRun], along: str, where: str, within: float, sweep: CaseSweep, digests: list[str]
) -> Search:
    run, point, time, _ = line[0]
    keys = point.keys | {"time": time.given}
    swept = point.given | {("time", key): value for key, value in time.given.items() if f"time.{key}" in run.columns}
    return Search(
        case=run.case,
        along=along,
        where=where,
        within=within,
        scan={one.run.file: one.run.columns[along] for one in line},
        most_runs=limits.SEARCH_RUNS,
        keys=with_values(keys, {path: [value] for path, value in swept.items() if value is not None}),
        path=list(sweep.listed_keys[along]),
        scheme=run.spec.scheme.name,
        parameters=run.spec.parameters,
        plugin=registry.plugin_file(run.spec.scheme),
        spacing=run.spacing,
        basis=digest([one.run.spec.fingerprint for one in line], digests),
    )


def within_the_limit(searches: Sequence[Search], planned_runs: int) -> list[Search]:
    """Share the runs that a study may still have among its searches, and refuse those that could not finish."""
    needed = planned_runs + sum(search.runs_per_change for search in searches)
    remedy = "take a larger `within`, or split the study"
    limits.enforce(needed, limits.RUNS, "runs in this study if each search finds one change", remedy)
    spare = (limits.RUNS - needed) // max(len(searches), 1)
    return [one._replace(most_runs=min(one.most_runs, one.runs_per_change + spare)) for one in searches]


# `continue`.


class Continuation(NamedTuple):
    """The runs of a case as legs, each of which knows the one before it."""

    key: str  # whose values the legs take, or ROW
    legs: list[Run]
    cut_off: list[Run]  # that cannot be run, since their scheme skips an earlier leg
    set_by_legs: set[str]  # the columns whose values follow from the leg or the row
    notices: list[Notice]


def plan_legs(typed: str, sweep: CaseSweep, points: Sequence[SweepPoint], placed: Sequence[PlacedRun]) -> Continuation:
    """Chain the runs of each line, in the order of the values of the key that `continue` names."""
    if typed.lower() in (ROW, "rows"):
        if not sweep.set_by_rows:
            raise InputError("this case has no `rows` to go through")
        key = ROW
    else:
        key = _swept_key(typed, sweep)
    paths: dict[Any, list[SweepPoint]] = {}
    for point in points:
        paths.setdefault(point.place_beside(key), []).append(point)
    directions = {beside: _directions(path, key) for beside, path in paths.items()}
    for path in paths.values():
        _check_path(path, key)

    set_by_legs = {*sweep.set_by_rows, key, "direction"} - {ROW}
    last_legs: dict[Any, Run] = {}  # of each line
    legs, cut_off = [], []
    for run, point, _, method in placed:
        beside, leg = point.place_beside(key), point.place[key]
        previous = last_legs.get((beside, method))
        if leg != (previous.columns["leg"] + 1 if previous else 0):
            cut_off.append(run)
            continue
        columns = run.columns | {"leg": leg, "direction": directions[beside][leg]}
        axes = axes_of(columns, run.spacing, None if key == ROW else point.row, set_by_legs)
        if previous:
            _check_winding(previous, run)
            run = replace(run, spec=run.spec.after(previous.spec.fingerprint, leg), previous=previous, reference=None)
        legs.append(replace(run, columns=columns, axes=axes))
        last_legs[beside, method] = legs[-1]
    return Continuation(key, legs, cut_off, set_by_legs, _jumping_drive(legs))


def _directions(path: Sequence[SweepPoint], key: str) -> list[str]:
    """Tell whether each leg was reached going up or down. Among rows, the first number that changes decides."""
    found: list[str | None] = [None]
    for before, after in pairwise(map(_values, path)):
        pairs = [(before.get(name), after.get(name)) for name in (path[0].row_keys if key == ROW else [key])]
        steps = [new - old for old, new in pairs if isinstance(old, int | float) and isinstance(new, int | float)]
        found.append(next(("up" if step > 0 else "down" for step in steps if step), found[-1]))
    first = next(filter(None, found), "up")
    return [direction or first for direction in found]


def _values(point: SweepPoint) -> dict[str, Any]:
    """Return the point's columns, with a number in place of a formula in `spacing`."""
    if not point.follows_spacing:
        return point.columns
    grid = point.grids[0]
    return columns_of(point.given, grid.case.dump() | grid.setting.dump())


def _with_parameters(keys: dict[str, Any], grid: Grid) -> dict[str, Any]:
    """Return these keys of a case with just those of its parameters that their formulas name."""
    named = words_in(keys)
    return keys | {"parameters": {name: value for name, value in grid.case.parameters.items() if name in named}}


def _check_path(path: Sequence[SweepPoint], key: str) -> None:
    """Refuse a path on which the lattice's state cannot be handed on, or whose values would have no effect."""

    def grid(point: SweepPoint) -> Any:
        domain, sites = point.grids[0].setting.domain, [grid.sites for grid in point.grids]
        return sites, domain.length, domain.left, [end.is_fixed for end in domain.ends or ()]

    def data(point: SweepPoint) -> Any:
        return _with_parameters(point.grids[0].case.dump(), point.grids[0])

    def equation(point: SweepPoint) -> Any:
        grid = point.grids[0]
        case, domain = grid.case, grid.setting.domain
        has_exact_end = any(end.data == EXACT for end in domain.ends or ())
        solution = data(point) if has_exact_end or case.whole_force(grid.setting.force, domain).residual else None
        times = [time.value for time in grid.times]
        return _with_parameters(grid.setting.dump(), grid), solution, times, point.scheme_parameters

    what = "the rows change" if key == ROW else f"{key} changes"
    if any(grid(point) != grid(path[0]) for point in path):
        raise InputError(f"{what} the grid or the kind of its ends, so a leg cannot take over the state of the last")
    if any(data(one) != data(path[0]) for one in path) and all(equation(one) == equation(path[0]) for one in path):
        raise InputError(f"{what} only the data at t = 0, which no leg but the first reads; continue a force or an end")


def _check_winding(previous: Run, run: Run) -> None:
    if previous.spec.problem.winding != run.spec.problem.winding:
        raise InputError("the legs differ in how often u winds round the ring, which no run can change")


def _jumping_drive(legs: Sequence[Run]) -> list[Notice]:
    for leg in legs:
        if leg.previous and leg.previous.spec.problem.drive_jumps_at_restart:
            notice = drive_jumps(f"leg {leg.columns['leg'] - 1}")
            return [notice._replace(text=f"{leg.case}: {notice.text}")]
    return []
