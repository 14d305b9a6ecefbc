"""Figures of what the run files hold: the invariants in time, and the energy over space and time."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pandas as pd

from sgpipe.analysis.trend import relative_changes
from sgpipe.report import captions
from sgpipe.report.density import FEWEST_SNAPSHOTS, active_cells, density_colours, read_density
from sgpipe.report.drawing.panels import Panel, Picture
from sgpipe.report.drawing.sheet import Sheet
from sgpipe.report.reported_study import ASKED_SPACING, ReportedStudy
from sgpipe.report.selection import Part, cases, finest, spread, variants
from sgpipe.report.sheets.measures import curves_within_runs
from sgpipe.runs.store import open_run
from sgpipe.study.shape import SEED
from sgpipe.support.charts import Axis, Chart

_PICTURES = 6
_SCHEMES = 16
_SEEDS = 64
_CELLS = 240
_DRIFTS = {"energy": "drift of the lattice's energy", "continuum_energy": "drift of the continuum energy"}


def _open(study: ReportedStudy, file: str) -> AbstractContextManager[Any]:
    return open_run(study.folder / file, study.runs[file].spec.fingerprint)


def _finished(study: ReportedStudy) -> pd.DataFrame:
    """Return the finest run of each series that did not fail, if the study keeps its runs."""
    rows = study.rows("errors")
    return finest(study, rows[(rows["status"] == "ok") & (study.plan.keep == "runs")])


def energy_drift(study: ReportedStudy) -> Iterator[Sheet]:
    """Yield the figure of how far the energies have changed up to each time."""

    def histories(rows: pd.DataFrame) -> pd.DataFrame:
        if SEED in rows:
            rows = rows[rows[SEED].isna() | rows[SEED].isin(spread(rows[SEED].dropna().unique(), _SEEDS))]
        found = []
        for file in rows["run"]:
            with _open(study, file) as run:
                t, changes = run["t_sample"][:], relative_changes(run)
            worst = {f"{name}_drift": np.maximum.accumulate(np.abs(changes.get(name, t * np.nan))) for name in _DRIFTS}
            found.append(pd.DataFrame({"run": file, "t": t, **{k: np.maximum(v, 1e-16) for k, v in worst.items()}})[1:])
        return rows[["scheme", "case", *study.axes(rows), "spacing", ASKED_SPACING, "run"]].merge(
            pd.concat(found), on="run"
        )

    rows, drifts = _finished(study), study.tables["drift"]
    is_forced = any(run.spec.problem.is_forced for run in study.plan.runs)
    ys = tuple(
        Axis(f"{name}_drift", study.label(f"{name}_drift", f"{label} less work" if is_forced else label), log=True)
        for name, label in _DRIFTS.items()
        if drifts[f"{name}_drift"].notna().any()
    )
    caption = captions.FIGURES["energy-drift"]
    if is_forced:
        caption += f" {captions.WORK}"
    if ys:
        yield from curves_within_runs(
            study, rows, Chart("energy-drift", caption, "", ys, Axis("t", "time t"), histories)
        )


def _space_time(study: ReportedStudy, part: Part) -> Sheet:
    title, rows = part[0], part[1].head(_SCHEMES)
    densities = []
    for file in rows["run"]:
        with _open(study, file) as run:
            densities.append(read_density(run))
    edges = active_cells(densities, _CELLS)
    pictures = [density.within(edges) for density in densities]
    quantity = densities[0].quantity
    colours, caption = density_colours(pictures, quantity), captions.FIGURES["space-time"].format(quantity)
    if sparse := [density.interval for density in densities if density.is_undersampled]:
        title, caption = (*title, f"undersampled: every {max(sparse):.3g} in t"), f"{caption} {captions.UNDERSAMPLED}"
    panels: list[Panel] = []
    for row, density, values in zip(rows.to_dict("records"), densities, pictures, strict=True):
        frame = () if row["frame"] == "lab" or row["frame"] in row["scheme"] else (f"{row['frame']} frame",)
        words = (study.label(row["scheme"]), *frame, *title, study.setting(ASKED_SPACING, row[ASKED_SPACING]))
        keys = {key: row[key] for key in ("scheme", "run")}
        panels.append(Picture(words, keys, (edges[1:] + edges[:-1]) / 2, density.t, values, colours))
    return Sheet("space-time", caption, [[panel] for panel in panels], aspect=0.75)


def space_time(study: ReportedStudy) -> Iterator[Sheet]:
    """Yield a picture of the run in the middle of each case's sweep, if it has enough snapshots."""
    rows = _finished(study)
    rows = rows.loc[[study.runs[file].spec.problem.snapshots >= FEWEST_SNAPSHOTS for file in rows["run"]]]
    for case in cases(study, rows, _PICTURES):
        choices = list(variants(study, case, study.axes(case[1]), 3))
        yield _space_time(study, choices[(len(choices) - 1) // 2])
