"""One pass from t = 0 to t_end at a given step, for every kind of stepper.

The march stops at each snapshot, and at uneven times between them to sample the invariants. A companion at half
the step goes along, and its distance gives the time error. The stops depend on the run alone, never on the clock,
so a march that is taken up from a checkpoint makes the same calls as an unbroken one.
"""

import math
from contextlib import suppress
from time import thread_time

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.integrators.base import Observation, Stepper
from sgpipe.integrators.system import EPSILON, Breakdown, System
from sgpipe.runs.checkpoint import Work
from sgpipe.runs.history import Failure, History, under, within
from sgpipe.runs.lax_drift import LaxDrift

_SITE_STEPS_AT_ONCE = 3_000_000  # a compiled loop cannot be interrupted, so it gets about a second
_STEPS_AT_ONCE = 1000  # with few sites, a step that calls back into Python costs more than its sites do
_ENOUGH_SAMPLES, _MOST_SAMPLES = 64, 512
_FEWEST_STOPS = 24  # at fewer, a wave that holds the whole error can be in phase with the companion's by chance
_GOLDEN = (5**0.5 - 1) / 2
_SAFETY = 1.5
# Where M vanishes on the sawtooth, short waves are so fast that both steps can miss them alike for a while.
_STIFF_SAFETY = 2.0
_STIFF_COMPANION_STEPS = 64
_TIMING_SECONDS = 0.04
_TIMINGS = 4


class March:
    """Fills `history`, from where that has come to."""

    def __init__(self, history: History, system: System, start: Array, step: float) -> None:
        self._history, self._system, self._start, self._step = history, system, start, step
        self._spec = history.spec
        self._steps_at_once = min(1 + _SITE_STEPS_AT_ONCE // system.sites, _STEPS_AT_ONCE)
        self._substeps = substeps(system, self._spec.problem.t_end / step)
        self._lax_drift = LaxDrift(system) if system.has_lax else None
        self._steppers: dict[str, Stepper] = {}
        self._moving: Stepper | None = None  # the one to blame for a breakdown

    def run(self, work: Work, error_limit: float = math.inf) -> History:
        """It pauses when the time error passes the limit, and can then be run again."""
        history = self._history
        if history.is_finished or history.first_beyond(error_limit):
            return history
        try:
            self._begin()
            for position, is_snapshot in self._stops():
                if position > history.position:
                    self._go_to(position, work)
                    self._record(position, is_snapshot)
                    if (history.time_error or 0.0) > error_limit:
                        break
                    work.reached(position * self._step, self._save)
            else:
                history.is_finished = True
        except Breakdown as cause:
            t = self._moving.steps_taken * self._moving.step if self._moving else 0.0
            history.failure = Failure(t, cause.code, str(cause))
            history.is_finished = True
        self._save()
        return history

    def _begin(self) -> None:
        history, tolerance = self._history, self._spec.method.time.iteration_tolerance
        self._system.check(self._start)
        started = thread_time()
        self._main = self._steppers["main"] = self._stepper(self._step, tolerance)
        history.seconds += thread_time() - started
        if self._spec.method.has_companion:
            # It must not share the error of stopping early, or the estimate would miss it.
            self._steppers["companion"] = self._stepper(self._step / self._substeps, tolerance and tolerance / 10)
        for name, stepper in self._steppers.items():
            if saved := within(name, history.arrays):
                stepper.restore(saved)
        if self._lax_drift and "first" in history.arrays:
            self._lax_drift(history.arrays["first"])

    def _stepper(self, step: float, tolerance: float | None) -> Stepper:
        return self._spec.method.stepper(self._system, self._start, step, tolerance)

    def _save(self) -> None:
        history = self._history
        for name, stepper in self._steppers.items():
            history.arrays |= under(name, stepper.save())
        if main := self._steppers.get("main"):
            history.step, history.steps = self._step / main.levels, main.steps_taken * main.levels
            history.iterations = main.iterations

    def _stops(self) -> list[tuple[float, bool]]:
        """Their positions in steps, and which of them are snapshots."""
        snapshots = self._spec.method.snapshot_positions(self._step)
        steps = int(snapshots[-1])
        # A sample costs about five steps, so they thin out once there are enough to tell a trend.
        enough = _ENOUGH_SAMPLES if self._spec.method.time.estimate else _ENOUGH_SAMPLES // 2
        wanted = max(_FEWEST_STOPS - len(snapshots), min(steps // 5, enough), steps // 25)
        count = min(wanted, steps, _MOST_SAMPLES)
        # Unevenly spaced, so that no period is aliased.
        samples = (math.ceil((index + (index + 1) * _GOLDEN % 1) * steps / count) for index in range(count))
        return sorted((dict.fromkeys(samples, False) | dict.fromkeys(snapshots.tolist(), True)).items())

    def _go_to(self, position: float, work: Work) -> None:
        main, companion = self._main, self._steppers.get("companion")
        while (left := int(position) - main.reach - main.steps_taken) > 0:
            started = thread_time()
            self._advance(main, min(left, self._steps_at_once))
            self._history.seconds += thread_time() - started
            if companion:
                # If it alone breaks down, the longer step has jumped over that, and what follows is no solution.
                self._advance(companion, self._substeps * min(left, self._steps_at_once))
            if left > self._steps_at_once:
                work.reached(main.steps_taken * self._step, self._save)

    def _advance(self, stepper: Stepper, steps: int) -> None:
        self._moving = stepper
        stepper.advance(steps)
        if not np.abs(stepper.state).max() < 1e9:
            raise Breakdown("the solution overflowed", "overflow")

    def _record(self, position: float, is_snapshot: bool) -> None:
        """All that can break down comes first, so that the history never holds half a stop."""
        history, self._moving = self._history, self._main
        seen = self._main.observe(position, is_snapshot)
        values = dict(seen.sums)
        if is_snapshot:
            self._system.check(seen.state)
            if self._lax_drift:
                values["lax_drift"] = self._lax_drift(seen.state)
        error = self._time_error(seen) if position else None
        if is_snapshot:
            history.fields.append(seen.u, seen.u_t)
            _extend(history.series, values)
            history.arrays["last"] = seen.state.copy()
            history.arrays.setdefault("first", history.last_state)
        if not history.sample_times or seen.t > history.sample_times[-1]:
            history.sample_times.append(seen.t)
            _extend(history.samples, seen.sums)
        if error is not None and (not history.errors or error > history.errors[-1][1]):
            history.errors.append((seen.t, error))
        for notice in (*seen.notices, *self._main.notices()):
            history.notice(notice)
        history.position = position
        history.seconds += seen.seconds

    def _time_error(self, seen: Observation) -> float | None:
        """The distance is never scaled down by the order. Lattices with unbounded frequencies carry waves
        that no affordable step resolves, and their error does not fall as the order promises."""
        if not (companion := self._steppers.get("companion")):
            return seen.error
        companion.settle()
        distance = float(np.abs(seen.state[0] - companion.state[0]).max())
        safety = _STIFF_SAFETY if self._system.is_singular_on_sawtooth else _SAFETY
        unshared = 1 - self._substeps**-self._spec.method.time_order
        return safety * distance / unshared + rounding(seen.state, self._main.steps_taken)


def rounding(state: Array, steps: int) -> float:
    """What these steps may add to u. A companion can share much of it, as it stops iterating in the same way."""
    return 20 * EPSILON * float(np.abs(state[0]).max()) * math.sqrt(steps)


def substeps(system: System, steps: float) -> int:
    """How many steps the companion takes for each of a run's."""
    return max(2, math.ceil(_STIFF_COMPANION_STEPS / max(1, round(steps)))) if system.is_singular_on_sawtooth else 2


def time_again(history: History, system: System, start: Array) -> None:
    """Keep the best of a few timings of a short run's steps, since one is mostly noise."""
    spec, deadline = history.spec, thread_time() + _TIMING_SECONDS
    step = spec.method.step or history.step
    for _ in range(_TIMINGS - 1):
        if history.failure or (started := thread_time()) + history.seconds > deadline:
            break
        stepper = spec.method.stepper(system, start, step, spec.method.time.iteration_tolerance)
        with suppress(Breakdown):
            stepper.advance(history.steps // stepper.levels)
            history.seconds = min(history.seconds, thread_time() - started)


def _extend(series: dict[str, list[float]], values: dict[str, float]) -> None:
    for name, value in values.items():
        series.setdefault(name, []).append(value)
