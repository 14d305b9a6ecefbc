"""One look for every figure, and one colour and marker for each scheme."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import matplotlib
import seaborn
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sgpipe.schemes import registry

WIDTH = 7.0  # inches: the text width of a two-column journal
GUIDE = "0.55"
# From the palettes of Okabe and Ito and of Tol, in the order of `sgpipe schemes`. Markers and dashes
# repeat the distinction, for print in grey and for colour-blind readers.
_COLOURS = (
    "#009E73",
    "#000000",
    "#882255",
    "#E69F00",
    "#999933",
    "#D55E00",
    "#332288",
    "#0072B2",
    "#56B4E9",
    "#777777",
    "#CC79A7",
)
_MARKERS = ("D", "s", "p", "^", "<", "o", ">", "v", "P", "X", "d")
_PLUGIN_COLOURS = ("#AA3377", "#44AA99", "#661100", "#6699CC", "#117733")
_PLUGIN_MARKERS = ("*", "h", "H", "8")

Styles = dict[str, dict[str, Any]]


def apply_theme() -> None:
    matplotlib.rcdefaults()  # a user's matplotlibrc must not change the figures
    settings: dict[str, Any] = {
        **dict.fromkeys(("font.size", "axes.labelsize", "axes.titlesize"), 8),
        **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), 7.5),
        **dict.fromkeys(("axes.linewidth", "xtick.major.width", "ytick.major.width"), 0.6),
        **dict.fromkeys(("grid.linewidth", "xtick.minor.width", "ytick.minor.width"), 0.4),
        **dict.fromkeys(("xtick.major.size", "ytick.major.size"), 3),
        **dict.fromkeys(("xtick.minor.size", "ytick.minor.size"), 1.5),
        **dict.fromkeys(("axes.spines.top", "axes.spines.right"), False),
        "lines.linewidth": 1.0,
        "lines.markersize": 3.8,
        "lines.markeredgewidth": 0.8,
        "axes.grid": True,
        "grid.color": "0.92",
        "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    }
    seaborn.set_theme("paper", "ticks", font="DejaVu Sans", rc=settings)


def scheme_styles(schemes: dict[str, Any]) -> Styles:
    """Integrable schemes get solid lines and filled markers, the others dashes and open markers."""
    built_in = registry.built_in()
    looks = dict(zip(built_in, zip(cycle(_COLOURS), cycle(_MARKERS)), strict=False))
    plugins = sorted(schemes.keys() - built_in.keys())
    looks |= dict(zip(plugins, zip(cycle(_PLUGIN_COLOURS), cycle(_PLUGIN_MARKERS)), strict=False))
    return {
        name: {
            "color": colour,
            "marker": marker,
            "markeredgecolor": colour,
            "markerfacecolor": colour if registry.is_integrable(schemes[name]) else "white",
            "linestyle": "-" if registry.is_integrable(schemes[name]) else (0, (4, 1.5)),
        }
        for name, (colour, marker) in looks.items()
        if name in schemes
    }


def grid(rows: int, columns: int, row_height: float = 1.9, **sharing: Any) -> tuple[Figure, Any]:
    width = WIDTH if columns > 1 else 0.65 * WIDTH
    figure = Figure(figsize=(width, 0.7 + rows * (row_height if rows > 1 else 2.5)), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def add_legend(figure: Figure, styles: Styles, shown: Iterable[str], *extra: Line2D) -> None:
    names = set(shown)
    handles = [*(Line2D([], [], label=name, **style) for name, style in styles.items() if name in names), *extra]
    columns = min(len(handles), 4 if figure.get_figwidth() == WIDTH else 2)
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False, handlelength=3)


def plain(text: str) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")
