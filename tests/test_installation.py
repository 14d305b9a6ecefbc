import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, command, table


@pytest.mark.slow
def test_the_wheel_runs_a_study_in_an_empty_folder(tmp_path, monkeypatch):
    command("build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    site, work = tmp_path / "site packages", tmp_path / "my work"
    command("pip", "install", "--no-deps", "--no-index", "--target", site, *tmp_path.glob("*.whl"))
    installed = sorted(site.rglob("*"))
    for path in installed:
        path.chmod(path.stat().st_mode & ~(stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))
    work.mkdir()
    monkeypatch.chdir(work)
    environment = {**os.environ, "PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}

    # The interpreter's own path holds a space too, as it does in a clone under such a folder.
    (tmp_path / "my venv").symlink_to(sys.prefix)
    python = tmp_path / "my venv" / Path(sys.executable).relative_to(sys.prefix)

    def run(*words):
        return subprocess.run([python, *words], env=environment, check=True, capture_output=True, text=True).stdout

    assert run("-c", "import sgpipe; print(sgpipe.snakefile())").startswith(str(site))
    run(site / "bin" / "sgpipe", "init", "long-time")
    run(site / "bin" / "sgpipe", "init")
    assert run(site / "bin" / "sgpipe", "run", "study.yaml", "--cores", "2").endswith("results/study/report.html\n")
    assert table("orders").order.values == pytest.approx(2, abs=0.05)
    assert sorted(site.rglob("*")) == installed  # root ignores the permissions, so look as well


def test_the_report_imports_none_of_the_slow_libraries_that_it_can_do_without():
    code = "import sys; from sgpipe.support.process import hidden\nwith hidden('scipy'): import seaborn\n"
    code += "import sgpipe.report.publish; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "sgpipe.report.findings.borders" in imported
    assert not {"scipy", "xarray", "numba", "sympy", "distributed"} & set(imported)
