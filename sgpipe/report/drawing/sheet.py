"""What one figure shows, and how many of its panels fit across and down a page."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sgpipe.report.drawing.panels import BAND, BRANCH, Colours, Curves, Panel
from sgpipe.report.drawing.style import THEORY
from sgpipe.study.models import FigureSettings

_NARROWEST_CURVES, _NARROWEST_MAP = 12, 9  # in font sizes
_STRIPS_DOWN = {1: 7, 2: 2}  # by the number of panels in a strip


@dataclass(frozen=True)
class Sheet:
    """The panels and the caption of one figure, before it is laid out."""

    name: str
    caption: str
    strips: list[list[Panel]]  # the panels of a strip stand above each other
    guide: str = "theory"
    aspect: float = 0.7

    @property
    def panels(self) -> list[Panel]:
        return [panel for strip in self.strips for panel in strip]

    @property
    def colours(self) -> Colours | None:
        return next((panel.colours for panel in self.panels if panel.colours), None)

    @property
    def heading(self) -> tuple[str, ...]:
        """What the titles of all strips have in common. It stands once, above them all."""
        titles = [strip[0].title for strip in self.strips]
        return tuple(part for part in titles[0] if len(titles) > 1 and all(part in title for title in titles))

    @property
    def varies(self) -> bool:
        """Whether it shows more than one value."""
        values = (panel.shown for panel in self.panels)
        return pd.concat(values).nunique() > 1

    def legend(self) -> list[tuple[str, Any]]:
        """Return the label and the sample of each entry of the legend."""
        curves = [panel for panel in self.panels if isinstance(panel, Curves)]
        shown = {name for panel in curves for name in panel.rows[panel.hue].unique()}
        joined: dict[str, Any] = {} if any(not panel.points for panel in curves) else {"linestyle": ""}
        styles = {name: style | joined for panel in curves for name, style in panel.styles.items() if name in shown}
        entries: list[tuple[str, Any]] = [(style["label"], Line2D([], [], **style)) for style in styles.values()]
        if any(panel.y.guide and panel.rows[panel.y.guide].notna().any() for panel in curves):
            entries.append((self.guide, Line2D([], [], **THEORY)))
        if self.colours:
            colormap = self.colours.colormap
            entries += [(word, Patch(facecolor=colormap(i))) for i, word in enumerate(self.colours.scale.words)]
        return [(label, handle) for label, handle in entries if label]

    def texts(self) -> list[str]:
        """Return all text that needs a font."""
        scales = [scale for panel in self.panels for scale in panel.scales] + [c.scale for c in [self.colours] if c]
        own = [part for panel in self.panels for part in panel.title] + [label for label, _ in self.legend()]
        return own + [text for scale in scales for text in (scale.label, *scale.words)]

    def table(self, keys: list[str]) -> pd.DataFrame:
        """Return the data that the figure shows, after those of the columns `keys` that it has."""
        table = pd.concat([panel.table() for panel in self.panels], ignore_index=True)
        columns = dict.fromkeys([*keys, *(column for panel in self.panels for column in panel.columns), "seeds", "run"])
        return (
            table[[column for column in columns if column in table and column not in (BAND, BRANCH)]]
            .dropna(axis=1, how="all")
            .drop_duplicates()
        )


def room(settings: FigureSettings) -> float:
    """Return the width of a figure in font sizes."""
    return settings.inches * 72 / settings.font_size


def across(sheet: Sheet, settings: FigureSettings) -> int:
    """Return how many strips stand side by side."""
    strips = len(sheet.strips)
    longest_word = max((len(word) for panel in sheet.panels for word in panel.scales[1].words), default=0)
    narrowest, most = (_NARROWEST_CURVES, 3) if isinstance(sheet.panels[0], Curves) else (_NARROWEST_MAP, 5)
    most = min(most, max(1, int((room(settings) - 6 - min(0.55 * longest_word, 14)) / narrowest)))
    is_ragged = (strips, most) == (3, 2)
    return 1 if is_ragged else math.ceil(strips / math.ceil(strips / most))


def pages(sheet: Sheet, settings: FigureSettings) -> Iterator[Sheet]:
    """Cut the sheet into parts that each fit a page."""
    size = across(sheet, settings) * _STRIPS_DOWN.get(max(map(len, sheet.strips)), 1)
    for first in range(0, len(sheet.strips), size):
        yield replace(sheet, strips=sheet.strips[first : first + size])
