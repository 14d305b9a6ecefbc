"""The lattice's state at t = 0. It is made from the case's data, or taken from the run that it goes on from."""

from typing import NamedTuple

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.integrators.start import initial_state
from sgpipe.integrators.system import Breakdown, System
from sgpipe.runs.spec import RunSpec
from sgpipe.support.errors import Notice

_LATTICE_KEYS = ("scheme", "sites", "length", "x_min", "ends")
_NOTABLE_CHANGE = 1e-2  # of the energy, relative


class StartState(NamedTuple):
    """The state from which a run starts, and how it came about."""

    state: Array
    shift: float  # that was added to u to meet the constraint of a frame
    is_from_stored_run: bool


def start_state(spec: RunSpec, system: System) -> StartState:
    """Return the state at t = 0, which meets the system's constraints. Raise Breakdown if there is none."""
    assert spec.problem.stored_run or not spec.problem.leg, "a later leg needs the end of the one before"
    stored = _stored_state(spec, system, spec.method.step or spec.method.first_step())
    given = initial_state(spec.method) if stored is None else stored
    system.check(given)
    state = system.project(given)
    shift = float(np.mean(state[0] - given[0])) if system.constrains_mean else 0.0
    return StartState(state, shift, is_from_stored_run=stored is not None)


def _stored_state(spec: RunSpec, system: System, step: float) -> Array | None:
    """Return the state in the case's file, if on this lattice it gives the file's u and u_t.

    The reader has dropped it if those were edited. It may still mean something else here: its plugin may have
    changed, or it may lie a part of a step beside the snapshot.
    """
    run = spec.problem.stored_run
    if not run or run.state is None or not starts_from_same_lattice(spec):
        return None
    if spec.method.depends_on_step(run.state) and not spec.method.can_take_levels_of(run.parameters, step):
        return None
    try:
        system.check(run.state)
        seen = spec.method.stepper(system, run.state, step, None).observe(0)
    except (Breakdown, ValueError, IndexError):
        return None
    pairs = [(seen.u, spec.problem.data.u(spec.x))]
    if spec.method.lattice.frame.free_velocity:
        pairs.append((seen.u_t, spec.problem.data.u_t(spec.x)))
    return run.state if all(np.abs(a - b).max() < 1e-9 * (1 + np.abs(b).max()) for a, b in pairs) else None


def rebuilt_notice(spec: RunSpec, sums: dict[str, list[float]]) -> Notice | None:
    """Say why a run could not take the state of the stored run that it starts from, and how that changed the energy.

    `sums` are the new run's invariants at its snapshots.
    """
    if not (run := spec.problem.stored_run) or not sums:
        return None
    if not starts_from_same_lattice(spec):
        reason = "is of another scheme or grid, or has other ends"
    elif run.state is not None and spec.method.has_felt_another_force(run.parameters):
        reason = "holds time levels that have felt another force"
    elif spec.problem.ends_move:
        reason = "ended with other data at the ends than those at t = 0"
    else:
        reason = "holds no state that gives them"
    source = "leg before" if spec.problem.leg else "file"
    text = f"the lattice's state was rebuilt from u and u_t, since the {source} {reason}"
    energy = sums.get("energy", sums["continuum_energy"])[0]
    if not run.energy:
        return Notice("state-rebuilt", f"{text}; the energy is {energy:.6g}")
    change = energy / run.energy - 1
    text += f"; the energy changed from {run.energy:.6g} to {energy:.6g} ({100 * change:+.2g}%)"
    return Notice("state-rebuilt", text, needs_attention=abs(change) > _NOTABLE_CHANGE)


def starts_from_same_lattice(spec: RunSpec) -> bool:
    """Tell whether the case is a stored run of this scheme, grid and ends."""
    run = spec.problem.stored_run
    return bool(run and all(run.parameters.get(key) == spec.resolved.get(key) for key in _LATTICE_KEYS))
