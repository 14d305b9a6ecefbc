"""Plain text for the terminal: tables, counts, sizes, durations, and the progress of a run."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager


def aligned(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Lay out a table in columns that are aligned on the left."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def count(number: int, noun: str) -> str:
    """Write a number with its noun, as in "1 run" or "1,200 runs"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def size_text(size: float) -> str:
    """Write a number of bytes to three digits, as in "1.25 MB"."""
    units = ("kB", "MB", "GB", "TB")
    power = min(len(units), max(1, (len(str(int(size))) - 1) // 3))
    return f"{size / 1000**power:.3g} {units[power - 1]}"


def duration(seconds: float) -> str:
    """Write a time roughly, in the largest unit of which it holds at least two."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


_SECONDS_BETWEEN_LINES = 0.5


class Pace:
    """An estimate of the time that one run has left, from how fast its t has grown."""

    def __init__(self, t_end: float) -> None:
        self.t_end, self.t = t_end, float("inf")
        self._since = time.monotonic(), 0.0  # the clock and t at the start of the estimate

    def reached(self, t: float) -> None:
        """Note that the run has come to t. If t went back, as in a search for the step, the estimate starts anew."""
        if t < self.t:
            self._since = time.monotonic(), t
        self.t = t

    def seconds_left(self) -> float | None:
        started, first = self._since
        if self.t <= first:
            return None
        return (time.monotonic() - started) * (self.t_end - self.t) / (self.t - first)

    def __str__(self) -> str:
        left = self.seconds_left()
        return f"t = {self.t:.6g} of {self.t_end:g}" + ("" if left is None else f", about {duration(left)} left")


@contextmanager
def shown_on_terminal(t_end: float) -> Iterator[Callable[[float], None]]:
    """Show a run's progress in one line of standard error. Yield the function to call with each time reached."""
    pace, shown = Pace(t_end), 0.0

    def reached(t: float) -> None:
        nonlocal shown
        pace.reached(t)
        if time.monotonic() - shown > _SECONDS_BETWEEN_LINES:
            shown = time.monotonic()
            print(f"\r{pace!s:60}", end="", file=sys.stderr, flush=True)

    try:
        yield reached
    finally:
        last_line = f"t = {min(pace.t, t_end):.6g} of {t_end:g}" if shown else ""
        print(f"\r{last_line:60}", file=sys.stderr)
