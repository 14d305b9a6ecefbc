"""Arranging records, series and the outcomes of measures as tables. docs/tables.md describes each column."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sgpipe.analysis.by_time import TimedError
from sgpipe.analysis.collection import LatticeOutcome
from sgpipe.analysis.comparison import BaselineRatios, compare_with_baseline, efforts
from sgpipe.analysis.convergence import Accuracy, Convergence, accuracy_of_runs
from sgpipe.analysis.record import Cell, MeasureOutcome
from sgpipe.analysis.series import RecordedRun, leading_cells
from sgpipe.analysis.tables import Layout, MeasureColumn, kind_of, typed
from sgpipe.analysis.thresholds import thresholds_of
from sgpipe.measures.definition import Measure, Table
from sgpipe.measures.registry import SelectedMeasure
from sgpipe.study.columns import BY_TIME, MEASURE_NOTES, TABLES, THRESHOLDS, taken_columns
from sgpipe.study.plan import Plan
from sgpipe.study.shape import Run
from sgpipe.support.errors import Notice

Row = Mapping[str, Any]  # cells by column; a table takes those that it declares
# A column that is neither here nor among a table's `words` holds numbers.
_KINDS = {
    **dict.fromkeys(("scheme", "frame", "case", "run"), "word"),
    **{"spacing": "number", "steps": "count", "needs_attention": "truth"},
}
_NOT_MEASURED = MeasureOutcome.of()  # a run of a case whose own `analyses` lack the measure


def _timed_code(run: RecordedRun) -> dict[str, str]:
    return {"timed_code": "compiled" if run.spec.method.is_compiled else "numpy"}


def _run_row(run: RecordedRun, accuracy: Accuracy) -> Row:
    """Return a run's cells in the tables errors, joint, drift and cost."""
    record = run.record
    cells = {
        **vars(record),  # fields such as `status` and `steps` have the names of their columns
        **accuracy._asdict(),
        "reference": run.reference,
        **_timed_code(run),
        "notices": "\n".join(notice.text for notice in record.notices),
        "notice_codes": "\n".join(notice.code for notice in record.notices),
        "note": accuracy.note.text if accuracy.note else None,
        "note_code": accuracy.note.code if accuracy.note else None,
    }
    for name, drift in record.drifts.items():
        cells |= {f"{name}_drift": drift.size, f"{name}_trend": drift.trend, f"{name}_rate": drift.rate}
    return cells | run.row


def _timed_row(timed: TimedError) -> Row:
    return {**_run_row(timed.run, timed.accuracy), "t": timed.t, "axis": timed.axis, "reference": timed.reference}


def _order_row(convergence: Convergence) -> Row:
    series, judgement = convergence.series, convergence.judgement
    first, is_of_steps = series.members[0], series.axis == "step"
    has_order = judgement.verdict != "not-applicable" and series.expected_order != math.inf
    return {
        **(first.keys_without_step if is_of_steps else first.keys),
        **vars(judgement),
        "axis": series.axis,
        "spacing": first.spec.spacing if is_of_steps else None,
        "reference": series.reference,
        "expected": series.expected_order if has_order else None,
        "reason": ". Also, ".join(reason.text for reason in judgement.reasons),
        "reason_code": "\n".join(reason.code for reason in judgement.reasons),
    }


def _baseline_row(run: RecordedRun, ratios: BaselineRatios) -> Row:
    return {
        **run.row,
        **ratios._asdict(),
        "note": "; ".join(note.text for note in ratios.notes),
        "note_code": "\n".join(note.code for note in ratios.notes),
    }


def _lattice_row(run: Run, with_force: bool) -> Row:
    """Return the cells that name the run's lattice. The step is part of it only in a fully discrete scheme."""
    groups = ("scheme", "frame", "case", "force", "parameters") if with_force else ("scheme", "frame")
    cells = {key: value for key, value in leading_cells(run).items() if key.split(".")[0] in groups}
    return cells | {"spacing": run.spec.spacing, "time_step": run.spec.method.lattice.dt}


class Tabulation:
    """All tables of a study: `tables` and their `layouts` by name, and in `measured` the columns of measures.csv."""

    def __init__(
        self,
        plan: Plan,
        runs: Sequence[RecordedRun],
        convergences: Sequence[Convergence],
        by_time: Sequence[TimedError],
        of_lattices: Mapping[str, Sequence[LatticeOutcome]],
        checks: Sequence[Row],
    ) -> None:
        """`of_lattices` has the outcomes of the measures that take a lattice, and `checks` the rows of verification."""
        self.tables: dict[str, pd.DataFrame] = {}
        self.layouts: dict[str, Layout] = {}
        self.measured: dict[str, MeasureColumn] = {}
        self._plan, self._runs = plan, runs
        self._run_rows = [run.row for run in runs]
        self._kinds = {key: kind_of([run.columns.get(key) for run in plan.runs]) for key in plan.swept} | _KINDS
        self._kinds["round"] = "count"
        self._measured_cells: dict[str, list[Cell]] = {}  # the columns of measures.csv so far
        self._note_rows: list[Row] = []

        self._add_standard_tables(convergences, checks)
        if plan.has_error_times:
            self._add("by_time", BY_TIME, [_timed_row(timed) for timed in by_time])
        for name, chosen in plan.measures.items():
            if chosen.measure.is_of_lattice:
                self._add_measure_of_lattices(chosen, of_lattices[name])
            else:
                self._add_measure_of_runs(chosen.measure)
        if plan.searches:
            self._add_thresholds()
        if plan.measures:
            table = Table(("spacing", *self._measured_cells), ("run",))
            self._add("measures", table, self._run_rows, self._measured_cells)
            self._add("measure_notes", MEASURE_NOTES, self._note_rows)

    def _add_standard_tables(self, convergences: Sequence[Convergence], checks: Sequence[Row]) -> None:
        plan, accuracies = self._plan, accuracy_of_runs(self._runs, convergences)
        run_rows = [_run_row(run, accuracy) for run, accuracy in accuracies.items()]
        joint = [convergence for convergence in convergences if convergence.series.axis == "joint"]
        ratios = compare_with_baseline(accuracies, plan.baseline.frame if plan.baseline else None)
        rows: dict[str, Sequence[Row]] = {
            "errors": run_rows,
            "drift": run_rows,
            "cost": run_rows,
            "orders": [_order_row(convergence) for convergence in convergences],
            "joint": [_run_row(run, accuracy) for one in joint for run, accuracy in one.accuracies.items()],
            "baseline": [_baseline_row(run, own) for run, own in ratios.items()],
            "precision": [run.keys | _timed_code(run) | effort._asdict() for run, effort in efforts(convergences)],
            "verification": checks,
            "skipped": [skip._asdict() for skip in plan.skipped],
        }
        for name, table in TABLES.items():
            if "solver_seconds" in table.shown and not all(run.spec.method.is_compiled for run in plan.runs):
                table = table._replace(shown=(*table.shown, "timed_code"), words=(*table.words, "timed_code"))
            self._add(name, table, rows[name], by_case=name != "verification")

    def _add(
        self,
        name: str,
        table: Table,
        rows: Sequence[Row],
        given: Mapping[str, list[Cell]] | None = None,
        by_case: bool = True,
        measure: str = "",
    ) -> None:
        """Add a table. A column's cells are those `given` by a measure, or else those in `rows`.

        Unless it is `by_case`, the table is about schemes, and has only their keys as its leading columns.
        """
        if by_case:
            keys = ["scheme", "frame", "case", *self._plan.swept]
        else:
            keys = ["scheme", "frame", *(key for key in self._plan.swept if key.startswith("scheme."))]
        if self._plan.searches and "run" in table.further:
            table = table._replace(further=("round", *table.further))
        kinds, columns = {}, {}
        for column in (*keys, *table.shown, *table.further):
            if given and column in given:
                cells, kind = given[column], kind_of(given[column])
            else:
                cells, kind = [row.get(column) for row in rows], self._kinds.get(column, "number")
            kinds[column] = "word" if column in table.words else kind
            columns[column] = typed(cells, kinds[column])
        self.tables[name] = pd.DataFrame(columns)
        self.layouts[name] = Layout(keys, table.shown, table.further, kinds, table.caption, table.formats, measure)

    def _add_thresholds(self) -> None:
        by_file, rows = {one.run.file: one for one in self._runs}, []
        for search in self._plan.searches:
            line = [by_file[file] for file in (*search.scan, *self._plan.added[search.name])]
            shared = {key: cell for key, cell in line[0].keys.items() if all(one.keys[key] == cell for one in line)}
            spacings = {one.spec.spacing for one in line}  # they differ a little if the length follows the key
            row = shared | {"spacing": spacings.pop() if len(spacings) == 1 else search.spacing}
            found, note = thresholds_of(search, line)
            rows += [row | threshold._asdict() for threshold in found]
            if note:
                self._add_note("find", row, note)
        answers = [row[side] for side in ("below", "above") for row in rows]
        self._kinds |= dict.fromkeys(("below", "above"), kind_of(answers) if rows else "word")
        self._add("thresholds", THRESHOLDS, rows)

    # What measures gave.

    def _add_measure_of_runs(self, measure: Measure) -> None:
        outcomes = [run.record.outcomes.get(measure.name, _NOT_MEASURED) for run in self._runs]
        self._add_measured_columns(measure, outcomes)
        self._add_notes_and_tables(measure, outcomes, self._run_rows)

    def _add_measure_of_lattices(self, chosen: SelectedMeasure, lattices: Sequence[LatticeOutcome]) -> None:
        """In measures.csv each run repeats its lattice's cells. Notes and tables have each lattice once."""
        outcomes = [lattice.outcome for lattice in lattices]
        by_file = {run.file: lattice.outcome for lattice in lattices for run in lattice.runs}
        self._add_measured_columns(chosen.measure, [by_file.get(one.run.file, _NOT_MEASURED) for one in self._runs])
        by_force = chosen.depends_on_force and any(run.spec.problem.force.acts for run in self._plan.runs)
        rows = [_lattice_row(runs[-1], by_force) for _, runs in lattices]
        self._add_notes_and_tables(chosen.measure, outcomes, rows)

    def _add_measured_columns(self, measure: Measure, outcomes: Sequence[MeasureOutcome]) -> None:
        """Add a measure's columns to measures.csv, from its outcome for each run."""
        taken = {*taken_columns("measures", self._plan.labels), *self._measured_cells}
        for other in self._plan.measures.values():
            if other.measure is not measure:
                taken.update(other.measure.columns)
        parts = [outcome.columns for outcome in outcomes]
        names = [*measure.columns, *self._free_columns(measure, parts, self._run_rows, taken)]
        gave_nothing = not (names or measure.tables or any(outcome.tables or outcome.columns for outcome in outcomes))
        if gave_nothing and measure.name not in taken:  # an empty column shows that it was asked for
            names = [measure.name]
        for name in dict.fromkeys(names):
            self._measured_cells[name] = [part.get(name) for part in parts]
            label = measure.columns.get(name) or (measure.label if name == measure.name else f"{measure.label}: {name}")
            self.measured[name] = MeasureColumn(measure.name, label, kind_of(self._measured_cells[name]))

    def _add_notes_and_tables(self, measure: Measure, outcomes: Sequence[MeasureOutcome], rows: Sequence[Row]) -> None:
        """Add the rest of a measure's outcomes. `rows` name the run or the lattice of each."""
        for outcome, row in zip(outcomes, rows, strict=True):
            for note in outcome.notes:
                self._add_note(measure.name, row, note)
        returned = [name for outcome in outcomes for name in outcome.tables]
        for name in dict.fromkeys([*measure.tables, *returned]):
            self._add_measured_table(measure, name, [outcome.tables.get(name, {}) for outcome in outcomes], rows)

    def _add_measured_table(
        self, measure: Measure, name: str, parts: Sequence[Mapping[str, Sequence[Cell]]], rows: Sequence[Row]
    ) -> None:
        """Add one table of a measure, by stacking the parts that it gave for each run or lattice."""
        declared = measure.tables.get(name)
        if declared is None:
            columns = self._free_columns(measure, parts, rows, taken_columns(name, self._plan.labels))
            declared = Table(tuple(columns), caption=f"{measure.label}.")
        given: dict[str, list[Cell]] = {column: [] for column in (*declared.shown, *declared.further)}
        repeated_rows: list[Row] = []
        for part, row in zip(parts, rows, strict=True):
            length = max(map(len, part.values()), default=0)
            repeated_rows += [row] * length
            for column, cells in given.items():
                cells += part.get(column) or [None] * length
        further = (*declared.further, "time_step" if measure.is_of_lattice else "run")
        table = declared._replace(shown=("spacing", *declared.shown), further=further)
        self._add(name, table, repeated_rows, given, by_case=any("case" in row for row in rows), measure=measure.name)

    def _add_note(self, measure: str, row: Row, note: Notice) -> None:
        cells = {"note": note.text, "note_code": note.code, "needs_attention": note.needs_attention}
        self._note_rows.append({**row, **cells, "measure": measure})

    def _free_columns(self, measure: Measure, parts: Sequence[Row], rows: Sequence[Row], taken: set[str]) -> list[str]:
        """Return the columns of `parts` whose names are not taken, and add a note for each of the others."""
        first_rows: dict[str, Row] = {}
        for part, row in zip(parts, rows, strict=True):
            for column in part:
                first_rows.setdefault(column, row)
        for column in sorted(taken & first_rows.keys()):
            text = f"its column {column!r} is left out, since the study has one of that name; rename it"
            self._add_note(measure.name, first_rows[column], Notice("column-taken", text, True))
        return [column for column in first_rows if column not in taken]
