"""The three kinds of panel. Each knows its scales, how it is painted, and its data as a table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import seaborn
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize

from sgpipe.continuum.ring import Array
from sgpipe.report.drawing.scales import Scale, around, drawable, is_too_large, of_words
from sgpipe.report.drawing.style import GUIDE, THEORY, Styles
from sgpipe.support.charts import Axis

ERROR = "{}_standard_error"
BAND = "(band)"  # a column that only names the bands of a map
BRANCH = "(branch)"  # a column that numbers the stretches of a continuation that go in one direction
_MARKED_POINTS, _MARKED_ALONE = 15, 40  # on curves that may coincide, and on a branch or a lone curve
_NO_VALUE = "white"


class Colours(NamedTuple):
    """What the colours of a figure mean: the words of a legend, or the numbers of a bar."""

    scale: Scale
    colormap: Colormap

    @property
    def norm(self) -> Normalize:
        return (LogNorm if self.scale.log else Normalize)(self.scale.low, self.scale.high)


def colours_of_words(label: str, words: Sequence[str]) -> Colours:
    """Give each word a colour of its own."""
    palette = seaborn.color_palette("colorblind" if len(words) <= 10 else "husl", len(words))
    return Colours(of_words(label, words), ListedColormap(palette).with_extremes(bad=_NO_VALUE))


def colours_of_numbers(axis: Axis, values: Any) -> Colours:
    """Choose a colour bar for these values."""
    scale = around(axis.label, values, axis.log)
    # Both sides of 0, or of 1 for a ratio, get colours of their own.
    low, high = np.log([scale.low, scale.high]) if axis.log else (scale.low, scale.high)
    is_signed = (bool(axis.level) or not axis.log) and min(-low, high) > 0.15 * (high - low)
    if is_signed:
        ends = np.array([-1, 1]) * max(-low, high)
        low, high = (np.exp(ends) if axis.log else ends).tolist()
        scale = Scale(axis.label, low, high, axis.log)
    colormap = seaborn.color_palette("coolwarm" if is_signed else "viridis", as_cmap=True)
    return Colours(scale, colormap.with_extremes(bad=_NO_VALUE))


def _is_words(values: "pd.Series[Any]") -> bool:
    return not pd.api.types.is_numeric_dtype(values)


@dataclass
class _PanelOfRows:
    """A panel that shows two columns of a table against each other."""

    title: tuple[str, ...]
    rows: pd.DataFrame  # a column of words may be categorical, to give their order
    x: Axis
    y: Axis

    def _words(self, axis: Axis) -> list[str]:
        values = self.rows[axis.column]
        return list(values.cat.categories if values.dtype == "category" else values.unique())

    def _at(self, axis: Axis) -> Array:
        """Return where the rows lie along an axis, and NaN for those that cannot be shown."""
        values = self.rows[axis.column]
        if _is_words(values):
            return pd.Index(self._words(axis)).get_indexer(values).astype(float)
        return drawable(values.to_numpy(float, na_value=np.nan), axis.log)

    def _omits(self, axis: Axis) -> bool:
        values = self.rows[axis.column]
        return not _is_words(values) and bool(is_too_large(values.to_numpy(float, na_value=np.nan), axis.log).any())

    def table(self) -> pd.DataFrame:
        return self.rows


@dataclass
class Curves(_PanelOfRows):
    """A line, or a set of dots, for each scheme."""

    styles: Styles
    hue: str = "scheme"  # the column that picks the style
    lines: tuple[str, ...] = ()
    points: bool = False
    slopes: str = ""  # a column of orders, to draw as grey lines
    colours: Colours | None = None  # a bar that explains the styles, in place of a legend

    @property
    def columns(self) -> list[str]:
        drawn = [n for a in (self.x, self.y) for n in (a.column, ERROR.format(a.column), a.guide, a.level, *a.bracket)]
        times = ["t"] if self.points else []
        return [self.hue, *self.lines, *times, *drawn, self.slopes]

    @property
    def omits_values(self) -> bool:
        return self._omits(self.x) or self._omits(self.y)

    @property
    def is_dodged(self) -> bool:
        """Whether the dots of several schemes beside one word are shifted, so that they do not hide each other."""
        return _is_words(self.rows[self.y.column]) and self.rows.groupby(self.y.column)[self.hue].nunique().max() > 1

    @property
    def shown(self) -> "pd.Series[Any]":
        """The values of the quantity that the panel is about."""
        return self.rows[(self.x if _is_words(self.rows[self.y.column]) else self.y).column]

    def _scale(self, axis: Axis, more: Sequence[float] = ()) -> Scale:
        if _is_words(self.rows[axis.column]):
            return of_words(axis.label, self._words(axis), downwards=axis is self.y)
        if axis.limits:
            return Scale(axis.label, *axis.limits(self.rows), axis.log)
        at, error = self._at(axis), np.nan_to_num(self._error(axis))
        others = [self.rows[column].to_numpy(float, na_value=np.nan) for column in (axis.guide, axis.level) if column]
        scale = around(axis.label, np.concatenate([at - error, at + error, *others, more]), axis.log)
        marks = np.unique(at[np.isfinite(at)])
        is_swept = axis is self.x and not self.points and len(marks) <= 8 and len(self.rows) and not self.lines
        return scale._replace(marks=tuple(marks.tolist())) if is_swept and axis.log else scale

    def _error(self, axis: Axis) -> Array:
        column = ERROR.format(axis.column)
        if column in self.rows:
            return drawable(self.rows[column].to_numpy(float), axis.log)
        if axis.bracket:
            return np.ptp(self.rows[list(axis.bracket)].to_numpy(float), axis=1) / 2
        return np.full(len(self.rows), np.nan)

    @cached_property
    def scales(self) -> tuple[Scale, Scale]:
        return self._scale(self.x), self._scale(self.y, [y for *_, line in self._slopes for y in line])

    @cached_property
    def _slopes(self) -> list[tuple[float, Array, Array]]:
        """The grey lines, each with its order, x and y. Each lies below the finest runs of its order."""
        if not self.slopes:
            return []
        x, y, orders = self._at(self.x), self._at(self.y), self.rows[self.slopes].to_numpy(float)
        found = []
        for order in np.unique(orders[np.isfinite(orders + x + y)]):
            own = (orders == order) & np.isfinite(x + y)
            sizes = np.unique(x[own])[:3]
            if len(sizes) > 1:
                near, gap = own & (x <= sizes[-1]), 0.5 * (np.nanmax(y) / np.nanmin(y)) ** -0.04
                found.append((order, sizes, gap * (y[near] / x[near] ** order).min() * sizes**order))
        return found

    def paint(self, axes: Axes) -> None:
        x, y, rows = self._at(self.x), self._at(self.y), self.rows
        if self.is_dodged:
            y += 0.7 * ((pd.Index(self.styles).get_indexer(rows[self.hue]) + 0.5) / len(self.styles) - 0.5)
        groups: dict[Any, Any] = rows.groupby([self.hue, *self.lines], sort=False, dropna=False, observed=True).indices
        for key, at in groups.items():
            name = key[0] if isinstance(key, tuple) else key
            if self.y.guide:
                theory = rows[self.y.guide].to_numpy(float, na_value=np.nan)[at]
                axes.plot(x[at], theory, marker="_" if len(at) == 1 or self.points else "", ms=8, mew=3.5, **THEORY)
            if self.points:
                self._paint_points(axes, x[at], y[at], rows.iloc[at], name)
            elif np.isnan(x[at]).all():  # the sweep does not touch this scheme
                axes.axhline(y[at][0], gid=name, **self.styles[name]).set_marker("")
            else:
                axes.plot(x[at], y[at], gid=name, **self.styles[name] | self._markers(x[at] + y[at], name, at))
            self._paint_errors(axes, x[at], y[at], at, self.styles[name]["color"])
        for level in rows[self.y.level].dropna().unique() if self.y.level else ():
            axes.axhline(level, color=GUIDE, linestyle=":", zorder=1)
        for order, sizes, line in self._slopes:
            axes.plot(sizes, line, color=GUIDE, linewidth=0.7)
            middle = np.sqrt(sizes[0] * sizes[-1]), np.sqrt(line[0] * line[-1])
            axes.annotate(f"{order:g}", middle, (0.4, -0.1), textcoords="offset fontsize", va="top", color="0.35")

    def _markers(self, y: Array, name: str, at: Any) -> dict[str, Any]:
        """Choose the points that get a marker. They are staggered, so that curves that coincide can be told apart."""
        is_branch, known = BRANCH in self.rows, np.flatnonzero(np.isfinite(y))
        # A later branch starts at the last leg of the one before it.
        every = list(range(int(is_branch and self.rows[BRANCH].iloc[at[0]] > 0), len(y)))
        if len(y) <= (_MARKED_ALONE if is_branch or len(self.styles) == 1 else _MARKED_POINTS):
            return {"markevery": every}
        is_sweep = "run" in self.rows and self.rows["run"].iloc[at].is_unique
        if is_sweep and (np.diff(known) > 1).any():  # the gaps are windows, which dashes alone would hide
            return {"markevery": every, "markersize": 0.6 * rcParams["lines.markersize"], "linewidth": 0.6}
        turn = (list(self.styles).index(name) + 0.5) / len(self.styles)
        alone = known[~np.isin(known - 1, known) & ~np.isin(known + 1, known)]  # no line would show these
        staggered = ((np.arange(4) + turn) / 4 * (len(y) - 1)).round().astype(int)
        return {"markevery": np.union1d(staggered, alone).tolist()}

    def _paint_points(self, axes: Axes, x: Array, y: Array, rows: pd.DataFrame, name: str) -> None:
        moves = "t" in rows and "t" not in (self.x.column, self.y.column)
        t = rows["t"].to_numpy(float) if moves else np.zeros(len(rows))
        age = ((t.max() - t) / (np.ptp(t) or 1) * 4).round() / 4
        for step in np.unique(age)[::-1]:
            faded = {"linestyle": "", "alpha": 1 - 0.75 * step}
            axes.plot(x[age == step], y[age == step], gid=name, **self.styles[name] | faded)

    def _paint_errors(self, axes: Axes, x: Array, y: Array, at: Any, colour: Any) -> None:
        across, up = self._error(self.x)[at], self._error(self.y)[at]
        if np.isfinite(across).any():
            axes.hlines(y, x - across, x + across, colour, linewidth=0.8)
        if np.isfinite(up).any() and (self.points or len(x) <= _MARKED_POINTS):
            axes.vlines(x, y - up, y + up, colour, linewidth=0.8)
        elif np.isfinite(up).any():
            axes.fill_between(x, y - up, y + up, color=colour, alpha=0.25, linewidth=0)


@dataclass
class Cells(_PanelOfRows):
    """A coloured cell for each row; or a dot, where the rows do not lie on a grid."""

    z: str
    colours: Colours
    is_searched: bool = False  # so that each band has its own places along x

    @property
    def columns(self) -> list[str]:
        return [self.x.column, self.y.column, self.z]

    @property
    def shown(self) -> "pd.Series[Any]":
        return self.rows[self.z]

    @property
    def omits_values(self) -> bool:
        return self._omits(Axis(self.z, "", self.colours.scale.log))

    def _edges(self, axis: Axis) -> tuple[Array, Array]:
        """Return where the rows lie along an axis, and the edges of their cells."""
        at = self._at(axis)
        if _is_words(self.rows[axis.column]):
            return at, np.arange(len(self._words(axis)) + 1) - 0.5
        centres = np.unique((np.log(at) if axis.log else at)[np.isfinite(at)])
        halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.1 * abs(centres[0]) or 0.5])
        edges = np.concatenate([centres[:1] - halves[0], centres + np.append(halves, halves[-1])[-len(centres) :]])
        return at, np.exp(edges) if axis.log else edges

    @cached_property
    def _is_grid(self) -> bool:
        cells = (len(self._edges(self.x)[1]) - 1) * (len(self._edges(self.y)[1]) - 1)
        return self.is_searched or cells <= 3 * len(self.rows)

    def _scale(self, axis: Axis) -> Scale:
        if _is_words(self.rows[axis.column]):
            return of_words(axis.label, self._words(axis), downwards=not axis.label)
        at, edges = self._edges(axis)
        if not self._is_grid:
            return around(axis.label, at, axis.log)
        return Scale(axis.label, edges[0], edges[-1], axis.log, tuple(np.unique(at[np.isfinite(at)]).tolist()))

    @cached_property
    def scales(self) -> tuple[Scale, Scale]:
        return self._scale(self.x), self._scale(self.y)

    def paint(self, axes: Axes) -> None:
        if self.is_searched:
            for _, band in self.rows.groupby(self.y.column, observed=True):
                replace(self, rows=band)._paint_cells(axes)
        else:
            self._paint_cells(axes)
        if self._is_grid and 1 < len(self.scales[1].words) <= 20:
            axes.hlines(self._edges(self.y)[1][1:-1], self.scales[0].low, self.scales[0].high, "white", linewidth=1)

    def _paint_cells(self, axes: Axes) -> None:
        (x, columns), (y, lines) = self._edges(self.x), self._edges(self.y)
        z = self._at(Axis(self.z, "", self.colours.scale.log))
        z = np.where(z < 0, np.nan, z) if self.colours.scale.words else z
        colouring: dict[str, Any] = {"cmap": self.colours.colormap, "norm": self.colours.norm}
        if not self._is_grid:
            axes.scatter(x, y, np.clip(2000 / len(x), 2, 50), z, linewidths=0, **colouring)
            return
        if self.is_searched:  # these rows are one band, which must not paint over the others
            lines = y[0] + np.array([-0.5, 0.5])
        grid, known = np.full((len(lines) - 1, len(columns) - 1), np.nan), np.isfinite(x + y)
        grid[np.searchsorted(lines, y[known]) - 1, np.searchsorted(columns, x[known]) - 1] = z[known]
        # As vectors, cells show seams in most viewers.
        axes.pcolormesh(columns, lines, np.ma.masked_invalid(grid), rasterized=True, **colouring)


@dataclass
class Picture:
    """Values over space and time, on even grids."""

    title: tuple[str, ...]
    keys: dict[str, Any]  # of the run, for the table
    x: Array
    t: Array
    values: Array
    colours: Colours
    omits_values = False

    @cached_property
    def columns(self) -> list[str]:
        return ["t", *(f"x={x:.7g}" for x in self.x)]

    @property
    def shown(self) -> "pd.Series[Any]":
        return pd.Series(self.values.ravel())

    @cached_property
    def _extent(self) -> tuple[float, float, float, float]:
        dx, dt = (np.ptp(at) / (len(at) - 1) / 2 if len(at) > 1 else 0.5 for at in (self.x, self.t))
        return self.x[0] - dx, self.x[-1] + dx, self.t[0] - dt, self.t[-1] + dt

    @cached_property
    def scales(self) -> tuple[Scale, Scale]:
        times = (self.t[0], self.t[-1]) if 1 < len(self.t) < 50 else (max(self._extent[2], 0), self._extent[3])
        return Scale("x", *self._extent[:2]), Scale("t", *times)

    def paint(self, axes: Axes) -> None:
        colouring: dict[str, Any] = {"cmap": self.colours.colormap, "norm": self.colours.norm}
        axes.imshow(self.values, extent=self._extent, origin="lower", aspect="auto", interpolation="none", **colouring)

    def table(self) -> pd.DataFrame:
        """Return a table with a row for each time, and a column for each position."""
        largest = max(abs(self.colours.scale.low), abs(self.colours.scale.high))
        rounded = self.values.round(5 - int(np.ceil(np.log10(largest))))
        return pd.DataFrame(np.column_stack([self.t, rounded]), columns=self.columns).assign(**self.keys)


Panel = Curves | Cells | Picture
