"""Polynomial interpolation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def lagrange_weights(nodes: NDArray[Any], points: Any) -> NDArray[Any]:
    """Return the weights that take values at the `nodes` to their polynomial at the `points`, along a new last axis."""
    points = np.asarray(points)[..., None]
    others = [np.delete(nodes, j) for j in range(len(nodes))]
    columns = [((points - rest) / (node - rest)).prod(-1) for node, rest in zip(nodes, others, strict=True)]
    return np.stack(columns, axis=-1)
