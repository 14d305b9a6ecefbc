"""The speed of one kink."""

from collections.abc import Iterator, Mapping
from functools import cache, partial
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from sgpipe.continuum.ring import Array
from sgpipe.measures.definition import Finding, Label, Measured, Options, Table, measure, thinned
from sgpipe.measures.force_probe import Landscape, force_variation
from sgpipe.measures.tracking import Track, follow, require_one_kink
from sgpipe.runs.spec import RunSpec
from sgpipe.support.charts import Axis, Chart
from sgpipe.support.errors import InputError, Notice
from sgpipe.support.text import count
from sgpipe.support.validation import Number

_STEADY = 0.01  # a speed is kept if it changes by less than this fraction of itself, or of 0.1 if that is more
_WOBBLE = 0.2  # radiation moves a kink back and forth by this much, which is no turn


def _one_or_several(value: Any) -> Any:
    """Let one window [from, to] stand for a list of one."""
    single = isinstance(value, list) and value and not isinstance(value[0], list | tuple)
    return [value] if single else value


def _rising(window: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= window[0] < window[1]:
        raise InputError("a window is [from, to], with 0 ≤ from < to")
    return window


Interval = Annotated[tuple[Number, Number], AfterValidator(_rising)]
Windows = Annotated[
    list[Interval],
    BeforeValidator(_one_or_several),
    Field(description="Pairs [from, to] of times over which to fit a speed. By default the first and last quarter."),
]


class _Turns:
    """A test of whether the kink may have turned back, at a snapshot or unseen between two of them."""

    def __init__(self, spec: RunSpec) -> None:
        self._spec = spec
        self._is_shaken = spec.problem.is_stochastic or force_variation(spec) > 0
        self._landscape = cache(partial(Landscape.of, spec, 0.0))
        self._wobble = max(_WOBBLE, spec.spacing)  # a lattice rocks a kink within one cell
        self._rocking_speed = max(0.01, 0.1 * spec.spacing**3)  # above what the Peierls–Nabarro barrier can hold

    def within(self, track: Track) -> bool:
        """Tell whether the kink may have turned during this part of its track."""
        domain = self._spec.problem.domain
        if self._is_shaken:  # such a kink turns all the time, and its mean drift is what is asked for
            return not domain.is_ring and any(track.may_have_been_to(x, 1.0) for x in (domain.left, domain.right))
        if np.ptp(track.position) <= self._spec.spacing and np.abs(track.velocity).max() <= self._rocking_speed:
            return False
        return self._goes_both_ways(track) or self._falls_short(track) or self._can_swing_unseen(track)

    def _goes_both_ways(self, track: Track) -> bool:
        """Tell whether the snapshots show the kink moving in both directions, or changed into an antikink."""

        def farthest(sign: int) -> float:
            x = sign * track.position
            return max(
                (x - np.minimum.accumulate(x)).max(), (sign * track.velocity).max() * self._spec.problem.interval
            )

        return np.ptp(track.charge) > 0 or min(farthest(1), farthest(-1)) > self._wobble

    def _falls_short(self, track: Track) -> bool:
        """Tell whether the kink gains much less between two snapshots than its speed would give.

        One that turns twice between them gains at most a third of the way that it travels.
        """
        speeds = np.abs(track.velocity)
        expected = np.minimum(speeds[:-1], speeds[1:]) * self._spec.problem.interval
        return bool((np.abs(np.diff(track.position)) < expected / 2 - self._wobble).any())

    def _can_swing_unseen(self, track: Track) -> bool:
        """Tell whether the kink is enclosed so narrowly that it could cross its well between two snapshots."""
        fastest = np.abs(track.velocity).argmax()
        width, speed = self._landscape(track.charge[fastest]).well(track.position[fastest], track.velocity[fastest])
        return self._wobble < width <= speed * self._spec.problem.interval


def _in_window(track: Track, start: float, end: float) -> Track | None:
    """Return the part of the track within a window, or None if the run ends sooner or loses the kink there."""
    slack = 1e-9 * end
    part = track[(track.t >= start - slack) & (track.t <= end + slack)]
    if len(part.t) < 2 or track.t[-1] < end - slack or np.isnan(part.position).any():
        return None
    return part


def _positions(track: Track, turns: _Turns) -> dict[str, Array]:
    """Return the table of position and speed over time. The speed is NaN where the kink may have turned."""
    was_found = np.isfinite(track.position[0])
    kept = thinned(len(track.t) if was_found else 0)
    speed = np.gradient(track.position, track.t)
    for index in kept:
        around = track[max(index - 1, 0) : index + 2]
        if np.isnan(around.position).any() or turns.within(around):
            speed[index] = np.nan
    return {"t": track.t[kept], "kink_position": track.position[kept], "speed": speed[kept]}


def _check(specs: list[RunSpec], options: Options) -> None:
    def spans(spec: RunSpec, start: float, end: float) -> bool:
        return end <= spec.problem.t_end and end - start >= 2 * spec.problem.interval

    require_one_kink(specs)
    for index, window in enumerate(options["windows"]):
        if not any(spans(spec, *window) and abs(spec.problem.data.winding) == 1 for spec in specs):
            raise InputError("a window must end by t_end and span two snapshot intervals", ("windows", index))


def _findings(tables: Mapping[str, Any], label: Label, options: Options) -> Iterator[Finding]:
    """Say in how many runs the kink keeps its speed from the first window to the last."""

    def line(run: Any) -> str:
        speeds = (f"{row.speed:.3f} over t = {row.t_from:g} to {row.t_to:g}" for row in run.itertuples())
        return f"{label(run.iloc[0].to_dict())}: {' and '.join(speeds)}"

    rows = tables["kink_speed"].dropna(subset="speed").sort_values("spacing", ascending=False, kind="stable")
    if rows.empty:
        return
    runs = rows.groupby("run", sort=False)
    ends = runs["speed"].agg(["first", "last", "size"]).query("size > 1")
    if ends.empty:
        text = "The kink's speed is " + " to ".join(
            dict.fromkeys(f"{v:.3f}" for v in rows["speed"].agg(["min", "max"]))
        )
    else:
        change = (ends["last"] - ends["first"]).abs()
        steady = change <= _STEADY * ends["first"].abs().clip(lower=0.1)
        text = f"The kink keeps its speed, to {_STEADY:.0%}, in {steady.sum():,} of {count(len(ends), 'run')}"
        always = steady.groupby(runs["scheme"].first()).all()
        if always.any() and not always.all():
            text += f", and always on {', '.join(always.index[always])}"
        if not steady.all():
            most = runs.get_group(change[~steady].idxmax())
            first, last = most["speed"].iloc[[0, -1]]
            text += f"; it changes most, from {first:.3f} to {last:.3f}, in {label(most.iloc[0].to_dict())}"
    if missing := len(tables["kink_speed"]) - len(rows):
        text += f"; there is no speed for {count(missing, 'window')}"
    yield Finding(f"{text}.", (line(run) for _, run in runs))


def _smoothed(rows: Any) -> Any:
    """Replace the speed by its mean over a twentieth of the run."""
    speed = rows["speed"].copy()
    for _, run in rows.groupby("run", sort=False)[["t", "kink_position"]]:
        if reach := len(run) // 40:
            change = run.shift(-reach) - run.shift(reach)
            speed.loc[run.index] = change["kink_position"] / change["t"]
    return rows.assign(speed=speed)


@measure(
    takes=("run", "spec"),
    tables={
        "kink_speed": Table(
            ("t_from", "t_to", "speed"),
            caption="The mean speed of the kink's centre within each window of time.",
            formats={"speed": ".4f"},
        ),
        "kink_position": Table(("t", "kink_position", "speed"), formats={"speed": ".4f"}),
    },
    charts=(
        Chart(
            "kink-speed",
            "Position and speed of the kink's centre. The speed is a mean over a twentieth of the run.",
            "kink_position",
            y=(Axis("kink_position", "position of the kink"), Axis("speed", "speed of the kink")),
            x=Axis("t", "time t"),
            prepare=_smoothed,
        ),
    ),
    check=_check,
    findings=_findings,
    considers=("force", "ends"),
)
def kink_speed(run: Any, spec: RunSpec, windows: Windows = []) -> Measured:  # noqa: B006
    """The position and speed of the point u = π (2π in `tt-xt`), in runs with a winding of ±1."""
    if abs(spec.problem.data.winding) != 1:
        return Measured()
    t, track, turns, notes = run.t.values, follow(run, spec), _Turns(spec), []
    if np.isnan(track.position[0]):
        notes.append(Notice("several-kinks", "the data hold several kinks, so none is followed; try `solitons`", True))
    elif len(lost := t[np.isnan(track.position)]):
        text = f"at t = {lost[0]:g} the kink is lost in another soliton or at an end, so windows there have no speed"
        notes.append(Notice("kink-lost", text))
    speeds = []
    for start, end in windows or [(0.0, t[-1] / 4), (3 * t[-1] / 4, t[-1])]:
        part, speed = _in_window(track, start, end), None
        if part and turns.within(part):
            text = f"the kink turns between t = {start:g} and {end:g}, or the snapshots are too few to rule that out"
            notes.append(Notice("kink-turns", f"{text}, so that window has no speed"))
        elif part:
            speed = float(np.polyfit(part.t, part.position, 1)[0])
        speeds.append({"t_from": start, "t_to": end, "speed": speed})
    return Measured(tables={"kink_speed": speeds, "kink_position": _positions(track, turns)}, notes=notes)
