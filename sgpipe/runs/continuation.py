"""A run that starts from a stored run: from its lattice state where that is possible, and else with a notice."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from sgpipe.continuum.force_tree import Forcing
from sgpipe.continuum.ring import Array
from sgpipe.integrators.settings import Time, steps_in
from sgpipe.integrators.system import Breakdown, System
from sgpipe.runs.spec import RunSpec
from sgpipe.support.notices import Notice

_LATTICE_KEYS = ("scheme", "sites", "length", "x_min", "ends")
_NOTABLE_CHANGE = 1e-2


def stored_state(spec: RunSpec, system: System, step: float) -> Array | None:
    """The state in the case's file, if on this lattice it gives the file's u and u_t.

    The reader has dropped it if those were edited. It may still mean something else here: its plugin may have
    changed, or it may lie a part of a step beside the snapshot.
    """
    run = spec.case.stored_run
    if not run or run.state is None or not _is_same_lattice(spec):
        return None
    if len(run.state) > spec.lattice.fields and not _has_same_levels(spec, run.parameters, step):
        return None
    try:
        system.check(run.state)
        seen = spec.stepper(system, run.state, step, None).observe(0, True)
    except (Breakdown, ValueError, IndexError):
        return None
    pairs = [(seen.u, spec.data.u(spec.x))]
    if spec.lattice.frame.free_velocity:
        pairs.append((seen.u_t, spec.data.u_t(spec.x)))
    return run.state if all(np.abs(a - b).max() < 1e-9 * (1 + np.abs(b).max()) for a, b in pairs) else None


def rebuilt(spec: RunSpec, sums: dict[str, list[float]]) -> Notice | None:
    """What to say of a run with these invariants, which did not start from a stored state."""
    if not (run := spec.case.stored_run) or not sums:
        return None
    if not _is_same_lattice(spec):
        reason = "is of another scheme or grid"
    elif run.state is not None and spec.is_fully_discrete and not _has_same_force(spec, run.parameters):
        reason = "holds time levels that have felt another force"
    else:
        reason = "holds no state that gives them"
    text = f"the lattice's state was rebuilt from u and u_t, since the file {reason}"
    energy = sums.get("energy", sums["continuum_energy"])[0]
    if not run.energy:
        return Notice("state-rebuilt", f"{text}; the energy is {energy:.6g}")
    change = energy / run.energy - 1
    text += f"; the energy changed from {run.energy:.6g} to {energy:.6g} ({100 * change:+.2g}%)"
    return Notice("state-rebuilt", text, needs_attention=abs(change) > _NOTABLE_CHANGE)


def stale_levels(spec: RunSpec, notice_codes: Collection[str]) -> Notice | None:
    """Warn of a finished run, stored with these notices, that took levels from its file which do not fit its force.

    Version 0.2 did so, since it compared only the text of the two forces.
    """
    run = spec.case.stored_run
    if not run or run.state is None or "state-rebuilt" in notice_codes or not _is_same_lattice(spec):
        return None
    if len(run.state) <= spec.lattice.fields or _has_same_force(spec, run.parameters):
        return None
    text = (
        "this run went on from time levels that were computed under another value of the force, so it is accurate "
        "to first order only; delete its run file, and it is solved again"
    )
    return Notice("stale-levels", text, needs_attention=True)


def _has_same_levels(spec: RunSpec, stored: dict[str, Any], step: float) -> bool:
    """A state of several time levels holds for one step only, and those ahead have felt the force."""
    if not spec.has_own_step:
        interval = stored["t_end"] / (stored["snapshots"] - 1)
        asked = Time.read(stored.get("time") or {}).fixed_step(spec.spacing)
        if not (asked and math.isclose(step, interval / steps_in(interval, asked), rel_tol=1e-12)):
            return False
    return _has_same_force(spec, stored)


def _has_same_force(spec: RunSpec, stored: dict[str, Any]) -> bool:
    """Compare the forces by value. One that depends on t is never the same, since each run starts at t = 0."""
    forcing = spec.posed.forcing
    if not forcing or stored.get("force") != spec.resolved.get("force"):
        return stored.get("force") == spec.resolved.get("force")
    earlier = Forcing(forcing.force, stored["case"].get("parameters", {}), forcing.domain, forcing.mirror)
    return not forcing.reads_time and earlier.terms == forcing.terms


def _is_same_lattice(spec: RunSpec) -> bool:
    run = spec.case.stored_run
    return bool(run and all(run.parameters.get(key) == spec.resolved.get(key) for key in _LATTICE_KEYS))
