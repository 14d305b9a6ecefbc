"""Whether a kink gets past a place, such as an impurity."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sgpipe.measures.definition import Options, measure
from sgpipe.measures.force_probe import FRACTIONS, MASS, Landscape, force_variation, kinetic_energy
from sgpipe.measures.tracking import Track, follow, links_near, require_one_kink
from sgpipe.runs.spec import RunSpec
from sgpipe.support.errors import InputError
from sgpipe.support.validation import Number

Mark = Annotated[Number | None, Field(description="A place x. By default the middle of the domain.")]
# A real kink gets as far as a rigid one with between these multiples of its energy. An impurity's mode can take much.
_GOOD_LUCK, _BAD_LUCK = 1.25, 0.25
_NEIGHBOURHOOD = 10.0  # the energy within this distance, such as that of an impurity's mode, may return to the kink
_SLOW = 0.05  # below this speed, radiation can hide which way the kink moves
_AT_REST = 1e-4  # a speed that counts as none
_FLAT = 1e-5  # a rise of the potential that sends no kink back
_THERMAL = 10.0  # noise lifts a kink over no barrier of this many times the temperature


def _check(specs: list[RunSpec], options: Options) -> None:
    require_one_kink(specs)
    mark = options["mark"]
    if mark is not None and not any(spec.problem.domain.left <= mark <= spec.problem.domain.right for spec in specs):
        raise InputError(f"{mark:g} is outside the domain", ("mark",))


def _last_state(run: Any, spec: RunSpec, track: Track) -> tuple[float, float]:
    """Return u in the middle of the kink, and how much more energy the field around it has than a kink at rest."""
    offset, u, u_t, u_x = links_near(spec, run.u[-1].values, run.u_t[-1].values, track.position[-1], _NEIGHBOURHOOD)
    centre = np.pi + 2 * np.pi * np.floor(u[np.abs(offset).argmin()] / (2 * np.pi))
    # Bogomolny's form of the energy less 8. As a sum of squares, it has no error of second order in the spacing.
    misfit = u_x - 2 * track.charge[-1] * np.cos((u - centre) / 2)
    return centre, spec.spacing * float((u_t**2 + misfit**2).sum()) / 2


def _cannot_reach(mark: float, track: Track, energy: float, landscape: Landscape) -> bool:
    """Tell whether the kink lacks the energy to get to the mark, whichever way it moves now."""
    spec, position = landscape.spec, track.position[-1]
    temperature = spec.problem.force.temperature
    if track[-2:].top_speed < _AT_REST and not temperature and not force_variation(spec):
        return bool(abs(position - mark) > spec.spacing)
    energy += _THERMAL * temperature
    return landscape.stopping_place(position, mark, energy, _GOOD_LUCK, is_damped=not temperature) is not None


def _leaves(mark: float, track: Track, landscape: Landscape) -> bool:
    """Tell whether the kink moves away from the mark, and nothing short of an end or another lap can send it back."""
    spec, position = landscape.spec, track.position[-1]
    domain, temperature = spec.problem.domain, spec.problem.force.temperature
    away = np.sign(position - mark)
    speed = away * track.velocity[-1] - 3 * np.sqrt(temperature / MASS)
    if speed < _SLOW:
        speed = min(speed, away * track.mean_velocity[-1])
    if speed <= 0 or away * landscape.rise_per_lap > _FLAT:
        return False
    if domain.is_ring:
        horizon = mark + away * max(domain.length / 2, abs(position - mark))
    else:
        horizon = domain.right if away > 0 else domain.left
    earliest, latest = (
        landscape.stopping_place(position, horizon, kinetic_energy(speed), luck) for luck in (_BAD_LUCK, 1 / _BAD_LUCK)
    )
    if earliest is None:
        return True
    # Damping may stop it for good, but only where no slope and no noise can set it off again.
    _, heights, _ = landscape.path(earliest, horizon if latest is None else latest + away)
    return not temperature and (heights - np.minimum.accumulate(heights)).max() < _FLAT


def _visited_sides(track: Track, spec: RunSpec) -> set[float]:
    """Return the sides of the mark, −1 and 1, on which an end may have sent the kink back."""
    domain = spec.problem.domain
    if not domain.ends:
        return set()
    speed = 1.0 if spec.problem.is_stochastic or force_variation(spec) else _GOOD_LUCK * track.top_speed
    ends = zip((-1.0, 1.0), (domain.left, domain.right), domain.ends, strict=True)
    return {side for side, x, end in ends if not end.layer and track.may_have_been_to(x, speed)}


def _starts_for_an_end(mark: float, track: Track, spec: RunSpec) -> bool:
    """Tell whether the kink has only ever moved away from the mark, to an end that will send it back."""
    away = np.sign(track.position[0] - mark)
    if not spec.problem.domain.ends or spec.problem.domain.ends[int(away > 0)].layer:
        return False
    return bool((away * track.velocity > 0).all())


@measure(
    takes=("run", "spec"),
    columns={"passed": "the kink passed"},
    kinds={"passed": "truth"},
    check=_check,
    considers=("force", "ends"),
)
def passed(run: Any, spec: RunSpec, mark: Mark = None) -> bool | None:
    """Whether the kink ends on the other side of `mark` from where it began, in runs with a winding of ±1.

    It is empty while a force or an end may yet send the kink across the mark, in either direction.
    """
    if abs(spec.problem.data.winding) != 1:
        return None
    mark = spec.problem.domain.middle if mark is None else mark
    track = follow(run, spec)
    first, last = track.position[[0, -1]] - mark
    if np.isnan(last):
        raise InputError("at the end, no single kink can be told from other solitons", code="kink-lost")
    if abs(first) < spec.spacing:
        raise InputError("the kink starts on the mark; move `position` or `mark`", code="starts-on-mark")
    track, is_past = track[np.isfinite(track.position)], bool(first * last < 0)
    centre, energy = _last_state(run, spec, track)
    # Under a force that changes, the answer must hold whatever the force will be.
    times = spec.problem.t_end * (1 + FRACTIONS) if force_variation(spec) else [spec.problem.t_end]
    landscapes = [Landscape.of(spec, t, track.charge[-1], centre) for t in times]
    visited = _visited_sides(track, spec)
    may_have_returned = not is_past and -np.sign(first) in visited
    if not may_have_returned and all(_cannot_reach(mark, track, energy, each) for each in landscapes):
        return is_past
    if visited:
        reason = "the kink may have come back from an end; shorten `t_end`, store more `snapshots`, or let ends absorb"
        raise InputError(reason, code="back-from-end")
    if not spec.problem.force.acts and not is_past:  # with nothing to pass, it has simply not arrived
        return False
    if not _starts_for_an_end(mark, track, spec) and all(_leaves(mark, track, each) for each in landscapes):
        return is_past
    if is_past:
        raise InputError("the kink is beyond the mark, but may come back; increase `t_end`", code="may-come-back")
    raise InputError("the kink is not beyond the mark, but may yet get there; increase `t_end`", code="may-yet-pass")
