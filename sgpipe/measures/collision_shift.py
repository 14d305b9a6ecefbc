"""How far each soliton of a case is displaced by those that it meets."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sgpipe.continuum.cases.solitons import SolitonMix
from sgpipe.continuum.ring import Array
from sgpipe.continuum.solitons import Solitons
from sgpipe.measures.definition import Measured, Options, Table, measure
from sgpipe.measures.spectrum.content import (
    FoundSoliton,
    SolitonContent,
    continuum_content,
    jump_matrix,
    log_factor,
    soliton_at_zero,
    with_true_positions,
)
from sgpipe.measures.spectrum.lattice import has_spectrum, lattice_content, lax_of
from sgpipe.measures.spectrum.scattering import ContinuumScattering
from sgpipe.measures.spectrum.snapshot import read_snapshot
from sgpipe.runs.spec import RunSpec
from sgpipe.support.charts import Axis, Chart
from sgpipe.support.errors import InputError, Notice

_MOST_SNAPSHOTS = 17
_REASONS = {
    "member-lost": "a member is missing at the start or at the end; `solitons` shows what became of it",
    "in-collision": "the run starts or ends during a collision; start the solitons further apart, or change `t_end`",
    "other-meetings": "the solitons do not pass each other as in the exact solution; change `t_end`",
    "few-snapshots": "the velocities are the continuum spectrum's, which on a lattice can spoil the shift; store at "
    "least two `snapshots` before the collisions and two after",
}


class _Reading(NamedTuple):
    """The positions and velocities of the members at one time."""

    t: float
    x: Array  # of each member, counting laps
    v: Array
    is_clear: Array  # whether each is out of collision with all others


def _members(spec: RunSpec, rates: Callable[[Array], tuple[Array, Array]]) -> list[FoundSoliton]:
    """Return the solitons of the exact solution at t = 0, in the order of `members`, or else from the left."""
    exact = spec.problem.solitons
    z, members = np.log(exact.p), []
    k = rates(z)[0]
    for j, phase in enumerate(exact.phase - k * exact.position):
        if z[j].imag < 0:  # the second zero of a breather
            continue
        if z[j].imag:
            kind = "breather"
        elif np.cos(phase.imag) > 0:
            kind = "kink"
        else:
            kind = "antikink"
        position = -(phase.real + log_factor(z[j], np.delete(z, j))) / k[j].real
        members.append(soliton_at_zero(kind, z[j], position, rates))
    members = with_true_positions(members)
    if not isinstance(spec.case, SolitonMix):
        return members
    given = [np.log(part.p[0] + 0j) for part in spec.case.parts()]
    return [min(members, key=lambda member: abs(member.z - zero)) for zero in given]


def _laps(x: Array, length: float) -> Array:
    """Return a matrix that rises by one when the member of the row passes that of the column from left to right."""
    return np.floor((x[:, None] - x) / length)


def _exact(members: list[FoundSoliton], spec: RunSpec) -> tuple[Array, Array]:
    """Return each member's exact shift by t_end, and the matrix of how often it has passed each other one."""
    jumps = jump_matrix(members)
    x, v = np.array([(member.position, member.velocity) for member in members]).T
    shifts = np.zeros(len(members))
    for _ in members:  # a shift may bring about a further meeting
        passes = _laps(x + v * spec.problem.t_end + shifts, spec.problem.length) - _laps(x, spec.problem.length)
        shifts = (passes * jumps).sum(axis=1)
    return shifts, passes


def _match(members: list[FoundSoliton], content: SolitonContent) -> list[FoundSoliton] | None:
    """Return for each member the soliton of its kind with the nearest eigenvalue, or None if one is missing."""
    from scipy.optimize import linear_sum_assignment

    found = [soliton for soliton in content.solitons if not soliton.is_marked("faint")]
    # Pairing two of different kinds is so costly that it happens only if a member is missing.
    cost = np.array([[abs(s.z - m.z) ** 2 + 1e6 * (s.kind != m.kind) for s in found] for m in members])
    rows, columns = linear_sum_assignment(cost)
    return [found[j] for j in columns] if len(rows) == len(members) and cost[rows, columns].max() < 1e6 else None


def _track(members: list[FoundSoliton], contents: dict[float, SolitonContent], length: float) -> list[_Reading]:
    """Follow the members through the snapshots in which all are found, using their velocities to count the laps."""
    readings: list[_Reading] = []
    for t, content in contents.items():
        if found := _match(members, content):
            x, v = np.array([(soliton.position, soliton.velocity) for soliton in found]).T
            if readings:
                earlier = readings[-1]
                expected = earlier.x + (earlier.v + v) / 2 * (t - earlier.t)
            else:
                expected = np.array([member.position for member in members])
            clear = [not any(one.overlaps(other) for other in found if other is not one) for one in found]
            readings.append(_Reading(t, x + length * np.round((expected - x) / length), v, np.array(clear)))
    return readings


def _shift(j: int, readings: list[_Reading], passes: Array, length: float) -> tuple[float | None, str]:
    """Return the shift of member j, or None, and the code of any reason to doubt it.

    Straight lines are fitted to its positions before and after its meetings. The shift is the gap between the two lines
    at the mean time of the meetings.
    """
    first, last = readings[0], readings[-1]
    before, after = _laps(first.x, length)[j], _laps(last.x, length)[j]
    if not (first.is_clear[j] and last.is_clear[j]):
        return None, "in-collision"
    if (after - before != passes[j]).any():
        return None, "other-meetings"
    meeting, met = last.t / 2, np.flatnonzero(passes[j])
    if len(met):
        gaps = length * (before + after + 1)[met] / 2 - (first.x[j] - first.x[met])
        meeting = float(np.clip(np.mean(gaps / (first.v[j] - first.v[met])), 0, last.t * (1 - 1e-9)))
    places, code = [], ""
    for laps, is_later in ((before, False), (after, True)):
        era = [r for r in readings if r.is_clear[j] and (r.t > meeting) == is_later]
        era = [r for r in era if (_laps(r.x, length)[j] == laps).all()]
        if len(era) > 1:
            places.append(np.polyfit([r.t - meeting for r in era], [r.x[j] for r in era], 1)[1])
        else:
            places.append(era[0].x[j] + era[0].v[j] * (meeting - era[0].t))
            code = "few-snapshots"
    return float(places[1] - places[0]), code


def _applies(spec: RunSpec) -> bool:
    problem = spec.problem
    if problem.frame.name != "lab" or not problem.has_exact_solution:
        return False
    return isinstance(problem.data, Solitons) and not problem.data.is_single


def _check(specs: list[RunSpec], options: Options) -> None:
    if not any(map(_applies, specs)):
        raise InputError("it needs a `kink-antikink` or `solitons` case on a ring, in the frame lab, without a force")


@measure(
    takes=("run", "spec"),
    tables={
        "collision_shift": Table(
            ("member", "shift", "exact_shift"),
            caption="How far its collisions displace each soliton, beside the exact value.",
            formats={"member": ".0f", "shift": ".6f", "exact_shift": ".6f"},
        )
    },
    charts=(
        Chart(
            "collision-shift",
            "How far its collisions displace each soliton. The wide grey line is the exact value.",
            "collision_shift",
            y=(Axis("shift", "shift", guide="exact_shift"),),
            panels=("member",),
            guide="exact",
        ),
    ),
    check=_check,
)
def collision_shift(run: Any, spec: RunSpec) -> Measured:
    """The displacement of each soliton by its collisions, in `kink-antikink` and `solitons` cases."""
    if not _applies(spec):
        return Measured()
    t, has_own = run.t.values, has_spectrum(spec.scheme)
    on_lattice = spec.case.starts_on_lattice
    members = _members(spec, lax_of(spec.method.lattice).rates if on_lattice and has_own else ContinuumScattering.rates)
    exact, passes = _exact(members, spec)
    # A lattice's own solitons move exactly at their velocities, so two states are enough.
    if is_exact := has_own and "state" in run:
        contents = {t[end]: lattice_content(run, spec.method.lattice, end) for end in (0, -1)}
    else:
        contents = {}
        for index in np.unique(np.linspace(0, len(t) - 1, _MOST_SNAPSHOTS).round().astype(int)):
            try:
                contents[t[index]] = continuum_content(read_snapshot(run.isel(t=index)))
            except InputError:
                if index in (0, len(t) - 1):
                    raise
    readings = _track(members, contents, spec.problem.length)
    is_whole = readings and (readings[0].t, readings[-1].t) == (t[0], t[-1])
    results = [
        _shift(j, readings, passes, spec.problem.length) if is_whole else (None, "member-lost")
        for j in range(len(exact))
    ]
    rows = [
        {"member": j, "shift": shift, "exact_shift": exact[j] if has_own or not on_lattice else None}
        for j, (shift, _) in enumerate(results)
    ]
    codes = {code for _, code in results if code}
    if is_exact:
        codes.discard("few-snapshots")
    return Measured(
        tables={"collision_shift": rows}, notes=[Notice(code, _REASONS[code], True) for code in sorted(codes)]
    )
