"""Every registered scheme is held to what it declares, and `verify` notices when it is not."""

import inspect
import tarfile
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA

import sgpipe
from sgpipe.cli import main
from sgpipe.schemes.registry import built_in, is_integrable, load_plugin
from sgpipe.verification.checks import verify
from sgpipe.verification.dynamics import random_smooth_case

with tarfile.open(DATA / "schemes.tar.xz") as archive:
    # The text of each released scheme file, by release and by the scheme's name.
    RELEASED = {
        (Path(file.name).parent.name, Path(file.name).stem.replace("_", "-")): archive.extractfile(file).read().decode()
        for file in archive
    }


@pytest.mark.parametrize("name", built_in())
def test_scheme_is_what_it_declares(name):
    scheme = built_in()[name]
    checks = verify(scheme)
    assert [check for check in checks if check.status == "failed"] == []
    passed = {check.check.split(" (")[0] for check in checks if check.status == "passed"}
    assert {"compiled kernel", "continuum limit", "continuum u_t"} <= passed
    if name not in {released for _, released in RELEASED}:
        return  # a new scheme need not declare all that the released ones do
    assert {"energy", "dispersion", "continuum energy"} <= passed
    assert ({"forced order", "energy balance"} <= passed) == (scheme.frame == "lab")
    if is_integrable(scheme):
        assert {"zero curvature", "det L constant", "momentum", "monodromy trace", "exact solitons"} <= passed
    assert scheme.source and scheme.__doc__


@pytest.mark.parametrize("name", built_in())
@pytest.mark.parametrize("sites", [96, 97])
@pytest.mark.parametrize("winding", range(-2, 3))
def test_invariants_of_random_smooth_data(name, sites, winding):
    case = random_smooth_case(built_in()[name].frame, winding, np.random.default_rng([sites, winding + 2]))
    run = sgpipe.solve(name, case, spacing=20 / sites, length=20, t_end=2, snapshots=5, time={"step": 0.02})
    assert run.winding == winding
    assert np.abs(run.u[-1] - run.u[0]).max() > 0.05
    for invariant in {"energy", "momentum"} & set(run):
        assert np.ptp(run[f"{invariant}_sampled"].values) < 1e-10 * run.energy[0]
    if "lax_drift" in run:
        assert run.lax_drift.max() < 1e-9


@pytest.mark.parametrize(("release", "name"), RELEASED)
def test_a_copy_of_a_released_scheme_file_is_a_plugin_with_the_same_numbers(tmp_path, release, name):
    plugin = tmp_path / "mine.py"
    plugin.write_text(RELEASED[release, name].replace(f'name = "{name}"', 'name = "copy"'), encoding="utf-8")
    frame = built_in()[name].frame
    case = random_smooth_case(frame, 1, np.random.default_rng(1))
    settings = [{}]
    if release != "0.1" and frame == "lab":  # forces came with 0.2
        settings.append({"force": {"bias": 0.1, "damping": 0.2}})
    for setting in settings:
        size = {"spacing": 0.25, "length": 20, "t_end": 0.6, "snapshots": 3, "time": {"step": 0.05}, **setting}
        copy, original = sgpipe.solve("copy", case, plugins=[plugin], **size), sgpipe.solve(name, case, **size)
        assert np.abs(original.u[-1] - original.u[0]).max() > 0.01
        for variable in ("u", "u_t", "energy"):
            assert copy[variable].values == pytest.approx(original[variable].values, abs=1e-12)


MUTATIONS = [
    ("tsuchida-two-component", "- dx / 4 * sin(m)", "+ dx / 4 * sin(m)", "zero curvature"),
    ("tsuchida-two-component", "diagonal(lam * dx / 16)", "diagonal(lam * dx / 15)", "zero curvature"),
    ("tsuchida-two-component", "+ self.dx / 4 * sin(data.u(link))", "", "continuum limit"),
    ("tsuchida-two-component", "(1 + self.dx**2 / 16) *", "(1 + self.dx**2 / 8) *", "dispersion"),
    ("tsuchida-two-component", "wave.u(x, t, first)", "wave.u(x, t, second)", "exact solitons"),
    ("tsuchida-scalar", "mean**2 + self.dx**2 / 8", "mean**2 + self.dx**2 / 9", "det L constant"),
    ("tsuchida-xt-xx", "- dt(delta) / 2", "+ dt(delta) / 2", "zero curvature (pair 2)"),
    ("tsuchida-tt-xt", "skew(dx * p / 2)", "skew(-dx * p / 2)", "monodromy trace"),
    ("izergin-korepin", "- q**2 * sin", "+ q**2 * sin", "zero curvature"),
    ("izergin-korepin", "lax_twist = ((1j, 0), (0, -1j))", "", "monodromy trace"),
    ("hirota", "b = self.dx**2 / 16\n", "b = self.dx**2 / 15\n", "zero curvature"),
    ("orfanidis", "-0.5j * self.dx", "0.5j * self.dx", "zero curvature"),
    ("hirota", "(centre + centre[-1]) / 2", "centre + centre[-1]", "continuum u_t"),
    (
        "hirota",
        "return kinetic_west - kinetic_east - potential_west + potential_east",
        "return kinetic_east - kinetic_west + potential_west - potential_east",
        "continuum momentum",
    ),
    ("hirota", " + self.dx**2 / 8 * force", "", "forced order"),
    ("strauss-vazquez", "slope * slope.next", "slope * slope", "energy"),
    ("strauss-vazquez", "sin(mean) * sinc(half / pi)", "sin(u.next)", "continuum limit"),
    ("numerov", "+ 2 * sin(u / 2) ** 2", "+ 2 * sin(u / 2) ** 2 + 0.001", "continuum energy"),
    ("finite-difference-4", "16 * near", "15 * near", "continuum limit"),
    ("speight-ward", "+ 2 * sin((u[1] + u) / 4)", "- 2 * sin((u[1] + u) / 4)", "energy"),
]


def mutate(folder, name, old, new):
    source = inspect.getsource(inspect.getmodule(built_in()[name]))
    assert source.count(old) == 1
    (folder / "mutant.py").write_text(source.replace(old, new).replace(f'"{name}"', '"mutant"'))
    return folder / "mutant.py"


@pytest.mark.parametrize(("name", "old", "new", "check"), MUTATIONS)
def test_verify_catches_one_changed_sign_or_coefficient(tmp_path, name, old, new, check):
    (mutant,) = load_plugin(mutate(tmp_path, name, old, new))
    assert check in [found.check for found in verify(mutant) if found.status == "failed"]


def test_verify_exits_with_one_on_a_failure(tmp_path, capsys):
    assert main(["verify", "orfanidis"]) == 0
    assert main(["verify", "--plugin", str(mutate(tmp_path, "orfanidis", "-0.5j * self.dx", "0.5j * self.dx"))]) == 1
    assert "FAILED" in capsys.readouterr().out


def test_schemes_command_lists_them_all(capsys):
    assert main(["schemes"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert [row[0] for row in rows] == list(built_in())
    listed_as_integrable = {row[0]: row[3] == "yes" for row in rows}
    assert listed_as_integrable == {name: is_integrable(scheme) for name, scheme in built_in().items()}
    assert listed_as_integrable["hirota"] and not listed_as_integrable["finite-difference"]
