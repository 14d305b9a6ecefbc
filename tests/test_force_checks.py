"""What can be said of a force before any step: which steps it makes unstable, and whether the grid sees it."""

import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sgpipe
from sgpipe.integrators.dop853 import Dop853
from sgpipe.runs.solve import read_run

PULSE = {"kind": "formula", "u": 0, "u_t": "1e-3*sech(x)"}
HEAVY = {"extra": "-399*sin(u)"}


def spec(force, case=PULSE, scheme="finite-difference", spacing=0.25, **keys):
    return read_run(scheme, case, spacing, {"length": 24, "t_end": 10, "snapshots": 2, "force": force} | keys)


def limit(force, integrator="verlet", **keys):
    return spec(force, time={"integrator": integrator}, **keys).method.stability_limit


def codes(*arguments, **keys):
    return [notice.code for notice in spec(*arguments, **keys).notices()]


@pytest.mark.parametrize("ends", ["ring", "free"])
@pytest.mark.parametrize(
    ("scheme", "integrator", "longest"),
    [
        ("finite-difference", "verlet", 2 / np.sqrt(400 + 64)),
        ("finite-difference", "dop853", 5.96 / np.sqrt(400 + 64)),
        ("strauss-vazquez", "gauss", 2 / np.sqrt(399 + 64 - 1)),
    ],
)
def test_a_heavy_mass_shortens_the_longest_step(scheme, integrator, longest, ends):
    def solve(step):
        keys = {"time": {"integrator": integrator, "step": step, "estimate": False}, "t_end": 500 * step, "ends": ends}
        return sgpipe.solve(scheme, PULSE, spacing=0.25, length=24, snapshots=2, force=HEAVY, **keys)

    with pytest.raises(sgpipe.InputError, match=r"unstable.* under this force") as refusal:
        solve(1.001 * longest)
    assert float(re.search(r"below (\S+)", str(refusal.value))[1]) == pytest.approx(longest, rel=1e-3)
    assert np.abs(solve(0.999 * longest).u).max() < 1e-3


def test_a_search_starts_from_a_stable_step():
    assert spec(HEAVY, time={"integrator": "verlet"}).method.first_step() < 2 / np.sqrt(464)


@pytest.mark.parametrize("rate", [-1, -1 + 1j, -0.2 + 1j, -0.02 + 1j])
def test_the_limit_of_dop853_for_a_damped_wave_is_that_of_scipy(rate):
    def growth(step):
        return abs(solve_ivp(lambda _, y: rate * y, (0, step), [1 + 0j], "DOP853", first_step=step, atol=1e9).y[0, -1])

    longest = Dop853.longest_steps(np.array([1j * rate]))[0]
    assert growth(0.995 * longest) < 1 < growth(1.005 * longest)


@pytest.mark.parametrize("width", [0.05, 0.3, 1, 5])
@pytest.mark.parametrize(("stiffness", "damping"), [(400, 0), (10, 0), (0, 100), (0, 15), (100, 20)])
def test_no_stable_step_is_refused_under_a_local_force(width, stiffness, damping):
    """Against the eigenvalues of the whole linear lattice."""
    force = {"extra": f"-{stiffness}*sech(x/{width})^2*sin(u)", "damping": f"{damping}*sech(x/{width})^2"}
    profile, one = np.diag(1 / np.cosh(spec({}).x / width) ** 2), np.eye(96)
    pull = 16 * (np.roll(one, 1, 0) + np.roll(one, -1, 0) - 2 * one) - one - stiffness * profile
    rates = np.linalg.eigvals(np.block([[0 * one, one], [pull, -damping * profile]]))
    true = Dop853.longest_steps(1j * rates).min()
    found = limit(force, "dop853")
    assert found > 0.999 * true or found == limit({}, "dop853")
    # The limit ignores the lattice's own stiffness at the peak, so it is close only where the force dwarfs that.
    if width >= 1 and max(stiffness, (damping / 2) ** 2) > 6 * 64:
        assert found < 1.2 * true


@pytest.mark.parametrize("extra", ["-399*sin(t)^2*sin(u)*heaviside(t - 1)", "-u^3", "-0.1*sign(u_t)", "sin(u)", "2*u"])
def test_a_passing_stiffness_or_a_soft_force_refuses_nothing(extra):
    case = {"kind": "formula", "u": "3*sech(x)"}
    assert limit({"extra": extra}, "dop853", case=case) == pytest.approx(5.96 / np.sqrt(65), rel=1e-6)


NARROW = "exp(-((x - {})/0.03)^2)"


@pytest.mark.parametrize("ends", ["ring", "free", "absorbing"])
@pytest.mark.parametrize(
    "force",
    [
        *({"extra": f"13*{NARROW.format(place)}*sin(u)"} for place in (0, 0.125, 0.07, -23.9, 23.9)),
        {"damping": f"0.1 + {NARROW.format(3.1)}", "bias": 0.9},
        {"bias": f"0.5 + 0.01*{NARROW.format(3.1)}"},
        {"bias": f"{NARROW.format(0)}*heaviside(t - 5)"},
        {"bias": "sech((x - t)/0.02)"},
        {"bias": "heaviside(0.05 - abs(x))"},
        *({"bias": f"0.1*sin(2*pi*x/{wavelength})"} for wavelength in (0.25, 0.125, 0.3, 0.4, 0.0625)),
        {"bias": "sech(x)*sin(8*pi*x)"},
    ],
    ids=str,
)
def test_a_force_that_the_grid_does_not_resolve_needs_attention(force, ends):
    assert ("aliased-force", True) in [(n.code, n.needs_attention) for n in spec(force, ends=ends, length=48).notices()]


@pytest.mark.parametrize("ends", ["ring", "free"])
@pytest.mark.parametrize("spacing", [1, 0.25, 0.1])
def test_a_force_whose_sums_are_its_integrals_passes(spacing, ends):
    shapes = ["sech({z})^2", "exp(-{z}^2)", "heaviside({z})", "tanh({z}/0.02)", "{z}", "{z}^2", "abs({z})"]
    shapes += [
        f"heaviside({spacing}/2 - abs({{z}}))",
        "heaviside(5.3 - abs({z}))",
        f"sin(3*{{z}}/{spacing})",
        "sin({z})",
    ]
    shapes += ["0 * sech({z}/0.01)"]
    if ends == "free":  # on a ring it would close up in a sharp peak, whose sum does miss its integral
        shapes += ["{z}^4"]
    for shape in shapes:
        for place in (0, 0.13, 0.3, 0.5, 0.77):
            force = {"extra": f"{shape.format(z=f'(x - {place * spacing})')} * sin(u)"}
            assert "aliased-force" not in codes(force, spacing=spacing, ends=ends), force


def test_a_narrow_force_is_found_on_a_long_ring():
    (notice,) = spec({"bias": NARROW.format(1200.125)}, length=2500).notices()
    assert notice.code == "aliased-force" and "x = 1200 " in notice.text


def test_a_force_needs_only_the_period_that_u_gains():
    """This kink is a static solution of u_tt − u_xx + sin(u/2)/2 = 0."""
    kink, force = {"kind": "formula", "u": "8*atan(exp(x/2))"}, {"extra": "sin(u) - sin(u/2)/2"}
    run = sgpipe.solve("spectral", kink, spacing=0.4, length=80, t_end=10, force=force, time={"step": 0.25})
    assert np.abs(run.u - 8 * np.arctan(np.exp(run.x / 2))).max() < 1e-6
    with pytest.raises(sgpipe.InputError, match="4π-periodic"):
        spec({"extra": "sin(u/3)"}, kink, length=80)


@pytest.mark.parametrize(
    ("u", "force", "expected"),
    [
        ("4*x", {"bias": 0.3}, []),
        ("0.2*x", {"bias": 0.3}, []),
        ("4*atan(exp(x))", {"bias": 0.3}, ["vacuum-moved"]),
        ("4*atan(exp(x - 1)) + asin(0.3)", {"bias": 0.3}, []),
        ("sech(x)", {"bias": -0.3}, ["vacuum-moved"]),
        ("asin(2/400)", {"bias": 2} | HEAVY, []),
        ("0", {"bias": 2} | HEAVY, ["vacuum-moved"]),
        ("0", {"bias": 2, "extra": "-0.3*sech(x)^2*sin(u)"}, ["no-vacuum"]),
    ],
)
def test_the_vacuum_is_judged_where_the_data_are_flat(u, force, expected):
    found = codes(force, {"kind": "formula", "u": u}, ends="free", x_min=0)
    assert [code for code in found if "vacuum" in code] == expected
