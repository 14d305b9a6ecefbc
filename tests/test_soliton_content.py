"""`soliton_content` against closed forms, exact solutions, and values from a separate implementation."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

import sgpipe
from sgpipe import InputError, soliton_content
from sgpipe.measures.spectrum import content
from sgpipe.measures.spectrum.scattering import ContinuumScattering
from sgpipe.measures.spectrum.snapshot import read_snapshot


def ring(length, count):
    return (np.arange(count) - count / 2) * length / count


def snapshot(x, u, u_t=0.0):
    return xr.Dataset({"u": ("x", u + 0 * x), "u_t": ("x", u_t + 0 * x)}, {"x": x})


def kinks(x, *members):
    """The plain sum of kinks (velocity, position, charge)."""
    u, u_t = 0, 0
    for v, position, charge in members:
        gamma = (1 - v * v) ** -0.5
        z = np.clip(gamma * (x - position), -500, 500)
        u, u_t = u + charge * 4 * np.arctan(np.exp(z)), u_t - charge * 2 * gamma * v / np.cosh(z)
    return snapshot(x, u, u_t)


def breather(x, frequency, t=1.0):
    eta = np.sqrt(1 - frequency**2)
    envelope = eta / frequency / np.cosh(np.clip(eta * x, -500, 500))
    inner = envelope * np.sin(frequency * t)
    return snapshot(x, 4 * np.arctan(inner), 4 * frequency * envelope * np.cos(frequency * t) / (1 + inner**2))


def exact(x, *members):
    case, h = {"kind": "solitons", "members": list(members)}, 1e-3
    u = [np.asarray(sgpipe.exact(case, x, j * h)) for j in (-2, -1, 0, 1, 2)]
    return snapshot(x, u[2], np.array([1, -8, 0, 8, -1]) @ u / (12 * h))


def marks(table):
    return [{part.partition(":")[0] for part in note.split("; ") if part} for note in table["note"]]


X = ring(64, 640)


@pytest.mark.parametrize("height", [0, 1, 2, 2.01, 2.5, 3.5, 6, 7, 21])
def test_a_sech_pulse_has_its_closed_form(height):
    found = soliton_content(snapshot(X, 0, height / np.cosh(X)))
    k = np.arange(height / 2 - 1, 0, -2)
    assert found.attrs["radiation_energy"] == pytest.approx((height - 4 * len(k)) ** 2, abs=1e-5)
    of = {kind: found[found["kind"] == kind] for kind in ("kink", "antikink", "breather")}
    assert sorted(of["kink"]["velocity"]) == pytest.approx(-np.sqrt(1 - k[k > 1] ** -2), abs=1e-7)
    assert sorted(-of["antikink"]["velocity"]) == pytest.approx(-np.sqrt(1 - k[k > 1] ** -2), abs=1e-7)
    assert list(of["breather"]["frequency"]) == pytest.approx(np.sqrt(1 - k[k < 1] ** 2), abs=1e-7)
    assert list(of["breather"]["energy"]) == pytest.approx(16 * k[k < 1], abs=2e-6)


@pytest.mark.parametrize(
    ("height", "width", "column", "values", "radiation"),
    [
        (3, 1, "velocity", [], 5.639914),
        (4, 1.5, "frequency", [0.399323], 0.370807),
        (4, 2, "velocity", [-0.568955, 0.568955], 0.597026),
    ],
)
def test_gaussian_pulses(height, width, column, values, radiation):
    found = soliton_content(snapshot(X, 0, height * np.exp(-((X / width) ** 2))))
    assert sorted(found[column]) == pytest.approx(values, abs=1e-6)
    assert found.attrs["radiation_energy"] == pytest.approx(radiation, abs=1e-5)


def test_a_box_converges_to_its_bound_states():
    def condition(k):
        m = np.sqrt(25 / 4 - k * k)
        return m * np.cos(2 * m) + k * np.sin(2 * m)

    k = np.array([brentq(condition, 0.1, 1), brentq(condition, 1.5, 2.4)])
    assert k == pytest.approx([0.481733, 2.136711], abs=1e-6)
    errors = []
    for x in (X, ring(64, 1280)):
        found = soliton_content(snapshot(x, 0, 2.5 * (1 + np.sign(np.round(2 - abs(x), 9))))).set_index("kind")
        read = found["energy"][["breather", "kink"]] / [16, 8]
        errors.append([np.abs(read - k).max(), abs(found.attrs["radiation_energy"] - 8.104888)])
    assert errors[0][0] < 1.5e-3
    assert np.log2(np.divide(*errors)) == pytest.approx([2, 1], abs=0.1)


def test_the_transfer_matrix_has_order_four():
    line, _ = read_snapshot(breather(X, 0.6)).line()
    zero = np.array([1j * np.arcsin(0.6)])
    errors = [abs(ContinuumScattering(line, refinement).a(zero)[0]) for refinement in (1, 2, 4)]
    assert -np.diff(np.log2(errors)) == pytest.approx([4, 4], abs=0.1)


@pytest.mark.parametrize("seed", range(20))
def test_the_members_of_a_random_case_are_recovered(seed):
    random = np.random.default_rng(seed)
    count, members = random.integers(2, 7), []
    velocities = random.permutation(np.linspace(-0.85, 0.85, 9))[:count] + random.uniform(-0.05, 0.05, count)
    for j, velocity in enumerate(velocities):
        kind, position = random.choice(["kink", "antikink", "breather"]), 18 * (j - count / 2) + random.uniform(7, 11)
        own = {"frequency": random.uniform(0.2, 0.8), "phase": random.uniform(0, 6)} if kind == "breather" else {}
        members.append({"kind": str(kind), "velocity": velocity, "position": position, **own})
    found = soliton_content(exact(ring(160, 1600), *members))
    assert list(found["kind"]) == [member["kind"] for member in members]
    for key, tolerance in (("velocity", 1e-7), ("frequency", 2e-7), ("position", 2e-6)):
        given = [member.get(key, np.nan) for member in members]
        assert list(found[key]) == pytest.approx(given, abs=tolerance, nan_ok=True)
    assert found.attrs["radiation_energy"] == pytest.approx(0, abs=1e-5)


def test_a_soliton_on_the_seam_is_no_special_case():
    data = kinks(X, (0.5, 0.25, -1))
    moved = snapshot(X, np.roll(data.u.values, 320) - 2 * np.pi * (X >= 0) + 6 * np.pi, np.roll(data.u_t.values, 320))
    closed = xr.concat([moved, snapshot(X[:1] + 64, moved.u.values[0] - 2 * np.pi, moved.u_t.values[0])], "x")
    for given in (moved, closed, moved.isel(x=slice(None, None, -1))):
        (found,) = soliton_content(given).itertuples()
        assert (found.kind, found.note) == ("antikink", "")
        assert (found.velocity, found.position) == pytest.approx((0.5, -31.75), abs=1e-8)


@pytest.mark.slow
def test_hard_spectra():
    x = ring(128, 1024)
    close = [{"kind": "kink", "velocity": v, "position": at} for v, at in ((0.3, -20), (0.3001, 20))]
    assert list(soliton_content(exact(x, *close))["velocity"]) == pytest.approx([0.3, 0.3001], abs=1e-9)
    slow = soliton_content(snapshot(x, 0, 4 / np.sqrt(1 - 1e-6) / np.cosh(x / np.sqrt(1 - 1e-6))))
    assert sorted(slow["velocity"]) == pytest.approx([-0.001, 0.001], abs=2e-5)
    assert list(soliton_content(snapshot(x, 80 * np.arctan(np.exp(x))))["kind"]) == ["kink"] * 20


@pytest.mark.parametrize(("frequency", "length", "tolerance"), [(0.001, 128, 2e-5), (0.9999, 2000, 1e-9)])
def test_extreme_breathers(frequency, length, tolerance):
    (found,) = soliton_content(breather(ring(length, 1024), frequency)).itertuples()
    assert found.frequency == pytest.approx(frequency, abs=tolerance)


@pytest.mark.parametrize("charges", [(1, 1), (1, -1), (-1, -1, 1, 1)])
def test_equal_solitons_far_apart_are_read_one_by_one(charges):
    places = 40 * np.arange(len(charges)) - 60
    found = soliton_content(kinks(ring(160, 1280), *((0.5, *member) for member in zip(places, charges, strict=True))))
    assert [1 if kind == "kink" else -1 for kind in found["kind"]] == list(charges)
    assert np.allclose(found[["velocity", "position"]], [(0.5, place) for place in places], atol=1e-7, rtol=0)


def test_near_neighbours_are_marked():
    train = soliton_content(kinks(ring(104, 832), *((0.5, 8 * j - 28, 1) for j in range(8))))
    assert list(train["velocity"].agg(["min", "max"])) == pytest.approx([0.472, 0.527], abs=1e-3)
    members = [
        {"kind": "kink", "velocity": 0.361, "position": -6},
        {"kind": "antikink", "velocity": 0.362, "position": 6},
    ]
    swapped = soliton_content(exact(X, *members))
    assert (swapped["kind"][0], swapped["position"][0]) == ("antikink", pytest.approx(-7.9, abs=0.05))
    assert marks(train) == [{"overlap"}] * 8
    assert marks(swapped) == [{"overlap", "may-be-bound"}] * 2  # they part at a speed of only 0.001


@pytest.mark.parametrize("side", [-1, 1])
def test_radiation_displaces_a_kink_by_the_doubt_that_its_mark_gives(side):
    x = ring(128, 1024)
    data = kinks(x, (0, 0, 1))
    data["u_t"] = data.u_t + 1.5 / np.cosh(x - 30 * side)
    (found,) = soliton_content(data).itertuples()
    assert found.note.startswith("displaced")
    assert abs(found.position) == pytest.approx(float(found.note.split()[-1]), rel=0.05)


@pytest.mark.parametrize("height", [4 - 1e-9, 4, 4 + 1e-9])
def test_the_breather_threshold_is_marked(height):
    found = soliton_content(snapshot(X, 0, height / np.cosh(X)))
    assert found["energy"].sum() == pytest.approx(16, abs=1e-6)
    assert all("threshold" in own for own in marks(found))


def test_data_that_do_not_close_are_a_segment():
    x = np.linspace(0, 40, 401)
    (near,) = soliton_content(kinks(x, (0, 4.5, 1))).itertuples()
    assert near.note.startswith("near-cut")
    assert abs(near.energy - 8) < 100 * np.exp(-9)
    with pytest.raises(InputError, match="at an end of the segment"):
        soliton_content(kinks(x, (0, 1, 1)))


def test_radiation_that_fills_the_ring_leaves_a_kink_alone():
    x, waves = ring(100, 1000), 2 * np.pi * np.fft.rfftfreq(1000, 0.1)
    noise = np.fft.irfft(np.fft.rfft(np.random.default_rng(0).normal(size=1000)) * np.exp(-(waves**2) / 2))
    data = kinks(x, (0.5, 0, 1))
    data["u"] = data.u + 0.3 * noise / noise.std()
    whole, part = soliton_content(data), soliton_content(data.sel(x=slice(-30, 35)))
    assert [list(one.query("kind != 'breather'")["kind"]) for one in (whole, part)] == [["kink"]] * 2
    assert np.ptp([one.query("kind == 'kink'")["velocity"].item() for one in (whole, part)]) < 1e-6
    faint = whole.query("kind == 'breather'")
    assert len(faint) > 5
    assert marks(faint) == [{"faint"}] * len(faint)
    assert whole.attrs["faint_energy"] == pytest.approx(faint["energy"].sum())


@pytest.mark.parametrize(("count", "radiation"), [(2000, 0), (1000, 2e-4), (500, 0.19), (250, 5.2)])
def test_coarse_samples_read_as_radiation_and_are_marked(count, radiation):
    found = soliton_content(kinks(ring(100, count), (0.99, 0, 1)))
    assert found.attrs["radiation_energy"] == pytest.approx(radiation, rel=0.03, abs=5e-5 if count == 1000 else 1e-8)
    assert all(("coarse" in own) == (count < 2000) for own in marks(found))
    assert found.attrs["note"].startswith("coarse") == (count < 2000)


def test_a_missed_zero_is_refused(monkeypatch):
    find = content.find_zeros
    monkeypatch.setattr(content, "find_zeros", lambda *given: (find(*given)[0][:0], True))
    with pytest.raises(InputError, match="not complete"):
        soliton_content(breather(X, 0.6))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (snapshot(X, 0, 2), "quietest place"),
        (snapshot(X, 0, 1e6 * np.exp(-(X**2))), "too long or too rough"),
        (snapshot(X, np.nan), "finite"),
        (snapshot(X**3, 0), "equally spaced"),
        (snapshot(X[:3], 0), "at least 8"),
        (snapshot(X, 0).drop_vars("u_t"), "no u_t"),
        (snapshot(X, 0).expand_dims(t=[0, 1]), "take one time"),
        (snapshot(X, 0).assign_attrs(frame="xt-xx"), "frame lab"),
        (X, "xarray Dataset"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(InputError, match=message):
        soliton_content(given)
