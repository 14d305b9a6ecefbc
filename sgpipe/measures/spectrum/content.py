"""The solitons of a snapshot, each marked with what limits the trust in it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.measures.spectrum.continuum import Continuum
from sgpipe.measures.spectrum.line import Line, Snapshot
from sgpipe.measures.spectrum.naming import Soliton, log_factor, name, upper_zeros
from sgpipe.measures.spectrum.problem import Problem
from sgpipe.measures.spectrum.zeros import Contour, find_zeros, polish
from sgpipe.support.errors import InputError
from sgpipe.support.notices import Notice

_EQUAL = 1e-5  # zeros closer than this cannot be told apart
_THRESHOLD = 5e-4  # near a double zero, an error of 1e-7 in a moves z by its square root
_SILENT = 1e-12  # a cut through this energy density changes nothing
_COARSE = 0.7  # Lorentz factor times spacing
_NEAR = 20.0  # further apart, a kink and an antikink do not feel each other
_MAY_BE_BOUND = Notice(
    "may-be-bound",
    "a kink and an antikink are near, and the lattice or a force may still bind them, which `collision` can tell",
    needs_attention=True,
)


@dataclass(frozen=True)
class Content:
    solitons: list[Soliton]  # from left to right
    energy: float  # of the whole snapshot, in the continuum
    marks: tuple[Notice, ...] = ()  # that hold for all of it

    @property
    def radiation_energy(self) -> float:
        return self.energy - sum(soliton.energy for soliton in self.solitons)

    @property
    def faint_energy(self) -> float:
        return float(sum(soliton.energy for soliton in self.solitons if soliton.is_marked("faint")))

    def note(self, soliton: Soliton | None = None) -> str:
        return "; ".join(f"{mark.code}: {mark.text}" for mark in (*(soliton.marks if soliton else ()), *self.marks))


def continuum_content(snapshot: Snapshot) -> Content:
    line, energy = snapshot.line()
    found = solitons_of(snapshot, line, Continuum)
    solitons = [
        replace(s, marks=(*s.marks, _MAY_BE_BOUND)) if any(_may_be_bound(s, other, snapshot) for other in found) else s
        for s in found
    ]
    steepness = snapshot.spacing * max((np.cosh(soliton.z.real) for soliton in solitons), default=0)
    if steepness > _COARSE or snapshot.unresolved_share() > 1e-4:
        text = "the samples do not resolve the field, which biases velocities and adds radiation or small breathers"
        return Content(solitons, energy, (Notice("coarse", text), *snapshot.marks))
    return Content(solitons, energy, snapshot.marks)


def _may_be_bound(one: Soliton, other: Soliton, snapshot: Snapshot) -> bool:
    """Tell whether two that the continuum would let part may be held together by the lattice or by a force."""
    if {one.kind, other.kind} != {"kink", "antikink"}:
        return False
    distance = abs(one.position - other.position)
    if snapshot.winding is not None:
        distance = min(distance, snapshot.domain.length - distance)
    spare_energy = 16 * (np.cosh((one.z - other.z).real / 2) - 1)  # in the frame of their centre
    # A lattice's energy is off by O(Δ²). Pairs that went on to meet again have shown up to 0.74 Δ².
    is_forced = any(mark.code == "forced" for mark in snapshot.marks)
    return bool(distance < _NEAR and (is_forced or spare_energy < snapshot.spacing**2))


def solitons_of(snapshot: Snapshot, line: Line, problem_on: Callable[[Line], Problem]) -> list[Soliton]:
    found, domain = _read(line, problem_on), snapshot.domain
    if snapshot.winding is not None:
        found = [replace(s, position=domain.left + (s.position - domain.left) % domain.length) for s in found]
    return sorted(found, key=lambda soliton: soliton.position)


def _read(line: Line, problem_on: Callable[[Line], Problem]) -> list[Soliton]:
    problem = problem_on(line)
    contour = Contour.around(problem)
    z, settled = find_zeros(problem, contour)
    finer, z, settled = polish(problem, z) if settled else (problem, z, False)
    gaps = np.abs(z[:, None] - z) + np.eye(len(z))
    # Equal solitons far apart share a zero, but each piece of the line has its own.
    if (not settled or (gaps < _EQUAL).any()) and (halves := line.halves()):
        return [soliton for half in halves for soliton in _read(half, problem_on)]
    upper = upper_zeros(_doubles_as_pairs(z, gaps)) if settled else None
    if upper is None:
        raise InputError(f"it holds {len(z)} eigenvalues, but they could not all be located", code="no-convergence")
    problem.check_energy(z, *contour.radiation_line())
    # Data at the birth of a breather have a zero on the line of radiation, on either side of it by rounding.
    solitons = name(finer, upper[np.cos(upper.imag) > 1e-6])
    return [replace(s, marks=tuple(_marks(s, solitons, line, finer))) for s in solitons]


def _doubles_as_pairs(z: Array, gaps: Array) -> Array:
    """A double zero on the real axis is a breather of frequency 0, whichever way rounding has split it."""
    z = z.copy()
    for i, j in np.argwhere(np.triu(gaps < _EQUAL)):
        if abs(z[i].imag) > _EQUAL or np.count_nonzero(gaps[i] < _EQUAL) > 1:
            raise InputError("it holds equal solitons, with no quiet place between them", code="equal-solitons")
        z[[i, j]] = (z[i] + z[j]).real / 2 + np.array([0.5j, -0.5j]) * max(gaps[i, j], 1e-12)
    return z


def _marks(soliton: Soliton, solitons: list[Soliton], line: Line, problem: Problem) -> Iterator[Notice]:
    others = [other for other in solitons if other is not soliton]
    if line.loudness_at_cuts > _SILENT:
        if soliton.kind == "breather" and soliton.energy < 160 / line.length:
            yield Notice("faint", "so wide a breather cannot be told from radiation on this domain")
            return
        distance = min(soliton.position - line.x[0], line.x[-1] - soliton.position)
        if distance * soliton.k < 5:
            text = "a soliton is within five of its widths of an end or of the cut, which takes part of its tail"
            yield Notice("near-cut", text, needs_attention=True)
    rest = [*soliton.zeros[1:], *(zero for other in others for zero in other.zeros)]
    if any(abs(soliton.z - zero) < _THRESHOLD for zero in _could_bind(soliton, others)):
        yield Notice("threshold", "a slow breather cannot be told from a slow kink and antikink here", True)
    elif (doubt := _displacement(soliton, rest, problem)) > 0.05:
        yield Notice("displaced", f"radiation leaves its position uncertain by {doubt:.2g}")
    if any(soliton.overlaps(other) for other in others):
        yield Notice("overlap", "next to another its position means little, and its velocity is the one when apart")


def _could_bind(soliton: Soliton, others: list[Soliton]) -> list[complex]:
    return soliton.zeros[1:] or [other.z for other in others if other.kind not in (soliton.kind, "breather")]


def _displacement(soliton: Soliton, rest: list[complex], problem: Problem) -> float:
    """What a owes to radiation at this zero shifts the soliton, but a does not say to which side."""
    slope = problem.with_slope(np.array([soliton.z]))[1][0]
    return abs(np.log(2 * abs(slope)) - log_factor(soliton.z, rest)) / soliton.k
