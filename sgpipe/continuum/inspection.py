"""Signs that given data are not what the user meant, or not what a grid will see."""

from functools import lru_cache
from math import comb

import numpy as np

from sgpipe.continuum.domain import Domain
from sgpipe.continuum.frames import Frame
from sgpipe.continuum.ring import Array, Data, lagrange_weights
from sgpipe.continuum.ring_solution import TAIL_TOLERANCE
from sgpipe.support.errors import Notice

MOVE_THE_SEAM = "if the problem is posed on [0, L], set `x_min: 0`; otherwise change `x_min` or `length`"
_STENCIL = np.arange(8) - 3  # the sites from which a point between 0 and 1 is interpolated
_DIFFERENCE = [(-1) ** j * comb(7, j) for j in range(8)]  # the weights of a seventh difference
_BETWEEN = ((3 - 5**0.5) / 2, 0.5**0.5)  # of a spacing; no wave that fits the grid fits both of these too
_INTERPOLATION = lagrange_weights(_STENCIL, _BETWEEN)
_RIPPLE = 1e-3  # of their range: what rounding or a spline's ringing may add where data are flat


@lru_cache(maxsize=64)
def aliasing(data: Data, frame: Frame, domain: Domain, spacing: float) -> list[Notice]:
    """Return a notice if the data have fine structure that falls between the sites at this spacing."""
    x = domain.sites(round(domain.length / spacing))
    if domain.is_ring:  # so that a jump at the seam shows as roughness
        x = np.concatenate([x[-4:] - domain.length, x, x[:4] + domain.length])
    fields = {"u": data.u, "u_t": data.u_t} if frame.free_velocity else {"u": data.u}
    for name, field in fields.items():
        if hidden := _hidden_part(field(x), np.array([field(x[3:-4] + part * spacing) for part in _BETWEEN])):
            text = (
                f"{name} varies by {hidden:.2g} between the sites at the spacing {spacing:g}, "
                "so the run starts from other data than those given; use a finer spacing"
            )
            return [Notice("aliased-data", text, needs_attention=True)]
    return []


def _hidden_part(seen: Array, between: Array) -> float:
    """Return by how much the data between the sites differ from what the sites suggest, or 0 if they are not aliased.

    Data that a grid merely resolves badly look rough on it, and that roughness explains the error of interpolation.
    Aliased data look smooth on the grid, and yet interpolation misses them.
    """
    missed = np.abs(between - [np.correlate(seen, weights) for weights in _INTERPOLATION])
    if missed.max() <= 1e-9 * max(1, np.abs(seen).max()):
        return 0.0
    roughness = np.pad(np.abs(np.correlate(seen, _DIFFERENCE)), 4) / 10  # bounds the error of interpolation
    nearby = np.lib.stride_tricks.sliding_window_view(roughness, 9).max(axis=1)
    is_hidden = (missed > np.minimum(nearby + _RIPPLE * np.ptp(seen), roughness.max())).any()
    is_spread = (missed.max(axis=0) > missed.max() / 4).sum() > 3  # unlike the miss beside a jump
    is_mostly_missed = is_spread and np.mean(missed**2) > np.var(between) / 4
    return float(missed.max()) if is_hidden or is_mostly_missed else 0.0


def seam_notices(jump: float, corner: float, u: Array, u_t: Array, frame: Frame, domain: Domain) -> list[Notice]:
    """Return a notice if the data do not join smoothly at the seam, or have a pulse right on it.

    `jump` and `corner` are the jumps of u_t and u_x there. The samples u and u_t go once round the ring.
    """
    seam = f"the seam of the ring, where x = {domain.right:g} meets x = {domain.left:g}"
    faults = []
    if frame.free_velocity and abs(jump) > TAIL_TOLERANCE:
        faults.append(f"u_t jumps by {jump:.3g}")
    if abs(corner) > TAIL_TOLERANCE:
        faults.append(f"u has a corner (u_x jumps by {corner:.3g})")
    if faults:
        return [Notice("data-at-seam", f"{' and '.join(faults)} at {seam}; {MOVE_THE_SEAM}", needs_attention=True)]
    # Waves that fill the ring are large everywhere, and a pulse is large only in one place.
    size = 2 * np.abs(np.sin((u - frame.vacuum) / 2))
    if frame.free_velocity:
        size = size + np.abs(u_t)
    if size[0] > max(size.max() / 2, 20 * np.median(size), TAIL_TOLERANCE):
        return [Notice("data-at-seam", f"the data are large at {seam}; {MOVE_THE_SEAM}")]
    return []
