"""The plan declares the shape of each sweep, and comes back from its results folder as it went in."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from helpers import documented_plugin, write_study

from sgpipe.pipeline.batches import make_batches
from sgpipe.study import outputs
from sgpipe.study.plan import plan_file
from sgpipe.study.stored_plan import load_plan, store_plan
from sgpipe.support import files

pytestmark = pytest.mark.usefixtures("folder")
FLAT = {"kind": "formula", "u": "0.01 * (a + b)"}
WARM = {"damping": 0.1, "temperature": 0.01}


def shape_of(case, **changes):
    return plan_file(write_study(cases={"c": case}, reference="none", spacings=[0.8, 0.4], **changes)).shapes["c"]


def test_lists_are_dimensions_with_their_roles():
    case = {"kind": "kink", "velocity": [0.3, 0.1], "force": WARM | {"seed": [1, 2, 3]}}
    shape = shape_of(case, time={"step": [0.1, 0.05]})
    assert {one.key: (one.role, one.values) for one in shape.dimensions} == {
        "velocity": ("value", [0.3, 0.1]),
        "force.seed": ("seed", [1, 2, 3]),
        "time.step": ("step", [0.1, 0.05]),
        "spacing": ("spacing", [0.8, 0.4]),
    }
    assert [one.key for one in shape.coordinates] == ["velocity", "time.step"]


@pytest.mark.parametrize(
    ("points", "keys"),
    [
        ([(2, 4), (1, 5), (3, 0)], ["parameters.a"]),  # a path
        ([(1, 1), (1, 2), (2, 1), (2, 2)], ["parameters.a", "parameters.b"]),  # a plane
        ([(1, 7), (1, 8)], ["parameters.b"]),
        ([(1, 7)], []),
    ],
)
def test_rows_are_ordered_by_their_path_or_plane(points, keys):
    shape = shape_of(FLAT | {"rows": [{"a": a, "b": b} for a, b in points]})
    assert shape.set_by_rows == ["parameters.a", "parameters.b"] and [one.key for one in shape.coordinates] == keys


def test_rows_that_differ_only_in_their_seed_count_as_one():
    rows = [{"a": a, "b": 0, "force.seed": seed} for a in (1, 2) for seed in (5, 6)]
    shape = shape_of(FLAT | {"force": WARM, "rows": rows}, time={"step": 0.1})
    values = {one.key: one.values for one in shape.dimensions}
    assert values == {"spacing": [0.8, 0.4], "row": [0, 2], "force.seed": [5, 6]}
    assert shape.coordinates == [("parameters.a", [1, 2], True)]


def test_cases_agree_on_the_order_and_the_kind_of_their_columns():
    cases = {
        "lists": FLAT | {"parameters": {"b": [1, 2], "a": [1, 2]}, "force": {"bias": [0.1, "0.1 * sin(t)"]}},
        "plane": FLAT | {"rows": [{"a": a, "b": b} for a in (1, 2) for b in (1, 2)], "force": {"bias": [0.1, 0.2]}},
    }
    shape = plan_file(write_study(cases=cases, reference="none", spacings=0.8)).shapes["plane"]
    found = [(one.key, one.is_numeric) for one in shape.coordinates]
    assert found == [("force.bias", False), ("parameters.b", True), ("parameters.a", True)]


def test_a_batch_holds_whole_chains_in_their_order():
    force = {"bias": [0.1, 0.2, 0.1], "damping": {"from": 0.1, "to": 0.5, "count": 20}}
    plan = plan_file(
        write_study(cases={"c": {"kind": "kink", "force": force, "continue": "bias"}}, t_end=200, reference="none")
    )
    batches = make_batches(plan)
    legs = [run for batch in batches for run in batch.runs]
    assert len(batches) > 1 and [run.columns["leg"] for run in legs] == [0, 1, 2] * 60
    assert all(run.previous is before for before, run in pairwise(legs) if run.columns["leg"])


def test_a_stored_plan_comes_back_whole_without_its_study_or_its_rows():
    Path("blend.py").write_text(documented_plugin())
    Path("rows.csv").write_text("a,b\n1,2\n3,1/3\n")
    np.savetxt("data.txt", np.column_stack([np.arange(-24, 24), np.full(48, 0.1)]))
    cases = {
        "rows": FLAT | {"rows": "rows.csv", "snapshots": {"every": 0.5}},
        "data": {"kind": "file", "path": "data.txt", "time": {"integrator": "verlet", "courant": [0.25, 0.5]}},
        "ends": {"kind": "kink", "velocity": [0.1, 0.1], "ends": {"left": "free", "right": {"slope": 0.1}}},
    }
    schemes = [{"name": "blend", "theta": [0, 1]}, "hirota", "finite-difference"]
    settings = {"baseline": "finite-difference", "analyses": "dispersion", "figures": {"labels": {"a": "A"}}}
    plan = plan_file(write_study(plugins="blend.py", schemes=schemes, cases=cases, spacings=[0.8, 0.4], **settings))
    store_plan(plan)
    files.write_text(plan.folder / outputs.PLAN / plan.fingerprint, "")
    for name in ("study.yaml", "rows.csv"):
        Path(name).unlink()

    def described(run):
        place = run.case, run.columns, run.spacing, list(run.axes.items()), run.problem, run.is_baseline
        return run.file, run.spec.to_json(), place, run.is_reference, run.reference and described(run.reference)

    loaded = load_plan(plan.folder)
    assert plan.references and plan.skipped and loaded.fingerprint == plan.fingerprint
    assert list(map(described, loaded.runs)) == list(map(described, plan.runs))
    for name in ("shapes", "skipped", "notices", "figures", "baseline", "measures", "uses_reference", "checkpoint"):
        assert getattr(loaded, name) == getattr(plan, name)
    assert len({run.spec.problem for run in loaded.runs}) == len({run.spec.problem for run in plan.runs})
