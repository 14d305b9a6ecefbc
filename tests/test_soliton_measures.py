"""The measures of solitons on lattices. Unless a formula is given, the values are from a separate implementation."""

import numpy as np
import pytest
import yaml
from helpers import analyse, table

import sgpipe
from sgpipe.measures.barrier import _Statics, barrier
from sgpipe.measures.charges import charges, spin_three
from sgpipe.measures.collision_shift import collision_shift
from sgpipe.measures.solitons import solitons
from sgpipe.runs.spec import RunSpec
from sgpipe.schemes import registry
from sgpipe.schemes.definition.forms import lattice_of
from sgpipe.schemes.finite_difference import FiniteDifference
from sgpipe.schemes.tsuchida_scalar import TsuchidaScalar
from sgpipe.support.bundled import shipped_studies

INTEGRABLE = ["tsuchida-two-component", "tsuchida-scalar", "izergin-korepin", "hirota"]
KINK = {"kind": "kink", "velocity": 0.5, "position": -20}


def solved(scheme, case, spacing=1, length=160, t_end=90, snapshots=2, step=0.125, **more):
    time = {"step": step, "estimate": False}
    run = sgpipe.solve(
        scheme, case, spacing=spacing, length=length, t_end=t_end, snapshots=snapshots, time=time, **more
    )
    return run, RunSpec.from_json(run.parameters)


def rows_of(result, spectrum):
    return [row for row in result.tables["solitons"] if row["spectrum"] == spectrum]


def codes(result):
    return {note.code for note in result.notes}


@pytest.mark.parametrize(
    ("scheme", "p", "on_site", "on_link", "continuum"),
    [
        ("tsuchida-two-component", 0.601753, 0.446323, 0.446577, 0.433),
        ("tsuchida-scalar", 0.606080, 0.440389, 0.440221, 0.427),
        ("izergin-korepin", 0.587369, 0.614273, 0.619131, 0.556),
    ],
)
def test_a_lattices_own_eigenvalue_is_conserved_and_predicts_the_speed(scheme, p, on_site, on_link, continuum):
    run, spec = solved(scheme, KINK, length=256, t_end=100, step=0.05)
    first, last = rows_of(solitons(run, spec), "lattice")
    assert (first["kind"], first["note"]) == ("kink", "")
    assert (first["eigenvalue_real"], first["soliton_velocity"]) == pytest.approx((p, on_site), abs=1e-6)
    assert last["eigenvalue_real"] == pytest.approx(first["eigenvalue_real"], abs=1e-9)
    assert np.interp(np.pi, run.u[-1], run.x) == pytest.approx(-20 + 100 * on_site, abs=0.1)
    result = solitons(*solved(scheme, KINK | {"position": 0.5}, length=256, t_end=20))
    assert rows_of(result, "lattice")[0]["soliton_velocity"] == pytest.approx(on_link, abs=1e-6)
    assert rows_of(result, "continuum")[-1]["soliton_velocity"] == pytest.approx(continuum, abs=1e-3)


@pytest.mark.parametrize("scheme", INTEGRABLE)
@pytest.mark.parametrize("count", [2, 3, 4])
def test_exact_lattice_solitons_return_their_parameters(scheme, count):
    members = [
        {"kind": "antikink", "velocity": 0.5, "position": -45},
        {"kind": "kink", "velocity": -0.3, "position": -15},
        {"kind": "breather", "frequency": 0.6, "velocity": 0.1, "position": 15},
        {"kind": "kink", "velocity": 0.2, "position": 45},
    ][:count]
    run, spec = solved(scheme, {"kind": "solitons", "members": members, "start": "lattice"}, t_end=2.3, step=0.05)
    rows = rows_of(solitons(run, spec), "lattice")
    for member, first, last in zip(members, rows[:count], rows[count:], strict=True):
        p = np.exp(-np.arctanh(member["velocity"]) + 1j * np.arcsin(member.get("frequency", 0)))
        assert first["kind"] == member["kind"]
        assert complex(first["eigenvalue_real"], first["eigenvalue_imag"]) == pytest.approx(p, abs=1e-12)
        assert first["soliton_position"] == pytest.approx(member["position"], abs=1e-8)
        assert last["soliton_position"] == pytest.approx(member["position"] + 2.3 * first["soliton_velocity"], abs=1e-6)
    energies = [row["soliton_energy"] for row in rows[:count]]
    assert energies == [None] * count if scheme == "hirota" else sum(energies) == pytest.approx(run.energy[0].item())


def test_a_lattice_spectrum_that_cannot_be_had_says_why():
    run, spec = solved("tsuchida-scalar", KINK, t_end=1)
    result = solitons(run.drop_vars("state"), spec)
    assert result.columns["kinks"] == 1
    assert codes(result) == {"coarse", "no-state"}
    assert all("kind" not in row and "missing" in row["note"] for row in rows_of(result, "lattice"))
    spec.method.lattice = lattice_of(type("Misscaled", (TsuchidaScalar,), {"lax_scale": 2}), 1.0)
    assert "other-lax-form" in codes(solitons(run, spec))


def test_an_eigenvalue_beyond_the_lattices_kinks_is_marked():
    first = rows_of(solitons(*solved("hirota", KINK | {"velocity": 0.97}, t_end=1)), "lattice")[0]
    assert first["eigenvalue_real"] < 1 / 4  # its kinks need p > Δ/4
    assert first["note"].startswith("staggered")


@pytest.mark.slow
def test_solitons_on_a_segment_and_under_a_force():
    kink = {"kind": "kink", "velocity": 0.5}
    result = solitons(*solved("spectral", kink, 0.2, 40, 90, 10, ends="free", x_min=0), times=[0, 40, 90])
    first, at_wall, last = result.tables["solitons"]
    assert (first["kind"], last["kind"], at_wall.get("kind")) == ("kink", "antikink", None)
    assert (first["soliton_position"], last["soliton_velocity"]) == pytest.approx((20, -0.5), abs=1e-6)
    assert at_wall["note"].startswith("no-vacuum")
    # Damping alone takes the momentum 8γv down as exp(−αt).
    result = solitons(*solved("spectral", kink, 0.2, 64, 50, force={"damping": 0.01}))
    v = result.tables["solitons"][-1]["soliton_velocity"]
    assert v / np.sqrt(1 - v * v) == pytest.approx(np.exp(-0.5) / np.sqrt(3), rel=2e-3)
    assert codes(result) == {"forced"}


@pytest.mark.parametrize(
    ("separation", "sites", "captured", "escapes"),
    [(20, 400, 0.158, 0.162), (16, 400, 0.155, 0.159), (20, 401, 0.111, 0.115)],
)
@pytest.mark.slow
def test_the_threshold_of_capture(separation, sites, captured, escapes):
    def outcome(v):
        left, right = (f"(x {side} {separation / 2}) / sqrt(1 - v^2)" for side in "+-")
        u, u_t = (
            f"4 * atan(exp({left})) - 4 * atan(exp({right}))",
            f"-2 * v / sqrt(1 - v^2) * (sech({left}) + sech({right}))",
        )
        case = {"kind": "formula", "u": u, "u_t": u_t, "parameters": {"v": v}}
        return solitons(*solved("finite-difference", case, 0.8, 0.8 * sites, 250, step=0.25)).columns["soliton_content"]

    assert [outcome(captured), outcome(escapes)] == ["breather", "kink + antikink"]


@pytest.mark.parametrize(
    ("scheme", "spacing", "by_kink", "by_breather"),
    [
        ("tsuchida-two-component", 1, 1.138264, 2.802717),
        ("tsuchida-scalar", 1, 1.135767, 2.796570),
        ("izergin-korepin", 1, 1.135767, 2.796570),
        ("hirota", 1, 1.138264, 2.802717),  # its k is that of the two-component lattice
        ("spectral", 0.2, 1.200566, 2.956123),
    ],
)
@pytest.mark.slow
def test_collision_shifts(scheme, spacing, by_kink, by_breather):
    others = [{"kind": "antikink", "velocity": -0.5, "position": 20}, {"kind": "breather", "frequency": 0.6}]
    for other, shift in zip(others, (by_kink, by_breather), strict=True):
        case = {"kind": "solitons", "members": [other, KINK], "start": "lattice" if spacing == 1 else "continuum"}
        result = collision_shift(*solved(scheme, case, spacing, snapshots=7))
        theirs, own = result.tables["collision_shift"]
        assert (own["member"], result.notes) == (1, [])
        assert (own["shift"], own["exact_shift"]) == pytest.approx((shift, shift), abs=2e-6)
        assert theirs["shift"] == pytest.approx(theirs["exact_shift"], abs=2e-6)
        assert theirs["shift"] < 0


@pytest.mark.slow
def test_a_shift_is_where_the_field_has_the_kink_and_counts_every_lap():
    case, exact = {"kind": "kink-antikink", "velocity": 0.5, "separation": 20}, np.sqrt(3) * np.log(2)  # −2 ln v / γ
    run, spec = solved("spectral", case, 0.2, 64, 110)
    antikink, kink = collision_shift(run, spec).tables["collision_shift"]
    assert (antikink["shift"], kink["shift"], kink["exact_shift"]) == pytest.approx(
        np.array([2, -2, -2]) * exact, abs=1e-5
    )
    left = run.u[-1].sel(x=slice(None, 0))
    assert np.interp(-3 * np.pi, -left, left.x) + 64 == pytest.approx(-10 + 55 + antikink["shift"], abs=1e-3)


@pytest.mark.slow
def test_a_shift_on_an_ordinary_lattice_converges():
    case, exact = {"kind": "kink-antikink", "velocity": 0.5, "separation": 40}, np.sqrt(3) * np.log(2)
    results = [collision_shift(*solved("finite-difference", case, dx, 128, 80, 9, step=0.1)) for dx in (0.2, 0.1)]
    errors = [result.tables["collision_shift"][0]["shift"] - exact for result in results]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(
    ("velocity", "t_end", "code"), [(0.1, 200, "member-lost"), (0.5, 22, "in-collision"), (0.5, 50, "few-snapshots")]
)
def test_a_shift_that_cannot_be_trusted_says_why(velocity, t_end, code):
    case = {"kind": "kink-antikink", "velocity": velocity, "separation": 20}
    result = collision_shift(*solved("finite-difference", case, 0.8, t_end=t_end, step=0.25))
    assert codes(result) == {code}
    assert (result.tables["collision_shift"][0]["shift"] is None) == (code != "few-snapshots")


def test_the_charges_of_solitons_are_sums_of_cubes():
    members = [KINK, {"kind": "breather", "frequency": 0.6, "velocity": -0.2, "position": 10}]
    run, _ = solved("spectral", {"kind": "solitons", "members": members}, 0.1, 100, 0.1)
    p = np.array([3**-0.5, *(1.5**0.5 * (0.8 + np.array([0.6j, -0.6j])))])
    found = spin_three(run.u[0].values, run.u_t[0].values, 100, 1)
    assert found == pytest.approx([16 / 3 * (p**power).sum().real for power in (3, -3)], rel=2e-7)


@pytest.mark.parametrize(
    ("scheme", "swing", "change"),
    [
        ("tsuchida-two-component", 8e-2, 7e-6),
        ("izergin-korepin", 1e-1, 7e-5),
        ("finite-difference", 8e-3, 2e-3),
        ("speight-ward", 7e-3, 2e-3),
        ("finite-difference-4", 1e-4, 2e-5),
    ],
)
def test_only_the_net_change_of_the_charges_shows_broken_integrability(scheme, swing, change):
    case = {"kind": "kink-antikink", "velocity": 0.5, "separation": 20}
    found = charges(*solved(scheme, case, 0.25, 100, 40, 41, step=0.05), after=8)
    assert (found["charge_swing"], found["charge_change"]) == pytest.approx((swing, change), rel=0.5)  # one digit each


def test_a_spectral_run_keeps_the_charges():
    case = {"kind": "kink-antikink", "velocity": 0.5, "separation": 20}
    assert charges(*solved("spectral", case, 0.25, 100, 40, 41, step=0.05))["charge_swing"] < 1e-9


@pytest.mark.parametrize(
    ("scheme", "height", "frequency"),
    [
        ("finite-difference", 0.0253642, 0.245840),
        ("finite-difference-4", 0.0149584, 0.192042),
        ("spectral", 0.0101946, 0.159182),
        *((scheme, 0, 0) for scheme in ["speight-ward", *INTEGRABLE]),
    ],
)
def test_barriers(scheme, height, frequency):
    (row,) = barrier(lattice_of(registry.available([])[scheme], 1.0)).tables["barrier"]
    assert (row["barrier"], row["mode_frequency"]) == (
        pytest.approx(height, abs=1e-7),
        pytest.approx(frequency, abs=1e-6),
    )


@pytest.mark.parametrize(
    ("scheme", "energy"),
    [
        ("finite-difference", 7.866565),
        ("finite-difference-4", 7.974361),
        ("spectral", 7.994596),
        ("speight-ward", 8),
        ("tsuchida-two-component", 8.173210),
        ("tsuchida-scalar", 8.189994),
        ("izergin-korepin", 8.189994),
    ],
)
def test_the_energy_of_a_static_kink_on_a_link(scheme, energy):
    statics = _Statics(lattice_of(registry.available([])[scheme], 1.0))
    assert statics.energy(statics.kink(0.5)) == pytest.approx(energy, abs=1e-6)


def test_a_time_step_keeps_the_barrier_and_changes_the_frequency():
    # Strauss and Vázquez's static states are the three-point lattice's. So are those of the leapfrog, which turns
    # a frequency ω into (2/h) arcsin(ωh/2).
    (row,) = barrier(lattice_of(registry.available([])["strauss-vazquez"], 1.0)).tables["barrier"]
    assert row["barrier"] == pytest.approx(0.0253642, abs=1e-7)

    class Leapfrog(sgpipe.Scheme):
        fields = ("u",)

        def step(self, u):
            return [(u.next - 2 * u + u.previous) / self.dt**2 == (u[1] - 2 * u + u[-1]) / self.dx**2 - np.sin(u)]

        def energy(self, u):
            return ((u.next - u) / self.dt) ** 2 / 2 + ((u[1] - u) / self.dx) ** 2 / 2 + 1 - np.cos(u)

    (row,) = barrier(lattice_of(Leapfrog, 1.0, dt=0.5)).tables["barrier"]
    assert row["mode_frequency"] == pytest.approx(4 * np.arcsin(0.245840 / 4), abs=1e-6)


def test_a_mass_matrix_keeps_the_barrier_and_scales_the_frequency():
    class Heavy(FiniteDifference):
        def equations(self, u, v):
            return [sgpipe.dt(u) == v, 4 * sgpipe.dt(v) == super().equations(u, v)[1].right]

    (row,) = barrier(lattice_of(Heavy, 1.0)).tables["barrier"]
    assert (row["barrier"], row["mode_frequency"]) == pytest.approx((0.0253642, 0.245840 / 2), abs=1e-6)


@pytest.mark.slow
def test_the_four_measures_in_a_study(folder):
    analyse(
        schemes=["finite-difference", "tsuchida-two-component", "tsuchida-xt-xx"],
        spacings=[0.5],
        length=128,
        t_end=40,
        snapshots=5,
        reference="none",
        time={"step": 0.25, "estimate": False},
        cases={"pair": {"kind": "kink-antikink", "velocity": [0.5, 0.6], "separation": 20}},
        analyses={"solitons": {"times": [0, 10]}, "collision_shift": None, "charges": None, "barrier": None},
    )
    measures, listed = table("measures").set_index("scheme"), table("solitons")
    assert set(measures["soliton_content"].drop("tsuchida-xt-xx")) == {"kink + antikink"}
    assert measures.loc["tsuchida-xt-xx", ["kinks", "charge_change"]].isna().all(axis=None)
    assert set(listed["t"]) == {0, 10}
    assert set(listed.query("spectrum == 'lattice'")["scheme"]) == {"tsuchida-two-component"}
    assert list(table("collision_shift")["shift"].abs()) == pytest.approx([1.2] * 4 + [0.82] * 4, abs=0.1)
    assert table("barrier")["barrier"].notna().sum() == 2
    assert "raised" not in set(table("measure_notes")["note_code"])


def test_a_measure_of_a_lattice_reaches_each_runs_problem(folder):
    (folder / "mine.py").write_text(
        "from sgpipe import measure\n"
        "@measure(takes=('spec',))\n"
        "def bias_per_site(spec):\n"
        "    return spec.method.lattice.dx * spec.problem.force.bias\n"
    )
    cases = {"kink": {"kind": "kink", "force": {"bias": [0.1, 0.2]}}}
    analyse(spacings=0.5, cases=cases, reference="none", plugins=["mine.py"], analyses="bias_per_site")
    assert table("measures")["bias_per_site"].tolist() == pytest.approx([0.05, 0.1])


def shipped(name):
    return yaml.safe_load(shipped_studies()[name].read_text(encoding="utf-8"))


@pytest.mark.slow
def test_in_the_study_capture_only_ordinary_lattices_capture(folder):
    study = shipped("capture")
    assert all(study["length"] / spacing % 2 == 0 for spacing in study["spacings"])
    study["cases"]["collide"] |= {"velocity": [0.06, 0.18], "find": None}
    analyse(**study | {"spacings": [0.8]})
    captured = table("measures").query("outcome != 'escaped'")
    assert "captured" in set(captured["outcome"]) and (captured["meetings"] > 2).all()  # a slow pair needs longer
    assert set(captured["velocity"]) == {0.06}
    assert set(captured["scheme"]) == set(study["schemes"]) - set(INTEGRABLE)
    assert set(table("measures").query("scheme in @INTEGRABLE")["meetings"]) == {1}


@pytest.mark.slow
def test_the_study_pulse_has_the_closed_form(folder):
    study = shipped("pulse")
    study["cases"]["pulse"]["parameters"]["A"] = [1.9, 2.1, 3.9, 4.1, 6.1, 8.1]
    analyse(**study | {"schemes": ["spectral"], "spacings": [0.1]})
    found = table("measures")
    assert (list(found["kinks"]), list(found["breathers"])) == ([0, 0, 0, 1, 1, 2], [0, 1, 1, 0, 1, 0])
    assert list(found["radiation_energy"]) == pytest.approx([1.9**2, 1.9**2, 0.01, 0.01, 1.9**2, 0.01], abs=1e-5)
