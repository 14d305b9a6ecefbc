"""A finished study in Python. It reads the tables and the run files, and neither the study nor its plugins."""

import html
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sgpipe.analysis.tables import Tables, by_run
from sgpipe.study import outputs
from sgpipe.study.sweeps import key_called
from sgpipe.support.errors import InputError, unknown
from sgpipe.support.netcdf import open_with_xarray
from sgpipe.support.text import count

if TYPE_CHECKING:
    import xarray

_MOST_CELLS = 10_000_000
_LISTED = 8
_SETTERS = ("row", "leg")  # dimensions that set the values of keys


def open_results(folder: str | os.PathLike[str]) -> "Results":
    """Open the results in `folder`, such as "results/capture". Nothing is computed."""
    return Results(Path(folder).expanduser())


class Results:
    """The results of a study. `tables` has a DataFrame for each file in tables/. See also `sweep` and `run`."""

    def __init__(self, folder: Path) -> None:
        stored = Tables(folder)
        if not (folder / "tables" / "errors.csv").is_file() or "errors" not in stored:
            inside = sorted(
                str(file.parents[1])
                for pattern in ("*", "results/*")
                for file in folder.glob(f"{pattern}/tables/errors.csv")
            )
            advice = f"did you mean {inside[0]}?" if inside else "give results/<name> of a study that has finished"
            raise InputError(f"there are no tables in {folder}; {advice}")
        self.folder = folder.absolute()
        # All at once, so that they stay those of one study when it is run again.
        tables = {name: stored[name] for name in stored if (folder / "tables" / f"{name}.csv").is_file()}
        self.tables: dict[str, pd.DataFrame] = {
            name: table.assign(run="") if name in stored.unkept else table for name, table in tables.items()
        }
        self._swept, self._runs = stored.swept, by_run(tables)
        self._keeps_runs, self._fingerprints = not stored.unkept, stored.fingerprints
        self._scanned = len(self._runs) - stored.added_runs
        own = {key: self._runs[key].replace("", None) for key in ("spacing", *stored.swept)}
        self._axes = pd.DataFrame({"scheme": self._runs["scheme"], "spacing": own["spacing"]} | (stored.axes or own))

    def __repr__(self) -> str:
        cases = ", ".join(self._runs["case"].unique())
        return (
            f"<Results in {self.folder}: {count(len(self._runs), 'run')} of {cases}; tables {', '.join(self.tables)}>"
        )

    def _repr_html_(self) -> str | None:
        """Show the head of the report in a notebook: the first findings and the main figure."""
        report = self.folder / outputs.REPORT
        head = re.search("<header>(.*)</header>", report.read_text("utf-8"), re.DOTALL) if report.is_file() else None
        if not head:
            return None
        unlinked = re.sub("<a href=.*?</a>", "", head[1])  # the links start in the results folder
        return f"{unlinked}<pre>{html.escape(repr(self))}</pre>"

    def sweep(self, case: str | None = None) -> "xarray.Dataset":
        """Return each run's numbers over `scheme`, `spacing` and the keys that the case sweeps.

        In `sel`, a key may go by its last word: `a` for `parameters.a`. The runs that `find` has added are left out.
        A run that a key does not touch, such as `hirota` in a sweep of `time.step`, stands at each of its values.
        """
        import xarray

        cases = list(self._runs["case"].unique())
        name = cases[0] if case is None and len(cases) == 1 else str(case)
        if name not in cases:
            raise InputError(unknown("case", name, cases) if case else f"name one of the cases: {', '.join(cases)}")
        runs = self._runs.iloc[: self._scanned]
        runs = runs[runs["case"] == name]
        if not self._keeps_runs:
            runs = runs.assign(run="")
        axes = self._axes.loc[runs.index].dropna(axis="columns", how="all")
        if axes.duplicated().any():  # rows set a scheme's parameter, and the baseline is that scheme at another value
            own = [key for key in self._swept if key.startswith("scheme.") and runs[key].notna().any()]
            axes = axes.assign(**{key: runs[key] for key in own})
        coordinates, grid = _grid_of(axes, name)
        if "spacing" in axes and not np.allclose(runs["spacing"], axes["spacing"], rtol=1e-12, atol=0):
            runs = runs.assign(actual_spacing=runs["spacing"])
        variables = {}
        for key, cells in runs.drop(columns=["case", *axes], errors="ignore").items():
            if key not in self._swept:
                variables[key] = list(axes), _on_grid(cells, grid)
            elif (given := cells.replace("", None)).notna().any():  # `rows` set it
                coordinates[key] = _set_by_rows(given, grid, list(axes))
        sweep = xarray.Dataset(variables, coordinates, {"case": name})
        words = {key: key.rpartition(".")[2] for key in self._swept if key in sweep.coords}
        free = {key: word for key, word in words.items() if word not in sweep and [*words.values()].count(word) == 1}
        return sweep.assign_coords({word: (sweep[key].dims, sweep[key].values) for key, word in free.items()})

    def run(self, **chosen: Any) -> "xarray.Dataset":
        """Open the stored run with these values of `scheme`, `case`, `spacing`, `row` and the swept keys.

        Give as many as tell it from the others. A key may go by its last word: `a` for `parameters.a`.
        Under `keep: measures` the run is solved again, in memory.
        """

        keys = list(dict.fromkeys(["scheme", "case", "spacing", *self._swept, *self._axes]))
        kept = pd.Series(True, self._runs.index)
        for typed, value in chosen.items():
            key = key_called(typed, keys)
            columns = [table[key] for table in (self._axes, self._runs) if key in table]
            # A run that the key does not touch matches any value, unless no run has that value.
            matches = pd.concat([_equals(column, value) for column in columns], axis=1).any(axis=1)
            if not matches.any():
                raise InputError(f"no run has {key} = {value!r}; there are {_listing(columns[0])}")
            untouched = columns[0].isna() & self._runs["case"].isin(self._runs["case"][matches])
            kept &= matches | untouched
        found = self._runs[kept]
        if found.empty:
            raise InputError("no run has all of these values; the table `skipped` may say why")
        if found["run"].nunique() > 1:
            both = {key: (self._axes if key in self._axes else self._runs)[key][kept] for key in keys}
            open_keys = "; ".join(f"{key} ({_listing(cells)})" for key, cells in both.items() if cells.nunique() > 1)
            raise InputError(f"{count(len(found), 'run')} match; choose among: {open_keys}")
        path = self.folder / found["run"].iloc[0]
        if not self._keeps_runs:
            from sgpipe.analysis.unkept_run import unkept_run  # which imports the solvers

            return unkept_run(self.folder, found["run"].iloc[0], self._fingerprints[found.index[0]])
        if not path.is_file():
            raise InputError(f"there is no file {path}; run the study again")
        return open_with_xarray(path)


def _grid_of(axes: pd.DataFrame, case: str) -> tuple[dict[Any, Any], Any]:
    """Return the coordinates of a sweep, and an array over them with the number of the run at each point, or −1.

    `axes` has a row for each run, with its value along each dimension.
    """
    places, coordinates = {}, dict[Any, Any]()
    for key, values in axes.items():
        is_ordered = key != "spacing" and pd.api.types.is_numeric_dtype(values)
        places[key], distinct = pd.factorize(values, sort=is_ordered)
        coordinates[key] = distinct.tolist()
        # A scheme whose parameter the tables give only for the baseline has its other runs at NaN.
        unnamed = values.isna() & axes["scheme"].isin(axes["scheme"][values.notna()])
        if str(key).startswith("scheme.") and unnamed.any():
            places[key] = np.where(unnamed, len(distinct), places[key])
            coordinates[key].append(np.nan)
    shape = [len(values) for values in coordinates.values()]
    if np.prod(shape, dtype=float) > _MOST_CELLS:
        raise InputError(f"the runs of {case} are too far from a grid; use `tables`")
    grid = np.full(shape, -1)
    for number, place in enumerate(zip(*places.values(), strict=True)):
        # A run that has no value along a dimension stands at all of them.
        grid[tuple(slice(None) if index < 0 else index for index in place)] = number
    return coordinates, grid


def _on_grid(cells: "pd.Series[Any]", grid: Any) -> Any:
    """Return a column's cells arranged on the grid. Where the grid has −1 there is no run, and so an empty cell."""
    if not pd.api.types.is_numeric_dtype(cells):
        return np.append(cells.to_numpy(object), "")[grid]
    if cells.notna().all() and grid.min() >= 0:
        return np.array(cells.tolist())[grid]
    return np.append(cells.to_numpy(float, na_value=np.nan), np.nan)[grid]


def _set_by_rows(cells: "pd.Series[Any]", grid: Any, dimensions: list[str]) -> tuple[list[str], Any]:
    """Return the dimensions and values of a key whose values follow from the row or the leg.

    It keeps only the dimensions along which it varies. A derived value may vary along others than `row`.
    """
    codes, distinct = pd.factorize(cells)
    found, kept = np.append(codes, -1)[grid], list(dimensions)
    for dimension in sorted(dimensions, key=lambda name: (name in _SETTERS, name == "leg")):
        axis = kept.index(dimension)
        common = found.max(axis, keepdims=True)
        # A missing run, or a scheme that the key does not touch, makes no difference. A row without a value does.
        agrees = found == common if dimension in _SETTERS else (found == common) | (found < 0)
        if agrees.all() and len(kept) > 1:
            found = common.squeeze(axis)
            kept.remove(dimension)
    return kept, _on_grid(pd.Series(distinct), found)


def _equals(cells: "pd.Series[Any]", value: Any) -> "pd.Series[bool]":
    """Tell which cells read like the value, or if none does, which equal it but for rounding."""

    def same(cell: Any) -> bool:
        try:
            return bool(abs(float(cell) - float(value)) <= 1e-12 * abs(float(cell)))
        except (TypeError, ValueError):
            return False

    exact = cells.astype(str) == str(value)
    return exact if exact.any() else cells.map(same).astype(bool)


def _listing(cells: "pd.Series[Any]") -> str:
    values = [str(value) for value in cells.dropna().unique() if value != ""]
    return ", ".join(values if len(values) <= _LISTED else [*values[:3], "…", values[-1]])
