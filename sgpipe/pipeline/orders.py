"""What the main process leaves for its jobs, so that each does what was submitted, whatever becomes of the study file.

An order is a JSON file that tells one job what to do. The schedule lists the orders, with the files that the jobs make
and the resources that they need. Each is named by its content, so it never changes under a job that waits in a queue.
"""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

from sgpipe.pipeline.batches import Batch
from sgpipe.runs.identity import code_fingerprint
from sgpipe.study import outputs
from sgpipe.study.plan import Plan
from sgpipe.study.stored_plan import store_plan
from sgpipe.support import files
from sgpipe.support.errors import InputError
from sgpipe.support.source import digest

_MOST_VERIFIED = 8  # sets of a scheme's parameters


class SolveJob(NamedTuple):
    """What Snakemake must know of the job that solves a batch."""

    order: str  # the path of its order
    megabytes: int
    seconds: float  # as they are likely to be


class Schedule(NamedTuple):
    """All that the rules need to know of a study."""

    folder: str
    plan_fingerprint: str
    tables: list[str]
    resolve_order: str
    verify_order: str
    verification: str  # the file that the checks of the schemes go to
    solve_jobs: dict[str, SolveJob]  # by the name of the batch
    runs: int
    most_sites: int
    analysis_seconds: float

    @classmethod
    def read(cls, path: Path) -> "Schedule":
        schedule = cls(*_read(path))
        return schedule._replace(solve_jobs={name: SolveJob(*job) for name, job in schedule.solve_jobs.items()})

    def lone_job(self, run_file: str) -> SolveJob:
        """Read the job of a run that is a target of its own."""
        return SolveJob(*_read(_lone_job_path(Path(self.folder), self.plan_fingerprint, run_file)))


class Orders:
    """The orders and the schedule of a plan. They stay in memory until `store`, so a dry run writes none."""

    def __init__(self, plan: Plan, batches: list[Batch]) -> None:
        self._plan = plan
        self._unstored: dict[Path, str] = {}
        specs = [run.spec for batch in batches for run in batch.runs]
        to_verify = _verify_order(plan)
        code = [code_fingerprint(scheme) for scheme in plan.schemes.values()]
        verification = outputs.VERIFICATION.format(digest=digest(to_verify, code, plan.plugin_sources))
        seconds_per_run = 0.1 + len(plan.measures)
        self.schedule = Schedule(
            folder=plan.folder.as_posix(),
            plan_fingerprint=plan.fingerprint,
            tables=plan.tables,
            resolve_order=self._add("resolve", json.dumps(plan.text)),
            verify_order=self._add("verify", to_verify),
            verification=(plan.folder / verification).as_posix(),
            solve_jobs={batch.name: self._solve_job(batch) for batch in batches},
            runs=len(specs),
            most_sites=max(spec.sites for spec in specs),
            analysis_seconds=sum(seconds_per_run + 2e-6 * spec.sites * spec.problem.snapshots for spec in specs),
        )
        self.schedule_path = self._add("schedule", json.dumps(self.schedule))

    def add_lone_job(self, run_file: str, batch: Batch) -> SolveJob:
        """Add the job of a run that is a target of its own, which shows only once Snakemake asks for it."""
        job = self._solve_job(batch)
        self._unstored[_lone_job_path(self._plan.folder, self._plan.fingerprint, run_file)] = json.dumps(job)
        return job

    def store(self) -> None:
        """Write the plan and the orders, and remove those of earlier versions of the study."""
        current = {store_plan(self._plan), *self._unstored}
        for path in (self._plan.folder / outputs.ORDERS).iterdir():
            if path not in current:
                files.remove(path)
        self.store_added()

    def store_added(self) -> None:
        """Write what has been added since the last time."""
        while self._unstored:
            path, text = self._unstored.popitem()
            if not (path.exists() and path.read_bytes() == text.encode()):
                files.write_text(path, text)

    def _solve_job(self, batch: Batch) -> SolveJob:
        return SolveJob(self._add("solve", batch.order().to_json()), batch.megabytes, sum(batch.costs))

    def _add(self, kind: str, text: str) -> str:
        path = self._plan.folder / outputs.ORDERS / f"{kind}-{digest(text)}.json"
        self._unstored[path] = text
        return path.as_posix()


def _verify_order(plan: Plan) -> str:
    """List the plugins, and each scheme with an even selection of its sets of parameters."""
    found: dict[str, dict[str, Any]] = {name: {} for name in plan.schemes}
    for run in plan.runs:
        found[run.spec.scheme.name][repr(run.spec.parameters)] = run.spec.parameters
    selected = {name: list(sets.values())[:: math.ceil(len(sets) / _MOST_VERIFIED)] for name, sets in found.items()}
    return json.dumps([list(map(str, plan.plugins)), selected])


def _lone_job_path(folder: Path, plan_fingerprint: str, run_file: str) -> Path:
    return folder / outputs.ORDERS / f"job-{digest(plan_fingerprint, run_file)}.json"


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        raise InputError(
            f"there is no file {path}; since this job was submitted, the study was changed and started again, "
            "or that file was deleted"
        ) from None
