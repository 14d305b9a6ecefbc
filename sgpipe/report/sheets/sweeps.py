"""The figures of one value for each run, over whatever the study sweeps: curves, heat maps and maps of outcomes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sgpipe.analysis.display import exact
from sgpipe.report import captions
from sgpipe.report.drawing.panels import (
    BAND,
    BRANCH,
    ERROR,
    Cells,
    Colours,
    Curves,
    Panel,
    colours_of_numbers,
    colours_of_words,
)
from sgpipe.report.drawing.sheet import Sheet
from sgpipe.report.drawing.style import value_styles
from sgpipe.report.reported_study import ASKED_SPACING, ReportedStudy, given
from sgpipe.report.selection import Part, apart_by_seeds, averaged, cases, spread, variants
from sgpipe.study.shape import SEED
from sgpipe.support.charts import Axis, Chart

_PANELS = 24
_WORDS = 12  # more colours cannot be told apart
_MANY_SEEDS = 20  # from here on, an ensemble has a distribution worth showing
_DISTRIBUTIONS = 6
_OTHER = "(others)"


def swept_axis(study: ReportedStudy, rows: pd.DataFrame, key: str) -> Axis:
    """Return the axis of a swept key, which is logarithmic if its values are more even that way."""
    label = study.label(key, {"spacing": "spacing Δ", ASKED_SPACING: "spacing Δ"}.get(key, ""))
    if not pd.api.types.is_numeric_dtype(rows[key]):
        return Axis(key, label)
    values = np.unique(study.scanned(rows)[key].dropna().to_numpy(float))
    if len(values) < 3 or values[0] <= 0 or values[-1] < 4 * values[0]:
        return Axis(key, label)
    linear, logarithmic = (np.std(steps) / np.mean(steps) for steps in (np.diff(values), np.diff(np.log(values))))
    return Axis(key, label, log=bool(logarithmic < 0.5 * linear))


def as_words(values: "pd.Series[Any]") -> "pd.Series[Any]":
    """Turn counts, truth values and words into categories. Words keep the order in which the sweep meets them."""
    known = values[given(values)]
    distinct, is_ordered = known.unique(), pd.api.types.is_numeric_dtype(known)
    words = {value: exact(value) for value in (sorted(distinct) if is_ordered else distinct)}
    return known.map(words).astype(pd.CategoricalDtype(list(dict.fromkeys(words.values())))).reindex(values.index)


def _bands(study: ReportedStudy, rows: pd.DataFrame, key: str) -> tuple[pd.DataFrame, Axis]:
    """Add a column that gives each scheme or spacing a band of the panel, and return its axis too."""
    if key == "scheme":
        names = {name: style["label"] for name, style in study.styles.items() if (rows[key] == name).any()}
        clash = len(set(names.values())) < len(names)
        words = {name: name if clash else label for name, label in names.items()}
        return rows.assign(**{BAND: pd.Categorical(rows[key].map(words), list(words.values()))}), Axis(BAND, "")
    words = {value: exact(value, 4) for value in sorted(rows[key].unique())}
    bands = pd.Categorical(rows[key].map(words), list(dict.fromkeys(words.values())))
    return rows.assign(**{BAND: bands}), Axis(BAND, study.label("spacing", "spacing Δ"))


def _maps(study: ReportedStudy, case: Part, keys: list[str], z: str, colours: Colours, most: int) -> Iterator[Panel]:
    """Yield maps over two keys. Where there are fewer, the spacings and then the schemes take their place."""
    rows = study.scanned(case[1])
    # The runs that a search has added lie on no grid, but a band along its key can show them.
    is_searched = len(rows) < len(case[1]) and keys == [study.searches[rows["case"].iloc[0]][0].along]
    rows = case[1] if is_searched else rows
    case, path = (case[0], rows), study.path_key(rows)
    if "leg" in keys and path and not rows.drop_duplicates("leg").duplicated([path, "direction"]).any():
        keys = [path, *(key for key in keys if key != "leg"), "direction"]
    spare = [ASKED_SPACING, "scheme"] if rows[ASKED_SPACING].nunique() > 1 or not keys else ["scheme", ASKED_SPACING]
    x, y, *others = [*keys, *spare]
    by_scheme = variants(study, case, ["scheme"] if "scheme" in others else [], _PANELS)
    split = [key for key in others if key != "scheme"]
    each = max(2, most // rows["scheme"].nunique()) if "scheme" in others else most
    for title, part in (part for scheme in by_scheme for part in variants(study, scheme, split, each)):
        part = part[given(part[x]) & given(part[y])]
        if not len(part):
            continue
        if x in spare:
            part = part.assign(**{x: as_words(part[x].map(lambda value: float(f"{value:.4g}")))})
        part, up = _bands(study, part, y) if y in spare else (part, swept_axis(study, part, y))
        yield Cells(title, part, swept_axis(study, part, x), up, z, colours, is_searched)


def branches(rows: pd.DataFrame) -> pd.DataFrame:
    """Number the stretches of legs that go in one direction. Each also gets the leg at which the path turned."""
    directions = rows.groupby("leg")["direction"].first()
    rows = rows.assign(**{BRANCH: rows["leg"].map((directions != directions.shift()).cumsum() - 1)})
    starts = rows.groupby(BRANCH).agg(leg=("leg", "min"), direction=("direction", "first")).reset_index()
    turns = rows.drop(columns=[BRANCH, "direction"]).merge(starts.assign(leg=starts["leg"] - 1), on="leg")
    return pd.concat([rows, turns], ignore_index=True).sort_values([BRANCH, "leg"], kind="stable")


def _loops(study: ReportedStudy, case: Part, keys: list[str], y: Axis, chart: Chart, most: int) -> Iterator[Panel]:
    """Yield the two directions of a continuation as branches, in a panel for each scheme."""
    x = swept_axis(study, case[1], study.path_key(case[1]) or "leg")
    styles = value_styles({way: study.label(way, f"way {way}") for way in ("up", "down")})
    others = [*(key for key in keys if key != "leg"), ASKED_SPACING, "scheme", *chart.panels]
    for title, part in variants(study, case, others, most):
        yield Curves(title, branches(part), x, y, styles, "direction", (BRANCH, *chart.lines), chart.points)


def _curves(study: ReportedStudy, case: Part, keys: list[str], y: Axis, chart: Chart, most: int) -> Iterator[Panel]:
    """Yield curves over one key, or else over the spacings. Words have no order, so they get dots one above another."""
    x, *others = [*keys, ASKED_SPACING]
    if len(study.scanned(case[1])) < len(case[1]) and study.searches[case[1]["case"].iloc[0]][0].along != x:
        case = case[0], study.scanned(case[1])  # the added runs help only on a curve along their line
    if x == "leg":
        x = study.path_key(case[1]) or x
    is_lone = not keys and case[1][ASKED_SPACING].nunique() == 1
    for title, part in variants(study, case, [*([ASKED_SPACING] if is_lone else others), *chart.panels], most):
        if is_lone:
            part, up = _bands(study, part, "scheme")
            yield Curves(title, part, y, up, study.styles, lines=chart.lines, points=True)
        elif not pd.api.types.is_numeric_dtype(part[x]):
            part = part.assign(**{x: part[x].where(given(part[x]), "(none)")})
            yield Curves(title, part, y, swept_axis(study, part, x), study.styles, lines=chart.lines, points=True)
        else:
            across, part = (
                swept_axis(study, part, "spacing" if x == ASKED_SPACING else x),
                part.sort_values(x, kind="stable"),
            )
            yield Curves(title, part, across, y, study.styles, lines=chart.lines, points=chart.points)


def _shares(study: ReportedStudy, rows: pd.DataFrame, chart: Chart) -> Iterator[Sheet]:
    """Yield the share of the seeds that gave each word, since words have no mean."""
    y = chart.y[0]
    for word in rows.loc[given(rows[y.column]), y.column].value_counts().index[:4]:
        label = f"share of seeds with {study.label(y.column)} = {word}"
        share = Axis(f"{y.column}_share", label, limits=lambda _: (-0.05, 1.05))
        shares = rows.assign(**{share.column: (rows[y.column] == word).where(given(rows[y.column])).astype(float)})
        yield from over_sweep(study, shares, chart._replace(y=(share,)))


def _distributions(study: ReportedStudy, rows: pd.DataFrame, chart: Chart) -> Iterator[Sheet]:
    """Yield how the values of large ensembles are distributed. Their cumulative share needs no choice of bins."""
    x = chart.y[0]._replace(guide="", level="", bracket=())
    rows = rows[rows[x.column].notna()].sort_values(x.column, kind="stable")
    groups = rows.groupby([rows["run"].map(study.ensembles), *chart.lines, *chart.panels], dropna=False)[x.column]
    share = Axis(f"{x.column}_share", "cumulative share of the seeds", limits=lambda _: (-0.05, 1.05))
    sizes, ranks = groups.transform("size"), groups.cumcount()
    rows = rows.assign(**{share.column: (ranks + 1) / sizes})[sizes >= _MANY_SEEDS]
    rows = pd.concat([rows[ranks.loc[rows.index] == 0].assign(**{share.column: 0.0}), rows])
    styles = {name: style | {"drawstyle": "steps-post", "marker": ""} for name, style in study.styles.items()}
    strips: list[list[Panel]] = []
    for case in cases(study, rows.sort_index(kind="stable")):
        keys = [*(key for key in study.axes(case[1]) if key != SEED), ASKED_SPACING, *chart.panels]
        for title, part in variants(study, case, keys, _DISTRIBUTIONS):
            strips.append([Curves(title, part.sort_values(share.column), x, share, styles, lines=chart.lines)])
    if strips:
        yield Sheet(f"{chart.name}-distribution", f"{chart.caption} {captions.DISTRIBUTION}", spread(strips, _PANELS))


def over_sweep(study: ReportedStudy, rows: pd.DataFrame, chart: Chart, kind: str = "number") -> Iterator[Sheet]:
    """Yield the figures of the chart's first quantity. Means over seeds get other figures than single runs."""
    plain, seeded = apart_by_seeds(study, rows)
    seeded = [study.scanned(one) for one in seeded]  # each seed's search adds runs at values of its own
    yield from _over_sweep(study, plain, chart, kind)
    if seeded and kind == "word":
        yield from _shares(study, pd.concat(seeded), chart)
    elif seeded:
        means = averaged(study, pd.concat(seeded), [chart.y[0].column], [*chart.lines, *chart.panels])
        yield from _over_sweep(study, means, chart._replace(caption=f"{chart.caption} {captions.ENSEMBLE}"), "number")
        if kind != "truth" and not chart.y[0].limits:  # a share says all that there is to say
            yield from _distributions(study, pd.concat(seeded), chart)


def _over_sweep(study: ReportedStudy, rows: pd.DataFrame, chart: Chart, kind: str) -> Iterator[Sheet]:
    y, caption = chart.y[0], chart.caption
    if not given(rows[y.column]).any():
        return
    is_outcome = kind in ("word", "truth") or (kind == "count" and rows[y.column].nunique() <= _WORDS)
    if is_outcome:
        words = as_words(rows[y.column])
        if len(words.cat.categories) > _WORDS:
            common = sorted(words.value_counts().index[: _WORDS - 1])
            words = words.cat.add_categories(_OTHER).where(words.isin(common) | words.isna(), _OTHER)
            words = words.cat.set_categories([*common, _OTHER])
        rows = rows.assign(**{y.column: words})
    parts = cases(study, rows[rows["case"].isin(rows.loc[given(rows[y.column]), "case"])] if "case" in rows else rows)
    most = max(2, _PANELS // len(parts))
    curves: list[Panel] = []
    loops: list[Sheet] = []
    maps: dict[Axis, list[tuple[Part, list[str]]]] = {}
    for part in parts:
        keys = [coordinate.key for coordinate in study.coordinates(part[1])]
        has_guide = y.guide and part[1][y.guide].notna().any()  # which only a curve can show
        if not is_outcome and "leg" in keys and part[1]["direction"].nunique() > 1:
            strips = [[panel] for panel in _loops(study, part, keys, y, chart, _PANELS)]
            loops.append(Sheet(chart.name, f"{caption} {captions.BRANCHES}", strips, guide=chart.guide))
        elif is_outcome or (len(keys) > 1 and not (has_guide or chart.lines or chart.points or chart.panels)):
            maps.setdefault(y, []).append((part, keys))
            if ERROR.format(y.column) in rows:
                maps.setdefault(Axis(ERROR.format(y.column), f"standard error of {y.label}"), []).append((part, keys))
        else:
            curves += _curves(study, part, keys, y, chart, min(most, 12))
    for z, chosen in maps.items():
        if is_outcome:
            colours = colours_of_words(z.label, list(rows[z.column].cat.categories))
        else:
            colours = colours_of_numbers(
                z, pd.concat(study.scanned(part[1])[z.column] for part, _ in chosen).astype(float)
            )
        for part, keys in chosen:
            panels = spread(list(_maps(study, part, keys, z.column, colours, most)), _PANELS)
            blank = f" {captions.BLANK}" if any(panel.shown.isna().any() for panel in panels) else ""
            if panels:
                yield Sheet(chart.name, caption + blank, [[panel] for panel in panels], aspect=0.8)
    if curves:
        yield Sheet(chart.name, caption, [[panel] for panel in spread(curves, _PANELS)], guide=chart.guide)
    yield from loops
