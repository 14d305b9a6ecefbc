"""What becomes of a kink and an antikink that meet in the middle of the domain."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sgpipe.continuum.ring import Array
from sgpipe.measures.definition import Measured, Options, each_snapshot, measure, require_laboratory
from sgpipe.measures.force_probe import FRACTIONS, force_on
from sgpipe.measures.tracking import crossings
from sgpipe.runs.spec import RunSpec
from sgpipe.support.errors import InputError, Notice
from sgpipe.support.text import count
from sgpipe.support.validation import Positive, Whole

Apart = Annotated[Positive, Field(description="A pair that has met and ends at least this far apart has escaped.")]
BoundAfter = Annotated[Whole, Field(ge=1, description="Any other pair is captured once it has met this often.")]
_PHASE = 2.0  # the most that a small oscillation may advance between snapshots; meetings are at least π apart
_EDGE = 5.0  # a kink this close to the seam, an end or a layer feels it
_OFF_CENTRE = 1.0  # how far the middle of the pair may be from that of the domain
_FITTED = (10.0, 20.001)  # distances at which the two hardly feel each other, and a lattice has hardly slowed them
_NO_PAIR = Notice("no-pair", "the run does not start with one kink and one antikink, equally far from the middle")
_REASONS = {
    "never-met": "the two have not met; the run may be too short, or the lattice may pin them",
    "too-short": "the two have neither parted nor met often enough; increase `t_end`",
    "no-room": "the two near the seam, an end or an absorbing layer before they are `apart`; increase `length`",
}


def _is_pair(u: Array, spec: RunSpec) -> bool:
    """Tell whether u holds one kink and one antikink, equally far from the middle of the domain."""
    places, directions = crossings(u, spec.x)
    if len(places) != 2 or directions.sum():
        return False
    return bool(abs(places.mean() - spec.problem.domain.middle) <= _OFF_CENTRE)


def _longest_interval(spec: RunSpec, vacuum: float) -> float:
    """Return the time between snapshots that misses no meeting. A bound pair is slower than a small oscillation."""
    stiffness = 1.0
    if spec.problem.force.extra:
        times, change = spec.problem.t_end * FRACTIONS[:, None], 1e-4
        below, above = (force_on(spec, spec.x, times, vacuum + side * change) for side in (-1, 1))
        stiffness += max(0.0, float((below - above).max()) / (2 * change))
    return _PHASE / np.sqrt(stiffness)


def _too_few_snapshots(spec: RunSpec, vacuum: float) -> str | None:
    """Return the message that the snapshots could miss a meeting, or None if they cannot."""
    longest = _longest_interval(spec, vacuum)
    if spec.problem.interval <= longest * (1 + 1e-6):
        return None
    needed = int(np.ceil(spec.problem.t_end / longest)) + 1
    return f"snapshots more than {longest:.3g} apart can miss a meeting; store at least {needed} `snapshots`"


def _may_hold_pair(spec: RunSpec) -> bool:
    return spec.scheme.frame == "lab" and spec.problem.data.winding == 0


def _check(specs: list[RunSpec], options: Options) -> None:
    require_laboratory(specs)
    if not any(_may_hold_pair(spec) and _is_pair(spec.problem.data.u(spec.x), spec) for spec in specs):
        raise InputError("no case starts with one kink and one antikink, equally far from the middle of the domain")


def _notices(specs: list[RunSpec], options: Options) -> Iterator[Notice]:
    """Warn before any run is solved if its snapshots will be too few to count the meetings."""
    # The runs of one case in one setting share the answer, whatever their scheme and spacing.
    one_per_problem = {spec.problem: spec for spec in specs if _may_hold_pair(spec)}
    for spec in sorted(one_per_problem.values(), key=lambda spec: -spec.problem.t_end):
        reason = _too_few_snapshots(spec, spec.problem.data.u(spec.x[:1])[0])
        if reason and _is_pair(spec.problem.data.u(spec.x), spec):
            text = f"`collision` will decline runs to t = {spec.problem.t_end:g}: {reason}"
            yield Notice("few-snapshots", text, needs_attention=True)
            return


def _watch(run: Any, spec: RunSpec) -> tuple[Array, Array, bool]:
    """Return u midway between the two and their distance at each snapshot, and whether they ran out of room."""
    domain, x = spec.problem.domain, spec.x
    layers = [end.layer for end in domain.ends] if domain.ends else [0.0, 0.0]
    low, high = domain.left + layers[0] + _EDGE, domain.right - layers[1] - _EDGE
    middles: list[float] = []
    distances: list[float] = []
    centre = domain.middle  # it drifts on a lattice whose start breaks the mirror symmetry
    for u in each_snapshot(run.variables["u"]):
        places, _ = crossings(u, x)
        left, right = places[[0, -1]] if len(places) else (centre, centre)
        centre = (left + right) / 2
        middles.append(np.interp(centre, x, u))
        distances.append(right - left)
        if (left < low or right > high) and len(distances) > 1 and distances[-1] > distances[-2]:
            return np.array(middles), np.array(distances), True
    return np.array(middles), np.array(distances), False


def _speed(t: Array, distance: Array) -> float | None:
    """Fit the speed of each kink to snapshots that lead away from a meeting, forwards or backwards in time."""
    fitted = (distance >= _FITTED[0]) & (np.maximum.accumulate(distance) <= _FITTED[1])
    if fitted.sum() < 2:
        return None
    return abs(float(np.polyfit(t[fitted], distance[fitted], 1)[0])) / 2


@measure(
    takes=("run", "spec"),
    columns={
        "outcome": "outcome of the collision",
        "meetings": "meetings",
        "speed_in": "speed before the first meeting",
        "speed_out": "speed after the last meeting",
    },
    kinds={"outcome": "word", "meetings": "count"},
    check=_check,
    notices=_notices,
    considers=("force", "ends"),
)
def collision(run: Any, spec: RunSpec, apart: Apart = 20.0, bound_after: BoundAfter = 10) -> Measured:
    """Whether a kink and an antikink that meet in the middle escape or are captured, and how often they meet."""
    if spec.scheme.frame != "lab":
        return Measured(notes=[Notice("other-frame", "a collision is followed in the frame lab only")])
    start = run.u[0].values
    if not _is_pair(start, spec):
        return Measured(notes=[_NO_PAIR])
    if reason := _too_few_snapshots(spec, start[0]):
        raise InputError(reason, code="few-snapshots")
    middle, distance, is_cut_short = _watch(run, spec)
    t = run.t.values[: len(distance)]
    met = np.flatnonzero(np.diff(middle > start[0]))  # the last snapshot before each meeting
    columns = {"outcome": "undecided", "meetings": len(met), "speed_in": None, "speed_out": None}
    if not len(met):
        return Measured(columns, notes=[Notice("never-met", _REASONS["never-met"])])
    columns["speed_in"] = _speed(t[met[0] :: -1], distance[met[0] :: -1])
    if distance[-1] >= apart:
        speed = _speed(t[met[-1] + 1 :], distance[met[-1] + 1 :])
        return Measured(columns | {"outcome": "escaped", "speed_out": speed})
    if len(met) >= bound_after and not is_cut_short:
        return Measured(columns | {"outcome": "captured"})
    code = "no-room" if is_cut_short else "too-short"
    return Measured(columns, notes=[Notice(code, f"after {count(len(met), 'meeting')}, {_REASONS[code]}")])
