"""Figures with one point a run: errors, ratios to the baseline, and cost."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import seaborn
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, NullFormatter, NullLocator

from sgpipe.report.panels import Panel, spread
from sgpipe.report.style import GUIDE, Styles, add_legend, grid, plain

_LABELS = {"spacing": "spacing Δ", "time_step": "time step", "solver_seconds": "stepping time (s)"}
_LOGARITHMIC = (*_LABELS, "time.step", "time.courant", "time.tolerance")
Row = tuple[str, str, Callable[[pd.DataFrame], pd.DataFrame]]  # column, label, and which runs


def _groups(panels: list[Panel]) -> list[tuple[str, Callable[[pd.DataFrame], pd.DataFrame]]]:
    """Errors of second-order schemes lie close together, and need a scale of their own."""
    groups = {
        "laboratory frame": lambda rows: rows[(rows["frame"] == "lab") & ~(rows["declared"] > 2)],
        "laboratory, high order": lambda rows: rows[(rows["frame"] == "lab") & (rows["declared"] > 2)],
        "other frames": lambda rows: rows[rows["frame"] != "lab"],
    }
    return [(name, select) for name, select in groups.items() if any(len(select(p.rows)) for p in panels)]


def _lines(axes: Axes, rows: pd.DataFrame, x: str, y: str, styles: Styles) -> None:
    for scheme, part in rows[rows[y] > 0].groupby("scheme", sort=False):
        style = styles[str(scheme)]
        if part[x].isna().all():  # the sweep does not touch this scheme
            axes.axhline(part[y].iloc[0], color=style["color"], linestyle=style["linestyle"])
            continue
        ordered = part.sort_values("spacing" if x == "solver_seconds" else x)
        every = max(1, len(part) // 10)
        data = {"x": ordered[x].to_numpy(float), "y": ordered[y].to_numpy(float)}
        seaborn.lineplot(**data, ax=axes, estimator=None, sort=False, markevery=every, legend=False, **style)


def _scales(axes: Axes, rows: pd.DataFrame, x: str) -> None:
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    if high / low < 80 and low > 1e-4:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low > 7 else range(1, 10)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if high / low > 2:
        axes.yaxis.set_minor_formatter(NullFormatter())
    if x in _LOGARITHMIC:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.3g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        if x == "solver_seconds":
            decades = np.ptp(np.log10(axes.get_xlim()))
            ticks = (1, 2, 5) if decades < 1.3 else (1, 3) if decades < 2.5 else (1,)
            axes.xaxis.set_major_locator(LogLocator(subs=ticks))
        else:
            axes.xaxis.set_major_locator(FixedLocator(spread(sorted(rows[x].dropna().unique()), 5)))
            axes.xaxis.set_minor_locator(NullLocator())


def _slopes(axes: Axes, rows: pd.DataFrame, x: str, y: str) -> None:
    for order, part in rows[np.isfinite(rows["declared"]) & (rows[y] > 0)].groupby("declared"):
        sizes = np.array(sorted(part[x].unique()))[:3]
        if len(sizes) > 1:
            power = float(str(order))
            near = part[part[x].isin(sizes)]
            line = (
                0.5
                * (rows[y].max() / rows[y][rows[y] > 0].min()) ** -0.04
                * (near[y] / near[x] ** power).min()
                * sizes**power
            )
            axes.plot(sizes, line, color=GUIDE, linewidth=0.7)
            middle = np.sqrt(sizes[0] * sizes[-1]), np.sqrt(line[0] * line[-1])
            axes.annotate(f"{power:g}", middle, (3, -3), textcoords="offset points", va="top", color="0.35", size=7)


def _figure(panels: list[Panel], rows: list[Row], styles: Styles, decorate: Any, x: str = "") -> Figure:
    figure, all_axes = grid(len(rows), len(panels), row_height=1.75)
    for line, (y, label, select) in zip(all_axes, rows, strict=True):
        for axes, panel in zip(line, panels, strict=True):
            chosen = select(panel.rows)
            if not (chosen[y] > 0).any():
                axes.text(0.5, 0.5, "no values", ha="center", color=GUIDE, transform=axes.transAxes)
                axes.set(xticks=[], yticks=[])
                continue
            axes.set_yscale("log")
            _lines(axes, chosen, x or panel.x, y, styles)
            decorate(axes, chosen, x or panel.x, y)
            _scales(axes, chosen, x or panel.x)
        line[0].set_ylabel(label)
    for top, bottom, panel in zip(all_axes[0], all_axes[-1], panels, strict=True):
        top.set_title(plain(panel.title))
        bottom.set_xlabel(_LABELS.get(x or panel.x, panel.x))
    figure.align_ylabels()
    add_legend(figure, styles, (name for panel in panels for name in panel.rows["scheme"]))
    return figure


def _slopes_if_refined(axes: Axes, rows: pd.DataFrame, x: str, y: str) -> None:
    if x in ("spacing", "time_step"):
        _slopes(axes, rows, x, y)


def convergence(panels: list[Panel], styles: Styles) -> Figure:
    rows = [("error_max", f"max error of u\n({name})", select) for name, select in _groups(panels)]
    return _figure(panels, rows, styles, _slopes_if_refined)


def time_convergence(panels: list[Panel], styles: Styles) -> Figure:
    return _figure(panels, [("time_error", "time error of u", lambda rows: rows)], styles, _slopes_if_refined)


def work_precision(panels: list[Panel], styles: Styles) -> Figure:
    rows = [("error_max", f"max error of u\n({name})", select) for name, select in _groups(panels)]
    return _figure(panels, rows, styles, lambda *_: None, x="solver_seconds")


def baseline(panels: list[Panel], styles: Styles) -> Figure:
    rows = [
        (column, f"{label} / baseline" + ("\n(high order)" if "high" in name else ""), select)
        for name, select in _groups(panels)
        for column, label in (("error_ratio", "error"), ("drift_ratio", "drift"))
    ]
    return _figure(panels, rows, styles, lambda axes, *_: axes.axhline(1, color=GUIDE, linewidth=0.7, zorder=1))
