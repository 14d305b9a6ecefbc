"""Comparing schemes: with the baseline at equal spacing, and by their cost at equal error."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from sgpipe.analysis.convergence import Accuracy, Convergence
from sgpipe.analysis.series import RecordedRun
from sgpipe.analysis.verdict import SATURATED
from sgpipe.support.errors import Notice

TARGET_ERRORS = (1e-2, 1e-3, 1e-4, 1e-6)
_LONGEST_EXTRAPOLATION = 30  # in the error, beyond the finest run
_ABOVE_NOISE = 3  # a value counts if it is this many times its floor
_NOTES = {
    "no-baseline": "the baseline did not run with these settings",
    "baseline-failed": "the baseline's run failed",
    "run-failed": "this run failed",
    "no-reference": "there is no reference for the error",
    "saturated": "both errors are as large as the solution",
    "only-a-bound": "the error is at its floor, so its ratio is only a bound",
    "error-at-noise": "the baseline's error is at noise level",
    "worst-no-reference": "there is no reference for the worst error",
    "worst-saturated": "at their worst, both errors are as large as the solution",
    "worst-only-a-bound": "the worst error is at its floor, so its ratio is only a bound",
    "worst-error-at-noise": "the baseline's worst error is at noise level",
    "not-conserved": "the continuum energy is not conserved here, so it has no drift",
    "drift-at-noise": "the baseline's drift is at noise level",
    "numpy-cost": "one of the two is timed in numpy and the other compiled, so their costs have no ratio",
}


class BaselineRatios(NamedTuple):
    """A run's errors, drift and cost, each over that of the baseline's run."""

    error_ratio: float | None = None
    worst_error_ratio: float | None = None
    drift_ratio: float | None = None
    cost_ratio: float | None = None
    notes: tuple[Notice, ...] = ()  # why a ratio is missing or in doubt


class Effort(NamedTuple):
    """The spacing and the stepping time with which a scheme reaches an error."""

    target_error: float
    spacing: float
    solver_seconds: float
    method: str  # how they were found


def compare_with_baseline(
    accuracies: Mapping[RecordedRun, Accuracy], frame: str | None
) -> dict[RecordedRun, BaselineRatios]:
    """Return the ratios of each run in the baseline's frame. Schemes of another frame solve another equation."""
    baselines = defaultdict(list)
    for one in accuracies:
        if one.run.is_baseline:
            baselines[one.run.problem, one.spec.sites].append(one)
    return {
        one: _ratios(one, _partner(one, baselines[one.run.problem, one.spec.sites]), accuracies)
        for one in accuracies
        if one.spec.scheme.frame == frame
    }


def _partner(run: RecordedRun, candidates: list[RecordedRun]) -> RecordedRun | None:
    """Return the baseline's run to compare with: the most accurate of those that the run's method finds fair."""
    rivals = run.spec.method.fair_rivals([candidate.spec.method for candidate in candidates])
    fair = [candidate for candidate in candidates if candidate.spec.method in rivals]
    if finished := [candidate for candidate in fair if candidate.record.ok]:
        return min(finished, key=lambda one: (one.record.time_error or math.inf, one.record.time_step))
    return fair[0] if fair else None


def _notes(*codes: str) -> tuple[Notice, ...]:
    return tuple(Notice(code, _NOTES[code]) for code in codes)


def _ratios(
    run: RecordedRun, baseline: RecordedRun | None, accuracies: Mapping[RecordedRun, Accuracy]
) -> BaselineRatios:
    if baseline is None:
        return BaselineRatios(notes=_notes("no-baseline"))
    if not run.record.ok:
        return BaselineRatios(notes=_notes("run-failed"))
    if not baseline.record.ok:
        return BaselineRatios(notes=_notes("baseline-failed"))
    own, other = accuracies[run], accuracies[baseline]
    error_ratio, at_end = _error_ratio(run, own.error_max, baseline, other.error_max)
    worst_error_ratio, at_worst = _error_ratio(run, own.error_max_worst, baseline, other.error_max_worst)
    drift_ratio, of_drift = _drift_ratio(run, baseline)
    seconds = baseline.record.solver_seconds
    cost_ratio = run.record.solver_seconds / seconds if seconds else None
    codes = [at_end] if at_end else []
    if at_worst and at_worst != at_end:
        codes.append(f"worst-{at_worst}")
    if of_drift:
        codes.append(of_drift)
    if run.spec.method.is_compiled != baseline.spec.method.is_compiled:
        cost_ratio = None
        codes.append("numpy-cost")
    return BaselineRatios(error_ratio, worst_error_ratio, drift_ratio, cost_ratio, _notes(*codes))


def _error_ratio(
    run: RecordedRun, error: float | None, baseline: RecordedRun, baseline_error: float | None
) -> tuple[float | None, str | None]:
    """Return the ratio of two runs' errors, and the code of the reason if it is missing or in doubt."""
    if error is None or baseline_error is None:
        return None, "no-reference"
    if min(error, baseline_error) > SATURATED:
        return None, "saturated"
    noise = max(level for name, level in baseline.floors.items() if name not in ("time", "interpolation"))
    if baseline_error <= _ABOVE_NOISE * noise:
        return None, "error-at-noise"
    floors = run.floors
    if run.spec.method.owns_time_error:
        floors = {name: level for name, level in floors.items() if name != "time"}
    return error / baseline_error, "only-a-bound" if error < _ABOVE_NOISE * max(floors.values()) else None


def _drift_ratio(run: RecordedRun, baseline: RecordedRun) -> tuple[float | None, str | None]:
    """Return the ratio of two runs' drifts of the continuum energy, or the code of the reason why there is none."""
    if run.spec.problem.is_forced:
        return None, "not-conserved"
    own, other = run.record.drifts.get("continuum_energy"), baseline.record.drifts.get("continuum_energy")
    if own and other and other.size > _ABOVE_NOISE * baseline.record.drift_noise:
        return own.size / other.size, None
    return None, "drift-at-noise"


class _RunWithError(NamedTuple):
    run: RecordedRun
    error: float


def efforts(convergences: Sequence[Convergence]) -> Iterator[tuple[RecordedRun, Effort]]:
    """Yield the effort for each target error and each series in space, beside the first run of that series."""
    # Where the step shrinks with the spacing, the joint series may have the verdict on these same errors.
    settled_down_to = defaultdict(set)
    for series, judgement, _ in convergences:
        if series.axis != "step" and judgement.verdict == "ok":
            settled_down_to[series.members].add(judgement.window_finest)
    for series, _, accuracies in convergences:
        if series.axis != "spacing" or series.reference == "lattice":
            continue
        runs = [_RunWithError(run, accuracy.error_max) for run, accuracy in accuracies.items() if accuracy.error_max]
        is_settled = bool(runs) and runs[-1].run.spec.spacing in settled_down_to[series.members]
        for target in TARGET_ERRORS:
            if effort := _effort(runs, target, is_settled):
                yield series.members[0], effort


def _effort(runs: Sequence[_RunWithError], target: float, is_settled: bool) -> Effort | None:
    """Return the effort for one target, if the runs tell it. `is_settled` says that their order holds to the finest."""
    falling = [(coarse, fine) for coarse, fine in pairwise(runs) if fine.error < coarse.error]
    if not falling:
        return None
    if runs[0].error <= target:
        coarsest = runs[0].run
        return Effort(target, coarsest.spec.spacing, coarsest.record.solver_seconds, "coarsest run suffices")
    for coarse, fine in falling:
        if fine.error <= target < coarse.error:
            return _along_line(coarse, fine, target, "interpolated")
    if is_settled and target < runs[-1].error < target * _LONGEST_EXTRAPOLATION:
        return _along_line(*falling[-1], target, "extrapolated")
    return None


def _along_line(coarse: _RunWithError, fine: _RunWithError, target: float, method: str) -> Effort:
    """Return the effort on the straight line through two runs in a log-log plot."""
    share = math.log(target / fine.error) / math.log(coarse.error / fine.error)
    first, second = coarse.run, fine.run
    spacing = second.spec.spacing * (first.spec.spacing / second.spec.spacing) ** share
    if method == "extrapolated":  # two timings are too noisy to continue, so count the work: sites times steps
        cost_ratio = (first.spec.sites * first.record.steps) / (second.spec.sites * second.record.steps)
    else:
        cost_ratio = first.record.solver_seconds / second.record.solver_seconds
    return Effort(target, spacing, second.record.solver_seconds * cost_ratio**share, method)
