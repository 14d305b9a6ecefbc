"""Elementary functions of single numbers that give the same last bit on every processor.

numpy's do not, and a derived value is part of a run's name.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

_INVERTIBLE = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
# IEEE arithmetic fixes the results of numpy's other functions, such as sqrt.
PROCESSOR_DEPENDENT = (*_INVERTIBLE, *(f"arc{name}" for name in _INVERTIBLE), "arctan2", "exp", "log", "log10", "power")


def correctly_rounded(name: str) -> Callable[..., Any]:
    """The function that numpy calls `name`, giving the double that is nearest to the true value."""
    return partial(_nearest, name) if name in PROCESSOR_DEPENDENT else getattr(np, name)


def _nearest(name: str, *arguments: float) -> Any:
    rough = getattr(np, name)(*arguments)
    if not (np.isfinite([rough, *arguments]).all() and rough and all(arguments)):
        return rough  # such special values are the same everywhere
    if name == "power" and arguments[1] == 2:  # too common to be worth the import below
        return np.multiply(arguments[0], arguments[0])
    import mpmath

    with mpmath.workprec(200):
        return np.float64(float(getattr(mpmath, name.replace("arc", "a"))(*map(mpmath.mpf, map(float, arguments)))))
