"""Saving a run while it is solved, and going on from what was saved.

Every march gets its history from `Checkpoint.resume`. That gives the march as far as it was saved, whether by an
interrupted job or in the file of a shorter run, and otherwise an empty one. The march does not know the difference.

A run may take several marches, in the search for a step or for a reference. Its checkpoint holds them all, the finished
ones too. So the code that chooses the marches saves nothing: it starts again, and finds its earlier marches done.
"""

import logging
import math
import signal
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sgpipe.integrators.system import System
from sgpipe.runs import run_file
from sgpipe.runs.history import Arrays, History, Snapshots, add_prefix, select_prefix
from sgpipe.runs.identity import STEPPER_FORMAT
from sgpipe.runs.march import companion_substeps
from sgpipe.runs.spec import RunSpec
from sgpipe.support import files
from sgpipe.support.process import STOPS, handling
from sgpipe.support.source import digest

log = logging.getLogger("sgpipe")
Progress = Callable[[float], None]  # gets the time reached, which starts again from 0 with each march
ShorterRuns = Callable[[RunSpec], Iterable[tuple[RunSpec, Path]]]  # the stored ones that a run extends, longest first
_DAMAGE = (OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, zipfile.BadZipFile, run_file.BadRunFile)


def folder_of(run: Path) -> Path:
    """Return the hidden folder that holds all that exists of a run before its file does."""
    return run.with_name(f".{run.stem}.checkpoint")


def marches_file(run: Path) -> Path:
    """Return the file of the run's checkpoint. Each march's snapshots are in a file of their own beside it."""
    return folder_of(run) / "marches.npz"


def steps_saved(run: Path) -> int:
    """Return how many steps the run's checkpoint holds, in all its marches."""
    try:
        with np.load(marches_file(run)) as saved:
            return sum(int(saved[name][0]) for name in saved.files if name.endswith("/main/counts"))
    except _DAMAGE:
        return 0


def can_be_extended(spec: RunSpec) -> bool:
    """Tell whether a run with a later t_end would have the same steps and snapshots as this one."""
    return bool(spec.setting.every and spec.method.fixed_step)


def saved_for_extending(spec: RunSpec, history: History) -> Arrays:
    """Return what a finished run's file must hold, so that a longer run can go on from it."""
    if history.failure or not can_be_extended(spec):
        return {}
    return add_prefix(STEPPER_FORMAT, history.save())


class Checkpoint:
    """Keeps the marches of the run whose file will be `run`, and saves them every `interval` seconds.

    Without a file for the run, all stays in memory and nothing is saved.
    """

    def __init__(
        self,
        run: Path | None = None,
        interval: float = math.inf,
        progress: Progress | None = None,
        shorter_runs: ShorterRuns = lambda spec: (),
    ) -> None:
        self._file = marches_file(run) if run else None
        self._interval, self._progress, self._shorter_runs = interval, progress, shorter_runs
        self._histories: dict[str, History] = {}  # the marches of this process, by their keys
        self._not_resumed = self._load()  # the arrays of the saved marches that nobody has asked for yet
        self._saved_at = time.monotonic()
        self._signal: int | None = None  # one that has arrived, and waits to be obeyed
        self._is_final = False

    # Going on.

    def resume(self, spec: RunSpec, system: System, step: float) -> History:
        """Return the history of the march at this step, as far as it is saved anywhere."""
        key = digest(spec.fingerprint, step, STEPPER_FORMAT)
        history = (
            self._from_checkpoint(spec, key)
            or self._from_shorter_run(spec, key, system)
            or History(spec, self._new_snapshots(spec, key))
        )
        self._histories[key] = history
        return history

    def _new_snapshots(self, spec: RunSpec, key: str) -> Snapshots:
        return Snapshots(len(spec.x), self._file.with_name(f"{key}.fields") if self._file else None)

    def _from_checkpoint(self, spec: RunSpec, key: str) -> History | None:
        saved = select_prefix(key, self._not_resumed)
        if not saved:
            return None
        self._not_resumed = {name: array for name, array in self._not_resumed.items() if not name.startswith(key)}
        try:
            snapshots = self._new_snapshots(spec, key)
            snapshots.restore(*saved.pop("spool").tolist())
            history = History.restore(spec, snapshots, saved)
        except _DAMAGE as error:
            log.warning("the checkpoint is damaged, and is not used (%s)", error)
            return None
        log.info("going on from the checkpoint at t = %.6g", history.steps * history.step)
        return history

    def _from_shorter_run(self, spec: RunSpec, key: str, system: System) -> History | None:
        for shorter, path in self._shorter_runs(spec):
            snapshots = self._new_snapshots(spec, key)
            try:
                with run_file.open_file(path) as file:
                    saved = select_prefix(STEPPER_FORMAT, run_file.read_steppers(file))
                    if not saved:
                        continue
                    history = History.restore(spec, snapshots, saved)
                    all_steps = spec.problem.t_end / history.step
                    if companion_substeps(system, history.steps) != companion_substeps(system, all_steps):
                        return None  # it is a run of a few steps, whose companion took shorter ones
                    for first in range(0, shorter.problem.snapshots, snapshots.rows_at_once):
                        rows = slice(first, first + snapshots.rows_at_once)
                        for u, u_t in zip(file["u"][rows], file["u_t"][rows], strict=True):
                            snapshots.append(u, u_t)
            except _DAMAGE as error:
                log.warning("%s cannot be extended: %s", path, error)
                snapshots.discard()
                continue
            log.info("going on from %s at t = %g", path, shorter.problem.t_end)
            history.is_finished, history.extended_from = False, shorter.problem.t_end
            history.position += 1e-6  # a last snapshot between two steps may round otherwise in the longer run
            return history
        return None

    def _load(self) -> Arrays:
        if not self._file or not self._file.parent.exists():
            return {}
        for leftover in self._file.parent.glob(".*.part"):
            files.remove(leftover)
        try:
            with self._file.open("rb") as file:
                return dict(np.load(file))  # a zip file, which checks the CRC of each array
        except FileNotFoundError:
            pass
        except _DAMAGE as error:
            log.warning("the checkpoint is damaged, and is not used (%s)", error)
        return {}

    # Saving.

    def reached(self, t: float, save_steppers: Callable[[], None]) -> None:
        """Report a march's progress, and save if it is time to or a signal has come. This is its `on_reached`."""
        if self._progress:
            self._progress(t)
        if self._signal or time.monotonic() - self._saved_at >= self._interval:
            save_steppers()
            self.save()
            self._obey_signal()

    def save(self) -> None:
        """Write all marches to disk. If that fails, the checkpoint before stays, and the run goes on."""
        if not self._file:
            return
        try:
            arrays = dict(self._not_resumed)
            for key, history in self._histories.items():
                history.fields.flush(durably=True)
                spool = np.array([history.fields.spooled, history.fields.checksum])
                arrays |= add_prefix(key, history.save() | {"spool": spool})
            with files.atomic(self._file) as temporary, temporary.open("wb") as file:
                np.savez(file, **arrays)  # type: ignore[arg-type]
        except OSError as error:
            log.warning("no checkpoint could be saved: %s", error)
        self._saved_at = time.monotonic()

    def save_finally(self) -> None:
        """Save for the last time. Nothing can be lost afterwards, so from then on a signal takes effect at once."""
        self.save()
        self._is_final = True
        self._obey_signal()

    @contextmanager
    def saving_on_signals(self) -> Iterator[None]:
        """Hold back SIGTERM and Ctrl-C until a checkpoint is saved, or the block ends."""
        with handling(self._on_signal, [number for number in STOPS if signal.getsignal(number) != signal.SIG_IGN]):
            yield
        self._obey_signal()

    def _on_signal(self, number: int, _: object) -> None:
        self._signal = number
        if self._is_final:
            self._obey_signal()

    def _obey_signal(self) -> None:
        if self._signal == signal.SIGINT:
            raise KeyboardInterrupt
        if self._signal:
            raise SystemExit(128 + self._signal)
