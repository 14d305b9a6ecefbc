"""A march: one pass from t = 0 to t_end at a given step, for every kind of stepper.

The march stops at each snapshot, and at uneven times between them to sample the invariants. A second stepper, the
companion, goes along at half the step, and the distance between the two gives the time error. The stops depend on the
run alone, never on the clock, so a march that is taken up from a checkpoint makes the same calls as an unbroken one.

At a stop the march only takes a sample of the state. It observes many samples at once, and before it saves anything.
"""

import math
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from time import thread_time
from typing import NamedTuple

import numpy as np

from sgpipe.compiler import native
from sgpipe.continuum.ring import Array
from sgpipe.integrators.base import Stepper
from sgpipe.integrators.system import EPSILON, Breakdown, Observation, Sample, System
from sgpipe.runs.history import Failure, History, add_prefix, select_prefix

# Called wherever a march could be taken up again, with the time reached and a function that makes its history ready
# to be saved.
OnReached = Callable[[float, Callable[[], None]], None]

_SITE_STEPS_AT_ONCE = 3_000_000  # a compiled loop cannot be interrupted, so it gets about a second
_STEPS_AT_ONCE = 1000  # with few sites, a step that calls back into Python costs more than its sites do
_SITES_OBSERVED_AT_ONCE = 8192  # of all samples; larger arrays leave the processor's cache
_ENOUGH_SAMPLES, _MOST_SAMPLES = 64, 512
_FEWEST_STOPS = 24  # at fewer, a wave that holds the whole error can be in phase with the companion's by chance
_GOLDEN = (5**0.5 - 1) / 2
_SAFETY = 1.5  # the factor by which the estimate of the time error is enlarged
# Where M vanishes on the sawtooth, short waves are so fast that both steps can miss them alike for a while.
_STIFF_SAFETY = 2.0
_STIFF_COMPANION_STEPS = 64
_TIMING_SECONDS = 0.04  # the most that is spent on timing a run again
_TIMINGS = 4
# Off both axes, since the trace vanishes at each soliton's eigenvalue, and det L at some real λ.
_SPECTRAL_PARAMETERS = (0.7 + 0.1j, 1.3 + 0.2j, 2.1 + 0.3j, 0.9 + 0.4j)


class _Stop(NamedTuple):
    """A stop that the march has made, and that is not yet in its history."""

    position: float
    is_snapshot: bool
    sample: Sample
    steps_taken: int


class March:
    """Advances a run to `t_end`, appending snapshots and samples to `history`.

    `start` is the lattice's state at t = 0. If the history is not empty, the march goes on from its last stop.
    """

    def __init__(self, history: History, system: System, start: Array, step: float, on_reached: OnReached) -> None:
        self._history, self._system, self._start, self._step = history, system, start, step
        self._on_reached = on_reached
        self._spec = history.spec
        self._steps_at_once = min(1 + _SITE_STEPS_AT_ONCE // system.sites, _STEPS_AT_ONCE)
        self._substeps = companion_substeps(system, self._spec.problem.t_end / step)
        self._lax_drift = LaxDrift(system) if system.has_lax else None
        self._steppers: dict[str, Stepper] = {}
        self._moving: Stepper | None = None  # the one to blame for a breakdown
        self._unobserved: list[_Stop] = []
        self._sound_steps = sys.maxsize  # those before a breakdown that a sample has shown

    def run(self, error_limit: float = math.inf) -> History:
        """March until `t_end` or a breakdown, and return the history.

        If the time error passes `error_limit`, the march is paused there. A new `March` can finish its history.
        """
        history = self._history
        if history.is_finished or history.first_beyond(error_limit):
            return history
        try:
            self._begin()
            for position, is_snapshot in self._stops():
                if position > history.position:
                    self._go_to(position)
                    self._take_sample(position, is_snapshot)
                    if history.failure or (history.errors and history.errors[-1][1] > error_limit):
                        break
                    self._on_reached(position * self._step, self._complete_history)
            else:
                history.is_finished = True
        except Breakdown as cause:
            self._observe()  # a sample may show an earlier one
            if not history.failure:
                self._fail(self._moving.time if self._moving else 0.0, cause)
        self._complete_history()
        return history

    def _fail(self, t: float, cause: Breakdown) -> None:
        self._history.failure = Failure(t, cause.code, str(cause))
        self._history.is_finished = True

    def _begin(self) -> None:
        """Make the steppers, and put them where the history has left off."""
        history, tolerance = self._history, self._spec.method.time.iteration_tolerance
        self._system.check(self._start)
        started = thread_time()
        self._main = self._steppers["main"] = self._new_stepper(self._step, tolerance)
        history.seconds += thread_time() - started
        if self._spec.method.has_companion:
            # It must not share the error of stopping early, or the estimate would miss it.
            self._steppers["companion"] = self._new_stepper(self._step / self._substeps, tolerance and tolerance / 10)
        for name, stepper in self._steppers.items():
            if saved := select_prefix(name, history.arrays):
                stepper.restore(saved)
        if self._lax_drift and "first" in history.arrays:
            self._lax_drift(history.arrays["first"])

    def _new_stepper(self, step: float, tolerance: float | None) -> Stepper:
        return self._spec.method.stepper(self._system, self._start, step, tolerance)

    def _complete_history(self) -> None:
        """Make the history ready to be saved or returned."""
        self._observe()
        history = self._history
        for name, stepper in self._steppers.items():
            history.arrays |= add_prefix(name, stepper.save())
        if main := self._steppers.get("main"):
            history.step, history.steps = (
                self._step / main.levels,
                min(main.steps_taken, self._sound_steps) * main.levels,
            )
            history.iterations = main.iterations

    def _stops(self) -> list[tuple[float, bool]]:
        """Return the stops in their order, each as its position in steps and whether it is a snapshot."""
        snapshots = self._spec.method.snapshot_positions(self._step)
        steps = int(snapshots[-1])
        # A sample costs about five steps, so they thin out once there are enough to tell a trend.
        enough = _ENOUGH_SAMPLES if self._spec.method.time.estimate else _ENOUGH_SAMPLES // 2
        wanted = max(_FEWEST_STOPS - len(snapshots), min(steps // 5, enough), steps // 25)
        samples = _uneven_positions(steps, min(wanted, steps, _MOST_SAMPLES))
        is_snapshot = dict.fromkeys(samples, False) | dict.fromkeys(snapshots.tolist(), True)
        return sorted(is_snapshot.items())

    def _go_to(self, position: float) -> None:
        """Step up to the next stop, in portions between which a signal can be obeyed."""
        main, companion = self._main, self._steppers.get("companion")
        while (left := int(position) - main.reach - main.steps_taken) > 0:
            started = thread_time()
            self._advance(main, min(left, self._steps_at_once))
            self._history.seconds += thread_time() - started
            if companion:
                # If it alone breaks down, the longer step has jumped over that, and what follows is no solution.
                self._advance(companion, self._substeps * min(left, self._steps_at_once))
            if left > self._steps_at_once:
                self._on_reached(main.steps_taken * self._step, self._complete_history)

    def _advance(self, stepper: Stepper, steps: int) -> None:
        self._moving = stepper
        stepper.advance(steps)
        if not np.abs(stepper.state).max() < 1e9:
            raise Breakdown("the solution overflowed", "overflow")

    def _take_sample(self, position: float, is_snapshot: bool) -> None:
        """Keep a sample for later, and note the time error now, since the march may have to pause for it."""
        history, self._moving = self._history, self._main
        if history.failure:  # found while saving a checkpoint
            return
        sample = self._main.sample(position)
        error = self._time_error(sample) if position else None
        if error is not None and (not history.errors or error > history.errors[-1][1]):
            history.errors.append((sample.t, error))
        history.seconds += sample.seconds
        self._unobserved.append(_Stop(position, is_snapshot, sample, self._main.steps_taken))
        if len(self._unobserved) * self._system.sites >= _SITES_OBSERVED_AT_ONCE:
            self._observe()

    def _observe(self) -> None:
        """Add the samples that wait to the history. If one shows a breakdown, the history ends before it."""
        history, stops, self._unobserved = self._history, self._unobserved, []
        observations = self._system.observe([stop.sample for stop in stops])
        for stop in stops:
            try:
                self._record(stop, next(observations))
            except Breakdown as cause:
                self._sound_steps = stop.steps_taken
                history.errors = [(t, error) for t, error in history.errors if t < stop.sample.t]
                self._fail(stop.steps_taken * self._main.step, cause)
                return
        for notice in self._main.notices() if stops else ():
            history.add_notice(notice)

    def _record(self, stop: _Stop, seen: Observation) -> None:
        """Add a stop to the history. All that can break down comes first, so that it never holds half a stop."""
        history, t, state = self._history, stop.sample.t, stop.sample.state
        if stop.is_snapshot:
            self._system.check(state)
            values = seen.sums | ({"lax_drift": self._lax_drift(state)} if self._lax_drift else {})
            history.fields.append(seen.u, seen.u_t)
            _append_each(history.series, values)
            history.arrays["last"] = state
            history.arrays.setdefault("first", state)
        if not history.sample_times or t > history.sample_times[-1]:
            history.sample_times.append(t)
            _append_each(history.samples, seen.sums)
        for notice in seen.notices:
            history.add_notice(notice)
        history.position = stop.position

    def _time_error(self, seen: Sample) -> float | None:
        """Estimate the error in u that the step has caused so far, from the distance to the companion.

        The distance is never scaled down by the order. Lattices with unbounded frequencies carry waves that no
        affordable step resolves, and their error does not fall as the order promises.
        """
        if not (companion := self._steppers.get("companion")):
            return seen.error
        companion.settle()
        distance = float(np.abs(seen.state[0] - companion.state[0]).max())
        safety = _STIFF_SAFETY if self._system.is_singular_on_sawtooth else _SAFETY
        unshared = 1 - self._substeps**-self._spec.method.time_order  # the part of the error that the companion lacks
        return safety * distance / unshared + rounding_error(seen.state, self._main.steps_taken)


@lru_cache(maxsize=64)
def _uneven_positions(steps: int, count: int) -> tuple[int, ...]:
    """Spread `count` positions over the steps, unevenly so that no period is aliased."""
    return tuple(math.ceil((index + (index + 1) * _GOLDEN % 1) * steps / count) for index in range(count))


def rounding_error(state: Array, steps: int) -> float:
    """Return the error in u that rounding may cause in this many steps.

    The distance to the companion can hide it, since both steppers stop iterating in the same way.
    """
    return 20 * EPSILON * float(np.abs(state[0]).max()) * math.sqrt(steps)


def companion_substeps(system: System, steps: float) -> int:
    """Return how many steps the companion takes for each one of a run that has `steps` in all."""
    if not system.is_singular_on_sawtooth:
        return 2
    return max(2, math.ceil(_STIFF_COMPANION_STEPS / max(1, round(steps))))


def time_again(history: History, system: System, start: Array) -> None:
    """Repeat a short run's steps a few times and keep the best timing, since a single one is mostly noise."""
    spec, deadline = history.spec, thread_time() + _TIMING_SECONDS
    step = spec.method.step or history.step
    for _ in range(_TIMINGS - 1):
        if history.failure or (started := thread_time()) + history.seconds > deadline:
            break
        stepper = spec.method.stepper(system, start, step, spec.method.time.iteration_tolerance)
        with suppress(Breakdown):
            stepper.advance(history.steps // stepper.levels)
            history.seconds = min(history.seconds, thread_time() - started)


def _append_each(series: dict[str, list[float]], values: dict[str, float]) -> None:
    for name, value in values.items():
        series.setdefault(name, []).append(value)


class LaxDrift:
    """Measures how well an integrable lattice keeps the trace of its monodromy matrix T.

    A call gives the change of tr T since the first call, over the larger of |tr T| and |det T|^½ at that first state.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        twist = system.lattice.scheme.lax_twist
        self._twist = np.linalg.matrix_power(np.eye(2) if twist is None else np.array(twist), system.winding)
        # For each λ: the first trace, the power of 2 that was taken out of it, and the scale of its changes.
        self._first: dict[complex, tuple[complex, int, float]] = {}

    def __call__(self, state: Array) -> float:
        changes = []
        for lam in _SPECTRAL_PARAMETERS:
            entries = self._system.evaluate(self._system.kernels.lax, state, lam)
            product, sites = np.empty((2, 2), complex), self._system.sites
            exponent = native.loop("sgpipe.compiler.loops.monodromy", "DiiD")(
                entries.ctypes.data, sites, sites, product.ctypes.data
            )
            trace = complex((self._twist.T * product).sum())
            if lam not in self._first:
                a, b, c, d = entries[:, 0].copy().view(complex)
                log_root = sites / 2 * np.log2(max(abs(a * d - b * c), 1e-300)) - exponent
                self._first[lam] = trace, exponent, max(abs(trace), 2 ** min(log_root, 900))
            first, first_exponent, scale = self._first[lam]
            changes.append(abs(trace * 2.0 ** min(exponent - first_exponent, 600) - first) / scale)
        if not np.isfinite(changes).all():
            raise Breakdown("the monodromy trace is no longer a finite number", "not-finite")
        return max(changes)
