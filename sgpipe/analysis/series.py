"""Refinement series: which reference each uses, its errors and its order."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

from sgpipe.analysis.records import ERRORS, Record
from sgpipe.analysis.verdict import CONTAMINATION, RESOLVED, Judgement, Point, judge, pair_order
from sgpipe.continuum.ring_solution import TAIL_TOLERANCE
from sgpipe.study.plan import Run
from sgpipe.support.notices import Notice

_STEP_COLUMNS = ("time.step", "time.courant")
_CONVERGED_REFERENCE = 1e-8
_SLOWEST_CONVERGENCE = 0.25
_ALIASINGS = ("aliased-data", "aliased-force")
_NOTES = {
    "not-asked": "the study has `reference: none`",
    "noise": "runs with noise share their statistics but not their paths, so they have no error",
    "aliased-data": "the grid does not see the data that were given",
    "aliased-force": "the grid does not see the force that was given",
    "no-reference": "no reference is accurate enough, and there is no second spacing to compare with",
    "no-convergence": "no reference is accurate enough, and the runs do not approach each other",
    "seam-floor": "a tail at the seam of the ring makes up part of this error; increase length",
}


@dataclass(eq=False)
class Result:
    run: Run
    record: Record
    measured: dict[str, Record]  # the outcome of each measure

    @property
    def ok(self) -> bool:
        return bool(self.record["status"] == "ok")

    @property
    def aliasing(self) -> str | None:
        """The code of the notice, if the grid misses the data or the force and so solves another problem."""
        return next((code for code in _ALIASINGS if code in self.record["notice_codes"].split()), None)

    @cached_property
    def keys(self) -> dict[str, Any]:
        scheme = self.run.spec.scheme
        return {"scheme": scheme.name, "frame": scheme.frame, "case": self.run.case, **self.run.columns}

    @cached_property
    def row(self) -> dict[str, Any]:
        return {**self.keys, "spacing": self.run.spec.spacing, "run": self.run.file}

    @property
    def floors(self) -> dict[str, float]:
        """What else than the spacing limits this run's error."""
        record = self.record
        found = {
            "rounding": record["rounding"],
            "seam" if self.run.spec.problem.domain.is_ring else "end": record["seam_defect"],
        }
        # Against a lattice solution, the time error is the very thing that is measured.
        if record["reference"] != "lattice" and record["time_error"] is not None:
            found[self.run.spec.method.time_error_source] = record["time_error"]
        return found | ({"reference": record["reference_error"]} if record["reference"] == "spectral" else {})


@dataclass
class Series:
    axis: str  # spacing, step, or joint: both together
    members: list[Result]
    distances: list[Record] = field(default_factory=list)  # between neighbours, for self-convergence
    # The joint series of the same runs as a series in space, and the other way round.
    twin: "Series | None" = field(default=None, repr=False, compare=False)

    @property
    def _sized_by(self) -> str:
        return "step" if self.axis == "step" else "spacing"

    def size(self, result: Result) -> float:
        spec = result.run.spec
        if self.axis != "step":
            return spec.spacing
        return float(result.record["time_step"] or spec.method.fixed_step or 0)

    def _why_left_out(self, result: Result) -> Notice | None:
        record = result.record
        if result.ok and not result.aliasing and (self.reference == "richardson" or "error_max" in record):
            return None
        where = f"at {self._sized_by} {self.size(result):.4g}"
        if not result.ok:
            remedy = f"remove that {self._sized_by} or see the run's log"
            return Notice("run-failed", f"the run {where} failed ({record['failure_cause']}); {remedy}")
        if result.aliasing:
            return Notice(result.aliasing, f"{where} {_NOTES[result.aliasing]}; use finer spacings")
        return Notice(record["note_code"], record["note"])

    @cached_property
    def usable(self) -> list[Result]:
        """From coarse to fine. Two steps may have been shortened to the same one."""
        by_size = {self.size(result): result for result in self.members if not self._why_left_out(result)}
        return [by_size[size] for size in sorted(by_size, reverse=True)]

    @property
    def reference(self) -> str:
        own = self.members[0].record["reference"]
        # Against a continuum solution, the space error would hide the time error.
        return str(own if self.axis != "step" or own == "lattice" else "richardson")

    @property
    def neighbours(self) -> list[tuple[Result, Result]]:
        return list(pairwise(self.usable)) if self.reference == "richardson" else []

    @property
    def expected(self) -> float | None:
        spec = self.members[0].run.spec
        if self.axis != "joint":
            return spec.method.time_order if self.axis == "step" else spec.method.expected.order
        return (
            min(spec.method.expected.order, spec.method.time_order)
            if spec.method.expected.order and spec.method.time_order
            else None
        )

    def points(self, norm: str = "error_max") -> list[Point]:
        def floors(result: Result) -> dict[str, float]:
            return {name: level for name, level in result.floors.items() if (self.axis, name) != ("joint", "time")}

        if self.reference != "richardson":
            return [Point(self.size(result), result.record[norm], floors(result)) for result in self.usable]
        points = []
        for (coarse, fine), distance in zip(self.neighbours, self.distances, strict=True):
            names = ("rounding",) if self.axis == "step" else floors(coarse)
            both = {name: max(coarse.floors[name], fine.floors.get(name, 0)) for name in names}
            points.append(Point(self.size(coarse), distance[norm], both, self.size(fine)))
        return points

    def _doubt(self) -> Notice | None:
        """What may bend the order without showing as a floor."""
        records = [result.record for result in self.usable]
        if self.axis == "spacing" and any(record["time_error"] is None for record in records):
            return Notice("time-error-unknown", "the time error was not estimated, and may be part of the error")
        ratios = [record["time_step"] / self.size(one) for record, one in zip(records, self.usable, strict=True)]
        if self.axis == "joint" and ratios and max(ratios) > (1 + CONTAMINATION) * min(ratios):
            text = f"to land on the snapshots, step / spacing varies from {min(ratios):.3g} to {max(ratios):.3g}"
            return Notice("uneven-courant", f"{text}; put the snapshots at multiples of the longest step")
        return None

    @cached_property
    def judgement(self) -> Judgement:
        spec = self.members[0].run.spec
        if self.axis == "spacing" and self.reference == "lattice":
            text = "an exact lattice solution has no space error; sweep time.step for the order in time"
            return Judgement("not-applicable", [Notice("lattice-solution", text)])
        # One for each code: that of the finest run.
        left_out = {why.code: why for why in map(self._why_left_out, self.members) if why}
        found = judge(self.points(), len(self.usable), [*left_out.values()], self.expected, self._sized_by)
        if self.axis == "joint" and found.verdict == "unreliable" and self.twin and self.twin.is_resolved:
            finest = self.points()[-1]
            if finest.floor or finest.value < RESOLVED:  # or else a time error is left, which has an order
                return self.twin.judgement
        if self.axis == "spacing" and spec.method.courant and found.reasons[0].code == "time-floor":
            joint = Notice("see-joint", "the step shrinks with the spacing, so see the series with the axis `joint`")
            if spec.method.is_discrete_in_time:
                return Judgement("not-applicable", [joint])
            return replace(found, reasons=[*found.reasons, joint])
        if (doubt := self._doubt()) and found.verdict == "unexpected":
            found = replace(found, verdict="unreliable", reasons=[doubt, *found.reasons])
        elif doubt:
            found = replace(found, reasons=[*found.reasons, doubt])
        lowered = (
            spec.method.expected.reason if self.axis != "step" and self.expected == spec.method.expected.order else None
        )
        if lowered and self.expected:
            lowered = lowered._replace(text=f"{lowered.text}, which lowers the expected order to {self.expected:g}")
        return replace(found, reasons=[*found.reasons, lowered]) if lowered else found

    @property
    def is_resolved(self) -> bool:
        return self.judgement.verdict == "resolved"

    def row(self) -> dict[str, Any]:
        first, judgement = self.members[0], self.judgement
        keys = {key: value for key, value in first.keys.items() if self.axis != "step" or key not in _STEP_COLUMNS}
        has_order = judgement.verdict != "not-applicable" and self.expected != math.inf
        return {
            **keys,
            **vars(judgement),
            "axis": self.axis,
            "spacing": first.run.spec.spacing if self.axis == "step" else None,
            "reference": self.reference,
            "expected": self.expected if has_order else None,
            "reason": ". Also, ".join(reason.text for reason in judgement.reasons),
            "reason_code": "\n".join(reason.code for reason in judgement.reasons),
        }

    def estimates(self) -> dict[Result, Record]:
        """Pairwise orders for each run; and errors by Richardson extrapolation where there is no reference."""
        found: dict[Result, Record] = {result: {} for result in self.usable}
        for norm in ERRORS if len(found) > 1 and self.reference != "lattice" else ():
            points = self.points(norm)
            orders = [pair_order(*pair) for pair in pairwise(points)]
            if not norm.endswith("worst"):
                for result, order in zip(reversed(found), reversed(orders), strict=False):
                    found[result][norm.replace("error", "order")] = order
            if self.reference == "richardson" and (power := _extrapolation_order(orders, self.expected)):
                errors = [point.value / (1 - (point.finer / point.size) ** power) for point in points]
                errors.append(errors[-1] * (points[-1].finer / points[-1].size) ** power)
                for result, error in zip(found, errors, strict=True):
                    found[result][norm] = error
        return found


def _grouped(results: list[Result], key: Callable[[Result], Any]) -> Iterator[list[Result]]:
    groups = defaultdict(list)
    for result in results:
        groups[repr(key(result))].append(result)
    yield from groups.values()


def build_series(results: list[Result], uses_reference: bool) -> list[Series]:
    """Those of two or more runs. Also settles each run's reference."""
    in_space, jointly = [], []
    for members in _grouped(results, lambda result: (result.run.problem, result.keys)):
        spec = members[0].run.spec
        reference = _reference_of(members) if uses_reference and not spec.problem.is_stochastic else "none"
        for result in members:
            result.record["reference"] = reference
            if reference == "richardson":
                result.record |= dict.fromkeys(ERRORS)
        if len(members) > 1 and reference != "none":
            series = Series("spacing", members)
            in_space.append(series)
            if spec.method.courant and reference != "lattice":
                series.twin = Series("joint", members, twin=series)
                jointly.append(series.twin)

    def at_one_spacing(result: Result) -> Any:
        others = {key: value for key, value in result.keys.items() if key not in _STEP_COLUMNS}
        return result.run.problem, others, result.run.spec.sites

    stepped = [r for r in results if r.record["reference"] != "none" and r.run.columns.keys() & _STEP_COLUMNS]
    in_time = [Series("step", members) for members in _grouped(stepped, at_one_spacing) if len(members) > 1]
    return [*in_space, *in_time, *jointly]


def _reference_of(members: list[Result]) -> str:
    first = members[0]
    if first.run.spec.problem.has_exact_solution:
        return "lattice" if first.run.spec.case.starts_on_lattice else "exact"
    errors = sorted(result.record["error_max"] for result in members if "error_max" in result.record)
    own = first.record.get("reference_error", math.inf)
    if own < _CONVERGED_REFERENCE or (own < 1 and not errors):
        return "spectral"
    # It must at least measure three runs, or all if there are fewer.
    return "spectral" if errors and own < CONTAMINATION * errors[-3:][0] else "richardson"


def fill_errors(results: list[Result], series: list[Series]) -> None:
    """Complete each run's record with its series' estimates, and with why its error is missing or in doubt."""
    compared = set()
    for one in series:
        for result, estimate in one.estimates().items() if one.axis == "spacing" else ():
            result.record |= estimate
            compared |= {result} if len(one.usable) > 1 else set()
    for result in results:
        if result.ok and "note" not in result.record and (code := _note_code(result, result in compared)):
            result.record |= {"note": _NOTES[code], "note_code": code}


def _note_code(result: Result, is_compared: bool) -> str | None:
    record = result.record
    if record["reference"] == "none":
        return "noise" if result.run.spec.problem.is_stochastic else "not-asked"
    if result.aliasing:
        return result.aliasing
    if record.get("error_max") is None:
        return "no-convergence" if is_compared else "no-reference"
    is_tail = record["seam_defect"] > max(TAIL_TOLERANCE, CONTAMINATION * record["error_max"])
    return "seam-floor" if is_tail and result.run.spec.problem.has_exact_solution else None


def _extrapolation_order(orders: list[float | None], expected: float | None) -> float | None:
    """The observed order, but no more than is declared, so that the error is not underrated.

    None if the runs do not approach each other, since then they say nothing about their errors.
    """
    declared = expected if expected and expected != math.inf else 4.0
    observed = orders[-1] if orders else min(declared, 2.0)
    return min(observed, declared) if observed and observed > _SLOWEST_CONVERGENCE else None
