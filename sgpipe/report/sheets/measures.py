"""The figures of a study's measures: those that they declare, and one for every other number that they give."""

from collections.abc import Iterator

import pandas as pd

from sgpipe.measures.definition import Measure
from sgpipe.report import captions
from sgpipe.report.drawing.panels import Curves, Panel
from sgpipe.report.drawing.sheet import Sheet
from sgpipe.report.reported_study import ASKED_SPACING, ReportedStudy
from sgpipe.report.selection import averaged, cases, is_ensemble, spread, variants
from sgpipe.report.sheets.sweeps import over_sweep
from sgpipe.study.shape import SEED
from sgpipe.support.charts import Axis, Chart

_STRIPS = 12
_CURVE = 8  # so many rows of each run, along which the first column rises, are taken for a curve
_DECADES = 1e3  # a positive quantity that spans more gets a logarithmic axis


def curves_within_runs(study: ReportedStudy, rows: pd.DataFrame, chart: Chart) -> Iterator[Sheet]:
    """Yield the figure of a chart that has a curve for each run, such as one in time."""
    assert chart.x
    strips: list[list[Panel]] = []
    caption, spacings = chart.caption, [] if chart.x.column == "spacing" else [ASKED_SPACING]
    every = cases(study, rows, 6)
    for case in every:
        keys = [key for key in study.axes(case[1]) if key != SEED or chart.points]
        is_plain = len(chart.y) == 1 and len(every) == 1 and not chart.panels and rows[ASKED_SPACING].nunique() == 1
        parts = list(variants(study, case, keys, 6 if is_plain else 3))
        placed = []
        for number, (title, part) in enumerate(parts):
            part = chart.prepare(part) if chart.prepare else part
            if is_ensemble(study, part) and not chart.points:
                within = [chart.x.column, *chart.lines, *chart.panels]
                part = averaged(study, part, [y.column for y in chart.y], within)
                caption = f"{chart.caption} {captions.ENSEMBLE}"
            part = part.sort_values("spacing", ascending=False, kind="stable")
            for i, one in enumerate(variants(study, (title, part), spacings, 3 if len(parts) == 1 else 2)):
                placed += [((j, i, number), own) for j, own in enumerate(variants(study, one, chart.panels, 4))]
        for _, (title, part) in sorted(placed, key=lambda item: item[0]):
            if len(part):
                strips.append(
                    [
                        Curves(title, part, chart.x, y, study.styles, "scheme", chart.lines, chart.points)
                        for y in chart.y
                    ]
                )
    if strips:
        yield Sheet(chart.name, caption, spread(strips, _STRIPS), guide=chart.guide)


def _axis(rows: pd.DataFrame, column: str, label: str) -> Axis:
    values = rows[column].dropna()
    is_wide = pd.api.types.is_float_dtype(values) and len(values) and 0 < values.min() < values.max() / _DECADES
    return Axis(column, label, log=bool(is_wide))


def dimension_of(study: ReportedStudy, name: str) -> Axis | None:
    """Return what the table of a user's measure runs over: the time, or the dimension of an array, which is first."""
    rows, layout = study.tables[name], study.tables.layouts[name]
    if "t" in rows and layout.kinds["t"] != "word":
        return Axis("t", "time t")
    own = list(layout.shown[1:])  # after the spacing
    if len(own) < 2 or "run" not in rows or layout.kinds[own[0]] not in ("number", "count"):
        return None
    by_run = rows.groupby("run")[own[0]]
    is_array = own[1:] == [name] or (by_run.size().min() >= _CURVE and (by_run.diff().dropna() > 0).all())
    return Axis(own[0], study.label(own[0], own[0].replace("_", " "))) if is_array else None


def _charts(study: ReportedStudy, measure: Measure) -> Iterator[Chart]:
    """Yield a measure's charts. Those of its one value for each run come first, in the measure's own order."""
    tables = study.tables
    declared = {y.column: chart for chart in measure.charts if chart.table == "measures" for y in chart.y}
    guides = {y.guide for chart in declared.values() for y in chart.y}
    own = {column: found for column, found in tables.measured.items() if found.measure == measure.name}
    for column, found in own.items():
        if column not in declared and column not in guides:
            caption = f"{found.label[:1].upper()}{found.label[1:]}, from the measure {measure.name}."
            yield Chart(column, caption, "measures", (_axis(study.rows("measures"), column, found.label),))
        elif column in declared and declared[column].y[0].column == column:
            yield declared[column]
    yield from (chart for chart in measure.charts if chart.table != "measures" or chart.y[0].column not in own)
    for name, layout in tables.layouts.items():
        if layout.measure == measure.name and name != "measures" and not measure.charts:
            rows = study.rows(name)
            fixed = (*layout.keys, "spacing", "t", "run")
            columns = [c for c in layout.shown if c not in fixed and layout.kinds[c] in ("number", "count")]
            x = dimension_of(study, name)
            over = [x.column] if x else []
            several = bool(rows.duplicated([column for column in (*fixed, *over) if column in rows]).any())
            for column in [column for column in columns if column not in over]:
                alone = columns in ([column], [*over, name])
                y = _axis(rows, column, measure.label if alone else column.replace("_", " "))
                yield Chart(name if alone else f"{name}-{column}", f"{measure.label}.", name, (y,), x, points=several)


def sheets(study: ReportedStudy) -> Iterator[Sheet]:
    """Yield the figures of all of the study's measures."""
    for chosen in study.plan.measures.values():
        for chart in _charts(study, chosen.measure):
            if chart.table not in study.tables or not len(rows := study.rows(chart.table, with_added=not chart.x)):
                continue
            chart = chart._replace(y=tuple(y._replace(label=study.label(y.column, y.label)) for y in chart.y))
            if chart.x:
                yield from curves_within_runs(study, rows, chart)
                continue
            rows, kinds = chart.prepare(rows) if chart.prepare else rows, study.tables.layouts[chart.table].kinds
            for y in chart.y:
                kind = "number" if chart.points or chart.lines or y.guide else kinds.get(y.column, "number")
                if y.column in rows:
                    yield from over_sweep(study, rows, chart._replace(y=(y,)), kind)
