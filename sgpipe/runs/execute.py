"""Solving one run. The result is a `History`, which `run_file` turns into a Dataset and the store into a file."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING

from sgpipe.integrators.system import Breakdown
from sgpipe.runs.balance import lost_run
from sgpipe.runs.checkpoint import Checkpoint, Progress
from sgpipe.runs.history import Failure, History, Snapshots
from sgpipe.runs.march import March, time_again
from sgpipe.runs.run_file import to_dataset
from sgpipe.runs.spec import RunSpec
from sgpipe.runs.start_state import StartState, rebuilt_notice, start_state
from sgpipe.runs.step_control import StepSearch
from sgpipe.support import limits
from sgpipe.support.errors import InputError, Notice

if TYPE_CHECKING:
    import xarray

log = logging.getLogger("sgpipe")
Solver = Callable[[RunSpec, Checkpoint], History]  # `solved`, or `solve_reference`
NOT_RUN = "not-run"  # the code of the failure of each leg after one that failed
_NOTABLE_SHIFT = 1e-8


def solved(spec: RunSpec, checkpoint: Checkpoint | None = None, *, timed: bool = False) -> History:
    """Solve the run, going on from the checkpoint if one is given. With `timed`, a short run is timed several times.

    A run that breaks down is a result too: it has a failure, and the snapshots so far.
    """
    checkpoint = checkpoint or Checkpoint()
    system, step = spec.method.system(), spec.method.step
    spec.method.prepare(system)
    try:
        start = start_state(spec, system)
    except Breakdown as cause:
        return failed_at_start(spec, cause.code, str(cause))
    if step:
        history = March(checkpoint.resume(spec, system, step), system, start.state, step, checkpoint.reached).run()
    else:
        history = StepSearch(spec, system, start.state, checkpoint).run()
    if timed:
        time_again(history, system, start.state)
    history.shift = start.shift
    _add_notices(history, start)
    return history


def solved_or_failed(solver: Solver, spec: RunSpec, checkpoint: Checkpoint) -> History:
    """Solve a run of a study, where a mistake that only computing reveals must not stop the other runs."""
    try:
        return solver(spec, checkpoint)
    except InputError as error:
        return failed_at_start(spec, error.code, str(error))


def _add_notices(history: History, start: StartState) -> None:
    """Add what can be said only once the run has ended."""
    spec = history.spec
    if not start.is_from_stored_run and (notice := rebuilt_notice(spec, history.series)):
        history.add_notice(notice)
    if notice := lost_run(spec, history.time_error, history.samples, [notice.code for notice in history.notices]):
        history.add_notice(notice)
    if abs(start.shift) > _NOTABLE_SHIFT:
        text = f"u was shifted by {start.shift:.4g} to meet the constraint ∫ sin u dx = 0 of its frame"
        history.add_notice(Notice("constraint-shift", text))


def failed_at_start(spec: RunSpec, code: str, cause: str) -> History:
    """Return the history of a run that has not even its first snapshot."""
    return History(spec, Snapshots(len(spec.x)), failure=Failure(0.0, code, cause))


def execute(spec: RunSpec, *, progress: Progress | None = None, solver: Solver = solved) -> "xarray.Dataset":
    """Solve the run without touching the disk, log its notices, and return it as a Dataset."""
    remedy = "store fewer, or use `sgpipe.run_study`, which writes them to disk as they come"
    limits.enforce(
        spec.sites * spec.problem.snapshots, limits.HELD_VALUES, "values of u in memory", remedy, ("snapshots",)
    )
    run = to_dataset(spec, solver(spec, Checkpoint(progress=progress)))
    for notice in run.attrs["notices"].splitlines():
        log.warning("%s: %s", spec.scheme.name, notice)
    return run
