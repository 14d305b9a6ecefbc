"""A resolved study to its runs, and to the files that they make."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sgpipe.continuum.problem import Problem
from sgpipe.runs.older_releases import other_names
from sgpipe.runs.reference import reference_for
from sgpipe.runs.spec import RunSpec
from sgpipe.schemes import registry
from sgpipe.schemes.definition.base import Scheme
from sgpipe.study.columns import check_names
from sgpipe.study.document import Document, read_document
from sgpipe.study.points import Point
from sgpipe.study.resolve import Choice, ResolvedCase, ResolvedStudy, case_key
from sgpipe.study.sweeps import Variant
from sgpipe.study.written import resolved_text
from sgpipe.support import limits
from sgpipe.support.errors import InputError, Mismatch, located
from sgpipe.support.notices import Notice
from sgpipe.support.scope import collecting_derived_values
from sgpipe.support.source import definition_digest, digest

_REFERENCES = "references"
_PINNING_SPACING = 0.4  # below it, the energy of a kink depends on its place by less than 1e-7


@dataclass(frozen=True)
class Run:
    spec: RunSpec
    case: str
    columns: dict[str, Any]  # the swept values
    spacing: float  # as it was asked for, whatever the length
    axes: dict[str, Any] = field(default_factory=dict)  # those two, with `row` in place of what rows set
    problem: int = 0  # equal for runs that differ only in scheme, spacing and time integration
    is_baseline: bool = False
    reference: "Run | None" = None
    is_reference: bool = False
    stored_as: str | None = None  # the name that an older release gave it, if that is not today's

    @cached_property
    def file(self) -> str:
        """Named by its parameters alone, so that it stays valid however the study around it grows."""
        folder = _REFERENCES if self.is_reference else f"runs/{self.spec.scheme.name}"
        return self.stored_as or f"{folder}/{self.case}/N{self.spec.sites}-{digest(self.spec.resolved)[:12]}.nc"


class Skip(NamedTuple):
    scheme: str
    frame: str
    case: str
    reason: str
    reason_code: str


class Plan:
    def __init__(self, study: ResolvedStudy, derived: set[float]) -> None:
        """`derived` collects the values that the study's formulas give."""
        self.study, self.name, self.folder = study, study.name, Path("results") / study.name
        self.plugins, self.measures, self.figures = study.plugins, study.measures, study.settings.figures
        self.baseline = study.baseline.scheme if study.baseline else None
        self.uses_reference = study.settings.reference != "none"
        self._skipped: dict[Skip, None] = {}
        self.notices: list[Notice] = []
        self._problems: dict[str, int] = {}
        self.runs: list[Run] = []
        for case in study.cases:
            try:
                self.runs += self._runs_of(case)
            except InputError as error:
                key = ("spacings",) if error.key == ("spacing",) else error.key
                raise InputError(error.message, case_key(case.name, case.given, key)) from None
            limits.enforce(len(self.runs), limits.RUNS, "runs or more in this study", "split it")
        if not self.runs:
            reasons = "".join(f"\n  {skip.scheme} on {skip.case}: {skip.reason}" for skip in self.skipped[:5])
            raise InputError(f"every run would be skipped:{reasons}")
        self._take_stored_names(derived)
        check_names(self.measures, self.swept)
        specs = [run.spec for run in self.runs]
        for chosen in self.measures.values():
            chosen.check(specs)
            self.notices += chosen.notices(specs)

    def _take_stored_names(self, derived: set[float]) -> None:
        specs = {run.file: run.spec for run in (*self.runs, *self.references)}
        if names := other_names(self.folder, specs, derived):

            def as_stored(run: Run) -> Run:
                return replace(run, stored_as=names.get(run.file), reference=run.reference and as_stored(run.reference))

            self.runs = [as_stored(run) for run in self.runs]

    @property
    def references(self) -> list[Run]:
        return list({run.reference.file: run.reference for run in self.runs if run.reference}.values())

    @cached_property
    def plugin_sources(self) -> list[str]:
        """Hashes of the plugin schemes' source. Checks and measures read parts of a scheme that change no run."""
        return [definition_digest(scheme) for scheme in self.schemes.values() if not registry.is_built_in(scheme)]

    @property
    def skipped(self) -> list[Skip]:
        return list(self._skipped)

    @cached_property
    def schemes(self) -> dict[str, type[Scheme]]:
        return {run.spec.scheme.name: run.spec.scheme for run in self.runs}

    @cached_property
    def swept(self) -> list[str]:
        return list(dict.fromkeys(column for run in self.runs for column in run.columns))

    @cached_property
    def text(self) -> str:
        """The resolved study."""
        return resolved_text(self.study, self.folder)

    @cached_property
    def fingerprint(self) -> str:
        runs = [(run.file, run.spec.fingerprint, run.axes, run.columns) for run in self.runs]
        return digest(self.text, runs, self.plugin_sources, [chosen.digest for chosen in self.measures.values()])

    def _runs_of(self, case: ResolvedCase) -> list[Run]:
        runs: dict[str, Run] = {}
        repeated = []
        for point in case.sweep.points():
            for run in self._runs_at(point, case):
                first = runs.setdefault(run.file, run)
                # A scheme that ignores some of `time` runs once in a sweep over that, as its manual says.
                if any(first.axes.get(k) != v for k, v in run.axes.items() if not k.startswith("time.")):
                    repeated.append(", ".join(f"{key} = {value}" for key, value in run.axes.items()))
        if repeated:
            text = f"{case.name}: {len(repeated):,} of its runs are the same as earlier ones, and count once"
            self.notices.append(Notice("repeated-runs", f"{text}; the first has {repeated[0]}"))
        phases = {
            run.spec.case.lattice_phase(run.spec.problem.domain, run.spec.spacing): run.spec for run in runs.values()
        }
        if len(phases) > 1 and max(run.spec.spacing for run in runs.values()) > _PINNING_SPACING:
            places = " and ".join(f"{phase} in some (N = {spec.sites})" for phase, spec in phases.items())
            text = f"{case.name}: its runs are centred {places}, which changes the outcome on a coarse lattice"
            self.notices.append(Notice("centre-mixed", f"{text}; make length / spacing even in all", True))
        return list(runs.values())

    def _choices(self, case: ResolvedCase, point: Point) -> Iterator[tuple[Choice, Variant[dict[str, float]], bool]]:
        baseline = self.study.baseline
        wanted = baseline and (baseline.scheme, baseline.parameters[0].value)
        listed = [(choice, _with_row(choice, one, point)) for choice in case.schemes for one in choice.parameters]
        if baseline and all((choice.scheme, variant.value) != wanted for choice, variant in listed):
            listed.append((baseline, Variant(baseline.parameters[0].value, {})))
            if any(choice.scheme is baseline.scheme for choice in case.schemes):  # only parameters tell them apart
                listed = [(c, v._replace(columns=v.value) if c.scheme is baseline.scheme else v) for c, v in listed]
        for choice, variant in listed:
            yield choice, variant, (choice.scheme, variant.value) == wanted

    def _runs_at(self, point: Point, case: ResolvedCase) -> list[Run]:
        problem = self._problems.setdefault(repr((case.name, point.columns)), len(self._problems))
        accepted = []
        posed = cache(partial(Problem, point.case, point.setting))  # one for each frame
        for choice, parameters, is_baseline in self._choices(case, point):
            own = {f"scheme.{key}": value for key, value in parameters.columns.items()}
            for time, (sites, spacing) in product(point.times, point.grids.items()):
                spec = RunSpec(choice.scheme, parameters.value, posed(choice.scheme.frame), sites, time.value)
                if self._accepts(spec, case.name, choice, is_baseline):
                    columns = (
                        point.columns
                        | own
                        | {k: v for k, v in time.columns.items() if spec.method.uses(k.removeprefix("time."))}
                    )
                    axes = {key: value for key, value in columns.items() if key not in case.sweep.row_columns}
                    axes |= {"spacing": spacing} | ({} if point.row is None else {"row": point.row})
                    accepted.append((spec, case.name, columns, spacing, axes, problem, is_baseline))
        reference = None
        if accepted and self.uses_reference:
            fine = reference_for(max((spec for spec, *_ in accepted), key=lambda spec: spec.sites))
            reference = Run(fine, case.name, point.columns, fine.spacing, is_reference=True) if fine else None
        return [Run(*values, reference) for values in accepted]

    def _accepts(self, spec: RunSpec, case: str, choice: Choice, is_baseline: bool) -> bool:
        try:
            spec.check()
            if spec.case.starts_on_lattice:
                spec.method.lattice.soliton(
                    spec.problem.data, np.zeros(1), 0.0
                )  # raises if it does not exist at this spacing
        except InputError as error:
            # `all` grows with the releases, which must not break a study that was written for fewer schemes.
            unforeseen = not choice.is_named and registry.is_newcomer(spec.scheme) and not is_baseline
            if isinstance(error, Mismatch) or unforeseen:
                self._skipped[Skip(spec.scheme.name, spec.scheme.frame, case, error.message, error.code)] = None
                return False
            hint = " (it is the baseline; see the key `baseline`)" if is_baseline and error.key == ("spacing",) else ""
            raise InputError(error.message + hint, error.key) from None
        return True


def _with_row(choice: Choice, variant: Variant[dict[str, float]], point: Point) -> Variant[dict[str, float]]:
    own = {key: value for key, value in point.scheme_parameters.items() if key in variant.value}
    if not own:
        return variant
    with located("rows"):
        values = registry.read_parameters(choice.scheme, variant.value | own)
    return Variant(values, variant.columns | {key: values[key] for key in own})


def plan_document(document: Document) -> Plan:
    try:
        with collecting_derived_values() as derived:
            return Plan(ResolvedStudy(document), derived)
    except InputError as error:
        raise document.locate(error) from None


def plan_file(path: Path) -> Plan:
    return plan_document(read_document(path))
