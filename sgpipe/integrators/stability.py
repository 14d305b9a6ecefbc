"""The step beyond which linear waves surely grow, for an explicit integrator or a fully discrete scheme."""

import math
from functools import lru_cache

import numpy as np

from sgpipe.continuum.forcing import LinearForce
from sgpipe.continuum.ring import Array, wavenumbers
from sgpipe.integrators.settings import Time
from sgpipe.schemes.definition.lattice import Lattice
from sgpipe.schemes.definition.level_lattice import LevelLattice

_WAVES = 257


def sampled_waves(lattice: Lattice, sites: int) -> Array:
    """Return an even selection of the wavenumbers of the ring, with the longest and the shortest wave."""
    k = wavenumbers(sites * lattice.dx, sites)
    return k[np.linspace(0, len(k) - 1, min(len(k), _WAVES)).round().astype(int)]


@lru_cache(maxsize=1024)
def stability_limit(
    time: Time, lattice: Lattice, sites: int, force: LinearForce | None = None, is_local: bool = False
) -> float:
    """Give the limit about the vacuum. For a fully discrete scheme it is infinite if its own step is stable.

    A force that acts in one place only cannot pick the worst wave, so there all waves must grow.
    """
    k, lattice = sampled_waves(lattice, sites), lattice.under(force) if force else lattice
    if isinstance(lattice, LevelLattice):
        return lattice.stability_limit(k, np.any if is_local else np.all)
    steps = time.integrator_class.longest_steps(lattice.frequencies(k)).min(axis=-1)
    return float(steps.max() if is_local else steps.min())


def forced_stability_limit(time: Time, lattice: Lattice, response: LinearForce) -> float:
    """Give the limit under a force with this stiffness and damping at each site of the ring.

    It errs on the long side, so that no sound run is refused: a plane wave feels the mean over the sites, and a
    wave in one place at least the mean over three. What softens the lattice or feeds it counts as nothing.
    """
    values = np.array(response)
    smoothed = (np.roll(values, 1, axis=1) + 2 * values + np.roll(values, -1, axis=1)) / 4
    mean = _rounded(values.mean(axis=1))
    peaks = {_rounded(smoothed[:, site]) for site in smoothed.argmax(axis=1)} - {mean}
    trials = [(mean, False), *((peak, True) for peak in peaks)]
    sites = values.shape[1]
    return min((stability_limit(time, lattice, sites, *trial) for trial in trials if any(trial[0])), default=math.inf)


def _rounded(values: Array) -> LinearForce:
    """Round, so that the runs of a sweep share their limits whatever the noise of a difference quotient."""
    return LinearForce(*(max(round(float(value), 6), 0.0) for value in values))
