"""`kink_speed`, `passed` and `voltage` give the right value or none, whenever the run ends."""

import numpy as np
import pytest

import sgpipe
from sgpipe.continuum.problem import Problem
from sgpipe.measures.force_probe import Landscape
from sgpipe.measures.kink_speed import kink_speed
from sgpipe.measures.passed import passed
from sgpipe.measures.voltage import voltage
from sgpipe.runs.spec import RunSpec

REPULSIVE, ATTRACTIVE = ({"extra": f"{mu} * sech(x)^2 * sin(u)"} for mu in (-0.3, 0.7))
TWO_WALLS = {"extra": "-0.6 * (sech(x - 6)^2 + sech(x + 6)^2) * sin(u)"}


def solved(velocity, t_end, snapshots, position=0, length=64, spacing=0.25, scheme="finite-difference", **more):
    case = {"kind": "kink", "velocity": velocity, "position": position}
    sizes = {"spacing": spacing, "length": length, "t_end": t_end, "snapshots": snapshots}
    run = sgpipe.solve(scheme, case, time={"step": 0.25, "estimate": False}, **sizes, **more)
    return run, RunSpec.from_json(run.parameters)


def part(run, spec, last, every=1):
    """The run as it would be if it ended at the snapshot `last`, and stored fewer."""
    run = run.isel(t=slice(0, last + 1, every))
    setting = spec.setting.model_copy(update={"t_end": float(run.t[-1]), "snapshots": len(run.t)})
    return run, RunSpec(
        spec.scheme, spec.parameters, Problem(spec.case, setting, spec.scheme.frame), spec.sites, spec.time
    )


def speeds(run, spec, *windows):
    return [row["speed"] for row in kink_speed(run, spec, list(windows)).tables["kink_speed"]]


def verdict(run, spec, **options):
    try:
        return passed(run, spec, **options)
    except sgpipe.InputError as refusal:
        return refusal.code


@pytest.mark.parametrize(
    ("velocity", "setting"),
    [(0.7, {"ends": "fixed"}), (0.7, {"ends": "free"}), (0.3, {"force": TWO_WALLS}), (0.2, {"force": ATTRACTIVE})],
)
def test_no_speed_across_a_turn_however_few_the_snapshots(velocity, setting):
    run, spec = solved(velocity, 200, 201, length=24, **setting)
    for every in (1, *range(3, 200, 4)):
        short, short_spec = part(run, spec, max(60 // every, 1) * every + every * (every < 60), every)
        result = kink_speed(short, short_spec, [(0, short_spec.problem.t_end)])
        assert result.tables["kink_speed"][0]["speed"] is None, every
        assert {note.code for note in result.notes} & {"kink-turns", "kink-lost"}


def test_a_speed_between_two_bounces():
    run, spec = solved(0.7, 50, 51, length=24, ends="fixed")
    assert speeds(run, spec, (0, 10), (22, 40)) == pytest.approx([0.7, -0.7], abs=0.01)
    local = kink_speed(*part(run, spec, 50, 10)).tables["kink_position"]["speed"]
    assert local[:4] == pytest.approx([0.7, np.nan, np.nan, -0.7], abs=0.01, nan_ok=True)  # it turns at t = 17


@pytest.mark.parametrize("snapshots", [5, 201])
@pytest.mark.parametrize(("position", "ends"), [(0.5, "ring"), (0.2, "ring"), (0.2, "fixed")])
def test_a_kink_that_the_lattice_pins_has_no_speed_to_speak_of(position, ends, snapshots):
    found = speeds(*solved(0, 400, snapshots, position, spacing=1, ends=ends))
    assert found == pytest.approx([0, 0], abs=0.01)


@pytest.mark.parametrize("scheme", ["tsuchida-xt-xx", "tsuchida-tt-xt", "orfanidis"])
def test_a_steady_kink_does_not_turn_in_another_frame(scheme):
    exact = {"tsuchida-xt-xx": -2 / 0.7, "tsuchida-tt-xt": 1.3 / 2, "orfanidis": -1.3 / 0.7}[scheme]
    assert speeds(*solved(0.3, 4, 5, spacing=0.1, scheme=scheme)) == pytest.approx([exact] * 2, rel=0.02)


def test_a_shaken_kink_keeps_its_mean_drift():
    """Without the alternating part, McLaughlin and Scott's speed is 0.078."""
    force = {"damping": 0.2, "bias": "0.02 + 0.1 * sin(2 * pi * t / 20)"}
    for ends in ("ring", "fixed"):
        assert speeds(*solved(0, 140, 71, force=force, ends=ends), (40, 140)) == pytest.approx([-0.078], abs=0.01)
    assert speeds(*solved(0, 140, 71, force=force, ends="fixed", length=24), (40, 140)) == [None]


def test_the_landscape_of_an_impurity_a_bias_and_a_damping():
    _, spec = solved(0, 1, 2, force=REPULSIVE | {"damping": 0.1})
    landscape = Landscape.of(spec, 0, 1)
    assert landscape.heights.max() == pytest.approx(8 * 0.3 / 3, rel=0.01)
    assert landscape.dampings == pytest.approx(0.1, rel=1e-5)
    _, spec = solved(0, 1, 2, force={"bias": 0.1})
    assert Landscape.of(spec, 0, -1).rise_per_lap == pytest.approx(-2 * np.pi * 0.1 * 64, rel=1e-3)


@pytest.mark.parametrize(
    ("force", "velocity", "fate"),
    [(REPULSIVE, 0.4, False), (REPULSIVE, 0.43, True), (ATTRACTIVE, 0.1, None), (ATTRACTIVE, 0.5, True)],
)
def test_the_answer_never_changes_with_the_end_time(force, velocity, fate):
    """A rigid kink passes the repulsive impurity from 0.4166. The attractive one traps a slow kink."""
    run, spec = solved(velocity, 200, 101, -10, 200, force=force)
    found = [verdict(*part(run, spec, last)) for last in range(1, 101, 3)]
    assert {each for each in found if isinstance(each, bool)} == {fate} - {None}
    assert found[0] == "may-yet-pass"
    assert "may-come-back" in found if fate is None else found[-1] is fate


def test_a_fast_kink_that_a_deep_well_will_trap_has_not_passed():
    run, spec = solved(0.31, 60, 61, -10, spacing=0.4, force={"extra": "sech(x)^2 * sin(u)"})
    assert run.u[-1].sel(x=8, method="nearest") > 6  # the kink is still to the left of that place
    assert {verdict(*part(run, spec, last)) for last in range(24, 40)} == {"may-yet-pass", "may-come-back"}


def test_a_trapped_kink_cannot_reach_a_mark_beyond_the_impurity():
    assert verdict(*solved(0.1, 400, 3, -10, 200, force=ATTRACTIVE | {"damping": 0.002}), mark=6) is False


@pytest.mark.parametrize("ends", ["fixed", "free"])
@pytest.mark.parametrize("snapshots", [2, 41])
def test_a_kink_that_passed_and_came_back_from_an_end_has_no_answer(ends, snapshots):
    assert verdict(*solved(0.5, 80, snapshots, -5, 32, ends=ends)) == "back-from-end"
    assert verdict(*solved(0.5, 20, snapshots, -5, 32, ends=ends)) is True


@pytest.mark.parametrize(("velocity", "fate"), [(0.35, False), (0.5, True)])
def test_a_kink_that_is_parked_in_a_layer_is_decided(velocity, fate):
    for t_end in (90, 130, 300):
        assert verdict(*solved(velocity, t_end, 3, -10, 80, force=REPULSIVE, ends="absorbing")) is fate


@pytest.mark.parametrize(
    ("velocity", "force", "expected"),
    [
        (0, None, False),
        (-0.5, None, False),
        (0.1, None, False),
        (0.5, {"damping": 0.01}, True),
        (0.1, {"damping": 0.1}, False),  # it travels artanh(v) / damping = 1
        (0.5, {"bias": 0.01}, "may-come-back"),
        (0.5, {"bias": -0.01}, True),
        (0.5, {"bias": "0.01 * sin(0.1 * t)"}, "may-come-back"),
    ],
)
def test_a_kink_without_an_impurity(velocity, force, expected):
    assert verdict(*solved(velocity, 16, 5, -4, force=force)) == expected


@pytest.mark.parametrize(
    ("force", "is_in_phase"),
    [
        ({"bias": "0.1 * sin(2 * pi * t / 10)"}, True),
        ({"bias": "0.1 * sin(2 * pi * t / 8)"}, False),  # it is 0 at both ends, once rising and once falling
        ({"bias": "0.1 * sin(0.9 * t)"}, False),
        ({"damping": "0.2 + 0.1 * cos(t)"}, False),
        ({"extra": "0.1 * cos(t) * sin(u)"}, False),
        ({"bias": "0.1 * tanh(t / 2)"}, True),
        ({"bias": 0.1}, True),
    ],
)
def test_a_voltage_needs_whole_periods_of_the_drive(force, is_in_phase):
    result = voltage(*solved(0, 40, 3, length=16, force={"damping": 0.2} | force))
    assert [(note.code, note.needs_attention) for note in result.notes] == (
        [] if is_in_phase else [("window-out-of-phase", True)]
    )
