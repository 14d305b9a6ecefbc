"""How far a run's invariants have changed, and whether that shows the run to be lost."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.runs.spec import RunSpec
from sgpipe.support.errors import Notice

_VACUUM = 1e-24  # an energy that is too small to divide by
_LEAST_SHARE = 1e-3  # of the largest energy: a driven run may begin with nothing but rounding
_LOST_TIME_ERROR = 0.5
_LOST_BALANCE = 0.1
_LOST_CONTINUUM_ENERGY = 2.0  # which no lattice conserves, so only its growth to a multiple tells


def relative_changes(samples: Mapping[str, Any]) -> dict[str, Array]:
    """Return each sampled invariant's change since t = 0, divided by the energy.

    Under a force there is only one invariant, the energy less the work. A vacuum gives none.
    """
    series = {name: np.asarray(values) for name, values in samples.items()}
    if "work" in series:  # damping can take the energy to 0, so the scale is its largest value so far
        largest = np.maximum.accumulate(np.abs(series.get("energy", [0.0])))
        if largest[-1] < _VACUUM:
            return {}
        balance = series["energy"] - series["work"]
        return {"energy": (balance - balance[0]) / np.maximum(largest, _LEAST_SHARE * largest[-1])}
    continuum = abs(series["continuum_energy"][0])
    own = abs(series.get("energy", series["continuum_energy"])[0])
    if min(own, continuum) < _VACUUM:
        return {}
    return {name: (v - v[0]) / (continuum if name == "continuum_energy" else own) for name, v in series.items()}


def lost_run(
    spec: RunSpec, time_error: float | None, samples: Mapping[str, Any], codes: Collection[str]
) -> Notice | None:
    """Return a warning if the time error or the energy shows that the stored field is no solution of its lattice.

    `codes` are those of the run's other notices.
    """
    if "tolerance-missed" in codes:  # which says as much, and until when the run holds
        return None
    if time_error and time_error > _LOST_TIME_ERROR:
        sign: str | None = f"the time error is {time_error:.2g}"
    else:
        sign = _sign_in_energy(spec, samples)
    if not sign:
        return None
    text = f"{sign}, so the field is not to be trusted: the step is unstable or too long, or the motion is chaotic"
    return Notice("lost", f"{text}; shorten the step, or `t_end`", needs_attention=True)


def _sign_in_energy(spec: RunSpec, samples: Mapping[str, Any]) -> str | None:
    """Say how the energy shows that the run is lost, if it does."""
    changes = relative_changes(samples) if len(samples.get("continuum_energy", ())) else {}
    if "energy" in changes:
        miss = np.abs(changes["energy"]).max()
        if miss > _LOST_BALANCE * _turnovers(spec):
            return f"the energy{', less the work,' if spec.problem.is_forced else ''} changes by {100 * miss:.3g}%"
    elif changes:
        growth = changes["continuum_energy"].max()
        if growth > _LOST_CONTINUUM_ENERGY:
            return f"the energy grows to {1 + growth:.3g} times its first value"
    return None


def _turnovers(spec: RunSpec) -> float:
    """Return how often thermal noise replaces the whole energy. Each time adds the step's error to the balance."""
    forcing = spec.problem.forcing
    if not (forcing and spec.problem.is_stochastic):
        return 1.0
    damping = forcing.damping(forcing.places(spec.x), np.linspace(0, spec.problem.t_end, 9)[:, None])
    return max(1.0, spec.problem.t_end * float(damping.mean()))
