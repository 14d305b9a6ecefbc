"""`python -m benchmarks.scale [PART ...]`: whole commands, with their tables and report, beside a peer or a release."""

import os
import sys
import tempfile
from pathlib import Path
from time import process_time
from typing import Any

import yaml

from benchmarks.common import ONE_THREAD, Cost, measured, release, verdict

_RELEASE = "49fb4dd"  # version 0.2
_SITES, _SPACING, _STEP, _STEPS = 200, 0.8, 0.25, 800
_SMALL_MEASURE = """
from sgpipe import measure

@measure
def centre(run):
    return float(run.u[-1, run.sizes["x"] // 2])
"""


def _run(study: dict[str, Any] | Path, *flags: Any, **environment: str) -> tuple[Cost, Path]:
    """Run a study in a folder of its own, and return the cost and the results."""
    folder = Path(tempfile.mkdtemp(dir="."))
    (folder / "study.yaml").write_text(study.read_text() if isinstance(study, Path) else yaml.safe_dump(study))
    (folder / "centre.py").write_text(_SMALL_MEASURE)
    cost = measured("-m", "sgpipe", "run", "study.yaml", *flags, folder=folder, **environment)
    return cost, folder / "results" / "study"


def _versions() -> dict[str, dict[str, str]]:
    """Return the environment in which each version runs."""
    return {"this version": {}, _RELEASE: {"PYTHONPATH": release(_RELEASE)}}


def _collisions(count: int, integrator: str) -> dict[str, Any]:
    velocities = {"from": 0.05, "to": 0.4, "count": count} if count > 1 else 0.3
    return {
        "schemes": "finite-difference",
        "baseline": None,
        "reference": "none",
        "spacings": _SPACING,
        "length": _SITES * _SPACING,
        "t_end": _STEPS * _STEP,
        "snapshots": 2,
        "time": {"integrator": integrator, "step": _STEP, "estimate": False},
        "cases": {"collide": {"kind": "kink-antikink", "velocity": velocities, "separation": 20}},
    }


def _cheap_collisions(count: int) -> dict[str, Any]:
    return _collisions(count, "splitting") | {"keep": "measures", "plugins": ["centre.py"], "analyses": ["centre"]}


def _numba_seconds(velocities: int = 300) -> float:
    """Return the time of one run in the loop that a user would write, without its imports and compiling."""
    import numpy as np

    from benchmarks.peers import numba_splitting

    x = (np.arange(_SITES) - _SITES // 2) * _SPACING
    numba_splitting(np.zeros((2, _SITES)), _SPACING, _STEP, 1)
    started = process_time()
    for v in np.linspace(0.05, 0.4, velocities):
        gamma = 1 / np.sqrt(1 - v * v)
        u = 4 * np.arctan(np.exp(gamma * (x + 10))) - 4 * np.arctan(np.exp(gamma * (x - 10)))
        u_t = -2 * v * gamma * (1 / np.cosh(gamma * (x + 10)) + 1 / np.cosh(gamma * (x - 10)))
        numba_splitting(np.array([u, u_t]), _SPACING, _STEP, _STEPS)
    return (process_time() - started) / velocities


def collisions() -> None:
    count = 10_000
    _run(_cheap_collisions(2))  # fills the kernel cache
    # The loop is timed before, between and after, since a shared machine changes its speed.
    before, (one, results) = _numba_seconds(), _run(_cheap_collisions(count), "--cores", 1)
    between, (two, _) = _numba_seconds(), _run(_cheap_collisions(count), "--cores", 2)
    loop = (before + between + _numba_seconds()) / 3 * count
    files = [path for path in results.parents[1].rglob("*") if path.is_file()]
    print(f"\n{count:,} collisions by splitting, with keep: measures. The numba loop takes {loop:.0f} s")
    print(f"   one core: {one}\n   two cores: {two}")
    verdict("times faster than the loop", loop / max(one.processor, two.processor), 3, at_least=True)
    verdict("files", len(files), 500)
    verdict("GB on disk", sum(path.stat().st_size for path in files) / 1e9, 1)
    verdict("GB in one process", max(one.gigabytes, two.gigabytes), 1)


def many_collisions() -> None:
    _run(_cheap_collisions(2))
    before, many, after = (_run(_cheap_collisions(count), "--cores", 2)[0] for count in (10_000, 100_000, 10_000))
    print(f"\n10,000 collisions: {before}\n100,000: {many}\n10,000 again: {after}")
    verdict("100,000 over 10,000", 2 * many.processor / (before.processor + after.processor), 11)
    verdict("GB in one process", many.gigabytes, 2)


def further_runs() -> None:
    import numpy as np
    import pandas as pd

    def not_stepping(count: int, environment: dict[str, str]) -> float:
        cost, results = _run(_collisions(count, "gauss"), "--cores", 1, **environment)
        return cost.processor - float(pd.read_csv(results / "tables" / "cost.csv")["solver_seconds"].sum())

    # A difference magnifies the machine's changes of speed, so the versions take turns, and each time is a best one.
    few, many, versions = 100, 700, _versions()
    rounds = [[[not_stepping(count, each) for count in (few, many)] for each in versions.values()] for _ in range(3)]
    now, before = np.diff(np.min(rounds, axis=0)).ravel() / (many - few)
    print("\nAll that is not stepping, for each further collision by gauss, with keep: runs")
    print(f"   this version: {1e3 * now:.1f} ms\n   {_RELEASE}: {1e3 * before:.1f} ms")
    verdict("ratio", now / before, 0.5)


def _beside_the_release(title: str, study: dict[str, Any] | Path, rounds: int) -> None:
    """Print each version's best time for a study. They take turns, after a round that fills the kernel cache."""
    versions = _versions()
    costs = [[_run(study, "--cores", 2, **each)[0] for each in versions.values()] for _ in range(1 + rounds)]
    now, before = (min(column, key=lambda cost: cost.processor) for column in zip(*costs[1:], strict=True))
    print(f"\n{title}\n   this version: {now}\n   {_RELEASE}: {before}")
    verdict("ratio of processor time", now.processor / before.processor, 0.7)
    verdict("ratio of wall time", now.wall / before.wall, 0.7)


def one_run() -> None:
    _beside_the_release("A study of one run", _collisions(1, "gauss"), rounds=3)


def default_study() -> None:
    _beside_the_release("The default study", Path(release(_RELEASE), "config", "config.yaml"), rounds=2)


if __name__ == "__main__":
    os.environ.update(ONE_THREAD)
    parts = {
        "collisions": collisions,
        "further": further_runs,
        "one": one_run,
        "default": default_study,
        "many": many_collisions,
    }
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for part in sys.argv[1:] or parts:
            parts[part]()
