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


def _partner(result: Result, candidates: list[Result]) -> Result | None:
    """The baseline's run with the same time integration; or its most accurate, if either has its own step."""
    spec = result.run.spec
    fitting = [c for c in candidates if spec.has_own_step or c.run.spec.has_own_step or c.run.spec.time == spec.time]
    return min(fitting, key=lambda c: c.record["time_error"] if c.ok else math.inf, default=None)


def _ratios(result: Result, baseline: Result | None) -> dict[str, Any]:
    if baseline is None:
        return {"note": "the baseline did not run with these settings"}
    if not (result.ok and baseline.ok):
        return {"note": "the baseline's run failed" if result.ok else "this run failed"}
    own, other = result.record, baseline.record
    ratios, notes = {"cost_ratio": own["solver_seconds"] / other["solver_seconds"]}, []
    floors = {name: level for name, level in baseline.floors.items() if name not in ("time", "interpolation")}
    if own["error_max"] is None or other["error_max"] is None:
        notes.append("there is no reference for the error")
    elif min(own["error_max"], other["error_max"]) > SATURATED:
        notes.append("both errors are as large as the solution")
    elif other["error_max"] > _ABOVE_NOISE * max(floors.values()):
        ratios["error_ratio"] = own["error_max"] / other["error_max"]
        if own["error_max"] < max(result.floors.values()) * _ABOVE_NOISE:
            notes.append("the error is at its floor, so its ratio is only a bound")
    else:
        notes.append("the baseline's error is at noise level")
    drifts = [record.get("continuum_energy_drift") for record in (own, other)]
    if drifts[0] is not None and drifts[1] is not None and drifts[1] > _ABOVE_NOISE * other["drift_noise"]:
        ratios["drift_ratio"] = drifts[0] / drifts[1]
    else:
        notes.append("the baseline's drift is at noise level")
    return {**ratios, "note": "; ".join(notes)}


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
    runs = [result for result in series.finished if result.record["error_max"]]
    pairs = [(a, b) for a, b in pairwise(runs) if b.record["error_max"] < a.record["error_max"]]
    judgement = series.judgement()
    for target in TARGET_ERRORS if pairs else ():
        row = series.members[0].keys | {"target_error": target}
        finest = runs[-1].record["error_max"]
        between = [(a, b) for a, b in pairs if b.record["error_max"] <= target < a.record["error_max"]]
        trusted = judgement.verdict == "ok" and judgement.window_finest == runs[-1].run.spec.spacing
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
