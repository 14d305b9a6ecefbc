"""Shared pieces of the exact lattice solitons, in which each step is a Bäcklund transformation."""

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.support.errors import Mismatch


def require_soliton(condition: Array, spacing: float) -> None:
    """Raise Mismatch unless the condition for a lattice soliton to exist holds everywhere."""
    if not np.all(condition):
        raise Mismatch(
            f"this lattice soliton does not exist at the spacing {spacing:g}, where it is too narrow or "
            "too fast; use a finer spacing or a lower velocity",
            code="no-lattice-soliton",
        )


def phase_step(z: Array, spacing: float) -> Array:
    """Return ln((1 + z)/(1 − z)), which is what one transformation adds to the phase of a soliton."""
    require_soliton(np.abs(z) < 1, spacing)
    return 2 * np.arctanh(z)


def light_cone_rates(p: Array, b: float, spacing: float) -> tuple[Array, Array]:
    """Return the rates in x and t of a soliton on a light-cone lattice with coupling b."""
    right, left = phase_step(np.sqrt(b) * p, spacing), phase_step(np.sqrt(b) / p, spacing)
    return (right + left) / spacing, (right - left) / spacing
