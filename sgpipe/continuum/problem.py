"""The problem that a run solves: its equation, domain, ends, force and data, and what its true solution is."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sgpipe.continuum.cases import Case
from sgpipe.continuum.cases.base import InitialData
from sgpipe.continuum.domain import Mirror, MirroredData
from sgpipe.continuum.end_data import EndCondition
from sgpipe.continuum.force import Force
from sgpipe.continuum.forcing import Forcing
from sgpipe.continuum.formula_solution import FormulaSolution
from sgpipe.continuum.frames import FRAMES
from sgpipe.continuum.lift import Lift
from sgpipe.continuum.readers.base import StoredRun
from sgpipe.continuum.ring import Array, Data, uneven_shares
from sgpipe.continuum.ring_solution import LatticeSoliton, RingSolution
from sgpipe.continuum.run_end import Leg, RunEnd
from sgpipe.continuum.segment import Segment
from sgpipe.continuum.setting import Setting
from sgpipe.continuum.solitons import Solitons
from sgpipe.support.errors import Mismatch, Notice

_NOTABLE_JUMP = 0.01  # of a drive, over its swing
_FLAT = 0.25  # a slope below this counts as none


class ExpectedOrder(NamedTuple):
    """The order of convergence that a scheme can reach on a problem."""

    order: float | None  # None where no order is expected
    reason: Notice | None = None  # why it is not the scheme's own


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
        self.domain = setting.domain
        self.length, self.t_end, self.snapshots = setting.length, setting.t_end, setting.snapshot_count
        self.interval = self.t_end / (self.snapshots - 1)  # the time between two snapshots
        self.is_stochastic = setting.force.temperature > 0
        self._checked_sites: set[int] = set()
        self._forcings: dict[float | None, Forcing] = {}

    @cached_property
    def force(self) -> Force:
        """The force that the setting gives, with the residual of a manufactured solution."""
        return self.case.whole_force(self.setting.force, self.domain)

    @cached_property
    def is_forced(self) -> bool:
        return self.setting.is_forced or self.force.acts

    @cached_property
    def _formula_solution(self) -> FormulaSolution | None:
        return self.case.formula_solution(self.domain)

    @cached_property
    def has_exact_solution(self) -> bool:
        if self.leg or not self.case.has_exact_solution:
            return False
        return bool(self._formula_solution) or (self.domain.is_ring and not self.is_forced)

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
    def segment(self) -> Segment | None:
        """The ends of the domain, with what they ask of the field. A ring has none."""
        if self.domain.is_ring:
            return None
        return Segment(self.domain, self.force, self.case.parameters, self._formula_solution, self.data, self.t_end)

    @property
    def mirror(self) -> Mirror | None:
        """The images that make a ring of a segment, or None if the domain is a ring already."""
        return self.segment.mirror if self.segment else None

    @property
    def ends_move(self) -> bool:
        """Whether the value or the slope at an end depends on t."""
        return bool(self.segment and any(end.moves for end in self.segment.ends))

    def ring_data(self, forcing: Forcing | None) -> Data:
        """Return the field at t = 0 on the ring that is solved under this forcing."""
        return MirroredData(self.data, self.mirror, forcing.lift if forcing else None) if self.mirror else self.data

    @cached_property
    def forcing(self) -> Forcing | None:
        """The whole force on the ring, that of the ends included, or None if nothing does work on the field."""
        return self._forcing_with(self.segment.lift() if self.segment else None) if self.is_forced else None

    def forcing_for(self, order: float | None, spacing: float) -> Forcing | None:
        """Return the `forcing` for a scheme of this order. Data at an end are lifted in the way that suits it."""
        if not (self.segment and self.domain.has_end_data):
            return self.forcing
        key = spacing if order and order <= 2 else None  # a scheme that declares no order may well have four
        if key not in self._forcings:
            self._forcings[key] = self._forcing_with(self.segment.lift(key) if key else self.segment.smoother_lift())
        return self._forcings[key]

    def _forcing_with(self, lift: Lift | None) -> Forcing:
        force = self.force
        if self.leg:  # a seed has fewer than 64 bits, and the generator's key 128, so each leg gets noise of its own
            force = force.model_copy(update={"seed": force.seed + (self.leg.leg << 64)})
        return Forcing(force, self.case.parameters, self.domain, self.mirror, lift)

    @cached_property
    def drive_jumps_at_restart(self) -> bool:
        """Whether a force that depends on t would go on otherwise after t_end than it begins at t = 0."""
        if not (self.forcing and self.forcing.reads_time):
            return False
        x = np.linspace(self.domain.left, self.domain.right, 65)[:-1] + self.length / 200
        forcing, probe = self.forcing, np.full(len(x), 0.7)

        def at(times: Array) -> Array:
            return np.array([forcing(x, t, probe, probe, probe) for t in times])

        swing = np.ptp(at(uneven_shares(16) * self.t_end), axis=0).max()
        just_after = np.array([0.0, 0.1, 0.3])
        return bool(np.abs(at(self.t_end + just_after) - at(just_after)).max() > _NOTABLE_JUMP * swing)

    def exact_solution(self, t_end: float, lattice_soliton: LatticeSoliton) -> RingSolution:
        """Return the true solution up to t_end, if `has_exact_solution`. With `start: lattice` it is the lattice's."""
        if self._formula_solution and self.segment:
            return RingSolution(self._formula_solution.u, max(self.segment.misfits_of_solution))
        return self.case.exact_solution(self.frame, self.domain, t_end, lattice_soliton)

    @property
    def seam_defect(self) -> float:
        """How far the data are from joining smoothly at the seam of a ring, or from meeting a segment's ends."""
        if self.leg:
            return 0.0
        if not self.domain.is_ring:
            return float(max((condition.misfit for condition in self._end_conditions), default=0.0))
        return float(self.data.seam_defect(self.domain, self.t_end if self.has_exact_solution else 0.0))

    def expected_order(self, scheme_order: float | None) -> ExpectedOrder:
        """Return the order that a scheme of this order can reach here. Noise, rough forces and corners lower it."""
        if self.is_stochastic:
            text = "with noise, runs at different spacings share their statistics, not a path"
            return ExpectedOrder(None, Notice("noise", text))
        if self._end_contradiction:
            return ExpectedOrder(None, Notice(self._end_contradiction.code, "the data contradict an end"))
        if self.segment and self.segment.has_rough_value:
            return ExpectedOrder(None, Notice("end-data-rough", "the second derivative of an end's value jumps"))
        roughness = self.forcing.roughness if self.forcing else None
        if self.segment and not roughness:
            roughness = self.segment.highest_order
        if roughness and scheme_order and roughness[0] < scheme_order:
            return ExpectedOrder(*roughness)
        return ExpectedOrder(scheme_order)

    def has_same_force_as(self, stored: dict[str, Any]) -> bool:
        """Tell whether a stored run, given by its parameters, ended under the force with which this one starts.

        A force that depends on t is never the same, since each run starts at t = 0.
        """
        if stored.get("force") != self.setting.dump().get("force"):
            return False
        if stored["case"].get("manufacture") or self.force.residual:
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
        own = [self._end_contradiction] if self._end_contradiction else []
        own += self.segment.warnings if self.segment else []
        if self.leg:  # the others are about the case's data
            return [*own, aliased] if aliased else own
        own += [notice for notice in (self._moved_vacuum, aliased) if notice]
        return [*self.case.notices(self.frame, self.domain, self.length / sites), *own]

    @cached_property
    def _end_conditions(self) -> list[EndCondition]:
        """What each end of a segment asks of the data, beside what they have there."""
        segment, stored = self.segment, self.stored_run
        if not segment or (self.leg and not stored):
            return []
        # A run met its ends, whatever slope a spline reads into its last sites. But a value starts again at t = 0.
        if stored and stored.parameters.get("ends") == self.setting.dump()["ends"]:
            return segment.conditions(of_values_only=True)
        return [one for one in segment.conditions() if not (self.leg and one.quantity == "u_x")]

    def _check_data(self) -> None:
        """Refuse a force or ends outside the laboratory frame, and data that do not fit the equation or an end."""
        if self.frame.name != "lab" and (self.is_forced or not self.domain.is_ring):
            text = f"forces and ends belong to the laboratory frame, and this scheme's is {self.frame.name}"
            raise Mismatch(text, code="force-frame")
        self.case.check(self.frame, self.domain)
        if self._formula_solution and not self.leg:
            self._formula_solution.check(self.force, self.t_end)
        if not self.segment:
            return
        self.segment.check_data_of_ends()
        if not self.leg:
            self.segment.check_solution()
            self.segment.check_fixed_ends(self._end_conditions if self.domain.has_fixed_end else ())

    @cached_property
    def _end_contradiction(self) -> Notice | None:
        """The notice that the data contradict an end, if they do."""
        conditions = self._end_conditions
        # The end of a run is too rough to be differentiated twice, and an exact solution fits.
        if self.segment and not (self.leg or self.stored_run or self._formula_solution):
            conditions = [*conditions, *self.segment.second_conditions()]
        return next((one.notice() for one in conditions if one.misfit > one.tolerance), None)

    @cached_property
    def _moved_vacuum(self) -> Notice | None:
        """The notice that a constant bias has moved the vacuum from under the data, or has left none."""
        bias = self.force.bias
        if not self.forcing or isinstance(bias, str) or not bias or self.domain.has_fixed_end or self._formula_solution:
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
