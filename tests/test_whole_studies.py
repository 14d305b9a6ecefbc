"""What must hold for every study, tried on small ones that drawn_studies.py draws across the features.

By default the same few studies are drawn each time. For a long search, which shrinks what it finds:

    SGPIPE_TEST_STUDIES=100 SGPIPE_TEST_SEED=1 .venv/bin/pytest tests/test_whole_studies.py
"""

import contextlib
import copy
import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
import yaml
from drawn_studies import edited_studies, name_of, put
from helpers import analyse
from hypothesis import HealthCheck, Phase, given, reject, seed, settings
from looking import findings_of, sheets_of

import sgpipe
from sgpipe.pipeline.check import check_lines, needs
from sgpipe.report.publish import publish
from sgpipe.study.columns import BY_RUN
from sgpipe.study.plan import plan_file
from sgpipe.support.plugins import forget_plugins

pytestmark = pytest.mark.slow
STUDIES = int(os.environ.get("SGPIPE_TEST_STUDIES", 5))
SEED = int(os.environ.get("SGPIPE_TEST_SEED", 0))
STUDY, RESULTS = Path("study.yaml"), Path("results/study")
TIMINGS = ["solver_seconds", "cost_ratio"]
UNMOVED_BY_EXTENDING = r"^(?!order_|drift_|note|notices)"  # all but what rests on the samples, or magnifies rounding
OF_A_LEG = ["leg", "direction"]
MOST_RUNS = 24


@pytest.fixture(autouse=True)
def plugins_read_anew(monkeypatch):
    # Python would take a module's bytecode for current after an edit within the same second.
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    forget_plugins()


@contextlib.contextmanager
def fresh_folder():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield


def checked(study):
    """Write the study, and do what `sgpipe check` does. Returns its plan, or None if it is refused."""
    study.write()
    forget_plugins()
    try:
        plan = plan_file(STUDY)
        assert [*check_lines(plan, everything=True), *needs(plan)]
    except sgpipe.InputError:
        return None
    return plan


def run():
    """Run the study up to its tables, with the plugins read anew as in a new process."""
    forget_plugins()
    analyse(STUDY)
    return sgpipe.open_results(RESULTS)


def stored_files():
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in RESULTS.glob("r*/**/*.nc")}


def outcome(results):
    """All that a user gets from a study but its timings: tables, fields, the figures' data and the findings."""
    tables = {name: table.drop(columns=TIMINGS, errors="ignore") for name, table in results.tables.items()}
    for number, sheet in enumerate(sheets_of(RESULTS / STUDY)):
        if sheet.name != "work-precision":
            tables[f"figure {number}, {sheet.name}"] = sheet.table(["scheme", "case"])
    tables["findings"] = pd.DataFrame([finding.text for group in findings_of(RESULTS / STUDY) for finding in group])
    return tables, {file: xarray.load_dataset(RESULTS / file) for file in results.tables["errors"].run if file}


def assert_same_outcome(found, expected):
    (tables, runs), (expected_tables, expected_runs) = found, expected
    assert list(runs) == list(expected_runs) and list(tables) == list(expected_tables)
    for file, stored in runs.items():
        assert_same_run(stored, expected_runs[file])
    any_extended = any(map(is_extended, runs.values()))
    for name, table in tables.items():
        if not any_extended:
            pd.testing.assert_frame_equal(table, expected_tables[name], check_exact=True, obj=name)
        elif name in (*BY_RUN, "skipped") and name != "drift":
            pair = (one.filter(regex=UNMOVED_BY_EXTENDING) for one in (table, expected_tables[name]))
            pd.testing.assert_frame_equal(*pair, rtol=1e-6, atol=1e-9, obj=name)


def is_extended(stored):
    """A run that went on from a shorter one is the unbroken run only to rounding, and has other sampling times."""
    return "extended_from" in stored.attrs


def assert_same_run(found, expected):
    tolerance = 1e-11 if is_extended(found) or is_extended(expected) else 0
    for name in ("status", "time_step", "steps", "notice_codes"):
        np.testing.assert_equal(found.attrs.get(name), expected.attrs.get(name), err_msg=name)
    errors = (one.attrs.get("time_error", np.nan) for one in (found, expected))
    np.testing.assert_allclose(*errors, rtol=0, atol=tolerance, err_msg="time_error")
    for name in expected.variables.keys() & found.variables.keys() | {"u", "u_t", "x", "t"}:
        if not (tolerance and "t_sample" in found[name].dims):
            np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=tolerance, err_msg=name)


def assert_ends_with_a_report(results):
    publish(RESULTS / STUDY, workers=1)
    assert "</html>" in (RESULTS / "report.html").read_text(encoding="utf-8")
    assert "crashed" not in set(results.tables["errors"].failure_code)
    if "measure_notes" in results.tables:
        assert results.tables["measure_notes"].query("note_code == 'raised'").note.tolist() == []


def is_given(cell):
    return not pd.isna(cell) and cell != ""


def swept_cells(row):
    """The swept values in a row of errors.csv."""
    columns = list(row)
    return {
        key: row[key] for key in columns[3 : columns.index("spacing")] if is_given(row[key]) and key not in OF_A_LEG
    }


def solved_alone(study, row):
    """The run of a row of errors.csv, from the study as it was typed and that row's cells."""
    keys = copy.deepcopy(study.keys)
    case = keys["cases"][row["case"]]
    # An unlisted baseline has its own parameters, or else the first of the study's scheme of that name.
    own, baseline = case.pop("schemes", keys["schemes"]), keys["baseline"]
    entries = [*own, *([baseline] if isinstance(baseline, dict) else []), *keys["schemes"], row["scheme"]]
    entry = next(one for one in entries if name_of(one) == row["scheme"])
    scheme = entry if isinstance(entry, dict) else {"name": entry}
    for key in ("rows", "find", "continue", "analyses", "sites"):
        case.pop(key, None)
    for key, cell in swept_cells(row).items():
        value = yaml.safe_load(cell) if isinstance(cell, str) else cell
        put({"scheme": scheme} if key.startswith("scheme.") else case, key, value)
    for entries in (scheme, keys["time"], case.get("time", {})):  # lists that do not touch this run
        entries.update({key: value[0] for key, value in entries.items() if isinstance(value, list)})
    shared = {key: keys[key] for key in ("length", "t_end", "snapshots", "time", "plugins")}
    try:
        return sgpipe.solve(scheme, case, spacing=row["spacing"], **shared)
    except sgpipe.RunFailed as failure:
        return failure.run


def assert_runs_equal_solve(study, results):
    for row in results.tables["errors"].to_dict("records"):
        if not (is_given(row.get("leg")) and row["leg"]):  # a later leg starts from the one before
            assert_same_run(xarray.load_dataset(RESULTS / row["run"]), solved_alone(study, row))


def assert_keeping_runs_changes_no_number(study, results):
    kept = dict(results.tables)
    with fresh_folder():
        study._replace(keys=study.keys | {"keep": "runs"}).write()
        expected = run().tables
        assert list(kept) == list(expected)
        for name in expected:
            pair = (tables[name].drop(columns=[*TIMINGS, "run"], errors="ignore") for tables in (kept, expected))
            pd.testing.assert_frame_equal(*pair, check_exact=True, obj=name)


def assert_sweeps_equal_tables(results):
    errors = results.tables["errors"]
    if "round" in errors:  # a sweep holds the scan alone
        errors = errors[errors["round"] == 0]
    for case in errors.case.unique():
        cells = results.sweep(case).to_dataframe().reset_index()
        assert set(cells.run) - {""} == set(errors.run[errors.case == case])
        for name in results.tables.keys() & BY_RUN:
            renamed = {"note": "error_note", "note_code": "error_note_code"} if name == "errors" else {}
            renamed |= {"spacing": "actual_spacing"} if "actual_spacing" in cells else {}
            table = results.tables[name].query("case == @case and run in @errors.run")
            table = table.drop(columns=["case", "round"], errors="ignore").rename(columns=renamed)
            for row in table.to_dict("records"):
                own = cells[cells.run == row["run"]]
                for key, cell in row.items():
                    if is_given(cell):
                        expected = pytest.approx(cell, rel=1e-12) if key == "spacing" else cell
                        assert own[key].tolist() == [expected] * len(own), (name, key)
                    elif key in own and key not in errors.columns[: errors.columns.get_loc("spacing")]:
                        assert not any(map(is_given, own[key])), (name, key)


def features_of(plan):
    runs = plan.runs
    return {
        "several cases": len({run.case for run in runs}) > 1,
        "a plugin": any(run.spec.scheme.name in ("blend", "made", "leapfrog") for run in runs),
        "plain arrays": any(run.spec.scheme.name == "plain" for run in runs),
        "fully discrete": any(run.spec.method.owns_time_error for run in runs),
        "a force": any(run.spec.problem.is_forced for run in runs),
        "ends": any(not run.spec.problem.domain.is_ring for run in runs),
        "ends that move": any(run.spec.problem.ends_move for run in runs),
        "a search": bool(plan.searches),
        "a continuation": any(run.previous for run in runs),
        "only measures kept": plan.keep == "measures",
        "noise": any(run.spec.problem.is_stochastic for run in runs),
        "rows": any("row" in run.axes for run in runs),
        "a reference": bool(plan.references),
        "a measure": bool(plan.measures),
    }


def try_one_study(number, test):
    """Call `test` with the first drawn pair that it does not reject.

    Each study has a seed of its own, since the examples of one seed are mostly small variations of each other.
    """
    phases = [Phase.generate, Phase.shrink] if "SGPIPE_TEST_STUDIES" in os.environ else [Phase.generate]
    options = {"database": None, "deadline": None, "suppress_health_check": list(HealthCheck), "phases": phases}
    once = settings(max_examples=1, report_multiple_bugs=False, **options)
    seed(f"{SEED} {number}")(once(given(edited_studies())(test)))()


def check_whole_study(pair):
    study, edited = pair
    with fresh_folder():
        plans = [checked(edited), checked(study)]
        # Hypothesis always begins with the simplest study, which has no feature at all.
        if not all(plan and len(plan.runs) <= MOST_RUNS and any(features_of(plan).values()) for plan in plans):
            reject()
        results = run()
        assert_ends_with_a_report(results)
        if study.keys["keep"] == "runs":
            assert_runs_equal_solve(study, results)
            assert_sweeps_equal_tables(results)
        else:
            assert_keeping_runs_changes_no_number(study, results)

        files, tables = stored_files(), {path: path.read_bytes() for path in RESULTS.glob("tables/*")}
        run()
        assert stored_files() == files and {path: path.read_bytes() for path in RESULTS.glob("tables/*")} == tables

        edited.write()
        after_edit = outcome(run())
    with fresh_folder():
        edited.write()
        assert_same_outcome(after_edit, outcome(run()))


@pytest.mark.parametrize("number", range(STUDIES))
def test_a_whole_study(number):
    try_one_study(number, check_whole_study)


def test_most_drawn_studies_are_valid_and_reach_the_features():
    seen = Counter()

    def count(pair):
        with fresh_folder():
            plan = checked(pair[0])
        if plan and not any(features_of(plan).values()):
            reject()
        seen["drawn"] += 1
        seen["valid"] += bool(plan)
        if plan and len(plan.runs) <= MOST_RUNS:
            seen.update({name: int(is_there) for name, is_there in features_of(plan).items()})

    for number in range(60):
        try_one_study(number, count)
    assert seen["valid"] > 0.6 * seen["drawn"] and min(seen.values()) >= 2, seen
