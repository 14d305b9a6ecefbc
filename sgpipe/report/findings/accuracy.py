"""The findings on orders, on the comparison with the baseline, and on drifts."""

from collections.abc import Iterator

import pandas as pd

from sgpipe.analysis.display import ratio
from sgpipe.continuum.frames import FRAMES
from sgpipe.measures.definition import Finding
from sgpipe.report.findings.phrases import has, lines, listing, names, sentence, span, varied
from sgpipe.report.reported_study import ReportedStudy
from sgpipe.report.selection import finest
from sgpipe.schemes import registry
from sgpipe.support.text import count

_AXES = {"spacing": "space", "step": "time", "joint": "space and time together"}
_CONFIRMED = ["ok", "resolved"]
_JUDGED = "worst_error_ratio"  # the error at the end alone would depend on the phase at which a run happens to stop
_NAMED = 4
_SCAN = 5  # from this many values on, a swept key is what the study is about


def refines(study: ReportedStudy) -> bool:
    """Tell whether orders are the study's question: most of them came out, and no measure is scanned."""
    orders = study.tables["orders"]
    if not (orders.groupby("axis")["verdict"].agg(lambda verdicts: verdicts.isin(_CONFIRMED).mean()) >= 0.5).any():
        return False
    if not study.plan.measures:
        return True
    coordinates = (coordinate for shape in study.plan.shapes.values() for coordinate in shape.coordinates)
    return all(len(one.values) < _SCAN for one in coordinates if one.role != "step")


def compares(study: ReportedStudy) -> bool:
    """Tell whether the study has so many schemes that their ranking is its question, more than their orders."""
    return len(study.plan.schemes) > _NAMED + 1


def _by_scheme(study: ReportedStudy, good: pd.DataFrame) -> Iterator[str]:
    """Yield a line for each scheme, with its measured and its expected order."""
    for _, part in good.groupby(["scheme", "expected"], sort=False, dropna=False):
        measured, expected = part["order"].dropna(), part["expected"].iloc[0]
        found = [f"order {span(measured, '.2f')}"] if len(measured) else []
        if len(measured) < len(part):
            found.append("faster than any power")
        wanted = "" if pd.isna(expected) else f" (expected {expected:g})"
        yield f"{study.label(part['scheme'].iloc[0])}: {', or '.join(found)}{wanted}"


def orders(study: ReportedStudy) -> Iterator[Finding]:
    """Yield in how many series convergence is confirmed, and in which it is not."""
    table = study.tables["orders"]
    # Where the step shrinks with the spacing, an order in space alone is not what the study asks for.
    table = table[["see-joint" not in codes.split() for codes in table["reason_code"]]] if len(table) else table
    series = pd.MultiIndex.from_frame(table[["scheme", "case", "order"]])
    is_confirmed_jointly = series.isin(series[(table["axis"] == "joint") & (table["verdict"] == "ok")])
    table = table[~(is_confirmed_jointly & (table["axis"] == "spacing") & (table["verdict"] == "ok"))]  # say it once
    for axis in sorted(("joint", "spacing", "step"), key=lambda axis: -(table["axis"] == axis).sum()):
        rows, what = table[table["axis"] == axis], _AXES[axis]
        if len(good := rows[rows["verdict"].isin(_CONFIRMED)]):
            measured, without = good["order"].dropna(), int((rows["verdict"] == "not-applicable").sum())
            text = f"Convergence in {what} is confirmed in {len(good):,} of {len(rows):,} series"
            if len(measured):
                text += f", at order {span(measured, '.2f')}"
                if len(measured) < len(good):
                    text += " or faster"
            yield Finding(
                sentence(text, without and f"{without:,} {has(without)} no such order"), _by_scheme(study, good)
            )
        for verdict, meaning in (("unexpected", "is not as expected"), ("unreliable", "cannot be trusted")):
            if len(part := rows[rows["verdict"] == verdict]):
                text = f"The order in {what} {meaning} in {len(part):,} of {len(rows):,} series."
                yield Finding(text, lines(study, varied(part, "reason_code"), "{reason}"), True)


def _ratios(values: "pd.Series[float]") -> str:
    return " to ".join(dict.fromkeys(ratio(value, 2) for value in (values.min(), values.max())))


def _against_baseline(study: ReportedStudy, rows: pd.DataFrame) -> str:
    """Return the line that says how one scheme did against the baseline."""
    known = rows.dropna(subset=_JUDGED)
    said = [f"{_ratios(known[_JUDGED])} times the worst error"] if len(known) else []
    if len(timed := known["cost_ratio"].dropna()):
        said[0] += f", in {_ratios(timed)} times the stepping time"
    if len(rows) > 1:
        said.append(f"more accurate in {(known[_JUDGED] < 1).sum():,} of {count(len(rows), 'run')}")
    if len(empty := rows[rows[_JUDGED].isna()]):
        said.append(f"{count(len(empty), 'run')} {has(len(empty))} no ratio ({names(empty['note'], 2)})")
    return f"{study.label(rows['scheme'].iloc[0])}: {'; '.join(said)}"


def _named_rivals(study: ReportedStudy, rivals: list[str]) -> list[str]:
    """Choose the schemes that a sentence names: all of a few, or else the user's own and the integrable ones."""
    if len(rivals) <= _NAMED:
        return rivals
    schemes = study.plan.schemes
    own = [name for name in rivals if not registry.is_built_in(schemes[name])]
    integrable = [name for name in rivals if name not in own and registry.is_integrable(schemes[name])]
    return ([*own, *integrable] or rivals)[:_NAMED]


def baseline(study: ReportedStudy) -> Iterator[Finding]:
    """Yield for each case how the schemes fare against the baseline, by name and number."""
    plan, scheme = study.plan, study.plan.baseline
    if scheme is None or not plan.uses_reference:
        return
    rows = finest(study, study.rows("baseline"))
    rows, name = rows.loc[[not study.runs[file].is_baseline for file in rows["run"]]], study.label(scheme.name)
    for case, rivals in rows.groupby("case", sort=False):
        rivals = rivals.sort_values(_JUDGED, kind="stable")
        details = [_against_baseline(study, part) for _, part in rivals.groupby("scheme", sort=False)]
        known, where = rivals.dropna(subset=_JUDGED), study.label(str(case))
        if not len(known):
            yield Finding(f"On {where}, no error can be compared with that of the baseline {name}.", details)
            continue
        named = _named_rivals(study, list(known["scheme"].unique()))
        said = [f"{_ratios(known.loc[known['scheme'] == one, _JUDGED])} for {study.label(one)}" for one in named]
        if len(others := known[~known["scheme"].isin(named)]):
            said.append(f"{_ratios(others[_JUDGED])} for {count(others['scheme'].nunique(), 'other')}")
        empty = len(rivals) - len(known)
        where += f" at Δ = {span(known['spacing'], '.3g')}"
        text = sentence(
            f"On {where}, the worst error over that of {name} is {listing(said)}",
            empty and f"{empty:,} of {count(len(rivals), 'comparison')} {has(empty)} no ratio",
        )
        yield Finding(text, details)


def other_frames(study: ReportedStudy) -> Iterator[Finding]:
    """Yield which schemes cannot be compared with the baseline, since they solve another equation."""
    frame = study.plan.baseline and study.plan.baseline.frame
    if frame and (others := [scheme for scheme in study.plan.schemes.values() if scheme.frame != frame]):
        text = f"{count(len(others), 'scheme')} in another frame than the baseline's {has(len(others))} no ratio."
        yield Finding(text, [f"{study.label(s.name)} solves {FRAMES[s.frame].equation}" for s in others])


def drift(study: ReportedStudy) -> Iterator[Finding]:
    """Yield by how much the lattices' own energies change."""
    table = study.rows("drift")
    if len(known := table.dropna(subset="energy_drift")):
        secular = known[known["energy_trend"] == "secular"]
        key = next((key for key in study.plan.swept if key.startswith("time.")), "scheme")
        worst = known.sort_values("energy_drift", ascending=False, kind="stable").drop_duplicates(key)
        is_forced = any(run.spec.problem.is_forced for run in study.plan.runs)
        less = ", less the work of the force," if is_forced else ""
        missing = len(table) - len(known)
        text = sentence(
            f"The lattices' own energies{less} change by at most {known['energy_drift'].max():.1e}",
            len(secular) and f"they drift steadily in {count(len(secular), 'run')}",
            missing and f"{missing:,} of {count(len(table), 'run')} {has(missing)} no such number",
        )
        details = [
            *lines(study, worst, f"{{energy_drift:.1e}}, the most for this {key.rpartition('.')[2]}"),
            *lines(study, secular, "secular drift of {energy_rate:.1e} per unit of time"),
        ]
        yield Finding(text, details)
