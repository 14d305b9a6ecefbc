"""The reference for laboratory data that have no exact solution."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sgpipe import limits, storage
from sgpipe.continuum.ring import resample
from sgpipe.runs.spec import RunSpec
from sgpipe.schemes.spectral import Spectral
from sgpipe.stepping.settings import Time

if TYPE_CHECKING:
    import xarray

_TOLERANCE = 1e-10
_COARSEST_SPACING = 0.1
_MOST_SITES = 1 << 20


def reference_for(finest: RunSpec) -> RunSpec | None:
    """A spectral run at least twice as fine. N is a power of two, so most added spacings keep it."""
    if finest.has_exact_solution or finest.scheme.frame != Spectral.frame:
        return None
    sites = 1 << math.ceil(math.log2(max(2 * finest.sites, finest.length / _COARSEST_SPACING)))
    if sites > _MOST_SITES or sites * finest.snapshots > limits.STORED_VALUES:
        return None
    time = Time.read({"order": 10, "tolerance": _TOLERANCE})
    return replace(finest, scheme=Spectral, parameters={}, sites=sites, time=time)


def execute_reference(spec: RunSpec) -> "xarray.Dataset":
    """The run, with `reference_error`: its time error plus its distance to a run on half the sites."""
    from sgpipe.runs.execute import execute  # planning needs only `reference_for`, and must stay light

    def at_two_resolutions(time: dict[str, float]) -> "xarray.Dataset":
        fine = replace(spec, time=Time.read({"order": spec.time.order, **time}))
        run, coarse = execute(fine), execute(replace(fine, sites=spec.sites // 2))
        if coarse.status != "ok":
            return coarse
        if run.status == "ok":
            pairs = zip(run.u.values, coarse.u.values, strict=True)
            distance = [np.abs(u - resample(half, run.winding, spec.sites)).max() for u, half in pairs]
            run["reference_error"] = storage.variable(
                "reference_error", "t", np.add(distance, run.time_error)
            )
        return run

    # On rough data the space error is large, and chasing a small time error would be wasted work.
    run = at_two_resolutions({"tolerance": 1e-3})
    if run.status == "ok":
        space_error = float(run.reference_error.max()) - run.time_error
        if run.time_error > (tolerance := max(_TOLERANCE, space_error / 10)):
            run = at_two_resolutions({"tolerance": tolerance})
    return run.assign_attrs(fingerprint=spec.fingerprint)
