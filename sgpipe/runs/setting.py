"""Where a case is posed, and for how long. Each key is one of a study, of a case and of `sgpipe.solve`."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sgpipe.continuum.cases import Case
from sgpipe.continuum.domain import Domain
from sgpipe.continuum.ends import Ends, both_ends
from sgpipe.continuum.force import Force
from sgpipe.continuum.force_tree import Forcing
from sgpipe.continuum.frames import FRAMES
from sgpipe.continuum.mirror import Mirror, MirroredData
from sgpipe.support import limits
from sgpipe.support.errors import InputError, Mismatch
from sgpipe.support.notices import Notice
from sgpipe.support.validation import Model, Number, Positive, whole_number

_END_TOLERANCE = 0.01  # the largest misfit at an end that still counts as a soliton's tail
_SIDES = ("left", "right")
_FLAT = 0.25  # a slope below this counts as none
_REMEMBERED = 64


class Every(Model):
    every: Positive


def _snapshots(value: Any) -> Any:
    if isinstance(value, Mapping | Every):
        return Every.read(value)
    if (count := whole_number(value)) < 2:
        raise InputError(f"found {count}, but it should be at least 2, for t = 0 and t_end")
    return count


class Setting(Model):
    length: Positive = Field(description="Of the domain.")
    x_min: Number | None = Field(None, description="Where the domain starts. By default at −length/2.")
    t_end: Positive = Field(description="The time at which each run ends.")
    snapshots: Annotated[int | Every, BeforeValidator(_snapshots)] = Field(
        31, description="How many times are stored, equally spaced, with 0 and `t_end`; or `{every: 10}`."
    )
    ends: Ends = Field(
        "ring",
        description="`ring`; or a segment whose ends are `free`, `fixed`, `absorbing`, `{absorbing: 20}` or "
        "`{slope: 0.5}`; or `{left: ..., right: ...}`. `periodic`, `neumann` and `dirichlet` mean `ring`, `free` and "
        "`fixed`.",
    )
    force: Annotated[Force, BeforeValidator(lambda value: {} if value is None else value)] = Field(
        default_factory=lambda: Force.read({}), description="Damping, bias, any other force, and thermal noise."
    )

    @model_validator(mode="after")
    def _settle(self) -> Self:
        if self.x_min == -self.length / 2:
            object.__setattr__(self, "x_min", None)
        count = self.t_end / self.every + 1 if self.every else self.snapshot_count
        limits.enforce(count, limits.SNAPSHOTS, "snapshots", "store fewer", ("snapshots",))
        if self.every and (abs(count - round(count)) > 1e-9 * count or round(count) < 2):
            later = (int(count - 1) + 1) * self.every
            problem = f"t_end = {self.t_end:g} is no multiple of {self.every:g}; end at {later:g}, or change this"
            raise InputError(problem, ("snapshots", "every"))
        if (layers := sum(end.layer for end in self.domain.ends or ())) >= self.length:
            problem = f"the absorbing layers lie inside the length {self.length:g}, and take {layers:g} of it"
            raise InputError(f"{problem}; increase `length`, or narrow them, as in {{absorbing: 10}}", ("ends",))
        return self

    @property
    def every(self) -> float | None:
        return self.snapshots.every if isinstance(self.snapshots, Every) else None

    @property
    def snapshot_count(self) -> int:
        return round(self.t_end / self.snapshots.every) + 1 if isinstance(self.snapshots, Every) else self.snapshots

    @cached_property
    def domain(self) -> Domain:
        return Domain(self.length, self.x_min, both_ends(self.ends))

    @cached_property
    def is_forced(self) -> bool:
        """Whether anything does work on the field. A slope and an absorbing layer do."""
        return self.force.acts or any(end.slope or end.layer for end in self.domain.ends or ())

    def dump(self) -> dict[str, Any]:
        """As it stands in a run's name. A key at its default stays out, so that a new key renames no run."""
        return dict(self._dumped)

    @cached_property
    def _dumped(self) -> dict[str, Any]:
        dumped = self.model_dump(mode="json", exclude_defaults=True) | {"snapshots": self.snapshot_count}
        return {key: value for key, value in dumped.items() if value != {}}


class Posed:
    """A case in its setting: what the runs of all schemes of one frame, and of all spacings, have in common."""

    def __init__(self, case: Case, setting: Setting, frame: str) -> None:
        self.case, self.setting, self.frame, self.domain = case, setting, FRAMES[frame], setting.domain
        self._checked: set[int] = set()

    @cached_property
    def data(self) -> Any:
        return self.case.data(self.frame, self.domain)

    @cached_property
    def mirror(self) -> Mirror | None:
        if self.domain.is_ring:
            return None
        return Mirror.of(self.domain, self.data.u(self._ends) if self.domain.has_fixed_end else np.zeros(2))

    @cached_property
    def ring_data(self) -> Any:
        """The data on the ring that is stepped."""
        return MirroredData(self.data, self.mirror) if self.mirror else self.data

    @cached_property
    def forcing(self) -> Forcing | None:
        if not self.setting.is_forced:
            return None
        return Forcing(self.setting.force, self.case.parameters, self.domain, self.mirror)

    @property
    def winding(self) -> int:
        return self.data.winding if self.domain.is_ring else 0

    @property
    def _ends(self) -> Any:
        return np.array([self.domain.left, self.domain.right])

    @cached_property
    def _misfits(self) -> list[tuple[str, str, float, float]]:
        """For each condition at an end: the side, the quantity, what the data have, and what the end asks."""
        mirror, stored = self.mirror, self.case.stored_run
        # A run with these ends met them, whatever slope a spline reads into its last sites.
        if not mirror or (stored and stored.parameters.get("ends") == self.setting.dump()["ends"]):
            return []
        found = []
        for side, x, end, turns in zip(_SIDES, self._ends, mirror.ends, mirror.turns, strict=True):
            asked = {"u": 2 * np.pi * turns, "u_t": 0.0} if end.is_fixed else {"u_x": end.slope}
            found += [(side, name, getattr(self.data, name)(x[None])[0], value) for name, value in asked.items()]
        return found

    @property
    def end_defect(self) -> float:
        return float(max((abs(found - asked) for *_, found, asked in self._misfits), default=0.0))

    def check(self, sites: int) -> None:
        if sites not in self._checked:
            if not self._checked:
                self._check_data()
            if self.forcing:
                self.forcing.check(sites, self.setting.t_end, self.winding)
            self._checked.add(sites)

    def _check_data(self) -> None:
        if self.frame.name != "lab" and (self.setting.is_forced or not self.domain.is_ring):
            problem = f"forces and ends belong to the laboratory frame, and this scheme's is {self.frame.name}"
            raise Mismatch(problem, code="force-frame")
        self.case.check(self.frame, self.domain)
        for side, name, found, asked in self._misfits if self.domain.has_fixed_end else ():
            if name == "u" and abs(found - asked) > _END_TOLERANCE:
                raise InputError(
                    f"a fixed end holds u at a multiple of 2π, but the data have u = {found:.4g} at the {side} end; "
                    "change the data, keep the solitons further from it, or free that end",
                    ("ends",),
                    "data-contradict-end",
                )

    @cached_property
    def corner(self) -> Notice | None:
        for side, name, found, asked in self._misfits:
            if abs(found - asked) > _END_TOLERANCE:
                text = (
                    f"the data have {name} = {found:.3g} at the {side} end, which asks for {asked:g}. That is switched "
                    "on at t = 0 and sends a corner into the segment, so errors fall slowly until it is damped"
                )
                return Notice("data-contradict-end", text)
        return None

    @cached_property
    def moved_vacuum(self) -> Notice | None:
        bias = self.setting.force.bias
        if not self.forcing or isinstance(bias, str) or not bias or self.domain.has_fixed_end:
            return None
        x = np.linspace(self.domain.left, self.domain.right, 513)
        if abs(bias) > 1:
            # `extra` may hold the field against a stronger bias than sin u can.
            fields = 4 * np.pi * abs(bias) * np.linspace(-1, 1, 1025)[:, None]
            pull = np.sign(bias) * self.forcing.acceleration_at_rest(x[::64], fields)
            if (pull > 0).all(axis=0).mean() > 0.5:
                return Notice("no-vacuum", f"a bias of {bias:g} leaves no vacuum, so u runs away everywhere")
        u = self.data.u(x)
        is_flat = np.abs(np.gradient(u, x)) < _FLAT
        if is_flat.mean() < 0.1 or np.cos(u[is_flat]).mean() < 0.9:
            return None
        # On the old vacuum nothing balances the bias.
        if abs(self.forcing.acceleration_at_rest(x[is_flat], u[is_flat]).mean() - bias) < abs(bias) / 2:
            text = (
                "a bias moves the vacuum to u = arcsin(bias), and the data stand on the old one, so the whole field "
                "oscillates until it is damped; to avoid that, add arcsin(bias) to u in a `formula` case"
            )
            return Notice("vacuum-moved", text)
        return None


_recent: dict[tuple[int, int, str], Posed] = {}


def pose(case: Case, setting: Setting, frame: str) -> Posed:
    """The same object for neighbouring runs of a plan. It holds both models, so their ids stay their own."""
    if (key := (id(case), id(setting), frame)) not in _recent:
        if len(_recent) >= _REMEMBERED:
            del _recent[next(iter(_recent))]
        _recent[key] = Posed(case, setting, frame)
    return _recent[key]
