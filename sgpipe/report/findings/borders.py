"""Where an answer changes along a sweep, what `find` has found, and where the two ways of `continue` differ."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sgpipe.analysis.display import exact
from sgpipe.measures.definition import Finding
from sgpipe.report.changes import NO_VALUE, changes_along, on_lines, searched_lines
from sgpipe.report.drawing.panels import ERROR
from sgpipe.report.findings.phrases import has, lines, listing, names, quoted, sentence, span, subject
from sgpipe.report.reported_study import ASKED_SPACING, ReportedStudy, given
from sgpipe.report.selection import averaged, is_ensemble
from sgpipe.study.shape import SEED
from sgpipe.support.text import count

_IN_A_SENTENCE, _IN_A_DETAIL = 6, 60  # changes that are listed
_CLAUSES = 2
_LONG_SWEEP = 4  # the least number of values that show a trend
_PROMINENT = 0.05  # a minimum or a maximum counts if it stands out by this share of the range
_VISIBLE = 0.01  # the two ways differ if a number does by this share of its range along the path
_STANDARD_ERRORS = 3  # and the means of ensembles by this many standard errors too


class _Change(NamedTuple):
    """One change on a line, with the columns of `changes_along`."""

    was: Any
    value: Any
    last: float
    first: float
    gap: int


def _interval(start: float, end: float) -> str:
    return ("…" if min(start, end) < 0 else "–").join(dict.fromkeys([exact(start), exact(end)]))


def _course(changes: list[_Change], key: str, most: int) -> str:
    """Return the words for the changes on one line, as in "from 0 to 1 between a = 1 and 2, then to 0 at 3–4"."""
    was, value, last, first, gap = changes[0]
    text = f"from {quoted(was)} to {quoted(value)} between {key} = {exact(last)} and {exact(first)}"
    if gap:
        text += f" ({count(int(gap), 'run')} between them {has(gap)} no value)"
    later, unlisted = changes[1:most], changes[most:]
    if len({one.value for one in changes} | {was}) == 2 and len(later) > 1:
        text += f", then back and forth at {listing([_interval(one.last, one.first) for one in later])}"
    elif later:
        text += f", then {listing([f'to {quoted(one.value)} at {_interval(one.last, one.first)}' for one in later])}"
    if unlisted:
        text += f", and {count(len(unlisted), 'time')} more up to {exact(unlisted[-1].first)}"
    return text


def _merged(courses: list[list[_Change]]) -> list[_Change]:
    """Return the changes of several lines as those of one, each with a bracket that holds all of theirs."""
    merged = []
    for alike in zip(*courses, strict=True):
        ends = sorted(end for one in alike for end in (one.last, one.first))
        last, first = (ends[0], ends[-1]) if alike[0].last <= alike[0].first else (ends[-1], ends[0])
        merged.append(alike[0]._replace(last=last, first=first, gap=min(one.gap for one in alike)))
    return merged


def _alike(found: dict[int, list[_Change]]) -> Iterator[list[int]]:
    """Yield the groups of lines that can share a clause: they go through the same values, at about the same places."""

    def grouped(numbers: Iterable[int], by: Callable[[list[_Change]], Hashable]) -> Iterable[list[int]]:
        groups: dict[Hashable, list[int]] = {}
        for line in numbers:
            groups.setdefault(by(found[line]), []).append(line)
        return groups.values()

    has_room = sum(map(len, found.values())) <= _CLAUSES  # for a clause each
    for group in grouped(found, lambda own: (own[0].was, *(change.value for change in own))):
        brackets = [sorted((one.last, one.first)) for one in _merged([found[line] for line in group])]
        overlap = any(max(a[0], b[0]) < min(a[1], b[1]) for a, b in pairwise(brackets))
        yield from grouped(group, tuple) if has_room or overlap else [group]


def _starts(rows: pd.DataFrame, key: str) -> pd.DataFrame:
    """Return a row for each line, with the keys that name it."""
    along = ["spacing"] if key == ASKED_SPACING else [key, "leg", "direction"]
    return rows.drop_duplicates("line").set_index("line").drop(columns=["case", *along], errors="ignore")


def _whose(study: ReportedStudy, starts: pd.DataFrame, numbers: list[int]) -> str:
    """Return the words that say which lines these are, and none if they are the only one."""
    chosen = starts.loc[numbers]
    if len(chosen) == len(starts):
        return (
            f", on all {len(starts):,} lines of the sweep" if len(starts) > 2 else " on both lines" * (len(starts) - 1)
        )
    if starts["scheme"].isin(chosen["scheme"]).sum() == len(chosen):
        return f" for {names(map(study.label, chosen['scheme']), 4)}"
    if len(chosen) <= 2:
        return f" for {listing([study.name(row) for row in chosen.to_dict('records')])}"
    return f" on {len(chosen):,} of the {len(starts):,} lines of the sweep"


def statement(study: ReportedStudy, rows: pd.DataFrame, key: str, label: str) -> tuple[list[str], Iterator[str]] | None:
    """Return the clauses and the details that say where `value` changes on these lines, or None if it never does."""
    changes = changes_along(rows, key)
    if not len(changes):
        return None
    found: dict[int, list[_Change]] = {}
    for line, *change in changes[["line", *_Change._fields]].itertuples(index=False):
        found.setdefault(line, []).append(_Change(*change))
    starts, name = _starts(rows, key), study.label(key)
    groups = sorted(_alike(found), key=len, reverse=True)
    opening, clauses, told = f"{label} changes", [], groups
    if len(groups) > _CLAUSES:  # the course of most lines, if there is one, and the course with the most windows
        extent = f"between {name} = {exact(changes[['last', 'first']].min().min())} and "
        extent += exact(changes[["last", "first"]].max().max())
        clauses = [f"{opening} {count(len(changes), 'time')} {extent}, on {len(found):,} of {len(starts):,} lines"]
        usual = groups[:1] if 2 * len(groups[0]) > len(found) else []
        opening, told = "it goes", [*usual, max(groups[len(usual) :], key=lambda group: len(found[group[0]]))]
    for group in told:
        course = _course(_merged([found[line] for line in group]), name, _IN_A_SENTENCE)
        clauses.append(f"{opening} {course}{_whose(study, starts, group)}".strip())
        opening = ""
    by_scheme = rows[given(rows["value"])].groupby("scheme", sort=False)["value"].agg(["nunique", "first"])
    steady = by_scheme[by_scheme["nunique"] == 1].groupby("first", sort=False).groups
    clauses += [f"it stays {quoted(value)} for {names(map(study.label, own), 4)}" for value, own in steady.items()]
    is_all_said = told == groups and all(
        found[line] == found[group[0]] and len(found[line]) <= _IN_A_SENTENCE for group in groups for line in group
    )
    listed = starts.loc[[] if is_all_said else list(found)].reset_index()
    return clauses, lines(study, listed, lambda row: _course(found[row["line"]], name, _IN_A_DETAIL))


def of_scan(study: ReportedStudy, rows: pd.DataFrame, label: str) -> tuple[list[str], Iterator[str]] | None:
    """Say where `value` changes in one case. A border in a map crosses both axes, so the longest sweep tells."""
    coordinates = study.coordinates(rows)
    keys = [*(one.key for one in coordinates), ASKED_SPACING]
    for key in [one.key for one in coordinates if one.is_numeric] or [ASKED_SPACING]:
        ordered = on_lines(rows, key, [other for other in keys if other != key])
        if said := statement(study, ordered, (key == "leg" and study.path_key(rows)) or key, label):
            return said
    return None


def _peaks(values: list[float], prominence: float) -> list[int]:
    """Return where the values rise and then fall by more than `prominence`. SciPy's takes a second to import."""
    peaks, top, lowest = [], None, values[0]
    for index, value in enumerate(values):
        if top is None:
            lowest = min(lowest, value)
            top = index if value - lowest > prominence else None
        elif value > values[top]:
            top = index
        elif values[top] - value > prominence:
            peaks.append(top)
            top, lowest = None, value
    return peaks


def _turns(rows: pd.DataFrame, key: str, name: str) -> str:
    """Return the words for where `value` has its minima and maxima, if all lines have the same few, and a minimum."""

    def places(line: pd.DataFrame, sign: int) -> tuple[float, ...]:
        values = sign * line["value"].to_numpy(float)
        values /= np.abs(values).max() or 1  # so that the range cannot overflow
        return tuple(line[key].iloc[_peaks(values.tolist(), _PROMINENT * np.ptp(values))])

    if not np.isfinite(rows["value"].to_numpy(float)).all():
        return ""
    (minima, maxima), *others = {(places(line, -1), places(line, 1)) for _, line in rows.groupby("line")}
    if others or not minima or len(minima + maxima) > min(_IN_A_SENTENCE, rows[key].nunique() / _LONG_SWEEP):
        return ""
    kinds = ((minima, "a minimum", "minima"), (maxima, "a maximum", "maxima"))
    return ", and ".join(
        f"{many if len(own) > 1 else one} at {name} = {listing(list(map(exact, own)))}"
        for own, one, many in kinds
        if own
    )


def trend(study: ReportedStudy, rows: pd.DataFrame, noun: str = "it") -> str:
    """Return the clause on how the number `value` goes along the longest sweep, if there is a long one."""
    coordinates = study.coordinates(rows)
    if not coordinates or not coordinates[0].is_numeric or len(coordinates[0].values) < _LONG_SWEEP:
        return ""
    key, *others = (one.key for one in coordinates)
    if key in ("leg", "row") or rows["value"].nunique() < 2:
        return ""
    ordered = on_lines(rows, key, [*others, ASKED_SPACING])
    steps = ordered.groupby("line")["value"].diff().dropna()
    if len(steps) and ((steps > 0).all() or (steps < 0).all()):
        return f"{noun} {'rises' if steps.iloc[0] > 0 else 'falls'} with {study.label(key)}"
    if turns := _turns(ordered, key, study.label(key)):
        return f"{noun} has {turns}"
    places = rows.loc[rows["value"] == rows["value"].max(), key].dropna().unique()
    is_peak = len(places) == 1 and rows[key].min() < places[0] < rows[key].max()
    return f"{noun} is greatest at {study.label(key)} = {exact(places[0])}" if is_peak else ""


def of_searches(study: ReportedStudy, case: str) -> Iterator[Finding]:
    """Yield the thresholds of one case, or that it has none, and what a search cannot see."""
    searches = study.searches.get(case)
    if not searches or not len(rows := searched_lines(study, searches)) or (rows["value"] == NO_VALUE).all():
        return  # a note says why nothing was searched
    key, label = searches[0].along, subject(study, study.label(searches[0].where), case)
    scan = np.sort(list(searches[0].scan.values()))
    if said := statement(study, rows, key, label):
        changes = changes_along(rows, key)
        middles = changes.assign(value=(changes["last"] + changes["first"]) / 2).drop(columns=key)
        has_one_each = changes["line"].is_unique and len(changes) == len(searches)
        means = averaged(study, middles, ["value"]) if has_one_each else middles.head(0)
        yield Finding(sentence(*said[0], has_one_each and trend(study, means, "the threshold")), said[1])
        if "seeds" in means:
            yield _mean_threshold(study, means.drop(columns="case"), key, label)
        width = (changes["first"] - changes["last"]).max()
        text = f"`find` bracketed {count(len(changes), 'change')} of {label} to within {width:.2g}"
    else:
        starts = _starts(rows, key)
        answers = starts.groupby("value", sort=False).groups
        stays = [f"{quoted(value)}{_whose(study, starts, list(own))}" for value, own in answers.items()]
        extent = f"{study.label(key)} = {exact(scan[0])} to {exact(scan[-1])}"
        text = f"`find` found no change of {label} from {extent}: it stays {names(stays)}"
    yield Finding(sentence(text, f"a window narrower than the scan's step, {np.diff(scan).max():.3g}, can hide"))


def _mean_threshold(study: ReportedStudy, means: pd.DataFrame, key: str, label: str) -> Finding:
    """Return the mean over the seeds, where each has just one threshold."""
    said = f"{{value:.4g}} ± {{{ERROR.format('value')}:.2g}} ({{seeds}} seeds)"
    extent = said.format_map(means.iloc[0].to_dict()) if len(means) == 1 else span(means["value"], ".4g")
    text = f"As a mean over the seeds, {label} changes at {study.label(key)} = {extent}."
    return Finding(text, lines(study, means, said) if len(means) > 1 else ())


def _pairs_of_legs(study: ReportedStudy, rows: pd.DataFrame, key: str, is_number: bool) -> pd.DataFrame:
    """Return a row for each line and each value of `key` that both ways reach, which tells whether they differ."""
    rows = rows[given(rows["value"])]
    if is_number:
        rows = averaged(study, rows, ["value"])
    others = [other for other in (*study.axes(rows), ASKED_SPACING) if other != "leg"]
    rows = on_lines(rows, key, others).assign(error=lambda rows: rows.get(ERROR.format("value"), 0.0))
    up, down = (rows[rows["direction"] == way] for way in ("up", "down"))
    pairs = up.merge(down[["line", key, "value", "error"]], on=["line", key], suffixes=("", "_down"))
    if is_number:
        values = rows["value"].astype(float).groupby(rows["line"])
        gaps = (pairs["value"].astype(float) - pairs["value_down"].astype(float)).abs()
        noise = _STANDARD_ERRORS * np.hypot(pairs["error"], pairs["error_down"]).fillna(0)
        differs = (gaps > _VISIBLE * pairs["line"].map(values.max() - values.min())) & (gaps > noise)
    else:
        gaps = differs = (pairs["value"] != pairs["value_down"]).astype(bool)
    # A path that goes round several times has several pairs at one value, of which the furthest apart counts.
    pairs = pairs.assign(differs=differs, apart=gaps).sort_values(["differs", "apart"], ascending=False, kind="stable")
    return pairs.drop_duplicates(["line", key]).sort_values(["line", key], kind="stable")


def of_directions(study: ReportedStudy, rows: pd.DataFrame, label: str, is_number: bool) -> Finding | None:
    """Say where `value` differs between the way up and the way down, if the case goes both ways."""
    key = study.path_key(rows)
    if not key or rows["direction"].nunique() < 2:
        return None
    pairs, name = _pairs_of_legs(study, rows, key, is_number), study.label(key)
    if not len(pairs):
        return Finding(f"The ways up and down share no value of {name} at which to compare {label}.")
    by = f" by more than {_VISIBLE:.0%} of its range" if is_number else ""
    if is_number and SEED in rows and is_ensemble(study, rows):
        by += f" and {_STANDARD_ERRORS} standard errors"
    if not pairs["differs"].any():
        shared = count(pairs[key].nunique(), "value")
        return Finding(f"The ways up and down do not differ in {label}{by}, at the {shared} of {name} that they share.")
    stretch = (pairs["differs"] != pairs.groupby("line")["differs"].shift()).cumsum()
    ends = pairs[pairs["differs"]].groupby(["line", stretch])[key].agg(["min", "max"])
    places = {
        line: names((_interval(low, high) for low, high in own.to_numpy()), _IN_A_SENTENCE)
        for line, own in ends.groupby(level=0)
    }
    starts, widest = _starts(pairs, key), pairs.loc[pairs["apart"].where(pairs["differs"], 0).idxmax()].to_dict()
    alike = [line for line in starts.index if line not in places]
    by_place = pd.Series(places).groupby(pd.Series(places), sort=False).groups
    where = [f"{place}{_whose(study, starts, list(own))}" for place, own in by_place.items()]

    def both(row: Mapping[Any, Any]) -> str:
        up, down = (f"{row[column]:.4g}" if is_number else quoted(row[column]) for column in ("value", "value_down"))
        return f"at {exact(row[key])} it is {up} going up and {down} going down"

    if len(where) > _CLAUSES + 1:
        where[_CLAUSES:] = [f"at other places on {count(sum(map(len, [*by_place.values()][_CLAUSES:])), 'line')}"]
    text = sentence(
        f"The ways up and down differ in {label}{by} at {name} = {', and '.join(where)}",
        both(widest) + (_whose(study, starts, [widest["line"]]) if len(places) > 1 else ""),
        len(alike) and f"they agree{_whose(study, starts, alike)}",
    )
    details = lines(study, starts.loc[list(places)].reset_index(), lambda row: f"at {name} = {places[row['line']]}")
    return Finding(text, details if len(where) > 1 else ())
