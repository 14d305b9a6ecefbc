"""The changes that a search has found, from the records of the runs on its line."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sgpipe.analysis.record import Record
from sgpipe.analysis.series import RecordedRun
from sgpipe.study.search import FAILED, Answer, Condition, Search, changes
from sgpipe.support.errors import InputError, Notice


class Threshold(NamedTuple):
    """A bracket within which the answer to `where` changes, and the answers at its two ends."""

    along: str
    low: float
    high: float
    below: Answer
    above: Answer


def answer_of(record: Record, condition: Condition) -> Answer:
    """Return what `where` says of one run. Raise InputError if the condition does not suit its cell."""
    if not record.ok:
        return FAILED
    cells = (
        outcome.columns[condition.column] for outcome in record.outcomes.values() if condition.column in outcome.columns
    )
    return condition.answer(next(cells, None))


def thresholds_of(search: Search, line: Sequence[RecordedRun]) -> tuple[list[Threshold], Notice | None]:
    """Return the changes among all runs of a search, and a note if it could not do its work."""
    condition = search.condition
    try:
        answers = {one.run.columns[search.along]: answer_of(one.record, condition) for one in line}
    except InputError as error:
        return [], Notice(error.code, f"nothing was searched: {error.message}", True)
    found = [Threshold(search.along, low, high, answers[low], answers[high]) for low, high in changes(answers)]
    return found, _note(search, answers, found)


def _note(search: Search, answers: Mapping[float, Answer], found: Sequence[Threshold]) -> Notice | None:
    if None in answers.values() and set(answers.values()) <= {None, FAILED}:
        return Notice("no-answers", f"no measure gave a value for {search.condition.column!r} in any run", True)
    if wide := [one for one in found if one.high - one.low > search.within]:
        text = (
            f"{len(wide):,} of its {len(found):,} brackets are still wider than {search.within:g}: a search stops "
            f"where no run is possible, or before it has added {search.most_runs:,} runs; take a larger `within`"
        )
        return Notice("search-unfinished", text, True)
    return None
