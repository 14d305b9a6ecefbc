"""The figure of what `find` has found: each threshold over the other swept key, or over the spacing."""

from collections.abc import Iterator

import pandas as pd

from sgpipe.report import captions
from sgpipe.report.changes import ESTIMATE, changes_along, searched_lines
from sgpipe.report.drawing.sheet import Sheet
from sgpipe.report.reported_study import ASKED_SPACING, ReportedStudy
from sgpipe.report.selection import is_ensemble
from sgpipe.report.sheets.sweeps import over_sweep
from sgpipe.study.shape import SEED
from sgpipe.support.charts import Axis, Chart


def _curve_numbers(study: ReportedStudy, lines: pd.DataFrame, changes: pd.DataFrame) -> "pd.Series[int]":
    """Give one number to the changes that a curve may join.

    Those are the changes between the same two answers, on neighbouring lines that have equally many of them. Where a
    window opens or closes, nothing tells which change has become which, so only the one beyond all windows is joined.
    """
    alike = changes.groupby(["line", "below", "above"])
    sizes, from_the_top = alike["low"].transform("size"), alike.cumcount(ascending=False)
    back = alike.size().reindex(pd.MultiIndex.from_frame(changes[["line", "above", "below"]]), fill_value=0)
    is_final = (from_the_top == 0) & (sizes > back.to_numpy())
    kinds = [changes["below"], changes["above"], sizes.where(~is_final, 0), from_the_top]
    across, *others = [*(one.key for one in study.coordinates(changes)), ASKED_SPACING]
    if pd.api.types.is_numeric_dtype(lines[across]) and not is_ensemble(study, changes):
        beside = [key for key in ("scheme", *others, SEED) if key in lines]
        place = lines.groupby(beside, dropna=False)[across].rank("dense").loc[changes.index]
        # This difference stays the same for as long as no line is left out.
        kinds.append(place - place.groupby([*kinds, *(changes[key] for key in beside)], dropna=False).rank("dense"))
    return changes.groupby(kinds, sort=False, dropna=False).ngroup()


def sheets(study: ReportedStudy) -> Iterator[Sheet]:
    """Yield the figure of each case in which a search has found a change."""
    for searches in study.searches.values():
        lines, along = searched_lines(study, searches), searches[0].along
        if not len(lines) or not len(changes := changes_along(lines, along)):
            continue
        changes = changes.rename(columns={"last": "low", "first": "high", "was": "below", "value": "above"})
        changes = changes.drop(columns=along).assign(threshold=(changes["low"] + changes["high"]) / 2)
        changes = changes.assign(curve=_curve_numbers(study, lines, changes))
        label = f"{study.label(along)} where “{study.label(searches[0].where)}” changes"
        guide = ESTIMATE if ESTIMATE in changes and pd.api.types.is_numeric_dtype(changes[ESTIMATE]) else ""
        y = Axis("threshold", study.label("threshold", label), guide=guide, bracket=("low", "high"))
        chart = Chart("thresholds", captions.FIGURES["thresholds"], "", (y,), lines=("below", "above", "curve"))
        yield from over_sweep(study, changes, chart._replace(guide=study.label(ESTIMATE, "estimate")))
