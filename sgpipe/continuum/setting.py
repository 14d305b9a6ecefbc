"""The keys that say where a case is posed and for how long. A study, a case and `sgpipe.solve` all take them."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from sgpipe.continuum.domain import EXACT, Domain, End
from sgpipe.continuum.force import Force
from sgpipe.support import limits
from sgpipe.support.errors import InputError
from sgpipe.support.validation import Model, Number, Positive, choose, known_keys, number, whole_number

LAYER_WIDTH = 20.0  # of an end that is just called `absorbing`
_WORDS = ("free", "fixed", "absorbing")
_USUAL_NAMES = {"neumann": "free", "dirichlet": "fixed", "periodic": "ring"}
_USES_TIME = re.compile(r"(?<![^\W\dπ])t(?![^\W²³])")


def _number_or_function_of_time(value: Any) -> Any:
    """Work out a number, but keep `exact` and a formula in t as they are. A parameter of either name comes first."""
    try:
        return number(value)
    except InputError:
        if isinstance(value, str) and value.strip().lower() == EXACT:
            return EXACT
        if isinstance(value, str) and _USES_TIME.search(value):
            return value.strip()
        raise


EndDatum = Annotated[float | str, BeforeValidator(_number_or_function_of_time)]


class Wall(Model):
    """An end with a slope, a value or an absorbing layer."""

    slope: EndDatum = Field(
        0.0,
        description="u_x at the end: a magnetic field. A number, a formula in `t`, `L` and the case's parameters, or "
        "`exact` for that of a case of `kind: exact`.",
    )
    value: EndDatum | None = Field(None, description="u at the end, in place of its slope. Likewise.")
    absorbing: Positive | None = Field(None, description="The width of an absorbing layer, inside `length`.")

    @model_validator(mode="after")
    def _has_one_condition(self) -> Self:
        if self.value is not None and "slope" in self.model_fields_set:
            raise InputError("an end has a value or a slope, not both; `left` and `right` tell two ends apart")
        return self

    @property
    def end(self) -> End:
        layer = self.absorbing or 0.0
        if self.value is not None:
            return End(is_fixed=True, layer=layer, data=self.value)
        return End(layer=layer, data=self.slope) if isinstance(self.slope, str) else End(slope=self.slope, layer=layer)


def _read_end(value: Any, words: tuple[str, ...] = _WORDS) -> Any:
    """Read one end and return its shortest form, so that equal ends give a run the same name."""
    if not isinstance(value, Mapping | Wall):
        if str(value).lower() == "slope":
            raise InputError("a slope needs its value, as in {slope: 0.5}")
        if str(value).lower() in ("value", EXACT):
            raise InputError("say what the end is given, as in {value: 1}, {value: exact} or {slope: exact}")
        if (word := _USUAL_NAMES.get(str(value).strip().lower())) in words:
            return word
        return choose("end", value, words)
    wall = Wall.read(value)
    if wall.end == End():
        return "free"
    if wall.end == End(layer=LAYER_WIDTH):
        return "absorbing"
    return wall


OneEnd = Annotated[Literal["free", "fixed", "absorbing"] | Wall, BeforeValidator(_read_end)]
_ONE_END = "`free`, `fixed`, `absorbing`, `{slope: 0.5}`, `{value: sin(t)}` or `{absorbing: 20}`."


class Sides(Model):
    """A segment whose two ends differ."""

    left: OneEnd = Field(description=_ONE_END)
    right: OneEnd = Field(description=_ONE_END)


def _read_ends(value: Any) -> Any:
    """Read the key `ends`, which gives `ring`, one condition for both ends, or one for each."""
    if value is None or isinstance(value, Sides):
        return value or "ring"
    keys = known_keys(value, [*Wall.model_fields, *Sides.model_fields]) if isinstance(value, Mapping) else {}
    if not keys.keys() & Sides.model_fields.keys():
        return _read_end(value, ("ring", *_WORDS))
    sides = Sides.read(keys)
    return sides.left if sides.left == sides.right else sides


Ends = Annotated[Literal["ring", "free", "fixed", "absorbing"] | Wall | Sides, BeforeValidator(_read_ends)]


def both_ends(ends: str | Wall | Sides) -> tuple[End, End] | None:
    """Turn the key `ends` into the left and the right End, or None for a ring."""

    def one(end: str | Wall) -> End:
        if isinstance(end, Wall):
            return end.end
        return End(is_fixed=end == "fixed", layer=LAYER_WIDTH if end == "absorbing" else 0.0)

    if isinstance(ends, Sides):
        return one(ends.left), one(ends.right)
    return None if ends == "ring" else (one(ends), one(ends))


class Every(Model):
    # The form {every: 10} of the key `snapshots`.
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
        description="`ring`; or a segment whose ends are `free`, `fixed`, `absorbing`, `{absorbing: 20}`, "
        "`{slope: 0.5}` or `{value: sin(t)}`; or `{left: ..., right: ...}`. `periodic`, `neumann` and `dirichlet` mean "
        "`ring`, `free` and `fixed`.",
    )
    force: Annotated[Force, BeforeValidator(lambda value: {} if value is None else value)] = Field(
        default_factory=lambda: Force.read({}), description="Damping, bias, any other force, and thermal noise."
    )

    @model_validator(mode="after")
    def _settle(self) -> Self:
        """Give the default `x_min` one spelling, and check that the snapshots and the absorbing layers fit."""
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
        """The time between snapshots, if the user gave it in place of their number."""
        return self.snapshots.every if isinstance(self.snapshots, Every) else None

    @property
    def snapshot_count(self) -> int:
        return round(self.t_end / self.snapshots.every) + 1 if isinstance(self.snapshots, Every) else self.snapshots

    @cached_property
    def domain(self) -> Domain:
        return Domain(self.length, self.x_min, both_ends(self.ends))

    @cached_property
    def is_forced(self) -> bool:
        """Whether anything does work on the field: a force, a slope or a value at an end, or an absorbing layer."""
        domain = self.domain
        return self.force.acts or domain.has_end_data or any(end.slope or end.layer for end in domain.ends or ())

    def dump(self) -> dict[str, Any]:
        """Return the keys as they stand in a run's name. One at its default stays out, so a new key renames no run."""
        return dict(self._dumped)

    @cached_property
    def _dumped(self) -> dict[str, Any]:
        dumped = self.model_dump(mode="json", exclude_defaults=True) | {"snapshots": self.snapshot_count}
        return {key: value for key, value in dumped.items() if value != {}}
