"""Ends with a value or a slope that depends on t, and exact solutions as formulas.

The reference numbers come from a direct code on the segment, with a held end site or a ghost site, unless a test says
otherwise.
"""

import numpy as np
import pytest
from helpers import analyse, table
from scipy.integrate import solve_ivp

import sgpipe
from sgpipe.runs.solve import read_run
from sgpipe.schemes.registry import built_in

pytestmark = pytest.mark.usefixtures("folder")
KINK = {"kind": "exact", "u": "4*atan(exp((x - t/2)/sqrt(0.75)))"}
PAIR = {"kind": "exact", "u": "4*atan(t*sech(x))"}
MADE = {"kind": "exact", "u": "1 + sin(2*x - t)", "manufacture": True, "force": {"damping": 0.2}, "x_min": 0}
REST = {"kind": "formula", "u": "0", "x_min": 0}
VALUES, SLOPES = {"value": "exact"}, {"slope": "exact"}
MIXED = {"left": VALUES, "right": SLOPES}
QUICK = {"snapshots": 2, "time": {"courant": 0.5, "estimate": False}}
TRUE = {
    KINK["u"]: lambda x, t: 4 * np.arctan(np.exp((x - t / 2) / np.sqrt(0.75))),
    PAIR["u"]: lambda x, t: 4 * np.arctan(t / np.cosh(x)),
    MADE["u"]: lambda x, t: 1 + np.sin(2 * x - t),
}


def solve(case, ends, spacing=0.1, scheme="finite-difference", **setting):
    return sgpipe.solve(scheme, case, spacing=spacing, ends=ends, **{"length": 2, "t_end": 1} | QUICK | setting)


def spec(case, ends, scheme="finite-difference-4", **setting):
    return read_run(scheme, case, 0.1, {"length": 4, "t_end": 3, "ends": ends} | setting)


def error(case, *arguments, **setting):
    run = solve(case, *arguments, **setting)
    return np.abs(run.u.values[-1] - TRUE[case["u"]](run.x.values, run.t.values[-1])).max()


# The errors at the spacing 0.1 with two values and with two slopes, from runs that had the lift's force under `extra`.
ERRORS = {
    "finite-difference": (9.56e-4, 2.14e-3),
    "finite-difference-4": (1.40e-5, 1.56e-3),
    "numerov": (3.89e-6, 1.52e-3),
    "spectral": (2.91e-6, 1.47e-3),
    "speight-ward": (3.72e-3, 5.33e-4),
    "strauss-vazquez": (1.00e-3, 1.67e-3),
    "hirota": (1.43e-3, 1.78e-3),
    "izergin-korepin": (2.79e-3, 3.45e-3),
    "tsuchida-two-component": (5.41e-4, 2.63e-3),
    "tsuchida-scalar": (8.25e-4, 3.43e-3),
}


@pytest.mark.parametrize("scheme", ERRORS)
def test_errors_orders_and_energy_on_a_short_interval(scheme):
    for ends, known, order in zip((VALUES, SLOPES), ERRORS[scheme], (min(built_in()[scheme].order, 4), 2), strict=True):
        assert error(KINK, ends, 0.1, scheme) == pytest.approx(known, rel=0.01)
        found = np.log2(error(KINK, ends, 0.025, scheme) / error(KINK, ends, 0.0125, scheme))
        assert found == pytest.approx(order, abs=0.03) and spec(KINK, ends, scheme).method.expected.order == order
        time = {"courant": 0.125, "estimate": False}
        coarse, run = (solve(KINK, ends, spacing, scheme, time=time) for spacing in (0.05, 0.025))
        assert np.ptp((run.energy_sampled - run.work_sampled).values) < 1e-9 and abs(run.work[0]) < 1e-13
        # The work tends to the continuum's. The energy of a fully discrete scheme belongs to a time between two levels.
        order_of_work = np.log2((coarse.work.values[-1] + 0.824807) / (run.work.values[-1] + 0.824807))
        assert order_of_work == pytest.approx(1 if scheme in ("hirota", "strauss-vazquez") else 2, abs=0.2)
        assert not run.notices


@pytest.mark.parametrize(
    ("case", "ends", "length", "known"),
    [
        (KINK, VALUES, 2, (9.56393e-4, 2.38227e-4)),
        (KINK, SLOPES, 2, (2.13755e-3, 5.35019e-4)),
        (KINK, VALUES, 4, (1.30847e-3, 3.27930e-4)),
        (KINK, SLOPES, 4, (1.30718e-3, 3.27818e-4)),
        (PAIR, VALUES, 2, (1.05139e-3, 2.62167e-4)),
        (PAIR, SLOPES, 2, (2.63425e-3, 6.58555e-4)),
        (PAIR, VALUES, 4, (1.04972e-3, 2.62056e-4)),
        (MADE, VALUES, 1, (2.41632e-3, 6.02604e-4)),
        (MADE, SLOPES, 1, (4.26778e-3, 1.04476e-3)),
        (MADE, MIXED, 1, (1.37527e-2, 3.40993e-3)),
    ],
)
def test_the_three_point_lattice_has_the_errors_of_the_textbook(case, ends, length, known):
    setting = {"length": length, "t_end": 2 if case is MADE else 1, "time": {"courant": 0.25, "estimate": False}}
    assert [error(case, ends, spacing, **setting) for spacing in (0.1, 0.05)] == pytest.approx(known, rel=1e-5)


def test_the_work_of_the_ends():
    assert [solve(KINK, ends).work[-1] for ends in (VALUES, SLOPES)] == pytest.approx([-0.822712, -0.821136], abs=1e-6)


@pytest.mark.parametrize(
    ("time", "extra"),
    [
        ({"step": 0.02}, "0.2*u_x*cos(u) - 0.1*u_t^3"),
        ({"integrator": "splitting", "step": 0.02}, "0.2*u_x*cos(u)"),
        ({"integrator": "dop853", "step": 0.01}, "0.2*u_x*cos(u)"),
    ],
)
def test_a_value_and_a_slope_are_a_held_site_and_a_ghost_site(time, extra):
    dx, cubic = 0.25, 0.1 * ("u_t" in extra)

    def rates(t, y):
        inner, v = y.reshape(2, -1)
        u = np.r_[7 + np.sin(t) ** 3, inner, inner[-2] + 2 * dx * 0.3 * t**2]
        force = 0.1 - 0.3 * v + 0.2 * (u[2:] - u[:-2]) / (2 * dx) * np.cos(inner) - cubic * v**3
        return np.r_[v, np.diff(u, 2) / dx**2 - np.sin(inner) + force]

    direct = solve_ivp(rates, (0, 2), np.r_[np.full(12, 7.0), np.zeros(12)], "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    case = REST | {"u": "7", "parameters": {"a": 0.3}, "force": {"damping": 0.3, "bias": 0.1, "extra": extra}}
    run = solve(
        case, {"left": {"value": "7 + sin(t)^3"}, "right": {"slope": "a*t^2"}}, dx, length=3, t_end=2, time=time
    )
    assert np.r_[run.u[-1, 1:], run.u_t[-1, 1:]] == pytest.approx(direct, abs=1e-8)
    assert (run.u[-1, 0], run.u_t[-1, 0]) == pytest.approx((7 + np.sin(2) ** 3, 3 * np.sin(2) ** 2 * np.cos(2)))


def test_verlet_takes_moving_ends():
    time = {"integrator": "verlet", "step": 0.001, "estimate": False}
    assert error(KINK, VALUES, time=time) == pytest.approx(9.56393e-4, rel=0.01)


@pytest.mark.parametrize("scheme", ["numerov", "hirota", "tsuchida-scalar"])
def test_orders_on_a_manufactured_solution(scheme):
    for ends, order in ((VALUES, built_in()[scheme].order), (MIXED, 2)):
        coarse, fine = (error(MADE, ends, spacing, scheme, length=1) for spacing in (0.025, 0.0125))
        assert np.log2(coarse / fine) == pytest.approx(order, abs=0.05)


def test_an_alternating_field():
    run = solve(REST, {"slope": "0.5*sin(1.2t)"}, 0.2, length=8, t_end=20, force={"damping": 0.1, "bias": 0.2})
    assert run.u.values[-1, [0, -1]] == pytest.approx([-0.183259, 0.467111], abs=1e-6)


def test_a_weak_drive_gives_the_linear_response():
    ends = {"left": "free", "right": {"slope": "0.01 * cos(0.5 * t)"}}
    run = solve(REST, ends, length=10, t_end=100, force={"damping": 0.2})
    q = np.sqrt(0.75 + 0.1j)
    linear = (0.01 * np.exp(50j) * np.cosh(q * run.x.values) / (q * np.sinh(10 * q))).real
    assert run.u.values[-1] == pytest.approx(linear, abs=2e-5)


def test_a_held_end_leaves_the_tail_of_a_kink():
    ends = {"left": "fixed", "right": {"value": 1}}
    run = solve(REST | {"u": "x/20"}, ends, length=20, t_end=60, force={"damping": 1})
    assert run.u.values[-1] == pytest.approx(4 * np.arctan(np.tan(1 / 4) * np.exp(run.x.values - 20)), abs=2e-4)


def test_supratransmission():
    def driven(amplitude):
        ends = {"left": {"value": "a * tanh(t/50)^2 * sin(0.9*t)"}, "right": "absorbing"}
        time = {"step": 0.125, "estimate": False}
        return solve(REST | {"parameters": {"a": amplitude}}, ends, 0.2, length=60, t_end=300, snapshots=301, time=time)

    weak, below, above = map(driven, (1.5, 1.83, 1.85))
    assert (abs(weak.u.sel(x=20)).max(), weak.u.sel(x=2)[-1]) == pytest.approx((0.021903, -0.145954), abs=2e-6)
    assert abs(below.u.sel(x=20)).max() < 1 < abs(above.u.sel(x=20)).max() and not weak.notices


def test_noise_acts_on_the_whole_velocity():
    ends, setting = {"value": "sin(t)^3"}, {"t_end": 4, "time": {"step": 0.005}}
    cold, still = (solve(REST, ends, force={"damping": 1, "temperature": heat}, **setting) for heat in (1e-14, 0))
    assert cold.u.values == pytest.approx(still.u.values, abs=1e-4)
    warm = solve(REST, ends, force={"damping": 1, "temperature": 0.1}, **setting)
    assert warm.u.values[-1, [0, -1]] == pytest.approx(np.sin(4) ** 3)


@pytest.mark.parametrize("scheme", ["finite-difference", "numerov", "tsuchida-two-component", "hirota"])
def test_a_run_goes_on_under_a_periodic_drive(scheme):
    ends, setting = {"value": "0.5 * sin(pi*t)^3"}, {"time": {"courant": 0.125, "estimate": False}}
    first, whole = (solve(REST, ends, 0.025, scheme, t_end=t_end, **setting) for t_end in (2, 4))
    second = sgpipe.solve(scheme, first)
    assert second.u.values[-1] == pytest.approx(whole.u.values[-1], abs=0.02 if scheme == "hirota" else 1e-8)
    assert "data-contradict-end" not in second.notice_codes
    torn = sgpipe.solve(scheme, solve(REST, {"value": "0.1 * sin(t)^3"}, 0.1, scheme))
    assert "sends a jump" in torn.notices and torn.needs_attention


def test_a_continuation_twists_an_end_leg_by_leg():
    ends = {"left": "fixed", "right": {"value": "start + 0.5 * tanh(t/2)^3"}}
    case = REST | {"ends": ends, "parameters": {"start": [0, 0.5, 1.5]}, "continue": "parameters.start"}
    analyse(cases={"twist": case}, force={"damping": 1.5}, length=20, t_end=30, spacings=[0.1], reference="none")
    last, torn = (sgpipe.open_results("results/study").run(leg=leg) for leg in (1, 2))
    assert "sends a jump" in torn.notices and table("errors").needs_attention.tolist() == [False, False, True]
    assert last.u.values[-1] == pytest.approx(4 * np.arctan(np.tan(1 / 4) * np.exp(last.x.values - 20)), abs=2e-4)
    assert "data-contradict-end" not in last.notice_codes and not last.needs_attention


def test_measures_decline_a_driven_end_or_mind_its_phase():
    cases = {"kink": {"kind": "kink", "ends": {"slope": "0.1 * sin(t)^2"}}}
    analyse(cases=cases, spacings=[0.4], reference="none", analyses=["kink_speed", "voltage"])
    notes = table("measure_notes")
    assert dict(zip(notes.measure, notes.note_code, strict=True)) == {
        "kink_speed": "driven-ends",
        "voltage": "window-out-of-phase",
    }


def test_a_study_has_orders_against_the_formula_or_by_richardson():
    driven = REST | {"ends": {"left": {"value": "a * sin(t)^7"}, "right": "free"}, "parameters": {"a": [0.5, 1]}}
    cases = {"pair": PAIR | {"ends": VALUES}, "driven": driven}
    analyse(schemes=["finite-difference", "numerov"], cases=cases, length=2, spacings=[0.1, 2 / 30, 0.05, 0.025])
    orders = table("orders")
    assert set(orders.verdict) == {"ok"} and sorted(orders.expected) == [2, 2, 2, 4, 4, 4]
    assert dict(zip(orders.case, orders.reference, strict=True)) == {"pair": "exact", "driven": "richardson"}


@pytest.mark.parametrize(
    ("ends", "force", "order", "notices"),
    [
        ({"value": "sin(t)^3"}, {}, 4, []),
        ({"value": "sin(t)^3"}, {"extra": "0.1*u_x"}, 2, []),
        ({"value": "max(t - 1, 0)^5 / 100"}, {}, 2, []),
        ({"slope": "sin(t)^2"}, {}, 2, []),
        ({"value": 1}, {}, None, ["data-contradict-end"]),
        ({"value": "sin(0.9*t)"}, {}, None, ["data-contradict-end"]),
        ({"value": "0.001*sin(0.9*t)"}, {}, None, ["data-contradict-end"]),
        ({"value": "1 - cos(t)"}, {}, None, ["data-contradict-end"]),
        ({"slope": "sin(t)"}, {}, None, ["data-contradict-end"]),
        ({"value": "sin(pi*min(t, 1)/2)^4"}, {}, None, ["end-data-rough"]),
        ({"value": "t^3"}, {}, 4, ["end-keeps-turning"]),
    ],
)
def test_expected_orders_and_notices(ends, force, order, notices):
    run = spec(REST, ends, "spectral", force=force)
    assert run.method.expected.order == order and [notice.code for notice in run.notices()] == notices


@pytest.mark.parametrize(
    ("case", "ends", "words"),
    [
        (REST, {"value": "min(t, 1)"}, "left end has a corner at t = 1,.*tanh"),
        (REST, {"value": "asin(sin(t))"}, "corner at t = 1.57"),
        (REST, {"left": "free", "right": {"slope": "heaviside(t - 2)"}}, "slope at the right end jumps at t = 2,"),
        (REST, {"value": "sqrt(t)"}, "no finite number at t = 0"),
        (REST, {"value": "((t - 1.1)^2)^1.5 - 1.1^3"}, "above order 2"),
        (REST, {"value": "b * t"}, "unknown name 'b'"),
        (REST, {"value": 0, "slope": 0}, "not both"),
        (REST, VALUES, "only in a case of `kind: exact`"),
        (PAIR, "exact", "{value: exact}"),
        (PAIR | {"u": "4*atan(1.1*t*sech(x))"}, VALUES, "no solution .* residual reaches .* at x = .*, t = "),
        (PAIR | {"force": {"damping": 0.1}}, VALUES, "no solution"),
        (PAIR | {"u": "abs(x)", "manufacture": True}, VALUES, "must be smooth"),
        (PAIR | {"u": "log(x)", "manufacture": True}, VALUES, "no finite number"),
        (PAIR, "free", "u_x is up to .* from what the left end asks for"),
        (PAIR, "ring", "does not close up"),
        (PAIR, {"absorbing": 1}, "would damp"),
        (MADE | {"force": {"damping": 1, "temperature": 1}}, VALUES, "under noise"),
    ],
)
def test_mistakes(case, ends, words):
    with pytest.raises(sgpipe.InputError, match=words):
        spec(case, ends)


def test_a_parameter_called_t_is_still_a_number_in_a_slope():
    assert spec(REST | {"parameters": {"t": 0.25}}, {"slope": "2*t"}).resolved["ends"] == {"slope": 0.5}


@pytest.mark.parametrize(
    ("scheme", "frame", "u"),
    [
        ("speight-ward", "lab", "4*atan(exp(g*(x - 0.3*t)))"),
        ("tsuchida-xt-xx", "xt-xx", "4*atan(exp(g*(x + 2*t - 0.3*x)))"),
        ("tsuchida-tt-xt", "tt-xt", "pi + 4*atan(exp(g*(2*x - t - 0.3*t)))"),
        ("orfanidis", "characteristic", "4*atan(exp(g*(x + t - 0.3*(x - t))))"),
    ],
)
def test_a_formula_on_a_ring_is_the_kink_of_its_frame(scheme, frame, u):
    case = {"kind": "exact", "u": u, "frame": frame, "parameters": {"g": "1/sqrt(0.91)"}}
    given, known = (solve(one, "ring", 0.2, scheme, length=64) for one in (case, {"kind": "kink", "velocity": 0.3}))
    assert given.u.values == pytest.approx(known.u.values, abs=1e-8)
