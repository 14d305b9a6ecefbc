"""What a run holds: its kinks, antikinks and breathers, and the energy left in radiation."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sgpipe.measures.definition import Finding, Label, Measured, Options, Table, measure, require_laboratory
from sgpipe.measures.spectrum.content import CHARGES, SolitonContent, continuum_content
from sgpipe.measures.spectrum.lattice import has_spectrum, lattice_content, lax_of
from sgpipe.measures.spectrum.snapshot import read_snapshot
from sgpipe.runs.spec import RunSpec
from sgpipe.support.charts import Axis, Chart
from sgpipe.support.errors import InputError, Notice
from sgpipe.support.validation import Number

Times = Annotated[
    list[Number],
    Field(description="The times at which to list them, each at its nearest snapshot. By default the first and last."),
]


def _check(specs: list[RunSpec], options: Options) -> None:
    require_laboratory(specs)
    latest = max(spec.problem.t_end for spec in specs)
    for index, t in enumerate(options["times"]):
        if not 0 <= t <= latest:
            raise InputError(f"{t:g} is outside the runs, which last from 0 to {latest:g}", ("times", index))


def _rows(content: SolitonContent, gives_energy: bool) -> Iterator[dict[str, Any]]:
    """Yield a row of the table `solitons` for each soliton."""
    for soliton in content.solitons:
        p = np.exp(soliton.z)
        yield {
            "kind": soliton.kind,
            "soliton_velocity": soliton.velocity,
            "soliton_frequency": soliton.frequency,
            "soliton_position": soliton.position,
            "soliton_energy": soliton.energy if gives_energy else None,
            "note": content.note(soliton),
            "eigenvalue_real": p.real,
            "eigenvalue_imag": p.imag,
        }


def _columns(content: SolitonContent) -> dict[str, Any]:
    """Sum up the content for measures.csv. Faint breathers are not counted."""
    counts = Counter(soliton.kind for soliton in content.solitons if not soliton.is_marked("faint"))
    words = [kind if counts[kind] == 1 else f"{counts[kind]} {kind}s" for kind in CHARGES if counts[kind]]
    return {
        "soliton_content": " + ".join(words) or "none",
        **{f"{kind}s": counts[kind] for kind in CHARGES},
        "radiation_energy": content.radiation_energy,
        "faint_energy": content.faint_energy,
    }


def _findings(tables: Mapping[str, Any], label: Label, options: Options) -> Iterator[Finding]:
    """Say how well each spectrum keeps the kinks' velocities, in runs that end with the kinks that they began with."""
    rows = tables["solitons"]
    rows = rows[rows["kind"].isin(["kink", "antikink"])].sort_values("soliton_velocity")
    rows = rows.assign(rank=rows.groupby(["run", "spectrum", "t", "kind"]).cumcount()).sort_values("t")
    velocities = rows.groupby(["spectrum", "scheme", "run", "kind", "rank"])["soliton_velocity"]
    change = (velocities.last() - velocities.first()).abs()[velocities.size() > 1]
    largest = change.groupby(["spectrum", "scheme"]).max()
    if "lattice" in largest:
        yield Finding(
            f"The integrable lattices' own eigenvalues keep each kink's velocity to {largest['lattice'].max():.1g}.",
            (
                f"{scheme}, {spectrum} spectrum: it changes by up to {c:.2g}"
                for (spectrum, scheme), c in largest.items()
            ),
        )


def in_logarithms(rows: Any) -> Any:
    """Add the rapidity −ln|p| and the angle arg p of each eigenvalue, which the chart draws."""
    rows = rows.dropna(subset="eigenvalue_real")
    z = np.log((rows["eigenvalue_real"] + 1j * rows["eigenvalue_imag"]).to_numpy(complex))
    return rows.assign(rapidity=-z.real, angle=z.imag)


def _either_way(rows: Any) -> tuple[float, float]:
    """Return limits of the rapidity that are symmetric about 0."""
    reach = 1.1 * max(rows["rapidity"].abs().max(), 0.5)
    return -reach, reach


RAPIDITY = Axis("rapidity", "rapidity −ln|p|", limits=_either_way)


@measure(
    takes=("run", "spec"),
    columns={
        "soliton_content": "solitons at the end",
        "kinks": "kinks at the end",
        "antikinks": "antikinks at the end",
        "breathers": "breathers at the end",
        "radiation_energy": "energy in radiation",
        "faint_energy": "energy in faint breathers",
    },
    kinds={"soliton_content": "word", "kinks": "count", "antikinks": "count", "breathers": "count"},
    tables={
        "solitons": Table(
            (
                "t",
                "spectrum",
                "kind",
                *(f"soliton_{n}" for n in ("velocity", "frequency", "position", "energy")),
                "note",
            ),
            ("eigenvalue_real", "eigenvalue_imag"),
            caption="The solitons of each run, from the continuum's spectrum and from an integrable lattice's own.",
            formats={f"soliton_{name}": ".5f" for name in ("velocity", "frequency", "position", "energy")},
            words=("spectrum", "kind", "note"),
        )
    },
    charts=(
        Chart(
            "eigenvalues",
            "The eigenvalues p, fading in with time; an integrable motion keeps them in place. Kinks and antikinks lie "
            "at arg p = 0, breathers above them, and radiation at π/2. Those on the right move to the right.",
            "solitons",
            y=(Axis("angle", "arg p", limits=lambda rows: (-0.1, 1.7)),),
            x=RAPIDITY,
            prepare=in_logarithms,
            panels=("spectrum",),
            points=True,
        ),
    ),
    check=_check,
    findings=_findings,
    considers=("force", "ends", "driven ends"),
)
def solitons(run: Any, spec: RunSpec, times: Times = []) -> Measured:  # noqa: B006
    """The kinks, antikinks and breathers of each run in the frame `lab`, and the energy left in radiation."""
    t, last = run.t.values, len(run.t) - 1
    listed = {0, last}
    if times:
        listed = {int(np.abs(t - time).argmin()) for time in times if time <= t[-1] * (1 + 1e-9)}
    # The columns always need the last snapshot. A lattice's state is stored only at the first and the last.
    readings = [(index, "continuum") for index in listed | {last}]
    readings += [(index, "lattice") for index in listed & {0, last} if has_spectrum(spec.scheme)]
    columns, rows, notes = {}, [], []
    for index, spectrum in sorted(readings):
        keys, is_continuum = {"t": t[index], "spectrum": spectrum}, spectrum == "continuum"
        try:
            if is_continuum:
                content = continuum_content(read_snapshot(run.isel(t=index)))
            else:
                content = lattice_content(run, spec.method.lattice, -1 if index else 0)
        except InputError as refusal:
            if index in listed:
                rows.append(keys | {"note": f"{refusal.code}: {refusal}"})
            text = f"no {spectrum} spectrum at t = {t[index]:g}: {refusal}"
            notes.append(Notice(refusal.code, text, is_continuum and spec.scheme.frame == "lab"))
            continue
        if index in listed:
            rows += [keys | row for row in _rows(content, is_continuum or lax_of(spec.method.lattice).gives_energy)]
        if index == last and is_continuum:
            columns = _columns(content)
            notes += [*content.marks, *(m for s in content.solitons for m in s.marks if m.needs_attention)]
    return Measured(columns, {"solitons": rows}, {note.code: note for note in notes}.values())
