"""One pass from t = 0 to t_end, at a given step."""

from time import thread_time

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.runs.history import History, Progress, Recorder, sample_steps
from sgpipe.runs.spec import RunSpec
from sgpipe.stepping import native
from sgpipe.stepping.explicit import Dop853, Verlet
from sgpipe.stepping.gauss import Gauss
from sgpipe.stepping.levels import Levels
from sgpipe.stepping.system import Breakdown, System
from sgpipe.stepping.tableau import gauss_tableau

_SITE_STEPS_AT_ONCE = 3_000_000  # a compiled loop cannot be interrupted, so it gets about a second


def load_integrator(spec: RunSpec, system: System) -> None:
    """Compile and import beforehand, so that no clock counts it."""
    _ = system.kernels.right, system.lattice.mass, system.lattice.jacobian, gauss_tableau(spec.time.method_order // 2)
    if spec.has_own_step:
        _ = native.loop("iterate_map"), system.kernels.backward
    elif spec.time.integrator == "dop853":
        import scipy.integrate  # noqa: F401
    else:
        native.loop(spec.time.integrator)


def _stepper(spec: RunSpec, system: System, state: Array, step: float, companion: bool) -> Gauss | Verlet | Dop853:
    if spec.time.integrator != "gauss":
        return (Verlet if spec.time.integrator == "verlet" else Dop853)(system, state, step)
    tolerance = spec.time.iteration_tolerance
    # A companion must not share the error of stopping early, or the estimate would miss it.
    return Gauss(system, state, step, spec.time.method_order, tolerance and tolerance / (10 if companion else 1))


def march(spec: RunSpec, system: System, state: Array, per_snapshot: int, companion: bool = False) -> History:
    """A companion serves only to estimate the time error, so it keeps u and measures nothing."""
    step, total = spec.interval / per_snapshot, per_snapshot * (spec.snapshots - 1)
    history = History(step)
    recorder = Recorder(system, history)
    progress = Progress(f"{'estimating the time error' if companion else 'solving'} (step {step:.3g})", spec.t_end)
    samples = set() if companion else sample_steps(total)
    stepper = None
    try:
        for stop in sorted({*range(0, total + 1, per_snapshot), *samples}):
            started = thread_time()
            if stop:
                stepper = stepper or _stepper(spec, system, state, step, companion)
                while (left := stop - stepper.steps_taken) > 0:
                    stepper.advance(min(left, 1 + _SITE_STEPS_AT_ONCE // system.sites))
                    progress.reached(stepper.steps_taken * step)
                    if not np.abs(stepper.state).max() < 1e9:
                        raise Breakdown("the solution overflowed")
                history.seconds += thread_time() - started
                # The stages see only M y, so this changes no later step.
                state = stepper.state[:] = system.project(stepper.state)
            if stop % per_snapshot:
                recorder.sample(stop * step, state)
            elif companion:
                history.u.append(state[0].copy())
            else:
                recorder.snapshot(stop * step, state)
    except Breakdown as cause:
        history.failure = (stepper.steps_taken * step if stepper else 0.0), str(cause)
    if stepper:
        history.steps, history.iterations = stepper.steps_taken, stepper.iterations
    return history


def march_levels(spec: RunSpec, system: System, state: Array) -> History:
    """A fully discrete lattice. Its time error is that of interpolating to the snapshots."""
    dx, per_step = spec.spacing, getattr(spec.scheme, "levels", 1)
    history = History(dx / per_step, time_error=0.0)
    recorder, progress, levels = (Recorder(system, history), Progress("solving", spec.t_end), Levels(system, state))
    snapshots = [(float(t), True) for t in np.linspace(0, spec.t_end / dx, spec.snapshots)]
    try:
        for position, is_snapshot in sorted([*snapshots, *((s, False) for s in sample_steps(int(spec.t_end / dx)))]):
            while levels.index < int(position) - (chunk := 20 + _SITE_STEPS_AT_ONCE // system.sites):
                levels.states(levels.index + chunk // 2, levels.index + chunk // 2)
                progress.reached(levels.index * dx)
            states, weights, error_weights = levels.around(position)
            progress.reached(position * dx)
            nearest = states[int(weights.argmax())]
            if not is_snapshot:
                recorder.sample(position * dx, nearest)
                continue
            u = np.array([level[0] for level in states])
            u_t = np.array([system.evaluate(system.kernels.observables, level)[0] for level in states])
            fields = np.einsum("l,ln->n", weights, u), np.einsum("l,ln->n", weights, u_t)
            recorder.snapshot(round(position) * dx, nearest, fields)
            error = 2 * float(np.abs(np.einsum("l,ln->n", error_weights, u)).max())
            history.time_error = max(history.time_error or 0.0, error)
    except Breakdown as cause:
        history.failure = levels.index * dx, str(cause)
    history.steps, history.seconds = levels.index * per_step, levels.seconds
    return history
