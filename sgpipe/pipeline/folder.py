"""The workflow's bookkeeping in a results folder: its lock, its owner, the markers of batches, and the report."""

import fcntl
import json
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO

from sgpipe.pipeline.batches import Batch
from sgpipe.runs.locks import open_lock, try_to_lock
from sgpipe.runs.store import Store
from sgpipe.study import outputs
from sgpipe.study.plan import Plan
from sgpipe.support import files
from sgpipe.support.errors import InputError


def has_locks(folder: Path) -> bool:
    """Tell whether the file system of this folder supports locks."""
    with suppress(OSError), open_lock(folder / "flock") as file:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        return True
    return False


def lock_study(folder: Path) -> IO[str]:
    """Keep other workflows out of the results folder, until the file that is returned is closed."""
    file = open_lock(folder / outputs.STATE / "lock")
    if holder := try_to_lock(file):
        file.close()
        raise InputError(
            f"another run is still working on {folder}, as {holder}; "
            "wait for it or stop it with `kill`, or give this study another `name`"
        )
    return file


def claim(plan: Plan, folder: Path) -> str | None:
    """Note which study file the folder is for. Return a notice if the study's `name` takes it from another."""
    record, own = folder / outputs.ORIGIN, plan.study_file
    if own and own.resolve().is_relative_to(folder.resolve()):  # the resolved study
        return None
    before = Path(os.path.normpath(folder / record.read_text(encoding="utf-8"))) if record.exists() else None
    notice = None
    if before and before.is_file() and not (own and before.samefile(own)):
        if not plan.has_own_name:
            raise InputError(
                f"{folder} holds the results of {before}, and {own or 'this study'} would replace its report; "
                f"give this study another `name`, or `name: {plan.name}` to replace it"
            )
        notice = f"{folder} held the results of {before}. Its runs stay, and its tables and report are replaced."
    if own:
        files.write_text(record, os.path.relpath(own, folder))
    else:
        files.remove(record)
    return notice


def forget_untrue_markers(
    plan: Plan, batches: Iterable[Batch], promised: Iterable[Path], forced: frozenset[str]
) -> None:
    """Remove the markers of work that must be done again, so that Snakemake schedules it.

    A batch's marker lists the files that hold its runs. Snakemake sees only the marker, so it never deletes a run.
    `promised` are the figures that the report needs, and `forced` the runs that are about to be solved again.
    """
    folder = plan.folder
    if (folder / outputs.MEASURE_RAISED).exists():  # the cause may be gone, so the tables count as out of date
        with suppress(OSError), (folder / outputs.PLAN / plan.fingerprint).open("r+") as marker_file:
            marker_file.write(str(time.time()))  # Snakemake goes by a small file's content, not by its date
    store = Store(folder)
    for batch in batches:
        marker = folder / outputs.BATCHES / batch.name
        with suppress(OSError):
            since, listed = marker.stat().st_mtime_ns, json.loads(marker.read_bytes() or "[]")
            is_forced = any(run.file in forced for run in batch.runs)
            if is_forced or not all(store.is_unchanged_since(file, since) for file in listed):
                marker.unlink()
    if not all(path.exists() for path in promised):
        with suppress(OSError):
            (folder / outputs.TERMINAL_SUMMARY).unlink()


def clear_old_state(folder: Path, batches: list[Batch]) -> None:
    """Remove old progress files, and the markers of all other batches, so that undoing an edit counts as a change."""
    names = {batch.name for batch in batches}
    for path in (folder / outputs.BATCHES).glob("*"):
        if path.name not in names:
            files.remove(path)
    files.remove(folder / outputs.PROGRESS)
    (folder / outputs.PROGRESS).mkdir(parents=True)


def terminal_summary(folder: Path) -> str:
    """Return the text that ends `sgpipe run`, or nothing if there is no report."""
    summary = folder / outputs.TERMINAL_SUMMARY
    if not (summary.exists() and (folder / outputs.REPORT).exists()):
        return ""
    return f"\n{summary.read_text(encoding='utf-8')}\nReport: {folder / outputs.REPORT}"
