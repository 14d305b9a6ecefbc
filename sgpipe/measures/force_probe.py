"""Asking a run's force what it would do to fields and at times of our choosing."""

from typing import Any

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.runs.spec import RunSpec

# Fractions of a span of time with no common period.
FRACTIONS = np.arange(24) * (np.sqrt(5) - 1) / 2 % 1
_MOST_SITES = 2000


def force_on(spec: RunSpec, x: Array, t: Any, u: Any, u_t: Any = 0.0, u_x: Any = 0.0) -> Array:
    """Evaluate the study's force, without its noise and without absorbing layers. It is 0 where it is not defined."""
    values = {"x": x, "t": np.asarray(t, float), "L": spec.problem.length}
    values |= {"u": np.asarray(u, float), "u_t": np.asarray(u_t, float), "u_x": np.asarray(u_x, float)}
    with np.errstate(all="ignore"):
        bias, damping, extra = (
            spec.problem.force.term(key, spec.case.parameters, values) for key in ("bias", "damping", "extra")
        )
        total = bias - damping * u_t + extra + np.zeros(np.broadcast(x, t, u).shape)
    return np.where(np.isfinite(total), total, 0.0)


def history(spec: RunSpec, times: Array) -> Array:
    """Return the force on a few fixed fields of no special value, with a row for each time."""
    x = spec.x[:: 1 + spec.sites // _MOST_SITES]
    fields = ((0.7, 0.4, -0.3), (2.3, -0.9, 1.1))
    return np.hstack([force_on(spec, x, times[:, None], *field) for field in fields])


def swing(spec: RunSpec) -> float:
    """Return how much the force changes with time during the run, which is 0 if it does not depend on t."""
    if not spec.problem.force.acts:
        return 0.0
    return float(np.ptp(history(spec, spec.problem.t_end * FRACTIONS), axis=0).max())
