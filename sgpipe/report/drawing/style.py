"""The look of every figure: its fonts and the room that text takes, its theme, and each scheme's colour and marker."""

import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import seaborn
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.textpath import text_to_path

LINE = 1.25  # the height of a line, in font sizes
_FONT = "DejaVu Sans"
Styles = dict[Any, dict[str, Any]]  # the keywords of a line, with its label

GUIDE = "0.5"
THEORY: dict[str, Any] = {"color": "0.8", "linewidth": 3.5, "zorder": 1}
TICK = 0.35  # lengths are in font sizes
PAD = 0.3
# From the palettes of Okabe and Ito and of Tol. Markers and dashes repeat the distinction, for print
# in grey and for colour-blind readers. People publish these, so they never change.
_LOOKS = {
    "hirota": ("#009E73", "D"),
    "izergin-korepin": ("#000000", "s"),
    "orfanidis": ("#882255", "p"),
    "tsuchida-scalar": ("#E69F00", "^"),
    "tsuchida-tt-xt": ("#999933", "<"),
    "tsuchida-two-component": ("#D55E00", "o"),
    "tsuchida-xt-xx": ("#332288", ">"),
    "finite-difference": ("#0072B2", "v"),
    "finite-difference-4": ("#56B4E9", "P"),
    "numerov": ("#7B3FC4", "h"),
    "spectral": ("#777777", "X"),
    "speight-ward": ("#CC79A7", "d"),
    "strauss-vazquez": ("#661100", "*"),
}
_OTHER_MARKERS = ("*", "H", "8", "1", "2", "3", "4", "x", "+")
_DIRECTIONS: Styles = {
    "up": {"color": "#0072B2", "marker": ">"},
    "down": {"color": "#D55E00", "marker": "<", "markerfacecolor": "none", "linestyle": (0, (4, 1.5))},
}


class Fonts(NamedTuple):
    """The fonts that a figure's text needs."""

    families: list[str]
    missing: str  # the characters that no font has
    are_truetype: bool


@cache
def _font_files() -> list[str]:
    """List the system's fonts, plain ones first. Matplotlib's cached list misses a font that was installed later."""

    def plain_first(file: str) -> tuple[bool, bool, str]:
        name = Path(file).name.lower()
        return any(word in name for word in ("bold", "italic", "oblique", "light", "black")), "sans" not in name, name

    return sorted(font_manager.findSystemFonts(), key=plain_first)


def fonts_for(texts: Iterable[str]) -> Fonts:
    """Choose our own font, and then the system's for whatever characters that lacks."""
    own = font_manager.get_font(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"))
    families, missing = [_FONT], {c for c in "".join(texts) if c.isprintable() and not own.get_char_index(ord(c))}
    are_truetype = True
    for file in _font_files() if missing else ():
        with suppress(OSError, RuntimeError):  # a font that FreeType cannot read, or cannot scale
            font = FT2Font(file)
            if font.scalable and (found := {c for c in missing if font.get_char_index(ord(c))}):
                _register(file)
                families.append(font.family_name)
                missing -= found
                table: Any = font.get_sfnt_table("maxp") or {}
                are_truetype &= table.get("version") == (1, 0)
        if not missing:
            break
    return Fonts(families, "".join(sorted(missing)), are_truetype)


@cache
def _register(file: str) -> None:
    font_manager.fontManager.addfont(file)


def width(text: str) -> float:
    """Return the width of the text's longest line, in font sizes."""
    families = tuple(matplotlib.rcParams["font.family"])
    return max(_width(line, families) for line in text.split("\n"))


@cache
def _width(line: str, families: tuple[str, ...]) -> float:
    font = font_manager.FontProperties(family=list(families), size=1)
    return float(text_to_path.get_text_width_height_descent(line, font, False)[0]) if line else 0.0


def height(text: str) -> float:
    return LINE * (text.count("\n") + 1) if text else 0.0


def wrap(text: str, room: float) -> str:
    """Break the text into lines that fit: after a space or a hyphen if there is one, and anywhere otherwise."""
    lines = []
    for rest in text.split("\n"):
        while width(rest) > room and len(rest) > 1:
            fits = max(1, int(len(rest) * room / width(rest)) + 2)
            while fits > 1 and width(rest[:fits]) > room:
                fits -= 1
            end = max(rest.rfind(" ", 0, fits + 1), rest.rfind("-", 1, fits)) + 1 or fits
            lines.append(rest[:end].rstrip())
            rest = rest[end:].lstrip()
        lines += [rest] if rest else []
    return "\n".join(lines)


def apply_theme(font_size: float, fonts: Fonts) -> None:
    matplotlib.rcdefaults()  # a user's matplotlibrc must not change the figures
    texts = ("font.size", "axes.labelsize", "axes.titlesize", "xtick.labelsize", "ytick.labelsize", "legend.fontsize")
    settings: dict[str, Any] = {
        **dict.fromkeys(texts, font_size),
        **dict.fromkeys(("axes.linewidth", "xtick.major.width", "ytick.major.width"), 0.6),
        **dict.fromkeys(("xtick.major.size", "ytick.major.size"), TICK * font_size),
        **dict.fromkeys(("xtick.major.pad", "ytick.major.pad"), PAD * font_size),
        **dict.fromkeys(("axes.spines.top", "axes.spines.right"), False),
        "font.family": fonts.families,
        "lines.linewidth": 1.0,
        "lines.markersize": 0.475 * font_size,
        "lines.markeredgewidth": 0.8,
        "grid.linewidth": 0.4,
        "grid.color": "0.92",
        "text.parse_math": False,  # a user's $ is a dollar
        "text.hinting": "no_hinting",  # so that text is as wide in every format
        # Journals dislike Type 3 fonts, but matplotlib embeds others wrongly unless they are TrueType.
        "pdf.fonttype": 42 if fonts.are_truetype else 3,
        "svg.fonttype": "none",
        "svg.hashsalt": "sgpipe",
    }
    seaborn.set_theme("paper", "ticks", rc=settings)


def _look(name: str) -> tuple[Any, str]:
    """Return a scheme's colour and marker. They follow from its name, so they are the same in every study."""
    if name in _LOOKS:
        return _LOOKS[name]
    rest, hue = divmod(zlib.crc32(name.encode()), 360)
    rest, dark = divmod(rest, 2)
    colour = seaborn.husl_palette(1, h=hue / 360, s=1, l=0.42 if dark else 0.62)[0]
    return colour, _OTHER_MARKERS[rest % len(_OTHER_MARKERS)]


def value_styles(labels: Mapping[Any, str]) -> Styles:
    """Return a look for each value of a column. The markers of the two directions of a continuation point their way."""
    if set(labels) <= _DIRECTIONS.keys():
        return {value: look | {"label": labels[value]} for value, look in _DIRECTIONS.items() if value in labels}
    colours = seaborn.color_palette("colorblind" if len(labels) <= 10 else "husl", len(labels))
    looks = zip(labels.items(), colours, cycle("os^Dv<>ph"), strict=False)
    return {value: {"label": label, "color": colour, "marker": marker} for (value, label), colour, marker in looks}


def scheme_style(name: str, integrable: bool, labels: Mapping[str, str]) -> dict[str, Any]:
    """Return a scheme's line: solid with filled markers if it is integrable, and else dashed with open ones."""
    colour, marker = _look(name)
    return {
        "label": labels.get(name, name),
        "color": colour,
        "marker": marker,
        "markeredgecolor": colour,
        "markerfacecolor": colour if integrable else "white",
        "linestyle": "-" if integrable else (0, (4, 1.5)),
    }
