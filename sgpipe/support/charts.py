"""A figure as data: what it shows, and nothing of how it is drawn. Measures declare these, and report/ draws them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from pandas import DataFrame


class Axis(NamedTuple):
    """A column of a table, as a quantity to draw."""

    column: str
    label: str
    log: bool = False
    guide: str = ""  # a column with what theory gives, drawn as a wide grey line
    level: str = ""  # a column with a constant, such as a threshold, drawn as a dotted line
    limits: "Callable[[DataFrame], tuple[float, float]] | None" = None  # of a panel's rows
    bracket: tuple[str, ...] = ()  # the columns of the two ends of a bar, in whose middle the value lies


class Chart(NamedTuple):
    """A figure that a measure asks for.

    It has a line for each scheme, in a panel for each case and spacing and for a selection of the swept values.
    """

    name: str  # of the file
    caption: str
    table: str
    y: tuple[Axis, ...]  # each has panels of its own
    x: Axis | None = None  # None for one value a run, which is drawn over what the study sweeps
    prepare: "Callable[[DataFrame], DataFrame] | None" = None  # from the table to the rows and columns to draw
    lines: tuple[str, ...] = ()  # further columns whose values each get a line
    panels: tuple[str, ...] = ()  # further columns whose values each get a panel
    points: bool = False  # markers with no line. Along a column `t` they fade in, so that they show a movement
    guide: str = "theory"  # the legend's name for the guides
