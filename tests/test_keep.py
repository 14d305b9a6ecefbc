"""`keep: measures` stores records in place of runs, and changes no number."""

import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray
from helpers import analyse, command, documented_plugin, edit, run_times, starting_with, table, tables_only, write_study

import sgpipe
from sgpipe.pipeline import keeping
from sgpipe.pipeline.batches import Batch
from sgpipe.pipeline.check import needs
from sgpipe.study.plan import plan_file

pytestmark = pytest.mark.usefixtures("folder")
MEASURES = """
from sgpipe import measure

@measure
def height(run):
    with open("measured", "a") as file:
        file.write(".")
    return {"height": float(run.u_t.min()), "sites": run.x.size, "is_fast": bool(run.u_t.min() < -0.5), "none": None}

@measure
def middle(run):
    return run.u.sel(x=0)
"""
SCAN = {"spacings": 0.8, "reference": "none", "time": {"step": 0.25, "estimate": False}, "keep": "measures"}
SCAN |= {"plugins": "mine.py", "analyses": ["height", "middle"]}
RECORDS = Path("results/study/records")
TIMINGS = ["solver_seconds", "cost_ratio"]


@pytest.fixture(autouse=True)
def measures(folder):
    Path("mine.py").write_text(MEASURES)


def scan(count):
    return {"c": {"kind": "kink", "velocity": {"from": 0.1, "to": 0.5, "count": count}}}


def newly_measured():
    count = len(Path("measured").read_text()) if Path("measured").exists() else 0
    Path("measured").write_text("")
    return count


@pytest.mark.parametrize("short_seconds", [1, 0])  # in memory, and by way of a checkpoint
def test_tables_sweep_and_runs_are_those_of_kept_runs(monkeypatch, short_seconds):
    monkeypatch.setattr(keeping, "_SHORT_SECONDS", short_seconds)
    noisy = {"kind": "kink", "ends": "free", "force": {"damping": 0.1, "temperature": 0.01, "seed": [1, 2]}}
    settings = SCAN | {
        "cases": scan(3) | {"noisy": noisy},
        "schemes": ["finite-difference", "hirota"],
        "baseline": "hirota",
    }
    analyse(**settings)
    analyse(write_study("whole.yaml", **settings | {"keep": "runs"}))
    assert not run_times() and not list(Path("results/study/.state").rglob("N*.nc"))
    cheap, whole = sgpipe.open_results("results/study"), sgpipe.open_results("results/whole")
    assert cheap.tables.keys() == whole.tables.keys() and len(cheap.tables["middle"]) == 3 * 8
    for name, cells in whole.tables.items():
        expected = cells.assign(run="") if "run" in cells else cells
        pd.testing.assert_frame_equal(
            *(one.drop(columns=TIMINGS, errors="ignore") for one in (cheap.tables[name], expected))
        )
    assert table("measures").run.isna().all() and (cheap.sweep("c").run == "").all()
    xarray.testing.assert_equal(*(one.sweep("c").drop_vars([*TIMINGS, "run"]) for one in (cheap, whole)))
    xarray.testing.assert_equal(*(one.run(case="noisy", seed=2) for one in (cheap, whole)))
    assert sum(xarray.load_dataset(path).sizes["index"] for path in RECORDS.iterdir()) == 8


def test_only_new_runs_and_new_measures_are_solved():
    analyse(cases=scan(3), **SCAN)
    assert newly_measured() == 3
    analyse(cases=scan(5), **SCAN)
    assert newly_measured() == 2
    analyse(cases={"renamed": scan(2)["c"]}, **SCAN | {"analyses": "height"})
    assert newly_measured() == 0 and len(table("measures")) == 2
    edit("mine.py", "< -0.5", "< -0.6")
    assert "so 5 runs will be solved again" in " ".join(needs(plan_file(write_study(cases=scan(5), **SCAN))))
    analyse(cases=scan(5), **SCAN)
    assert newly_measured() == 5
    assert "Stored already: 5." in needs(plan_file(Path("study.yaml")))


def test_run_files_that_are_there_are_used_and_stay(monkeypatch):
    analyse(cases=scan(3), **SCAN | {"keep": "runs"})
    before, heights = run_times(), table("measures").height.tolist()
    monkeypatch.setattr(keeping, "solved", None)
    analyse(cases=scan(3), **SCAN)
    assert run_times() == before and table("measures").height.tolist() == heights


def test_a_job_that_keeps_runs_measures_them_itself():
    plan = plan_file(write_study(cases=scan(3), **SCAN | {"keep": "runs"}))
    command("sgpipe.pipeline.jobs", "solve", Batch.of(plan, plan.chains).order().to_json())
    assert newly_measured() == 3
    analyse(Path("study.yaml"))
    assert newly_measured() == 0 and table("measures").height.notna().all()


@pytest.mark.parametrize(
    ("changes", "is_hinted"),
    [
        ({}, True),
        ({"cases": scan(3)}, False),
        ({"schemes": "tsuchida-scalar"}, False),
        ({"time": {"integrator": "splitting"}}, False),
    ],
)
def test_check_suggests_splitting_where_a_large_sweep_would_gain(changes, is_hinted):
    plan = plan_file(write_study(**SCAN | {"cases": scan(1000), "t_end": 400} | changes))
    assert ("`time: {integrator: splitting}` would step finite-difference" in " ".join(needs(plan))) == is_hinted


def test_it_needs_no_reference():
    with pytest.raises(sgpipe.InputError, match=r"keep: .*needs `reference: none`"):
        plan_file(write_study(keep="measures"))


def test_a_damaged_file_is_named_and_an_edited_plugin_is_refused():
    Path("blend.py").write_text(documented_plugin())
    analyse(cases=scan(2), **SCAN | {"plugins": ["mine.py", "blend.py"], "schemes": "blend"})
    results = sgpipe.open_results("results/study")
    edit("blend.py", "data.u_t(x)", "2 * data.u_t(x)")
    with pytest.raises(sgpipe.InputError, match="has changed since it was measured"):
        results.run(velocity=0.1)
    (path,) = RECORDS.iterdir()
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(sgpipe.InputError, match=f"{path.name} is truncated or damaged"):
        results.run(velocity=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "checkpoint"), [(signal.SIGKILL, 1e-9), (signal.SIGTERM, 600)])
def test_a_stopped_job_keeps_the_records_so_far(stop, checkpoint):
    stopping = f"""    if run.u_t.min() < -0.7 and os.path.exists("stop"):
        os.killpg(0, {int(stop)})
        time.sleep(60)
    with open"""
    Path("mine.py").write_text("import os, time\n" + MEASURES.replace("    with open", stopping))
    Path("stop").touch()
    plan = plan_file(write_study(cases=scan(5), checkpoint=checkpoint, **SCAN))
    words = [sys.executable, "-m", "sgpipe.pipeline.jobs", "solve", Batch.of(plan, plan.chains).order().to_json()]
    assert subprocess.run(words, start_new_session=True, env=starting_with("")).returncode
    assert newly_measured() == 3  # the kink's u_t is −2 v / sqrt(1 − v²)
    Path("stop").unlink()
    analyse(Path("study.yaml"))
    assert newly_measured() == 2 and table("measures").height.is_monotonic_decreasing


@pytest.mark.slow
def test_a_crash_costs_only_its_own_run():
    Path("mine.py").write_text(
        MEASURES.replace(
            "    with open", "    if -0.7 < run.u_t.min() < -0.5: __import__('os')._exit(3)\n    with open"
        )
    )
    analyse(cases=scan(5), **SCAN)
    assert table("errors").failure_code.fillna("").tolist() == ["", "", "crashed", "", ""]


@pytest.mark.slow
def test_the_workflow_reports_and_makes_up_for_a_deleted_file():
    write_study(cases=scan(4), **SCAN)
    command("sgpipe", "run", "study.yaml")
    assert newly_measured() == 4 and Path("results/study/figures/height.png").exists()
    assert "Nothing to be done" in command("sgpipe", "run", "study.yaml", "--dry-run").output
    for path in RECORDS.iterdir():
        path.unlink()
    tables_only()
    assert newly_measured() == 4
    tables_only("--forcerun", "solve")
    assert newly_measured() == 4
