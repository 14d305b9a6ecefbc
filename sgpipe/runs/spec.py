"""The specification of a run: its problem, scheme, grid and time settings, from which its name follows."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from sgpipe.continuum.cases import Case, read_case
from sgpipe.continuum.problem import Problem
from sgpipe.continuum.ring import Array
from sgpipe.continuum.run_end import Leg, RunEnd
from sgpipe.continuum.setting import Setting
from sgpipe.integrators.method import Method
from sgpipe.integrators.settings import Time
from sgpipe.integrators.ways_of_stepping import method_for
from sgpipe.runs.identity import code_fingerprint
from sgpipe.schemes import registry
from sgpipe.schemes.definition.base import Scheme
from sgpipe.support import limits
from sgpipe.support.errors import InputError, Notice
from sgpipe.support.source import digest


def count_sites(length: float, spacing: float) -> int:
    """Return the number of sites whose spacing on this length is nearest to the one asked for."""
    limits.enforce(length / spacing, limits.SITES, "sites", "use a coarser spacing or a shorter domain")
    sites = round(length / spacing)
    if sites < limits.MIN_SITES:
        raise InputError(
            f"the spacing {spacing:g} gives {sites} sites on a length of {length:g}, "
            f"and at least {limits.MIN_SITES} are needed"
        )
    return sites


def file_name(resolved: Mapping[str, Any]) -> str:
    """Return the name of the file of the run that has these keys, as `RunSpec.resolved` gives them."""
    return f"N{resolved['sites']}-{digest(resolved)[:12]}.nc"


@dataclass(frozen=True)
class RunSpec:
    """One run: a problem, and the scheme, grid and keys of `time` that make its method."""

    scheme: type[Scheme]
    parameters: Mapping[str, float]  # of the scheme
    problem: Problem
    sites: int  # length / spacing
    time: Time  # as the user gave it; `method.time` has what the method makes of it

    @cached_property
    def method(self) -> Method:
        return method_for(self.scheme, self.parameters, self.time, self.problem, self.sites)

    @property
    def case(self) -> Case:
        return self.problem.case

    @property
    def setting(self) -> Setting:
        return self.problem.setting

    @property
    def spacing(self) -> float:
        return self.problem.length / self.sites

    @property
    def x(self) -> Array:
        """The points at which the run is stored."""
        return self.problem.domain.sites(self.sites)

    @cached_property
    def resolved(self) -> dict[str, Any]:
        """All keys that decide the run's numbers. Their hash is its name."""
        return {
            "scheme": {"name": self.scheme.name, **self.parameters},
            "case": self.case.dump(),
            **self.setting.dump(),
            "sites": self.sites,
            "time": self.method.key(),
            **(self.problem.leg._asdict() if self.problem.leg else {}),
        }

    @cached_property
    def data_digest(self) -> str | None:
        """A hash of what the run takes from data files, if anything."""
        return self.case.data_digest()

    @property
    def code_fingerprint(self) -> str:
        return code_fingerprint(self.scheme, tuple(self.parameters.items()), self.problem.is_forced)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the keys, the data and the code. A stored run with another one is outdated."""
        return digest(self.resolved, self.data_digest, self.code_fingerprint)

    def after(self, fingerprint: str, leg: int) -> "RunSpec":
        """Return this run as a later leg of a continuation, which goes on from the run that has this fingerprint."""
        return replace(self, problem=Problem(self.case, self.setting, self.scheme.frame, Leg(leg, fingerprint)))

    def starting_from(self, start: RunEnd) -> "RunSpec":
        """Return a later leg with its start, which it needs in order to be solved."""
        return replace(self, problem=Problem(self.case, self.setting, self.scheme.frame, self.problem.leg, start))

    def check(self) -> None:
        """Raise Mismatch if the problem and the method do not go together, and InputError if a value is impossible."""
        self.problem.check(self.sites)
        self.method.check()

    def notices(self) -> list[Notice]:
        """Return what can be said of the run without computing it."""
        return list(self._notices)

    @cached_property
    def _notices(self) -> tuple[Notice, ...]:
        return (*self.problem.notices(self.sites), *self.method.notices())

    def to_json(self) -> str:
        """Return `resolved`, with what else a job must know although it changes no number."""
        more = {"plugin": registry.plugin_file(self.scheme), "every": self.setting.every}
        return json.dumps(self.resolved | more | {"time": self.method.key(as_given=True)}, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str, folder: Path = Path()) -> "RunSpec":
        """Read what `to_json` wrote. The relative path of a plugin starts in `folder`."""
        given = json.loads(text)
        schemes = registry.available([folder / given["plugin"]] if given.get("plugin") else [])
        scheme, parameters = registry.read_scheme(given["scheme"], schemes)
        keys = {key: given[key] for key in Setting.model_fields if key in given}
        if given.get("every"):
            keys["snapshots"] = {"every": given["every"]}
        leg = Leg(given["leg"], given["after"]) if "leg" in given else None
        setting, time = _setting_and_time(json.dumps([keys, given["time"] or {}]))
        problem = Problem(read_case(given["case"]), setting, scheme.frame, leg)
        return cls(scheme, parameters, problem, given["sites"], time)


@lru_cache(maxsize=8)  # the runs of a sweep mostly share them
def _setting_and_time(text: str) -> tuple[Setting, Time]:
    setting, time = json.loads(text)
    return Setting.read(setting), Time.read(time)
