"""How far a study has come. Each job keeps a small file and `sgpipe run` adds them up, which works on a cluster too.

A file holds the number of runs that are `done`, and the estimated cost that was `worked` off and that is `left`.
During a long run it also holds a text on that run, `long`, and the `seconds` that it still needs. It counts
the runs that searches have `added`. While a job is `searching`, the last run of that scan is not counted as `done`.
"""

import json
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sgpipe.study import outputs
from sgpipe.support.text import Pace, count, duration

if TYPE_CHECKING:
    from sgpipe.pipeline.batches import Batch

_SECONDS_BETWEEN_WRITES = 0.5
_SECONDS_BETWEEN_LOG_LINES = 10
_LONG_SECONDS = 3  # from which a run shows the time that it has reached


class JobStatus:
    """Writes the progress file of one job, whose runs have these estimated costs."""

    def __init__(self, path: Path, costs: list[float]) -> None:
        self._path, self._costs = path, costs
        self._left = [*accumulate(reversed(costs), initial=0.0)][::-1]  # before each run, and after the last
        self._worked, self._written = 0.0, 0.0
        self._added, self._searched = 0, 0  # the runs that all searches have added, and the present one

    def adds_run(self) -> None:
        """Note that a search starts another run."""
        self._added += 1
        self._searched += 1

    def follower(self, index: int, cost: float, t_end: float) -> Callable[[float], None]:
        """Return a function that takes the time that this run has reached, and reports it now and then."""
        pace = Pace(t_end)
        started = logged = time.monotonic()

        def reached(t: float) -> None:
            nonlocal logged
            self._worked += cost * max(t - pace.t, 0) / t_end
            pace.reached(t)
            now, is_over = time.monotonic(), t > t_end * (1 - 1e-9)
            is_long = now - started > _LONG_SECONDS
            if now - self._written > _SECONDS_BETWEEN_WRITES or (is_long and is_over):
                text = f"t = {t_end:g}, and being stored" if is_over else str(pace)
                long = {"long": text, "seconds": pace.seconds_left() or 0} if is_long else {}
                spent = min(cost * (self._searched + t / t_end), self._costs[index])
                self._write(done=index, left=self._left[index] - spent, **long)
                if now - logged > _SECONDS_BETWEEN_LOG_LINES:
                    logged = now
                    logging.getLogger("sgpipe").info("%s", pace)

        return reached

    def finished(self, index: int) -> None:
        self._searched = 0
        if index + 1 == len(self._costs) or time.monotonic() - self._written > _SECONDS_BETWEEN_WRITES:
            self._write(done=index + 1, left=self._left[index + 1])

    def _write(self, **status: Any) -> None:
        self._written = time.monotonic()
        status |= {"worked": self._worked, "added": self._added, "searching": self._searched > 0}
        with suppress(OSError):  # progress must never stop a run
            self._path.write_text(json.dumps(status))


class StudyProgress:
    """Reads the progress files of all jobs."""

    def __init__(self, folder: Path, batches: list["Batch"]) -> None:
        self._folder, self._total = folder, sum(len(batch.runs) for batch in batches)
        open_batches = [batch for batch in batches if not (folder / outputs.BATCHES / batch.name).exists()]
        self._sizes = {batch.name: len(batch.runs) for batch in open_batches}
        self._status: dict[str, dict[str, Any]] = {b.name: {"done": 0, "left": sum(b.costs)} for b in open_batches}
        self._first: tuple[float, float] | None = None  # when work was first seen, and how much

    @property
    def missing(self) -> int:
        """The number of runs that are not done."""
        return sum(size - self._status[name]["done"] for name, size in self._sizes.items())

    def line(self) -> str:
        """Return a line such as "3 of 8 runs done, about 2 min left"."""
        for path in (self._folder / outputs.PROGRESS).glob("*"):
            if path.name in self._sizes and self._status[path.name]["done"] < self._sizes[path.name]:
                with suppress(OSError, ValueError):  # it is being written
                    self._status[path.name] = json.loads(path.read_text())
        unsolved = self.missing - self._sum("searching")
        text = f"{self._total - unsolved:,} of {count(self._total, 'run')} done"
        running = sorted((s for s in self._status.values() if "long" in s), key=lambda s: s["seconds"])
        # Once only searches are left, nothing tells how many changes they will find.
        if unsolved > len(running) and (left := self._seconds_left()):
            text += f", about {duration(max([left, *(s['seconds'] for s in running)]))} left"
        if added := self._sum("added"):
            text += f"; `find` has added {added:,}"
        if len(running) > 1:
            return f"{text}; the longest is at {running[-1]['long']}"
        if running:
            return f"{text}; at {running[0]['long']}"
        return text

    def _sum(self, key: str) -> Any:
        return sum(status.get(key, 0) for status in self._status.values())

    def _seconds_left(self) -> float | None:
        worked, left = self._sum("worked"), self._sum("left")
        if worked and not self._first:
            self._first = time.monotonic(), worked
        if self._first and worked > self._first[1]:
            return (time.monotonic() - self._first[0]) * left / (worked - self._first[1])
        return None
