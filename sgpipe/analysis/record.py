"""The record of a run: all that the tables need of it, in a few hundred bytes that never change.

A record holds only what follows from one run and its reference. `to_plain` gives it as data that JSON can hold, for
storing it or sending it to another process, and `from_plain` reads that back.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, NamedTuple

from sgpipe.support.errors import Notice

Cell = float | int | bool | str | None  # one value in a table; None is an empty cell
Plain = dict[str, Any]
RAISED = "raised"  # the code of the note that a measure leaves by raising an exception


class ErrorNorms(NamedTuple):
    """The distance of u from a reference, in two norms: at the last snapshot, and at the worst one."""

    error_max: float
    error_l2: float
    error_max_worst: float
    error_l2_worst: float


class SnapshotError(NamedTuple):
    """The distance of u from a reference at one snapshot, and how far that reference may be from the truth there."""

    error_max: float
    error_l2: float
    doubt: float


class Drift(NamedTuple):
    """How much a quantity that should be conserved changes during a run."""

    size: float  # the largest change, relative to the energy
    trend: str  # rounding, too-short, bounded or secular
    rate: float | None  # a secular change per unit of time


@dataclass(frozen=True)
class MeasureOutcome:
    """What one measure gave for one run. `MeasureOutcome.of` makes one."""

    columns: Mapping[str, Cell]  # the run's cells in measures.csv
    tables: Mapping[str, Mapping[str, tuple[Cell, ...]]]  # the run's rows in other tables, by table and column
    notes: tuple[Notice, ...]  # why a cell is empty or in doubt

    @classmethod
    def of(
        cls,
        columns: Mapping[str, Cell] | None = None,
        tables: Mapping[str, Mapping[str, Sequence[Cell]]] | None = None,
        notes: Iterable[Notice] = (),
    ) -> "MeasureOutcome":
        """Return an outcome that holds read-only copies of these parts."""
        frozen_tables = {
            name: MappingProxyType({column: tuple(cells) for column, cells in table.items()})
            for name, table in (tables or {}).items()
        }
        return cls(MappingProxyType(dict(columns or {})), MappingProxyType(frozen_tables), tuple(notes))

    @property
    def has_raised(self) -> bool:
        return any(note.code == RAISED for note in self.notes)

    def to_plain(self) -> Plain:
        tables = {name: dict(table) for name, table in self.tables.items()}
        return {"columns": dict(self.columns), "tables": tables, "notes": self.notes}

    @classmethod
    def from_plain(cls, plain: Plain) -> "MeasureOutcome":
        return cls.of(plain["columns"], plain["tables"], [Notice(*note) for note in plain["notes"]])


@dataclass(frozen=True)
class Record:
    """What one run yields. docs/formats.md describes the fields that come from the run's attributes."""

    status: str  # ok or failed
    failure_time: float | None
    failure_cause: str | None
    failure_code: str | None
    time_step: float | None
    time_error: float | None  # None if it was not estimated
    steps: int
    solver_seconds: float
    constraint_shift: float | None
    seam_defect: float
    notices: tuple[Notice, ...]
    needs_attention: bool
    reference_error: float | None  # how far the spectral reference may be from the truth, if the run has one

    # A failed run leaves the rest at their defaults.
    rounding: float = 0.0  # the error that rounding alone may cause
    errors: ErrorNorms | None = None  # against the exact solution or the spectral reference
    why_not_exact: Notice | None = None  # why the case's exact solution does not hold until the end
    drifts: Mapping[str, Drift] = field(default_factory=lambda: MappingProxyType({}))  # by conserved quantity
    drift_noise: float = 0.0  # the drift that rounding alone may cause
    outcomes: Mapping[str, MeasureOutcome] = field(default_factory=lambda: MappingProxyType({}))  # by measure

    @property
    def ok(self) -> bool:
        return self.status == "ok"

    def with_outcomes(self, outcomes: Mapping[str, MeasureOutcome]) -> "Record":
        """Return a copy of the record that has these outcomes."""
        return replace(self, outcomes=MappingProxyType(dict(outcomes)))

    def to_plain(self) -> Plain:
        """Return all but the outcomes, which are stored apart, since each measure changes by itself."""
        plain = vars(self) | {"drifts": dict(self.drifts)}
        del plain["outcomes"]
        return plain

    @classmethod
    def from_plain(cls, plain: Plain, outcomes: Mapping[str, MeasureOutcome]) -> "Record":
        typed: Plain = {
            "notices": tuple(Notice(*notice) for notice in plain["notices"]),
            "errors": ErrorNorms(*plain["errors"]) if plain["errors"] else None,
            "why_not_exact": Notice(*plain["why_not_exact"]) if plain["why_not_exact"] else None,
            "drifts": MappingProxyType({name: Drift(*drift) for name, drift in plain["drifts"].items()}),
            "outcomes": MappingProxyType(outcomes),
        }
        return cls(**(plain | typed))
