"""A specification to a Dataset, or to a file."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sgpipe.integrators.start import initial_state
from sgpipe.integrators.system import Breakdown
from sgpipe.runs import continuation, extension, storage
from sgpipe.runs.balance import lost_run
from sgpipe.runs.checkpoint import Progress, Work, folder_of, log
from sgpipe.runs.fields import Fields
from sgpipe.runs.history import Failure, History
from sgpipe.runs.march import March, time_again
from sgpipe.runs.spec import RunSpec
from sgpipe.runs.step_control import search
from sgpipe.support import files, limits
from sgpipe.support.errors import InputError
from sgpipe.support.notices import Notice

if TYPE_CHECKING:
    import xarray

Solver = Callable[[RunSpec, Work], History]
_NOTABLE_SHIFT = 1e-8


def prepare(spec: RunSpec) -> None:
    """Fill the kernel cache with what the run needs."""
    system = spec.method.system()
    system.kernels.compile()
    spec.method.prepare(system)


def solved(spec: RunSpec, work: Work | None = None) -> History:
    """A run that breaks down is a result too: it has a failure, and the snapshots so far."""
    work = work or Work()
    system, step = spec.method.system(), spec.method.step
    spec.method.prepare(system)
    stored = continuation.stored_state(spec, system, step or spec.method.first_step())
    given = initial_state(spec.method) if stored is None else stored
    try:
        system.check(given)
        start = system.project(given)
    except Breakdown as cause:
        return _failed_at_start(spec, cause.code, str(cause))
    shift = float(np.mean(start[0] - given[0])) if system.constrains_mean else 0.0
    del given
    if step:
        history = work.history(spec, step)
        if work.path and not history.arrays and extension.can_extend(spec):
            extension.extend(history, system, work.path.parent, work.trusted_since)
        March(history, system, start, step).run(work)
    else:
        history = search(spec, system, start, work)
    if stored is None and (notice := continuation.rebuilt(spec, history.series)):
        history.notice(notice)
    if notice := lost_run(spec, history.time_error, history.samples, [notice.code for notice in history.notices]):
        history.notice(notice)
    if work.is_timed:
        time_again(history, system, start)
    history.shift = shift
    if abs(shift) > _NOTABLE_SHIFT:
        text = f"u was shifted by {shift:.4g} to meet the constraint ∫ sin u dx = 0 of its frame"
        history.notice(Notice("constraint-shift", text))
    return history


def execute(spec: RunSpec, *, progress: Progress | None = None, solver: Solver = solved) -> "xarray.Dataset":
    """The run, held in memory."""
    remedy = "store fewer, or use `sgpipe.run_study`, which writes them to disk as they come"
    limits.enforce(
        spec.sites * spec.problem.snapshots, limits.HELD_VALUES, "values of u in memory", remedy, ("snapshots",)
    )
    run = storage.to_dataset(spec, solver(spec, Work(progress=progress)))
    for notice in run.attrs["notices"].splitlines():
        log.warning("%s: %s", spec.scheme.name, notice)
    return run


def store(
    spec: RunSpec,
    path: Path,
    *,
    timed: bool = False,
    checkpoint: float = 600.0,
    progress: Progress | None = None,
    solver: Solver = solved,
    trusted_since: float = 0.0,
    before_failure: Callable[[], None] = lambda: None,
) -> str:
    """Solve the run, from its checkpoint if there is one, and write its file. Returns its status.

    On SIGTERM it saves a checkpoint and raises SystemExit(143). `checkpoint` is the seconds between others.
    Nothing stored before `trusted_since` is used. `before_failure` can save the file that a failure would replace.
    """
    work = Work(path, checkpoint, progress, timed, trusted_since)
    with work.saving_on_signals():
        try:
            history = solver(spec, work)
        except InputError as error:  # what only computing reveals must not stop the other runs
            before_failure()
            store_failure(spec, path, error.code, str(error))
            return "failed"
        if history.failure:
            before_failure()
        if history.fields.spooled:
            work.save_finally()  # a large file takes long to write
        try:
            _write(spec, history, path)
        except OSError:
            work.save()
            raise
    return "failed" if history.failure else "ok"


def store_failure(spec: RunSpec, path: Path, code: str, cause: str) -> None:
    """Store a run that could not be computed. Its checkpoint stays, for when the user tries again."""
    storage.save(spec, _failed_at_start(spec, code, cause), path, {})


def _failed_at_start(spec: RunSpec, code: str, cause: str) -> History:
    return History(spec, Fields(len(spec.x)), failure=Failure(0.0, code, cause))


def _write(spec: RunSpec, history: History, path: Path) -> None:
    """Within the checkpoint's folder, so that one removal clears whatever a kill left behind."""
    whole = folder_of(path) / "run"
    storage.save(spec, history, whole, extension.for_extending(spec, history))
    whole.replace(path)
    files.remove(whole.parent)
