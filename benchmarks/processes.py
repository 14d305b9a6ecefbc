"""Whole processes: a job of one small run, one of a large run, and compiling."""

import tempfile
from pathlib import Path

from benchmarks.common import measured, verdict
from sgpipe.pipeline.batches import make_batches
from sgpipe.study.document import Document
from sgpipe.study.plan import plan_document


def _job(spacing: float, length: float, t_end: float, snapshots: int) -> list[str]:
    size = {"spacings": spacing, "length": length, "t_end": t_end, "snapshots": snapshots}
    cases = {"kink": {"kind": "kink", "velocity": 0.3}}
    plan = plan_document(Document({"schemes": "tsuchida-two-component", "baseline": None, "cases": cases, **size}))
    return ["-m", "sgpipe.pipeline.jobs", "solve", make_batches(plan)[0].order().to_json()]


def whole_processes() -> None:
    with tempfile.TemporaryDirectory() as name:

        def cost(*words: object) -> tuple[float, float]:
            folder = Path(tempfile.mkdtemp(dir=name))  # a job would skip a run that is there
            found = measured(*words, folder=folder, NUMBA_CACHE_DIR=f"{name}/numba", SGPIPE_CACHE=f"{name}/job")
            return found.wall, found.gigabytes

        scripts = [cost(Path(__file__).with_name("one_kernel.py"))[0] for _ in range(6)]
        cold, *jobs = [cost(*_job(0.2, 96, 6, 31))[0] for _ in range(6)]
        floor, warm = min(scripts), min(jobs)
        print(f"\nThe script takes {floor:.2f} s, a small job {warm:.2f} s, and compiling for it {cold - warm:.1f} s")
        verdict("job over script", warm / floor, 1.2)
        verdict("GB at N = 1e6", cost(*_job(0.1, 1e5, 1, 3))[1], 1.5)
