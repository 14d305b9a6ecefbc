"""Tables for LaTeX, which fit a portrait page. They need the package booktabs and nothing else."""

import re
import unicodedata
from functools import cache
from itertools import groupby, pairwise
from typing import NamedTuple

import pandas as pd

from sgpipe.analysis.display import as_text, heading
from sgpipe.analysis.tables import Layout
from sgpipe.study.shape import STEPS

# Widths are in digits. In a standard class the text is at least 77 of them wide, at the size \footnotesize.
_PAGE = 75
_BETWEEN = 1.7  # two columns
_WORDS = 24  # the most for a cell of text, beyond which it is wrapped
_PROSE = 40  # the same for the columns of _LONG_TEXT
_LINES_PER_PAGE = 42
_LONG_TEXT = ("reason", "note", "detail")
_SETUP = r"\footnotesize\setlength{\tabcolsep}{0.4em}%"
# pdfLaTeX stops at a character that the document has no font for, so it gets code points.
_ANY_SCRIPT = (
    r"\providecommand{\sgpipetext}[2]{\ifdefined\Umathchar#1\else#2\fi}"
    r"% with fonts for these: \newcommand{\sgpipetext}[2]{#1}"
)
_SYMBOLS = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    '"': "''",
    "[": "{[}",  # after \\ it would open an optional argument, and so would a star
    "*": "{*}",
    "−": "$-$",
    "–": "--",
    "±": r"$\pm$",
    "′": "$'$",
    "∫": r"$\int$",
    "ß": r"\ss{}",
    **{character: f"${character}$" for character in "<>|"},
}
_PAPER_TITLES = {
    **{"t": "$t$", "spacing": r"$\Delta$", "time_step": r"$\Delta t$"},
    **{"error_max": r"$L^\infty$ error", "order_max": "order", "error_l2": "$L^2$ error", "order_l2": "order"},
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u030c": "v"}


def _character(character: str) -> str | None:
    """Return the LaTeX code of a character, or None if plain LaTeX lacks it."""
    if character in _SYMBOLS or " " <= character <= "~":
        return _SYMBOLS.get(character, character)
    if character in _GREEK:
        name = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.capitalize() if character.isupper() else name}$"
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return " " if character.isspace() or not character.isprintable() else None


@cache
def escape(text: str) -> str:
    """Return LaTeX code that prints this text."""
    parts = []
    for is_foreign, characters in groupby(text, lambda character: _character(character) is None):
        run = "".join(characters)
        codes = " ".join(f"U+{ord(character):04X}" for character in run)
        parts.append(rf"\sgpipetext{{{run}}}{{{codes}}}" if is_foreign else "".join(_character(c) or "" for c in run))
    return "".join(parts)


def _character_width(character: str) -> float:
    if _character(character) is None:
        return 9.5  # it may be printed as its code point
    if "0" <= character <= "9":
        return 1
    if character in "fijlrt.,:;'()- ":
        return 0.8
    if character in "mwMW" or not (character.isascii() and character.isalpha()):
        return 2.1
    return 1.15 + 0.45 if character.isupper() else 1.15


@cache
def _width(text: str) -> float:
    """Estimate the width of the printed text, in digits."""
    return sum(map(_character_width, text))


def _wrapped(text: str, room: float) -> list[str]:
    """Break the text into lines no wider than `room`. A word that is wider than that is broken too."""
    lines = [""]
    for word in re.findall(r"\S+\s*", text):
        for piece in [word] if _width(word.rstrip()) <= room else word:
            if lines[-1] and _width((lines[-1] + piece).rstrip()) > room:
                lines.append("")
            lines[-1] += piece
    return [line.rstrip() for line in lines]


class _TypesetCell(NamedTuple):
    """The LaTeX code of a cell, and the room that it takes."""

    code: str
    width: float
    lines: int = 1


@cache
def _words(text: str, room: float, place: str = "[t]{@{}l@{}}") -> _TypesetCell:
    lines = _wrapped(text, room)
    code = r" \\ ".join(map(escape, lines))
    stacked = rf"\begin{{tabular}}{place}{code}\end{{tabular}}" if len(lines) > 1 else code
    return _TypesetCell(stacked, max(map(_width, lines)), len(lines))


def _number(text: str) -> _TypesetCell:
    mantissa, _, exponent = text.partition("e")
    if not exponent:
        code = f"${text}$".replace("inf", r"\infty") if text else ""
        return _TypesetCell(code, len(text) - 0.4 * text.count(".") + text.count("-"))
    power = str(int(exponent))
    return _TypesetCell(rf"${mantissa} \times 10^{{{power}}}$", len(mantissa) + mantissa.count("-") + 4.6 + len(power))


class _TypesetColumn(NamedTuple):
    name: str
    title: _TypesetCell
    align: str
    cells: list[_TypesetCell]
    width: float


def _column(name: str, title: str, texts: list[str], is_text: bool) -> _TypesetColumn:
    cells = [_words(text, _PROSE if name in _LONG_TEXT else _WORDS) if is_text else _number(text) for text in texts]
    align, width = "l" if is_text else "r", max((cell.width for cell in cells), default=0)
    longest_word = min(_WORDS, max(map(_width, title.split()), default=0))
    head = _words(title, max(width, longest_word), f"[b]{{@{{}}{align}@{{}}}}")
    return _TypesetColumn(name, head, align, cells, max(width, head.width) + _BETWEEN)


def _span(columns: list[_TypesetColumn]) -> float:
    return sum(column.width for column in columns) - _BETWEEN


def _tabulars(columns: list[_TypesetColumn], groups: list[str], starts: list[bool] | None = None) -> list[str]:
    """Return a tabular for each page, since TeX cannot break one.

    `groups` are headings, printed where they change. `starts` marks the first row of each block that stays together.
    """
    rows = list(zip(*(column.cells for column in columns), strict=True))
    firsts = [place for place in range(len(rows)) if starts is None or starts[place]]
    pages: list[list[str]] = [[]]
    used, last = 0.0, ""
    for first, end in pairwise([*firsts, len(rows)]):
        group, block = groups[first], rows[first:end]
        lines = sum(max(cell.lines for cell in cells) for cells in block)
        above = _words(group, _PAGE - 2)
        heading_lines = above.lines + 1 if group != last else 0
        if pages[-1] and used + lines + heading_lines > _LINES_PER_PAGE:
            pages.append([])
            used, last = 0, ""
        gap = r"\addlinespace" if pages[-1] else ""
        if group != last:
            pages[-1].append(rf"{gap}\multicolumn{{{len(columns)}}}{{@{{}}l@{{}}}}{{\itshape {above.code}}} \\")
            used, last = used + above.lines + 1, group
        elif len(block) > 1:
            pages[-1].append(gap)
            used += 0.5
        pages[-1] += [" & ".join(cell.code for cell in cells) + r" \\" for cells in block]
        used += lines
    head = [
        rf"\begin{{tabular}}{{@{{}}{''.join(column.align for column in columns)}@{{}}}}",
        r"\toprule",
        " & ".join(column.title.code for column in columns) + r" \\",
        r"\midrule",
    ]
    return ["\n".join([r"\noindent{" + _SETUP, *head, *page, r"\bottomrule", r"\end{tabular}}", ""]) for page in pages]


def _parts(keys: list[_TypesetColumn], values: list[_TypesetColumn]) -> list[list[_TypesetColumn]]:
    """Split the columns of values into parts, each of which fits the page beside the keys."""
    parts: list[list[_TypesetColumn]] = [[]]
    for column in values:
        if parts[-1] and _span([*keys, *parts[-1], column]) > _PAGE:
            parts.append([])
        parts[-1].append(column)
    return parts


def to_latex(table: pd.DataFrame, layout: Layout, labels: dict[str, str]) -> str:
    """Return the text of a table's .tex file.

    A table that is too wide gets its first keys as headings between the rows, and is then cut into parts.
    """
    text = as_text(table, layout, labels, without=("frame", *(_LONG_TEXT if len(layout.shown) > 1 else ())))
    columns = [
        _column(name, heading(name, layout, labels), text[name].tolist(), layout.kinds[name] in ("word", "truth"))
        for name in text
    ]
    keys = [column for column in columns if column.name in (*layout.keys, "spacing")]
    values = [column for column in columns if column not in keys] or [keys.pop()]
    if _span(columns) > _PAGE:  # the case is the first key to become a heading
        keys.sort(key=lambda column: column.name != "case")
    groups = [""] * len(text)
    while keys and _span(keys + values) > _PAGE:
        name = keys[0].name
        prefix = "" if name in ("scheme", "case") else f"{heading(name, layout, labels)} = "
        longer = [", ".join(filter(None, [a, b and prefix + b])) for a, b in zip(groups, text[name], strict=True)]
        is_repeated = 2 * len(list(groupby(longer))) <= len(text)
        if not is_repeated and _span(keys) + max(column.width for column in values) <= _PAGE:
            break
        groups, keys = longer, keys[1:]
    return _file_text([page for part in _parts(keys, values) for page in _tabulars(keys + part, groups)])


def by_time_to_latex(table: pd.DataFrame, layout: Layout, labels: dict[str, str]) -> str:
    """Return the table by_time as papers print it: under a heading for each series, a block of rows for each time."""
    text = as_text(table, layout, labels)
    headings = []
    for row in text.to_dict("records"):
        refines_step = row.get("axis") == "step"
        keys = [key for key in layout.keys[3:] if row.get(key) and not (key in STEPS and refines_step)]
        parts = [row["scheme"], row["case"], *(f"{heading(key, layout, labels)} = {row[key]}" for key in keys)]
        if refines_step:
            parts.append(f"Δ = {row['spacing']}")
        if row["reference"] == "richardson":
            parts.append("time error alone, estimated" if refines_step else "estimated errors")
        headings.append(", ".join(parts))
    blocks = list(zip(headings, text["t"], strict=True))
    starts = [place == 0 or block != blocks[place - 1] for place, block in enumerate(blocks)]
    text["t"] = text["t"].where(starts, "")
    titles = {name: escape(labels[name]) if name in labels else title for name, title in _PAPER_TITLES.items()}
    columns = [
        _column(name, "", text[name].tolist(), False)._replace(title=_TypesetCell(title, 0))
        for name, title in titles.items()
        if name in text
    ]
    return _file_text(_tabulars(columns, headings, starts))


def _file_text(pages: list[str]) -> str:
    code = "\n\\medskip\n".join(pages)
    return f"{_ANY_SCRIPT}\n{code}" if r"\sgpipetext" in code else code
