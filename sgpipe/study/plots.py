"""The tables and columns that `figures.plots` names, checked as early as they can be known."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from sgpipe.study.columns import BY_TIME, MEASURE_NOTES, TABLES, THRESHOLDS
from sgpipe.study.models import Plot
from sgpipe.support.errors import InputError, located, unknown

if TYPE_CHECKING:
    from sgpipe.study.plan import Plan


def plot_columns(plot: Plot, columns: Collection[str]) -> dict[str, str]:
    """Return the column that each of x, y, colour and panels means. A swept key may go by its last word."""
    found = {}
    for role in ("x", "y", "colour", "panels"):
        if (typed := getattr(plot, role)) is None:
            continue
        meant = [typed] if typed in columns else [column for column in columns if column.endswith(f".{typed}")]
        if len(meant) > 1:
            raise InputError(f"{typed} may be {' or '.join(meant)}; write it in full", (role,))
        if not meant:
            raise InputError(f"in the table {plot.table}, {unknown('column', typed, columns)}", (role,))
        found[role] = meant[0]
    return found


def _declared_columns(plan: "Plan") -> dict[str, list[str]]:
    """Return the columns that each table may have, but for those that a user's measure gives undeclared."""
    tables = TABLES | {"thresholds": THRESHOLDS, "by_time": BY_TIME, "measure_notes": MEASURE_NOTES}
    own = {name: [*table.shown, *table.further] for name, table in tables.items() if name in plan.tables}
    for chosen in plan.measures.values():
        measure = chosen.measure
        own.setdefault("measures", ["spacing", "run"]).extend(measure.columns)
        last = "time_step" if measure.is_of_lattice else "run"
        own |= {name: ["spacing", *table.shown, *table.further, last] for name, table in measure.tables.items()}
    return {name: ["scheme", "frame", "case", *plan.labels, *columns] for name, columns in own.items()}


def check_plots(plan: "Plan") -> None:
    """Raise InputError if a plot names a table or a column that the study is sure not to have."""
    declared = _declared_columns(plan)
    users = [name for name, chosen in plan.measures.items() if chosen.plugin]
    for name, plot in plan.figures.plots.items():
        if users and (plot.table == "measures" or plot.table not in declared):
            continue  # only the runs will tell, and then the report says so
        with located("figures", "plots", name):
            if plot.table == "measures" and not plan.measures:
                raise InputError("there is no table measures without `analyses`; name another `table`, such as errors")
            if plot.table not in declared:
                raise InputError(unknown("table", plot.table, declared), ("table",))
            plot_columns(plot, declared[plot.table])
