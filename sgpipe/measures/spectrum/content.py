"""The solitons of a snapshot: the zeros of a(p) as kinks, antikinks and breathers, with their places.

Each carries marks, which are notices of what limits the trust in it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.measures.spectrum.scattering import ContinuumScattering, ScatteringProblem
from sgpipe.measures.spectrum.snapshot import LineSamples, Snapshot, read_snapshot
from sgpipe.measures.spectrum.zeros import Contour, find_zeros, polish
from sgpipe.support.errors import InputError, Notice

if TYPE_CHECKING:
    import pandas
    import xarray

CHARGES = {"kink": 1, "antikink": -1, "breather": 0}


@dataclass(frozen=True)
class FoundSoliton:
    """A kink, antikink or breather that the spectrum shows. Its zero of a is z = ln p."""

    kind: str
    z: complex  # a breather's other zero is the conjugate
    k: float  # the rate at which its tails fall
    velocity: float
    frequency: float | None  # in its rest frame
    position: float
    marks: tuple[Notice, ...] = ()

    @property
    def zeros(self) -> list[complex]:
        return [self.z, self.z.conjugate()] if self.kind == "breather" else [self.z]

    @property
    def energy(self) -> float:
        return 8 * self.k * len(self.zeros)

    def is_marked(self, code: str) -> bool:
        return any(mark.code == code for mark in self.marks)

    def jump(self, other: "FoundSoliton") -> float:
        """Return how far this soliton leaps ahead when it passes the other."""
        return -2 * log_factor(self.z, other.zeros) / self.k

    def overlaps(self, other: "FoundSoliton") -> bool:
        """Tell whether the two are so near that they are in the middle of a collision."""
        jump = self.jump(other)
        return jump > 0.1 and abs(self.position - other.position) < jump + 3 / min(self.k, other.k)


def log_factor(z: complex, zeros: list[complex] | Array) -> float:
    """Return ln |Π (p − p_l)/(p + p_l)|, which is what solitons with these zeros contribute to ln |a| at z."""
    return float(np.log(np.abs(np.tanh((z - np.array(zeros, complex)) / 2)).clip(1e-300)).sum())


def _upper_zeros(z: Array) -> Array | None:
    """Return the real zeros and one of each conjugate pair, or None if the zeros do not pair up."""
    if not len(z):
        return z
    mirror = np.abs(z[:, None] - z.conj())
    partner, index = mirror.argmin(axis=1), np.arange(len(z))
    if (partner[partner] != index).any() or mirror[index, partner].max() > 1e-6:
        return None
    mean = (z + z[partner].conj()) / 2
    return mean[mean.imag >= 0]


def soliton_at_zero(
    kind: str, z: complex, position: float, rates: Callable[[Array], tuple[Array, Array]]
) -> FoundSoliton:
    """Make the soliton of a zero, with the width, velocity and frequency that the function `rates` gives it."""
    k, omega = rates(np.array([z, 1j * z.imag]))
    frequency = abs(float(omega[1].imag)) if kind == "breather" else None
    return FoundSoliton(kind, z, float(k[0].real), float(-omega[0].real / k[0].real), frequency, position)


def _identify(problem: ScatteringProblem, z: Array) -> list[FoundSoliton]:
    """Make a soliton of each upper zero, and check that their charges add up to the winding.

    A complex zero is a breather. The norming constant b gives the position, and tells a kink from an antikink.
    """
    found = []
    for zero, k, log_b, phase in zip(z, problem.rates(z)[0].real, *problem.norming(z), strict=True):
        if zero.imag:
            kind = "breather"
        elif np.cos(phase) < 0:
            kind = "kink"
        else:
            kind = "antikink"
        found.append(soliton_at_zero(kind, complex(zero), float(log_b / k), problem.rates))
    if (charge := sum(CHARGES[soliton.kind] for soliton in found)) != problem.winding:
        reason = f"the kinks less the antikinks found are {charge}, but u winds {problem.winding} times"
        raise InputError(reason, code="charge-mismatch")
    return with_true_positions(found)


def jump_matrix(solitons: list[FoundSoliton]) -> Array:
    """Return how far the soliton of each row leaps ahead when it passes that of each column."""
    return np.array([[one.jump(other) if other is not one else 0 for other in solitons] for one in solitons])


def with_true_positions(solitons: list[FoundSoliton]) -> list[FoundSoliton]:
    """Correct the positions for the solitons' push on each other, and return them from left to right.

    The norming constant gives the middle of the range of places that a soliton can have. It stands half a jump to the
    right of that for each soliton on its left, and half a jump to the left for each on its right.
    """
    jumps = jump_matrix(solitons)
    x = {j: soliton.position - jumps[j].sum() / 2 for j, soliton in enumerate(solitons)}
    result = []
    while x:
        leftmost = min(x, key=x.__getitem__)
        result.append(replace(solitons[leftmost], position=float(x.pop(leftmost))))
        x = {j: place + jumps[j, leftmost] for j, place in x.items()}
    return result


_NUMBERS = ("velocity", "frequency", "position", "energy")
_EQUAL = 1e-5  # zeros closer than this cannot be told apart
_THRESHOLD = 5e-4  # near a double zero, an error of 1e-7 in a moves z by its square root
_SILENT = 1e-12  # a cut through this energy density changes nothing
_COARSE = 0.7  # a soliton is not resolved if its Lorentz factor times the spacing is above this
_NEAR = 20.0  # further apart, a kink and an antikink do not feel each other
_MAY_BE_BOUND = Notice(
    "may-be-bound",
    "a kink and an antikink are near, and the lattice or a force may still bind them, which `collision` can tell",
    needs_attention=True,
)


@dataclass(frozen=True)
class SolitonContent:
    """All solitons of a snapshot, and the energy that they leave to radiation."""

    solitons: list[FoundSoliton]  # from left to right
    energy: float  # of the whole snapshot, in the continuum
    marks: tuple[Notice, ...] = ()  # that hold for all of it

    @property
    def radiation_energy(self) -> float:
        return self.energy - sum(soliton.energy for soliton in self.solitons)

    @property
    def faint_energy(self) -> float:
        """The energy of the breathers that are too wide to be told from radiation."""
        return float(sum(soliton.energy for soliton in self.solitons if soliton.is_marked("faint")))

    def note(self, soliton: FoundSoliton | None = None) -> str:
        """Write out the marks of one soliton, if it is given, and those of the whole snapshot."""
        return "; ".join(f"{mark.code}: {mark.text}" for mark in (*(soliton.marks if soliton else ()), *self.marks))


def soliton_content(snapshot: "xarray.Dataset") -> "pandas.DataFrame":
    """The kinks, antikinks and breathers in `u(x)` and `u_t(x)` of the laboratory frame, such as `run.isel(t=-1)`.

    There is a row for each, from left to right, with `kind`, `velocity`, `frequency`, `position`, `energy` and a
    `note` on what limits the trust in it. `attrs` holds `radiation_energy`, `faint_energy` and a `note` on the
    whole snapshot. Where no list can be trusted, it raises `InputError` with the reason.
    """
    import pandas

    content = continuum_content(read_snapshot(snapshot))
    rows = [(s.kind, *(getattr(s, name) for name in _NUMBERS), content.note(s)) for s in content.solitons]
    table = pandas.DataFrame(rows, columns=["kind", *_NUMBERS, "note"]).astype(dict.fromkeys(_NUMBERS, float))
    table.attrs = {
        "radiation_energy": content.radiation_energy,
        "faint_energy": content.faint_energy,
        "note": content.note(),
    }
    return table


def continuum_content(snapshot: Snapshot) -> SolitonContent:
    """Find the solitons of a snapshot by the continuum's scattering problem."""
    line, energy = snapshot.line()
    found = solitons_of(snapshot, line, ContinuumScattering)
    solitons = [
        replace(s, marks=(*s.marks, _MAY_BE_BOUND)) if any(_may_be_bound(s, other, snapshot) for other in found) else s
        for s in found
    ]
    steepness = snapshot.spacing * max((np.cosh(soliton.z.real) for soliton in solitons), default=0)
    if steepness > _COARSE or snapshot.unresolved_share() > 1e-4:
        text = "the samples do not resolve the field, which biases velocities and adds radiation or small breathers"
        return SolitonContent(solitons, energy, (Notice("coarse", text), *snapshot.marks))
    return SolitonContent(solitons, energy, snapshot.marks)


def _may_be_bound(one: FoundSoliton, other: FoundSoliton, snapshot: Snapshot) -> bool:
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


def solitons_of(
    snapshot: Snapshot, line: LineSamples, problem_on: Callable[[LineSamples], ScatteringProblem]
) -> list[FoundSoliton]:
    """Return the solitons on a snapshot's line from left to right, with their positions inside its domain."""
    found, domain = _solitons_on(line, problem_on), snapshot.domain
    if snapshot.winding is not None:
        found = [replace(s, position=domain.left + (s.position - domain.left) % domain.length) for s in found]
    return sorted(found, key=lambda soliton: soliton.position)


def _solitons_on(line: LineSamples, problem_on: Callable[[LineSamples], ScatteringProblem]) -> list[FoundSoliton]:
    """Find the solitons on a line. If their zeros cannot be told apart, cut it in two and search each half."""
    problem = problem_on(line)
    contour = Contour.around(problem)
    z, settled = find_zeros(problem, contour)
    finer = problem
    if settled:
        finer, z, settled = polish(problem, z)
    gaps = np.abs(z[:, None] - z) + np.eye(len(z))
    # Equal solitons far apart share a zero, but each piece of the line has its own.
    if (not settled or (gaps < _EQUAL).any()) and (halves := line.halves()):
        return [soliton for half in halves for soliton in _solitons_on(half, problem_on)]
    upper = _upper_zeros(_doubles_as_pairs(z, gaps)) if settled else None
    if upper is None:
        raise InputError(f"it holds {len(z)} eigenvalues, but they could not all be located", code="no-convergence")
    problem.check_energy(z, *contour.radiation_line())
    # Data at the birth of a breather have a zero on the line of radiation, on either side of it by rounding.
    solitons = _identify(finer, upper[np.cos(upper.imag) > 1e-6])
    return [replace(s, marks=tuple(_marks(s, solitons, line, finer))) for s in solitons]


def _doubles_as_pairs(z: Array, gaps: Array) -> Array:
    """Make a conjugate pair of each double zero on the real axis, whichever way rounding has split it.

    Such a zero is a breather of frequency 0. `gaps` holds the distances between the zeros.
    """
    z = z.copy()
    for i, j in np.argwhere(np.triu(gaps < _EQUAL)):
        if abs(z[i].imag) > _EQUAL or np.count_nonzero(gaps[i] < _EQUAL) > 1:
            raise InputError("it holds equal solitons, with no quiet place between them", code="equal-solitons")
        z[[i, j]] = (z[i] + z[j]).real / 2 + np.array([0.5j, -0.5j]) * max(gaps[i, j], 1e-12)
    return z


def _marks(
    soliton: FoundSoliton, solitons: list[FoundSoliton], line: LineSamples, problem: ScatteringProblem
) -> Iterator[Notice]:
    """Yield the reasons to doubt one soliton's kind or position."""
    others = [other for other in solitons if other is not soliton]
    if line.energy_at_cuts > _SILENT:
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


def _could_bind(soliton: FoundSoliton, others: list[FoundSoliton]) -> list[complex]:
    """Return the zeros with which this soliton's would merge at the threshold between a breather and a free pair."""
    return soliton.zeros[1:] or [other.z for other in others if other.kind not in (soliton.kind, "breather")]


def _displacement(soliton: FoundSoliton, rest: list[complex], problem: ScatteringProblem) -> float:
    """Return how far radiation may have shifted the soliton.

    The part of |a′| at its zero that the other zeros do not explain gives the size of the shift, but not its side.
    """
    slope = problem.with_slope(np.array([soliton.z]))[1][0]
    return abs(np.log(2 * abs(slope)) - log_factor(soliton.z, rest)) / soliton.k
