"""Drawing a sheet as a figure of an exact width, in which no text collides, and encoding that as a file.

All text is measured first, and the height follows from it. Matplotlib's layout engines need a given height,
and lay out every tick twice to find their margins. Lengths are in font sizes.
With the same versions and fonts, the files come out the same byte for byte.
"""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT
from matplotlib.ticker import NullLocator
from PIL import Image

from sgpipe.report.drawing.panels import Curves, Panel
from sgpipe.report.drawing.scales import Scale, Ticks, minor_ticks, shared, ticks
from sgpipe.report.drawing.sheet import Sheet, across, room
from sgpipe.report.drawing.style import GUIDE, LINE, PAD, TICK, apply_theme, fonts_for, height, width, wrap
from sgpipe.study.models import FigureSettings

_EDGE, _GAP, _BAR = 0.4, 1.2, 0.8
_LEGEND_BESIDE = 17
_TIGHT: dict[str, Any] = {"frameon": False, "borderpad": 0, "borderaxespad": 0, "labelspacing": 0.35}
_PIXELS_PER_FONT_SIZE = 24
_UNDATED: dict[str, dict[str, Any]] = {
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
    "svg": {"Date": None, "Creator": None},
}


@dataclass
class _PlacedPanel:
    """A panel, with the text that it needs around it."""

    panel: Panel
    x: Scale
    y: Scale
    title: str
    has_x_text: bool = True
    has_y_text: bool = True
    y_label: str = ""
    y_ticks: Ticks = field(default_factory=dict)


def _grid(sheet: Sheet, columns: int) -> dict[tuple[int, int], _PlacedPanel]:
    """Place the panels by line and column. A panel leaves out the text that its neighbour has already."""
    depth, heading = max(map(len, sheet.strips)), sheet.heading
    panels = {
        (number // columns * depth + level, number % columns): panel
        for number, strip in enumerate(sheet.strips)
        for level, panel in enumerate(strip)
    }
    xs, ys = (shared([panel.scales[axis] for panel in panels.values()]) for axis in (0, 1))
    grid = {}
    for ((line, column), panel), x, y in zip(panels.items(), xs, ys, strict=True):
        x = x if isinstance(panel, Curves) and not panel.x.limits else panel.scales[0]
        y = y if isinstance(panel, Curves) and not panel.y.limits else panel.scales[1]
        title = ", ".join(part for part in panel.title if part not in heading and line % depth == 0)
        grid[line, column] = _PlacedPanel(panel, x, y, title)
    for (line, column), place in grid.items():
        below, left = grid.get((line + 1, column)), grid.get((line, column - 1))
        place.has_x_text = not (below and below.x == place.x)
        place.has_y_text = not (left and left.y == place.y)
        place.y_label = "" if left and left.y.label == place.y.label else place.y.label
    return grid


def _wrapped(scale: Scale, widest: float) -> Scale:
    return scale._replace(words=tuple(wrap(word, widest) for word in scale.words))


def _vertical_ticks(scale: Scale, tall: float) -> Ticks:
    """Choose the ticks of a vertical axis."""
    return ticks(scale, tall, lambda text: height(text) + (0 if scale.words else 0.6))


def _horizontal_ticks(scale: Scale, wide: float, overhangs: tuple[float, float]) -> Ticks:
    """Choose the ticks of a horizontal axis, whose labels may reach beyond its ends by the `overhangs`."""

    def fits(value: float, text: str) -> bool:
        at, half = scale.share(value) * wide, width(text) / 2
        return -overhangs[0] <= at - half and at + half <= wide + overhangs[1]

    scale = _wrapped(scale, max(4, wide / max(1, len(scale.words)) - 0.5))
    return ticks(scale, wide, lambda text: width(text) + (0.4 if scale.words else 0.9), fits)


def _beside(labels: Ticks) -> float:
    """Return the width that these ticks and their labels take beside an axis."""
    return TICK + PAD + max(map(width, labels.values()), default=0)


def _legend_columns(widths: list[float], space: float) -> int:
    """Choose the columns of a legend, for as few lines as possible, and then as few columns."""
    fitting = [n for n in range(1, len(widths) + 1) if sum(map(max, np.array_split(widths, n))) <= space] or [1]
    return min(fitting, key=lambda n: math.ceil(len(widths) / n))


class _FigureLayout:
    """Lays out one figure from the top down. It needs the theme, with the sheet's fonts."""

    def __init__(self, sheet: Sheet, settings: FigureSettings) -> None:
        self.sheet, self.em, self.width = sheet, settings.font_size, room(settings)
        self.columns = across(sheet, settings)
        self.grid = _grid(sheet, self.columns)
        self.lines = 1 + max(line for line, _ in self.grid)
        for place in self.grid.values():
            place.y = _wrapped(place.y, min(14, 0.45 * self.width))
        self.figure = Figure((settings.inches, 1))
        FigureCanvasAgg(self.figure)
        self.boxes: dict[Axes, tuple[float, ...]] = {}  # left, top, width and height

    def draw(self) -> Figure:
        colours, is_beside = self.sheet.colours, self.columns == 1 and self.width > 48
        legend = self._legend(_LEGEND_BESIDE if is_beside else self.width - 2 * _EDGE, is_beside)
        pixels = legend.get_window_extent().size if legend else (0, 0)
        legend_wide, legend_tall = np.multiply(pixels, 72 / self.figure.dpi / self.em)
        right = self.width - _EDGE - (legend_wide + 0.5 * _GAP if legend and is_beside else 0)
        tall = self._panel_height(right)
        bar = colours if colours and not colours.scale.words else None
        if bar:
            bar_tall = tall * min(self.lines, 1.6)
            bar_ticks, bar_label = _vertical_ticks(bar.scale, bar_tall), wrap(bar.scale.label, bar_tall)
            right -= _BAR + _beside(bar_ticks) + PAD + height(bar_label)
        heading = wrap(", ".join(self.sheet.heading), self.width - 2 * _EDGE)
        bottom = self._panels(right, tall, _EDGE + height(heading) + (PAD if heading else 0))
        top = next(iter(self.boxes.values()))[1]
        if bar:
            axes = self._axes(right, top, _BAR, bar_tall)
            self.figure.colorbar(ScalarMappable(bar.norm, bar.colormap), axes)
            axes.yaxis.set_minor_locator(NullLocator())
            axes.set_yticks(list(bar_ticks), list(bar_ticks.values()))
            axes.set_ylabel(bar_label, labelpad=PAD * self.em)
        legend_top = top if is_beside else bottom + PAD
        total = max(bottom, legend_top + legend_tall) + _EDGE
        self.figure.set_figheight(total * self.em / 72)
        for axes, (x, y, w, h) in self.boxes.items():
            axes.set_position((x / self.width, 1 - (y + h) / total, w / self.width, h / total))
        if legend:
            left = self.width - _EDGE - legend_wide if is_beside else (self.width - legend_wide) / 2
            legend.set_bbox_to_anchor((left / self.width, 1 - legend_top / total))
        self.figure.text(0.5, 1 - _EDGE / total, heading, ha="center", va="top")
        return self.figure

    def _legend(self, space: float, is_beside: bool) -> Legend | None:
        entries, colours = self.sheet.legend(), self.sheet.colours
        if not entries:
            return None
        title = wrap(colours.scale.label, space) if colours and colours.scale.words else ""
        handle = 1.2 if title else 2.6 if self.width > 40 else 1.9
        labels = [wrap(label, space - handle - 0.6) for label, _ in entries]
        columns = 1 if is_beside else _legend_columns([width(label) + handle + 1.5 for label in labels], space + 1)
        spacing = _TIGHT | {"handlelength": handle, "handletextpad": 0.5, "columnspacing": 1}
        legend = self.figure.legend([mark for _, mark in entries], labels, loc="upper left", ncols=columns, **spacing)
        legend.set_title(title, FontProperties(size=self.em))
        return legend

    def _panel_height(self, right: float) -> float:
        tall = min(max(self.sheet.aspect * (right - 5) / self.columns, 8), max(9, 24 / self.lines**0.55))
        words = [len(place.y.words) * max(map(height, place.y.words), default=0) for place in self.grid.values()]
        is_dodged = any(isinstance(panel, Curves) and panel.is_dodged for panel in self.sheet.panels)
        wanted = max(5, (4 if is_dodged else 2.2) * max(words))
        return min(wanted, max(tall, 1.05 * max(words)), 45) if all(words) else tall

    def _panels(self, right: float, tall: float, top: float) -> float:
        """Draw the panels from `top` down, and return where they end."""
        besides, labels = np.zeros((2, self.columns))  # the labels of a column stand in line
        for (_, column), place in self.grid.items():
            place.y_ticks, place.y_label = _vertical_ticks(place.y, tall), wrap(place.y_label, tall + 1)
            if place.has_y_text:
                besides[column] = max(besides[column], _beside(place.y_ticks) + PAD)
            labels[column] = max(labels[column], height(place.y_label))
        margins = np.append(np.maximum(besides + labels + [_EDGE, *[0.7 * _GAP] * (self.columns - 1)], _GAP), _GAP)
        wide = (right - margins.sum()) / self.columns
        for line in range(self.lines):
            places = {column: place for (i, column), place in self.grid.items() if i == line}
            titles = {column: wrap(place.title, wide + 0.5 * _GAP) for column, place in places.items()}
            top += max(0.5 * LINE, *(height(title) + 1.5 * PAD for title in titles.values()))
            below = TICK
            for column, place in places.items():
                axes = self._axes(margins[: column + 1].sum() + column * wide, top, wide, tall)
                axes.set_title(titles[column], y=1, pad=1.5 * PAD * self.em)
                # Two neighbours share the room between them.
                overhangs = (margins[column] - 0.6 * _GAP, _GAP if column == self.columns - 1 else 0.45 * _GAP)
                x_ticks = _horizontal_ticks(place.x, wide, overhangs)
                self._paint(axes, place, x_ticks)
                axes.set_ylabel(place.y_label)
                axes.yaxis.set_label_coords(-besides[column] / wide, 0.5)
                under = TICK + 1.5 * PAD + max(map(height, x_ticks.values()), default=0)
                axes.set_xlabel(wrap(place.x.label, wide + 0.5 * _GAP) if place.has_x_text else "")
                axes.xaxis.set_label_coords(0.5, -under / tall)
                if place.has_x_text:
                    below = max(below, under + height(axes.get_xlabel()))
            top += tall + below + PAD
        return top

    def _axes(self, *box: float) -> Axes:
        axes = self.figure.add_axes((0, 0, 1, 1))
        self.boxes[axes] = box
        return axes

    def _paint(self, axes: Axes, place: _PlacedPanel, x_ticks: Ticks) -> None:
        x, y = place.x, place.y
        axes.set(**{f"{name}scale": "log" for name, scale in (("x", x), ("y", y)) if scale.log})
        for axis, labels in ((axes.xaxis, x_ticks), (axes.yaxis, place.y_ticks)):
            axis.set_minor_locator(NullLocator())
            axis.set_ticks(list(labels), list(labels.values()))
        axes.tick_params(labelbottom=place.has_x_text, labelleft=place.has_y_text)
        axes.set_autoscale_on(False)
        place.panel.paint(axes)
        axes.set(xlim=(x.low, x.high), ylim=(y.low, y.high))
        if not isinstance(place.panel, Curves):
            return
        axes.grid(True)
        if place.panel.shown.isna().all():
            axes.text(0.5, 0.5, "no values", ha="center", color=GUIDE, transform=axes.transAxes)
        # Minor ticks are one line, since each of matplotlib's own costs five artists.
        look: dict[str, Any] = {"ls": "", "color": "0.15", "ms": 0.55 * TICK * self.em, "mew": 0.4, "clip_on": False}
        if at := minor_ticks(x):
            look |= {"marker": TICKDOWN, "transform": axes.get_xaxis_transform()}
            axes.add_artist(Line2D(at, [0] * len(at), **look))
        if at := minor_ticks(y):
            look |= {"marker": TICKLEFT, "transform": axes.get_yaxis_transform()}
            axes.add_artist(Line2D([0] * len(at), at, **look))


@contextmanager
def drawn(sheet: Sheet, settings: FigureSettings, pixels: float = _PIXELS_PER_FONT_SIZE) -> Iterator[Figure]:
    """Lay the sheet out as a figure, with this many pixels to a font size. Its axes are in reading order."""
    fonts = fonts_for(sheet.texts())
    apply_theme(settings.font_size, fonts)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the findings say so, once
        figure = _FigureLayout(sheet, settings).draw()
        figure.set_dpi((round(settings.inches * 72 / settings.font_size * pixels) + 1e-6) / settings.inches)
        yield figure


def pixels_of(figure: Figure) -> Image.Image:
    """Render the figure as an image."""
    figure.canvas.draw()
    return Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")  # type: ignore[attr-defined]


def encoded(figure: Figure, form: str, image: Image.Image | None = None) -> bytes:
    """Return the content of the figure's file in this format. `image` saves rendering a PNG again."""
    buffer = io.BytesIO()
    if form == "png":
        (image or pixels_of(figure)).save(buffer, "png", dpi=(figure.dpi, figure.dpi), compress_level=3)
    else:
        figure.savefig(buffer, format=form, dpi=300, metadata=_UNDATED[form])
    return buffer.getvalue()


def preview(image: Image.Image) -> bytes:
    """Return the image as a PNG of few colours, which takes a third of the bytes."""
    small, buffer = image.quantize(255, Image.Quantize.FASTOCTREE), io.BytesIO()
    palette = np.array(small.getpalette(), np.uint8).reshape(-1, 3)
    palette[palette.min(axis=1) > 248] = 255  # the paper has come out as a mean of the lightest colours
    small.putpalette(palette.tobytes())
    small.save(buffer, "png")
    return buffer.getvalue()
