"""Solving the runs of one batch, in a child process, so that a crash costs only the run that caused it."""

import json
import logging
import multiprocessing
import os
import signal
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from sgpipe.pipeline.progress import JobStatus
from sgpipe.runs.checkpoint import Progress, steps_saved
from sgpipe.runs.execute import solved
from sgpipe.runs.locks import sole_writer
from sgpipe.runs.reference import solve_reference
from sgpipe.runs.spec import RunSpec
from sgpipe.runs.store import Store
from sgpipe.study import outputs
from sgpipe.support import files
from sgpipe.support.errors import InputError
from sgpipe.support.process import handling, hidden

log = logging.getLogger("sgpipe")


class Invocation(NamedTuple):
    """What the jobs must know of the command that started them.

    It travels in a file. As a rule's parameter it would count as a change, and a job on a cluster sees other flags.
    """

    forces_all: bool = False
    forced_files: frozenset[str] = frozenset()  # of runs that are to be solved again, from the study's folder
    retries: int = 0  # of a job on a cluster
    started: float = 0.0  # by the file system's clock, which dates the runs too

    def write(self, folder: Path) -> None:
        files.write_text(folder / outputs.INVOCATION, json.dumps([self.forces_all, [*self.forced_files], self.retries]))

    @classmethod
    def read(cls, folder: Path) -> "Invocation":
        path = folder / outputs.INVOCATION
        if not path.exists():
            return cls()
        forces_all, forced_files, retries = json.loads(path.read_bytes())
        return cls(forces_all, frozenset(forced_files), retries, path.stat().st_mtime)

    def rerun_asked_at(self, file: str) -> float:
        """Return when the user asked for this run to be solved again, or 0 if they did not."""
        return self.started if self.forces_all or file in self.forced_files else 0.0


class _OrderedRun(NamedTuple):
    """One run of a job's order."""

    file: str
    description: str  # from `RunSpec.to_json`
    is_reference: bool
    cost: float


class BatchJob:
    """Sees to it that each run of a batch is in the store.

    A worker process goes through the runs. If it dies, another takes over at the same run.
    """

    def __init__(self, order: str, attempt: int) -> None:
        """`order` is from `Batch.order`. `attempt` counts from 1; a job that is tried again gets more memory."""
        self._order = json.loads(order)
        self._runs = [_OrderedRun(*run) for run in self._order["runs"]]
        folder = Path(self._order["folder"])
        invocation = Invocation.read(folder)
        self._store = Store(folder, self._order["checkpoint"], invocation.rerun_asked_at)
        self._may_retry = attempt <= invocation.retries
        self._fork = multiprocessing.get_context("fork")
        # The job shares these two numbers with its workers.
        self._next = self._fork.RawValue("q", 0)  # the index of the run whose turn it is
        self._given_up = self._fork.RawValue("q", 0)

    def run(self) -> int:
        """Do the job, and return its exit code, which is 0 if every run has its file."""
        deaths: set[tuple[str, int]] = set()  # each run's file, with the steps that its checkpoint held
        while self._next.value < len(self._runs):
            worker = self._fork.Process(target=self._work)
            worker.start()
            with _passing_on_stops(worker) as stops:
                worker.join()
            if stops or worker.exitcode in (128 + signal.SIGTERM, -signal.SIGTERM):
                return 128 + signal.SIGTERM
            if self._next.value < len(self._runs):
                run = self._runs[self._next.value]
                death = run.file, steps_saved(self._store.folder / run.file)
                self._after_crash(run, worker.exitcode or 0, is_stuck=death in deaths)
                deaths.add(death)
        return 1 if self._given_up.value else 0

    def _work(self) -> None:
        """Go through the runs that are left. This is the worker process."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # it arrives as SIGTERM from the parent
        costs = [run.cost for run in self._runs]
        status = JobStatus(self._store.folder / outputs.PROGRESS / self._order["name"], costs)
        while (index := self._next.value) < len(self._runs):
            run = self._runs[index]
            try:
                spec = RunSpec.from_json(run.description)
                with self._store.claim(spec, run.file) as needs_solving:
                    if needs_solving:
                        _import_xarray()
                        self._solve(run, spec, status.follower(index, spec.problem.t_end))
            except (InputError, OSError, MemoryError) as error:
                self._give_up(str(error) or f"{run.file}: out of memory")
            except Exception:
                self._give_up(f"{run.file}: {traceback.format_exc()}")
            self._next.value += 1
            status.finished(index)

    def _solve(self, run: _OrderedRun, spec: RunSpec, progress: Progress) -> None:
        log.info("solving %s: %s", run.file, run.description)
        started = time.monotonic()
        solver = solve_reference if run.is_reference else partial(solved, timed=self._order["timed"])
        status = self._store.solve_and_save(spec, run.file, solver, progress)
        log.info("%s after %.3g s", status, time.monotonic() - started)

    def _after_crash(self, run: _OrderedRun, exit_code: int, is_stuck: bool) -> None:
        """Leave the run for the next worker to try again, unless its checkpoint got no further between two deaths."""
        how = signal.Signals(-exit_code).name if exit_code < 0 else f"exit code {exit_code}"
        if exit_code == -signal.SIGKILL:
            how += ", as when memory runs out"
        log.warning("%s: its process died (%s)", run.file, how)
        if not is_stuck:
            return
        cause, path = f"its process died twice ({how})", self._store.folder / run.file
        with sole_writer(path):
            if path.exists():
                self._give_up(f"{run.file}: {cause}; the run that was stored before is kept")
            elif exit_code == -signal.SIGKILL and self._may_retry:
                self._give_up(f"{run.file}: {cause}")
            else:
                spec = RunSpec.from_json(run.description)
                self._store.save_failure(spec, run.file, "crashed", f"{cause}; delete its file to try again")
        self._next.value += 1

    def _give_up(self, problem: str) -> None:
        """Give up on one run. The job goes on with the others, and fails at its end."""
        log.error("%s", problem)
        if not self._given_up.value:
            print(f"error: {problem}", flush=True)
        self._given_up.value += 1


@cache
def _import_xarray() -> None:
    """Import xarray without dask.array, which it wants just to know its type, at a third of a job's start-up."""
    with hidden("dask"):
        import xarray

        xarray.Variable("x", [0.0])


@contextmanager
def _passing_on_stops(worker: Any) -> Iterator[list[int]]:
    """Pass SIGTERM and Ctrl-C on to the worker, and list them. The job must outlast the worker's last checkpoint."""
    stops: list[int] = []

    def stop(number: int, _: Any) -> None:
        stops.append(number)
        with suppress(ProcessLookupError):
            os.kill(worker.pid, signal.SIGTERM)

    with handling(stop):
        yield stops
    sys.stdout.flush()
