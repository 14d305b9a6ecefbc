"""The figures that a study asks for under `figures.plots`."""

import pandas as pd

from sgpipe.report import captions
from sgpipe.report.drawing.panels import BRANCH, Colours, Curves, Panel, colours_of_numbers
from sgpipe.report.drawing.sheet import Sheet
from sgpipe.report.drawing.style import Styles, value_styles
from sgpipe.report.reported_study import ASKED_SPACING, ReportedStudy, given
from sgpipe.report.selection import averaged, is_ensemble, spread, variants
from sgpipe.report.sheets.sweeps import branches, swept_axis
from sgpipe.study.models import Plot
from sgpipe.study.plots import plot_columns
from sgpipe.study.shape import SEED
from sgpipe.support.charts import Axis
from sgpipe.support.errors import InputError, located, unknown

_PANELS = 24
_NUMBERS_IN_A_LEGEND = 8  # more get a colour bar


def _rows_and_columns(study: ReportedStudy, plot: Plot) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the rows that have something to draw, and the full names of the plot's columns."""
    if plot.table not in study.tables:
        raise InputError(unknown("table", plot.table, study.tables), ("table",))
    columns = plot_columns(plot, study.tables.layouts[plot.table].kinds)
    rows = study.rows(plot.table, with_added=True)
    if "case" in rows:
        has_values = given(rows[columns["x"]]) & given(rows[columns["y"]])
        rows = rows[rows["case"].isin([plot.case] if plot.case else rows.loc[has_values, "case"])]
    if not (given(rows[columns["x"]]) & given(rows[columns["y"]])).any():
        raise InputError(f"no row of {plot.table} has a value for both {columns['x']} and {columns['y']}")
    for axis in ("x", "y"):
        values = rows[columns[axis]]
        if plot.log in (axis, "both") and not (pd.api.types.is_numeric_dtype(values) and (values > 0).any()):
            raise InputError(f"{columns[axis]} has no positive number for a logarithmic axis", ("log",))
    return rows, columns


def _axis(study: ReportedStudy, rows: pd.DataFrame, plot: Plot, column: str, log: bool = False) -> Axis:
    measured = study.tables.measured.get(column) if plot.table == "measures" else None
    if column in ("spacing", ASKED_SPACING, *study.plan.swept):
        return swept_axis(study, rows, column)._replace(log=log)
    return Axis(column, study.label(column, measured.label if measured else column.replace("_", " ")), log)


def _along(study: ReportedStudy, rows: pd.DataFrame, keys: list[str], x: str, y: str) -> str | None:
    """Choose the column in whose order a line joins the rows, or None if they are to be dots.

    `keys` are those that vary, and have neither the colour nor the panels.
    """
    if not (pd.api.types.is_numeric_dtype(rows[x]) and pd.api.types.is_numeric_dtype(rows[y])):
        return None
    if "run" in rows and rows["run"].duplicated().any():
        return "t" if "t" in rows else x
    numbers = [key for key in keys if pd.api.types.is_numeric_dtype(rows[key])]
    searched = [study.searches[case][0].along for case in set(rows.get("case", ())) if case in study.searches]
    drawn = [ASKED_SPACING if column == "spacing" else column for column in (x, y)]
    return next(
        (key for key in ("leg", *drawn, *searched, *numbers) if key in numbers), x if "run" not in rows else None
    )


def _looks(study: ReportedStudy, rows: pd.DataFrame, plot: Plot, colour: str) -> tuple[Styles, Colours | None]:
    """Return the style of each value of the column `colour`, and a colour bar if a legend could not hold them."""
    if colour == "scheme":
        return study.styles, None
    values = rows[colour].unique()
    if not pd.api.types.is_numeric_dtype(rows[colour]):
        return value_styles({value: study.label(value) or "(none)" for value in values}), None
    values = rows[colour].dropna().sort_values().unique()
    if len(values) <= _NUMBERS_IN_A_LEGEND:
        return value_styles({value: study.setting(colour, value) for value in values}), None
    bar = colours_of_numbers(_axis(study, rows, plot, colour), values.astype(float))
    return {value: {"label": "", "color": bar.colormap(bar.norm(value)), "marker": "."} for value in values}, bar


def _sheet(study: ReportedStudy, name: str, plot: Plot) -> Sheet:
    rows, columns = _rows_and_columns(study, plot)
    x, y = columns["x"], columns["y"]
    # The spacing that tells runs apart is the one that was asked for.
    colour, split = (
        ASKED_SPACING if c == "spacing" else c for c in (columns.get("colour", "scheme"), columns.get("panels"))
    )
    assert colour
    if pd.api.types.is_numeric_dtype(rows[colour]) and not len(rows := rows.dropna(subset=colour)):
        raise InputError(f"no row has a value for {colour}", ("colour",))
    across, up = (_axis(study, rows, plot, columns[axis], plot.log in (axis, "both")) for axis in ("x", "y"))
    styles, bar = _looks(study, rows, plot, colour)
    caption = f"{up.label[:1].upper()}{up.label[1:]} against {across.label}, from the table {plot.table}."
    panels: list[Panel] = []
    for case in variants(study, ((), rows), ["case"] if "case" in rows and colour != "case" else [], len(rows)):
        own = case[1]
        keys = [*(one.key for one in study.coordinates(own)), ASKED_SPACING, "scheme"]
        keys = [key for key in keys if key not in (colour, split) and own[key].nunique() > 1]
        # A line cannot have the colour of something that was measured.
        has_dots = plot.table == "measures" and colour in study.tables.measured
        along = None if has_dots else _along(study, own, keys, x, y)
        if along and is_ensemble(study, own) and {SEED, "run"}.isdisjoint(columns.values()):
            means = [column for column in dict.fromkeys((x, y)) if column not in (along, "spacing", *study.plan.swept)]
            own = (
                averaged(study, own, means, [along, *(c for c in columns.values() if c not in means)]) if means else own
            )
            caption += f" {captions.ENSEMBLE}" if means and captions.ENSEMBLE not in caption else ""
        # Whatever else tells the runs apart gets panels too, so that no two lines look alike.
        others = [key for key in keys if key not in (along, x, y) and (along or key in (ASKED_SPACING, "scheme"))]
        for title, part in variants(study, (case[0], own), [*filter(None, [split]), *others], len(rows)):
            part = part.sort_values(along or x, kind="stable")
            lines: tuple[str, ...] = ()
            if along == "leg" and colour == "direction":
                part, lines = branches(part), (BRANCH,)
            elif "run" in part and part["run"].duplicated().any():
                lines = ("run",)
            # A line cannot pass through several rows at one place.
            is_dots = not along or bool(part.duplicated(list({colour, *lines, along})).any())
            panels.append(Curves(title, part, across, up, styles, colour, lines, is_dots, colours=bar))
    if len(panels) > _PANELS:
        caption += f" These are {_PANELS} of {len(panels):,} panels."
    return Sheet(name, caption, [[panel] for panel in spread(panels, _PANELS)])


def sheets_and_mistakes(study: ReportedStudy) -> tuple[list[Sheet], list[InputError]]:
    """Return the study's own figures, and why any other cannot be drawn. Only now are all columns known."""
    sheets, mistakes = [], []
    for name, plot in study.settings.plots.items():
        try:
            with located("figures", "plots", name):
                sheets.append(_sheet(study, name, plot))
        except InputError as mistake:
            mistakes.append(mistake)
    return sheets, mistakes
