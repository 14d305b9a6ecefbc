"""The figures of errors, of ratios to the baseline and of cost, as the spacing or the step shrinks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sgpipe.report import captions
from sgpipe.report.drawing.panels import Curves, Panel
from sgpipe.report.drawing.sheet import Sheet
from sgpipe.report.reported_study import ASKED_SPACING, ReportedStudy
from sgpipe.report.selection import Part, cases, finest, spread, variants
from sgpipe.report.sheets.sweeps import over_sweep
from sgpipe.study.shape import STEPS
from sgpipe.support.charts import Axis, Chart

_VALUES_AS_PANELS = 4  # a longer sweep goes on the horizontal axis
_PANELS_PER_CASE = 6
_STRIPS = 12


def _split(study: ReportedStudy, rows: pd.DataFrame) -> tuple[list[Part], pd.DataFrame]:
    """Return the series that refine the spacing, and apart from them the runs that scan something else."""
    refined: list[Part] = []
    scanned = []
    for case in cases(study, rows):
        coordinates = study.coordinates(case[1])
        swept = [one for one in coordinates if one.role != "step"]
        is_long = bool(swept) and len(swept[0].values) > _VALUES_AS_PANELS
        is_stepped = len(swept) < len(coordinates)
        if is_long or (swept and not is_stepped and case[1][ASKED_SPACING].nunique() == 1):
            scanned.append(case[1])
        else:
            parts = variants(study, case, study.axes(case[1]), _PANELS_PER_CASE)
            refined += [part for part in parts if part[1][ASKED_SPACING].nunique() > 1]
    return spread(refined, _STRIPS), pd.concat([rows.head(0), *scanned])


def _groups(rows: pd.DataFrame, by_order: bool = True) -> "pd.Series[str]":
    """Name the panel of each row. Other frames solve other equations, and second-order errors need their own scale."""
    is_high = (rows["declared_order"] > 2) & by_order
    return pd.Series(np.where(rows["frame"] != "lab", "other frames", np.where(is_high, "high order", "")), rows.index)


def _strips(
    study: ReportedStudy, parts: list[Part], x: Axis, ys: list[Axis], by_order: bool = True
) -> list[list[Panel]]:
    """Return a strip for each part, with a panel for each quantity and each group of schemes."""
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
                study.styles,
                slopes=slopes,
            )
            for y in ys
            for group in groups
        ]
        for title, rows in parts
    ]


def _with_orders(study: ReportedStudy, rows: pd.DataFrame) -> pd.DataFrame:
    declared = {name: scheme.order for name, scheme in study.plan.schemes.items()}
    return rows.assign(declared_order=rows["scheme"].map(declared).astype(float))


def _expected(study: ReportedStudy, rows: pd.DataFrame, *axes: str) -> pd.DataFrame:
    """Add the order that each run's series should show along the first of these axes that it has."""
    orders = study.tables["orders"]
    keys = ["scheme", "case", *(key for key in study.plan.swept if "step" not in axes or key not in STEPS)]
    orders = pd.concat(orders[orders["axis"] == axis] for axis in axes).drop_duplicates(keys)
    return rows.merge(orders[[*keys, "expected"]].rename(columns={"expected": "expected_order"}), "left", on=keys)


def _spacing_label(study: ReportedStudy, parts: list[Part]) -> str:
    """Return the label of the spacing, which says how the step shrinks with it if it does so in every series."""
    if not all(rows["run"].isin(study.tables["joint"]["run"]).all() for _, rows in parts):
        return "spacing Δ"
    # The finest runs tell, since a long step is shortened more to land on the snapshots.
    series = [one.nsmallest(2, "spacing") for _, rows in parts for _, one in rows.groupby("scheme") if len(one) > 1]
    powers = {round(np.ptp(np.log(one["time_step"])) / np.ptp(np.log(one["spacing"])), 1) for one in series}
    for power, text in ((1, "Δ"), (2, "Δ²")):
        if powers == {power}:
            return f"spacing Δ, with Δt ∝ {text}"
    return "spacing Δ, with Δt shrinking too"


def errors(study: ReportedStudy) -> Iterator[Sheet]:
    """Yield the figures of the error, over the spacing or over what a case scans."""
    rows = study.rows("errors")
    rows = _with_orders(study, rows[(rows["error_max"] > 0) & (rows["reference"] != "lattice")])
    refined, scanned = _split(study, rows)
    y = Axis("error_max", study.label("error_max", "max error of u"), log=True)
    if refined:
        refined = [(title, _expected(study, part, "joint", "spacing")) for title, part in refined]
        x = Axis("spacing", study.label("spacing", _spacing_label(study, refined)), log=True)
        yield Sheet("convergence", captions.FIGURES["convergence"], _strips(study, refined, x, [y]))
    yield from over_sweep(study, scanned, Chart("convergence", captions.FIGURES["errors"], "errors", (y,)))


def work_precision(study: ReportedStudy) -> Iterator[Sheet]:
    """Yield the figure of the error against the stepping time."""
    rows = study.rows("errors").merge(study.tables["cost"][["run", "solver_seconds"]], on="run")
    rows = rows[(rows["error_max"] > 0) & (rows["reference"] != "lattice") & (rows["solver_seconds"] > 0)]
    refined, _ = _split(study, _with_orders(study, rows))
    x = Axis("solver_seconds", study.label("solver_seconds", "stepping time (s)"), log=True)
    y = Axis("error_max", study.label("error_max", "max error of u"), log=True)
    if refined:
        strips = _strips(study, refined, x, [y], by_order=False)
        caption = captions.FIGURES["work-precision"] + (f" {captions.NUMPY}" if study.in_numpy else "")
        yield Sheet("work-precision", caption, strips, aspect=1.1)


def _measured_time_errors(study: ReportedStudy) -> pd.DataFrame | None:
    """Return the runs of all series of steps, each with its error at the last error time, or None if there are none."""
    if "by_time" not in study.tables or study.tables.layouts["by_time"].measure:
        return None
    rows = study.rows("by_time")
    rows = rows[rows["axis"] == "step"].drop_duplicates("run", keep="last")
    return rows.assign(time_error=rows["error_max"]) if (rows["error_max"] > 0).any() else None


def time_errors(study: ReportedStudy) -> Iterator[Sheet]:
    """Yield the figure of the time error against the step. Where none is measured, it has the runs' own estimates."""
    rows, y = _measured_time_errors(study), Axis("time_error", "time error of u", log=True)
    steps = [column for column in STEPS if column in study.plan.swept]
    if rows is None:
        rows, y = study.rows("errors"), y._replace(label="estimated time error of u")
        rows = rows[(rows["status"] == "ok") & rows[steps].notna().any(axis=1)]
    rows, x = finest(study, rows), Axis("time_step", "time step", log=True)
    strips: list[list[Panel]] = []
    for case in cases(study, rows[rows["time_error"] > 0]):
        keys = [key for key in study.axes(case[1]) if key not in steps]
        for title, part in variants(study, case, [*keys, ASKED_SPACING], _PANELS_PER_CASE):
            first = part.iloc[0]
            if "t" in part and first["t"] != study.runs[first["run"]].spec.problem.t_end:
                title = (*title, study.setting("t", first["t"]))
            part = _expected(study, part, "step")
            strips.append([Curves(title, part.sort_values("time_step"), x, y, study.styles, slopes="expected_order")])
    if strips:
        yield Sheet("time-convergence", captions.FIGURES["time-convergence"], spread(strips, _STRIPS))


def baseline(study: ReportedStudy) -> Iterator[Sheet]:
    """Yield the figures of each scheme's error and drift over the baseline's."""
    rows = study.rows("baseline").dropna(subset=["worst_error_ratio", "drift_ratio"], how="all")
    if rows["scheme"].nunique() < 2:
        return
    refined, scanned = _split(study, _with_orders(study, rows.assign(baseline=1.0)))

    def label(column: str, otherwise: str) -> str:
        # If a measure has a column of this name, the user's label is meant for that.
        return otherwise if column in study.tables.measured else study.label(column, otherwise)

    ys = [
        Axis(column, label(column, f"{what} / baseline"), log=True, level="baseline")
        for column, what in (("worst_error_ratio", "worst error"), ("drift_ratio", "drift"))
        if rows[column].notna().any()
    ]
    if refined:
        x = Axis("spacing", study.label("spacing", "spacing Δ"), log=True)
        yield Sheet("baseline", captions.FIGURES["baseline"], _strips(study, refined, x, ys), aspect=0.55)
    rivals = scanned.loc[[not study.runs[file].is_baseline for file in scanned["run"]]]
    yield from over_sweep(study, rivals, Chart("baseline", captions.FIGURES["baseline"], "baseline", (ys[0],)))
