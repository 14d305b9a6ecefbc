"""The search for a step that meets a tolerance.

Each trial is a march at one step, and each has a shorter step than the last. A trial is paused as soon as its time
error shows that it is of no use, so a search that fails costs little more than the run that it returns.

After an interruption the search starts again, and the checkpoint hands it the trials that it has made. They must lead
to the same decisions, so none may depend on what a paused march did after its pause.
"""

import logging
import math
from typing import NamedTuple

from sgpipe.continuum.ring import Array
from sgpipe.integrators.settings import steps_in
from sgpipe.integrators.system import System
from sgpipe.runs.checkpoint import Checkpoint
from sgpipe.runs.history import History
from sgpipe.runs.march import March, rounding_error
from sgpipe.runs.spec import RunSpec
from sgpipe.support import limits
from sgpipe.support.errors import Notice

log = logging.getLogger("sgpipe")
_LOST = 0.1  # a trial with this error is lost: it says nothing about the step that is needed
_LOST_REFINEMENT = 4  # by which the step is divided after a lost trial
_MOST_REFINEMENT = 64
_MOST_BREAKDOWNS = 4  # after each of which the step is halved


class _Trial(NamedTuple):
    """A march at one step, and its time error `error` at the time `t` where it was paused or ended."""

    history: History
    step: float
    t: float
    error: float
    is_paused: bool


class StepSearch:
    """Solves a run whose step is chosen by a tolerance."""

    def __init__(self, spec: RunSpec, system: System, start: Array, checkpoint: Checkpoint) -> None:
        self._spec, self._system, self._start, self._checkpoint = spec, system, start, checkpoint
        self._tolerance = spec.method.time.tolerance_at(spec.spacing, spec.scheme.order) or 0.0
        self._order = spec.method.time_order
        # Steps must land on the snapshots, so the search varies their number between two snapshots.
        self._steps = steps_in(spec.problem.interval, spec.method.first_step())
        # This is enough for any tolerance above rounding at a high order. A low order gets more room.
        room = 64 if self._order > 4 else int(16384 / self._order**2)
        self._most_steps = min(self._steps * room, limits.STEPS // (spec.problem.snapshots - 1))

        self._best: History | None = None  # the most accurate trial that has reached t_end
        self._lost: list[_Trial] = []  # those that were lost before there was a best one
        self._breakdowns = 0
        self._has_missed = False  # whether a step that was predicted from an error has been tried
        self._furthest = 0.0  # the latest time at which a trial was paused for being no better than the best
        self._stalls = 0  # how many such trials in a row came late and got no further

    def run(self) -> History:
        """Return the first trial that meets the tolerance, or else the best that is worth its cost, with a notice."""
        while True:
            trial = self._try_step()
            if trial.history.failure and not trial.is_paused:
                if not self._refine_after_breakdown(trial.history):
                    return trial.history
                log.info("step %.3g: %s; trying half of it", trial.step, trial.history.failure.cause)
                continue
            if trial.error <= self._tolerance:
                return trial.history
            text = "step %.3g: the time error is %.2g at t = %.6g, above the tolerance %.2g"
            log.info(text, trial.step, trial.error, trial.t, self._tolerance)
            if trial.is_paused and not self._best:
                goes_on = self._refine_after_loss(trial)
            else:
                self._keep_if_best(trial)
                goes_on = self._refine_after_miss(trial)
            if not goes_on:
                return self._settle_for_best()

    def _try_step(self) -> _Trial:
        step = self._spec.problem.interval / self._steps
        limit = max(self._tolerance, self._worthwhile_error(step))
        history = self._march(self._checkpoint.resume(self._spec, self._system, step), step, limit)
        if pause := history.first_beyond(limit):
            return _Trial(history, step, *pause, is_paused=True)
        return _Trial(history, step, self._spec.problem.t_end, history.time_error or 0.0, is_paused=False)

    def _march(self, history: History, step: float, error_limit: float = math.inf) -> History:
        return March(history, self._system, self._start, step, self._checkpoint.reached).run(error_limit)

    def _worthwhile_error(self, step: float) -> float:
        """Return the largest error at which a trial at this step gains enough on the best one to be worth its cost."""
        if not self._best:
            return _LOST
        return (self._best.time_error or 0.0) * (step / self._best.step) ** min(2, self._order / 2)

    def _keep_if_best(self, trial: _Trial) -> None:
        """Make a trial that reached t_end the best one, and free the snapshots that are no longer needed."""
        if trial.is_paused:
            trial.history.fields.discard()
            # Such trials cost almost a whole run. If they do not get further, the problem magnifies rounding.
            has_stalled = self._spec.problem.t_end / 2 < trial.t < 1.1 * self._furthest
            self._stalls = self._stalls + 1 if has_stalled else 0
            self._furthest = max(self._furthest, trial.t)
            return
        beaten = [self._best] if self._best else [lost.history for lost in self._lost]
        for history in beaten:
            history.fields.discard()
        self._best = trial.history

    # Each of the next three chooses the step of the next trial, or returns False if none is worth making.

    def _refine_after_breakdown(self, history: History) -> bool:
        self._breakdowns += 1
        broke_at_start = not history.sample_times
        if self._breakdowns > _MOST_BREAKDOWNS or broke_at_start or 2 * self._steps > self._most_steps:
            return False
        history.fields.discard()
        self._steps *= 2
        return True

    def _refine_after_loss(self, trial: _Trial) -> bool:
        self._lost.append(trial)
        if self._steps >= self._most_steps or self._finest_would_be_lost():
            return False
        self._steps = min(self._most_steps, self._steps * _LOST_REFINEMENT)
        return True

    def _refine_after_miss(self, trial: _Trial) -> bool:
        floor = 2 * rounding_error(trial.history.last_state, trial.history.steps)
        if trial.error < floor or self._steps >= self._most_steps or self._stalls == 2:
            return False
        predicted = 1.1 * (trial.error / max(self._tolerance, floor)) ** (1 / self._order)
        # If a prediction has missed before, the error is not following the order, so refine more boldly.
        factor = min(max(predicted, 2 if self._has_missed else 1), _MOST_REFINEMENT)
        self._steps = min(self._most_steps, math.ceil(self._steps * factor))
        self._has_missed = True
        return True

    def _finest_would_be_lost(self) -> bool:
        """Tell whether even the shortest step would be lost before t_end.

        It assumes that each refinement multiplies the time of the loss as the last one did. That is so for an error
        that grows as a power of t, and too hopeful under chaos, where a refinement only adds to the time.
        """
        if len(self._lost) < 2:
            return False
        before, last = self._lost[-2].t, self._lost[-1].t
        refinements_left = math.log(self._most_steps / self._steps, _LOST_REFINEMENT)
        return last * (last / before) ** refinements_left < self._spec.problem.t_end

    def _settle_for_best(self) -> History:
        """Return the best trial. If all were lost, finish the cheapest that held nearly as long as any."""
        best = self._best
        if not best:
            longest = max(trial.t for trial in self._lost)
            best = next(trial.history for trial in self._lost if trial.t >= 0.8 * longest)
            self._march(best, best.step)
        if best.time_error:  # it may have broken down before its second snapshot
            best.add_notice(_tolerance_missed(best, self._tolerance))
        return best


def _tolerance_missed(history: History, tolerance: float) -> Notice:
    beyond, _ = history.first_beyond(tolerance) or (math.inf, 0.0)
    until = max(t for t in history.sample_times if t < beyond)
    holds = f"it holds until t = {until:.6g}" if until else f"it is exceeded by t = {beyond:.3g}"
    text = (
        f"the tolerance {tolerance:.2g} was not met: the time error is {history.time_error:.2g} at the step "
        f"{history.step:.3g}, and {holds}. Shorter steps gain too little (rough data, a tail at the seam, "
        "chaos or rounding); relax `time.tolerance`, shorten `t_end`, or set `time.step`"
    )
    return Notice("tolerance-missed", text, needs_attention=True)
