"""Linear waves of each scheme, from the linearisation of its equations."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.study.plan import Plan

_PHASES = np.pi * np.arange(1, 100) / 100  # kΔ; M may be singular at both ends


def _group_velocity(frequencies: Callable[[Array], Array], k: Array) -> Array:
    step = 1e-5 * k[0]
    return (frequencies(k + step) - frequencies(k - step)).real / (2 * step)


def dispersion_rows(plan: Plan) -> Iterator[dict[str, Any]]:
    lattices = {}
    for run in plan.runs:
        columns = {key: value for key, value in run.columns.items() if key.startswith("scheme.")}
        lattices[run.spec.scheme, repr(run.spec.parameters), run.spec.spacing] = run.spec.lattice, columns
    for lattice, columns in lattices.values():
        k, frame = _PHASES / lattice.dx, lattice.frame
        omega, continuum = lattice.frequencies(k), frame.frequencies(k)
        speed, continuum_speed = (_group_velocity(lattice.frequencies, k), _group_velocity(frame.frequencies, k))
        keys = {"scheme": lattice.scheme.name, "frame": frame.name, **columns, "spacing": lattice.dx}
        for branch in range(omega.shape[1]):
            nearest = int(np.abs(continuum[0] - omega[0, branch]).argmin())
            for i in range(len(k)):
                yield keys | {
                    "branch": branch,
                    "k": k[i],
                    "omega": omega[i, branch].real,
                    "growth_rate": round(omega[i, branch].imag, 9) + 0.0,
                    "group_velocity": speed[i, branch],
                    "continuum_omega": continuum[i, nearest],
                    "continuum_group_velocity": continuum_speed[i, nearest],
                }
