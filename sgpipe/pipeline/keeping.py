"""The two values of `keep`, as a job sees them: how it stores one run, and what it learns of it."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from sgpipe.analysis.measuring import MeasureRequest, load_measure
from sgpipe.analysis.record import Record
from sgpipe.analysis.record_files import RecordFiles, RecordWriter, StoredRecord
from sgpipe.analysis.reducer import Reducer, cache_key
from sgpipe.continuum.run_end import RunEnd
from sgpipe.pipeline.batches import Order, OrderedRun
from sgpipe.runs.checkpoint import Checkpoint, Progress
from sgpipe.runs.contents import RunContents
from sgpipe.runs.execute import NOT_RUN, Solver, failed_at_start, solved, solved_or_failed
from sgpipe.runs.history import History
from sgpipe.runs.reference import solve_reference
from sgpipe.runs.run_file import BadRunFile
from sgpipe.runs.spec import RunSpec
from sgpipe.runs.store import Status, Store, file_stamp, open_run
from sgpipe.study import outputs
from sgpipe.support import files
from sgpipe.support.errors import InputError

log = logging.getLogger("sgpipe")
SECONDS_AT_RISK = 25.0  # between two writes of the records, and under `keep: measures` between two checkpoints
_SHORT_SECONDS = 1.0  # a run that is likely to take less needs no checkpoint


@dataclass(frozen=True)
class Task:
    """One run that a job is to see to."""

    ordered: OrderedRun
    spec: RunSpec
    progress: Progress
    start: RunEnd | None = None  # of a leg after the first; None if the leg before it has failed
    needs_record: bool = False
    needs_end: bool = False

    @property
    def file(self) -> str:
        return self.ordered.file


class Learned(NamedTuple):
    """What the job needs to know of a run in order to go on. A failed run has no end."""

    record: Record | None = None
    end: RunEnd | None = None


class Keeper(ABC):
    """Solves the runs of one job that are not there yet, and stores what the study keeps of them."""

    records_folder: str

    def __init__(self, order: Order, rerun_asked_at: Callable[[str], float]) -> None:
        self._order, self._folder, self._rerun_asked_at = order, Path(order.folder), rerun_asked_at
        self._store = Store(self._folder, order.checkpoint, rerun_asked_at)
        self.writer = RecordWriter(self._folder / self.records_folder, order.name)

    @abstractmethod
    def secure(self, task: Task) -> Learned:
        """See to it that the run is stored."""

    @abstractmethod
    def store_crash(self, task: Task, cause: str) -> None:
        """Store that the run kills its process, so that the study can go on without it."""

    @abstractmethod
    def files(self) -> list[str]:
        """List the files that hold the runs that were secured, by their paths from the results folder."""

    def _solver(self, task: Task) -> Solver:
        if task.ordered.is_reference:
            return solve_reference
        if not task.spec.problem.leg:
            return partial(solved, timed=self._order.timed)
        if start := task.start:
            return lambda spec, checkpoint: solved(spec.starting_from(start), checkpoint, timed=self._order.timed)
        return lambda spec, _: failed_at_start(spec, NOT_RUN, "it was not run, since an earlier leg failed")

    def _solve_into(self, store: Store, task: Task) -> History:
        log.info("solving %s: %s", task.file, task.ordered.parameters)
        started = time.monotonic()
        history = store.solve_and_save(task.spec, task.file, self._solver(task), task.progress)
        log.info("%s after %.3g s", "failed" if history.failure else "ok", time.monotonic() - started)
        return history

    @contextmanager
    def _opened(self, store: Store, task: Task, history: History | None = None) -> Iterator[RunContents]:
        """Yield a stored run, from memory if it was just solved and all its snapshots are still there."""
        if history and not history.fields.spooled:
            yield RunContents.of_history(task.spec, history)
            return
        try:
            with open_run(store.folder / task.file, task.spec.fingerprint) as file:
                yield RunContents.of_file(file)
        except BadRunFile as fault:
            raise InputError(f"{store.folder / task.file}: {fault}; delete it, and it is solved again") from None

    def _measures(self, task: Task) -> list[MeasureRequest]:
        return self._order.measures[task.ordered.case]

    def _against_exact(self, task: Task) -> bool:
        return self._order.uses_reference and task.spec.problem.has_exact_solution

    def _reduced(self, task: Task, run: RunContents, key: str) -> StoredRecord:
        reducer = Reducer(task.spec, run, against_exact=self._against_exact(task))
        return reducer.stored_record(key, [load_measure(request) for request in self._measures(task)])

    def _record(self, task: Task, stored: StoredRecord) -> Record | None:
        digests = {request.name: request.digest for request in self._measures(task)}
        return stored.to_record(digests) if task.needs_record else None


class RunKeeper(Keeper):
    """`keep: runs`. Each run gets its file. Its record goes to the cache, which spares the tables from opening that."""

    records_folder = outputs.RECORD_CACHE

    def __init__(self, order: Order, rerun_asked_at: Callable[[str], float]) -> None:
        super().__init__(order, rerun_asked_at)
        self._files: list[str] = []
        self._started, self._seconds_reducing = time.monotonic(), 0.0

    def secure(self, task: Task) -> Learned:
        if task.start:
            self._store.forget_if_not_run(task.file)
        with self._store.claim(task.spec, task.file) as needs_solving:
            history = self._solve_into(self._store, task) if needs_solving else None
        self._files.append(task.file)
        record = end = None
        if task.needs_record:
            record = self._record(task, self._cached(task) or self._reduce(task, history))
        elif history and self._should_reduce(task, history):
            with suppress(InputError):  # a measure was edited meanwhile, which the tables will say
                self._reduce(task, history)
        if task.needs_end:
            with self._opened(self._store, task, history) as run:
                end = run.end() if run.is_ok else None
        return Learned(record, end)

    def store_crash(self, task: Task, cause: str) -> None:
        with self._store.claim(task.spec, task.file):
            if (self._folder / task.file).exists():
                raise InputError(f"{task.file}: {cause}; the run that is stored is kept")
            self._store.save_failure(task.spec, task.file, "crashed", f"{cause}; delete its file to try again")

    def files(self) -> list[str]:
        return self._files

    def _should_reduce(self, task: Task, history: History) -> bool:
        """Tell whether this job is the best place to make the record. Otherwise dask makes it from the file.

        Batches are sized by the solving alone, so slow measures are better spread over all cores.
        """
        if task.ordered.is_reference or task.ordered.has_reference or history.fields.spooled:
            return False
        return self._seconds_reducing < 2 + (time.monotonic() - self._started) / 2

    @cached_property
    def _cache(self) -> RecordFiles:
        return RecordFiles(self._folder / self.records_folder, is_cache=True)

    def _key(self, task: Task) -> str:
        stamp = file_stamp(self._folder / task.file, task.spec.fingerprint)
        return cache_key(self._order.plugin_sources, task.ordered.parameters, stamp, self._against_exact(task))

    def _cached(self, task: Task) -> StoredRecord | None:
        digests = [request.digest for request in self._measures(task)]
        stored = self._cache.find(self._key(task), digests)
        return stored if stored.covers(digests) else None

    def _reduce(self, task: Task, history: History | None) -> StoredRecord:
        started = time.monotonic()
        with self._opened(self._store, task, history) as run:
            stored = self._reduced(task, run, self._key(task))
        self.writer.add(stored.without_raised())
        self._seconds_reducing += time.monotonic() - started
        return stored


class MeasureKeeper(Keeper):
    """`keep: measures`. Only the record of each run is stored."""

    records_folder = outputs.RECORDS

    def __init__(self, order: Order, rerun_asked_at: Callable[[str], float]) -> None:
        super().__init__(order, rerun_asked_at)
        self._records = RecordFiles(self._folder / self.records_folder)
        # A long run needs a place for its checkpoints, and a large one for its snapshots.
        self._scratch = Store(self._folder / outputs.SCRATCH, min(order.checkpoint, SECONDS_AT_RISK), rerun_asked_at)

    def secure(self, task: Task) -> Learned:
        digests = [request.digest for request in self._measures(task)]
        stored = self._records.find(task.spec.fingerprint, digests, self._rerun_asked_at(task.file))
        if not (stored.covers(digests) and self._still_holds(task, stored)):
            stored = self._made(task)
        return Learned(self._record(task, stored), RunEnd.from_plain(stored.end) if stored.end else None)

    def store_crash(self, task: Task, cause: str) -> None:
        alone = RecordWriter(self._folder / self.records_folder, "crashed")
        history = failed_at_start(task.spec, "crashed", f"{cause}; delete {alone.path} to try again")
        alone.add(self._kept(task, RunContents.of_history(task.spec, history)))
        alone.write()
        self._records.add_file(alone.path)

    def files(self) -> list[str]:
        paths = [*self._records.used, *([self.writer.path] if self.writer.path.exists() else [])]
        return sorted(path.relative_to(self._folder).as_posix() for path in paths)

    def _still_holds(self, task: Task, stored: StoredRecord) -> bool:
        assert stored.record
        if stored.record["failure_code"] == NOT_RUN:
            return not task.start
        return bool(stored.end or not task.needs_end or stored.record["status"] != "ok")

    def _made(self, task: Task) -> StoredRecord:
        """Make the record, from a file that an earlier study has left if there is one, and add it to the job's."""
        if self._store.status(task.spec, task.file) is Status.CURRENT:
            with self._opened(self._store, task) as run:
                if run.attributes.get("failure_code") != NOT_RUN:
                    return self._add(task, run)
        if task.ordered.seconds < _SHORT_SECONDS:
            history = solved_or_failed(self._solver(task), task.spec, Checkpoint(progress=task.progress))
            return self._add(task, RunContents.of_history(task.spec, history))
        self._scratch.forget_if_not_run(task.file)
        with self._scratch.claim(task.spec, task.file) as needs_solving:
            history_or_none = self._solve_into(self._scratch, task) if needs_solving else None
            with self._opened(self._scratch, task, history_or_none) as run:
                stored = self._add(task, run)
            self.writer.write()
            files.remove(self._scratch.folder / task.file)
        return stored

    def _add(self, task: Task, run: RunContents) -> StoredRecord:
        self.writer.add(stored := self._kept(task, run))
        return stored

    def _kept(self, task: Task, run: RunContents) -> StoredRecord:
        end = run.end().to_plain() if task.needs_end and run.is_ok else None
        stored = self._reduced(task, run, task.spec.fingerprint)
        return stored._replace(run=task.file, parameters=task.ordered.parameters, end=end)


KEEPERS: dict[str, type[Keeper]] = {"runs": RunKeeper, "measures": MeasureKeeper}
