"""What a march through time leaves behind."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.runs.fields import Fields
from sgpipe.runs.spec import RunSpec
from sgpipe.support.notices import Notice

Arrays = dict[str, Array]


class Failure(NamedTuple):
    t: float
    code: str
    cause: str


@dataclass
class History:
    spec: RunSpec
    fields: Fields
    # The first and last lattice state, and what the steppers need to go on.
    arrays: Arrays = field(default_factory=dict)
    position: float = -1  # of the last stop, in steps
    is_finished: bool = False
    series: dict[str, list[float]] = field(default_factory=dict)  # at the snapshots
    sample_times: list[float] = field(default_factory=list)
    samples: dict[str, list[float]] = field(default_factory=dict)
    errors: list[tuple[float, float]] = field(default_factory=list)  # when the time error rose, and to what
    step: float = 0.0
    steps: int = 0
    iterations: int = 0
    seconds: float = 0.0  # of stepping alone
    shift: float = 0.0  # of u, to meet a constraint
    extended_from: float | None = None  # the t_end of the stored run that it went on from
    notices: list[Notice] = field(default_factory=list)
    failure: Failure | None = None

    @property
    def time_error(self) -> float | None:
        """Of a failed run, only up to the last snapshot: near its breakdown the error has no bound."""
        end = (len(self.fields) - 1) * self.spec.problem.interval + self.step / 2 if self.failure else np.inf
        return next((error for t, error in reversed(self.errors) if t <= end), None)

    @property
    def last_state(self) -> Array:
        return self.arrays["last"]

    def first_beyond(self, level: float) -> tuple[float, float] | None:
        """When the time error was first seen above this level, and what it was."""
        return next(((t, error) for t, error in self.errors if error > level), None)

    def notice(self, notice: Notice) -> None:
        if all(notice.code != known.code for known in self.notices):
            self.notices.append(notice)

    def save(self) -> Arrays:
        """All but the snapshots."""
        plain = {name: value for name, value in vars(self).items() if name not in ("spec", "fields", "arrays")}
        return self.arrays | {"history": np.frombuffer(json.dumps(plain).encode(), np.uint8)}

    @classmethod
    def restore(cls, spec: RunSpec, fields: Fields, saved: Mapping[str, Array]) -> "History":
        arrays = dict(saved)
        history = cls(spec, fields, arrays, **json.loads(arrays.pop("history").tobytes()))
        history.notices = [Notice(*notice) for notice in history.notices]
        history.failure = history.failure and Failure(*history.failure)
        return history


def under(prefix: str, arrays: Mapping[str, Array]) -> Arrays:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def within(prefix: str, arrays: Mapping[str, Array]) -> Arrays:
    return {name[len(prefix) + 1 :]: arrays[name] for name in arrays if name.startswith(f"{prefix}/")}
