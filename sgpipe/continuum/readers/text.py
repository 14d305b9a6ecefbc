"""Columns of numbers in a text file, as people save them. A table of rows for a sweep is read in the same way.

- Separators are a comma, a semicolon, a tab, `|` or spaces.
- Numbers have a decimal point or comma, and may be Fortran's `1.0D-3` or `1.0-120`, or Mathematica's `1.0*^-3`.
- Titles may stand above the header, and comments after `#`, `%` or `!`. The header may be a comment, have a row of
  units below it, or take a line for each column, as in `# column 1: x`.
- x may be unsorted, repeat its end point, or reach beyond the domain.

What is ambiguous or wrong is refused with its row, such as commas that could be separators or decimal marks.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from sgpipe.continuum.readers import delimited
from sgpipe.continuum.readers.base import ColumnChoice, DataColumn, DataTable, Reader, require_no_time_chosen
from sgpipe.continuum.readers.delimited import NUMBER, TextLine, count_numbers, split, to_number
from sgpipe.continuum.readers.header import Header, find_header, names_x_and_u
from sgpipe.continuum.readers.names import COLUMNS, Assignment, assign, is_symbol, refusal
from sgpipe.continuum.ring import Array
from sgpipe.support.errors import InputError, Notice

_TITLE_ROWS = 200  # a header is sought only above this row
_TIME_LABEL = re.compile(r"\b(?:t\s*[=:]|time\s*[=:]?)\s*([-+]?[.\d](?:[.,]?\d|\.|[eEdD][-+]?\d)*)", re.IGNORECASE)

Row = tuple[int, list[str]]  # its number in the file, and its cells


def read(path: Path, choice: ColumnChoice) -> DataTable:
    """Read x, u and u_t from a text table, by its header if it has one, and else in that order."""
    lines = delimited.read_lines(path)
    if not (body := [line for line in lines if not line.is_comment]):
        raise InputError("it holds no rows of numbers")
    separator = delimited.find_separator(body)
    first, first_cells = _first_data_row(body, separator)
    above = [line for line in lines if line.row < first]
    is_numbered = {"x", "u"} <= {role for role, wanted in choice.columns if isinstance(wanted, int)}
    try:
        header, on_titles = find_header(above, len(first_cells), separator, allows_titles=not choice.columns)
    except InputError:
        if not is_numbered:
            raise
        header, on_titles = None, []
    rows = _data_rows(body, header, first, separator)
    if not header and len(rows) > 1 and _are_column_numbers(rows[0][1], rows[1][1]):
        del rows[0]
    names = header.names if header else [""] * len(rows[0][1])
    if header and separator != "," and _has_row_labels(rows, len(names)):
        names = ["", *names]
    if is_numbered:
        names = names + [""] * (len(rows[0][1]) - len(names))
    elif not header:
        _require_the_plain_order(rows, separator, choice)
    for row, cells in rows:
        delimited.require_width(row, cells, len(names), separator)
    places, notices = _assign(names, choice, header)
    units = _units(names, [line for line in above if header and line.row > header.row], separator)
    columns = {}
    for role, at in places.items():
        if role in COLUMNS:
            source = f"column {at + 1} ({names[at]!r})" if names[at] else f"column {at + 1}"
            columns[role] = DataColumn(_column(rows, at, role), source, units[at])
    notices += on_titles
    notices += _degrees_in_passing([line for line in above if not header or line.row != header.row], columns["u"].unit)
    table = DataTable(columns, np.array([row for row, _ in rows]), notices=notices)
    if choice.at is None and len(np.unique(columns["x"].values)) == len(rows):
        return table
    if "t" in places:
        return table.at_time(_column(rows, places["t"], "t"), choice.at)
    return _one_block(table, lines, choice)


READER = Reader((b"",), read)


def _first_data_row(body: list[TextLine], separator: str) -> Row:
    """Return the first row of data. A title may hold numbers too, so above a header most cells must be numbers."""
    below_header = False
    for line in body:
        cells = split(line.text, separator)
        numbers = count_numbers(cells)
        if numbers >= 2 and (below_header or 2 * numbers > len(cells)):
            return line.row, cells
        below_header |= line.row < _TITLE_ROWS and names_x_and_u(line, separator)
    if count_numbers(split(body[-1].text, separator)) == 1:
        raise InputError("it has one column of numbers, so x is missing; give x, u and optionally u_t")
    raise InputError("it holds no rows of numbers")


def _data_rows(body: list[TextLine], header: Header | None, first: int, separator: str) -> list[Row]:
    """Return the rows of data, without titles and without the lines that introduce a further block."""
    repeated = {line.text for line in body if header and line.row == header.row}
    below = [line for line in body if line.row > (header.row if header else 0) and line.text not in repeated]
    rows = [(line.row, split(line.text, separator)) for line in below if not _is_time_label(line, separator)]
    return [(row, cells) for row, cells in rows if row >= first or _is_damaged_data(cells, header, len(rows))]


def _is_time_label(line: TextLine, separator: str) -> bool:
    starts_with_a_word = line.text.lstrip(' \t"')[:1].isalpha()
    return starts_with_a_word and bool(_TIME_LABEL.search(line.text)) and count_numbers(split(line.text, separator)) < 2


def _is_damaged_data(cells: list[str], header: Header | None, rows: int) -> bool:
    """Say whether a row above the first clean one was meant as data, and so must not be dropped as a title."""
    if header:
        return any(map(NUMBER.fullmatch, cells))
    is_count = cells == [str(rows - 1)]  # which Fortran programs often write first
    return len(cells) <= len(COLUMNS) and count_numbers(cells[:1]) == 1 and not is_count


def _are_column_numbers(cells: list[str], following: list[str]) -> bool:
    """Say whether a row is the header 0, 1, 2 that pandas gives unnamed columns. As data it would be out of order."""
    return cells == [str(index) for index in range(len(cells))] and (to_number("".join(following[:1])) or 0) <= 0


def _has_row_labels(rows: list[Row], named: int) -> bool:
    """Say whether the first column numbers the rows and has no name in the header, as R and pandas write it."""
    return rows[0][1][0] in ("0", "1") and all(
        len(cells) == named + 1 and cells[0] == str(index) for index, (_, cells) in enumerate(rows, int(rows[0][1][0]))
    )


def _require_the_plain_order(rows: list[Row], separator: str, choice: ColumnChoice) -> None:
    """Refuse a file without a header unless it can only mean x, u and perhaps u_t."""
    row, cells = rows[0]
    whole = all(re.fullmatch(r"[+-]?\d+(?:[eE][+-]?\d+)?", cell) for _, cells in rows for cell in cells)
    if separator == "," and whole and max(len(cells) for _, cells in rows) > 2:
        raise InputError(
            f"row {row}: the commas could separate columns or mark decimals; "
            "separate the columns by ; or add a header such as x,u,u_t"
        )
    if len(cells) < 2:
        raise InputError(f"row {row} has one value; give x, u and optionally u_t")
    if len(cells) > len(COLUMNS):
        raise refusal(f"row {row} has {len(cells)} values", [""])
    if choice.columns:
        raise InputError("it has no header, so give both x and u by number", ("columns",))


def _assign(names: list[str], choice: ColumnChoice, header: Header | None) -> Assignment:
    """Find the places of the columns, with a notice if words in the header put them in an unusual order."""
    if not header and not choice.columns:
        return Assignment(dict(zip(COLUMNS, range(len(names)), strict=False)), [])
    if not header:
        names = [f"column {at}" for at in range(1, len(names) + 1)]
    try:
        places, notices = assign(names, choice)
    except InputError as error:
        if error.key or not header:
            raise
        raise InputError(f"row {header.row}: {error}") from None
    read = [role for role in COLUMNS if role in places]
    is_worded = not choice.columns and not all(is_symbol(names[places[role]], role) for role in read)
    if is_worded and [places[role] for role in read] != list(range(len(read))):
        text = ", ".join(f"{names[places[role]]!r} as {role}" for role in read)
        notices.append(Notice("columns-by-words", f"the columns are read by their names, not their order: {text}"))
    return Assignment(places, notices)


def _units(names: list[str], between: list[TextLine], separator: str) -> list[str]:
    """Return for each column the text that may state its unit: its name, and its cell in a row below the names."""
    for line in between:
        cells = split(line.text.lstrip(delimited.COMMENT_MARKS), separator)
        if len(cells) == len(names) or (separator != " " and 1 < len(cells) < len(names)):
            names = [f"{name} ({unit})" for name, unit in zip(names, cells + [""] * len(names), strict=False)]
    return names


def _degrees_in_passing(above: list[TextLine], unit: str) -> list[Notice]:
    """Return a notice if a title speaks of degrees although the column u states no unit."""
    if re.search("deg|rad|°", unit, re.IGNORECASE):
        return []
    for line in above:
        if re.search(r"(\bin |[(\[]|units?\W+)(deg(rees?)?\b|°)", line.text, re.IGNORECASE):
            text = f"row {line.row} speaks of degrees, but u is read in radians; if it is in degrees, name it `u (deg)`"
            return [Notice("degrees-mentioned", text, needs_attention=True)]
    return []


def _column(rows: list[Row], index: int, name: str) -> Array:
    """Return the numbers of one column. Raise InputError at the first cell that holds none."""
    cells = [(row, cells[index] if index < len(cells) else "") for row, cells in rows]
    values = [to_number(cell) for _, cell in cells]
    if None in values:
        row, cell = cells[values.index(None)]
        raise InputError(
            f"row {row}: {name} is {repr(cell[:40]) if cell else 'missing'}, but it must be a finite number"
        )
    delimited.require_one_decimal_mark(name, cells)
    return np.array(values)


def _one_block(table: DataTable, lines: list[TextLine], choice: ColumnChoice) -> DataTable:
    """Choose one snapshot from a table that has no column t, but may hold several blocks of rows.

    A line such as `# t = 5` gives the time of the rows below it. Without such lines the last block is taken.
    """
    data = set(table.rows.tolist())
    found = ((line.row, _TIME_LABEL.search(line.text)) for line in lines if line.row not in data)
    labels = {row: time for row, label in found if label and (time := to_number(label[1])) is not None}
    if labels and min(labels) < table.rows[0]:
        times = np.array(list(labels.values()))[np.searchsorted(list(labels), table.rows) - 1]
        if choice.at is not None or (times != times[0]).any():
            return table.at_time(times, choice.at)
    require_no_time_chosen(choice)
    x = table.columns["x"].values
    starts = np.flatnonzero(x == x[0])
    is_parted = (np.diff(table.rows)[starts[1:] - 1] > 1).all()
    if len(starts) == 1 or not is_parted or not np.array_equal(x, np.tile(x[: starts[1]], len(starts))):
        return table
    text = f"the file has {len(starts)} blocks of rows and states no times, so the last block is read"
    return replace(table.only(np.arange(starts[-1], len(x))), notices=[*table.notices, Notice("last-block", text)])
