"""Ranges, rows and derived values, from the study file to its runs."""

from pathlib import Path

import numpy as np
import pytest
from helpers import documented_plugin, write_study

import sgpipe
from sgpipe.cli import main
from sgpipe.study.plan import plan_file
from sgpipe.study.sweeps import range_values

pytestmark = pytest.mark.usefixtures("folder")
PULSE = {"kind": "formula", "u": "0", "u_t": "a * sech(x / w)"}


def plan_of(case, **changes):
    """Also holds the resolved study to the same runs."""
    plan = plan_file(write_study(**{"spacings": 0.5, "reference": "none", "cases": {"c": case}} | changes))
    plan.folder.mkdir(parents=True, exist_ok=True)
    (plan.folder / "study.yaml").write_text(plan.text, encoding="utf-8")
    again = plan_file(plan.folder / "study.yaml")
    assert [(run.file, run.axes, run.columns) for run in again.runs] == [(r.file, r.axes, r.columns) for r in plan.runs]
    assert again.text == plan.text
    return plan


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ({"from": 0.1, "to": 0.4, "step": 0.1}, [0.1, 0.2, 0.3, 0.4]),
        ({"from": -0.3, "to": 0.3, "count": 3}, [-0.3, 0, 0.3]),
        ({"From": 1, "To": 0, "Step": "-1/3"}, [1, 0.666666666667, 0.333333333333, 0]),
        ({"from": 1e-3, "to": 10, "count": 5, "log": True}, [0.001, 0.01, 0.1, 1, 10]),
        ({"from": -8, "to": -2, "count": 3, "log": "true"}, [-8, -4, -2]),
        ({"from": 0, "to": "pi", "step": "pi/2"}, [0, 1.57079632679, 3.14159265359]),
        ({"from": 2, "to": 2, "count": 1}, [2]),
    ],
)
def test_a_range_has_exactly_these_values(given, values):
    assert range_values(given) == values


@pytest.mark.parametrize("log", [False, True])
def test_a_finer_range_finds_the_runs_of_a_coarser_one(log):
    coarse, fine = (
        {
            run.file
            for run in plan_of({"kind": "kink", "velocity": {"from": 0.05, "to": 0.4, "count": n, "log": log}}).runs
        }
        for n in (28, 82)
    )
    assert len(coarse) == 28 and coarse < fine


def test_ranges_stand_wherever_a_list_may():
    three = {"from": 1, "to": 2, "count": 3}
    case = {
        **PULSE,
        "parameters": {"a": [0.5, three], "w": 1},
        "t_end": three,
        "time": {"step": {**three, "from": 0.1}},
    }
    plan = plan_of(case, spacings={"from": 0.4, "to": 0.1, "count": 3, "log": True})
    assert len(plan.runs) == 4 * 3 * 3 * 3 and plan.swept == ["parameters.a", "t_end", "time.step"]
    assert {run.spacing for run in plan.runs} == {0.4, 0.2, 0.1}


@pytest.mark.parametrize(
    "rows",
    [
        {"rows": [{"parameters.a": 1, "w": 2}, {"a": 3, "parameters": {"w": 0.5}}]},
        {"parameters": [{"a": 1, "w": 2}, {"a": 3, "w": 0.5}]},
        {"rows": "points.csv"},
        {"rows": [{"a": 1}, {"a": 3, "w": 0.5}], "parameters": {"w": 2}},
    ],
)
def test_rows_go_together_and_multiply_with_lists(rows):
    Path("points.csv").write_text("\ufeffa;parameters.w\r\n1;2\r\n\r\n3;0,5\r\n", encoding="utf-8")
    plan = plan_of({**PULSE, "t_end": [1, 2], **rows})
    found = [
        (run.spec.problem.t_end, run.axes["row"], run.columns["parameters.a"], run.columns["parameters.w"])
        for run in plan.runs
    ]
    assert found == [(1, 0, 1, 2), (1, 1, 3, 0.5), (2, 0, 1, 2), (2, 1, 3, 0.5)]
    assert all(set(run.axes) == {"t_end", "row", "spacing"} for run in plan.runs)
    assert plan.runs[1].file == plan_of({**PULSE, "t_end": 1, "parameters": {"a": 3, "w": 0.5}}).runs[0].file


def test_rows_set_the_step_the_spacing_and_files():
    for name in ("a.txt", "b.txt"):
        np.savetxt(name, np.column_stack([np.arange(-24, 24), np.zeros(48)]))
    rows = [{"path": "a.txt", "time.step": 0.1, "spacing": 0.4}, {"path": "b.txt", "time.step": 0.05, "spacing": 0.2}]
    plan = plan_of({"kind": "file", "rows": rows}, time={"tolerance": 1e-6})
    assert [(str(r.spec.case.path), r.spec.time.step, r.spec.sites) for r in plan.runs] == [
        ("a.txt", 0.1, 120),
        ("b.txt", 0.05, 240),
    ]


def test_derived_values_follow_the_sweep_and_are_no_axis():
    members = [
        {"kind": "kink", "velocity": "v", "position": "-L/4"},
        {"kind": "kink", "velocity": "-v", "position": "d"},
    ]
    case = {"kind": "solitons", "members": members, "parameters": {"v": [0.2, 0.4], "d": "length / 4"}}
    plan = plan_of(case | {"time": {"step": "v / 2"}, "spacings": "L / 100"}, t_end="d / v")
    assert plan.swept == ["parameters.v"]
    for run, v in zip(plan.runs, (0.2, 0.4), strict=True):
        assert [(member.velocity, member.position) for member in run.spec.case.members] == [(v, -12), (-v, 12)]
        assert (run.spec.problem.t_end, run.spec.time.step, run.spec.sites) == (12 / v, v / 2, 100)


def test_solve_takes_derived_values_and_the_keys_of_a_case():
    case = {"kind": "kink", "velocity": "2 * v", "parameters": {"v": 0.25}, "x_min": 0, "t_end": "1 / velocity"}
    run = sgpipe.solve("finite-difference-4", case, spacing="L / 400", length=40)
    assert run.t[-1] == 2 and run.x[0] == 0
    assert run.u.values[-1] == pytest.approx(4 * np.arctan(np.exp((run.x.values - 21) / np.sqrt(0.75))), abs=1e-4)


def test_names_of_released_parameters_keep_their_meaning():
    parameters = {"e": 1, "t": 2, "velocity": 3, "from": 4, "to": 5}
    (run,) = plan_of({"kind": "formula", "u": "e + t + velocity", "parameters": parameters, "t_end": "e"}).runs
    assert run.spec.problem.t_end == np.e and run.spec.problem.data.u(np.zeros(1)) == 6


def test_a_run_that_a_sweep_names_twice_counts_once():
    plan = plan_of({**PULSE, "rows": [{"a": 1, "w": 2}, {"a": 2, "w": 2}, {"a": 1, "w": 2}]})
    assert len(plan.runs) == 2 and [notice.code for notice in plan.notices] == ["repeated-runs"]


def velocities(**keys):
    return {"kind": "kink", "velocity": {"from": 0.1, "to": 0.5, **keys}}


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (velocities(step=0.3), "velocity.step: 0.3 does not divide the range from 0.1 to 0.5"),
        (velocities(step=-0.1), "this range is empty"),
        (velocities(count=0), "velocity.count"),
        (velocities(step=1e-12), "values in this range, but the limit is 100,000"),
        (velocities(count=1e15), "but the limit is 100,000"),
        (velocities(), "either `count` or `step`"),
        (velocities(cuont=3), "did you mean 'count'"),
        (velocities(count=3, log=True) | {"position": {"to": 1, "count": 2}}, "position.from: this key is required"),
        ({"kind": "kink", "velocity": "position", "position": "t_end", "t_end": "velocity"}, "in a cycle: "),
        ({"kind": "kink", "t_end": "40 / speed"}, "cases.c.t_end: in '40 / speed': unknown name 'speed'"),
        ({"kind": "kink", "t_end": "40 / velocity"}, "40 / velocity is not a finite number"),
        ({"kind": "kink", "t_end": "velocity", "parameters": {"velocity": 1}}, "both a parameter and a key"),
        ({"kind": "kink", "t_end": "e * L", "parameters": {"e": 1}}, "both a parameter and a constant"),
        ({**PULSE, "rows": [{"a": 1, "w": 1, "note": 2}]}, "nothing in this case uses the column 'note'"),
        ({"kind": "kink", "parameters": {"c": 1}, "rows": [{"c": 2}]}, "column 'c': no formula has that parameter"),
        ({**PULSE, "rows": [{"a": 1, "w": 1}, {"a": 2}]}, "unknown name 'w'"),
        ({**PULSE, "rows": [{"a": [1, 2]}]}, "a row holds one value"),
        ({**PULSE, "rows": []}, "an empty list"),
        ({**PULSE, "rows": "none.csv"}, "there is no file none.csv"),
        ({**PULSE, "rows": [{"a": 1, "w": 1}], "parameters": {"a": [1, 2]}}, "swept by a list and by the rows"),
        ({"kind": "kink", "rows": [{"velocity": 0.5}, {"velocity": 2}]}, "the speed of light (with row 2)"),
        ({"kind": "kink", "rows": [{"scheme.theta": 0.5}]}, "no unswept parameter"),
        ({"kind": "kink", "time": {"estimate": False}}, "set `step` or `courant`"),
        ({"kind": "kink", "snapshots": {"every": 0.3}}, "no multiple of 0.3; end at 2.1"),
    ],
)
def test_a_mistake_in_a_sweep_gets_a_clear_line(capsys, case, message):
    assert main(["check", str(write_study(cases={"c": case}))]) == 2
    error = capsys.readouterr().err
    assert message in error and "study.yaml, line" in error and len(error.splitlines()) == 1


@pytest.mark.parametrize("count", [21, 300])
def test_check_sums_up_a_sweep_and_estimates_its_time(count, capsys):
    assert main(["check", str(write_study(cases={"c": velocities(count=count)}))]) == 0
    output = capsys.readouterr().out
    assert f"velocity: {count} values from 0.1 to 0.5" in output and f"{3 * count} runs" in output
    assert "of processor time" in output
    assert len(output.splitlines()) < 10


def test_a_baseline_with_other_parameters_gives_both_runs_their_column():
    Path("blend.py").write_text(documented_plugin())
    schemes = {"schemes": [{"name": "blend", "theta": 1}], "baseline": {"name": "blend", "theta": 0.25}}
    plan = plan_file(write_study(plugins="blend.py", spacings=0.4, **schemes))
    assert [run.columns for run in plan.runs] == [{"scheme.theta": 1}, {"scheme.theta": 0.25}]
