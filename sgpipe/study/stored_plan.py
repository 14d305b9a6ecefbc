"""A plan as JSON in its results folder, from which the tables and the report read it without planning again.

What runs have in common stands once, in a list, and each run holds its number in that list. Loading validates each of
those parts once, and checks no run. Plugins are stored as their paths, and are loaded again.
"""

import json
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple

from sgpipe.continuum.cases import read_case
from sgpipe.continuum.problem import Problem
from sgpipe.continuum.run_end import Leg
from sgpipe.continuum.setting import Setting
from sgpipe.integrators.settings import Time
from sgpipe.measures.registry import read_analyses
from sgpipe.runs.spec import RunSpec
from sgpipe.schemes import registry
from sgpipe.study import outputs
from sgpipe.study.models import FigureSettings
from sgpipe.study.plan import Plan, SkippedPairing
from sgpipe.study.search import Search
from sgpipe.study.shape import Dimension, Run, SweepShape, axes_of
from sgpipe.support import files
from sgpipe.support.errors import InputError, Notice


class _RunRow(NamedTuple):
    """A run as a row of plain values. The first five are numbers in the lists of shared parts."""

    scheme: int
    problem: int
    time: int
    columns: int
    reference: int | None
    sites: int
    case: str
    spacing: float
    row: int | None
    problem_number: int
    is_baseline: bool
    file: str
    previous: str | None  # the file of the leg before
    follows_spacing: bool = False
    error_times: Sequence[float] = ()


def store_plan(plan: Plan) -> Path:
    """Write the plan into its results folder, and return the file."""
    path = plan.folder / outputs.ORDERS / f"plan-{plan.fingerprint}.json"
    files.write_text(path, _to_json(plan))
    return path


def load_plan(folder: Path) -> Plan:
    """Read the plan that the workflow last resolved into this folder, with the runs that its searches have added."""
    for marker in (folder / outputs.PLAN).glob("[!.]*"):
        path = folder / outputs.ORDERS / f"plan-{marker.name}.json"
        if path.exists():
            return _with_added_runs(_from_json(path.read_bytes()), folder)
    raise InputError(f"{folder} holds no plan of its study; run the study again")


def _with_added_runs(plan: Plan, folder: Path) -> Plan:
    by_file = {run.file: run for run in plan.runs} if plan.searches else {}
    first_number = 1 + max(run.problem for run in plan.runs)
    problems: dict[tuple[int, float], int] = {}  # the schemes that meet at a value share its problem
    added: dict[str, list[Run]] = {}
    for search in plan.searches:
        path, like = folder / outputs.SEARCH.format(name=search.name), by_file[next(iter(search.scan))]
        if not path.exists():
            raise InputError(f"the search of {search.case} on {search.scheme} has not ended; run the study again")
        added[search.name] = [
            search.added_run(
                value, round_, like, problems.setdefault((like.problem, value), first_number + len(problems))
            )
            for value, round_ in sorted(json.loads(path.read_bytes()))
        ]
    files_added = {name: [run.file for run in runs] for name, runs in added.items()}
    return replace(plan, runs=[*plan.runs, *(run for runs in added.values() for run in runs)], added=files_added)


class _SharedParts:
    """A list of plain data in which nothing stands twice."""

    def __init__(self) -> None:
        self.items: list[Any] = []
        self._numbers: dict[Hashable, int] = {}

    def number(self, item: Any) -> int:
        """Return the item's place in the list, adding it if it is new."""
        number = self._numbers.setdefault(repr(item), len(self.items))
        if number == len(self.items):
            self.items.append(item)
        return number


def _to_json(plan: Plan) -> str:
    schemes, cases, settings, columns = (_SharedParts() for _ in range(4))
    problems: dict[Problem, int] = {}
    times: dict[Time, int] = {}
    references = {run.file: number for number, run in enumerate(plan.references)}

    def stored(run: Run) -> _RunRow:
        spec = run.spec
        return _RunRow(
            scheme=schemes.number((spec.scheme.name, spec.parameters)),
            problem=problems.setdefault(spec.problem, len(problems)),
            time=times.setdefault(spec.time, len(times)),
            columns=columns.number(run.columns),
            reference=references[run.reference.file] if run.reference else None,
            sites=spec.sites,
            case=run.case,
            spacing=run.spacing,
            row=run.axes.get("row"),
            problem_number=run.problem,
            is_baseline=run.is_baseline,
            file=run.file,
            previous=run.previous.file if run.previous else None,
            follows_spacing=run.follows_spacing,
            error_times=run.error_times,
        )

    content: dict[str, Any] = {
        "name": plan.name,
        "text": plan.text,
        "shapes": plan.shapes,
        "skipped": plan.skipped,
        "notices": plan.notices,
        "plugins": [str(path) for path in plan.plugins],
        "analyses": {case: {name: one.options for name, one in of.items()} for case, of in plan.analyses.items()},
        "searches": plan.searches,
        "keep": plan.keep,
        "figures": plan.figures.model_dump(mode="json"),
        "baseline": plan.baseline.name if plan.baseline else None,
        "uses_reference": plan.uses_reference,
        "checkpoint": plan.checkpoint,
        "runs": [stored(run) for run in plan.runs],
        "references": [stored(run) for run in plan.references],
    }
    content["problems"] = [
        (
            cases.number(problem.case.dump()),
            settings.number(_setting_keys(problem.setting)),
            problem.frame.name,
            problem.leg,
        )
        for problem in problems
    ]
    content["times"] = [time.dump(as_given=True) for time in times]
    content |= {"schemes": schemes.items, "cases": cases.items, "settings": settings.items, "columns": columns.items}
    return json.dumps(content, separators=(",", ":"))


def _setting_keys(setting: Setting) -> dict[str, Any]:
    """Return the keys that name a run, with `snapshots` in the form that the user gave."""
    if setting.every:
        return setting.dump() | {"snapshots": {"every": setting.every}}
    return setting.dump()


def _from_json(text: bytes) -> Plan:
    content = json.loads(text)
    plugins = [Path(path) for path in content["plugins"]]
    available = registry.available(plugins)
    cases = [read_case(keys) for keys in content["cases"]]
    settings = [Setting.read(keys) for keys in content["settings"]]
    problems = [
        Problem(cases[case], settings[setting], frame, leg and Leg(*leg))
        for case, setting, frame, leg in content["problems"]
    ]
    times = [Time.read(keys) for keys in content["times"]]
    shapes = {
        case: SweepShape(
            [Dimension(*one) for one in dimensions], set_by_rows, [Dimension(*one) for one in of_rows], key
        )
        for case, (dimensions, set_by_rows, of_rows, key) in content["shapes"].items()
    }

    def spec_of(run: _RunRow) -> RunSpec:
        name, parameters = content["schemes"][run.scheme]
        return RunSpec(available[name], parameters, problems[run.problem], run.sites, times[run.time])

    references = [
        Run(spec_of(run), run.case, content["columns"][run.columns], run.spacing, is_reference=True, stored_as=run.file)
        for run in starmap(_RunRow, content["references"])
    ]

    runs: dict[str, Run] = {}
    for run in starmap(_RunRow, content["runs"]):
        columns = content["columns"][run.columns]
        runs[run.file] = Run(
            spec=spec_of(run),
            case=run.case,
            columns=columns,
            spacing=run.spacing,
            axes=axes_of(columns, run.spacing, run.row, shapes[run.case].set_by_rows),
            problem=run.problem_number,
            is_baseline=run.is_baseline,
            reference=None if run.reference is None else references[run.reference],
            previous=runs[run.previous] if run.previous else None,
            follows_spacing=run.follows_spacing,
            error_times=tuple(run.error_times),
            stored_as=run.file,
        )

    return Plan(
        name=content["name"],
        text=content["text"],
        runs=list(runs.values()),
        searches=[Search(*search) for search in content["searches"]],
        keep=content["keep"],
        shapes=shapes,
        skipped=[SkippedPairing(*skip) for skip in content["skipped"]],
        notices=[Notice(*notice) for notice in content["notices"]],
        plugins=plugins,
        analyses={case: read_analyses(measures, plugins) for case, measures in content["analyses"].items()},
        figures=FigureSettings.read(content["figures"]),
        baseline=available[content["baseline"]] if content["baseline"] else None,
        uses_reference=content["uses_reference"],
        checkpoint=content["checkpoint"],
    )
