"""The problem that a run solves: its equation, domain, ends, force and data, and what its true solution is."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sgpipe.continuum.cases import Case
from sgpipe.continuum.cases.base import InitialData
from sgpipe.continuum.domain import Mirror, MirroredData
from sgpipe.continuum.forcing import Forcing
from sgpipe.continuum.frames import FRAMES
from sgpipe.continuum.readers.base import StoredRun
from sgpipe.continuum.ring import Array, Data
from sgpipe.continuum.ring_solution import LatticeSoliton, RingSolution
from sgpipe.continuum.run_end import Leg, RunEnd
from sgpipe.continuum.setting import Setting
from sgpipe.continuum.solitons import Solitons
from sgpipe.support.errors import InputError, Mismatch, Notice

_END_TOLERANCE = 0.01  # the largest misfit at an end that still counts as a soliton's tail
_NOTABLE_JUMP = 0.01  # of a drive, over its swing
_FLAT = 0.25  # a slope below this counts as none


class ExpectedOrder(NamedTuple):
    """The order of convergence that a scheme can reach on a problem."""

    order: float | None  # None where no order is expected
    reason: Notice | None = None  # why it is not the scheme's own


class _EndCondition(NamedTuple):
    """What an end asks of one quantity, beside what the data have there."""

    side: str
    quantity: str
    found: float
    asked: float

    @property
    def misfit(self) -> float:
        return abs(self.found - self.asked)


class Problem:
    """A case in its setting, seen in one frame. The runs of all schemes of that frame and all spacings share it.

    A segment is solved on a ring that holds its mirror images too. Names that start with `ring_` refer to that ring.

    A later `leg` of a continuation has the end of the run before for its `start`. Until that is solved, the case's own
    data stand in, for they have the same winding.
    """

    def __init__(
        self, case: Case, setting: Setting, frame: str, leg: Leg | None = None, start: RunEnd | None = None
    ) -> None:
        if leg and case.starts_on_lattice:
            case = case.model_copy(update={"start": "continuum"})
        self.leg, self._start = leg, start
        self.case, self.setting, self.frame = case.on(setting.domain), setting, FRAMES[frame]
        self.domain, self.force = setting.domain, setting.force
        self.length, self.t_end, self.snapshots = setting.length, setting.t_end, setting.snapshot_count
        self.interval = self.t_end / (self.snapshots - 1)  # the time between two snapshots
        self.is_forced = setting.is_forced
        self.is_stochastic = self.force.temperature > 0
        self.has_exact_solution = case.has_exact_solution and self.domain.is_ring and not (self.is_forced or leg)
        self._checked_sites: set[int] = set()

    @property
    def times(self) -> Array:
        """The times of the snapshots."""
        return np.linspace(0, self.t_end, self.snapshots)

    @property
    def equation(self) -> str:
        return self.frame.equation.replace("= 0", "= F") if self.force.acts else self.frame.equation

    @cached_property
    def data(self) -> InitialData:
        """The field at t = 0, as functions u, u_t and u_x of x."""
        return (self._start or self.case).data(self.frame, self.domain)

    @property
    def stored_run(self) -> StoredRun | None:
        """The run from whose end this one goes on, if there is one."""
        if self.leg:
            return self._start.run if self._start else None
        return self.case.stored_run

    @property
    def solitons(self) -> Solitons:
        """The data as an exact solution of solitons. Only for a case that names one, as any with `start: lattice`."""
        assert isinstance(self.data, Solitons)
        return self.data

    @property
    def winding(self) -> int:
        """How many times 2π u gains round the ring. It is 0 on a segment, through whose ends kinks come and go."""
        return self.data.winding if self.domain.is_ring else 0

    @cached_property
    def mirror(self) -> Mirror | None:
        """The images that make a ring of a segment, or None if the domain is a ring already."""
        if self.domain.is_ring:
            return None
        return Mirror.of(self.domain, self.data.u(self._ends) if self.domain.has_fixed_end else np.zeros(2))

    @cached_property
    def ring_data(self) -> Data:
        """The field at t = 0 on the ring that is solved."""
        return MirroredData(self.data, self.mirror) if self.mirror else self.data

    @cached_property
    def forcing(self) -> Forcing | None:
        """The whole force on the ring, that of the ends included, or None if nothing does work on the field."""
        if not self.is_forced:
            return None
        force = self.force
        if self.leg:  # a seed has fewer than 64 bits, and the generator's key 128, so each leg gets noise of its own
            force = force.model_copy(update={"seed": force.seed + (self.leg.leg << 64)})
        return Forcing(force, self.case.parameters, self.domain, self.mirror)

    @cached_property
    def drive_jumps_at_restart(self) -> bool:
        """Whether a force that depends on t would go on otherwise after t_end than it begins at t = 0."""
        if not (self.forcing and self.forcing.reads_time):
            return False
        x = np.linspace(self.domain.left, self.domain.right, 65)[:-1] + self.length / 200
        forcing, probe = self.forcing, np.full(len(x), 0.7)

        def at(times: Array) -> Array:
            return np.array([forcing(x, t, probe, probe, probe) for t in times])

        swing = np.ptp(at(np.arange(16) * 0.618 % 1 * self.t_end), axis=0).max()
        just_after = np.array([0.0, 0.1, 0.3])
        return bool(np.abs(at(self.t_end + just_after) - at(just_after)).max() > _NOTABLE_JUMP * swing)

    def exact_solution(self, t_end: float, lattice_soliton: LatticeSoliton) -> RingSolution:
        """Return the true solution up to t_end, if `has_exact_solution`. With `start: lattice` it is the lattice's."""
        return self.case.exact_solution(self.frame, self.domain, t_end, lattice_soliton)

    @property
    def seam_defect(self) -> float:
        """How far the data are from joining smoothly at the seam of a ring, or from meeting a segment's ends."""
        if not self.domain.is_ring:
            return float(max((condition.misfit for condition in self._end_conditions), default=0.0))
        if self.leg:
            return 0.0
        return float(self.data.seam_defect(self.domain, self.t_end if self.has_exact_solution else 0.0))

    def expected_order(self, scheme_order: float | None) -> ExpectedOrder:
        """Return the order that a scheme of this order can reach here. Noise, rough forces and corners lower it."""
        if self.is_stochastic:
            text = "with noise, runs at different spacings share their statistics, not a path"
            return ExpectedOrder(None, Notice("noise", text))
        if self._end_contradiction:
            return ExpectedOrder(None, Notice(self._end_contradiction.code, "the data contradict an end"))
        roughness = self.forcing.roughness if self.forcing else None
        if roughness and scheme_order and roughness[0] < scheme_order:
            return ExpectedOrder(*roughness)
        return ExpectedOrder(scheme_order)

    def has_same_force_as(self, stored: dict[str, Any]) -> bool:
        """Tell whether a stored run, given by its parameters, ended under the force with which this one starts.

        A force that depends on t is never the same, since each run starts at t = 0.
        """
        if stored.get("force") != self.setting.dump().get("force"):
            return False
        if not self.forcing:
            return True
        earlier = Forcing(self.force, stored["case"].get("parameters", {}), self.domain, self.mirror)
        return not self.forcing.reads_time and earlier.terms == self.forcing.terms

    def check(self, sites: int) -> None:
        """Raise Mismatch if the problem makes no sense in its frame, and InputError if a value is impossible."""
        if sites in self._checked_sites:
            return
        if not self._checked_sites:
            self._check_data()
        if self.forcing:
            self.forcing.check(sites, self.t_end, self.winding)
        self._checked_sites.add(sites)

    def notices(self, sites: int) -> list[Notice]:
        """Return what the user should know of the data and the force, as a grid of this many sites sees them."""
        aliased = self.forcing.aliasing(sites, self.t_end) if self.forcing else None
        if self.leg:  # the others are about the case's data
            return [aliased] if aliased else []
        own = [notice for notice in (self._end_contradiction, self._moved_vacuum, aliased) if notice]
        return [*self.case.notices(self.frame, self.domain, self.length / sites), *own]

    @property
    def _ends(self) -> Array:
        return np.array([self.domain.left, self.domain.right])

    @cached_property
    def _end_conditions(self) -> list[_EndCondition]:
        """What each end of a segment asks of the data, beside what they have there."""
        mirror, stored = self.mirror, self.case.stored_run
        # A run with these ends met them, whatever slope a spline reads into its last sites.
        if not mirror or self.leg or (stored and stored.parameters.get("ends") == self.setting.dump()["ends"]):
            return []
        conditions = []
        for side, x, end, turns in zip(("left", "right"), self._ends, mirror.ends, mirror.turns, strict=True):
            asked = {"u": 2 * np.pi * turns, "u_t": 0.0} if end.is_fixed else {"u_x": end.slope}
            for quantity, value in asked.items():
                conditions.append(_EndCondition(side, quantity, getattr(self.data, quantity)(x[None])[0], value))
        return conditions

    def _check_data(self) -> None:
        """Refuse a force or ends outside the laboratory frame, and data that a fixed end cannot hold."""
        if self.frame.name != "lab" and (self.is_forced or not self.domain.is_ring):
            text = f"forces and ends belong to the laboratory frame, and this scheme's is {self.frame.name}"
            raise Mismatch(text, code="force-frame")
        self.case.check(self.frame, self.domain)
        if not self.domain.has_fixed_end:
            return
        for condition in self._end_conditions:
            if condition.quantity == "u" and condition.misfit > _END_TOLERANCE:
                raise InputError(
                    f"a fixed end holds u at a multiple of 2π, but the data have u = {condition.found:.4g} at the "
                    f"{condition.side} end; change the data, keep the solitons further from it, or free that end",
                    ("ends",),
                    "data-contradict-end",
                )

    @cached_property
    def _end_contradiction(self) -> Notice | None:
        """The notice that the data contradict an end, if they do."""
        for condition in self._end_conditions:
            if condition.misfit > _END_TOLERANCE:
                side, name, found, asked = condition
                text = (
                    f"the data have {name} = {found:.3g} at the {side} end, which asks for {asked:g}. That is switched "
                    "on at t = 0 and sends a corner into the segment, so errors fall slowly until it is damped"
                )
                return Notice("data-contradict-end", text)
        return None

    @cached_property
    def _moved_vacuum(self) -> Notice | None:
        """The notice that a constant bias has moved the vacuum from under the data, or has left none."""
        bias = self.force.bias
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
