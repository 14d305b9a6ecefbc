"""What the measures found: where a count or a word changes, and the range of a number."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from sgpipe.analysis.display import exact
from sgpipe.measures.definition import Finding
from sgpipe.measures.registry import SelectedMeasure
from sgpipe.report.drawing.panels import ERROR
from sgpipe.report.findings.phrases import has, lines, names, sentence, span
from sgpipe.report.reported_study import ASKED_SPACING, ReportedStudy, given
from sgpipe.report.selection import apart_by_seeds, averaged, is_ensemble
from sgpipe.support.text import count

_LISTED_VALUES = 20  # of more, only the least and the greatest
_VARYING_OUTCOME, _OWN, _NUMBER, _NOTHING_NEW = range(4)  # the order of a measure's findings
Statement = tuple[list[str], Iterator[str]]  # the clauses of a sentence, and its details


def _changes(rows: pd.DataFrame, key: str, others: list[str]) -> pd.DataFrame:
    """Return the runs whose value differs from their neighbour's along `key`. A run with no value is stepped over."""
    rows = rows[given(rows[key])]
    rows = rows.assign(series=rows.groupby(["scheme", *others], sort=False, dropna=False).ngroup())
    rows = rows.sort_values(["series", key])
    rows = rows.assign(place=rows.groupby("series").cumcount())[given(rows["value"])]
    before = rows.groupby("series")[["value", key, "place"]].shift()
    rows = rows.assign(
        along=key, was=before["value"], low=before[key], high=rows[key], gap=rows["place"] - before["place"] - 1
    )
    changed = rows[before[key].notna() & (rows["value"] != rows["was"]).fillna(False)]
    return changed.assign(**{"spacing" if key == ASKED_SPACING else key: None})  # a series is named by its other keys


def _every_change(study: ReportedStudy, rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield each case's changes along the longest sweep that has any, since a border in a map crosses both axes."""
    for _, case in rows.groupby("case", sort=False):
        coordinates = study.coordinates(case)
        keys = [*(one.key for one in coordinates), ASKED_SPACING]
        for key in [one.key for one in coordinates if one.is_numeric] or [ASKED_SPACING]:
            found = _changes(case, key, [other for other in keys if other != key])
            yield found
            if len(found):
                break


def _outcome(study: ReportedStudy, rows: pd.DataFrame, label: str) -> Statement:
    """Say which counts or words came out, and where they change."""

    def change(row: Mapping[Any, Any]) -> str:
        between = f"between {study.label(row['along'])} = {exact(row['low'])} and {exact(row['high'])}"
        gap = f" ({count(int(row['gap']), 'run')} between them {has(row['gap'])} no value)" if row["gap"] else ""
        return f"from {exact(row['was'])} to {exact(row['value'])} {between}{gap}"

    known = rows[given(rows["value"])]
    counts = known["value"].value_counts()
    has_no_border = len(counts) == 1 or is_ensemble(study, rows)
    changes = known.head(0) if has_no_border else pd.concat(_every_change(study, rows))
    if not len(changes):
        shares = names((f"{exact(value)} in {count(number, 'run')}" for value, number in counts.items()), 5)
        return [f"{label} is {shares}"], lines(study, known if len(counts) > 1 else changes, "{value}")
    commonest = changes.groupby(["was", "value"])["gap"].transform("size").to_numpy().argmax()
    example, more = changes.iloc[commonest].to_dict(), len(changes) - 1
    by_scheme = known.groupby("scheme", sort=False)["value"].agg(["nunique", "first"])
    steady = by_scheme[by_scheme["nunique"] == 1].groupby("first", sort=False).groups
    elsewhere = f", and at {count(more, 'other place')}" if more else ""
    clauses = [
        f"{label} changes {change(example)} for {study.name(example)}{elsewhere}",
        *(f"it is always {exact(value)} for {names(map(study.label, own), 4)}" for value, own in steady.items()),
    ]
    return clauses, lines(study, changes, change)


def _range(study: ReportedStudy, rows: pd.DataFrame, label: str) -> Statement:
    """Say between which values a number lies."""

    def value(row: Mapping[Any, Any]) -> str:
        error = row.get(ERROR.format("value"))
        return f"{row['value']:.6g}" if pd.isna(error) else f"{row['value']:.4g} ± {error:.2g} ({row['seeds']} seeds)"

    # Opposite infinities have no mean, which is then shown as nan.
    means = averaged(study, rows[rows["value"].notna()], ["value"]).sort_values("value", kind="stable")
    extent = value(means.iloc[0].to_dict()) if len(means) == 1 else span(means["value"], ".4g")
    over = f", as a mean over {span(means['seeds'], ',')} seeds," if "seeds" in means else ""
    text = f"{label}{over} is {extent} in {count(int(rows['value'].notna().sum()), 'run')}"
    return [text], lines(study, means if len(means) <= _LISTED_VALUES else means.iloc[[0, -1]], value)


def _against_theory(values: "pd.Series[float]", theory: "pd.Series[float] | None", name: str) -> list[str]:
    """Return the clause on how far the values are from theory, if theory gives any."""
    if theory is None or not len(gaps := (values - theory).abs().dropna()):
        return []
    where = "" if len(gaps) == values.count() else f" in the {count(len(gaps), 'run')} to which that applies"
    return [f"it differs from {name} by {span(gaps, '.2g')}{where}"]


def of_measure(study: ReportedStudy, chosen: SelectedMeasure) -> Iterator[Finding]:
    """Yield a measure's findings: an outcome that varies, its own, its numbers, and last what says nothing more."""
    ranked = [(_OWN, finding) for finding in chosen.findings(study.tables, study.name)]
    guided = {y.column: (y.guide, chart.guide) for chart in chosen.measure.charts for y in chart.y if y.guide}
    guides = [guide for guide, _ in guided.values()]
    told: list[str] = []
    for column, measured in study.tables.measured.items():
        if measured.measure != chosen.measure.name or column in guides:
            continue
        table = study.rows("measures")
        rows = table.filter(["scheme", "case", *study.plan.swept, "spacing", ASKED_SPACING, "run", "row"])
        plain, seeded = apart_by_seeds(study, rows.assign(value=table[column]))
        for rows in (plain, *seeded):
            known, has_seeds = given(rows["value"]), rows is not plain
            if not known.any():
                continue
            # A docstring labels a figure, but may not fit into a sentence.
            label = f"“{study.label(column, chosen.measure.columns.get(column, ''))}”"
            if len(rows) < len(table):
                label += f" on {names(map(study.label, rows['case']))}"
            is_number = measured.kind == "number" or (measured.kind != "word" and has_seeds)
            clauses, details = (_range if is_number else _outcome)(study, rows, label)
            own = table.loc[rows.index]
            if column in guided and not has_seeds:
                clauses += _against_theory(own[column], own.get(guided[column][0]), guided[column][1])
            missing = int((~known).sum())
            text = sentence(*clauses, missing and f"{missing:,} of {count(len(rows), 'run')} {has(missing)} no value")
            others = [other for other in told if other != column]
            follows = not is_number and any(own[known].groupby(other)[column].nunique().max() == 1 for other in others)
            if follows or rows.loc[known, "value"].nunique() == 1:
                rank = _NOTHING_NEW
            elif is_number:
                rank = _NUMBER
            else:
                rank = _VARYING_OUTCOME
                told.append(column)
            ranked.append((rank, Finding(text, details)))
    yield from (finding for _, finding in sorted(ranked, key=lambda item: item[0]))
