"""`error_times`, `sites`, `spacing` in formulas, and the table of a sweep of steps, against closed forms."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
import yaml
from helpers import CASES, SMALL, table
from helpers import analyse as analyse_file

from sgpipe.analysis.latex import to_latex
from sgpipe.analysis.tables import Layout
from sgpipe.study.document import read_document
from sgpipe.study.plan import plan_document, plan_file
from sgpipe.support.errors import InputError

pytestmark = pytest.mark.usefixtures("folder")
GAMMA = 0.91**0.5
KINK_FORMULA = {"kind": "formula", "u": f"4*atan(exp(x/{GAMMA}))", "u_t": f"-0.6/{GAMMA}*sech(x/{GAMMA})"}
ONE_SITE = "0.7/spacing * (1 + sign(spacing/2 - abs(x)))/2 * sin(u)"


def kink(x, t):
    return 4 * np.arctan(np.exp((x - 0.3 * t) / GAMMA))


def stored(row):
    (folder,) = Path("results").iterdir()
    return xarray.load_dataset(folder / row.run)


def true_norms(row, solution=kink):
    run = stored(row)
    error = run.u.sel(t=row.t, method="nearest", tolerance=1e-12).values - solution(run.x.values, row.t)
    return np.abs(error).max(), np.sqrt(row.spacing * (error**2).sum())


def study(**changes):
    """Write a small study that leaves the snapshots to `error_times`."""
    keys = {key: value for key, value in SMALL.items() if key != "snapshots"} | changes
    Path("study.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    return Path("study.yaml")


def plan(**changes):
    return plan_file(study(**changes))


def analyse(**changes):
    return analyse_file(study(**changes))


@pytest.mark.parametrize(
    ("changes", "reference", "axis", "tolerance"),
    [
        ({"time": {"integrator": "verlet", "step": "spacing^2"}}, "exact", "joint", 1e-6),
        ({"schemes": "strauss-vazquez", "time": {"step": "spacing^2"}}, "exact", "joint", 1e-6),
        ({"schemes": "hirota"}, "exact", "spacing", 1e-6),
        ({"cases": {"k": KINK_FORMULA}}, "spectral", "spacing", 1e-4),
        ({"cases": {"k": KINK_FORMULA | {"u": KINK_FORMULA["u"] + " + 0*spacing"}}}, "richardson", "spacing", 0.05),
    ],
)
def test_errors_are_those_at_the_time_named(changes, reference, axis, tolerance):
    analyse(**{"spacings": None, "sites": [192, 384, 768], "error_times": [0.5, 1.25, 2]} | changes)
    rows = table("by_time")
    assert rows.t.tolist() == [0.5] * 3 + [1.25] * 3 + [2] * 3 and rows.spacing.tolist() == [0.25, 0.125, 0.0625] * 3
    assert (set(rows.reference), set(rows.axis)) == ({reference}, {axis})
    for row in rows.itertuples():
        assert (row.error_max, row.error_l2) == pytest.approx(true_norms(row), rel=tolerance)
    assert rows[["order_max", "order_l2"]][2::3].values == pytest.approx(np.full((3, 2), 2), abs=0.05)
    assert rows.error_max[6:].tolist() == table("errors").error_max.tolist()
    if axis == "joint":  # the chosen snapshots leave the step as it was asked for
        assert rows.time_step.values == pytest.approx(rows.spacing.values**2)


def test_the_usual_table_on_an_interval():
    pair = {"kind": "exact", "u": "4*atan(t*sech(x))", "length": 2, "ends": {"value": "exact"}}
    keys = {"spacings": None, "sites": [20, 40], "t_end": 2, "time": {"step": "spacing^2"}, "error_times": [0.25, 1]}
    analyse(cases={"pair": pair}, **keys)
    rows = table("by_time")
    # From a direct code for the three-point scheme on the segment, with a negligible time error.
    assert rows.error_max[2:].tolist() == pytest.approx([1.05139e-3, 2.62167e-4], rel=1e-5)
    assert rows.time_step.tolist() == pytest.approx([0.01, 0.0025] * 2)
    assert rows.order_l2[[1, 3]].tolist() == pytest.approx([2, 2], abs=0.05)


def test_a_step_of_spacing_squared_gives_verlet_order_four():
    time = {"integrator": "verlet", "step": "spacing^2"}
    analyse(schemes="finite-difference-4", spacings=[0.25, 0.125, 0.0625], time=time, snapshots=3)
    joint = table("orders").set_index("axis").loc["joint"]
    assert (joint.expected, joint.verdict, joint.reason_code) == (4, "ok", "settled")


def test_a_floor_leaves_the_error_and_takes_the_order():
    analyse(time={"order": 2, "step": 0.25}, error_times=[1])
    rows = table("by_time")
    assert rows.error_max.notna().all() and rows.order_max.isna().all() and rows.note_code[2] == "time-floor"


def test_errors_before_a_soliton_reaches_the_seam_are_given():
    analyse(cases={"c": CASES["collision"]}, t_end=90, spacings=[0.4, 0.2], error_times=[6, 90])
    rows = table("by_time")
    assert rows.order_l2[1] == pytest.approx(2, abs=0.1) and table("errors").error_max.isna().all()
    assert rows.error_max[2:].isna().all() and set(rows.note_code[2:]) == {"reaches-seam"}


def test_a_sweep_of_steps_gives_the_time_error_whether_or_not_the_space_error_hides_it():
    time = {"integrator": "verlet", "step": [0.1, 0.05, 0.025]}
    analyse(schemes=["spectral", "finite-difference"], spacings=[0.2], time=time, snapshots=3)
    rows, errors = table("by_time"), table("errors")
    assert rows.reference.tolist() == ["exact"] * 3 + ["richardson"] * 3 and set(rows.t) == {2}
    assert rows.order_max[[1, 2, 5]].values == pytest.approx([2, 2, 2], abs=0.02)
    assert errors.order_max[1:3].tolist() == rows.order_max[1:3].tolist() and errors.order_max[3:].isna().all()
    for row in rows[:3].itertuples():
        assert row.error_max == pytest.approx(true_norms(row)[0], rel=1e-3)
    on_the_lattice = [(row, stored(row).u.values[-1]) for row in rows[3:].itertuples()]
    assert "time error alone" in next(Path("results").glob("*/tables/by_time.tex")).read_text()

    analyse(spacings=[0.2], time={"order": 8, "step": 0.05}, snapshots=3)
    without_time_error = stored(next(table("errors").itertuples())).u.values[-1]
    for row, u in on_the_lattice:
        assert row.error_max == pytest.approx(np.abs(u - without_time_error).max(), rel=0.01)


def test_an_impurity_on_one_site_forms_a_series_with_the_frequency_of_its_bound_state():
    # A point impurity of strength 0.7 binds the mode exp(−0.35 |x|), with ω² = 1 − 0.35².
    case = {"kind": "formula", "u": "1e-3 * exp(-0.35*abs(x))", "force": {"extra": ONE_SITE}}
    analyse(cases={"c": case}, length=80, t_end=4, error_times=[2, 4], spacings=[0.4, 0.2, 0.1, 0.05])
    rows, (order,) = table("by_time"), table("orders").itertuples()
    assert (order.reference, "follows-spacing" in order.reason_code) == ("richardson", True)
    assert not list(Path("results").glob("*/references")) and np.isnan(order.expected)
    for row in rows.itertuples():
        mode = true_norms(row, lambda x, t: 1e-3 * np.exp(-0.35 * np.abs(x)) * np.cos((1 - 0.35**2) ** 0.5 * t))
        assert mode[0] < 1e-3 * row.spacing**2 and row.error_max == pytest.approx(mode[0], rel=0.3)


def test_searches_and_legs_have_rows_and_follow_the_spacing():
    Path("fast.py").write_text("from sgpipe import measure\n@measure\ndef fast(run): return float(abs(run.u_t).max())")
    find = {"along": "velocity", "where": "fast > 0.7", "within": 0.06}
    cases = {
        "scan": {"kind": "kink", "velocity": [0.2, 0.4], "position": "spacing/2", "find": find},
        "legs": {"kind": "kink", "force": {"damping": "spacing", "bias": [0, 0.1]}, "continue": "bias"},
    }
    analyse(cases=cases, spacings=[0.4, 0.2], plugins="fast.py", analyses="fast", error_times=[1])
    rows = table("by_time")
    added = rows[rows["round"] > 0]
    assert len(rows) == len(table("errors")) and set(added.spacing) == {0.4, 0.2}
    for row in added.itertuples():
        v, start = row.velocity, row.spacing / 2
        truth = true_norms(row, lambda x, t, v=v, a=start: 4 * np.arctan(np.exp((x - a - v * t) / (1 - v * v) ** 0.5)))
        assert row.error_max == pytest.approx(truth[0], rel=1e-5)
    later = rows[rows.leg == 1]
    assert later.error_max.isna().all() and later.note_code.tolist() == ["later-leg"] * 2


def test_spacing_is_the_actual_one_and_a_parameter_only_where_the_problem_uses_it():
    cases = {
        "derived": {"kind": "kink", "position": "half", "parameters": {"half": "spacing/2"}},
        "own": {"kind": "formula", "u": "spacing*sech(x)", "parameters": {"spacing": 2}},
        "plain": {"kind": "kink"},
    }
    derived, own, plain = plan(cases=cases, spacings=[0.7], time={"step": "spacing/10"}).runs
    assert derived.spec.case.position == 48 / 69 / 2 and plain.spec.time.step == 48 / 69 / 10
    assert (own.spec.case.parameters, own.spec.time.step, bool(own.reference)) == ({"spacing": 2}, 0.2, True)
    assert plain.file == plan(cases=cases, spacings=None, sites=69, time={"step": 48 / 69 / 10}).runs[2].file


def test_swept_formulas_of_the_spacing_stay_formulas_in_the_tables():
    runs = plan(
        cases={"k": {"kind": "kink", "position": [0, "spacing/2"]}}, time={"step": ["spacing", "spacing^2"]}
    ).runs
    assert {tuple(run.columns.values()) for run in runs} == {
        (position, step) for position in (0, "spacing/2") for step in ("spacing", "spacing^2")
    }


def test_sites_follow_each_case_and_the_written_study_gives_the_same_runs():
    cases = {"short": {"kind": "kink", "length": 40, "error_times": None}, "own": {"kind": "kink", "spacings": 0.5}}
    first = plan(cases=cases, spacings=None, sites=[100, 200], error_times=["t_end/3", 2])
    assert [(run.spacing, run.spec.problem.snapshots) for run in first.runs] == [(0.4, 31), (0.2, 31), (0.5, 4)]
    Path("written.yaml").write_text(first.text)
    assert [run.file for run in plan_file(Path("written.yaml")).runs] == [run.file for run in first.runs]
    document = read_document(Path("written.yaml"))
    document.override({"spacings": [0.8]})
    assert plan_document(document).runs[0].spec.sites == 50


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"error_times": [0.5], "snapshots": 31}, r"error_times: there is no snapshot at t = 0.5.*set it to 33"),
        ({"error_times": [1, 3]}, r"error_times\[1\]: found 3.*t_end = 2"),
        ({"error_times": ["sqrt(2)"]}, "simple fractions of t_end"),
        ({"error_times": [1], "reference": "none"}, "error_times: with `reference: none`"),
        ({"sites": [100]}, "sites: spacings and sites both"),
        ({"spacings": None}, "spacings: this key is required, or else `sites`"),
        ({"spacings": None, "sites": [100.5]}, r"sites\[0\]: expected a whole number"),
        ({"spacings": None, "sites": [0]}, r"sites\[0\]: found 0, but at least"),
        ({"t_end": "10*spacing"}, "t_end: .* cannot depend on `spacing`"),
        ({"figures": {"plots": {"a/b": {"x": "t", "y": "t"}}}}, "cannot be a name"),
        ({"figures": {"plots": {"a": {"x": "t", "y": "t", "case": "other"}}}}, "plots.a.case: unknown case"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(InputError, match=message):
        plan(**changes)


def test_a_latex_column_has_one_style_of_number():
    frame = pd.DataFrame({"a": [0.00012, 3.5e-9, 200.0, 0.0], "b": [0.5, 1.0, 2.0, np.nan]})
    code = to_latex(frame, Layout([], ["a", "b"], [], {"a": "number", "b": "number"}), {})
    for row in (r"$1.2 \times 10^{-4}$ & $0.5$", r"$3.5 \times 10^{-9}$ & $1$", r"$2 \times 10^{2}$ & $2$", "$0$ & "):
        assert row in code


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_table_compiles_and_fits_the_page():
    folder = analyse(error_times={"from": 0.25, "to": 2, "count": 8}, time={"step": [0.25, 0.125]}).parent
    body = rf"\begin{{document}}\input{{{folder}/tables/by_time}}\end{{document}}"
    Path("paper.tex").write_text(r"\documentclass{article}\usepackage{booktabs}" + body)
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], capture_output=True, text=True)
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout
