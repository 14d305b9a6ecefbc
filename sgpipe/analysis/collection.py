"""Collecting the records of all of a study's runs.

Under `keep: measures` the jobs have stored them all. Otherwise dask's workers reduce the run files. They get only
the work that no job and no earlier aggregation has done, since what those found is cached. Losing that is harmless.
"""

import json
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from sgpipe.analysis.measuring import MeasureRequest, load_measure
from sgpipe.analysis.parallel import ParallelMap
from sgpipe.analysis.record import ErrorNorms, MeasureOutcome, Plain, Record, SnapshotError
from sgpipe.analysis.record_files import RecordFiles, RecordWriter, StoredRecord
from sgpipe.analysis.reducer import Reducer, cache_key, is_usable_reference, lattice_outcome
from sgpipe.measures.registry import SelectedMeasure
from sgpipe.runs.contents import RunContents
from sgpipe.runs.identity import code_fingerprint
from sgpipe.runs.run_file import BadRunFile
from sgpipe.runs.spec import RunSpec
from sgpipe.runs.store import file_stamp, open_run
from sgpipe.study import outputs
from sgpipe.study.plan import Plan
from sgpipe.study.shape import Run
from sgpipe.support import files
from sgpipe.support.bundled import source_digest
from sgpipe.support.errors import InputError
from sgpipe.support.source import digest

_NAMED_FILES = 20  # the most bad files that an error message lists


class LatticeOutcome(NamedTuple):
    """What a measure of lattices gave for one lattice."""

    outcome: MeasureOutcome
    runs: tuple[Run, ...]  # those on that lattice


class _RunFile(NamedTuple):
    path: Path
    fingerprint: str  # that it should have


class _ReductionTask(NamedTuple):
    """What a worker needs to know to reduce one run file."""

    file: _RunFile
    spec: str  # as JSON
    working_folder: Path  # where the paths in `spec` start
    against_exact: bool = False
    reference: _RunFile | None = None
    measures: tuple[MeasureRequest, ...] = ()
    needs_record: bool = True  # False if only outcomes of measures are missing
    snapshots: tuple[int, ...] = ()  # at which errors are wanted

    def cache_key(self, plan: Plan) -> str:
        of_reference = file_stamp(*self.reference) if self.reference else ""
        return cache_key(plan.plugin_sources, self.spec, file_stamp(*self.file), self.against_exact, of_reference)


# What the workers do. They return plain data, which the cache takes as it is, or the fault that they found in a file.


@contextmanager
def _reducer_for(task: _ReductionTask) -> Iterator[Reducer]:
    with (
        chdir(task.working_folder),
        open_run(*task.file) as run,
        open_run(*task.reference) if task.reference else nullcontext() as reference,
    ):
        spec, finer = RunSpec.from_json(task.spec), RunContents.of_file(reference) if task.reference else None
        yield Reducer(spec, RunContents.of_file(run), against_exact=task.against_exact, reference=finer)


def _reduce_file(task: _ReductionTask) -> StoredRecord | BadRunFile:
    try:
        with _reducer_for(task) as reducer:
            return reducer.stored_record("", map(load_measure, task.measures), task.needs_record)
    except BadRunFile as fault:
        return fault


def _check_reference(task: _ReductionTask) -> bool | BadRunFile:
    try:
        with chdir(task.working_folder), open_run(*task.file) as run:
            return is_usable_reference(RunSpec.from_json(task.spec), RunContents.of_file(run))
    except BadRunFile as fault:
        return fault


def _measure_distance(task: _ReductionTask) -> ErrorNorms:
    with _reducer_for(task) as reducer:
        return reducer.errors()


def _measure_snapshots(task: _ReductionTask) -> list[SnapshotError | None]:
    with _reducer_for(task) as reducer:
        return reducer.errors_at(task.snapshots)


def _measure_lattice(task: _ReductionTask) -> Plain:
    with chdir(task.working_folder):
        return lattice_outcome(RunSpec.from_json(task.spec), load_measure(*task.measures)).to_plain()


class _Cache(dict[str, Any]):
    """Plain data by key, kept in one file. It starts empty if sgpipe's source or `version` has changed."""

    def __init__(self, path: Path, version: str) -> None:
        self._path, self._version = path, digest(source_digest(), version)
        try:
            super().__init__(json.loads(path.read_bytes())[self._version])
        except (OSError, ValueError, KeyError, TypeError):
            super().__init__()
        self._stored = set(self)

    def save(self, keys: Sequence[str]) -> None:
        """Store the entries with these keys, and no others."""
        kept = {key: self[key] for key in keys if key in self}
        if kept.keys() != self._stored:
            files.write_text(self._path, json.dumps({self._version: kept}, separators=(",", ":")))


class Collector:
    """Gets from the run files in a study's folder what its tables need."""

    def __init__(self, plan: Plan, folder: Path, parallel_map: ParallelMap) -> None:
        self._plan, self._folder, self._map = plan, folder, parallel_map
        self._absolute_folder, self._working_folder = folder.absolute(), Path.cwd()
        self._requests = {case: list(map(MeasureRequest.of, plan.measures_of_runs(case))) for case in plan.analyses}

    def records(self) -> list[Record]:
        """Return the record of each of the plan's runs. Raise InputError if a file does not hold its run."""
        plan = self._plan
        stored = self._kept_records() if plan.keep == "measures" else self._records_of_files()
        digests = {case: {one.name: one.digest for one in requests} for case, requests in self._requests.items()}
        return [one.to_record(digests[run.case]) for run, one in zip(plan.runs, stored, strict=True)]

    def _digests(self, run: Run) -> list[str]:
        return [request.digest for request in self._requests[run.case]]

    def _kept_records(self) -> Iterator[StoredRecord]:
        kept = RecordFiles(self._folder / outputs.RECORDS)
        for run in self._plan.runs:
            stored = kept.find(run.spec.fingerprint, self._digests(run))
            if not stored.covers(self._digests(run)):
                raise InputError(
                    f"{self._folder / outputs.RECORDS} lacks the record of {run.file}; run the study again"
                )
            yield stored

    def _records_of_files(self) -> list[StoredRecord]:
        """Take from the cache what it has, and have each other file opened once for all that is missing."""
        plan, (usable, faults) = self._plan, self._check_references()
        cache = RecordFiles(self._folder / outputs.RECORD_CACHE, is_cache=True)
        found, open_tasks = [], {}
        for index, run in enumerate(plan.runs):
            reference = self._file(run.reference) if run.reference and run.reference.file in usable else None
            against_exact = plan.uses_reference and run.spec.problem.has_exact_solution
            task = self._task(run, against_exact=against_exact, reference=reference)
            found.append(stored := cache.find(task.cache_key(plan), self._digests(run)))
            if not stored.covers(self._digests(run)):
                missing = tuple(
                    request for request in self._requests[run.case] if request.digest not in stored.outcomes
                )
                open_tasks[index] = task._replace(measures=missing, needs_record=stored.record is None)

        writer = RecordWriter(self._folder / outputs.RECORD_CACHE, "tables")
        for index, new in zip(open_tasks, self._map(_reduce_file, list(open_tasks.values())), strict=True):
            if isinstance(new, BadRunFile):
                faults[plan.runs[index].file] = new
                continue
            old = found[index]
            found[index] = old._replace(record=old.record or new.record, outcomes={**old.outcomes, **new.outcomes})
            writer.add(new._replace(key=old.key).without_raised())
        writer.write()
        cache.remove_unused()
        if faults:
            raise _bad_files_error(faults, self._folder)
        return found

    def lattice_outcomes(self, name: str) -> list[LatticeOutcome]:
        """Return the outcome of this measure of lattices for each lattice of the cases that name it."""
        runs_by_lattice: dict[str, list[Run]] = {}
        has_force = any(run.spec.problem.force.acts for run in self._plan.runs)
        for run in self._plan.runs:
            if chosen := self._plan.analyses[run.case].get(name):
                runs_by_lattice.setdefault(_lattice_key(run, chosen, has_force), []).append(run)
        tasks = {
            key: self._task(runs[-1], measures=(MeasureRequest.of(self._plan.analyses[runs[-1].case][name]),))
            for key, runs in runs_by_lattice.items()
        }
        cache = self._cache(f"measure-{digest(name)}")
        self._fill(cache, _measure_lattice, tasks)
        outcomes = {key: MeasureOutcome.from_plain(cache[key]) for key in tasks}
        # Where the measure raised, it is tried again next time, since the cause may lie outside the study.
        cache.save([key for key, outcome in outcomes.items() if not outcome.has_raised])
        return [LatticeOutcome(outcomes[key], tuple(runs)) for key, runs in runs_by_lattice.items()]

    def distances(self, pairs: Sequence[tuple[Run, Run]]) -> list[ErrorNorms]:
        """Return the distance from the first run of each pair to the second, which is the finer one."""
        tasks = [self._task(coarse, reference=self._file(fine)) for coarse, fine in pairs]
        keys, cache = [task.cache_key(self._plan) for task in tasks], self._cache("distances")
        self._fill(cache, _measure_distance, dict(zip(keys, tasks, strict=True)))
        cache.save(keys)
        return [ErrorNorms(*cache[key]) for key in keys]

    def snapshot_errors(
        self, wanted: Sequence[tuple[Run, Run | None, Sequence[int]]]
    ) -> list[list[SnapshotError | None]]:
        """Return the errors of each run at some snapshots, against another run or else against its exact solution."""
        tasks = [
            self._task(run, reference=self._file(other) if other else None, snapshots=tuple(snapshots))
            for run, other, snapshots in wanted
        ]
        keys, cache = [digest(task.cache_key(self._plan), task.snapshots) for task in tasks], self._cache("snapshots")
        self._fill(cache, _measure_snapshots, dict(zip(keys, tasks, strict=True)))
        cache.save(keys)
        return [[SnapshotError(*error) if error else None for error in cache[key]] for key in keys]

    def _check_references(self) -> tuple[set[str], dict[str, BadRunFile]]:
        """Return the files of the usable spectral references, and the faults of the bad ones."""
        tasks = {run.file: self._task(run) for run in self._plan.references}
        keys, cache = {file: task.cache_key(self._plan) for file, task in tasks.items()}, self._cache("references")
        self._fill(cache, _check_reference, {keys[file]: task for file, task in tasks.items()})
        faults = {file: cache[key] for file, key in keys.items() if isinstance(cache[key], BadRunFile)}
        sound = {file: key for file, key in keys.items() if file not in faults}
        cache.save(list(sound.values()))
        return {file for file, key in sound.items() if cache[key]}, faults

    def _fill(self, cache: _Cache, work: Callable[[_ReductionTask], Any], tasks: Mapping[str, _ReductionTask]) -> None:
        """Have the workers do the tasks whose keys the cache lacks, and add what they find to it."""
        missing = [key for key in tasks if key not in cache]
        cache.update(zip(missing, self._map(work, [tasks[key] for key in missing]), strict=True))

    def _file(self, run: Run) -> _RunFile:
        return _RunFile(self._absolute_folder / run.file, run.spec.fingerprint)

    def _task(self, run: Run, **more: Any) -> _ReductionTask:
        return _ReductionTask(self._file(run), run.spec.to_json(), self._working_folder, **more)

    def _cache(self, name: str) -> _Cache:
        return _Cache(self._folder / outputs.RECORD_CACHE / f"{name}.json", digest(self._plan.plugin_sources))


def _lattice_key(run: Run, chosen: SelectedMeasure, study_has_force: bool) -> str:
    """Return a text that is equal for the runs for which a measure of lattices has the same outcome."""
    # If one run has a force, all are told apart by case and force, so that every row can name those.
    spec, by_force = run.spec, chosen.depends_on_force and study_has_force
    code = code_fingerprint(spec.scheme, tuple(spec.parameters.items()), by_force and spec.problem.force.acts)
    lattice = code, spec.scheme.name, spec.parameters, spec.spacing, spec.method.lattice.dt
    force = (run.case, spec.problem.force, spec.case.parameters) if by_force else None
    return repr((lattice, force, chosen.declines(spec), chosen.digest))


def _bad_files_error(faults: Mapping[str, BadRunFile], folder: Path) -> InputError:
    """Return the error that names the bad files and says how to remove them. A long list goes into a file."""
    bad = {folder / file: fault for file, fault in faults.items()}
    lines = [f"  {path}: {fault}" for path, fault in list(bad.items())[:_NAMED_FILES]]
    command = shlex.join(["rm", *map(str, bad)])
    if len(bad) > _NAMED_FILES:
        listing = folder / "logs" / "bad-files.txt"
        files.write_text(listing, "".join(f"{path}\n" for path in bad))
        command = f"tr '\\n' '\\0' < {shlex.quote(str(listing))} | xargs -0 rm"
    count = f"{len(bad)} run files do" if len(bad) > 1 else "a run file does"
    return InputError(
        "\n".join([f"{count} not match the study:", *lines, "To recompute, run the study again after:", f"  {command}"])
    )
