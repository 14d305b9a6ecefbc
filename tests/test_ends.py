import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sgpipe
from sgpipe.continuum.domain import Domain, End
from sgpipe.runs.reference import reference_for
from sgpipe.runs.solve import read_run
from sgpipe.schemes.registry import built_in

LABORATORY = [name for name, scheme in built_in().items() if scheme.frame == "lab"]
V, GAMMA = 0.5, 1 / np.sqrt(1 - 0.5**2)
SEGMENT = {"x_min": 0, "length": 32, "t_end": 16, "snapshots": 2, "time": {"courant": 0.5, "estimate": False}}


def formula(u, u_t="0", **parameters):
    return {"kind": "formula", "u": u, "u_t": u_t, "parameters": {"v": V, "g": GAMMA, **parameters}}


def assert_order(scheme, case, exact, **setting):
    runs = [sgpipe.solve(scheme, case, spacing=spacing, **SEGMENT | setting) for spacing in (0.2, 0.1)]
    errors = [np.abs(run.u.values[-1] - exact(run.x.values)).max() for run in runs]
    if (order := built_in()[scheme].order) == np.inf:
        assert errors[1] < 1e-9
    else:
        assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.08)
    assert not runs[1].notices and "momentum" not in runs[1] and np.ptp(runs[1].energy.values) < 1e-9
    return runs[1]


@pytest.mark.parametrize("scheme", LABORATORY)
def test_a_kink_at_a_free_end_is_half_of_a_kink_and_an_antikink(scheme):
    u_t = "4*g*v^2*cosh(8*g*v)*cosh(g*x)/(v^2*cosh(g*x)^2 + sinh(8*g*v)^2)"
    case = formula("4*atan(sinh(-8*g*v)/(v*cosh(g*x)))", u_t)
    run = assert_order(
        scheme, case, lambda x: 4 * np.arctan(np.sinh(8 * GAMMA * V) / (V * np.cosh(GAMMA * x))), ends="free"
    )
    assert run.x.values == pytest.approx(np.linspace(0, 32, 321)) and run.winding == 0 and "work" not in run
    assert run.energy[0] == pytest.approx(8 * GAMMA, rel=2e-3)


@pytest.mark.parametrize("scheme", LABORATORY)
@pytest.mark.parametrize("ends", ["fixed", {"left": "fixed", "right": "free"}], ids=["both", "one"])
def test_a_kink_at_a_fixed_end_is_half_of_two_kinks(scheme, ends):
    u_t = "4*g*v^2*sinh(8*g*v)*sinh(g*x)/(v^2*sinh(g*x)^2 + cosh(8*g*v)^2)"
    case = formula("2*pi + 4*atan(v*sinh(g*x)/cosh(8*g*v))", u_t)

    def exact(x):
        return 2 * np.pi + 4 * np.arctan(V * np.sinh(GAMMA * x) / np.cosh(8 * GAMMA * V))

    assert assert_order(scheme, case, exact, ends=ends).u.values[:, 0] == pytest.approx(2 * np.pi, abs=1e-8)


def ghost_points(u, u_t, left, right, force, length, t_end):
    """The three-point lattice with the usual ends, of which None is fixed. Returns u, the energy and the work."""
    x = np.linspace(0, length, len(u))
    dx, moves = x[1], np.r_[left is not None, np.ones(len(u) - 2), right is not None]

    def rates(t, y):
        u, v = y[:-1].reshape(2, -1)
        wide = np.r_[u[1] - 2 * dx * (left or 0), u, u[-2] + 2 * dx * (right or 0)]
        f = force(x, t, u, v, (wide[2:] - wide[:-2]) / (2 * dx))
        power = np.trapezoid(f * v, x) + (right or 0) * v[-1] - (left or 0) * v[0]
        return np.r_[v, (np.diff(wide, 2) / dx**2 - np.sin(u) + f) * moves, power]

    y = solve_ivp(rates, (0, t_end), np.r_[u, u_t, 0], "DOP853", rtol=1e-8, atol=1e-8).y[:, -1]
    u, v = y[:-1].reshape(2, -1)
    return u, np.trapezoid(v**2 / 2 + 1 - np.cos(u), x) + (np.diff(u) ** 2).sum() / (2 * dx), y[-1]


@pytest.mark.slow
@pytest.mark.parametrize(("left", "right"), [(0.8, -0.3), (0.8, None), (None, 0.0)])
def test_a_force_between_ends_against_ghost_points(left, right):
    """On a fine grid, since a force at a fixed end sends out a jump in u_xx, where the error falls as Δ^(4/3)."""
    force = {"bias": "0.2 + 0.05*x*sin(t)", "damping": 0.1, "extra": "0.2*u_x - 0.1*sin(u/2 + 1)"}
    ends = {side: "fixed" if s is None else {"slope": s} for side, s in (("left", left), ("right", right))}
    case = formula("2*pi + a*x*(1 - x/L)^2 + b*x^2*(x - L)/L^2", "sin(pi*x/L)^2", a=left or 0, b=right or 0)
    setting = SEGMENT | {"length": 6, "t_end": 8, "force": force, "ends": ends}
    x = np.linspace(0, 6, 481)
    u, energy, work = ghost_points(
        2 * np.pi + (left or 0) * x * (1 - x / 6) ** 2 + (right or 0) * x**2 * (x - 6) / 36,
        np.sin(np.pi * x / 6) ** 2,
        left,
        right,
        lambda x, t, u, u_t, u_x: 0.2 + 0.05 * x * np.sin(t) - 0.1 * u_t + 0.2 * u_x - 0.1 * np.sin(u / 2 + 1),
        6,
        8,
    )
    for scheme in ("finite-difference-4", "tsuchida-scalar", "tsuchida-two-component", "hirota"):
        run = sgpipe.solve(scheme, case, spacing=0.025, **setting)
        assert run.u.values[-1] == pytest.approx(u[::2], abs=3e-3)
        assert run.work[0] == pytest.approx(0, abs=1e-14) and np.ptp((run.energy - run.work).values) < 1e-8
        # Hirota's energy belongs to a time a quarter of a step later.
        assert (run.energy[-1], run.work[-1]) == pytest.approx((energy, work), abs=0.03 if scheme == "hirota" else 3e-3)


def test_an_absorbing_layer_swallows_a_packet_and_parks_a_kink():
    """The reflection is the root of the energy ratio; both values are from a separate Fourier solver."""
    setting = {"spacing": 0.2, "snapshots": 2, "time": {"step": 0.5, "estimate": False}, "ends": "absorbing"}
    envelope = "1e-3*exp(-x^2/200)"
    packet = formula(f"{envelope}*cos(2*x)", f"{envelope}*(sqrt(5)*sin(2*x) + x/100*2/sqrt(5)*cos(2*x))")
    run = sgpipe.solve("finite-difference-4", packet, length=160, t_end=170, **setting)
    assert np.sqrt(run.energy[-1] / run.energy[0]) == pytest.approx(6e-4, rel=0.15)
    run = sgpipe.solve("finite-difference-4", {"kind": "kink", "velocity": 0.5}, length=60, t_end=200, **setting)
    assert np.interp(np.pi, run.u[-1], run.x) - 10 == pytest.approx(8.6, abs=0.1)


@pytest.mark.parametrize("scheme", ["spectral", "tsuchida-scalar", "hirota"])
def test_an_instability_does_not_part_the_mirror_images(scheme):
    """Near u = π long waves grow like e^t, the odd ones too, and a drive keeps bringing the field there."""
    setting = {"length": 8, "t_end": 300, "force": {"bias": "0.9*sin(0.6*t)", "damping": 0.1}, "ends": "free"}
    run = sgpipe.solve(scheme, formula("3 + 0.1*cos(pi*x/L)"), spacing=0.2, **SEGMENT | setting)
    whole = run.state.values[-1, 0]
    assert np.abs(whole[1:] - whole[:0:-1]).max() < 1e-4 and not run.needs_attention


def test_a_scheme_without_mirror_symmetry_says_so(folder):
    (folder / "mine.py").write_text(
        "from sgpipe.schemes.finite_difference import *\n"
        "class Lopsided(FiniteDifference):\n"
        "    name = 'lopsided'\n"
        "    def equations(self, u, v):\n"
        "        return [dt(u) == v, dt(v) == (u[1] - 2 * u + u[-1]) / self.dx**2 - sin((3 * u + u[1]) / 4)]\n"
    )
    run = sgpipe.solve("lopsided", {"kind": "kink"}, spacing=0.2, ends="free", plugins=["mine.py"], **SEGMENT)
    assert run.notice_codes == "mirror-broken" and run.needs_attention


def spec(case=None, **setting):
    return read_run("finite-difference-4", case or {"kind": "kink"}, 0.2, {"length": 48, "t_end": 1} | setting)


@pytest.mark.parametrize(
    ("setting", "order", "code"),
    [
        ({"ends": "free", "force": {"bias": 0.1, "damping": "0.1*sech(x)"}}, 4, None),
        ({"ends": "fixed", "force": {"damping": 0.1, "extra": "0.1*sin(2*u)"}}, 4, None),
        ({"ends": "fixed", "force": {"bias": 0.1}}, 2, "force-at-end"),
        ({"ends": "free", "force": {"bias": "0.01*x"}}, 2, "force-at-end"),
        ({"ends": {"slope": 0.001}}, 2, "slope-at-end"),
        ({"ends": {"slope": 0.5}}, None, "data-contradict-end"),
        ({"ends": "absorbing"}, 2, "absorbing-layer"),
        ({"force": {"bias": "0.01*x"}}, 1, "force-jumps-at-seam"),
        ({"force": {"bias": "0.1*heaviside(1 - abs(x))"}}, 1, "force-jumps"),
        ({"force": {"bias": "0.1*heaviside(t - 1)"}}, 4, None),
    ],
)
def test_the_expected_order_and_the_reference(setting, order, code):
    run = spec(**setting)
    assert (run.method.expected.order, getattr(run.method.expected.reason, "code", None)) == (order, code)
    assert not run.problem.has_exact_solution and (reference_for(run) is None) == bool(code)


def test_one_end_has_one_name():
    assert spec(ends={"left": {"slope": 0}, "right": "Free"}).resolved["ends"] == "free"
    for usual, ours in {"Neumann": "free", "dirichlet": "fixed", "periodic": "ring"}.items():
        assert spec(ends=usual).fingerprint == spec(ends=ours).fingerprint
    assert spec(ends={"left": "neumann", "right": "free"}).resolved["ends"] == "free"
    assert spec(ends={"absorbing": 20}).fingerprint == spec(ends="absorbing").fingerprint


@pytest.mark.parametrize(
    ("case", "ends", "words"),
    [
        (formula("1"), "fixed", "u = 1 at the left end"),
        ({"kind": "kink", "position": 22}, {"left": "free", "right": "fixed"}, "at the right end"),
        (None, {"absorbing": 24}, "increase `length`"),
        (None, {"left": "free"}, "ends.right: this key is required"),
        (None, {"left": "ring", "right": "free"}, "ends.left: unknown end 'ring'"),
        (None, "slope", "slope: 0.5"),
    ],
)
def test_mistakes_in_the_ends(case, ends, words):
    with pytest.raises(sgpipe.InputError, match=words):
        spec(case, ends=ends)


def test_resampling_a_segment():
    domain = Domain(3.0, 1.0, (End(is_fixed=True), End(slope=0.5)))

    def field(x):
        return 2 * np.pi + np.sin(np.pi * (x - 1) / 2) + 0.5 * np.sinh(x - 1) / np.cosh(3)

    assert domain.resample(field(domain.sites(12)), 0, 17) == pytest.approx(field(domain.sites(17)), abs=1e-13)
