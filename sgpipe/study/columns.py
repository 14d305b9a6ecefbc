"""The tables that every study has, and the names that they leave to its measures. docs/tables.md describes them."""

from collections.abc import Mapping

from sgpipe.measures.definition import Table
from sgpipe.measures.registry import SelectedMeasure
from sgpipe.support.errors import InputError

RATIO = "ratio"  # in place of a format: a few digits, and more where those would round the number to 1
_RATIOS = ("worst_error_ratio", "error_ratio", "drift_ratio", "cost_ratio")
_INVARIANTS = ("energy", "momentum", "continuum_energy", "lax")
_TRENDS = tuple(f"{name}_trend" for name in _INVARIANTS)

# After `scheme`, `frame`, `case` and the swept columns.
TABLES = {
    "errors": Table(
        ("spacing", "status", "reference", "error_max", "order_max", "error_l2", "order_l2", "time_error"),
        (
            *("error_max_worst", "error_l2_worst", "reference_error", "seam_defect", "time_step", "constraint_shift"),
            *("failure_time", "failure_cause", "notices", "run"),
            *("failure_code", "notice_codes", "needs_attention", "note", "note_code"),
        ),
        words=("status", "reference", "failure_cause", "notices", "failure_code", "notice_codes", "note", "note_code"),
    ),
    "orders": Table(
        ("axis", "spacing", "order", "expected", "order_fit", "order_fit_uncertainty", "verdict", "reason"),
        ("window_coarsest", "window_finest", "convergence", "reference", "reason_code"),
        words=("axis", "verdict", "reason", "convergence", "reference", "reason_code"),
    ),
    "joint": Table(
        ("spacing", "time_step", "error_max", "order_max", "error_l2", "order_l2"),
        ("reference", "run"),
        words=("reference",),
    ),
    "drift": Table(
        ("spacing", "energy_drift", "energy_trend", "momentum_drift", "lax_drift", "continuum_energy_drift"),
        (*_TRENDS[1:], *(f"{name}_rate" for name in _INVARIANTS), "run"),
        words=_TRENDS,
    ),
    "baseline": Table(
        ("spacing", "error_ratio", "worst_error_ratio", "drift_ratio", "cost_ratio", "note"),
        ("run", "note_code"),
        formats=dict.fromkeys(_RATIOS, RATIO),
        words=("note", "note_code"),
    ),
    "cost": Table(("spacing", "steps", "solver_seconds"), ("run",)),
    "precision": Table(("target_error", "spacing", "solver_seconds", "method"), words=("method",)),
    "verification": Table(("check", "status", "residual", "bound", "detail"), words=("check", "status", "detail")),
    "skipped": Table(("reason",), ("reason_code",), words=("reason", "reason_code")),
}
MEASURE_NOTES = Table(
    ("spacing", "measure", "note"), ("note_code", "needs_attention", "run"), words=("measure", "note", "note_code")
)
THRESHOLDS = Table(
    ("spacing", "along", "low", "high", "below", "above"),
    caption="The changes that `find` found: between `low` and `high` the answer goes from `below` to `above`.",
    formats={"low": ".12g", "high": ".12g"},
    words=("along",),
)
BY_TIME = Table(
    ("spacing", "t", "time_step", "error_max", "order_max", "error_l2", "order_l2", "axis", "reference", "note"),
    ("note_code", "run"),
    words=("axis", "reference", "note", "note_code"),
)
BY_RUN = ("errors", "drift", "cost", "baseline", "measures")  # they have at most one row for each run
# Columns that are younger than users' measures. A measure may have one of these names, and then keeps it in `sweep`.
OVERRIDABLE_COLUMNS = ("worst_error_ratio",)
_LABELS = (
    "scheme",
    "frame",
    "case",
    "spacing",
    "run",
    "row",
    "series",
    "actual_spacing",
    "error_note",
    "error_note_code",
)


def table_names(measures: Mapping[str, SelectedMeasure], has_searches: bool, has_times: bool) -> list[str]:
    """Return the names of the tables that are known before anything runs."""
    of_measures = (name for chosen in measures.values() for name in chosen.tables)
    optional = {"thresholds": has_searches, "by_time": has_times}
    return list(dict.fromkeys([*TABLES, *of_measures, *(name for name, is_there in optional.items() if is_there)]))


def taken_columns(table: str, swept: list[str]) -> set[str]:
    """Return the names that a measure cannot give to a column of this table.

    In summary.nc, the columns of measures.csv stand beside all other columns of a run, so they must differ from those.
    """
    beside = [TABLES[name] for name in BY_RUN if name in TABLES and table in BY_RUN]
    columns = {column for other in beside for column in (*other.shown, *other.further)}
    return {*_LABELS, *swept, *columns.difference(OVERRIDABLE_COLUMNS)}


def check_names(measures: Mapping[str, SelectedMeasure], swept: list[str], has_searches: bool, has_times: bool) -> None:
    """Raise InputError if a measure wants the name of a table or a column that the study has already.

    A measure that declares nothing may give a column or a table of its own name.
    """
    tables = {name.casefold() for name in (*table_names({}, has_searches, has_times), "measures", "measure_notes")}
    columns = taken_columns("measures", swept)
    for name, chosen in sorted(measures.items(), key=lambda item: item[1].plugin is not None):
        declared = chosen.measure
        own = [] if declared.tables or declared.columns else [name]
        wanted_tables = {table.casefold() for table in declared.tables or own}
        wanted_columns = {*(declared.columns or own)}
        for what, clash in (("table", tables & wanted_tables), ("column", columns & wanted_columns)):
            if clash:
                problem = f"this study has a {what} {min(clash)!r} already; give the measure another name"
                raise InputError(problem, ("analyses", name))
        tables, columns = tables | wanted_tables, columns | wanted_columns
