"""The flags of the command that started a study, for its jobs."""

import json
from pathlib import Path
from typing import NamedTuple

from sgpipe.study import outputs
from sgpipe.support import files


class Invocation(NamedTuple):
    """What the jobs must know of the command that started them.

    It travels in a file. As a rule's parameter it would count as a change, and a job on a cluster sees other flags.
    """

    forces_all: bool = False
    forced_files: frozenset[str] = frozenset()  # of runs that are to be solved again, from the study's folder
    retries: int = 0  # of a job on a cluster
    started: float = 0.0  # by the file system's clock, which dates the runs too

    def write(self, folder: Path) -> None:
        files.write_text(folder / outputs.INVOCATION, json.dumps([self.forces_all, [*self.forced_files], self.retries]))

    @classmethod
    def read(cls, folder: Path) -> "Invocation":
        path = folder / outputs.INVOCATION
        if not path.exists():
            return cls()
        forces_all, forced_files, retries = json.loads(path.read_bytes())
        return cls(forces_all, frozenset(forced_files), retries, path.stat().st_mtime)

    def rerun_asked_at(self, file: str) -> float:
        """Return when the user asked for this run to be solved again, or 0 if they did not."""
        return self.started if self.forces_all or file in self.forced_files else 0.0
