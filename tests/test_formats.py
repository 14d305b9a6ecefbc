"""What a release stored must open, whole, in every later one."""

import fcntl
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray
from helpers import CASES, DATA, ROOT, laboratory_solution

import sgpipe
from sgpipe.runs.solve import read_run
from sgpipe.runs.spec import RunSpec
from sgpipe.runs.store import Store

FIXTURE = DATA / "format-1.nc"


def test_format_1_opens_and_still_means_the_same():
    old = xarray.load_dataset(FIXTURE)
    assert (old.format_version, old.status, old.scheme) == (1, "ok", "tsuchida-two-component")
    assert old.u[0].values == pytest.approx(laboratory_solution("kink", old.x.values, 0), abs=1e-6)
    given = json.loads(old.parameters)
    sizes = {key: given[key] for key in ("length", "t_end", "snapshots", "time")}
    new = sgpipe.solve(given["scheme"], given["case"], spacing=old.spacing, **sizes)
    assert set(old.attrs) <= set(new.attrs) and set(old.variables) <= set(new.variables)
    for name in ("u", "u_t", "energy", "momentum", "continuum_energy", "lax_drift"):
        assert new[name].values == pytest.approx(old[name].values, abs=1e-9)
    continued = sgpipe.solve("finite-difference", {"kind": "file", "path": FIXTURE}, spacing=old.spacing, **sizes)
    assert continued.u[0].values == pytest.approx(old.u[-1].values, abs=1e-12)


@pytest.mark.parametrize("opener", ["open_netcdf", "open_with_xarray"])
def test_opening_a_file_takes_no_lock(opener, tmp_path):
    """Some cluster file systems have none. Here an exclusive lock on the file would refuse HDF5 its own."""
    path = shutil.copy(FIXTURE, tmp_path)
    program = f"from sgpipe.support import netcdf; assert netcdf.{opener}({path!r}).status == 'ok'"
    environment = {name: value for name, value in os.environ.items() if name != "HDF5_USE_FILE_LOCKING"}
    with Path(path).open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        subprocess.run([sys.executable, "-c", program], env=environment, check=True)


def test_a_stored_run_is_the_dataset_compressed_and_documented(tmp_path):
    run = sgpipe.solve("izergin-korepin", {"kind": "kink", "velocity": 0.5}, spacing=0.1, length=200, t_end=1)
    Store(tmp_path).solve_and_save(RunSpec.from_json(run.parameters), "run.nc")
    stored = xarray.load_dataset(tmp_path / "run.nc")
    xarray.testing.assert_identical(stored, run.assign_attrs(solver_seconds=stored.solver_seconds))
    assert stored.u.encoding["zlib"] and (tmp_path / "run.nc").stat().st_size < 0.8 * run.nbytes
    assert all({"long_name", "units"} <= set(variable.attrs) for variable in stored.variables.values())
    assert all(np.isfinite(variable).all() for variable in stored.variables.values())
    page = (ROOT / "docs" / "formats.md").read_text(encoding="utf-8")
    assert [name for name in (*run.attrs, *run.variables) if f"`{name}`" not in page] == []


@pytest.mark.skipif(not shutil.which("ncdump"), reason="needs ncdump")
@pytest.mark.parametrize("snapshots", [3, {"every": 0.5}])
def test_ncdump_reads_a_new_run(tmp_path, snapshots):
    keys = {"length": 40, "t_end": 1, "snapshots": snapshots, "time": {"step": 0.1}}
    Store(tmp_path).solve_and_save(read_run("finite-difference", CASES["kink"], 0.5, keys), "run.nc")
    text = subprocess.check_output(["ncdump", tmp_path / "run.nc"], text=True)
    assert "double u(t, x)" in text and "t = 0, 0.5, 1 ;" in text


def test_a_failure_is_stored_with_its_code(tmp_path):
    spec = read_run("finite-difference", CASES["kink"], 0.5, {"length": 40, "t_end": 1})
    Store(tmp_path).save_failure(spec, "run.nc", "crashed", "the process crashed")
    run = xarray.load_dataset(tmp_path / "run.nc")
    assert (run.status, run.failure_code, run.fingerprint, run.u.shape) == (
        "failed",
        "crashed",
        spec.fingerprint,
        (0, 80),
    )


def test_a_run_has_what_a_cf_checker_asks_for():
    """Its t has no unit of time, so it must not be called a time axis."""
    run = sgpipe.solve("finite-difference", CASES["kink"], spacing=0.5, length=40, t_end=1)
    assert run.Conventions == "CF-1.11" and run.history and not re.search(r"\d", run.history)
    assert not any("axis" in variable.attrs for variable in run.variables.values())
    assert {"numpy", "scipy", "numba", "llvmlite", "mpmath"} <= set(json.loads(run.versions))


@pytest.mark.parametrize("keys", [{}, {"x_min": 0.1}, {"ends": "free"}])
def test_times_and_sites_can_be_selected_as_typed(keys):
    pulse = {"kind": "formula", "u": "0", "u_t": "sech(x - 9)"}
    run = sgpipe.solve("finite-difference", pulse, spacing=0.1, length=32, t_end=3, snapshots={"every": 0.1}, **keys)
    typed = [k / 10 for k in range(1, 31)]
    assert run.u.sel(t=typed, x=typed).shape == (30, 30)
