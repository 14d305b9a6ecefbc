"""The pieces of text that the findings share."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from sgpipe.analysis.display import exact
from sgpipe.report.changes import NO_VALUE
from sgpipe.report.reported_study import ReportedStudy

LISTED = 100


def lines(study: ReportedStudy, rows: pd.DataFrame, say: str | Callable[[Mapping[Any, Any]], str]) -> Iterator[str]:
    """Yield a line for each of the first rows. `say` is a template of the columns, or a function of a row."""
    for row in rows.head(LISTED - 1).to_dict("records"):
        text = say.format_map(row) if isinstance(say, str) else say(row)
        yield ": ".join(filter(None, [study.name(row), "; ".join(text.splitlines())]))
    if len(rows) >= LISTED:
        yield f"and {len(rows) - LISTED + 1:,} more; see the tables"


def varied(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """Move one row of each kind to the front, so that a short list shows all kinds."""
    return rows.iloc[rows.groupby(column, sort=False).cumcount().to_numpy().argsort(kind="stable")]


def span(values: "pd.Series[float]", form: str) -> str:
    """Return "least to greatest", or one value if both print the same."""
    return " to ".join(dict.fromkeys(format(value, form) for value in (values.min(), values.max())))


def names(words: Iterable[str], most: int = 3) -> str:
    """Join the distinct words as in "a, b and 4 others"."""
    every: Sequence[str] = list(dict.fromkeys(words))
    every = every if len(every) <= most else [*every[: most - 1], f"{len(every) - most + 1} others"]
    return listing(every)


def listing(words: Sequence[str]) -> str:
    """Join the words as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def quoted(value: Any) -> str:
    """Return a measured value for a sentence, in which a word needs quotation marks."""
    text = exact(value)
    return text if re.fullmatch(rf"true|false|{NO_VALUE}|-?\d+", text) else f"“{text}”"


def subject(study: ReportedStudy, label: str, case: str) -> str:
    """Name a measured quantity, with its case if the study has several."""
    return f"“{label}” on {study.label(case)}" if len(study.plan.shapes) > 1 else f"“{label}”"


def has(number: int) -> str:
    return "has" if number == 1 else "have"


def sentence(*clauses: str | bool | int) -> str:
    """Join the clauses that apply into a sentence. One that does not apply is given as 0, False or ""."""
    return "; ".join(clause for clause in clauses if isinstance(clause, str) and clause) + "."
