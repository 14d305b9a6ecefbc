"""When a run leaves its reference."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sgpipe.measures.definition import Errors, Finding, Label, Measured, Options, Table, measure, thinned
from sgpipe.support.charts import Axis, Chart
from sgpipe.support.errors import Notice
from sgpipe.support.text import count
from sgpipe.support.validation import Positive

Threshold = Annotated[Positive, Field(description="In the max norm of u.")]
_DOUBT = 0.03  # a reference that may be off by more than this fraction of the threshold is not used
_WIDE_GAP = 0.1  # snapshots further apart than this fraction of the departure time earn a note


def _findings(tables: Mapping[str, Any], label: Label, options: Options) -> Iterator[Finding]:
    """Say in how many runs the error passes the threshold, and when."""

    def when(row: Mapping[str, Any]) -> str:
        if row["note_code"] == "wide-gap":
            return f"between t = {row['t_from']:.4g} and {row['t_to']:.4g}"
        return "not within the run" if np.isnan(row["departure_time"]) else f"at t = {row['departure_time']:.3g}"

    rows = tables["departure"]
    rows = rows.sort_values(["spacing", "departure_time"], ascending=False, na_position="first", kind="stable")
    if len(rows):
        left = rows["departure_time"].dropna()
        text = f"The error passes {options['threshold']:g} in {len(left):,} of {count(len(rows), 'run')}"
        if len(left):
            wide = int((rows["note_code"] == "wide-gap").sum())
            text += ", at t = " + " to ".join(dict.fromkeys(f"{t:.3g}" for t in (left.min(), left.max())))
            text += f" ({wide:,} interpolated across a wide gap between snapshots)" if wide else ""
        if unknown := len(tables["errors"]) - len(rows):
            text += f"; that is not known for {count(unknown, 'other run')}"
        yield Finding(f"{text}.", (f"{label(row)}: {when(row)}" for row in rows.to_dict("records")))


def _on_log_axes(rows: Any) -> Any:
    """Drop t = 0 and raise tiny errors to a floor, so that the rows can be drawn on a logarithmic axis."""
    return rows.assign(error_max=np.maximum(rows["error_max"], 1e-7 * rows["threshold"]))[rows["t"] > 0]


@measure(
    takes=("errors",),
    tables={
        "departure": Table(
            ("threshold", "departure_time", "note"),
            ("t_from", "t_to", "note_code"),
            "When the error first passes the threshold. Empty if it never does.",
            words=("note", "note_code"),
        ),
        "error_history": Table(("t", "error_max"), ("threshold",)),
    },
    charts=(
        Chart(
            "departure",
            "Max-norm distance of u from the reference. The dotted line is the threshold, and distances below 1e-7 "
            "of that are drawn at that level.",
            "error_history",
            y=(Axis("error_max", "max distance from the reference", log=True, level="threshold"),),
            x=Axis("t", "time t"),
            prepare=_on_log_axes,
        ),
    ),
    findings=_findings,
    considers=("force", "ends", "driven ends"),
)
def departure(errors: Errors | None, threshold: Threshold = 0.1) -> Measured:
    """The error against time, and when it first passes a threshold."""
    if errors is None:
        return Measured(notes=[Notice("no-reference", "there is no reference to depart from", True)])
    trusted = np.maximum.accumulate(errors.doubt) < _DOUBT * threshold
    t, distance = errors.t[trusted], errors.distance[trusted]
    beyond = np.flatnonzero(distance > threshold)
    if not len(beyond) and not trusted.all():
        text = (
            f"from t = {errors.t[len(t)]:g} the reference is too uncertain for this threshold; "
            "shorten t_end, or increase length if a soliton reaches the seam"
        )
        return Measured(notes=[Notice("reference-in-doubt", text, True)])
    row: dict[str, Any] = {"threshold": threshold}
    if len(beyond):
        around = slice(max(beyond[0] - 1, 0), beyond[0] + 1)
        time, (first, last) = float(np.interp(threshold, distance[around], t[around])), t[around][[0, -1]]
        row |= {"departure_time": time, "t_from": first, "t_to": last}
        if last - first > _WIDE_GAP * time:
            note = f"interpolated between the snapshots at t = {first:g} and {last:g}; store more of them"
            row |= {"note": note, "note_code": "wide-gap"}
    kept = thinned(len(t))
    history = {"t": t[kept], "error_max": distance[kept], "threshold": np.full(len(kept), threshold)}
    return Measured(tables={"departure": [row], "error_history": history})
