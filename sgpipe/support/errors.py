"""What a user is told when something is amiss: errors, which stop the work, and notices, which go with a result."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import xarray

KeyPath = tuple[str | int, ...]  # the way to a value in a study, such as ("cases", "pair", "members", 1)


class InputError(ValueError):
    """A mistake in what the user gave. `key` locates it in a study or in the arguments."""

    def __init__(self, message: str, key: KeyPath = (), code: str = "input") -> None:
        super().__init__(f"{dotted(key)}: {message}" if key else message)
        self.message = message
        self.key = key
        self.code = code  # for programs, since the message may be reworded

    def under(self, *parents: str | int) -> "InputError":
        """Return the same error with these keys put before its own."""
        return type(self)(self.message, (*parents, *self.key), self.code)


class Mismatch(InputError):
    """A scheme and a case that are each valid but make no sense together. A study skips them."""


class RunFailed(RuntimeError):
    """A run broke down. `run` holds the snapshots up to that time."""

    def __init__(self, message: str, run: "xarray.Dataset") -> None:
        super().__init__(message)
        self.run = run

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (str(self), self.run)


def dotted(key: KeyPath) -> str:
    """Write a key as users see it, such as `cases.pair.members[1]`."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")


def unknown(what: str, name: object, choices: Iterable[str]) -> str:
    """Return the message for a name that is none of the choices, with the closest one as a guess."""
    options = list(choices)
    by_lower_case = {option.lower(): option for option in options}
    close = get_close_matches(str(name).lower(), by_lower_case, n=1)
    guess = f"; did you mean {by_lower_case[close[0]]!r}?" if close else "."
    return f"unknown {what} {str(name)[:80]!r}{guess} Choose from: {', '.join(options) or '(none)'}"


@contextmanager
def located(*parents: str | int) -> Iterator[None]:
    """Put these keys before the key of any InputError that is raised in the block."""
    try:
        yield
    except InputError as error:
        raise error.under(*parents) from None


class Notice(NamedTuple):
    """A remark that goes with a result, and does not stop the work."""

    code: str  # for programs, such as "tolerance-missed"; the text may be reworded at any time
    text: str
    needs_attention: bool = False  # the numbers may not mean what the user expects
