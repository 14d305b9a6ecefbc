"""Timing, and processes to time."""

import os
import resource
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter, sleep
from typing import Any

import psutil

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


def python(*words: Any, folder: Path, **environment: str) -> None:
    subprocess.run(
        [sys.executable, *map(str, words)], cwd=folder, env=os.environ | environment, check=True, capture_output=True
    )


def watched(*words: Any, folder: Path, open_files: int = 256) -> tuple[float, float]:
    """Run Python; returns its seconds, and the peak in GB of all its processes together."""

    def limit() -> None:
        resource.setrlimit(resource.RLIMIT_NOFILE, (open_files, open_files))

    started, peak = perf_counter(), 0
    process = psutil.Popen([sys.executable, *map(str, words)], cwd=folder, preexec_fn=limit, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            peak = max(peak, sum(one.memory_info().rss for one in (process, *process.children(recursive=True))))
        except psutil.NoSuchProcess:
            continue
        sleep(0.05)
    if process.returncode:
        raise RuntimeError(f"{words} failed")
    return perf_counter() - started, peak / 1e9


def verdict(name: str, value: float, target: float, at_least: bool = False) -> None:
    met = value >= target if at_least else value <= target
    print(
        f"=> {name}: {value:.3g} (target {'≥' if at_least else '≤'} {target:g}){'' if met else '  MISSED'}", flush=True
    )
