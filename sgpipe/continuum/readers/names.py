"""Which column or variable of a data file is which. A name is understood or refused, never guessed at."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from sgpipe.continuum.readers.base import ColumnChoice
from sgpipe.support.errors import InputError, Notice

COLUMNS = ("x", "u", "u_t")
BRACKETS = re.compile(r"\([^()]*\)|\[[^][]*\]")
_FIELD = r"(?:u|phi|theta|φ|ϕ|θ)"
_SYMBOLS = {"x": "x", "u": "u0?", "u_t": "ut0?|dudt|udot|u\u0307|d?tu", "t": "t|time"}
_WORDS = {  # a rate comes first, since its name holds the field's
    "u_t": rf"(?:time |temporal )derivative(?: of)?(?: the)?(?: {_FIELD}| field| phase)?|(?:angular )?velocity|d/dt"
    rf"|{_FIELD}[_ ]?(?:t|dot)|{_FIELD}\u0307|[d∂]{_FIELD} ?/? ?[d∂]t",
    "u": rf"{_FIELD}|phase|field|angle",
    "x": r"x|position|pos|coordinate",
    "t": r"t|time",
}
_MENTION = re.compile("|".join(rf"(?<![^\W_])(?P<{role}>{words})(?![^\W_])" for role, words in _WORDS.items()))
_QUALIFIERS = re.compile(r"initial|values?|exact|numeric(al)?|analytic(al)?|the|of|in|rad(ians?)?|deg(rees?)?|s|0")
_LIKE_A_RATE = re.compile(r"^[uv]|^[d∂].*t$|(_t|dot|['′])$|deriv|speed|veloc|moment|^pi?$", re.IGNORECASE)


class Assignment(NamedTuple):
    """Which column holds which quantity, and what the user should know of that choice."""

    places: dict[str, int]  # of x, u, and perhaps u_t and t, among the names
    notices: list[Notice]


def bare(name: str) -> str:
    """Return a name without its unit or arguments in brackets."""
    return unicodedata.normalize("NFC", BRACKETS.sub("", name).strip() or name.strip("()[] "))


def mentions(text: str) -> list[str]:
    """Return which of x, u, u_t and t a text speaks of, in the text's order."""
    return [str(match.lastgroup) for match in _MENTION.finditer(text.lower())]


def opening_mentions(text: str) -> list[str]:
    """Return the `mentions` before the first word that belongs in a sentence rather than in a list of names."""
    masked = _MENTION.sub(lambda match: " " * len(match[0]), text.lower())
    words = re.finditer(r"[^\W_]+", masked)
    prose = (word.start() for word in words if word[0] in ("of", "in") or not _QUALIFIERS.fullmatch(word[0]))
    return mentions(text[: next(prose, None)])


def meaning(name: str) -> tuple[str | None, int]:
    """Return which of x, u, u_t and t a name means, if any, and how far it is from that plain symbol.

    The distance is 0 for the symbol itself, 1 for its capital, 2 for a variant such as `du/dt`, and 3 for words.
    """
    name = bare(name.partition("@")[0])  # finite-element programs write `u @ t=1`
    if name.lower() in _SYMBOLS:
        return name.lower(), int(name not in _SYMBOLS)
    squeezed = re.sub(r"[^\w'′\u0307]|_", "", name.lower())  # a prime or a dot above is no mere punctuation
    for role, symbols in _SYMBOLS.items():
        if re.fullmatch(symbols, squeezed):
            return role, 2
    roles, rest = set(mentions(name)), re.findall(r"[^\s_/,.°-]+", _MENTION.sub(" ", name.lower()))
    return (roles.pop(), 3) if len(roles) == 1 and all(map(_QUALIFIERS.fullmatch, rest)) else (None, 3)


def is_symbol(name: str, role: str) -> bool:
    """Say whether a name is the symbol of this role or a variant of it, rather than a description in words."""
    found, distance = meaning(name)
    return found == role and distance < 3


def assign(names: Sequence[str], choice: ColumnChoice, noun: str = "column") -> Assignment:
    """Find the places of x, u, u_t and t among the names: by the user's `columns` first, and else by `meaning`."""
    given = dict(choice.columns)
    places = {role: _place(names, role, wanted, noun) for role, wanted in given.items() if wanted is not None}
    if len(set(places.values())) < len(places):
        raise InputError(f"two of these name the same {noun}", ("columns",))
    meanings = {index: meaning(name) for index, name in enumerate(names) if index not in places.values()}
    notices = []
    for role in _SYMBOLS:
        if role in given:
            continue
        found = {index: distance for index, (means, distance) in meanings.items() if means == role}
        best = [index for index, distance in found.items() if distance == min(found.values())]
        if len(best) > 1 and role != "t":
            raise refusal(f"{' and '.join(repr(names[index]) for index in best[:5])} could each be {role}", names, noun)
        if best:
            places[role] = best[0]
        if best and role != "t" and (twins := [names[index] for index in found.keys() - best if found[index] == 1]):
            notices.append(Notice("exact-name-chosen", f"{role} is read from {names[best[0]]!r}, not {twins[0]!r}"))
    for role in ("x", "u"):
        if role not in places:
            raise refusal(f"the {noun} {role} is missing", names, noun)
    if "u_t" not in places and "u_t" not in given:
        unused = [name for index, name in enumerate(names) if index not in places.values() and _is_named(name)]
        # The data start from rest, which must not come from a mere spelling.
        possible_rates = [name for name in unused if _LIKE_A_RATE.search(bare(name))]
        if possible_rates and "u" not in given:
            name = possible_rates[0]
            raise InputError(
                f"is {name!r} the time derivative? Then add `columns: {{u_t: {_as_value(name)}}}` to the case; "
                "to start from rest, add `columns: {u_t: null}`"
            )
        if unused:
            text = f"the file has no u_t, so the data start from rest; not used: {', '.join(unused)[:200]}"
            notices.append(Notice("columns-unused", text))
    return Assignment(places, notices)


def refusal(problem: str, names: Sequence[str], noun: str = "column") -> InputError:
    """Return an error that lists the file's names and says how to choose among them."""
    by = "name, or by number from 1" if noun == "column" else "name"
    return InputError(
        f"{problem}; {_listed(names, noun)}. Say in the case which is which, by {by}: `columns: {{x: …, u: …, u_t: …}}`"
    )


def _listed(names: Sequence[str], noun: str) -> str:
    if not any(names):
        return f"the {noun}s have no names" if names else f"there are no {noun}s"
    more = ", …" if len(names) > 20 else ""
    return f"the {noun}s are {', '.join(repr(name[:40]) for name in names[:20])}{more}"


def _place(names: Sequence[str], role: str, wanted: str | int, noun: str) -> int:
    """Return the index of the column that the user named or numbered. An exact match comes before a looser one."""
    text = unicodedata.normalize("NFC", str(wanted).strip())
    if noun == "column" and isinstance(wanted, int):
        if not 1 <= wanted <= len(names):
            raise InputError(f"found {wanted}, but the columns count from 1 to {len(names)}", ("columns", role))
        return wanted - 1
    for spelt in (lambda name: unicodedata.normalize("NFC", name), bare, lambda name: bare(name).casefold()):
        found = [index for index, name in enumerate(names) if spelt(name) == spelt(text)]
        if len(found) == 1:
            return found[0]
        if bare(text) != text:  # `u (t=5)` must not find `u (t=0)`
            break
    raise InputError(f"{text!r} does not name one {noun}; {_listed(names, noun)}", ("columns", role))


def _is_named(name: str) -> bool:
    return bool(name) and not name.lower().startswith("unnamed")


def _as_value(name: str) -> str:
    """Write a name as it must be typed in a study."""
    return name if name.isidentifier() else f'"{name}"'
