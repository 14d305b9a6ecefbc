"""The reference: a fine spectral run that stands in for the true solution of laboratory data that have no exact one."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sgpipe.continuum.problem import Problem
from sgpipe.continuum.ring import Array
from sgpipe.integrators.settings import Time
from sgpipe.runs.checkpoint import Checkpoint
from sgpipe.runs.execute import solved
from sgpipe.runs.history import History
from sgpipe.runs.spec import RunSpec
from sgpipe.schemes.spectral import Spectral
from sgpipe.support import limits

_TOLERANCE = 1e-10
_FIRST_STEP = 0.125
_COARSEST_SPACING = 0.1
_MOST_SITES = 1 << 20


def reference_for(finest: RunSpec) -> RunSpec | None:
    """Return the reference for a problem whose finest run is given, or None if it needs none or can have none.

    It is at least twice as fine. Its number of sites is a power of two, so adding a spacing seldom changes it.
    """
    if finest.problem.has_exact_solution or finest.scheme.frame != Spectral.frame:
        return None
    sites = 1 << math.ceil(math.log2(max(2 * finest.sites, finest.problem.length / _COARSEST_SPACING)))
    if sites > _MOST_SITES or sites * finest.problem.snapshots > limits.STORED_VALUES:
        return None
    time = Time.read({"order": 10, "tolerance": _TOLERANCE})
    problem = finest.problem
    if problem.case.starts_on_lattice:
        problem = Problem(problem.case.model_copy(update={"start": "continuum"}), problem.setting, Spectral.frame)
    reference = RunSpec(Spectral, {}, problem, sites, time)
    # Under noise there is none, and where the force or an end is not smooth it would be no better than the runs.
    return reference if reference.method.expected.order == Spectral.order else None


def solve_reference(spec: RunSpec, checkpoint: Checkpoint) -> History:
    """Solve a reference, and add its `reference_error`: its time error plus its distance to a run on half the sites."""

    def run_with(sites: int, **time: Any) -> History:
        return solved(replace(spec, sites=sites, time=Time.read({"order": spec.time.order, **time})), checkpoint)

    def distance_to_half(run: History) -> Array:
        """Return the largest difference in u at each snapshot, or infinity if either run has failed."""
        if run.failure:
            return np.array([np.inf])
        half = run_with(spec.sites // 2, step=run.step, estimate=False)
        if half.failure:
            return np.array([np.inf])
        resampled = (spec.problem.domain.resample(u, spec.problem.winding, spec.sites) for u, _ in half.fields)
        return np.array([np.abs(u - coarse).max() for (u, _), coarse in zip(run.fields, resampled, strict=True)])

    # On rough or chaotic data the space error is large, and chasing a small time error is wasted work.
    run = run_with(spec.sites, step=_FIRST_STEP)
    distance = distance_to_half(run)
    tolerance = max(_TOLERANCE, distance.max() / 10 if np.isfinite(distance).all() else 0)
    if run.failure or (run.time_error or 0.0) > tolerance:
        run = run_with(spec.sites, tolerance=tolerance)
        distance = distance_to_half(run)
    if np.isfinite(distance).all():
        run.series["reference_error"] = (distance + (run.time_error or 0.0)).tolist()
    return run
