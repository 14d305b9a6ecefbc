"""The runs of a large sweep: a collision by `splitting` beside a numba loop, and a noisy step beside its normals."""

from collections.abc import Callable
from time import thread_time
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.common import verdict
from sgpipe.integrators.start import initial_state
from sgpipe.runs.execute import solved
from sgpipe.runs.solve import read_run
from sgpipe.runs.spec import RunSpec

SITES, SPACING, STEP, STEPS = 200, 0.8, 0.25, 800


def _spec(integrator: str, velocity: float = 0.3, **more: Any) -> RunSpec:
    case = {"kind": "kink-antikink", "separation": 20, "velocity": velocity}
    time = {"integrator": integrator, "step": STEP, "estimate": False}
    keys = {"length": SITES * SPACING, "t_end": STEPS * STEP, "snapshots": 2, "time": time}
    return read_run("finite-difference", case, SPACING, keys | more)


def _best_of_each(*functions: Callable[[], Any], rounds: int = 30) -> list[float]:
    """Return the least processor time of each function. They take turns, so that all meet the same machine."""

    def seconds(function: Callable[[], Any]) -> float:
        started = thread_time()
        function()
        return thread_time() - started

    return [float(best) for best in np.min([[seconds(each) for each in functions] for _ in range(rounds)], axis=0)]


def collision() -> None:
    spec = _spec("splitting")
    state, system = initial_state(spec.method), spec.method.system()
    difference = np.abs(solved(spec).last_state[0] - peers.numba_splitting(state, SPACING, STEP, STEPS)).max()
    peer, own = _best_of_each(
        lambda: peers.numba_splitting(state, SPACING, STEP, STEPS),
        lambda: spec.method.stepper(system, state, STEP, None).advance(STEPS),
    )
    rests = []
    for fresh in [_spec("splitting", velocity) for velocity in np.linspace(0.2, 0.4, 100)]:
        started = thread_time()
        stepping = solved(fresh).seconds
        rests.append(thread_time() - started - stepping)
    print(f"\na collision by splitting, N = {SITES}, {STEPS} steps; the two fields differ by {difference:.1g}")
    print(f"numba {1e3 * peer:.3g} ms, sgpipe {1e3 * own:.3g} ms ({1e9 * own / (11 * SITES * STEPS):.2f} ns a stage)")
    verdict("the stepping, times faster than numba", peer / own, 10, at_least=True)
    print(f"the rest of a run in memory takes {1e3 * min(rests):.2g} ms")


def noise() -> None:
    print("\na noisy verlet step")
    for sites in (SITES, 2560):
        spec = _spec("verlet", length=sites * SPACING, force={"damping": 0.1, "temperature": 0.05})
        verdict(f"N = {sites}, over the cost of its normals", _noise_ratio(spec), 2)


def _noise_ratio(spec: RunSpec) -> float:
    stepper = spec.method.stepper(spec.method.system(), initial_state(spec.method), STEP, None)
    generator, normals = np.random.Generator(np.random.Philox(0)), np.empty((100, 2, spec.sites))
    drawing, stepping = _best_of_each(lambda: generator.standard_normal(out=normals), lambda: stepper.advance(100))
    print(f"N = {spec.sites}: its normals {1e4 * drawing:.3g} µs, the step {1e4 * stepping:.3g} µs")
    return stepping / drawing
