"""Exact solutions on the ring. Solitons of the line solve the problem there only while they keep off the seam."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sgpipe.continuum.domain import Domain
from sgpipe.continuum.ring import Array
from sgpipe.continuum.solitons import Solitons
from sgpipe.support.errors import Notice

TAIL_TOLERANCE = 0.01  # the largest mismatch at the seam that still counts as a soliton's tail
_CORE = 0.1  # beyond this mismatch, the soliton itself has reached the seam

LatticeSoliton = Callable[[Solitons, Array, float], Array]  # the fields of a lattice at x and t


class RingSolution(NamedTuple):
    """An exact solution, with how well and for how long it holds on the ring."""

    u: Callable[[Array, float], Array]  # of x and t
    seam_defect: float  # how far it is from solving the problem on the ring, up to t_end
    until: float = math.inf  # from this time on it is no reference, and `reason` says why
    reason: Notice | None = None


def solitons_on_ring(
    line: Solitons, domain: Domain, t_end: float, lattice_soliton: LatticeSoliton | None = None
) -> RingSolution:
    """Put solitons of the line on the ring, or their lattice counterparts if `lattice_soliton` is given.

    One soliton goes round and round. Several are known only until the first reaches the seam, a time that is found by
    bisection.
    """
    wave = _CirclingSoliton(**_fields(line), length=domain.length) if line.is_single else line
    on_lattice = _with_lattice_rates(line, lattice_soliton) if lattice_soliton else [line]

    def u(x: Array, t: float) -> Array:
        return lattice_soliton(wave, x, t)[0] if lattice_soliton else wave.u(x, t)

    def defect(t: float) -> float:
        return max(one.seam_defect(domain, t) for one in on_lattice)

    if defect(t_end) <= _CORE:
        return RingSolution(u, defect(t_end))
    until, late = 0.0, t_end
    for _ in range(30):
        middle = (until + late) / 2
        until, late = (middle, late) if defect(middle) <= _CORE else (until, middle)
    when = f"reaches the seam of the ring at t = {until:.3g}" if until else "is cut by the seam of the ring at t = 0"
    text = f"a soliton {when}, and from then on no exact solution is known; use a longer ring"
    return RingSolution(u, defect(t_end), until, Notice("reaches-seam", text, needs_attention=True))


def _fields(solitons: Solitons) -> dict[str, Any]:
    return {name: getattr(solitons, name) for name in Solitons.__dataclass_fields__}


@dataclass(frozen=True)
class _CirclingSoliton(Solitons):
    """One soliton that goes round the ring: at each x, the field is that of its nearest periodic image."""

    length: float

    def u(self, x: Array, t: float = 0.0, shift: Any = 0.0) -> Array:
        laps = self._laps(x, t)
        return super().u(x - laps * self.length, t, shift) + 2 * np.pi * self.winding * laps

    def u_t(self, x: Array, t: float = 0.0, shift: Any = 0.0) -> Array:
        return super().u_t(x - self._laps(x, t) * self.length, t, shift)

    def u_x(self, x: Array, t: float = 0.0) -> Array:
        return super().u_x(x - self._laps(x, t) * self.length, t)

    def _laps(self, x: Array, t: float) -> Array:
        centre = self.position[0] - self.omega[0].real / self.k[0].real * t
        return np.round((x - centre) / self.length)


@dataclass(frozen=True)
class _RateRecorder(Solitons):
    """Solitons that record each variant that a scheme makes of them with `with_rates`."""

    recorded: list[Solitons] = field(default_factory=list)

    def with_rates(self, k: Array, omega: Array | None = None) -> Solitons:
        self.recorded.append(Solitons(**_fields(self)).with_rates(k, omega))
        return self.recorded[-1]


def _with_lattice_rates(line: Solitons, lattice_soliton: LatticeSoliton) -> list[Solitons]:
    """Return the solitons with the widths and speeds that they have on the lattice.

    A scheme states these only inside its method `soliton`, so that is called once with a recorder.
    """
    recorder = _RateRecorder(**_fields(line))
    lattice_soliton(recorder, np.zeros(1), 0.0)
    return recorder.recorded or [line]
