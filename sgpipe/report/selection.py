"""Cutting a table of runs into the parts that get a panel or a sentence."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sgpipe.report.drawing.panels import ERROR
from sgpipe.report.reported_study import ASKED_SPACING, ReportedStudy, given
from sgpipe.study.shape import SEED

T = TypeVar("T")
Title = tuple[str, ...]
Part = tuple[Title, pd.DataFrame]  # some rows of a table, with the words that say which


def spread(items: Sequence[T], most: int) -> list[T]:
    """Select at most `most` items, evenly from the first to the last."""
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int))]


def cases(study: ReportedStudy, rows: pd.DataFrame, most: int = 12) -> list[Part]:
    """Return the rows of each case, or of an even selection of the cases."""
    if "case" not in rows:
        return [((), rows)] if len(rows) else []
    return [((study.label(case),), rows[rows["case"] == case]) for case in spread(rows["case"].unique(), most)]


def variants(study: ReportedStudy, part: Part, keys: Sequence[str], most: int) -> Iterator[Part]:
    """Yield the rows for each combination of these keys' values, or for an even selection of them.

    A run that a sweep does not touch, such as a rival of a scheme with a parameter, is in all of them.
    """
    title, rows = part
    known = {key: mask for key in keys if (mask := given(rows[key])).any()}
    if not known:
        yield part
        return
    filled = sum(known.values())
    for values in spread(rows.loc[filled == np.max(filled), list(known)].drop_duplicates().to_numpy(object), most):
        chosen = {key: value for key, value in zip(known, values, strict=True) if not pd.isna(value) and value != ""}
        keep = np.ones(len(rows), bool)
        for key, value in chosen.items():
            keep &= (~known[key] | (rows[key] == value).fillna(False)).to_numpy(bool)
        yield (*title, *_settings(study, chosen, rows[keep])), rows[keep]


def _settings(study: ReportedStudy, values: dict[str, Any], rows: pd.DataFrame) -> Iterator[str]:
    """Yield the parts of a title for these values. A row is named by values that all its runs share, or its number."""
    for key, value in values.items():
        if key == "row":
            swept = rows.filter(study.plan.swept)  # a mean over an ensemble has no seed
            own = [c for c in swept if c not in study.axes(rows) and given(rows[c]).all()]
            shared = {column: rows[column].iloc[0] for column in own if rows[column].nunique() == 1}
            yield from (study.setting(*item) for item in list(shared.items())[:3] or [(key, int(value))])
        elif key in (*study.plan.swept, ASKED_SPACING) or not isinstance(value, str):
            yield study.setting(key, value)
        else:
            yield study.label(value)


def finest(study: ReportedStudy, rows: pd.DataFrame) -> pd.DataFrame:
    """Select the run at the finest spacing of each series."""
    series = ["scheme", "case", *study.axes(rows)]
    return rows.sort_values("spacing", kind="stable").drop_duplicates(series).sort_index()


def is_ensemble(study: ReportedStudy, rows: pd.DataFrame) -> bool:
    """Tell whether some of these runs differ in nothing but their seed."""
    if "run" not in rows or SEED not in rows or not given(rows["run"]).all():  # a note on a lattice names no run
        return False
    runs = rows["run"].unique()
    return len({study.ensembles[run] for run in runs}) < len(runs)


def apart_by_seeds(study: ReportedStudy, rows: pd.DataFrame) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """Return the rows of all cases without an ensemble, and then those of each case that has one."""
    if not is_ensemble(study, rows):
        return rows, []
    seeded = {case: part for case, part in rows.groupby("case", sort=False) if is_ensemble(study, part)}
    return rows[~rows["case"].isin(list(seeded))], list(seeded.values())


def averaged(study: ReportedStudy, rows: pd.DataFrame, columns: list[str], within: Sequence[str] = ()) -> pd.DataFrame:
    """Replace the rows of each ensemble with their mean, its standard error, and how many seeds gave a value."""
    if not is_ensemble(study, rows):
        return rows
    rows = rows.reset_index(drop=True)
    keys = [rows["run"].map(study.ensembles), *(rows[column] for column in dict.fromkeys(within))]
    groups = rows.groupby(keys, sort=False, dropna=False, observed=True).ngroup()
    values = rows[columns].astype(float)
    found = {"seeds": values.groupby(groups).transform("count").min(axis=1)}
    for column in columns:
        # In units of a power of two, which changes no digit, so that no sum or square overflows.
        largest = values[column].abs().replace(np.inf, np.nan).groupby(groups).transform("max")
        unit = np.ldexp(0.5, np.frexp(largest.fillna(1))[1])
        scaled = (values[column] / unit).groupby(groups)
        with np.errstate(invalid="ignore"):  # opposite infinities have no mean
            found |= {column: scaled.transform("mean") * unit, ERROR.format(column): scaled.transform("sem") * unit}
    return rows.assign(**found)[~groups.duplicated()].drop(columns=[SEED, "run"])
