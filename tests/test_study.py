import json
import subprocess
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml
from helpers import ROOT, documented_plugin, write_study

from sgpipe.cli import main
from sgpipe.study import resources
from sgpipe.study.plan import plan_file
from sgpipe.study.reference_page import generated_files
from sgpipe.support.bundled import shipped_studies
from sgpipe.support.errors import InputError

CLEAN = """\
schemes: [finite-difference]
spacings: [0.25]
length: 10
t_end: 0.001
cases:
  kink: {kind: kink, velocity: 0.5}
"""


def plan_of(text, encoding="utf-8"):
    Path("study.yaml").write_text(text, encoding=encoding, newline="")
    return plan_file(Path("study.yaml"))


def files(plan):
    return [run.file for run in plan.runs]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.001", "1e-3"),
        ("[0.25]", "1/4"),
        ("10", "010"),
        ("10", "'2*sqrt(25)'"),
        ("[finite-difference]", "Finite_Difference"),
        ("t_end", "T_End"),
        (CLEAN, f"```yaml\n{CLEAN}```\n"),
        ("kind: kink", "Kind: KINK"),
        ("\n", "\r\n"),
        ("  kink", "\tkink"),
        ("kind: kink", "kind: “kink”"),
        ("velocity: 0.5", "<<: {velocity: 0.5}"),
        ("cases:", "time: {integrator: Gauss, order: 8, tolerance: AUTO}\nsnapshots: 31.0\nplugins:\ncases:"),
    ],
)
def test_spellings_that_mean_the_same(folder, old, new):
    assert files(plan_of(CLEAN.replace(old, new))) == files(plan_of(CLEAN))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_encodings(folder, encoding):
    assert files(plan_of(CLEAN, encoding)) == files(plan_of(CLEAN))


BOMB = "a: &a [0,0,0,0,0,0,0,0,0]\n" + "".join(
    f"{b}: &{b} [{f'*{a},' * 9}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)
)
MANY = list(np.linspace(0, 0.9, 400).round(4))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("spacings", "spacing", "line 2: spacing: unknown key 'spacing'; did you mean 'spacings'?"),
        (
            "finite-difference",
            "finite-diference",
            "line 1: schemes[0]: unknown scheme 'finite-diference'; did you mean",
        ),
        ("kind: kink", "kind: knik", "line 6: cases.kink.kind: unknown kind 'knik'; did you mean 'kink'?"),
        ("velocity", "velocty", "did you mean 'velocity'?"),
        ("0.5", "[0.5, -1]", "line 6: cases.kink.velocity: found -1, but |velocity| must be below 1"),
        ("[0.25]", "[0.25, 0.251]", "line 2: spacings[1]: 0.25 and 0.251 both give N = 40"),
        ("[0.25]\nlength: 10", "3\nlength: 90", "line 2: spacings: izergin-korepin needs a spacing below 2.828"),
        ("[0.25]", "[0,25]", "spacings[0]: found"),
        ("0.001", "0,5", "decimals with a point"),
        ("0.001", ".nan", "t_end"),
        ("t_end: 0.001\n", "", "t_end: this key is required"),
        ("cases:", "length: 12\ncases:", "line 5: length: this key is given twice, first in line 3"),
        ("cases:", "Length: 12\ncases:", "length is given twice"),
        ("[0.25]", "[0.25", "line 3: this is not valid YAML"),
        ("cases:", "time: {step: 1, courant: 1}\ncases:", "line 5: time.courant: step and courant both choose"),
        ("cases:", "time: {order: 3}\ncases:", "gauss has no order 3"),
        (
            "0.001",
            "9\nsnapshots: 2\ntime: {integrator: verlet, courant: 1.1}",
            "line 6: time.courant: the step 0.275 is unstable",
        ),
        ("cases:", "name: ../elsewhere\ncases:", "cannot be a name"),
        ("  kink:", "  a;rm $(x):", "cannot be a name"),
        (
            "kind: kink, velocity: 0.5",
            "kind: solitons, members: [{kind: kink}, {kind: antikink}]",
            "members[1]: it has the same velocity",
        ),
        (
            "kind: kink, velocity: 0.5",
            "kind: solitons, members: [{kind: kink, velocity: [0]}]",
            "members[0].velocity: expected one number",
        ),
        ("velocity: 0.5", "position: [0, 6]", "line 6: cases.kink.position: 6 is outside the ring [-5, 5)"),
        (
            "kind: kink, velocity: 0.5",
            "kind: solitons, members: [{kind: kink, position: -9}]",
            "members[0].position: -9 is outside the ring",
        ),
        ("kind: kink, velocity: 0.5", "kind: breather", "frequency: this key is required"),
        ("kind: kink, velocity: 0.5", "kind: file, path: none.csv", "cases.kink.path: there is no file none.csv"),
        ("kind: kink, velocity: 0.5", "kind: formula, u: x", "line 6: cases.kink.u: u at the two ends"),
        ("kind: kink, velocity: 0.5", "kind: formula, u: 0, frame: tt-xt", "every run would be skipped"),
        ("cases:", "analyses: [kink_sped]\ncases:", "did you mean 'kink_speed'?"),
        ("cases:", "plugins: [none.py]\ncases:", "line 5: plugins: there is no file none.py"),
        ("[0.25]", "1e-9", "sites, but the limit is 10,000,000"),
        ("[0.25]", "1e-5\nsnapshots: 10000", "values of u in one run, but the limit"),
        ("0.001", "1e12", "steps, but the limit"),
        ("0.001", "1e300\ntime: {step: 1e-300}", "steps, but the limit"),
        ("0.5", f"{[*map(float, MANY)]}, position: {[*map(float, MANY)]}", "runs or more in this study, but the limit"),
        ("kind: kink, velocity: 0.5", "kind: solitons, members: [" + "{kind: kink}," * 21 + "]", "but the limit is 20"),
        ("[0.25]", "[" * 5000 + "]" * 5000, "levels of nesting"),
        ("[0.25]", "&a [*a]", "levels of nesting"),
        ("cases:", BOMB + "cases:", "values or more, but the limit"),
        ("cases:", "#" * 1_000_001 + "\ncases:", "bytes in study.yaml"),
        (CLEAN, "", "the file is empty"),
        (CLEAN, "- 1", "expected keys with values"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_gets_a_few_clear_lines(folder, capsys, old, new, message):
    Path("study.yaml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    assert main(["check", "study.yaml"]) == 2
    error = capsys.readouterr().err
    assert message in error and "study.yaml" in error and len(error.splitlines()) <= 4
    assert not Path("results").exists()


RICH = {
    "plugins": ["blend.py"],
    "schemes": ["hirota", "finite-difference", {"name": "blend", "theta": [0, 1]}],
    "baseline": "izergin-korepin",
    "time": {"order": 6, "tolerance": 1e-6},
    "cases": {
        "no": {"kind": "breather", "frequency": [0.3, 0.6], "t_end": [1, 2], "spacings": 0.5},
        "pulse": {"kind": "formula", "u": "0", "u_t": "a*sech(x)", "parameters": {"a": [1, 3]}, "schemes": "all"},
        "steps": {
            "kind": "kink",
            "start": "lattice",
            "time": {"integrator": ["gauss", "verlet"], "order": [4, 8], "step": 0.01},
        },
        "data": {"kind": "file", "path": "data.txt", "schemes": ["spectral"]},
    },
}


@pytest.fixture
def rich(folder):
    (folder / "studies").mkdir()
    (folder / "studies" / "blend.py").write_text(documented_plugin())
    np.savetxt("studies/data.txt", np.column_stack([np.arange(-24, 24), np.zeros(48)]))
    return plan_file(write_study("studies/rich.yaml", **RICH))


def test_sweeps_overrides_and_skips(rich):
    assert rich.name == "rich"
    assert set(rich.swept) == {"frequency", "t_end", "scheme.theta", "parameters.a", "time.integrator", "time.order"}
    counts = {case: sum(run.case == case for run in rich.runs) for case in RICH["cases"]}
    # Sweeps × schemes (with the baseline) × spacings. Of "steps", hirota runs once and the baseline twice.
    assert counts == {"no": 4 * 5, "pulse": 2 * 10 * 3, "steps": 3 * 3, "data": 2 * 3}
    assert len(rich.references) == 3
    reasons = {(skip.scheme, skip.case): skip.reason for skip in rich.skipped}
    assert "frame" in reasons["orfanidis", "pulse"]
    assert "has none" in reasons["finite-difference", "steps"]
    assert "split" in reasons["izergin-korepin", "steps"]


def test_the_resolved_study_is_a_fixed_point(rich):
    rich.folder.mkdir(parents=True)
    (rich.folder / "study.yaml").write_text(rich.text, encoding="utf-8")
    again = plan_file(rich.folder / "study.yaml")
    assert (again.text, again.fingerprint) == (rich.text, rich.fingerprint)
    assert [(run.file, run.columns) for run in again.runs] == [(run.file, run.columns) for run in rich.runs]


def test_check_lists_actual_spacings_and_disk_space(folder, capsys):
    assert main(["check", str(write_study(spacings=[0.7], length=10))]) == 0
    output = capsys.readouterr().out
    assert "0.714286 (14)" in output and "1 run," in output and "kB" in output


def test_init_writes_a_valid_study_and_overwrites_nothing(folder, capsys):
    assert main(["init"]) == main(["check", "study.yaml"]) == main(["init", "homoclinic"]) == 0
    assert plan_file(Path("homoclinic.yaml")).runs[0].spec.problem.length == pytest.approx(8.885765876)
    Path("study.yaml").write_text("mine")
    assert main(["init"]) == 2 and Path("study.yaml").read_text() == "mine"
    assert "exists already" in capsys.readouterr().err


def test_generated_files_have_not_drifted():
    for name, text in generated_files().items():
        assert (ROOT / name).read_text(encoding="utf-8") == text, "run `make docs`"


def test_the_schema_accepts_real_studies_and_refuses_a_wrong_key(rich):
    schema = json.loads((ROOT / "config" / "study.schema.json").read_text(encoding="utf-8"))
    for path in (*shipped_studies().values(), ROOT / "config/template/study.yaml", Path("studies/rich.yaml")):
        for text in (path.read_text(encoding="utf-8"), plan_file(path).text):
            jsonschema.validate(yaml.safe_load(text), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(CLEAN.replace("velocity", "speed")), schema)


def test_planning_imports_nothing_heavy():
    script = (
        "import sys, pathlib, sgpipe.pipeline.workflow; from sgpipe.study.plan import plan_file;"
        "plan_file(pathlib.Path(sys.argv[1])).fingerprint;"
        "print({'numba', 'llvmlite', 'xarray', 'pandas', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, shipped_studies()["homoclinic"]], text=True)
    assert output.strip() == "set()"


def test_resources_follow_the_size_of_a_run(folder):
    small, large = (run.spec for run in plan_file(write_study(spacings=[0.1, 48e-6], t_end=100)).runs)
    assert resources.seconds(small) < 10
    assert resources.memory_megabytes(large) > 2 * resources.memory_megabytes(small)
    assert resources.seconds(large) > 100 * resources.seconds(small)


@pytest.mark.parametrize(("column", "name"), [("Amp", "amp"), ("amp", "Amp"), ("amp", "AMP")])
def test_a_column_of_rows_in_another_letter_case_is_offered_the_name_in_the_formula(folder, column, name):
    (folder / "rows.csv").write_text(f"{column}\n1\n2\n")
    case = {"kind": "formula", "u": f"{name} * sech(x)", "rows": "rows.csv"}
    with pytest.raises(InputError, match=f"column '{column}'; did you mean '{name}'"):
        plan_file(write_study(cases={"pulse": case}))
