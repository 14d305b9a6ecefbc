"""Keeping what a results folder says about itself true."""

import os
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from sgpipe.pipeline.batches import Batch
from sgpipe.study import outputs
from sgpipe.study.plan import Plan
from sgpipe.support import files
from sgpipe.support.errors import InputError


def claim(plan: Plan, folder: Path) -> str | None:
    """Note which study file the folder is for. Returns a notice if it takes the folder from another by `name`."""
    record, own = folder / outputs.ORIGIN, plan.study.file
    if own and own.resolve().is_relative_to(folder.resolve()):  # the resolved study
        return None
    before = Path(os.path.normpath(folder / record.read_text(encoding="utf-8"))) if record.exists() else None
    notice = None
    if before and before.is_file() and not (own and before.samefile(own)):
        if not plan.study.settings.name:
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
    """A batch's marker says that its runs are there. Snakemake sees only that, so it never deletes a run.

    `promised` are the figures that the report needs, and `forced` the runs that are about to be solved again.
    """
    folder = plan.folder
    if (folder / outputs.MEASURE_RAISED).exists():  # the cause may be gone, so the tables count as out of date
        with suppress(OSError), (folder / outputs.PLAN / plan.fingerprint).open("r+") as marker_file:
            marker_file.write(str(time.time()))  # Snakemake goes by a small file's content, not by its date
    for batch in batches:
        marker = folder / outputs.BATCHES / batch.name
        with suppress(OSError):
            since = marker.stat().st_mtime_ns
            if any(run.file in forced or not _is_there_since(f"{folder}/{run.file}", since) for run in batch.runs):
                marker.unlink()
    if not all(path.exists() for path in promised):
        with suppress(OSError):
            (folder / outputs.TERMINAL_SUMMARY).unlink()


def _is_there_since(path: str, nanoseconds: int) -> bool:
    try:
        return os.stat(path).st_mtime_ns <= nanoseconds  # noqa: PTH116 (several times faster)
    except OSError:
        return False


def clear_old_state(folder: Path, batches: list[Batch]) -> None:
    """Markers of other batches go too, so that undoing an edit counts as a change."""
    names = {batch.name for batch in batches}
    for path in (folder / outputs.BATCHES).glob("*"):
        if path.name not in names:
            files.remove(path)
    files.remove(folder / outputs.PROGRESS)
    (folder / outputs.PROGRESS).mkdir(parents=True)


def retire_report(folder: Path) -> None:
    """Until a new one is written, the old report must not pass for that of today's study and runs."""
    with suppress(FileNotFoundError):
        (folder / outputs.REPORT).replace(folder / outputs.OUTDATED_REPORT)


def terminal_summary(folder: Path) -> str:
    summary = folder / outputs.TERMINAL_SUMMARY
    if not (summary.exists() and (folder / outputs.REPORT).exists()):
        return ""
    return f"\n{summary.read_text(encoding='utf-8')}\nReport: {folder / outputs.REPORT}"
