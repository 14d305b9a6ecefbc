"""Tables as text, the same for the report, the terminal and LaTeX."""

import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from sgpipe.analysis.tables import Layout
from sgpipe.study.columns import RATIO

_FORMATS = {
    **dict.fromkeys(("order", "order_max", "order_l2", "order_fit"), ".2f"),
    **dict.fromkeys(("target_error", "bound"), ".0e"),
    "solver_seconds": ".3g",
    "order_fit_uncertainty": ".3f",
}
# A column whose name starts or ends with one of these holds small numbers, which are shown with an exponent.
_SMALL = ("error", "drift", "residual", "rate")
_PLAIN_DECADES = 6
_HEADINGS = {
    "error_max": "max error",
    "error_l2": "L2 error",
    "order_max": "order",
    "order_l2": "L2 order",
    "order_fit": "fit",
    "order_fit_uncertainty": "±",
    "lax_drift": "Lax drift",
    "continuum_energy_drift": "continuum drift",
    "solver_seconds": "seconds",
}


def exact(value: Any, digits: int = 6) -> str:
    """Return a value as the user typed it: a short decimal keeps all its digits."""
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    whole = f"{value:.12g}"
    return whole if whole == f"{value:.10g}" and digits >= 6 else f"{value:.{digits}g}"


def ratio(value: float, digits: int = 3) -> str:
    """Return a ratio with these digits, or as many more as tell it from 1, so that no win or loss reads as a tie."""
    while value != 1 and float(f"{value:.{digits}g}") == 1:
        digits += 1
    return f"{value:.{digits}g}"


def formatted(value: float, form: str) -> str:
    return ratio(value) if form == RATIO else format(value, form)


def _in_one_style(texts: list[str]) -> list[str]:
    """Write all numbers of a column with an exponent, or none of them. No digit changes."""
    numbers = {text: number for text in texts if (number := Decimal(text)).is_finite() and number}
    if len({"e" in text for text in numbers}) < 2:
        return texts
    is_plain = all(abs(number.adjusted()) <= _PLAIN_DECADES for number in numbers.values())
    styled = {text: f"{number:f}" if is_plain else f"{number.normalize():e}" for text, number in numbers.items()}
    return [styled.get(text, text) for text in texts]


def _texts(column: str, values: "pd.Series[Any]", layout: Layout) -> "pd.Series[str]":
    # The name of a column says what it holds only in sgpipe's own tables, and not in those of a measure.
    is_small = not layout.measure and (column.startswith(_SMALL) or column.endswith(_SMALL))
    usual_form = None if layout.measure else _FORMATS.get(column)
    form = layout.formats.get(column) or usual_form or (".2e" if is_small else ".6g")
    as_typed = column in layout.keys or layout.kinds[column] != "number"
    codes, distinct = pd.factorize(values)
    texts = [exact(value) if as_typed or (is_small and not value) else formatted(value, form) for value in distinct]
    if layout.kinds[column] == "number" and (as_typed or form == RATIO or re.fullmatch(r"\.\d+g", form)):
        texts = _in_one_style(texts)
    return pd.Series(np.array([*texts, ""], object)[codes], dtype=object)


def as_text(table: pd.DataFrame, layout: Layout, labels: dict[str, str], without: tuple[str, ...] = ()) -> pd.DataFrame:
    """Return the shown columns as strings, less those that are empty throughout."""
    columns = [column for column in (*layout.keys, *layout.shown) if column not in without]
    text = pd.DataFrame({column: _texts(column, table[column], layout) for column in columns})
    for column in ("scheme", "case"):
        if labels and column in columns:
            text[column] = [labels.get(name, name) for name in text[column]]
    return text.loc[:, (text != "").any()] if len(text) else text


def heading(column: str, layout: Layout, labels: dict[str, str]) -> str:
    """Return a column's heading. `labels` are the user's own names for things."""
    if column in layout.keys:
        return labels.get(column) or labels.get(column.partition(".")[2]) or column
    return labels.get(column) or _HEADINGS.get(column) or column.replace("_", " ")
