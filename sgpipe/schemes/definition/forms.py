"""The forms in which a scheme may be written. A form knows what such a scheme must declare, and what is made of it."""

import inspect
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

from sgpipe.continuum.forcing import ForceShape
from sgpipe.schemes.definition.array_lattice import ArrayLattice
from sgpipe.schemes.definition.base import Scheme, has_advance, has_own_step, has_step
from sgpipe.schemes.definition.lattice import Lattice
from sgpipe.schemes.definition.level_lattice import LevelLattice
from sgpipe.schemes.definition.level_traced import time_order_of
from sgpipe.schemes.definition.traced import Traced

_OF_ARRAYS = ("advance", "t", "x", "winding")  # members that mean something only in a scheme on plain arrays


class Requirement(NamedTuple):
    """A rule for one member of a scheme."""

    member: str
    is_met: bool
    problem: str  # what to tell the author if it is not


def is_positive(value: Any) -> bool:
    return isinstance(value, Real) and float(value) > 0


def _method(scheme: type[Scheme], name: str, hint: str = "") -> Requirement:
    return Requirement(name, inspect.isfunction(getattr(scheme, name, None)), f"the method {name} is missing{hint}")


class Form:
    """One way of writing a scheme."""

    lattice_class: type[Lattice]
    free_names: tuple[str, ...] = ()  # members of Scheme that a plugin of this form may use for anything
    is_traced = True  # whether its expressions tell all that a step does

    def requirements(self, scheme: type[Scheme]) -> Iterator[Requirement]:
        """Yield the rules of this form, beyond those that hold for every scheme."""
        raise NotImplementedError


class EquationsForm(Form):
    """The scheme has `equations` in continuous time."""

    lattice_class = Lattice
    # Version 0.1 gave these no meaning.
    free_names = ("step", "time_order", "dt", "force", "force_limits", "mirror_image", "lax_scale", *_OF_ARRAYS)

    def requirements(self, scheme: type[Scheme]) -> Iterator[Requirement]:
        yield _method(scheme, "equations", "; a fully discrete scheme has `step` or `advance` in its place")
        yield _method(scheme, "start")


class StepForm(Form):
    """The scheme has a `step` between time levels, or the `forward` of a `FullyDiscrete` one."""

    lattice_class = LevelLattice
    free_names = _OF_ARRAYS

    def requirements(self, scheme: type[Scheme]) -> Iterator[Requirement]:
        yield _method(scheme, "step" if hasattr(scheme, "step") else "forward")
        yield Requirement("time_order", is_positive(time_order_of(scheme)), "time_order must be a positive number")
        if not has_own_step(scheme):
            yield Requirement("soliton", not hasattr(scheme, "soliton"), "`soliton` cannot go with `step`")
        if hasattr(scheme, "start") or len(scheme.fields) > 1:
            yield _method(scheme, "start")


class ArraysForm(Form):
    """The scheme has an `advance`, which takes a step on plain arrays."""

    lattice_class = ArrayLattice
    is_traced = False

    def requirements(self, scheme: type[Scheme]) -> Iterator[Requirement]:
        yield _method(scheme, "advance")
        yield _method(scheme, "start")
        yield Requirement("time_order", is_positive(time_order_of(scheme)), "time_order must be a positive number")
        if len(scheme.fields) == 1 or hasattr(scheme, "u_t"):
            yield _method(scheme, "u_t", "; by default u_t is the second field, and this scheme has one")
        for member in ("soliton", "lax_pairs", "domain", "force_limits"):
            yield Requirement(member, not hasattr(scheme, member), f"`{member}` cannot go with `advance`")


def form_of(scheme: type[Scheme]) -> Form:
    if has_advance(scheme):
        return ArraysForm()
    return StepForm() if has_step(scheme) else EquationsForm()


def lattice_of(
    scheme: type[Scheme], dx: float, parameters: Mapping[str, float] | None = None, dt: float | None = None
) -> Lattice:
    """Return a scheme of any form at one spacing. `dt` is the length of its `step`, if it has one."""
    return form_of(scheme).lattice_class(scheme, dx, parameters, dt)


def trace(
    scheme: type[Scheme], parameters: Mapping[str, float] | None = None, shape: ForceShape | None = None
) -> Traced:
    """Return the expressions of a scheme of any form, without a force or under one of this shape."""
    return form_of(scheme).lattice_class.traced_class.of(scheme, parameters, shape)
