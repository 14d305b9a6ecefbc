"""The voltage across a Josephson junction."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sgpipe.measures.definition import Measured, Options, measure
from sgpipe.measures.force_probe import FRACTIONS, force_history, force_variation
from sgpipe.measures.kink_speed import Interval
from sgpipe.runs.spec import RunSpec
from sgpipe.support.charts import Axis, Chart
from sgpipe.support.errors import InputError, Notice

Window = Annotated[
    Interval | None,
    Field(description="[from, to]; its first and last snapshot count. By default the last half of the run."),
]
_SAME_PHASE = 0.01  # forces that differ by less than this fraction of their range over time count as equal


def _snapshots(spec: RunSpec, window: Any) -> tuple[int, int] | None:
    """Return the indices of the first and the last snapshot in the window, or None unless the run has two there."""
    start, end = np.divide(window or (spec.problem.t_end / 2, spec.problem.t_end), spec.problem.interval)
    first, last = int(np.ceil(start - 1e-9)), int(end + 1e-9)
    return (first, last) if first < last and end < spec.problem.snapshots - 1 + 1e-9 else None


def _check(specs: list[RunSpec], options: Options) -> None:
    if not any(_snapshots(spec, options["window"]) for spec in specs):
        if options["window"]:
            raise InputError("the window must end by t_end and hold two snapshots", ("window",))
        raise InputError("it needs two snapshots in the last half of a run; set `snapshots: 3` or more")


def _is_in_phase(spec: RunSpec, start: float, end: float) -> bool:
    """Tell whether the force goes on from the end of the window as it did from its start."""
    if not (whole := force_variation(spec)):
        return True
    later = (end - start) * FRACTIONS
    return bool(
        np.abs(force_history(spec, end + later) - force_history(spec, start + later)).max() <= _SAME_PHASE * whole
    )


def _mclaughlin_scott(spec: RunSpec) -> dict[str, float]:
    """Return the voltage that McLaughlin and Scott predict, or no column where their theory does not apply.

    It is that of one kink on a ring, at the speed where a weak, constant bias makes up for the damping.
    """
    force = spec.problem.force
    if isinstance(force.bias, str) or isinstance(force.damping, str) or force.extra or force.temperature:
        return {}
    if abs(spec.problem.winding) != 1 or force.damping <= 0 or abs(force.bias) >= 1:
        return {}
    voltage_at_light_speed = 2 * np.pi / spec.problem.length
    return {"mclaughlin_scott": voltage_at_light_speed * force.bias / np.hypot(force.bias, 4 * force.damping / np.pi)}


@measure(
    takes=("run", "spec"),
    columns={"voltage": "voltage ⟨u_t⟩", "mclaughlin_scott": "McLaughlin and Scott's voltage"},
    charts=(
        Chart(
            "voltage",
            "The voltage: the mean of u_t over x and over the window of time.",
            "measures",
            y=(Axis("voltage", "voltage", guide="mclaughlin_scott"),),
            guide="McLaughlin and Scott",
        ),
    ),
    check=_check,
    considers=("force", "ends", "driven ends"),
)
def voltage(run: Any, spec: RunSpec, window: Window = None) -> Measured:
    """The change of the mean of u across a window of time, over its length.

    For one kink on a ring under a constant bias and damping, `mclaughlin_scott` is the first-order theory.
    """
    if not (ends := _snapshots(spec, window)):
        return Measured(notes=[Notice("no-window", "the run does not cover the window with two snapshots")])
    start, end = run.t.values[list(ends)]
    before, after = (spec.problem.domain.mean(run.u[index].values) for index in ends)
    notes = []
    if window and not np.allclose((start, end), window):
        notes.append(Notice("window-shortened", f"the snapshots in the window span only t = {start:g} to {end:g}"))
    if not _is_in_phase(spec, start, end):
        text = (
            f"the force is not in the same phase at t = {start:g} and {end:g}, so the voltage holds a part of an "
            "oscillation; let the window span a whole number of periods, with a snapshot at each end"
        )
        notes.append(Notice("window-out-of-phase", text, needs_attention=True))
    return Measured({"voltage": float((after - before) / (end - start)), **_mclaughlin_scott(spec)}, notes=notes)
