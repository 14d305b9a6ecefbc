"""Cutting a table of runs into the panels of a figure."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from sgpipe.analysis.display import cell

T = TypeVar("T")
_VALUES_AS_PANELS = 4  # a longer sweep goes on the horizontal axis
_PANELS_PER_CASE = 6


class Panel(NamedTuple):
    title: str
    rows: pd.DataFrame
    x: str  # the column on the horizontal axis


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most `most` items, evenly from the first to the last."""
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int))]


def _given(rows: pd.DataFrame, column: str) -> "pd.Series[bool]":
    return rows[column].notna() & (rows[column].astype(str) != "")


def variants(rows: pd.DataFrame, columns: list[str], most: int) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows of one case for each combination of swept values, with a title.

    A run that a sweep does not touch, such as a rival of a scheme with a parameter, is in all of them.
    """
    columns = [column for column in columns if _given(rows, column).any()]
    given = pd.DataFrame({column: _given(rows, column) for column in columns}, index=rows.index)
    fullest = rows[given.sum(axis=1) == given.sum(axis=1).max()]
    combinations: list[Any] = fullest[columns].drop_duplicates().to_dict("records") if columns else [{}]
    for values in spread(combinations, most):
        chosen = {column: value for column, value in values.items() if cell(column, value)}
        keep = pd.Series(True, rows.index)
        for column, value in chosen.items():
            keep &= ~given[column] | (rows[column] == value).fillna(False)
        yield title(rows["case"].iloc[0], chosen), rows[keep]


def title(case: str, values: dict[str, Any]) -> str:
    parts = [f"{column.rpartition('.')[2]}\xa0=\xa0{cell(column, value)[:30]}" for column, value in values.items()]
    return textwrap.fill(", ".join([case, *parts]), 34)


def finest(rows: pd.DataFrame, swept: list[str]) -> pd.DataFrame:
    """The run at the finest spacing of each series."""
    return rows.sort_values("spacing", kind="stable").drop_duplicates(["scheme", "case", *swept]).sort_index()


def with_spacing(text: str, rows: pd.DataFrame) -> str:
    low, high = (f"{value:.3g}" for value in (rows["spacing"].min(), rows["spacing"].max()))
    return textwrap.fill(f"{text.replace(chr(10), ' ')}, Δ\xa0=\xa0{low if low == high else f'{low}–{high}'}", 34)


def refinement_panels(table: pd.DataFrame, swept: list[str]) -> Iterator[Panel]:
    """Against the spacing; or, for a long sweep, against the swept value at the finest spacing."""
    for _, rows in table.groupby("case", sort=False):
        numeric = {c: rows[c].nunique() for c in swept if pd.api.types.is_numeric_dtype(rows[c])}
        longest = max(numeric, key=numeric.__getitem__, default="")
        if numeric.get(longest, 0) > _VALUES_AS_PANELS:
            for text, part in variants(finest(rows, swept), [c for c in swept if c != longest], _PANELS_PER_CASE):
                yield Panel(with_spacing(text, part), part, longest)
        else:
            parts = variants(rows, swept, _PANELS_PER_CASE)
            yield from (Panel(text, part, "spacing") for text, part in parts if part["spacing"].nunique() > 1)


def history_panels(table: pd.DataFrame, swept: list[str], most: int, every_spacing: bool = False) -> Iterator[Panel]:
    """Panels for curves in time: one run of each scheme, at the finest spacing or at each."""
    for _, rows in table.groupby("case", sort=False):
        for text, part in variants(rows, swept, most):
            spacings = spread(sorted(part["spacing"].unique(), reverse=True), 3)
            for chosen in [part[part["spacing"] == s] for s in spacings] if every_spacing else [finest(part, swept)]:
                yield Panel(with_spacing(text, chosen), chosen, "t")


def pages(panels: Iterator[Panel], most: int = 6) -> list[list[Panel]]:
    """Three panels abreast, or two and two for four."""
    every = list(panels)
    width = 2 if len(every) == 4 else 3
    return spread([every[first : first + width] for first in range(0, len(every), width)], most)
