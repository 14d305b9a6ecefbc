"""Reducing one run file to plain data. This runs on dask's workers, a few snapshots at a time."""

from collections.abc import Iterable
from contextlib import chdir
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sgpipe.analysis import measuring
from sgpipe.analysis.measuring import Outcome, Wanted
from sgpipe.analysis.trend import drifts, sampled
from sgpipe.continuum.ring import Array
from sgpipe.continuum.ring_solution import RingSolution
from sgpipe.measures.definition import Errors, each_snapshot
from sgpipe.runs.balance import lost_run
from sgpipe.runs.continuation import stale_levels
from sgpipe.runs.spec import RunSpec
from sgpipe.runs.storage import BadRunFile, open_run
from sgpipe.support.notices import Notice

Record = dict[str, Any]
RECORD = ""  # the key of a run's own record, beside the names of its measures
ERRORS = ("error_max", "error_l2", "error_max_worst", "error_l2_worst")
_ATTRIBUTES = (
    *("status", "failure_time", "failure_cause", "failure_code", "time_step", "time_error"),
    *("steps", "solver_seconds", "constraint_shift", "seam_defect"),
)
# Version 0.1 stored these sentences without codes. Any other was about a missed tolerance.
_FIRST_NOTICES = {
    "u was shifted": "constraint-shift",
    "the given u_t": "u_t-ignored",
    "the file has no u_t": "columns-unused",
}


class RunFile(NamedTuple):
    path: Path
    fingerprint: str


class Task(NamedTuple):
    file: RunFile
    spec: str
    working_folder: Path  # where the paths in `spec` start
    is_exact: bool = False  # whether to measure against the exact solution
    reference: RunFile | None = None
    measures: tuple[Wanted, ...] = ()
    needs_record: bool = True


def check_reference(task: Task) -> Record:
    try:
        with chdir(task.working_folder), open_run(*task.file) as run:
            is_aliased = any(notice.code.startswith("aliased-") for notice in RunSpec.from_json(task.spec).notices())
            if is_aliased or "reference_error" not in run.variables:
                return {"error": np.inf}
            _largest_value(run)  # damage must be found here, where it is known to be this file's
            return {"error": float(run["reference_error"][:].max())}
    except BadRunFile as problem:
        return {"bad_file": str(problem)}


def reduce_run(task: Task) -> dict[str, Any]:
    """The run's record, and the outcome of each measure under its name."""
    try:
        with chdir(task.working_folder), open_run(*task.file) as file:
            run = _Run(file, task)
            found = {RECORD: run.record()} if task.needs_record else {}
            return found | {wanted.name: run.measured(wanted) for wanted in task.measures}
    except BadRunFile as problem:
        return {RECORD: {"bad_file": str(problem)}}


def lattice_step(spec: RunSpec) -> float | None:
    """The step of a fully discrete scheme, which is part of its lattice."""
    return spec.method.lattice.dt


def measure_lattice(task: Task) -> Outcome:
    with chdir(task.working_folder):
        chosen, spec = measuring.load(*task.measures), RunSpec.from_json(task.spec)
        declined = chosen.declines(spec)
        return {"notes": [declined]} if declined else measuring.apply(chosen, [spec.method.lattice])


def distance_between(task: Task) -> Record:
    """From a run to the finer run `reference`, on the sites of the first, in the norms of the errors."""
    with chdir(task.working_folder), open_run(*task.file) as file:
        return _errors(_Run(file, task).norms)


class _Run:
    def __init__(self, file: Any, task: Task) -> None:
        self._file, self._task = file, task
        self._spec = RunSpec.from_json(task.spec)
        self._attributes = {name: np.asarray(value).tolist() for name, value in file.__dict__.items()}

    def record(self) -> Record:
        record: Record = {name: self._attributes.get(name) for name in _ATTRIBUTES} | self._notices()
        if record["status"] != "ok":
            return record
        # Rounding acts on each step, and a soliton's phase lets it grow with time.
        growth = max(5 * max(1, self._spec.problem.t_end), record["steps"] ** 0.5)
        record["rounding"] = float(np.finfo(float).eps) * _largest_value(self._file) * growth
        record |= drifts(self._file, self._spec)
        if self._task.is_exact:
            record["seam_defect"] = self._solution.seam_defect
            if self._solution.reason:
                return record | {"note": self._solution.reason.text, "note_code": self._solution.reason.code}
        return record | (_errors(self.norms) if self._task.is_exact or self._task.reference else {})

    def measured(self, wanted: Wanted) -> Outcome:
        if self._attributes["status"] != "ok":
            return {}
        chosen = measuring.load(wanted)
        if declined := chosen.declines(self._spec):
            return {"notes": [declined]}
        arguments = {"run": self._dataset, "spec": lambda: self._spec, "errors": self._history}
        return measuring.apply(chosen, [arguments[name]() for name in chosen.measure.takes])

    def _dataset(self) -> Any:
        from sgpipe.analysis.lazy_dataset import as_dataset  # xarray takes a second to import

        return as_dataset(self._file)

    def _notices(self) -> Record:
        """Those that were stored, and those that can be given today but were not when the run was made."""
        texts = self._attributes.get("notices", "").splitlines()
        if "notice_codes" in self._attributes:
            codes, flagged = self._attributes["notice_codes"].splitlines(), self._attributes["needs_attention"]
        else:
            known = _FIRST_NOTICES.items()
            codes = [next((c for start, c in known if text.startswith(start)), "tolerance-missed") for text in texts]
            flagged = "tolerance-missed" in codes
        lost = lost_run(self._spec, self._attributes.get("time_error"), sampled(self._file), codes)
        stale = stale_levels(self._spec, codes) if self._attributes["status"] == "ok" else None
        today = [*self._spec.notices(), *filter(None, [lost, stale])]
        stored = [Notice(code, text) for code, text in zip(codes, texts, strict=False)]
        notices = [*today, *(old for old in stored if all(old.code != new.code for new in today))]
        return {
            "notices": "\n".join(notice.text for notice in notices),
            "notice_codes": "\n".join(notice.code for notice in notices),
            "needs_attention": bool(flagged) or any(notice.needs_attention for notice in today),
        }

    def _solution_until(self, t: float) -> RingSolution:
        return self._spec.problem.exact_solution(t, self._spec.method.lattice.soliton)

    @cached_property
    def _solution(self) -> RingSolution:
        return self._solution_until(self._spec.problem.t_end)

    @cached_property
    def norms(self) -> Array:
        """Max and L2 norm of the error at each snapshot that has a reference."""
        spec, x, t = self._spec, self._file["x"][:], self._file["t"][:]
        if self._task.reference is None:
            return self._norms_against(self._solution.u(x, time) for time in t[t < self._solution.until])
        with open_run(*self._task.reference) as other:
            winding = other.winding
            return self._norms_against(
                spec.problem.domain.resample(u, winding, spec.sites) for u in each_snapshot(other["u"])
            )

    def _norms_against(self, truths: Iterable[Array]) -> Array:
        norms = []
        for truth, u in zip(truths, each_snapshot(self._file["u"]), strict=False):
            squares = (u - truth) ** 2
            total = squares.sum() if self._spec.problem.domain.is_ring else np.trapezoid(squares)
            norms.append((np.abs(u - truth).max(), np.sqrt(self._spec.spacing * total)))
        return np.reshape(norms, (-1, 2))

    def _history(self) -> Errors | None:
        t = self._file["t"][:]
        if self._task.reference:
            with open_run(*self._task.reference) as reference:
                doubt = reference["reference_error"][:]
        elif self._task.is_exact:
            until = self._solution.until
            doubt = np.array([self._solution_until(time).seam_defect if time < until else np.inf for time in t])
        else:
            return None
        return Errors(t, np.pad(self.norms[:, 0], (0, len(t) - len(self.norms)), constant_values=np.nan), doubt)


def _largest_value(file: Any) -> float:
    largest = float(np.max([np.abs(u).max() for u in each_snapshot(file["u"])]))
    if not np.isfinite(largest):
        raise BadRunFile("it holds values that are not numbers")
    return largest


def _errors(norms: Array) -> Record:
    return dict(zip(ERRORS, [*norms[-1].tolist(), *norms.max(axis=0).tolist()], strict=True))
