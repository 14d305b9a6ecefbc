"""A case that is renamed keeps its runs."""

import os
from pathlib import Path

import pytest
from helpers import analyse, run_times, table, tables_only, write_study

import sgpipe
from sgpipe.pipeline.renamed_cases import take_over_runs
from sgpipe.runs.checkpoint import Checkpoint
from sgpipe.study.plan import plan_file

pytestmark = pytest.mark.usefixtures("folder")
SCAN = {"spacings": 0.8, "reference": "none", "time": {"step": 0.25, "estimate": False}}
KINKS = {"kind": "kink", "velocity": [0.2, 0.4]}


def renamed(name, case=KINKS, **changes):
    """Do what the workflow does with a study whose one case has this name, and return the notices."""
    study = write_study(cases={name: case}, **SCAN | changes)
    notices = take_over_runs(plan_file(study))
    analyse(study)
    return notices


def stored(case):
    return {path.name: path.stat().st_mtime_ns for path in Path("results/study").glob(f"r*/**/{case}/N*.nc")}


@pytest.mark.slow
def test_the_workflow_takes_over_runs_and_references_and_leaves_the_old_folder_whole():
    pulse = {"kind": "formula", "u": "0", "u_t": "sech(x)"}
    analyse(cases={"old": pulse}, spacings=[0.8, 0.4])
    before, errors = stored("old"), table("errors").error_max
    write_study(cases={"new": pulse}, spacings=[0.8, 0.4])
    tables_only("--dry-run")
    assert not stored("new")
    assert "the case new takes over the runs that are stored for old" in tables_only().output
    assert len(before) == 3 and stored("new") == stored("old") == before and table("errors").error_max.equals(errors)


@pytest.mark.parametrize("has_hard_links", [True, False])
def test_the_runs_of_a_search_come_along_and_a_deleted_run_is_solved_again(monkeypatch, has_hard_links):
    def refuse(*_):
        raise PermissionError

    if not has_hard_links:
        monkeypatch.setattr(os, "link", refuse)
    Path("speed.py").write_text("import sgpipe\n@sgpipe.measure\ndef fast(run): return bool(run.u_t[0].min() < -0.5)")
    case = KINKS | {"find": {"along": "velocity", "where": "fast", "within": 0.02}, "analyses": "fast"}
    assert not renamed("old", case, plugins="speed.py")
    assert renamed("new", case, plugins="speed.py") and stored("new") == stored("old") and len(stored("new")) > 4
    deleted = Path("results/study", table("errors").run[0])
    deleted.unlink()
    assert not renamed("new", case, plugins="speed.py")
    assert [name for name, time in stored("new").items() if time != stored("old")[name]] == [deleted.name]


def test_other_runs_and_outdated_ones_are_not_used():
    Path("data.txt").write_text("".join(f"{x} 0.1\n" for x in range(-24, 24)))
    renamed("old", {"kind": "file", "path": "data.txt"})
    before = run_times()
    assert not renamed("kinks")
    Path("data.txt").write_text("".join(f"{x} 0.25\n" for x in range(-24, 24)))
    renamed("new", {"kind": "file", "path": "data.txt"})
    assert sgpipe.open_results("results/study").run().u[0].values == pytest.approx(0.25)
    assert before.items() < run_times().items()


@pytest.mark.parametrize("keep", ["runs", "measures"])
def test_an_unfinished_run_goes_on(monkeypatch, keep):
    reached, times = Checkpoint.reached, Path("times")

    def noted(checkpoint, t, save):
        if t > 6 and not times.exists():
            raise OSError("the job is over")
        if times.exists():
            times.write_text(f"{times.read_text()} {t}")
        reached(checkpoint, t, save)

    monkeypatch.setattr(Checkpoint, "reached", noted)
    monkeypatch.setattr("sgpipe.pipeline.keeping._SHORT_SECONDS", 0)
    long = {"case": {"kind": "kink", "velocity": 0.3}, "t_end": 8, "checkpoint": 1e-9, "keep": keep}
    with pytest.raises(AssertionError):
        renamed("old", **long)
    times.touch()
    renamed("new", **long)
    assert 5 < min(map(float, times.read_text().split())) < 8 and table("errors").status.tolist() == ["ok"]


def test_records_serve_the_new_name_and_give_their_runs():
    renamed("old", keep="measures")
    records = {path: path.stat().st_mtime_ns for path in Path("results/study/records").iterdir()}
    renamed("new", keep="measures")
    assert records == {path: path.stat().st_mtime_ns for path in Path("results/study/records").iterdir()}
    assert sgpipe.open_results("results/study").run(case="new", velocity=0.4).status == "ok"
