"""Timing, and processes to time."""

import atexit
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    started = perf_counter()
    result = function()
    return perf_counter() - started, result


def best_time(function: Callable[[], Any], budget: float = 3.0, most: int = 25) -> float:
    """The shortest of as many runs as fit in the budget."""
    times = [timed(function)[0]]
    while sum(times) < budget and len(times) < most:
        times.append(timed(function)[0])
    return min(times)


class Cost(NamedTuple):
    wall: float
    processor: float  # of the command and of all that it started
    gigabytes: float  # the peak of the largest of those processes

    def __str__(self) -> str:
        return f"{self.processor:.1f} s of processor time, {self.wall:.1f} s of wall time, {self.gigabytes:.2f} GB"


def measured(*words: Any, folder: Path, **environment: str) -> Cost:
    """Run Python, with the 256 file descriptors that some systems allow."""

    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))

    started, command = perf_counter(), [sys.executable, *map(str, words)]
    with (folder / "output.txt").open("w") as output:
        options: dict[str, Any] = {"stdout": output, "stderr": output, "preexec_fn": limit}
        process = subprocess.Popen(command, cwd=folder, env=os.environ | environment, **options)
        _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise RuntimeError((folder / "output.txt").read_text())
    return Cost(perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6)


@cache
def release(commit: str) -> str:
    """Return a folder for PYTHONPATH with that version from this clone's history. It lasts as long as the process."""
    folder = tempfile.mkdtemp(prefix=f"sgpipe-{commit}-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def verdict(name: str, value: float, target: float, at_least: bool = False) -> None:
    met = value >= target if at_least else value <= target
    print(
        f"=> {name}: {value:.3g} (target {'≥' if at_least else '≤'} {target:g}){'' if met else '  MISSED'}", flush=True
    )
