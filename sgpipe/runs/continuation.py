"""A run that starts from a stored run: from its lattice state where that is possible, and else with a notice."""

from collections.abc import Collection

import numpy as np

from sgpipe.continuum.ring import Array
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
    if len(run.state) > spec.method.lattice.fields and not spec.method.can_take_levels_of(run.parameters, step):
        return None
    try:
        system.check(run.state)
        seen = spec.method.stepper(system, run.state, step, None).observe(0, True)
    except (Breakdown, ValueError, IndexError):
        return None
    pairs = [(seen.u, spec.problem.data.u(spec.x))]
    if spec.method.lattice.frame.free_velocity:
        pairs.append((seen.u_t, spec.problem.data.u_t(spec.x)))
    return run.state if all(np.abs(a - b).max() < 1e-9 * (1 + np.abs(b).max()) for a, b in pairs) else None


def rebuilt(spec: RunSpec, sums: dict[str, list[float]]) -> Notice | None:
    """What to say of a run with these invariants, which did not start from a stored state."""
    if not (run := spec.case.stored_run) or not sums:
        return None
    if not _is_same_lattice(spec):
        reason = "is of another scheme or grid"
    elif (
        run.state is not None and spec.method.is_discrete_in_time and not spec.problem.has_same_force_as(run.parameters)
    ):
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
    if len(run.state) <= spec.method.lattice.fields or spec.problem.has_same_force_as(run.parameters):
        return None
    text = (
        "this run went on from time levels that were computed under another value of the force, so it is accurate "
        "to first order only; delete its run file, and it is solved again"
    )
    return Notice("stale-levels", text, needs_attention=True)


def _is_same_lattice(spec: RunSpec) -> bool:
    run = spec.case.stored_run
    return bool(run and all(run.parameters.get(key) == spec.resolved.get(key) for key in _LATTICE_KEYS))
