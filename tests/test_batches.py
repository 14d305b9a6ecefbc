"""How runs are grouped into jobs changes no number, and causes no work."""

import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray
from helpers import analyse, documented_plugin, run_times, starting_with, table, write_study

import sgpipe
from sgpipe.integrators.system import Breakdown, System
from sgpipe.pipeline import jobs
from sgpipe.pipeline.batches import Batch, make_batches
from sgpipe.pipeline.invocation import Invocation
from sgpipe.runs.checkpoint import Checkpoint
from sgpipe.study.plan import Chain, plan_file

pytestmark = pytest.mark.usefixtures("folder")
SCAN = {"spacings": 0.8, "reference": "none", "time": {"step": 0.25, "estimate": False}}


def scan(count):
    return {"c": {"kind": "kink", "velocity": {"from": 0.1, "to": 0.5, "count": count}}}


def test_every_run_is_in_one_batch_and_a_large_one_is_alone():
    large = {"kind": "kink", "length": 1e6, "spacings": 0.5}
    plan = plan_file(write_study(cases=scan(2000) | {"large": large}, t_end=200, **SCAN))
    first, *others = batches = make_batches(plan)
    assert sorted(run.file for batch in batches for run in batch.runs) == sorted(run.file for run in plan.runs)
    assert [run.case for run in first.runs] == ["large"] and first.megabytes > max(b.megabytes for b in others)
    work = [sum(batch.costs) for batch in others]
    assert 8 <= len(others) <= 40 and max(work[-2:]) < 0.1 * sum(work)


@pytest.mark.slow
def test_numbers_do_not_depend_on_the_grouping():
    settings = {"schemes": ["tsuchida-two-component", "hirota", "spectral"], "cases": scan(3), "spacings": [0.8, 0.5]}
    analyse(**settings)
    plan = plan_file(write_study("alone.yaml", **settings))
    for run in reversed(plan.runs):
        assert jobs.solve(Batch.of(plan, [Chain((run,))]).order().to_json()) == 0
        together, alone = (xarray.load_dataset(f"results/{name}/{run.file}") for name in ("study", "alone"))
        xarray.testing.assert_equal(together, alone)
        assert together.time_error == alone.time_error


def test_a_finer_range_and_a_deleted_file_solve_only_what_is_missing():
    analyse(cases=scan(3), **SCAN)
    first = run_times()
    deleted = next(iter(first))
    deleted.unlink()
    analyse(cases=scan(5), **SCAN)
    assert len(run_times()) == 5 and [path for path in first if first[path] != run_times()[path]] == [deleted]
    assert table("orders").empty and table("errors").error_max.isna().all()


@pytest.mark.slow
@pytest.mark.parametrize("death", ["os.kill(os.getpid(), 9)", "os._exit(3)"])
def test_a_crash_costs_only_its_own_run(death):
    start = f"import os\n        if len(x) == 60 and self.theta == 0.5:\n            {death}\n        return [data"
    Path("blend.py").write_text(documented_plugin().replace("return [data", start))
    analyse(plugins="blend.py", schemes=[{"name": "blend", "theta": [0, 0.5, 1]}], **SCAN)
    errors = table("errors")
    assert errors.status.tolist() == ["ok", "failed", "ok"] and "its process died twice" in errors.failure_cause[1]


KILL = """
def kill(event, arguments):
    if event == "{event}" and str(arguments[{place}]).endswith("{ending}"):
        seen.append(event)
        if len(seen) == {count}:
            os.killpg(0, signal.SIGKILL)
seen = []
sys.addaudithook(kill)
"""


@pytest.mark.slow
def test_a_batch_killed_at_each_step_of_storing_loses_nothing():
    settings = {"cases": scan(10), **SCAN}
    analyse(write_study("calm.yaml", **settings))
    plan = plan_file(write_study(**settings))
    order = Batch.of(plan, plan.chains).order()._replace(timed=False).to_json()
    finished = {}
    # Before the file is whole, before it has its name, before its checkpoint is removed, and before its lock is.
    for event, place, ending, count in [
        ("os.rename", 1, "/run", 2),
        ("os.rename", 1, ".nc", 2),
        ("shutil.rmtree", 0, ".checkpoint", 2),
        ("os.remove", 0, ".lock", 3),
    ]:
        environment = starting_with(KILL.format(event=event, place=place, ending=ending, count=count))
        words = [sys.executable, "-m", "sgpipe.pipeline.jobs", "solve", order]
        assert subprocess.run(words, start_new_session=True, env=environment).returncode == -signal.SIGKILL
        assert finished.items() < run_times().items()
        finished = run_times()
    analyse(**settings)
    assert finished.items() < run_times().items() and not list(Path("results/study/runs").rglob(".*"))
    for run in plan.runs:
        xarray.testing.assert_equal(*(xarray.load_dataset(f"results/{name}/{run.file}") for name in ("study", "calm")))


def dying(monkeypatch, dies):
    """Let the solver's process die wherever `dies(calls so far in this process, t)`, with a checkpoint at each call."""
    reached, calls = Checkpoint.reached, itertools.count(1)

    def reached_or_dead(checkpoint, t, save):
        if dies(next(calls), t):
            os._exit(3)
        reached(checkpoint, t, save)

    monkeypatch.setattr(Checkpoint, "reached", reached_or_dead)


LONG = {"cases": {"c": {"kind": "kink", "velocity": 0.3}}, "t_end": 8, "checkpoint": 1e-9, **SCAN}


@pytest.mark.slow
def test_a_run_goes_on_for_as_long_as_it_gets_further_between_deaths(monkeypatch):
    analyse(write_study("calm.yaml", **LONG))
    dying(monkeypatch, lambda calls, t: calls == 5)
    analyse(**LONG)
    (file,) = table("errors").run
    xarray.testing.assert_equal(*(xarray.load_dataset(f"results/{name}/{file}") for name in ("study", "calm")))


def test_a_run_that_is_given_up_keeps_its_checkpoint(monkeypatch):
    with monkeypatch.context() as patch:
        dying(patch, lambda calls, t: t > 6)
        analyse(**LONG)
    assert table("errors").failure_code.tolist() == ["crashed"]
    next(iter(run_times())).unlink()
    dying(monkeypatch, lambda calls, t: t < 5)  # which only a run from the start would meet
    analyse(**LONG)
    assert table("errors").status.tolist() == ["ok"]


def test_a_forced_run_that_fails_destroys_nothing(monkeypatch):
    analyse(**LONG)
    plan = plan_file(Path("study.yaml"))
    path, order = plan.folder / plan.runs[0].file, Batch.of(plan, plan.chains).order().to_json()
    good = path.read_bytes()
    Invocation(forces_all=True).write(plan.folder)
    with monkeypatch.context() as patch:
        dying(patch, lambda calls, t: True)
        assert jobs.solve(order) == 1 and path.read_bytes() == good

    def broken(*_):
        raise Breakdown("it broke")

    monkeypatch.setattr(System, "check", broken)
    assert jobs.solve(order) == 0
    assert [kept.read_bytes() for kept in (plan.folder / "superseded").rglob("*.nc")] == [good]


@pytest.mark.slow
def test_a_study_from_python(folder):
    case = {"kind": "kink", "velocity": np.array([0.2, 0.4])}
    study = {"schemes": "finite-difference-4", "baseline": None, "spacings": [0.2], "length": 48, "t_end": 2}
    results = sgpipe.run_study(study | {"cases": {"c": case}}, cores=2, directory="else where")
    assert (folder / "else where/results/study/report.html").exists()
    run = results.run(scheme="finite-difference-4", case="c", velocity=0.4)
    error = np.abs(run.u.values[-1] - 4 * np.arctan(np.exp((run.x.values - 0.8) / np.sqrt(0.84)))).max()
    assert results.sweep("c").error_max.sel(velocity=0.4).item() == pytest.approx(error, rel=1e-6)
    with pytest.raises(sgpipe.InputError, match="speed of light"):
        sgpipe.run_study(study | {"cases": {"c": case | {"velocity": 1}}})
