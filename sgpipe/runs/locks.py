"""File locks, by which each run has one writer, and each results folder one live workflow.

The kernel drops these locks when their process dies, however it dies. So, unlike Snakemake's lock
files, they never need breaking, and they cannot be broken by mistake.
"""

import fcntl
import logging
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO


def open_lock(path: Path) -> IO[str]:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.open("a+")


def try_to_lock(file: IO[str]) -> str | None:
    """Take the lock without waiting. If another process holds it, return a description of that process.

    On a file system without locks, this always succeeds.
    """
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.seek(0)
        return file.read().strip() or "an unknown process"
    except OSError:
        return None
    with suppress(OSError):  # on a full disk the lock holds all the same
        file.truncate(0)
        os.write(file.fileno(), f"process {os.getpid()} on {socket.gethostname()}".encode())
    return None


def lock_file(run: Path) -> Path:
    """Return the file that exists while the run is being solved, and after a job was killed in that time."""
    return run.with_name(f".{run.stem}.lock")


@contextmanager
def sole_writer(run: Path) -> Iterator[None]:
    """Hold the run's lock, after waiting for any other job that solves it. A job can outlive a killed Snakemake."""
    path = lock_file(run)
    while True:
        with open_lock(path) as file:
            if holder := try_to_lock(file):
                logging.getLogger("sgpipe").warning("waiting for %s, which is solving %s", holder, run)
                print(f"Waiting for {holder}, which is still solving {run}", flush=True)
                fcntl.flock(file, fcntl.LOCK_EX)
            elif os.fstat(file.fileno()).st_nlink:  # or else the last holder has just removed this file
                try:
                    yield
                finally:
                    path.unlink(missing_ok=True)
                return
