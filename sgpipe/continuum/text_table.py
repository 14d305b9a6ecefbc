"""Columns of numbers from a text file, as spreadsheets, scripts and people write them."""

import csv
import re
from pathlib import Path

import numpy as np

from sgpipe import limits
from sgpipe.continuum.ring import Array
from sgpipe.errors import InputError
from sgpipe.files import read_text

COLUMNS = ("x", "u", "u_t")
_ALIASES = {"x": "x", "u": "u", "u0": "u", "ut": "u_t", "dudt": "u_t", "udot": "u_t"}
_COMMENT_MARKS = "#%!"
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][+-]?\d+)?")
_NOT_FINITE = {"nan", "-nan", "inf", "+inf", "-inf", "infinity", "-infinity", "na", "n/a", "#n/a", "null"}
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})

Line = tuple[int, str]


def read_columns(path: Path) -> tuple[dict[str, Array], Array]:
    """The columns x, u and perhaps u_t, and the row of the file that each value came from."""
    text = read_text(path, limits.DATA_BYTES).translate(_LOOKALIKES)
    lines = [(row, line) for row, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    body = [(row, line.partition(" #")[0]) for row, line in lines if not _is_comment(line)]
    try:
        if not body:
            raise InputError("it holds no rows of numbers")
        separator = _separator([line for _, line in body[len(body) // 2 :][:200]])
        return _columns(lines, body, separator)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def refuse_misnamed_velocity(names: list[str]) -> None:
    """Without u_t the data start from rest, which must not happen through a mere spelling."""
    for name in names if "u_t" not in names else ():
        if name != "u" and name.lower().startswith(("u", "v", "d")) and not name.lower().startswith("unnamed"):
            raise InputError(f"is {name!r} the time derivative? Then name it u_t; otherwise remove it, or add u_t")


def _is_comment(line: str) -> bool:
    start = line.lstrip(' \t"')
    return start.startswith((*_COMMENT_MARKS, "//", "```")) and not re.match(r"#(N/A|DIV|VALUE|NUM|REF|NAME)", start)


def _separator(sample: list[str]) -> str:
    for separator in ";|":
        if sum(separator in line for line in sample) > len(sample) / 2:
            return separator
    # Blanks separate the columns unless they merely pad commas.
    padded = sum(bool(re.search(r',\s|\s,|",|,"', line)) or len(line.split()) == 1 for line in sample)
    if padded > len(sample) / 2 and "," in sample[0]:
        return ","
    return "\t" if all("\t" in line.strip() for line in sample) else " "


def _cells(line: str, separator: str) -> list[str]:
    if '"' in line:
        plain = line.strip() if separator == " " else line
        cells = next(csv.reader([plain], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator)
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell)) or cell.lower() in _NOT_FINITE for cell in cells)
    return numbers >= 2 or numbers == len(cells) == 1


def _header_cells(line: str, separator: str) -> list[str]:
    """The names in a header, without units, and in the spelling of COLUMNS where they match."""
    bare = re.sub(r"\(.*?\)|\[.*?\]", "", line.lstrip(_COMMENT_MARKS + "/ "))
    cells = _cells(bare, separator)
    if len(cells) == 1:  # a header typed by hand need not use the separator of the data
        cells = re.split(r"[\s,;]+", cells[0])
    return [_ALIASES.get(re.sub(r"[\W_]", "", cell.lower()), cell) for cell in cells]


def _columns(lines: list[Line], body: list[Line], separator: str) -> tuple[dict[str, Array], Array]:
    first = next((row for row, line in body if _is_data(_cells(line, separator))), None)
    if first is None:
        raise InputError("it holds no rows of numbers")
    above = [(row, _header_cells(line, separator)) for row, line in lines if row < first]
    header_row, names = _header(above, {row for row, _ in body if row < first})
    rows = [(row, _cells(line, separator)) for row, line in body if row >= first]
    if names:
        # A row between the header and the first clean one is damaged data if it holds any number.
        between = [(row, _cells(line, separator)) for row, line in body if header_row < row < first]
        rows[:0] = [(row, cells) for row, cells in between if any(map(_NUMBER.fullmatch, cells))]
    else:
        rows, names = _without_header(rows, separator)
    for row, cells in rows:
        if len(cells) > len(names):
            hint = "; if commas are decimal marks here, separate the columns by ;" if separator == "," else ""
            raise InputError(f"row {row} has {len(cells)} values, but there are {len(names)} columns{hint}")
    columns = {name: _column(rows, names.index(name), name) for name in COLUMNS if name in names}
    return columns, np.array([row for row, _ in rows])


def _header(above: list[tuple[int, list[str]]], uncommented: set[int]) -> tuple[int, list[str]]:
    for row, names in reversed(above):
        prose = any(" " in name for name in names) or len(names) > 3
        if "x" in names and "u" in names and (row in uncommented or not prose or row == above[-1][0]):
            for name in COLUMNS:
                if names.count(name) > 1:
                    raise InputError(f"row {row} names the column {name} twice")
            try:
                refuse_misnamed_velocity(names)
            except InputError as error:
                raise InputError(f"row {row}: {error}") from None
            return row, names
    for row, names in above[-1:]:
        short = len(names) > 1 and all(len(name.split()) <= 1 for name in names)
        if short and (row in uncommented or len(names) <= 3) and set(names) & set(COLUMNS):
            missing = "x" if "x" not in names else "u"
            raise InputError(f"row {row}: the column {missing} is missing; the header has {', '.join(names)}")
        if short and row in uncommented and len(names) <= 3:
            raise InputError(
                f"row {row}: the columns x and u are missing; the header has {', '.join(names)} "
                "(if that is a title, start it with #)"
            )
    return 0, []


def _without_header(rows: list[tuple[int, list[str]]], separator: str) -> tuple[list[tuple[int, list[str]]], list[str]]:
    row, cells = rows[0]
    widths = {len(cells) for _, cells in rows}
    whole = all(re.fullmatch(r"[+-]?\d+(?:[eE][+-]?\d+)?", cell) for _, cells in rows for cell in cells)
    if separator == "," and whole and max(widths) > 2:
        raise InputError(
            f"row {row}: the commas could separate columns or mark decimals; "
            "separate the columns by ; or add a header such as x,u,u_t"
        )
    if len(cells) < 2:
        raise InputError(f"row {row}: the column u is missing; give x, u and optionally u_t")
    if len(cells) > 3:
        raise InputError(f"row {row} has {len(cells)} values; add a header that names x, u and u_t")
    return rows, list(COLUMNS[: len(cells)])


def _column(rows: list[tuple[int, list[str]]], index: int, name: str) -> Array:
    values = np.empty(len(rows))
    marks: dict[str, int] = {}
    for position, (row, cells) in enumerate(rows):
        cell = cells[index] if index < len(cells) else ""
        if not _NUMBER.fullmatch(cell):
            found = f"is {cell[:40]!r}" if cell else "is missing"
            raise InputError(f"row {row}: {name} {found}, but it must be a finite number")
        marks.setdefault("," if "," in cell else "." if "." in cell else "", row)
        values[position] = float(cell.lower().replace(",", ".").replace("d", "e"))
    if "," in marks and "." in marks:
        raise InputError(
            f"{name} has a comma in row {marks[',']} and a point in row {marks['.']}; "
            "use one decimal mark, and no thousands separator"
        )
    return values
