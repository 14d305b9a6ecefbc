"""Solving the runs of one batch, in a child process, so that a crash costs only the run that caused it."""

import json
import logging
import multiprocessing
import os
import signal
import sys
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from sgpipe.analysis.thresholds import answer_of
from sgpipe.pipeline.batches import Order, OrderedChain, OrderedRun
from sgpipe.pipeline.invocation import Invocation
from sgpipe.pipeline.keeping import KEEPERS, SECONDS_AT_RISK, Learned, Task
from sgpipe.pipeline.progress import JobStatus
from sgpipe.runs.checkpoint import steps_saved
from sgpipe.runs.spec import RunSpec
from sgpipe.study import outputs
from sgpipe.study.resources import GROWING_RETRIES
from sgpipe.study.search import Answer, Search
from sgpipe.study.shape import Run
from sgpipe.support import files
from sgpipe.support.errors import InputError
from sgpipe.support.process import handling, hidden, holding_back

log = logging.getLogger("sgpipe")
_LONGEST_NAME = 1024  # of a run's file, in bytes


class _Crash(NamedTuple):
    """A run whose process has died twice without getting any further."""

    cause: str
    is_final: bool  # or else a later attempt of the job, with more memory, may succeed


class BatchJob:
    """Has a worker process go through a batch. If it dies, another goes through it again, and skips what is stored."""

    def __init__(self, order: str, attempt: int, marker: Path | None = None) -> None:
        """`attempt` counts from 1. `marker` is written once all is done, and lists the files that hold the runs."""
        self._order, self._marker = Order.from_json(order), marker
        self._invocation = Invocation.read(Path(self._order.folder))
        self._may_get_more_memory = attempt <= min(self._invocation.retries, GROWING_RETRIES)
        self._fork = multiprocessing.get_context("fork")
        # The job shares these with its workers.
        self._current = self._fork.RawArray("c", _LONGEST_NAME)  # the file of the run whose turn it is
        self._given_up = self._fork.RawValue("q", 0)
        self._is_through = self._fork.RawValue("b", False)

    def run(self) -> int:
        """Do the job, and return its exit code, which is 0 if every run is stored."""
        deaths: set[tuple[str, int]] = set()  # each run's file, with the steps that its checkpoint held
        crashes: dict[str, _Crash] = {}
        while True:
            worker = self._fork.Process(target=self._work, args=(crashes, bool(deaths)))
            worker.start()
            with _passing_on_stops(worker) as stops:
                worker.join()
            if stops or worker.exitcode in (128 + signal.SIGTERM, -signal.SIGTERM):
                return 128 + signal.SIGTERM
            if self._is_through.value:
                return 1 if self._given_up.value else 0
            file, how = self._current.value.decode(), _cause_of_death(worker.exitcode or 0)
            log.warning("%s: its process died (%s)", file, how)
            if file in crashes:
                self._give_up(f"{file or 'this job'}: its process keeps dying ({how})")
                return 1
            folders = (Path(self._order.folder, inner) for inner in ("", outputs.SCRATCH))
            death = file, sum(steps_saved(folder / file) for folder in folders)
            if death in deaths:
                is_final = not (worker.exitcode == -signal.SIGKILL and self._may_get_more_memory)
                crashes[file] = _Crash(f"its process died twice ({how})", is_final)
            deaths.add(death)

    def _work(self, crashes: Mapping[str, _Crash], has_died: bool) -> None:
        """Go through the chains. This is the worker process."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # it arrives as SIGTERM from the parent
        self._current.value = b""
        # xarray wants dask.array just to know its type, at a third of a job's start-up.
        with hidden("dask"):
            import xarray

            xarray.Variable("x", [0.0])
        # After one death more are likely, and each loses the records that are not written.
        seconds_at_risk = min(self._order.checkpoint, 1.0 if has_died else SECONDS_AT_RISK)
        worker = _Worker(self._order, self._invocation, crashes, self._current, seconds_at_risk)
        with worker.writing_at_the_end(self._giving_up):
            for chain in self._order.chains:
                with self._giving_up():
                    worker.work_off(chain)
        if self._marker and not self._given_up.value:
            with self._giving_up():
                files.write_text(self._marker, json.dumps(worker.files()))
        self._is_through.value = True

    @contextmanager
    def _giving_up(self) -> Iterator[None]:
        """Give up on the block if it raises. The job goes on with the next, and fails at its end."""
        try:
            yield
        except (InputError, OSError, MemoryError) as error:
            self._give_up(str(error) or f"{self._current.value.decode()}: out of memory")
        except Exception:
            self._give_up(f"{self._current.value.decode()}: {traceback.format_exc()}")

    def _give_up(self, problem: str) -> None:
        log.error("%s", problem)
        if not self._given_up.value:
            print(f"error: {problem}", flush=True)
        self._given_up.value += 1


class _Worker:
    """Works off chains: it hands each leg's end to the next, and adds the runs that a search asks for."""

    def __init__(
        self, order: Order, invocation: Invocation, crashes: Mapping[str, _Crash], current: Any, seconds_at_risk: float
    ) -> None:
        self._folder, self._crashes, self._current = Path(order.folder), crashes, current
        self._keeper = KEEPERS[order.keep](order, invocation.rerun_asked_at)
        self._seconds_at_risk, self._written_at = seconds_at_risk, time.monotonic()
        costs = [seconds for chain in order.chains for seconds in chain.costs]
        self._status = JobStatus(self._folder / outputs.PROGRESS / order.name, costs)
        self._done = 0  # how many runs the chains before this one have
        self._search_files: list[str] = []

    def files(self) -> list[str]:
        return [*self._keeper.files(), *self._search_files]

    def work_off(self, chain: OrderedChain) -> None:
        first, self._done = self._done, self._done + len(chain.runs)
        learned, records = Learned(), []
        for index, run in zip(count(first), chain.runs):
            needs = {"needs_record": bool(chain.search), "needs_end": chain.has_legs}
            learned = self._secure(run, _spec_of(run), index, start=learned.end, **needs)
            records.append(learned.record)
            if index + 1 < self._done:
                self._status.finished(index)
        if chain.search:
            self._search(chain.search, chain.runs, records)
        self._status.finished(self._done - 1)

    def _search(self, search: Search, scan: list[OrderedRun], records: list[Any]) -> None:
        """Refine the changes in a scan, and note which runs were added, for the tables."""
        condition = search.condition

        def ask(run: Run) -> Answer:
            self._status.adds_run()
            ordered = OrderedRun.of(run, scan[-1].seconds)
            record = self._secure(
                ordered, RunSpec.from_json(ordered.parameters), self._done - 1, needs_record=True
            ).record
            assert record
            return answer(record)

        def answer(record: Any) -> Answer:
            try:
                return answer_of(record, condition)
            except InputError:  # the tables say that the column does not suit the condition
                return None

        answers = {search.scan[run.file]: answer(record) for run, record in zip(scan, records, strict=True)}
        added = list(search.refine(answers, ask))
        self._search_files.append(file := outputs.SEARCH.format(name=search.name))
        files.write_text(self._folder / file, json.dumps(added))

    def _secure(self, run: OrderedRun, spec: RunSpec, index: int, **needs: Any) -> Learned:
        follow = self._status.follower(index, run.seconds, spec.problem.t_end)

        def progress(t: float) -> None:
            follow(t)
            self._write_if_due()

        self._current.value = run.file.encode()
        task = Task(run, spec, progress, **needs)
        if crash := self._crashes.get(run.file):
            if not crash.is_final:
                raise InputError(f"{run.file}: {crash.cause}")
            self._keeper.store_crash(task, crash.cause)
        learned = self._keeper.secure(task)
        self._write_if_due()
        return learned

    def _write_if_due(self) -> None:
        if time.monotonic() - self._written_at > self._seconds_at_risk:
            self._write()

    def _write(self) -> None:
        with holding_back(signal.SIGTERM):
            self._keeper.writer.write()
        self._written_at = time.monotonic()

    @contextmanager
    def writing_at_the_end(self, giving_up: Any) -> Iterator[None]:
        """Write the records when the block ends, and when the job is told to stop."""

        def stop(number: int, _: Any) -> None:
            # No exception, since one that passed through a user's measure would count as that measure's fault.
            with giving_up():
                self._write()
            os._exit(128 + number)

        with handling(stop, [signal.SIGTERM]):
            try:
                yield
            finally:
                with giving_up():
                    self._write()


def _spec_of(run: OrderedRun) -> RunSpec:
    spec = RunSpec.from_json(run.parameters)
    if spec.fingerprint != run.fingerprint:
        raise InputError(
            f"{run.file} is not solved, since its plugin or its data file has changed after this job was submitted; "
            "run the study again"
        )
    return spec


def _cause_of_death(exit_code: int) -> str:
    how = signal.Signals(-exit_code).name if exit_code < 0 else f"exit code {exit_code}"
    return f"{how}, as when memory runs out" if exit_code == -signal.SIGKILL else how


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
