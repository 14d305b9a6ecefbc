"""The local conservation laws that an integrable lattice has by its Lax pair."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sgpipe.measures.definition import Finding, Label, Measured, Options, Table, measure
from sgpipe.measures.spectrum.lattice import stored_states
from sgpipe.measures.spectrum.local_charges import HIGHEST_POWER, local_charges, singular_points
from sgpipe.runs.spec import RunSpec
from sgpipe.schemes.registry import is_integrable
from sgpipe.support.charts import Axis, Chart
from sgpipe.support.errors import InputError, Notice
from sgpipe.support.text import count

_SMALLEST = 1e-11  # for each site. Beside smaller charges, rounding would look like a change.


def _check(specs: list[RunSpec], options: Options) -> None:
    integrable = [spec for spec in specs if is_integrable(spec.scheme)]
    if not integrable:
        raise InputError("it needs a scheme with a Lax pair, and this study runs none; `charges` has the continuum's")
    if not any(spec.problem.domain.is_ring and not spec.problem.is_forced for spec in integrable):
        raise InputError("the charges are conserved only on a ring without a force, and no case is")


def _findings(tables: Mapping[str, Any], label: Label, options: Options) -> Iterator[Finding]:
    """Say how well the worst run keeps its charges."""
    rows = tables["measures"].dropna(subset="lattice_charge_change")
    if len(rows):
        worst = rows.sort_values("lattice_charge_change", ascending=False).drop_duplicates("scheme")
        largest = worst["lattice_charge_change"].iloc[0]
        yield Finding(
            f"The lattices' own local charges, up to the power {HIGHEST_POWER}, change by at most {largest:.1g} of "
            f"their size in {count(len(rows), 'run')}.",
            (f"{label(row)}: {row['lattice_charge_change']:.2g}" for row in worst.to_dict("records")),
        )


@measure(
    takes=("run", "spec"),
    columns={"lattice_charge_change": "change of the lattice's charges"},
    tables={
        "lattice_charges": Table(
            ("t", "zero", "power", "charge"),
            caption="The coefficients of ln|tr T / tr T_vacuum| in the powers of ln(λ/λ₀), at each zero λ₀ of det L.",
            formats={"zero": ".6g", "charge": ".10g"},
        )
    },
    charts=(
        Chart(
            "lattice_charge_change",
            "The largest change of a lattice's own local charges from the first state to the last, over the largest "
            "of them. The lattice conserves them exactly, so this is the error of the steps in time, or rounding.",
            "measures",
            y=(Axis("lattice_charge_change", "change of the lattice's charges", log=True),),
        ),
    ),
    check=_check,
    findings=_findings,
)
def lattice_charges(run: Any, spec: RunSpec) -> Measured:
    """The first local conservation laws of a scheme with a Lax pair, in its first and last state."""
    if not is_integrable(spec.scheme):
        return Measured(notes=[Notice("no-lax-pair", "the scheme declares no Lax pair")])
    lattice, states = spec.method.lattice, stored_states(run)
    points = singular_points(lattice)
    charges = np.array([[local_charges(lattice, point, state, run.winding) for point in points] for state in states])
    rows = [
        {"t": run.t.values[-end], "zero": abs(points[point].lam), "power": power, "charge": charge}
        for (end, point, power), charge in np.ndenumerate(charges)
    ]
    size = np.abs(charges).max()
    if size < _SMALLEST * spec.sites:
        note = Notice("near-vacuum", "the charges are too close to 0 for a relative change")
        return Measured(tables={"lattice_charges": rows}, notes=[note])
    return Measured({"lattice_charge_change": np.abs(charges[1] - charges[0]).max() / size}, {"lattice_charges": rows})
