"""The real workflow, through Snakemake."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray
from helpers import CASES, REFERENCE, ROOT, command, documented_plugin, run_times, table, tables_only, write_study

from sgpipe.pipeline.folder import lock_study
from sgpipe.study.plan import plan_file

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.slow]
PAIR = {"schemes": "tsuchida-two-component", "baseline": "izergin-korepin", "length": 96, "t_end": 6, "snapshots": 31}
TIMED = ("cost", "precision", "baseline.csv", "baseline.tex")


def snakemake(*flags, **options):
    return command("snakemake", "--snakefile", ROOT / "Snakefile", "--configfile", "study.yaml", *flags, **options)


def reproducible_files():
    found = [*Path("results/study/tables").iterdir(), *Path("results/study/figures").glob("[!.]*")]
    return {path: path.read_bytes() for path in found if not any(word in path.name for word in TIMED)}


def test_the_main_job_from_first_run_to_rerun():
    write_study(**PAIR)
    output = snakemake("--cores", 2).output
    assert "results/study/report.html" in output and "confirmed in 2 of 2 series" in output
    errors = table("errors").merge(REFERENCE, on=["scheme", "case", "spacing"], suffixes=("", "_known"))
    assert len(errors) == len(table("errors")) == 6  # nothing of the default study leaks in
    assert errors.error_max.values == pytest.approx(errors.error_max_known.values, rel=1e-3)
    assert table("orders").order.values == pytest.approx(2, abs=0.05)
    assert set(table("orders").verdict) == {"ok"} and set(table("verification").status) == {"passed"}
    assert "Nothing to be done" in snakemake("--cores", 2).output
    assert "confirmed in 2 of 2 series" in command("sgpipe", "run", "study.yaml").stdout

    snakemake("--report", "snakemake.html")
    assert "judges the time integrator" in Path("snakemake.html").read_text(encoding="utf-8")

    # From scratch, from the resolved study and on one core, the same bytes.
    first = reproducible_files()
    assert {"convergence.pdf", "energy-drift.png", "baseline.png"} <= {path.name for path in first}
    shutil.rmtree("results/study/runs")
    command("sgpipe", "run", "results/study/study.yaml", "--cores", 1, "--forcerun", "aggregate")
    assert [path for path, content in reproducible_files().items() if first[path] != content] == []


def test_only_what_changed_runs_again():
    np.savetxt("data.txt", np.column_stack([np.arange(-24, 24), np.full(48, 0.1)]))
    cases = {"kink": CASES["kink"], "data": {"kind": "file", "path": "data.txt", "spacings": 0.8}}
    write_study(cases=cases, spacings=[0.4, 0.2])
    tables_only()
    first = run_times()

    write_study(cases=cases, spacings=[0.4, 0.1])
    np.savetxt("data.txt", np.column_stack([np.arange(-24, 24), np.full(48, 0.2)]))
    tables_only()
    changed = {
        (path.parent.name, path.name.split("-")[0]) for path, time in run_times().items() if first.get(path) != time
    }
    assert changed == {("kink", "N480"), ("data", "N60")}
    assert first.keys() < run_times().keys()  # the run that left the study is still on disk
    assert table("errors").query("case == 'kink'").spacing.tolist() == [0.4, 0.1]


def test_an_edit_to_the_source_reruns_just_what_depends_on_it(folder):
    for part in ("sgpipe", "workflow", "profiles"):
        shutil.copytree(ROOT / part, folder / "checkout" / part)
    for part in ("Snakefile", "environment.yml"):
        shutil.copy(ROOT / part, folder / "checkout")
    options = {"env": {**os.environ, "PYTHONPATH": str(folder / "checkout")}}

    def planned_after_editing(*files):
        for path in (folder / "checkout" / "sgpipe" / file for file in files):
            path.write_text(path.read_text() + "# edited\n")
        output = command("sgpipe", "run", "study.yaml", "--dry-run", **options).output
        return set(re.findall(r"(?m)^(\w+) +\d+$", output)) - {"all", "total"}

    write_study(spacings=0.4)
    command("sgpipe", "run", "study.yaml", **options)
    assert planned_after_editing("pipeline/display.py") == set()
    assert planned_after_editing("report/publish.py") == {"figures"}
    assert planned_after_editing("continuum/solitons.py", "runs/march.py") == {"aggregate", "figures"}
    assert planned_after_editing("schemes/finite_difference.py") == {"verify", "aggregate", "figures"}


def test_a_run_is_a_target_of_its_own():
    Path("blend.py").write_text(documented_plugin())
    plan = plan_file(write_study(plugins="blend.py", schemes="blend"))
    target = plan.folder / plan.runs[1].file
    snakemake("--cores", 1, target)
    first = run_times()
    assert list(first) == [target]
    tables_only()
    assert "Nothing to be done" in snakemake("--cores", 1, plan.folder / plan.runs[0].file).output
    assert first.items() < run_times().items()
    # Whatever the dates of the files.
    Path("blend.py").write_text(documented_plugin().replace("theta / 12", "theta / 6"))
    os.utime("blend.py", (0, 0))
    before = run_times()
    snakemake("--cores", 1, target)
    assert [path for path, time in run_times().items() if before[path] != time] == [target]


OVERRIDES = ("time={step: 0.05}", "name=1.10", "baseline=null", "cases={'010': {kind: breather, frequency: 1e-1}}")


@pytest.mark.parametrize("plain", [False, True])
def test_config_merges_time_replaces_the_rest_and_is_read_once(plain):
    write_study(time={"integrator": "verlet", "courant": 0.5}, baseline="hirota")
    flags = ("--cores", 1, "--until", "resolve", "--config", *OVERRIDES)
    snakemake(*flags) if plain else command("sgpipe", "run", "study.yaml", *flags)
    plan = plan_file(Path("results/1.10/study.yaml"))
    assert {(run.spec.scheme.name, run.case, run.spec.time.integrator, run.spec.time.step) for run in plan.runs} == {
        ("finite-difference", "010", "verlet", 0.05)
    }


def test_two_studies_with_one_stem_do_not_replace_each_other():
    Path("other").mkdir()
    command("sgpipe", "run", write_study(), "--until", "resolve")
    resolved = Path("results/study/study.yaml").read_text()
    output = command("sgpipe", "run", write_study("other/study.yaml", t_end=1), succeeds=False).output
    assert "holds the results of study.yaml" in output and Path("results/study/study.yaml").read_text() == resolved
    output = command("sgpipe", "run", write_study("other/study.yaml", name="study"), "--until", "resolve").output
    assert "report are replaced" in output


def test_a_users_profile_wins_and_other_folders_of_its_name_do_no_harm(folder):
    for name in ("slurm", "default", "settings/snakemake/slurm"):
        Path(name).mkdir(parents=True)
    Path("settings/snakemake/slurm/config.yaml").write_text("until: [resolve]")
    environment = {**os.environ, "XDG_CONFIG_HOME": str(folder / "settings")}
    command("sgpipe", "run", write_study(), "--profile", "slurm", env=environment)
    assert Path("results/study/study.yaml").exists() and not run_times()


def test_any_script_and_braces_work_in_an_ascii_locale():
    np.savetxt("{é}.txt", np.column_stack([np.arange(-24, 24), np.full(48, 0.1)]))
    write_study(name="हिन्दी", cases={"cafe\u0301": {"kind": "file", "path": "{é}.txt"}}, spacings=0.8, reference="none")
    environment = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert "is valid" in command("sgpipe", "check", "study.yaml", env=environment).output
    tables_only(env=environment)
    assert table("errors", "हिन्दी").case.tolist() == ["caf\u00e9"]


def test_a_mistake_stops_snakemake_before_any_job():
    write_study(spacings=[0.4, -1])
    output = snakemake("--cores", 1, succeeds=False).output
    assert "study.yaml, line" in output and "Traceback" not in output and not Path("results").exists()


def test_a_wrong_flag_gets_one_line_and_not_a_page_of_usage():
    done = command("sgpipe", "run", write_study(), "--corse", succeeds=False)
    assert "unrecognized arguments: --corse" in done.stderr and len(done.stderr.splitlines()) <= 3


def test_another_workflow_imports_ours_as_a_module():
    write_study("inner.yaml")
    Path("outer.yaml").write_text("unrelated: 1")
    Path("Snakefile").write_text(
        'import sgpipe\nconfigfile: "outer.yaml"\n'
        'module sg:\n    snakefile: sgpipe.snakefile()\n    config: {"study_file": "inner.yaml"}\n'
        "use rule * from sg as sg_*\n"
    )
    words = ("snakemake", "results/inner/tables/orders.csv", "--cores", 2)
    with lock_study(Path("results/inner")):
        assert f"as process {os.getpid()} on" in command(*words, succeeds=False).output
    command(*words)
    assert table("orders", "inner").verdict.tolist() == ["ok"]
    first = run_times("inner")
    command(*words, "--forcerun", "sg_solve")
    assert not first.items() & run_times("inner").items()


def test_what_is_forced_is_solved_again_from_the_start():
    sizes = {"spacings": [0.8, 0.4], "snapshots": {"every": 1}, "time": {"step": 0.1}}
    write_study(**sizes)
    tables_only()
    first = run_times()
    target = next(iter(first))
    command("sgpipe", "run", "study.yaml", "--force", target)
    assert [path for path, time in run_times().items() if first[path] != time] == [target]

    write_study(**sizes, t_end=4)
    tables_only("--forceall")
    longer = run_times().keys() - first.keys()
    assert len(longer) == 2 and not any("extended_from" in xarray.load_dataset(path).attrs for path in longer)


def test_a_measure_that_raised_is_tried_again_and_can_import_a_module_beside_it():
    Path("code").mkdir()
    Path("code/beside.py").write_text("def read(): return float(open('factor.txt').read())")
    Path("code/mine.py").write_text("import beside, sgpipe\n@sgpipe.measure\ndef mine(run): return beside.read()")
    write_study(spacings=0.8, plugins="code/mine.py", analyses="mine")
    assert subprocess.run([Path(sys.executable).with_name("sgpipe"), "check", "study.yaml"]).returncode == 0
    tables_only()
    assert table("measure_notes").note_code.tolist() == ["raised"]
    Path("factor.txt").write_text("2.5")
    tables_only()
    assert table("measures").mine.tolist() == [2.5]
    assert re.search(r"(?m)^total +0$", tables_only("--dry-run").output)


def test_aggregating_on_a_distributed_scheduler():
    from distributed import LocalCluster

    from sgpipe.analysis.parallel import dask_map
    from sgpipe.support.errors import InputError

    Path("beside.py").write_text("LEVEL = 1")
    Path("mine.py").write_text("import beside, sgpipe\n@sgpipe.measure\ndef level(run): return beside.LEVEL")
    write_study(plugins="mine.py", analyses="level")
    tables_only()
    local = Path("results/study/tables/errors.csv").read_bytes()
    settings = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1}
    with LocalCluster(threads_per_worker=1, **settings) as cluster:
        shutil.rmtree("results/study/.state/records")  # or there would be nothing to reduce
        tables_only("--forcerun", "aggregate", "--config", f"dask_scheduler={cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks > 0
        Path("beside.py").write_text("LEVEL = 22")  # while the worker has the module imported
        tables_only("--config", f"dask_scheduler={cluster.scheduler_address}")
        assert table("measures").level.tolist() == [22] * 3
    assert Path("results/study/tables/errors.csv").read_bytes() == local
    with (
        LocalCluster(threads_per_worker=2, processes=False, protocol="tcp", **settings) as cluster,
        pytest.raises(InputError, match="--nthreads 1"),
        dask_map(1, cluster.scheduler_address),
    ):
        pass


def test_a_dry_run_writes_nothing_and_another_path_to_python_reruns_nothing(folder):
    write_study(spacings=0.8)
    tables_only("--dry-run")
    assert not Path("results").exists()
    command("sgpipe", "run", "study.yaml", "--until", "resolve")
    Path("linked").symlink_to(sys.prefix)
    python = folder / "linked" / Path(sys.executable).relative_to(sys.prefix)
    words = [python, "-m", "sgpipe", "run", "study.yaml", "--until", "resolve", "--dry-run"]
    assert re.search(r"(?m)^total +0$", subprocess.check_output(words, stderr=subprocess.STDOUT, text=True))
