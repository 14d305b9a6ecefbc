"""What the Snakefile and its rules need to know about a study."""

import gc
import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, Any, ClassVar

from sgpipe.pipeline import folder, stored
from sgpipe.pipeline.batches import Batch, make_batches
from sgpipe.pipeline.config import study_document
from sgpipe.pipeline.invocation import Invocation
from sgpipe.pipeline.lock import lock_study
from sgpipe.report import manifest
from sgpipe.runs.identity import code_fingerprint
from sgpipe.study import outputs, resources
from sgpipe.study.columns import table_names
from sgpipe.study.plan import plan_document
from sgpipe.support.bundled import table_sources
from sgpipe.support.errors import InputError
from sgpipe.support.source import digest

_MOST_VERIFIED = 8  # sets of a scheme's parameters


def job(words: str) -> str:
    """A rule's shell command. With `exec`, a signal for the job reaches Python."""
    return f'exec "$SGPIPE_PYTHON" -X utf8 -m sgpipe.pipeline.jobs {words} >&2 2> {{log:q}}'


@contextmanager
def _without_traceback() -> Iterator[None]:
    try:
        yield
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


class StudyWorkflow:
    executing: ClassVar[list["StudyWorkflow"]] = []  # in this process; `sgpipe run` shows their progress

    def __init__(self, config: Mapping[str, Any], workflow: Any, own_file: str) -> None:
        # The rules call this. As a parameter, another path to the same Python would rerun every job.
        os.environ["SGPIPE_PYTHON"] = sys.executable
        gc.set_threshold(100_000)  # the runs and the jobs all stay, so searching them for garbage finds none
        self.scheduler = str(config.get("dask_scheduler", ""))
        # A module gets its study from `config`; the files on the command line are its parent's.
        is_main = Path(own_file).resolve() == Path(str(workflow.main_snakefile)).resolve()
        files = list(dict.fromkeys(Path(file).absolute() for file in workflow.overwrite_configfiles or () if is_main))
        with _without_traceback():
            self.plan = plan_document(study_document(config, workflow.config_settings, files))
        self._workflow, self._lock = workflow, list[IO[str]]()
        self._runs = {run.file: run for run in (*self.plan.runs, *self.plan.references)}
        self.batches = {batch.name: batch for batch in make_batches(list(self._runs.values()))}
        self.has_printed_summary = False
        self.before_summary: Callable[[], None] = lambda: None  # for a display to end its line
        if workflow.is_main_process:
            forced = self._runs_named(workflow.dag_settings.forcerun if workflow.dag_settings else ())
            folder.forget_untrue_markers(self.plan, self.batches.values(), manifest.promised(self.plan.folder), forced)

    def path(self, *parts: str) -> str:
        return "/".join((self.plan.folder.as_posix(), *parts))

    def sources(self, *parts: str) -> list[str]:
        """Source files as inputs, so that an edit to one stage reruns that stage alone."""
        found = (file for part in parts for file in sorted((Path(__file__).parents[1] / part).rglob("*.*")))
        return [str(file) for file in found if "__pycache__" not in file.parts]

    @property
    def table_sources(self) -> list[str]:
        return list(map(str, table_sources()))

    @property
    def results(self) -> list[str]:
        """Snakemake remakes a missing file only if a target names it, or if what is made from it is missing too."""
        names = (outputs.REPORT, outputs.SUMMARY, outputs.STUDY, outputs.TERMINAL_SUMMARY)
        return [*map(self.path, names), *self.tables("csv"), *self.tables("tex"), self.plan_marker, *self.batch_markers]

    @property
    def plan_marker(self) -> str:
        return self.path(outputs.PLAN, self.plan.fingerprint)

    @property
    def batch_markers(self) -> list[str]:
        return [self.path(outputs.BATCHES, name) for name in self.batches]

    def tables(self, suffix: str) -> list[str]:
        return [self.path(f"tables/{name}.{suffix}") for name in table_names(self.plan.measures)]

    @cached_property
    def _to_verify(self) -> str:
        """The plugins, and each scheme with an even selection of its sets of parameters."""
        found: dict[str, dict[str, Any]] = {name: {} for name in self.plan.schemes}
        for run in self.plan.runs:
            found[run.spec.scheme.name][repr(run.spec.parameters)] = run.spec.parameters
        sets = {name: list(sets.values())[:: math.ceil(len(sets) / _MOST_VERIFIED)] for name, sets in found.items()}
        return json.dumps([list(map(str, self.plan.plugins)), sets])

    @property
    def verification(self) -> str:
        code = [code_fingerprint(scheme) for scheme in self.plan.schemes.values()]
        return self.path(outputs.VERIFICATION.format(digest=digest(self._to_verify, code, self.plan.plugin_sources)))

    # Functions of a rule's wildcards.

    def claim(self, wildcards: Any) -> list[str]:
        """As an input, this runs before any job does. `onstart` would not do, since a module's is never called."""
        workflow = self._workflow
        if not self._lock and workflow.is_main_process and workflow.executor_plugin and not workflow.dryrun:
            with _without_traceback():
                self._lock.append(lock_study(self.plan.folder))
                if notice := folder.claim(self.plan, self.plan.folder):
                    print(f"notice: {notice}", file=sys.stderr)
                folder.clear_old_state(self.plan.folder, list(self.batches.values()))
                self._invocation().write(self.plan.folder)
            self.executing.append(self)
        return []

    def _invocation(self) -> Invocation:
        """A rule is known by what it makes, since a module renames it."""
        dag, workflow = self._workflow.dag, self._workflow
        made = (self.batch_markers[0], self.path(self.plan.runs[0].file))
        forces_all = any(rule.is_producer(file) for rule in dag.forcerules for file in made)
        retries = workflow.execution_settings.retries if workflow.non_local_exec else 0
        return Invocation(forces_all, self._runs_named(dag.forcefiles), retries)

    def _runs_named(self, targets: Iterable[Any]) -> frozenset[str]:
        """The runs that these targets stand for: their own files, or the markers of their batches."""
        names = {os.path.relpath(target, self.plan.folder) for target in targets}
        batches = (batch for name, batch in self.batches.items() if f"{outputs.BATCHES}/{name}" in names)
        return frozenset(names & self._runs.keys() | {run.file for batch in batches for run in batch.runs})

    def _batch(self, wildcards: Any) -> Batch:
        if "batch" in wildcards.keys():  # noqa: SIM118 (wildcards are a list)
            return self.batches[wildcards.batch]
        return make_batches([self._runs[wildcards.run]])[0]

    def if_outdated(self, wildcards: Any) -> list[str]:
        """For a run that is a target of its own: a file newer than it, if it must be solved again."""
        if wildcards.run not in self._runs:
            raise InputError(f"{wildcards.run} is no run of this study; the column `run` of its tables names them")
        path, clock = self.plan.folder / wildcards.run, self.plan.folder / outputs.STATE / "now"
        if not (path.exists() and stored.outdated_fingerprint(self._runs[wildcards.run].spec, path)):
            return []
        clock.parent.mkdir(exist_ok=True)
        clock.touch()
        return [str(clock)]

    def order(self, wildcards: Any) -> str:
        return self._batch(wildcards).order(self.plan)

    def memory(self, wildcards: Any, attempt: int) -> int:
        return self._batch(wildcards).megabytes * 2 ** (attempt - 1)

    def minutes(self, wildcards: Any, attempt: int) -> int:
        return resources.minutes_to_request(sum(self._batch(wildcards).costs)) * 4 ** (attempt - 1)

    def priority(self, wildcards: Any) -> int:
        """Long jobs go first."""
        return 1 + round(min(sum(self._batch(wildcards).costs), 1e6) * 10)

    def group(self, wildcards: Any) -> str | None:
        return "small" if self._workflow.non_local_exec and self._batch(wildcards).is_small else None

    def analysis_memory(self, wildcards: Any, threads: int, attempt: int) -> int:
        widest = max(run.spec.sites for run in self._runs.values())
        return (1000 + len(self._runs) // 20 + threads * (400 + widest // 2000)) * 2 ** (attempt - 1)

    def analysis_minutes(self, wildcards: Any, attempt: int) -> int:
        each = 0.1 + len(self.plan.measures)
        seconds = sum(each + 2e-6 * run.spec.sites * run.spec.problem.snapshots for run in self._runs.values())
        return (10 + math.ceil(seconds / 60)) * 4 ** (attempt - 1)

    def to_verify(self, wildcards: Any) -> str:
        return self._to_verify

    def resolved(self, wildcards: Any) -> str:
        return json.dumps(self.plan.text)  # plain ASCII, whatever the locale

    def finish(self) -> None:
        if not self.has_printed_summary and (summary := folder.terminal_summary(self.plan.folder)):
            self.has_printed_summary = True
            self.before_summary()
            encoding = sys.stdout.encoding or "utf-8"
            print(summary.encode(encoding, "replace").decode(encoding), flush=True)
