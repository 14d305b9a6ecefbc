"""Refinement series: which reference each uses, its errors and its order."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from typing import Any

from sgpipe.analysis.records import Record
from sgpipe.analysis.verdict import CONTAMINATION, Judgement, Point, judge, pair_order
from sgpipe.continuum.cases import starts_on_lattice
from sgpipe.study.plan import Run

ERRORS = ("error_max", "error_l2", "error_max_worst", "error_l2_worst")
_STEP_COLUMNS = ("time.step", "time.courant")
_CONVERGED_REFERENCE = 1e-8
_SLOWEST_CONVERGENCE = 0.25


@dataclass(eq=False)
class Result:
    run: Run
    record: Record

    @property
    def ok(self) -> bool:
        return bool(self.record["status"] == "ok")

    @property
    def keys(self) -> dict[str, Any]:
        scheme = self.run.spec.scheme
        return {"scheme": scheme.name, "frame": scheme.frame, "case": self.run.case, **self.run.columns}

    @property
    def row(self) -> dict[str, Any]:
        return {**self.keys, "spacing": self.run.spec.spacing, "run": self.run.file}

    @property
    def floors(self) -> dict[str, float]:
        """What else than the spacing limits this run's error."""
        record = self.record
        found = {"rounding": record["rounding"], "seam": record["seam_defect"]}
        if record["reference"] != "lattice":  # there the time error is the very thing that is measured
            found["interpolation" if self.run.spec.has_own_step else "time"] = record["time_error"]
        return found | ({"reference": record["reference_error"]} if record["reference"] == "spectral" else {})


@dataclass
class Series:
    axis: str
    members: list[Result]
    distances: list[Record] = field(default_factory=list)  # between neighbours, for self-convergence

    def size(self, result: Result) -> float:
        spec = result.run.spec
        if self.axis == "spacing":
            return spec.spacing
        return float(result.record["time_step"] or spec.time.fixed_step(spec.spacing) or 0)

    @property
    def finished(self) -> list[Result]:
        """From coarse to fine. Two steps may have been shortened to the same one."""
        by_size = {self.size(result): result for result in self.members if result.ok}
        return [by_size[size] for size in sorted(by_size, reverse=True)]

    @property
    def reference(self) -> str:
        own = self.members[0].record["reference"]
        # Against a continuum solution, the space error would hide the time error.
        return str(own if self.axis == "spacing" or own == "lattice" else "richardson")

    @property
    def neighbours(self) -> list[tuple[Result, Result]]:
        return list(pairwise(self.finished)) if self.reference == "richardson" else []

    @property
    def expected(self) -> float | None:
        spec = self.members[0].run.spec
        return spec.scheme.order if self.axis == "spacing" else spec.time.method_order

    def points(self, norm: str = "error_max") -> list[Point]:
        if self.reference != "richardson":
            return [Point(self.size(result), result.record[norm], result.floors) for result in self.finished]
        points = []
        for (coarse, fine), distance in zip(self.neighbours, self.distances, strict=True):
            names = ("rounding",) if self.axis == "step" else coarse.floors
            floors = {name: max(coarse.floors[name], fine.floors[name]) for name in names}
            points.append(Point(self.size(coarse), distance[norm], floors, self.size(fine)))
        return points

    def judgement(self) -> Judgement:
        if self.axis == "spacing" and self.reference == "lattice":
            reason = "an exact lattice solution has no space error; sweep time.step for the order in time"
            return Judgement("not-applicable", reason)
        failures = [
            f"the run at {self.axis} {self.size(result):.4g} failed ({result.record['failure_cause']})"
            for result in self.members
            if not result.ok
        ]
        return judge(self.points(), len(self.finished), failures, self.expected, self.axis)

    def row(self) -> dict[str, Any]:
        first = self.members[0]
        keys = {k: v for k, v in first.keys.items() if self.axis == "spacing" or k not in _STEP_COLUMNS}
        expected = self.expected if self.expected != float("inf") else None
        judgement = self.judgement()
        spacing = first.run.spec.spacing if self.axis == "step" else None
        known = {"axis": self.axis, "spacing": spacing, "reference": self.reference}
        return (
            keys | known | asdict(judgement) | {"expected": None if judgement.verdict == "not-applicable" else expected}
        )


def _grouped(results: list[Result], key: Callable[[Result], Any]) -> Iterator[list[Result]]:
    groups = defaultdict(list)
    for result in results:
        groups[repr(key(result))].append(result)
    yield from groups.values()


def build_series(results: list[Result]) -> list[Series]:
    """Also settles each run's reference."""
    series = [Series("spacing", members) for members in _grouped(results, lambda r: (r.run.problem, r.keys))]
    for one in series:
        reference = _reference_of(one)
        for result in one.members:
            result.record["reference"] = reference
            if reference == "richardson":
                result.record |= dict.fromkeys(ERRORS)

    def at_one_spacing(result: Result) -> Any:
        others = {key: value for key, value in result.keys.items() if key not in _STEP_COLUMNS}
        return result.run.problem, others, result.run.spec.sites

    stepped = [result for result in results if any(column in result.run.columns for column in _STEP_COLUMNS)]
    return series + [Series("step", members) for members in _grouped(stepped, at_one_spacing)]


def _reference_of(series: Series) -> str:
    first = series.members[0]
    if first.run.spec.has_exact_solution:
        return "lattice" if starts_on_lattice(first.run.spec.case) else "exact"
    errors = sorted(result.record["error_max"] for result in series.finished if "error_max" in result.record)
    own = first.record.get("reference_error", float("inf"))
    if own < _CONVERGED_REFERENCE or (own < 1 and not errors):
        return "spectral"
    # It must at least measure three runs, or all if there are fewer.
    return "spectral" if errors and own < CONTAMINATION * errors[-3:][0] else "richardson"


def fill_errors(series: Series) -> None:
    """Pairwise orders for each run; and errors by Richardson extrapolation where there is no reference."""
    finished = series.finished
    if series.axis != "spacing" or series.reference == "lattice":
        return
    for norm in ERRORS:
        points = series.points(norm)
        orders = [pair_order(*pair) for pair in pairwise(points)]
        if not norm.endswith("worst"):
            for result, order in zip(reversed(finished), reversed(orders), strict=False):
                result.record[norm.replace("error", "order")] = order
        if series.reference == "richardson" and points and (power := _extrapolation_order(orders, series.expected)):
            errors = [point.value / (1 - (point.finer / point.size) ** power) for point in points]
            errors.append(errors[-1] * (points[-1].finer / points[-1].size) ** power)
            for result, error in zip(finished, errors, strict=True):
                result.record[norm] = error


def _extrapolation_order(orders: list[float | None], expected: float | None) -> float | None:
    """The observed order, but no more than is declared, so that the error is not underrated.

    None if the runs do not approach each other, since then they say nothing about their errors.
    """
    declared = expected if expected and expected != float("inf") else 4.0
    observed = orders[-1] if orders else min(declared, 2.0)
    return min(observed, declared) if observed and observed > _SLOWEST_CONVERGENCE else None
