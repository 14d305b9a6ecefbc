"""A finished study from Python."""

import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray
from helpers import DATA, ROOT, analyse, documented_plugin, laboratory_solution, table

import sgpipe

pytestmark = pytest.mark.usefixtures("folder")
QUICK = {"spacings": 0.8, "t_end": 0.8, "snapshots": 2, "time": {"step": 0.2}}


def test_a_sweep_is_an_array_over_what_was_typed():
    cases = {"kink": {"kind": "kink", "velocity": [0.6, 0.2], "length": [40, 47]}, "other": {"kind": "kink"}}
    steps = {"spacings": [0.8, 0.3], "time": {"step": [0.2, 0.1]}}
    analyse(**QUICK | steps, schemes=["finite-difference", "hirota"], cases=cases)
    results = sgpipe.open_results("results/study")
    sweep = results.sweep("kink")
    assert dict(sweep.sizes) == {"scheme": 2, "spacing": 2, "velocity": 2, "length": 2, "time.step": 2}
    assert sweep.velocity.values.tolist() == [0.2, 0.6] and set(results.sweep("other").dims) < set(sweep.dims)
    point = {"scheme": "finite-difference", "spacing": 0.3, "velocity": 0.6, "length": 47, "time.step": 0.1}
    run, cell = results.run(case="kink", **point), sweep.sel(point)
    exact = 4 * np.arctan(np.exp((run.x - 0.6 * 0.8) / 0.8))
    assert float(cell.error_max) == pytest.approx(float(abs(run.u[-1] - exact).max()), rel=1e-6)
    assert float(cell.actual_spacing) == run.spacing == 47 / 157 and (cell.status, cell.steps) == ("ok", 8)
    # hirota has its own step, so its one run stands at both values.
    both = sweep.run.sel(scheme="hirota", spacing=0.8, velocity=0.2, length=40)
    assert len(set(both.values)) == 1
    assert results.run(scheme="hirota", spacing=0.8, velocity=0.2, length=40, step=0.1).scheme == "hirota"


def test_rows_are_one_dimension_and_text_stays_as_typed():
    rows = [{"a": 1, "w": 2}, {"a": 0.5, "w": 1}, {"a": 1, "w": 1}]
    case = {"kind": "formula", "u": ["-sech(x)", "0"], "u_t": "a*sech(x/w)", "rows": rows}
    analyse(**QUICK, cases={"007": case}, reference="none")
    results = sgpipe.open_results("results/study")
    sweep, errors = results.sweep(), results.tables["errors"]
    assert dict(sweep.sizes) == {"scheme": 1, "spacing": 1, "u": 2, "row": 3}
    assert sweep["parameters.w"].values.tolist() == [2, 1, 1] and sweep["parameters.w"].dims == ("row",)
    assert set(errors.case) == {"007"} and set(errors.u) == {"-sech(x)", "0"}
    assert float(results.run(u="0", a=0.5).u_t[0].max()) == float(results.run(u="0", row=1).u_t[0].max()) == 0.5
    for chosen, message in [
        ({"u": "0", "a": 1}, r"2 runs match; choose among: parameters.w \(2.0, 1.0\)"),
        ({"a": 3}, "no run has parameters.a = 3; there are 1.0, 0.5"),
        ({"a": 0.5, "w": 2}, "no run has all of these"),
        ({"shceme": "hirota"}, "did you mean 'scheme'"),
    ]:
        with pytest.raises(sgpipe.InputError, match=message):
            results.run(**chosen)


def test_results_open_anywhere_without_their_plugin_and_data(monkeypatch):
    Path("blend.py").write_text(documented_plugin())
    np.savetxt("data.csv", [(x, np.exp(-(x**2) / 9)) for x in range(-24, 24)])
    analyse(
        **QUICK,
        plugins="blend.py",
        schemes="blend",
        cases={"c": {"kind": "file", "path": "data.csv"}},
        reference="none",
    )
    with pytest.raises(sgpipe.InputError, match="did you mean results/study"):
        sgpipe.open_results("results")
    shutil.move("results/study", "moved")
    shutil.rmtree("moved/.state")
    for file in ("blend.py", "data.csv", "study.yaml"):
        Path(file).unlink()
    results = sgpipe.open_results("moved")
    monkeypatch.chdir("results")
    assert results.run().scheme == "blend" and results.sweep().status.item() == "ok"


def test_the_documented_use_of_the_summary(capsys):
    analyse(**QUICK | {"spacings": [0.8, 0.4]}, name="default")
    page = (ROOT / "docs" / "tables.md").read_text(encoding="utf-8")
    exec(page.rpartition("```python\n")[2].partition("```")[0])
    printed = capsys.readouterr().out.partition("finite-difference")[2].split()
    assert sorted(map(float, printed)) == pytest.approx(sorted(table("errors", "default").error_max), abs=1e-6)


def test_the_results_of_version_0_1_open():
    with tarfile.open(DATA / "results-0.1.tar.xz") as archive:
        archive.extractall(filter="data")
    results, summary = sgpipe.open_results("results/old"), xarray.load_dataset("results/old/summary.nc")
    assert set(results.tables) == {file.stem for file in Path("results/old/tables").glob("*.csv")}
    assert results.tables["errors"].error_max.tolist() == summary.error_max.values.tolist()
    cell = results.sweep("kink").sel(scheme="hirota", spacing=0.8, velocity=0.3)
    run = results.run(scheme="hirota", velocity=0.3)
    exact = laboratory_solution("kink", run.x, 1.6)
    assert float(cell.error_max) == pytest.approx(float(abs(run.u[-1] - exact).max()))
    assert results.run(scheme="mine").status == "ok"


def test_a_derived_value_of_a_row_is_a_coordinate_over_what_it_varies_with():
    rows = [{"velocity": "v", "position": 1, "t_end": "2*v"}, {"velocity": "v/2", "t_end": "2*v"}]
    case = {"kind": "kink", "parameters": {"v": [0.2, 0.6]}, "rows": rows}
    analyse(**QUICK | {"spacings": [0.8, 0.6]}, cases={"kink": case}, reference="none")
    sweep = sgpipe.open_results("results/study").sweep()
    assert sweep.velocity.dims == ("parameters.v", "row") and sweep.velocity.values.tolist() == [[0.2, 0.1], [0.6, 0.3]]
    assert sweep.t_end.dims == ("parameters.v",) and sweep.t_end.values.tolist() == [0.4, 1.2]
    assert sweep.position.dims == ("row",) and sweep.position[0] == 1


@pytest.mark.parametrize("name", ["worst_error_ratio", "mine"])
def test_a_measure_keeps_a_name_that_the_baseline_took_later(name):
    Path("mine.py").write_text(
        f"from sgpipe import measure\n\n@measure\ndef {name}(run):\n    return {{'worst_error_ratio': 7.5}}\n"
    )
    analyse(**QUICK, baseline="finite-difference", plugins="mine.py", analyses=name)
    results = sgpipe.open_results("results/study")
    assert results.sweep().worst_error_ratio.item() == 7.5 and results.tables["baseline"].worst_error_ratio[0] == 1
    assert xarray.load_dataset("results/study/summary.nc").worst_error_ratio.item() == 7.5


@pytest.mark.parametrize("by_rows", [True, False])
def test_a_baseline_does_not_take_the_place_of_the_same_scheme_with_another_parameter(by_rows):
    Path("blend.py").write_text(documented_plugin())
    case = {"kind": "kink"} | ({"rows": [{"scheme.theta": 0}, {"scheme.theta": 1}]} if by_rows else {})
    baseline = {"name": "blend", "theta": 0.25}
    analyse(**QUICK, plugins="blend.py", schemes="blend", baseline=baseline, cases={"kink": case})
    results = sgpipe.open_results("results/study")
    cells, errors = results.sweep().to_dataframe().reset_index().query("run != ''"), results.tables["errors"]
    found, expected = (rows.set_index("run")["scheme.theta"].to_dict() for rows in (cells, errors))
    assert len(expected) == 2 + by_rows and found == pytest.approx(expected, nan_ok=True)
