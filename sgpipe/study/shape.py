"""The runs of a plan, and the shape of the sweep that the runs of one case form."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

from sgpipe.runs.spec import RunSpec, file_name

SEED = "force.seed"
STEPS = ("time.step", "time.courant")

Role = Literal["value", "spacing", "step", "seed", "row", "leg"]
_ROLES: dict[str, Role] = {
    "spacing": "spacing",
    "row": "row",
    "leg": "leg",
    SEED: "seed",
    **dict.fromkeys(STEPS, "step"),
}


@dataclass(frozen=True)
class Run:
    """One run, with its place in the study."""

    spec: RunSpec
    case: str
    columns: dict[str, Any]  # its swept values, as the tables show them
    spacing: float  # as it was asked for; the actual one changes a little with the length
    axes: dict[str, Any] = field(default_factory=dict)  # its value along each dimension of the sweep
    problem: int = 0  # equal for runs that differ only in scheme, spacing and time integration
    is_baseline: bool = False
    reference: "Run | None" = None
    is_reference: bool = False
    previous: "Run | None" = field(default=None, repr=False, compare=False)  # the leg from whose end it goes on
    round: int = 0  # in which a search has added it
    follows_spacing: bool = False  # its problem uses `spacing`, and so is another one on each grid
    error_times: tuple[float, ...] = ()  # at which it has rows in the table `by_time`
    stored_as: str | None = None  # its file, where a stored plan or an older release has named that already

    @cached_property
    def file(self) -> str:
        """Its path in the results folder. That depends on the run alone, so it stays valid as the study grows."""
        folder = "references" if self.is_reference else f"runs/{self.spec.scheme.name}"
        return self.stored_as or f"{folder}/{self.case}/{file_name(self.spec.resolved)}"


def axes_of(columns: dict[str, Any], spacing: float, row: int | None, set_by_rows: Collection[str]) -> dict[str, Any]:
    """Return a run's value along each dimension. The number of its row stands for all that the row sets."""
    axes = {key: value for key, value in columns.items() if key not in set_by_rows}
    axes["spacing"] = spacing
    if row is not None:
        axes["row"] = row
    return axes


class Dimension(NamedTuple):
    """A key that a case sweeps, with its distinct values in the order of the runs."""

    key: str
    values: list[Any]
    is_numeric: bool  # in all cases of the study, since they share the key's column

    @property
    def role(self) -> Role:
        return _ROLES.get(self.key, "value")


class SweepShape(NamedTuple):
    """What the runs of one case vary over, beside their scheme."""

    dimensions: list[Dimension]  # with "spacing", and with "row" if the case has `rows`
    set_by_rows: list[str]  # keys whose values follow from the row or the leg, and which so are no dimensions
    row_coordinates: list[Dimension]  # what orders the rows: one key of a path, two of a plane, or else "row"
    continued: str | None = None  # the key whose values the legs take, or "row"

    @property
    def coordinates(self) -> list[Dimension]:
        """What a result can be drawn against, beside the spacing. Seeds are averaged over, and so are left out."""
        own = [one for one in self.dimensions if one.role in ("value", "step", "leg") and len(one.values) > 1]
        return [*own, *self.row_coordinates]


def ensembles_of(runs: Iterable[Run]) -> dict[str, Run]:
    """Map the file of each run to the first run of its ensemble: those that differ in nothing but the seed."""
    firsts: dict[Any, Run] = {}
    found = {}
    for run in runs:
        if SEED in run.columns:
            others = frozenset((key, value) for key, value in run.columns.items() if key != SEED)
            found[run.file] = firsts.setdefault((run.case, run.spec.scheme.name, run.spacing, others), run)
        else:
            found[run.file] = run
    return found


def shapes_of(runs: Iterable[Run], set_by_rows: Mapping[str, Collection[str]]) -> dict[str, SweepShape]:
    """Return the shape of each case that has runs. `set_by_rows` has the keys that each case's rows set."""
    by_case: dict[str, list[Run]] = {}
    is_numeric: dict[str, bool] = {}  # of each swept key, in the order of the tables' columns
    for run in runs:
        by_case.setdefault(run.case, []).append(run)
        for key, value in run.columns.items():
            is_numeric[key] = is_numeric.get(key, True) and not isinstance(value, str)
    return {case: _shape_of(own, set_by_rows[case], is_numeric) for case, own in by_case.items()}


def _shape_of(runs: Sequence[Run], set_by_rows: Collection[str], is_numeric: dict[str, bool]) -> SweepShape:
    """Return the shape that the runs of one case form. Rows that differ only in their seed count as one."""
    firsts = ensembles_of(runs)
    values: dict[str, dict[Any, None]] = {}
    by_row: dict[int, list[Run]] = {}
    for run in runs:
        first = firsts[run.file]
        for key, value in run.axes.items():
            values.setdefault(key, {})[first.axes[key] if key == "row" else value] = None
        if first is not run:  # the seeds are a dimension also where rows set them
            values.setdefault(SEED, {}).update(dict.fromkeys((first.columns[SEED], run.columns[SEED])))
        if "row" in run.axes:
            by_row.setdefault(first.axes["row"], []).append(run)
    dimensions = [Dimension(key, list(distinct), is_numeric.get(key, True)) for key, distinct in values.items()]
    keys = {key: numeric for key, numeric in is_numeric.items() if key in set_by_rows and key != SEED}
    return SweepShape(dimensions, sorted(set_by_rows), _row_coordinates(by_row, keys) if len(by_row) > 1 else [])


def _row_coordinates(by_row: dict[int, list[Run]], keys: dict[str, bool]) -> list[Dimension]:
    """Find the key along which the rows form a path, or the two whose plane they cover.

    `keys` are those that the rows set, each with whether it is numeric.
    """
    cells: dict[str, list[Any]] = {}  # the value in each row
    candidates: dict[str, Dimension] = {}
    for key, is_numeric in keys.items():
        in_rows = [[run.columns.get(key) for run in runs] for runs in by_row.values()]
        values = list(dict.fromkeys(value for row in in_rows for value in row if value is not None))
        if not is_numeric:  # among words, having no value is one more word
            in_rows = [["" if value is None else str(value) for value in row] for row in in_rows]
        distinct = [set(row) - {None} for row in in_rows]
        # A value that is derived from another swept key differs within a row, and so cannot stand for it.
        if max(map(len, distinct)) == 1 and len(set().union(*distinct)) > 1:
            cells[key], candidates[key] = [row[0] for row in in_rows], Dimension(key, values, is_numeric)
    for key, dimension in candidates.items():
        if len(set(cells[key])) == len(by_row) and (not dimension.is_numeric or _move_in_step(cells, key)):
            return [dimension]
    if len(candidates) == 2 and len(set(zip(*cells.values(), strict=True))) == len(by_row):
        return list(candidates.values())
    return [Dimension("row", list(by_row), True)]


def _move_in_step(cells: dict[str, list[Any]], leader: str) -> bool:
    """Tell whether every key only rises or only falls as the key `leader` rises."""
    if any(None in values for values in cells.values()):
        return False
    order = sorted(range(len(cells[leader])), key=cells[leader].__getitem__)
    along = ([values[index] for index in order] for values in cells.values())
    return all(values in (sorted(values), sorted(values, reverse=True)) for values in along)
