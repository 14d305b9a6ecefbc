"""The names of the columns, among the titles and comments above a table of numbers."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from sgpipe.continuum.readers.delimited import COMMENT_MARKS, NUMBER, TextLine, split
from sgpipe.continuum.readers.names import BRACKETS, COLUMNS, bare, is_symbol, meaning, mentions, opening_mentions
from sgpipe.support.errors import InputError, Notice

_LABEL = re.compile(r"^([\w ]+:\s+(?!\d)|(the )?columns( are)?[\s=]+)", re.IGNORECASE)  # as in `columns: x u`
_NUMBERING = re.compile(r"\b\d+\s*:\s*")  # as in `1:x 2:u`
# A line that names one column, as in `column 2: u`.
_ONE_A_LINE = re.compile(r"(?:col(?:umn|\.)?\s*)?(\d+)\s*(?:[-:=).]|is\b)\s*(\D.*)", re.IGNORECASE)
# A name with a number, as in `v = 0.3`.
_SETTING = re.compile(r"\b[^\W\d]\w*(?:\s*[=:]\s*|\s+(?:of )?)[+-]?\.?\d[\d.]*(?![\w.*/]| *[a-z]+\()")
# What may separate the names of a header that was typed by hand, from the clearest to a mere blank.
_BREAKS = (r"\s*[,;|\t]\s*", r"\s*(?:[,;|\t]|\s\s|\band\b|\bthen\b)(?:\s|and\b|then\b)*", r"[\s,;]+")
_HIDDEN = "\x01"  # stands in for brackets and their content while a line is split
_RATE = re.compile(r"v|vel|p|pi|speed|rate|momentum|derivative", re.IGNORECASE)
_OTHER_QUANTITY = re.compile(r"\b(energy|density|error|gradient|slope|current|u_?x|du/dx)\b", re.IGNORECASE)


class Header(NamedTuple):
    """The line that names the columns."""

    row: int
    names: list[str]


def find_header(
    above: list[TextLine], width: int, separator: str, allows_titles: bool = True
) -> tuple[Header | None, list[Notice]]:
    """Find the header among the lines above the numbers, if there is one. Return it with any notice.

    A line that looks like names for the `width` columns counts, whether or not we know those names. The exception is a
    comment that may just as well be a title. It is passed over, with a notice.
    """
    above, notices = above[-200:], []
    for line, names, is_delimited in _candidates(above, width, separator):
        if not (allows_titles and line.is_comment and _may_be_a_title(names, width, is_delimited)):
            return Header(line.row, names), []
        text = (
            f"row {line.row} ({_content(line)[:80]!r}) is taken for a title, so the columns are read as "
            f"{', '.join(COLUMNS[:width])}; a header or `columns` can say otherwise"
        )
        is_doubtful = _is_list(names, is_delimited) or not _are_in_place(_roles(names))
        notices.append(Notice("comment-as-title", text, needs_attention=is_doubtful))
    return None, notices[:1]


def _candidates(above: list[TextLine], width: int, separator: str) -> Iterator[tuple[TextLine, list[str], bool]]:
    """Yield the lines that look like a header, the likeliest first, each with its names."""
    for is_header in (_has_the_symbols, _has_words_for_columns):
        for line in reversed(above):
            for names, is_delimited in _readings(line, separator):
                if is_header(names, width, is_delimited and not line.is_comment):
                    yield line, names, is_delimited
    numbered = [match.groups() for line in above if (match := _ONE_A_LINE.fullmatch(_content(line)))]
    if width > 1 and [int(number[:9]) for number, _ in numbered] in (list(range(width)), list(range(1, width + 1))):
        yield above[-1], [name.strip() for _, name in numbered], True
    for line in above:
        _refuse_a_sentence_on_other_columns(line, width)
    if not above:
        return
    for names, is_delimited in _readings(above[-1], separator):
        if len(names) == width > 1 and _are_unknown_names(names, above[-1], is_delimited):
            yield above[-1], names, is_delimited


def _may_be_a_title(names: list[str], width: int, is_delimited: bool) -> bool:
    """Say whether these words name no x, and do not contradict the order x, u, u_t."""
    if width > len(COLUMNS) or any("x" in mentions(name) or meaning(name)[0] == "x" for name in names):
        return False
    roles = _roles(names)
    if roles[0] == "t" or _OTHER_QUANTITY.fullmatch(bare(names[-1])):
        return False
    if _is_list(names, is_delimited):
        return _are_in_place(roles)
    fields = [role for role in roles if role in COLUMNS]
    # A rate alone may be that of a soliton, as in `kink velocity data`, unless it would have to be the field.
    return fields[:1] != ["u_t"] or ("u" not in fields and width == len(COLUMNS))


def _roles(names: list[str]) -> list[str | None]:
    """Return which of x, u, u_t and t each name may mean, counting any word for a rate as u_t."""
    return ["u_t" if _RATE.fullmatch(bare(name)) else meaning(name)[0] for name in names]


def _are_in_place(roles: list[str | None]) -> bool:
    """Say whether the known roles stand where the order x, u, u_t puts them."""
    return all(role in (None, column) for role, column in zip(roles, COLUMNS, strict=False))


def _is_list(names: list[str], is_delimited: bool) -> bool:
    """Say whether these look like one name for each column, rather than like a phrase."""
    return is_delimited or all(len(bare(name)) <= 2 for name in names) or any(is_symbol(name, "u_t") for name in names)


def names_x_and_u(line: TextLine, separator: str) -> bool:
    """Say whether the line can be split into names among which are x and u."""
    return any({"x", "u"} <= {meaning(name)[0] for name in names} for names, _ in _readings(line, separator))


def _content(line: TextLine) -> str:
    return line.text[:2000].lstrip(COMMENT_MARKS + "/ ").rstrip()


def _readings(line: TextLine, separator: str) -> list[tuple[list[str], bool]]:
    """Return the ways to split a line into names, each with whether more than a blank separates them.

    The data's own separator is tried first, and then those of a header that was typed by hand.
    """
    text = _LABEL.sub("", _NUMBERING.sub("", _content(line)))
    # What stands in brackets belongs to the name before it, whatever separators it holds.
    hidden = BRACKETS.findall(text)
    text = re.sub(rf"(?<=\w) +{_HIDDEN}", _HIDDEN, BRACKETS.sub(_HIDDEN, text))
    cells = split(text, separator)
    readings = [(cells, separator != " ")]
    if separator == " " or len(cells) == 1:
        readings += [(re.split(breaks, text.strip(",; ")), breaks != _BREAKS[-1]) for breaks in _BREAKS]

    def restored(cells: list[str]) -> list[str]:
        brackets = iter(hidden)
        return [re.sub(_HIDDEN, lambda _: " " + next(brackets, ""), cell).strip() for cell in cells]

    return [(restored(cells), is_delimited) for cells, is_delimited in readings if len(cells) > 1]


def _has_the_symbols(names: list[str], width: int, is_plain_row: bool) -> bool:
    """Say whether this is a list of names that holds the very symbols x and u."""
    # A sentence may speak of x and u without listing the columns.
    is_list = len(names) == width or all(meaning(name)[0] for name in names)
    return (is_list or is_plain_row) and all(any(is_symbol(name, role) for name in names) for role in ("x", "u"))


def _has_words_for_columns(names: list[str], width: int, is_plain_row: bool) -> bool:
    """Say whether this is a list of names that describes columns in words, such as `position` or `phase`."""
    roles = [meaning(name)[0] for name in names]
    if _is_prose(names, is_plain_row):  # but `x, t=0, t=1` is a header
        return len(names) == width and roles[0] == "x" and not NUMBER.fullmatch(names[1])
    if len(names) == width:
        return any(set(mentions(bare(name))) - {"t"} for name in names)
    return {"x", "u"} <= set(roles) and (all(roles) or is_plain_row)


def _are_unknown_names(names: list[str], line: TextLine, is_delimited: bool) -> bool:
    """Say whether the last line above the data names columns in words that we do not know, and is no title."""
    if _is_prose(names, is_delimited and not line.is_comment):
        return False
    if not line.is_comment:
        return True
    names = [bare(name) for name in names]
    return all(re.fullmatch(r"\w+" if is_delimited else r"\w{1,2}|\w*[_\d]\w*", name) for name in names)


def _is_prose(names: list[str], is_plain_row: bool) -> bool:
    """Say whether these are the words of a sentence or a list of settings, rather than names.

    In a row of the table's own form, a name may be long and hold a number.
    """
    if any(NUMBER.fullmatch(name) or re.search("[=:]", bare(name)) for name in names):
        return True
    words = [bare(name).split() for name in names if not meaning(name)[0]]
    return not is_plain_row and any(len(some) > 4 or any(map(NUMBER.fullmatch, some)) for some in words)


def _refuse_a_sentence_on_other_columns(line: TextLine, width: int) -> None:
    """Refuse a title that contradicts the order x, u, u_t, which is assumed where there is no header."""
    text = _SETTING.sub("", _content(line))
    said = list(dict.fromkeys(role for role in mentions(text) if role in COLUMNS))
    fields = [role for role in said if role != "x"]
    opening = set(opening_mentions(BRACKETS.sub("", text)))
    if "x" in opening and opening & {"u", "u_t"}:  # a list of names of several words, parted only by blanks
        differs = said != list(COLUMNS[:width])
    elif "x" in said:
        differs = fields[:1] == ["u_t"] or (width == 3 and fields == ["u"] and bool(_OTHER_QUANTITY.search(text)))
    else:
        differs = width == 2 and fields == ["u_t"]
    if differs:
        raise InputError(
            f"row {line.row} speaks of other columns than x, u, u_t in that order ({_content(line)[:80]!r}); add a "
            "row with just their names, or say in the case which is which: `columns: {x: 1, u: …, u_t: …}`"
        )
