"""`sgpipe check`: what a valid study would run, in a few lines however large it is."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from shutil import disk_usage
from typing import Any

from sgpipe.analysis.record_files import RecordFiles
from sgpipe.pipeline.batches import make_batches
from sgpipe.study import outputs, resources
from sgpipe.study.plan import Chain, Plan
from sgpipe.study.shape import Run
from sgpipe.support.text import aligned, count, duration, size_text

_LISTED_SERIES = 40
_LISTED_VALUES = 4
_LISTED_LINES = 6
_LARGE_SWEEP, _LONG_SECONDS = 50, 20  # from which a cheaper integrator is worth a hint


def _every_series(plan: Plan) -> list[tuple[str, ...]]:
    """Return a row for each series: the runs that differ only in their spacing."""
    series = defaultdict(list)
    for run in (*plan.runs, *plan.references):
        values = ", ".join(f"{key}={value}" for key, value in run.columns.items())
        role = " (reference)" if run.is_reference else " (baseline)" if run.is_baseline else ""
        series[run.spec.scheme.name + role, run.case, values].append(f"{run.spec.spacing:.6g} ({run.spec.sites})")
    return [(*key, ", ".join(grids)) for key, grids in series.items()]


def _values(values: Iterable[Any]) -> str:
    distinct = [f"{value:.6g}" if isinstance(value, float) else str(value) for value in dict.fromkeys(values)]
    if len(distinct) <= _LISTED_VALUES:
        return ", ".join(distinct)
    return f"{len(distinct):,} values from {distinct[0]} to {distinct[-1]}"


def _by_case(runs: list[Run]) -> dict[str, list[Run]]:
    cases = defaultdict(list)
    for run in runs:
        cases[run.case].append(run)
    return cases


def _summed_up(plan: Plan) -> Iterator[str]:
    """Yield a few lines for each case, in place of too many series."""
    for case, runs in _by_case(plan.runs).items():
        yield f"{case}: {count(len(runs), 'run')}"
        yield f"  schemes: {', '.join(dict.fromkeys(run.spec.scheme.name for run in runs))}"
        yield f"  spacing (N): {_values(f'{run.spec.spacing:.6g} ({run.spec.sites})' for run in runs)}"
        for key in dict.fromkeys(key for run in runs for key in run.columns):
            yield f"  {key}: {_values(run.columns[key] for run in runs if key in run.columns)}"


def _remarks(plan: Plan) -> Iterator[tuple[Any, str]]:
    """Yield each remark on the study after its kind, by which the many of one kind are cut short."""
    for case, runs in _by_case(plan.runs).items():
        for spec in {(run.spec.case.data_digest(), run.spec.problem.domain): run.spec for run in runs}.values():
            if text := spec.case.describe(spec.problem.domain):
                yield (case, "read"), f"{case}: {text}"
    for skip in plan.skipped:
        yield (skip.case, skip.reason_code), f"skipped: {skip.scheme} on {skip.case}: {skip.reason}"
    for notice in plan.notices:
        yield notice.code, f"notice: {notice.text}"
    for run in plan.runs:
        for name, chosen in plan.analyses[run.case].items():
            if declined := chosen.declines(run.spec):
                yield declined.code, f"notice: {name} on {run.case}: {declined.text}"
    for run in plan.runs:
        for notice in run.spec.notices():
            yield notice.code, f"notice: {run.case}: {notice.text}"


def check_lines(plan: Plan, everything: bool) -> Iterator[str]:
    """Yield the listing of the runs, and the remarks on them."""
    series = _every_series(plan)
    is_scan = any(len(one.values) > _LISTED_VALUES for shape in plan.shapes.values() for one in shape.coordinates)
    if everything or (len(series) <= _LISTED_SERIES and not is_scan):
        yield aligned(("scheme", "case", "swept values" if plan.swept else "", "actual spacings (N)"), series)
    else:
        yield from _summed_up(plan)
    seen: Counter[Any] = Counter()
    for kind, text in dict.fromkeys(_remarks(plan)):
        seen[kind] += 1
        if everything or seen[kind] <= _LISTED_LINES:
            yield text
    if not everything and (hidden := sum(max(number - _LISTED_LINES, 0) for number in seen.values())):
        yield f"and {hidden:,} more such lines; --all lists them"


def _unsolved(plan: Plan) -> tuple[list[Chain], int]:
    """Return what is left of each chain, and how many of those runs only lack a new or edited measure."""
    records, unmeasured = RecordFiles(plan.folder / outputs.RECORDS), 0
    digests = {case: [chosen.digest for chosen in plan.measures_of_runs(case)] for case in plan.analyses}

    def is_stored(run: Run) -> bool:
        nonlocal unmeasured
        if (plan.folder / run.file).exists() or plan.keep == "runs":
            return (plan.folder / run.file).exists()
        stored = records.find(run.spec.fingerprint, digests[run.case])
        unmeasured += bool(stored.record) and not stored.covers(digests[run.case])
        return stored.covers(digests[run.case])

    left = [chain._replace(runs=tuple(run for run in chain.runs if not is_stored(run))) for chain in plan.chains]
    return [chain for chain in left if chain.runs], unmeasured


def _disk_bytes(plan: Plan, runs: Iterable[Run]) -> int:
    if plan.keep == "measures":
        return sum(resources.record_bytes(run.spec, "leg" in run.columns) for run in runs)
    return sum(resources.disk_bytes(run.spec) for run in runs)


def _cost_of_searches(plan: Plan) -> Iterator[str]:
    by_file = {run.file: run for run in plan.runs}
    for case in dict.fromkeys(search.case for search in plan.searches):
        searches = [search for search in plan.searches if search.case == case]
        first, runs = searches[0], [search.runs_per_change for search in searches]
        each = [resources.seconds(by_file[next(iter(one.scan))].spec, plan.keep == "runs") for one in searches]
        seconds = sum(number * cost for number, cost in zip(runs, each, strict=True))
        yield (
            f"{case}: `find` searches {count(len(searches), 'line')} along {first.along}, to within {first.within:g}. "
            f"One change on each adds about {count(sum(runs), 'run')}, or {duration(seconds)}; a line stops at "
            f"{first.most_runs:,} added runs."
        )


def _cheaper_integrator(missing: list[Run]) -> Iterator[str]:
    """Suggest other keys of `time` for each case and scheme of a large sweep that would gain much by them."""
    groups: dict[tuple[str, str], list[Run]] = defaultdict(list)
    for run in missing:
        if not run.is_reference:
            groups[run.case, run.spec.scheme.name].append(run)
    gaining: dict[str, dict[str, None]] = defaultdict(dict)
    for (_, scheme), runs in groups.items():
        is_large = len(runs) >= _LARGE_SWEEP and sum(resources.seconds(run.spec) for run in runs) > _LONG_SECONDS
        if is_large and all(keys := [run.spec.method.cheaper_time() for run in (runs[0], runs[-1])]) and keys[0]:
            gaining[f"time: {{integrator: {keys[0]['integrator']}}}"][scheme] = None
    for keys_text, schemes in gaining.items():
        yield (
            f"hint: `{keys_text}` would step {', '.join(schemes)} several times faster. "
            "Its order and its error at the same step differ, so try a few runs with `estimate: true` first."
        )


def needs(plan: Plan) -> Iterator[str]:
    """Yield what the study needs in disk and time. The first line ends a sentence about the study."""
    runs = [*plan.runs, *plan.references]
    references = f" and {len(plan.references):,} for reference" if plan.references else ""
    size = f"{'at most' if plan.keep == 'runs' and not plan.searches else 'about'} {size_text(_disk_bytes(plan, runs))}"
    yield f"{count(len(plan.runs), 'run')}{references}, {size} of disk in {plan.folder}"
    unsolved, unmeasured = _unsolved(plan)
    missing, batches = [run for chain in unsolved for run in chain.runs], make_batches(plan, unsolved)
    stored = f"Stored already: {len(runs) - len(missing):,}. " if len(missing) < len(runs) else ""
    seconds = sum(1 + sum(batch.costs) for batch in batches)
    solving = f"Solving takes roughly {duration(seconds)} of processor time, in {count(len(batches), 'job')}."
    yield stored + solving if missing else stored.strip()
    yield from _cost_of_searches(plan)
    if unmeasured:
        yield (
            f"notice: a measure is new or edited, and `keep: measures` has kept no fields to measure, "
            f"so {count(unmeasured, 'run')} will be solved again"
        )
    yield from _cheaper_integrator(missing)
    scratch = sorted(resources.scratch_bytes(run.spec) for run in missing)[-(os.cpu_count() or 1) :]
    wanted = _disk_bytes(plan, missing) + sum(scratch)
    free = disk_usage(next(path for path in (plan.folder, *plan.folder.parents) if path.exists())).free
    if wanted > free:
        yield f"warning: the runs may need {size_text(wanted)}, but only {size_text(free)} of the disk are free"
