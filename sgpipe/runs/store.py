"""The store: the run files of one results folder.

It alone decides whether a file may stand for a run (`Store.status`). It never deletes a run: a file that has to make
way is moved to `superseded/`. Files are named by their paths from the results folder, as in the column `run`.
"""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from pathlib import Path
from typing import Any

from sgpipe.continuum.problem import Problem
from sgpipe.continuum.setting import Setting
from sgpipe.runs import identity, older_releases, run_file
from sgpipe.runs.checkpoint import Checkpoint, Progress, can_be_extended, folder_of, marches_file, saved_for_extending
from sgpipe.runs.execute import NOT_RUN, Solver, failed_at_start, solved, solved_or_failed
from sgpipe.runs.history import History
from sgpipe.runs.locks import lock_file, sole_writer
from sgpipe.runs.spec import RunSpec, file_name
from sgpipe.schemes import registry
from sgpipe.support import files

log = logging.getLogger("sgpipe")
_SUPERSEDED = "superseded"


class Status(Enum):
    """What the store holds in the place of a run."""

    MISSING = auto()
    CURRENT = auto()
    OUTDATED = auto()  # the run as other data or other code made it
    FORCED = auto()  # a file from before the user asked for the run to be solved again
    # A damaged file, or that of another run. It stays for the tables to name, since a read can fail for a passing
    # reason, and that must not cost days of solving.
    UNUSABLE = auto()

    @property
    def needs_solving(self) -> bool:
        return self in (Status.MISSING, Status.OUTDATED, Status.FORCED)


def _is_current(path: Path, stored: str, fingerprint: str) -> bool:
    """Tell whether a file whose own fingerprint is `stored` holds the run that has `fingerprint` today."""
    return stored == fingerprint or older_releases.has_alias(path, stored, fingerprint)


@contextmanager
def open_run(path: Path, fingerprint: str | None = None) -> Iterator[Any]:
    """Open a run's file through netCDF4. Raise BadRunFile if it is damaged, or not current for this fingerprint."""
    with run_file.open_file(path) as file:
        if fingerprint and not _is_current(path, file.fingerprint, fingerprint):
            raise run_file.BadRunFile("it was made from other parameters, data or code")
        yield file


def file_stamp(path: Path, fingerprint: str) -> str:
    """Return a text that stays the same for as long as `open_run` would give the same run. It opens no file."""
    try:
        status = path.stat()
    except OSError:
        return ""
    return f"{fingerprint} {status.st_size} {status.st_mtime_ns}"


class Store:
    """The runs in `folder`. A run that is being solved saves a checkpoint every `checkpoint_seconds`.

    `rerun_asked_at` gives, for a run's file, the time at which the user asked for it to be solved again. Nothing that
    was stored before then is used for that run: neither its file, nor its checkpoint, nor a shorter run.
    """

    def __init__(
        self, folder: Path, checkpoint_seconds: float = 600.0, rerun_asked_at: Callable[[str], float] = lambda file: 0.0
    ) -> None:
        self.folder, self._checkpoint_seconds, self._rerun_asked_at = folder, checkpoint_seconds, rerun_asked_at
        self._announced: set[str] = set()  # the groups of runs of which the user knows that they are outdated

    # What is there.

    def status(self, spec: RunSpec, file: str) -> Status:
        """Tell whether the file holds this run. One that an older release made is recognised, and gets an alias."""
        path = self.folder / file
        if not path.exists():
            return Status.MISSING
        status = self._status_by_content(spec, file)
        if status is not Status.OUTDATED and self._predates_rerun(path, file):
            return Status.FORCED
        return status

    def _status_by_content(self, spec: RunSpec, file: str) -> Status:
        path = self.folder / file
        stored, parameters = run_file.read_identity(path)
        if not stored:
            return Status.UNUSABLE
        if _is_current(path, stored, spec.fingerprint):
            return Status.CURRENT
        parameters = older_releases.naming_parameters(parameters, spec, file)
        if not older_releases.agree(spec.resolved, parameters):
            return Status.UNUSABLE
        if older_releases.adopt(spec, path, stored, parameters):
            return Status.CURRENT
        return Status.OUTDATED

    def _predates_rerun(self, path: Path, file: str) -> bool:
        """Tell whether `path` was written before the user asked for the run in `file` to be solved again."""
        return path.stat().st_mtime < self._rerun_asked_at(file)

    def is_unchanged_since(self, file: str, nanoseconds: int) -> bool:
        """Tell, without opening it, whether the file is still there as it was when its status was last asked."""
        try:
            return os.stat(f"{self.folder}/{file}").st_mtime_ns <= nanoseconds  # noqa: PTH116 (several times faster)
        except OSError:
            return False

    def _shorter_runs(self, file: str, spec: RunSpec) -> Iterator[tuple[RunSpec, Path]]:
        """Yield the current runs beside `file` that differ from this one only by an earlier t_end, longest first."""
        if not can_be_extended(spec):
            return
        # Trying their names costs less than a look into each of a sweep's files.
        for intervals in range(spec.problem.snapshots - 2, 0, -1):
            product = intervals * (spec.setting.every or 0.0)
            for t_end in {product, float(f"{product:.12g}")}:
                sizes = {"t_end": t_end, "snapshots": intervals + 1}
                other = Path(file).with_name(file_name(spec.resolved | sizes))
                path = self.folder / other
                if not path.exists() or self._predates_rerun(path, file):
                    continue
                setting = Setting.read(spec.setting.dump() | sizes)
                shorter = replace(spec, problem=Problem(spec.case, setting, spec.scheme.frame, spec.problem.leg))
                status = self._status_by_content(shorter, other.as_posix())
                if status is Status.CURRENT:
                    yield shorter, path
                else:
                    log.warning("%s cannot be extended: it is %s", path, status.name.lower())

    # Adding a run.

    @contextmanager
    def claim(self, spec: RunSpec, file: str) -> Iterator[bool]:
        """Yield whether the run needs solving. If it does, no other job writes it until the block ends.

        An outdated file is set aside first.
        """
        path = self.folder / file
        if not self.status(spec, file).needs_solving and not lock_file(path).exists():
            yield False
            return
        with sole_writer(path):
            status = self.status(spec, file)  # another job may have solved it meanwhile
            if status is Status.OUTDATED:
                self._set_aside_outdated(spec, file)
            if not status.needs_solving:
                files.remove(folder_of(path))  # that job may have been killed before it had cleared up
            yield status.needs_solving

    def solve_and_save(
        self, spec: RunSpec, file: str, solver: Solver = solved, progress: Progress | None = None
    ) -> History:
        """Solve the run from as far as it is saved, and write its file."""
        with self.checkpoint(file, progress) as checkpoint:
            history = solved_or_failed(solver, spec, checkpoint)
            self.save(spec, file, history, checkpoint)
        return history

    def forget_if_not_run(self, file: str) -> None:
        """Remove the file of a leg that only says that an earlier one had failed."""
        if run_file.read_failure_code(self.folder / file) == NOT_RUN:
            files.remove(self.folder / file)

    @contextmanager
    def checkpoint(self, file: str, progress: Progress | None = None) -> Iterator[Checkpoint]:
        """Yield the checkpoint with which to solve this run. In the block, SIGTERM saves it and raises SystemExit."""
        path = self.folder / file
        if marches_file(path).exists() and self._predates_rerun(marches_file(path), file):
            files.remove(folder_of(path))
        checkpoint = Checkpoint(path, self._checkpoint_seconds, progress, partial(self._shorter_runs, file))
        with checkpoint.saving_on_signals():
            yield checkpoint

    def save(self, spec: RunSpec, file: str, history: History, checkpoint: Checkpoint) -> None:
        """Write a solved run's file, and remove its checkpoint.

        The snapshots of a large run are in that checkpoint, so `history` cannot give them afterwards.
        """
        path = self.folder / file
        if history.failure:
            self._set_aside_before_failure(file)
        if history.fields.spooled:
            checkpoint.save_finally()  # a large file takes long to write
        # It is written in the checkpoint's folder, so that one removal clears whatever a kill leaves behind.
        whole = folder_of(path) / "run"
        try:
            run_file.write(spec, history, whole, saved_for_extending(spec, history))
            whole.replace(path)
            files.remove(folder_of(path))
        except OSError:
            checkpoint.save()
            raise

    def save_failure(self, spec: RunSpec, file: str, code: str, cause: str) -> None:
        """Store a run that could not be computed. Its checkpoint stays, for when the user tries again."""
        self._set_aside_before_failure(file)
        run_file.write(spec, failed_at_start(spec, code, cause), self.folder / file, {})

    # Setting files aside.

    def _set_aside_outdated(self, spec: RunSpec, file: str) -> None:
        kept, reason = self._set_aside(file), _why_outdated(spec)
        log.warning("%s is solved again, since %s; the old file is %s", file, reason, kept)
        group = f"{spec.scheme.name} on {Path(file).parent.name}"
        if group not in self._announced:
            self._announced.add(group)
            print(f"Runs of {group} are solved again: {reason}. The old files are in {kept.parent}", flush=True)

    def _set_aside_before_failure(self, file: str) -> None:
        """Keep a run that was stored earlier from being replaced by a failure."""
        if (self.folder / file).exists():
            kept = self._set_aside(file)
            print(f"{file} failed when it was solved again. The old file is {kept}", flush=True)

    def _set_aside(self, file: str) -> Path:
        """Move the file to `superseded/`, with its fingerprint in its name, and return its new path."""
        fingerprint, _ = run_file.read_identity(self.folder / file)
        kept = (self.folder / _SUPERSEDED / file).with_suffix(f".{fingerprint}.nc")
        while kept.exists():  # an earlier one of the same fingerprint
            kept = kept.with_suffix(".again.nc")
        kept.parent.mkdir(parents=True, exist_ok=True)
        return (self.folder / file).replace(kept)


def _why_outdated(spec: RunSpec) -> str:
    """Name what may have changed. The fingerprint, being a hash, does not tell which it was."""
    reasons = identity.corrections(spec.scheme)[-1:]
    if registry.plugin_file(spec.scheme):
        reasons.append("the plugin was edited")
    if spec.data_digest:
        reasons.append("the data file was edited, or is read differently")
    return ", or ".join(reasons) or "another version of sgpipe made them"
