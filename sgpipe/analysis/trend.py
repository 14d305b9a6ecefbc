"""How much each invariant of a run changes, and whether that is bounded or secular."""

from typing import Any, NamedTuple

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.runs import balance
from sgpipe.runs.spec import RunSpec

# A few periods of the slowest linear wave. Before that, one swing looks like a trend.
_SHORTEST_TIME = 20.0
_FEWEST_SAMPLES = 16
_EPSILON = float(np.finfo(float).eps)
_LEAST_SECULAR = 1e-10  # rounding can be biased, and then adds up in proportion to the steps


class Drift(NamedTuple):
    size: float
    trend: str  # rounding, too-short, bounded or secular
    rate: float | None  # a secular change per unit of time


def _slope(t: Array, values: Array) -> float:
    centred = t - t.mean()
    return float((centred * values).sum() / (centred**2).sum())


def _growing(size: float, rate: float) -> Drift:
    return Drift(size, "secular", rate) if size > _LEAST_SECULAR else Drift(size, "rounding", None)


def drift(t: Array, change: Array, noise: float) -> Drift:
    """Secular means that the change, or the size of its swings, keeps growing in the second half."""
    size = float(np.abs(change).max())
    if size <= noise:
        return Drift(size, "rounding", None)
    if t[-1] < _SHORTEST_TIME or len(t) < _FEWEST_SAMPLES:
        return Drift(size, "too-short", None)
    sizes = (len(t) + np.arange(3, -1, -1)) // 4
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


def sampled(run: Any) -> dict[str, Array]:
    """The invariants and the work at the times `t_sample`. `run` is an open file or a Dataset."""
    names = [name for name in ("energy", "momentum", "continuum_energy", "work") if f"{name}_sampled" in run.variables]
    return {name: np.asarray(run[f"{name}_sampled"][:]) for name in names}


def relative_changes(run: Any) -> dict[str, Array]:
    """Each sampled invariant's change since t = 0, over the energy."""
    return balance.relative_changes(sampled(run))


def drifts(run: Any, spec: RunSpec) -> dict[str, Any]:
    """Of the quantities that the run's force and ends conserve."""
    changes = {} if spec.problem.is_forced and "work_sampled" not in run.variables else relative_changes(run)
    if not spec.problem.domain.is_ring:
        changes.pop("momentum", None)
    energies = np.abs(run["continuum_energy"][:])
    energy = float(energies.max() if spec.problem.is_forced else energies[0])
    # The steps add their rounding at random, and densities carry a factor 1/spacing².
    noise = _EPSILON * (10 * float(run.steps) ** 0.5 + 100 * spec.sites**0.5 / spec.spacing / max(energy, 1e-3))
    t = run["t_sample"][:]
    found = {name: drift(t, change, noise) for name, change in changes.items()}
    if "lax_drift" in run.variables and not spec.problem.is_forced:
        found["lax"] = drift(run["t"][:], run["lax_drift"][:], noise + 10 * _EPSILON * spec.sites)
    record: dict[str, Any] = {"drift_noise": noise}
    for name, (size, trend, rate) in found.items():
        record |= {f"{name}_drift": size, f"{name}_trend": trend, f"{name}_rate": rate}
    return record
