"""Planning a study: from its validated cases to all of its runs, and to the shape of each sweep."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sgpipe.continuum.problem import Problem
from sgpipe.measures.registry import SelectedMeasure
from sgpipe.runs.older_releases import other_names
from sgpipe.runs.reference import reference_for
from sgpipe.runs.spec import RunSpec
from sgpipe.schemes import registry
from sgpipe.schemes.definition.base import Scheme
from sgpipe.study.columns import check_names
from sgpipe.study.document import Document, read_document
from sgpipe.study.models import FigureSettings
from sgpipe.study.points import SweepPoint
from sgpipe.study.resolve import ListedScheme, ResolvedCase, ResolvedStudy, case_key, resolved_text
from sgpipe.study.shape import Chain, Run, SweepShape, axes_of, shapes_of
from sgpipe.study.sweeps import Variant
from sgpipe.support import limits
from sgpipe.support.errors import InputError, Mismatch, Notice, located
from sgpipe.support.scope import collecting_derived_values
from sgpipe.support.source import definition_digest, digest

_RESULTS = Path("results")
_PINNING_SPACING = 0.4  # below it, the energy of a kink depends on its place by less than 1e-7


class SkippedPairing(NamedTuple):
    """A scheme that is not run on a case, and why. It is a row of the table `skipped`."""

    scheme: str
    frame: str
    case: str
    reason: str
    reason_code: str


@dataclass(frozen=True)
class Plan:
    """All that the jobs, the tables and the report know of a study. Paths start in the working folder."""

    name: str
    text: str  # the resolved study, as YAML
    chains: list[Chain]  # without the references
    shapes: dict[str, SweepShape]  # of each case that has runs
    skipped: list[SkippedPairing]
    notices: list[Notice]
    plugins: list[Path]
    measures: dict[str, SelectedMeasure]
    figures: FigureSettings
    baseline: type[Scheme] | None
    uses_reference: bool
    checkpoint: float  # seconds between two saves of a running solver
    # Where the study came from. This decides whether it may take over a results folder, and is not stored.
    study_file: Path | None = None
    has_own_name: bool = False

    @property
    def folder(self) -> Path:
        return _RESULTS / self.name

    @cached_property
    def runs(self) -> list[Run]:
        return [run for chain in self.chains for run in chain]

    @cached_property
    def references(self) -> list[Run]:
        """The fine runs that stand in for the true solution where that is not known."""
        return _references_of(self.runs)

    @property
    def all_chains(self) -> list[Chain]:
        """All that is to be solved, the references included."""
        return [*self.chains, *((reference,) for reference in self.references)]

    @cached_property
    def schemes(self) -> dict[str, type[Scheme]]:
        return {run.spec.scheme.name: run.spec.scheme for run in self.runs}

    @cached_property
    def swept(self) -> list[str]:
        """The keys that any case sweeps or sets by rows. Each is a column of the tables."""
        return list(dict.fromkeys(column for run in self.runs for column in run.columns))

    @cached_property
    def plugin_sources(self) -> list[str]:
        """Hashes of the plugin schemes' source. Checks and measures read parts of a scheme that change no run."""
        return [definition_digest(scheme) for scheme in self.schemes.values() if not registry.is_built_in(scheme)]

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the study, and of the data and plugins that it reads. The plan is stored under it."""
        runs = [(run.file, run.spec.fingerprint, run.axes, run.columns) for run in self.runs]
        return digest(self.text, runs, self.plugin_sources, [chosen.digest for chosen in self.measures.values()])


def plan_file(path: Path) -> Plan:
    return plan_document(read_document(path))


def plan_document(document: Document) -> Plan:
    """Validate a study and plan it. A mistake raises an InputError that names its file and line."""
    try:
        with collecting_derived_values() as derived:
            return _Planner(ResolvedStudy(document)).plan(derived)
    except InputError as error:
        raise document.locate(error) from None


class _Contender(NamedTuple):
    """A scheme with one set of its parameters, which is to run at a point of a sweep."""

    listed: ListedScheme
    parameters: Variant[dict[str, float]]
    is_baseline: bool


class _Planner:
    """Makes the runs of one case after another, and collects what it skips and what it has to remark."""

    def __init__(self, study: ResolvedStudy) -> None:
        self._study = study
        self._uses_reference = study.settings.reference != "none"
        self._skipped: dict[SkippedPairing, None] = {}
        self._notices: list[Notice] = []
        self._problem_numbers: dict[str, int] = {}

    def plan(self, derived: set[float]) -> Plan:
        """Make the plan. `derived` collects the values that the study's formulas give meanwhile."""
        study, folder = self._study, _RESULTS / self._study.name
        runs: list[Run] = []
        for case in study.cases:
            try:
                runs += self._runs_of(case)
            except InputError as error:
                key = ("spacings",) if error.key == ("spacing",) else error.key
                raise InputError(error.message, case_key(case.name, case.given, key)) from None
            limits.enforce(len(runs), limits.RUNS, "runs or more in this study", "split it")
        skipped = list(self._skipped)
        if not runs:
            reasons = "".join(f"\n  {skip.scheme} on {skip.case}: {skip.reason}" for skip in skipped[:5])
            raise InputError(f"every run would be skipped:{reasons}")
        runs = _under_older_names(runs, folder, derived)
        check_names(study.measures, list({column for run in runs for column in run.columns}))
        specs = [run.spec for run in runs]
        for chosen in study.measures.values():
            chosen.check(specs)
            self._notices += chosen.notices(specs)
        return Plan(
            name=study.name,
            text=resolved_text(study, folder),
            chains=[(run,) for run in runs],
            shapes=shapes_of(runs, {case.name: case.sweep.set_by_rows for case in study.cases}),
            skipped=skipped,
            notices=self._notices,
            plugins=study.plugins,
            measures=study.measures,
            figures=study.settings.figures,
            baseline=study.baseline.scheme if study.baseline else None,
            uses_reference=self._uses_reference,
            checkpoint=study.settings.checkpoint,
            study_file=study.file,
            has_own_name=bool(study.settings.name),
        )

    def _runs_of(self, case: ResolvedCase) -> list[Run]:
        by_file: dict[str, Run] = {}
        repeated = []
        for point in case.sweep.points():
            for run in self._runs_at(point, case):
                first = by_file.setdefault(run.file, run)
                # A scheme that ignores some of `time` runs once in a sweep over that, as its manual says.
                if any(first.axes.get(k) != v for k, v in run.axes.items() if not k.startswith("time.")):
                    repeated.append(", ".join(f"{key} = {value}" for key, value in run.axes.items()))
        if repeated:
            text = f"{case.name}: {len(repeated):,} of its runs are the same as earlier ones, and count once"
            self._notices.append(Notice("repeated-runs", f"{text}; the first has {repeated[0]}"))
        runs = list(by_file.values())
        self._notice_mixed_centres(case.name, [run.spec for run in runs])
        return runs

    def _notice_mixed_centres(self, case: str, specs: list[RunSpec]) -> None:
        phases = {spec.case.lattice_phase(spec.problem.domain, spec.spacing): spec for spec in specs}
        if len(phases) > 1 and max(spec.spacing for spec in specs) > _PINNING_SPACING:
            places = " and ".join(f"{phase} in some (N = {spec.sites})" for phase, spec in phases.items())
            text = f"{case}: its runs are centred {places}, which changes the outcome on a coarse lattice"
            self._notices.append(Notice("centre-mixed", f"{text}; make length / spacing even in all", True))

    def _contenders(self, case: ResolvedCase, point: SweepPoint) -> list[_Contender]:
        """Return the case's schemes with each set of their parameters, and the baseline if it is not among them."""
        baseline = self._study.baseline
        contenders = []
        for listed in case.schemes:
            for variant in listed.parameters:
                parameters = _with_row(listed.scheme, variant, point)
                is_baseline = (
                    baseline is not None
                    and listed.scheme is baseline.scheme
                    and parameters.value == baseline.parameters[0].value
                )
                contenders.append(_Contender(listed, parameters, is_baseline))
        if baseline is None or any(contender.is_baseline for contender in contenders):
            return contenders
        contenders.append(_Contender(baseline, Variant(baseline.parameters[0].value, {}), True))
        siblings = [index for index, one in enumerate(contenders) if one.listed.scheme is baseline.scheme]
        if len(siblings) > 1:  # only their parameters tell them apart, so these become columns
            for index in siblings:
                values = contenders[index].parameters.value
                contenders[index] = contenders[index]._replace(parameters=Variant(values, values))
        return contenders

    def _runs_at(self, point: SweepPoint, case: ResolvedCase) -> list[Run]:
        number = self._problem_numbers.setdefault(repr((case.name, point.columns)), len(self._problem_numbers))
        problems: dict[str, Problem] = {}  # by frame
        accepted = []
        for contender in self._contenders(case, point):
            scheme, parameters = contender.listed.scheme, contender.parameters
            if scheme.frame not in problems:
                problems[scheme.frame] = Problem(point.case, point.setting, scheme.frame)
            of_scheme = {f"scheme.{key}": value for key, value in parameters.columns.items()}
            for time, (sites, spacing) in product(point.times, point.grids.items()):
                spec = RunSpec(scheme, parameters.value, problems[scheme.frame], sites, time.value)
                if self._accepts(spec, case.name, contender):
                    of_time = {k: v for k, v in time.columns.items() if spec.method.uses(k.removeprefix("time."))}
                    accepted.append((spec, point.columns | of_scheme | of_time, spacing, contender.is_baseline))
        reference = None
        if accepted and self._uses_reference:
            finest = max((spec for spec, *_ in accepted), key=lambda spec: spec.sites)
            if fine := reference_for(finest):
                reference = Run(fine, case.name, point.columns, fine.spacing, is_reference=True)
        runs = []
        for spec, columns, spacing, is_baseline in accepted:
            axes = axes_of(columns, spacing, point.row, case.sweep.set_by_rows)
            runs.append(Run(spec, case.name, columns, spacing, axes, number, is_baseline, reference))
        return runs

    def _accepts(self, spec: RunSpec, case: str, contender: _Contender) -> bool:
        """Tell whether the run makes sense. If not it is skipped, unless the cause is a mistake of the user's."""
        try:
            spec.check()
            if spec.case.starts_on_lattice:  # this raises if the soliton does not exist at this spacing
                spec.method.lattice.soliton(spec.problem.solitons, np.zeros(1), 0.0)
        except InputError as error:
            # `all` grows with the releases, which must not break a study that was written for fewer schemes.
            is_wanted = contender.listed.is_named or contender.is_baseline or not registry.is_newcomer(spec.scheme)
            if isinstance(error, Mismatch) or not is_wanted:
                skip = SkippedPairing(spec.scheme.name, spec.scheme.frame, case, error.message, error.code)
                self._skipped[skip] = None
                return False
            message = error.message
            if contender.is_baseline and error.key == ("spacing",):
                message += " (it is the baseline; see the key `baseline`)"
            raise InputError(message, error.key) from None
        return True


def _with_row(scheme: type[Scheme], variant: Variant[dict[str, float]], point: SweepPoint) -> Variant[dict[str, float]]:
    """Return the scheme's parameters, with those replaced that the point's row sets."""
    own = {key: value for key, value in point.scheme_parameters.items() if key in variant.value}
    if not own:
        return variant
    with located("rows"):
        values = registry.read_parameters(scheme, variant.value | own)
    return Variant(values, variant.columns | {key: values[key] for key in own})


def _references_of(runs: list[Run]) -> list[Run]:
    return list({run.reference.file: run.reference for run in runs if run.reference}.values())


def _under_older_names(runs: list[Run], folder: Path, derived: set[float]) -> list[Run]:
    """Give each run that an older release stored under another name that name."""
    specs = {run.file: run.spec for run in (*runs, *_references_of(runs))}
    names = other_names(folder, specs, derived)

    def as_stored(run: Run) -> Run:
        return replace(run, stored_as=names.get(run.file), reference=run.reference and as_stored(run.reference))

    return [as_stored(run) for run in runs] if names else runs
