"""Breakdowns, kills, full disks and damaged files, on the real workflow."""

import os
import re
import resource
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray
from helpers import (
    CASES,
    analyse,
    command,
    documented_plugin,
    run_times,
    starting_with,
    table,
    tables_only,
    write_study,
)

import sgpipe

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.slow]


@contextmanager
def running(study="study.yaml", stderr=subprocess.DEVNULL, env=None):
    def as_in_a_terminal():  # the tests themselves may be a background job, which ignores Ctrl-C
        os.setsid()
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    words = [sys.executable, "-m", "sgpipe", "run", study, "--cores", "2", "--until", "aggregate"]
    process = subprocess.Popen(words, preexec_fn=as_in_a_terminal, stdout=subprocess.DEVNULL, stderr=stderr, env=env)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_until(condition, process):
    deadline = time.monotonic() + 900  # only so that a fault cannot hang the tests
    while not condition():
        assert ((process is None or process.poll() is None) and time.monotonic() < deadline) or condition()
        time.sleep(0.002)


def test_a_breakdown_is_a_result():
    Path("blend.py").write_text(documented_plugin().replace("laplacian - self.average(sin(u))", "u**3"))
    cases = {
        "root": {**CASES["collision"], "schemes": "tsuchida-tt-xt"},
        "blow-up": {"kind": "formula", "u": 1, "schemes": "blend"},
        "fine": CASES["kink"],
    }
    write_study(cases=cases, spacings=0.8, t_end=6, snapshots=31, plugins="blend.py", time={"step": 0.05})
    output = command("sgpipe", "run", "study.yaml").stdout
    errors = table("errors")
    assert errors.status.tolist() == ["failed", "failed", "ok"] and errors.error_max[:2].isna().all()
    for text in (" ".join(output.split()), Path("results/study/report.html").read_text(encoding="utf-8")):
        assert "2 of 3 runs failed" in text and "square root" in text and "did not converge" in text
    run = xarray.load_dataset("results/study/" + errors.run[1])
    # u″ = u³ from u = 1 blows up at t = K(1/2) = 1.854.
    assert run.status == "failed" and 1.7 < run.failure_time < 1.86 and run.t.size == 10
    assert np.isfinite(run.u).all()


def test_after_sigkill_the_same_command_finishes_the_study():
    sizes = {"spacings": [0.4, 0.3, 0.2, 0.1, 0.02], "snapshots": 201}
    analyse(write_study("calm.yaml", **sizes))
    write_study(**sizes)
    finished = {}
    runs = Path("results/study/runs")
    moments = (
        lambda: runs.exists(),
        lambda: len(run_times()) >= min(len(finished) + 2, 5),
        lambda: Path("results/study/tables/errors.csv").exists(),
    )
    for moment in moments:
        with running() as process:
            wait_until(moment, process)
        for path in run_times():
            assert xarray.load_dataset(path).t.size == 201
        assert finished.items() <= run_times().items()
        finished = run_times()
    tables_only()
    assert run_times() == finished and not any(Path("results").rglob("*.part"))
    assert Path("results/study/tables/errors.csv").read_bytes() == Path("results/calm/tables/errors.csv").read_bytes()


def test_a_missing_result_is_made_again():
    """A kill between the last table and the summary leaves such a folder, and so does a user's rm."""
    write_study(spacings=0.4)
    command("sgpipe", "run", "study.yaml")
    Path("results/study/summary.nc").unlink()
    finished = run_times()
    command("sgpipe", "run", "study.yaml")
    assert xarray.load_dataset("results/study/summary.nc").status.values.tolist() == ["ok"] and run_times() == finished
    next(iter(finished)).unlink()
    assert re.search(r"^solve +1$", command("sgpipe", "run", "study.yaml", "--dry-run").output, re.MULTILINE)


def test_a_live_run_keeps_its_lock_and_another_study_runs_beside_it():
    write_study(t_end=1e8, spacings=0.1)
    write_study("other.yaml", spacings=0.4)
    with running() as process:
        wait_until(lambda: any(Path("results/study/logs").rglob("N*.log")), process)
        (snakemake,) = psutil.Process(process.pid).children()
        process.kill()  # and its Snakemake is an orphan
        assert f"still working on results/study, as process {snakemake.pid} " in tables_only(succeeds=False).stderr
        tables_only(study="other.yaml")
        log = next(Path("results/study/logs").rglob("N*.log"))
        wait_until(lambda: " left" in log.read_text(), None)  # the run has 4e8 steps, and outlasts any wait
    assert table("errors", "other").status.tolist() == ["ok"]


def test_a_full_disk_leaves_no_partial_file():
    def little_space():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))  # writes past this fail, as on a full disk

    write_study(spacings=[0.8, 0.02], snapshots=31)
    output = tables_only("--keep-going", preexec_fn=little_space, succeeds=False).output
    assert "is the disk full?" in output and "Traceback" not in output
    small = run_times()
    assert [path.name.split("-")[0] for path in small] == ["N60"] and not any(Path("results").rglob("*.part"))
    tables_only()
    assert small.items() < run_times().items() and table("errors").status.tolist() == ["ok", "ok"]


def test_stale_truncated_and_foreign_files_are_named_with_the_command_that_mends_them():
    write_study(spacings=[0.8, 0.6, 0.4, 0.2])
    command("sgpipe", "run", "study.yaml")
    good = Path("results/study/tables/errors.csv").read_bytes()
    truncated, foreign, stale, sound = (Path("results/study", name) for name in table("errors").run)
    truncated.write_bytes(truncated.read_bytes()[:-500])
    xarray.Dataset({"u": ("x", [1.0])}).to_netcdf(foreign)
    shutil.copy(sound, stale)
    shutil.rmtree(".snakemake")
    output = tables_only(succeeds=False).output
    for path, problem in (
        (truncated, "it is truncated"),
        (foreign, "it is not a run file"),
        (stale, "it was made from other"),
    ):
        assert f"{path}: {problem}" in output
    assert not Path("results/study/tables/errors.csv").exists() and not Path("results/study/report.html").exists()
    subprocess.run(shlex.split(next(line for line in output.splitlines() if line.startswith("  rm "))), check=True)
    assert list(run_times()) == [sound]
    tables_only()
    assert Path("results/study/tables/errors.csv").read_bytes() == good


# The solver waits for SIGTERM when it first reports its progress.
PAUSE = """
def pause(event, arguments):
    if event == "open" and "/progress/N" in str(arguments[0]) and "w" in str(arguments[1]) and not paused:
        paused.append(signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM]))
        open("paused", "w").close()
        signal.sigwait([signal.SIGTERM])
        signal.pthread_sigmask(signal.SIG_SETMASK, paused[0])
        signal.raise_signal(signal.SIGTERM)
paused = []
sys.addaudithook(pause)
"""


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_stopped_run_goes_on_from_its_checkpoint(stop):
    sizes = {"spacings": 0.1, "t_end": 120, "reference": "none", "time": {"step": 0.25, "estimate": False}}
    write_study(**sizes)
    with running(env=starting_with(PAUSE)) as process:
        wait_until(Path("paused").exists, process)
        process.send_signal(stop)
        assert process.wait() == 128 + stop
    assert not run_times() and any(Path("results/study/runs").rglob("*.checkpoint/*"))
    tables_only()
    unbroken = sgpipe.solve(
        "finite-difference", CASES["kink"], spacing=0.1, length=48, t_end=120, snapshots=3, time=sizes["time"]
    )
    assert (xarray.load_dataset(next(iter(run_times()))).u == unbroken.u).all()
    assert not any(Path("results/study/runs").rglob(".*"))


# Ctrl-C, as the module is imported; "" stands for the very start of the process that runs Snakemake.
INTERRUPT = """
def interrupt(event, arguments):
    if event == "import" and arguments[0] == {module!r} and not os.path.exists("interrupted"):
        open("interrupted", "w").close()
        os.killpg(0, signal.SIGINT)
sys.addaudithook(interrupt)
if "sgpipe.pipeline.driver" in sys.orig_argv:
    interrupt("import", [""])
"""


@pytest.mark.parametrize("module", ["sgpipe.pipeline.commands", "", "snakemake.api", "sgpipe.study.plan"])
def test_ctrl_c_during_start_up_gives_no_traceback(module):
    environment = starting_with(INTERRUPT.format(module=module))
    with running(write_study(), stderr=subprocess.PIPE, env=environment) as process:
        assert b"Traceback" not in process.communicate()[1] and process.returncode == 130


def test_a_results_folder_that_cannot_be_written_gives_no_traceback():
    """As root can write anywhere, a hook refuses in the system's place."""
    refuse = """
def refuse(event, arguments):
    writes = event in ("os.mkdir", "os.remove", "os.utime") or (event == "open" and arguments[2] & 3)
    if writes and "results" in str(arguments[0]).split("/"):
        raise PermissionError(13, "Permission denied", str(arguments[0]))
sys.addaudithook(refuse)
"""
    write_study(spacings=0.8)
    output = tables_only(env=starting_with(refuse), succeeds=False).output
    assert "Permission denied: 'results/study" in output and "Traceback" not in output
