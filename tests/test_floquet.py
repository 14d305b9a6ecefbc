"""The Floquet spectrum. Tabulated values are from a separate implementation, with `gauss` of order 8."""

from pathlib import Path

import numpy as np
import pytest
from helpers import analyse, table, write_study
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import ellipj, ellipk

import sgpipe
from sgpipe.continuum.ring import sites
from sgpipe.measures.floquet import floquet
from sgpipe.measures.spectrum.periodic import PROBES, RingField
from sgpipe.runs.spec import RunSpec
from sgpipe.study.plan import plan_file

ONE_MODE = 2 * 2**0.5 * np.pi
NEAR_PI = {"kind": "formula", "u": "pi + 0.1*cos(2*pi*x/L)", "u_t": "0"}
GENERIC = {"kind": "formula", "u": "1 + 1.5*sin(2*pi*x/L)", "u_t": "0.5 + 1.5*cos(4*pi*x/L + 1)"}


def near_pi(length):
    return RingField.through(np.pi + 0.1 * np.cos(2 * np.pi * sites(length, 64) / length), np.zeros(64), length, 0)


def kink(velocity, length, count):
    gamma = 1 / np.sqrt(1 - velocity**2)
    phase = gamma * sites(length, count)
    return RingField.through(4 * np.arctan(np.exp(phase)), -2 * gamma * velocity / np.cosh(phase), length, 1)


def off_the_axis(p):
    z = np.log(p)
    return np.sort_complex(z[np.abs(z.imag) < 1.5].round(11))


def measured(scheme, case, length, count, t_end, snapshots, step=0.1, **more):
    time = {"step": step, "estimate": False}
    run = sgpipe.solve(
        scheme, case, spacing=length / count, length=length, t_end=t_end, snapshots=snapshots, time=time, **more
    )
    return floquet(run, RunSpec.from_json(run.parameters))


def test_the_pendulum():
    length, u, u_t = 11.0, 2.0, 0.7
    field, half = RingField.through(np.full(16, u), np.full(16, u_t), length, 0), (u_t**2 / 2 + 1 - np.cos(u)) / 2
    k = (1j * PROBES + 1 / (1j * PROBES)) / 2
    assert field.discriminant() == pytest.approx(np.cosh(length / 2 * np.sqrt(k**2 - half)).real, abs=1e-12)
    for sign, numbers in ((1, [0, 2, 2, 4, 4]), (-1, [1, 1, 3, 3, 5, 5])):
        p = field.points(sign)
        expected = np.repeat(half - (2 * np.pi * np.array(numbers) / length) ** 2, 2)  # p and 1/p share a k
        assert np.sort(((p + 1 / p) ** 2 / 4).real) == pytest.approx(np.sort(expected), abs=1e-9)
        assert (p.real >= 0).all()


@pytest.mark.parametrize("winding", [-3, -1, 0, 1, 2])
def test_against_direct_integration_of_the_periodic_form(winding):
    length, q = 7.0, 2 * np.pi / 7.0

    def fields(x):
        u, u_x = winding * q * x + 1 + 1.5 * np.sin(q * x), winding * q + 1.5 * q * np.cos(q * x)
        return u, 0.5 + np.cos(2 * q * x + 1), u_x

    def discriminant(p):
        def slope(x, chi):
            u, u_t, u_x = fields(x)
            w = 1j * (u_t + u_x)
            return (
                np.array([[-w, p + np.exp(-1j * u) / p], [p + np.exp(1j * u) / p, w]]) @ chi.reshape(2, 2)
            ).ravel() / 4

        end = solve_ivp(slope, (0, length), np.eye(2, dtype=complex).ravel(), "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
        return (end[0] + end[3]) / 2

    u, u_t, _ = fields(sites(length, 24))
    sawtooth = 0.3 * (-1.0) ** np.arange(24)
    field = RingField.through(u + sawtooth, u_t - sawtooth, length, winding)
    assert field.discriminant()[::21] == pytest.approx([discriminant(1j * h) for h in PROBES[::21]], abs=3e-9)
    for sign in (1, -1):
        assert [discriminant(p) for p in field.points(sign)[::3]] == pytest.approx(
            [sign] * len(field.points(sign)[::3])
        )


def test_the_edges_of_a_kink_train():
    length, velocity = 6.0, 0.4
    gamma = 1 / np.sqrt(1 - velocity**2)
    modulus = brentq(lambda m: 2 * m * ellipk(m * m) - gamma * length, 0.1, 1 - 1e-12, xtol=1e-15)
    *_, dn, amplitude = ellipj(gamma * sites(length, 64) / modulus, modulus**2)
    field = RingField.through(np.pi + 2 * amplitude, -2 * gamma * velocity / modulus * dn, length, 1)
    edges = np.log((1 - velocity) / (1 + velocity)) / 2 + np.array([-1, 1]) * np.arccosh(1 / modulus)
    assert off_the_axis(np.concatenate([field.points(1), field.points(-1)])) == pytest.approx(edges, abs=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_kink_is_one_point_of_each_sign(sign):
    assert np.exp(off_the_axis(kink(0.5, 40, 200).points(sign))) == pytest.approx([3**-0.5], abs=1e-8)


def test_a_steep_kink_gets_more_waves():
    assert np.exp(off_the_axis(kink(0.99, 20, 400).points(1, reach=8))) == pytest.approx([199**-0.5], rel=1e-6)


def test_the_spectrum_near_the_homoclinic_orbit():
    one, two = near_pi(ONE_MODE), near_pi(2 * ONE_MODE)
    assert one.discriminant(np.array([1.0, 2.0])) == pytest.approx([-0.268930461, 0.744364546], abs=2e-9)
    for field, sign, angles, error in [
        (one, 1, [0], 1e-6),
        (one, -1, [0.760869172, 0.810864618], 1e-9),
        (two, 1, [0, 0.786855281, 0.786855281], 1e-6),
        (two, -1, [0.336906492, 0.386890238], 1e-9),
    ]:
        z = off_the_axis(field.points(sign))
        assert np.sort(z.imag) == pytest.approx(np.sort([*angles, *-np.array(angles)]), abs=error)
        assert np.abs(z.real).max() < error


@pytest.mark.parametrize(
    ("scheme", "early_drift", "shift", "swing"),
    [
        ("tsuchida-two-component", 2.793e-3, 1.157e-3, 1.523e-2),
        ("tsuchida-scalar", 2.787e-3, 1.030e-3, 1.540e-2),
        ("izergin-korepin", 1.587e-3, 9.645e-4, 1.712e-2),
        ("hirota", 1.882e-3, 6.185e-4, 1.140e-2),
        ("finite-difference", 8.557e-4, None, None),
    ],
)
def test_drift_shift_and_swing(scheme, early_drift, shift, swing):
    drift = measured(scheme, NEAR_PI, ONE_MODE, 32, 5, 2, step=0.05).tables["spectrum_drift"]["drift"]
    assert drift == pytest.approx([0, early_drift], rel=1e-3)
    found = measured(scheme, GENERIC, 16, 32, 600, 301).columns
    if shift:
        assert list(map(found.get, ["spectrum_shift", "spectrum_swing"])) == pytest.approx([shift, swing], rel=1e-3)
    assert found["spectrum_verdict"] == ("kept" if shift else "drifts")


def test_a_short_run_is_undecided_though_its_shift_exceeds_its_swing():
    found = measured("tsuchida-two-component", NEAR_PI, ONE_MODE, 32, 10, 41, step=0.05)
    assert found.columns["spectrum_shift"] / found.columns["spectrum_swing"] == pytest.approx(1.3, abs=0.05)
    assert found.columns["spectrum_verdict"] == "undecided" and [note.code for note in found.notes] == ["too-short"]
    many = measured("tsuchida-two-component", NEAR_PI, ONE_MODE, 32, 10, 201, step=0.05)
    assert many.columns["spectrum_verdict"] == "undecided"


def test_a_slow_beat_of_an_integrable_lattice_is_not_called_a_drift():
    waves = {"kind": "formula", "u": "0.3 + 0.5*sin(2*pi*x/L)", "u_t": "0"}
    found = measured("tsuchida-two-component", waves, 50, 100, 200, 201, step=0.2)
    assert found.columns["spectrum_shift"] > found.columns["spectrum_swing"]
    assert found.columns["spectrum_verdict"] == "undecided" and [note.code for note in found.notes] == ["slow-beat"]


def test_rounding_is_no_drift():
    found = measured("spectral", {"kind": "kink-train", "velocity": 0.3}, 12, 48, 400, 201).columns
    assert found["spectrum_shift"] < 1e-11 and found["spectrum_verdict"] == "kept"


@pytest.mark.parametrize(
    ("force", "verdict"), [({"damping": 0.01}, "drifts"), ({"damping": 1, "temperature": 0.01}, "undecided")]
)
def test_under_a_force_the_spectrum_is_never_called_kept(force, verdict):
    found = measured("finite-difference", GENERIC, 16, 32, 200, 201, force=force)
    assert found.columns["spectrum_verdict"] == verdict and "forced" in [note.code for note in found.notes]


def test_a_ring_too_long_for_its_points_still_has_a_drift():
    found = measured("finite-difference", {"kind": "kink", "velocity": 0.3}, 400, 800, 1, 2)
    assert not found.tables["floquet"] and 0 < found.tables["spectrum_drift"]["drift"][1] < 0.01
    assert "too-large" in [note.code for note in found.notes]


@pytest.mark.slow
@pytest.mark.usefixtures("folder")
def test_in_a_study():
    cases = {"ring": NEAR_PI, "segment": NEAR_PI | {"ends": "free"}, "train": {"kind": "kink-train", "velocity": 0.3}}
    analyse(schemes=["hirota", "tsuchida-tt-xt"], spacings=0.25, length=8, cases=cases, analyses="floquet")
    notes = table("measure_notes").set_index(["scheme", "case"]).note_code
    assert (notes["hirota", "segment"], notes["tsuchida-tt-xt", "train"]) == ("with-ends", "other-frame")
    points = table("floquet")
    assert set(points.t) == {0, 2} and set(points.sign) == {-1, 1} and set(points.case) == {"ring", "train"}
    assert table("spectrum_drift").t.tolist() == [0, 1, 2] * 2
    with pytest.raises(sgpipe.InputError, match="needs a ring"):
        plan_file(write_study(ends="free", analyses="floquet"))


@pytest.mark.slow
@pytest.mark.usefixtures("folder")
def test_users_measures_keep_these_names():
    source = "from sgpipe import measure\n"
    for name in ("floquet", "spectrum_drift", "lattice_charges"):
        source += f"@measure\ndef {name}(run):\n    return [{{'mine': 7}}]\n"
    Path("mine.py").write_text(source)
    analyse(spacings=0.4, plugins="mine.py", analyses=["floquet", "spectrum_drift", "lattice_charges"])
    assert [table(name).mine.item() for name in ("floquet", "spectrum_drift", "lattice_charges")] == [7] * 3


def test_solitons_points_here_where_there_is_no_vacuum():
    run = sgpipe.solve("finite-difference", NEAR_PI, spacing=0.25, length=8, t_end=0.1, snapshots=2)
    with pytest.raises(sgpipe.InputError, match="`floquet`"):
        sgpipe.soliton_content(run.isel(t=0))
