"""Each reason for doubting an order, provoked on real runs."""

import numpy as np
import pytest
from helpers import CASES, analyse, documented_plugin, final_error, table

import sgpipe
from sgpipe.analysis.trend import drift
from sgpipe.analysis.verdict import ErrorPoint, judge

pytestmark = pytest.mark.usefixtures("folder")
KINK_FORMULA = {
    "kind": "formula",
    "u": "4*atan(exp(x/g))",
    "u_t": "-0.6/g*sech(x/g)",
    "parameters": {"g": "sqrt(0.91)"},
}
ROUGH = {"kind": "formula", "u": "max(1 - abs(x), 0)"}


@pytest.mark.parametrize(
    ("changes", "verdict", "reason", "advice"),
    [
        ({"time": {"order": 2, "step": 0.25}}, "unreliable", "time error", "shorten time.step"),
        ({"schemes": "hirota", "cases": {"c": ROUGH}, "t_end": 2.1}, "unreliable", "interpolating", "multiple of"),
        ({"length": 12}, "unreliable", "seam", "increase length"),
        ({"t_end": 90, "cases": {"c": CASES["collision"]}}, "unreliable", "seam", "longer ring"),
        (
            {
                "cases": {"c": {"kind": "formula", "u": "abs(sin(pi*x/L))^5"}},
                "schemes": "finite-difference-4",
                "length": 25.6,
                "spacings": [0.025, 0.0125, 0.01],
                "time": {"step": 0.02},
            },
            "unreliable",
            "floor of the reference",
            "coarser",
        ),
        ({"cases": {"flat": {"kind": "formula", "u": "2*pi"}}}, "unreliable", "floor of rounding", "coarser"),
        ({"spacings": [2, 1.2, 0.8], "t_end": 6}, "unreliable", "not yet asymptotic", "finer"),
        ({"spacings": [0.2, 0.1]}, "unreliable", "too few points", "add"),
        ({"schemes": "spectral", "spacings": [0.8, 0.4]}, "unreliable", "too few points", "add"),
        (
            {"schemes": "tsuchida-tt-xt", "spacings": [1.3, 0.2, 0.1], "cases": {"c": CASES["collision"]}, "t_end": 4},
            "unreliable",
            "failed",
            "remove that spacing",
        ),
        ({"schemes": "spectral", "length": 96}, "resolved", "faster than any declared power", ""),
        ({"schemes": "spectral", "spacings": [1.2, 0.8, 0.6]}, "ok", "exponentially", ""),
        (
            {"schemes": "hirota", "cases": {"k": {"kind": "kink", "start": "lattice"}}},
            "not-applicable",
            "no space error",
            "sweep",
        ),
    ],
    ids=lambda value: str(value)[:40],
)
def test_reason(changes, verdict, reason, advice):
    analyse(**changes)
    (row,) = table("orders").itertuples()
    assert (row.verdict, reason in row.reason, advice in row.reason) == (verdict, True, True), row.reason
    if changes.get("schemes") == "spectral" and verdict != "unreliable":
        assert np.isnan(row.order) and row.convergence == "exponential"


def test_an_order_that_still_wobbles_is_not_called_unexpected():
    points = [ErrorPoint(size, error, {"rounding": 0}) for size, error in ((4, 1.301e-3), (2, 3.302e-4), (1, 8.951e-5))]
    assert judge(points, 3, [], 2, "spacing").verdict == "unreliable"  # 1.98, then 1.88


def test_a_wrongly_declared_order_is_unexpected(folder):
    (folder / "blend.py").write_text(documented_plugin().replace('fields = ("u", "v")', "order = 4"))
    analyse(plugins="blend.py", schemes="blend")
    (row,) = table("orders").itertuples()
    assert (row.verdict, row.expected) == ("unexpected", 4) and row.order == pytest.approx(2, abs=0.05)


def test_the_order_comes_from_the_finest_pair_above_the_floor():
    analyse(spacings=[0.4, 0.3, 0.2, 0.01, 0.005], time={"order": 4, "step": 0.1}, schemes="finite-difference-4")
    (row,) = table("orders").itertuples()
    assert (row.verdict, row.window_finest) == ("ok", pytest.approx(0.2)) and "time error" in row.reason
    assert row.order == pytest.approx(4, abs=0.1)


def test_norms_pairwise_orders_and_fit_for_uneven_ratios():
    analyse(spacings=[0.3, 0.13, 0.1, 0.04], length=96, t_end=6, snapshots=13, cases={"c": CASES["collision"]})
    errors, (order,) = table("errors"), table("orders").itertuples()
    assert errors.spacing.tolist() == pytest.approx([96 / n for n in (320, 738, 960, 2400)])
    assert errors.order_l2[1:].tolist() == pytest.approx([2] * 3, abs=0.05)
    assert (errors.error_max_worst >= errors.error_max).all() and (errors.error_l2 > errors.error_max).all()
    assert abs(order.order_fit - 2) < 2 * order.order_fit_uncertainty < 0.1


@pytest.mark.slow
def test_orders_without_the_exact_solution_agree_with_those_with_it():
    in_tt_xt = {"kind": "formula", "frame": "tt-xt", "u": "pi + 4*atan(exp(2*x))", "u_t": "-2*sech(2*x)"}
    cases = {"exact": CASES["kink"], "formula": KINK_FORMULA, "still": {"kind": "kink"}, "other": in_tt_xt}
    schemes = ["tsuchida-two-component", "finite-difference-4", "tsuchida-tt-xt"]
    analyse(schemes=schemes, spacings=[0.3, 0.17, 0.11, 0.05], length=64, cases=cases)
    orders, errors = (table(name).set_index(["scheme", "case"]).sort_index() for name in ("orders", "errors"))
    for scheme in schemes:
        known, blind, reference = (
            ("still", "other", "richardson") if "tt" in scheme else ("exact", "formula", "spectral")
        )
        assert set(errors.reference[scheme, blind]) == {reference}
        assert orders.verdict[scheme, blind] == "ok"
        assert orders.order[scheme, blind] == pytest.approx(orders.order[scheme, known], abs=0.05)
        for norm in ("error_max", "error_l2"):
            assert errors[norm][scheme, blind].values == pytest.approx(errors[norm][scheme, known].values, rel=0.05)


@pytest.mark.slow
def test_rough_data_fall_back_to_richardson_and_are_never_ok():
    analyse(cases={"hat": ROUGH}, length=12.8, spacings=[0.2, 0.1, 0.05, 0.025], time={"step": 0.01})
    assert set(table("errors").reference) == {"richardson"}
    assert table("orders").verdict[0] in ("unexpected", "unreliable")


@pytest.mark.slow
def test_sweeping_the_step_gives_orders_in_time():
    cases = {
        "lattice": {**CASES["breather"], "start": "lattice", "schemes": "tsuchida-scalar", "time": {"order": [2, 4]}},
        "continuum": {**CASES["breather"], "time": {"integrator": "verlet"}},
    }
    analyse(cases=cases, spacings=0.2, length=96, time={"step": [0.1, 0.0625, 0.04, 0.02]})
    orders = table("orders")
    assert set(orders.axis) == {"step"} and set(orders.verdict) == {"ok"}
    assert orders.reference.tolist() == ["lattice", "lattice", "richardson"]
    assert orders.order.tolist() == pytest.approx([2, 4, 2], abs=0.02)


@pytest.mark.slow
def test_drift_is_bounded_or_secular_even_with_two_snapshots():
    time = {"integrator": ["gauss", "verlet", "dop853"], "order": 4, "step": 0.25}
    # The run ends after a whole number of periods, where the energy is back at its start.
    analyse(cases={"b": CASES["breather"]}, spacings=0.4, t_end="60*pi/0.6", snapshots=2, time=time)
    gauss, verlet, dop853 = table("drift").itertuples()
    assert (gauss.energy_trend, verlet.energy_trend, dop853.energy_trend) == ("bounded", "bounded", "secular")
    dense = sgpipe.solve(
        "finite-difference",
        CASES["breather"],
        spacing=0.4,
        length=48,
        t_end=100,
        snapshots=401,
        time={"integrator": "verlet", "step": 0.25},
    )
    assert verlet.energy_drift == pytest.approx(float(np.abs(dense.energy / dense.energy[0] - 1).max()), rel=0.05)
    assert dop853.energy_rate * 100 * np.pi == pytest.approx(-dop853.energy_drift, rel=0.1)


def test_one_jump_is_no_trend_and_growing_swings_are():
    t = np.linspace(0, 100, 400)
    assert drift(t, 1e-6 * (t > 40), 1e-13).trend == "bounded"
    assert drift(t, 1e-6 * t * np.sin(3 * t), 1e-13).trend == "secular"
    assert drift(t, 1e-16 * t, 1e-13).trend == "rounding"


@pytest.mark.slow
def test_baseline_ratios_and_cost_at_equal_error():
    cases = {"kink": CASES["kink"], "flat": {"kind": "formula", "u": "2*pi"}}
    analyse(
        schemes=["tsuchida-two-component", "orfanidis"], baseline="izergin-korepin", length=96, t_end=6, cases=cases
    )
    baseline = table("baseline")
    assert set(baseline.scheme) == {"tsuchida-two-component", "izergin-korepin"}
    expected = [5.4716e-02 / 1.0299e-01, 1.3840e-02 / 2.5340e-02, 3.4680e-03 / 6.3249e-03]
    assert baseline.error_ratio[:3].tolist() == pytest.approx(expected, rel=2e-3)
    assert baseline.query("case == 'flat'")[["error_ratio", "drift_ratio"]].isna().all(axis=None)
    needed = table("precision").query("scheme == 'izergin-korepin' and case == 'kink' and target_error == 0.01")
    assert needed.spacing.item() == pytest.approx(0.1 * np.sqrt(0.01 / 6.3249e-03), rel=2e-3)


@pytest.mark.slow
def test_the_worst_error_hardly_depends_on_the_phase_at_which_a_breather_stops():
    stops = {"12": (12, 1), "11": (11, 1), "dense": (12, 0.1)}
    cases = {name: CASES["breather"] | {"t_end": t, "snapshots": {"every": dt}} for name, (t, dt) in stops.items()}
    schemes = ["tsuchida-two-component", "tsuchida-scalar"]
    analyse(schemes=schemes, baseline="izergin-korepin", spacings=0.1, length=96, cases=cases)
    rows = table("baseline").astype({"case": str}).set_index(["case", "scheme"])
    worst, last = rows.worst_error_ratio, rows.error_ratio
    assert worst["12"][schemes].tolist() == pytest.approx([0.99, 0.34], abs=0.006)
    for case in ("11", "dense"):
        assert worst[case][schemes].tolist() == pytest.approx([0.99, 0.34], rel=0.05)
    assert last["12"][schemes[0]] != pytest.approx(last["11"][schemes[0]], rel=0.2)


def test_the_cost_of_a_fully_discrete_scheme_is_extrapolated_by_its_joint_order():
    size = {"length": 48, "t_end": 2, "snapshots": 3}
    analyse(schemes="strauss-vazquez", **size)
    (row,) = table("precision").query("method == 'extrapolated'").tail(1).itertuples()
    run = sgpipe.solve("strauss-vazquez", CASES["kink"], spacing=row.spacing, **size)
    assert final_error(run, "kink") == pytest.approx(row.target_error, rel=0.05)


@pytest.mark.parametrize("length", [32, 96], ids=["seam", "rounding"])
def test_a_spectral_series_at_its_floor_is_resolved_jointly_too(length):
    analyse(schemes="spectral", spacings=[0.8, 0.4, 0.2, 0.1], length=length, time={"courant": 0.5})
    assert table("orders").set_index("axis").verdict.to_dict() == {"spacing": "resolved", "joint": "resolved"}


def test_a_spectral_series_that_a_time_error_limits_keeps_its_joint_order():
    analyse(schemes="spectral", spacings=[0.2, 0.1, 0.05], time={"integrator": "verlet", "courant": 0.5})
    joint = table("orders").set_index("axis").loc["joint"]
    assert joint.verdict == "ok" and joint.order == pytest.approx(2, abs=0.05)


@pytest.mark.slow
def test_a_run_that_misses_its_force_does_not_count_towards_an_order():
    analyse(force={"bias": "0.1 * sin(2*pi*x/0.4)"}, spacings=[0.4, 0.05, 0.025], t_end=0.5, length=25.6)
    assert table("errors").note_code[0] == "aliased-force" and np.isnan(table("errors").order_max[1])
    assert "aliased-force" in table("orders").reason_code[0]
