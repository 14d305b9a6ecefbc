"""The method of a run: a scheme with its way of stepping, on the run's grid.

Each of the ways in `ways_of_stepping.py` answers these same questions, so that no other part of sgpipe needs to know
which it is dealing with.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

from sgpipe.continuum.forcing import Forcing
from sgpipe.continuum.problem import ExpectedOrder, Problem
from sgpipe.continuum.ring import Array, Data
from sgpipe.integrators.base import Stepper
from sgpipe.integrators.lifted import LiftedSystem
from sgpipe.integrators.settings import Time, steps_in
from sgpipe.integrators.stability import forced_stability_limit, stability_limit
from sgpipe.integrators.system import System
from sgpipe.integrators.wrappers import Symmetric, Thermal
from sgpipe.schemes.definition.base import Scheme
from sgpipe.schemes.definition.forms import lattice_of, trace
from sgpipe.schemes.definition.lattice import Lattice
from sgpipe.support import limits
from sgpipe.support.errors import InputError, Mismatch, Notice

FIRST_STEP = 0.25  # of a search
_UNDAMPED = Notice(
    "doubler-undamped",
    "on this lattice damping fades towards the shortest waves, as cos²(k·spacing/2), in absorbing layers too",
)


class Method(ABC):
    """A scheme with its way of stepping, applied to one problem on one grid."""

    time_error_source = "time"  # what its `time_error` measures, as the name of a floor under the error
    owns_time_error = False  # its error in time is part of the scheme's, and so no floor under that
    is_compiled = True  # if not, its cost is that of numpy, and cannot be ranked against the others'

    def __init__(
        self, scheme: type[Scheme], parameters: Mapping[str, float], time: Time, problem: Problem, sites: int
    ) -> None:
        self.scheme, self.parameters, self.time, self.problem, self.sites = scheme, parameters, time, problem, sites
        self.spacing = problem.length / sites

    # The grid and the equations on it.

    @property
    def ring_sites(self) -> int:
        """The number of sites that are stepped, with those of a segment's mirror images."""
        return self.sites * (self.problem.mirror.copies if self.problem.mirror else 1)

    @property
    def ring_x(self) -> Array:
        mirror = self.problem.mirror
        return mirror.sites(self.sites) if mirror else self.problem.domain.sites(self.sites)

    @cached_property
    def lattice(self) -> Lattice:
        """The scheme at this spacing, without the problem's force."""
        step = self.step if self.owns_time_error else None
        return shared_lattice(self.scheme, self.spacing, tuple(self.parameters.items()), step)

    @property
    def forcing(self) -> Forcing | None:
        """The whole force on the ring, with the ends lifted in the way that suits the scheme."""
        return self.problem.forcing_for(self.scheme.order, self.spacing)

    @property
    def ring_data(self) -> Data:
        """The field at t = 0 on the ring that is stepped."""
        return self.problem.ring_data(self.forcing)

    @property
    def _is_lifted(self) -> bool:
        return bool(self.forcing and self.forcing.lift)

    def system(self) -> System:
        """Return the equations on the whole ring, with the problem's force and mirror images."""
        system = LiftedSystem if self._is_lifted else System
        return system(self.lattice, self.ring_sites, self.ring_data.winding, self.forcing, self.problem.mirror)

    @property
    def expected(self) -> ExpectedOrder:
        """The order in space that the scheme can reach on this problem."""
        return self.problem.expected_order(self.scheme.order)

    # The step.

    @property
    def fixed_step(self) -> float | None:
        """The step that was asked for, or None where a tolerance chooses it."""
        return self.time.fixed_step(self.spacing)

    @property
    def step(self) -> float | None:
        """The fixed step, shortened to land on the snapshots."""
        interval, asked = self.problem.interval, self.fixed_step
        return interval / steps_in(interval, asked) if asked else None

    @property
    def courant(self) -> float | None:
        """The step over the spacing, where the user lets the two shrink together."""
        return self.time.courant

    @property
    @abstractmethod
    def time_order(self) -> float: ...

    @property
    def has_companion(self) -> bool:
        """Whether a second stepper, with shorter steps, goes along to estimate the time error."""
        return self.time.estimate and not self.problem.is_stochastic

    def first_step(self) -> float:
        """Return the step with which a search for the tolerance starts."""
        return FIRST_STEP

    def expected_steps(self) -> float:
        """Return the number of steps, which is a first guess where a tolerance will choose them."""
        problem, step = self.problem, self.fixed_step or self.first_step()
        if problem.interval / step > 1e15:  # too many to count
            return problem.t_end / step
        return (problem.snapshots - 1) * steps_in(problem.interval, step)

    def snapshot_positions(self, step: float) -> Array:
        """Return the times of the snapshots, in steps of this length."""
        return (self.problem.times / step).round().astype(int)

    @cached_property
    def stability_limit(self) -> float:
        """The step beyond which the run is surely unstable. It is infinite for a fully discrete step that is not."""
        limit = stability_limit(self.time, self.lattice, self.ring_sites)
        if not self.forcing:
            return limit
        response = self.forcing.least_response(self.ring_data, self.ring_x, self.problem.t_end)
        return min(limit, forced_stability_limit(self.time, self.lattice, response)) if response else limit

    def largest_courant(self) -> float | None:
        """Return the largest stable step over the spacing, for a scheme whose `step` has a length to choose."""
        return None

    @property
    @abstractmethod
    def seconds_per_site_step(self) -> float:
        """The likely cost of one step at one site. It is the same on every machine, since it shapes the batches."""

    def cheaper_time(self) -> dict[str, Any] | None:
        """Return keys to lay over `time` with which this run is accepted and likely much cheaper, if there are any."""
        return None

    # What names the method, and what it can be compared with.

    def uses(self, time_key: str) -> bool:
        """Tell whether this key of `time`, such as "order", means anything to the method."""
        return True

    def key(self, as_given: bool = False) -> dict[str, Any] | None:
        """Return the keys of `time` as they stand in the run's name, or with an ignored `order` if `as_given`."""
        return {name: value for name, value in self.time.dump(as_given).items() if self.uses(name)}

    def fair_rivals(self, others: Sequence["Method"]) -> list["Method"]:
        """Return those of another scheme's methods that treat time most like this one: with its step, or else all."""
        return [other for other in others if other.fixed_step == self.fixed_step] or list(others)

    def depends_on_step(self, state: Array) -> bool:
        """Tell whether a state may hold several time levels, and so depend on the step and the force."""
        return len(state) > self.lattice.fields

    def can_take_levels_of(self, stored: dict[str, Any], step: float) -> bool:
        """Tell whether a state of several time levels, from a stored run with these parameters, holds here."""
        return self.problem.has_same_force_as(stored)

    def has_felt_another_force(self, stored: dict[str, Any]) -> bool:
        """Tell whether the state of a stored run, with these parameters, depends on a force that is not this one's."""
        return False

    # Stepping.

    @abstractmethod
    def prepare(self, system: System) -> None:
        """Compile and import beforehand, so that no clock counts it."""

    def stepper(self, system: System, state: Array, step: float, iteration_tolerance: float | None) -> Stepper:
        """Return a stepper that starts from this state, with the problem's noise and ends."""
        if self.problem.is_stochastic:  # the very step that was asked for, so that snapshots change no bit
            step = self.fixed_step or step
        stepper = self._plain_stepper(system, state, step, iteration_tolerance)
        if self._is_lifted:  # so that the work which is observed starts at 0
            stepper.work = -self.ring_sites / self.sites * stepper.observe(0).sums["work"]
        if self.problem.is_stochastic:
            stepper = Thermal(stepper)
        return Symmetric(stepper) if system.mirror else stepper

    @abstractmethod
    def _plain_stepper(self, system: System, state: Array, step: float, tolerance: float | None) -> Stepper: ...

    # What the method accepts. None of this takes a step.

    def notices(self) -> list[Notice]:
        """Return what the user should know of the method on this problem."""
        forcing = self.problem.forcing
        found = [_UNDAMPED] if forcing and forcing.is_damped and self.lattice.has_doubler else []
        return found + self._notices_of_step()

    def _notices_of_step(self) -> list[Notice]:
        return self.time.notices(self.spacing, self.problem.interval)

    def check(self) -> None:
        """Raise Mismatch if the method does not suit the problem, and InputError if a value is impossible."""
        scheme, problem = self.scheme, self.problem
        if problem.case.starts_on_lattice and not hasattr(scheme, "soliton"):
            text = "`start: lattice` needs exact lattice solitons, and this scheme has none"
            raise Mismatch(text, code="no-lattice-soliton")
        self._check_scheme()
        if self.spacing >= scheme.max_spacing:
            text = f"{scheme.name} needs a spacing below {scheme.max_spacing:.4g}, but it is {self.spacing:.4g}"
            raise InputError(text, ("spacing",))
        stored = self.sites * problem.snapshots
        limits.enforce(stored, limits.STORED_VALUES, "values of u in one run", "store fewer", ("snapshots",))
        limits.enforce(self.expected_steps(), limits.STEPS, "steps", "take longer ones, or end sooner", ("t_end",))
        self._check_solvable()
        if not problem.domain.is_ring:
            self._check_ends()
        if self.forcing:
            self._check_force(self.forcing)
        if self.step and self.step >= self.stability_limit:
            raise self._unstable()

    def _check_scheme(self) -> None:  # noqa: B027
        """Raise Mismatch if this way of stepping does not apply to the scheme."""

    def _check_solvable(self) -> None:  # noqa: B027
        """Raise Mismatch if the equations do not determine the motion on this ring."""

    def _check_ends(self) -> None:
        if self.problem.case.starts_on_lattice:
            raise Mismatch("`start: lattice` needs a ring; leave it out", code="lattice-start-on-segment")
        if not (hasattr(self.scheme, "mirror_image") or self.lattice.places):
            text = "ends need the mirror image of each field, and this scheme has no `mirror_image`"
            raise Mismatch(text, code="no-mirror-image")
        if self.problem.segment and self.forcing and self.forcing.lift:
            self.problem.segment.check_lift(self.forcing.lift)

    def _check_force(self, forcing: Forcing) -> None:
        takes_force, lacks_slope = self._use_of_force(forcing)
        if not takes_force:
            cause = "a force" if self.problem.force.acts else "the force of a slope, a value or an absorbing layer"
            raise Mismatch(f"the scheme does not say with `self.force` where {cause} enters", code="takes-no-force")
        if lacks_slope:
            raise Mismatch("the force depends on u_x, which the scheme does not give to `self.force`", code="no-u_x")

    def _use_of_force(self, forcing: Forcing) -> tuple[bool, bool]:
        """Tell whether the scheme takes this force, and whether it fails to give a u_x that the force reads."""
        traced = trace(self.scheme, self.parameters, forcing.shape)
        return traced.takes_force, bool(traced.force and traced.force.lacks_slope)

    def _unstable(self) -> InputError:
        return self._unstable_step(f"{self.time.integrator} on {self.scheme.name}", "input")

    def _unstable_step(self, who: str, code: str, needs: str = "") -> InputError:
        limit, force = self.stability_limit, " under this force" if self.problem.is_forced else ""
        needs = needs or f"needs a step below {limit:.4g} (courant {limit / self.spacing:.4g})"
        text = f"the step {self.fixed_step:.4g} is unstable: {who} at the spacing {self.spacing:.4g}{force} {needs}"
        return InputError(text, self._step_key, code)

    @property
    def _step_key(self) -> tuple[str, str]:
        return "time", "step" if self.time.step else "courant"


@lru_cache(maxsize=256)
def shared_lattice(
    scheme: type[Scheme], spacing: float, parameters: tuple[tuple[str, float], ...], step: float | None
) -> Lattice:
    return lattice_of(scheme, spacing, dict(parameters), step)
