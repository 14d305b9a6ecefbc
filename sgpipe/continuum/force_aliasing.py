"""Finding where a grid misrepresents a function of x, by comparing it with a much finer grid.

A lattice feels a narrow force through its sum over the sites. So a force may be rough, as a step is, or a box that
covers one site, as long as that sum is its integral.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sgpipe.continuum.domain import Domain
from sgpipe.continuum.ring import Array

_REACH = 12  # cells on each side that count as near
_WINDOW = np.exp(-((np.arange(-_REACH, _REACH + 1) / 4) ** 2) / 2)  # smooth, so that a resolved wave sums to nothing
_CELLS_AT_ONCE = 4096
_STRETCH = 12  # cells over which turning points are counted
_NOTABLE = 0.1  # of the range of the values at the sites nearby
_NEGLIGIBLE = 1e-6


def unresolved_place(function: Callable[[Array], Array], domain: Domain, sites: int) -> float | None:
    """Find an x near which the sites misrepresent one of the rows that `function` gives for an array of points."""
    spacing = domain.length / sites
    points = 61 if sites <= _CELLS_AT_ONCE else 17  # in a cell; a prime, so that no round wavelength fits them
    for first in range(0, sites, _CELLS_AT_ONCE):
        edges = np.arange(first - _REACH, min(first + _CELLS_AT_ONCE, sites) + _REACH + 1)
        inside = edges[:-1, None] + (np.arange(points) + 0.5) / points
        seen = function(_on_domain(edges * spacing, domain))
        fine = function(_on_domain(inside.ravel() * spacing, domain)).reshape(len(seen), -1, points)
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(_excess(seen, fine)).max(axis=0)
        if excess.max() > 0:
            return domain.left + (first + int(excess.argmax()) + 0.5) * spacing
    return None


def _on_domain(distance: Array, domain: Domain) -> Array:
    """Turn distances from the left end into points. A ring repeats, and a segment is mirrored."""
    length = domain.length
    if domain.is_ring:
        distance = distance - length * np.floor(distance / length + 1e-13)
    else:
        distance = np.abs(distance - 2 * length * np.round(distance / (2 * length)))
    return np.round(domain.left + distance, 12)  # as the run rounds them, for the side of a jump


def _near(values: Array, width: int = 2 * _REACH + 1) -> Array:
    """Return each run of `width` consecutive values, along a new last axis."""
    return sliding_window_view(values, width, axis=-1)


def _five_around(values: Array) -> Array:
    return _near(np.pad(values, ((0, 0), (2, 2)), "edge"), 5)


def _excess(seen: Array, fine: Array) -> Array:
    """Return how much more the sites miss than they may, for each row and each cell but the outer ones.

    `seen` holds the values at the sites, by row and site. `fine` holds those between them, by row, cell and point.
    """
    allowed = _NOTABLE * np.ptp(_near(seen, 2 * _REACH + 2), axis=-1)
    allowed += _NEGLIGIBLE + 1e-9 * _near(np.abs(fine).max(axis=-1)).max(axis=-1)
    return np.fmax(_missed_weight(seen, fine), _hidden_wave(fine)) - allowed


def _missed_weight(seen: Array, fine: Array) -> Array:
    """Compare the local integral with the local sum over the sites, in units of the spacing."""
    missed = fine.mean(axis=-1) - (seen[:, 1:] + seen[:, :-1]) / 2
    # A step may lie anywhere in its cell. It is a rise beyond the slope around it, which a peak would take back.
    rises = np.diff(seen)
    steps = np.abs(_five_around(rises - np.median(_five_around(rises), axis=-1)).sum(axis=-1))
    return np.abs(_near(missed) @ _WINDOW) - _near(np.minimum(np.abs(missed), steps)) @ _WINDOW


def _hidden_wave(fine: Array) -> Array:
    """Give the height of a wave that turns more often than there are sites, which no sum over them shows."""
    signs = np.sign(np.diff(fine.reshape(len(fine), -1)))
    turns = np.pad(signs[:, 1:] * signs[:, :-1] < 0, ((0, 0), (1, 1))).reshape(fine.shape).sum(axis=-1)
    middle = slice(_REACH - _STRETCH // 2, _STRETCH // 2 - _REACH - 1)
    is_wave = _near(turns, _STRETCH)[:, middle].sum(axis=-1) > _STRETCH + 1
    # Within a cell that a wave fills, the function travels further than from the first point to the last.
    heights = np.abs(np.diff(fine)).sum(axis=-1) - np.abs(fine[..., -1] - fine[..., 0])
    return is_wave * _near(heights, _STRETCH)[:, middle].max(axis=-1)
