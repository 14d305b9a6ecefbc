"""`continue` hands the lattice's state from each leg to the next."""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray
from helpers import analyse, command, run_times, table, write_study

import sgpipe
from sgpipe.runs.checkpoint import Checkpoint
from sgpipe.study.plan import plan_file

pytestmark = pytest.mark.usefixtures("folder")
JUNCTION = {"spacings": 0.2, "length": 8, "x_min": 0, "ends": "free", "time": {"step": 0.25, "estimate": False}}
JUNCTION |= {"reference": "none", "t_end": 4, "snapshots": 3}
KINK = {"kind": "formula", "u": "4*atan(exp(x - 4))"}


def path_of(biases, force=None, **case):
    return {"c": KINK | {"force": {"damping": 0.1, "bias": biases} | (force or {}), "continue": "force.bias"} | case}


def legs(**chosen):
    results = sgpipe.open_results("results/study")
    return [results.run(leg=leg, **chosen) for leg in results.sweep().leg.values]


@pytest.mark.parametrize("keep", ["runs", "measures"])
def test_a_junction_has_hysteresis(keep):
    # From a direct code for the three-point lattice on the segment, with the voltage over t = 100..200.
    biases = [0.3, 0.5, 0.7, 0.9, 0.7, 0.5, 0]
    voltages = [0.706652, 0.742555, 0.760584, 8.999212, 6.998283, 4.996146, -0.000136]
    analyse(cases=path_of(biases), analyses="voltage", keep=keep, **JUNCTION | {"t_end": 200})
    found, sweep = table("measures"), sgpipe.open_results("results/study").sweep().squeeze()
    assert found.voltage.values == pytest.approx(voltages, abs=2e-6)
    assert found.leg.tolist() == list(range(7)) and found.direction.tolist() == ["up"] * 4 + ["down"] * 3
    assert sweep.voltage.dims == sweep["force.bias"].dims == sweep.direction.dims == ("leg",)
    assert sweep["force.bias"].values.tolist() == biases
    *_, before, last = legs()
    assert np.abs(last.u[0] - before.u[-1]).max() < 1e-12


SCHEMES = ["finite-difference", "tsuchida-two-component", "tsuchida-scalar", "izergin-korepin", "spectral", "numerov"]


@pytest.mark.parametrize("scheme", [*SCHEMES, "hirota", "strauss-vazquez"])
@pytest.mark.parametrize("ends", ["free", "ring"])
def test_equal_legs_are_one_long_run(scheme, ends):
    settings = JUNCTION | {"ends": ends, "length": 24, "x_min": -8, "time": {"step": 0.1, "estimate": False}}
    analyse(cases=path_of([0.2, 0.2, 0.2]), schemes=scheme, **settings)
    keys = {key: settings[key] for key in ("length", "x_min", "ends", "time")}
    whole = sgpipe.solve(scheme, KINK, spacing=0.2, t_end=12, snapshots=7, force={"damping": 0.1, "bias": 0.2}, **keys)
    assert np.abs(legs()[-1].u[-1].values - whole.u[-1].values).max() < 1e-9
    assert "state-rebuilt" not in " ".join(table("errors").notice_codes.fillna(""))


@pytest.mark.parametrize("scheme", ["hirota", "strauss-vazquez", "tsuchida-two-component"])
def test_a_change_of_force_or_field_between_legs_keeps_second_order(scheme):
    rows = [
        {"force.bias": 0.1, "ends.slope": 0},
        {"force.bias": 0.6, "ends.slope": 0},
        {"force.bias": 0.3, "ends.slope": 0.01},
    ]
    case = {"kind": "formula", "u": "cos(pi * x / 4)", "rows": rows, "continue": "row", "force": {"damping": 0.1}}
    settings = JUNCTION | {"ends": {"slope": 0}, "t_end": 2, "time": {"courant": 0.5, "estimate": False}}
    analyse(cases={"c": case}, schemes=[scheme, "finite-difference"], **settings | {"spacings": [0.2, 0.1, 0.0125]})
    true = legs(scheme="finite-difference", spacing=0.0125)[-1].u[-1].values
    coarse, fine = (
        np.abs(legs(scheme=scheme, spacing=dx)[-1].u[-1].values - true[:: round(dx / 0.0125)]).max()
        for dx in (0.2, 0.1)
    )
    assert 3.2 < coarse / fine < 4.8
    assert table("errors").direction[:3].tolist() == ["up"] * 3 and table("errors").direction.iloc[-1] == "down"


def test_a_leg_depends_on_those_before_it_and_on_none_after():
    analyse(cases=path_of([0.1, 0.2]), **JUNCTION)
    first = run_times()
    analyse(cases=path_of([0.1, 0.2, 0.1, 0.3]), **JUNCTION)
    longer = run_times()
    assert first.items() < longer.items() and len(longer) == 4
    analyse(cases=path_of([0.1, 0.2, 0.15, 0.3]), **JUNCTION)
    assert longer.items() < run_times().items() and len(run_times()) == 6


def test_lengthening_solves_only_the_new_legs_if_only_measures_are_kept(monkeypatch):
    analyse(cases=path_of([0.1, 0.2]), keep="measures", **JUNCTION)
    analyse(cases=path_of([0.1, 0.2, 0.3]), keep="measures", **JUNCTION)
    assert sorted(xarray.load_dataset(path).sizes["index"] for path in Path("results/study/records").iterdir()) == [
        1,
        2,
    ]


def test_solve_goes_on_from_a_dataset_as_a_leg_does():
    noise = {"temperature": 0.01, "seed": 3}
    analyse(cases=path_of([0.1, 0.2, 0.2], noise), **JUNCTION)
    first, second, third = legs()
    again = sgpipe.solve("finite-difference", first, force={"damping": 0.1, "bias": 0.2} | noise)
    xarray.testing.assert_equal(again, second)
    xarray.testing.assert_equal(sgpipe.solve("finite-difference", again), third)
    finer = sgpipe.solve("izergin-korepin", first, spacing=0.1, force={}, t_end=1)
    assert np.abs(finer.u[0, ::2].values - first.u[-1].values).max() < 1e-12 and "state-rebuilt" in finer.notice_codes
    with pytest.raises(sgpipe.InputError, match="cannot go on on the segment"):
        sgpipe.solve("finite-difference", first, length=10)


def test_solve_refuses_what_would_not_do_as_it_says():
    keys = {"spacing": 0.5, "length": 8, "t_end": 1, "ends": "free"}
    impurity = KINK | {"parameters": {"w": "spacing / 2"}, "force": {"extra": "heaviside(w - abs(x)) / spacing"}}
    narrow = sgpipe.solve("finite-difference", impurity, **keys)
    assert sgpipe.solve("finite-difference", narrow).sizes["x"] == 17
    made = sgpipe.solve("finite-difference", {"kind": "exact", "u": "sin(t)", "manufacture": True}, **keys)
    for run, change, message in [
        (narrow, {"spacing": 0.25}, "on its own grid only"),
        (made, {"force": {"bias": 0.5}}, "would make up for the change"),
        (made, {"spacing": 0}, "greater than 0"),
        (made.assign(u=made.u * np.nan), {}, "not numbers"),
        (made.isel(t=slice(0)), {}, "no whole run"),
    ]:
        with pytest.raises(sgpipe.InputError, match=message):
            sgpipe.solve("finite-difference", run, **change)


@pytest.mark.parametrize(("t_end", "jumps"), [("2 * pi", False), (5, True)])
def test_solve_warns_of_a_jump_in_the_drive_or_at_an_end(caplog, t_end, jumps):
    case = {"kind": "formula", "u": "1", "ends": "free", "force": {"bias": "0.1 * sin(t)"}}
    first = sgpipe.solve("finite-difference", case, spacing=0.5, length=8, t_end=t_end)
    assert "data-contradict-end" in sgpipe.solve("finite-difference", first, ends="fixed").notice_codes
    assert ("phase jumps" in caplog.text) == jumps


def test_a_formula_in_the_spacing_has_a_direction():
    plan = plan_file(write_study(cases=path_of(["spacing", "2 * spacing", "spacing"]), **JUNCTION))
    assert [run.columns["direction"] for run in plan.runs] == ["up", "up", "down"]


@pytest.mark.parametrize(
    "case",
    [
        {"kind": "formula", "u": "0"},  # the parameter only counts the legs
        {"kind": "exact", "u": "a * sin(t)", "manufacture": True},
        {"kind": "exact", "u": "4 * atan(exp(x - a))", "ends": {"value": "exact"}},
    ],
)
def test_a_parameter_may_act_through_an_exact_solution_or_not_at_all(case):
    study = write_study(cases={"c": case | {"parameters": {"a": [1, 2]}, "continue": "a"}}, **JUNCTION)
    assert [len(chain.runs) for chain in plan_file(study).chains] == [2]


def test_no_two_legs_share_their_noise():
    # Such a damping forgets the start, so equal noise would give equal ends.
    case = {"kind": "formula", "u": "0", "force": {"damping": [2, 2, 2], "temperature": 0.01}, "continue": "damping"}
    analyse(cases={"c": case}, **JUNCTION | {"t_end": 30, "length": 100})
    assert np.abs(np.corrcoef([leg.u_t[-1] for leg in legs()]) - np.eye(3)).max() < 0.2


@pytest.mark.parametrize("keep", ["runs", "measures"])
def test_legs_after_a_failure_are_not_run_until_it_is_mended(monkeypatch, keep):
    study = write_study(cases=path_of([0.1, 0.2, 0.3], t_end="4 + 10 * bias"), keep=keep, **JUNCTION | {"t_end": 4})
    reached = Checkpoint.reached
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "reached", lambda self, t, save: os._exit(3) if t > 5.5 else reached(self, t, save))
        analyse(study)
    errors = table("errors")
    assert errors.failure_code.fillna("").tolist() == ["", "crashed", "not-run"]
    crashed = [*Path("results/study").glob("records/*crashed.nc")] or [Path("results/study", errors.run[1])]
    crashed[0].unlink()
    analyse(study)
    assert set(table("errors").status) == {"ok"}


def test_only_the_first_leg_has_errors():
    case = {"kind": "kink", "velocity": 0.3, "force": {"bias": [0, 0.1, 0]}, "continue": "force.bias"}
    analyse(cases={"c": case}, baseline="finite-difference-4")
    errors = table("errors")
    assert (errors.error_max.notna() == (errors.leg == 0)).all() and set(errors.note_code.dropna()) == {"later-leg"}
    assert set(table("orders").leg) == {0}


def test_a_scheme_stops_at_the_first_leg_that_it_skips():
    case = KINK | {"force": {"damping": 0.1, "temperature": [0, 0.01, 0]}, "continue": "temperature"}
    plan = plan_file(write_study(cases={"c": case}, schemes=["hirota", "finite-difference"], **JUNCTION))
    assert sorted(len(chain.runs) for chain in plan.chains) == [1, 3]
    assert [skip.reason_code for skip in plan.skipped] == ["takes-no-noise", "earlier-leg-skipped"]


@pytest.mark.parametrize(("t_end", "jumps"), [("4 * pi / w", False), (10, True)])
def test_a_drive_whose_phase_jumps_gets_a_notice(t_end, jumps):
    case = KINK | {
        "parameters": {"w": [0.9, 1.1]},
        "force": {"bias": "0.1 * sin(w * t)"},
        "continue": "w",
        "t_end": t_end,
    }
    plan = plan_file(write_study(cases={"c": case}, **JUNCTION))
    assert ("drive-jumps" in [notice.code for notice in plan.notices]) == jumps


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({"length": [8, 10], "continue": "length"}, "changes the grid"),
        ({"ends": ["free", "ring"], "continue": "ends"}, "changes the grid or the kind of its ends"),
        ({"rows": [{"spacing": 0.2}, {"spacing": 0.1}], "continue": "row"}, "rows change the grid"),
        ({"continue": "spacing"}, "changes the grid"),
        ({"continue": "row"}, "has no `rows`"),
        ({"force": {"bias": 0.1}, "continue": "force.bias"}, "must be swept"),
        ({"u": ["x / 10", "x / 20"], "continue": "u"}, "only the data at t = 0"),
        ({"u": "a * sech(x)", "parameters": {"a": [1, 2]}, "continue": "a"}, "only the data at t = 0"),
    ],
)
def test_mistakes_are_refused(case, message):
    with pytest.raises(sgpipe.InputError, match=message):
        plan_file(write_study(cases={"c": KINK | {"u": "0"} | case}, **JUNCTION))


@pytest.mark.slow
def test_the_workflow_makes_up_for_a_lost_leg_and_solves_one_on_demand():
    study = write_study(cases=path_of([0.1, 0.2, 0.1]), analyses="voltage", **JUNCTION)
    last = Path("results/study", plan_file(study).runs[-1].file)
    command("sgpipe", "run", study, last)
    before = run_times()
    assert len(before) == 3
    last.unlink()
    command("sgpipe", "run", study)
    assert [path for path, time in run_times().items() if before[path] != time] == [last]
