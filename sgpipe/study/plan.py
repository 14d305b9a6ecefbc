"""Planning a study: from its validated cases to all of its runs, and to the shape of each sweep."""

from dataclasses import dataclass, field, replace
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
from sgpipe.study.columns import check_names, table_names
from sgpipe.study.document import Document, read_document
from sgpipe.study.lines import Continuation, PlacedRun, plan_legs, plan_searches, within_the_limit
from sgpipe.study.models import FigureSettings
from sgpipe.study.plots import check_plots
from sgpipe.study.points import SweepPoint
from sgpipe.study.resolve import ListedScheme, ResolvedCase, ResolvedStudy, case_key, resolved_text
from sgpipe.study.search import Search
from sgpipe.study.shape import STEPS, Run, SweepShape, axes_of, shapes_of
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


class Chain(NamedTuple):
    """Runs that one job solves, in this order: a plain run, the legs of a continuation, or the scan of a search."""

    runs: tuple[Run, ...]
    search: Search | None = None

    @classmethod
    def ending_with(cls, run: Run) -> "Chain":
        """Return the run with all the legs before it."""
        legs = [run]
        while previous := legs[-1].previous:
            legs.append(previous)
        return cls(tuple(reversed(legs)))

    @property
    def has_legs(self) -> bool:
        return "leg" in self.runs[0].columns


@dataclass(frozen=True)
class Plan:
    """All that the jobs, the tables and the report know of a study. Paths start in the working folder."""

    name: str
    text: str  # the resolved study, as YAML
    runs: list[Run]  # without the references; those that searches have added come last
    searches: list[Search]
    shapes: dict[str, SweepShape]  # of each case that has runs
    skipped: list[SkippedPairing]
    notices: list[Notice]
    plugins: list[Path]
    analyses: dict[str, dict[str, SelectedMeasure]]  # the measures of each case that has runs, by their names
    figures: FigureSettings
    baseline: type[Scheme] | None
    uses_reference: bool
    keep: str  # "runs" or "measures"
    checkpoint: float  # seconds between two saves of a running solver
    added: dict[str, list[str]] = field(default_factory=dict)  # the files that each search has added, by its name
    # Where the study came from. This decides whether it may take over a results folder, and is not stored.
    study_file: Path | None = None
    has_own_name: bool = False

    @property
    def folder(self) -> Path:
        return _RESULTS / self.name

    @cached_property
    def measures(self) -> dict[str, SelectedMeasure]:
        """The measures of all cases. Where their options differ, each has those of the first case that names it."""
        found: dict[str, SelectedMeasure] = {}
        for measures in self.analyses.values():
            found |= {name: chosen for name, chosen in measures.items() if name not in found}
        return found

    def measures_of_runs(self, case: str) -> list[SelectedMeasure]:
        """List the measures that are applied to each run of this case."""
        return [chosen for chosen in self.analyses[case].values() if not chosen.measure.is_of_lattice]

    @cached_property
    def references(self) -> list[Run]:
        """The fine runs that stand in for the true solution where that is not known."""
        return _references_of(self.runs)

    @property
    def chains(self) -> list[Chain]:
        """All that is to be solved, the references included."""
        by_file = {run.file: run for run in (*self.runs, *self.references) if not run.round}
        scans = [Chain(tuple(by_file[file] for file in search.scan), search) for search in self.searches]
        within_chains = {file for search in self.searches for file in search.scan}
        within_chains |= {run.previous.file for run in self.runs if run.previous}
        return [*scans, *(Chain.ending_with(run) for file, run in by_file.items() if file not in within_chains)]

    @cached_property
    def schemes(self) -> dict[str, type[Scheme]]:
        return {run.spec.scheme.name: run.spec.scheme for run in self.runs}

    @cached_property
    def swept(self) -> list[str]:
        """The keys that any case sweeps or sets by rows. Each is a column of the tables."""
        return list(dict.fromkeys(column for run in self.runs for column in run.columns))

    @property
    def labels(self) -> list[str]:
        """The columns that this study adds to each table of runs."""
        return [*self.swept, "round"] if self.searches else self.swept

    @cached_property
    def has_error_times(self) -> bool:
        return any(run.error_times for run in self.runs)

    @property
    def tables(self) -> list[str]:
        """The names of the tables that are known before anything runs."""
        return table_names(self.measures, bool(self.searches), self.has_error_times)

    @cached_property
    def plugin_sources(self) -> list[str]:
        """Hashes of the plugin schemes' source. Checks and measures read parts of a scheme that change no run."""
        return [definition_digest(scheme) for scheme in self.schemes.values() if not registry.is_built_in(scheme)]

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the study, and of the data and plugins that it reads. The plan is stored under it."""
        runs = [(run.file, run.spec.fingerprint, run.axes, run.columns) for run in self.runs if not run.round]
        measures = [chosen.digest for of_case in self.analyses.values() for chosen in of_case.values()]
        return digest(self.text, runs, self.plugin_sources, measures)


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
        self._searches: list[Search] = []
        self._continuations: dict[str, Continuation] = {}  # by case

    def plan(self, derived: set[float]) -> Plan:
        """Make the plan. `derived` collects the values that the study's formulas give meanwhile."""
        study, folder = self._study, _RESULTS / self._study.name
        runs: list[Run] = []
        for case in study.cases:
            try:
                runs += self._runs_of(case)
            except InputError as error:
                key = (case.sweep.grids.key,) if error.key == ("spacing",) else error.key
                raise InputError(error.message, case_key(case.name, case.given, key)) from None
            limits.enforce(len(runs), limits.RUNS, "runs or more in this study", "split it")
        skipped = list(self._skipped)
        if not runs:
            reasons = "".join(f"\n  {skip.scheme} on {skip.case}: {skip.reason}" for skip in skipped[:5])
            raise InputError(f"every run would be skipped:{reasons}")
        names = other_names(folder, {run.file: run.spec for run in (*runs, *_references_of(runs))}, derived)
        runs = _under_older_names(runs, names)
        searches = [one._replace(scan={names.get(k, k): v for k, v in one.scan.items()}) for one in self._searches]
        plan = Plan(
            name=study.name,
            text=resolved_text(study, folder),
            runs=runs,
            searches=within_the_limit(searches, len(runs)),
            shapes=self._shapes(runs),
            skipped=skipped,
            notices=self._notices,
            plugins=study.plugins,
            analyses=self._checked_analyses(runs),
            figures=study.settings.figures,
            baseline=study.baseline.scheme if study.baseline else None,
            uses_reference=self._uses_reference,
            keep=study.settings.keep,
            checkpoint=study.settings.checkpoint,
            study_file=study.file,
            has_own_name=bool(study.settings.name),
        )
        check_names(
            plan.measures, plan.labels, bool(plan.searches), any(case.sweep.error_times for case in study.cases)
        )
        check_plots(plan)
        return plan

    def _shapes(self, runs: list[Run]) -> dict[str, SweepShape]:
        set_by_rows = {case.name: case.sweep.set_by_rows for case in self._study.cases}
        shapes = shapes_of(runs, set_by_rows | {case: one.set_by_legs for case, one in self._continuations.items()})
        continued = {case: one.key for case, one in self._continuations.items()}
        return {case: shape._replace(continued=continued.get(case)) for case, shape in shapes.items()}

    def _checked_analyses(self, runs: list[Run]) -> dict[str, dict[str, SelectedMeasure]]:
        """Return the measures of each case that has runs, after checking each against all the runs that it is for."""
        present = {run.case for run in runs}
        analyses = {case.name: case.measures for case in self._study.cases if case.name in present}
        own = [case for case, measures in analyses.items() if measures is not self._study.measures]
        for case in (None, *own):  # None stands for all cases that have the study's measures
            specs = [run.spec for run in runs if (run.case == case if case else run.case not in own)]
            with located(*(("cases", case) if case else ())):
                for chosen in (analyses[case] if case else self._study.measures).values() if specs else ():
                    chosen.check(specs)
                    self._notices += chosen.notices(specs)
        return analyses

    def _runs_of(self, case: ResolvedCase) -> list[Run]:
        points = list(case.sweep.points())
        placed = [one for point in points for one in self._runs_at(point, case)]
        runs = self._distinct(self._legs(case, points, placed) if case.continued else [one.run for one in placed], case)
        if case.find and runs:
            by_file = {one.run.file: one for one in reversed(placed)}  # a repeated run stands on its first line only
            firsts = [by_file[run.file] for run in runs]
            with located("find"):
                searches, notices = plan_searches(case.find, case.sweep, firsts, case.measures)
            self._searches += searches
            self._notices += notices
        self._notice_mixed_centres(case.name, [run.spec for run in runs])
        return runs

    def _legs(self, case: ResolvedCase, points: list[SweepPoint], placed: list[PlacedRun]) -> list[Run]:
        with located("continue"):
            continuation = plan_legs(str(case.continued), case.sweep, points, placed)
        self._continuations[case.name] = continuation
        self._notices += continuation.notices
        for run in continuation.cut_off:
            scheme, reason = run.spec.scheme, "the legs after one that is skipped have nothing to go on from"
            self._skipped[SkippedPairing(scheme.name, scheme.frame, case.name, reason, "earlier-leg-skipped")] = None
        return continuation.legs

    def _distinct(self, runs: list[Run], case: ResolvedCase) -> list[Run]:
        """Return the runs without those that repeat an earlier one."""
        by_file: dict[str, Run] = {}
        repeated = []
        for run in runs:
            first = by_file.setdefault(run.file, run)
            # A scheme that ignores some of `time` runs once in a sweep over that, as its manual says.
            if any(first.axes.get(k) != v for k, v in run.axes.items() if not k.startswith("time.")):
                repeated.append(", ".join(f"{key} = {value}" for key, value in run.axes.items()))
        if repeated:
            text = f"{case.name}: {len(repeated):,} of its runs are the same as earlier ones, and count once"
            self._notices.append(Notice("repeated-runs", f"{text}; the first has {repeated[0]}"))
        return list(by_file.values())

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

    def _runs_at(self, point: SweepPoint, case: ResolvedCase) -> list[PlacedRun]:
        # Legs with the same values still differ in their past.
        identity = repr((case.name, point.columns, point.place if case.continued else None))
        number = self._problem_numbers.setdefault(identity, len(self._problem_numbers))
        problems: dict[tuple[str, int | None], Problem] = {}  # by frame, and by grid if that changes them
        placed = []
        for of_schemes, contender in enumerate(self._contenders(case, point)):
            scheme, parameters = contender.listed.scheme, contender.parameters
            of_scheme = {f"scheme.{key}": value for key, value in parameters.columns.items()}
            for of_times, grid in product(range(len(point.grids[0].times)), point.grids):
                time, key = grid.times[of_times], (scheme.frame, grid.sites if point.follows_spacing else None)
                if key not in problems:
                    problems[key] = Problem(grid.case, grid.setting, scheme.frame)
                spec = RunSpec(scheme, parameters.value, problems[key], grid.sites, time.value)
                if not self._accepts(spec, case.name, contender):
                    continue
                of_time = {k: v for k, v in time.columns.items() if spec.method.uses(k.removeprefix("time."))}
                columns = point.columns | of_scheme | of_time
                # A sweep of steps always gets its table of errors and orders.
                at_end = (spec.problem.t_end,) if self._uses_reference and of_time.keys() & STEPS else ()
                run = Run(
                    spec=spec,
                    case=case.name,
                    columns=columns,
                    spacing=grid.spacing,
                    axes=axes_of(columns, grid.spacing, point.row, case.sweep.set_by_rows),
                    problem=number,
                    is_baseline=contender.is_baseline,
                    follows_spacing=point.follows_spacing,
                    error_times=point.error_times or at_end,
                )
                placed.append(PlacedRun(run, point, time, (of_schemes, of_times, grid.spacing)))
        # A problem that changes with the spacing is another one on the reference's grid.
        if placed and self._uses_reference and not point.follows_spacing:
            finest = max((one.run.spec for one in placed), key=lambda spec: spec.sites)
            if fine := reference_for(finest):
                reference = Run(fine, case.name, point.columns, fine.spacing, is_reference=True)
                return [one._replace(run=replace(one.run, reference=reference)) for one in placed]
        return placed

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


def _under_older_names(runs: list[Run], names: dict[str, str]) -> list[Run]:
    """Give each run that an older release stored under another name that name."""
    renamed: dict[str, Run] = {}

    def as_stored(run: Run) -> Run:
        reference, previous = run.reference and as_stored(run.reference), run.previous and renamed[run.previous.file]
        renamed[run.file] = replace(run, stored_as=names.get(run.file), reference=reference, previous=previous)
        return renamed[run.file]

    return [as_stored(run) for run in runs] if names else runs
