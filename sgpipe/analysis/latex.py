"""Tables for LaTeX. They need the package booktabs and nothing else."""

import re
import unicodedata

import pandas as pd

from sgpipe.analysis.columns import TEXT
from sgpipe.analysis.display import as_text, heading

_ROWS_PER_PAGE = 44
_LONG_TEXT = ("reason", "note", "detail")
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
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u030c": "v"}


def _character(character: str) -> str:
    if character in _SYMBOLS or " " <= character <= "~":
        return _SYMBOLS.get(character, character)
    if character in _GREEK:
        name = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.capitalize() if character.isupper() else name}$"
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return " " if character.isspace() else f"U+{ord(character):04X}"


def escape(text: str) -> str:
    return "".join(map(_character, text))


def _number(text: str) -> str:
    return text and "$" + re.sub(r"e([+-])0*(\d+)", r" \\times 10^{\1\2}", text).replace("{+", "{") + "$"


def to_latex(name: str, table: pd.DataFrame, swept: list[str]) -> str:
    """One tabular for each page, since TeX cannot break one."""
    text = as_text(name, table, swept, without=("frame", *(_LONG_TEXT if name != "skipped" else ())))
    is_text = [column in TEXT or not pd.api.types.is_numeric_dtype(table[column]) for column in text]
    rows = [
        " & ".join(escape(value) if left else _number(value) for value, left in zip(row, is_text, strict=True)) + r" \\"
        for row in text.to_numpy().tolist()
    ]
    head = [
        rf"\begin{{tabular}}{{{''.join('l' if left else 'r' for left in is_text)}}}",
        r"\toprule",
        " & ".join(escape(heading(column, swept)) for column in text) + r" \\",
        r"\midrule",
    ]
    pages = [rows[first : first + _ROWS_PER_PAGE] for first in range(0, max(len(rows), 1), _ROWS_PER_PAGE)]
    return "\n".join("\n".join([*head, *page, r"\bottomrule", r"\end{tabular}", ""]) for page in pages)
