"""Whether an invariant's change is bounded or secular."""

from typing import NamedTuple

import numpy as np

from sgpipe.continuum.ring import Array

# A few periods of the slowest linear wave. Before that, one swing looks like a trend.
_SHORTEST_TIME = 20.0
_FEWEST_SAMPLES = 16


class Drift(NamedTuple):
    size: float
    trend: str  # rounding, too-short, bounded or secular
    rate: float | None  # a secular change per unit of time


def _slope(t: Array, values: Array) -> float:
    centred = t - t.mean()
    return float((centred * values).sum() / (centred**2).sum())


def drift(t: Array, change: Array, noise: float) -> Drift:
    """Secular means that the change, or the size of its swings, keeps growing in the second half."""
    size = float(np.abs(change).max())
    if size <= noise:
        return Drift(size, "rounding", None)
    if t[-1] < _SHORTEST_TIME or len(t) < _FEWEST_SAMPLES:
        return Drift(size, "too-short", None)
    quarters = np.array_split(np.arange(len(t)), 4)
    means = np.array([change[part].mean() for part in quarters])
    spreads = np.array([change[part].std() for part in quarters])
    steps = np.diff(means) * np.sign(means[-1] - means[0])
    # One step, as after a collision, moves the mean once; a trend moves it in every quarter.
    if steps.min() > 0.1 * steps.mean() and steps.sum() > max(spreads.mean(), noise):
        return Drift(size, "secular", _slope(t, change))
    if (spreads[1:] > 1.15 * spreads[:-1]).all() and spreads[-1] > 2 * spreads[0]:
        return Drift(size, "secular", _slope(t, np.maximum.accumulate(np.abs(change))))
    return Drift(size, "bounded", None)
