"""The parts that sentences share."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from sgpipe.report.reported_study import ReportedStudy

LISTED = 100


def lines(study: ReportedStudy, rows: pd.DataFrame, say: str | Callable[[Mapping[Any, Any]], str]) -> Iterator[str]:
    """A line for each of the first rows. `say` is a template of the columns, or a function of a row."""
    for row in rows.head(LISTED - 1).to_dict("records"):
        text = say.format_map(row) if isinstance(say, str) else say(row)
        yield ": ".join(filter(None, [study.name(row), "; ".join(text.splitlines())]))
    if len(rows) >= LISTED:
        yield f"and {len(rows) - LISTED + 1:,} more; see the tables"


def varied(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """One row of each kind first, so that a short list shows them all."""
    return rows.iloc[rows.groupby(column, sort=False).cumcount().to_numpy().argsort(kind="stable")]


def span(values: "pd.Series[float]", form: str) -> str:
    return " to ".join(dict.fromkeys(format(value, form) for value in (values.min(), values.max())))


def names(words: Iterable[str], most: int = 3) -> str:
    every: Sequence[str] = list(dict.fromkeys(words))
    every = every if len(every) <= most else [*every[: most - 1], f"{len(every) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(every[:-1]), *every[-1:]]))


def has(number: int) -> str:
    return "has" if number == 1 else "have"


def sentence(*clauses: str | bool | int) -> str:
    """Of the clauses that apply."""
    return "; ".join(clause for clause in clauses if isinstance(clause, str) and clause) + "."
