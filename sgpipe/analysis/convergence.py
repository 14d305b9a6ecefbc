"""What a refinement series shows: its order with a verdict, and the error and order of each of its runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from sgpipe.analysis.record import ErrorNorms
from sgpipe.analysis.series import NO_REFERENCE, RecordedRun, Series
from sgpipe.analysis.verdict import (
    CONTAMINATION,
    MATCH,
    RESOLVED,
    ErrorPoint,
    Judgement,
    floor_reason,
    judge,
    pair_order,
)
from sgpipe.continuum.ring_solution import TAIL_TOLERANCE
from sgpipe.support.errors import Notice

Distances = Mapping[tuple[RecordedRun, RecordedRun], ErrorNorms]  # for the `compared_pairs` of all series

_SLOWEST_CONVERGENCE = 0.25  # runs whose order is lower do not count as approaching each other
_NOT_ASKED = Notice("not-asked", "the study has `reference: none`")
_NOISE = Notice("noise", "runs with noise share their statistics but not their paths, so they have no error")
_LATER_LEG = Notice("later-leg", "it starts from the lattice's own state, for which no true solution is known")
_ADDED = Notice("added-by-search", "no reference is solved for the runs that a search adds")
_NO_CONVERGENCE = Notice("no-convergence", "no reference is accurate enough, and the runs do not approach each other")
_SEAM_FLOOR = Notice("seam-floor", "a tail at the seam of the ring makes up part of this error; increase length")
_SEE_JOINT = Notice("see-joint", "the step shrinks with the spacing, so see the series with the axis `joint`")
_FOLLOWS_SPACING = Notice("follows-spacing", "the problem itself changes with `spacing`, so no order is expected")
_LATTICE_SOLUTION = Notice(
    "lattice-solution", "an exact lattice solution has no space error; sweep time.step for the order in time"
)


class Accuracy(NamedTuple):
    """A run's errors as the tables give them: measured against its reference, or else estimated from its series."""

    error_max: float | None = None
    error_l2: float | None = None
    error_max_worst: float | None = None
    error_l2_worst: float | None = None
    order_max: float | None = None  # in the max norm, from the next coarser run to this one
    order_l2: float | None = None
    note: Notice | None = None  # why the error is missing or in doubt


class Convergence(NamedTuple):
    """A series with what it shows."""

    series: Series
    judgement: Judgement
    accuracies: Mapping[
        RecordedRun, Accuracy
    ]  # of its usable runs; empty for a series of steps, unless they show its order


def judge_series(all_series: Sequence[Series], distances: Distances) -> list[Convergence]:
    """Return what each series shows."""
    judgements = {series: _judgement(series, distances) for series in all_series if series.axis != "joint"}
    in_space = {series.members: judgement for series, judgement in judgements.items() if series.axis == "spacing"}
    for series in all_series:
        if series.axis == "joint":
            judgements[series] = _judgement(series, distances, in_space[series.members])
    convergences = []
    for series in all_series:
        measured = against_the_truth(series, distances) if series.axis == "step" else series
        convergences.append(
            Convergence(series, judgements[series], accuracies_in(measured, distances) if measured else {})
        )
    return convergences


def against_the_truth(series: Series, distances: Distances) -> Series | None:
    """Return a series of steps as measured against its runs' own reference, or None if the space error spoils that.

    The distances between the runs hold no space error. So there is none to speak of if the errors of the two
    shortest steps give the same order as those distances, or with only two runs the declared one.
    """
    if series.reference == "lattice":
        return series
    measured = replace(series, is_time_error_visible=True)
    if len(series.usable) < 2 or measured.reference == "richardson" or measured.usable != series.usable:
        return None
    between = _points(series, distances)
    in_time = pair_order(*between[-2:]) if len(between) > 1 else series.expected_order
    order = pair_order(*_points(measured, distances)[-2:])
    return measured if order and in_time and abs(order - in_time) <= MATCH < order else None


def spoilt_by_floors(series: Series, distances: Distances, norm: str) -> dict[RecordedRun, Notice]:
    """Return the runs beside which an order stands that rests on a value at its floor, each with the reason."""
    pairs = list(pairwise(_points(series, distances, norm)))
    spoilt = {}
    for run, (coarse, fine) in zip(reversed(series.usable), reversed(pairs), strict=False):
        if fine.floor or coarse.floor:
            spoilt[run] = floor_reason(fine if fine.floor else coarse, series.size_name)
    return spoilt


def accuracy_of_runs(runs: Sequence[RecordedRun], convergences: Sequence[Convergence]) -> dict[RecordedRun, Accuracy]:
    """Return each run's accuracy, with what its series add, and with a note where one is due."""
    compared: dict[RecordedRun, Accuracy] = {}
    for convergence in convergences:
        if convergence.series.axis == "spacing" and len(convergence.accuracies) > 1:
            compared |= convergence.accuracies
    in_time = {run: own for one in convergences if one.series.axis == "step" for run, own in one.accuracies.items()}
    accuracies = {}
    for run in runs:
        in_space = compared.get(run) if run.reference != "lattice" else None  # which then has no orders
        accuracy = in_space or in_time.get(run) or measured_accuracy(run)
        accuracies[run] = accuracy._replace(note=note_on(run, accuracy.error_max, run in compared))
    return accuracies


def _points(series: Series, distances: Distances, norm: str = "error_max") -> list[ErrorPoint]:
    """Return the series' errors in this norm, or its distances if it has no reference, from coarse to fine."""
    if series.reference != "richardson":
        return [ErrorPoint(series.size(run), getattr(run.errors, norm), _floors(series, run)) for run in series.usable]
    points = []
    for coarse, fine in series.compared_pairs:
        # Two runs on one grid share all their errors but rounding and the time error, which is what is measured.
        names = ["rounding"] if series.axis == "step" else list(_floors(series, coarse))
        floors = {name: max(coarse.floors[name], fine.floors.get(name, 0)) for name in names}
        distance = getattr(distances[coarse, fine], norm)
        points.append(ErrorPoint(series.size(coarse), distance, floors, series.size(fine)))
    return points


def _floors(series: Series, run: RecordedRun) -> dict[str, float]:
    if series.axis == "joint" or series.is_time_error_visible:  # the time error is then part of what is measured
        return {name: level for name, level in run.floors.items() if name != "time"}
    return run.floors


# The verdict on a series.


def _judgement(series: Series, distances: Distances, in_space: Judgement | None = None) -> Judgement:
    """Judge a series. For a joint one, `in_space` is the judgement of the same runs as a series in space."""
    if series.axis == "spacing" and series.reference == "lattice":
        return Judgement("not-applicable", [_LATTICE_SOLUTION])
    # One reason for each code: that of the last run that has it.
    left_out = {why.code: why for why in map(series.why_left_out, series.members) if why}
    points = _points(series, distances)
    found = judge(points, len(series.usable), list(left_out.values()), series.expected_order, series.size_name)

    if in_space and in_space.verdict == "resolved" and found.verdict == "unreliable":
        finest = points[-1]
        if finest.floor or finest.value < RESOLVED:  # or else a time error is left, which has an order
            return in_space

    method = series.members[0].spec.method
    if series.axis == "spacing" and series.step_power and found.reasons[0].code == "time-floor":
        if method.owns_time_error:  # so no setting could remove that floor
            return Judgement("not-applicable", [_SEE_JOINT])
        return found.with_reason(_SEE_JOINT)

    if doubt := _hidden_doubt(series):
        if found.verdict == "unexpected":
            found = replace(found, verdict="unreliable", reasons=[doubt, *found.reasons])
        else:
            found = found.with_reason(doubt)
    if lowered := _why_order_is_lowered(series):
        found = found.with_reason(lowered)
    return found


def _hidden_doubt(series: Series) -> Notice | None:
    """Return what may bend the order without showing as a floor."""
    if series.axis == "spacing" and any(run.record.time_error is None for run in series.usable):
        return Notice("time-error-unknown", "the time error was not estimated, and may be part of the error")
    if series.axis == "joint":
        power = series.step_power
        ratios = [run.record.time_step / run.spec.spacing**power for run in series.usable if run.record.time_step]
        if ratios and max(ratios) > (1 + CONTAMINATION) * min(ratios):
            ratio = "step / spacing" if power == 1 else f"step / spacing^{power:g}"
            text = f"to land on the snapshots, {ratio} varies from {min(ratios):.3g} to {max(ratios):.3g}"
            return Notice("uneven-courant", f"{text}; put the snapshots at multiples of the longest step")
    return None


def _why_order_is_lowered(series: Series) -> Notice | None:
    """Return why the problem keeps the series from the scheme's own order in space, if it does."""
    if series.has_no_fixed_problem:
        return _FOLLOWS_SPACING
    order, reason = series.members[0].spec.method.expected
    if not reason or series.axis == "step" or series.expected_order != order:
        return None
    return reason._replace(text=f"{reason.text}, which lowers the expected order to {order:g}") if order else reason


# The accuracy of each run.


def measured_accuracy(run: RecordedRun) -> Accuracy:
    return Accuracy(*run.errors) if run.errors else Accuracy()


def accuracies_in(series: Series, distances: Distances) -> dict[RecordedRun, Accuracy]:
    """Return the errors of the series' usable runs, and the order from each to the next."""
    runs = series.usable
    if len(runs) < 2 or (series.reference == "lattice" and series.axis != "step"):
        return {run: measured_accuracy(run) if series.reference != "richardson" else Accuracy() for run in runs}
    errors, orders = {}, {}
    for norm in ErrorNorms._fields:
        points = _points(series, distances, norm)
        pair_orders = [pair_order(coarse, fine) for coarse, fine in pairwise(points)]
        if series.reference == "richardson":
            errors[norm] = _extrapolated_errors(series, points, pair_orders)
        else:
            errors[norm] = [point.value for point in points]
        # An order stands beside the finest of the runs that give it, so the coarsest runs have none.
        orders[norm] = [None] * (len(runs) - len(pair_orders)) + pair_orders
    return {
        run: Accuracy(
            error_max=errors["error_max"][place],
            error_l2=errors["error_l2"][place],
            error_max_worst=errors["error_max_worst"][place],
            error_l2_worst=errors["error_l2_worst"][place],
            order_max=orders["error_max"][place],
            order_l2=orders["error_l2"][place],
        )
        for place, run in enumerate(runs)
    }


def _extrapolated_errors(
    series: Series, points: Sequence[ErrorPoint], orders: Sequence[float | None]
) -> Sequence[float | None]:
    """Estimate each run's error from the distances between them, by Richardson's method.

    It takes the observed order, but no more than is declared, so that no error is underrated. Runs that do not
    approach each other say nothing about their errors.
    """
    expected = series.expected_order
    declared = expected if expected and expected != math.inf else 4.0
    if series.axis == "step":  # steps are often swept down to rounding, which must not hide the errors above it
        orders = [order for order, fine in zip(orders, points[1:], strict=True) if not fine.floor]
    observed = orders[-1] if orders else min(declared, 1.0 if series.has_no_fixed_problem else 2.0)
    if not (observed and observed > _SLOWEST_CONVERGENCE):
        return [None] * (len(points) + 1)
    power = min(observed, declared)
    errors = [point.value / (1 - (point.finer / point.size) ** power) for point in points]
    return [*errors, errors[-1] * (points[-1].finer / points[-1].size) ** power]


def note_on(run: RecordedRun, error: float | None, is_compared: bool) -> Notice | None:
    """Return why a finished run's error is missing or in doubt. `is_compared` says that its series has other runs."""
    record, problem = run.record, run.spec.problem
    if not record.ok:
        return None
    if record.why_not_exact:
        return record.why_not_exact
    if run.reference == "none":
        reasons = ((problem.is_stochastic, _NOISE), (problem.leg, _LATER_LEG), (run.run.round, _ADDED))
        return next((note for applies, note in reasons if applies), _NOT_ASKED)
    if run.aliasing:
        return run.aliasing
    if error is None:
        return _NO_CONVERGENCE if is_compared else NO_REFERENCE
    if problem.has_exact_solution and record.seam_defect > max(TAIL_TOLERANCE, CONTAMINATION * error):
        return _SEAM_FLOOR
    return None
