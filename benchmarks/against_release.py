"""The stepping of `gauss` beside that of version 0.2. Each version has a process of its own, and they take turns."""

import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from benchmarks.common import release, verdict

RELEASE = "49fb4dd"
SCHEMES = ("tsuchida-two-component", "tsuchida-scalar", "izergin-korepin")
SPACINGS = {200: 0.32, 2560: 0.025}  # for each number of sites
STEP, STEPS, ROUNDS = 0.25, 400, 9


def _use_version_in(folder: str) -> None:
    sys.path.insert(0, folder)
    logging.getLogger("sgpipe").setLevel(logging.ERROR)


def _solve(scheme: str, sites: int) -> tuple[float, float, Any]:
    """Return the nanoseconds for a site and step, the iterations of a step, and u at the end."""
    import sgpipe  # only now, when the process knows which version

    case, spacing = {"kind": "breather", "frequency": 0.6, "phase": "pi/2"}, SPACINGS[sites]
    size: dict[str, Any] = {"spacing": spacing, "length": sites * spacing, "t_end": STEP * STEPS, "snapshots": 2}
    run = sgpipe.solve(scheme, case, time={"step": STEP, "estimate": False}, **size)
    return 1e9 * run.solver_seconds / (sites * STEPS), run.iterations / STEPS, run.u.values[-1]


def _process(folder: str) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, get_context("spawn"), _use_version_in, (folder,))


def gauss() -> None:
    print(f"\nns for a site and Gauss step (and iterations a step), in release {RELEASE} and now", flush=True)
    gains, differences = [], []
    with _process(release(RELEASE)) as before, _process(str(Path(__file__).parents[1])) as now:
        for scheme, sites in product(SCHEMES, SPACINGS):
            rounds = [[each.submit(_solve, scheme, sites).result() for each in (before, now)] for _ in range(ROUNDS)]
            old, new = (min(runs, key=lambda run: run[0]) for runs in zip(*rounds, strict=True))
            gains.append(old[0] / new[0])
            differences.append(abs(old[2] - new[2]).max())
            costs = "".join(f"{cost:6.0f} ({iterations:.2f})" for cost, iterations, _ in (old, new))
            print(f"   {scheme:23} N = {sites:4}{costs}   {gains[-1]:.2f} times faster", flush=True)
    verdict("least gain", min(gains), 1.5, at_least=True)
    verdict("largest difference of u", max(differences), 1e-10)
