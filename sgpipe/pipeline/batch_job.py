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
from typing import Any

from sgpipe.pipeline import stored
from sgpipe.pipeline.invocation import Invocation
from sgpipe.pipeline.lock import lock_file, sole_writer
from sgpipe.pipeline.progress import JobStatus
from sgpipe.runs import checkpoint, execute, reference
from sgpipe.runs.older_releases import stored_identity
from sgpipe.runs.spec import RunSpec
from sgpipe.study import outputs
from sgpipe.support import files
from sgpipe.support.errors import InputError
from sgpipe.support.imports import hidden
from sgpipe.support.signals import handling

log = logging.getLogger("sgpipe")


class BatchJob:
    def __init__(self, order: str, attempt: int) -> None:
        """`order` is from `Batch.order`. `attempt` counts from 1; a job that is tried again gets more memory."""
        self._order = json.loads(order)
        self._folder, self._runs = Path(self._order["folder"]), self._order["runs"]
        self._invocation = Invocation.read(self._folder)
        self._may_retry = attempt <= self._invocation.retries
        self._fork = multiprocessing.get_context("fork")
        self._next, self._unfinished = (self._fork.RawValue("q", 0) for _ in range(2))

    def run(self) -> int:
        """The exit code: 0 if every run has its file."""
        deaths: set[tuple[str, int]] = set()  # each run's file, with the steps that its checkpoint held
        while self._next.value < len(self._runs):
            worker = self._fork.Process(target=self._work)
            worker.start()
            with _passing_on_stops(worker) as stops:
                worker.join()
            if stops or worker.exitcode in (128 + signal.SIGTERM, -signal.SIGTERM):
                return 128 + signal.SIGTERM
            if self._next.value < len(self._runs):
                file = self._runs[self._next.value][0]
                death = file, checkpoint.steps_saved(self._folder / file)
                self._after_crash(worker.exitcode or 0, is_stuck=death in deaths)
                deaths.add(death)
        return int(self._unfinished.value > 0)

    def _after_crash(self, exit_code: int, is_stuck: bool) -> None:
        """A run is tried again for as long as its checkpoint gets further between two deaths."""
        file, description, *_ = self._runs[self._next.value]
        path = self._folder / file
        how = signal.Signals(-exit_code).name if exit_code < 0 else f"exit code {exit_code}"
        how += ", as when memory runs out" if exit_code == -signal.SIGKILL else ""
        log.warning("%s: its process died (%s)", file, how)
        if not is_stuck:
            return
        with sole_writer(path):
            if path.exists():
                self._give_up(f"{file}: its process died twice ({how}); the run that was stored before is kept")
            elif exit_code == -signal.SIGKILL and self._may_retry:
                self._give_up(f"{file}: its process died twice ({how})")
            else:
                cause = f"its process died twice ({how}); delete its file to try again"
                execute.store_failure(RunSpec.from_json(description), path, "crashed", cause)
        self._next.value += 1

    def _give_up(self, problem: str) -> None:
        """On one run. The job goes on with the others, and fails at its end."""
        log.error("%s", problem)
        if not self._unfinished.value:
            print(f"error: {problem}", flush=True)
        self._unfinished.value += 1

    def _work(self) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # it arrives as SIGTERM from the parent
        status = JobStatus(self._folder / outputs.PROGRESS / self._order["name"], [run[-1] for run in self._runs])
        told: set[str] = set()
        while (index := self._next.value) < len(self._runs):
            file, description, is_reference, _ = self._runs[index]
            try:
                spec = RunSpec.from_json(description)
                if self._is_wanted(spec, file, told) or lock_file(self._folder / file).exists():
                    with sole_writer(self._folder / file):
                        if self._is_wanted(spec, file, told):  # another job may have solved it meanwhile
                            self._solve(spec, file, is_reference, status, index)
                        else:  # or was killed before it had cleared up
                            files.remove(checkpoint.folder_of(self._folder / file))
            except (InputError, OSError, MemoryError) as error:
                self._give_up(str(error) or f"{file}: out of memory")
            except Exception:
                self._give_up(f"{file}: {traceback.format_exc()}")
            self._next.value += 1
            status.finished(index)

    def _is_wanted(self, spec: RunSpec, file: str, told: set[str]) -> bool:
        path = self._folder / file
        if not path.exists():
            return True
        if fingerprint := stored.outdated_fingerprint(spec, path):
            kept, reason = stored.set_aside(self._folder, file, fingerprint), stored.why_outdated(spec)
            log.warning("%s is solved again, since %s; the old file is %s", file, reason, kept)
            if (group := f"{spec.scheme.name} on {path.parent.name}") not in told:
                told.add(group)
                print(f"Runs of {group} are solved again: {reason}. The old files are in {kept.parent}", flush=True)
            return True
        return path.stat().st_mtime < self._invocation.trusted_since(file)

    def _solve(self, spec: RunSpec, file: str, is_reference: bool, status: JobStatus, index: int) -> None:
        _import_xarray()
        path = self._folder / file
        options: dict[str, Any] = {"solver": reference.solve_reference} if is_reference else {}
        options |= {"timed": self._order["timed"] and not is_reference, "checkpoint": self._order["checkpoint"]}
        options |= {"trusted_since": self._invocation.trusted_since(file), "before_failure": partial(self._keep, file)}
        log.info("solving %s: %s", file, self._runs[index][1])
        started = time.monotonic()
        found = execute.store(spec, path, progress=status.follower(index, spec.problem.t_end), **options)
        log.info("%s after %.3g s", found, time.monotonic() - started)

    def _keep(self, file: str) -> None:
        """Move a run that was stored earlier out of the way of a failure."""
        if (self._folder / file).exists():
            kept = stored.set_aside(self._folder, file, stored_identity(self._folder / file)[0])
            print(f"{file} failed when it was solved again. The old file is {kept}", flush=True)


@cache
def _import_xarray() -> None:
    """It would import dask.array just to know its type, in a third of a job's start-up."""
    with hidden("dask"):
        import xarray

        xarray.Variable("x", [0.0])


@contextmanager
def _passing_on_stops(worker: Any) -> Iterator[list[int]]:
    """The worker saves a checkpoint on SIGTERM, and the job must outlast that."""
    stops: list[int] = []

    def stop(number: int, _: Any) -> None:
        stops.append(number)
        with suppress(ProcessLookupError):
            os.kill(worker.pid, signal.SIGTERM)

    with handling(stop):
        yield stops
    sys.stdout.flush()
