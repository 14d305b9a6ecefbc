"""Everything that determines one run."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from sgpipe.continuum.cases import Case, read_case
from sgpipe.continuum.domain import Domain
from sgpipe.continuum.ring import Array
from sgpipe.integrators.base import Stepper
from sgpipe.integrators.level_interpolation import InterpolatedLevels
from sgpipe.integrators.level_settings import LEVEL_KEYS, level_time
from sgpipe.integrators.level_stepper import Levels
from sgpipe.integrators.noise import Thermal
from sgpipe.integrators.settings import Time, steps_in
from sgpipe.integrators.stability import forced_stability_limit, stability_limit
from sgpipe.integrators.symmetry import Symmetric
from sgpipe.integrators.system import System
from sgpipe.runs import pairing
from sgpipe.runs.identity import code_fingerprint
from sgpipe.runs.setting import Posed, Setting, pose
from sgpipe.schemes import registry
from sgpipe.schemes.definition.base import Scheme, has_own_step, has_step
from sgpipe.schemes.definition.lattice import Lattice
from sgpipe.schemes.definition.level_traced import time_order_of
from sgpipe.support import limits
from sgpipe.support.errors import InputError
from sgpipe.support.notices import Notice
from sgpipe.support.source import digest

_UNDAMPED = Notice(
    "doubler-undamped",
    "on this lattice damping fades towards the shortest waves, as cos²(k·spacing/2), in absorbing layers too",
)


@lru_cache(maxsize=256)
def _lattice(scheme: type[Scheme], spacing: float, parameters: tuple[tuple[str, float], ...], dt: Any) -> Lattice:
    return Lattice(scheme, spacing, dict(parameters), dt)


@cache
def _mixed(*classes: Any) -> Any:
    return type(classes[-1].__name__, classes, {}) if len(classes) > 1 else classes[0]


def count_sites(length: float, spacing: float) -> int:
    limits.enforce(length / spacing, limits.SITES, "sites", "use a coarser spacing or a shorter domain")
    sites = round(length / spacing)
    if sites < limits.MIN_SITES:
        raise InputError(
            f"the spacing {spacing:g} gives {sites} sites on a length of {length:g}, "
            f"and at least {limits.MIN_SITES} are needed"
        )
    return sites


@dataclass(frozen=True)
class RunSpec:
    scheme: type[Scheme]
    parameters: Mapping[str, float]
    case: Case
    setting: Setting
    sites: int  # length / spacing
    time: Time

    def __post_init__(self) -> None:
        object.__setattr__(self, "case", self.case.on(self.domain))
        if self.is_fully_discrete and not self.has_own_step:
            object.__setattr__(self, "time", level_time(self.time))

    @property
    def length(self) -> float:
        return self.setting.length

    @property
    def t_end(self) -> float:
        return self.setting.t_end

    @property
    def snapshots(self) -> int:
        return self.setting.snapshot_count

    @property
    def domain(self) -> Domain:
        return self.setting.domain

    @property
    def x(self) -> Array:
        return self.domain.sites(self.sites)

    @property
    def times(self) -> Array:
        return np.linspace(0, self.t_end, self.snapshots)

    @property
    def spacing(self) -> float:
        return self.length / self.sites

    @property
    def interval(self) -> float:
        return self.t_end / (self.snapshots - 1)

    @property
    def has_own_step(self) -> bool:
        return has_own_step(self.scheme)

    @property
    def is_fully_discrete(self) -> bool:
        return has_step(self.scheme)

    @property
    def is_forced(self) -> bool:
        return self.setting.is_forced

    @property
    def is_stochastic(self) -> bool:
        return self.setting.force.temperature > 0

    @property
    def has_exact_solution(self) -> bool:
        return self.case.has_exact_solution and self.domain.is_ring and not self.is_forced

    @property
    def has_companion(self) -> bool:
        return self.time.estimate and not (self.has_own_step or self.is_stochastic)

    @property
    def fixed_step(self) -> float | None:
        """None where a tolerance chooses it."""
        return self.spacing if self.has_own_step else self.time.fixed_step(self.spacing)

    @property
    def courant(self) -> float | None:
        """The step over the spacing, where the two shrink together."""
        return None if self.has_own_step else self.time.courant

    @property
    def time_order(self) -> float:
        return time_order_of(self.scheme) if self.is_fully_discrete else self.time.method_order

    @property
    def expected_order(self) -> float | None:
        return self._order[0]

    @property
    def order_reason(self) -> Notice | None:
        """Why `expected_order` is not the scheme's own."""
        return self._order[1]

    @cached_property
    def _order(self) -> tuple[float | None, Notice | None]:
        order, posed = self.scheme.order, self.posed
        if self.is_stochastic:
            return None, Notice("noise", "with noise, runs at different spacings share their statistics, not a path")
        if posed.corner:
            return None, Notice(posed.corner.code, "the data contradict an end")
        roughness = posed.forcing and posed.forcing.roughness
        return roughness if roughness and order and roughness[0] < order else (order, None)

    @cached_property
    def lattice(self) -> Lattice:
        step = self.fixed_step if self.is_fully_discrete and not self.has_own_step else None
        dt = step and self.interval / steps_in(self.interval, step)
        return _lattice(self.scheme, self.spacing, tuple(self.parameters.items()), dt)

    @cached_property
    def posed(self) -> Posed:
        return pose(self.case, self.setting, self.scheme.frame)

    @property
    def data(self) -> Any:
        return self.posed.data

    @property
    def ring_sites(self) -> int:
        """Of the ring that is stepped, which holds a segment's mirror images too."""
        return self.sites * (self.posed.mirror.copies if self.posed.mirror else 1)

    @property
    def ring_x(self) -> Array:
        return self.posed.mirror.sites(self.sites) if self.posed.mirror else self.x

    @property
    def winding(self) -> int:
        """0 on a segment, through whose ends kinks come and go."""
        return self.posed.winding

    @property
    def seam_defect(self) -> float:
        """On a segment, how far the data are from what its ends ask."""
        if not self.domain.is_ring:
            return self.posed.end_defect
        return float(self.data.seam_defect(self.domain, self.t_end if self.has_exact_solution else 0.0))

    @property
    def equation(self) -> str:
        plain = self.posed.frame.equation
        return plain.replace("= 0", "= F") if self.setting.force.acts else plain

    def system(self) -> System:
        posed = self.posed
        return System(self.lattice, self.ring_sites, posed.ring_data.winding, posed.forcing, posed.mirror)

    def prepare(self, system: System) -> None:
        """Compile and import beforehand, so that no clock counts it."""
        if self.is_fully_discrete:
            Levels.prepare(system)
        else:
            _ = system.kernels.right
            self.time.method.prepare(system)

    def stepper(self, system: System, state: Array, step: float, iteration_tolerance: float | None) -> Stepper:
        if self.is_stochastic:  # to the last bit, whatever the snapshots
            step = self.fixed_step or step
        method: Any
        mixed = [Symmetric] * bool(system.mirror) + [Thermal] * self.is_stochastic
        if self.is_fully_discrete:
            method = InterpolatedLevels if self.has_own_step else Levels
            stepper = _mixed(*mixed, method)(system, state, step, self.posed.ring_data, self.ring_x)
        else:
            method = self.time.method
            stepper = _mixed(*mixed, method)(system, state, step, self.time_order, iteration_tolerance)
        stepper.work = system.work_at_start(state)
        return stepper

    @cached_property
    def resolved(self) -> dict[str, Any]:
        return {
            "scheme": {"name": self.scheme.name, **self.parameters},
            "case": self.case.dump(),
            **self.setting.dump(),
            "sites": self.sites,
            "time": self._dumped_time(),
        }

    def heeds(self, column: str) -> bool:
        """Whether this entry of `time`, as in `time.order`, means anything to the scheme."""
        return not self.is_fully_discrete or (not self.has_own_step and column.removeprefix("time.") in LEVEL_KEYS)

    def _dumped_time(self, as_given: bool = False) -> dict[str, Any] | None:
        return None if self.has_own_step else {k: v for k, v in self.time.dump(as_given).items() if self.heeds(k)}

    @cached_property
    def data_digest(self) -> str | None:
        return self.case.data_digest()

    @cached_property
    def fingerprint(self) -> str:
        """Of the parameters, the input data, and the revision of the code."""
        return digest(self.resolved, self.data_digest, self.code_fingerprint)

    @property
    def code_fingerprint(self) -> str:
        return code_fingerprint(self.scheme, tuple(self.parameters.items()), self.is_forced)

    def notices(self) -> list[Notice]:
        """What can be said of the run without computing it."""
        posed, forcing = self.posed, self.posed.forcing
        undamped = _UNDAMPED if forcing and forcing.is_damped and self.lattice.has_doubler else None
        aliased = forcing.aliasing(self.sites, self.t_end) if forcing else None
        return [
            *self.case.notices(posed.frame, self.domain, self.spacing),
            *filter(None, (posed.corner, posed.moved_vacuum, aliased, undamped)),
            *([] if self.has_own_step else self.time.notices(self.spacing, self.interval)),
        ]

    def to_json(self) -> str:
        """`resolved`, and what else a job must know although it changes no number."""
        more = {"plugin": registry.plugin_file(self.scheme), "every": self.setting.every}
        return json.dumps(self.resolved | more | {"time": self._dumped_time(as_given=True)}, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str, folder: Path = Path()) -> "RunSpec":
        """`folder` is where the relative path of a plugin starts."""
        given = json.loads(text)
        schemes = registry.available([folder / given["plugin"]] if given.get("plugin") else [])
        scheme, parameters = registry.read_scheme(given["scheme"], schemes)
        keys = {key: given[key] for key in Setting.model_fields if key in given}
        setting = Setting.read(keys | ({"snapshots": {"every": given["every"]}} if given.get("every") else {}))
        return cls(
            scheme, parameters, read_case(given["case"]), setting, given["sites"], Time.read(given["time"] or {})
        )

    def expected_steps(self) -> float:
        """Exact for a fixed step; a first guess where a tolerance will choose it."""
        step = self.fixed_step or self.first_step()
        return (
            self.t_end / step if self.interval / step > 1e15 else (self.snapshots - 1) * steps_in(self.interval, step)
        )

    def first_step(self) -> float:
        """Where the search for a step that meets the tolerance starts."""
        return 0.25 if self.is_fully_discrete else min(0.25, 0.8 * self.stability_limit)

    @cached_property
    def stability_limit(self) -> float:
        """The step beyond which the run is surely unstable. It is infinite for a fully discrete step that is not."""
        time, posed = self.time, self.posed
        if self.has_own_step or (not self.is_fully_discrete and time.method.stable_phase == math.inf):
            return math.inf
        limit = stability_limit(time, self.lattice, self.ring_sites)
        if posed.forcing and (response := posed.forcing.least_response(posed.ring_data, self.ring_x, self.t_end)):
            return min(limit, forced_stability_limit(time, self.lattice, response))
        return limit

    def check(self) -> None:
        """Raise Mismatch if the pairing makes no sense, and InputError if a value is impossible."""
        pairing.check(self)
