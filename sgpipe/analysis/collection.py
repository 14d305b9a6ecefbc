"""Collecting the records of all of a study's run files.

Dask's workers reduce the files. They get only the work that no earlier aggregation has done, since what they find is
kept in a cache. Losing that cache is harmless.
"""

import json
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from sgpipe.analysis.measuring import MeasureRequest, load_measure
from sgpipe.analysis.parallel import ParallelMap, source_digest
from sgpipe.analysis.record import ErrorNorms, MeasureOutcome, Plain, Record
from sgpipe.analysis.reducer import Reducer, is_usable_reference, lattice_outcome
from sgpipe.measures.registry import SelectedMeasure
from sgpipe.runs.identity import code_fingerprint
from sgpipe.runs.run_file import BadRunFile
from sgpipe.runs.spec import RunSpec
from sgpipe.runs.store import file_stamp, open_run
from sgpipe.study import outputs
from sgpipe.study.plan import Plan
from sgpipe.study.shape import Run
from sgpipe.support import files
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

    def cache_key(self) -> str:
        return digest(
            self.spec, self.against_exact, file_stamp(*self.file), self.reference and file_stamp(*self.reference)
        )


# What the workers do. They return plain data, which the cache takes as it is, or the fault that they found in a file.


@contextmanager
def _reducer_for(task: _ReductionTask) -> Iterator[Reducer]:
    with (
        chdir(task.working_folder),
        open_run(*task.file) as run,
        open_run(*task.reference) if task.reference else nullcontext() as reference,
    ):
        yield Reducer(RunSpec.from_json(task.spec), run, against_exact=task.against_exact, reference=reference)


def _reduce_file(task: _ReductionTask) -> tuple[Plain | None, dict[str, Plain]] | BadRunFile:
    """Return the record, if it is needed, and apart from it the outcomes, since each measure has its own cache."""
    try:
        with _reducer_for(task) as reducer:
            record = reducer.record().to_plain() if task.needs_record else None
            outcomes = reducer.outcomes(map(load_measure, task.measures))
    except BadRunFile as fault:
        return fault
    return record, {name: outcome.to_plain() for name, outcome in outcomes.items()}


def _check_reference(task: _ReductionTask) -> bool | BadRunFile:
    try:
        with chdir(task.working_folder), open_run(*task.file) as run:
            return is_usable_reference(RunSpec.from_json(task.spec), run)
    except BadRunFile as fault:
        return fault


def _measure_distance(task: _ReductionTask) -> ErrorNorms:
    with _reducer_for(task) as reducer:
        return reducer.errors()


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

    def records(self) -> list[Record]:
        """Return the record of each of the plan's runs. Raise InputError if a file does not hold its run."""
        usable, bad_references = self._check_references()
        tasks = []
        for run in self._plan.runs:
            reference = self._file(run.reference) if run.reference and run.reference.file in usable else None
            against_exact = self._plan.uses_reference and run.spec.problem.has_exact_solution
            tasks.append(self._task(run, against_exact=against_exact, reference=reference))
        keys = [task.cache_key() for task in tasks]
        records, faults = self._reduce(dict(zip(keys, tasks, strict=True)))
        bad_runs = {run.file: faults[key] for run, key in zip(self._plan.runs, keys, strict=True) if key in faults}
        if bad_references or bad_runs:
            raise _bad_files_error(bad_references | bad_runs, self._folder)
        return [records[key] for key in keys]

    def lattice_outcomes(self, chosen: SelectedMeasure) -> list[LatticeOutcome]:
        """Return the outcome of a measure of lattices for each lattice in the study."""
        runs_by_lattice: dict[str, list[Run]] = {}
        for run in self._plan.runs:
            runs_by_lattice.setdefault(_lattice_key(run, chosen), []).append(run)
        request, cache = MeasureRequest.of(chosen), self._measure_cache(chosen)
        tasks = {key: self._task(runs[-1], measures=(request,)) for key, runs in runs_by_lattice.items()}
        self._fill(cache, _measure_lattice, tasks)
        outcomes = _save_outcomes(cache, list(tasks))
        return [LatticeOutcome(outcomes[key], tuple(runs)) for key, runs in runs_by_lattice.items()]

    def distances(self, pairs: Sequence[tuple[Run, Run]]) -> list[ErrorNorms]:
        """Return the distance from the first run of each pair to the second, which is the finer one."""
        tasks = [self._task(coarse, reference=self._file(fine)) for coarse, fine in pairs]
        keys, cache = [task.cache_key() for task in tasks], self._cache("distances")
        self._fill(cache, _measure_distance, dict(zip(keys, tasks, strict=True)))
        cache.save(keys)
        return [ErrorNorms(*cache[key]) for key in keys]

    def _check_references(self) -> tuple[set[str], dict[str, BadRunFile]]:
        """Return the files of the usable spectral references, and the faults of the bad ones."""
        tasks = {run.file: self._task(run) for run in self._plan.references}
        keys, cache = {file: task.cache_key() for file, task in tasks.items()}, self._cache("references")
        self._fill(cache, _check_reference, {keys[file]: task for file, task in tasks.items()})
        faults = {file: cache[key] for file, key in keys.items() if isinstance(cache[key], BadRunFile)}
        sound = {file: key for file, key in keys.items() if file not in faults}
        cache.save(list(sound.values()))
        return {file for file, key in sound.items() if cache[key]}, faults

    def _reduce(self, tasks: Mapping[str, _ReductionTask]) -> tuple[dict[str, Record], dict[str, BadRunFile]]:
        """Return the records and the faults, by their tasks' keys. A file is opened once for all that is missing."""
        measures = [chosen for chosen in self._plan.measures.values() if not chosen.measure.is_of_lattice]
        requests = [MeasureRequest.of(chosen) for chosen in measures]
        record_cache = self._cache("runs")
        outcome_caches = {chosen.measure.name: self._measure_cache(chosen) for chosen in measures}

        open_tasks = {}
        for key, task in tasks.items():
            missing = tuple(request for request in requests if key not in outcome_caches[request.name])
            if missing or key not in record_cache:
                open_tasks[key] = task._replace(measures=missing, needs_record=key not in record_cache)

        faults = {}
        for key, found in zip(open_tasks, self._map(_reduce_file, list(open_tasks.values())), strict=True):
            if isinstance(found, BadRunFile):
                faults[key] = found
                continue
            record, new_outcomes = found
            if record:
                record_cache[key] = record
            for name, outcome in new_outcomes.items():
                outcome_caches[name][key] = outcome

        keys = [key for key in tasks if key not in faults]
        record_cache.save(keys)
        outcomes = {name: _save_outcomes(cache, keys) for name, cache in outcome_caches.items()}
        records = {}
        for key in keys:
            own_outcomes = {name: by_key[key] for name, by_key in outcomes.items()}
            records[key] = Record.from_plain(record_cache[key]).with_outcomes(own_outcomes)
        return records, faults

    def _fill(self, cache: _Cache, work: Callable[[_ReductionTask], Any], tasks: Mapping[str, _ReductionTask]) -> None:
        """Have the workers do the tasks whose keys the cache lacks, and add what they find to it."""
        missing = [key for key in tasks if key not in cache]
        cache.update(zip(missing, self._map(work, [tasks[key] for key in missing]), strict=True))

    def _file(self, run: Run) -> _RunFile:
        return _RunFile(self._absolute_folder / run.file, run.spec.fingerprint)

    def _task(self, run: Run, **more: Any) -> _ReductionTask:
        return _ReductionTask(self._file(run), run.spec.to_json(), self._working_folder, **more)

    def _cache(self, name: str, version: str = "") -> _Cache:
        path = self._folder / outputs.STATE / "records" / f"{name}.json"
        return _Cache(path, digest(version, self._plan.plugin_sources))

    def _measure_cache(self, chosen: SelectedMeasure) -> _Cache:
        return self._cache(f"measure-{digest(chosen.measure.name)}", chosen.digest)


def _save_outcomes(cache: _Cache, keys: Sequence[str]) -> dict[str, MeasureOutcome]:
    """Save a measure's cache, and return its outcomes.

    Where the measure raised, it is tried again next time, since the cause may lie outside the study.
    """
    outcomes = {key: MeasureOutcome.from_plain(cache[key]) for key in keys}
    cache.save([key for key, outcome in outcomes.items() if not outcome.has_raised])
    return outcomes


def _lattice_key(run: Run, chosen: SelectedMeasure) -> str:
    """Return a text that is equal for the runs for which a measure of lattices has the same outcome."""
    spec, is_forced = run.spec, chosen.depends_on_force(run.spec)
    code = code_fingerprint(spec.scheme, tuple(spec.parameters.items()), is_forced)
    lattice = code, spec.scheme.name, spec.parameters, spec.spacing, spec.method.lattice.dt
    force = (run.case, spec.problem.force, spec.case.parameters) if is_forced else None
    return repr((lattice, force, chosen.declines(spec)))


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
