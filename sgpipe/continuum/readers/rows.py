"""A table of settings: a header, and a row for each point of a sweep."""

import re
from collections import Counter
from pathlib import Path

from sgpipe.continuum.readers import delimited
from sgpipe.continuum.readers.delimited import NUMBER, TextLine, count_numbers, split, to_number
from sgpipe.continuum.readers.names import bare
from sgpipe.support.errors import InputError

_KEY = re.compile(r"[^\W\d][^\s,;:=()*/+^]*")
_UNIT = re.compile(r"[(\[][^])]*(deg|°|%|pi|π)[^])]*[])]", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")

Value = str | int | float


def read_rows(path: Path) -> list[dict[str, Value]]:
    """Return each row as a dict by the header's names. A cell that is no number, such as a formula, stays text."""
    lines = delimited.read_lines(path)
    try:
        return _rows(lines)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _rows(lines: list[TextLine]) -> list[dict[str, Value]]:
    """Do the work of `read_rows`, with errors that do not yet name the file."""
    if not (body := [line for line in lines if not line.is_comment]):
        raise InputError("it holds no rows")
    separator = _separator(body)
    header, names = _header(lines, body, separator)
    if unit := _UNIT.search(next(line.text for line in lines if line.row == header)):
        raise InputError(f"row {header}: the unit {unit[0]} is not converted; give plain numbers, angles in radians")
    rows = [(line.row, split(line.text, separator)) for line in body if line.row > header]
    if not rows:
        raise InputError(f"it has no rows below the header in row {header}")
    for name, count in Counter(filter(None, names)).items():
        if count > 1:
            raise InputError(f"row {header} names the column {name} twice")
    is_index = not names[0] or names[0].lower().startswith("unnamed")  # as pandas and R write it
    first = 1 if is_index else 0
    for row, cells in rows:
        delimited.require_width(row, cells, len(names), separator)
        for at, name in enumerate(names[first:], first):
            cell = cells[at] if at < len(cells) else ""
            if name and not cell:
                raise InputError(f"row {row}: {name} is missing")
            if cell and not name:
                raise InputError(f"row {header}: column {at + 1} has no name")
            if _is_damaged_number(cell):
                raise InputError(f"row {row}: {name} is {cell!r}, but it must be a plain, finite number")
    _require_clear_numbers([(row, cell) for row, cells in rows for cell in cells if NUMBER.fullmatch(cell)])
    return [
        {name: _value(cell) for name, cell in zip(names[first:], cells[first:], strict=False) if name}
        for _, cells in rows
    ]


def _separator(body: list[TextLine]) -> str:
    """Infer the separator from the header, since cells may hold blanks (in formulas) or decimal commas."""
    for line in body:
        if NUMBER.match(line.text.strip(' "')):
            break
        for separator in ";|\t,":
            names = [bare(name) for name in split(line.text, separator) if name]
            if len(names) > 1 and all(map(_KEY.fullmatch, names)) and separator in body[-1].text:
                return separator
    words = [line.text for line in body if not NUMBER.fullmatch(line.text.strip(' \t"'))]
    # With no header of several names, a single name starts a single column, unless it is a title above blanks.
    is_lone = [bool(_KEY.fullmatch(bare(text.strip(' \t"')))) for text in words]
    if any(is_lone) and (is_lone[-1] or not count_numbers(body[-1].text.split()) > 1):
        return ";"
    return delimited.find_separator(body)


def _header(lines: list[TextLine], body: list[TextLine], separator: str) -> tuple[int, list[str]]:
    """Return the row and the names of the header.

    That is the first row of names that is as wide as the table, or failing that, the last such comment.
    """
    widths = Counter(len(split(line.text, separator)) for line in reversed(body))
    width, candidates = widths.most_common(1)[0][0], []
    for line in lines:
        names = [bare(name) for name in split(line.text.lstrip(delimited.COMMENT_MARKS + " "), separator)]
        if not line.is_comment and len(names) >= width and 2 * count_numbers(names) >= len(names):
            break
        if names and not count_numbers(names):
            is_keys = all(_KEY.fullmatch(name) for name in names if name)
            order = line.row if line.is_comment else -line.row
            merit = (len(names) >= width, not line.is_comment and is_keys, is_keys, order)
            candidates.append((merit, line.row, names))
    if not candidates:
        raise InputError(f"row {body[0].row}: a header is missing; name the keys, as in `velocity,position`")
    return max(candidates)[1:]


def _is_damaged_number(cell: str) -> bool:
    """Say whether a cell was meant as a number, but is not finite or would be misread as a formula.

    Spreadsheets write (2) and 2- for −2, and 1 200 for 1200. As a formula, the first would be 2.
    """
    is_not_finite = bool(count_numbers([cell])) and not NUMBER.fullmatch(cell)
    return is_not_finite or bool(re.fullmatch(r"#.*|\([\d.,]+\)|[\d.,]*-|[+-]?\d[\d.,]*([ '’][\d.,]+)+", cell))


def _require_clear_numbers(numbers: list[tuple[int, str]]) -> None:
    """Refuse a table in which a comma could mark either decimals or thousands."""
    delimited.require_one_decimal_mark("the table", numbers)
    commas = [(row, cell) for row, cell in numbers if "," in cell]
    if commas and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        row, cell = commas[0]
        raise InputError(f"row {row}: {cell} could be {cell.replace(',', '.')} or {cell.replace(',', '')}; write it so")


def _value(cell: str) -> Value:
    if re.fullmatch(r"[+-]?\d{1,18}", cell):
        return int(cell)
    return cell if (number := to_number(cell)) is None else number
