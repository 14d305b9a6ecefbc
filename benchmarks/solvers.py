"""The stepping against its peers, each at its cheapest settings that meet the error."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import count
from time import thread_time
from typing import Any, NamedTuple

import numpy as np

import sgpipe
from benchmarks import peers
from benchmarks.common import best_time, timed, verdict
from sgpipe.continuum.ring import Array, sites
from sgpipe.integrators.start import initial_state
from sgpipe.runs.solve import read_run
from sgpipe.runs.spec import RunSpec
from sgpipe.schemes.definition.base import has_step
from sgpipe.schemes.definition.forms import trace
from sgpipe.schemes.registry import built_in

BREATHER = {"kind": "breather", "frequency": 0.6, "phase": "pi/2"}
LENGTH = 64
FORCE = {"damping": peers.DAMPING, "bias": peers.BIAS}


class Problem:
    def __init__(self, scheme: str, start: str, count: int, t_end: float, target: float, **more: Any) -> None:
        self.target, self.t_end, self.dx = target, t_end, LENGTH / count
        size: dict[str, Any] = {"spacing": self.dx, "length": LENGTH, "t_end": t_end, "snapshots": 2}
        self.solve = partial(sgpipe.solve, scheme, {**BREATHER, "start": start}, **size, **more)
        fine = self.solve(time={"step": 0.1, "order": 10})
        spec = RunSpec.from_json(fine.parameters)
        self.state = initial_state(spec.method)
        exact = start == "lattice"
        self.truth = (
            spec.method.lattice.soliton(spec.problem.solitons, sites(LENGTH, count), t_end)[0]
            if exact
            else fine.u.values[-1]
        )
        print(f"\n{scheme}, N = {count}, t = {t_end}, error {target:g}", *more.values(), flush=True)

    def error(self, u: Array) -> float:
        return float(np.abs(u - self.truth).max())

    def gauss_settings(self, solve: Callable[[int, int, float], Array]) -> Iterable[tuple[int, int, float]]:
        """For each high order: the fewest steps that meet the error, then the loosest stopping rule."""
        for order in (8, 10):
            ladder = (round(self.t_end * 1.05**k) for k in count())
            steps = next(n for n in ladder if self.error(solve(order, n, 1e-14)) < 0.9 * self.target)
            loose = (10.0**-power for power in range(6, 15))
            yield order, steps, next(t for t in loose if self.error(solve(order, steps, t)) < self.target)


class Timing(NamedTuple):
    stepping: float
    whole: float
    text: str


def _own_timing(problem: Problem, order: int, steps: int, tolerance: float | None) -> Timing:
    time = {"order": order, "step": problem.t_end / steps, "iteration_tolerance": tolerance}
    runs = [timed(lambda: problem.solve(time=time)) for _ in range(15)]
    stepping, whole = min(run.solver_seconds for _, run in runs), min(seconds for seconds, _ in runs)
    settings = f"order {order}, {steps} steps, iterated to {tolerance or 'rounding'}"
    error = problem.error(runs[0][1].u.values[-1])
    return Timing(stepping, whole, f"{stepping:.4f} s, whole call {whole:.4f} s, error {error:.1e} ({settings})")


def own(problem: Problem) -> tuple[float, float]:
    def solve(order: int, steps: int, tolerance: float) -> Array:
        time = {"order": order, "step": problem.t_end / steps, "iteration_tolerance": tolerance}
        return np.asarray(problem.solve(time=time).u.values[-1])

    best, (order, steps, _) = min((_own_timing(problem, *s), s) for s in problem.gauss_settings(solve))
    default = _own_timing(problem, order, steps, None)
    for timing in (default, best):
        print(f"   sgpipe        {timing.text}")
        verdict("whole call over stepping", timing.whole / timing.stepping, 3)
    return default.stepping, best.stepping


def speed_up(ours: tuple[float, float], times: list[float], target: float) -> None:
    for name, seconds in zip(("iterating to rounding", "at its best settings"), ours, strict=True):
        verdict(f"speed-up, {name}", min(times) / seconds, target, at_least=True)


def peer(
    name: str, problem: Problem, solve: Callable[[Any], Array], settings: Iterable[Any], compiles: bool = False
) -> float:
    """The time at the first of the settings, cheapest first, that meets the error."""
    for setting in settings:
        seconds, u = timed(partial(solve, setting))
        if problem.error(u) < problem.target:
            if compiles or seconds < 3:
                seconds = best_time(partial(solve, setting))
            print(f"   {name:13} {seconds:.3f} s, error {problem.error(u):.1e} (at {setting})", flush=True)
            return seconds
    raise RuntimeError(f"{name} never met the error")


def _tolerances(loosest: float) -> list[float]:
    return [float(f"{loosest * 10 ** (-k / 3):.1g}") for k in range(15)]


def stiff_solvers() -> None:
    problem = Problem("tsuchida-two-component", "lattice", 641, 10, 3e-8)
    ours, arguments = own(problem), (problem.state, problem.dx, problem.t_end)
    times = [
        peer(name, problem, partial(solver, *arguments), _tolerances(loosest))
        for name, solver, loosest in (
            ("SciPy Radau", peers.radau, 1e-6),
            ("SUNDIALS IDA", peers.ida, 1e-12),
            ("SciPy DOP853", peers.dop853, 1e-8),
        )
    ]
    speed_up(ours, times, 300)


def plain_numpy() -> None:
    problem = Problem("tsuchida-two-component", "lattice", 2561, 10, 3e-8)
    ours, solve = own(problem), partial(peers.numpy_gauss, problem.state, problem.dx, problem.t_end)
    times = [peer("numpy Gauss", problem, lambda s: solve(*s), [s]) for s in problem.gauss_settings(solve)]
    speed_up(ours, times, 10)


def explicit_solvers() -> None:
    for scheme, right in (("finite-difference", peers.finite_difference), ("izergin-korepin", peers.izergin_korepin)):
        problem = Problem(scheme, "continuum", 2560, 100, 1e-7)
        ours, arguments = own(problem), (problem.state, problem.dx, problem.t_end)
        steps = [100 / n for n in (5000, 5250, 5500, 6000, 8000)]
        times = [
            peer("SciPy DOP853", problem, partial(peers.dop853, *arguments, right=right), _tolerances(1e-4)),
            peer("py-pde", problem, peers.py_pde(*arguments, right), steps, compiles=True),
        ]
        speed_up(ours, times, 5)


def forced_solvers() -> None:
    problem = Problem("finite-difference", "continuum", 2560, 100, 1e-7, force=FORCE)
    ours, arguments, right = own(problem), (problem.state, problem.dx, problem.t_end), peers.junction
    steps = [100 / n for n in (3000, 3150, 3300, 3600, 4000, 4500, 5000, 6000)]
    times = [
        peer("SciPy DOP853", problem, partial(peers.dop853, *arguments, right=right), _tolerances(1e-3)),
        peer("py-pde", problem, peers.py_pde(*arguments, right), steps, compiles=True),
    ]
    speed_up(ours, times, 5)
    cost_of_a_force()


def cost_of_a_force() -> None:
    """On a kink at the speed where bias and damping balance, so that both runs solve for nearly the same motion."""
    print(f"\nns for a site and Gauss step, without a force and with {FORCE}", flush=True)
    kink = {"kind": "kink", "velocity": -1 / np.hypot(1, 4 * peers.DAMPING / (np.pi * peers.BIAS))}
    size: dict[str, Any] = {"spacing": 0.1, "length": LENGTH, "t_end": 100, "snapshots": 2}
    ratios = []
    for name in (name for name, scheme in built_in().items() if scheme.frame == "lab" and not has_step(scheme)):
        solve = partial(sgpipe.solve, name, kink, time={"step": 0.2, "estimate": False}, **size)
        costs = np.min([[solve(force=force).solver_seconds for force in (None, FORCE)] for _ in range(7)], axis=0)
        plain, forced = 1e9 * costs / (640 * 500)
        ratios.append(forced / plain)
        print(f"   {name:23}{plain:6.0f}{forced:6.0f}   ratio {ratios[-1]:.2f}", flush=True)
    verdict("largest ratio", max(ratios), 1.5)


def _nanoseconds_per_site(scheme: str, count: int) -> float:
    """Time the steps alone. Long rings take few of them, so setting up would weigh more there than on short ones."""
    step = 0.05 if has_step(built_in()[scheme]) else 0.2
    keys = {"length": count / 10, "t_end": 8 if count < 20_000 else 0.8, "snapshots": 2, "time": {"step": step}}
    method = read_run(scheme, BREATHER, 0.1, keys).method
    system, state, steps, times = method.system(), initial_state(method), round(method.expected_steps()), []
    for _ in range(5 if count < 500_000 else 1):
        stepper = method.stepper(system, state, method.step or step, None)
        stepper.advance(1)  # which touches its memory for the first time
        started = thread_time()
        stepper.advance(steps)
        times.append(thread_time() - started)
    return 1e9 * min(times) / (steps * count)


def cost_per_site() -> None:
    counts = (1000, 1009, 10_007, 100_003, 1_000_000, 1_000_003)
    print(f"\nns for a site and step, at spacing 0.1 and N = {counts}", flush=True)
    spreads = []
    for name in (name for name, scheme in built_in().items() if trace(scheme).is_local):
        costs = [_nanoseconds_per_site(name, count) for count in counts]
        spreads.append(max(costs) / min(costs))
        print(f"   {name:23}" + "".join(f"{cost:6.0f}" for cost in costs) + f"   spread {spreads[-1]:.2f}", flush=True)
    verdict("largest spread", max(spreads), 3)
