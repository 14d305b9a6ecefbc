import os
import subprocess
import sys

import mpmath
import numpy as np
import pytest
from helpers import CASES, final_error
from scipy.integrate import solve_ivp

import sgpipe
from sgpipe.compiler import native
from sgpipe.compiler.kernel import Kernel
from sgpipe.integrators.dop853 import Dop853
from sgpipe.integrators.gauss import Gauss
from sgpipe.integrators.system import Breakdown, System
from sgpipe.runs.execute import solved
from sgpipe.runs.solve import read_run
from sgpipe.schemes.definition.base import has_step
from sgpipe.schemes.definition.forms import lattice_of
from sgpipe.schemes.registry import built_in
from sgpipe.support.expression import Source, source


def compiled_sincos(x):
    u = source(Source(0))
    system = System(lattice_of(built_in()["orfanidis"], 0.1), len(x), 0)
    return system.evaluate(Kernel([np.sin(u), np.cos(u)], 1), x[None])


@pytest.mark.parametrize("size", [1e-8, 0.15, 0.152, 2, 10, 1e3, 1e6, 1e9])
def test_sincos_against_mpmath(size):
    x = np.random.default_rng(1).uniform(-size, size, 1500)
    x[:300] = np.round(x[:300] / (np.pi / 2)) * (np.pi / 2)  # where the reduction cancels most
    with mpmath.workdps(40):
        for found, function in zip(compiled_sincos(x), (mpmath.sin, mpmath.cos), strict=True):
            assert max(abs(function(angle) - value) for angle, value in zip(x, found, strict=True)) < 4e-16
    if size < 1:
        assert compiled_sincos(x)[0] == pytest.approx(np.sin(x), rel=3e-16, abs=0)


def test_sincos_keeps_nan_and_infinity_detectable():
    assert np.isnan(compiled_sincos(np.array([np.nan, np.inf, -np.inf] * 7))).all()
    among_small_angles = np.where(np.arange(40) == 21, np.nan, 0.01)
    assert (np.isnan(compiled_sincos(among_small_angles)) == np.isnan(among_small_angles)).all()


def test_sincos_at_the_end_of_a_ring_owes_no_bit_to_earlier_sites():
    rng = np.random.default_rng(2)
    for last in rng.uniform(-0.15, 0.15, (200, 9)):
        after_small, after_large = (compiled_sincos(np.append(np.full(256, angle), last)) for angle in (0.0, 2.0))
        assert (after_small[:, 256:] == after_large[:, 256:]).all()


def test_every_function_of_a_scheme_compiles_to_what_numpy_gives():
    x = np.linspace(0.05, 0.9, 600)
    functions = [np.tan, np.sqrt, np.exp, np.log, np.log1p, np.sinh, np.cosh, np.tanh, np.arcsin, np.arctan, np.arctanh]
    functions += [lambda v: np.arctan2(v, 0.3 - v), lambda v: v**-2.5, lambda v: v**0.3, lambda v: np.float64(2) / v]
    system, u = System(lattice_of(built_in()["orfanidis"], 0.1), len(x), 0), source(Source(0))
    kernel = Kernel([f(u) for f in functions] + [sgpipe.dt(f(u)) for f in functions], 1)
    values, slopes = np.split(system.evaluate(kernel, x[None], rates=np.ones((1, len(x)))), 2)
    assert values == pytest.approx(np.array([f(x) for f in functions]), rel=1e-14)
    assert slopes == pytest.approx(np.array([(f(x + 1e-6) - f(x - 1e-6)) / 2e-6 for f in functions]), rel=1e-7)


@pytest.mark.parametrize("name", [name for name in built_in() if not has_step(built_in()[name])])
@pytest.mark.parametrize("sites", [9, 32, 257])
def test_gauss_agrees_with_scipy_on_the_rates(name, sites):
    lattice = lattice_of(built_in()[name], 0.6)
    system, angle = System(lattice, sites, 0), 2 * np.pi * np.arange(sites) / sites
    state = system.project(
        lattice.vacuum[:, None] + 0.3 * np.sin(angle * (1 + sites // 30) + np.arange(lattice.fields)[:, None])
    )
    peer = solve_ivp(
        lambda _, y: system.rates(y.reshape(state.shape)).ravel(),
        (0, 0.1),
        state.ravel(),
        "DOP853",
        rtol=1e-12,
        atol=1e-12,
    )
    for order in (6, 8, 10):
        stepper = Gauss(system, state, 0.002, order, None)
        stepper.advance(50)
        assert system.project(stepper.state).ravel() == pytest.approx(peer.y[:, -1], abs=1e-9)


@pytest.mark.parametrize("name", ["finite-difference-4", "izergin-korepin", "numerov", "tsuchida-two-component"])
@pytest.mark.parametrize("sites", [9, 67, 301])
@pytest.mark.parametrize("order", [2, 6, 8])
def test_one_iteration_solves_a_linear_step(name, sites, order):
    """A wrong inverse would only slow the iteration down, so no test of the converged fields sees it."""
    lattice = lattice_of(built_in()[name], 0.1)
    state = 1e-10 * np.random.default_rng(0).standard_normal((2, sites))
    once, converged = (Gauss(System(lattice, sites, 0), state, 0.3, order, tolerance) for tolerance in (1.0, None))
    once.advance(1)
    converged.advance(1)
    assert once.iterations == 1 < converged.iterations
    assert np.abs(once.state - converged.state).max() < 1e-9 * np.abs(converged.state).max()


def test_the_mean_jacobian_keeps_a_crowded_ring_cheap():
    run = sgpipe.solve(
        "orfanidis", {"kind": "kink-train", "winding": 4}, spacing=0.1, length=16, t_end=2, time={"step": 0.1}
    )
    assert run.iterations / run.steps < 20


@pytest.mark.parametrize("step", [1e-2, 1e-4])
def test_a_constraint_that_magnifies_rounding_does_not_stop_the_iteration(step):
    case, time = {"kind": "kink-train", "velocity": 0.5}, {"step": step, "estimate": False}
    run = sgpipe.solve("tsuchida-xt-xx", case, spacing=0.1, length=0.9, t_end=0.5, time=time)
    assert np.ptp(run.energy.values) < 1e-9 and run.iterations / run.steps < 10


def test_iterating_to_rounding_level_leaves_no_drift():
    size = {"spacing": 0.4, "length": 64, "t_end": 1000, "snapshots": 2}

    def drift(**more):
        energy = sgpipe.solve(
            "finite-difference", CASES["breather"], time={"step": 0.125, **more}, **size
        ).energy_sampled
        return abs(float(energy[-100:].mean() - energy[:100].mean())) / 12.8

    assert drift() < 1e-12
    assert drift(iteration_tolerance=1e-7) > 1e-10


@pytest.mark.parametrize("scheme", ["finite-difference", "spectral"])
@pytest.mark.parametrize(("integrator", "order", "step"), [("verlet", 2, 0.025), ("dop853", 8, 0.25)])
def test_explicit_integrators_have_their_order(scheme, integrator, order, step):
    def run(**time):  # with many snapshots, since the estimate covers the times between them too
        return sgpipe.solve(scheme, CASES["collision"], spacing=0.5, length=48, t_end=4, snapshots=17, time=time)

    truth = run(step=0.02).u
    runs = [run(integrator=integrator, step=h) for h in (step, step / 2)]
    errors = [float(np.abs(one.u - truth).max()) for one in runs]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05 if order == 2 else 0.6)
    assert all(error < one.time_error < 3 * error for error, one in zip(errors, runs, strict=True))


def test_verlet_meets_the_automatic_tolerance():
    run = sgpipe.solve(
        "finite-difference", CASES["kink"], spacing=0.1, length=96, t_end=6, time={"integrator": "verlet"}
    )
    assert run.time_error < 1e-6
    assert final_error(run, "kink") == pytest.approx(2.1652e-03, rel=1e-3)


def test_the_stability_limit_of_dop853_is_that_of_scipy():
    def growth(phase):
        return abs(solve_ivp(lambda _, y: 1j * y, (0, phase), [1 + 0j], "DOP853", first_step=phase, atol=1e9).y[0, -1])

    assert max(growth(phase) for phase in np.linspace(0.5, Dop853.stable_phase, 40)) <= 1 + 1e-9
    assert growth(Dop853.stable_phase + 0.01) > 1


def test_an_unstable_step_is_refused_with_the_limit():
    limit = 2 / np.sqrt(1 + 4 / 0.1**2)
    with pytest.raises(sgpipe.InputError, match=f"needs a step below {limit:.4g}"):
        sgpipe.solve(
            "finite-difference",
            CASES["kink"],
            spacing=0.1,
            length=48,
            t_end=6,
            time={"integrator": "verlet", "step": 0.1},
        )


@pytest.mark.parametrize(
    ("scheme", "case", "cause", "has_snapshots"),
    [
        ("tsuchida-tt-xt", CASES["collision"], "square root", True),
        ("tsuchida-scalar", {"kind": "formula", "u": "0", "u_t": "12*sech(x)"}, "square root", False),
        ("izergin-korepin", {"kind": "formula", "u": "0", "u_t": "12*sech(x)"}, "π/2", False),
    ],
)
def test_a_breakdown_raises_with_the_partial_run(scheme, case, cause, has_snapshots):
    with pytest.raises(sgpipe.RunFailed, match=cause) as caught:
        sgpipe.solve(scheme, case, spacing=0.8, length=64, t_end=6)
    run = caught.value.run
    assert run.status == "failed" and cause in run.failure_cause
    assert (run.t.size > 1) == has_snapshots and (run.t <= run.failure_time + 1e-12).all()
    assert all(np.isfinite(values).all() for values in run.data_vars.values())


def test_the_vacuum_stays_exactly_where_it_is():
    run = sgpipe.solve("tsuchida-two-component", {"kind": "formula", "u": 0}, spacing=0.5, length=20, t_end=1)
    assert not run.u.values.any()


SOLVE = """
import sys, sgpipe
run = sgpipe.solve("speight-ward", {"kind": "kink"}, spacing=0.5, length=20, t_end=1, time={"integrator": "verlet"})
print(run.u.values[-1].sum().hex(), "numba" in sys.modules)
"""


@pytest.mark.slow
def test_parallel_jobs_compile_each_kernel_once_and_survive_a_damaged_cache(tmp_path):
    def solve_in(count):
        environment = {**os.environ, "SGPIPE_CACHE": str(tmp_path)}
        jobs = [
            subprocess.Popen([sys.executable, "-c", SOLVE], env=environment, stdout=subprocess.PIPE, text=True)
            for _ in range(count)
        ]
        return [job.communicate()[0].split() for job in jobs]

    cold = solve_in(3)
    value, kernels = cold[0][0], sorted(tmp_path.glob("*.o"))
    assert [result[0] for result in cold] == [value] * 3 and len(kernels) == 3
    assert solve_in(1) == [[value, "False"]]
    kernels[-1].write_bytes(kernels[-1].read_bytes()[:-100])
    assert solve_in(1) == [[value, "True"]]


def test_a_kernel_is_never_reused_on_another_processor(monkeypatch):
    triple, name, features = native.processor()
    files = {native.cache_file("kernel", "source")}
    for other in ((triple, "another", features), (triple, name, features + ",+more")):
        monkeypatch.setattr(native, "processor", lambda other=other: other)
        files.add(native.cache_file("kernel", "source"))
    assert len(files) == 3


@pytest.mark.parametrize("scheme", ["finite-difference", "tsuchida-scalar", "hirota"])
@pytest.mark.parametrize("breaks_down", [False, True])
def test_observing_samples_together_changes_no_bit(scheme, breaks_down, monkeypatch):
    keys = {"length": 32.4, "t_end": 8, "snapshots": 9, "time": {"step": 0.1}}
    spec = read_run(scheme, {"kind": "kink", "velocity": 0.5}, 0.4, keys)
    check = System.check

    def check_with_a_wall(system, state):
        check(system, state)
        if breaks_down and state[0, 46] < np.pi:  # the kink has passed x = 2.2
            raise Breakdown("too far")

    monkeypatch.setattr(System, "check", check_with_a_wall)
    together = solved(spec)
    monkeypatch.setattr("sgpipe.runs.march._SITES_OBSERVED_AT_ONCE", 1)
    alone = solved(spec)
    assert bool(alone.failure) == breaks_down and 3 < len(alone.fields) == len(together.fields)
    for name in ("samples", "sample_times", "series", "failure", "steps", "time_error"):
        assert getattr(together, name) == getattr(alone, name)
