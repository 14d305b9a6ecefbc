"""The cost of a snapshot's soliton content, beside the stepping of the run that it comes from; and of its drift."""

import numpy as np

import sgpipe
from benchmarks.common import best_time, verdict
from sgpipe.continuum.ring import sites
from sgpipe.measures.spectrum.periodic import RingField


def soliton_content() -> None:
    case = {"kind": "kink-antikink", "velocity": 0.3, "separation": 20}
    setting = {"spacing": 0.8, "length": 160, "t_end": 200, "snapshots": 2, "time": {"step": 0.25, "estimate": False}}
    runs = [sgpipe.solve("finite-difference", case, **setting) for _ in range(10)]  # type: ignore[arg-type]
    stepping, snapshot = min(run.solver_seconds for run in runs), runs[0].isel(t=-1)
    kinds = " and ".join(sgpipe.soliton_content(snapshot)["kind"])
    content = best_time(lambda: sgpipe.soliton_content(snapshot))
    print(f"\nA collision with N = 200: stepping {stepping * 1e3:.1f} ms; finding its {kinds} {content * 1e3:.1f} ms")
    verdict("soliton content over stepping", content / stepping, 5)
    spectrum_drift()


def spectrum_drift() -> None:
    """Time the Floquet discriminant at all probes, which is what the drift of one snapshot costs."""
    length = 4 * 2**0.5 * np.pi
    wave = np.cos(2 * np.pi * sites(length, 64) / length)
    seconds = best_time(lambda: RingField.through(np.pi + wave, wave, length, 0).discriminant())
    verdict("milliseconds for the spectrum's drift in a snapshot with N = 64", seconds * 1e3, 1.5)
