"""Starting Snakemake for `sgpipe run` in a process of its own, and passing signals on to it."""

import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sgpipe.support.process import handling

_SECONDS_TO_STOP = 60


def launch(study: Path, snakemake_flags: list[str], relay: Callable[[str], Any] | None = None) -> int:
    """Run a study, and return the exit code. `relay` gets each line of output in place of the terminal."""
    command = [sys.executable, "-X", "utf8", "-m", "sgpipe.pipeline.driver", str(study), *snakemake_flags]
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT} if relay else {}
    # The new process inherits this, and so holds back a Ctrl-C until it can take one without a traceback.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        process = subprocess.Popen(command, encoding="utf-8", errors="replace", **pipes)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    with process, _stopping(process) as stops:
        if relay and process.stdout:
            for line in process.stdout:
                relay(line)
        process.wait()
    if signal.SIGINT in stops:
        raise KeyboardInterrupt
    if stops:
        return 128 + stops[0]
    return process.returncode if process.returncode >= 0 else 128 - process.returncode


@contextmanager
def _stopping(process: "subprocess.Popen[str]") -> Iterator[list[int]]:
    """Pass a signal on to Snakemake and to its jobs, which then save checkpoints. It alone would wait for them."""
    stops: list[int] = []
    jobs: list[Any] = []

    def stop(number: int, _: Any) -> None:
        import psutil

        stops.append(number)
        with suppress(psutil.Error):
            jobs.extend(psutil.Process(process.pid).children(recursive=True))
        process.send_signal(signal.SIGINT)  # on which it cancels the jobs of a cluster too
        for job in jobs:
            with suppress(psutil.Error):
                job.terminate()

    try:
        with handling(stop):
            yield stops
    finally:
        if jobs:
            import psutil

            psutil.wait_procs(jobs, _SECONDS_TO_STOP)
