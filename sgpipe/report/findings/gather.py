"""Putting all findings in order, and fitting the first of them on one screen of the terminal."""

import textwrap
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from sgpipe.measures.definition import Finding
from sgpipe.report.findings import accuracy, borders, outcomes, trouble
from sgpipe.report.findings.phrases import LISTED
from sgpipe.report.reported_study import ReportedStudy

_ANSWERS, _OF_A_TOPIC = 5, 3
_COLUMNS, _LINES = 80, 20  # of 24; the path of the report follows
_DETAILS_OF_TROUBLE = 2


class Findings(NamedTuple):
    """The sentences that open the report, in the three groups in which it shows them."""

    attention: list[Finding]
    answers: list[Finding]  # to the study's question, and then the warning that casts no doubt on them
    others: list[Finding]


def _listed(source: Iterable[Finding]) -> list[Finding]:
    """Return the findings with their details as lists of a bounded length."""

    def shortened(details: Iterable[str]) -> list[str]:
        first = list(islice(details, LISTED + 1))
        return first if len(first) <= LISTED else [*first[: LISTED - 1], "and more; see the tables"]

    return [finding._replace(details=shortened(finding.details)) for finding in source]


def findings(study: ReportedStudy, missing_characters: str) -> Findings:
    """Gather all findings. `missing_characters` are those of the figures that no font has."""
    plan = study.plan
    # What the study asks for comes first: its searches, its continuations, and then its other analyses.
    topics = [_listed(borders.of_searches(study, case)) for case in study.searches]
    for case in sorted(plan.analyses, key=lambda case: not plan.shapes[case].continued):
        topics += [_listed(outcomes.of_measure(study, chosen, case)) for chosen in plan.analyses[case].values()]
    orders, ratios = _listed(accuracy.orders(study)), _listed(accuracy.baseline(study))
    topics += [ratios, orders] if accuracy.compares(study) else [orders, ratios]
    drifts = _listed(accuracy.drift(study))
    every = _listed([*trouble.faults(study), *trouble.plots(study)])
    every += _listed([*trouble.measure_notes(study), *trouble.references(study)])
    every += [finding for topic in topics for finding in topic] + drifts
    every += _listed([*trouble.notices(study), *accuracy.other_frames(study)])
    every += trouble.lettering(study, missing_characters)
    # Every topic gets its first sentence before any gets a second.
    calm = [[finding for finding in topic if not finding.needs_attention][:_OF_A_TOPIC] for topic in topics]
    places = sorted((rank, number) for number, topic in enumerate(calm) for rank in range(len(topic)))[:_ANSWERS]
    answers = [calm[number][rank] for rank, number in sorted(places, key=lambda place: place[::-1])]
    answers += drifts if len(answers) < _OF_A_TOPIC else []
    answers += _listed(trouble.coarse_runs(study))
    attention = [finding for finding in every if finding.needs_attention]
    return Findings(attention, answers, [finding for finding in every if finding not in attention + answers])


def _wrapped(text: str, mark: str, most: int) -> list[str]:
    indents = {"initial_indent": mark, "subsequent_indent": " " * len(mark)}
    return textwrap.wrap(text, _COLUMNS, **indents, max_lines=most, placeholder=" …", break_on_hyphens=False)  # type: ignore[arg-type]


def terminal_summary(findings: Findings) -> str:
    """Fit the findings on one screen. Sentences come first, and their details fill the room that is left."""
    every: list[Finding] = [*findings.attention, *findings.answers, *findings.others]
    blocks = [
        _wrapped(finding.text, "! " if finding.needs_attention else "- ", 4 if finding.needs_attention else 7)
        for finding in every
    ]
    room, shown = _LINES - 1, set()

    def add(number: int, lines: list[str]) -> bool:
        nonlocal room
        if len(lines) > room:
            return False
        blocks[number] += lines if number in shown else []
        shown.add(number)
        room -= len(lines)
        return True

    def add_details(number: int, first: int, last: int | None, most: int) -> None:
        lines = [line for text in list(every[number].details)[first:last] for line in _wrapped(text, "    ", most)]
        if number in shown:
            add(number, lines)

    urgent = [number for number, finding in enumerate(every) if finding.needs_attention]
    calm = [number for number in range(len(every)) if number not in urgent]
    main = len(findings.attention) + len(findings.answers)
    for number in (*urgent, *(number for number in calm if number < main)):
        add(number, blocks[number])
    for detail in range(_DETAILS_OF_TROUBLE):
        for number in urgent:
            add_details(number, detail, detail + 1, 3)
    for number in range(main, len(every)):
        add(number, blocks[number])
    for number in calm:  # a whole list or none, since a part would pass for the whole
        add_details(number, 0, None, _LINES)
    lines = [line for number in sorted(shown) for line in blocks[number]]
    if hidden := len(every) - len(shown):
        lines.append(f"The report has {hidden} more.")
    return "\n".join(lines) + "\n"
