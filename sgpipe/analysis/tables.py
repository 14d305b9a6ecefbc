"""The folder tables/: .csv files, and an index of what they hold, so that reading them needs no study."""

import csv
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from sgpipe.measures.definition import Table
from sgpipe.measures.registry import built_in_tables
from sgpipe.runs.older_releases import column_kind
from sgpipe.study.columns import BY_RUN, MEASURE_NOTES, OVERRIDABLE_COLUMNS, TABLES
from sgpipe.support import files

if TYPE_CHECKING:
    from sgpipe.study.plan import Plan

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "'")
_TYPES = {"number": "float64", "count": "Int64", "truth": "boolean", "word": "str"}
_INDEX = ".index.json"


class Layout(NamedTuple):
    """What the columns of a table are, and how to show them."""

    keys: Sequence[str]  # scheme, frame, case and the swept columns
    shown: Sequence[str]  # in the report and the .tex file
    further: Sequence[str]  # only in the .csv file and in summary.nc
    kinds: Mapping[str, str]  # of each column: number, count, truth or word
    caption: str = ""
    formats: Mapping[str, str] = {}
    measure: str = ""  # the one that made it


class MeasureColumn(NamedTuple):
    """A column of measures.csv: the measure that gives it, its label in figures, and the kind of its cells."""

    measure: str
    label: str
    kind: str


def kind_of(cells: Sequence[Any]) -> str:
    """Return the kind of column that can hold these cells: number, count, truth or word."""
    types = set(map(type, cells)) - {type(None)}
    if types == {bool}:
        return "truth"
    if types == {int}:
        return "count"
    return "number" if all(issubclass(one, int | float) for one in types) else "word"


def typed(cells: Sequence[Any], kind: str) -> Any:
    """Return the cells as a pandas array of this kind."""
    if kind == "word":
        cells = ["" if cell is None else str(cell) for cell in cells]
    return pd.array(cells, _TYPES[kind])


def _parsed(cells: Any, kind: str) -> Any:
    """Return a column of a .csv file, given as texts, as an array of this kind."""
    if kind == "word":
        return typed([cell.removeprefix("'") for cell in cells], kind)
    if kind == "number":
        return np.where(cells == "", "nan", cells).astype(float)
    if kind == "truth":
        return typed([cell == "True" if cell else None for cell in cells], kind)
    return typed([int(cell) if cell else None for cell in cells], kind)


def csv_text(table: pd.DataFrame) -> str:
    """Return the text of the table's .csv file, in which no spreadsheet finds a formula."""

    def guarded(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_START) else cell

    words = {key: cells.map(guarded) for key, cells in table.items() if not pd.api.types.is_numeric_dtype(cells)}
    return pd.DataFrame(dict(table.items()) | words).to_csv(index=False, lineterminator="\n")


def by_run(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the tables that have a row for each run, side by side."""
    runs = tables["errors"]
    for name in BY_RUN[1:]:
        if name in tables:
            own = tables[name].drop_duplicates("run").set_index("run")
            if name == "baseline":  # `note` means its note here, as in version 0.1
                runs = runs.rename(columns={"note": "error_note", "note_code": "error_note_code"})
            runs = runs.drop(columns=[column for column in OVERRIDABLE_COLUMNS if column in own], errors="ignore")
            runs = runs.join(own[[column for column in own if column not in runs]], on="run")
    return runs.fillna({column: "" for column in runs if not pd.api.types.is_numeric_dtype(runs[column])})


def write_index(
    folder: Path,
    tables: Mapping[str, pd.DataFrame],
    layouts: Mapping[str, Layout],
    measured: Mapping[str, MeasureColumn],
    plan: "Plan",
) -> None:
    """Write what `Tables` has as its attributes."""
    axis_names = dict.fromkeys(name for run in plan.runs for name in run.axes)
    index: dict[str, Any] = {
        "layouts": layouts,
        "measured": measured,
        "axes": {name: [run.axes.get(name) for run in plan.runs] for name in axis_names},
        "added_runs": sum(map(len, plan.added.values())),
    }
    if plan.keep == "measures":
        names = pd.Index([run.file for run in plan.runs])
        index |= {"runs": names.tolist(), "fingerprints": [run.spec.fingerprint for run in plan.runs]}
        index["unkept"] = {
            key: names.get_indexer(pd.Index(one["run"])).tolist() for key, one in tables.items() if "run" in one
        }
    files.write_text(folder / "tables" / _INDEX, json.dumps(index, separators=(",", ":")))


def remove_tables(folder: Path) -> None:
    """Remove the tables that sgpipe wrote, and leave the user's own files."""
    for name in Tables(folder):
        for suffix in ("csv", "tex"):
            files.remove(folder / "tables" / f"{name}.{suffix}")


class Tables(Mapping[str, pd.DataFrame]):
    """The tables of a study's folder, each read on first use. `run` names a row's run even if it has no file."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._read = folder / "tables", dict[str, pd.DataFrame]()
        try:
            index = json.loads((self._folder / _INDEX).read_bytes())
        except (OSError, ValueError):
            index = {"layouts": dict(self._layouts_without_index()), "measured": {}, "axes": None}
        self.layouts = {name: Layout(*layout) for name, layout in index["layouts"].items()}
        self.measured = {name: MeasureColumn(*column) for name, column in index["measured"].items()}
        # Those coordinates of each run in `sweep` that are not just its cells in errors.csv.
        self.axes: dict[str, list[Any]] = index["axes"] or {}
        self.added_runs: int = index.get("added_runs", 0)  # how many of the last runs a search has added
        # Under `keep: measures`: for each table, the number of each row's run in `_run_names`, or −1.
        self.unkept: dict[str, list[int]] = index.get("unkept", {})
        self._run_names = np.array([*index.get("runs", ()), ""], object)
        self.fingerprints: list[str] = index.get("fingerprints", [])  # of those runs, under which their records stand

    @property
    def swept(self) -> list[str]:
        return list(self.layouts["errors"].keys[3:])

    def __iter__(self) -> Iterator[str]:
        return iter(self.layouts)

    def __len__(self) -> int:
        return len(self.layouts)

    def __contains__(self, name: object) -> bool:
        return name in self.layouts

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._read:
            kinds = self.layouts[name].kinds
            # As text first, since before version 3.1 pandas rounds the numbers that it reads.
            text = pd.read_csv(self._folder / f"{name}.csv", dtype=object, na_filter=False)
            self._read[name] = pd.DataFrame({key: _parsed(text[key].to_numpy(), kind) for key, kind in kinds.items()})
            if name in self.unkept:
                self._read[name]["run"] = pd.array(self._run_names[self.unkept[name]], _TYPES["word"])
        return self._read[name]

    def _layouts_without_index(self) -> Iterator[tuple[str, Layout]]:
        """Guess the layouts of the tables that version 0.1 wrote."""
        known = {**TABLES, "measures": Table(()), "measure_notes": MEASURE_NOTES, **built_in_tables()}
        for name, declared in known.items():
            try:
                with (self._folder / f"{name}.csv").open(encoding="utf-8", newline="") as file:
                    header, *rows = csv.reader(file)
            except (OSError, ValueError, csv.Error):
                continue
            if header[:2] == ["scheme", "frame"]:  # or else it is the user's own file
                yield name, _guessed_layout(header, rows, declared)


def _guessed_layout(header: list[str], rows: list[list[str]], declared: Table) -> Layout:
    def kind(column: str, place: int) -> str:
        try:
            [float(cell) for row in rows for cell in row[place : place + 1] if cell]
        except ValueError:
            return "word"
        return "word" if column in declared.words else column_kind(column) or "number"

    first = next((place for place, column in enumerate(header) if column in ("spacing", *declared.shown)), len(header))
    shown = [column for column in header[first:] if column not in (*declared.further, "run")]
    further = [column for column in header[first:] if column not in shown]
    kinds = {column: kind(column, place) for place, column in enumerate(header)}
    return Layout(header[:first], shown, further, kinds, declared.caption, declared.formats)
