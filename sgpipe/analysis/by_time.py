"""The table by_time: the errors and orders of each series at each of the study's `error_times`.

A series is seen as if its runs had ended at that time, and is then measured by the same rules as at t_end.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from sgpipe.analysis.collection import Collector
from sgpipe.analysis.convergence import (
    Accuracy,
    Distances,
    accuracies_in,
    against_the_truth,
    measured_accuracy,
    note_on,
    spoilt_by_floors,
)
from sgpipe.analysis.record import ErrorNorms, SnapshotError
from sgpipe.analysis.series import Axis, RecordedRun, ReferenceKind, Series
from sgpipe.study.error_times import snapshot_at
from sgpipe.support.errors import Notice

_BELOW_ROUNDING = Notice("rounding-floor", "the time error is below that of rounding, and cannot be measured")
_SAME_STEP = Notice("same-step", "to land on the snapshots, its step was shortened to that of another run")
_RUN_FAILED = Notice("run-failed", "this run failed")
_TIME_ERROR_ALONE = Notice("time-error-alone", "this is the time error alone, from the distances between the runs")


class TimedError(NamedTuple):
    """One row of the table."""

    run: RecordedRun
    t: float
    accuracy: Accuracy
    axis: Axis | None  # of the series that gives its orders
    reference: ReferenceKind


def errors_by_time(
    runs: Sequence[RecordedRun], all_series: Sequence[Series], distances: Distances, collector: Collector
) -> list[TimedError]:
    """Return the rows: series by series, within each time by time, and from coarse to fine.

    A run whose spacing and step are both swept is in two series, and so has two rows for each time.
    """
    timed = [run for run in runs if run.run.error_times]
    # The joint series come last, and replace those in space: their errors hold the time error on purpose.
    by_members = {one.members: one for one in all_series if one.members[0].run.error_times}
    chosen = [one for one in by_members.values() if one.axis == "step" or one.reference != "lattice"]
    past = _Past(timed, chosen, distances, collector)
    rows = [row for series in chosen for row in _rows_of_series(series, past)]
    in_series = {member for series in chosen for member in series.members}
    for run in (run for run in timed if run not in in_series):
        for t in _snapshots_of(run):
            then = past.run_at(run, t)
            accuracy = measured_accuracy(then)
            note = note_on(then, accuracy.error_max, False) if run.record.ok else _RUN_FAILED
            rows.append(TimedError(run, t, accuracy._replace(note=note), None, run.reference))
    return rows


def _snapshots_of(run: RecordedRun) -> dict[float, int]:
    """Map each error time to its snapshot. A run that a search along t_end has added may lack some."""
    problem = run.spec.problem
    found = {t: snapshot_at(t, problem.t_end, problem.snapshots) for t in run.run.error_times}
    return {t: snapshot for t, snapshot in found.items() if snapshot is not None}


class _Past:
    """The runs and series as they were at their error times. What held at t_end is in their records already."""

    def __init__(
        self, runs: Sequence[RecordedRun], series: Sequence[Series], at_end: Distances, collector: Collector
    ) -> None:
        self._at_end = at_end
        self.run_at = cache(self._run_at)  # runs are told apart by identity
        pairs: list[tuple[RecordedRun, RecordedRun | None]] = [pair for one in series for pair in one.compared_pairs]
        pairs += [(run, None) for run in runs if run.errors or run.record.why_not_exact]
        earlier = {
            (run, finer): {t: at for t, at in _snapshots_of(run).items() if at < run.spec.problem.snapshots - 1}
            for run, finer in pairs
        }
        earlier = {pair: snapshots for pair, snapshots in earlier.items() if snapshots}
        wanted = [
            (run.run, finer.run if finer else run.run.reference, list(snapshots.values()))
            for (run, finer), snapshots in earlier.items()
        ]
        self._errors = {
            (run, finer, t): error
            for (run, finer), errors in zip(earlier, collector.snapshot_errors(wanted), strict=True)
            for t, error in zip(earlier[run, finer], errors, strict=True)
        }

    def _run_at(self, run: RecordedRun, t: float) -> RecordedRun:
        """Return the run with its errors at this time. Its time error stays that of the whole run, which bounds it."""
        error = self._errors.get((run, None, t))
        if error is None:
            return run
        record = replace(run.record, errors=_as_norms(error), why_not_exact=None)
        if run.reference == "spectral":
            return replace(run, record=replace(record, reference_error=error.doubt))
        return replace(run, record=replace(record, seam_defect=error.doubt))

    def series_at(self, series: Series, t: float) -> tuple[Series, Distances]:
        """Return the series at this time, with the distances between its runs."""
        distances = {}
        for coarse, fine in series.compared_pairs:
            error = self._errors.get((coarse, fine, t))
            distance = _as_norms(error) if error else self._at_end[coarse, fine]
            distances[self.run_at(coarse, t), self.run_at(fine, t)] = distance
        return replace(series, members=tuple(self.run_at(run, t) for run in series.members)), distances


def _as_norms(error: SnapshotError) -> ErrorNorms:
    """Return the error as that of a run with one snapshot, which so is its worst too."""
    return ErrorNorms(error.error_max, error.error_l2, error.error_max, error.error_l2)


def _rows_of_series(series: Series, past: _Past) -> Iterator[TimedError]:
    views = {t: past.series_at(series, t) for t in _snapshots_of(series.members[0])}
    if series.axis == "step":
        measured = {t: (one, apart) for t, (then, apart) in views.items() if (one := against_the_truth(then, apart))}
        if len(measured) == len(views):  # so that a column means the same at all times
            views = measured
    for t, (then, distances) in views.items():
        accuracies = _accuracies_above_floors(then, distances)
        for run in sorted(series.members, key=series.size, reverse=True):
            yield TimedError(run, t, accuracies[past.run_at(run, t)], series.axis, then.reference)


def _accuracies_above_floors(series: Series, distances: Distances) -> dict[RecordedRun, Accuracy]:
    """Return the accuracy of each member, less the orders that a floor spoils, since no verdict warns of them here."""
    of_usable = accuracies_in(series, distances)
    spoilt_max, spoilt_l2 = (spoilt_by_floors(series, distances, norm) for norm in ("error_max", "error_l2"))
    is_time_error = series.axis == "step" and series.reference == "richardson"
    accuracies = {}
    for run in series.members:
        accuracy = of_usable.get(run) or (Accuracy() if is_time_error else measured_accuracy(run))
        if not run.record.ok:
            note: Notice | None = _RUN_FAILED
        elif is_time_error and accuracy.error_max is not None and accuracy.error_max < run.record.rounding:
            accuracy, note = Accuracy(), _BELOW_ROUNDING
        elif is_time_error and accuracy.error_max is not None:
            note = _TIME_ERROR_ALONE
        elif series.axis == "step" and run not in of_usable and not series.why_left_out(run):
            note = _SAME_STEP
        else:
            note = note_on(run, accuracy.error_max, len(of_usable) > 1)
        accuracies[run] = accuracy._replace(
            order_max=None if run in spoilt_max else accuracy.order_max,
            order_l2=None if run in spoilt_l2 else accuracy.order_l2,
            note=spoilt_max.get(run) or spoilt_l2.get(run) or note,
        )
    return accuracies
