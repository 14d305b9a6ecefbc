"""The columns of each table, after `scheme`, `frame`, `case` and the swept ones."""

from typing import NamedTuple


class Layout(NamedTuple):
    shown: tuple[str, ...]  # in the report and the .tex file
    further: tuple[str, ...] = ()  # only in the .csv file and in summary.nc
    by_case: bool = True


_INVARIANTS = ("energy", "momentum", "continuum_energy", "lax")

TABLES = {
    "errors": Layout(
        ("spacing", "status", "reference", "error_max", "order_max", "error_l2", "order_l2", "time_error"),
        (
            "error_max_worst",
            "error_l2_worst",
            "reference_error",
            "seam_defect",
            "time_step",
            "constraint_shift",
            "failure_time",
            "failure_cause",
            "notices",
            "run",
        ),
    ),
    "orders": Layout(
        ("axis", "spacing", "order", "expected", "order_fit", "order_fit_uncertainty", "verdict", "reason"),
        ("window_coarsest", "window_finest", "convergence", "reference"),
    ),
    "drift": Layout(
        ("spacing", "energy_drift", "energy_trend", "momentum_drift", "lax_drift", "continuum_energy_drift"),
        (*(f"{name}_trend" for name in _INVARIANTS[1:]), *(f"{name}_rate" for name in _INVARIANTS), "run"),
    ),
    "baseline": Layout(("spacing", "error_ratio", "drift_ratio", "cost_ratio", "note"), ("run",)),
    "cost": Layout(("spacing", "steps", "solver_seconds"), ("run",)),
    "precision": Layout(("target_error", "spacing", "solver_seconds", "method")),
    "verification": Layout(("check", "status", "residual", "bound", "detail"), by_case=False),
    "skipped": Layout(("reason",)),
    "kink_speed": Layout(("spacing", "t_from", "t_to", "speed"), ("run",)),
    "kink_position": Layout(("spacing", "t", "kink_position", "speed"), ("run",)),
    "departure": Layout(("spacing", "threshold", "departure_time"), ("run",)),
    "error_history": Layout(("spacing", "t", "error_max"), ("run",)),
    "dispersion": Layout(
        ("spacing", "branch", "k", "omega", "group_velocity", "continuum_omega", "continuum_group_velocity"),
        ("growth_rate",),
        by_case=False,
    ),
}
TEXT = {
    "scheme",
    "frame",
    "case",
    "run",
    "status",
    "reference",
    "failure_cause",
    "notices",
    "axis",
    "verdict",
    "reason",
    "convergence",
    "note",
    "method",
    "check",
    "detail",
    *(f"{name}_trend" for name in _INVARIANTS),
}


def key_columns(name: str, swept: list[str]) -> list[str]:
    if TABLES[name].by_case:
        return ["scheme", "frame", "case", *swept]
    return ["scheme", "frame", *(column for column in swept if column.startswith("scheme."))]
