"""Reducing one run to its record, whether the run is in memory or in a file.

A file is read a few snapshots at a time, so that a huge run needs little memory.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from sgpipe.analysis import trend
from sgpipe.analysis.measuring import call_measure
from sgpipe.analysis.record import ErrorNorms, MeasureOutcome, Record, SnapshotError
from sgpipe.analysis.record_files import StoredRecord
from sgpipe.continuum.ring import Array
from sgpipe.continuum.ring_solution import RingSolution
from sgpipe.measures.definition import Errors, each_snapshot
from sgpipe.measures.registry import SelectedMeasure
from sgpipe.runs.balance import lost_run
from sgpipe.runs.contents import RunContents
from sgpipe.runs.older_releases import stale_levels, with_notice_codes
from sgpipe.runs.run_file import BadRunFile
from sgpipe.runs.spec import RunSpec
from sgpipe.support.bundled import source_digest
from sgpipe.support.errors import Notice
from sgpipe.support.source import digest

_EPSILON = float(np.finfo(float).eps)
# The attributes of a run that its record takes as they are.
_COPIED_ATTRIBUTES = (
    *("status", "failure_time", "failure_cause", "failure_code", "time_step", "time_error"),
    *("steps", "solver_seconds", "constraint_shift", "seam_defect"),
)


def cache_key(
    plugin_sources: list[str], parameters: str, stamp: str, against_exact: bool, of_reference: str = ""
) -> str:
    """Return a key that changes with anything that may change a record. The stamps are those of `file_stamp`."""
    return digest(source_digest(), plugin_sources, parameters, stamp, against_exact, of_reference)


class Reducer:
    """Makes the record of one run: `Reducer(spec, run).record(measures)`.

    Errors are measured against `reference`, which is a more accurate run of the same problem, or against the
    problem's exact solution if `against_exact` is set. With neither, the record has no errors.
    """

    def __init__(
        self, spec: RunSpec, run: RunContents, *, against_exact: bool = False, reference: RunContents | None = None
    ) -> None:
        self._run, self._against_exact, self._reference = run, against_exact, reference
        self._variables, self._attributes, self._is_ok = run.variables, run.attributes, run.is_ok
        # A measure may ask what the run started from, which for a later leg only the run itself still knows.
        self._spec = spec.starting_from(run.end(0)) if spec.problem.leg and run.is_ok else spec

    def record(self, measures: Iterable[SelectedMeasure] = ()) -> Record:
        """Return the run's record, with the outcomes of these measures."""
        copied = {name: _as_python(self._attributes.get(name)) for name in _COPIED_ATTRIBUTES}
        notices, needs_attention = self._notices()
        reference_error = float(self._reference.variables["reference_error"][:].max()) if self._reference else None
        record = Record(**copied, notices=notices, needs_attention=needs_attention, reference_error=reference_error)
        if record.ok:
            record = self._completed(record)
        outcomes = {chosen.measure.name: self._outcome(chosen) for chosen in measures}
        return record.with_outcomes(outcomes) if outcomes else record

    def stored_record(self, key: str, measures: Iterable[SelectedMeasure], with_record: bool = True) -> StoredRecord:
        """Return the record and the outcomes of these measures as plain data, to be stored under this key."""
        record = self.record().to_plain() if with_record else None
        return StoredRecord(
            key, record=record, outcomes={one.digest: self._outcome(one).to_plain() for one in measures}
        )

    def errors(self) -> ErrorNorms:
        """Return the run's distance from its reference or its exact solution, on the run's own sites."""
        return ErrorNorms(*self._norms[-1].tolist(), *self._norms.max(axis=0).tolist())

    def errors_at(self, snapshots: Iterable[int]) -> list[SnapshotError | None]:
        """Return the error at each of these snapshots, or None where the exact solution no longer holds."""
        norms = self._norms.tolist()
        return [
            SnapshotError(norms[at][0], norms[at][1], self._doubt(at)) if at < len(norms) else None for at in snapshots
        ]

    def _completed(self, record: Record) -> Record:
        """Return the record with what only a finished run has."""
        spec = self._spec
        # Rounding acts on each step, and a soliton's phase lets it grow with time.
        growth = max(5 * max(1, spec.problem.t_end), record.steps**0.5)
        rounding = _EPSILON * _largest_value(self._variables["u"]) * growth
        noise = trend.drift_noise(self._variables, spec, record.steps)
        drifts = MappingProxyType(trend.drifts(self._variables, spec, noise))
        record = replace(record, rounding=rounding, drifts=drifts, drift_noise=noise)
        if self._against_exact:
            solution = self._solution
            record = replace(record, seam_defect=float(solution.seam_defect), why_not_exact=solution.reason)
        if (self._against_exact or self._reference) and not record.why_not_exact:
            record = replace(record, errors=self.errors())
        return record

    def _notices(self) -> tuple[tuple[Notice, ...], bool]:
        """Return the run's notices, and whether any needs attention.

        They are those that were stored, and those that can be given today but were not when the run was made.
        """
        attributes = with_notice_codes(self._attributes)
        codes, texts = attributes["notice_codes"].splitlines(), attributes.get("notices", "").splitlines()
        stored = [Notice(code, text) for code, text in zip(codes, texts, strict=False)]
        today = self._spec.notices()
        if lost := lost_run(self._spec, attributes.get("time_error"), trend.sampled(self._variables), codes):
            today.append(lost)
        if self._is_ok and (stale := stale_levels(self._spec, codes)):
            today.append(stale)
        codes_today = {notice.code for notice in today}
        notices = (*today, *(notice for notice in stored if notice.code not in codes_today))
        return notices, bool(attributes["needs_attention"]) or any(notice.needs_attention for notice in today)

    # Errors.

    def _solution_until(self, t: float) -> RingSolution:
        return self._spec.problem.exact_solution(t, self._spec.method.lattice.soliton)

    @cached_property
    def _solution(self) -> RingSolution:
        return self._solution_until(self._spec.problem.t_end)

    def _true_snapshots(self) -> Iterable[Array]:
        """Return what u should be at each snapshot, for as long as that is known."""
        if self._reference:
            domain, winding = self._spec.problem.domain, self._reference.attributes["winding"]
            snapshots = each_snapshot(self._reference.variables["u"])
            return (domain.resample(u, winding, self._spec.sites) for u in snapshots)
        x, t = self._variables["x"][:], self._variables["t"][:]
        return (self._solution.u(x, time) for time in t[t < self._solution.until])

    @cached_property
    def _norms(self) -> Array:
        """The max norm and the L2 norm of the error, in a row for each snapshot whose true value is known."""
        norms = []
        for truth, u in zip(self._true_snapshots(), each_snapshot(self._variables["u"]), strict=False):
            error = u - truth
            total = (error**2).sum() if self._spec.problem.domain.is_ring else np.trapezoid(error**2)
            norms.append((np.abs(error).max(), np.sqrt(self._spec.spacing * total)))
        return np.reshape(norms, (-1, 2))

    def _doubt(self, snapshot: int) -> float:
        """Return how far the reference may be from the truth at this snapshot. A finer run of a series cannot tell."""
        if self._reference:
            variables = self._reference.variables
            return float(variables["reference_error"][snapshot]) if "reference_error" in variables else np.inf
        t = self._variables["t"][snapshot]
        return float(self._solution_until(t).seam_defect) if t < self._solution.until else np.inf

    # Measures.

    def _outcome(self, chosen: SelectedMeasure) -> MeasureOutcome:
        if not self._is_ok:
            return MeasureOutcome.of()
        if declined := chosen.declines(self._spec):
            return MeasureOutcome.of(notes=[declined])
        makers = {"run": self._run.new_dataset, "spec": lambda: self._spec, "errors": self._errors_in_time}
        return call_measure(chosen, [makers[name]() for name in chosen.measure.takes])

    def _errors_in_time(self) -> Errors | None:
        t = np.array(self._variables["t"][:])
        if self._reference:
            doubt = np.array(self._reference.variables["reference_error"][:])
        elif self._against_exact:
            doubt = np.array([self._doubt(snapshot) for snapshot in range(len(t))])
        else:
            return None
        distance = np.pad(self._norms[:, 0], (0, len(t) - len(self._norms)), constant_values=np.nan)
        return Errors(t, distance, doubt)


def lattice_outcome(spec: RunSpec, chosen: SelectedMeasure) -> MeasureOutcome:
    """Return the outcome of a measure that takes a run's lattice alone. It needs no run, so it is in no record."""
    if declined := chosen.declines(spec):
        return MeasureOutcome.of(notes=[declined])
    given = {"lattice": spec.method.lattice, "problem": spec.problem}
    return call_measure(chosen, [given[name] for name in chosen.measure.takes])


def is_usable_reference(spec: RunSpec, run: RunContents) -> bool:
    """Tell whether this spectral run can serve as a reference: it sees its problem, and knows its own error."""
    variables = run.variables
    if any(notice.code.startswith("aliased-") for notice in spec.notices()) or "reference_error" not in variables:
        return False
    _largest_value(variables["u"])  # damage must be found here, where it is known to be this file's
    return bool(variables["reference_error"][:].max() < np.inf)


def _as_python(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _largest_value(u: Any) -> float:
    """Return the largest |u|, and raise BadRunFile if any value is not a number."""
    largest = float(np.max([np.abs(snapshot).max() for snapshot in each_snapshot(u)]))
    if not np.isfinite(largest):
        raise BadRunFile("it holds values that are not numbers")
    return largest
