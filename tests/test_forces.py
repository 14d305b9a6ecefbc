"""Forces on a ring. The numbers come from a separate implementation, with the methods that the tests name."""

import numpy as np
import pytest
from helpers import analyse, table

import sgpipe
from sgpipe.runs.solve import read_run
from sgpipe.schemes.registry import available
from sgpipe.support.errors import Mismatch
from sgpipe.verification.checks import forced_checks
from sgpipe.verification.dynamics import Trials

FORCE = {
    "bias": "0.1 + 0.2*sin(0.9*t)*cos(2*pi*x/L)",
    "damping": 0.2,
    "extra": "-0.1*cos(u)*u_t + 0.1*u_x - 0.3*sech(x)^2*sin(u) - 0.15*sin(2*u)",
}
KINK = {"kind": "kink", "velocity": 0.3, "position": -1}
VACUUM = {"kind": "formula", "u": 0}
SIZE = {"spacing": 0.4, "length": 48, "t_end": 6, "snapshots": 2}


def solve(scheme, case=KINK, step=0.1, time=None, **more):
    return sgpipe.solve(scheme, case, time={"step": step, "estimate": False, **(time or {})}, **SIZE | more)


def imbalance(run):
    return np.ptp((run.energy_sampled - run.work_sampled).values)


def kink_at_rest(bias):
    return {"kind": "formula", "u": f"4*atan(exp(x)) + asin({bias})"}


@pytest.fixture(scope="module")
def continuum():
    u = solve("spectral", spacing=0.05, force=FORCE).u[-1]
    assert float(u.sel(x=0)) == pytest.approx(6.11237898, abs=1e-8)
    return u.values


@pytest.mark.parametrize(
    ("scheme", "centre", "error", "order"),
    [
        ("tsuchida-two-component", 6.113027, 1.80e-2, 1.99),
        ("tsuchida-scalar", 6.113113, 1.79e-2, 2.00),
        ("izergin-korepin", 6.112582, 4.21e-2, 2.01),
        ("hirota", 6.113130, 1.17e-2, 2.00),
        ("finite-difference", 6.111503, 2.55e-2, 2.00),
        ("finite-difference-4", 6.112371, 5.75e-4, 3.99),
        ("speight-ward", 6.112465, 5.24e-2, 2.00),
        ("spectral", 6.112379, 2.2e-8, None),
    ],
)
def test_every_kind_of_term_at_the_full_order_and_with_its_work(continuum, scheme, centre, error, order):
    runs = [solve(scheme, spacing=0.05 * every, force=FORCE) for every in (4, 2, 1)]
    errors = [np.abs(run.u.values[-1] - continuum[::every]).max() for run, every in zip(runs, (4, 2, 1), strict=True)]
    assert float(runs[0].u[-1].sel(x=0)) == pytest.approx(centre, abs=1e-6)
    assert errors[0] == pytest.approx(error, rel=0.005 if order else 0.03)
    assert not order or np.log2(errors[1] / errors[2]) == pytest.approx(order, abs=0.01)
    assert imbalance(runs[0]) < 1e-10 and runs[0].work[0] == 0 and runs[0].work[-1] == pytest.approx(2.93, abs=0.05)
    assert not {"momentum", "lax_drift"} & set(runs[0])


@pytest.mark.parametrize(
    ("damping", "bias", "velocity", "voltage"),
    [(0.1, 0.1, -0.618253, 0.485042), (0.2, 0.3, -0.766899, 0.602234), (0.5, 0.5, -0.633777, 0.496540)],
)
@pytest.mark.slow
def test_terminal_velocity_and_voltage(folder, damping, bias, velocity, voltage):
    """Against Newton's method on the travelling wave."""
    cases = {"long": kink_at_rest(bias) | {"length": 64}, "short": {"kind": "kink-train", "length": 8}}
    if damping == 0.1:  # the oscillation of the whole ring outlasts the run, unless it starts on the vacuum
        cases["short"] = {"kind": "formula", "u": f"pi + 2*pi*x/L + 1.2*sin(2*pi*x/L) + asin({bias})", "length": 8}
    study = {"schemes": ["spectral"], "spacings": [0.2], "reference": "none", "t_end": 300, "snapshots": 7}
    more = {"time": {"step": 0.5, "estimate": False}, "analyses": {"voltage": {"window": [250, 300]}}}
    analyse(cases=cases, force={"damping": damping, "bias": bias}, **study, **more)
    found = table("measures").set_index("case")
    assert -64 * found.voltage["long"] / (2 * np.pi) == pytest.approx(velocity, abs=2e-6)
    assert found.voltage["short"] == pytest.approx(voltage, abs=2e-6)
    first_order = 1 / np.sqrt(1 + (4 * damping / (np.pi * bias)) ** 2)
    assert found.mclaughlin_scott["long"] == pytest.approx(2 * np.pi * first_order / 64)


@pytest.mark.parametrize(("velocity", "passes"), [(0.4138, False), (0.4140, True)])
def test_the_threshold_of_an_impurity(velocity, passes):
    kink, force = {"kind": "kink", "velocity": velocity, "position": -15}, {"extra": "-0.3*sech(x)^2*sin(u)"}
    run = solve("spectral", kink, 0.25, spacing=0.25, length=96, t_end=90, force=force)
    assert (run.u[-1].sel(x=0) < np.pi) == passes


def escapes(scheme, shape, slope, velocity, **more):
    """Whether u(0, t) of the pair ψ(Γ(x + 10 − vt)) − ψ(Γ(x − 10 + vt)) falls below −π, and never returns above 0."""
    left, right = "(g*(x + 10))", "(g*(x - 10))"
    case = {
        "kind": "formula",
        "u": f"{shape.format(z=left)} - {shape.format(z=right)}",
        "u_t": f"-g*v*({slope.format(z=left)} + {slope.format(z=right)})",
        "parameters": {"v": velocity, "g": 1 / np.sqrt(1 - velocity**2)},
    }
    centre = solve(scheme, case, 0.25, length=320, snapshots={"every": 1}, **more).u.sel(x=0).values
    return centre.min() < -np.pi and centre[np.argmax(centre < -np.pi) :].max() < 0


@pytest.mark.slow
def test_capture_by_the_lattice_and_by_a_second_harmonic():
    kink = "4*atan(exp({z}))", "2*sech({z})"
    assert [escapes("finite-difference", *kink, v, spacing=0.8, t_end=250) for v in (0.158, 0.162)] == [False, True]
    double = "2*atan(sinh(sqrt(2)*{z})/sqrt(2))", "4/(cosh(sqrt(2)*{z}) + sech(sqrt(2)*{z}))"
    more = {"spacing": 0.2, "t_end": 330, "force": {"extra": "-sin(2*u)/2"}}
    assert [escapes("spectral", *double, v, **more) for v in (0.2304, 0.2308)] == [False, True]


@pytest.mark.parametrize(("integrator", "order", "step"), [("verlet", 2, 0.05), ("dop853", 8, 0.2)])
def test_explicit_integrators_keep_their_order_and_count_the_work(integrator, order, step):
    force = FORCE if order > 2 else {"bias": FORCE["bias"], "extra": "0.1*u_x - 0.3*sech(x)^2*sin(u)"}
    truth = solve("spectral", step=0.05, force=force)
    runs = [solve("spectral", step=h, time={"integrator": integrator}, force=force) for h in (step, step / 2)]
    for name in ("u", "work"):
        errors = [float(np.abs(run[name] - truth[name]).max()) for run in runs]
        assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05 if order == 2 else 1.6)


def test_every_function_of_a_formula_acts_as_in_numpy():
    """On a uniform field, one short step gives u_t = t · (F − sin u)."""
    text = "abs(u-1) + sign(u) + heaviside(u) + min(u, x) + max(u, t) + log10(u) + acos(u) + asinh(u) + acosh(1 + u)"
    force = {"extra": text + " + u^a + (u - 1)^n + 2^u + tan(u) + atan2(u, 2) + sech(x - t)"}
    case = {"kind": "formula", "u": 0.3, "parameters": {"a": 0.7, "n": 3}}
    run = solve("finite-difference", case, t_end=1e-7, force=force)
    u, x = 0.3, run.x.values
    expected = 0.7 + 1 + 1 + np.minimum(u, x) + u + np.log10(u) + np.arccos(u) + np.arcsinh(u) + np.arccosh(1 + u)
    expected += u**0.7 - 0.7**3 + 2**u + np.tan(u) + np.arctan2(u, 2) + 1 / np.cosh(x) - np.sin(u)
    assert run.u_t.values[-1] / 1e-7 == pytest.approx(expected, abs=1e-6)


def test_a_sweep_over_numbers_shares_one_kernel_and_a_force_of_nothing_is_no_force():
    def spec(force, **parameters):
        return read_run("tsuchida-scalar", KINK | {"parameters": parameters}, 0.4, {"length": 48, "t_end": 1, **force})

    forces = [{"damping": a, "bias": b, "extra": f"{c}*mu*sech(x/mu)*sin(u)"} for a, b, c in ((0, 0, 1), (1, 1, 0.3))]
    first, second = (spec({"force": force}, mu=mu).method.system() for force, mu in zip(forces, (1, 2), strict=True))
    assert first.kernels is second.kernels
    assert spec({"force": {"bias": "0", "damping": 0}, "ends": "ring"}).fingerprint == spec({}).fingerprint


def test_strong_damping_does_not_slow_the_iteration():
    run = solve("tsuchida-two-component", force={"damping": 60})
    assert run.iterations / run.steps < 8


@pytest.mark.parametrize(
    ("scheme", "vacuum"),
    [("finite-difference", 0), ("tsuchida-scalar", 0), ("tsuchida-two-component", 1 / 16), ("izergin-korepin", 1 / 8)],
)
def test_a_bias_moves_the_vacuum(scheme, vacuum):
    run = solve(scheme, VACUUM, 0.25, spacing=0.1, length=1, t_end=40, force={"damping": 1.5, "bias": 0.1})
    assert (run.u.values[-1] - np.arcsin(0.1)) / (0.1**2 * 0.1) == pytest.approx(vacuum, abs=0.002)
    assert "vacuum-moved" in run.notice_codes


def codes(scheme, case, **more):
    try:
        run = solve(scheme, case, **more)
    except sgpipe.RunFailed as failure:
        run = failure.run
    return set(run.notice_codes.split()), run.needs_attention


@pytest.mark.parametrize("scheme", ["tsuchida-two-component", "tsuchida-scalar"])
def test_a_drive_that_wrecks_the_lattice_is_never_silent(scheme):
    def driven(bias):
        return codes(scheme, kink_at_rest(bias), length=32, t_end=60, force={"damping": 0.1, "bias": bias})

    def whirling(rate):
        return codes(scheme, VACUUM, step=0.05, length=4, t_end=30, force={"damping": 1.5 / rate, "bias": 1.5})

    assert driven(0.2) == (set(), 0)
    assert driven(0.4) == ({"kink-too-narrow"}, 1)
    assert whirling(5) == ({"no-vacuum"}, 0)
    assert whirling(15) == ({"no-vacuum", "whirls-too-fast"}, 1)


def test_the_doubler_is_undamped_and_says_so():
    wave = {"kind": "formula", "u": "1e-4*cos(k*x)", "parameters": {"k": 2 * np.pi / (3 * 0.4)}}
    run = solve("izergin-korepin", wave, length=4.8, t_end=100, force={"damping": 0.1})
    assert -np.log(run.energy[-1] / run.energy[0]) / 100 == pytest.approx(0.1 * np.cos(np.pi / 3) ** 2, rel=0.01)
    assert run.notice_codes == "doubler-undamped"


@pytest.mark.parametrize(
    ("case", "force", "words"),
    [
        (KINK, {"extra": "-0.1*u"}, "2π-periodic"),
        (KINK, {"extra": "sin(u/2)"}, "2π-periodic"),
        (KINK, {"bias": "sin(u)"}, "under `extra`"),
        (KINK, {"bias": "1/x"}, "no finite number at x = 0"),
        (KINK, {"damping": "alpha*sech(x)"}, "force.damping: .*unknown name 'alpha'"),
        (KINK | {"parameters": {"t": 1}}, {"bias": "sin(t)"}, "t is a parameter"),
        (KINK, {"extra": "+".join(["u_t"] * 400)}, "operations in a force"),
    ],
)
def test_mistakes_in_a_force(case, force, words):
    with pytest.raises(sgpipe.InputError, match=words):
        solve("finite-difference", case, force=force)


PLUGINS = """
from numpy import sin
from sgpipe import Scheme, dt
from sgpipe.schemes.finite_difference import FiniteDifference

class Silent(FiniteDifference):
    name = "silent"
    def equations(self, u, v):
        return [dt(u) == v, dt(v) == (u[1] - 2 * u + u[-1]) / self.dx**2 - sin(u) + self._more(u, v)]
    def _more(self, u, v):
        return 0

class NoSlope(Silent):
    name = "no-slope"
    def _more(self, u, v):
        return self.force(u, v)

class Misplaced(Silent):
    name = "misplaced"
    def _more(self, u, v):
        return self.force(u, v, offset=1)

class Unbalanced(Silent):
    name = "unbalanced"
    def _more(self, u, v):
        return (self.force(u, v)[1] + self.force(u, v)[-1]) / 2

class OwnForce(FiniteDifference):
    name = "own-force"
    parameters = {"force": 0.1}
    def equations(self, u, v):
        first, second = super().equations(u, v)
        return [first, second.left == second.right + self.force]
"""


@pytest.fixture
def plugins(folder):
    (folder / "mine.py").write_text(PLUGINS)
    return [folder / "mine.py"]


@pytest.mark.parametrize(
    ("scheme", "more", "code"),
    [
        ("silent", {"force": {"bias": 0.1}}, "takes-no-force"),
        ("silent", {"ends": "absorbing"}, "takes-no-force"),
        ("no-slope", {"force": FORCE}, "no-u_x"),
        ("tsuchida-xt-xx", {"force": {"bias": 0.1}}, "force-frame"),
        ("tsuchida-tt-xt", {"ends": "free"}, "force-frame"),
        ("finite-difference", {"force": {"damping": 0.1}, "time": {"integrator": "verlet"}}, "integrator"),
    ],
)
def test_what_cannot_take_a_force_is_skipped(plugins, scheme, more, code):
    with pytest.raises(Mismatch) as caught:
        solve(scheme, plugins=plugins, **more)
    assert caught.value.code == code


def test_a_plugin_takes_a_force_and_keeps_a_force_of_its_own(plugins):
    built_in = solve("finite-difference", force={"bias": 0.1}).u.values
    assert solve("no-slope", plugins=plugins, force={"bias": 0.1}).u.values == pytest.approx(built_in, abs=1e-11)
    assert solve("own-force", plugins=plugins).u.values == pytest.approx(built_in, abs=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "order", "balance"),
    [
        ("no-slope", "passed", "passed"),
        ("misplaced", "failed", "passed"),
        ("unbalanced", "passed", "failed"),
        ("silent", "not-applicable", "not-applicable"),
    ],
)
def test_verify_tells_where_a_force_is_wrong(plugins, scheme, order, balance):
    assert [row[1] for row in forced_checks(Trials(available(plugins)[scheme], {}))] == [order, balance]


@pytest.mark.slow
def test_a_study_measures_against_the_forced_problem(folder):
    cases = {"smooth": KINK | {"force": FORCE}, "wall": KINK | {"force": {"bias": 0.2}, "ends": "fixed"}}
    analyse(schemes=["finite-difference-4"], cases=cases, spacings=[0.2, 0.1, 0.05], t_end=6, time={"step": 0.1})
    errors, orders = table("errors"), table("orders").groupby("case").last()
    assert errors.query("case == 'smooth' and spacing == 0.2").error_max.item() == pytest.approx(5.75e-4, rel=0.005)
    assert orders.expected.to_dict() == {"smooth": 4, "wall": 2}
    assert table("drift").energy_drift.max() < 1e-10
