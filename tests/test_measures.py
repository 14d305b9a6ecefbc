"""A user's own measures, and the built-in ones that follow a kink and an error."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from helpers import CASES, ROOT, analyse, table, write_study

import sgpipe
from sgpipe.analysis import parallel
from sgpipe.analysis.aggregate import aggregate
from sgpipe.analysis.tables import Tables
from sgpipe.study.plan import plan_file

pytestmark = pytest.mark.usefixtures("folder")
SCAN = {"spacings": 0.4, "time": {"step": 0.25}, "cases": {"kink": {"kind": "kink", "velocity": [0.2, 0.6]}}}
HEAD = "import numpy as np\nimport pandas as pd\nfrom sgpipe import measure\n"


def plugin(*functions, file="mine.py"):
    Path(file).write_text(HEAD + "".join(f"\n@measure\ndef {function}\n" for function in functions))
    return [function.partition("(")[0] for function in functions]


def measured(*functions, **changes):
    analyse(**SCAN | {"plugins": "mine.py", "analyses": plugin(*functions)} | changes)
    return Tables(Path("results/study"))


def findings(name):
    chosen = plan_file(Path("study.yaml")).measures[name]
    return chosen.findings(Tables(Path("results/study")), lambda row: row["scheme"])


def test_the_documented_measures_give_a_kinks_known_values():
    blocks = (ROOT / "docs" / "measures.md").read_text(encoding="utf-8").split("```python\n")[1:]
    Path("mine.py").write_text("".join(block.partition("```")[0] for block in blocks))
    analyse(
        **SCAN | {"spacings": 0.1}, plugins="mine.py", analyses={"peak": {"after": "1/2"}, "fate": {}, "centre": {}}
    )
    found = table("measures")
    assert found.peak.values == pytest.approx(2 * found.velocity / np.sqrt(1 - found.velocity**2), rel=5e-3)
    centre = table("centre")
    gamma = 1 / np.sqrt(1 - centre.velocity**2)
    assert centre.centre.values == pytest.approx(4 * np.arctan(np.exp(-gamma * centre.velocity * centre.t)), abs=5e-3)


def test_every_kind_of_result():
    tables = measured(
        "number(run): return run.u.max()",
        "truth(run): return run.u[-1, 60] < 2",
        "word(run): return '=007'",
        "nothing(run): return None",
        "several(run): return {'times': run.t.size, 'sometimes': np.int32(1) if run.u[-1, 60] < 2 else np.nan}",
        "listed(run): return ({'n': n, 'parity': 'odd' if n % 2 else None} for n in range(2))",
        "framed(run): return pd.DataFrame({'height': [1.5]}, pd.Index([7], name='k'))",
        "both(run): return run[['energy', 'continuum_energy']]",
    )
    found = tables["measures"]
    assert found.number.values == pytest.approx(2 * np.pi) and found.nothing.isna().all()
    assert (found.truth.tolist(), found.word.tolist()) == ([False, True], ["=007"] * 2)
    assert found.times.tolist() == [3, 3] and found.sometimes.fillna(0).tolist() == [0, 1]
    kinds = {name: column.kind for name, column in tables.measured.items()}
    assert [kinds[name] for name in ("number", "truth", "word", "sometimes")] == ["number", "truth", "word", "count"]
    assert tables["listed"][["velocity", "n", "parity"]].values.tolist()[1:3] == [[0.2, 1, "odd"], [0.6, 0, ""]]
    assert tables["framed"][["k", "height"]].values.tolist() == [[7, 1.5]] * 2
    assert tables["both"].energy[0] == pytest.approx(8 / np.sqrt(0.96), rel=0.01)
    assert tables["measure_notes"].empty
    summary = xarray.load_dataset("results/study/summary.nc")
    assert summary.truth.values.tolist() == [0, 1] and summary.listed_n.size == 4 and "velocity" in summary.coords


def test_a_measure_gets_the_stored_dataset_and_cannot_spoil_it_for_the_next():
    tables = measured(
        "spoil(run):\n    run.u.values[:] = 0\n    return float(run.u.copy().chunk().max())",
        "same(run):\n    import glob, xarray\n    files = glob.glob('results/study/runs/*/*/*.nc')\n"
        "    return any(run.identical(xarray.load_dataset(file)) for file in files)",
    )
    assert tables["measures"][["spoil", "same"]].values.tolist() == [[0, True]] * 2


def test_options_take_the_type_of_their_annotation_or_default():
    options = "a=0.0, n=1, name='x', on=False, most=np.inf, k: float | None = None, at: list[float] = ()"
    given = {"a": "1e-3", "n": "2*3", "name": 7, "on": "true", "k": 2, "at": "1/4"}
    tables = measured(f"echo(run, {options}): return repr((a, n, name, on, most, k, at))", analyses={"echo": given})
    assert tables["measures"].echo[0] == "(0.001, 6, '7', True, inf, 2.0, [0.25])"


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        ("peak(run, after=0.0): pass", {"afer": 1}, "did you mean 'after'"),
        ("peak(run, n=1): pass", {"n": 1.5}, "whole number"),
        ("peak(run, level): pass", {}, "level: this key is required"),
        ("peak(): pass", {}, "line 5: a measure takes the run first"),
        ("peak(run, **more): pass", {}, "cannot be an option"),
        ("velocity(run): pass", {}, "column 'velocity' already"),
        ("error_max(run): pass", {}, "column 'error_max' already"),
        ("Errors(run): pass", {}, "table 'errors' already"),
    ],
)
def test_mistakes_are_found_before_any_run(function, options, message):
    with pytest.raises(sgpipe.InputError, match=message):
        plan_file(write_study(**SCAN, plugins="mine.py", analyses={plugin(function)[0]: options}))


def test_what_goes_wrong_leaves_an_empty_cell_and_a_note():
    tables = measured(
        "fragile(run):\n    return 1 / int(run.u[-1, 60] < 2)",
        "field(run): return run.u",
        "imaginary(run): return 1j",
        "clash(run): return {'velocity': 9.0, 'fine': 1.0}",
    )
    found, notes = tables["measures"], tables["measure_notes"].groupby("measure").first()
    assert found.fragile.fillna(0).tolist() == [0, 1] and found.velocity.tolist() == [0.2, 0.6]
    assert found.fine.tolist() == [1, 1] and found.field.isna().all()
    assert "mine.py, line 7: ZeroDivisionError" in notes.note["fragile"] and notes.velocity["fragile"] == 0.2
    codes = {"fragile": "raised", "field": "bad-result", "imaginary": "bad-result", "clash": "column-taken"}
    assert notes.note_code.to_dict() == codes and notes.needs_attention.all()


def test_only_new_runs_and_edited_measures_are_computed():
    def counting(name, value):
        return f"{name}(run):\n    with open('calls', 'a') as file: file.write('{name}')\n    return {value}"

    def calls(*functions):
        Path("calls").write_text("")
        plugin(*functions)
        aggregate(Path("results/study/study.yaml"), [], workers=1)
        return Path("calls").read_text()

    measured(counting("a", 1), counting("b", 2))
    assert calls(counting("a", 1), counting("b", 2)) == ""
    assert calls(counting("a", 3), counting("b", 2)) == "aa"
    Path("results/study", table("errors").run[0]).touch()
    assert calls(counting("a", 3), counting("b", 2)) == "ab"
    assert table("measures")[["a", "b"]].values.tolist() == [[3, 2]] * 2
    for cache in Path("results/study/.state/records").iterdir():
        cache.write_text("{")
    assert calls(counting("a", 3), counting("b", 2)) == "abab"


@pytest.mark.slow
def test_other_processes_load_the_plugin_and_give_the_same_tables(monkeypatch):
    cases = {"kink": {"kind": "kink", "velocity": [0.1, 0.2, 0.3, 0.4]}}
    measured("height(run): return run.u_t.min()", "process(run): return __import__('os').getpid()", cases=cases)
    alone = table("measures")
    shutil.rmtree("results/study/.state/records")
    monkeypatch.setattr(parallel, "_START_SECONDS", 0)
    aggregate(Path("results/study/study.yaml"), [], workers=2)
    assert alone.process.nunique() == 1 < table("measures").process.nunique()
    assert table("measures").height.tolist() == alone.height.tolist()


def test_stale_tables_go_and_the_users_own_stay():
    measured("history(run): return run.energy")
    own = [Path("results/study/tables", name) for name in ("mine.csv", "departure.csv")]
    for file in own:
        file.write_text("my,numbers\n")
    analyse(**SCAN)
    assert all(file.exists() for file in own) and not any(own[0].parent.glob("history.*"))
    assert not any(own[0].parent.glob("measure*"))


def follow(case, **changes):
    sizes = {"schemes": "finite-difference", "spacings": 0.25, "time": {"step": 0.25, "estimate": False}}
    analyse(**sizes | {"cases": {"c": case}, "analyses": "kink_speed"} | changes)
    return table("kink_speed").speed.values


def mix(*members):
    keys = ("kind", "velocity", "position", "frequency")
    return {"kind": "solitons", "members": [dict(zip(keys, member, strict=False)) for member in members]}


def test_kink_speed_refuses_several_kinks():
    case = mix(("kink", 0.2, -30), ("antikink", 0.1, 0), ("kink", 0.6, 20))
    assert np.isnan(follow(case, length=160, t_end=60, spacings=0.5, snapshots=31)).all()
    assert table("measure_notes").note_code.tolist() == ["several-kinks"] and table("kink_position").empty


def test_kink_speed_keeps_to_the_kink_beside_a_large_breather():
    case = mix(("kink", 0.3, 5), ("breather", 0, -10, 0.3))
    assert follow(case, length=64, t_end=30, snapshots=31) == pytest.approx([0.3, 0.3], abs=0.003)


def test_a_kink_has_passed_once_it_is_beyond_the_mark():
    cases = {"k": {"kind": "kink", "position": -3, "velocity": [-0.5, 0.3, 0.5]}}
    analyse(**SCAN | {"cases": cases}, t_end=10, analyses={"passed": {"mark": 1}})
    assert table("measures").passed.tolist() == [False, False, True]


def test_a_steady_kink_does_not_wobble_on_a_coarse_lattice():
    case = {"kind": "kink", "velocity": 0.5, "start": "lattice"}
    follow(case, schemes="hirota", spacings=1, t_end=20, snapshots=21, time={})
    assert np.ptp(table("kink_position").speed) < 1e-6
    assert findings("kink_speed")[0].text.startswith("The kink keeps its speed, to 1%, in 1 of 1 run")


@pytest.mark.slow
def test_a_kink_is_followed_to_a_free_end_and_back():
    case = {"kind": "kink", "velocity": 0.5, "position": 12}
    speeds = follow(case, x_min=0, length=24, ends="free", t_end=40, snapshots=41, spacings=0.125)
    assert speeds == pytest.approx([0.5, -0.5], abs=0.003)
    assert table("kink_position").kink_position[0] == pytest.approx(12, abs=1e-3)


@pytest.mark.slow
def test_the_dispersion_of_a_fully_discrete_scheme_is_that_of_its_step():
    analyse(schemes="strauss-vazquez", spacings=0.4, time={"step": [0.25, 0.1]}, analyses="dispersion")
    waves = table("dispersion").query("omega > 0")
    dt, laplacian = waves.time_step, (2 / 0.4 * np.sin(0.2 * waves.k)) ** 2
    assert set(dt) == {0.25, 0.1}
    assert np.cos(waves.omega * dt).values == pytest.approx((2 - dt**2 * laplacian) / (2 + dt**2))


@pytest.mark.parametrize(("snapshots", "is_wide"), [(3, True), (81, False)])
def test_a_departure_across_a_wide_gap_is_marked(snapshots, is_wide):
    sizes = {"spacings": 0.8, "t_end": 20, "time": {"step": 0.25}}
    analyse(**sizes, snapshots=snapshots, analyses={"departure": {"threshold": 0.2}})
    (row,) = table("departure").itertuples()
    history = table("error_history").set_index("t").error_max
    assert history[row.t_from] <= 0.2 < history[row.t_to] and row.t_from < row.departure_time < row.t_to
    assert (row.note_code == "wide-gap") == is_wide == ("wide gap" in findings("departure")[0].text)


def test_no_departure_is_claimed_once_the_reference_is_gone():
    cases = {"pair": {**CASES["collision"], "velocity": 0.6}}
    analyse(
        cases=cases, spacings=[0.8, 0.05], length=32, t_end=40, snapshots=41, time={"step": 0.125}, analyses="departure"
    )
    assert table("departure").spacing.tolist() == [0.8]  # it left before the seam mattered
    assert table("measure_notes")[["spacing", "note_code"]].values.tolist() == [[0.05, "reference-in-doubt"]]


def test_measures_of_a_lattice_tell_its_forces_apart():
    double = {"kind": "formula", "u": "0", "parameters": {"a": [0.25, 0.5]}, "force": {"extra": "-a*sin(2*u)"}}
    cases = {"double": double, "damped": {"kind": "kink", "force": {"damping": 0.1}}}
    keys = {"spacings": 1, "length": 64, "reference": "none"}
    analyse(cases=cases, analyses={"barrier": {"modes": 2}, "dispersion": None}, **keys)
    barriers = table("barrier").query("case == 'double'").set_index("parameters.a")
    assert barriers.loc[0.5, ["barrier", "mode_frequency"]].tolist() == pytest.approx([0.1534, 0.6216], abs=5e-5)
    assert table("kink_modes").query("mode == 0").frequency.tolist() == pytest.approx(barriers.mode_frequency.tolist())
    waves = table("dispersion")
    assert (waves.omega**2).values == pytest.approx(1 + 2 * waves["parameters.a"] + 4 * np.sin(waves.k / 2) ** 2)
    assert [re.search(r"[\d.]+%", found.text)[0] for found in findings("dispersion")] == ["0.74%", "0.6%"]
    assert table("measure_notes")[["case", "note_code"]].values.tolist() == [["damped", "under-force"]] * 2

    analyse(cases={"plain": {"kind": "kink", "ends": "free"}}, analyses="barrier", **keys)
    assert list(table("barrier")) == ["scheme", "frame", "spacing", "barrier", "mode_frequency", "time_step"]
    assert table("barrier").barrier.tolist() == pytest.approx([0.0253642], rel=1e-5)
    assert not Path("results/study/tables/kink_modes.csv").exists()


@pytest.mark.slow
def test_a_study_may_mix_forced_and_unforced_lattices():
    cases = {"plain": {"kind": "kink"}, "biased": {"kind": "kink", "force": {"bias": [0, 0.3]}}}
    analyse(cases=cases, spacings=1, reference="none", analyses="dispersion")
    waves = table("dispersion").fillna({"force.bias": 0})
    assert waves.groupby("case").size().to_dict() == {"biased": 2 * 198, "plain": 198}
    assert (waves.omega**2).values == pytest.approx(
        np.sqrt(1 - waves["force.bias"] ** 2) + 4 * np.sin(waves.k / 2) ** 2
    )
