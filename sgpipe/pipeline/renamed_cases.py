"""Giving a case that was renamed the runs that it had under its old name.

A run's file is named by its content, and only its folder by its case. So a new folder starts with what the old one
holds, and the store then judges those files like any others. The old folder stays as it is, since a study or a script
may name a file in it. The records of `keep: measures` need none of this, since they are found by fingerprint.
"""

import os
import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sgpipe.runs.checkpoint import folder_of
from sgpipe.study import outputs
from sgpipe.study.plan import Plan
from sgpipe.support import files


def take_over_runs(plan: Plan) -> list[str]:
    """Fill the folders that the plan's cases do not have yet, and return a notice for each case that was renamed.

    A folder that exists is left alone, so that a run which the user deletes from it is solved again.
    """
    names: dict[str, list[str]] = defaultdict(list)
    for run in (*plan.runs, *plan.references):
        folder, _, name = run.file.rpartition("/")
        names[folder].append(name)
    renamed = set()
    for root in (plan.folder, plan.folder / outputs.SCRATCH):
        in_use = {root / folder for folder in names}
        for folder, wanted in names.items():
            new = root / folder
            if not new.exists() and (sources := list(_folders_holding(wanted, new.parent, in_use))):
                _fill(new, sources)
                renamed |= {(new.name, old.name) for old in sources}
    return [f"the case {new} takes over the runs that are stored for {old}" for new, old in sorted(renamed)]


def _folders_holding(names: list[str], parent: Path, in_use: set[Path]) -> Iterator[Path]:
    """Yield the folders of former cases that hold one of these runs or its checkpoint, the newest first."""
    former = [folder for folder in parent.glob("[!.]*/") if folder not in in_use]
    for folder in sorted(former, key=lambda folder: -folder.stat().st_mtime_ns):
        held = {path.name for path in folder.iterdir()}
        if any(name in held or folder_of(Path(name)).name in held for name in names):
            yield folder


def _fill(new: Path, sources: list[Path]) -> None:
    """Make the folder from all files of the sources, since searches and longer runs use some that no plan names."""
    unfinished = new.with_name(f".{new.name}.part")
    files.remove(unfinished)
    unfinished.mkdir()
    for path in (path for source in sources for path in source.iterdir()):
        target = unfinished / path.name
        if path.suffix in (".lock", ".part") or target.exists():
            continue
        if path.is_dir():  # a checkpoint, which changes in place and so cannot be shared
            shutil.copytree(path, target)
            continue
        with suppress(OSError):  # not every file system has hard links
            os.link(path, target)
        if not target.exists():
            shutil.copy2(path, target)
    unfinished.rename(new)
