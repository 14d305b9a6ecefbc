import numpy as np
import pytest
import xarray

import sgpipe
from sgpipe.continuum.cases import read_case
from sgpipe.continuum.domain import Domain
from sgpipe.continuum.exact import exact
from sgpipe.continuum.frames import FRAMES
from sgpipe.schemes import registry
from sgpipe.schemes.definition.forms import lattice_of

LAB = FRAMES["lab"]
KINK = {"kind": "kink", "velocity": 0.6}
BREATHER = {"kind": "breather", "frequency": 0.6, "velocity": -0.6}
COLLISION = {"kind": "kink-antikink", "velocity": 0.5, "separation": 20}


def notices(case, length=40, x_min=None, spacing=0.1, frame="lab"):
    found = read_case(case).notices(FRAMES[frame], Domain(length, x_min), spacing)
    return {notice.code: notice.text for notice in found}


def mix(*members):
    return {
        "kind": "solitons",
        "members": [dict(zip(("kind", "velocity", "position"), m, strict=True)) for m in members],
    }


@pytest.mark.parametrize(("velocity", "separation"), [(0.05, 20), (-0.9, 3), (0.3, 5000)])
def test_separation_is_the_distance_of_the_points_where_u_is_pi(velocity, separation):
    case = {"kind": "kink-antikink", "velocity": velocity, "separation": separation}
    assert exact(case, [-separation / 2, separation / 2]) == pytest.approx(-np.pi, abs=1e-10)
    assert exact(case, separation / 2, 0.1) > -np.pi  # they approach


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({**COLLISION, "collision_time": 3}, "separation: .* only one"),
        ({"kind": "kink-antikink", "velocity": 0.5}, "required, or `separation`"),
        ({**COLLISION, "separation": 41}, "does not fit"),
        ({**KINK, "position": -1}, r"outside the ring \[0, 40\)"),
        (mix(("kink", 0, 1), ("kink", 0.5, 41)), r"members\[1\].position: 41 is outside"),
        ({**KINK, "parameters": {"sin": 1}}, "parameters.sin: this cannot name"),
        ({"kind": "solitons", "members": [{**KINK, "parameters": {"a": 1}}]}, "beside `members`"),
    ],
)
def test_mistakes(case, message):
    with pytest.raises(sgpipe.InputError, match=message):
        read_case(case).check(LAB, Domain(40, 0))


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize(
    "case",
    [
        KINK,
        BREATHER,
        COLLISION,
        {"kind": "kink-train", "winding": 2},
        {"kind": "solitons", "members": [KINK, BREATHER]},
    ],
)
def test_x_min_moves_a_case_with_the_domain(case, frame):
    usual, moved = (read_case(case).data(FRAMES[frame], Domain(60, x_min)) for x_min in (None, 7))
    x = np.linspace(-30, 30, 41)
    assert moved.u(x + 37, 1.5) == pytest.approx(usual.u(x, 1.5), abs=1e-12)
    assert moved.seam_defect(Domain(60, 7), 5) == pytest.approx(usual.seam_defect(Domain(60), 5))


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("case", [KINK, {**KINK, "kind": "antikink"}, BREATHER])
def test_one_soliton_goes_round_the_ring(case, frame):
    domain, x = Domain(64), np.linspace(-32, 32, 129)
    model = read_case(case)
    line, ring = model.data(FRAMES[frame], domain), model.exact_solution(FRAMES[frame], domain, 300)
    assert ring.reason is None and ring.seam_defect < 1e-5
    for t in (0, 53, 300):
        # Far apart, the images add up. Those that start left of the ring have raised it by their winding.
        images = [
            line.u(x - 64 * lap, t) - line.vacuum - 2 * np.pi * line.winding * (lap < 0) for lap in range(-30, 31)
        ]
        assert ring.u(x, t) == pytest.approx(line.vacuum + np.sum(images, axis=0), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("case", [KINK, BREATHER])
def test_a_lattice_soliton_goes_round_the_ring_at_its_own_speed(case):
    case = {**case, "start": "lattice"}
    run = sgpipe.solve("tsuchida-two-component", case, spacing=1, length=64, t_end=200, time={"step": 0.1})
    lattice = lattice_of(registry.built_in()["tsuchida-two-component"], 1.0)
    ring = read_case(case).exact_solution(LAB, Domain(64), 200, lattice.soliton)
    assert ring.seam_defect < 1e-9
    assert run.u.values == pytest.approx(np.array([ring.u(run.x.values, t) for t in run.t.values]), abs=1e-7)


def test_several_solitons_have_no_reference_once_one_reaches_the_seam():
    model = read_case(COLLISION)
    assert model.exact_solution(LAB, Domain(60), 40).reason is None
    ring = model.exact_solution(LAB, Domain(60), 200)
    assert ring.reason.code == "reaches-seam"
    assert 0.05 < abs(exact(COLLISION, 30, ring.until)) < 0.1
    assert np.isnan(exact(COLLISION, 0, [ring.until - 1, ring.until + 1], length=60)).tolist() == [False, True]


def test_members_that_do_not_come_out_where_they_were_put():
    case = mix(("kink", 0.361, -6), ("antikink", 0.362, 6))
    text = notices(case)["members-displaced"]
    (left, first), (right, second) = read_case(case).data(LAB, Domain(40)).kinks()
    assert (first, second) == (-1, 1) and np.abs(exact(case, [left, right])) == pytest.approx(np.pi, abs=0.01)
    assert f"an antikink at {left:.3g}, a kink at {right:.3g}" in text and abs(right - 8) < 0.5
    twins = [{**BREATHER, "position": -4}, {**BREATHER, "frequency": 0.6001, "position": 4}]
    assert "members-displaced" in notices({"kind": "solitons", "members": twins}, 80)


@pytest.mark.parametrize("frame", FRAMES)
def test_members_that_stand_where_they_were_put(frame):
    case = mix(("kink", 0.2, -30), ("antikink", 0.1, -20), ("kink", -0.6, 20))
    case["members"] += [{**BREATHER, "position": -5, "phase": 1}, {"kind": "breather", "frequency": 0.3, "position": 9}]
    assert not notices(case, 160, frame=frame)


@pytest.mark.parametrize("spacing", [0.4, 0.2, 0.1])
@pytest.mark.parametrize(
    "keys",
    [
        {"u": "sin(2*pi*x/0.05)"},
        {"u": "4*atan(exp(x)) + 0.01*cos(2*pi*x/0.05)"},
        {"u": "0", "u_t": "sech(x) * cos(63*x)"},
    ],
)
def test_data_that_alias(keys, spacing):
    assert "aliased-data" in notices({"kind": "formula", **keys}, spacing=spacing)
    assert "aliased-data" not in notices({"kind": "formula", **keys}, spacing=0.002)


@pytest.mark.parametrize("spacing", [1, 0.4, 0.01])
@pytest.mark.parametrize(
    "u",
    [
        "0",
        "4*atan(exp(2*x))",
        "exp(-x^2)",
        "exp(-abs(x))",
        "heaviside(5.1 - abs(x))",
        "pi + 0.1*cos(2*pi*x/L)",
        "sin(pi*x/2)",
    ],
)
def test_data_that_are_merely_coarse_or_rough_get_no_notice(u, spacing):
    assert not notices({"kind": "formula", "u": u}, spacing=spacing)


@pytest.mark.parametrize(
    ("keys", "code", "words"),
    [
        ({"u": "0", "u_t": "3*sech(x - L/2)"}, "data-at-seam", "u_t jumps by 3"),
        ({"u": "exp(-(x - 30)^2)"}, "data-off-ring", "a feature near x ="),
        ({"u": "4*atan(exp(x - 10)) + 4*atan(exp(x - 30))"}, "data-off-ring", "outside the ring"),
    ],
)
def test_a_problem_posed_from_zero_names_x_min(keys, code, words):
    text = notices({"kind": "formula", **keys})[code]
    assert words in text and "`x_min: 0`" in text
    assert not notices({"kind": "formula", **keys}, x_min=0)


def test_other_signs_of_a_misplaced_seam():
    assert "a corner" in notices({"kind": "formula", "u": "cos(pi*x/L)"})["data-at-seam"]
    assert "large at the seam" in notices({"kind": "formula", "u": "sech(abs(x) - L/2)"})["data-at-seam"]
    assert set(notices({"kind": "formula", "u": "0", "u_t": "sech(x - L/2)"}, spacing=0.5)) == {"data-at-seam"}
    assert "cut by the seam" in notices({**KINK, "position": 18})["data-at-seam"]
    with pytest.raises(sgpipe.InputError, match=r"no multiple of 2π.*x_min"):
        read_case({"kind": "formula", "u": "4*atan(exp(x - L/2))"}).check(LAB, Domain(40))


def test_exact_solutions_for_users():
    x, t = np.linspace(-5, 5, 7), np.array([0.0, 2.0, 1.0])
    kink = 4 * np.arctan(np.exp(1.25 * (x - 0.6 * t[:, None])))
    assert exact(KINK, x, t) == pytest.approx(kink)
    assert exact(KINK, *np.meshgrid(x, t)) == pytest.approx(kink)
    assert exact({"kind": "kink", "velocity": "2 * v", "parameters": {"v": 0.3}}, x[0], 2) == pytest.approx(kink[1, 0])
    labelled = exact(KINK, xarray.DataArray(x, {"x": x}, "x"), t)
    assert labelled.dims == ("t", "x") and labelled.sel(t=2).values == pytest.approx(kink[1])
    assert exact(KINK, x, 100, length=60) == pytest.approx(kink[0] - 2 * np.pi)
    for case, message in (({"kind": "formula", "u": "0"}, "no exact solution"), ({"kind": "kink-train"}, "length")):
        with pytest.raises(sgpipe.InputError, match=message):
            exact(case, x)
