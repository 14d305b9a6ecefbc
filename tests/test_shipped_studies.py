from pathlib import Path

import numpy as np
import pytest
import xarray
import yaml
from helpers import analyse, table
from looking import sheets_of

from sgpipe.cli import main
from sgpipe.schemes.registry import built_in
from sgpipe.support.bundled import shipped_studies

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.slow]

# The speed of the point u = π over t = 10..60 and 350..400, from a separate implementation.
SPEEDS = {
    "tsuchida-two-component": (0.446, 0.446),
    "tsuchida-scalar": (0.440, 0.440),
    "izergin-korepin": (0.614, 0.614),
    "spectral": (0.474, 0.318),
    "speight-ward": (0.358, 0.277),
    "finite-difference-4": (0.430, 0.217),
    "finite-difference": (0.342, 0.144),
}


def shipped(name, **changes):
    study = yaml.safe_load(shipped_studies()[name].read_text(encoding="utf-8")) | changes
    Path("study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    analyse(Path("study.yaml"))


def test_kink_transport():
    shipped("kink-transport", spacings=1, reference="auto")
    speeds = table("kink_speed").groupby("scheme").speed.agg(tuple)
    for scheme, expected in SPEEDS.items():
        assert speeds[scheme] == pytest.approx(expected, abs=0.005)
    baseline = table("baseline")
    assert set(SPEEDS) - {"izergin-korepin"} <= set(baseline.scheme)
    assert baseline.error_ratio.isna().all()  # every kink is far from where it should be


def test_a_kink_is_followed_through_the_seam():
    cases = {"k": {"kind": "antikink", "velocity": 0.8}}
    analyse(
        schemes="finite-difference-4",
        spacings=0.1,
        length=32,
        t_end=100,
        snapshots=21,
        cases=cases,
        analyses="kink_speed",
    )
    track = table("kink_position")
    assert len(track) == 21
    assert track.kink_position.values == pytest.approx(0.8 * track.t.values, abs=0.01)


def test_dispersion_shows_the_doubler_and_the_unbounded_branch():
    shipped("dispersion", cases={"breather": {"kind": "breather", "frequency": 0.6, "t_end": 0.1, "snapshots": 2}})
    waves = table("dispersion")
    assert set(waves.scheme) == set(built_in()) and not waves.growth_rate.any()
    long = waves[waves.k * waves.spacing < 0.04]
    assert set(long.scheme) == set(waves.scheme)
    assert long.omega.values == pytest.approx(long.continuum_omega.values, rel=0.02)
    forward = waves[waves.branch == 1].groupby("scheme")
    spectral = forward.get_group("spectral")
    assert spectral.group_velocity.values == pytest.approx((spectral.k / np.sqrt(1 + spectral.k**2)).values, abs=1e-6)
    assert forward.last().group_velocity["izergin-korepin"] == pytest.approx(-1, abs=0.01)
    assert forward.last().omega["tsuchida-two-component"] > 200


def test_near_the_homoclinic_orbit_only_the_integrable_lattice_keeps_the_spectrum():
    shipped("homoclinic", schemes=["tsuchida-two-component", "finite-difference"], spacings=0.5554, baseline=None)
    # By then rounding has chosen the orbit, so only what holds for all such orbits is tested.
    found = table("measures").query("case == 'two-modes'").set_index("scheme")
    assert found.spectrum_verdict["tsuchida-two-component"] == "kept"
    assert found.spectrum_shift["finite-difference"] > 0.02 > 5 * found.spectrum_shift["tsuchida-two-component"]
    assert found.lattice_charge_change["tsuchida-two-component"] < 1e-9
    closest = table("spectrum_drift").query("t > 450 and case == 'two-modes'").groupby("scheme").drift.min()
    assert closest["tsuchida-two-component"] < 5e-5 and closest["finite-difference"] > 1e-3


def test_departure_has_the_known_energy_and_finer_lattices_stay_longer():
    shipped("departure", schemes="speight-ward", baseline=None)
    run = xarray.load_dataset("results/study/" + table("errors").run[0])
    assert run.continuum_energy[0] == pytest.approx(17.7604384, abs=1e-7)
    times = table("departure").departure_time.fillna(np.inf)
    assert times[0] < times[1] < times[2]


def test_impurity_finds_the_threshold_of_a_rigid_kink():
    case = yaml.safe_load(shipped_studies()["impurity"].read_text(encoding="utf-8"))["cases"]["kink"]
    shipped("impurity", schemes="finite-difference-4", spacings=0.4, cases={"kink": case | {"parameters": {"mu": 0.1}}})
    (found,) = table("thresholds").itertuples()
    assert found.high - found.low <= 1e-3 and found.low == pytest.approx(np.sqrt(1 - (1 + 0.1 / 3) ** -2), abs=2e-3)


def test_junction_goes_up_a_zero_field_step_and_comes_down_whirling():
    case = yaml.safe_load(shipped_studies()["junction"].read_text(encoding="utf-8"))["cases"]["loop"]
    shipped("junction", cases={"loop": case | {"schemes": ["tsuchida-two-component"], "t_end": 60}})
    legs = table("measures").rename(columns={"force.bias": "bias"}).query("0.5 <= bias <= 0.9")
    up, down = (legs[legs.direction == way] for way in ("up", "down"))
    assert len(up) == len(down) == 9 and up.voltage.between(0.6, 2 * np.pi / 8).all()
    assert down.voltage.values == pytest.approx(down.bias.values / 0.2, rel=0.02)


def test_interval_has_the_textbooks_errors():
    shipped("interval", schemes="finite-difference", sites=[20, 40])
    # From a direct code on the segment, with held end sites and with ghost sites.
    expected = [1.05139e-3, 2.62167e-4, 2.63425e-3, 6.58555e-4]
    assert table("by_time").query("t == 1").error_max.values == pytest.approx(expected, rel=1e-4)


def test_supratransmission_comes_with_its_measure_and_draws_the_estimate():
    assert main(["init", "supratransmission"]) == 0
    cases = yaml.safe_load(Path("supratransmission.yaml").read_text(encoding="utf-8"))["cases"]
    cases["driven"]["parameters"] = {"frequency": [0.9, 0.95], "amplitude": [1.25, 1.8, 1.9]}
    cases["driven"]["find"]["within"] = 0.6
    shipped("supratransmission", schemes="finite-difference", cases=cases)
    assert table("thresholds").low.tolist() == [1.8, 1.25]  # a direct code has 1.839 for the first
    (sheet,) = (one for one in sheets_of(Path("results/study/study.yaml")) if one.name == "thresholds")
    assert sheet.table([]).threshold_estimate.values == pytest.approx([1.804, 1.270], abs=1e-3)
    assert "the continuum's estimate" in dict(sheet.legend())
