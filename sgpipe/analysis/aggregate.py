"""All run files of a study to its tables."""

import json
from pathlib import Path

from sgpipe.analysis.latex import to_latex
from sgpipe.analysis.measuring import has_raised
from sgpipe.analysis.parallel import dask_map
from sgpipe.analysis.reduction import Reduction
from sgpipe.analysis.series import build_series, fill_errors
from sgpipe.analysis.summary import write_summary
from sgpipe.analysis.tables import csv_text, remove_tables, write_index
from sgpipe.analysis.tabulation import Tabulation
from sgpipe.study import outputs
from sgpipe.study.plan import plan_file
from sgpipe.support import files


def aggregate(study: Path, verifications: list[Path], workers: int, scheduler: str = "") -> None:
    plan, folder = plan_file(study), study.parent
    remove_tables(folder)  # first, so that none is left to look current if this fails
    files.remove(folder / outputs.SUMMARY)
    with dask_map(workers, scheduler) as parallel_map:
        reduction = Reduction(plan, folder, parallel_map)
        results = reduction.results()
        series = build_series(results, plan.uses_reference)
        reduction.fill_distances(series)
    if any(has_raised(outcome) for result in results for outcome in result.measured.values()):
        files.write_text(folder / outputs.MEASURE_RAISED, "")
    else:
        files.remove(folder / outputs.MEASURE_RAISED)
    fill_errors(results, series)
    made = Tabulation(plan, results, series, [row for path in verifications for row in json.loads(path.read_text())])
    axes = {key: [run.axes.get(key) for run in plan.runs] for key in {key: None for r in plan.runs for key in r.axes}}
    write_index(folder, made.layouts, made.measured, axes)
    for name, table in made.tables.items():
        files.write_text(folder / "tables" / f"{name}.csv", csv_text(table))
        files.write_text(folder / "tables" / f"{name}.tex", to_latex(table, made.layouts[name], plan.figures.labels))
    write_summary(made.tables, made.layouts, plan, folder / outputs.SUMMARY)
