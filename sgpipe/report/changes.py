"""Where a word or a count changes along the lines of a sweep. A line is the runs that differ in one key alone."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from sgpipe.analysis.display import exact
from sgpipe.report.reported_study import ASKED_SPACING, ReportedStudy, given
from sgpipe.study.search import FAILED, Search
from sgpipe.support.errors import InputError

NO_VALUE = "no value"  # to a search, an empty cell is an answer of its own
ESTIMATE = "threshold_estimate"  # the column in which a measure may say where theory puts a threshold


def on_lines(rows: pd.DataFrame, key: str, others: Sequence[str]) -> pd.DataFrame:
    """Number the lines along `key` in the column `line`, and put the runs of each in order."""
    rows = rows[given(rows[key])]
    rows = rows.assign(line=rows.groupby(["scheme", *others], sort=False, dropna=False).ngroup())
    return rows.sort_values(["line", key], kind="stable")


def changes_along(rows: pd.DataFrame, key: str) -> pd.DataFrame:
    """Return the rows of `on_lines` whose `value` differs from the one before. A run with no value is stepped over.

    Each tells what the value `was`, the values of `key` at which it was `last` seen and the new one is `first` seen,
    and the `gap`: how many runs without a value lie between them.
    """
    rows = rows.assign(place=rows.groupby("line").cumcount())[given(rows["value"])]
    before = rows.groupby("line")[["value", "place"]].shift()
    last = rows.groupby("line")[key].shift()
    rows = rows.assign(was=before["value"], last=last, first=rows[key], gap=rows["place"] - before["place"] - 1)
    return rows[before["place"].notna() & (rows["value"] != rows["was"]).fillna(False)]


def searched_lines(study: ReportedStudy, searches: Sequence[Search]) -> pd.DataFrame:
    """Return the runs of one case's searches as `on_lines` does, with the answer to `where` as their `value`.

    In the column `run`, all runs of a line go by its first, so that lines form ensembles as runs do.
    The table is empty if the condition does not suit the cells, of which the tables have a note.
    """
    condition, errors = searches[0].condition, study.tables["errors"]
    numbers = {file: i for i, one in enumerate(searches) for file in (*one.scan, *study.plan.added[one.name])}
    rows = study.rows("measures", with_added=True)
    rows = rows[rows["run"].isin(numbers)]
    cells = rows.get(condition.column, pd.Series(None, rows.index, object))
    failed = set(errors.loc[errors["status"] != "ok", "run"])

    def answer(file: str, cell: Any, is_given: bool) -> str:
        if file in failed:
            return FAILED
        return exact(condition.answer(cell)) if is_given else NO_VALUE

    rows = rows.filter(["scheme", "case", *study.plan.swept, "spacing", ASKED_SPACING, "run", "row", ESTIMATE])
    try:
        values = list(map(answer, rows["run"], cells.tolist(), given(cells)))
    except InputError:
        return rows.head(0)
    lines = rows["run"].map(numbers)
    firsts = lines.map({i: next(iter(one.scan)) for i, one in enumerate(searches)})
    return rows.assign(value=values, line=lines, run=firsts).sort_values(["line", searches[0].along], kind="stable")
