"""`find` brackets each change of a measure whose changes are known."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import analyse, command, run_times, table, write_study

import sgpipe
from sgpipe.pipeline.batches import make_batches
from sgpipe.pipeline.check import needs
from sgpipe.pipeline.progress import JobStatus, StudyProgress
from sgpipe.study import outputs
from sgpipe.study.plan import plan_file
from sgpipe.support import limits

pytestmark = pytest.mark.usefixtures("folder")
# A flat field at rest, u = a, so that the measure can read the swept value from it. Beside the change at 0.161 lies a
# window, on whose edge the plain bisection of [0.15, 0.2] ends.
EDGES = [0.0312345, 0.1549, 0.1571, 0.161]
MEASURES = f"""
import numpy as np
from sgpipe import measure

@measure
def known(run):
    with open("measured", "a") as file:
        file.write(".")
    a = float(run.u[0, 0])
    side = int(np.searchsorted({EDGES}, a))
    fate = ["still", "captured", "escaped", "captured", "escaped"][side]
    return {{"fate": fate, "a2": a * a, "gap": None if a > 0.12 else 1}}
"""
CHEAP = {"spacings": 1, "length": 8, "t_end": 0.5, "snapshots": 2, "time": {"step": 0.25, "estimate": False}}
CHEAP |= {"reference": "none", "plugins": "mine.py", "analyses": "known", "keep": "measures"}
SCAN = {"from": 0, "to": 0.2, "count": 5}


@pytest.fixture(autouse=True)
def measures(folder):
    Path("mine.py").write_text(MEASURES)


def searched(where="fate", within=1e-4, case=None, **changes):
    find = {"along": "a", "where": where, "within": within}
    flat = {"kind": "formula", "u": "a", "parameters": {"a": SCAN}, "find": find}
    return write_study(cases={"c": flat | (case or {})}, **CHEAP | changes)


def newly_measured():
    count = len(Path("measured").read_text())
    Path("measured").write_text("")
    return count


@pytest.mark.parametrize("keep", ["measures", "runs"])
def test_each_change_and_a_narrow_window_are_bracketed(keep):
    analyse(searched(keep=keep))
    found = table("thresholds")
    assert list(found)[-6:] == ["spacing", "along", "low", "high", "below", "above"]
    assert (found.low <= EDGES).all() and (found.high > EDGES).all() and (found.high - found.low <= 1e-4).all()
    assert found.below.tolist() == ["still", "captured", "escaped", "captured"] and set(found.along) == {"parameters.a"}
    measured, results = table("measures"), sgpipe.open_results("results/study")
    assert (measured["round"] == 0).sum() == 5 and len(measured) == len(table("errors")) == newly_measured()
    assert measured.a2.values == pytest.approx(measured["parameters.a"].values ** 2)
    assert results.sweep().sizes["parameters.a"] == 5 and results.run(a=found.low[0]).u[0, 0] == found.low[0]
    assert len(run_times()) == (len(measured) if keep == "runs" else 0)

    analyse(searched(within=1e-6, keep=keep))
    finer = table("thresholds")
    assert (
        (finer.low >= found.low).all() and (finer.high <= found.high).all() and (finer.high - finer.low <= 1e-6).all()
    )
    assert newly_measured() == len(set(table("measures")["parameters.a"]) - set(measured["parameters.a"]))


def test_each_scheme_spacing_and_other_value_has_its_own_line():
    case = {"u": "a * b", "t_end": "0.5 + a", "force": {"bias": ["a / 10", "a / 20"]}, "rows": [{"b": 1}, {"b": 2}]}
    analyse(searched("a2 > 0.0121", 1e-3, case, schemes=["finite-difference", "hirota"], spacings=[1, 0.5]))
    found, measured = table("thresholds"), table("measures")
    true = 0.11 / found["parameters.b"]
    assert len(found) == 16 and (found.low <= true + 1e-15).all() and (found.high >= true).all()
    assert not found.below.any() and found.above.all() and found["force.bias"].isna().all()
    assert set((measured["parameters.a"] / measured["force.bias"]).dropna().round(9)) == {10, 20}


def test_empty_cells_and_failed_runs_are_values_of_their_own():
    analyse(searched("gap"))
    (found,) = table("thresholds").itertuples()
    assert found.low <= 0.12 < found.high and found.below == 1 and np.isnan(found.above)
    analyse(searched("a2 > 5", 1e-3, {"force": {"extra": "1e12 * max(a - 0.07, 0)^2 * 1e12 + 0 * u"}}))
    (found,) = table("thresholds").itertuples()
    assert found.low <= 0.07 < found.high and found.above == "failed"


def test_added_runs_have_exact_errors_and_join_no_series():
    Path("speed.py").write_text(
        "from sgpipe import measure\n@measure\ndef is_fast(run): return bool(run.u_t[0].min() < -0.5)"
    )
    case = {"kind": "kink", "velocity": [0.1, 0.4], "find": {"along": "velocity", "where": "is_fast"}}
    analyse(cases={"c": case}, plugins="speed.py", analyses="is_fast", time={"step": 0.25})
    found, errors = table("thresholds"), table("errors")
    true = 0.25 / np.sqrt(1 + 0.25**2)  # where 2 v / sqrt(1 − v²) = 1/2
    assert len(found) == 3 and (found.low < true).all() and (true < found.high).all()
    assert errors.error_max.notna().all() and errors["round"].max() > 3 and len(table("orders")) == 2


@pytest.mark.parametrize(
    ("where", "code"), [("a2", "needs-comparison"), ("fate > 1", "no-number"), ("misspelt", "no-answers")]
)
def test_a_condition_that_only_the_runs_show_to_be_wrong_gets_a_note(where, code):
    analyse(searched(where))
    assert table("thresholds").empty and table("measure_notes").note_code.tolist() == [code] and newly_measured() == 5


def test_no_change_is_no_failure_and_too_many_stop_the_search(monkeypatch):
    analyse(searched("a2 > 1"))
    assert table("thresholds").empty and table("measure_notes").empty
    monkeypatch.setattr(limits, "SEARCH_RUNS", 10)
    analyse(searched())
    assert 5 < len(table("measures")) <= 15 and table("measure_notes").note_code.tolist() == ["search-unfinished"]


PAIR = {"kind": "kink-antikink", "separation": 20, "velocity": [0.1, 0.2], "analyses": "collision"}


@pytest.mark.parametrize(
    ("find", "case", "message"),
    [
        ({"where": "outcom"}, {}, "unknown column 'outcom'; did you mean 'outcome'"),
        ({}, {"analyses": []}, "no measure gives 'outcome'"),
        ({"where": "speed_out"}, {}, 'compare it, as in "speed_out > 0.01"'),
        ({"where": "outcome > 1"}, {}, "holds words"),
        ({"where": "0 < meetings < 2"}, {}, "one comparison"),
        ({"within": 1e-17}, {}, "rounding would decide"),
        ({"along": "separation"}, {}, "must be swept by a list or a range"),
        ({"along": "spacing"}, {}, "changes the grid"),
        ({}, {"velocity": [0.1]}, "at least two values"),
        ({"along": "snapshots"}, {"snapshots": [101, 201]}, "needs a real number"),
        ({}, {"continue": "velocity"}, "no place among the legs"),
        ({"within": 1e-10}, {"separation": {"from": 20, "to": 30, "count": 1200}}, "if each search finds one change"),
    ],
)
def test_mistakes_are_refused(find, case, message):
    cases = {"c": PAIR | {"find": {"along": "velocity", "where": "outcome"} | find} | case}
    with pytest.raises(sgpipe.InputError, match=message):
        plan_file(write_study(cases=cases, spacings=1, length=160, t_end=100, snapshots=101, reference="none"))


def test_check_gives_the_cost():
    said = " ".join(needs(plan_file(searched(spacings=[1, 0.5]))))
    assert "searches 2 lines along parameters.a" in said and "about 54 runs" in said  # 3 for each of 9 halvings


@pytest.mark.slow
def test_the_last_change_of_a_collision_at_spacing_one():
    # From SciPy's DOP853 on the three-point lattice: two meetings at 0.486, and one at 0.487.
    find = {"along": "velocity", "where": "meetings", "within": 1e-3}
    case = PAIR | {"velocity": [0.48, 0.49], "find": find}
    analyse(cases={"c": case}, **CHEAP | {"length": 160, "t_end": 200, "snapshots": 401})
    last = table("thresholds").iloc[-1]
    assert 0.486 <= last.low < last.high <= 0.487 and (last.below, last.above) == (2, 1)


@pytest.mark.slow
def test_plain_snakemake_finds_the_same_on_any_cores_and_goes_on():
    study, flags = (
        searched(spacings=[1, 0.5], keep="runs"),
        ["snakemake", "-s", sgpipe.snakefile(), "--configfile", "study.yaml"],
    )
    command(*flags, "--dry-run")
    command(*flags, "--cores", 2)
    found, before = table("thresholds"), run_times()
    assert len(found) == 8 and "Nothing to be done" in command(*flags, "--dry-run").output
    lost = Path("results/study", table("measures").run.iloc[-1])
    lost.unlink()
    command(*flags, "--cores", 1, "--until", "aggregate")
    assert [path for path, time in run_times().items() if before[path] != time] == [lost]
    shutil.rmtree("results")
    command("sgpipe", "run", study, "--cores", 1, "--until", "aggregate")
    assert table("thresholds").equals(found)


def test_progress_counts_the_added_runs_and_promises_no_end_of_a_search(monkeypatch):
    plan = plan_file(searched())
    (plan.folder / outputs.PROGRESS).mkdir(parents=True)
    progress, write = StudyProgress(plan.folder, make_batches(plan)), JobStatus._write

    def write_and_read(self, **status):
        write(self, **status)
        with Path("lines").open("a") as file:
            print(progress.line(), file=file)

    monkeypatch.setattr("sgpipe.pipeline.progress._SECONDS_BETWEEN_WRITES", -1)
    monkeypatch.setattr(JobStatus, "_write", write_and_read)
    analyse(Path("study.yaml"))
    lines = list(dict.fromkeys(Path("lines").read_text().splitlines()))
    added = int((table("measures")["round"] > 0).sum())
    assert added > 20
    assert lines[-added:] == [f"5 of 5 runs done; `find` has added {number + 1}" for number in range(added)]
