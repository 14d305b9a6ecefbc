"""Each scheme against the baseline: at equal spacing, and at equal error."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from sgpipe.analysis.series import Result, Series
from sgpipe.analysis.verdict import SATURATED

TARGET_ERRORS = (1e-2, 1e-3, 1e-4, 1e-6)
_LONGEST_EXTRAPOLATION = 30  # in the error, beyond the finest run
_ABOVE_NOISE = 3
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
}


def _partner(result: Result, candidates: list[Result]) -> Result | None:
    """The baseline's run with the same time integration.

    A fully discrete scheme has no integrator, so there it is the most accurate one with the same step, or of all.
    """
    rivals = result.run.spec.method.fair_rivals([candidate.run.spec.method for candidate in candidates])
    fitting = [candidate for candidate in candidates if candidate.run.spec.method in rivals]
    finished = [candidate for candidate in fitting if candidate.ok]
    best = min(finished, key=lambda c: (c.record["time_error"] or math.inf, c.record["time_step"]), default=None)
    return best or next(iter(fitting), None)


def _noted(*codes: str) -> dict[str, Any]:
    return {"note": "; ".join(_NOTES[code] for code in codes), "note_code": "\n".join(codes)}


def _error_ratio(result: Result, baseline: Result, norm: str) -> tuple[float | None, str | None]:
    """The ratio of two runs' errors in this norm, and the code of the reason if it is empty or in doubt."""
    own, other = result.record.get(norm), baseline.record.get(norm)
    if own is None or other is None:
        return None, "no-reference"
    if min(own, other) > SATURATED:
        return None, "saturated"
    floors = [level for name, level in baseline.floors.items() if name not in ("time", "interpolation")]
    if other <= _ABOVE_NOISE * max(floors):
        return None, "error-at-noise"
    # A fully discrete scheme's time error is its own, and no floor.
    own_floors = [
        v for name, v in result.floors.items() if name != "time" or not result.run.spec.method.is_discrete_in_time
    ]
    return own / other, "only-a-bound" if own < _ABOVE_NOISE * max(own_floors) else None


def _ratios(result: Result, baseline: Result | None) -> dict[str, Any]:
    if baseline is None:
        return _noted("no-baseline")
    if not (result.ok and baseline.ok):
        return _noted("baseline-failed" if result.ok else "run-failed")
    own, other = result.record, baseline.record
    ratios = {"cost_ratio": own["solver_seconds"] / other["solver_seconds"] if other["solver_seconds"] else None}
    ratios["error_ratio"], at_end = _error_ratio(result, baseline, "error_max")
    ratios["worst_error_ratio"], at_worst = _error_ratio(result, baseline, "error_max_worst")
    codes = [at_end] if at_end else []
    if at_worst and at_worst != at_end:
        codes.append(f"worst-{at_worst}")
    drifts = [record.get("continuum_energy_drift") for record in (own, other)]
    if result.run.spec.problem.is_forced:
        codes.append("not-conserved")
    elif drifts[0] is not None and drifts[1] is not None and drifts[1] > _ABOVE_NOISE * other["drift_noise"]:
        ratios["drift_ratio"] = drifts[0] / drifts[1]
    else:
        codes.append("drift-at-noise")
    return ratios | _noted(*codes)


def baseline_rows(results: list[Result], frame: str | None) -> Iterator[dict[str, Any]]:
    """Schemes of another frame solve another equation, so they get no row."""
    baselines = defaultdict(list)
    for result in results:
        if result.run.is_baseline:
            baselines[result.run.problem, result.run.spec.sites].append(result)
    for result in results:
        if result.run.spec.scheme.frame == frame:
            partner = _partner(result, baselines[result.run.problem, result.run.spec.sites])
            yield result.row | _ratios(result, partner)


def precision_rows(series: Series) -> Iterator[dict[str, Any]]:
    """The spacing and stepping time at which the error meets each target, on straight log-log lines."""
    if series.axis != "spacing" or series.reference == "lattice":
        return
    runs = [result for result in series.usable if result.record.get("error_max")]
    pairs = [(a, b) for a, b in pairwise(runs) if b.record["error_max"] < a.record["error_max"]]
    # Where the step shrinks with the spacing, the joint series may have the verdict on these same errors.
    judgements = [one.judgement for one in (series, series.twin) if one]
    for target in TARGET_ERRORS if pairs else ():
        row = series.members[0].keys | {"target_error": target}
        finest = runs[-1].record["error_max"]
        between = [(a, b) for a, b in pairs if b.record["error_max"] <= target < a.record["error_max"]]
        trusted = any(one.verdict == "ok" and one.window_finest == runs[-1].run.spec.spacing for one in judgements)
        if runs[0].record["error_max"] <= target:
            coarsest = runs[0].run.spec.spacing, runs[0].record["solver_seconds"]
            yield (
                row
                | dict(zip(("spacing", "solver_seconds"), coarsest, strict=True))
                | {"method": "coarsest run suffices"}
            )
        elif between:
            yield row | _along(*between[0], target) | {"method": "interpolated"}
        elif trusted and target < finest < target * _LONGEST_EXTRAPOLATION:
            yield row | _along(*pairs[-1], target, beyond=True) | {"method": "extrapolated"}


def _along(coarse: Result, fine: Result, target: float, beyond: bool = False) -> dict[str, float]:
    share = math.log(target / fine.record["error_max"]) / math.log(
        coarse.record["error_max"] / fine.record["error_max"]
    )
    spacing = fine.run.spec.spacing * (coarse.run.spec.spacing / fine.run.spec.spacing) ** share
    seconds = [result.record["solver_seconds"] for result in (coarse, fine)]
    if beyond:  # two timings are too noisy to continue, so count the work: sites times steps
        work = [result.run.spec.sites * result.record["steps"] for result in (coarse, fine)]
        return {"spacing": spacing, "solver_seconds": seconds[1] * (work[0] / work[1]) ** share}
    return {"spacing": spacing, "solver_seconds": seconds[1] * (seconds[0] / seconds[1]) ** share}
