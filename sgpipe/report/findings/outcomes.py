"""What the measures found in each case: where a count or a word changes, and the range of a number."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from sgpipe.measures.definition import Finding
from sgpipe.measures.registry import SelectedMeasure
from sgpipe.report.drawing.panels import ERROR
from sgpipe.report.findings import borders
from sgpipe.report.findings.phrases import has, lines, names, quoted, sentence, span, subject
from sgpipe.report.reported_study import ASKED_SPACING, ReportedStudy, given
from sgpipe.report.selection import averaged, is_ensemble
from sgpipe.report.sheets.measures import dimension_of
from sgpipe.support.text import count

_LISTED_VALUES = 20  # of more, only the least and the greatest
_MOST_COUNTS = 12  # a count with more values changes everywhere, like any number
_DIRECTIONS, _BORDER, _OWN, _VARYING, _LITTLE_NEW = range(5)  # the order of a measure's findings
Statement = tuple[list[str], Iterator[str]]  # the clauses of a sentence, and its details


def _outcome(study: ReportedStudy, rows: pd.DataFrame, label: str) -> Statement:
    """Say where a count or a word changes, or else how often each came out."""
    known = rows[given(rows["value"])]
    counts = known["value"].value_counts()
    if len(counts) > 1 and not is_ensemble(study, rows) and (said := borders.of_scan(study, rows, label)):
        return said
    shares = names((f"{quoted(value)} in {count(number, 'run')}" for value, number in counts.items()), 5)
    return [f"{label} is {shares}"], lines(study, known if len(counts) > 1 else known.head(0), "{value}")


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
    listed = means.iloc[[0, -1]] if len(means) > _LISTED_VALUES else means
    if "leg" in rows and rows["leg"].notna().any():  # a path is read in its own order
        listed = listed.sort_index()
    return [text, borders.trend(study, means)], lines(
        study, listed if means["value"].nunique() > 1 else means.head(0), value
    )


def _against_theory(values: "pd.Series[float]", theory: "pd.Series[float] | None", name: str) -> list[str]:
    """Return the clause on how far the values are from theory, if theory gives any."""
    if theory is None or not len(gaps := (values - theory).abs().dropna()):
        return []
    where = "" if len(gaps) == values.count() else f" in the {count(len(gaps), 'run')} to which that applies"
    return [f"it differs from {name} by {span(gaps, '.2g')}{where}"]


def _follows(cells: "pd.Series[Any]", told: "pd.Series[Any]") -> bool:
    """Tell whether a column can be read off another, so that it changes only where that does."""
    if told[given(told)].is_unique:  # anything could be read off it
        return False
    return bool((given(cells) == given(told)).all() and cells.groupby(told).nunique().max() == 1)


def _own_findings(study: ReportedStudy, chosen: SelectedMeasure, case: str) -> list[Finding]:
    """Return what the measure itself says of one case. A measure of lattices speaks once, for all cases."""
    if not chosen.measure.findings:
        return []
    if chosen.measure.is_of_lattice:
        first = next(name for name, measures in study.plan.analyses.items() if chosen.measure.name in measures)
        return chosen.findings(study.tables, study.name) if case == first else []
    tables = {name: study.scanned(table) for name, table in study.tables.items()}
    tables |= {name: table[table["case"] == case] for name, table in tables.items() if "case" in table}
    found = chosen.findings(tables, lambda row: study.name(row, with_case=False))
    if len(study.plan.shapes) == 1:
        return found
    return [finding._replace(text=f"{study.label(case)}: {finding.text}") for finding in found]


def _peaks(study: ReportedStudy, chosen: SelectedMeasure, case: str) -> Iterator[Finding]:
    """Yield where the curves peak, if a user's measure has returned an array."""
    name, layout = chosen.measure.name, study.tables.layouts.get(chosen.measure.name)
    if not (chosen.plugin and layout and "run" in layout.kinds and layout.kinds.get(name) == "number"):
        return
    rows, over = study.rows(name), dimension_of(study, name)
    if not over or not len(rows := rows[(rows["case"] == case) & rows[name].notna()]):
        return
    peaks = rows.loc[rows.groupby("run", sort=False)[name].idxmax()]
    at, label = study.label(over.column), subject(study, study.label(name), case)
    text = f"{label} peaks at {at} = {span(peaks[over.column], '.4g')}, with {span(peaks[name], '.4g')}"
    listed = peaks if len(peaks) > 1 else peaks.head(0)
    details = lines(study, listed, lambda row: f"{row[name]:.4g} at {at} = {row[over.column]:.4g}")
    yield Finding(f"{text}, in {count(len(peaks), 'run')}.", details)


def of_measure(study: ReportedStudy, chosen: SelectedMeasure, case: str) -> Iterator[Finding]:
    """Yield a measure's findings on one case, the most telling first, and none that follows from another."""
    own = _own_findings(study, chosen, case)
    if own and len(chosen.measure.columns) == 1 and not chosen.plugin:  # it has spoken of its one column
        yield from own
        return
    ranked = [(_OWN, finding) for finding in (*own, *_peaks(study, chosen, case))]
    guided = {y.column: (y.guide, chart.guide) for chart in chosen.measure.charts for y in chart.y if y.guide}
    table = study.rows("measures")
    table = table[table["case"] == case]
    keys = table.filter(["scheme", "case", *study.plan.swept, "spacing", ASKED_SPACING, "run", "row"])
    has_seeds, is_swept = is_ensemble(study, table), bool(study.coordinates(table))
    # The thresholds have told where a searched column changes, and more closely.
    conditions = [search.condition for search in study.searches.get(case, ())[:1]]
    outcomes = [column for column, measured in study.tables.measured.items() if measured.kind != "number"]
    searched = [one.column for one in conditions if one.column in outcomes and not one.comparison]
    told = list(searched)
    for column, measured in study.tables.measured.items():
        if measured.measure != chosen.measure.name or column in (*searched, *(guide for guide, _ in guided.values())):
            continue
        rows, known = keys.assign(value=table[column]), given(table[column])
        values = rows.loc[known, "value"].nunique()
        is_number = measured.kind == "number" or (measured.kind != "word" and (has_seeds or values > _MOST_COUNTS))
        varies = values > 1
        if not known.any() or (varies and not is_number and any(_follows(table[column], table[one]) for one in told)):
            continue
        # A docstring labels a figure, but may not fit into a sentence.
        label = subject(study, study.label(column, chosen.measure.columns.get(column, "")), case)
        if varies and (hysteresis := borders.of_directions(study, rows, label, is_number)):
            ranked.append((_DIRECTIONS, hysteresis))
        clauses, details = (_range if is_number else _outcome)(study, rows, label)
        if column in guided and not has_seeds:
            clauses += _against_theory(table[column], table.get(guided[column][0]), guided[column][1])
        missing = int((~known).sum())
        text = sentence(*clauses, missing and f"{missing:,} of {count(len(rows), 'run')} {has(missing)} no value")
        rank = _VARYING if varies else _LITTLE_NEW
        if varies and not is_number:
            told.append(column)
            rank = _BORDER if is_swept else _VARYING
        if any(condition.column == column for condition in conditions):
            rank = _LITTLE_NEW
        ranked.append((rank, Finding(text, details)))
    yield from (finding for _, finding in sorted(ranked, key=lambda item: item[0]))
