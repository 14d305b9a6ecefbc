import numpy as np
import pytest

import sgpipe
from sgpipe.integrators.noise import Bath
from sgpipe.integrators.start import initial_state
from sgpipe.runs.solve import read_run
from sgpipe.support.errors import Mismatch

VACUUM = {"kind": "formula", "u": 0}
BATH = {"damping": 0.5, "temperature": 0.5}
SHORT = {"spacing": 0.5, "length": 16, "t_end": 9, "time": {"step": 0.1}, "force": BATH}


def equilibrium(scheme, **more):
    setting = {"length": 256, "t_end": 750, "snapshots": {"every": 1}, "time": {"step": 0.25}, "force": BATH}
    return sgpipe.solve(scheme, VACUUM, spacing=0.5, **setting | more).sel(t=slice(25, None))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["finite-difference", "finite-difference-4", "speight-ward", "spectral"])
def test_equipartition(scheme):
    """The bounds are about three standard errors."""
    run = equilibrium(scheme)
    assert 0.5 * (run.u_t**2).mean() == pytest.approx(0.5, rel=0.01)
    assert np.ptp((run.energy - run.work).values) < 1e-4 * run.energy.mean() and "time_error" not in run.attrs
    if scheme == "finite-difference":  # against the transfer operator of a long ring
        assert (1 - np.cos(run.u)).mean() == pytest.approx(0.12185, abs=0.0012)


@pytest.mark.slow
def test_the_ends_of_a_segment_are_as_warm_as_the_rest():
    """A free end's site carries half a cell, and so twice the variance. The bounds are five standard errors."""
    bath = {"damping": "2 + sin(x*t)", "temperature": 0.5}
    run = equilibrium("finite-difference", length=4, t_end=8000, force=bath, ends={"left": "free", "right": "fixed"})
    assert (run.u_t**2).mean("t").values == pytest.approx([2, *[1] * 7, 0], rel=0.1, abs=1e-20)


@pytest.mark.parametrize("ends", ["ring", "free"])
def test_the_seed_alone_fixes_the_noise(ends):
    def last(**more):
        return sgpipe.solve("finite-difference", VACUUM, ends=ends, **SHORT | more).u.sel(t=9, method="nearest").values

    first = last(snapshots=2)
    assert (first == last(snapshots=31)).all() and (first == last(t_end=12, snapshots={"every": 0.3})).all()
    assert np.abs(first - last(force=BATH | {"seed": 1})).max() > 0.1


@pytest.mark.parametrize("integrator", ["gauss", "verlet", "splitting", "dop853"])
def test_a_restart_changes_no_bit(integrator):
    setting = {"length": 16, "t_end": 9, "force": BATH | {"bias": "0.1*sin(t)"}, "ends": "fixed"}
    spec = read_run("finite-difference", VACUUM, 0.5, setting | {"time": {"step": 0.1, "integrator": integrator}})
    whole, first, second = (
        spec.method.stepper(spec.method.system(), initial_state(spec.method), 0.1, None) for _ in range(3)
    )
    whole.advance(90)
    first.advance(33)
    second.restore(first.save())
    second.advance(57)
    assert (whole.state == second.state).all() and whole.work == second.work


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"time": {}}, "needs a fixed step"),
        ({"time": {"step": 0.25}}, "must divide the time 0.3 between snapshots"),
        ({"force": {"temperature": 1}}, "needs a damping"),
        ({"force": BATH | {"damping": "sin(x)"}}, "nowhere negative"),
    ],
)
def test_mistakes_with_noise(more, words):
    with pytest.raises(sgpipe.InputError, match=words):
        sgpipe.solve("finite-difference", VACUUM, **SHORT | more)


@pytest.mark.parametrize("scheme", ["izergin-korepin", "tsuchida-scalar", "numerov", "hirota", "strauss-vazquez"])
def test_noise_is_refused_where_it_would_not_be_thermal(scheme):
    with pytest.raises(Mismatch, match="thermal noise needs equations"):
        sgpipe.solve(scheme, VACUUM, **SHORT)


# u at three sites and the work at t = 30, as release 0.2 gave them.
@pytest.mark.parametrize(
    ("force", "more", "expected"),
    [
        ({"damping": 0.3, "seed": 7}, {}, [-0.0588573023477, 0.088072698444, -0.144157050953, -9.57530933441]),
        (
            {"damping": "0.3 + 0.2*sin(t)", "bias": "0.1*cos(t)"},
            {"ends": "fixed"},
            [-0.229468680495, -0.554380509009, -0.10253878106, -8.65369686449],
        ),
    ],
)
def test_a_seed_keeps_its_path_from_release_to_release(force, more, expected):
    keys = {"spacing": 0.5, "length": 32, "t_end": 30, "snapshots": 2, "time": {"integrator": "verlet", "step": 0.1}}
    case = {"kind": "breather", "frequency": 0.6, "phase": 1}
    run = sgpipe.solve("finite-difference", case, force=force | {"temperature": 0.05}, **keys, **more)
    assert [*run.u.values[-1, [3, 20, 41]], run.work.values[-1]] == pytest.approx(expected, rel=1e-9)


def test_the_normals_are_those_of_philox_for_a_key_of_128_bits():
    setting = {"length": 16, "t_end": 9, "force": BATH, "time": {"step": 0.1}}
    system, key = read_run("finite-difference", VACUUM, 0.5, setting).method.system(), 2**128 - 12345
    system.forcing.force = system.forcing.force.model_copy(update={"seed": key})
    kept, shoves = Bath(system, 0.1).halves(5, 3)
    normals = np.random.Generator(np.random.Philox(key=key, counter=[0, 0, 0, 7])).standard_normal((2, 32))
    assert shoves[2] == pytest.approx(normals * np.sqrt((1 - kept**2) * BATH["temperature"] / 0.5))
