"""Tables as text, the same for the report, the terminal and LaTeX."""

from typing import Any

import pandas as pd

from sgpipe.analysis.columns import TABLES, key_columns

_FIXED = {"order": ".2f", "order_max": ".2f", "order_l2": ".2f", "order_fit": ".2f", "speed": ".4f"}
_FIXED |= {"order_fit_uncertainty": ".3f", "departure_time": ".1f"}
_MEASURED = ("error", "drift", "residual", "rate")
HEADINGS = {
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


def cell(column: str, value: Any) -> str:
    if isinstance(value, str) or pd.isna(value):
        return value if isinstance(value, str) else ""
    if column in _FIXED:
        return format(value, _FIXED[column])
    if column.endswith(("ratio", "seconds")):
        return f"{value:.3g}"
    if column in ("target_error", "bound"):
        return f"{value:.0e}"
    measured = value != 0 and (column.startswith(_MEASURED) or column.endswith(_MEASURED))
    return f"{value:.2e}" if measured and not column.startswith(("parameters.", "scheme.")) else f"{value:.6g}"


def as_text(name: str, table: pd.DataFrame, swept: list[str], without: tuple[str, ...] = ()) -> pd.DataFrame:
    """The shown columns as strings, less those that are empty throughout."""
    columns = [c for c in (*key_columns(name, swept), *TABLES[name].shown) if c not in without]
    text = pd.DataFrame({column: [cell(column, value) for value in table[column].tolist()] for column in columns})
    return text.loc[:, (text != "").any()] if len(text) else text


def heading(column: str, swept: list[str]) -> str:
    return column if column in swept else HEADINGS.get(column, column.replace("_", " "))
