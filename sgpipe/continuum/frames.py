"""The four coordinate systems in which the lattices discretize the sine-Gordon equation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgpipe.continuum.ring import Array


@dataclass(frozen=True)
class Frame:
    """A system of coordinates (x, t), in which the laboratory solution U(X, T) appears as u = vacuum + U."""

    name: str
    equation: str
    lab_x: tuple[int, int]  # (a, b) in X = a x + b t
    lab_t: tuple[int, int]  # (c, d) in T = c x + d t
    vacuum: float
    free_velocity: bool  # False where t = const is a characteristic, so that u alone fixes u_t
    energy_density: Callable[[Array, Array, Array], Array]  # of u, u_t and u_x

    def rates(self, p: Any) -> tuple[Any, Any]:
        """Return k and Ω in the phase kx + Ωt of a soliton with spectral parameter p."""
        k, omega = (p + 1 / p) / 2, (p - 1 / p) / 2
        return k * self.lab_x[0] + omega * self.lab_t[0], k * self.lab_x[1] + omega * self.lab_t[1]

    def frequencies(self, k: Array) -> Array:
        """Return the branches ω(k) of linear waves exp(i(kx − ωt)), in rising order along the last axis."""
        (a, b), (c, d) = self.lab_x, self.lab_t
        # The laboratory relation ω² − k² = 1, written in this frame's k and ω.
        square, linear, rest = a * a - c * c, 2 * (a * b - c * d) * k, (b * b - d * d) * k * k
        rest = rest - (a * d - b * c) ** 2
        if square == 0:
            return (-rest / linear)[..., None]
        root = np.sqrt(linear**2 - 4 * square * rest)
        return np.stack([-linear - root, -linear + root], axis=-1) / (2 * square)


def _lab_energy(u: Array, u_t: Array, u_x: Array) -> Array:
    return (u_t**2 + u_x**2) / 2 + 2 * np.sin(u / 2) ** 2


def _light_cone_energy(u: Array, u_t: Array, u_x: Array) -> Array:
    return u_x**2 / 2 + 2 * np.sin(u / 2) ** 2


def _tt_xt_energy(u: Array, u_t: Array, u_x: Array) -> Array:
    return u_t**2 + u_t * u_x + u_x**2 / 2 + 4 * np.cos(u / 2) ** 2


FRAMES = {
    frame.name: frame
    for frame in (
        Frame("lab", "u_tt − u_xx + sin u = 0", (1, 0), (0, 1), 0.0, True, _lab_energy),
        Frame("xt-xx", "u_xt − u_xx = sin u", (1, 2), (1, 0), 0.0, False, _light_cone_energy),
        Frame("tt-xt", "u_tt + u_xt = sin u", (2, -1), (0, 1), np.pi, True, _tt_xt_energy),
        Frame("characteristic", "u_xt = sin u", (1, 1), (1, -1), 0.0, False, _light_cone_energy),
    )
}
