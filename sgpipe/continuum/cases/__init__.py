"""The kinds of initial data that a user can name. Each subclass of `Case` in a file of this folder adds one."""

from typing import Any

from sgpipe.continuum.cases.base import Case, by_kind, kind_among, read_among
from sgpipe.support.plugins import modules_of

KINDS = by_kind(
    value
    for module in modules_of(__name__)
    for value in vars(module).values()
    if isinstance(value, type) and issubclass(value, Case) and value.__module__ == module.__name__
)


def kind_of(mapping: Any) -> str:
    """Return the kind that the keys of a case name, in its proper spelling."""
    return kind_among(mapping, KINDS)


def read_case(mapping: Any) -> Case:
    """Validate the keys of a case, and return the model of its kind."""
    return read_among(mapping, KINDS)
