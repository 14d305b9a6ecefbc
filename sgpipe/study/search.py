"""`find`: searching along one swept key for the values at which a measured result changes.

A search belongs to one line of a sweep, which is the runs that differ in that key alone. They are its scan. One job
solves the scan, and then adds runs between them, round by round.
"""

import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from sgpipe.continuum.problem import Problem
from sgpipe.runs.spec import RunSpec
from sgpipe.schemes import registry
from sgpipe.study.points import CaseSweep, GridList
from sgpipe.study.shape import Run
from sgpipe.study.sweeps import with_values
from sgpipe.support.errors import InputError
from sgpipe.support.source import digest
from sgpipe.support.validation import number

Answer = bool | int | str | None  # what `where` gives for one run; None is an empty cell
FAILED = "failed"  # the answer of a run that broke down
_COMPARISONS = {
    **{"<=": operator.le, ">=": operator.ge, "==": operator.eq, "!=": operator.ne},
    **{"<": operator.lt, ">": operator.gt},
}
_RUNS_PER_HALVING = 3  # one in the bracket, and one on each side of it


class Condition(NamedTuple):
    """The key `where`: a column of measures.csv, perhaps compared with a value."""

    column: str
    comparison: str = ""
    value: float | str = ""

    @classmethod
    def read(cls, text: str) -> "Condition":
        spelt = text.replace("≤", "<=").replace("≥", ">=").replace("≠", "!=")
        column, *rest = (part.strip() for part in re.split("(<=|>=|==|!=|<|>|=)", spelt))
        if not rest:
            return cls(column)
        if len(rest) > 2 or not (column and rest[1]):
            raise InputError(f'expected a column, or one comparison such as "voltage > 0.01", but found {text!r}')
        comparison = "==" if rest[0] == "=" else rest[0]
        try:
            return cls(column, comparison, number(rest[1]))
        except InputError:
            if comparison not in ("==", "!="):
                raise
        return cls(column, comparison, rest[1].strip("'\""))

    def require_kind(self, kind: str) -> None:
        """Raise InputError unless the condition suits a column of this kind: number, count, truth or word."""
        if kind == "number" and not self.comparison:
            raise InputError(
                f"{self.column} is a number, which differs between any two runs; "
                f'compare it, as in "{self.column} > 0.01"',
                code="needs-comparison",
            )
        if self.comparison and isinstance(self.value, str) != (kind == "word"):
            held = {"word": "words", "truth": "truth values"}.get(kind, "numbers")
            raise InputError(
                f"{self.column} holds {held}, which cannot be compared with {self.value}", code="no-number"
            )

    def answer(self, cell: Any) -> Answer:
        """Return the answer for a run's cell. A measure need not declare its kinds, so this may raise InputError."""
        if cell is None:
            return None
        self.require_kind({bool: "truth", int: "count", str: "word"}.get(type(cell), "number"))
        return _COMPARISONS[self.comparison](cell, self.value) if self.comparison else cell


class Search(NamedTuple):
    """One line of a sweep that is searched, with all that is needed to make further runs on it. JSON can hold it."""

    case: str
    along: str  # the column of the swept key
    where: str
    within: float
    scan: dict[str, float]  # the value of each run of the scan, by its file
    most_runs: int  # that it may add
    # The line as a sweep of one point: the case's keys, in which each swept one is a list of one value.
    keys: dict[str, Any]
    path: Sequence[str]  # of `along` in `keys`
    scheme: str
    parameters: Mapping[str, float]
    plugin: str | None
    spacing: float
    basis: str  # a hash of the scan's fingerprints and the measures, on which the outcome depends too

    @property
    def name(self) -> str:
        return digest(self)

    @property
    def condition(self) -> Condition:
        return Condition.read(self.where)

    @property
    def runs_per_change(self) -> int:
        """About how many runs it takes to narrow one change down to `within`."""
        widest = max(high - low for low, high in pairwise(sorted(self.scan.values())))
        return _RUNS_PER_HALVING * max(math.ceil(math.log2(widest / self.within)), 0)

    def run_at(self, value: float) -> Run:
        """Return the run of this line at a value of its key. Its columns are only those that the case sweeps."""
        keys = with_values(self.keys, {tuple(self.path): [value]})
        (point,) = CaseSweep(keys, GridList("spacings", [self.spacing]), []).points()
        (grid,) = point.grids
        (time,) = grid.times
        scheme = registry.available([Path(self.plugin)] if self.plugin else [])[self.scheme]
        spec = RunSpec(scheme, self.parameters, Problem(grid.case, grid.setting, scheme.frame), grid.sites, time.value)
        return Run(spec, self.case, point.columns | time.columns, self.spacing)

    def added_run(self, value: float, round_: int, like: Run, problem: int) -> Run:
        """Return a run that the search has added, with its place in the study. `like` is any run of the scan."""
        run = self.run_at(value)
        columns = {key: run.columns.get(key, cell) for key, cell in like.columns.items()}
        axes = {key: columns.get(key, cell) if key != "spacing" else cell for key, cell in like.axes.items()}
        return replace(
            like,
            spec=run.spec,
            columns=columns,
            axes=axes,
            problem=problem,
            reference=None,
            round=round_,
            stored_as=None,
        )

    def refine(self, answers: Mapping[float, Answer], ask: Callable[[Run], Answer]) -> Iterator[tuple[float, int]]:
        """Narrow each change between the scan's answers, and yield the value and the round of each run that is added.

        `ask` solves and measures a run. Nothing but the answers decides which runs are asked for.
        """
        known, round_ = dict(answers), 0
        while runs := dict(filter(None, map(self._run_between, gaps_to_split(known, self.within)))):
            round_ += 1
            if len(known) + len(runs) > len(answers) + self.most_runs:
                return
            for value, run in runs.items():
                known[value] = ask(run)
                yield value, round_

    def _run_between(self, gap: tuple[float, float]) -> tuple[float, Run] | None:
        """Return a run in the middle of the gap, or beside that if the case is impossible there, as at a speed of 0."""
        low, high = gap
        for share in (0.5, 0.3):
            value = _short_decimal(low + share * (high - low), (high - low) / 9.5)
            try:
                run = self.run_at(value)
                run.spec.check()
            except InputError:
                continue
            return value, run
        return None


def changes(answers: Mapping[float, Answer]) -> list[tuple[float, float]]:
    """Return each pair of neighbouring values whose answers differ."""
    return [(low, high) for low, high in pairwise(sorted(answers)) if answers[low] != answers[high]]


def gaps_to_split(answers: Mapping[float, Answer], within: float) -> list[tuple[float, float]]:
    """Return the gaps that hold a change and are still too wide, and those beside them that are about as wide.

    So the runs lie as close on both sides of a change as within it. Halving the bracket alone would step over a
    window beside the change, or would end on the window's edge and never see the change.
    """
    gaps, chosen = list(pairwise(sorted(answers))), set()
    for index, (low, high) in enumerate(gaps):
        if answers[low] != answers[high] and high - low > within:
            chosen |= {(a, b) for a, b in gaps[max(index - 1, 0) : index + 2] if b - a > 0.6 * (high - low)}
    return sorted(chosen)


def _short_decimal(value: float, slack: float) -> float:
    """Return the number with the fewest digits within `slack` of the value. It reads well, and scans meet it."""
    first = -math.ceil(math.log10(slack)) - 1
    return (
        next(near for digits in range(first, first + 5) if abs((near := round(value, digits)) - value) <= slack) + 0.0
    )
