"""One live workflow for each results folder, and one writer for each run.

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

from sgpipe.study import outputs
from sgpipe.support.errors import InputError


def _opened(path: Path) -> IO[str]:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.open("a+")


def _take(file: IO[str]) -> str | None:
    """Who holds the lock, if another does. On a file system without locks, nobody does."""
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


def has_locks(folder: Path) -> bool:
    with suppress(OSError), _opened(folder / "flock") as file:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        return True
    return False


def lock_study(folder: Path) -> IO[str]:
    """The lock is held until the file is closed."""
    file = _opened(folder / outputs.STATE / "lock")
    if holder := _take(file):
        file.close()
        raise InputError(
            f"another run is still working on {folder}, as {holder}; "
            "wait for it or stop it with `kill`, or give this study another `name`"
        )
    return file


def lock_file(run: Path) -> Path:
    """It exists while the run is being solved, and after a job was killed in that time."""
    return run.with_name(f".{run.stem}.lock")


@contextmanager
def sole_writer(run: Path) -> Iterator[None]:
    """Wait until no other job is solving the run. One can outlive a killed Snakemake."""
    path = lock_file(run)
    while True:
        with _opened(path) as file:
            if holder := _take(file):
                logging.getLogger("sgpipe").warning("waiting for %s, which is solving %s", holder, run)
                print(f"Waiting for {holder}, which is still solving {run}", flush=True)
                fcntl.flock(file, fcntl.LOCK_EX)
            elif os.fstat(file.fileno()).st_nlink:  # or else the last holder has just removed this file
                try:
                    yield
                finally:
                    path.unlink(missing_ok=True)
                return
