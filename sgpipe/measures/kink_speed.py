"""Following one kink."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from sgpipe.continuum.ring import Array
from sgpipe.measures.definition import Finding, Label, Measured, Options, Table, each_snapshot, measure, thinned
from sgpipe.runs.spec import RunSpec
from sgpipe.support.charts import Axis, Chart
from sgpipe.support.errors import InputError
from sgpipe.support.notices import Notice
from sgpipe.support.text import count
from sgpipe.support.validation import Number

_STEADY = 0.01  # of the speed, or of a tenth of that of light if that is more


def _one_or_several(value: Any) -> Any:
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


def _crossings(u: Array, x: Array) -> tuple[Array, Array]:
    """Where u passes π modulo 2π, and in which direction."""
    turns = np.floor(u / (2 * np.pi) + 0.5)
    before = np.flatnonzero(np.diff(turns))
    sides = np.array([u[before], u[before + 1]]) - np.pi * (turns[before] + turns[before + 1])
    # A kink is a straight line in this variable, so its position does not wobble as it passes the sites.
    sides = np.where(np.abs(sides).max(axis=0) < np.pi, np.arcsinh(np.tan(sides / 2)), sides)
    return x[before] + (x[1] - x[0]) * sides[0] / (sides[0] - sides[1]), np.sign(sides[1] - sides[0])


def follow(run: Any, spec: RunSpec) -> Array:
    """The position at each snapshot, counting laps. It is NaN where another crossing could be the kink."""
    length, dx, winding = spec.length, spec.spacing, spec.data.winding
    x = spec.domain.left + dx * np.arange(spec.sites + 1)
    track = np.full(run.sizes["t"], np.nan)
    lead, rough, speed, was_alone = 0.0, 0.0, 0.0, True
    for index, snapshot in enumerate(each_snapshot(run.variables["u"])):
        u = np.append(snapshot, snapshot[0] + 2 * np.pi * winding)[: len(x)] - spec.lattice.frame.vacuum
        places, directions = _crossings(u, x)
        is_alone = len(places) == 1
        if spec.domain.is_ring or not is_alone:  # a free end sends a kink back as an antikink
            places = places[directions == winding]
        if spec.domain.is_ring:  # the integral of u moves with the kink and never jumps, so it counts the laps
            rough = x[-1] - np.trapezoid(u, dx=dx) / (2 * np.pi * winding)
            if index == 0:
                lead = places[0] - rough
            places += length * np.round((rough + lead - places) / length)
        if index and np.isfinite(track[index - 1]) and not (is_alone and was_alone):
            reach = max(1.0, 2 * abs(speed)) * spec.interval + dx
            places = places[np.abs(places - track[index - 1]) <= reach]
        if len(places) == 1:
            track[index], lead = places[0], places[0] - rough
            speed = np.nan_to_num((track[index] - track[index - 1]) / spec.interval)
        elif index == 0:
            break
        was_alone = is_alone
    return track


def _mean_speed(t: Array, track: Array, start: float, end: float) -> float | None:
    """The least-squares slope within the window, if the run covers it and the kink was in sight throughout."""
    slack = 1e-9 * end
    inside = (t >= start - slack) & (t <= end + slack)
    if inside.sum() < 2 or t[-1] < end - slack or np.isnan(track[inside]).any():
        return None
    return float(np.polyfit(t[inside], track[inside], 1)[0])


def require_one_kink(specs: list[RunSpec]) -> None:
    if not any(abs(spec.data.winding) == 1 for spec in specs):
        raise InputError("no case has one kink or antikink to follow")


def _check(specs: list[RunSpec], options: Options) -> None:
    def spans(spec: RunSpec, start: float, end: float) -> bool:
        return end <= spec.t_end and end - start >= 2 * spec.interval

    require_one_kink(specs)
    for index, window in enumerate(options["windows"]):
        if not any(spans(spec, *window) and abs(spec.data.winding) == 1 for spec in specs):
            raise InputError("a window must end by t_end and span two snapshot intervals", ("windows", index))


def _findings(tables: Mapping[str, Any], label: Label, options: Options) -> Iterator[Finding]:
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
        if not steady.all():
            most = runs.get_group(change[~steady].idxmax())
            first, last = most["speed"].iloc[[0, -1]]
            text += f"; it changes most, from {first:.3f} to {last:.3f}, in {label(most.iloc[0].to_dict())}"
    if missing := len(tables["kink_speed"]) - len(rows):
        text += f"; there is no speed for {count(missing, 'window')}"
    yield Finding(f"{text}.", (line(run) for _, run in runs))


def _smoothed(rows: Any) -> Any:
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
    if abs(spec.data.winding) != 1:
        return Measured()
    t, track, notes = run.t.values, follow(run, spec), []
    if np.isnan(track[0]):
        notes.append(Notice("several-kinks", "the data hold several kinks, so none is followed; try `solitons`", True))
    elif len(lost := t[np.isnan(track)]):
        text = f"at t = {lost[0]:g} the kink is lost in another soliton or at an end, so windows there have no speed"
        notes.append(Notice("kink-lost", text))
    speeds = [
        {"t_from": start, "t_to": end, "speed": _mean_speed(t, track, start, end)}
        for start, end in windows or [(0.0, t[-1] / 4), (3 * t[-1] / 4, t[-1])]
    ]
    kept = thinned(len(t) if np.isfinite(track[0]) else 0)
    positions = {"t": t[kept], "kink_position": track[kept], "speed": np.gradient(track, t)[kept]}
    return Measured(tables={"kink_speed": speeds, "kink_position": positions}, notes=notes)
