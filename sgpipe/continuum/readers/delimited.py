"""Lines, cells and numbers of a text table, as spreadsheets, scripts and people write them."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from sgpipe.support import limits
from sgpipe.support.errors import InputError
from sgpipe.support.files import read_text

COMMENT_MARKS = "#%!"
# Mathematica writes 1.5`16.*^-7. Fortran leaves out the letter of an exponent with three digits, as in 1.5-120.
NUMBER = re.compile(
    r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+))(?:``?[\d.]*)?(?:(?:[eEdD]|\*\^|[*×·]10\^)([+-]?\d+))?"
    r"|([+-]?\d?\.\d+)([+-]\d{3})"
)
_NOT_FINITE = {"nan", "-nan", "inf", "+inf", "-inf", "infinity", "-infinity", "na", "n/a", "#n/a", "null"}
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})
_LOOKALIKES |= {0xFF00 + code: chr(0x20 + code) for code in range(1, 0x5F)}  # full-width letters and digits


class TextLine(NamedTuple):
    """A line of a text file, with its number from 1."""

    row: int
    text: str
    is_comment: bool


def read_lines(path: Path) -> list[TextLine]:
    """Return the lines that are not empty, each without any comment at its end."""
    lines = []
    for row, text in enumerate(read_text(path, limits.DATA_BYTES).translate(_LOOKALIKES).split("\n"), 1):
        if text.strip(' \t,;|"'):
            is_comment = _is_comment(text)
            lines.append(TextLine(row, text if is_comment else text.partition(" #")[0], is_comment))
    return lines


def _is_comment(text: str) -> bool:
    start = text.lstrip(' \t"')
    return start.startswith((*COMMENT_MARKS, "//", "```")) and not re.match(r"#(N/A|DIV|VALUE|NUM|REF|NAME)", start)


def find_separator(body: list[TextLine]) -> str:
    """Infer what separates the columns, from lines in the middle of the table. " " stands for any blanks."""
    sample = [line.text for line in body[len(body) // 2 :][:200]]
    for separator in ";|":
        if sum(separator in text for text in sample) > len(sample) / 2:
            return separator
    # Blanks separate the columns unless they merely pad commas.
    padded = sum(bool(re.search(r',\s|\s,|",|,"', text)) or len(text.split()) == 1 for text in sample)
    if padded > len(sample) / 2 and "," in sample[0]:
        return ","
    return "\t" if all("\t" in text.strip() for text in sample) else " "


def split(text: str, separator: str) -> list[str]:
    """Return the cells of a line, without quotes and without empty cells at the end."""
    if '"' in text:
        try:
            plain = text.strip() if separator == " " else text
            cells = next(csv.reader([plain], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"a quoted value cannot be read ({error})") from None
    else:
        cells = text.split(None if separator == " " else separator)
    cells = [cell.strip("'") if cell.startswith("'") else cell for cell in map(str.strip, cells)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def count_numbers(cells: list[str]) -> int:
    """Count the cells that are numbers, or words such as `nan` that stand in for one."""
    return sum(bool(NUMBER.fullmatch(cell)) or cell.lower() in _NOT_FINITE for cell in cells)


def to_number(cell: str) -> float | None:
    """Return the value of a cell in any notation that `NUMBER` knows, or None if it is no number."""
    number = NUMBER.fullmatch(cell)
    return float("e".join(filter(None, number.groups())).replace(",", ".")) if number else None


def require_one_decimal_mark(what: str, numbers: Iterable[tuple[int, str]]) -> None:
    """Refuse numbers, given with their rows, of which some have a comma and others a point."""
    marks: dict[str, int] = {}
    for row, cell in numbers:
        marks.setdefault("," if "," in cell else "." if "." in cell else "", row)
    if "," in marks and "." in marks:
        raise InputError(
            f"{what} has a comma in row {marks[',']} and a point in row {marks['.']}; "
            "use one decimal mark, and no thousands separator"
        )


def require_width(row: int, cells: list[str], width: int, separator: str) -> None:
    """Refuse a row that has more cells than the table has columns."""
    if len(cells) > width:
        hint = "; if commas are decimal marks here, separate the columns by ;" if separator == "," else ""
        raise InputError(f"row {row} has {len(cells)} values, but there are {width} columns{hint}")
