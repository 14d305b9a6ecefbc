"""The finished study from which the figures, the findings and the page are made."""

import math
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from sgpipe.analysis.display import exact
from sgpipe.analysis.tables import Tables
from sgpipe.report.drawing.scales import shortened
from sgpipe.report.drawing.style import Styles, scheme_style
from sgpipe.schemes import registry
from sgpipe.study.search import Search
from sgpipe.study.shape import Dimension, SweepShape, ensembles_of
from sgpipe.study.stored_plan import load_plan

ASKED_SPACING = "asked_spacing"  # a column that `rows` adds; the actual spacing changes a little with the length
_NAMES = {"spacing": "Δ", ASKED_SPACING: "Δ"}


def given(values: "pd.Series[Any]") -> "pd.Series[bool]":
    """Tell which cells of a column are not empty."""
    return values.notna() if pd.api.types.is_numeric_dtype(values) else values.notna() & (values != "")


class ReportedStudy:
    """The plan and the tables of a finished study, and the labels that the user wants for its names."""

    def __init__(self, folder: Path) -> None:
        self.plan, self.folder = load_plan(folder), folder
        self.settings = self.plan.figures
        self.tables = Tables(self.folder)
        self.runs = {run.file: run for run in self.plan.runs}
        self._first_runs = ensembles_of(self.plan.runs)
        self.ensembles = {file: first.file for file, first in self._first_runs.items()}  # each named by its first run

    @cached_property
    def styles(self) -> Styles:
        """The look of each scheme, in the order of the legend."""
        integrable = {name: registry.is_integrable(scheme) for name, scheme in self.plan.schemes.items()}
        names = sorted(integrable, key=lambda name: (not integrable[name], name))
        labels = {name: f"{self.label(name)} (numpy)" for name in self.in_numpy}
        return {name: scheme_style(name, integrable[name], {**self.settings.labels, **labels}) for name in names}

    @cached_property
    def in_numpy(self) -> set[str]:
        """The schemes that are not compiled."""
        return {run.spec.scheme.name for run in self.plan.runs if not run.spec.method.is_compiled}

    @cached_property
    def searches(self) -> dict[str, list[Search]]:
        """The searches of each case that has `find`."""
        found: dict[str, list[Search]] = {}
        for search in self.plan.searches:
            found.setdefault(search.case, []).append(search)
        return found

    def rows(self, name: str, with_added: bool = False) -> pd.DataFrame:
        """Return a table, with the dimensions of the sweep that only the plan knows: the asked spacing and the row.

        The runs that searches have added crowd round the changes, and lie on no grid, so they must be asked for.
        """
        table = self.tables[name] if with_added else self.scanned(self.tables[name])
        if "run" not in table:
            return table.assign(**{ASKED_SPACING: table.get("spacing", math.nan)})
        return table.join(self._places[[column for column in self._places if column not in table]], on="run")

    def scanned(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Leave out the runs that searches have added."""
        return rows[rows["round"] == 0] if self.plan.searches and "round" in rows else rows

    @cached_property
    def _places(self) -> pd.DataFrame:
        # The rows of an ensemble count as its first, so that its seeds are a dimension as those of a list are.
        rows = [first.axes.get("row") for first in self._first_runs.values()]
        places = {ASKED_SPACING: [run.spacing for run in self.plan.runs], "row": rows}
        return pd.DataFrame(places, index=list(self.runs), dtype=float).dropna(axis=1, how="all")

    @property
    def merges_rows(self) -> bool:
        """Whether the column `row` differs from the study's own numbering, since some rows form an ensemble."""
        return any(self.runs[file].axes.get("row") != first.axes.get("row") for file, first in self._first_runs.items())

    def axes(self, rows: pd.DataFrame) -> list[str]:
        """Return the keys that the cases of these rows sweep, but for the spacing. "row" stands for what rows set."""
        dimensions = (dimension for shape in self._shapes_of(rows) for dimension in shape.dimensions)
        return list(dict.fromkeys(one.key for one in dimensions if one.role != "spacing" and one.key in rows))

    def coordinates(self, rows: pd.DataFrame) -> list[Dimension]:
        """Return what the rows of one case can be drawn against, the legs first, then numbers, the longest first.

        A table may lack some runs, as when they failed. A key of which that leaves only one value is left out.
        """
        declared = {one.key: one for shape in self._shapes_of(rows) for one in shape.coordinates if one.key in rows}
        present = [one for key, one in declared.items() if rows.loc[given(rows[key]), key].nunique() > 1]
        return sorted(present, key=lambda one: (one.role != "leg", not one.is_numeric, -len(one.values)))

    def path_key(self, rows: pd.DataFrame) -> str | None:
        """Return the number that the legs of one case go up and down in, or None if there is no single one."""
        shape = self._shapes_of(rows)[0]
        if not shape.continued or "leg" not in rows:
            return None
        keys = shape.set_by_rows if shape.continued == "row" else [shape.continued]
        keys = [key for key in keys if key in rows and key != "direction" and rows[key].nunique() > 1]
        if not keys or not pd.api.types.is_numeric_dtype(rows[keys[0]]) or rows[keys[0]].isna().any():
            return None
        return keys[0] if len(rows.drop_duplicates(keys)) == rows[keys[0]].nunique() else None

    def _shapes_of(self, rows: pd.DataFrame) -> list[SweepShape]:
        """Return the shapes of the rows' cases. A table of lattices names no case, and belongs to all."""
        return [self.plan.shapes[case] for case in (rows["case"].unique() if "case" in rows else self.plan.shapes)]

    def label(self, name: str, otherwise: str = "") -> str:
        """Return what the user wants printed for a name. A parameter may go by its bare name."""
        labels, short = self.settings.labels, name.partition(".")[2]
        if name not in self.plan.swept or not short or name.startswith("time."):
            return labels.get(name) or otherwise or _NAMES.get(name, name)
        is_clear = sum(key.rpartition(".")[2] == short for key in self.plan.swept) == 1
        return labels.get(name) or labels.get(short) or otherwise or (short if is_clear else name)

    def setting(self, key: str, value: Any) -> str:
        """Return "key = value" for a title, with spaces at which no line breaks."""
        text = f"{value:.3g}" if key in _NAMES else exact(value)
        return f"{self.label(key)}\xa0=\xa0{shortened(text)}"

    def name(self, row: Mapping[Any, Any], with_case: bool = True) -> str:
        """Return the name of the run or the series that a row of a table belongs to."""
        shape = self.plan.shapes.get(row.get("case", ""))
        axes = [dimension.key for dimension in shape.dimensions] if shape else []
        is_set = bool(shape and shape.set_by_rows)  # by rows or legs
        keys = [key for key in self.plan.swept if key in axes or is_set or not axes]
        values = ", ".join(self.setting(key, row[key]) for key in (*keys, "spacing") if exact(row.get(key)))
        named = ("scheme", "case") if with_case and len(self.plan.shapes) > 1 else ("scheme",)
        subject = " on ".join(self.label(row[key]) for key in named if exact(row.get(key)))
        return f"{subject} ({values})".replace("\xa0", " ") if values else subject
