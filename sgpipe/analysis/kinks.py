"""Following a single kink around the ring."""

import numpy as np

from sgpipe.continuum.ring import Array


def kink_position(u: Array, length: float, winding: int) -> float:
    """Where u (less its vacuum) crosses π modulo 2π, counting the laps that the kink has made."""
    dx = length / len(u)
    closed = np.append(u, u[0] + 2 * np.pi * winding)
    # The integral of u moves with the kink and never jumps, but radiation blurs it.
    rough = length / 2 - np.trapezoid(closed, dx=dx) / (2 * np.pi * winding)
    turns = np.floor(closed / (2 * np.pi) + 0.5)
    before = np.flatnonzero(np.diff(turns))
    level = np.pi * (turns[before] + turns[before + 1])
    x = -length / 2 + dx * (before + (level - closed[before]) / np.diff(closed)[before])
    x += length * np.round((rough - x) / length)
    return float(x[np.abs(x - rough).argmin()])


def mean_speed(t: Array, position: Array, start: float, end: float) -> float | None:
    """The least-squares slope within the window, if the run covers it."""
    slack = 1e-9 * end
    inside = (t >= start - slack) & (t <= end + slack)
    if inside.sum() < 2 or t[-1] < end - slack:
        return None
    return float(np.polyfit(t[inside], position[inside], 1)[0])
