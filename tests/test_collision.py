"""The measure `collision`. Unless a formula is given, the values are from a separate implementation."""

import numpy as np
import pytest
from helpers import analyse, table, write_study

import sgpipe
from sgpipe.measures.collision import collision
from sgpipe.runs.spec import RunSpec
from sgpipe.study.plan import plan_file


def solved(case, scheme="finite-difference", spacing=1, length=400, t_end=400, every=2, step=0.25, **more):
    time = {"step": step, "estimate": False}
    sizes = {"spacing": spacing, "length": length, "t_end": t_end, "snapshots": {"every": every}}
    run = sgpipe.solve(scheme, case, time=time, **sizes, **more)
    return run, RunSpec.from_json(run.parameters)


def pair(velocity, separation=20):
    return {"kind": "kink-antikink", "velocity": velocity, "separation": separation}


def codes(result):
    return [note.code for note in result.notes]


@pytest.mark.parametrize(
    ("velocity", "outcome", "meetings"), [(0.48, "captured", None), (0.484, "escaped", 2), (0.49, "escaped", 1)]
)
def test_the_outcomes_at_the_edge_of_capture(velocity, outcome, meetings):
    found = collision(*solved(pair(velocity))).columns
    assert found["outcome"] == outcome
    assert found["meetings"] == meetings if meetings else found["meetings"] >= 10
    assert (found["speed_out"] is None) == (outcome == "captured")


def test_a_pair_that_will_meet_again_is_undecided_and_marked():
    run, spec = solved(pair(0.48), t_end=101, every=1)
    result = collision(run, spec)
    assert (result.columns["outcome"], result.columns["meetings"], codes(result)) == ("undecided", 1, ["too-short"])
    assert collision(run, spec, bound_after=1).columns["outcome"] == "captured"
    found = sgpipe.soliton_content(run.isel(t=-1))
    assert found[found.kind != "breather"].note.str.contains("may-be-bound").tolist() == [True, True]


@pytest.mark.parametrize(("velocity", "t_end", "is_marked"), [(0.3, 40, False), (0.49, 400, False), (0.3, 40, True)])
def test_a_pair_is_marked_only_if_something_can_bind_it(velocity, t_end, is_marked):
    force = {"damping": 0.001} if is_marked else None
    run, _ = solved(pair(velocity), spacing=1 if t_end == 400 else 0.25, t_end=t_end, force=force)
    assert sgpipe.soliton_content(run.isel(t=-1)).note.str.contains("may-be-bound").any() == is_marked


@pytest.mark.parametrize("setting", [{}, {"ends": "free"}, {"ends": "fixed"}, {"x_min": 3}])
def test_in_the_continuum_the_pair_meets_once_and_keeps_its_speed(setting):
    """The run goes on until the two have met at the seam, or come back from the ends, and none of that counts."""
    found = collision(*solved(pair(0.6), "spectral", 0.25, 48, 120, **setting)).columns
    assert (found["outcome"], found["meetings"]) == ("escaped", 1)
    assert (found["speed_in"], found["speed_out"]) == pytest.approx((0.6, 0.6), abs=1e-4)


@pytest.mark.parametrize(
    ("separation", "length", "t_end", "code"), [(40, 80, 4, "never-met"), (12, 24, 200, "no-room")]
)
def test_no_escape_without_a_meeting_and_no_capture_without_room(separation, length, t_end, code):
    result = collision(*solved(pair(0.5, separation), spacing=0.25, length=length, t_end=t_end), bound_after=1)
    assert (result.columns["outcome"], codes(result)) == ("undecided", [code])


def test_a_pair_whose_centre_drifts_is_followed():
    members = [
        {"kind": "kink", "velocity": 0.6, "position": -10},
        {"kind": "antikink", "velocity": -0.2, "position": 10},
    ]
    found = collision(*solved({"kind": "solitons", "members": members}, "spectral", 0.25, 96, 60)).columns
    assert (found["outcome"], found["meetings"]) == ("escaped", 1)
    assert found["speed_out"] == pytest.approx(0.4, abs=1e-3)  # half of the speed at which they part


@pytest.mark.slow
def test_the_double_sine_gordon_equation_captures_below_0_23():
    shape, slope = "2*atan(sinh(sqrt(2)*{z})/sqrt(2))", "4/(cosh(sqrt(2)*{z}) + sech(sqrt(2)*{z}))"
    left, right = "(g*(x + 10))", "(g*(x - 10))"
    case = {
        "kind": "formula",
        "u": f"{shape.format(z=left)} - {shape.format(z=right)}",
        "u_t": f"-g*v*({slope.format(z=left)} + {slope.format(z=right)})",
    }
    sizes = {"spacing": 0.25, "length": 160, "t_end": 200, "force": {"extra": "-sin(2*u)/2"}}
    for v, outcome in ((0.1, "captured"), (0.25, "escaped")):
        case["parameters"] = {"v": v, "g": 1 / np.sqrt(1 - v * v)}
        found = collision(*solved(case, "spectral", every=1, **sizes)).columns
        assert (found["outcome"], found["speed_in"]) == (outcome, pytest.approx(v, abs=1e-3))
    with pytest.raises(sgpipe.InputError, match=r"more than 1\.41 apart"):  # its small oscillations have ω = √2
        collision(*solved(case, "spectral", **sizes | {"t_end": 4}))


def test_too_few_snapshots_get_a_notice_and_no_outcome(folder):
    cases = {"sparse": pair(0.5) | {"snapshots": 5}, "dense": pair(0.5), "kink": {"kind": "kink"}}
    study = {"spacings": 0.5, "t_end": 40, "snapshots": 21, "reference": "none", "analyses": "collision"}
    analyse(cases=cases, time={"step": 0.25, "estimate": False}, **study)
    assert [notice.code for notice in plan_file(folder / "study.yaml").notices] == ["few-snapshots"]
    assert table("measures").dropna(subset="outcome").case.tolist() == ["dense"]
    assert table("measure_notes").set_index("case").note_code.to_dict() == {
        "sparse": "few-snapshots",
        "kink": "no-pair",
    }


def test_a_study_without_a_pair_is_refused(folder):
    with pytest.raises(sgpipe.InputError, match="no case starts with one kink and one antikink"):
        plan_file(write_study(analyses="collision"))
