"""The job that makes a study's tables and summary.nc from its run files."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sgpipe.analysis.by_time import errors_by_time
from sgpipe.analysis.collection import Collector
from sgpipe.analysis.convergence import judge_series
from sgpipe.analysis.latex import by_time_to_latex, to_latex
from sgpipe.analysis.parallel import dask_map
from sgpipe.analysis.series import build_series, choose_references
from sgpipe.analysis.tables import by_run, csv_text, remove_tables, write_index
from sgpipe.analysis.tabulation import Tabulation
from sgpipe.runs.run_file import FORMAT_VERSION
from sgpipe.study import outputs
from sgpipe.study.columns import BY_RUN
from sgpipe.study.plan import Plan
from sgpipe.study.stored_plan import load_plan
from sgpipe.support import files
from sgpipe.support.netcdf import new_netcdf
from sgpipe.version import __version__


def aggregate(study: Path, verifications: list[Path], workers: int, scheduler: str = "") -> None:
    """Write the tables of the resolved study, whose runs are all stored. `verifications` hold the schemes' checks."""
    folder = study.parent
    plan = load_plan(folder)
    remove_tables(folder)  # first, so that none is left to look current if this fails
    files.remove(folder / outputs.SUMMARY)

    with dask_map(workers, scheduler) as parallel_map:
        collector = Collector(plan, folder, parallel_map)
        runs = choose_references(plan.runs, collector.records(), plan.uses_reference)
        of_lattices = {
            name: collector.lattice_outcomes(name)
            for name, chosen in plan.measures.items()
            if chosen.measure.is_of_lattice
        }
        all_series = build_series(runs)
        pairs = [pair for series in all_series for pair in series.compared_pairs]
        distances = dict(zip(pairs, collector.distances([(a.run, b.run) for a, b in pairs]), strict=True))
        by_time = errors_by_time(runs, all_series, distances, collector)
    convergences = judge_series(all_series, distances)

    # The mark has the workflow run this job again, so that a measure that raised gets another try.
    outcomes = [outcome for run in runs for outcome in run.record.outcomes.values() if plan.keep == "runs"]
    outcomes += [lattice.outcome for lattices in of_lattices.values() for lattice in lattices]
    if any(outcome.has_raised for outcome in outcomes):
        files.write_text(folder / outputs.MEASURE_RAISED, "")
    else:
        files.remove(folder / outputs.MEASURE_RAISED)

    checks = [row for path in verifications for row in json.loads(path.read_text())]
    tabulation = Tabulation(plan, runs, convergences, by_time, of_lattices, checks)
    _write_tables(tabulation, plan, folder)
    _write_summary(tabulation, plan, folder / outputs.SUMMARY)


def _write_tables(tabulation: Tabulation, plan: Plan, folder: Path) -> None:
    write_index(folder, tabulation.tables, tabulation.layouts, tabulation.measured, plan)
    for name, table in tabulation.tables.items():
        if plan.keep == "measures" and "run" in table:  # there are no such files
            table = table.assign(run="")
        layout = tabulation.layouts[name]
        typeset = by_time_to_latex if name == "by_time" and not layout.measure else to_latex
        latex = typeset(table, layout, plan.figures.labels)
        files.write_text(folder / "tables" / f"{name}.csv", csv_text(table))
        files.write_text(folder / "tables" / f"{name}.tex", latex)


def _write_summary(tabulation: Tabulation, plan: Plan, path: Path) -> None:
    """Write all tables into one netCDF file.

    Those with a row for each run share the dimension `run`. Any other has its own, and its name before each column.
    """
    tables, layouts = tabulation.tables, tabulation.layouts
    parts = [(by_run(tables), "run", "", [*layouts["errors"].keys, "spacing"])]
    for name, table in tables.items():
        if name not in BY_RUN:
            parts.append((table, "series" if name == "orders" else f"{name}_row", f"{name}_", [*layouts[name].keys]))
    files.remove_leftovers(path)
    # Not through xarray, whose import would take longer than all the rest of a small study's tables.
    with new_netcdf(path) as file:
        source = f"sgpipe {__version__}"
        file.setncatts({"title": plan.name, "source": source, "format_version": FORMAT_VERSION, "study": plan.text})
        for part in parts:
            _add_to_summary(file, *part)


def _add_to_summary(file: Any, table: pd.DataFrame, dimension: str, prefix: str, labels: list[str]) -> None:
    """Add each column as a variable over `dimension`. The columns `labels` become the coordinates of the others."""
    file.createDimension(dimension, len(table))
    for column, cells in table.items():
        name, is_numeric = f"{prefix}{column}", pd.api.types.is_numeric_dtype(cells)
        if name in file.variables:  # a measure's column may be spelt like another table's with its prefix
            continue
        variable = file.createVariable(name, float if is_numeric else str, dimension)
        if column not in (*labels, dimension):
            variable.coordinates = " ".join(f"{prefix}{label}" for label in labels)
        variable[:] = cells.to_numpy(float, na_value=np.nan) if is_numeric else cells.to_numpy(object)
