"""Sizes beyond which input is refused, before any memory is taken for it."""

from decimal import Decimal

from sgpipe.support.errors import InputError, KeyPath

RUNS = 100_000
SEARCH_RUNS = 2_000  # that one search may add
MIN_SITES = 8
SITES = 10_000_000
SNAPSHOTS = 100_000
STORED_VALUES = 2_000_000_000  # sites times snapshots
HELD_VALUES = 200_000_000  # the same, where a run stays in memory
STEPS = 1_000_000_000
SOLITONS = 20  # a breather counts twice
WINDING = 10_000
STUDY_BYTES = 1_000_000  # and plugins
STUDY_VALUES = 200_000
OPTION_VALUES = 1_000_000
NESTING = 32
DATA_BYTES = 100_000_000
DATA_POINTS = 10_000_000
FORMULA_CHARACTERS = 2_000
FORCE_OPERATIONS = 200  # and in an exact solution, or in the data of an end
FIELDS = 4
STENCIL_REACH = 8
LEVEL_REACH = 3
SCHEME_OPERATIONS = 2_000


def enforce(count: float, limit: int, what: str, remedy: str, key: KeyPath = ()) -> None:
    """Raise InputError if `count` is above the limit or is NaN. `what` names the things that were counted."""
    if not count <= limit:
        # A whole number may be too large for a float.
        shown = f"{count:,.0f}" if count < 1e15 else f"{Decimal(count) if isinstance(count, int) else count:.3g}"
        raise InputError(f"{shown} {what}, but the limit is {limit:,}; {remedy}", key)
