"""The four ways of stepping a scheme, and the choice among them.

An integrator steps a scheme that has `equations`. A scheme with a `step` takes steps of a length that the user chooses,
as does one with an `advance` on plain arrays. A `FullyDiscrete` one has a step of its own.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, cast

import numpy as np

from sgpipe.continuum.forcing import Forcing
from sgpipe.continuum.problem import Problem
from sgpipe.continuum.ring import Array
from sgpipe.integrators.base import IMPLICIT_SECONDS, Stepper
from sgpipe.integrators.levels import Levels
from sgpipe.integrators.method import FIRST_STEP, Method
from sgpipe.integrators.on_arrays import ArrayStepper
from sgpipe.integrators.settings import Time, steps_in
from sgpipe.integrators.stability import sampled_waves
from sgpipe.integrators.system import System
from sgpipe.integrators.wrappers import Interpolated
from sgpipe.schemes.definition.array_lattice import ArrayLattice
from sgpipe.schemes.definition.base import Scheme, has_advance, has_own_step, has_step
from sgpipe.schemes.definition.forms import trace
from sgpipe.schemes.definition.lattice import ODD_SITES
from sgpipe.schemes.definition.level_lattice import DEFAULT_COURANT, HOPELESS_COURANT, LevelLattice
from sgpipe.schemes.definition.level_traced import time_order_of
from sgpipe.support.errors import InputError, Mismatch, Notice

_LEVEL_KEYS = ("tolerance", "step", "courant", "estimate")  # the keys of `time` that a scheme with a `step` reads
_TRIED_COURANTS = (0.5, 1, 2, 4, 8, 16)
_NUMPY_STEP_SECONDS = 1e-4  # for the calls of a step on arrays, however few its sites
_WORTHWHILE_GAIN = 4  # by which another integrator must be cheaper to be suggested
_NO_NOISE = "thermal noise needs equations u′ = v, v′ = F(u), whose kinetic energy is v²/2"


def method_for(
    scheme: type[Scheme], parameters: Mapping[str, float], time: Time, problem: Problem, sites: int
) -> "Method":
    if has_own_step(scheme):
        return StepIsSpacing(scheme, parameters, time, problem, sites)
    if has_step(scheme):
        return ChosenStep(scheme, parameters, _level_time(time), problem, sites)
    if has_advance(scheme):
        return OnArrays(scheme, parameters, _level_time(time), problem, sites)
    return Integrated(scheme, parameters, time, problem, sites)


class Integrated(Method):
    """A scheme with `equations`, which the integrator of `time` steps."""

    @property
    def time_order(self) -> float:
        return self.time.integrator_order

    @property
    def _is_explicit(self) -> bool:
        return self.time.integrator_class.stable_phase < math.inf

    def first_step(self) -> float:
        return min(FIRST_STEP, 0.8 * self.stability_limit)

    @cached_property
    def stability_limit(self) -> float:
        return super().stability_limit if self._is_explicit else math.inf

    @property
    def seconds_per_site_step(self) -> float:
        integrator, order, traced = self.time.integrator_class, self.time.integrator_order, self.lattice.traced
        shared = integrator.seconds_per_step(traced, order) / self.ring_sites
        return shared + integrator.seconds_per_site_step(traced, order, self.problem.is_forced)

    def cheaper_time(self) -> dict[str, Any] | None:
        if self.time.integrator_class.stable_phase < math.inf or self.problem.is_stochastic:
            return None  # one is chosen for its own sake, and with the other the noise costs more than the steps
        keys = {"integrator": "splitting", "order": 6}
        given = {key: getattr(self.time, key) for key in _LEVEL_KEYS}
        other = Integrated(self.scheme, self.parameters, Time.read(given | keys), self.problem, self.sites)
        try:
            other.check()
        except InputError:
            return None
        costs = [method.seconds_per_site_step * method.expected_steps() for method in (self, other)]
        return keys if costs[0] > _WORTHWHILE_GAIN * costs[1] else None

    def fair_rivals(self, others: Sequence[Method]) -> list[Method]:
        if any(other.owns_time_error for other in others):
            return super().fair_rivals(others)
        return [other for other in others if other.time == self.time]

    def prepare(self, system: System) -> None:
        if not system.traced.is_explicit:
            _ = system.kernels.right_change
        self.time.integrator_class.prepare(system)

    def _plain_stepper(self, system: System, state: Array, step: float, tolerance: float | None) -> Stepper:
        return self.time.integrator_class(system, state, step, self.time.integrator_order, tolerance)

    def _check_scheme(self) -> None:
        self.time.integrator_class.require(self.lattice)

    def _check_solvable(self) -> None:
        if self.ring_sites % 2 == 0 and self.lattice.needs_odd_sites:
            raise Mismatch(ODD_SITES, code="even-sites")

    def _check_force(self, forcing: Forcing) -> None:
        super()._check_force(forcing)
        integrator = self.time.integrator_class
        if not integrator.takes_force:
            raise Mismatch(f"{integrator.name} takes no force; use gauss", code="integrator")
        integrator.require_force(trace(self.scheme, self.parameters, forcing.shape), forcing)
        if self.problem.is_stochastic:
            self._check_noise()

    def _check_noise(self) -> None:
        interval, step = self.problem.interval, self.fixed_step
        if not self.lattice.traced.is_separable:
            raise Mismatch(_NO_NOISE, code="takes-no-noise")
        if not step:
            raise InputError("thermal noise needs a fixed step, as in `time: {step: 0.1}`", ("force", "temperature"))
        count = steps_in(interval, step)
        if abs(interval / step - count) > 1e-9 * count:
            raise InputError(
                f"with thermal noise the step must divide the time {interval:.6g} between snapshots, or they "
                f"would change the noise; {step:.6g} does not. Set `snapshots: {{every: ...}}` to a multiple of it",
                self._step_key,
            )


class _BetweenLevels(Method):
    """A scheme that discretizes time itself, and so needs no integrator."""

    owns_time_error = True

    @property
    def time_order(self) -> float:
        return time_order_of(self.scheme)

    @property
    def seconds_per_site_step(self) -> float:
        return IMPLICIT_SECONDS / 4

    def has_felt_another_force(self, stored: dict[str, Any]) -> bool:
        return not self.problem.has_same_force_as(stored)

    def prepare(self, system: System) -> None:
        Levels.prepare(system)

    def _plain_stepper(self, system: System, state: Array, step: float, tolerance: float | None) -> Stepper:
        return Levels(system, state, step, self.ring_data, self.ring_x)

    def _check_force(self, forcing: Forcing) -> None:
        super()._check_force(forcing)
        if self.problem.case.starts_on_lattice:
            raise Mismatch("the two levels of `start: lattice` do not fit a force", code="lattice-start-under-force")
        if self.problem.is_stochastic:
            raise Mismatch(_NO_NOISE, code="takes-no-noise")


class ChosenStep(_BetweenLevels):
    """A scheme with a `step`, whose length `time.step` or `time.courant` sets."""

    def uses(self, time_key: str) -> bool:
        return time_key in _LEVEL_KEYS

    def largest_courant(self) -> float | None:
        lattice = cast(LevelLattice, self.lattice)
        k = np.linspace(0, 1 - 1e-3 * lattice.needs_odd_sites, 65) * np.pi / self.spacing
        found = (lattice.with_step(courant * self.spacing).stability_limit(k) for courant in _TRIED_COURANTS)
        return next((limit / self.spacing for limit in found if limit < math.inf), math.inf)

    def can_take_levels_of(self, stored: dict[str, Any], step: float) -> bool:
        interval = stored["t_end"] / (stored["snapshots"] - 1)
        asked = Time.read(stored.get("time") or {}).fixed_step(self.spacing)
        if not (asked and math.isclose(step, interval / steps_in(interval, asked), rel_tol=1e-12)):
            return False
        return super().can_take_levels_of(stored, step)

    def _check_scheme(self) -> None:
        if self.time.tolerance:
            text = "the step is part of this scheme, so no tolerance can choose it; set `time.step` or `time.courant`"
            raise Mismatch(text, code="tolerance")

    def _check_solvable(self) -> None:
        _require_next_level(self.lattice, self.ring_sites)

    def _unstable(self) -> InputError:
        limit, needs = self.stability_limit, ""
        if limit < HOPELESS_COURANT * self.spacing:
            needs = "lets linear waves grow at any step" + (f" above {limit:.2g}" if limit else "")
        return self._unstable_step(self.scheme.name, "unstable-step", needs)


class OnArrays(ChosenStep):
    """A scheme with an `advance` on plain arrays. Its equations are unknown, so only a run shows an unstable step."""

    is_compiled = False
    stability_limit = math.inf

    @property
    def _arrays(self) -> ArrayLattice:
        return cast(ArrayLattice, self.lattice)

    @property
    def seconds_per_site_step(self) -> float:
        return IMPLICIT_SECONDS + _NUMPY_STEP_SECONDS / self.ring_sites

    def largest_courant(self) -> float:
        return math.inf

    def depends_on_step(self, state: Array) -> bool:
        return True

    def prepare(self, system: System) -> None:
        pass

    def _plain_stepper(self, system: System, state: Array, step: float, tolerance: float | None) -> Stepper:
        return ArrayStepper(system, state, step, self.ring_data, self.ring_x)

    def _check_solvable(self) -> None:
        pass

    def _check_ends(self) -> None:
        super()._check_ends()
        if self.problem.domain.has_fixed_end and not (
            hasattr(self.scheme, "mirror_image") or self._arrays.fields_are_odd
        ):
            text = "a field does not change its sign with u, so an end that holds u needs the scheme's `mirror_image`"
            raise Mismatch(text, code="no-mirror-image")

    def _use_of_force(self, forcing: Forcing) -> tuple[bool, bool]:
        calls = self._arrays.slopes_given_to_force
        return bool(calls), forcing.reads_slope and not all(calls)


class StepIsSpacing(_BetweenLevels):
    """A scheme whose step is its spacing. It ignores `time`, and its snapshots are interpolated between its levels."""

    time_error_source = "interpolation"
    courant = None
    has_companion = False
    stability_limit = math.inf

    @property
    def fixed_step(self) -> float:
        return self.spacing

    @property
    def step(self) -> float:
        return self.spacing

    def snapshot_positions(self, step: float) -> Array:
        return self.problem.times / step

    def uses(self, time_key: str) -> bool:
        return False

    def key(self, as_given: bool = False) -> None:
        return None

    def fair_rivals(self, others: Sequence[Method]) -> list[Method]:
        return list(others)

    def stepper(self, system: System, state: Array, step: float, iteration_tolerance: float | None) -> Stepper:
        return Interpolated(super().stepper(system, state, step, iteration_tolerance))

    def _notices_of_step(self) -> list[Notice]:
        return []


@lru_cache(maxsize=256)
def _level_time(time: Time) -> Time:
    """Drop the keys that a scheme with a `step` ignores, so that they neither rename nor repeat its runs."""
    if time.tolerance == "auto":
        return Time.read({"courant": DEFAULT_COURANT})
    return Time.read({key: getattr(time, key) for key in _LEVEL_KEYS})


@lru_cache(maxsize=256)
def _require_next_level(lattice: LevelLattice, sites: int) -> None:
    if lattice.is_solvable(sampled_waves(lattice, sites)).all():
        return
    if sites % 2 == 0 and lattice.needs_odd_sites:
        raise Mismatch(ODD_SITES, code="even-sites")
    raise Mismatch("on this ring the equations of the step do not fix the next level", code="singular-step")
