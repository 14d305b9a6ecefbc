"""A lattice's linear problem, with a Lax matrix of three powers of p."""

from typing import Any

from sgpipe.compiler.loops.primitives import at, helper, stack_row
from sgpipe.measures.spectrum.loops.lanes import LANES, get, load, put, store


@helper
def _entry(factors: Any, row: Any, lane: int) -> complex:
    """Return one entry of a site's matrix for one lane, from the six doubles at `factors`."""
    return (
        complex(factors[0], factors[1]) * get(row, 2, lane)
        + complex(factors[2], factors[3]) * get(row, 3, lane)
        + complex(factors[4], factors[5]) * get(row, 4, lane)
    )


def cross_sites(sites: Any, count: int, points: Any, size: int, phi: Any, keeps_path: int) -> int:
    """Carry φ across `count` sites, for `size` values of p. Each site multiplies φ by its 2 × 2 Lax matrix.

    sites   twelve complex numbers for each site: for each entry of its matrix, row by row, the factors of 1/p, 1 and p
    points  five complex numbers for each p: the two components of φ at the start, and 1/p, 1 and p, suitably scaled
    phi     receives the last φ for each p; or if `keeps_path`, φ after every site, by site and then by p
    """
    row, site = stack_row(), stack_row()
    for first in range(0, size, LANES):
        width = min(LANES, size - first)
        load(row, points, first, width)
        for n in range(count):
            for i in range(24):
                site[i] = sites[24 * n + i]
            for lane in range(width):
                up, down = get(row, 0, lane), get(row, 1, lane)
                put(row, 0, lane, _entry(site, row, lane) * up + _entry(at(site, 6), row, lane) * down)
                put(row, 1, lane, _entry(at(site, 12), row, lane) * up + _entry(at(site, 18), row, lane) * down)
            if keeps_path:
                store(row, phi, n * size + first, width)
        if not keeps_path:
            store(row, phi, first, width)
    return 0
