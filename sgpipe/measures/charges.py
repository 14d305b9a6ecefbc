"""The continuum's conserved charges of spin 3, which only an integrable motion keeps."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sgpipe.continuum.ring import Array, slope
from sgpipe.measures.definition import Options, each_snapshot, measure, require_laboratory
from sgpipe.measures.spectrum.snapshot import energy_density
from sgpipe.runs.spec import RunSpec
from sgpipe.support.errors import InputError
from sgpipe.support.validation import Number

After = Annotated[
    Number, Field(ge=0, description="The net change counts from this time, once the data have settled on the lattice.")
]


def spin_three(u: Array, u_t: Array, length: float, winding: int) -> Array:
    """Return the two charges Q₊ and Q₋ of a snapshot. A soliton's share of them is (16/3) Σ p^±3."""
    w = slope(u, length, winding) + np.array([u_t, -u_t])
    return (w**4 / 4 - (2 * slope(w, length, 0) - np.sin(u)) ** 2 - w**2 * np.cos(u)).mean(axis=1) * length


def _conserves(spec: RunSpec) -> bool:
    return spec.scheme.frame == "lab" and spec.problem.domain.is_ring and not spec.problem.is_forced


def _check(specs: list[RunSpec], options: Options) -> None:
    require_laboratory(specs)
    if not any(map(_conserves, specs)):
        raise InputError("the charges are conserved only on a ring without a force, and no case is")
    if all(options["after"] > spec.problem.t_end - spec.problem.interval * (1 - 1e-9) for spec in specs):
        raise InputError("at least two snapshots must follow it; lower it, or store more `snapshots`", ("after",))


@measure(
    takes=("run", "spec"),
    columns={
        "charge_change": "net change of the spin-3 charges",
        "charge_swing": "largest change of the spin-3 charges",
    },
    check=_check,
    considers=("force", "ends", "driven ends"),  # it declines both by itself, under the code `no-charges`
)
def charges(run: Any, spec: RunSpec, after: After = 0.0) -> dict[str, float]:
    """The net and the largest relative change of the continuum's spin-3 charges.

    Judge by the net change: on an integrable lattice they swing during a collision, and return.
    """
    if not _conserves(spec):
        raise InputError(
            "the charges are conserved only in the frame lab, on a ring, without a force", code="no-charges"
        )
    first = int(np.searchsorted(run.t.values, after * (1 - 1e-9)))
    if first >= len(run.t) - 1:
        raise InputError(f"fewer than two snapshots follow t = {after:g}", code="too-short")
    fields = zip(each_snapshot(run.u.variable), each_snapshot(run.u_t.variable), strict=True)
    length = spec.problem.length
    values = np.array([spin_three(u, u_t, length, run.winding) for u, u_t in fields])
    energy = energy_density(run.u[0].values, run.u_t[0].values, length, run.winding).mean() * length
    # A breather's charges can vanish. No kink has both below 2/3 of its energy.
    scale = max(np.abs(values[0]).max(), 2 / 3 * energy, 1e-300)
    return {
        "charge_change": float(np.abs(values[-1] - values[first]).max() / scale),
        "charge_swing": float(np.abs(values - values[0]).max() / scale),
    }
