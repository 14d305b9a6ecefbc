"""What checkpoints add to a long run."""

import tempfile
from pathlib import Path

from benchmarks.common import timed, verdict
from sgpipe.runs.checkpoint import Checkpoint
from sgpipe.runs.execute import solved
from sgpipe.runs.solve import read_run

_DEFAULT_INTERVAL = 600


def checkpoints() -> None:
    """One checkpoint is timed by the clock, with its wait for the disk, and set against the default interval."""
    print("\nCheckpoints of finite-difference and its companion")
    for sites in (1_000, 30_000, 300_000):
        keys = {"length": sites / 10, "t_end": 0.1, "snapshots": 2, "time": {"step": 0.1}}
        spec = read_run("finite-difference", {"kind": "kink", "velocity": 0.3}, 0.1, keys)
        with tempfile.TemporaryDirectory(dir=".") as folder:
            checkpoint = Checkpoint(Path(folder, "run.nc"))
            solved(spec, checkpoint)
            seconds = max(timed(checkpoint.save)[0] for _ in range(3))
        verdict(f"N = {sites:,}: {seconds:.3f} s each; percent of the time", 100 * seconds / _DEFAULT_INTERVAL, 1)
