"""The energy density of a stored run for a picture: read in strides, and averaged down to what a page can show."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import seaborn

from sgpipe.continuum.frames import FRAMES
from sgpipe.continuum.ring import Array
from sgpipe.report.drawing.panels import Colours
from sgpipe.report.drawing.scales import Scale

_TIMES = 200
_COLUMNS = 4000  # before the active stretch is known
_VALUES_READ = 2_000_000
_FAINTEST = 5e-4  # of the largest density
_SLOWEST_SAMPLING = 1.5  # a breather's energy density has a period of π or more


class Density(NamedTuple):
    """The energy density, as means over cells."""

    edges: Array
    t: Array
    values: Array
    interval: float  # between the snapshots that were read

    @property
    def is_undersampled(self) -> bool:
        return bool(self.interval > _SLOWEST_SAMPLING)

    def within(self, edges: Array) -> Array:
        """Return the means over the cells with these edges, and NaN beyond the domain."""
        sums = np.pad(np.cumsum(self.values * np.diff(self.edges), axis=1), ((0, 0), (1, 0)))
        inside = edges.clip(self.edges[0], self.edges[-1])
        widths = np.where(np.diff(inside) > 0, np.diff(inside), np.nan)
        return np.diff([np.interp(inside, self.edges, row) for row in sums], axis=1) / widths


def energy_density(run: Any, index: int) -> Array:
    """Return the density at one snapshot, from differences over single links; centred ones miss the shortest waves."""
    u, u_t, density = run["u"][index], run["u_t"][index], FRAMES[run.frame].energy_density
    slopes = np.pad(np.diff(u) / run.spacing, 1, "edge")
    return (density(u, u_t, slopes[:-1]) + density(u, u_t, slopes[1:])) / 2


def read_density(run: Any) -> Density:
    """Read the density of an open run file, from as many snapshots as a picture needs."""
    x, t = run["x"][:], run["t"][:]
    rows = min(len(t), _TIMES)
    stride = max(1, len(t) // max(rows, min(4 * rows, _VALUES_READ // len(x))))
    per_row = -(-len(t[::stride]) // _TIMES)
    groups = np.arange(0, len(t), stride)[: len(t[::stride]) // per_row * per_row].reshape(-1, per_row)
    starts = np.arange(0, len(x), -(-len(x) // _COLUMNS))
    sizes = np.diff(starts, append=len(x))
    values = [np.add.reduceat(np.mean([energy_density(run, i) for i in group], axis=0), starts) for group in groups]
    edges = np.append(x[starts], x[-1] + run.spacing) - run.spacing / 2
    return Density(edges, t[groups].mean(axis=1), np.array(values) / sizes, stride * (t[1] - t[0]) if len(t) > 1 else 0)


def active_cells(densities: Sequence[Density], most: int) -> Array:
    """Return the edges of cells that cover the stretch in which anything happens, and are no finer than the sites."""
    ends = []
    for density in densities:
        excess = np.abs(density.values - np.median(density.values)).max(axis=0)
        active = np.flatnonzero(excess >= _FAINTEST * excess.max())
        ends += [density.edges[active[0]], density.edges[active[-1] + 1]]
    finest = min(densities, key=lambda density: density.edges[1] - density.edges[0])
    size, margin = finest.edges[1] - finest.edges[0], max(0.12 * np.ptp(ends), 3)
    left = max(min(ends) - margin, min(density.edges[0] for density in densities))
    right = min(max(ends) + margin, max(density.edges[-1] for density in densities))
    left = finest.edges[0] + size * np.ceil((left - finest.edges[0]) / size - 1e-6)
    size *= np.ceil((right - left) / size / most)
    return left + size * np.arange(max(2, int((right - left) / size + 1e-6)) + 1)


def density_colours(pictures: Sequence[Array]) -> Colours:
    """Return logarithmic colours, so that faint radiation shows beside a soliton."""
    top = max(float(np.nanmax(values)) for values in pictures) or 1.0
    colormap = seaborn.cubehelix_palette(start=0.5, rot=-0.75, hue=1.2, light=1, dark=0.05, as_cmap=True)
    return Colours(Scale("energy density", _FAINTEST * top, top, log=True), colormap.with_extremes(bad=colormap(0)))
