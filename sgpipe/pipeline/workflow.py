"""What the Snakefile and its rules need to know about a study.

Snakemake reads the Snakefile in its main process, and again in every job on a cluster. Only the main process plans the
study. It stores the orders, and adds the path of their schedule to the `--config` that Snakemake hands to its jobs.
"""

import gc
import logging
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote, unquote

from snakemake.logging import logger as snakemake_logger
from snakemake_interface_executor_plugins.settings import SharedFSUsage

from sgpipe.pipeline import folder
from sgpipe.pipeline.batches import Batch, make_batches
from sgpipe.pipeline.failures import FailureReporter
from sgpipe.pipeline.folder import lock_study
from sgpipe.pipeline.invocation import Invocation
from sgpipe.pipeline.orders import Orders, Schedule, SolveJob
from sgpipe.pipeline.renamed_cases import take_over_runs
from sgpipe.report import manifest
from sgpipe.runs.store import Status, Store
from sgpipe.study import outputs, resources
from sgpipe.study.document import Document, read_document, read_value
from sgpipe.study.plan import Chain, Plan, plan_document
from sgpipe.support.bundled import bundle, table_sources
from sgpipe.support.errors import InputError
from sgpipe.support.source import digest

_NOT_OF_THE_STUDY = ("study_file", "dask_scheduler")  # keys of the config

# It gets one record when a study starts to run, whose attribute `study` is the PlannedWorkflow. `sgpipe run` listens.
starts = logging.getLogger("sgpipe.starts")
starts.setLevel(logging.INFO)
starts.propagate = False


def job(words: str) -> str:
    """Return the shell command of a rule. With `exec`, a signal for the job reaches Python."""
    # Each rule has the path to Python as a resource. As a parameter, another path to it would rerun every job.
    return f"exec {{resources.python:q}} -X utf8 -m sgpipe.pipeline.jobs {words} >&2 2> {{log:q}}"


def study_workflow(config: Mapping[str, Any], workflow: Any, own_file: str) -> "StudyWorkflow":
    """Plan the study that Snakemake was given, or in a job on a cluster read the schedule that was made of it."""
    with _without_traceback():
        if path := _config_arguments(workflow).get(_schedule_key(workflow)):
            return StudyWorkflow(Schedule.read(Path(unquote(path))), config, workflow)
        _require_shared_files(workflow)
        gc.set_threshold(100_000)  # the runs and the jobs all stay, so searching them for garbage finds none
        return PlannedWorkflow(plan_document(_study_document(config, workflow, own_file)), config, workflow)


class StudyWorkflow:
    """Answers the rules' questions from a schedule. That is all that a job on a cluster needs."""

    def __init__(self, schedule: Schedule, config: Mapping[str, Any], workflow: Any) -> None:
        self.schedule, self._workflow = schedule, workflow
        self.dask_scheduler = str(config.get("dask_scheduler", ""))

    def path(self, *parts: str) -> str:
        return "/".join((self.schedule.folder, *parts))

    def sources(self, *packages: str) -> list[str]:
        """Return source files to use as inputs, so that an edit to one stage reruns that stage alone."""
        found = (file for name in packages for file in sorted((Path(__file__).parents[1] / name).rglob("*.*")))
        return [str(file) for file in found if "__pycache__" not in file.parts]

    @property
    def table_sources(self) -> list[str]:
        return list(map(str, table_sources()))

    @property
    def results(self) -> list[str]:
        """All that the workflow makes. Snakemake would not remake a missing file that no target names."""
        names = (outputs.REPORT, outputs.SUMMARY, outputs.STUDY, outputs.TERMINAL_SUMMARY)
        return [*map(self.path, names), *self.tables("csv"), *self.tables("tex"), self.plan_marker, *self.batch_markers]

    @property
    def plan_marker(self) -> str:
        """The file whose name says which plan the folder's resolved study and tables belong to."""
        return self.path(outputs.PLAN, self.schedule.plan_fingerprint)

    @property
    def batch_markers(self) -> list[str]:
        """The files that each say that the runs of one batch are there."""
        return [self.path(outputs.BATCHES, name) for name in self.schedule.solve_jobs]

    def tables(self, suffix: str) -> list[str]:
        return [self.path(f"tables/{name}.{suffix}") for name in self.schedule.tables]

    # Snakemake calls these with the wildcards of a job.

    def claim(self, wildcards: Any) -> list[str]:
        """Prepare the results folder for the jobs, which only the main process does. It returns no inputs."""
        return []

    def if_outdated(self, wildcards: Any) -> list[str]:
        """For a run that is a target of its own, return a file newer than it if it must be solved again."""
        return []

    def order(self, wildcards: Any) -> str:
        return self._solve_job(wildcards).order

    def memory(self, wildcards: Any, attempt: int) -> int:
        return resources.megabytes_to_request(self._solve_job(wildcards).megabytes, attempt)

    def minutes(self, wildcards: Any, attempt: int) -> int:
        return resources.minutes_to_request(resources.minutes(self._solve_job(wildcards).seconds), attempt)

    def priority(self, wildcards: Any) -> int:
        """Let long jobs go first."""
        return 1 + round(min(self._solve_job(wildcards).seconds, 1e6) * 10)

    def analysis_memory(self, wildcards: Any, threads: int, attempt: int) -> int:
        per_thread = 400 + self.schedule.most_sites // 2000
        return resources.megabytes_to_request(1000 + self.schedule.runs // 20 + threads * per_thread, attempt)

    def analysis_minutes(self, wildcards: Any, attempt: int) -> int:
        return resources.minutes_to_request(10 + math.ceil(self.schedule.analysis_seconds / 60), attempt)

    def verify_memory(self, wildcards: Any, attempt: int) -> int:
        return resources.megabytes_to_request(700, attempt)

    def verify_minutes(self, wildcards: Any, attempt: int) -> int:
        return resources.minutes_to_request(10, attempt)

    def print_summary(self) -> None:
        """Print the findings at the end, which only the main process does."""

    def _solve_job(self, wildcards: Any) -> SolveJob:
        if batch := wildcards.get("batch"):
            return self.schedule.solve_jobs[batch]
        return self._lone_job(wildcards.run)

    def _lone_job(self, run_file: str) -> SolveJob:
        return self.schedule.lone_job(run_file)


class PlannedWorkflow(StudyWorkflow):
    """The workflow in the main process, which has the plan, holds the results folder and stores the orders."""

    def __init__(self, plan: Plan, config: Mapping[str, Any], workflow: Any) -> None:
        self.plan, self.batches = plan, make_batches(plan)
        self._orders = Orders(plan, self.batches)
        super().__init__(self._orders.schedule, config, workflow)
        self.before_summary: Callable[[], None] = lambda: None  # for a display to end its line
        self._runs = {run.file: run for run in (*plan.runs, *plan.references)}
        self._schedule_key = _schedule_key(workflow)
        self._lock: IO[str] | None = None
        self._has_printed_summary = False
        if workflow.is_main_process:
            forced = self._runs_named(workflow.dag_settings.forcerun if workflow.dag_settings else ())
            folder.forget_untrue_markers(self.plan, self.batches, manifest.promised(self.plan.folder), forced)
            if "--delete-all-output" in sys.argv:  # Snakemake does not tell a workflow
                _notice(f"--delete-all-output keeps the runs and records; to delete those too, remove {plan.folder}")

    def claim(self, wildcards: Any) -> list[str]:
        # As an input, this runs before any job does. `onstart` would not do, since a module's is never called.
        workflow = self._workflow
        if self._lock or not workflow.is_main_process or not workflow.executor_plugin or workflow.dryrun:
            return []
        with _without_traceback():
            _require_shared_files(workflow)  # again, since only now is the executor known
            self._lock = lock_study(self.plan.folder)
            if notice := folder.claim(self.plan, self.plan.folder):
                _notice(notice)
            for notice in take_over_runs(self.plan):
                _notice(notice)
            folder.clear_old_state(self.plan.folder, self.batches)
            self._orders.store()
            self._invocation().write(self.plan.folder)
        if workflow.non_local_exec:
            entry = f"{self._schedule_key}={quote(self._orders.schedule_path)}"
            workflow.config_settings.config_args = [*(workflow.config_settings.config_args or ()), entry]
        retries = workflow.execution_settings.retries
        snakemake_logger.addFilter(FailureReporter(snakemake_logger, self.plan.folder, retries))
        starts.info("%s starts", self.plan.name, extra={"study": self})
        return []

    def if_outdated(self, wildcards: Any) -> list[str]:
        if wildcards.run not in self._runs:
            raise InputError(f"{wildcards.run} is no run of this study; the column `run` of its tables names them")
        clock = self.plan.folder / outputs.STATE / "now"
        if Store(self.plan.folder).status(self._runs[wildcards.run].spec, wildcards.run) is not Status.OUTDATED:
            return []
        clock.parent.mkdir(exist_ok=True)
        clock.touch()
        return [str(clock)]

    def print_summary(self) -> None:
        if not self._has_printed_summary and (summary := folder.terminal_summary(self.plan.folder)):
            self._has_printed_summary = True
            self.before_summary()
            encoding = sys.stdout.encoding or "utf-8"
            print(summary.encode(encoding, "replace").decode(encoding), flush=True)

    def _lone_job(self, run_file: str) -> SolveJob:
        batch = Batch.of(replace(self.plan, keep="runs"), [Chain.ending_with(self._runs[run_file])])
        lone_job = self._orders.add_lone_job(run_file, batch)
        if self._lock:
            self._orders.store_added()
        return lone_job

    def _invocation(self) -> Invocation:
        dag, workflow = self._workflow.dag, self._workflow
        # The rules that solve are known by what they make, since a module renames them.
        made = (self.batch_markers[0], self.path(self.plan.runs[0].file))
        forces_all = any(rule.is_producer(file) for rule in dag.forcerules for file in made)
        retries = workflow.execution_settings.retries if workflow.non_local_exec else 0
        return Invocation(forces_all, self._runs_named(dag.forcefiles), retries)

    def _runs_named(self, targets: Iterable[Any]) -> frozenset[str]:
        """Return the runs that these targets stand for, as their own files or as the markers of their batches."""
        names = {os.path.relpath(target, self.plan.folder) for target in targets}
        batches = (batch for batch in self.batches if f"{outputs.BATCHES}/{batch.name}" in names)
        return frozenset(names & self._runs.keys() | {run.file for batch in batches for run in batch.runs})


@contextmanager
def _without_traceback() -> Iterator[None]:
    try:
        yield
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


def _notice(text: str) -> None:
    print(f"notice: {text}", file=sys.stderr)


def _require_shared_files(workflow: Any) -> None:
    """Refuse settings under which Snakemake moves files. It does not know of the runs, and would leave them behind."""
    storage = workflow.storage_settings
    if storage.default_storage_provider:
        cause = "--default-storage-provider"
    elif workflow.non_local_exec and SharedFSUsage.INPUT_OUTPUT not in storage.shared_fs_usage:
        cause = "an executor or a --shared-fs-usage that shares no input and output"
    else:
        return
    raise InputError(
        f"a study cannot run with {cause}, since its jobs read and write the results folder directly; "
        "run it in a folder that all nodes share, and copy the results afterwards"
    )


def _schedule_key(workflow: Any) -> str:
    """Return the key of `--config` for the schedule. Another workflow may hold several studies, each as a module."""
    return f"sgpipe_schedule_{digest([modifier.namespace for modifier in workflow.modifier_stack])}"


def _config_arguments(workflow: Any) -> dict[str, str]:
    """Return the entries of `--config`, as they were typed."""
    entries = (str(entry).partition("=") for entry in workflow.config_settings.config_args or ())
    return {key: text for key, _, text in entries}


def _study_document(config: Mapping[str, Any], workflow: Any, own_file: str) -> Document:
    """Find the study in Snakemake's config. Its YAML loader misreads numbers and repeated keys, so ours reads again."""
    files: list[Path] = []
    # A module gets its study from `config`; the files on the command line are its parent's.
    if Path(own_file).resolve() == Path(str(workflow.main_snakefile)).resolve():
        files = list(dict.fromkeys(Path(file).absolute() for file in workflow.overwrite_configfiles or ()))
    given = {key: value for key, value in config.items() if key not in _NOT_OF_THE_STUDY}
    typed = {}
    for key, text in _config_arguments(workflow).items():
        if key in given:
            try:
                typed[key] = read_value(text)
            except InputError as error:
                raise InputError(f"--config {key}: {error}") from None
    if "study_file" in config:
        path, overrides = Path(str(config["study_file"])), given | typed
    elif len(files) == 1:
        path, overrides = files[0], typed
    elif files or "cases" in config:
        path, overrides = None, typed
    else:
        path, overrides = bundle() / "config" / "config.yaml", given | typed
    if path is None:
        document = Document(given, files[-1] if files else None)
    else:
        document = read_document(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
    document.override(overrides)
    return document
