"""How much each invariant of a run changes, and whether that is bounded or secular."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sgpipe.analysis.record import Drift
from sgpipe.continuum.ring import Array
from sgpipe.runs import balance
from sgpipe.runs.spec import RunSpec

# A few periods of the slowest linear wave. Before that, one swing looks like a trend.
_SHORTEST_TIME = 20.0
_FEWEST_SAMPLES = 16
_EPSILON = float(np.finfo(float).eps)
_LEAST_SECULAR = 1e-10  # rounding can be biased, and then adds up in proportion to the steps


def _slope(t: Array, values: Array) -> float:
    centred = t - t.mean()
    return float((centred * values).sum() / (centred**2).sum())


def _growing(size: float, rate: float) -> Drift:
    return Drift(size, "secular", rate) if size > _LEAST_SECULAR else Drift(size, "rounding", None)


def drift(t: Array, change: Array, noise: float) -> Drift:
    """Classify a change over time. It is secular if its mean, or the size of its swings, grows in every quarter."""
    size = float(np.abs(change).max())
    if size <= noise:
        return Drift(size, "rounding", None)
    if t[-1] < _SHORTEST_TIME or len(t) < _FEWEST_SAMPLES:
        return Drift(size, "too-short", None)
    sizes = (len(t) + np.arange(3, -1, -1)) // 4  # the number of samples in each quarter
    starts = sizes.cumsum() - sizes
    means = np.add.reduceat(change, starts) / sizes
    spreads = np.sqrt(np.add.reduceat((change - means.repeat(sizes)) ** 2, starts) / sizes)
    steps = np.diff(means) * np.sign(means[-1] - means[0])
    # One step, as after a collision, moves the mean once; a trend moves it in every quarter.
    if steps.min() > 0.1 * steps.mean() and steps.sum() > max(spreads.mean(), noise):
        return _growing(size, _slope(t, change))
    if (spreads[1:] > 1.15 * spreads[:-1]).all() and spreads[-1] > 2 * spreads[0]:
        return _growing(size, _slope(t, np.maximum.accumulate(np.abs(change))))
    return Drift(size, "bounded", None)


def sampled(variables: Mapping[str, Any]) -> dict[str, Array]:
    """Return the invariants and the work at the times `t_sample`, from a run's variables."""
    names = [name for name in ("energy", "momentum", "continuum_energy", "work") if f"{name}_sampled" in variables]
    return {name: np.asarray(variables[f"{name}_sampled"][:]) for name in names}


def relative_changes(run: Any) -> dict[str, Array]:
    """Return each sampled invariant's change since t = 0, over the energy. `run` is an open file or a Dataset."""
    return balance.relative_changes(sampled(run.variables))


def drift_noise(variables: Mapping[str, Any], spec: RunSpec, steps: int) -> float:
    """Return the relative change of an invariant that rounding alone may cause."""
    energies = np.abs(variables["continuum_energy"][:])
    energy = float(energies.max() if spec.problem.is_forced else energies[0])
    # The steps add their rounding at random, and densities carry a factor 1/spacing².
    return _EPSILON * (10 * float(steps) ** 0.5 + 100 * spec.sites**0.5 / spec.spacing / max(energy, 1e-3))


def drifts(variables: Mapping[str, Any], spec: RunSpec, noise: float) -> dict[str, Drift]:
    """Return the drift of each quantity that the run's force and ends conserve."""
    problem = spec.problem
    if problem.is_forced and "work_sampled" not in variables:
        return {}
    changes = balance.relative_changes(sampled(variables))
    if not problem.domain.is_ring:
        changes.pop("momentum", None)
    t = variables["t_sample"][:]
    found = {name: drift(t, change, noise) for name, change in changes.items()}
    if "lax_drift" in variables and not problem.is_forced:
        found["lax"] = drift(variables["t"][:], variables["lax_drift"][:], noise + 10 * _EPSILON * spec.sites)
    return found
