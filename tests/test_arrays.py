"""Schemes on plain arrays, which have an `advance`."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, ROOT, analyse, edit, final_error, table

import sgpipe
from sgpipe.cli import main
from sgpipe.runs.checkpoint import Checkpoint
from sgpipe.runs.execute import solved
from sgpipe.runs.solve import read_run
from sgpipe.schemes.registry import load_plugin
from sgpipe.verification.checks import verify

PAGE = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8").partition("## A scheme on plain arrays")[2]
DEUFLHARD, STUDY = (re.search(rf"```{kind}\n(.*?)```", PAGE, re.DOTALL).group(1) for kind in ("python", "yaml"))
# Crank–Nicolson with the scalar r = √(1 + ∫ 1 − cos u). It is linear in the new level, and conserves its energy.
SAV = """
import numpy as np
from sgpipe import Scheme

class Sav(Scheme):
    name, fields = "sav", ("u", "v", "r")
    order = 2

    def root(self, u):
        return np.sqrt(1 + self.dx * (1 - np.cos(u)).sum())

    def slope(self, u):
        return np.diff(u, append=u[0] + 2 * np.pi * self.winding) / self.dx

    def start(self, data, x):
        self.symbol = 1 + (self.dt / self.dx * np.sin(np.pi * np.fft.rfftfreq(len(x)))) ** 2
        return [data.u(x), data.u_t(x), self.root(data.u(x))]

    def advance(self, u, v, r):
        h, middle, slope = self.dt / 2, u + self.dt / 2 * v, self.slope(u)
        b = np.sin(middle) / self.root(middle)
        right = v + h * ((slope - np.roll(slope, 1)) / self.dx - b * r + self.force(middle, v, later=h))
        y, z = np.fft.irfft(np.fft.rfft([right, b]) / self.symbol, len(u))
        c = h * h * self.dx / 2
        mean = y - z * c * (b @ y) / (1 + c * (b @ z))
        return [u + 2 * h * mean, 2 * mean - v, r[0] + h * self.dx * (b @ mean)]

    def energy(self, u, v, r):
        return (v**2 + self.slope(u) ** 2) / 2 + (r**2 - 1) / (len(u) * self.dx)
"""
MIRROR = """
    def mirror_image(self, reflect, u, v, r):
        return [reflect(u, winds=True), reflect(v), r]
"""
PAIR = {"kind": "exact", "u": "4*atan(t*sech(x))"}


@pytest.fixture(autouse=True)
def plugins(folder):
    Path("deuflhard.py").write_text(DEUFLHARD)
    Path("sav.py").write_text(SAV)


def solve(name, case=CASES["kink"], spacing=0.2, **setting):
    setting = {"length": 48, "t_end": 2, "snapshots": 3} | setting
    return sgpipe.solve(name, case, spacing=spacing, plugins=[f"{name}.py"], **setting)


@pytest.mark.parametrize("name", ["deuflhard", "sav"])
@pytest.mark.parametrize("case", ["kink", "breather"])
def test_second_order(name, case):
    coarse, fine = (solve(name, CASES[case], spacing) for spacing in (0.1, 0.05))
    assert np.log2(final_error(coarse, case) / final_error(fine, case)) == pytest.approx(2, abs=0.03)
    if name == "sav":
        assert np.ptp(fine.energy_sampled.values) < 1e-11
    else:  # it has no error in space
        assert 1 < fine.time_error / final_error(fine, case) < 2


def test_the_documented_study():
    Path("study.yaml").write_text(STUDY)
    analyse(Path("study.yaml"))
    orders = table("orders").query("axis == 'joint'")
    assert orders.order.tolist() == pytest.approx([2, 2], abs=0.05) and set(orders.verdict) == {"ok"}


def test_what_needs_the_equations_declines(capsys):
    cases = {"plain": CASES["kink"], "forced": CASES["kink"] | {"force": {"extra": "-0.1*sin(2*u)"}}}
    study = {"plugins": ["sav.py"], "schemes": ["sav"], "spacings": [0.8], "cases": cases, "reference": "none"}
    analyse(**study, analyses=["barrier", "dispersion"])
    assert table("measure_notes").note_code.tolist() == ["no-equations"] * 4
    with pytest.raises(sgpipe.InputError, match="Lax pair"):
        analyse(**study, analyses=["lattice_charges"])
    assert main(["expand", "sav", "--plugin", "sav.py"]) != 0
    assert "does not know its equations" in capsys.readouterr().err


def test_the_cost_is_marked_as_that_of_numpy():
    analyse(plugins=["sav.py"], schemes=["sav"], baseline="finite-difference", spacings=[0.4])
    cost, ratios = table("cost"), table("baseline").set_index("scheme")
    assert dict(zip(cost.scheme, cost.timed_code, strict=True)) == {"sav": "numpy", "finite-difference": "compiled"}
    assert np.isnan(ratios.cost_ratio["sav"]) and "numpy-cost" in ratios.note_code["sav"]


def test_verify():
    found = {check.check: check.status for check in verify(*load_plugin(Path("deuflhard.py")))}
    assert {name for name, status in found.items() if status != "not-applicable"} == {
        *("continuum limit", "continuum u_t", "forced order")
    }
    assert "failed" not in found.values()
    edit("sav.py", "- b * r +", "- 1.01 * b * r +")
    failed = {check.check for check in verify(*load_plugin(Path("sav.py"))) if check.status == "failed"}
    assert {"energy", "continuum limit"} <= failed


def test_a_scalar_field_needs_its_mirror_image_at_a_held_end():
    with pytest.raises(sgpipe.InputError, match="mirror_image"):
        solve("sav", PAIR, length=2, ends={"value": "exact"})
    edit("sav.py", "\n    def energy", f"{MIRROR}\n    def energy")
    runs = [solve("sav", PAIR, spacing, length=2, t_end=5, ends={"value": "exact"}) for spacing in (0.05, 0.025)]
    errors = [np.abs(run.u[-1] - 4 * np.arctan(5 / np.cosh(run.x))).values.max() for run in runs]
    misses = [np.ptp((run.energy_sampled - run.work_sampled).values) for run in runs]
    assert np.log2([errors[0] / errors[1], misses[0] / misses[1]]) == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize(
    ("setting", "code"),
    [
        ({"force": {"extra": "0.1*u_x"}}, "no-u_x"),
        ({"force": {"damping": 0.1, "temperature": 0.1}}, "takes-no-noise"),
        ({"time": {"tolerance": 1e-6}}, "tolerance"),
    ],
)
def test_what_is_skipped(setting, code):
    with pytest.raises(sgpipe.InputError) as caught:
        solve("deuflhard", **setting)
    assert caught.value.code == code


def test_no_force_is_ignored():
    edit("deuflhard.py", "self.force(u, v, later=later)", "0")
    for setting in ({"force": {"bias": 0.1}}, {"ends": {"slope": 0.1}}):
        with pytest.raises(sgpipe.InputError, match=r"self\.force"):
            solve("deuflhard", **setting)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("self.k, self.dt", "self.kk, self.dt", "line 19: AttributeError"),
        ("return [u, v + self", "return [u[1:], v + self", "line 18: advance must return one real array"),
        ("first = self.kick(u, v, 0)", "first = self.old = getattr(self, 'old', 0) + self.kick(u, v, 0)", "a field"),
        ("    def kick", "    def energy(self, u, v): return (v**2).sum()\n    def kick", "line 15: .* a density"),
        ("def advance", "def advanse", "`step` or `advance`"),
    ],
)
def test_mistakes_are_found_on_loading(old, new, words):
    edit("deuflhard.py", old, new)
    with pytest.raises(sgpipe.InputError, match=words):
        load_plugin(Path("deuflhard.py"))


def test_an_exception_in_a_run_names_its_line():
    edit("deuflhard.py", "k, dt = self.k, self.dt", "k, dt = self.k, self.dt / (self.t < 1.45)")
    with pytest.raises(sgpipe.RunFailed, match=r"t = 1\.45: deuflhard\.py, line 19: ZeroDivisionError") as caught:
        solve("deuflhard")
    assert caught.value.run.t.values.tolist() == [0, 1]


def test_an_edit_to_the_step_changes_the_fingerprint():
    first = solve("deuflhard").fingerprint
    edit("deuflhard.py", "# u less this", "# without it, u")
    assert solve("deuflhard").fingerprint == first
    edit("deuflhard.py", "- np.sin(u))", "- np.sin(u) * (1 + (self.t > 1)))")
    assert solve("deuflhard").fingerprint != first


@pytest.mark.parametrize(
    ("cutoff", "old", "new"),
    [
        ("CUTOFF", "class Deuflhard", "CUTOFF = 100\n\nclass Deuflhard"),
        ("self.cutoff", "    order, time", "    cutoff = 100\n    order, time"),
        ("cutoff()", "class Deuflhard", "def cutoff(k=100):\n    return k\n\nclass Deuflhard"),
    ],
)
def test_a_constant_that_acts_only_on_fine_grids_changes_the_fingerprint(cutoff, old, new):
    edit("deuflhard.py", old, new)
    edit("deuflhard.py", "irfft([a, b]", f"irfft([a, b] * (k < {cutoff})[None]")
    first = solve("deuflhard")
    edit("deuflhard.py", "100", "12")
    second = solve("deuflhard")
    assert (first.u != second.u).any() and first.fingerprint != second.fingerprint


def test_a_run_goes_on_from_its_end():
    first, whole = solve("sav"), solve("sav", t_end=4)
    assert sgpipe.solve("sav", first, plugins=["sav.py"]).u.values[-1] == pytest.approx(whole.u.values[-1], abs=1e-12)


@pytest.mark.parametrize("scheme", ["deuflhard", "numerov", "hirota"])
def test_a_checkpoint_between_moving_ends_changes_no_bit(scheme):
    setting = {"length": 2, "t_end": 5, "ends": {"value": "exact"}, "time": {"step": 0.05}}
    spec = read_run(scheme, PAIR, 0.1, setting, ["deuflhard.py"])

    def stop(t):
        if t > 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solved(spec, Checkpoint(Path("run.nc"), 0, stop))
    reached = []
    resumed, whole = solved(spec, Checkpoint(Path("run.nc"), progress=reached.append)), solved(spec)
    assert reached[0] > 1.5 and resumed.samples == whole.samples and resumed.time_error == whole.time_error
    assert np.array_equal(resumed.fields.read(0, 31), whole.fields.read(0, 31))
