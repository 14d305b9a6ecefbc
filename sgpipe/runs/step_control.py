"""Finding a step that meets a tolerance."""

import math

from sgpipe.continuum.ring import Array
from sgpipe.integrators.settings import steps_in
from sgpipe.integrators.system import System
from sgpipe.runs.checkpoint import Work, log
from sgpipe.runs.history import History
from sgpipe.runs.march import March, rounding
from sgpipe.runs.spec import RunSpec
from sgpipe.support import limits
from sgpipe.support.notices import Notice

_LOST = 0.1  # an error this large says nothing about the step that is needed
_LOST_REFINEMENT = 4
_MAX_RETRIES = 4  # halvings of the step after a breakdown


def search(spec: RunSpec, system: System, start: Array, work: Work) -> History:
    """The first march that meets the tolerance; failing that, the best that is worth its cost.

    A march is paused as soon as it can be neither, so a search in vain costs little more than its result.
    A checkpoint replays the search, so it may read nothing of a paused march beyond the pause.
    """
    tolerance, order = spec.method.time.target(spec.spacing, spec.scheme.order) or 0.0, spec.method.time_order
    count = steps_in(spec.problem.interval, spec.method.first_step())  # of steps between two snapshots
    # Enough for any tolerance above rounding at high order; a low order gets more room.
    most = min(count * (64 if order > 4 else int(16384 / order**2)), limits.STEPS // (spec.problem.snapshots - 1))
    best: History | None = None
    lost: list[tuple[float, History]] = []  # when each was
    retries = misses = in_vain = 0
    furthest = 0.0  # that a trial came which could not beat the best
    while True:
        step = spec.problem.interval / count
        worthwhile = (best.time_error or 0.0) * (step / best.step) ** min(2, order / 2) if best else _LOST
        limit = max(tolerance, worthwhile)
        history = March(work.history(spec, step), system, start, step).run(work, limit)
        t, error = (paused := history.first_beyond(limit)) or (spec.problem.t_end, history.time_error or 0.0)
        if history.failure and not paused:
            retries += 1
            if retries > _MAX_RETRIES or not history.sample_times or 2 * count > most:
                return history
            log.info("step %.3g: %s; trying half of it", step, history.failure.cause)
            history.fields.discard()
            count *= 2
            continue
        if error <= tolerance:
            return history
        log.info("step %.3g: the time error is %.2g at t = %.6g, above the tolerance %.2g", step, error, t, tolerance)
        if paused and not best:
            lost.append((t, history))
            if count >= most or _stays_lost([t for t, _ in lost], most / count, spec.problem.t_end):
                break
            count = min(most, count * _LOST_REFINEMENT)
            continue
        if paused:
            history.fields.discard()
            # Such trials cost almost a whole run. If they do not get further, the problem magnifies rounding.
            in_vain = in_vain + 1 if spec.problem.t_end / 2 < t < 1.1 * furthest else 0
            furthest = max(furthest, t)
        else:
            for beaten in [best] if best else [beaten for _, beaten in lost]:
                beaten.fields.discard()
            best = history
        floor = 2 * rounding(history.last_state, history.steps)
        if error < floor or count >= most or in_vain == 2:
            break
        # After a miss the error is not following the order, so refine more boldly.
        factor = max(1.1 * (error / max(tolerance, floor)) ** (1 / order), 2 if misses else 1)
        count, misses = min(most, math.ceil(count * min(factor, 64))), misses + 1
    if not best:
        best = next(history for t, history in lost if t >= 0.8 * max(t for t, _ in lost))
        March(best, system, start, best.step).run(work)
    if best.time_error:  # it may have broken down before its second snapshot
        best.notice(_missed(best, tolerance))
    return best


def _stays_lost(times: list[float], room: float, t_end: float) -> bool:
    """Whether the finest step would be lost too, even if each refinement multiplied the time as the last did.

    That is so for an error that grows as a power of t. Under chaos a refinement only adds to the time.
    """
    return len(times) > 1 and times[-1] * (times[-1] / times[-2]) ** math.log(room, _LOST_REFINEMENT) < t_end


def _missed(history: History, tolerance: float) -> Notice:
    beyond, _ = history.first_beyond(tolerance) or (math.inf, 0.0)
    until = max(t for t in history.sample_times if t < beyond)
    holds = f"it holds until t = {until:.6g}" if until else f"it is exceeded by t = {beyond:.3g}"
    text = (
        f"the tolerance {tolerance:.2g} was not met: the time error is {history.time_error:.2g} at the step "
        f"{history.step:.3g}, and {holds}. Shorter steps gain too little (rough data, a tail at the seam, "
        "chaos or rounding); relax `time.tolerance`, shorten `t_end`, or set `time.step`"
    )
    return Notice("tolerance-missed", text, needs_attention=True)
