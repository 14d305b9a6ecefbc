"""Errors, ratios to the baseline and cost, as the spacing or the step shrinks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sgpipe.report import captions
from sgpipe.report.drawing.panels import Curves, Panel
from sgpipe.report.drawing.sheet import Sheet
from sgpipe.report.material import GRID, STEPS, Material
from sgpipe.report.selection import Part, cases, dimensions, finest, spread, variants
from sgpipe.report.sheets.sweeps import over_sweep
from sgpipe.support.charts import Axis, Chart

_VALUES_AS_PANELS = 4  # a longer sweep goes on the horizontal axis
_PANELS_PER_CASE = 6
_STRIPS = 12


def _split(material: Material, rows: pd.DataFrame) -> tuple[list[Part], pd.DataFrame]:
    """The series that refine the spacing, and the runs that scan something else."""
    refined: list[Part] = []
    scanned = []
    for case in cases(material, rows):
        keys = [key for key in dimensions(material, case[1]) if key not in STEPS]
        is_long = bool(keys) and case[1][keys[0]].nunique() > _VALUES_AS_PANELS
        is_stepped = any(key in STEPS for key in dimensions(material, case[1]))
        if is_long or (keys and not is_stepped and case[1][GRID].nunique() == 1):
            scanned.append(case[1])
        else:
            parts = variants(material, case, material.axes(case[1]), _PANELS_PER_CASE)
            refined += [part for part in parts if part[1][GRID].nunique() > 1]
    return spread(refined, _STRIPS), pd.concat([rows.head(0), *scanned])


def _groups(rows: pd.DataFrame, by_order: bool = True) -> "pd.Series[str]":
    """Other frames solve other equations. Second-order errors lie close together, and need a scale of their own."""
    is_high = (rows["declared_order"] > 2) & by_order
    return pd.Series(np.where(rows["frame"] != "lab", "other frames", np.where(is_high, "high order", "")), rows.index)


def _strips(material: Material, parts: list[Part], x: Axis, ys: list[Axis], by_order: bool = True) -> list[list[Panel]]:
    present = {group for _, rows in parts for group in _groups(rows, by_order)}
    groups = [group for group in ("", "high order", "other frames") if group in present]
    slopes = "expected_order" if x.column in ("spacing", "time_step") and not ys[0].level else ""
    return [
        [
            Curves(
                title,
                rows[_groups(rows, by_order) == group].sort_values("spacing" if x.column != "time_step" else x.column),
                x,
                y._replace(label=f"{y.label}\n({group})" if group and len(groups) > 1 else y.label),
                material.styles,
                slopes=slopes,
            )
            for y in ys
            for group in groups
        ]
        for title, rows in parts
    ]


def _with_orders(material: Material, rows: pd.DataFrame) -> pd.DataFrame:
    declared = {name: scheme.order for name, scheme in material.plan.schemes.items()}
    return rows.assign(declared_order=rows["scheme"].map(declared).astype(float))


def _expected(material: Material, rows: pd.DataFrame, *axes: str) -> pd.DataFrame:
    """With the order that each run's series should show along the first of these axes that it has."""
    orders = material.tables["orders"]
    keys = ["scheme", "case", *(key for key in material.plan.swept if "step" not in axes or key not in STEPS)]
    orders = pd.concat(orders[orders["axis"] == axis] for axis in axes).drop_duplicates(keys)
    return rows.merge(orders[[*keys, "expected"]].rename(columns={"expected": "expected_order"}), "left", on=keys)


def errors(material: Material) -> Iterator[Sheet]:
    rows = material.rows("errors")
    rows = _with_orders(material, rows[(rows["error_max"] > 0) & (rows["reference"] != "lattice")])
    refined, scanned = _split(material, rows)
    y = Axis("error_max", material.label("error_max", "max error of u"), log=True)
    if refined:
        refined = [(title, _expected(material, part, "joint", "spacing")) for title, part in refined]
        is_joint = all(part["run"].isin(material.tables["joint"]["run"]).all() for _, part in refined)
        x = Axis("spacing", material.label("spacing", "spacing Δ, with Δt ∝ Δ" if is_joint else "spacing Δ"), log=True)
        yield Sheet("convergence", captions.FIGURES["convergence"], _strips(material, refined, x, [y]))
    yield from over_sweep(material, scanned, Chart("convergence", captions.FIGURES["errors"], "errors", (y,)))


def work_precision(material: Material) -> Iterator[Sheet]:
    rows = material.rows("errors").merge(material.tables["cost"][["run", "solver_seconds"]], on="run")
    rows = rows[(rows["error_max"] > 0) & (rows["reference"] != "lattice") & (rows["solver_seconds"] > 0)]
    refined, _ = _split(material, _with_orders(material, rows))
    x = Axis("solver_seconds", material.label("solver_seconds", "stepping time (s)"), log=True)
    y = Axis("error_max", material.label("error_max", "max error of u"), log=True)
    if refined:
        strips = _strips(material, refined, x, [y], by_order=False)
        yield Sheet("work-precision", captions.FIGURES["work-precision"], strips, aspect=1.1)


def time_errors(material: Material) -> Iterator[Sheet]:
    rows = material.rows("errors")
    steps = [column for column in STEPS if column in rows]
    rows = finest(material, rows[(rows["status"] == "ok") & rows[steps].notna().any(axis=1)])
    rows = rows.assign(time_error=rows["error_max"].where(rows["reference"] == "lattice", rows["time_error"]))
    x, y = Axis("time_step", "time step", log=True), Axis("time_error", "time error of u", log=True)
    strips: list[list[Panel]] = []
    for case in cases(material, rows[rows["time_error"] > 0]):
        keys = [key for key in material.axes(case[1]) if key not in steps]
        for title, part in variants(material, case, [*keys, GRID], _PANELS_PER_CASE):
            part = _expected(material, part, "step")
            strips.append(
                [Curves(title, part.sort_values("time_step"), x, y, material.styles, slopes="expected_order")]
            )
    if strips:
        yield Sheet("time-convergence", captions.FIGURES["time-convergence"], spread(strips, _STRIPS))


def baseline(material: Material) -> Iterator[Sheet]:
    rows = material.rows("baseline").dropna(subset=["worst_error_ratio", "drift_ratio"], how="all")
    if rows["scheme"].nunique() < 2:
        return
    refined, scanned = _split(material, _with_orders(material, rows.assign(baseline=1.0)))

    def label(column: str, otherwise: str) -> str:
        # If a measure has a column of this name, the user's label is meant for that.
        return otherwise if column in material.tables.measured else material.label(column, otherwise)

    ys = [
        Axis(column, label(column, f"{what} / baseline"), log=True, level="baseline")
        for column, what in (("worst_error_ratio", "worst error"), ("drift_ratio", "drift"))
        if rows[column].notna().any()
    ]
    if refined:
        x = Axis("spacing", material.label("spacing", "spacing Δ"), log=True)
        yield Sheet("baseline", captions.FIGURES["baseline"], _strips(material, refined, x, ys), aspect=0.55)
    rivals = scanned.loc[[not material.runs[file].is_baseline for file in scanned["run"]]]
    yield from over_sweep(material, rivals, Chart("baseline", captions.FIGURES["baseline"], "baseline", (ys[0],)))
