"""Linear waves of each scheme, from the linearisation of its equations."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from sgpipe.continuum.problem import Problem
from sgpipe.continuum.ring import Array
from sgpipe.measures.definition import Finding, Label, Options, Table, measure
from sgpipe.measures.field_force import FieldForce
from sgpipe.schemes.definition.lattice import Lattice
from sgpipe.support.charts import Axis, Chart

_PHASES = np.pi * np.arange(1, 100) / 100  # kΔ; M may be singular at both ends


def _group_velocity(frequencies: Callable[[Array], Array], k: Array) -> Array:
    """Return dω/dk by central differences."""
    step = 1e-5 * k[0]
    return (frequencies(k + step) - frequencies(k - step)).real / (2 * step)


def _window(column: str, rows: Any) -> tuple[float, float]:
    """Return limits of an axis that show the continuum, and let an unbounded branch leave the picture."""
    both = rows.loc[rows["phase"] > 0.15, [column, f"continuum_{column}"]].to_numpy()
    reach = 1.8 * np.abs(both[:, 1]).max()
    low, high = np.clip([min(both.min(), 0), max(both.max(), 0)], -reach, reach)
    return low - 0.04 * (high - low), high + 0.04 * (high - low)


def _over_phase(rows: Any) -> Any:
    """Add the column `phase` = kΔ/π, and drop the laboratory's negative branch, which mirrors the positive one."""
    mirror_image = (rows["frame"] == "lab") & (rows["continuum_omega"] < 0)
    return rows.assign(phase=rows["k"] * rows["spacing"] / np.pi, time_step=rows["time_step"].fillna(0))[~mirror_image]


def _findings(tables: Mapping[str, Any], label: Label, options: Options) -> Iterator[Finding]:
    """Rank the schemes by the error in the frequency of a wave of eight sites, at the coarsest spacing."""
    waves = _over_phase(tables["dispersion"])
    forces = [column for column in waves if column.split(".")[0] in ("case", "force", "parameters")]
    groups = waves[np.isclose(waves["phase"], 1 / 4)].groupby(["frame", *forces], sort=False, dropna=False)
    parts = [rows for _, rows in groups]
    cases = [rows.iloc[0].get("case") for rows in parts]
    for index, rows in enumerate(parts):
        if forces and cases[index] in cases[:index] and cases[index] in cases[index + 1 :]:
            continue  # of a sweep of forces, the first and the last will do
        frame, rows = rows["frame"].iloc[0], rows[rows["spacing"] == rows["spacing"].max()]
        rows = rows.assign(miss=(rows["omega"] / rows["continuum_omega"] - 1).abs().round(12))
        rows = rows.sort_values("miss", kind="stable").drop_duplicates(
            ["scheme", *(column for column in rows if column.startswith("scheme."))], keep="last"
        )
        ranked = [f"{100 * row['miss']:.2g}% in {label(row)}" for row in rows.to_dict("records")]
        if frame == "lab" or "lab" not in set(waves["frame"]):
            least, most = (line.partition(" ")[0] for line in (ranked[0], ranked[-1]))
            span = f"{ranked[0]} to {ranked[-1]}"
            if least == most:
                span = ranked[0] if len(ranked) == 1 else f"{least} in all {len(ranked)} lattices"
            yield Finding(f"In the frame {frame}, the frequency of a wave of eight sites is off by {span}.", ranked)


@measure(
    takes=("lattice", "problem"),
    tables={
        "dispersion": Table(
            ("branch", "k", "omega", "group_velocity", "continuum_omega", "continuum_group_velocity"), ("growth_rate",)
        )
    },
    charts=(
        Chart(
            "dispersion",
            "Frequency and group velocity of linear waves about the vacuum. The wide grey line is the continuum.",
            "dispersion",
            y=tuple(
                Axis(column, label, guide=f"continuum_{column}", limits=partial(_window, column))
                for column, label in (("omega", "frequency ω"), ("group_velocity", "group velocity"))
            ),
            x=Axis("phase", "kΔ / π"),
            prepare=_over_phase,
            lines=("branch", "time_step"),
            panels=("frame",),
            guide="continuum",
        ),
    ),
    findings=_findings,
    considers=("force", "ends", "driven ends"),  # ends select among the waves, and change none
)
def dispersion(lattice: Lattice, problem: Problem | None = None) -> list[dict[str, Any]]:
    """ω(k) and the group velocity of linear waves, for each scheme and spacing."""
    k, mass = _PHASES / lattice.dx, 1.0
    if force := FieldForce.of(problem):
        mass, lattice = force.mass, force.on(lattice)

    def in_continuum(k: Array) -> Array:
        return mass * lattice.frame.frequencies(k / mass)

    omega, continuum = lattice.frequencies(k), in_continuum(k)
    speed, continuum_speed = _group_velocity(lattice.frequencies, k), _group_velocity(in_continuum, k)
    return [
        {
            "branch": branch,
            "k": k[i],
            "omega": omega[i, branch].real,
            "growth_rate": round(omega[i, branch].imag, 9) + 0.0,
            "group_velocity": speed[i, branch],
            "continuum_omega": continuum[i, nearest],
            "continuum_group_velocity": continuum_speed[i, nearest],
        }
        for branch, nearest in enumerate(np.abs(continuum[0] - omega[0, :, None]).argmin(axis=1))
        for i in range(len(k))
    ]
