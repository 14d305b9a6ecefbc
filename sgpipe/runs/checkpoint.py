"""The work on one run file: its marches, their checkpoints, and its progress.

A run may take several marches, in the search for a step or for a reference. A checkpoint holds them all, the
finished ones too. So whatever chooses the marches keeps no state: it starts again, and is served from here.
"""

import logging
import math
import signal
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sgpipe.runs.fields import Fields
from sgpipe.runs.history import Arrays, History, under, within
from sgpipe.runs.identity import STEPPER_FORMAT
from sgpipe.runs.spec import RunSpec
from sgpipe.support import files
from sgpipe.support.signals import STOPS, handling
from sgpipe.support.source import digest

log = logging.getLogger("sgpipe")
Progress = Callable[[float], None]  # gets the time reached, which starts again from 0 with each march
DAMAGE = (OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, zipfile.BadZipFile)
_MARCHES = "marches.npz"


def folder_of(run: Path) -> Path:
    """Holds all that exists of a run before its file does."""
    return run.with_name(f".{run.stem}.checkpoint")


def steps_saved(run: Path) -> int:
    """How many steps the run's checkpoint holds, in all its marches."""
    try:
        with np.load(folder_of(run) / _MARCHES) as saved:
            return sum(int(saved[name][0]) for name in saved.files if name.endswith("/main/counts"))
    except DAMAGE:
        return 0


class Work:
    """Without a `path` for the run, all stays in memory and nothing is saved.

    Neither a checkpoint nor a shorter run is used if it was stored before the time `trusted_since`.
    """

    def __init__(
        self,
        path: Path | None = None,
        interval: float = math.inf,
        progress: Progress | None = None,
        is_timed: bool = False,
        trusted_since: float = 0.0,
    ) -> None:
        self.trusted_since = trusted_since
        self.path, self._interval, self._progress, self.is_timed = path, interval, progress, is_timed
        self._file = path and folder_of(path) / _MARCHES
        self._histories: dict[str, History] = {}
        self._saved_at = time.monotonic()
        self._signal: int | None = None
        self._is_final = False
        self._unclaimed = self._load()

    def history(self, spec: RunSpec, step: float) -> History:
        """Of the march at this step: as far as the checkpoint has it, or else empty."""
        key = digest(spec.fingerprint, step, STEPPER_FORMAT)
        spool = self._file and self._file.with_name(f"{key}.fields")
        history = History(spec, Fields(len(spec.x), spool))
        if saved := within(key, self._unclaimed):
            self._unclaimed = {name: array for name, array in self._unclaimed.items() if not name.startswith(key)}
            try:
                fields = Fields(len(spec.x), spool)
                fields.restore(*saved.pop("spool").tolist())
                history = History.restore(spec, fields, saved)
                log.info("going on from the checkpoint at t = %.6g", history.steps * history.step)
            except DAMAGE as error:
                log.warning("the checkpoint is damaged, and is not used (%s)", error)
        self._histories[key] = history
        return history

    def reached(self, t: float, save_steppers: Callable[[], None]) -> None:
        """A march calls this wherever it could be taken up again."""
        if self._progress:
            self._progress(t)
        if self._signal or time.monotonic() - self._saved_at >= self._interval:
            save_steppers()
            self.save()
            self._obey_signal()

    def save(self) -> None:
        """A checkpoint that cannot be written leaves the one before it, and does not stop the run."""
        if not self._file:
            return
        try:
            arrays = dict(self._unclaimed)
            for key, history in self._histories.items():
                history.fields.flush(durably=True)
                spool = np.array([history.fields.spooled, history.fields.checksum])
                arrays |= under(key, history.save() | {"spool": spool})
            with files.atomic(self._file) as temporary, temporary.open("wb") as file:
                np.savez(file, **arrays)  # type: ignore[arg-type]
        except OSError as error:
            log.warning("no checkpoint could be saved: %s", error)
        self._saved_at = time.monotonic()

    def _load(self) -> Arrays:
        if not self._file or not self._file.parent.exists():
            return {}
        if self._file.exists() and self._file.stat().st_mtime < self.trusted_since:
            files.remove(self._file.parent)
            return {}
        for leftover in self._file.parent.glob(".*.part"):
            files.remove(leftover)
        try:
            with self._file.open("rb") as file:
                return dict(np.load(file))  # a zip file, which checks the CRC of each array
        except FileNotFoundError:
            pass
        except DAMAGE as error:
            log.warning("the checkpoint is damaged, and is not used (%s)", error)
        return {}

    @contextmanager
    def saving_on_signals(self) -> Iterator[None]:
        """SIGTERM and Ctrl-C take effect once a checkpoint is saved, or the run is stored."""
        with handling(self._on_signal, [number for number in STOPS if signal.getsignal(number) != signal.SIG_IGN]):
            yield
        self._obey_signal()

    def save_finally(self) -> None:
        """After this nothing is left to save, so a signal takes effect at once."""
        self.save()
        self._is_final = True
        self._obey_signal()

    def _on_signal(self, number: int, _: object) -> None:
        self._signal = number
        if self._is_final:
            self._obey_signal()

    def _obey_signal(self) -> None:
        if self._signal:
            raise KeyboardInterrupt if self._signal == signal.SIGINT else SystemExit(128 + self._signal)
