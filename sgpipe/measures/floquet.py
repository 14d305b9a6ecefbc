"""The continuum's nonlinear spectrum on a ring, and whether a lattice keeps it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sgpipe.continuum.ring import Array
from sgpipe.measures.definition import (
    Finding,
    Label,
    Measured,
    Options,
    Table,
    each_snapshot,
    measure,
    require_laboratory,
    thinned,
)
from sgpipe.measures.solitons import RAPIDITY, in_logarithms
from sgpipe.measures.spectrum.periodic import ACCURACY, RingField
from sgpipe.runs.spec import RunSpec
from sgpipe.support.charts import Axis, Chart
from sgpipe.support.errors import InputError, Notice
from sgpipe.support.text import count

_KEPT, _DRIFTS = 0.5, 1.0  # the shift is below the first, or above the second, of these multiples of the swing
# A quarter of the run must hold many swings. Up to t = 100, integrable lattices can seem to drift.
_FEWEST_SNAPSHOTS, _SHORTEST_TIME = 200, 200.0
_WIDEST_SWING = 0.1  # D lies within [−1, 1], so a wider swing leaves no room for a shift to show
_WINDOWS = 15  # of time, in the chart


def _has_spectrum(spec: RunSpec) -> bool:
    return spec.scheme.frame == "lab" and spec.problem.domain.is_ring


def _check(specs: list[RunSpec], options: Options) -> None:
    require_laboratory(specs)
    if not any(map(_has_spectrum, specs)):
        raise InputError("it needs a ring, and every case has `ends`; `solitons` works on a segment")


def _too_short(spec: RunSpec) -> Notice | None:
    """Return why the run cannot tell a drift from a swing, if it cannot."""
    if len(spec.problem.times) >= _FEWEST_SNAPSHOTS and spec.problem.t_end >= _SHORTEST_TIME:
        return None
    needs = f"{_FEWEST_SNAPSHOTS} `snapshots` and a `t_end` of {_SHORTEST_TIME:g}"
    return Notice("too-short", f"a verdict on the spectrum needs at least {needs}")


def _notices(specs: list[RunSpec], options: Options) -> list[Notice]:
    """Say before the study runs if none of its runs can get a verdict."""
    reasons = [_too_short(spec) for spec in specs if _has_spectrum(spec)]
    return [reasons[0]] if reasons[0] and all(reasons) else []


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def shift_and_swing(discriminants: Array) -> tuple[float, float]:
    """Return how far the mean of D moves from the first quarter of the snapshots to the last, and its spread in one."""
    size = len(discriminants) // 4
    first, last = discriminants[:size], discriminants[-size:]
    return _rms(last.mean(axis=0) - first.mean(axis=0)), max(_rms(part - part.mean(axis=0)) for part in (first, last))


def _verdict(spec: RunSpec, shift: float, swing: float) -> tuple[str, list[Notice]]:
    """Judge a run that is long enough. Return the verdict, with the reason for any doubt that the numbers hide."""
    if shift > max(_DRIFTS * swing, ACCURACY):
        # The two longest waves beat with the period L²/π. On integrable lattices that passed for a drift in runs of
        # up to 4/3 of a period.
        if spec.problem.t_end < (needed := spec.problem.length**2 / 2):
            reason = "the spectrum shifts, but on this long ring a slow beat could do that"
            return "undecided", [Notice("slow-beat", f"{reason}; a `t_end` of {math.ceil(needed)} would tell")]
        return "drifts", []
    if spec.problem.is_forced:  # a steady state has no shift either
        return "undecided", []
    if swing > _WIDEST_SWING:
        return "undecided", [Notice("wide-swing", "the spectrum swings too widely for a drift to show; refine")]
    return "kept" if shift < max(_KEPT * swing, ACCURACY) else "undecided", []


def _point_rows(field: RingField, t: float) -> list[dict[str, Any]]:
    return [
        {"t": t, "sign": sign, "eigenvalue_real": p.real, "eigenvalue_imag": p.imag}
        for sign in (1, -1)
        for p in field.points(sign)
    ]


def _findings(tables: Mapping[str, Any], label: Label, options: Options) -> Iterator[Finding]:
    """Say which schemes keep the spectrum, and which lose it."""
    rows = tables["measures"]
    rows = rows[rows["spectrum_verdict"].isin(["kept", "drifts", "undecided"])]
    if (rows["spectrum_verdict"] == "undecided").all():
        return
    by_scheme = rows.groupby("scheme", sort=False)["spectrum_verdict"]
    keeping = [scheme for scheme, verdicts in by_scheme if (verdicts == "kept").all()]
    drifting = rows[rows["spectrum_verdict"] == "drifts"].sort_values("spectrum_shift", ascending=False)
    text = f"The Floquet spectrum drifts in {len(drifting):,} of {count(len(rows), 'run')}"
    if undecided := int((rows["spectrum_verdict"] == "undecided").sum()):
        text += f", with {undecided:,} undecided"
    if keeping:
        text += f"; it is kept in every run of {', '.join(label({'scheme': scheme}) for scheme in keeping)}"
    yield Finding(
        f"{text}.",
        (
            f"{label(row)}: it shifts by {row['spectrum_shift']:.2g}, and swings by {row['spectrum_swing']:.2g}"
            for row in drifting.to_dict("records")
        ),
    )


def _envelope(rows: Any) -> Any:
    """Reduce each run's drift to its extremes in a few windows of time, since it swings too fast to be drawn."""
    rows = rows[rows["t"] > 0]
    window = np.ceil(rows["t"] / rows.groupby("run")["t"].transform("max") * _WINDOWS - 1e-9)
    groups = rows.assign(drift=rows["drift"].clip(lower=ACCURACY)).groupby(["run", window])
    extremes = {f"{name}_drift": groups["drift"].transform(how) for name, how in (("largest", "max"), ("least", "min"))}
    return rows.assign(t=groups["t"].transform("mean"), **extremes).drop_duplicates(["run", "t"])


def _upper_half(rows: Any) -> Any:
    """Keep the points that lie above the real axis, or on it up to rounding."""
    rows = in_logarithms(rows)
    return rows[rows["angle"] > -1e-5]


def _of_each_run(column: str, label: str, caption: str) -> Chart:
    return Chart(column, caption, "measures", (Axis(column, label, log=True),))


@measure(
    takes=("run", "spec"),
    columns={
        "spectrum_shift": "shift of the spectrum",
        "spectrum_swing": "swing of the spectrum",
        "spectrum_verdict": "verdict on the spectrum",
    },
    kinds={"spectrum_verdict": "word"},
    tables={
        "floquet": Table(("t", "sign", "eigenvalue_real", "eigenvalue_imag")),
        "spectrum_drift": Table(("t", "drift")),
    },
    charts=(
        _of_each_run(
            "spectrum_shift",
            "shift of the spectrum",
            "How far the mean of the Floquet discriminant moves from the first quarter of the run to the last. "
            "It shows a drift only where it exceeds the swing.",
        ),
        _of_each_run(
            "spectrum_swing",
            "swing of the spectrum",
            "How far the Floquet discriminant strays from its mean within the first or the last quarter of the run.",
        ),
        Chart(
            "spectrum-drift",
            f"The distance of the Floquet discriminant from that at t = 0: its largest and its least value in each of "
            f"{_WINDOWS} windows of time. A spectrum that is kept swings, and comes back. Distances below "
            f"{ACCURACY:g} are drawn at that level.",
            "spectrum_drift",
            y=(Axis("largest_drift", "largest drift", log=True), Axis("least_drift", "least drift", log=True)),
            x=Axis("t", "time t"),
            prepare=_envelope,
        ),
        Chart(
            "floquet",
            "The periodic (sign = 1) and antiperiodic (sign = −1) points p, faint at the start and solid at the end. "
            "Small waves lie near arg p = π/2. The mirror images below arg p = 0 are left out.",
            "floquet",
            y=(Axis("angle", "arg p", limits=lambda rows: (-0.1, 1.7)),),
            x=RAPIDITY,
            prepare=_upper_half,
            panels=("sign",),
            points=True,
        ),
    ),
    check=_check,
    notices=_notices,
    findings=_findings,
    considers=("force",),
)
def floquet(run: Any, spec: RunSpec) -> Measured:
    """The Floquet spectrum of each run on a ring in the frame `lab`, its drift, and whether the run keeps it."""
    if not _has_spectrum(spec):
        return Measured(notes=[Notice("other-frame", "the spectrum is read in the frame lab only")])
    t, notes, points, discriminants = run.t.values, [], [], []
    for index, (u, u_t) in enumerate(zip(each_snapshot(run.u.variable), each_snapshot(run.u_t.variable), strict=True)):
        field = RingField.through(u, u_t, spec.problem.length, run.winding)
        discriminants.append(field.discriminant())
        if index in (0, len(t) - 1):
            try:
                points += _point_rows(field, t[index])
            except InputError as refusal:
                notes.append(Notice(refusal.code, f"no points at t = {t[index]:g}: {refusal}", True))
    if spec.problem.is_forced:
        notes.append(Notice("forced", "the force changes the spectrum, so its drift says nothing of the scheme"))
    columns: dict[str, Any] = {"spectrum_verdict": "undecided"}
    if len(t) >= 8:  # or a quarter has no swing
        shift, swing = shift_and_swing(np.array(discriminants))
        columns |= {"spectrum_shift": shift, "spectrum_swing": swing}
    if reason := _too_short(spec):
        notes.append(reason)
    else:
        columns["spectrum_verdict"], doubts = _verdict(spec, shift, swing)
        notes += doubts
    kept = thinned(len(t))
    drift = {"t": t[kept], "drift": [_rms(discriminants[index] - discriminants[0]) for index in kept]}
    return Measured(columns, {"floquet": points, "spectrum_drift": drift}, notes)
