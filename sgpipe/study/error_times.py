"""The key `error_times`: the times at which errors are tabulated, each of which must be that of a snapshot."""

import math
from collections.abc import Sequence
from typing import Any

from sgpipe.continuum.setting import Setting
from sgpipe.support.errors import InputError, located
from sgpipe.support.validation import number

_MOST_INTERVALS = 1000  # between the snapshots that are chosen without being asked for


def snapshot_at(t: float, t_end: float, snapshots: int) -> int | None:
    """Return the number of the snapshot at this time, or None if there is none."""
    place = t / t_end * (snapshots - 1)
    return round(place) if math.isclose(place, round(place), rel_tol=1e-11) and round(place) < snapshots else None


def read_error_times(given: Sequence[Any], t_end: float) -> tuple[float, ...]:
    """Return the times in their order, each once."""
    times = set()
    for index, typed in enumerate(given):
        with located("error_times", index):
            t = number(typed)
            if not 0 < t <= t_end * (1 + 1e-12):
                raise InputError(f"found {t:g}, but it should be greater than 0 and at most t_end = {t_end:g}")
        times.add(t)
    return tuple(sorted(times))


def fewest_snapshots(times: Sequence[float], t_end: float) -> int:
    """Return the least number of equally spaced snapshots that hold all these times.

    Any more could shorten a step that divides the times, and put a snapshot between two levels of `hirota`.
    """
    for count in range(2, _MOST_INTERVALS + 2):
        if all(snapshot_at(t, t_end, count) is not None for t in times):
            return count
    raise InputError(
        f"snapshots are equally spaced up to t_end = {t_end:g}, and no {_MOST_INTERVALS + 1:,} or fewer hold these "
        "times; take simple fractions of t_end, such as t_end/3, or set `snapshots`",
        ("error_times",),
    )


def check_snapshots(times: Sequence[float], setting: Setting) -> None:
    """Raise InputError unless the setting has a snapshot at each of the times."""
    t_end, count = setting.t_end, setting.snapshot_count
    for t in times:
        if snapshot_at(t, t_end, count) is None:
            problem = f"there is no snapshot at t = {t:g}, since they are {t_end / (count - 1):.6g} apart"
            try:
                needed = fewest_snapshots(times, t_end) - 1
                remedy = f"leave `snapshots` out, or set it to {math.ceil((count - 1) / needed) * needed + 1}"
            except InputError:
                remedy = "take multiples of that"
            raise InputError(f"{problem}; {remedy}", ("error_times",))
