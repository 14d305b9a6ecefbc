"""All the files of a study to records. Dask gets only the work that no earlier aggregation has done."""

import math
import shlex
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from sgpipe.analysis import records
from sgpipe.analysis.cache import Cache, file_key
from sgpipe.analysis.measuring import Outcome, Wanted, has_raised
from sgpipe.analysis.parallel import Map
from sgpipe.analysis.records import RECORD, Record, RunFile, Task, lattice_step
from sgpipe.analysis.series import Result, Series
from sgpipe.measures.registry import SelectedMeasure
from sgpipe.runs.identity import code_fingerprint
from sgpipe.runs.spec import RunSpec
from sgpipe.study.plan import Plan, Run
from sgpipe.support import files
from sgpipe.support.errors import InputError
from sgpipe.support.source import digest

_NAMED_FILES = 20


class Reduction:
    def __init__(self, plan: Plan, folder: Path, parallel_map: Map) -> None:
        self._plan, self._folder, self._map = plan, folder, parallel_map
        self._absolute, self._working_folder = folder.absolute(), Path.cwd()

    def _file(self, run: Run) -> RunFile:
        return RunFile(self._absolute / run.file, run.spec.fingerprint)

    def _task(self, run: Run, **more: Any) -> Task:
        return Task(self._file(run), run.spec.to_json(), self._working_folder, **more)

    def _each(self, function: Callable[[Task], Record], tasks: dict[str, Task], cache: Cache) -> dict[str, Record]:
        new = [key for key in tasks if key not in cache]
        cache.update(zip(new, self._map(function, [tasks[key] for key in new]), strict=True))
        cache.keep([key for key in tasks if _lasts(cache[key])])
        return cache

    def _on_files(self, function: Callable[[Task], Record], tasks: list[Task]) -> list[Record]:
        keys = [_key(task) for task in tasks]
        found = self._each(function, dict(zip(keys, tasks, strict=True)), self._cache(function.__name__))
        return [found[key] for key in keys]

    def results(self) -> list[Result]:
        plan = self._plan
        checked = self._on_files(records.check_reference, [self._task(run) for run in plan.references])
        errors = {run.file: found.get("error", math.inf) for run, found in zip(plan.references, checked, strict=True)}
        tasks, known = [], []
        for run in plan.runs:
            error = errors[run.reference.file] if run.reference else math.inf
            reference = self._file(run.reference) if run.reference and error < math.inf else None
            is_exact = plan.uses_reference and run.spec.problem.has_exact_solution
            tasks.append(self._task(run, is_exact=is_exact, reference=reference))
            known.append({"reference_error": error} if reference else {})
        found = zip(plan.runs, self._reduce(tasks), known, strict=True)
        results = [Result(run, parts.pop(RECORD) | more, parts) for run, parts, more in found]
        reduced = [*zip(plan.references, checked, strict=True), *((result.run, result.record) for result in results)]
        _refuse_bad_files(reduced, self._folder)
        for name, chosen in plan.measures.items():
            if chosen.measure.is_of_lattice:
                for result, outcome in zip(results, self._of_lattices(chosen), strict=True):
                    result.measured[name] = outcome
        return results

    def _measure_cache(self, chosen: SelectedMeasure) -> Cache:
        return self._cache(f"measure-{digest(chosen.measure.name)}", chosen.digest)

    def _cache(self, name: str, version: str = "") -> Cache:
        return Cache(self._folder, name, digest(version, self._plan.plugin_sources))

    def _reduce(self, tasks: list[Task]) -> list[dict[str, Record]]:
        """A file is opened once for all that is missing of it."""
        measures = {name: chosen for name, chosen in self._plan.measures.items() if not chosen.measure.is_of_lattice}
        wanted = [Wanted.of(chosen) for chosen in measures.values()]
        caches = {RECORD: self._cache("runs")} | {name: self._measure_cache(c) for name, c in measures.items()}
        keys, new = [_key(task) for task in tasks], {}
        for key, task in zip(keys, tasks, strict=True):
            missing = tuple(one for one in wanted if key not in caches[one.name])
            if missing or key not in caches[RECORD]:
                new[key] = task._replace(measures=missing, needs_record=key not in caches[RECORD])
        for key, found in zip(new, self._map(records.reduce_run, list(new.values())), strict=True):
            for name, part in found.items():
                caches[name][key] = part
        for cache in caches.values():
            cache.keep([key for key in keys if _lasts(cache.get(key, {}))])
        return [{name: cache.get(key, {}) for name, cache in caches.items()} for key in keys]

    def _of_lattices(self, chosen: SelectedMeasure) -> list[Outcome]:
        """One for each run. The runs of one lattice share the same object."""
        runs, wanted = self._plan.runs, (Wanted.of(chosen),)
        keys = [_lattice_key(run.spec, chosen) for run in runs]
        tasks = {key: self._task(run, measures=wanted) for key, run in dict(zip(keys, runs, strict=True)).items()}
        found = self._each(records.measure_lattice, tasks, self._measure_cache(chosen))
        return [found[key] for key in keys]

    def fill_distances(self, series: list[Series]) -> None:
        pairs = [self._task(a.run, reference=self._file(b.run)) for one in series for a, b in one.neighbours]
        distances = iter(self._on_files(records.distance_between, pairs))
        for one in series:
            one.distances = [next(distances) for _ in one.neighbours]


def _key(task: Task) -> str:
    return digest(task.spec, task.is_exact, file_key(*task.file), task.reference and file_key(*task.reference))


def _lattice_key(spec: RunSpec, chosen: SelectedMeasure) -> str:
    code = code_fingerprint(spec.scheme, tuple(spec.parameters.items()))
    return repr((code, spec.scheme.name, spec.parameters, spec.spacing, lattice_step(spec), chosen.declines(spec)))


def _lasts(found: Record) -> bool:
    """What went wrong is tried again: its cause may lie outside the study."""
    return "bad_file" not in found and not has_raised(found)


def _refuse_bad_files(reduced: Iterable[tuple[Run, Record]], folder: Path) -> None:
    bad = {folder / run.file: record["bad_file"] for run, record in reduced if "bad_file" in record}
    if not bad:
        return
    lines = [f"  {path}: {problem}" for path, problem in list(bad.items())[:_NAMED_FILES]]
    command = shlex.join(["rm", *map(str, bad)])
    if len(bad) > _NAMED_FILES:
        listing = folder / "logs" / "bad-files.txt"
        files.write_text(listing, "".join(f"{path}\n" for path in bad))
        command = f"tr '\\n' '\\0' < {shlex.quote(str(listing))} | xargs -0 rm"
    count = f"{len(bad)} run files do" if len(bad) > 1 else "a run file does"
    raise InputError(
        "\n".join([f"{count} not match the study:", *lines, "To recompute, run the study again after:", f"  {command}"])
    )
