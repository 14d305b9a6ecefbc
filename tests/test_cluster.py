"""Snakemake and its Slurm plugin, over stand-ins for Slurm's commands. `make test-slurm` uses a real Slurm."""

import fcntl
import os
import re
import shutil
import tomllib
from importlib.metadata import requires
from pathlib import Path

import numpy as np
import pytest
import xarray
import yaml
from helpers import ROOT, command, documented_plugin, run_times, starting_with, table, write_study
from packaging.requirements import Requirement
from scipy.integrate import solve_ivp

from sgpipe.pipeline import jobs
from sgpipe.pipeline.batches import make_batches
from sgpipe.pipeline.invocation import Invocation
from sgpipe.study import resources
from sgpipe.study.plan import plan_file

pytestmark = pytest.mark.usefixtures("folder")
# All that the plugin calls, so that no test reaches a Slurm that the machine may have.
COMMANDS = ("sbatch", "srun", "squeue", "sinfo", "scontrol", "scancel", "sacct", "sacctmgr", "sshare")
SLURM = ["--profile", ROOT / "profiles/slurm", "--slurm-status-command", "squeue"]
SLURM += ["--max-status-checks-per-second", 100]
# No flag stops the plugin from waiting ten seconds longer after each look at the queue that finds no success.
IMPATIENT = "import asyncio\nasyncio.sleep = lambda seconds, sleep=asyncio.sleep: sleep(min(seconds, 0.2))"
SGPIPE = ("sgpipe", "run", "study.yaml")
SNAKEMAKE = ("snakemake", "--snakefile", ROOT / "Snakefile", "--configfile", "study.yaml")
MODULE = """
import sgpipe
module sg:
    snakefile: sgpipe.snakefile()
    config: {"study_file": "study.yaml"}
use rule * from sg as sg_*
"""


@pytest.fixture(autouse=True)
def stand_ins(folder, monkeypatch):
    Path("bin").mkdir()
    for name in COMMANDS:
        Path("bin", name).symlink_to(ROOT / "tests/slurm/stand_in.sh")
    monkeypatch.setenv("PATH", str(folder / "bin"), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", starting_with(IMPATIENT)["PYTHONPATH"])


def copy_sweeps():
    for name in ("study.yaml", "height.py"):
        shutil.copy(ROOT / "tests/slurm" / name, name)


def assert_sweeps_are_right():
    (found,) = table("thresholds").itertuples()
    assert found.low <= 0.123 < found.high <= found.low + 0.001
    state, heights = [0, 0], []
    for bias in (0.5, 1.5, 0.5):
        leg = solve_ivp(
            lambda t, y, b: [y[1], b - 0.5 * y[1] - np.sin(y[0])], (0, 1), state, args=[bias], rtol=1e-10, atol=1e-12
        )
        state = leg.y[:, -1]
        heights.append(state[0])
    assert table("measures").query("case == 'legs'").height.values == pytest.approx(heights, abs=1e-6)
    assert not run_times()


def failures(output):
    return re.findall(r"(?m)^A job .*", output)


@pytest.mark.slow
def test_queued_jobs_search_and_continue_as_was_submitted():
    copy_sweeps()
    Path("meanwhile.sh").write_text("echo 'name: other' > study.yaml")
    command(*SGPIPE, *SLURM, "--until", "aggregate")
    assert_sweeps_are_right()
    assert Path("study.yaml").read_text() == "name: other\n"
    assert sorted(Path("requests").read_text().split()[::3]) == ["aggregate", "solve", "verify"]


@pytest.mark.slow
def test_a_module_submits_a_single_run():
    plan = plan_file(write_study(name="my study", spacings=[0.8, 0.4]))
    Path("Snakefile").write_text(MODULE)
    Path("meanwhile.sh").write_text("echo 'name: other' > study.yaml")
    command("snakemake", plan.folder / plan.runs[0].file, *SLURM)
    assert list(run_times("my study")) == [plan.folder / plan.runs[0].file]


@pytest.mark.slow
def test_a_module_searches_and_continues_after_a_dry_run_that_writes_nothing():
    copy_sweeps()
    Path("Snakefile").write_text(MODULE)
    words = ("snakemake", "results/study/tables/thresholds.csv", "--cores", 2)
    assert "sg_solve" in command(*words, "--dry-run").output and not Path("results").exists()
    command(*words)
    assert_sweeps_are_right()


@pytest.mark.slow
def test_plain_snakemake_searches_and_continues_and_a_renamed_case_solves_nothing():
    copy_sweeps()
    words = (*SNAKEMAKE, "--cores", 2, "--until", "aggregate")
    command(*words)
    assert_sweeps_are_right()
    records, before = sorted(Path("results/study/records").iterdir()), table("measures")
    Path("study.yaml").write_text(Path("study.yaml").read_text().replace("  search:", "  other:"))
    command(*words)
    assert sorted(Path("results/study/records").iterdir()) == records
    assert table("measures").height.equals(before.height) and table("thresholds").case.tolist() == ["other"]

    assert "keeps the runs and records" in command(*SNAKEMAKE, "--delete-all-output").output
    assert sorted(Path("results/study/records").iterdir()) == records and not Path("results/study/summary.nc").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "account", "reason"),
    [
        (SNAKEMAKE, "physics", "Batch job submission failed: Invalid account or account/partition combination"),
        (SGPIPE, "phisics", "The given account phisics appears to be invalid. Available accounts: physics"),
    ],
    ids=["by sbatch", "by the plugin"],
)
def test_a_refusal_is_quoted_once(words, account, reason):
    write_study()
    Path("refusal").write_text(f"sbatch: error: {reason}")
    flags = ("--default-resources", f"slurm_account={account}")
    output = command(*words, *SLURM, *flags, succeeds=False, timeout=120).output
    (said,) = failures(output)
    assert f"could not be submitted: {reason}; see " in said and "Traceback" not in output
    assert reason[:30] in Path(said.partition("; see ")[2]).read_text()


@pytest.mark.slow
def test_a_time_limit_is_named_and_retries_ask_for_what_can_be_had():
    plan = plan_file(write_study(spacings=0.8))
    Path("state").write_text("TIMEOUT")
    output = command(*SGPIPE, *SLURM, "--resources", "runtime=100", "--retries", 3, succeeds=False).output
    assert len(failures(output)) == 8 and all("reached its time limit" in line for line in failures(output))
    assert sum("retry 3 of 3 follows" in line for line in failures(output)) == 2
    asked = {"solve": [], "verify": []}
    for rule, *sizes in map(str.split, Path("requests").read_text().splitlines()):
        asked[rule].append(list(map(int, sizes)))
    (solve_minutes, megabytes), (verify_minutes, _) = np.transpose(asked["solve"]), np.transpose(asked["verify"])
    assert solve_minutes.tolist() == [3, 12, 48, 48] and verify_minutes.tolist() == [10, 40, 100, 100]
    assert (megabytes / megabytes[0]).tolist() == [1, 2, 4, 4]
    assert megabytes[0] >= resources.memory_megabytes(plan.runs[0].spec) + 2 * 110  # for Snakemake on the node


@pytest.mark.slow
@pytest.mark.parametrize(("attempt", "exit_code"), [(2, 1), (3, 0)])
def test_a_run_out_of_memory_is_retried_only_while_the_memory_grows(attempt, exit_code):
    start = "import os\n        if len(x) == 60:\n            os.kill(os.getpid(), 9)\n        return [data"
    Path("blend.py").write_text(documented_plugin().replace("return [data", start))
    plan = plan_file(write_study(plugins="blend.py", schemes="blend", spacings=0.8))
    Invocation(retries=10).write(plan.folder)
    assert jobs.solve(make_batches(plan)[0].order().to_json(), str(attempt)) == exit_code
    assert len(run_times()) == 1 - exit_code


@pytest.mark.slow
def test_a_queued_job_says_that_its_data_or_plugin_have_changed_and_stores_nothing():
    np.savetxt("data.txt", np.column_stack([np.arange(-24, 24), np.full(48, 0.125)]))
    Path("blend.py").write_text(documented_plugin())
    cases = {"data": {"kind": "file", "path": "data.txt"}, "plugin": {"kind": "kink", "schemes": "blend"}}
    plan = plan_file(write_study(cases=cases, plugins="blend.py", spacings=0.8, reference="none"))
    Path("meanwhile.sh").write_text("sed -i s/1.25/2.50/ data.txt; sed -i 's|theta / 12|theta / 6|' blend.py")
    (batch,) = make_batches(plan)
    output = command(
        *SGPIPE, plan.folder / ".state/batches" / batch.name, *SLURM, "--retries", 0, succeeds=False
    ).output
    (said,) = failures(output)
    assert "has changed after this job was submitted" in said and not run_times()
    logs = [Path(path).read_text() for path in said.partition("; see ")[2].split(", ")]
    assert all(logs) and all(f"{run.file} is not solved" in logs[0] for run in plan.runs)


# An executor that carries the files that Snakemake knows of to its jobs and back.
CARRIER = """
from snakemake.executors.dryrun import Executor
from snakemake_interface_executor_plugins.settings import CommonSettings

common_settings = CommonSettings(
    non_local_exec=True, implies_no_shared_fs=True, can_transfer_local_files=True, job_deploy_sources=False
)
"""
STORAGE = """
from snakemake_interface_storage_plugins.storage_object import StorageObjectRead, StorageObjectWrite
from snakemake_interface_storage_plugins.storage_provider import StorageProviderBase, StorageQueryValidationResult

class StorageProvider(StorageProviderBase):
    is_valid_query = classmethod(lambda cls, query: StorageQueryValidationResult(query=query, valid=True))
    example_queries = rate_limiter_key = default_max_requests_per_second = use_rate_limiter = None

class StorageObject(StorageObjectRead, StorageObjectWrite):
    pass
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("package", "code", "flags"),
    [
        ("executor_plugin_carrier", CARRIER, "--executor carrier --jobs 1"),
        ("storage_plugin_shelf", STORAGE, "--default-storage-provider shelf --default-storage-prefix there"),
    ],
    ids=["no shared files", "storage"],
)
def test_a_study_whose_files_would_be_moved_is_refused_at_the_start(folder, monkeypatch, package, code, flags):
    Path(f"snakemake_{package}").mkdir()
    Path(f"snakemake_{package}/__init__.py").write_text(code)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    write_study()
    output = command(*SGPIPE, *flags.split(), succeeds=False).output
    assert "a folder that all nodes share" in output and "Traceback" not in output and not Path("results").exists()


@pytest.mark.slow
@pytest.mark.parametrize("plugin", ["", "import netCDF4\n"], ids=["by a reader", "by a plugin"])
def test_a_data_file_is_read_where_it_cannot_be_locked_whoever_imports_netcdf4(monkeypatch, plugin):
    xarray.Dataset({"u": ("x", np.full(48, 0.1))}, {"x": np.arange(-24.0, 24)}).to_netcdf("data.nc", engine="netcdf4")
    Path("mine.py").write_text(plugin + (ROOT / "tests/slurm/height.py").read_text())
    write_study(cases={"data": {"kind": "file", "path": "data.nc"}}, plugins="mine.py" if plugin else [])
    with Path("data.nc").open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
        command("sgpipe", "check", "study.yaml")
        if not plugin:  # the lock is one that stops HDF5
            command(
                "sgpipe", "check", "study.yaml", succeeds=False, env={**os.environ, "HDF5_USE_FILE_LOCKING": "TRUE"}
            )


def test_the_declared_versions_can_be_installed():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert (
        f"python {project['requires-python']}" in yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    )
    ours, snakemakes = (
        next(one.specifier for one in map(Requirement, listed) if one.name == "pydantic")
        for listed in (project["dependencies"], requires("sqlmodel"))
    )
    assert all(lowest.version in snakemakes for lowest in ours)
