"""The record of a run, which one reducer makes from memory or from a file."""

import dataclasses
import json
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, final_error

from sgpipe.analysis.record_files import StoredRecord
from sgpipe.analysis.reducer import Reducer
from sgpipe.measures.registry import read_analyses
from sgpipe.runs import run_file
from sgpipe.runs.contents import RunContents
from sgpipe.runs.execute import solved
from sgpipe.runs.solve import read_run
from sgpipe.runs.store import open_run

in_memory, in_file = RunContents.of_dataset, RunContents.of_file
pytestmark = pytest.mark.usefixtures("folder")
MEASURES = """
from sgpipe import measure

@measure
def spoil(run):
    run.u.values[:] = 0
    run.energy.attrs["units"] = run.attrs["spacing"] = "spoilt"

@measure
def height(run): return {"height": run.u.max(), "step": run.spacing, "units": run.energy.units}

@measure
def middle(run): return run.u.sel(x=0, method="nearest")

@measure
def fragile(run): return 1 / 0
"""


def stored(scheme="finite-difference", case=CASES["kink"], spacing=0.4, **keys):
    """One run's spec, its Dataset and its file."""
    spec = read_run(scheme, case, spacing, {"length": 48, "t_end": 4, "snapshots": 3} | keys)
    history, path = solved(spec), Path(f"{spec.fingerprint}.nc")
    run_file.write(spec, history, path, {})
    return spec, run_file.to_dataset(spec, history), path


@pytest.fixture
def measures():
    Path("mine.py").write_text(MEASURES)
    names = ["spoil", "height", "middle", "fragile", "departure"]
    return list(read_analyses(names, [Path("mine.py")]).values())


@pytest.mark.parametrize(
    ("keys", "status"),
    [
        ({}, "ok"),
        ({"scheme": "hirota"}, "ok"),
        ({"force": {"damping": 0.1}, "ends": "free"}, "ok"),
        ({"length": 12, "t_end": 90, "case": CASES["collision"]}, "ok"),  # the exact solution ends before the run
        ({"scheme": "tsuchida-tt-xt", "spacing": 1.3, "case": CASES["collision"]}, "failed"),
    ],
)
def test_memory_file_and_plain_data_give_the_same_record(measures, keys, status):
    spec, run, path = stored(**keys)
    against_exact = spec.problem.has_exact_solution
    record = Reducer(spec, in_memory(run), against_exact=against_exact).record(measures)
    with open_run(path) as file:
        assert Reducer(spec, in_file(file), against_exact=against_exact).record(measures) == record
    plain = Reducer(spec, in_memory(run), against_exact=against_exact).stored_record("", measures)
    digests = {chosen.measure.name: chosen.digest for chosen in measures}
    assert StoredRecord(*json.loads(json.dumps(plain))).to_record(digests) == record
    just_solved = Reducer(spec, RunContents.of_history(spec, solved(spec)), against_exact=against_exact).record(
        measures
    )
    assert dataclasses.replace(just_solved, solver_seconds=record.solver_seconds) == record
    assert record.status == status and record.outcomes["fragile"].has_raised == record.ok


def test_a_record_holds_the_true_error_and_nothing_can_change_it_or_its_run(measures):
    spec, run, _ = stored()
    before = run.copy(deep=True)
    record = Reducer(spec, in_memory(run), against_exact=True).record(measures)
    assert run.identical(before)
    assert record.errors.error_max == pytest.approx(final_error(run, "kink"), rel=1e-6)
    assert record.outcomes["height"].columns == {"height": pytest.approx(2 * np.pi), "step": 0.4, "units": "1"}
    assert record.outcomes["middle"].tables["middle"]["t"] == (0, 2, 4)
    with pytest.raises(dataclasses.FrozenInstanceError):
        record.steps = 0
    for mapping in (record.drifts, record.outcomes, record.outcomes["height"].columns):
        with pytest.raises(TypeError):
            mapping["new"] = 1


def test_the_distance_to_a_finer_run_is_three_quarters_of_a_second_order_error():
    (spec, run, path), (_, finer, finer_path) = stored(spacing=0.2), stored(spacing=0.1)
    distance = Reducer(spec, in_memory(run), reference=in_memory(finer)).errors()
    assert distance.error_max == pytest.approx(0.75 * final_error(run, "kink"), rel=0.02)
    with open_run(path) as file, open_run(finer_path) as finer_file:
        assert Reducer(spec, in_file(file), reference=in_file(finer_file)).errors() == distance


@pytest.mark.slow
def test_a_file_is_never_read_whole():
    spec, run, path = stored(spacing=0.012, t_end=1, snapshots=501, time={"integrator": "verlet", "step": 0.002})
    with open_run(path) as file:
        tracemalloc.start()
        record = Reducer(spec, in_file(file), against_exact=True).record()
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert record.errors.error_max < 1e-4 and peak < run.u.nbytes / 2


@pytest.mark.slow
def test_the_reducer_imports_no_library_for_tables_and_no_study():
    code = "import sys, sgpipe.analysis.reducer; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "sgpipe.analysis.record" in loaded and not {"dask", "pandas", "xarray", "sgpipe.study"} & set(loaded)
