"""The integrator `splitting`, against Gauss collocation at a far shorter step and against its own linear theory."""

import numpy as np
import pytest

import sgpipe
from sgpipe.integrators.splitting import Splitting, substeps
from sgpipe.integrators.start import initial_state
from sgpipe.runs.solve import read_run
from sgpipe.support.errors import Mismatch

BREATHER = {"kind": "breather", "frequency": 0.6, "phase": 1}
SIZE = {"length": 32, "t_end": 4, "snapshots": 2}
DRIVE = {"bias": "0.3*sin(1.3*t)*cos(2*pi*x/32)", "extra": "0.4*sin(2*u) + 0.1*u_x"}
DAMPED = {"bias": "0.3*sin(1.3*t)", "damping": "0.5 + 0.4*cos(2*pi*x/32)"}
SETTINGS = {
    "free": ("finite-difference", {}),
    "driven": ("finite-difference", {"force": DRIVE}),
    "damped": ("finite-difference", {"force": DAMPED}),
    "spectral": ("spectral", {"force": DRIVE | {"damping": 0.3}}),
    "ends": ("speight-ward", {"force": DAMPED, "ends": "fixed"}),
    "layer": ("finite-difference-4", {"ends": {"absorbing": 10}}),
}


def spec(time, scheme="finite-difference", spacing=0.5, **more):
    return read_run(scheme, BREATHER, spacing, SIZE | {"time": time} | more)


def stepper(run):
    return run.method.stepper(run.method.system(), initial_state(run.method), run.method.step, None)


def after(steps, time, scheme, more):
    moved = stepper(spec(time | {"step": 4 / steps}, scheme, **more))
    moved.advance(steps)
    return moved


@pytest.mark.parametrize("order", [4, 6])
@pytest.mark.parametrize("name", SETTINGS)
def test_the_field_and_the_work_have_the_order(name, order):
    true = after(160, {"order": 10}, *SETTINGS[name])
    runs = [after(steps, {"integrator": "splitting", "order": order}, *SETTINGS[name]) for steps in (16, 32)]
    coarse, fine = (np.abs(run.state - true.state).max() for run in runs)
    assert np.log2(coarse / fine) > order - 0.3 and fine < 10.0**-order * 0.1
    if name != "free":
        coarse, fine = (abs(run.work - true.work) for run in runs)
        assert fine < coarse * 2.0 ** (0.3 - order) + 1e-13


@pytest.mark.parametrize("name", SETTINGS)
def test_neither_stops_nor_a_restart_change_a_bit(name):
    run = spec({"integrator": "splitting", "step": 0.1}, SETTINGS[name][0], **SETTINGS[name][1])
    whole, first, second = (stepper(run) for _ in range(3))
    whole.advance(400)  # more than one table of a force's constants
    first.advance(33)
    second.restore(first.save())
    second.advance(367)
    assert (whole.state == second.state).all() and whole.work == second.work


def growth(order, phase, damping=0.0):
    """Return the spectral radius of a step of length 1 for u″ = −phase² u − damping u′."""
    matrix = np.eye(2)
    for _, kick, drift in substeps(order, False):
        reach = -np.expm1(-damping * drift) / damping if damping else drift
        matrix = np.array([[1, reach], [0, np.exp(-damping * drift)]]) @ [[1, 0], [-kick * phase**2, 1]] @ matrix
    return np.abs(np.linalg.eigvals(matrix)).max()


@pytest.mark.parametrize(("order", "first_growth"), [(4, 3.166), (6, 3.142)])
def test_no_wave_grows_within_the_stability_limit(order, first_growth):
    phases = np.linspace(0.01, Splitting.stable_phase, 100)
    assert max(growth(order, phase, damping) for phase in phases for damping in (0, 1, 4, 8)) < 1 + 1e-9
    assert growth(order, first_growth) > 1 + 1e-4 and growth(order, 1, 50) > 1


def test_the_limit_counts_the_top_frequency_and_the_damping():
    time = {"integrator": "splitting"}
    assert spec(time).method.stability_limit == pytest.approx(3.14 / np.sqrt(17))
    assert spec(time, force={"damping": 3}).method.stability_limit == pytest.approx(3.14 / np.sqrt(17))
    assert spec(time, force={"damping": 100}).method.stability_limit == pytest.approx(0.08)


def test_the_search_meets_a_tolerance_and_the_estimate_is_safe():
    keys = SIZE | {"spacing": 0.5, "force": DAMPED}
    run = sgpipe.solve("finite-difference", BREATHER, time={"integrator": "splitting", "tolerance": 1e-9}, **keys)
    true = sgpipe.solve("finite-difference", BREATHER, time={"order": 10, "step": 0.025}, **keys)
    assert np.abs(run.u - true.u).max() < run.time_error < 1e-9


@pytest.mark.parametrize(
    ("scheme", "force"),
    [
        ("tsuchida-scalar", {}),
        ("finite-difference", {"damping": "0.1*t"}),
        ("finite-difference", {"extra": "-0.1*u_t^3"}),
        ("finite-difference", {"extra": "-0.1*sign(u_t)"}),
    ],
)
def test_what_it_cannot_do_at_its_order_is_left_to_gauss(scheme, force):
    with pytest.raises(Mismatch, match="use gauss"):
        sgpipe.solve(scheme, BREATHER, spacing=0.5, time={"integrator": "splitting"}, force=force, **SIZE)
    assert spec({}, scheme, force=force).method.cheaper_time() is None


def test_it_is_suggested_only_where_it_would_be_accepted():
    assert spec({"step": 0.25}).method.cheaper_time() == {"integrator": "splitting", "order": 6}
    assert spec({"step": 0.25}, spacing=0.05).method.cheaper_time() is None
    assert spec({"integrator": "splitting"}).method.cheaper_time() is None
