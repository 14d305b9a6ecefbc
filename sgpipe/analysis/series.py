"""Grouping a study's runs into refinement series, and choosing what each is measured against."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

from sgpipe.analysis.record import ErrorNorms, Record
from sgpipe.analysis.verdict import CONTAMINATION
from sgpipe.runs.spec import RunSpec
from sgpipe.study.shape import STEPS, Run
from sgpipe.support.errors import Notice

# What errors are measured against. `lattice` is an exact solution of the lattice, and `richardson` the next finer run.
ReferenceKind = Literal["exact", "lattice", "spectral", "richardson", "none"]
Axis = Literal["spacing", "step", "joint"]  # what a series refines; `joint` is both together

NO_REFERENCE = Notice("no-reference", "no reference is accurate enough, and there is no second spacing to compare with")
_ALIASINGS = (
    Notice("aliased-data", "the grid does not see the data that were given"),
    Notice("aliased-force", "the grid does not see the force that was given"),
)
_CONVERGED_REFERENCE = 1e-8


@dataclass(frozen=True, eq=False)
class RecordedRun:
    """A run of a study with its record, and the kind of reference that was chosen for it and its siblings."""

    run: Run
    record: Record
    reference: ReferenceKind

    @property
    def spec(self) -> RunSpec:
        return self.run.spec

    @cached_property
    def keys(self) -> dict[str, Any]:
        """The leading cells of its rows: scheme, frame, case and the swept values."""
        return leading_cells(self.run)

    @property
    def keys_without_step(self) -> dict[str, Any]:
        return {key: value for key, value in self.keys.items() if key not in STEPS}

    @cached_property
    def row(self) -> dict[str, Any]:
        """The cells that tell its row from those of all other runs."""
        return {**self.keys, "spacing": self.spec.spacing, "run": self.run.file, "round": self.run.round}

    @property
    def errors(self) -> ErrorNorms | None:
        """The errors in its record, unless the reference that gave them was found too inaccurate."""
        return None if self.reference == "richardson" else self.record.errors

    @property
    def aliasing(self) -> Notice | None:
        """The note that the grid misses the data or the force, if it does, and so solves another problem."""
        if self.run.follows_spacing:  # such as an impurity on one site, which is meant for this very grid
            return None
        codes = [notice.code for notice in self.record.notices]
        return next((note for note in _ALIASINGS if note.code in codes), None)

    @property
    def floors(self) -> dict[str, float]:
        """The levels below which a finer spacing cannot bring the error, by their causes."""
        record = self.record
        floors = {"rounding": record.rounding}
        floors["seam" if self.spec.problem.domain.is_ring else "end"] = record.seam_defect
        # Against a lattice solution, the time error is the very thing that is measured.
        if self.reference != "lattice" and record.time_error is not None:
            floors[self.spec.method.time_error_source] = record.time_error
        if self.reference == "spectral" and record.reference_error is not None:
            floors["reference"] = record.reference_error
        return floors


@dataclass(frozen=True, eq=False)
class Series:
    """Two or more runs that differ only in their spacing, their step, or both together."""

    axis: Axis
    members: tuple[RecordedRun, ...]
    is_time_error_visible: bool = False  # in a series of steps, whether the errors against the reference show it

    @property
    def size_name(self) -> str:
        """What messages call the size of a run."""
        return "step" if self.axis == "step" else "spacing"

    def size(self, member: RecordedRun) -> float:
        """Return the member's step in a series of steps, and else its spacing."""
        if self.axis == "step":
            return float(member.record.time_step or member.spec.method.fixed_step or 0)
        return member.spec.spacing

    @property
    def reference(self) -> ReferenceKind:
        own = self.members[0].reference
        if self.axis == "step" and own != "lattice" and not self.is_time_error_visible:
            return "richardson"  # against a continuum solution, the space error may hide the time error
        return own

    @property
    def expected_order(self) -> float | None:
        method = self.members[0].spec.method
        if self.axis == "step":
            return method.time_order
        in_space = None if self.has_no_fixed_problem else method.expected.order
        if self.axis == "spacing":
            return in_space
        return min(in_space, self.step_power * method.time_order) if in_space and method.time_order else None

    @property
    def has_no_fixed_problem(self) -> bool:
        """Whether it compares runs whose problems differ, so that their distances may fall at any rate."""
        return self.axis != "step" and self.reference == "richardson" and self.members[0].run.follows_spacing

    @property
    def step_power(self) -> float:
        """The power of the spacing with which the user lets the step shrink: 1 for a `courant`, or 0 for none."""
        coarse, fine = self.members[0].spec.method, self.members[-1].spec.method
        if not (coarse.uses("step") and coarse.fixed_step and fine.fixed_step):
            return 0
        return max(0, round(math.log(coarse.fixed_step / fine.fixed_step, coarse.spacing / fine.spacing), 2))

    def why_left_out(self, member: RecordedRun) -> Notice | None:
        """Return why this member says nothing about the order, or None if it does."""
        if not member.record.ok:
            cause, remedy = member.record.failure_cause, f"remove that {self.size_name} or see the run's log"
            return Notice("run-failed", f"the run {self._place_of(member)} failed ({cause}); {remedy}")
        if aliasing := member.aliasing:
            return Notice(aliasing.code, f"{self._place_of(member)} {aliasing.text}; use finer spacings")
        if self.reference != "richardson" and not member.errors:
            return member.record.why_not_exact or NO_REFERENCE
        return None

    def _place_of(self, member: RecordedRun) -> str:
        return f"at {self.size_name} {self.size(member):.4g}"

    @cached_property
    def usable(self) -> tuple[RecordedRun, ...]:
        """The members that count, from coarse to fine. Of two steps that were shortened to the same one, one counts."""
        by_size = {self.size(member): member for member in self.members if not self.why_left_out(member)}
        return tuple(by_size[size] for size in sorted(by_size, reverse=True))

    @property
    def compared_pairs(self) -> list[tuple[RecordedRun, RecordedRun]]:
        """The pairs of a run and the next finer one, if their distances have to stand in for errors."""
        return list(pairwise(self.usable)) if self.reference == "richardson" else []


def leading_cells(run: Run) -> dict[str, Any]:
    scheme = run.spec.scheme
    return {"scheme": scheme.name, "frame": scheme.frame, "case": run.case, **run.columns}


def choose_references(runs: Sequence[Run], records: Sequence[Record], uses_reference: bool) -> list[RecordedRun]:
    """Return the runs with their records and references. Runs that differ only in their spacing get the same kind."""
    kinds: dict[int, ReferenceKind] = {}
    for places in _grouped(range(len(runs)), lambda place: _all_but_spacing(runs[place])):
        kind = _reference_for(runs[places[0]], [records[place] for place in places]) if uses_reference else "none"
        kinds |= dict.fromkeys(places, kind)
    return [RecordedRun(run, records[place], kinds[place]) for place, run in enumerate(runs)]


def _reference_for(run: Run, records: Sequence[Record]) -> ReferenceKind:
    """Return the best kind of reference for one problem and scheme, given its records at all spacings."""
    spec = run.spec
    if spec.problem.is_stochastic or spec.problem.leg or (run.round and not spec.problem.has_exact_solution):
        return "none"
    if spec.problem.has_exact_solution:
        return "lattice" if spec.case.starts_on_lattice else "exact"
    doubt = math.inf if records[0].reference_error is None else records[0].reference_error
    errors = sorted(record.errors.error_max for record in records if record.errors)
    if not errors:
        return "spectral" if doubt < 1 else "richardson"
    # The spectral run must be good enough for the three largest errors, or for all if there are fewer.
    is_good_enough = doubt < _CONVERGED_REFERENCE or doubt < CONTAMINATION * min(errors[-3:])
    return "spectral" if is_good_enough else "richardson"


def build_series(runs: Sequence[RecordedRun]) -> list[Series]:
    """Return all series of the runs: those in space, then those in time, then the joint ones."""
    with_reference = [one for one in runs if one.reference != "none" and not one.run.round]
    by_spacing = _grouped(with_reference, lambda one: _all_but_spacing(one.run))
    in_space = [Series("spacing", members) for members in by_spacing if len(members) > 1]

    with_swept_step = [one for one in with_reference if one.run.columns.keys() & STEPS]
    by_step = _grouped(with_swept_step, lambda one: (one.run.problem, one.keys_without_step, one.spec.sites))
    in_time = [Series("step", members) for members in by_step if len(members) > 1]

    # Where the step shrinks with the spacing, the runs of a series in space are a joint series too.
    joint = [
        Series("joint", series.members) for series in in_space if series.step_power and series.reference != "lattice"
    ]
    return [*in_space, *in_time, *joint]


def _all_but_spacing(run: Run) -> Any:
    return run.problem, leading_cells(run)


def _grouped(items: Iterable[Any], key: Callable[[Any], Any]) -> list[tuple[Any, ...]]:
    """Return the groups of items whose keys read the same. A key need not be hashable."""
    groups = defaultdict(list)
    for item in items:
        groups[repr(key(item))].append(item)
    return [tuple(group) for group in groups.values()]
