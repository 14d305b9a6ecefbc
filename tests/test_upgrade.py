"""A results folder of an older release goes on as it is, and what must be solved again is kept."""

import shutil
import tarfile
from pathlib import Path

import pytest
import xarray
from helpers import DATA, ROOT, analyse, command, edit, table

import sgpipe
from sgpipe.runs import identity
from sgpipe.study.plan import plan_file
from sgpipe.support.plugins import load_module
from sgpipe.support.source import definition_digest

pytestmark = pytest.mark.slow
OLD = Path("results/old")
MEASURE = """
import numpy as np
from sgpipe import measure

LEVEL = 2


@measure
def peak(run):
    return LEVEL * float(np.abs(run.u).max())
"""


def stored():
    found = [*OLD.glob("runs/*/*/*.nc"), *OLD.glob("references/*/*.nc")]
    return {path: (path.stat().st_mtime_ns, path.stat().st_ino, path.read_bytes()) for path in found}


def changed_since(before):
    return sorted(f"{path.parts[-3]}/{path.parts[-2]}" for path, now in stored().items() if before.get(path) != now)


def unpacked(release):
    with tarfile.open(DATA / f"results-{release}.tar.xz") as archive:
        archive.extractall(filter="data")
    assert len(stored()) == {"0.1": 8, "0.2": 11}[release]
    return stored()


@pytest.fixture
def before(folder):
    return unpacked("0.1")


@pytest.mark.parametrize("release", ["0.1", "0.2"])
@pytest.mark.parametrize(
    ("words", "with_records"),
    [
        (("sgpipe", "run", "old.yaml"), False),
        (("snakemake", "-s", ROOT / "Snakefile", "--configfile", "old.yaml", "--cores", 2), True),
    ],
    ids=["sgpipe", "snakemake"],
)
def test_an_upgrade_solves_and_rewrites_no_run(folder, release, words, with_records):
    before = unpacked(release)
    errors = table("errors", "old")
    if not with_records:
        shutil.rmtree(".snakemake")
        shutil.rmtree(OLD / ".state")
    (OLD / "figures" / "mine.png").write_text("the user's")
    command(*words)
    assert stored() == before and (OLD / "figures" / "mine.png").read_text() == "the user's"
    assert (OLD / "report.html").stat().st_size > 10_000 and not (OLD / "superseded").exists()
    now = table("errors", "old")
    assert set(errors) <= set(now) and now.run.tolist() == errors.run.tolist()
    assert now.error_max.values == pytest.approx(errors.error_max.values, rel=1e-3, nan_ok=True)


def test_results_of_the_second_release_open_from_python(folder):
    unpacked("0.2")
    results = sgpipe.open_results(OLD)
    assert results.sweep("warm").peak.shape == (1, 1, 2)
    assert results.run(scheme="made", case="driven").u.shape == (3, 31)


def test_runs_under_the_names_of_another_processor_are_found(folder):
    before = unpacked("0.2")
    plan = plan_file(Path("old.yaml"))
    assert {OLD / run.file for run in (*plan.runs, *plan.references)} == before.keys()
    assert sum(bool(run.stored_as) for run in (*plan.runs, *plan.references)) == 7
    edit("old.yaml", "sinh(0.2)", "0.201336002541094")  # a typed number is meant to its last digit
    assert sum(not (OLD / run.file).exists() for run in plan_file(Path("old.yaml")).runs) == 2


def test_after_an_upgrade_a_plugin_counts_by_what_it_computes(folder):
    before = unpacked("0.2")
    analyse(Path("old.yaml"))
    edit("made.py", "def peak(run):", "def height(run):")  # the name of a local variable of the scheme
    edit("old.yaml", "peak", "height")
    analyse(Path("old.yaml"))
    assert stored() == before
    edit("made.py", "make(1.0)", "make(2.0)")
    analyse(Path("old.yaml"))
    assert changed_since(before) == ["made/derived", "made/derived", "made/driven"]


def test_old_results_open_from_python(before):
    results = sgpipe.open_results(OLD)
    assert len(results.tables["errors"]) == 7
    assert results.run(scheme="hirota", case="kink", velocity=0.3).u.shape == (3, 30)
    assert stored() == before


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("mine.py", "- sin(u)", "- 2 * sin(u)", ["mine/data"]),
        (
            "data.csv",
            "0.0,1.00000000",
            "0.0,1.01",
            ["mine/data", "plain/data", "references/data", "tsuchida-two-component/data"],
        ),
    ],
)
def test_an_edit_made_before_the_upgrade_is_noticed_and_the_old_runs_are_kept(before, capfd, name, old, new, expected):
    edit(name, old, new)
    analyse(Path("old.yaml"))
    assert changed_since(before) == expected
    kept = {path.read_bytes() for path in (OLD / "superseded").rglob("*.nc")}
    assert kept == {content for path, (*_, content) in before.items() if stored()[path][2] != content}
    assert (
        f"are solved again: the {'plugin' if name.endswith('py') else 'data file'} was edited" in capfd.readouterr().out
    )


def test_a_measure_in_the_file_of_a_scheme_solves_nothing(before):
    analyse(Path("old.yaml"))
    Path("plain.py").write_text(Path("plain.py").read_text() + MEASURE)
    edit("old.yaml", "departure]", "departure, peak]")
    shutil.rmtree(OLD / ".state")
    for level in (2, 3):
        edit("plain.py", "LEVEL = 2", f"LEVEL = {level}")
        analyse(Path("old.yaml"))
        row = table("measures", "old").query("scheme == 'plain'").iloc[0]
        assert row.peak == pytest.approx(level * float(abs(xarray.load_dataset(OLD / row.run).u).max()))
    assert stored() == before


def test_a_correction_solves_its_runs_again_and_says_why(before, capfd, monkeypatch):
    monkeypatch.setitem(identity.CORRECTIONS, "finite-difference", ["its Laplacian had the wrong sign"])
    identity.code_fingerprint.cache_clear()
    try:
        analyse(Path("old.yaml"))
    finally:
        identity.code_fingerprint.cache_clear()
    assert changed_since(before) == ["mine/data"]  # the plugin that derives from it
    assert "its Laplacian had the wrong sign" in capfd.readouterr().out
    assert len(list((OLD / "superseded").rglob("*.nc"))) == 1


PLUGIN = """\
import math
from numpy import cos, sin
from its_helper import MASS

SCALE = 2
UNUSED = 3

def force(u):
    return SCALE * MASS * sin(u)

class Mine:
    def equations(self, u):
        return force(u)

Mine.order = 2
"""


@pytest.mark.parametrize(
    ("name", "old", "new", "counts"),
    [
        ("mine.py", "SCALE = 2", "SCALE = 4", True),
        ("mine.py", "import cos, sin", "import cos as sin", True),
        ("mine.py", "order = 2", "order = 4", True),
        ("its_helper.py", "BASE = 1", "BASE = 5", True),
        ("its_helper.py", "OTHER = 1", "OTHER = 5", False),
        ("mine.py", "UNUSED = 3", "UNUSED = 4  # and a comment", False),
        ("mine.py", "import cos, sin", "import sin, tan", False),
    ],
)
def test_a_definition_counts_through_what_it_can_reach(folder, name, old, new, counts):
    Path("its_helper.py").write_text("BASE = 1\nOTHER = 1\nMASS = 2 * BASE\n")
    Path("mine.py").write_text(PLUGIN)
    first = definition_digest(load_module(Path("mine.py")).Mine)
    edit(name, old, new)
    assert (definition_digest(load_module(Path("mine.py")).Mine) != first) == counts
