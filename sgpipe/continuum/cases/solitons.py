"""The kinds that name an exact solution on the line: one kink or breather, a collision, or any mix of solitons."""

from functools import lru_cache
from itertools import combinations
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sgpipe.continuum.cases.base import VELOCITY, Case, Velocity, by_kind, read_among
from sgpipe.continuum.domain import Domain
from sgpipe.continuum.frames import Frame
from sgpipe.continuum.ring_solution import TAIL_TOLERANCE, LatticeSoliton, RingSolution, solitons_on_ring
from sgpipe.continuum.solitons import Soliton, Solitons, breather, kink
from sgpipe.support import limits
from sgpipe.support.errors import InputError, KeyPath, Notice, located
from sgpipe.support.validation import Number, as_list, one_of

Start = Annotated[Literal["continuum", "lattice"], one_of("start", ["continuum", "lattice"])]


class SolitonCase(Case):
    """The base of the kinds whose data are an exact solution of solitons on the line."""

    start: Start = Field(
        "continuum", description="`lattice` starts from the scheme's exact lattice solution and measures against it."
    )

    has_exact_solution = True

    def data(self, frame: Frame, domain: Domain) -> Solitons:
        return Solitons.placed(self.on(domain).parts(), frame)

    def parts(self) -> list[Soliton]:
        """Return the single kinks and breathers of which `data` makes one solution."""
        raise NotImplementedError

    @property
    def starts_on_lattice(self) -> bool:
        return self.start == "lattice"

    def exact_solution(
        self, frame: Frame, domain: Domain, t_end: float, lattice_soliton: LatticeSoliton | None = None
    ) -> RingSolution:
        on_lattice = lattice_soliton if self.starts_on_lattice else None
        return solitons_on_ring(self.data(frame, domain), domain, t_end, on_lattice)

    def notices(self, frame: Frame, domain: Domain, spacing: float) -> list[Notice]:
        if (tail := self.data(frame, domain).seam_defect(domain, 0.0)) <= TAIL_TOLERANCE:
            return []
        text = (
            f"a soliton is cut by the seam of the ring at t = 0, where its tail is up to {tail:.2g}; "
            "move it, or change `length` or `x_min`"
        )
        return [Notice("data-at-seam", text, needs_attention=True)]


class LoneSoliton(SolitonCase):
    """The base of the kinds that hold one kink or one breather."""

    position: Number | None = Field(
        None, description="Where it stands at t = 0, in the x of each frame; by default in the middle of the domain."
    )

    def on(self, domain: Domain) -> Self:
        return self.model_copy(update={"position": domain.middle}) if self.position is None else self

    def check(self, frame: Frame, domain: Domain) -> None:
        if self.position is not None:
            _require_inside(self.position, domain, ("position",))


def _require_inside(position: float, domain: Domain, key: KeyPath) -> None:
    """Refuse a position outside the domain. The run would hold none of that soliton, but a jump at the seam."""
    if not domain.left <= position <= domain.right:
        raise InputError(f"{position:g} is outside the {domain}; move it, or change `length` or `x_min`", key)


class Kink(LoneSoliton):
    """A kink, in which u rises by 2π, or an antikink, in which it falls."""

    kind: Literal["kink", "antikink"]
    velocity: Velocity = Field(0.0, description=VELOCITY)

    def parts(self) -> list[Soliton]:
        return [kink(self.velocity, self.position or 0.0, 1 if self.kind == "kink" else -1)]


class Breather(LoneSoliton):
    """At rest, U = 4 arctan[(η/ω) sin(ωT + phase) / cosh ηX] with η = √(1 − ω²)."""

    kind: Literal["breather"]
    frequency: Number = Field(gt=0, lt=1, description="ω in its rest frame, between 0 and 1.")
    velocity: Velocity = Field(0.0, description=VELOCITY)
    phase: Number = Field(0.0, description="Added to ωT in the sine.")

    def parts(self) -> list[Soliton]:
        return [breather(self.frequency, self.velocity, self.position or 0.0, self.phase)]


class KinkAntikink(SolitonCase):
    """A head-on collision in the middle of the domain: U = 4 arctan[sinh(γv(T − collision_time)) / (v cosh γX)]."""

    kind: Literal["kink-antikink"]
    velocity: Velocity = Field(description="The speed of each, not 0.")
    collision_time: Number | None = Field(None, description="The laboratory time at which they meet.")
    separation: Number | None = Field(
        None, gt=0, description="In place of `collision_time`: the distance of the two points where U = −π at T = 0."
    )

    @model_validator(mode="after")
    def _check_timing(self) -> Self:
        if abs(self.velocity) < 1e-8:
            raise InputError("a collision needs a velocity other than 0", ("velocity",))
        if self.collision_time is None and self.separation is None:
            raise InputError("this key is required, or `separation` in its place", ("collision_time",))
        if self.collision_time is not None and self.separation is not None:
            raise InputError("it fixes `collision_time`, so give only one of the two", ("separation",))
        return self

    @property
    def meeting_time(self) -> float:
        """The laboratory time at which the two meet, as given or as `separation` implies."""
        if self.separation is None:
            return self.collision_time or 0.0
        # sinh(γvT) = v cosh(γ separation / 2), in logarithms since the cosh may overflow.
        speed, gamma = abs(self.velocity), (1 - self.velocity**2) ** -0.5
        log_sinh = np.log(speed / 2) + np.logaddexp(gamma * self.separation / 2, -gamma * self.separation / 2)
        return float(np.logaddexp(log_sinh, np.logaddexp(2 * log_sinh, 0) / 2) / (gamma * speed))

    def data(self, frame: Frame, domain: Domain) -> Solitons:
        return Solitons.collision(self.velocity, self.meeting_time, frame, domain.middle)

    def lattice_phase(self, domain: Domain, spacing: float) -> str:
        return "on a link" if round(domain.length / spacing) % 2 else "on a site"

    def check(self, frame: Frame, domain: Domain) -> None:
        if self.separation is not None and self.separation >= domain.length:
            raise InputError(f"{self.separation:g} does not fit into the `length` {domain.length:g}", ("separation",))


_MEMBERS = by_kind([Kink, Breather])
_SHARED_KEYS = ("start", "parameters")
_CORE = np.linspace(-2, 2, 17)  # in widths of a soliton
_MISPLACED = 0.25  # the change of a core's slopes when it moves by about half a width


def _read_members(value: Any) -> list[Any]:
    """Read the key `members`, a list of cases of the kinds kink, antikink and breather."""
    members = []
    for index, member in enumerate(as_list(value)):
        with located(index):
            members.append(read_among(member, _MEMBERS))
            for key in _SHARED_KEYS:
                if key in members[-1].model_fields_set:
                    raise InputError(f"put `{key}` beside `members`, since it holds for all of them", (key,))
    return members


class SolitonMix(SolitonCase):
    """The exact solution that holds several kinks, antikinks and breathers."""

    kind: Literal["solitons"]
    members: Annotated[list[Kink | Breather], BeforeValidator(_read_members)] = Field(
        min_length=1, description="A list of kinks, antikinks and breathers (not a sweep)."
    )

    unswept_keys = ("members",)

    @model_validator(mode="after")
    def _check_members(self) -> Self:
        parts = self.parts()
        count = sum(len(part.p) for part in parts)
        limits.enforce(count, limits.SOLITONS, "solitons (a breather counts twice)", "use fewer", ("members",))
        for (i, first), (j, second) in combinations(enumerate(parts), 2):
            if abs(first.p[0] - second.p[0]) < 1e-8:
                raise InputError(
                    f"it has the same velocity{' and frequency' if second.charge == 0 else ''} as members[{i}], "
                    "for which no exact solution of this family exists; change one slightly",
                    ("members", j),
                )
        return self

    def parts(self) -> list[Soliton]:
        return [part for member in self.members for part in member.parts()]

    def on(self, domain: Domain) -> Self:
        return self.model_copy(update={"members": [member.on(domain) for member in self.members]})

    def dump(self) -> dict[str, Any]:
        members = [{key: value for key, value in one.dump().items() if key != "start"} for one in self.members]
        return super().dump() | {"members": members}

    def check(self, frame: Frame, domain: Domain) -> None:
        for index, member in enumerate(self.members):
            with located("members", index):
                member.check(frame, domain)

    def notices(self, frame: Frame, domain: Domain, spacing: float) -> list[Notice]:
        return [*super().notices(frame, domain, spacing), *_misplaced(tuple(self.on(domain).parts()), frame)]


@lru_cache(maxsize=64)
def _misplaced(parts: tuple[Soliton, ...], frame: Frame) -> tuple[Notice, ...]:
    """Return a notice if the exact solution does not show the members where they were placed.

    Solitons of nearly one velocity push each other from afar. So in each member's core, the slopes of the whole field
    are compared with the sum of those that the members have when alone.
    """
    whole, lone = Solitons.placed(parts, frame), [Solitons.placed([part], frame) for part in parts]
    x = np.concatenate([part.position + _CORE / one.k[0].real for part, one in zip(parts, lone, strict=True)])
    found, *alone = (np.reshape([wave.u_x(x), wave.u_t(x)], (2, len(parts), -1)) for wave in (whole, *lone))
    change = found - np.sum(alone, axis=0)
    moved = [j for j, own in enumerate(alone) if np.linalg.norm(change[:, j]) > _MISPLACED * np.linalg.norm(own[:, j])]
    if not moved:
        return ()
    names = ", ".join(f"members[{j}] (at {parts[j].position:g})" for j in moved)
    cores = ", ".join(f"{'a kink' if charge > 0 else 'an antikink'} at {at:.3g}" for at, charge in whole.kinks())
    text = (
        f"the exact solution does not show {names} as given{f': at t = 0 it has {cores}' if cores else ''}. Solitons "
        "that are close in place or in velocity displace each other; set them further apart in either"
    )
    return (Notice("members-displaced", text, needs_attention=True),)
