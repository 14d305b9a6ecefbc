"""The `ends` key: a ring, or what holds at each end of a segment."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from sgpipe.support.errors import InputError
from sgpipe.support.validation import Model, Number, Positive, choose, known_keys

LAYER_WIDTH = 20.0
_WORDS = ("free", "fixed", "absorbing")
_USUAL_NAMES = {"neumann": "free", "dirichlet": "fixed", "periodic": "ring"}


class End(NamedTuple):
    is_fixed: bool = False
    slope: float = 0.0  # u_x there, unless it is fixed
    layer: float = 0.0  # the width of the absorbing layer before it


class Wall(Model):
    """An end that is not fixed."""

    slope: Number = Field(0.0, description="u_x at the end: a magnetic field.")
    absorbing: Positive | None = Field(None, description="The width of an absorbing layer, inside `length`.")


def _read_end(value: Any, words: tuple[str, ...] = _WORDS) -> Any:
    """In its shortest form, so that one end has one name."""
    if not isinstance(value, Mapping | Wall):
        if str(value).lower() == "slope":
            raise InputError("a slope needs its value, as in {slope: 0.5}")
        if (word := _USUAL_NAMES.get(str(value).strip().lower())) in words:
            return word
        return choose("end", value, words)
    wall = Wall.read(value)
    return {(0, None): "free", (0, LAYER_WIDTH): "absorbing"}.get((wall.slope, wall.absorbing), wall)  # type: ignore[arg-type]


OneEnd = Annotated[Literal["free", "fixed", "absorbing"] | Wall, BeforeValidator(_read_end)]
_ONE_END = "`free`, `fixed`, `absorbing`, `{slope: 0.5}` or `{absorbing: 20}`."


class Sides(Model):
    """A segment whose two ends differ."""

    left: OneEnd = Field(description=_ONE_END)
    right: OneEnd = Field(description=_ONE_END)


def _read_ends(value: Any) -> Any:
    if value is None or isinstance(value, Sides):
        return value or "ring"
    keys = known_keys(value, [*Wall.model_fields, *Sides.model_fields]) if isinstance(value, Mapping) else {}
    if not keys.keys() & Sides.model_fields.keys():
        return _read_end(value, ("ring", *_WORDS))
    sides = Sides.read(keys)
    return sides.left if sides.left == sides.right else sides


Ends = Annotated[Literal["ring", "free", "fixed", "absorbing"] | Wall | Sides, BeforeValidator(_read_ends)]


def both_ends(ends: str | Wall | Sides) -> tuple[End, End] | None:
    def one(end: str | Wall) -> End:
        if isinstance(end, Wall):
            return End(slope=end.slope, layer=end.absorbing or 0.0)
        return End(is_fixed=end == "fixed", layer=LAYER_WIDTH * (end == "absorbing"))

    if isinstance(ends, Sides):
        return one(ends.left), one(ends.right)
    return None if ends == "ring" else (one(ends), one(ends))
