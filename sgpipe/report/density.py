"""A stored run for a picture: read in strides, and averaged down to what a page can show.

The picture is of the energy density. Under noise that would show nothing but the noise, so it is of u.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import seaborn

from sgpipe.continuum.frames import FRAMES
from sgpipe.continuum.ring import Array
from sgpipe.report.drawing.panels import Colours, colours_of_numbers
from sgpipe.report.drawing.scales import Scale
from sgpipe.support.charts import Axis

ENERGY, FIELD = "energy density", "field u"
FEWEST_SNAPSHOTS = 10  # fewer make stripes, and no picture
_TIMES = 200
_COLUMNS = 4000  # before the active stretch is known
_VALUES_READ = 2_000_000
_FAINTEST = 5e-4  # of the largest density
_SLOWEST_SAMPLING = 1.5  # a breather's energy density has a period of π or more


class Density(NamedTuple):
    """The energy density or u, as means over cells."""

    edges: Array
    t: Array
    values: Array
    interval: float  # between the snapshots that were read
    quantity: str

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
    is_noisy = bool(json.loads(run.parameters).get("force", {}).get("temperature"))

    def snapshot(index: int) -> Array:
        return run["u"][index] if is_noisy else energy_density(run, index)

    values = [np.add.reduceat(np.mean([snapshot(i) for i in group], axis=0), starts) for group in groups]
    edges = np.append(x[starts], x[-1] + run.spacing) - run.spacing / 2
    interval = stride * (t[1] - t[0]) if len(t) > 1 else 0
    return Density(edges, t[groups].mean(axis=1), np.array(values) / sizes, interval, FIELD if is_noisy else ENERGY)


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


def density_colours(pictures: Sequence[Array], quantity: str) -> Colours:
    """Return the colours of these pictures. Those of the energy are logarithmic, so that faint radiation shows."""
    if quantity == FIELD:
        return colours_of_numbers(Axis("u", FIELD), np.concatenate([values.ravel() for values in pictures]))
    top = max(float(np.nanmax(values)) for values in pictures) or 1.0
    colormap = seaborn.cubehelix_palette(start=0.5, rot=-0.75, hue=1.2, light=1, dark=0.05, as_cmap=True)
    return Colours(Scale(ENERGY, _FAINTEST * top, top, log=True), colormap.with_extremes(bad=colormap(0)))
